"""The gauge: a few digits of any measure by quadrature, against which a formula's error is read.

No series can tell its own error where the law turns within the width of the peak, since the terms
that it drops then miss the same feature as those that it keeps.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from math import comb

import numpy as np
from sympy import Expr
from sympy.functions.combinatorial.numbers import stirling

from derive._asymptotics.staffing.panels import MIDDLE, integrals
from derive._asymptotics.staffing.placed import Queues
from derive._asymptotics.working.fixed import raised_means
from derive._core.errors import AssumptionError
from derive._core.floats.compiler import compiled, rough_function
from derive._core.floats.masses import erlang_b
from derive._core.types import Flags, Floats, Indices
from derive._model.measures import Measure
from derive._model.quantities import Quantity
from derive._model.weights import SERVERS, Cut, Outcome, Range, Weight
from derive.laws._patience import Patience, pieces_of
from derive.laws._rough import rough_law
from derive.symbols import R, T, mu

# Queues at a time, so that the panels stay in the cache.
_BATCH = 512
_NUDGE = 1e-14


def gauged(law: Patience, measures: Sequence[Measure], queues: Queues) -> Floats:
    """With the axes (measure, rule, queue). The rough rule, second, tells the fine one's error."""
    quantities = [measure.quantity for measure in measures]
    weights = list(dict.fromkeys(w for quantity in quantities for w in weights_of(quantity)))
    means = dict(zip(weights, gauged_means(law, weights, queues).swapaxes(0, 1), strict=True))
    with np.errstate(all="ignore"):
        values = (
            _formula(q)(*_arguments(queues), *(means[w] for w in q.weights))[0] for q in quantities
        )
        return np.array([np.broadcast_to(value, (2, queues.load.size)) for value in values], float)


def weights_of(quantity: Quantity) -> tuple[Weight, ...]:
    weights = quantity.weights
    if len(weights) < len(quantity.parts) or any(weight.counts.cuts for weight in weights):
        raise AssumptionError(
            "a quantile, or an event in Q or N, has exact values only",
            "use verify.exact, verify.exact_array or verify.optimal",
        )
    return weights


def gauged_means(law: Patience, weights: Sequence[Weight], queues: Queues) -> Floats:
    """With the axes (rule, weight, queue); nan with no servers, or too few to be stable."""
    out = np.full((2, len(weights), queues.load.size), np.nan)
    stable = np.flatnonzero(queues.servers > queues.load * rough_law(law).never_leave)
    with np.errstate(all="ignore"):
        for first in range(0, stable.size if weights else 0, _BATCH):
            batch = stable[first : first + _BATCH]
            out[..., batch] = _Batch(law, weights, queues.among(batch)).means()
    return out


def _arguments(queues: Queues) -> tuple[Floats | float, ...]:
    return (*queues[:3], 0.0 if queues.deadline is None else queues.deadline)


@lru_cache(maxsize=512)
def _compiled(expression: Expr, *parts: Expr) -> Callable[..., tuple[Floats, object]]:
    return compiled(expression, [R, mu, SERVERS, T, *parts], track_errors=False)


def _formula(quantity: Quantity) -> Callable[..., tuple[Floats, object]]:
    return _compiled(quantity.expression, *quantity.parts)


@lru_cache(maxsize=128)
def _raised_mean(law: Patience, b: int) -> Callable[[Floats], Floats]:
    """The mean of ``min(patience, x)**b``."""
    if b == 1:
        return rough_law(law).truncated_mean
    return rough_function(pieces_of(law).joined(raised_means(law, b)))


