"""The cheapest whole-number plan for a day, under the exact measures."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from derive._core.errors import InputError
from derive._core.floats.fractions import fraction_of
from derive._core.solvers.choices import Options
from derive._core.solvers.highs import Highs
from derive._core.solvers.several import solve
from derive._core.threads import keeps_precision
from derive._core.types import Floats
from derive._model.day import Day, read_day
from derive._model.targets import Cost, Target, read_targets
from derive.laws._spec import patience
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.measures import ROWS, all_measures
from verify._optima.day_results import OptimalPlan
from verify._optima.day_ties import DayTarget

# Ten times the error of the float measures.
_MARGIN = 1e-9
_MOST_OPTIONS = 20_000_000


@keeps_precision
def optimal_plan(
    law: Any,
    *,
    arrival_rates: Any,
    service_rate: Any,
    costs: Any = None,
    abandon: Any = None,
    wait: Any = None,
    delay: Any = None,
    tail: Any = None,
    service_level: Any = None,
    deadline: Any = None,
    cost: Cost | None = None,
    min_servers: Any = 0,
) -> OptimalPlan:
    """The cheapest plan whose targets hold over all the day's calls together.

    The plan always meets the targets, and ``lower_bound`` equals ``cost`` where it is proven
    optimal. ``service_rate``, ``costs`` and ``min_servers`` are one value, or one an interval.

    >>> day = optimal_plan("uniform(0, 6)", arrival_rates=[10, 40, 20], service_rate=1/3, delay=0.3)
    >>> day.servers, day.cost, day.lower_bound
    (array([ 41, 145,   0]), 186.0, 186.0)
    """
    numeric = float_law(patience(law))
    targets = read_targets(
        deadline,
        cost,
        abandon=abandon,
        wait=wait,
        delay=delay,
        tail=tail,
        service_level=service_level,
    )
    whole = read_day(arrival_rates, service_rate, costs, min_servers, deadline, targets)
    day, given = whole.with_calls(), (arrival_rates, service_rate, deadline)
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
    law: FloatLaw, day: Day, targets: list[Target], lowest: Any, beyond: Any
) -> tuple[Any, Any, Floats]:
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
    measures = all_measures(
        law, distinct[0, kinds], distinct[1, kinds], counts.astype(float), day.deadline
    )
    owners, servers = _ranges(lowest, beyond)
    places = np.searchsorted(kinds, kind.ravel())[owners] + servers - lowest[owners]
    loads = np.empty((len(targets), owners.size))
    for row, target in zip(loads, targets, strict=True):
        bound = float(target.float_bound)
        if target.direction < 0:
            used = measures[ROWS["missed"]] / (1 - bound)
        else:
            used = (
                sum(float(w) * measures[ROWS[name]] for name, w in target.float_weights.items())
                / bound
            )
        row[:] = np.where(servers < beyond[owners], used[places] * day.shares[owners], 0)
    kept = np.all(loads <= 1 + _MARGIN, axis=0)
    return owners[kept], servers[kept], loads[:, kept]


def _ranges(first: Any, last: Any) -> tuple[Any, Any]:
    """The whole numbers from each ``first`` to its ``last``, end to end, and whose they are."""
    owners = np.repeat(np.arange(first.size), last - first + 1)
    return owners, first[owners] + np.arange(owners.size) - np.searchsorted(
        owners, np.arange(first.size)
    )[owners]
