"""Which of the targets in text decides, and where, by the gauge. They need not be monotone."""

from collections.abc import Sequence

import numpy as np

from derive._asymptotics.staffing.formulas import with_own_deadline
from derive._asymptotics.staffing.goals import Goal, Reading
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.types import Flags, Floats, Indices
from derive._model.inequalities import Inequality
from derive._model.trends import improves
from derive.laws._rough import rough_law

_MOST_ROUNDS, _EVERY_LEVEL, _ZOOM = 8, 200, 17


def deciding(goals: Sequence[Goal], start: Floats) -> tuple[Indices, Reading]:
    """From whole levels on: the goal that holds last, or -1 if all hold there, and its crossing."""
    level, decider = start.copy(), np.full(start.size, -1)
    found = Reading(*np.full((2, start.size), np.nan))
    waiting = sorted(range(len(goals)), key=lambda index: not _improves(goals[index]))
    for _ in range(_MOST_ROUNDS * len(goals)):
        index = waiting.pop(0)
        cases, reading, whole = _next_crossing(goals[index], level)
        level[cases], decider[cases] = whole, index
        found.level[cases], found.doubt[cases] = reading
        if cases.size:  # a target that can fail again is asked anew
            others = (i for i, goal in enumerate(goals) if i != index and not _improves(goal))
            waiting += [i for i in others if i not in waiting]
        if not waiting:
            return decider, found
    raise AssumptionError("the targets do not come to hold together", USE_OPTIMAL)


def _improves(goal: Goal) -> bool:
    assert isinstance(goal.target, Inequality)
    return improves(goal.target)


def _next_crossing(goal: Goal, level: Floats) -> tuple[Indices, Reading, Floats]:
    """For the cases in which it fails at their level."""
    cases = np.flatnonzero(~_holds(*goal.gauged_gap(np.arange(level.size), level)))
    start = level[cases]
    if _improves(goal):
        reading = goal.reading(cases, np.maximum(goal.queues.load[cases], start), start)
        whole = np.maximum(np.ceil(reading.level), start + 1)
        lost = np.flatnonzero(np.isnan(whole))
    else:
        reading, whole = Reading(*np.full((2, cases.size), np.nan)), start.copy()
        lost = np.arange(cases.size)
    if lost.size:
        whole[lost] = [_first_holding(goal, cases[i], start[i]) for i in lost]
        near = goal.reading(cases[lost], whole[lost] - 0.5, whole[lost] - 1)
        reading.level[lost] = np.fmin(near.level, whole[lost])
        reading.doubt[lost] = near.doubt
    return cases, reading, whole


def _holds(fine: Floats, rough: Floats) -> Flags:
    return (fine >= 0) & (rough >= 0)


def _first_holding(goal: Goal, case: int, start: float) -> float:
    """On a grid, refined before the first point that holds and around each near miss before it."""
    points, gaps = np.zeros(0), np.zeros((2, 0))
    new = _grid(goal, case, start)
    while new.size:
        points = np.append(points, new)
        gaps = np.append(gaps, goal.gauged_gap(np.full(new.size, case), new), axis=1)
        order = np.argsort(points)
        points, gaps = points[order], gaps[:, order]
        holds = _holds(*gaps)
        first = int(np.argmax(holds)) if holds.any() else points.size
        gap = np.append(-np.inf, np.nan_to_num(gaps[0, : first + 1], nan=-np.inf))
        summits = np.flatnonzero((gap[1:-1] > gap[:-2]) & (gap[1:-1] >= gap[2:]))
        nearest = summits[np.argsort(-gap[summits + 1])[:4]]
        steps = [i for i in {first - 1, *nearest, *(nearest - 1)} if 0 <= i < points.size - 1]
        finer = np.round([np.linspace(points[i], points[i + 1], _ZOOM) for i in steps])
        new = np.setdiff1d(finer, points)
    where = f"at the load {goal.queues.load[case]:.6g}"
    if first == points.size:
        raise AssumptionError(
            f"{where}, no number of servers from {start:.0f} on is found to meet "
            f"{goal.target.name}",
            USE_OPTIMAL,
        )
    fine, rough = gaps[:, : max(first - 1, 0)]
    if np.any(
        ~(-fine > 3 * np.abs(fine - rough) + 1e-13)
        & (points[: fine.size] < 0.97 * points[first] - 2)
    ):
        raise AssumptionError(
            f"{where}, it cannot be told whether fewer than {points[first]:.0f} servers meet "
            f"{goal.target.name}",
            USE_OPTIMAL,
        )
    return float(points[first])


def _grid(goal: Goal, case: int, start: float) -> Floats:
    """Whole levels, closest where the offered wait peaks at 0, the deadline or a breakpoint."""
    queue, law = (
        with_own_deadline(goal.measures, goal.queues.among(np.array([case]))),
        rough_law(goal.law),
    )
    load = queue.load[0]
    times = np.append(law.listed_places[:16], [] if queue.deadline is None else queue.deadline)
    shares = [1, 1 - law.balking, *law.survival(np.outer([1 - 1e-9, 1 + 1e-9], times).ravel())]
    spreads = np.sqrt(load) * np.linspace(-8, 8, 49)
    points = np.concatenate(
        [
            start + np.arange(_EVERY_LEVEL if load < _EVERY_LEVEL else 16),
            start * np.geomspace(1, 2 + load / start, 24),
            load * np.linspace(0, 1, 65),
            np.add.outer(load * np.array(shares), spreads).ravel(),
            load + 8 * np.sqrt(load) * np.geomspace(1, 1e3 * np.sqrt(load + 1), 40),
        ]
    )
    return np.unique(np.round(points[points >= start]))
