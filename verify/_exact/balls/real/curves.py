"""A smooth formula on an interval that is cut into dyadic cells, and its integral."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import lru_cache, reduce
from itertools import product
from operator import mul
from typing import NamedTuple

import sympy
from flint import arb, arb_poly, ctx
from sympy import Expr, S, oo

from derive._core import brief
from derive.symbols import x
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ONE,
    ZERO,
    Unproved,
    allowance,
    between,
    two_to,
    upper_bound,
    within,
)
from verify._exact.balls.real.constants import inside
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.functions import whole_power
from verify._exact.balls.real.models import Model
from verify._exact.balls.real.signs import require_smooth, sign_on
from verify._exact.balls.real.spans import Span, range_on

_SPARE_BITS = 12
_MOST_CELLS = 40_000
_POWERS = (S.One, S.Half, S(1) / 4, S(1) / 32)


class Cell(NamedTuple):
    """From ``index * 2**level`` to the next multiple, in a curve's own coordinate y."""

    level: int
    place: int

    @property
    def low(self) -> arb:
        return arb((self.place, self.level))

    @property
    def high(self) -> arb:
        return arb((self.place + 1, self.level))

    @property
    def middle(self) -> arb:
        return arb((2 * self.place + 1, self.level - 1))

    @property
    def halves(self) -> tuple[Cell, Cell]:
        return Cell(self.level - 1, 2 * self.place), Cell(self.level - 1, 2 * self.place + 1)

    def local(self, y: arb) -> arb:
        """The t of a point, from -1 to 1."""
        return ((y - self.middle) * two_to(1 - self.level)).max(-ONE).min(ONE)


FIRST = Cell(0, 0)
"""All of a finite curve. An endless one goes on with ``Cell(0, 1)``, ``Cell(1, 1)`` and so on."""


class Curve:
    """x is ``origin + unit*y``. It serves at the precision at which it was made."""

    def __init__(self, formula: Expr, start: Expr, end: Expr) -> None:
        self.formula, self.start, self.end = formula, start, end
        self.is_endless = end is oo
        self.origin, self.unit = value(start), ONE if self.is_endless else value(end - start)
        if not self.unit > 0:
            raise Unproved(f"{brief(start)} and {brief(end)} are too close")
        self._models: dict[Cell, Model | None] = {}
        self._primitives: dict[int, Primitive] = {}

    def x(self, y: arb) -> arb:
        return self.origin + self.unit * y

    def y(self, point: arb) -> arb:
        """The nearest y of the curve."""
        found = ((point - self.origin) / self.unit).max(ZERO)
        return found if self.is_endless else found.min(ONE)

    def radius(self, cell: Cell) -> arb:
        return self.unit * two_to(cell.level - 1)

    def line(self, cell: Cell) -> Model:
        """x itself."""
        return Model(arb_poly([self.x(cell.middle), self.radius(cell)]))

    def model(self, cell: Cell) -> Model:
        if cell not in self._models:
            self._models[cell] = None
            self._models[cell] = Model.of(
                lambda z: value(self.formula, {x: z}), self.x(cell.middle), self.radius(cell)
            )
        if (found := self._models[cell]) is None:
            raise Unproved("the formula is not shown to be smooth on a cell")
        return found

    def values(self, cell: Cell) -> arb:
        """Holds all of them. It need not be finite."""
        points = Span(self.x(cell.low).lower(), self.x(cell.high).upper())
        return range_on(self.formula, points).ball

    def primitive(self, power: int = 1) -> Primitive:
        if power not in self._primitives:
            self._primitives[power] = Primitive(self, power)
        return self._primitives[power]


