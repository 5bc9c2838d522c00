"""The cheapest choice where loads have either sign, and no choice is known to be feasible."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from derive._core.errors import PrecisionError
from derive._core.solvers.choices import Options, Solution
from derive._core.solvers.highs import Highs
from derive._core.solvers.knapsack import Referee
from derive._core.solvers.several import solve
from derive._core.types import Floats, Indices

_WIDEST_MARGIN = 1e-4


def solve_signed(
    options: Options,
    errors: Floats,
    highs: Highs,
    referees: Sequence[Referee] | None = None,
    at_least: Sequence[float] | None = None,
) -> Solution | None:
    """The chosen loads of each row must sum to at most 0. None if no choice does that.

    ``errors`` bound those of the loads. An option with a load that is not finite is barred.
    """
    count, kept = options.starts.size, _possible(options, errors)
    if kept is None:
        return None
    open_ = Options(options.owners[kept], options.costs[kept], options.loads[:, kept], options.step)
    least = np.minimum.reduceat(open_.loads, open_.starts, axis=1)
    error = np.maximum.reduceat(errors[:, kept], open_.starts, axis=1).sum(axis=1, keepdims=True)
    room = -least.sum(axis=1, keepdims=True)
    scale = np.maximum(np.maximum(room, error / _WIDEST_MARGIN), 1e-300)
    loads = (open_.loads - least[:, open_.owners]) / scale + (1 - room / scale) / count
    # The solvers start from the dearest options, so one further list has a way out at a high price.
    dearest = open_.cost(open_.dearest)
    price = 100 * count * dearest + (options.step or 1)
    relief = np.maximum(loads[:, open_.dearest].sum(axis=1, keepdims=True) - 0.5, 0)
    widened = Options(
        np.append(open_.owners, [count, count]),
        np.append(open_.costs, [0, price]),
        np.hstack([loads, 0 * relief, -relief]),
        options.step,
    )

    def wrapped(referee: Referee) -> Referee:
        return lambda choice: bool(choice[-1] > kept.size or referee(kept[choice[:-1]]))

    margin = max(float(np.max(error / scale)), 1e-13)
    found = solve(
        widened, highs, margin, referees and [*map(wrapped, referees)], at_least, monotone=False
    )
    if found.choice[-1] == kept.size:
        return replace(found, choice=kept[found.choice[:-1]], prices=found.prices / scale[:, 0])
    if found.lower_bound > dearest:
        return None
    raise PrecisionError(
        "the search found no plan that meets the targets, and cannot tell whether there is one",
        "relax a target",
    )


def _possible(options: Options, errors: Floats) -> Indices | None:
    """The options that the best of all other lists could make up for."""
    kept, count = np.flatnonzero(np.isfinite(options.loads).all(axis=0)), options.starts.size
    for _ in range(8):
        owners, loads = options.owners[kept], (options.loads - errors)[:, kept]
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        if starts.size < count:
            return None
        least = np.minimum.reduceat(loads, starts, axis=1)
        fits = np.all(loads - least[:, owners] <= -least.sum(axis=1, keepdims=True), axis=0)
        if fits.all():
            break
        kept = kept[fits]
    return kept if np.unique(options.owners[kept]).size == count else None
