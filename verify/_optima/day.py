"""The cheapest whole-number plan for a day, under the exact measures."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Unpack

import numpy as np

from derive._core import Floats, Indices, InputError, Integers, Number, Numbers, keeps_precision
from derive._core.floats import fraction_of
from derive._core.solvers import Highs, Options, solve
from derive._model import (
    Bounds,
    Cost,
    Day,
    LawLike,
    Target,
    patience,
    read_day,
    read_targets,
    takes_targets,
)
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.measures import exact_rows
from verify._exact.floats.rows import Row
from verify._optima.day_results import OptimalPlan
from verify._optima.day_ties import DayTarget, Given

# Ten times the error of the float measures.
_MARGIN = 1e-9
_MOST_OPTIONS = 20_000_000


@takes_targets
@keeps_precision
def optimal_plan(
    law: LawLike,
    *,
    arrival_rates: Numbers,
    service_rate: Numbers,
    costs: Numbers | None = None,
    deadline: Number | None = None,
    cost: Cost | None = None,
    min_servers: Numbers = 0,
    **bounds: Unpack[Bounds],
) -> OptimalPlan:
    """The cheapest plan whose targets hold over all the day's calls together.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rates : array
        The calls in one unit of time, for intervals of equal length. The law, the rates and all
        times share that unit.
    service_rate : number or array
        One over the mean service time: one value, or one for each interval.
    costs : number or array, optional
        The cost of a server: one value, or one for each interval. It is 1 by default.
    **bounds : number, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    min_servers : int or array of int, default 0
        A floor: one value, or one for each interval. Without one, the optimum may leave an
        interval with no servers.

    Returns
    -------
    OptimalPlan
        It always meets the targets, and its ``lower_bound`` equals its ``cost`` where it is proven
        optimal.

    Examples
    --------
    >>> day = optimal_plan("uniform(0, 6)", arrival_rates=[10, 40, 20], service_rate=1/3, delay=0.3)
    >>> day.servers, day.cost, day.lower_bound
    (array([ 41, 145,   0]), 186.0, 186.0)
    """
    numeric = float_law(patience(law))
    targets = read_targets(deadline, cost, bounds)
    whole = read_day(arrival_rates, service_rate, costs, min_servers, deadline, targets)
    day, given = whole.with_calls(), Given(arrival_rates, service_rate, deadline)
    exact = [DayTarget(numeric.law, whole.busy, given, target) for target in targets]
    stable = np.floor(day.load * numeric.never_leave * (1 + 1e-13)) + (numeric.never_leave > 0)
    lowest, step = np.maximum(day.floors, stable).astype(np.int64), _common_step(day.costs)
    at_least = [target.least_cost(day.costs, step) for target in exact]
    spare, highs = 3, Highs()
    while True:
        # One server past the table stands for all larger numbers, with no load. If the optimum
        # does not use it, no larger number could have done better.
        beyond = (
            np.maximum(np.ceil(day.load + spare * (np.sqrt(day.load) + 1)).astype(np.int64), lowest)
            + 1
        )
        owners, servers, loads = _table(numeric, day, targets, lowest, beyond)
        referees = [
            lambda choice, t=target, n=servers, top=beyond: t.met_by(n[choice], n[choice] == top)
            for target in exact
        ]
        options = Options(owners, day.costs[owners] * servers, loads, step)
        solution = solve(options, highs, _MARGIN, referees, at_least)
        chosen = servers[solution.choice]
        if np.all(chosen < beyond):
            break
        spare *= 2
    plan = whole.spread(chosen, whole.floors)
    total = math.fsum(whole.costs * plan)
    undecided = min(
        (float(day.costs @ other) for target in exact for other in target.undecided),
        default=math.inf,
    )
    gap = solution.cost - min(solution.lower_bound, undecided)
    return OptimalPlan(
        plan,
        total,
        _law=numeric.law,
        _day=whole,
        lower_bound=total - max(gap, 0),
        _given=given,
        _targets=targets,
    )


def _common_step(costs: Floats) -> float:
    """The greatest number that divides every cost, or 0 if it is too small to be of use."""
    step = Fraction(0)
    for cost in map(fraction_of, np.unique(costs).tolist()):
        step = Fraction(
            math.gcd(step.numerator, cost.numerator), math.lcm(step.denominator, cost.denominator)
        )
        if step < 1e-5 * costs.min():
            return 0.0
    return float(step)


def _table(
    law: FloatLaw, day: Day, targets: list[Target], lowest: Integers, beyond: Integers
) -> tuple[Indices, Integers, Floats]:
    """Each interval's possible numbers of servers, with the share of each target they use."""
    levels = sum((beyond - lowest).tolist())
    if levels > _MOST_OPTIONS:
        raise InputError(
            f"the exact plan would weigh {levels:,} staffing levels, above the "
            f"limit of {_MOST_OPTIONS:,}",
            "raise min_servers, or use derive.plan, which is accurate at such loads",
        )
    distinct, first, kind = np.unique(
        [day.arrival, day.service, lowest], axis=1, return_index=True, return_inverse=True
    )
    kinds, counts = _ranges(lowest[first], beyond[first])
    rows = list(dict.fromkeys(Row(m, m.rises) for target in targets for m in target.weights))
    arrival, service = distinct[:2, kinds]
    found = exact_rows(law, rows, arrival, service, counts.astype(float), day.deadline)
    values = {row.measure: each for row, each in zip(rows, found, strict=True)}
    owners, servers = _ranges(lowest, beyond)
    places = np.searchsorted(kinds, kind.ravel())[owners] + servers - lowest[owners]
    loads = np.empty((len(targets), owners.size))
    for row, target in zip(loads, targets, strict=True):
        bound = float(target.float_bound)
        total = np.sum([w * values[m] for m, w in target.float_weights.items()], axis=0)
        used = total / (1 - bound if target.rises else bound)
        row[:] = np.where(servers < beyond[owners], used[places] * day.shares[owners], 0)
    kept = np.all(loads <= 1 + _MARGIN, axis=0)
    return owners[kept], servers[kept], loads[:, kept]


def _ranges(first: Integers, last: Integers) -> tuple[Indices, Integers]:
    """The whole numbers from each ``first`` to its ``last``, end to end, and whose they are."""
    owners = np.repeat(np.arange(first.size), last - first + 1)
    return owners, first[owners] + np.arange(owners.size) - np.searchsorted(
        owners, np.arange(first.size)
    )[owners]
