"""One piece of a concrete law in float64, by whichever route keeps its digits."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np
import sympy
from sympy import Expr

from derive._core import (
    Area,
    Floats,
    PrecisionError,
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
from derive._model import Piece
from derive.symbols import x
from verify._exact.floats.table import FloatTable
from verify._exact.precise.law import zeroed

TINY = 1e-300
# The survival function sets the slope of the exponent, against n/R, and needs no digits below this.
FLOORS = {"cdf": 1e-315, "survival": 1e-40}
_MOST_STEPS = 20_000
_ALL_GONE = 750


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
            (
                constant(weight),
                getattr(float_part(part), name),
                constant(self._piece.start - part.start),
            )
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


float_part = lru_cache(maxsize=1024)(FloatPart)
