"""The cheapest whole-number plan for a day, under the exact measures."""

from __future__ import annotations

import math
from typing import Unpack

import numpy as np

from derive._core import Floats, Indices, InputError, Integers, Number, Numbers, keeps_precision
from derive._core.solvers import Highs, Options, Solution, solve
from derive._model import (
    Bounds,
    Cost,
    Day,
    LawLike,
    RateLike,
    Target,
    Texts,
    common_step,
    patience,
    pooled,
    ranges,
    read_day,
    read_rates,
    read_targets,
    takes_targets,
    unstable_loads,
)
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.rows import Row
from verify._exact.mixed.rows import any_rows
from verify._optima.day_general import cheapest_plan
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
    arrival_rates: RateLike,
    service_rate: Numbers,
    costs: Numbers | None = None,
    deadline: Number | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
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
        times share that unit. An entry may be `derive.Scenarios` or a scipy distribution, and a
        frozen distribution may have an array for a parameter.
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
    targets : str or list of str, optional
        Targets on any measures, such as ``"E[W | served] <= 1/3"``. Each mean in one is pooled over
        the day's callers, or over its time for Q and occupancy, and then the formula applies.
    min_servers : int or array of int, default 0
        A floor: one value, or one for each interval. Without one, the optimum may leave an
        interval with no servers.

    Returns
    -------
    OptimalPlan
        It always meets the targets, and its ``lower_bound`` equals its ``cost`` where it is proven
        optimal.

    Raises
    ------
    InputError
        If no plan meets the targets, or one is not linear in the intervals' means, as a variance
        is not.

    Examples
    --------
    >>> day = optimal_plan("uniform(0, 6)", arrival_rates=[10, 40, 20], service_rate=1/3, delay=0.3)
    >>> day.servers, day.cost, day.lower_bound
    (array([ 41, 145,   0]), 186.0, 186.0)
    """
    numeric = float_law(patience(law))
    wanted = read_targets(deadline, cost, bounds, targets)
    rates = read_rates(arrival_rates, "arrival_rates")
    whole = read_day(rates, service_rate, costs, min_servers, deadline, wanted.listed)
    day, given = whole.with_calls(), Given(rates, service_rate, deadline)
    unstable = unstable_loads(day.rates, day.service, numeric.never_leave)
    stable = np.floor(unstable * (1 + 1e-13)) + (numeric.never_leave > 0)
    lowest = np.maximum(day.floors, stable).astype(np.int64)
    chosen, solution, undecided = (
        cheapest_plan(numeric, whole, given, [*map(pooled, wanted.every)], lowest)
        if wanted.general
        else _for_keywords(numeric, whole, given, wanted.listed, lowest)
    )
    plan = whole.spread(chosen, whole.floors)
    total = math.fsum(whole.costs * plan)
    gap = solution.cost - min([solution.lower_bound, *(float(day.costs @ n) for n in undecided)])
    return OptimalPlan(
        plan,
        total,
        _law=numeric.law,
        _day=whole,
        lower_bound=total - max(gap, 0),
        _given=given,
        _targets=wanted,
    )


def _for_keywords(
    numeric: FloatLaw, whole: Day, given: Given, targets: list[Target], lowest: Integers
) -> tuple[Integers, Solution, list[Integers]]:
    """As `cheapest_plan`. Every load falls to 0 as servers are added, which makes for less work."""
    day = whole.with_calls()
    exact, step = (
        [DayTarget(numeric.law, whole.busy, given, t) for t in targets],
        common_step(day.costs),
    )
    at_least = [target.least_cost(day.costs, step) for target in exact]
    spare, highs = 3, Highs()
    while True:
        # One server past the table stands for all larger numbers, with no load. If the optimum
        # does not use it, no larger number could have done better.
        beyond = np.maximum(day.well_above(spare), lowest) + 1
        owners, servers, loads = _table(numeric, day, targets, lowest, beyond)
        referees = [
            lambda choice, t=target, n=servers, top=beyond: t.met_by(n[choice], n[choice] == top)
            for target in exact
        ]
        options = Options(owners, day.costs[owners] * servers, loads, step)
        solution = solve(options, highs, _MARGIN, referees, at_least)
        chosen = servers[solution.choice]
        if np.all(chosen < beyond):
            return chosen, solution, [plan for target in exact for plan in target.undecided]
        spare *= 2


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
    first, kind = day.distinct(lowest)
    kinds, counts = ranges(lowest[first], beyond[first])
    rows = list(dict.fromkeys(Row(m, m.rises) for target in targets for m in target.weights))
    arrival, service = day.rates[first[kinds]], day.service[first[kinds]]
    found = any_rows(law, rows, arrival, service, counts.astype(float), day.deadline)
    values = {row.measure: each for row, each in zip(rows, found, strict=True)}
    owners, servers = ranges(lowest, beyond)
    places = np.searchsorted(kinds, kind)[owners] + servers - lowest[owners]
    loads = np.empty((len(targets), owners.size))
    for row, target in zip(loads, targets, strict=True):
        bound = float(target.float_bound)
        total = np.sum([w * values[m] for m, w in target.float_weights.items()], axis=0)
        used = total / (1 - bound if target.rises else bound)
        row[:] = np.where(servers < beyond[owners], used[places] * day.shares[owners], 0)
    kept = np.all(loads <= 1 + _MARGIN, axis=0)
    return owners[kept], servers[kept], loads[:, kept]
