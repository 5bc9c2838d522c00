"""Bisection on arrays of brackets."""

from typing import Any

import numpy as np


def bisect(is_above: Any, low: Any, high: Any, steps: int = 56) -> tuple[Any, Any]:
    """Narrow brackets, elementwise, to where ``is_above`` turns true."""
    for _ in range(steps):
        middle = (low + high) / 2
        above = is_above(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low, high
