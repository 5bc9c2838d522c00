"""From the worst errors at a ladder of loads to a verdict."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise, takewhile

from derive._core import Real
from derive._core.display import figure
from derive._core.precise import context, public
from verify._checks.plots import Rung
from verify._checks.rates.claims import Claim
from verify._checks.rates.slopes import Point, Trend, read, slope
from verify._checks.rates.verdict import TOLERANCE, missing_term, plain_number
from verify._checks.rates.worst.survey import EXPONENTS, Worst
from verify._checks.results import CONFIRMED, INCONCLUSIVE, REFUTED, Check, Evidence

# Beyond float64's loads a slope is held this close to the claim, so that a logarithm shows.
_CLOSE = 2e-3
_FAR_ABOVE, _STEEP = 0.1, 40
_MP = context(128)


def _point(rung: Worst) -> Point:
    _, exact, formula, error = rung.sample
    size = None if error is None else abs(_MP.convert(error))
    return Point(_MP.mpf(int(rung.load)), exact, formula, size, rung.digits)


def _seen(rungs: Sequence[Worst]) -> list[Point]:
    return [_point(rung) for rung in rungs if rung.sample.error]


def _slopes(claim: Claim, points: Sequence[Point]) -> list[float]:
    """With the claimed logarithm taken out."""
    return [
        (slope(a, b) or 0.0)
        - claim.log_power * math.log(b.log_load / a.log_load) / (b.log_load - a.log_load)
        for a, b in pairwise(points)
    ]


def _vanished(rungs: Sequence[Worst]) -> Worst | None:
    """The load that shows it, if the error has gone. One that was seen must go in mpmath too."""
    clear = list(takewhile(lambda rung: not rung.sample.error, reversed(rungs)))
    never_seen = clear[0] if clear and len(clear) == len(rungs) else None
    return next((rung for rung in clear if rung.is_precise), never_seen)


def reading(claim: Claim, rungs: Sequence[Worst], onset: float) -> str | None:
    """The verdict that the last loads bear out. Before the ``onset`` none is refuted."""
    points = _seen(rungs)
    if any(_MP.isinf(point.error) for point in points[-2:]) and rungs[-1].sample.error:
        return REFUTED
    if not rungs:
        return None
    if _vanished(rungs):
        return CONFIRMED
    if len(points) < 3:
        return None
    before, last = _slopes(claim, points[-3:])
    top, drift = points[-1].log_load / math.log(10), abs(last - before)
    if claim.power == -math.inf:
        if last < min(-_STEEP, 2 * before):
            return CONFIRMED
        return REFUTED if top >= onset and (drift < TOLERANCE or min(before, last) > 0) else None
    excess, tolerance = last - claim.power, _CLOSE if top > EXPONENTS[-1] + 0.5 else TOLERANCE
    # A slope that is rising may be that of a slower term, coming out.
    if excess + 3 * max(last - before, 0) <= tolerance:
        return CONFIRMED
    if top < onset or excess <= tolerance:
        return None
    outgrows = min(before, last) > claim.power + _FAR_ABOVE
    return REFUTED if drift < excess / 10 or outgrows or _logarithm(claim, points) else None


def stays_above(claim: Claim, rungs: Sequence[Worst]) -> bool:
    """Whether the fine grid, at its highest load, still shows an error well above the claim."""
    points = _seen(rungs)[-2:]
    if len(points) < 2 or points[-1].load < 10 ** EXPONENTS[-1] or claim.head_start > 2:
        return False
    return _slopes(claim, points)[0] > max(claim.power, -_STEEP) + _FAR_ABOVE


def _logarithm(claim: Claim, points: Sequence[Point]) -> float:
    """The power of log(R) that goes with the claimed power of R, if it is more than claimed."""
    found = read(points, 0)
    fits = found.trend is Trend.LOGARITHM and found.power > claim.power - _CLOSE
    return round(2 * found.log_power) / 2 if fits and found.log_power > claim.log_power + 0.2 else 0


def judged(claim: Claim, rungs: Sequence[Worst], verdict: str | None, doubt: str = "") -> Check:
    """``doubt`` says why there is no verdict, if there is none."""
    points, observed, constant = _seen(rungs), None, None
    if verdict == CONFIRMED and _vanished(rungs):
        observed, reason = -math.inf, _vanishes(claim, rungs)
    elif points and _MP.isinf(points[-1].error):
        reason = "the exact value is 0 where the formula is not"
    elif len(points) < 2:
        reason = "too few loads show an error"
    else:
        observed = _slopes(claim, points[-2:])[0]
        constant, reason = _course(claim, points, observed, verdict)
    if verdict is None:
        reason = f"{doubt or 'the slope has not settled'}; {reason}"
    worst = next((rung for rung in reversed(rungs) if rung.sample.error), None)
    if worst and observed != -math.inf:
        reason += f"; at R = {_load(worst)} it is worst at {_spelled(worst)}"
    if rungs:
        reason += f"; n ran {_range(rungs)}"
        if not any(rung.is_precise for rung in rungs) and _range(rungs[-1:]) != _range(rungs):
            reason += f", but at the last load only {_range(rungs[-1:])}"
    return Check(
        claim.name,
        verdict or INCONCLUSIVE,
        reason,
        claim.power,
        observed,
        constant,
        at=dict(claim.at),
        _evidence=_evidence(claim, rungs),
    )


def _course(
    claim: Claim, points: Sequence[Point], observed: float, verdict: str | None
) -> tuple[Real | None, str]:
    subject, last = "the worst relative error", points[-1]
    if abs(observed) > _STEEP:
        return None, f"{subject} {'grows' if observed > 0 else 'falls'} faster than any power of R"
    slopes = _slopes(claim, points[-3:])
    logarithm = _logarithm(claim, points)
    as_claimed = verdict == CONFIRMED and abs(slopes[-1] - claim.power) < TOLERANCE
    steady = as_claimed or logarithm or abs(slopes[-1] - slopes[0]) <= TOLERANCE
    if verdict is None or not steady:
        shown = ", ".join(figure(value, 3) for value in _slopes(claim, points[-4:]))
        size = figure(plain_number(last.error), 3)
        constant, reason = None, f"{subject} ends at {size}, with the slopes {shown}"
    else:
        power = claim.power if logarithm or as_claimed else slopes[-1]
        simple = float(Fraction(power).limit_denominator(12))
        power = simple if abs(simple - power) < _CLOSE else power
        constant, term = missing_term(claim, last, power, logarithm or claim.log_power)
        reason = f"{subject} is about {term}"
    if verdict == REFUTED:
        return constant, f"the error is larger than claimed: {reason}"
    faster = verdict == CONFIRMED and slopes[-1] < claim.power - TOLERANCE
    return constant, reason + ", so at the n tried it falls faster than claimed" * faster


def _vanishes(claim: Claim, rungs: Sequence[Worst]) -> str:
    if _seen(rungs) and (last := _vanished(rungs)):
        kind = "any power" if claim.power == -math.inf else "claimed"
        shown = f"none shows in {last.digits} digits at R = {_load(last)}"
        return f"the error falls faster than {kind}: {shown}"
    precise = [rung for rung in rungs if rung.is_precise]
    count = sum(rung.count for rung in rungs if not rung.is_precise)
    parts = [f"to float64's rounding at {count} points"] * bool(count)
    if precise:
        digits, count = min(r.digits for r in precise), sum(r.count for r in precise)
        parts.append(f"to {digits} digits at {count}")
    return f"the formula is exact: it agrees with the exact values {', and '.join(parts)}"


def _range(rungs: Sequence[Worst]) -> str:
    least, most = min(r.least for r in rungs), max(r.most for r in rungs)
    return f"from {figure(float(least), 5)}*R to {figure(float(most), 5)}*R"


def _load(rung: Worst) -> str:
    return figure(float(rung.load), 1)


def _spelled(rung: Worst) -> str:
    """Near R, the share alone would not show where n is."""
    servers, load = rung.sample.servers, int(rung.load)
    gap = servers - load
    if abs(gap) > load / 1000:
        return f"n = {figure(float(servers / load))}*R"
    return f"n = R {'-' if gap < 0 else '+'} {figure(float(abs(gap)), 3)}" if gap else "n = R"


def _evidence(claim: Claim, rungs: Sequence[Worst]) -> Evidence:
    points = [_point(rung) for rung in rungs]
    slopes = [None, *map(slope, points, points[1:])]
    rows = tuple(
        Rung(
            public(point.load),
            public(point.exact),
            public(point.formula),
            rung.sample.error and public(rung.sample.error),
            None if step is None or not math.isfinite(step) else step,
        )
        for rung, point, step in zip(rungs, points, slopes, strict=False)
    )
    servers = tuple(
        (public(r.sample.servers), float(r.least), float(r.most), int(r.count)) for r in rungs
    )
    return Evidence(rows, claim.curve, servers=servers)
