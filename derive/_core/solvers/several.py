"""The cheapest choice under any number of constraints, with HiGHS where more than one binds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from derive._core.solvers.choices import Options, Solution, relaxed
from derive._core.solvers.greedy import mended
from derive._core.solvers.highs import Highs
from derive._core.solvers.knapsack import Referee, cheapest
from derive._core.types import Indices

_MOST_VARIABLES = 30_000
_SHORT_DAY, _LONG_DAY_GAP = 50, 2e-5
# HiGHS lets a row exceed its bound by 1e-6 or so, and rows are scaled up to make that small.
_ROW_SCALE = 1e4


def solve(
    options: Options,
    highs: Highs,
    margin: float = 0.0,
    referees: Sequence[Referee] | None = None,
    at_least: Sequence[float] | None = None,
    *,
    monotone: bool = True,
) -> Solution:
    """``referees`` and ``at_least`` have an entry for each constraint, as in `cheapest`.

    Unless the loads are ``monotone``, the dearer of two options is no good first guess.
    """
    count = len(options.loads)

    def meets(choice: Indices) -> bool:
        return all(
            load <= 1 - margin or (load <= 1 + margin and (referees is None or referees[k](choice)))
            for k, load in enumerate(options.load(choice))
        )

    alone = [
        cheapest(
            options.row(k),
            margin,
            referees[k] if referees else None,
            at_least[k] if at_least else 0,
        )
        for k in range(count)
    ]
    lower_bound = max(solution.lower_bound for solution in alone)
    for k, solution in enumerate(alone):
        if count == 1 or meets(solution.choice):
            return replace(
                solution, lower_bound=lower_bound, prices=np.eye(count)[k] * solution.prices[0]
            )
    choice = np.array([solution.choice for solution in alone], np.intp).max(axis=0)
    choice = choice if meets(choice) else options.dearest
    relaxation = relaxed(options, 1 + margin)
    lower_bound = max(lower_bound, options.attainable(relaxation.bound))
    for seed in () if monotone else (relaxation.choice, *(each.choice for each in alone)):
        near = mended(options, seed, 1 - margin)
        if near is not None and options.cost(near) < options.cost(choice) and meets(near):
            choice = near
    ranked = np.sort(relaxation.penalties)
    widest = ranked[min(options.starts.size + _MOST_VARIABLES, ranked.size - 1)]
    reach = ranked[min(options.starts.size + 100, ranked.size - 1)]
    while lower_bound < options.cost(choice) * (1 - 1e-12 - _accepted_gap(options)):
        reach = min(reach, widest, options.cost(choice) - relaxation.bound)
        open_ = np.flatnonzero(relaxation.penalties <= reach)
        found, bound, finished = _programme(highs, options, open_, relaxation.choice, 1 + margin)
        if found is not None and not meets(found):
            found = _programme(highs, options, open_, relaxation.choice, 1 - margin - 1e-8)[0]
        if found is not None and options.cost(found) < options.cost(choice) and meets(found):
            choice = found
        # A plan with an option that was left out costs more than the bound plus that penalty.
        outside = ranked[open_.size] if open_.size < ranked.size else np.inf
        lower_bound = max(
            lower_bound,
            options.attainable(min(bound, relaxation.bound + outside, options.cost(choice))),
        )
        if not finished or reach >= min(widest, options.cost(choice) - relaxation.bound):
            break
        reach = max(4 * reach, outside)
    cost = options.cost(choice)
    return Solution(
        choice, cost, cost if lower_bound >= cost * (1 - 1e-9) else lower_bound, relaxation.prices
    )


def _programme(
    highs: Highs, options: Options, open_: Indices, base: Indices, budget: float
) -> tuple[Indices | None, float, bool]:
    """The best choice among the open options, a lower bound on it, and whether HiGHS finished."""
    # The last variable is fixed at 1 and carries the cost of the base, so that gaps are relative.
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    open_ = np.setdiff1d(open_, base)
    owners, room = options.owners[open_], budget - options.load(base)
    if not open_.size:
        return (base, options.cost(base), True) if np.all(room >= 0) else (None, np.inf, True)
    at_most_one = sparse.csr_array(
        (np.ones(open_.size), (owners, np.arange(open_.size))), (base.size, open_.size + 1)
    )
    changes = np.pad(options.loads[:, open_] - options.loads[:, base[owners]], ((0, 0), (0, 1)))
    changed_costs, whole = options.costs[open_] - options.costs[base[owners]], options.cost(base)
    result = highs(
        np.append(changed_costs, whole),
        _accepted_gap(options) / 2,
        constraints=[
            LinearConstraint(at_most_one, ub=1),
            # Given a dense matrix, scipy would swap the warning filters of all threads.
            LinearConstraint(sparse.csr_array(_ROW_SCALE * changes), ub=_ROW_SCALE * room),
        ],
        integrality=np.ones(open_.size + 1),
        bounds=Bounds(np.append(np.zeros(open_.size), 1), 1),
    )
    if result is None:
        return None, 0.0, False
    if result.x is None:
        infeasible = result.status == 2
        return None, np.inf if infeasible else 0.0, infeasible
    choice, taken = base.copy(), open_[result.x[:-1] > 0.5]
    choice[options.owners[taken]] = taken
    proven = result.status == 0 and not _accepted_gap(options)
    return (
        choice,
        options.cost(choice) if proven else result.mip_dual_bound - 1e-6,
        result.status == 0,
    )


def _accepted_gap(options: Options) -> float:
    """With arbitrary costs on a long day, closing the last of the gap would take hours."""
    return 0.0 if options.step or options.starts.size <= _SHORT_DAY else _LONG_DAY_GAP
