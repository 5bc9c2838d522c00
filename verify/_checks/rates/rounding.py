"""The short ladder for a formula that float64 has had a part in."""

from verify._checks.rates.claims import Claim
from verify._checks.rates.ladder import Climb, Sampler, measured
from verify._checks.rates.slopes import Point, Trend, read, share_of_leading

# A float formula is trusted down to this share of its value, and its slope to this tolerance.
ROUNDING, _ROUGHLY_SETTLED = 1e-13, 5e-3
ROUNDING_NOTE = (
    "; the formula is computed in floating point, so the ladder ends where rounding would show"
)


def within_rounding(full: Climb) -> bool:
    """Whether the error at the top is mere rounding, of the formula or of a constant in it."""
    seen = [point for point in full.points if point.error and point.size]
    if len(seen) < 2:
        return False
    before, last = seen[-2:]
    if full.reading.trend is not Trend.POWER:
        return bool(abs(last.error) / last.size < ROUNDING)
    return bool(share_of_leading(before, last, full.reading.power) < ROUNDING)


def short_climb(sample: Sampler, claim: Claim) -> Climb:
    points: list[Point] = []
    for step in range(1, 60):
        load = claim.load(min(1 + claim.head_start + step / 4 / claim.gap, 300.0))
        point = measured(sample, load, 24)
        if point and point.error and abs(point.error) > 300 * ROUNDING * point.size:
            points.append(point)
        elif point and len(points) > 1:
            break
    spaced = points[::-1][::2][::-1] if len(points) > 7 else points
    return Climb(tuple(points), read(spaced, _ROUGHLY_SETTLED))
