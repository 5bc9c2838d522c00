"""A good feasible choice near a given one, by changing one list's option at a time."""

import numpy as np

from derive._core.solvers.choices import Options
from derive._core.types import Floats, Indices

_MOST_MOVES = 100


def mended(options: Options, choice: Indices, budget: float) -> Indices | None:
    """None if no feasible choice is found."""
    best = None
    for _ in range(_MOST_MOVES):
        missed = np.maximum(options.load(choice) - budget, 0).sum()
        extra, left = _moves(options, choice, budget)
        if (finishing := np.flatnonzero(left == 0)).size:
            found = _moved(options, choice, finishing[np.argmin(extra[finishing])])
            best = found if best is None or options.cost(found) < options.cost(best) else best
        if not (helpful := np.flatnonzero(left < 0.999 * missed)).size:
            break
        choice = _moved(
            options, choice, helpful[np.argmin(extra[helpful] / (missed - left[helpful]))]
        )
    for _ in range(_MOST_MOVES if best is not None else 0):
        assert best is not None
        extra, left = _moves(options, best, budget)
        move = np.argmin(np.where(left == 0, extra, 0))
        if left[move] or extra[move] >= 0:
            break
        best = _moved(options, best, move)
    return best


def _moves(options: Options, choice: Indices, budget: float) -> tuple[Floats, Floats]:
    """What taking each option would add to the cost, and leave above the budget."""
    held = choice[options.owners]
    loads = options.load(choice)[:, None] + options.loads - options.loads[:, held]
    return options.costs - options.costs[held], np.maximum(loads - budget, 0).sum(axis=0)


def _moved(options: Options, choice: Indices, option: np.intp) -> Indices:
    choice = choice.copy()
    choice[options.owners[option]] = option
    return choice
