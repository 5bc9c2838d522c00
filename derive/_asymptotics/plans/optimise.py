"""The real-valued optimum of a day's first-order problem, such as (5.3), (5.11) or (5.15)."""

from dataclasses import dataclass

import numpy as np

from derive._asymptotics.plans.curves import FEW, Curve, EDCurve
from derive._core.errors import AssumptionError
from derive._core.solvers.bisection import bisect
from derive._core.solvers.choices import Options
from derive._core.solvers.highs import Highs
from derive._core.solvers.several import solve
from derive._core.types import Flags, Floats

_MOST_ZOOMED = 60
_SLACK = 1 + 1e-11


@dataclass(frozen=True)
class Optimum:
    servers: Floats
    prices: Floats
    """The cost saved for a unit more of each constraint's load."""


def optimum(curves: list[Curve], lowest: Floats) -> Optimum:
    alone = [
        _convex(curve, lowest) if curve.is_convex else _searched([curve], lowest)
        for curve in curves
    ]
    for k, found in enumerate(alone):
        if np.all(_totals(curves, found.servers) <= _SLACK):
            return Optimum(found.servers, np.eye(len(curves))[k] * found.prices[0])
    return _searched(curves, lowest)


def _loads(curves: list[Curve], servers: Floats) -> Floats:
    return np.array([curve.loads(servers) for curve in curves])


def _totals(curves: list[Curve], servers: Floats) -> Floats:
    return _loads(curves, servers).sum(axis=1)


def _convex(curve: Curve, lowest: Floats) -> Optimum:
    """At the right price on the constraint, each interval's own optimum solves the problem."""
    day = curve.day
    if curve.loads(lowest).sum() <= 1:
        return Optimum(lowest, np.zeros(1))

    def servers(grade: Floats) -> Floats:
        return np.maximum(curve.centre + grade * curve.scale, lowest)

    def grades(log_price: Floats) -> Floats:
        return curve.grade(
            day.costs / day.service * day.arrival.sum() * curve.limit / np.exp(log_price)
        )

    def meets(grade: Floats) -> bool:
        return bool(curve.loads(servers(grade)).sum() <= 1)

    typical = np.log(day.costs @ day.load)
    cheap, dear = bisect(
        lambda log_price: meets(grades(log_price)), typical - 200, typical + 200, 50
    )
    low, high = np.sort([grades(cheap), grades(dear)], axis=0)
    # Where the curve is straight, the price leaves a range open; the intervals in it share a grade.
    common = bisect(lambda grade: meets(np.clip(grade, low, high)), low.min(), high.max(), 60)[1]
    return Optimum(servers(np.clip(common, low, high)), np.exp([dear]))


def _searched(curves: list[Curve], lowest: Floats) -> Optimum:
    """The global optimum on a grid, and then the stationary point next to it."""
    first, costs = curves[0], curves[0].day.costs
    jumps = any(curve.jumps for curve in curves)
    grid = np.vstack([curve.grid() for curve in curves])
    staffed = np.maximum(lowest, 1) if jumps else lowest
    grid = np.sort(np.vstack([lowest, np.maximum(grid, staffed)]), axis=0)
    loads = _loads(curves, grid)
    if np.any(loads[:, -1].sum(axis=1) >= 1):
        raise AssumptionError(
            "in this regime no number of servers meets the target",
            "use regime qed, or verify.optimal_plan",
        )
    if (
        len(curves) == 1
        and isinstance(first, EDCurve)
        and first.shape == "concave"
        and lowest.size <= FEW
    ):
        start, prices = _best_vertex(first, lowest), np.ones(1)
    else:
        highs = Highs()
        start, prices = _best_on(grid, loads, costs, highs)
        # On a coarse grid the wrong interval can end up with the slack, so refine around the plan.
        for width in (3e-2, 1e-3, 3e-5) if lowest.size <= _MOST_ZOOMED and len(curves) == 1 else ():
            nearby = np.maximum(
                start + np.linspace(-1, 1, 61)[:, None] * width * np.maximum(first.scale, 3),
                staffed,
            )
            both = np.vstack([grid, start, nearby])
            order = np.argsort(both, axis=0)
            loads = np.take_along_axis(
                np.hstack([loads, _loads(curves, both[len(grid) :])]), order[None], axis=1
            )
            grid = np.take_along_axis(both, order, axis=0)
            start, prices = _best_on(grid, loads, costs, highs)
    low, high = (
        np.where(start < staffed, start, staffed),
        np.where(start < staffed, start, grid[-1]),
    )
    best = _closed(curves, start, low, high)
    with np.errstate(all="ignore"):
        polished, prices = _newton(curves, best, prices, low, high)
    polished = _closed(curves, polished, low, high)
    better = (
        np.all(_totals(curves, polished) <= _SLACK) and costs @ polished <= costs @ best * _SLACK
    )
    return Optimum(polished if better else best, prices)