class Primitive:
    """The integral of a curve against ``d(x**power)``, from its start. It grows as it is asked."""

    def __init__(self, curve: Curve, power: int) -> None:
        self._curve, self._power = curve, power
        self._integrand = curve.formula * power * x ** (power - 1)
        self._waiting, self._doublings = [FIRST], 0
        self._ends: list[arb] = []
        self._leaves: list[tuple[Cell, Model]] = []
        self._total, self._whole = ZERO, None

    def at(self, y: arb) -> arb:
        """At every point of a ball that lies in the curve's range."""
        low, high = y.lower(), y.upper()
        if high <= 0:
            return ZERO
        while (not self._ends or self._ends[-1] < high) and self._grown():
            pass
        first = min(bisect_right(self._ends, low), len(self._ends) - 1)
        leaves = self._leaves[first : max(bisect_left(self._ends, high), first) + 1]
        return reduce(between, (model(cell.local(y)) for cell, model in leaves))

    def model(self, cell: Cell) -> Model:
        return self._rise(cell) + self.at(cell.low)

    def whole(self) -> arb:
        if self._whole is None:
            self._whole = self._endless() if self._curve.is_endless else self.at(ONE)
        return self._whole

    def _endless(self) -> arb:
        curve = self._curve
        if curve.formula == 0:
            return ZERO
        beyond, power = _falls_beyond(self._integrand, curve.start)
        for level in range(4 * ctx.prec):
            point = curve.x(two_to(level))
            if point > value(beyond):
                rest, found = (
                    value(self._integrand, {x: point}) * point / value(power),
                    self.at(two_to(level)),
                )
                if abs(rest) < self._tolerance or level == 4 * ctx.prec - 1:
                    return found + within(allowance("end of an integral", abs(rest)))
        raise Unproved(f"the integral of {brief(self._integrand)} is not shown to converge")

    @property
    def _tolerance(self) -> arb:
        return two_to(_SPARE_BITS - ctx.prec) * max(self._total.abs_lower(), ONE)

    def _rise(self, cell: Cell) -> Model:
        found = self._curve.model(cell) * (self._curve.radius(cell) * self._power)
        for _ in range(self._power - 1):
            found *= self._curve.line(cell)
        return found.primitive()

    def _grown(self) -> bool:
        """Add one leaf, unless the curve has ended."""
        if not self._waiting:
            if not self._curve.is_endless:
                return False
            self._waiting.append(Cell(self._doublings, 1))
            self._doublings += 1
        while (rise := self._close_enough(self._waiting[-1])) is None:
            if len(self._leaves) > _MOST_CELLS or len(self._waiting) > 40 * ctx.prec:
                raise Unproved(f"the integral of {brief(self._integrand)} takes too many cells")
            self._waiting += reversed(self._waiting.pop().halves)
        cell = self._waiting.pop()
        self._leaves.append((cell, rise + self._total))
        self._ends.append(cell.high)
        self._total += rise(ONE)
        return True

    def _close_enough(self, cell: Cell) -> Model | None:
        curve = self._curve
        low, high = curve.x(cell.low), curve.x(cell.high)
        # Rounding hides the ends of so narrow a cell, so splitting it gains nothing.
        last = not high - low > 16 * high.rad() or cell.place >> ctx.prec - _SPARE_BITS
        level, error = self._roughly(cell, low, high)
        if error < self._tolerance or (last and error.is_finite()):
            line = reduce(mul, [curve.line(cell)] * self._power) + -whole_power(low, self._power)
            return Model((line * level).polynomial, allowance("rough cell", error))
        try:
            rise = self._rise(cell)
        except Unproved:
            if last:
                raise
            return None
        return rise if rise.error < self._tolerance or last else None

    def _roughly(self, cell: Cell, low: arb, high: arb) -> tuple[arb, arb]:
        """A constant, and what the integral over any part of the cell loses by taking it."""
        curve, power, values = self._curve, self._power, self._curve.values(cell)
        if values.is_finite():
            width = whole_power(high, power) - whole_power(low, power)
            return values.mid(), upper_bound(values.rad() * width)
        way = 1 if cell.place == 0 else -1 if cell.high == 1 and not curve.is_endless else 0
        if not way or cell.level > -_SPARE_BITS:
            return ZERO, INFINITY
        near, share = _rises_near(self._integrand, curve.start, curve.end, way)
        point = high if way > 0 else low
        if not way * (value(near) - point) > 0:
            return ZERO, INFINITY
        height = value(self._integrand, {x: point})
        return ZERO, upper_bound(height * 2 * curve.radius(cell) / value(share))


@lru_cache(maxsize=256)
def _falls_beyond(f: Expr, start: Expr) -> tuple[Expr, Expr]:
    """A point and a p > 0 such that ``abs(f) * x**(1 + p)`` falls from there on."""
    for power, scale in product(_POWERS, (1, 64, 1 << 20)):
        point = inside(start, oo) * scale
        require_smooth(f, point, oo)
        side = sign_on(f, point, oo)
        if side and sign_on((1 + power) * f + x * f.diff(x), point, oo) in (0, -side):
            return point, power
    raise Unproved(f"the integral of {brief(f)} to infinity is not shown to converge")


@lru_cache(maxsize=256)
def _rises_near(f: Expr, start: Expr, end: Expr, way: int) -> tuple[Expr, Expr]:
    """A point and a p > 0 such that ``abs(f) * distance**(1 - p)`` rises from an end up to it."""
    edge, point = start if way > 0 else end, inside(start, end)
    require_smooth(f, *(edge, point)[::way])
    for halvings in range(25):
        ends = (edge, point)[::way]
        side = None if halvings % 6 else sign_on(f, *ends)
        for power in _POWERS if side else ():
            if sign_on(sympy.expand_mul((1 - power) * f + (x - edge) * f.diff(x)), *ends) in (
                0,
                side,
            ):
                return point, power
        point = inside(*ends)
    raise Unproved(f"the integral of {brief(f)} is not shown to converge at x = {brief(edge)}")
