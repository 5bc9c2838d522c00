"""The functions of the offered wait x that weights are products of. None is ever negative."""

from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Protocol

from flint import arb, arb_poly, fmpz

from verify._exact.balls.law.stretches import Point, Stretch
from verify._exact.balls.queue.erlang import poisson_tail
from verify._exact.balls.real.arithmetic import ONE, ZERO
from verify._exact.balls.real.curves import Cell
from verify._exact.balls.real.functions import whole_power
from verify._exact.balls.real.models import Model

_CONSTANT = Model(arb_poly([1]))
_SUMMED = 24


class Factor(Protocol):
    def bounds(self, low: Point, high: Point) -> tuple[arb, arb]:
        """Its least and its greatest value between two points."""

    def model(self, stretch: Stretch, cell: Cell) -> Model: ...

    def beyond(self, point: Point) -> tuple[arb, int]:
        """c and d such that it is at most ``c*(x/point)**d`` for all later x."""


def _raised(model: Model, power: int) -> Model:
    return reduce(mul, [model] * power) if power else _CONSTANT


@dataclass(frozen=True)
class Offered:
    """A power of x."""

    power: int

    def bounds(self, low: Point, high: Point) -> tuple[arb, arb]:
        return whole_power(low.x, self.power), whole_power(high.x, self.power)

    def model(self, stretch: Stretch, cell: Cell) -> Model:
        return _raised(stretch.line(cell), self.power)

    def beyond(self, point: Point) -> tuple[arb, int]:
        return whole_power(point.x, self.power), self.power


@dataclass(frozen=True)
class Staying:
    """The survival function."""

    def bounds(self, low: Point, high: Point) -> tuple[arb, arb]:
        return high.survival, low.survival

    def model(self, stretch: Stretch, cell: Cell) -> Model:
        return stretch.model(cell)

    def beyond(self, point: Point) -> tuple[arb, int]:
        return point.survival, 0


@dataclass(frozen=True, eq=False)
class Waited:
    """The mean of ``W**power`` given x, over patience beyond a cut that ``offset`` stands for.

    With ``left``, only the callers who abandon count. It rises with x.
    """

    power: int
    offset: arb
    left: bool

    def at(self, point: Point) -> arb:
        found = self.offset + point.area(self.power)
        return found - whole_power(point.x, self.power) * point.survival if self.left else found

    def bounds(self, low: Point, high: Point) -> tuple[arb, arb]:
        return self.at(low), self.at(high)

    def model(self, stretch: Stretch, cell: Cell) -> Model:
        found = stretch.area_model(cell, self.power) if self.power else Model(arb_poly([]))
        if self.left:
            found += _raised(stretch.line(cell), self.power) * stretch.model(cell) * -ONE
        return found + self.offset

    def beyond(self, point: Point) -> tuple[arb, int]:
        return self.at(point) + whole_power(point.x, self.power) * point.survival, self.power


GONE, TRUNCATED_MEAN = Waited(0, ONE, True), Waited(1, ZERO, False)


@dataclass(frozen=True, eq=False)
class Queued:
    """``E[Q**power; least <= Q <= most]``, where Q is Poisson with the mean ``rate*H(x)``."""

    rate: arb
    power: int
    least: int
    most: int | None

    @property
    def _terms(self) -> list[tuple[fmpz, int, int, int | None]]:
        """It is the sum of ``c * mean**j * P{first <= Q <= last}``."""
        return [
            (c, j, max(self.least - j, 0), None if self.most is None else self.most - j)
            for j in range(self.power + 1)
            if (c := fmpz.stirling_s2(self.power, j)) and (self.most is None or j <= self.most)
        ]

    def at_means(self, low: arb, high: arb) -> tuple[arb, arb]:
        least = most = ZERO
        for c, j, first, last in self._terms:
            chances = _chances(first, last, low, high)
            least += c * whole_power(low, j) * chances[0]
            most += c * whole_power(high, j) * chances[1]
        return least, most

    def bounds(self, low: Point, high: Point) -> tuple[arb, arb]:
        return self.at_means(self.rate * low.area(), self.rate * high.area())

    def model(self, stretch: Stretch, cell: Cell) -> Model:
        mean, total = stretch.area_model(cell) * self.rate, Model(arb_poly([]))
        speed = stretch.model(cell) * (self.rate * stretch.radius(cell))
        start = self.rate * stretch.point(cell.low).area()
        for c, j, first, last in self._terms:
            change = _mass(first - 1, mean) + _mass(-1 if last is None else last, mean) * -ONE
            chance = (change * speed).primitive() + arb.union(*_chances(first, last, start, start))
            total += _raised(mean, j) * chance * arb(c)
        return total

    def beyond(self, point: Point) -> tuple[arb, int]:
        """H(x)/x falls, and so does the chance of a short queue."""
        mean = self.rate * point.area()
        terms = (
            c * whole_power(mean, j) * (ONE if last is None else _chances(0, last, mean, mean)[1])
            for c, j, _, last in self._terms
        )
        return sum(terms, ZERO), self.power


def _mass(count: int, mean: Model) -> Model:
    """``P{Q = count}``."""
    if count < 0:
        return Model(arb_poly([]))
    if count <= _SUMMED:
        return (mean * -ONE).exp() * _raised(mean, count) * (1 / arb.fac_ui(count))
    return (mean.log() * arb(count) + mean * -ONE + -arb(count + 1).lgamma()).exp()


def _chances(first: int, last: int | None, low: arb, high: arb) -> tuple[arb, arb]:
    """Bounds on ``P{first <= Q <= last}`` for a mean between low and high."""
    low, high = low.lower().max(ZERO), high.upper()
    if last is None:
        return poisson_tail(first, low, above=True), poisson_tail(first, high, above=True)
    # Both are the same difference. Each keeps its digits on its own side of the range.
    above = bool(high < first)
    side, ends = (1 if above else -1), (low, high) if above else (high, low)
    near, far = (first, last + 1)[::side]
    wider, narrower = ([poisson_tail(k, m, above=above) for m in ends] for k in (near, far))
    return wider[0] - narrower[1], wider[1] - narrower[0]
