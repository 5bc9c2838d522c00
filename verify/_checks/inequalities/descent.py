"""From the lowest points of a sample down to the local minima of the margin."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from derive._core import Flags, Floats, Indices
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.margins import Scan, State

_TRIALS = 8
_FIRST_STEP, _LEAST_STEP = 0.02, 1e-13


def heights(scan: Scan) -> Floats:
    """What is minimised: each comparison's score, and then each one's plain margin.

    Either can be flat, or fall towards a far tie, where the other shows a dip.
    """
    known = scan.states <= State.TIE
    return np.where(np.tile(known, (2, 1)), np.concatenate([scan.scores, scan.margins]), np.inf)


@dataclass
class Walkers:
    points: Floats
    goals: Indices
    """The row of `heights` that each one minimises."""
    heights: Floats
    tied: Flags
    steps: Floats

    def __getitem__(self, chosen: Indices | Flags) -> "Walkers":
        return Walkers(*(values[chosen] for values in vars(self).values()))

    def best(self, count: int) -> "Walkers":
        """The lowest for each goal, then the next lowest, and so on.

        Those at a near tie come last: most have only slid off to where the margin is tiny.
        """
        heights = np.where(self.tied, np.inf, self.heights)
        lower = (self.goals[:, None] == self.goals) & (heights[:, None] > heights)
        return self[np.lexsort((self.goals, lower.sum(axis=1), self.tied))[:count]]


def starts(box: Box, points: Floats, scan: Scan, count: int, random: Generator) -> Walkers:
    """Points that are lower than their neighbours. Rounding noise has many, so few are ties."""
    places = box.places(points)
    ranks = [*range(1, min(4 + 4 * len(box.axes), len(points)) + 1)]
    distances, near = KDTree(places).query(places, ranks)
    rows = heights(scan)
    chosen: list[tuple[int, int, int]] = []
    for goal, row in enumerate(rows):
        around = row[near]
        lowest = np.isfinite(row) & (row <= around.min(axis=1)) & (row < around.max(axis=1))
        ties = scan.states[goal % len(scan.states)] == State.TIE
        dips, level = (np.flatnonzero(lowest & side) for side in (~ties, ties))
        dips = dips[np.argsort(row[dips], kind="stable")]
        # The lowest may all lie along one valley.
        order = np.argsort(np.arange(dips.size) * np.where(random.random(dips.size) < 0.1, 0.1, 1))
        found = np.insert(dips[order], min(1, dips.size), level[np.argsort(row[level])[:1]])
        taken = {k for _, other, k in chosen if other == goal - len(scan.states)}
        fresh = [k for rank, k in enumerate(found[: 2 * count]) if rank < 2 or k not in taken]
        chosen += [(rank, goal, k) for rank, k in enumerate(fresh[: count // 2 + 1])]
    _, goals, indices = np.array(sorted(chosen)[:count], int).reshape(-1, 3).T
    tied = scan.states[goals % len(scan.states), indices] == State.TIE
    # A longer step could leave the dip for a place where the margin is tiny, and harmless.
    steps = (distances[indices, -1] / 2).clip(1e-4, _FIRST_STEP)
    return Walkers(points[indices], goals, rows[goals, indices], tied, steps)


def descend(
    box: Box,
    scan: Callable[[Floats], Scan],
    walkers: Walkers,
    rounds: Iterable[object],
    held: Sequence[int],
    shared: Sequence[int],
    random: Generator,
) -> None:
    """An evolution strategy for each walker, all in one array. It learns a valley's direction.

    The ``held`` axes do not move, and half of a walker's trials take one step on the ``shared``.
    """
    count, size = walkers.points.shape
    movable = np.array([axis.count > 1 and k not in held for k, axis in enumerate(box.axes)])
    if not (count and movable.any()):
        return
    steps, paths = walkers.steps, np.zeros((count, size))
    steps[:] = _FIRST_STEP if shared else steps.clip(min=1e-5)
    shapes, rows = np.tile(np.eye(size), (count, 1, 1)), np.arange(count)
    for _ in rounds:
        moves = np.einsum("wij,wtj->wti", shapes, random.normal(size=(count, _TRIALS // 2, size)))
        moves[:, 0] *= np.eye(size)[random.choice(np.flatnonzero(movable), count)]
        moves[:, 1] = np.where(np.any(paths, axis=1, keepdims=True), 2 * paths, moves[:, 1])
        moves[:, 2] *= 10 ** random.uniform(-1.5, 0.7, (count, 1))
        moves[:, :, shared] = moves[:, -1:, shared]
        moves = np.concatenate([moves, -moves], axis=1) * movable
        trials = box.moved(walkers.points[:, None], moves * steps[:, None, None])
        _step_whole_axes(box, walkers.points, trials, moves, shared)
        scanned = scan(trials.reshape(-1, size))
        found = heights(scanned).reshape(-1, count, _TRIALS)[walkers.goals, rows]
        states = scanned.states.reshape(-1, count, _TRIALS)
        best = found.argmin(axis=1)
        better: Flags = np.less(found[rows, best], walkers.heights)
        taken = (box.places(trials[rows, best]) - box.places(walkers.points)) / steps[:, None]
        walkers.points[better] = trials[rows, best][better]
        walkers.heights[better] = found[rows, best][better]
        walkers.tied[better] = (states[walkers.goals % len(states), rows, best] == State.TIE)[
            better
        ]
        length = np.linalg.norm(taken, axis=1).clip(0.3, 4)
        paths[better] = 0.6 * paths[better] + 0.8 * (taken / length[:, None])[better].clip(-3, 3)
        shapes[better] = _stretched(shapes[better], paths[better])
        steps[:] = (steps * np.where(better, 1.2 * length**0.6, 0.35)).clip(_LEAST_STEP, 0.3)
        if (steps <= _LEAST_STEP).all():
            return


def _step_whole_axes(
    box: Box, points: Floats, trials: Floats, moves: Floats, shared: Sequence[int]
) -> None:
    """A short step is rounded away. One pair of trials goes to the next whole number instead."""
    for k, axis in enumerate(box.axes):
        if axis.whole and k not in shared:
            for trial in (0, _TRIALS // 2):
                further = axis.snapped(points[:, k] + np.sign(moves[:, trial, k]))
                stuck = trials[:, trial, k] == points[:, k]
                trials[stuck, trial, k] = further[stuck]


def _stretched(shapes: Floats, paths: Floats) -> Floats:
    spread = 0.75 * shapes @ shapes.transpose(0, 2, 1) + 0.25 * paths[:, :, None] * paths[:, None]
    spread /= np.trace(spread, axis1=1, axis2=2)[:, None, None] / shapes.shape[-1]
    return np.linalg.cholesky(spread + 1e-12 * np.eye(shapes.shape[-1])).astype(float)
