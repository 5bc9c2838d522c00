"""What an expansion cannot see: the part of the mass that lies beyond its own smooth piece."""

import numpy as np
from scipy import special

from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.placed import Queues, peaks, time_cuts
from derive._core.errors import AssumptionError
from derive._core.floats.compiler import compiled
from derive._core.floats.runtime import normal_density
from derive._core.types import Floats
from derive._model.measures import Measure
from derive._model.regimes import ED, ED_QED, QD, QED, Regime
from derive._model.weights import SERVERS
from derive.laws._patience import Patience
from derive.laws._rough import RoughLaw, rough_law
from derive.symbols import R, T, mu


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


def _starts_evenly(law: Patience) -> bool:
    """Whether 0 < g(0) < oo."""
    try:
        derived(QED, law, 1).require_regular()
    except AssumptionError:
        return False
    return True


def unseen_in(
    law: Patience, regime: Regime, measure: Measure, queues: Queues, *, touchy: bool = False
) -> Floats:
    """As `unseen_servers`, for any measure's series in any regime. It may be inf or nan.

    A ``touchy`` target, such as a variance or a ratio, may turn on the smallest kink.
    """
    rough, (load, service, servers, deadline) = rough_law(law), queues
    peak, share, ones = peaks(law, queues), servers / load, np.ones(load.size)
    cuts = {
        cut: compiled(cut, [R, mu, SERVERS, T], track_errors=False)(*queues)[0] * ones
        for cut in time_cuts(measure)
    }

    def mass_past(place: Floats) -> Floats:
        """From the exponent's slopes there and at the peak."""
        slopes = np.abs(share - rough.survival(place)) + np.maximum(share - 1 + rough.balking, 0)
        return np.exp(-load * service * slopes * np.abs(place - peak) / 2)

    with np.errstate(all="ignore"):
        if regime is QD:
            # It leaves out the callers who wait, and reads the law only where their waits start.
            surplus, breaks = servers - load, np.append(rough.places, np.inf)
            room = [breaks[np.searchsorted(breaks, at)] - at for at in (0 * ones, *cuts.values())]
            waiting = special.ndtr(-surplus / np.sqrt(load))
            past = np.exp(-service * surplus * np.min(room, axis=0))
            if not _starts_evenly(law):  # its first terms may not feel that anybody leaves
                past += (1 - rough.balking - rough.survival(3 / (service * surplus))) / 2
            return waiting * (2.5 * np.sqrt(load) + rough.balking * load) + 2 * surplus * past
        away = regime in (ED, ED_QED)
        density = rough.density(np.maximum(peak, 1e-12))
        error = unseen_servers(rough, load, service, peak, density, origin=away)
        if not away:  # where the density has halved or doubled, its series at 0 is slow to settle
            start = rough.density(1e-12 * ones)
            turned = (density < start / 2) | (density > 2 * start)
            error += np.where(turned, load * np.abs(1 - share - start * peak), 0)
        if away and not _starts_evenly(law):  # the density at the peak says little of the origin
            error += (2 * np.sqrt(load) + 2) * mass_past(0 * ones)
        if touchy and rough.places.size:
            nearest = np.max([mass_past(place * ones) for place in rough.places], axis=0)
            error += (2 * np.sqrt(load) + 2) * nearest
        # The law is read at one place, and the series knows nothing of its other pieces.
        read = deadline if regime is ED_QED and deadline is not None else peak * away
        pieces = np.searchsorted(rough.places, [read, peak])
        error = np.where(pieces[0] == pieces[1], error, np.inf)
        for cut, place in cuts.items():
            if cut.has(T) and regime is not ED and (cut == T or not away):
                error += unseen_servers(rough, load, service, place, density, origin=False)
                error[np.searchsorted(rough.places, place) != pieces[0]] = np.inf
            else:  # the series takes it for a time far from the peak
                error += load * mass_past(place)
        return error
