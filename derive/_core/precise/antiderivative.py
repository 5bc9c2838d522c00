"""Integrals with no closed form, tabulated as Chebyshev series so that each value is cheap.

The distance from the lower limit is cut into octaves. That keeps relative accuracy near the limit,
where a patience law may be singular, and reaches any scale in few steps.
"""

import bisect
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from operator import mul

from mpmath import libmp

from derive._core.errors import PrecisionError
from derive._core.expressions.landmarks import Landmarks
from derive._core.precise.contexts import NotReal, Raw, context, magnitude
from derive._core.types import Real

_GUARD = 24
_MOST_PANELS = 4_000
_MOST_STEPS = 40_000
_OCTAVES_PAST_LANDMARKS = 12
# Near a zero such as that of exp(-1/y), no number of panels would give relative accuracy.
_NOTHING = -5_000


@lru_cache(maxsize=64)
def _cosines(count: int, bits: int) -> list[int]:
    mp = context(bits + 16)
    return [mp.cospi(mp.mpf(j) / (2 * count)).to_fixed(bits) for j in range(4 * count)]


@dataclass(frozen=True)
class _Panel:
    """The integral from ``start``, as a Chebyshev series in integers times ``2**shift``."""

    start: Raw
    width: Raw
    coefficients: list[int]
    shift: float
    before: Raw

    def integral(self, point: Raw, bits: int) -> Raw:
        ratio = libmp.mpf_div(libmp.mpf_sub(point, self.start), self.width, bits + 8)
        position = 2 * libmp.to_fixed(ratio, bits) - (1 << bits)
        latest = previous = 0
        for coefficient in self.coefficients[:0:-1]:
            latest, previous = coefficient + (position * latest >> (bits - 1)) - previous, latest
        total = self.coefficients[0] + (position * latest >> bits) - previous
        part = libmp.mpf_mul(libmp.from_man_exp(total, self.shift), self.width, bits)
        return libmp.mpf_add(self.before, part, bits)


@dataclass(frozen=True)
class Terrain:
    """What a rule could step over. A line (a, b) jumps wherever ``a + b*y`` is a whole number."""

    marks: Landmarks
    lines: list[list[Real]]
    nested: bool = False
    """Whether the integrand holds an integral, which is dear to take far out."""
    heights: Callable[[Raw, int], Raw] | None = None
    """An integrand that depends on one floor alone, as a function of that and of the bits."""

    @property
    def levels(self) -> tuple[int, int]:
        """The octaves of the first landmark or jump, and of the last landmark."""
        jumps = [((-a if b > 0 else a) % 1 or 1) / abs(b) for a, b in self.lines]
        first = min([self.marks.first, *map(float, jumps)])
        return math.frexp(first)[1], math.frexp(self.marks.last)[1]

    def cuts(self, start: Raw, end: Raw) -> list[Raw]:
        """The places between two points at which a panel must end, in order."""
        mp = context(64)
        low, high = mp.make_mpf(start), mp.make_mpf(end)
        found = [mp.mpf(cut) for cut in self.marks.cuts(float(low), float(high)).tolist()]
        for a, b in self.lines:
            if (high - low) * abs(b) > _MOST_STEPS:
                raise PrecisionError(f"an integral crosses more than {_MOST_STEPS} steps")
            least, most = sorted(int(a.context.floor(a + b * edge)) for edge in (low, high))
            found += [(k - a) / b for k in range(least, most + 1)]
        return [cut._mpf_ for cut in sorted(set(found)) if low < cut < high]


