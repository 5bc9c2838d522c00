"""What an expansion cannot see: the part of the mass that lies beyond its own smooth piece."""

import numpy as np
from scipy import special

from derive._core.floats.runtime import normal_density
from derive._core.types import Floats
from derive.laws._rough import RoughLaw


def unseen_servers(
    law: RoughLaw, load: Floats, service: Floats, peak: Floats, density: Floats, *, origin: bool
) -> Floats:
    """About how many servers' worth of error the breakpoints cause, for a Gaussian peak.

    Across a kink the cdf departs from its Taylor series by the density's jump times the
    distance, and the mean of that over the Gaussian is the normal loss function. At the origin
    the part of the density is played by mu.
    """
    spread = 1 / np.sqrt(load * service * density)

    def effect(place: float, kink: Floats | float, atom: float) -> Floats:
        z = np.abs(peak - place) / spread
        return load * (
            kink * spread * (normal_density(z) - z * special.ndtr(-z)) + atom * special.ndtr(-z)
        )

    total = (
        effect(0.0, np.maximum(service, density), law.balking) if origin else np.zeros_like(spread)
    )
    for place, atom in zip(law.places, law.atoms, strict=True):
        sides = law.density(place * np.array([1 - 1e-3, 1 + 1e-3]))
        total = total + effect(place, abs(sides[1] - sides[0]), atom)
    return total
