"""From what a ladder shows to a verdict on a claim."""

import math
from fractions import Fraction

from derive._core import Real
from derive._core.display import figure
from derive._core.precise import public
from verify._checks.plots import Rung
from verify._checks.rates.claims import Claim
from verify._checks.rates.ladder import Climb
from verify._checks.rates.slopes import Point, Trend, sign_changes, slope
from verify._checks.results import CONFIRMED, INCONCLUSIVE, REFUTED, Check, Evidence

TOLERANCE = 0.02
# A constant is compared with the engine's only once it is this steady from one load to the next.
_STEADY = 2e-3
# A slope this little below the claimed one may be that of a constant less a small logarithm.
_BARELY = 1e-3
# For an error that jumps, this power stands in for a claim of none.
_BELOW_ALL = -12
_LACKS = "the error is larger than claimed: the formula lacks a term of about "


def tolerance_of(claim: Claim) -> float:
    """By how much a power may exceed the claimed one."""
    return min(TOLERANCE, claim.gap / 4)


def judged(claim: Claim, climb: Climb, note: str = "") -> Check:
    points, reading = climb.points, climb.reading
    constant = expected = None
    as_claimed = False
    if reading.trend is Trend.UNSETTLED and _outgrows(claim, climb):
        verdict, reason = (
            REFUTED,
            "the error follows no single power, but stays far above the claim: "
            f"its last slope is {reading.power:.3g}",
        )
    elif reading.trend is Trend.UNSETTLED:
        verdict, reason = INCONCLUSIVE, _unsettled(climb)
    elif reading.trend is Trend.UNEVEN:
        verdict, reason = _uneven(claim, climb)
    elif reading.trend is Trend.FASTER:
        verdict, reason = CONFIRMED, _faster(points)
        if coefficient := claim.next_term():
            verdict, reason, expected = (
                INCONCLUSIVE,
                _contradicted(reason, coefficient),
                coefficient,
            )
    else:
        power = _nearest_fraction(reading.power, claim, reading.blur)
        logarithms = round(2 * reading.log_power) / 2
        constant = _constant(points[-1], power, logarithms)
        term = _term(constant, power, logarithms)
        if reading.trend is Trend.LOGARITHM:
            term += f" (a logarithmic factor, of fitted power {reading.log_power:.2f})"
        departure = _departure(claim, climb, power, term)
        as_claimed = departure is None
        verdict, reason = departure or (CONFIRMED, f"the error is about {term}")
        if verdict == CONFIRMED and reading.trend is Trend.POWER:
            expected = claim.next_term()
            verdict, reason = _against_next_term(claim, points, power, expected, reason)
    if reading.trend not in (Trend.UNSETTLED, Trend.UNEVEN) and sign_changes(points):
        reason += "; it changes sign at lower loads"
    if claim.scaled:
        reason += "; all values are divided by the series' exponential prefactor"
    slopes = [None, *map(slope, points, points[1:])]
    rungs = tuple(
        Rung(public(p.load), public(p.exact), public(p.formula), _public_error(p), step)
        for p, step in zip(points, slopes, strict=False)
    )
    observed = None if math.isnan(reading.power) else reading.power
    at = dict(claim.at)
    return Check(
        claim.name,
        verdict,
        reason + note,
        claim.power,
        observed,
        plain_number(constant),
        plain_number(expected),
        at,
        Evidence(rungs, claim.curve, claim.scaled, as_claimed),
    )


def _public_error(point: Point) -> Real | None:
    return None if point.error is None else public(point.error)


def plain_number(value: Real) -> Real:
    """A float, unless the value is beyond their range."""
    if not hasattr(value, "_mpf_"):
        return value
    return float(value) if not value or 1e-300 < abs(value) < 1e300 else public(value, 53)


def missing_term(
    claim: Claim, point: Point, observed: float, log_power: float = 0
) -> tuple[Real, str]:
    """The coefficient of an error that has this slope at a point, and the term in words."""
    power = _nearest_fraction(observed, claim, 1e-6)
    constant = _constant(point, power, log_power)
    return plain_number(constant), _term(constant, power, log_power)


def _outgrows(claim: Claim, climb: Climb) -> bool:
    """Whether the error has risen against the claim over each of the last long steps."""
    last = climb.points[-5:]
    slopes = [value for value in map(slope, last, last[1:]) if value is not None]
    long_enough = len(slopes) == 4 and claim.power > -math.inf and _decades_in(claim, last[0]) > 17
    return long_enough and min(slopes) > claim.power + 0.1


def _uneven(claim: Claim, climb: Climb) -> tuple[str, str]:
    """An error with no slope is judged by its greatest size, against the claimed bound."""
    jumps = "the error jumps from load to load, as whole numbers round"
    power = claim.power if claim.power > -math.inf else _BELOW_ALL
    sizes = [abs(_constant(p, power, claim.log_power)) for p in climb.points if p.error]
    half = len(sizes) // 2
    if min(sizes[-2:]) > 100 * max(sizes[:half]):
        about = f"of about the power {climb.reading.power:.2f}"
        return REFUTED, f"{jumps}, but stays far above the claim, with a size {about}"
    if max(sizes[half:]) > 10 * max(sizes[:half]) or claim.power == -math.inf:
        return INCONCLUSIVE, f"{jumps}, and its size has not settled"
    bound = _term(max(sizes[half:]), power, claim.log_power)
    return CONFIRMED, f"{jumps}, and at the higher loads it stays within {bound}"


