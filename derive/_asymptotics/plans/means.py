"""The means of weights in a day's queues: by the universal formula, the gauge, or series."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from sympy import oo
from sympy.functions.combinatorial.numbers import stirling

from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.formulas import universal_values
from derive._asymptotics.staffing.gauge import gauged_means
from derive._asymptotics.staffing.placed import Queues, by_peak, retimed, series_values
from derive._asymptotics.working.fixed import raised_means
from derive._core.calculus.limits import limit_at
from derive._core.errors import USE_OPTIMAL, PrecisionError
from derive._core.floats.compiler import compiled, rough_function
from derive._core.reading.numbers import as_float
from derive._core.types import FloatOrArray, Floats
from derive._model.inequalities import mean_of
from derive._model.regimes import REGIMES
from derive._model.weights import SERVERS, Cut, Outcome, Weight
from derive.laws._patience import Patience, pieces_of
from derive.laws._rough import rough_law
from derive.symbols import R, T, mu

_NUDGE, _OVERSHOOT = 1e-14, 1.25


def by_gauge(law: Patience, weights: Sequence[Weight], queues: Queues, rule: int = 0) -> Floats:
    """By its fine rule, 0, or its rough one, 1. A gap in them could hide the optimum."""
    found = _filled(law, weights, queues, lambda some: gauged_means(law, weights, some)[rule])
    if np.isnan(found).any():
        raise PrecisionError("a mean could not be estimated at every level", USE_OPTIMAL)
    return found


def by_universal(law: Patience, order: int, weights: Sequence[Weight], queues: Queues) -> Floats:
    """A value far out of its range is dropped, since the search would seek it out."""

    def staffed(some: Queues) -> Floats:
        values, tops = universal_values(law, order, [*map(mean_of, weights)], some), _tops(weights)
        sound = np.isfinite(values) & (values > -1e-12) & (values < _OVERSHOOT * tops)
        return np.where(sound, np.clip(values, 0, tops), np.nan)

    return _filled(law, weights, queues, staffed)


def by_series(law: Patience, order: int, weights: Sequence[Weight], queues: Queues) -> Floats:
    """Each in the regime where its queue lies."""

    def staffed(some: Queues) -> Floats:
        out = np.full((len(weights), some.load.size), np.nan)
        for row, weight in zip(out, weights, strict=True):
            measure, own = retimed(mean_of(weight), some)
            own = own if measure.needs_deadline else own._replace(deadline=None)
            zones = by_peak(law, own)
            for name in dict.fromkeys(zones):
                regime, at = REGIMES[name], zones == name
                series = derived(regime, law, order).series(measure)
                row[at] = series_values(law, regime, series, own.among(at))
        return np.clip(out, 0, _tops(weights))

    return _filled(law, weights, queues, staffed)


def _tops(weights: Sequence[Weight]) -> Floats:
    return np.array([1 if mean_of(w).is_probability else np.inf for w in weights])[:, None]


def _filled(
    law: Patience, weights: Sequence[Weight], queues: Queues, staffed: Callable[[Queues], Floats]
) -> Floats:
    out, empty = np.empty((len(weights), queues.load.size)), queues.servers == 0
    if weights and not empty.all():
        out[:, ~empty] = staffed(queues.among(~empty))
    for row, weight in zip(out, weights if empty.any() else (), strict=False):
        row[empty] = _unstaffed(law, weight, queues.among(empty))
    return out


def _unstaffed(law: Patience, weight: Weight, queues: Queues) -> FloatOrArray:
    """Everybody is offered an endless wait, and waits out their patience in a Poisson queue."""
    if weight.outcome is Outcome.SERVED or weight.offers.upper:
        return 0.0
    b, k, nothing = weight.wait_power, weight.count_power, np.zeros(queues.load.size)
    with np.errstate(all="ignore"):
        starts, ends = (
            [_left_by(law, b, cut, queues) for cut in cuts]
            for cuts in (weight.waits.lower, weight.waits.upper)
        )
        end = np.min(ends, axis=0) if ends else _moment(law, b)
        own = np.maximum(end - np.max([nothing, *starts], axis=0), 0)
        queue = queues.load * queues.service * _moment(law, 1) if k else nothing
        queued = sum(float(stirling(k, j)) * queue**j for j in range(min(k, 1), k + 1))
        return np.where(own == 0, 0, own * queued * (np.inf if weight.offer_power else 1))


def _left_by(law: Patience, b: int, cut: Cut, queues: Queues) -> Floats:
    """The mean of ``patience**b``, over those who leave before the cut."""
    rough, deadline = rough_law(law), 0.0 if queues.deadline is None else queues.deadline
    formula = compiled(cut.value, [R, mu, SERVERS, T], track_errors=False)
    place = formula(*queues[:3], deadline)[0] + 0 * queues.load
    point = place * (1 + _NUDGE if cut.after else 1 - _NUDGE)
    if not b:
        return np.where(place > 0, rough.cdf(point), rough.balking * cut.after * (place == 0))
    raised = rough_function(pieces_of(law).joined(raised_means(law, b)))
    return np.where(place > 0, raised(point) - point**b * rough.survival(point), 0)


@lru_cache(maxsize=128)
def _moment(law: Patience, b: int) -> float:
    """nan if it is not found."""
    if b < 2:
        return as_float(law.mean) if b else 1.0
    limit = limit_at(raised_means(law, b)[-1], oo, "-")
    return np.nan if limit is None else as_float(limit)
