"""Safeguarded secant steps on arrays of functions, from starts that need not bracket a root."""

from collections.abc import Callable

import numpy as np

from derive._core.types import Floats, Indices

_MOST_ROUNDS = 200


def rising_roots(
    function: Callable[[Indices, Floats], Floats], start: Floats, least: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Where each function rises through 0, near its start, and its slope there.

    The root is ``least`` if the function is not negative there, and the slope then infinite. It is
    nan if the function is nan on the way, or never rises through 0.
    """
    roots, slopes = np.full((2, start.size), np.nan)
    cases, point = np.arange(start.size), np.maximum(start, least)
    low, high = np.full(start.size, -np.inf), np.full(start.size, np.inf)
    before, earlier = np.full((2, start.size), np.nan)
    stride = unit = 1 + 1e-6 * point
    for turn in range(_MOST_ROUNDS):
        value, floor, small = function(cases, point), least[cases], tolerance[cases]
        low, high = np.where(value < 0, point, low), np.where(value < 0, high, point)
        with np.errstate(all="ignore"):
            slope, way = (value - earlier) / (point - before), np.where(value < 0, 1, -1)
            length = np.where((slope > 0) & np.isfinite(slope), np.abs(value / slope), np.inf)
            root, closed = point + way * np.minimum(length, high - low), np.isfinite(high - low)
            # Only a short bracket rules out a plateau beside a steep part.
            near = np.maximum(high - low, np.abs(point - before)) <= 2 * unit[cases]
            done = near & (length <= small) | (high - low <= small)
            # A little past the root, so that the next point closes the bracket.
            following = point + way * np.minimum(length * np.where(closed, 1, 1.02), stride)
            following += way * small * (length < small)
            stalls = ~((low < following) & (following < high)) | (turn > 5 and turn % 2 == 0)
            following = np.where(closed & stalls, (low + high) / 2, following)
            following = np.where(~closed & (turn > 5), point + way * stride, following)
        roots[cases[done]], slopes[cases[done]] = root[done], slope[done]
        lowest = (point <= floor) & (value >= 0)
        roots[cases[lowest]], slopes[cases[lowest]] = floor[lowest], np.inf
        roots[cases[np.isnan(value)]] = np.nan
        keep = ~(done | lowest | np.isnan(value)) & (following < 1e17)
        if not keep.any():
            break
        # The floor is approached by stages, since a formula may fail there and hold above it.
        gap = point - floor
        following = np.maximum(following, floor + np.where(gap > 0.05, gap / 8, 0))
        cases, low, high, stride = cases[keep], low[keep], high[keep], 4 * stride[keep]
        before, earlier, point = point[keep], value[keep], following[keep]
    return roots, slopes
