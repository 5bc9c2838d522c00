"""The running integral of a function, on every scale, with nan for what it cannot resolve."""

import math
import threading
from collections.abc import Callable
from functools import cached_property

import numpy as np

from derive._core.errors import PrecisionError
from derive._core.expressions.landmarks import Landmarks
from derive._core.floats.runtime import gauss_rule
from derive._core.types import Floats

Function = Callable[[Floats], Floats]

_ROUGH, _FINE = 10, 18
# The rough rule's error. That of the fine rule, whose value is kept, is about its square.
_AGREEMENT = 1e-10
_STEADY = 1e-14
# After this many leaps on which the mass did not fall, an end is given up as unknown.
_RISES = 6
UNDERFLOW = 1e-300
_SMALLEST, _LARGEST = 2.0**-960, 2.0**960
_MOST_PANELS, MOST_STEPS = 20_000, 200_000
_MARGIN, _LEAP = 2.0**10, 2.0**6


def jumps(lines: list[tuple[float, float]], low: float, high: float) -> Floats:
    """Where, strictly between two points, ``a + b*y`` is a whole number for one of the (a, b)."""
    found = [np.zeros(0)]
    for a, b in lines:
        if (high - low) * abs(b) > MOST_STEPS:
            raise PrecisionError(f"an integral crosses more than {MOST_STEPS} steps")
        least, most = sorted((a + b * low, a + b * high))
        found.append((np.arange(math.floor(least), math.ceil(most) + 1) - a) / b)
    points = np.unique(np.concatenate(found))
    points = points[(low * (1 + 1e-14) < points) & (points < high * (1 - 1e-14))]
    return points[np.diff(points, prepend=0) > 1e-14 * points]


class Running:
    """The integral of a function of y > 0 that may be singular at 0, up to ``length``.

    Panels are added outward until the masses of successive ones form a geometric series, which
    then stands for the rest. ``lines`` are as for `jumps`. A mass that is ``negligible`` need not
    be resolved.
    """

    def __init__(
        self,
        function: Function,
        length: float,
        marks: Landmarks,
        lines: list[tuple[float, float]],
        negligible: float = UNDERFLOW,
    ) -> None:
        self._negligible = negligible
        self._function, self._length, self._marks, self._lines = function, length, marks, lines
        self._lock = threading.RLock()
        firsts = [((-a if b > 0 else a) % 1 or 1) / abs(b) for a, b in lines]
        self._inner = max(min(marks.first, length, *firsts) / _MARGIN, _SMALLEST)
        self._table = self._panels(self._inner, min(2 * self._inner, length))
        self._head, self._head_power = self._end(1 / _LEAP)

    def up_to(self, points: Floats) -> Floats:
        """The integral from 0."""
        points = np.minimum(points, self._length)
        edges, masses = self._reaching(points)
        index = np.clip(np.searchsorted(edges, points, side="right") - 1, 0, masses.size - 1)
        before = np.cumsum(np.append(self._head, masses), dtype=np.longdouble).astype(float)
        inside = (
            before[index] + _rule(self._function, edges[index], np.maximum(points, edges[0]))[0]
        )
        return np.where(points < edges[0], self._within_head(points, edges[0]), inside)

    def beyond(self, points: Floats) -> Floats:
        """The integral to the end."""
        tail, power = self._tail
        edges, masses = self._table
        within = np.clip(points, edges[0], edges[-1])
        index = np.clip(np.searchsorted(edges, within, side="left"), 1, masses.size)
        after = np.cumsum(np.append(masses, tail)[::-1], dtype=np.longdouble)[::-1].astype(float)
        inside = after[index] + _rule(self._function, within, edges[index])[0]
        if np.any(points < edges[0]):
            inside += self._head - self._within_head(points, edges[0])
        with np.errstate(all="ignore"):
            return np.where(points > edges[-1], tail * (points / edges[-1]) ** power, inside)

    def _within_head(self, points: Floats, edge: float) -> Floats:
        return self._head * (np.clip(points, 0, edge) / edge) ** self._head_power

    @cached_property
    def _tail(self) -> tuple[float, float]:
        with self._lock:
            if self._length < math.inf:
                self._reaching(np.array(self._length))
                return 0.0, -1.0
            self._reaching(np.array(2 * self._marks.last))
            # Doubling first, so that steps or waves are not followed far past the last of the mass.
            last, plunges = self._grow(2.0), False
            while self._table[0][-1] < _MARGIN * self._marks.last or self._lines or plunges:
                mass = self._grow(2.0)
                if self._has_died(last, mass) or not abs(mass) < 1e200:
                    return (0.0 if abs(mass) < 1e200 else math.nan), -1.0
                last, plunges = mass, abs(mass) < 1e-6 * abs(last)
            return self._end(_LEAP)

    def _reaching(self, points: Floats) -> tuple[Floats, Floats]:
        farthest = min(np.max(points, initial=0, where=np.isfinite(points)), self._length)
        with self._lock:
            while (top := self._table[0][-1]) < farthest:
                self._grow(min(max(farthest / top, 1.25), 2.0**64, self._length / top))
            return self._table

    def _grow(self, factor: float) -> float:
        """Add panels at one end, and return their mass."""
        edges, masses = self._table
        if factor > 1:
            far = edges[-1] * factor
            more, added = self._panels(
                edges[-1], self._length if far > self._length * (1 - 1e-15) else far
            )
            self._table = np.append(edges, more[1:]), np.append(masses, added)
        else:
            more, added = self._panels(edges[0] * factor, edges[0])
            self._table = np.append(more[:-1], edges), np.append(added, masses)
        return float(added.sum())

    def _end(self, factor: float) -> tuple[float, float]:
        """The mass past the panels at one end, and the power of y that it follows."""
        first = last = self._grow(factor)
        rest, power, rises = math.nan, math.copysign(1, 1 - factor), 0
        while _SMALLEST < self._table[0][-1 if factor > 1 else 0] < _LARGEST and last == last:
            mass = self._grow(factor)
            if self._has_died(last, mass):
                return 0.0, power
            ratio, expected, last = mass / last if last else math.inf, rest, mass
            rises = rises + 1 if ratio >= 1 else 0
            if rises == _RISES:
                break
            rest = mass * ratio / (1 - ratio) if 0 < ratio < 1 - 1e-3 else math.nan
            scale = abs(mass + rest) / (1 - ratio) + 1e-6 * abs(first) if rest == rest else 0
            if abs(mass + rest - expected) <= _STEADY * scale:
                return rest, math.log(ratio) / math.log(factor)
        return math.nan, power

    def _has_died(self, last: float, mass: float) -> bool:
        return abs(mass) <= min(100 * self._negligible, abs(last) / 2)

    def _panels(self, low: float, high: float) -> tuple[Floats, Floats]:
        octaves = np.exp2(np.arange(math.floor(math.log2(low)), math.log2(high)))
        near = (self._inner <= octaves) & (octaves <= self._marks.last * _MARGIN)
        octaves = octaves[(near | (np.arange(octaves.size) % 6 == 0)) & (octaves > 1.01 * low)]
        cuts = [octaves, self._marks.cuts(low, high), jumps(self._lines, low, high), [low, high]]
        return _refined(self._function, np.unique(np.concatenate(cuts)), self._negligible)


