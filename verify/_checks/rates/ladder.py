"""Sample an error at rising loads, each at the precision that it needs, until its slope settles."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sympy import Expr

from derive._core import DIGITS, PrecisionError, Real
from derive._core.precise import bits_for, context
from verify._checks.rates.claims import Claim
from verify._checks.rates.slopes import Point, Reading, Trend, plunges, read, read_uneven, slope

Sampler = Callable[[Expr, int], tuple[Real, Real] | None]
"""From a load and digits to the exact value and the formula's; None if there is no such queue."""

# The loads are 10**(rung/gap), so each term of a series is 10**-rung times the one before it. The
# ladder is always climbed to the last of these: a small wrong term shows only high up.
RUNGS = (1, 2, 3, 4, 6, 8, 10, 12)
SHORT_RUNGS = (2, 4, 6, 8, 10)
_FURTHER_RUNGS = (12, 15, 18, 22, 27, 33, 40, 50, 64)
HIGHEST_EXPONENT = 250
SETTLED = 1e-4
# The number of loads for an error that jumps.
_UNEVEN = 11

_ERROR_DIGITS, _SECOND_TRY, _DIGIT_STEP = 8, 24, 8
# An error that may lie further below the value than this is too dear to look for.
DEEPEST = 300
_FASTEST_GROWTH, _AFFORDABLE_DIGITS = 100, 100


@dataclass(frozen=True)
class Climb:
    points: tuple[Point, ...]
    reading: Reading
    obstacle: str = ""
    """Why the ladder ended early, if it did."""


def exponents(rungs: Iterable[int], claim: Claim) -> list[int]:
    """The powers of ten of the loads."""
    step = min(1 / claim.gap, HIGHEST_EXPONENT / 15)
    return sorted({claim.head_start + math.ceil(rung * step - 1e-9) for rung in rungs})


def rungs_to(depth: float) -> tuple[int, ...]:
    """The rungs on which a term that lies ``depth`` digits below the others comes out."""
    last = math.ceil(min(depth, 10 * HIGHEST_EXPONENT)) + 6
    return (*RUNGS, *(rung for rung in range(last - 6, last + 1, 2) if rung > RUNGS[-1]))


def too_deep(depth: float) -> PrecisionError:
    return PrecisionError(
        f"at these parameters a part of the value lies {depth:.3g} digits below the rest, so an "
        "error could hide beyond the digits computed",
        "check it at milder ones",
    )


def measured(sample: Sampler, load: Expr, digits: int, most: int = DIGITS) -> Point | None:
    """One point, at a given precision."""
    digits = min(_DIGIT_STEP * math.ceil(digits / _DIGIT_STEP), most)
    values = sample(load, digits)
    if values is None:
        return None
    mp = context(bits_for(digits) + 32)
    exact, formula = map(mp.convert, values)
    error = exact - formula
    resolved = abs(error) > max(abs(exact), abs(formula)) * mp.mpf(10) ** (_ERROR_DIGITS - digits)
    return Point(mp.mpf(load.p) / load.q, exact, formula, error if resolved else None, digits)


def climb(sample: Sampler, claim: Claim, rungs: tuple[int, ...] = RUNGS) -> Climb:
    points: list[Point] = []
    try:
        (_climb_all if claim.uneven_load else _climb)(
            sample, claim, exponents(rungs, claim), points
        )
    except PrecisionError as failure:
        return Climb(tuple(points), Reading(Trend.UNSETTLED, math.nan), str(failure))
    return Climb(tuple(points), (read_uneven if claim.uneven_load else read)(points, SETTLED))


def _climb_all(sample: Sampler, claim: Claim, required: list[int], points: list[Point]) -> None:
    """An error that jumps may vanish at any load by chance, so no load is passed over."""
    foot, top = required[0], required[-1]
    _require_reach(top)
    for exponent in sorted(
        {foot + round((top - foot) * k / _UNEVEN) for k in range(1, _UNEVEN + 1)}
    ):
        if point := _point(sample, exponent, points, claim):
            points.append(point)


