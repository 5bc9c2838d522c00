"""A day's plan for targets on any measures: the integer programme, with series for its means.

Such a plan may put each interval in another regime, and first-order means jump where two regimes
meet. So the means are of order 2, and the plan of order 3 tells whether to trust them.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.accuracy import tolerated
from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.placed import Queues, by_peak, grades, retimed, series_values
from derive._asymptotics.staffing.reach import unseen_in
from derive._core.errors import AssumptionError, PrecisionError
from derive._core.reading.numbers import as_float
from derive._core.solvers import Highs, solve_signed
from derive._core.types import Floats, Indices, Integers
from derive._model.day import Day
from derive._model.inequalities import mean_of
from derive._model.measures import Measure
from derive._model.pooling import Pooled
from derive._model.programme import Programme
from derive._model.regimes import AUTO, ED, QED, REGIMES, Regime
from derive._model.weights import Outcome, Weight
from derive.laws._patience import Patience

_ORDER, _SPARE, _LARGEST_DOUBT = 2, 6, 0.25
_USE_EXACT_PLAN = "use verify.optimal_plan"


class GeneralPlan(NamedTuple):
    servers: Integers
    regime: str
    parameters: dict[str, Floats]


def general_plan(law: Patience, day: Day, targets: list[Pooled], asked: str) -> GeneralPlan:
    derived(QED, law, 1).require_regular()
    lowest = np.maximum(day.floors, least_stable(day.load * as_float(law.never_leave)))
    top = np.maximum(np.ceil(day.load + _SPARE * (np.sqrt(day.load) + 1)), lowest)
    ends = lowest.astype(np.int64), top.astype(np.int64)
    rough, better = (
        Programme(day, targets, *ends, partial(_means, law, day, order))
        for order in (_ORDER, _ORDER + 1)
    )
    servers = _cheapest(rough)
    queues = _queues(day, np.flatnonzero(servers), servers[servers > 0].astype(float))
    placed = [retimed(mean_of(w), queues) for target in targets for w in target.weights]
    timed = next((own for m, own in placed if m.needs_deadline), queues._replace(deadline=None))
    zones, unseen = by_peak(law, timed), np.zeros(queues.load.size)
    for measure, own in placed:
        own = own if measure.needs_deadline else own._replace(deadline=None)
        each = by_peak(law, own)
        for name in dict.fromkeys(each):
            found = unseen_in(law, REGIMES[name], measure, own.among(each == name))
            unseen[each == name] = np.maximum(unseen[each == name], found)
    error = abs(day.costs @ (servers - _cheapest(better))) + day.costs[servers > 0] @ unseen
    if not error <= day.costs @ tolerated(day.load) / 2:
        size = f": the estimated error in its cost is {error:.2g}" if np.isfinite(error) else ""
        raise AssumptionError(f"the series cannot be trusted for this plan{size}", _USE_EXACT_PLAN)
    _require_settled(law, day, [w for target in targets for w in target.weights], servers)
    used, parameters = [name for name in REGIMES if name in zones], {}
    if asked != AUTO and set(used) - {asked}:
        raise AssumptionError(
            f"the plan for these targets has intervals in the regimes {', '.join(used)}",
            f"use regime auto, or {_USE_EXACT_PLAN}",
        )
    for name in used:
        parameters[REGIMES[name].grade.name] = values = np.full(servers.size, np.nan)
        places = np.flatnonzero(servers)[zones == name]
        values[places] = grades(law, REGIMES[name], timed.among(zones == name))
    return GeneralPlan(servers, "+".join(used) or "none", parameters)


def _require_settled(law: Patience, day: Day, weights: list[Weight], servers: Integers) -> None:
    """Two orders can agree on a plan, where both give a mean that is out of its range."""
    staffed = np.flatnonzero(servers)
    rough, better = (
        _series_means(law, day, order, weights, staffed, servers[staffed].astype(float))
        for order in (_ORDER, _ORDER + 1)
    )
    callers, kept = (day.load * day.service)[staffed], _in_range(better, weights)
    doubt = (np.abs(rough - better) + np.abs(better - kept)) @ callers
    for index in np.flatnonzero(doubt > _LARGEST_DOUBT * kept @ callers + 1e-9)[:1]:
        raise AssumptionError(
            f"the series of {weights[index]} has not settled at these loads", _USE_EXACT_PLAN
        )


def _cheapest(programme: Programme) -> Integers:
    try:
        solution = solve_signed(*programme.options(), Highs())
        if solution is None:
            raise AssumptionError("by the series, no plan meets the targets", _USE_EXACT_PLAN)
        servers = programme.levels[1][solution.choice]
        programme.require_defined(servers)
    except PrecisionError as failure:
        raise AssumptionError(failure.reason, _USE_EXACT_PLAN) from None
    if np.any(servers > programme.top) and np.any(np.greater(*programme.excess(servers))):
        raise AssumptionError(
            "the targets call for so many servers that the series cannot be trusted",
            _USE_EXACT_PLAN,
        )
    return servers


def _series_of(law: Patience, regime: Regime, order: int, measure: Measure) -> NamedSeries:
    try:
        return derived(regime, law, order).series(measure)
    except AssumptionError as refusal:
        raise AssumptionError(refusal.reason, _USE_EXACT_PLAN) from None


def _queues(day: Day, intervals: Indices, servers: Floats) -> Queues:
    deadline = None if day.deadline is None else np.full(servers.size, day.deadline)
    return Queues(day.load[intervals], day.service[intervals], servers, deadline)


def _means(
    law: Patience,
    day: Day,
    order: int,
    weights: Sequence[Weight],
    intervals: Indices,
    servers: Floats,
) -> Floats:
    return _in_range(_series_means(law, day, order, weights, intervals, servers), weights)


def _in_range(means: Floats, weights: Sequence[Weight]) -> Floats:
    tops = np.array([1 if mean_of(weight).is_probability else np.inf for weight in weights])
    return np.clip(means, 0, tops[:, None])


def _series_means(
    law: Patience,
    day: Day,
    order: int,
    weights: Sequence[Weight],
    intervals: Indices,
    servers: Floats,
) -> Floats:
    out, empty = np.full((len(weights), servers.size), np.nan), servers == 0
    # With no servers, the fluid value just short of that stands in.
    queues = _queues(day, intervals, np.where(empty, 1e-9 * day.load[intervals], servers))
    for row, weight in zip(out, weights, strict=True):
        measure, own = retimed(mean_of(weight), queues)
        own = own if measure.needs_deadline else own._replace(deadline=None)
        zones = by_peak(law, own)
        ways = [(REGIMES[n], order, ~empty & (zones == n)) for n in dict.fromkeys(zones[~empty])]
        for regime, count, at in [*ways, (ED, 1, empty)]:
            if at.any():
                series = _series_of(law, regime, count, measure)
                row[at] = series_values(law, regime, series, own.among(at))
        if weight.outcome is Outcome.SERVED or weight.offers.upper:
            row[empty] = 0
        elif weight.offer_power:
            row[empty] = np.inf
        if np.isnan(row).any():
            raise AssumptionError(
                f"no series gives {weight} at every number of servers", _USE_EXACT_PLAN
            )
    return out