def between(
    function: Function,
    points: Floats,
    marks: Landmarks,
    lines: list[tuple[float, float]],
    negligible: float = UNDERFLOW,
) -> Floats:
    """The integral from each of some rising positive points to the next."""
    if points.size < 2:
        return np.zeros(0)
    low, high = points[0], points[-1]
    octaves = np.geomspace(low, high, 2 + int(math.log2(high) - math.log2(low)))[1:-1]
    cuts = [points, octaves, marks.cuts(low, high), jumps(lines, low, high)]
    edges, masses = _refined(function, np.unique(np.concatenate(cuts)), negligible)
    gaps = np.searchsorted(points, edges[1:]) - 1
    return np.bincount(gaps, masses, points.size - 1).astype(float)


def _refined(
    function: Function, edges: Floats, negligible: float = UNDERFLOW
) -> tuple[Floats, Floats]:
    """Halve the panels until two rules agree on each. Returns their edges and their masses."""
    starts, ends, done = edges[:-1], edges[1:], []
    while starts.size:
        (rough, _), (fine, heights) = (_rule(function, starts, ends, n) for n in (_ROUGH, _FINE))
        with np.errstate(all="ignore"):
            sizes = np.abs(heights).mean(axis=0) * (ends - starts)
            # The nodes are rounded, which a steep function feels.
            allowed = (
                _AGREEMENT * sizes + 1e-15 * np.ptp(heights, axis=0) * starts + 10 * negligible
            )
            rough_ones = (np.abs(fine - rough) > allowed) & (ends - starts > 1e-14 * ends)
        done.append((starts[~rough_ones], fine[~rough_ones]))
        starts, ends = starts[rough_ones], ends[rough_ones]
        middles = np.sqrt(starts) * np.sqrt(ends)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
        if starts.size > _MOST_PANELS + edges.size:
            raise PrecisionError(f"an integral did not converge near {starts.min():.3g}")
    starts, masses = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(starts)
    return np.append(starts[order], edges[-1]), masses[order]


def _rule(
    function: Function, starts: Floats, ends: Floats, count: int = _FINE
) -> tuple[Floats, Floats]:
    """Gauss's rule in log y, in which a power is smooth; and the function at its nodes."""
    nodes, weights = gauss_rule(count)
    span = np.log1p((ends - starts) / starts)
    points = starts + starts * np.expm1(np.multiply.outer(nodes, span))
    with np.errstate(all="ignore"):
        heights = function(points)
        return np.where(span == 0, 0, np.tensordot(weights, heights * points, 1) * span), heights