def _decades_in(claim: Claim, point: Point) -> float:
    """By how many digits each term of the series is below the one before it."""
    return (point.log_load / math.log(10) - claim.head_start) * claim.gap


def _nearest_fraction(power: float, claim: Claim, blur: float) -> float:
    """The power that the slope stands for: over many decades, a small slip ruins a constant."""
    steps = round((power - claim.power) / claim.gap) if claim.power > -math.inf else 0
    candidates = (claim.power + steps * claim.gap, float(Fraction(power).limit_denominator(12)))
    reach = min(TOLERANCE, claim.gap / 8, blur)
    return next((value for value in candidates if abs(value - power) < reach), power)


def _is_simple(power: float) -> bool:
    return abs(Fraction(power).limit_denominator(100) - power) < 1e-9


def _constant(point: Point, power: float, log_power: float = 0) -> Real:
    return point.error / point.load**power / point.log_load**log_power


def _term(constant: Real, power: float, log_power: float = 0) -> str:
    fraction = Fraction(power).limit_denominator(1000)
    shown = str(fraction) if abs(fraction - power) < 1e-9 else f"{power:.3f}"
    factors = [
        figure(plain_number(constant), 4),
        f"R^({shown})" * (power != 0),
        "log(R)" if log_power == 1 else f"log(R)^{log_power:g}" * (log_power != 0),
    ]
    return "*".join(factor for factor in factors if factor)


def _departure(claim: Claim, climb: Climb, power: float, term: str) -> tuple[str, str] | None:
    """The verdict and its reason, unless the error has just the claimed power."""
    reading, top = climb.reading, climb.points[-1]
    excess, tolerance = reading.power - claim.power, tolerance_of(claim)
    too_slow = excess > tolerance or (
        excess > -tolerance and reading.log_power > claim.log_power + 0.2
    )
    if too_slow and excess < 0.1 and _decades_in(claim, top) < 5.2:
        return (
            INCONCLUSIVE,
            f"the powers of R lie too close together to tell apart by R = {figure(top.load, 1)}",
        )
    if too_slow:
        return REFUTED, _LACKS + term
    # A slope that has settled is held to the claim more closely than the tolerance.
    apart = abs(excess) > reading.blur
    if apart and excess > 0 and _is_simple(power) and power > claim.power:
        return REFUTED, _LACKS + term
    if apart and excess > -_BARELY and (claim.log_power <= 0 or excess > TOLERANCE / 4):
        return (
            INCONCLUSIVE,
            f"the slope stays {figure(excess, 2)} from the claimed power, which a logarithm or a "
            "second power close to it would explain",
        )
    if excess < -min(tolerance, reading.blur) and excess < -min(tolerance, _BARELY):
        return (
            CONFIRMED,
            "the coefficient of the claimed power vanishes, and the error falls faster, "
            f"like {term}",
        )
    return None


def _against_next_term(
    claim: Claim, points: tuple[Point, ...], power: float, expected: Real, reason: str
) -> tuple[str, str]:
    if expected is None:
        return CONFIRMED, reason
    earlier, last = (_constant(point, claim.power) for point in points[-2:])
    if power != claim.power:
        agrees = abs(expected) <= 10 * abs(earlier)
    elif abs(earlier / last - 1) < _STEADY:
        agrees = abs(expected / last - 1) < 2 * _STEADY
    else:
        shown = figure(plain_number(expected), 4)
        return CONFIRMED, f"{reason}; the next term of the expansion has the coefficient {shown}"
    if agrees:
        return CONFIRMED, f"{reason}, as the next term of the expansion predicts"
    return INCONCLUSIVE, _contradicted(reason, expected)


def _contradicted(reason: str, expected: Real) -> str:
    shown = figure(plain_number(expected))
    return f"{reason}, but the next term of the expansion has the coefficient {shown}"


def _faster(points: tuple[Point, ...]) -> str:
    last = points[-1]
    if last.error:
        return (
            "the error is exponentially small, or at least falls faster than any power: its slope "
            f"has reached {slope(*points[-2:]):.3g} at R = {figure(last.load, 1)} and still "
            "steepens"
        )
    first = next(point for point in points if not point.error)
    if not last.size:
        return "the error vanishes: the exact value and the formula are both 0"
    return (
        "the error vanishes or is exponentially small: exact value and formula agree to "
        f"{first.digits} digits at R = {figure(first.load, 1)}, "
        f"and to {last.digits} at R = {figure(last.load, 1)}"
    )


def _unsettled(climb: Climb) -> str:
    if climb.obstacle:
        return f"the slope had not settled when the ladder ended: {climb.obstacle}"
    points = climb.points
    slopes = ", ".join(figure(value, 4) for value in list(map(slope, points, points[1:]))[-3:])
    cause = "the error keeps changing sign, and " if sign_changes(points[-5:]) else ""
    reach = f" by R = {figure(points[-1].load, 1)}" if points else ""
    return f"{cause}the slope has not settled{reach}" + (
        f"; its last values are {slopes}" if slopes else ""
    )
