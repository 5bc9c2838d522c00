"""The universal formula and the gauge, averaged over an uncertain arrival rate."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.formulas import universal_values
from derive._asymptotics.staffing.gauge import gauged
from derive._asymptotics.staffing.goals import Goal
from derive._asymptotics.staffing.levels import NO_REGIME, Levels, whole_level
from derive._asymptotics.staffing.placed import Queues
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.solvers.secant import rising_roots
from derive._core.types import Floats, Indices
from derive._model.arrivals import Rates, are_laws, unstable_loads, upper_rates
from derive._model.averaging import over_rates
from derive._model.measures import Measure
from derive._model.regimes import AUTO
from derive._model.scalings import UNIVERSAL
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

_TOLERANCE = 1e-6
GAUGE = 0
"""Stands in place of an order."""


def curve_values(
    law: Patience, order: int, rates: Rates, measures: Sequence[Measure], queues: Queues
) -> Floats:
    """A row for each measure of callers, by the universal formula or by the gauge."""

    def known(own: Queues) -> Floats:
        if order == GAUGE:
            return gauged(law, measures, own)[:, 0]
        most = np.array([1 if measure.is_probability else np.inf for measure in measures])
        return np.clip(universal_values(law, order, measures, own), 0, most[:, None])

    def at(cases: Indices, arrival: Floats) -> Floats:
        own = queues.among(cases)
        # The formulas are not made for next to no calls, which count for as little.
        return known(own._replace(load=np.maximum(arrival / own.service, 1e-6 * own.load)))

    if not are_laws(rates):
        return known(queues)
    weights, by_calls = [m.quantity.weights[0] for m in measures], np.ones(len(measures), bool)
    return over_rates(rates, queues.service, queues.servers, at, weights, by_calls, _TOLERANCE)[0]


def require_universal(regime: str) -> None:
    if regime not in (AUTO, UNIVERSAL.name):
        raise AssumptionError(
            f"under an uncertain rate the universal formula is averaged, and not the {regime} rule",
            "leave the regime out; derive.uncertain gives the rules of the limit",
        )


def averaged_levels(
    goals: Sequence[Goal], rates: Rates, regime: str, order: int
) -> tuple[Levels, Floats]:
    """As `judged_levels`, for the keywords' targets."""
    require_universal(regime)
    found, truths = zip(*(_level(goal, rates, regime, order) for goal in goals), strict=True)
    levels, true = Levels.highest(list(found)), np.max(truths, axis=0)
    error = np.abs(levels.fractional - true)
    if (flagged := ~(error <= accuracy.tolerated(true))).any():
        case = int(np.argmax(np.nan_to_num(error, nan=np.inf)))
        finding = (
            f"the universal rule of order {levels.order[case]} for {levels.target[case]}, "
            f"{levels.servers[case]:.0f} servers, "
        )
        words = accuracy.size_in_words(error[case], true[case], " servers")
        accuracy.warn(finding + words, "verify.optimal", flagged)
    return levels, error


def _level(goal: Goal, rates: Rates, regime: str, order: int) -> tuple[Levels, Floats]:
    service = goal.queues.service
    unstable = unstable_loads(rates, service, rough_law(goal.law).never_leave)
    levels, needed = Levels.blank(goal, order, goal.needs_servers), goal.needs_servers
    levels.servers[~needed], levels.fractional[~needed] = (
        least_stable(unstable[~needed]),
        unstable[~needed],
    )
    least = np.maximum(goal.too_few, unstable * (1 + 1e-9) + 1e-3 * (unstable == 0))

    def crossing(tried: int, cases: Indices, start: Floats) -> Floats:
        def gap(some: Indices, servers: Floats) -> Floats:
            values = partial(curve_values, goal.law, tried, rates[cases[some]])
            return goal.gap(values, cases[some], servers)

        return rising_roots(gap, start[cases], least[cases], 1e-4 + 1e-10 * start[cases])[0]

    true, open_ = levels.fractional.copy(), np.flatnonzero(needed)
    start = np.maximum(upper_rates(rates, 1) / service, least) + 1
    true[open_] = crossing(GAUGE, open_, start)
    for tried in accuracy.universal_orders(order) if regime == AUTO else [order]:
        if not open_.size:
            break
        level = crossing(tried, open_, np.where(np.isnan(true), start, true))
        miss = np.abs(levels.fractional - true)[open_]
        nearer = (np.abs(level - true[open_]) < miss) | np.isnan(levels.fractional[open_])
        levels.fractional[open_[nearer]], levels.order[open_[nearer]] = level[nearer], tried
        open_ = open_[~(np.abs(levels.fractional - true) <= accuracy.tolerated(true))[open_]]
    if np.isnan(levels.fractional).any():
        raise AssumptionError(f"no formula comes to meet {goal.target.name}", USE_OPTIMAL)
    whole = whole_level(goal, needed, levels.fractional[needed])
    levels.servers[needed] = np.maximum(whole, least_stable(unstable[needed]))
    levels.regime[:] = np.where(needed, UNIVERSAL.name, NO_REGIME)
    return levels, true
