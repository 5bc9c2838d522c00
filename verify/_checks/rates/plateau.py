"""A refutation must persist at a far greater load: the ladder may have stood on a plateau."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import sympy

from derive._core import InputError, PrecisionError, Real
from derive._core.display import figure
from verify._checks.rates.claims import Claim, as_power
from verify._checks.rates.hidden import Comparison
from verify._checks.rates.ladder import (
    DEEPEST,
    SHORT_RUNGS,
    Climb,
    Sampler,
    climb,
    exponents,
    measured,
)
from verify._checks.rates.onset import decades_for
from verify._checks.rates.slopes import Point, Trend, slope
from verify._checks.rates.verdict import judged, tolerance_of
from verify._checks.results import INCONCLUSIVE, REFUTED, Check

# An exact value is too dear beyond this many digits, or decades of load; a series' is not.
_DEAREST, _DEAREST_SERIES = 400, 5_000
FAILURES = (PrecisionError, InputError, OverflowError)


def lasting(
    claim: Claim, sample: Sampler, near: Climb, onset: Callable[[], float]
) -> tuple[Check, Climb]:
    """The ladder's verdict, unless it is a refutation that does not last past the ``onset``."""
    check = judged(claim, near)
    if check.verdict != REFUTED:
        return check, near
    if _persists(claim, sample, near, _far_start(claim, onset()), _DEAREST):
        return check, near
    verdict, far = far_verdict(claim, sample, near, onset())
    if verdict is not None:
        return verdict, far
    reason = (
        f"the error is larger than claimed up to R = {figure(near.points[-1].load, 1)}, but the "
        f"scales of the law and the parameters lie beyond that, and {far.obstacle}"
    )
    return replace(check, verdict=INCONCLUSIVE, reason=reason), replace(near, obstacle=far.obstacle)


def far_verdict(
    claim: Claim, sample: Sampler, near: Climb, onset: float
) -> tuple[Check | None, Climb]:
    """The verdict of a second ladder past the onset; None if that ladder meets an obstacle."""
    start = _far_start(claim, onset)
    far = _far_climb(claim, sample, near, start)
    return None if far.obstacle else judged(replace(claim, head_start=math.ceil(start)), far), far


def _far_start(claim: Claim, onset: float) -> float:
    return claim.head_start + max(onset, decades_for(claim.depth(), claim.gap))


def _far_climb(claim: Claim, sample: Sampler, near: Climb, start: float) -> Climb:
    """A second ladder, whose foot is at ``10**start``."""
    claim = replace(claim, head_start=math.ceil(min(start, _DEAREST)))
    fall = claim.leading - claim.power if claim.power > -math.inf else 0
    if fall * exponents(SHORT_RUNGS, claim)[-1] > _DEAREST:
        return replace(near, obstacle="the error there is beyond the digits computed")
    try:
        return climb(sample, claim, SHORT_RUNGS)
    except FAILURES as failure:
        return replace(near, obstacle=str(failure))


def borne_out(
    claim: Claim, near: Climb, comparisons: Iterable[Comparison], depth: float | None
) -> bool:
    """Whether the engine's series shows the ladder's error too, there and at a far greater load.

    ``depth`` is that of the formula's own parts; None if rounding would swamp it at greater loads.
    """
    top = near.points[-1]
    load = sympy.Integer(int(top.load))
    if abs(_decades(top.load) - (exponent := round(_decades(top.load)))) < 1e-9:
        load = sympy.Integer(10) ** exponent
    for comparison in comparisons:
        rest = as_power(comparison.series.remainder)
        if top.error and (rest <= claim.power or rest + tolerance_of(claim) < near.reading.power):
            try:
                point = measured(comparison.sample, load, top.digits)
            except FAILURES:
                return False
            if point and point.error and abs(point.error / top.error - 1) < 0.01:
                return depth is None or _persists(
                    claim,
                    comparison.sample,
                    near,
                    claim.head_start + decades_for(min(depth, DEEPEST), claim.gap),
                    _DEAREST_SERIES,
                )
        if rest <= claim.power:
            break
    return False


def _persists(claim: Claim, sample: Sampler, near: Climb, start: float, most: int) -> bool:
    """Whether the error at one far load is what the ladder's trend makes it."""
    top, reading = near.points[-1], near.reading
    exponent = max(start + 12 / claim.gap, _decades(top.load) + 6 / claim.gap)
    if not (top.error and near.points[-2].size) or not exponent <= most:
        return False
    unsettled = reading.trend in (Trend.UNSETTLED, Trend.UNEVEN)
    power = claim.power if unsettled else reading.power
    growth = _decades(top.size / near.points[-2].size) / _decades(top.load / near.points[-2].load)
    loss = _decades(top.size / top.error) + max(growth - power, 0) * (exponent - _decades(top.load))
    if not loss <= most:
        return False
    try:
        far = measured(sample, claim.load(math.ceil(exponent)), int(loss) + 20, 2 * most)
    except FAILURES:
        return False
    if far is None or (between := slope(top, far)) is None:
        return False
    return between > claim.power + 0.1 if unsettled else _as_expected(near, far)


def _as_expected(near: Climb, far: Point) -> bool:
    top, reading = near.points[-1], near.reading
    expected = top.error * (far.load / top.load) ** reading.power
    return bool(0.5 < far.error / expected / (far.log_load / top.log_load) ** reading.log_power < 2)


def _decades(value: Real) -> float:
    return float(value.context.log10(abs(value)))
