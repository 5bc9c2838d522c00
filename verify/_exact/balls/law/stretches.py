"""A law at one precision: its survival function and truncated moments, at points and on cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import count
from typing import NamedTuple

from flint import arb, ctx
from sympy import Expr

from derive._model import Patience
from derive.symbols import x
from verify._exact.balls.law.part import Part
from verify._exact.balls.law.stated import Parts, parts_of
from verify._exact.balls.real.arithmetic import ONE, ZERO, Unproved, between, two_to
from verify._exact.balls.real.constants import order_of
from verify._exact.balls.real.curves import Cell, Curve
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.models import Model
from verify._exact.balls.real.spans import range_on, span_of

_KEPT_POINTS = 20_000


class Point:
    """In a stretch, or at one of its ends, where the survival function is its limit from inside."""

    __slots__ = ("_areas", "stretch", "survival", "x", "y")

    def __init__(self, stretch: Stretch, y: arb) -> None:
        self.stretch, self.y, self.x = stretch, y, stretch.x(y)
        self.survival = stretch.survival_at(y)
        self._areas: dict[int, arb] = {0: ZERO}

    def area(self, power: int = 1) -> arb:
        """The integral of the survival function against ``d(x**power)`` up to here: H for 1."""
        if power not in self._areas:
            own = self.stretch.primitive(power).at(self.y)
            self._areas[power] = self.stretch.area_before(power) + own
        return self._areas[power]


class Stretch(Curve):
    """One `Part`."""

    def __init__(self, law: BallLaw, index: int, part: Part) -> None:
        super().__init__(part.survival, part.start, part.end)
        self.law, self.index, self.part = law, index, part
        self._points: dict[tuple[int, int], Point] = {}

    def survival_at(self, y: arb) -> arb:
        part = self.part
        if y.is_zero() or (y == 1 and not self.is_endless):
            return value(part.first if y.is_zero() else part.last)
        try:
            return value(self.formula, {x: self.x(y)})
        except Unproved:
            low, high = range_on(self.formula, span_of(self.x(y)))
            least = ZERO if self.is_endless else value(part.last).lower()
            return between(max(low, least), min(high, value(part.first).upper()))

    def point(self, y: arb) -> Point:
        if not y.is_exact():
            return Point(self, y)
        if len(self._points) > _KEPT_POINTS:
            self._points.clear()
        key = y.man_exp()
        if key not in self._points:
            self._points[key] = Point(self, y)
        return self._points[key]

    def values(self, cell: Cell) -> arb:
        return between(self.point(cell.low).survival, self.point(cell.high).survival)

    def area_before(self, power: int) -> arb:
        return self.law.area_before(self.index, power)

    def area_model(self, cell: Cell, power: int = 1) -> Model:
        return self.primitive(power).model(cell) + self.area_before(power)


class Place(NamedTuple):
    """A time, as a point of each stretch in which it may lie."""

    points: tuple[Point, ...]

    @property
    def x(self) -> arb:
        return reduce(between, (point.x for point in self.points))

    @property
    def survival(self) -> arb:
        return reduce(between, (point.survival for point in self.points))

    def area(self, power: int = 1) -> arb:
        return reduce(between, (point.area(power) for point in self.points))

    def y_in(self, stretch: Stretch) -> arb | None:
        return next((point.y for point in self.points if point.stretch is stretch), None)


@dataclass(eq=False)
class BallLaw:
    parts: Parts

    def __post_init__(self) -> None:
        self._stretches: list[Stretch] = []
        self._areas: dict[int, list[arb]] = {}

    def __getitem__(self, index: int) -> Stretch:
        while len(self._stretches) <= index:
            made = len(self._stretches)
            self._stretches.append(Stretch(self, made, self.parts[made]))
        return self._stretches[index]

    @property
    def origin(self) -> Place:
        return Place((self[0].point(ZERO),))

    def area_before(self, index: int, power: int) -> arb:
        areas = self._areas.setdefault(power, [ZERO])
        while len(areas) <= index:
            areas.append(areas[-1] + self[len(areas) - 1].primitive(power).whole())
        return areas[index]

    def place(self, time: Expr | arb) -> Place:
        """Of a time that is at least 0. An exact one lies in one stretch, whose start it may be."""
        ball, points = time if isinstance(time, arb) else value(time), []
        for index in count():
            stretch = self[index]
            if stretch.is_endless or not ball >= value(stretch.end):
                points.append(stretch.point(stretch.y(ball)))
            if stretch.is_endless or ball < value(stretch.end):
                break
        if isinstance(time, arb):
            return Place(tuple(points))
        for point in reversed(points):
            side = order_of(time, point.stretch.start)
            if side >= 0:
                return Place((point if side else point.stretch.point(ZERO),))
        raise Unproved("a time lies below 0")

    def beyond(self, time: Expr, *, inclusive: bool = False) -> arb:
        """The probability that patience exceeds a time or, if ``inclusive``, reaches it."""
        (point,) = self.place(time).points
        if not (inclusive and point.y.is_zero()):
            return point.survival
        return self[point.stretch.index - 1].survival_at(ONE) if point.stretch.index else ONE

    def falls_below(self, level: arb) -> bool:
        """Whether the survival function is shown to, somewhere."""
        times = (two_to(exponent) for exponent in (0, *(1 << k for k in range(12))))
        return level > 0 and any(self.place(time).survival < level for time in times)


def ball_law(law: Patience) -> BallLaw:
    """At the working precision."""
    return _ball_law(law, ctx.prec)


@lru_cache(maxsize=32)
def _ball_law(law: Patience, bits: int) -> BallLaw:
    return BallLaw(parts_of(law))