def _require_reach(exponent: int) -> None:
    if exponent > HIGHEST_EXPONENT:
        raise PrecisionError(f"at these parameters it takes loads beyond 1e{HIGHEST_EXPONENT}")


def _climb(sample: Sampler, claim: Claim, required: list[int], points: list[Point]) -> None:
    top = required[-1]
    _require_reach(top)
    further = [e for e in exponents(_FURTHER_RUNGS, claim) if top < e <= HIGHEST_EXPONENT]
    logarithms, seen_at_top = 0, False
    for exponent in required + further:
        point = _point(sample, exponent, points, claim)
        if point is None:
            continue
        points.append(point)
        steep = plunges(points, claim.power)
        if (steep or not point.error) and exponent < top and not seen_at_top:
            # If the error has gone at the top as well, the loads between are not needed.
            last = _faint(sample, _affordable(exponent, top, point, claim), point, claim)
            if last and not last.error:
                points += [] if steep else [last]
                return
            if steep and last and (slope(point, last) or 0) < (slope(*points[-2:]) or 0):
                return
            seen_at_top = True
        trend = read(points, SETTLED).trend
        logarithms = logarithms + 1 if trend is Trend.LOGARITHM else 0
        # Two close powers can pass for a logarithm, but not for long.
        if exponent >= top and (trend in (Trend.POWER, Trend.FASTER) or logarithms > 4):
            return


def _affordable(exponent: int, top: int, point: Point, claim: Claim) -> int:
    """The top, or a lower load where a steep claim would take too many digits there."""
    growth = _decades(point.size) / exponent if point.size else 0
    fall = max(claim.leading, min(growth, 8)) - claim.power
    if not 0 < fall < math.inf:
        return top
    least = max(2 * exponent - claim.head_start, (claim.head_start + top) // 2)
    return min(top, max(math.ceil(_AFFORDABLE_DIGITS / fall), least))


def _point(sample: Sampler, exponent: int, before: list[Point], claim: Claim) -> Point | None:
    if before and before[-1].error is None:
        return _faint(sample, exponent, before[-1], claim)
    load = claim.load(exponent)
    digits = math.ceil(_expected_loss(exponent, before)) + _ERROR_DIGITS + 6
    point = measured(sample, load, max(digits, 24))
    if point is None or point.error or not point.size:
        return point
    return measured(sample, load, point.digits + _SECOND_TRY + _depth(claim))


def _faint(sample: Sampler, exponent: int, last: Point, claim: Claim) -> Point | None:
    """With the digits to see an error of the claimed power, however small its coefficient."""

    def at(leading: float) -> Point | None:
        lost = (leading - claim.power) * exponent if last.size and claim.power > -math.inf else 0
        digits = math.ceil(max(lost, 0)) + 2 * _ERROR_DIGITS + _SECOND_TRY + _depth(claim)
        return measured(sample, claim.load(exponent), digits)

    point = at(claim.leading)
    if point is None or point.error or not (point.size and last.size):
        return point
    # Without a series, only the values tell how fast they grow.
    growth = _decades(point.size / last.size) / _decades(point.load / last.load)
    if growth > _FASTEST_GROWTH:
        raise PrecisionError("the value outgrows every power of R, and hides an error of any")
    return at(growth) if (growth - claim.leading) * exponent > _ERROR_DIGITS / 2 else point


def _depth(claim: Claim) -> int:
    """The digits needed beyond those that a second try adds anyway."""
    if claim.depth() > DEEPEST:
        raise too_deep(claim.depth())
    return max(math.ceil(claim.depth()) - _ERROR_DIGITS, 0)


def _decades(value: Real) -> float:
    return float(value.context.log10(abs(value)))


def _expected_loss(exponent: int, before: list[Point]) -> float:
    """The digits that exact value and formula will share, by the trend so far."""
    seen = [(_decades(p.load), _decades(p.size / p.error)) for p in before[-2:] if p.error]
    if not seen:
        return 0
    (start, shared_then), (end, shared_now) = [(0.0, 0.0), *seen][-2:]
    pace = min(max((shared_now - shared_then) / (end - start), 0), 12)
    return shared_now + pace * (exponent - end)
