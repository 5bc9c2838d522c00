"""Sample an error at rising loads, each at the precision that it needs, until its slope settles."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from derive import _limits
from derive._errors import PrecisionError
from derive._precise.context import bits_for, context
from verify._rates.slopes import Point, Reading, Trend, plunges, read

Sampler = Callable[[Expr, int], tuple[Any, Any] | None]
"""From a load and digits to the exact value and the formula's; None if there is no such queue."""

# The loads are 10**(rung/gap), so each term of a series is 10**-rung times the one before it. The
# ladder is always climbed to the last of these: a small wrong term shows only high up.
RUNGS = (1, 2, 3, 4, 6, 8, 10, 12)
SHORT_RUNGS = (2, 4, 6, 8, 10)
_FURTHER_RUNGS = (12, 15, 18, 22, 27, 33, 40, 50, 64)
HIGHEST_EXPONENT = 250
SETTLED = 1e-4

_ERROR_DIGITS, _SECOND_TRY, _DIGIT_STEP = 8, 24, 8


@dataclass(frozen=True)
class Climb:
    points: tuple[Point, ...]
    reading: Reading
    obstacle: str = ""
    """Why the ladder ended early, if it did."""


def exponents(rungs: Iterable[int], gap: float) -> list[int]:
    """The powers of ten of the loads."""
    step = min(1 / gap, HIGHEST_EXPONENT / 15)
    found = sorted({math.ceil(rung * step - 1e-9) for rung in rungs})
    return [exponent for exponent in found if exponent <= HIGHEST_EXPONENT]


def measured(sample: Sampler, load: Expr, digits: int) -> Point | None:
    """One point, at a given precision."""
    digits = min(_DIGIT_STEP * math.ceil(digits / _DIGIT_STEP), _limits.DIGITS)
    values = sample(load, digits)
    if values is None:
        return None
    mp = context(bits_for(digits) + 32)
    exact, formula = map(mp.convert, values)
    error = exact - formula
    resolved = abs(error) > max(abs(exact), abs(formula)) * mp.mpf(10) ** (_ERROR_DIGITS - digits)
    return Point(mp.mpf(load.p) / load.q, exact, formula, error if resolved else None, digits)


def climb(sample: Sampler, claimed: float, gap: float, rungs: tuple[int, ...] = RUNGS) -> Climb:
    """``gap`` is the distance between the powers of R in the error."""
    required = exponents(rungs, gap)
    waiting = required + [e for e in exponents(_FURTHER_RUNGS, gap) if e > required[-1]]
    points: list[Point] = []
    logarithms = 0
    while waiting:
        exponent = waiting.pop(0)
        try:
            point = _point(sample, exponent, points, claimed)
        except PrecisionError as failure:
            return Climb(tuple(points), Reading(Trend.UNSETTLED, math.nan), str(failure))
        if point is None:
            continue
        points.append(point)
        if plunges(points, claimed):
            break
        if point.error is None and exponent < required[-1]:
            # If the error is out of sight at the top as well, the loads between are not needed.
            try:
                top = _point(sample, required[-1], points, claimed)
            except PrecisionError:
                continue
            if top and top.error is None:
                points.append(top)
                break
        trend = read(points, SETTLED).trend
        logarithms = logarithms + 1 if trend is Trend.LOGARITHM else 0
        # Two close powers can pass for a logarithm, but not for long.
        if exponent >= required[-1] and (trend in (Trend.POWER, Trend.FASTER) or logarithms > 4):
            break
    return Climb(tuple(points), read(points, SETTLED))


def _point(sample: Sampler, exponent: int, before: list[Point], claimed: float) -> Point | None:
    load = sympy.Integer(10) ** exponent
    if before and before[-1].error is None:
        # Enough digits to see an error of the size that is claimed.
        last = before[-1]
        lost = _decades(last.size) - claimed * exponent if last.size and claimed > -math.inf else 0
        return measured(sample, load, math.ceil(max(lost, 0)) + 2 * _ERROR_DIGITS + _SECOND_TRY)
    digits = math.ceil(_expected_loss(exponent, before)) + _ERROR_DIGITS + 6
    point = measured(sample, load, max(digits, 24))
    if point is None or point.error or not point.size:
        return point
    return measured(sample, load, point.digits + _SECOND_TRY)


def _decades(value: Any) -> float:
    return float(value.context.log10(abs(value)))


def _expected_loss(exponent: int, before: list[Point]) -> float:
    """The digits that exact value and formula will share, by the trend so far."""
    seen = [(_decades(p.load), _decades(p.size / p.error)) for p in before[-2:] if p.error]
    if not seen:
        return 0
    (start, shared_then), (end, shared_now) = [(0.0, 0.0), *seen][-2:]
    pace = min(max((shared_now - shared_then) / (end - start), 0), 12)
    return shared_now + pace * (exponent - end)
