"""A concrete law in float64. A place on the line is a piece and an offset from its start."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from derive._core import (
    Area,
    Flags,
    Floats,
    Indices,
    PrecisionError,
    as_float,
    landmarks,
    substitute,
)
from derive._core.floats import (
    FloatFormula,
    FloatIntegral,
    Function,
    compiled,
    constant,
    float_integral,
    jumps,
    lines,
)
from derive._core.precise import sign
from derive._model import Patience, Piece, concrete_law, is_named, pieces_of
from derive.symbols import x
from verify._exact.floats.table import FloatTable
from verify._exact.precise.law import zeroed

TINY = 1e-300
# The survival function sets the slope of the exponent, against n/R, and needs no digits below this.
FLOORS = {"cdf": 1e-315, "survival": 1e-40}
_MOST_STEPS = 20_000
_ALL_GONE = 750


class Crossing(NamedTuple):
    """Offsets in a piece around a level of the survival function, and its values at them."""

    piece: Indices
    low: Floats
    high: Floats
    before: Floats
    after: Floats
    missed: Flags


class FloatLaw:
    """Each step of a law with a ``floor`` is a piece here, until too few callers are left."""

    stride = 1
    """From the number of a piece to that of the next."""

    def __init__(self, law: Patience) -> None:
        self.law, self.parts = concrete_law(law), [_part(piece) for piece in pieces_of(law)]
        counts = [part.shifts.size for part in self.parts]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.shifts, self.lengths, self.first = (
            np.concatenate([getattr(part, name) for part in self.parts])
            for name in ("shifts", "lengths", "first")
        )
        self.starts = np.array([part.start for part in self.parts])[self.owners] + self.shifts
        self.never_leave = constant(law.never_leave)
        self.rate = _exponential_rate(law)

    def take(self, chosen: Flags | Indices | slice) -> "FloatLaw":
        """The law of some of a block's queues."""
        return self

    def piece_at(self, times: Floats) -> Indices:
        return np.searchsorted(self.starts, times, side="right") - 1

    def area_before(self, pieces: Indices) -> Floats:
        return self.areas[pieces]

    def crossing(self, cases: Indices, levels: Floats) -> Crossing:
        """From neighbours on the `grid`. A level that lies past the grid is missed."""
        pieces, offsets, survival = self.grid
        passed = np.searchsorted(-survival, -levels)
        after = np.clip(passed, 1, survival.size - 1)
        before = after - 1
        # Between two pieces, the crossing is at the start of the later one.
        low = np.where(pieces[before] == pieces[after], offsets[before], offsets[after])
        ends = low, offsets[after], survival[before], survival[after]
        return Crossing(pieces[after], *ends, passed == survival.size)

    def survival_at_mean(self, means: Floats) -> Floats:
        """Roughly, where H has these values."""
        return np.interp(means, self.grid_means, self.grid[2])

    def place(self, points: Floats, before: Flags | None = None) -> tuple[Indices, Floats]:
        """A breakpoint is the start of a piece, or the end of one where ``before`` is set."""
        piece = np.maximum(self.piece_at(points), 0)
        offset = np.minimum(points - self.starts[piece], self.lengths[piece])
        if before is None:
            return piece, offset
        back = before & (offset == 0) & (piece > 0)
        return piece - back, np.where(back, self.lengths[piece - back], offset)

    @cached_property
    def atoms(self) -> Floats:
        """At the start of each piece."""
        atoms = np.zeros(self.starts.size)
        steps = np.flatnonzero(self.shifts > 0)
        if steps.size:
            cdf = self("cdf", steps, np.zeros(steps.size))
            gained = cdf - self("cdf", steps - 1, self.lengths[steps - 1])
            lost = self("survival", steps - 1, self.lengths[steps - 1]) - self.first[steps]
            atoms[steps] = np.maximum(np.where(cdf < 0.5, gained, lost), 0)
        atoms[self.shifts == 0] = [constant(jump) for jump in pieces_of(self.law).jumps]
        return atoms

    @cached_property
    def has_density(self) -> Flags:
        return np.array([part.has_density for part in self.parts])[self.owners]

    @cached_property
    def hides_steps(self) -> Flags:
        """The pieces that hold the steps which are too far out to be listed."""
        paces = np.array([max((abs(b) for _, b in part.lines), default=0) for part in self.parts])
        return np.minimum(self.lengths, 1e200) * paces[self.owners] > 1 + 1e-9

    @cached_property
    def end(self) -> float:
        """From here on, no caller is left."""
        return next((constant(p.start) for p in pieces_of(self.law) if p.survival == 0), math.inf)

    @cached_property
    def areas(self) -> Floats:
        """H at the start of each piece."""
        wholes = [0.0, *(float(p.area(np.array(p.length))) for p in self.parts[:-1])]
        before = np.cumsum(wholes, dtype=np.longdouble).astype(float)
        within = [p.area(p.shifts) if p.shifts.size > 1 else [0.0] for p in self.parts]
        return before[self.owners] + np.concatenate(within)

    @cached_property
    def _summed_mean(self) -> float:
        """nan if the tail is so heavy that only a closed form can tell whether it has a mean."""
        if self.never_leave > 0 or sign(self.law.never_leave) == 1:
            return math.inf
        return float(self.areas[-self.parts[-1].shifts.size] + self.parts[-1].whole_area)

    @cached_property
    def mean(self) -> float:
        if is_named(self.law) or math.isnan(self._summed_mean):
            return constant(self.law.mean)
        return self._summed_mean

    def mean_within(self, most: float) -> float:
        """The mean; or inf, if it is dear to find and known to exceed ``most``."""
        dear = not is_named(self.law) and math.isnan(self._summed_mean)
        return math.inf if dear and self.grid_means[-1] > most else self.mean

    @cached_property
    def _survival(self) -> FloatFormula:
        return FloatFormula(self.law.survival, 1e4, 1e-320, decimal_points=True)

    def survival_at(self, points: Floats) -> Floats:
        """Accurate however small it is, and right-continuous."""
        unique, places = np.unique(points, return_inverse=True)
        values = np.full(unique.shape, self.first[0])
        values[unique > 0] = self._survival(unique[unique > 0])
        return values[places].reshape(np.shape(points))

    def __call__(self, name: str, pieces: Indices, offsets: Floats) -> Floats:
        """The cdf, the survival function or the area. The last axis runs over the cases."""
        if len(self.starts) == 1:
            return getattr(self.parts[0], name)(offsets)
        parts = self.owners[pieces]
        if parts.min() == parts.max():
            return self._within(name, int(parts[0]), pieces, offsets)
        values = np.empty_like(offsets)
        for part in np.flatnonzero(np.bincount(parts)).tolist():
            chosen = parts == part
            values[..., chosen] = self._within(name, part, pieces[chosen], offsets[..., chosen])
        return values

    def _within(self, name: str, index: int, pieces: Indices, offsets: Floats) -> Floats:
        part = self.parts[index]
        function = getattr(part, name)
        if not part.lines:
            return function(offsets)
        shifts = self.shifts[pieces]
        if name == "area":
            return function(shifts + offsets) - function(shifts)
        # Keep off the steps, where rounding would decide the side.
        blur = 4e-15 * (part.start + shifts + offsets)
        return function(shifts + np.clip(offsets, blur, self.lengths[pieces] - blur))

    @cached_property
    def grid(self) -> tuple[Indices, Floats, Floats]:
        """Pieces, offsets and the survival function on a grid that is fine on every scale."""
        near = np.geomspace(1e-9, 1 / 16, 48 if len(self.lengths) < 16 else 4)
        shares = np.unique(np.concatenate([near, np.linspace(0, 1, 33), 1 - near]))
        offsets = []
        for index, length in zip(self.owners, self.lengths, strict=True):
            part = self.parts[index]
            if part.is_flat or part.lines:
                offsets.append(np.array([0, length if length < math.inf else 1e-3 * part.start]))
            elif length < math.inf:
                offsets.append(length * shares)
            else:
                low, high = part.octaves(self.never_leave)
                offsets.append(np.append(0, np.exp2(np.arange(low * 16, high * 16 + 1) / 16)))
        piece = np.repeat(np.arange(len(offsets)), [points.size for points in offsets])
        offset = np.concatenate(offsets)
        with np.errstate(all="ignore"):
            return piece, offset, np.minimum.accumulate(self("survival", piece, offset))

    @cached_property
    def grid_means(self) -> Floats:
        """H on the `grid`."""
        piece, offset, _ = self.grid
        with np.errstate(all="ignore"):
            return self.areas[piece] + self("area", piece, offset)


