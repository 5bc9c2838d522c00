"""Growth too slow for a slope to show: a logarithm, or a power barely above the claimed one.

Divided by the claimed bound, a true claim's error comes to rest. Its steps from load to load tell
whether it does, however small they are beside the error itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from derive._core import PrecisionError
from verify._checks.rates.slopes import Point

_EQUAL = 1e-6


@dataclass(frozen=True)
class Creep:
    """A part of the error like ``R**power * log(R)**log_power``, alone in ``point``."""

    power: float
    log_power: float
    point: Point


def creep(points: Sequence[Point], power: float, log_power: float) -> Creep | None:
    """The part that outgrows the bound, from four loads in geometric progression."""
    mp = points[-1].error.context
    # A float's rounding of a power such as -1/3 would itself pass for a logarithm.
    fraction = Fraction(power).limit_denominator(10**6)
    exponent = mp.mpf(fraction.numerator) / fraction.denominator
    exact = abs(float(fraction) - power) <= 4e-16 * abs(power)
    bounds = [
        p.load ** (exponent if exact else mp.mpf(power)) * mp.log(p.load) ** log_power
        for p in points
    ]
    steps = [b - a for a, b in pairwise(p.error / b for p, b in zip(points, bounds, strict=True))]
    noise = points[-1].size / bounds[-1] * mp.mpf(10) ** (10 - points[-1].digits)
    if not exact:
        noise += abs(points[-1].error / bounds[-1]) * 1e-12 * points[-1].log_load
    if not all(abs(step) > noise for step in steps):
        return None
    before, ratio = (float(b / a) for a, b in pairwise(steps))
    if min(before, ratio) <= 0 or abs(ratio / before - 1) > 0.2:
        return None
    first, middle, last = (point.log_load for point in points[-3:])
    if abs(ratio / before - 1) < _EQUAL < abs(ratio - 1):
        if ratio < 1:
            return None
        part = replace(points[-1], error=steps[-1] * ratio / (ratio - 1) * bounds[-1])
        return Creep(power + math.log(ratio) / (last - middle), log_power, part)
    logs = 1 + math.log(ratio) / math.log((middle + last) / (first + middle))
    if logs < -0.1:
        return None
    if ratio < 1 - _EQUAL:
        raise PrecisionError("against the claimed bound, the error has not come to rest")
    logs = round(logs, 1)
    part = replace(points[-1], error=steps[-1] / (1 - (middle / last) ** logs) * bounds[-1])
    return Creep(power, log_power + logs, part)
