"""The load beyond which no scale of the law, or of the point, can still change an error's course.

Every size here is a ratio or a count of significant digits, so none turns on the unit of time.
"""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import sympy
from mpmath import libmp
from sympy import Expr, oo

from derive._core import PrecisionError
from derive._core.precise import NotReal, Program, number, sign
from derive._model import SCALINGS, Patience, Peak, Regime, pieces_of
from derive.symbols import x
from verify._checks.rates.depth import significant_digits
from verify._checks.rates.scales import first_power, time_scale

# The law is read at times that lie this many decades below its own scale.
_DECADES = sorted({round(1.15**step) for step in range(52)})
# A cdf that rises like this power of the time, or faster, no longer shows in the leading error.
_FLAT = 4
_BITS = 128


def onset(law: Patience, scaling: Regime, at: Mapping[str, Expr], gap: float) -> float:
    """In decades of load, on top of the head start."""
    of_law = max(map(_digits, _law_ratios(law)), default=0)
    of_point = max(map(_digits, _point_ratios(law, scaling, at)), default=0)
    written = sympy.Tuple(law.survival, *(v for v in at.values() if isinstance(v, Expr)))
    spelt = max(significant_digits(n) for c in written.atoms(sympy.Rational) for n in (c.p, c.q))
    origin = 0 if scaling.peak is Peak.DEADLINE else _origin(law)
    return max(origin + decades_for(of_point, gap), decades_for(max(of_law, spelt), gap))


def decades_for(digits: float, gap: float) -> float:
    """The decades of load that it takes to outweigh a ratio of this many digits."""
    return digits * max(3, 1 / gap)


def _digits(ratio: Expr) -> float:
    if not ratio.is_finite or sign(ratio) not in (1, -1):
        return 0
    value = number(ratio)
    return abs(float(value.context.log10(abs(value))))


def _unit(law: Patience) -> Expr:
    return sympy.Rational(time_scale(law) or 1)


def _law_ratios(law: Patience) -> Iterator[Expr]:
    yield from (law.never_leave, *pieces_of(law).jumps)
    for piece in pieces_of(law):
        yield from (piece.first - piece.last, (piece.end - piece.start) / _unit(law))


def _point_ratios(law: Patience, scaling: Regime, at: Mapping[str, Expr]) -> Iterator[Expr]:
    yield from (at[s.grade.name] for s in SCALINGS if isinstance(at.get(s.grade.name), Expr))
    if "t" in at and "mu" in at:
        yield at["t"] ** 2 * at["mu"]
    if "T" in at:
        yield at["T"] / _unit(law)
        if scaling.peak is Peak.DEADLINE:
            yield from (side.subs(x, at["T"]) for side in (law.survival, law.cdf))


@lru_cache(maxsize=128)
def _origin(law: Patience) -> float:
    """The decades of load that bring the waits down to where G has its final shape at 0."""
    piece, k, unit = pieces_of(law)[0], first_power(law), _unit(law)
    if k is None or piece.is_flat:
        return 0
    program, scale = Program([piece.density, piece.cdf], [x]), number(unit, _BITS)
    decades, unsettled = 0.0, False
    for depth in _DECADES:
        time = scale / scale.context.mpf(10) ** depth
        if piece.end.is_finite and time >= number(piece.end):
            continue
        try:
            density, cdf = program([libmp.normalize(*time._mpf_, _BITS, "n")], _BITS)
        except (PrecisionError, NotReal, OverflowError):
            continue
        if not cdf > 0:
            continue
        if unsettled:
            # Idleness brings the waits down like R**(-1/2), and abandonment like 1/(R*G).
            share = 0 if k is oo else -float(cdf.context.log10(cdf))
            decades = depth + max(depth, share)
        power = float(time * density / cdf)
        unsettled = power < _FLAT if k is oo else abs(power - float(k)) > 0.01 * (float(k) or 1)
        if k is oo and power > 1e6:
            break
    return math.inf if unsettled else decades
