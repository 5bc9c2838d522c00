"""Look below a crossing for fewer servers that meet the target: it need not be monotone in n."""

import math

from sympy import Expr

from derive._core import PrecisionError, Real
from derive._core.precise import bits_for, context, number
from verify._checks.rules.crossing import Constraint, crossing

_EVEN_STEPS, _DISTANCES = 16, 6
_WIDTHS = (0.3, 0.7, 1.2, 2, 3.5)
_DIGITS = 16


def first_met(constraint: Constraint, below: Real) -> tuple[Real | None, Real] | None:
    """The least n of a grid that meets the target, after the n before it; None if none does."""
    digits = _DIGITS + math.ceil(float(number(constraint.load).context.log10(below + 1)) / 2)
    before = None
    for servers in _grid(constraint, below, digits):
        excess = constraint.excess(servers, digits)
        if abs(excess) < 10.0 ** (2 - digits) and constraint.bound != 0:
            raise PrecisionError(
                "the measure equals its bound, to the digits computed, at fewer servers too"
            )
        if excess <= 0:
            return before, servers
        before = servers
    return None


def least(constraint: Constraint, below: Real, digits: int) -> Real | None:
    """The first crossing that the grid shows; None if it shows none."""
    found = first_met(constraint, below)
    if found is None:
        return None
    missed, met = found
    return crossing(constraint, met, digits, None if missed is None else (missed, met))


def _grid(constraint: Constraint, top: Real, digits: int) -> list[Real]:
    """Even steps, and ever shorter ones towards each place at which a measure may turn."""
    mp = context(bits_for(2 * digits))

    def real(value: Expr) -> Real:
        return mp.convert(number(value, mp.prec))

    load, floor, top = real(constraint.load), real(constraint.floor), mp.convert(top)
    width = mp.sqrt(load)
    marks = [load, *map(real, constraint.landmarks)]
    offsets = [width * k for k in _WIDTHS]
    offsets += [width ** (2 * mp.mpf(k + 0.1) / _DISTANCES) for k in range(_DISTANCES)]
    places = {floor + (top - floor) * (k + 0.37) / _EVEN_STEPS for k in range(_EVEN_STEPS)}
    places |= {mark + side * offset for mark in marks for offset in offsets for side in (-1, 1)}
    places |= {floor + 0.37, floor + width, *marks, *(top - offset for offset in offsets[:3])}
    return sorted(place for place in places if floor < place < top - width / 16)
