"""Read a rate off the errors at a ladder of loads."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import combinations, pairwise

import numpy as np

from derive._core import Real

# A slope that has fallen this far, and is still falling, belongs to no power.
_STEEP, _PLUNGING = -3, -40
_FEWEST_UNEVEN = 4


@dataclass(frozen=True)
class Point:
    """One load. ``error`` is None where it is below the ``digits`` that were computed."""

    load: Real
    exact: Real
    formula: Real
    error: Real
    digits: int

    @property
    def log_load(self) -> float:
        return _log(self.load)

    @property
    def size(self) -> Real:
        return max(abs(self.exact), abs(self.formula))


class Trend(Enum):
    POWER = "a power of R"
    LOGARITHM = "a power of R times a power of log R"
    FASTER = "below every power of R"
    UNEVEN = "jumping, as whole numbers round"
    UNSETTLED = "unsettled"


@dataclass(frozen=True)
class Reading:
    """The error behaves like ``R**power * log(R)**log_power``."""

    trend: Trend
    power: float
    log_power: float = 0.0
    blur: float = math.inf
    """By how much the power may be off, going by how it still moves."""


def _log(value: Real) -> float:
    return float(value.context.log(abs(value)))


def slope(first: Point, second: Point) -> float | None:
    """The power of R that joins the errors at two loads."""
    if not first.error or not second.error:
        return None
    return _log(second.error / first.error) / (second.log_load - first.log_load)


def share_of_leading(first: Point, second: Point, power: float) -> Real:
    """The coefficient of an error of this power, over that of the value's leading term."""
    leading = _log(second.size / first.size) / (second.log_load - first.log_load)
    return abs(second.error) / second.size * second.load ** (leading - power)


def sign_changes(points: Sequence[Point]) -> int:
    signs = [point.error > 0 for point in points if point.error]
    return sum(a != b for a, b in pairwise(signs))


def plunges(points: Sequence[Point], claimed: float) -> bool:
    """Whether the error falls so fast that higher loads have nothing to add."""
    reading = read(points, 0)
    last = slope(*points[-2:]) if reading.trend is Trend.FASTER else None
    return last is not None and last < _PLUNGING + (min(claimed, 0) if claimed > -math.inf else 0)


def read(points: Sequence[Point], tolerance: float) -> Reading:
    """What the last loads show. A slope has settled once it moves by less than ``tolerance``."""
    if len(points) >= 2 and not points[-1].error and not points[-2].error:
        return Reading(Trend.FASTER, -math.inf)
    found = [slope(a, b) for a, b in pairwise(points[-4:])]
    slopes = [value for value in found if value is not None]
    if len(slopes) < 3:
        return Reading(Trend.UNSETTLED, slopes[-1] if slopes else math.nan)
    first, second, last = slopes
    if last < _STEEP and last < 1.08 * second and second < 1.08 * first < 0:
        return Reading(Trend.FASTER, -math.inf)
    if sign_changes(points[-4:]):
        return Reading(Trend.UNSETTLED, last)
    drift, earlier = abs(last - second), abs(second - first)
    if drift < tolerance and earlier < 300 * tolerance and drift <= earlier / 2 + tolerance / 10:
        return Reading(Trend.POWER, last, blur=5 * (drift + earlier) + tolerance / 1e4)
    (power_before, log_before), (power, log_power) = _fit(points[-4:-1]), _fit(points[-3:])
    steady = abs(power - power_before) < 1e-3 and abs(log_power - log_before) < 0.1 * abs(log_power)
    if steady and abs(log_power) > 0.2:
        return Reading(Trend.LOGARITHM, power, log_power, 5e-3 + 10 * abs(power - power_before))
    return Reading(Trend.UNSETTLED, last)


def read_uneven(points: Sequence[Point], tolerance: float) -> Reading:
    """As `read`, for an error that may jump. Its power is then the median slope between loads."""
    seen, reading = [point for point in points if point.error], read(points, tolerance)
    vanishes = not any(point.error for point in points[len(points) // 4 :])
    steep = reading.trend is Trend.FASTER and bool(points[-1].error)
    if vanishes or steep or reading.trend in (Trend.POWER, Trend.LOGARITHM):
        return reading
    if len(seen) < _FEWEST_UNEVEN:
        return Reading(Trend.UNSETTLED, math.nan)
    slopes = [slope(*pair) or 0.0 for pair in combinations(seen[len(seen) // 3 :], 2)]
    return Reading(Trend.UNEVEN, statistics.median(slopes))


def _fit(points: Sequence[Point]) -> tuple[float, float]:
    """The p and m of the curve ``c * R**p * log(R)**m`` through three points."""
    matrix = [[1, point.log_load, math.log(point.log_load)] for point in points]
    _, power, log_power = np.linalg.solve(matrix, [_log(point.error) for point in points])
    return float(power), float(log_power)
