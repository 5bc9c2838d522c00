"""The least value of many smooth functions near given points, by Chebyshev interpolation."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from derive._core.solvers.bisection import bisect
from derive._core.types import Floats, Indices

_NODES = -np.cos(np.linspace(0, np.pi, 13))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
_GRID = np.linspace(0, 1, 33)[:, None]
_MOST_ROUNDS, _NARROWEST = 40, 1e-6

Span = tuple[Floats, Floats]


def local_minima(
    function: Callable[[Indices, Floats], Floats],
    centre: Floats,
    width: Floats,
    sought: Span,
    domain: Span,
    noise: Floats,
) -> Floats:
    """Where each function is least in the span ``sought``, which holds its centre.

    A window about the centre narrows until a polynomial fits to within the ``noise``. It may reach
    anywhere in the ``domain``, since a wide one sees a shallow minimum through the noise.
    """
    best, width = centre.astype(float), width.astype(float)
    cases = np.flatnonzero(sought[1] > sought[0])
    for _ in range(_MOST_ROUNDS):
        if not cases.size:
            break
        here, reach = best[cases], width[cases]
        start, end = (np.clip(here + k * reach, *(e[cases] for e in domain)) for k in (-1, 1))
        middle, half = (start + end) / 2, (end - start) / 2
        points = np.clip(middle + half * _NODES[:, None], start, end)
        values = function(np.tile(cases, _NODES.size), points.ravel()).reshape(points.shape)
        low, high = np.maximum(sought[0][cases], start), np.minimum(sought[1][cases], end)
        with np.errstate(all="ignore"):
            series = _TO_SERIES @ (values - values.min(axis=0))
            spread = np.ptp(values, axis=0)
            fits = np.abs(series[-2:]).sum(axis=0) <= 1e-13 * spread + noise[cases]
            fits &= np.isfinite(spread)
            least = middle + half * _least(series, (low - middle) / half, (high - middle) / half)
        least = np.where(spread > noise[cases], np.clip(least, low, high), here)
        # The nodes tell only once they lie closer together than the span is wide.
        seen = np.where((points >= low) & (points <= high) & ~np.isnan(values), values, np.inf)
        node = np.take_along_axis(points, seen.argmin(axis=0)[None], 0)[0]
        close = (reach <= 2 * (sought[1] - sought[0])[cases]) & np.isfinite(seen.min(axis=0))
        best[cases] = np.where(fits, least, np.where(close, node, here))
        width[cases] /= 3
        cases = cases[~fits & (reach > _NARROWEST + 1e-14 * here)]
    for end in sought:
        best = np.where(np.abs(best - end) < 1e-9, end, best)
    return best


def _least(series: Floats, low: Floats, high: Floats) -> Floats:
    grid = low + (high - low) * _GRID
    place = np.nan_to_num(chebyshev.chebval(grid, series, tensor=False)).argmin(axis=0)
    near = (np.clip(place + k, 0, _GRID.size - 1)[None] for k in (-1, 1))
    start, end = (np.take_along_axis(grid, index, 0)[0] for index in near)
    slope = chebyshev.chebder(series)
    return bisect(lambda u: chebyshev.chebval(u, slope, tensor=False) > 0, start, end, 50)[1]