def _best_on(grid: Floats, loads: Floats, costs: Floats, highs: Highs) -> tuple[Floats, Floats]:
    kept = ((np.diff(grid, axis=0, prepend=-1) > 0) & np.all(loads <= 1, axis=0)).T
    owners, servers = np.nonzero(kept)[0], grid.T[kept]
    options = Options(owners, costs[owners] * servers, loads.transpose(0, 2, 1)[:, kept])
    solution = solve(options, highs)
    return servers[solution.choice], solution.prices


def _best_vertex(curve: EDCurve, lowest: Floats) -> Floats:
    """With a concave wait, all intervals but one lie at an end of their range: try each way."""
    day, full = curve.day, np.maximum(curve.centre, lowest)
    emptied = (np.arange(1 << lowest.size)[:, None] >> np.arange(lowest.size)) & 1 == 1
    room = 1 - emptied @ curve.loads(lowest)
    emptied, room = emptied[room >= -1e-13], np.maximum(room[room >= -1e-13], 0)
    levels = curve.levels(8000)
    values = sum(weight * curve.at_level(m, levels) for m, weight in curve.weights.items())
    between = np.maximum(
        (1 - np.interp(room[:, None] * curve.limit / day.shares, values, levels)) * curve.centre,
        lowest,
    )
    savings = (emptied @ (day.costs * (full - lowest)))[:, None] + np.where(
        emptied, 0, day.costs * (full - between)
    )
    plan, interval = np.unravel_index(np.argmax(savings), savings.shape)
    servers = np.where(emptied[plan], lowest, full)
    servers[interval] = min(servers[interval], between[plan, interval])
    return servers


def _closed(curves: list[Curve], servers: Floats, low: Floats, high: Floats) -> Floats:
    """Let the one interval that gains most by it take up the slack, or make up a shortfall."""
    loads = _loads(curves, servers)
    room = 1 + 1e-13 - loads.sum(axis=1, keepdims=True) + loads

    def fits(trial: Floats) -> Flags:
        return np.all(_loads(curves, trial) <= room, axis=0)

    least = np.where(fits(low), low, bisect(fits, low, high)[1])
    savings = np.where(fits(least), curves[0].day.costs * (servers - least), -np.inf)
    return (
        np.where(np.arange(servers.size) == np.argmax(savings), least, servers)
        if savings.max() > -np.inf
        else servers
    )


def _newton(
    curves: list[Curve], servers: Floats, prices: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Newton's method on the optimality conditions, for the intervals that are not at a bound."""
    costs, scale = (
        curves[0].day.costs,
        np.min([curve.scale / (10 if curve.scaling.is_fluid else 1) for curve in curves], axis=0),
    )
    for _ in range(40):
        active, step = (
            prices > 0,
            np.minimum(3e-4 * scale, np.minimum(servers - low, high - servers) / 2),
        )
        free = step > 1e-9 * scale
        if not active.any() or not free.any():
            break
        before, here, after = (_loads(curves, servers + side * step)[active] for side in (-1, 0, 1))
        slopes = ((after - before) / (2 * step))[:, free]
        bend = prices[active] @ ((after - 2 * here + before) / step**2)[:, free]
        least_bend = 1e-5 * (costs / scale)[free]
        bend = np.where(np.abs(bend) < least_bend, least_bend, bend)
        system, right = (
            (slopes / bend) @ slopes.T,
            here.sum(axis=1) - 1 - slopes @ (costs[free] / bend),
        )
        if not (np.isfinite(system).all() and np.isfinite(right).all()):
            break
        found = np.linalg.lstsq(system, right)[0]
        prices = prices.copy()
        prices[active] = np.maximum(found, 0)
        if np.any(found <= 0):
            continue
        move = np.zeros(servers.size)
        move[free] = -(costs[free] + found @ slopes) / bend
        largest = np.abs(move / scale).max()
        servers = np.clip(servers + move / max(1, 5 * largest), low, high)
        if largest < 1e-9:
            break
    return servers, prices