class FloatPart:
    """One of the law's own pieces, as functions of the offset from its start."""

    def __init__(self, piece: Piece) -> None:
        self._piece, self.is_flat = piece, piece.is_flat
        self._moments: dict[int, tuple[Function, Function]] = {}
        self.start = constant(piece.start)
        self.length = math.inf if piece.end is sympy.oo else constant(piece.end - piece.start)
        self.lines = lines(self._local(piece.survival)) if piece.steps else []
        self.shifts = self._steps() if self.lines else np.zeros(1)
        self.lengths = np.diff(self.shifts, append=self.length)
        later = self.shifts[1:] + 4e-15 * (self.start + self.shifts[1:])
        self.first = np.append(constant(piece.first), self.survival(later) if later.size else [])

    def _local(self, formula: Expr) -> Expr:
        return substitute(formula, {x: x + self._piece.start})

    def _steps(self) -> Floats:
        pace = sum(b for _, b in self.lines)
        reach = min(self.length, 8 / pace)
        floor = constant(self._piece.last) + FLOORS["survival"]
        while reach < self.length and 2 * reach * pace < _MOST_STEPS:
            if self.survival(np.array([reach * 0.99]))[0] <= floor:
                break
            reach = min(2 * reach, self.length)
        return np.append(0.0, jumps(self.lines, 1e-9 / pace, reach))

    @cached_property
    def survival(self) -> Function:
        return self._in_floats("survival")

    @cached_property
    def cdf(self) -> Function:
        return self._in_floats("cdf")

    @cached_property
    def area(self) -> Function:
        """By quadrature, since a closed form may be slow to find, or cancel."""
        if self.is_flat:
            return lambda offsets: self.first[0] * offsets
        if self.lines:
            return self._integral.up_to
        return FloatTable(self._integral.up_to, self.length, 1e-315)

    @cached_property
    def has_density(self) -> bool:
        return not self.is_flat and (not self.lines or self._piece.density != 0)

    @cached_property
    def density(self) -> Function:
        return FloatFormula(self._local(self._piece.density))

    def moments(self, power: int) -> tuple[Function, Function]:
        """A rising and a falling primitive of ``x**power`` times the density, for differences."""
        if power not in self._moments:
            piece = self._piece
            if power or self.lines:
                moment = float_integral(x**power * piece.density, piece.start, piece.end)
                table = FloatTable(moment.up_to, self.length, 1e-295)
                rising = moment.up_to if self.lines else table
                self._moments[power] = (
                    self._ending(rising, lambda: float(moment.up_to(self.length))),
                    self._ending(moment.beyond, lambda: 0.0),
                )
            else:
                self._moments[power] = (
                    self._ending(self.cdf, lambda: constant(zeroed(1 - piece.last))),
                    self._ending(self.survival, lambda: constant(piece.last)),
                )
        return self._moments[power]

    def _ending(self, function: Function, last: Callable[[], float]) -> Function:
        """Where the density is infinite at the end, much of its mass lies within a rounding."""
        if self.length == math.inf:
            return function
        end, value = self.length * (1 - 1e-15), last()
        return lambda offsets: np.where(offsets >= end, value, function(offsets))

    @property
    def whole_area(self) -> float:
        """nan if the quadrature cannot tell."""
        if self.is_flat:
            return self.first[0] and self.first[0] * self.length
        try:
            return float_integral(self._piece.survival, self._piece.start, self._piece.end).total
        except PrecisionError:
            return math.nan

    @cached_property
    def _integral(self) -> FloatIntegral:
        piece = self._piece
        return FloatIntegral(piece.survival, piece.start, piece.end, function=self.survival)

    def octaves(self, never_leave: float) -> tuple[int, int]:
        """The powers of 2 between which an endless piece falls."""
        scale = math.frexp(self._scale)[1]
        low, octave = scale - 40, scale
        with np.errstate(all="ignore"):
            while (
                octave < 900
                and self.survival(np.array([2.0**octave]))[0] > never_leave * (1 + 1e-14) + 1e-22
            ):
                octave += 1 + (octave - scale) // 8
        return max(low, -990), octave

    def _in_floats(self, name: str) -> Function:
        """The plain formula if it keeps its digits everywhere, or else a table of careful ones."""
        formula, floor = getattr(self._piece, name), FLOORS[name]
        if not formula.has(x):
            value = constant(formula)
            return lambda offsets: np.full(offsets.shape, value)
        local, top = self._local(formula), self.length * (1 - 2e-16)
        careful = FloatFormula(local, floor=floor)
        if self.lines:
            return lambda offsets: careful(np.maximum(offsets, 4e-15 * self.start + TINY))
        if not self._keeps_digits(local, floor):
            if self._piece.members:
                return self._averaged(name)
            return FloatTable(self._by_quadrature(name) or careful, self.length, floor)
        plain = compiled(local, [x], track_errors=False, track_underflow=True)
        if self.length == math.inf:
            return lambda offsets: plain(np.maximum(offsets, TINY))[0]
        return lambda offsets: plain(np.clip(offsets, TINY, top))[0]

    def _averaged(self, name: str) -> Function:
        """Each member of a mixture has its own best route, where their sum may have none."""
        terms = [
            (constant(weight), getattr(_part(part), name), constant(self._piece.start - part.start))
            for weight, part in self._piece.members
        ]
        return lambda offsets: np.sum([w * own(offsets + lag) for w, own, lag in terms], axis=0)

    def _by_quadrature(self, name: str) -> Function | None:
        """From the density or the hazard rate, if float64 does well on one of them."""
        piece = self._piece
        first, gone, last = map(constant, (piece.first, zeroed(1 - piece.first), piece.last))
        rate = piece.known_hazard
        if rate is not None and self._serves(rate):
            spent = partial(self._spent, float_integral(rate, piece.start, piece.end))
            if name == "cdf":
                return lambda offsets: gone - first * np.expm1(-spent(offsets))
            return lambda offsets: first * np.exp(-spent(offsets))
        if self._serves(piece.density):
            mass = float_integral(piece.density, piece.start, piece.end)
            if name == "cdf":
                return lambda offsets: gone + mass.up_to(offsets)
            if not math.isnan(mass.beyond(0.0)):
                return lambda offsets: last + mass.beyond(offsets)
        return None

    def _spent(self, hazard: FloatIntegral, offsets: Floats) -> Floats:
        """The rate is not followed past where nobody is left, since it may overflow."""
        reach, farthest = self._scale, np.max(offsets, initial=0)
        while reach < farthest and hazard.up_to(reach) < _ALL_GONE:
            reach *= 4
        return hazard.up_to(np.minimum(offsets, reach))

    @cached_property
    def _scale(self) -> float:
        return landmarks(self._local(self._piece.survival), x).first

    def _serves(self, integrand: Expr) -> bool:
        return self._keeps_digits(self._local(integrand), 1e-300, within_range=True)

    def _keeps_digits(self, local: Expr, floor: float, *, within_range: bool = False) -> bool:
        """With ``within_range``, what overflows far from every landmark does not count."""
        if local.has(Area):
            return False
        careful = FloatFormula(local, floor=floor)
        marks = landmarks(local, x)
        if self.length < math.inf:
            near = np.geomspace(1e-30, 1, 400)[:-1]
            probes = self.length * np.append(near, 1 - near[250:])
        else:
            probes = np.geomspace(1e-30 * marks.first, 1e30 * marks.last, 1000)
        probes = np.append(probes, marks.cuts(0, self.length))
        values, doubtful = careful.screened(probes)
        if within_range:
            return bool(np.isfinite(values).any() and not np.any(doubtful & np.isfinite(values)))
        return bool(np.isfinite(careful.estimate(np.array([TINY]))[0][0]) and not doubtful.any())


_part = lru_cache(maxsize=1024)(FloatPart)


def _exponential_rate(law: Patience) -> float | None:
    rate = exact_exponential_rate(law)
    return None if rate is None else as_float(rate)


def exact_exponential_rate(law: Patience) -> Expr | None:
    """The theta of a law whose survival function is ``exp(-theta*x)``, however it was stated."""
    survival = law.survival
    if isinstance(survival, sympy.exp) and not (survival.exp / x).has(x):
        return -survival.exp / x
    return None


@lru_cache(maxsize=128)
def float_law(law: Patience) -> FloatLaw:
    return FloatLaw(law)