class _Batch:
    def __init__(self, law: Patience, weights: Sequence[Weight], queues: Queues) -> None:
        self._law, self._rough, self._weights, self._queues = law, rough_law(law), weights, queues
        self._arrival = queues.load * queues.service
        self._places = {
            cut.value: _compiled(cut.value)(*_arguments(queues))[0] + 0 * queues.load
            for weight in weights
            for cut in weight.cuts
        }
        self._ends = {
            weight: (
                np.max([self._left_by(weight, cut) for cut in weight.waits.lower or [None]], 0),
                np.min(
                    [self._left_by(weight, cut) for cut in weight.waits.upper], 0, initial=np.inf
                )
                + 0 * queues.load,
            )
            for weight in weights
        }

    def means(self) -> Floats:
        load, _, servers, _ = self._queues
        cuts = [place for place in self._places.values() if place.any()]
        top, waiting = integrals(self._law, self._queues, cuts, self._integrands)
        loss = erlang_b(servers - 1, load)
        idle = np.array([np.ones(load.size), *(self._when_idle(w, loss) for w in self._weights)])
        masses = idle * np.exp(-top) + self._arrival * loss * waiting
        return masses[:, 1:] / masses[:, :1]

    def _integrands(self, rows: Indices, points: Floats, means: Floats) -> Floats:
        survival = cache(lambda: self._rough.survival(points))
        values = np.ones((len(self._weights) + 1, *points.shape))
        for value, weight in zip(values[1:], self._weights, strict=True):
            value *= self._wait_part(weight, rows, points, means, survival)
            if weight.offers.cuts:
                value *= self._within(weight.offers, rows, points[:, MIDDLE])[:, None]
            if weight.offer_power:
                value *= points**weight.offer_power
            if k := weight.count_power:  # the queue is Poisson
                queue = self._arrival[rows, None] * means
                value *= sum(float(stirling(k, j)) * queue**j for j in range(1, k + 1))
        return values

    def _wait_part(
        self,
        weight: Weight,
        rows: Indices,
        points: Floats,
        means: Floats,
        survival: Callable[[], Floats],
    ) -> Floats | float:
        """Given the offered wait: the mean of the power of W, over the outcome and the waits."""
        b = weight.wait_power
        if weight.outcome is Outcome.EITHER and not weight.waits.cuts:
            return 1.0 if not b else means if b == 1 else _raised_mean(self._law, b)(points)
        total: Floats | float = 0.0
        if weight.outcome is not Outcome.ABANDON:
            total = (
                self._within(weight.waits, rows, points[:, MIDDLE])[:, None]
                * points**b
                * survival()
            )
        if weight.outcome is not Outcome.SERVED:
            start, end = (share[rows, None] for share in self._ends[weight])
            left = self._left(weight, points, survival)
            total = total + np.maximum(np.minimum(left, end) - start, 0)
        return total

    def _left(self, weight: Weight, points: Floats, survival: Callable[[], Floats]) -> Floats:
        """The power of W over those who leave by each point, less `_offset`."""
        if b := weight.wait_power:
            return _raised_mean(self._law, b)(points) - points**b * survival()
        return -survival() if _offset(weight) else self._rough.cdf(points)

    def _left_by(self, weight: Weight, cut: Cut | None) -> Floats:
        if cut is None:
            return np.zeros(self._arrival.size)
        place = self._places[cut.value]
        point = place * (1 + _NUDGE if cut.after else 1 - _NUDGE)
        balked = self._rough.balking * (cut.after and not weight.wait_power) * (place == 0)
        left = self._left(weight, point, lambda: self._rough.survival(point))
        return np.where(place > 0, left, balked - _offset(weight))

    def _within(self, span: Range, rows: Indices, points: Floats) -> Flags:
        inside = np.ones(rows.size, bool)
        for cuts, wanted in ((span.lower, True), (span.upper, False)):
            for cut in cuts:
                place = self._places[cut.value][rows]
                inside &= (points > place if cut.after else points >= place) == wanted
        return inside

    def _when_idle(self, weight: Weight, loss: Floats) -> Floats:
        load, _, servers, _ = self._queues
        if weight.outcome is Outcome.ABANDON or weight.time_degree:
            return 0 * load
        # The busy servers are Poisson, cut off below n. These are the moments of N - n.
        moments = [np.ones(load.size)]
        for j in range(weight.count_power):
            lower = sum(comb(j, i) * moments[i] for i in range(j)) if j else -loss
            moments.append((load - servers) * moments[j] + load * lower)
        counted = self._within(weight.offers & weight.waits, np.arange(load.size), 0 * load)
        return moments[-1] * counted


def _offset(weight: Weight) -> int:
    """1 for a share past a cut, which keeps the digits of a far tail."""
    return int(bool(weight.waits.lower) and not weight.wait_power)
