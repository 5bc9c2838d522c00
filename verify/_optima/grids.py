"""The whole numbers of servers at which a search looks first."""

from collections.abc import Iterator

import numpy as np

from derive._core import Floats, Integers

MOST = 10**15
"""No search goes past this many servers, or past twice the load if that is more."""

_EVERY_UP_TO, _FEW, _MOST_POINTS, _PIECES = 2048, 64, 4000, 8
# Past this many times sqrt(R) above the load, every measure is smooth on the scale of n - R.
_SPREADS = 8


def tried_in_full(load: float) -> int:
    """Up to this number, `fine` leaves none out."""
    top = _busy_top(load)
    return top if top <= _EVERY_UP_TO else _FEW


def _busy_top(load: float) -> int:
    return int(load + _SPREADS * np.sqrt(load) + 20)


def coarse(load: float) -> Integers:
    """For a target that is proved to be monotone."""
    near = load + np.sqrt(load) * np.array([-4, -2, -1, 0, 1, 2, 4])
    return _whole(np.concatenate([[1], load * np.arange(1, 4) / 4, near, _far(load, 2)]))


def fine(load: float, shares: Floats) -> Integers:
    """For any target. At n = share*R, the peak of the offered wait meets a break or a deadline."""
    top, spread = _busy_top(load), np.sqrt(load)
    even = np.arange(0, top, max(spread / 4, top / _MOST_POINTS, 1))
    # Where the density of patience is 0, a measure turns within a few servers.
    steps = np.append(np.geomspace(1, 2 + spread, 16), spread * np.arange(1, 4 * _SPREADS) / 4)
    near = np.unique(np.append(shares, [0, 1]))[:, None] * load + np.hstack([-steps, 0, steps])
    every = np.arange(tried_in_full(load) + 1)
    return _whole(np.concatenate([every, even, near.ravel(), _far(load, 1.25)]))


def _far(load: float, ratio: float) -> Floats:
    """The distance from the load grows by the ratio, and much faster once it dwarfs the load."""
    distances, most = [_busy_top(load) - load], max(MOST, 2 * load)
    while load + distances[-1] < most:
        distances.append(distances[-1] * (ratio if distances[-1] < 10 * (load + 20) else 10))
    return np.minimum(load + np.array(distances), most)


def _whole(points: Floats) -> Integers:
    return np.unique(np.maximum(np.round(points), 0).astype(np.int64))


def between(low: int, high: int) -> Integers:
    """Evenly spaced, with both ends."""
    return np.unique([low + (high - low) * k // _PIECES for k in range(_PIECES + 1)])


def stretches(grid: Integers, start: int, load: float) -> Iterator[Integers]:
    """The grid from ``start`` on, in growing parts that share their ends."""
    grid, size = np.append(start, grid[grid > start]), 32
    while True:
        size = 8 if grid[0] >= _busy_top(load) else size
        end = min(size, max(int(np.searchsorted(grid, _busy_top(load))), 8))
        yield grid[: end + 1]
        if grid.size <= end + 1:
            return
        grid, size = grid[end:], 2 * size