class Antiderivative:
    """The integral of ``integrand(y)`` from 0, for y up to ``length``."""

    def __init__(
        self, integrand: Callable[[Raw], Raw], length: Raw, terrain: Terrain, bits: int
    ) -> None:
        self._integrand, self._length, self._bits = integrand, length, bits + _GUARD
        self._terrain = terrain
        self._far_level = terrain.levels[1] + 4 * _OCTAVES_PAST_LANDMARKS
        self._octaves: dict[int, list[_Panel]] = {}
        self._anchors: dict[int, Raw] = {}
        self._whole: Raw | None = None
        self._nodes, self._last_size = 12, -math.inf
        self._lock = threading.RLock()

    def __call__(self, point: Raw) -> tuple[Raw, float]:
        """Return the integral up to ``point``, and the magnitude against which it is accurate."""
        if point == libmp.fzero:
            return point, -math.inf
        with self._lock:
            if point == libmp.finf:
                if self._whole is None:
                    self._whole = self._to_infinity()
                value = self._whole
                return value, magnitude(value)
            if libmp.mpf_gt(point, self._length):
                point = self._length
            if magnitude(point) > self._far_level and not self._terrain.lines:
                return self._far(point)
            level = int(magnitude(point)) - 1
            if libmp.mpf_eq(point, libmp.from_man_exp(1, level)):
                level -= 1
            anchor, panels = self._anchor(level), self._octave(level)
        mp = context(self._bits)
        index = bisect.bisect(panels, mp.make_mpf(point), key=lambda p: mp.make_mpf(p.start))
        panel = panels[max(index - 1, 0)]
        value = libmp.mpf_add(anchor, panel.integral(point, self._bits), self._bits)
        scale = panel.shift + self._bits + magnitude(panel.width) - _GUARD // 2
        return value, max(magnitude(value), magnitude(anchor), scale)

    def _far(self, point: Raw) -> tuple[Raw, float]:
        mp = context(self._bits + 64)
        part, size = self._in_logarithms(
            mp.log(mp.ldexp(mp.make_mpf(point), 1 - self._far_level))._mpf_
        )
        value = libmp.mpf_add(self._anchor(self._far_level - 1), part, self._bits)
        return value, max(magnitude(value), size)

    @cached_property
    def _in_logarithms(self) -> "Antiderivative":
        """Far past the landmarks, the integral in log y takes a few panels for many octaves."""

        def integrand(distance: Raw) -> Raw:
            point = libmp.mpf_shift(libmp.mpf_exp(distance, self._bits + 64), self._far_level - 1)
            return libmp.mpf_mul(self._integrand(point), point, self._bits + 32)

        terrain = Terrain(Landmarks(2.0**10, 2.0**10, ()), [])
        return Antiderivative(integrand, libmp.finf, terrain, self._bits - _GUARD)

    def _anchor(self, level: int) -> Raw:
        """The integral up to ``2**level``."""
        if level not in self._anchors:
            lower = max((known for known in self._anchors if known < level), default=None)
            if lower is None:
                # Start far below, where the integrand has shed its other scales.
                lower = min(level, self._terrain.levels[0]) - _OCTAVES_PAST_LANDMARKS
                self._anchors[lower] = self._end_part(lower, -1)
            for step in range(lower, level):
                self._anchors[step + 1] = libmp.mpf_add(
                    self._anchors[step], self._octave_total(step), self._bits
                )
        return self._anchors[level]

    def _octave_total(self, level: int) -> Raw:
        last = self._octave(level)[-1]
        return last.integral(libmp.mpf_add(last.start, last.width), self._bits)

    def _octave(self, level: int) -> list[_Panel]:
        if level in self._octaves:
            return self._octaves[level]
        start = libmp.from_man_exp(1, level)
        end = libmp.from_man_exp(2, level)
        if libmp.mpf_gt(end, self._length):
            end = self._length
        edges = [start, *self._terrain.cuts(start, end), end]
        waiting = [(low, libmp.mpf_sub(high, low)) for low, high in pairwise(edges)][::-1]
        panels: list[_Panel] = []
        before = libmp.fzero
        while waiting:
            if len(panels) + len(waiting) > _MOST_PANELS + len(edges):
                raise PrecisionError(
                    f"an integral with no closed form did not converge near {2.0**level:g}",
                    "ask for fewer digits, or state the law by its survival function",
                )
            start, width = waiting.pop()
            so_far = max(magnitude(self._anchors[level]), magnitude(before))
            panel = self._fit(start, width, before, so_far)
            if panel is None:
                half = libmp.mpf_shift(width, -1)
                waiting += [(libmp.mpf_add(start, half), half), (start, half)]
            else:
                panels.append(panel)
                before = panel.integral(libmp.mpf_add(start, width), self._bits)
        self._octaves[level] = panels
        return panels

    def _fit(self, start: Raw, width: Raw, before: Raw, so_far: float) -> _Panel | None:
        # A panel needs about as many nodes as the last did, unless it adds nearly nothing.
        bits, count = self._bits, self._nodes if so_far < self._last_size + 16 else 12
        while count <= max(48, 0.8 * bits):
            cosines = _cosines(count, bits)
            values = []
            for j in range(count):
                ratio = libmp.from_man_exp(cosines[2 * j + 1] + (1 << bits), -bits - 1)
                values.append(self._integrand(libmp.mpf_add(start, libmp.mpf_mul(width, ratio))))
            scale = max(max(map(magnitude, values)), so_far - magnitude(width))
            if scale == -math.inf:
                return _Panel(start, width, [0], magnitude(start) - 64 * bits, before)
            if scale < _NOTHING and magnitude(start) < self._terrain.levels[0]:
                return _Panel(start, width, [0], _NOTHING, before)
            # Rounded toward 0, so that a negative tail dies out as a positive one does.
            fixed = [libmp.to_int(libmp.mpf_shift(value, bits - scale)) for value in values]

            def coefficient(k: int, fixed: list[int] = fixed, table: list[int] = cosines) -> int:
                row = [table[k * (2 * j + 1) % len(table)] for j in range(len(fixed))]
                return int((2 * sum(map(mul, fixed, row)) >> bits) // len(fixed))

            if max(abs(coefficient(count - k)) for k in (1, 2, 3)) < 1 << (_GUARD // 2):
                series = [*map(coefficient, range(count)), 0, 0]
                terms = [(series[k - 1] - series[k + 1]) // (4 * k) for k in range(1, count + 1)]
                constant = sum(terms[::2]) - sum(terms[1::2])
                spare = count > 12 and max(map(abs, series[count // 2 - 3 :])) < 1 << (_GUARD // 2)
                self._nodes = count // 2 if spare else count
                self._last_size = max(map(magnitude, values)) + magnitude(width)
                return _Panel(start, width, [constant, *terms], scale - bits, before)
            count *= 2
        return None

    def _end_part(self, level: int, direction: int) -> Raw:
        """Integrate from ``2**level`` to 0 or infinity, by a double-exponential rule in log y."""
        mp = context(self._bits)
        edge = mp.ldexp(1, level)

        def term(position: Real) -> Real:
            decay = mp.exp(-position)
            distance = mp.exp(position - decay)
            point = edge * mp.exp(direction * distance)
            return mp.make_mpf(self._integrand(point._mpf_)) * point * distance * (1 + decay)

        total, step, previous = term(mp.zero), mp.one / 2, None
        reach = {1: mp.zero, -1: mp.zero}
        for stage in range(self._bits.bit_length() + 3):
            for sign in (1, -1):
                position, small = step, 0
                while small < 2 or position < reach[sign]:
                    if position > 16:
                        raise PrecisionError("an integral converges too slowly, if at all")
                    value = term(sign * position)
                    total += value
                    small = small + 1 if abs(value) <= mp.ldexp(abs(total), -self._bits) else 0
                    reach[sign] = reach[sign] if small else max(reach[sign], position)
                    position += step if stage == 0 else 2 * step
            estimate = total * step
            if direction < 0 and magnitude(estimate._mpf_) - level < 2 * _NOTHING:
                return estimate._mpf_
            tolerance = mp.ldexp(abs(estimate), _GUARD // 2 - self._bits)
            if previous is not None and abs(estimate - previous) <= tolerance:
                return estimate._mpf_
            previous, step = estimate, step / 2
        raise PrecisionError("an integral with no closed form did not converge at its end")

    def _to_infinity(self) -> Raw:
        if not self._terrain.nested and self._infinite_total is not None:
            return self._infinite_total
        (level, last), quiet = self._terrain.levels, 0
        if self._terrain.lines and not self._dies_within_steps(magnitude(self._anchor(last))):
            return self._sum_of_steps()
        while quiet < 3:
            total = self._anchor(level)
            if level > last + _OCTAVES_PAST_LANDMARKS and not self._terrain.lines:
                rest = self._infinite_total or self._end_part(level, 1)
                return libmp.mpf_add(total, rest, self._bits)
            negligible = magnitude(self._octave_total(level)) < magnitude(total) - self._bits
            level, quiet = level + 1, quiet + 1 if negligible and level >= last else 0
        return self._anchor(level)

    def _dies_within_steps(self, size: float) -> bool:
        far = (4 * _MOST_STEPS / max(abs(b) for _, b in self._terrain.lines))._mpf_
        return magnitude(self._integrand(far)) + magnitude(far) <= size - self._bits

    def _sum_of_steps(self) -> Raw:
        """Step by step past the landmarks, and from there by Gregory's formula."""
        (a, b), heights, mp = self._terrain.lines[0], self._terrain.heights, context(2 * self._bits)
        count = 4 * self._bits + 8 * int(abs(a) + abs(b) * self._terrain.marks.last)
        if heights is None or b < 0 or count > _MOST_STEPS:
            raise PrecisionError(
                f"a sum with no closed form has not settled after {_MOST_STEPS} steps",
                "cut the law off with Piecewise",
            )
        first = int(mp.floor(a))
        values = [mp.make_mpf(heights(libmp.from_int(first + k), mp.prec)) for k in range(count)]
        order, last = self._bits // 2, libmp.from_int(first + count - self._bits // 2)
        smooth = Antiderivative(
            lambda y: heights(libmp.mpf_add(last, y, mp.prec), self._bits + 24),
            libmp.finf,
            Terrain(Landmarks(count, count, ()), []),
            self._bits - _GUARD,
        )
        total = mp.fsum(values[:-order]) - (a - first) * values[0]
        total += mp.make_mpf(smooth(libmp.finf)[0])
        differences, weights = values[-order:], [mp.one]
        for n in range(1, order + 1):
            weights.append(
                -mp.fsum(w * (-1) ** (n - k) / (n - k + 1) for k, w in enumerate(weights))
            )
            total += weights[n] * differences[0]
            if abs(differences[0]) <= mp.ldexp(abs(total), -self._bits):
                return (total / b)._mpf_
            differences = [after - before for before, after in pairwise(differences)]
        raise PrecisionError("a sum with no closed form did not converge")

    @cached_property
    def _infinite_total(self) -> Raw | None:
        """The infinity that the integral is seen to run to. None leaves it to the quadrature.

        With t = log y the integrand is y*f(y), and the integral diverges if t times that does not
        fall. Where f cannot be computed so far out, y*f(y) itself must fail to fall.
        """
        for levels in ((2**30, 2**60), (400, 1600))[self._terrain.nested :]:
            try:
                near, far = (
                    [self._integrand(libmp.from_man_exp(m, level)) for m in (4, 5, 7)]
                    for level in levels
                )
            except (NotReal, PrecisionError):
                continue
            mp = context(64)
            before, after = (
                max(abs(mp.ldexp(mp.make_mpf(value), level)) for value in values)
                * (level if levels[0] > 400 else 1)
                for values, level in zip((near, far), levels, strict=True)
            )
            if after and after >= before * (1 - 1e-9):
                return libmp.fninf if far[0][0] else libmp.finf
            break
        return None
