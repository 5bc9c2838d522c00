"""A concrete formula as a function of float arrays, and the integral of one."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Basic, Expr, S, oo

from derive._core.errors import PrecisionError
from derive._core.expressions.implicit import AreaNode
from derive._core.expressions.landmarks import landmarks, stairs
from derive._core.expressions.trees import apply, substitute
from derive._core.floats.compiler import compiled
from derive._core.floats.fractions import fraction_of
from derive._core.floats.quadrature import UNDERFLOW, Function, Running, between
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import Program, number
from derive._core.types import Flags, FloatOrArray, Floats
from derive.symbols import x

ROUNDINGS = 200.0
"""A value is taken as it comes if it has lost no more than this many roundings."""
CHECKING = 1e5
"""As many as a check can afford, which needs fewer digits."""

_SUMMED_STEPS = 20_000
_NUDGE = 2.0**-24


class FloatFormula:
    """A formula in x. Where float64 would lose digits, mpmath is asked.

    A value is good to ``roundings`` roundings, or to ``floor`` in absolute terms. It is nan where
    the formula is not real. With ``decimal_points``, a point is a user's number: it stands for the
    simplest fraction that rounds to it, which decides its side of a jump.
    """

    def __init__(
        self,
        formula: Expr,
        roundings: float = ROUNDINGS,
        floor: float = 1e-300,
        *,
        decimal_points: bool = False,
    ) -> None:
        self._formula, self._roundings, self._floor = formula, roundings, floor
        self._decimal_points = decimal_points
        self._areas = _outer_areas(formula)
        self._names = [sympy.Dummy(real=True) for _ in self._areas]

    @cached_property
    def _compiled(self) -> Callable[..., tuple[FloatOrArray, FloatOrArray]]:
        plain = substitute(self._formula, dict(zip(self._areas, self._names, strict=True)))
        return compiled(plain, [x, *self._names], track_underflow=True)

    @cached_property
    def _program(self) -> Program:
        return Program([self._formula], [x])

    def estimate(self, points: Floats) -> tuple[Floats, Floats]:
        """The values in float64 alone, and their errors in roundings."""
        with np.errstate(all="ignore"):
            found = self._compiled(points, *(_area(node)(points) for node in self._areas))
        return found[0] + np.zeros(points.shape), found[1] + np.zeros(points.shape)

    def screened(self, points: Floats) -> tuple[Floats, Flags]:
        """The values in float64 alone, and which of them are in doubt."""
        values, errors = self.estimate(points)
        with np.errstate(all="ignore"):
            # However it is computed, a value near exp(-k) loses some k roundings.
            allowed = self._roundings + 8 * np.maximum(-np.log(np.abs(values) + UNDERFLOW), 0)
            excess = errors - allowed * np.abs(values) - 1e16 * self._floor
            doubtful = np.asarray(~(excess <= 0) | ~np.isfinite(values))
            if doubtful.any() and not self._decimal_points:
                # No evaluation can make up for the rounding of the point itself.
                nudged = self.estimate(points[doubtful] * (1 - _NUDGE))[0]
                slope = np.abs(nudged - values[doubtful]) / _NUDGE
                doubtful[doubtful] = ~((excess[doubtful] <= 8 * slope) & np.isfinite(slope))
        return values, doubtful

    def __call__(self, points: ArrayLike) -> Floats:
        shape, points = np.shape(points), np.asarray(points, float).ravel()
        values, doubtful = self.screened(points)
        if doubtful.any():
            unique, places = np.unique(points[doubtful], return_inverse=True)
            values[doubtful] = np.array([self._precise(point) for point in unique.tolist()])[places]
        return values.reshape(shape)

    def _precise(self, point: float) -> float:
        exact = fraction_of(point) if self._decimal_points else point
        try:
            return float(self._program([exact], 56, math.floor(math.log2(self._floor)) - 4)[0])
        except NotReal:
            return math.nan


class FloatIntegral:
    """The integral of a concrete formula between two exact points, where it may be singular.

    Its methods take the distance from ``start``. ``function`` may stand in for the formula, as a
    function of that distance.
    """

    def __init__(
        self,
        formula: Expr,
        start: Expr,
        end: Expr,
        roundings: float = ROUNDINGS,
        function: Function | None = None,
    ) -> None:
        self._formula, self._ends, self._roundings = formula, (start, end), roundings
        self._function = function
        self.length = math.inf if end is oo else constant(end - start)

    @cached_property
    def _left(self) -> Running:
        return self._running(self._ends[0] + x, self._function)

    @cached_property
    def _right(self) -> Running:
        return self._running(self._ends[1] - x, None)

    def _running(self, point: Expr, function: Function | None) -> Running:
        local = substitute(self._formula, {x: point})
        whole = self._function is not None
        return Running(
            function or FloatFormula(local, self._roundings),
            self.length if whole else self.length / 2,
            landmarks(local, x),
            lines(local),
        )

    @property
    def _halved(self) -> bool:
        return self.length < math.inf and self._function is None

    def up_to(self, offsets: ArrayLike) -> Floats:
        """The integral from ``start``."""
        offsets = np.asarray(offsets, float)
        if not self._halved or not np.any(offsets > self.length / 2):
            return self._left.up_to(offsets)
        return self._left.up_to(offsets) + self._right.beyond(self._from_end(offsets))

    def beyond(self, offsets: ArrayLike) -> Floats:
        """The integral to ``end``."""
        offsets = np.asarray(offsets, float)
        if not self._halved:
            return self._left.beyond(offsets)
        return self._left.beyond(offsets) + self._right.up_to(self._from_end(offsets))

    def _from_end(self, offsets: Floats) -> Floats:
        return np.clip(self.length - offsets, 0, self.length / 2)

    @cached_property
    def total(self) -> float:
        """nan if it diverges, or converges too slowly to tell."""
        start, end = self._ends
        if end is not oo:
            return float(self.beyond(0.0))
        local = substitute(self._formula, {x: start + x})
        steps = lines(local)
        if not steps:
            return _whole(local, math.inf, self._roundings)
        # This far out, a sum over steps is the integral through their middles (Euler-Maclaurin).
        a, b = max(steps, key=lambda line: line[1])
        last = int(abs(b) * landmarks(local, x).last)
        for count in sorted({min(2 * last + k, _SUMMED_STEPS) for k in (100, 1000, _SUMMED_STEPS)}):
            far = (math.ceil(a) + count - a) / b
            near = _whole(local, far, self._roundings)
            heights = FloatFormula(local, floor=1e-30 * abs(near) / far + 1e-300)
            if np.max(np.abs(heights(far + np.array([0.13, 0.71]) / b))) * far < 1e-25 * abs(near):
                return near
        smooth = local.replace(sympy.floor, lambda line: line - S.Half)
        if local.has(AreaNode):
            return math.nan
        beyond = substitute(smooth, {x: x + sympy.Rational(far)})
        return near + _whole(beyond, math.inf, self._roundings)


def rough_integrals(formula: Expr, points: Floats) -> tuple[Floats, float]:
    """The integral from the first of some points to each of the others, and a bound on its error.

    It spends no time on the digits of values that add nothing to the whole.
    """
    with np.errstate(all="ignore"):
        masses = np.abs(FloatFormula(formula, CHECKING)(points)) * points
    negligible = 1e-20 * np.max(masses[:3], where=masses[:3] < 1e200, initial=0) + UNDERFLOW
    weighted = FloatFormula(x * formula, CHECKING, negligible)
    marks = landmarks(formula, x)
    parts = between(lambda y: weighted(y) / y, points, marks, lines(formula), negligible)
    return np.cumsum(parts), 1e5 * negligible


def _whole(formula: Expr, length: float, roundings: float) -> float:
    """A whole integral needs no digits of the values that add nothing to it."""
    marks = landmarks(formula, x)
    top = min(16 * marks.last, length)
    low = min(marks.first, top) / 16
    probes = np.union1d(np.geomspace(low, top, 200), marks.cuts(low, top))
    values, doubtful = FloatFormula(formula, CHECKING).screened(probes)
    with np.errstate(all="ignore"):
        size = np.trapezoid(np.where(doubtful, 0, np.abs(values)), probes)
    negligible = 1e-19 * size + UNDERFLOW if size < 1e200 else UNDERFLOW
    weighted = FloatFormula(x * formula, roundings, negligible)
    whole = Running(lambda y: weighted(y) / y, length, marks, lines(formula), negligible)
    return float(whole.beyond(np.zeros(1))[0])


float_integral = lru_cache(maxsize=512)(FloatIntegral)


def lines(formula: Expr) -> list[tuple[float, float]]:
    """The (a, b) of each ``floor(a + b*x)`` or ``ceiling(a + b*x)`` in a formula."""
    return [(constant(step.subs(x, 0)), constant(step.diff(x))) for step in stairs(formula, x)]


def constant(value: Expr) -> float:
    """A constant. An integral in it is taken in float64, which is far quicker than mpmath."""
    if value.is_Number:
        return float(value)
    if value.has(AreaNode):
        return float(FloatFormula(value)(1.0))
    return float(number(value, 56, BELOW_FLOATS))


def rough_area(node: AreaNode) -> float | None:
    """An integral to about 12 digits, if it is one that cannot cancel."""
    from_an_end = node.args[1] == node.domain[0] or node.args[2] == node.domain[1]
    if not from_an_end or not node.args[0].expr.is_nonnegative:
        return None
    try:
        value = float(_area(node)(np.ones(1))[0])
    except (PrecisionError, NotReal):
        return None
    whole = node.args[1:3] == node.domain
    return value if 1e-250 < value < 1e250 and (whole or node.domain[1] is oo) else None


def _outer_areas(node: Basic) -> list[AreaNode]:
    if isinstance(node, AreaNode):
        return [node]
    if isinstance(node, sympy.Lambda) or not node.has(AreaNode):
        return []
    return list(dict.fromkeys(area for part in node.args for area in _outer_areas(part)))


@lru_cache(maxsize=512)
def _area(node: AreaNode) -> Function:
    (start, end), (low, high) = node.domain, node.args[1:3]
    integral = float_integral(apply(node.args[0], x), start, end)

    def offset(limit: Expr) -> Function:
        formula = FloatFormula(S(limit - start), math.inf)
        # In a formula with cases, this one is computed where it does not apply too.
        return lambda points: np.clip(formula.estimate(points)[0], 0, integral.length)

    near, far = offset(low), offset(S.Zero if high is oo else high)
    if (low, high) == (start, end):
        return lambda points: np.full(points.shape, integral.total)
    if high == end:
        return lambda points: integral.beyond(near(points))
    if low == start:
        return lambda points: integral.up_to(far(points))
    return lambda points: integral.up_to(far(points)) - integral.up_to(near(points))
