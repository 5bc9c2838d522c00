"""The fraction that a float stands for."""

import math
from fractions import Fraction
from functools import lru_cache


@lru_cache(maxsize=4096)
def fraction_of(value: float) -> Fraction:
    """The simplest fraction that rounds to a float. If huge or tiny, its shortest decimal."""
    if value.is_integer() or abs(value) < 1e-15:
        return Fraction(repr(value))
    centre = Fraction(abs(value))
    low, high = (Fraction(math.nextafter(abs(value), side)) for side in (0, math.inf))
    return simplest_between((low + centre) / 2, (centre + high) / 2) * (1 if value > 0 else -1)


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction of least denominator strictly between two others, by continued fractions."""
    (a, b), (c, d) = low.as_integer_ratio(), high.as_integer_ratio()
    p, q, last_p, last_q = 1, 0, 0, 1
    while True:
        whole = a // b
        if (whole + 1) * d < c:
            return Fraction(p * (whole + 1) + last_p, q * (whole + 1) + last_q)
        p, q, last_p, last_q = p * whole + last_p, q * whole + last_q, p, q
        a, b, c, d = d, c - whole * d, b, a - whole * b
