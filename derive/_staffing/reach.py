"""What an expansion cannot see: the part of the mass that lies beyond its own smooth piece."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from derive._kernels.compiled import rough_function
from derive._kernels.kernel import Formula, Kernel
from derive._kernels.runtime import normal_density
from derive._numbers import Floats, as_float
from derive.laws._patience import Patience


class Breaks:
    """The breakpoints of a concrete law, with the jumps of its density and its cdf."""

    def __init__(self, law: Patience) -> None:
        self.survival, self.density = rough_function(law.survival), rough_function(law.density)
        self.places = np.array([as_float(place) for place in law.breakpoints])
        self._atoms = np.array([as_float(jump) for jump in law._jumps[1:]])
        self.balking = as_float(law._jumps[0])
        self._law = law

    @cached_property
    def levels(self) -> Floats:
        """The cdf at both ends of every piece."""
        pieces = self._law._pieces
        return np.array(
            [as_float(1 - end) for piece in pieces for end in (piece.first, piece.last)]
        )

    @cached_property
    def _quantile(self) -> Kernel:
        return Kernel(Formula(self._law.quantile, {}), (), 1e6)

    def quantile(self, levels: Any) -> Floats:
        """For levels that the law reaches."""
        return self._quantile(gamma=levels)

    def unseen_servers(
        self, load: Floats, service: Floats, peak: Floats, density: Floats, *, origin: bool
    ) -> Floats:
        """About how many servers' worth of error the breakpoints cause, for a Gaussian peak.

        Across a kink the cdf departs from its Taylor series by the density's jump times the
        distance, and the mean of that over the Gaussian is the normal loss function. At the origin
        the part of the density is played by mu.
        """
        spread = 1 / np.sqrt(load * service * density)

        def effect(place: float, kink: Any, atom: float) -> Floats:
            z = np.abs(peak - place) / spread
            return load * (
                kink * spread * (normal_density(z) - z * special.ndtr(-z)) + atom * special.ndtr(-z)
            )

        total = (
            effect(0.0, np.maximum(service, density), self.balking)
            if origin
            else np.zeros_like(spread)
        )
        for place, atom in zip(self.places, self._atoms, strict=True):
            sides = self.density(place * np.array([1 - 1e-3, 1 + 1e-3]))
            total = total + effect(place, abs(sides[1] - sides[0]), atom)
        return total


@lru_cache(maxsize=128)
def breaks(law: Patience) -> Breaks:
    return Breaks(law)
