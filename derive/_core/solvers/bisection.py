"""Bisection on arrays of brackets."""

from collections.abc import Callable

import numpy as np

from derive._core.types import Flags, FloatOrArray, Floats


def bisect(
    is_above: Callable[[Floats], Flags | bool],
    low: FloatOrArray,
    high: FloatOrArray,
    steps: int = 56,
) -> tuple[Floats, Floats]:
    """Narrow brackets, elementwise, to where ``is_above`` turns true."""
    low, high = np.asarray(low), np.asarray(high)
    for _ in range(steps):
        middle = (low + high) / 2
        above = is_above(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low, high
