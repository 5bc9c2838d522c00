"""The load beyond which no scale of the law, or of the point, can still change an error's course.

Every size here is a ratio or a count of significant digits, so none turns on the unit of time.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import sympy
from mpmath import libmp
from sympy import Expr, oo

from derive._core import PrecisionError
from derive._core.precise import NotReal, Program, number, sign
from derive._model import Patience, Patient, pieces_of
from derive.symbols import R, T, x
from verify._checks.rates.depth import significant_digits
from verify._checks.rates.powers import terms_of
from verify._checks.rates.scales import first_power, time_scale
from verify._checks.rates.settings import Setting

# The law is read at times that lie this many decades below its own scale.
_DECADES = sorted({round(1.15**step) for step in range(52)})
# A cdf that rises like this power of the time, or faster, no longer shows in the leading error.
_FLAT = 4
_BITS = 128


def onset(setting: Setting, gap: float) -> float:
    """In decades of load, on top of the head start."""
    law, at = setting.typical_law, setting.at
    of_law = max(map(_digits, _law_ratios(law)), default=0)
    of_point = max(map(_digits, _point_ratios(setting)), default=0)
    written = sympy.Tuple(setting.law.survival, *setting.scaling.formulas, *at.values())
    fractions = written.atoms(sympy.Rational)
    spelt = max(significant_digits(n) for c in fractions for n in (c.p, c.q))
    origin = 0 if _cuts(setting) else _origin(law)
    return max(origin + decades_for(of_point, gap), decades_for(max(of_law, spelt), gap))


def _cuts(setting: Setting) -> list[Expr]:
    """The fixed times at which the servers put the peak."""
    times = (patient.args[0] for patient in setting.formulas.servers.atoms(Patient))
    return [time for time in times if not time.free_symbols]


def decades_for(digits: float, gap: float) -> float:
    """The decades of load that it takes to outweigh a ratio of this many digits."""
    return digits * max(3, 1 / gap)


def _digits(ratio: Expr) -> float:
    if ratio.has(Patient) or not ratio.is_finite or sign(ratio) not in (1, -1):
        return 0
    value = number(ratio)
    return abs(float(value.context.log10(abs(value))))


def _unit(law: Patience) -> Expr:
    return sympy.Rational(time_scale(law) or 1)


def _law_ratios(law: Patience) -> Iterator[Expr]:
    yield from (law.never_leave, *pieces_of(law).jumps)
    for piece in pieces_of(law):
        yield from (piece.first - piece.last, (piece.end - piece.start) / _unit(law))


def _point_ratios(setting: Setting) -> Iterator[Expr]:
    law, at = setting.typical_law, setting.at
    yield from terms_of(setting.formulas.servers).values()
    grades = setting.scaling.servers.free_symbols - {R, T}
    yield from (at[grade.name] for grade in grades)
    if "t" in at:
        yield at["t"] ** 2 * setting.typical_rate
    if "T" in at:
        yield at["T"] / _unit(law)
    for time in _cuts(setting):
        yield from (side.subs(x, time) for side in (law.survival, law.cdf))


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
