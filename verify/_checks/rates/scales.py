"""A law's own scales, measured from its values and not taken from the engine."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from mpmath import libmp
from sympy import Expr, Rational, S, oo

from derive._core import InputError, PrecisionError, Real, as_float, limit_at, revealed
from derive._core.floats import rough_function
from derive._core.precise import NotReal, Program, number, sign
from derive._model import Patience, Peak, Regime, pieces_of
from derive.symbols import R, x

# The density is read at 2**-depth, as near to 0 as its formula allows.
_DEPTHS = (2**14, 2**12, 2**10, 2**9, 2**8, 2**7)
_BITS = 160


@lru_cache(maxsize=512)
def law_at(law: Patience, load: Expr) -> Patience:
    """A law may change with the load."""
    return law.subs({R: load}) if law.parameters else law


@lru_cache(maxsize=128)
def typical_load(law: Patience) -> Expr:
    """The first of a few low loads at which it is a law, in which some callers wait."""
    failure = None
    for load in (S.One, S(4), S(100), S(10**4), S(10**8), S(10**16)) if law.parameters else ():
        try:
            if sign(pieces_of(law_at(law, load)).survival_at_zero) == 1:
                return load
        except InputError as found:
            failure = found
    if failure:
        raise InputError(f"{law} is no law at any load tried: {failure.reason}", failure.remedy)
    return S.One


def typical_law(law: Patience) -> Patience:
    """The law whose scales stand for those of one that changes with the load."""
    return law_at(law, typical_load(law))


@lru_cache(maxsize=128)
def first_power(law: Patience) -> Expr | None:
    """The k in ``G(x) ~ c*x**k`` at 0; None if there is none, as with a logarithmic factor.

    It is 0 for an atom at 0, and oo where G is flatter than any power.
    """
    piece = pieces_of(law)[0]
    if sign(1 - piece.first) == 1:
        return S.Zero
    if piece.is_flat or piece.density == 0:
        return oo
    indices = _local_powers(law)
    if len(indices) < 2:
        return None
    (nearer, _), (near, _) = indices
    if nearer > 1.5 * near:
        return oo
    blur = max(abs(nearer - near), nearer * 2.0 ** (20 - _BITS))
    if blur < 1e-9 * nearer:
        simplest = Fraction(*map(int, libmp.to_rational(nearer._mpf_))).limit_denominator(
            int(blur ** (-1 / 3))
        )
        if abs(nearer - nearer.context.mpf(simplest.numerator) / simplest.denominator) <= blur:
            return Rational(simplest.numerator, simplest.denominator)
    if blur > 1e-7 * nearer:
        return None
    found = limit_at(x * piece.density / piece.cdf, S.Zero, "+")
    return None if found is None else revealed(found)


def _local_powers(law: Patience) -> list[tuple[Real, Real]]:
    """k and ``log(c)`` as the density shows them at the two points nearest to 0."""
    density, found = Program([pieces_of(law)[0].density], [x]), []
    for depth in _DEPTHS:
        try:
            low, high = (density([libmp.from_man_exp(m, -depth)], _BITS)[0] for m in (1, 2))
        except (PrecisionError, NotReal, OverflowError):
            continue
        mp = low.context
        if low > 0 and high > 0 and (k := 1 + mp.log(high / low, 2)) > 0:
            found.append((k, mp.log(low / k) + (k - 1) * depth * mp.ln2))
        if len(found) == 2:
            break
    return found


@lru_cache(maxsize=128)
def time_scale(law: Patience) -> float | None:
    """The time by which half of those who wait and then leave have left; None if none do."""
    first = pieces_of(law).survival_at_zero
    if sign(first - law.never_leave) != 1:
        return None
    half, survival = as_float((first + law.never_leave) / 2), rough_function(law.survival)

    def reached(decades: float) -> bool:
        return not survival(np.full(1, 10.0**decades))[0] > half

    low, high = -1.0, 1.0
    while reached(low) and low > -200:
        low, high = 2 * low, low
    while not reached(high) and high < 200:
        low, high = high, 2 * high
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return float(f"{10.0**high:.4g}")


@lru_cache(maxsize=128)
def origin_scale(law: Patience) -> float | None:
    """The s in ``G(x) ~ (x/s)**k`` at 0, or the `time_scale` where there is none."""
    if first_power(law) in (None, 0, oo):
        return time_scale(law)
    k, log_c = _local_powers(law)[0]
    return math.exp(min(max(float(-log_c / k), -600), 600))


def _apart(scale: float | None, service_rate: Expr) -> float:
    """By how many decades, beyond one, a time is longer than a service; negative if shorter."""
    if scale is None:
        return 0
    rate = number(service_rate)
    apart = float(rate.context.log10(rate * scale))
    return math.copysign(max(abs(apart) - 1, 0), apart)


def decades_apart(law: Patience, service_rate: Expr) -> float:
    """How far patience and service differ in length, either way."""
    return max(abs(_apart(scale(law), service_rate)) for scale in (origin_scale, time_scale))


def head_start(law: Patience, service_rate: Expr, scaling: Regime) -> int:
    """The decades of load that pass before a regime sets in, as patience and service differ."""
    scale = origin_scale(law) if scaling.peak in (Peak.ORIGIN, Peak.IDLE) else time_scale(law)
    apart = _apart(scale, service_rate)
    k = first_power(law) if scaling.peak is Peak.ORIGIN else None
    # Abandonment weighs R**((1 - k)/2) / (mu*s)**k against idleness, and one must have won.
    factor = 0 if k in (None, 1) else -2 if k is oo else as_float(2 * k / (1 - k))
    return math.ceil(max(0, -apart, min(max(factor, -8), 8) * apart))
