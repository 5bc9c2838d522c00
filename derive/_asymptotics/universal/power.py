"""Beside an end where the density is 0, infinite or not smooth, the leading shape is a power."""

from functools import cached_property
from math import comb, factorial

import sympy
from sympy import Expr, S, oo
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from derive._asymptotics.engine.regions import LEFT, RIGHT
from derive._asymptotics.universal.cells import at_most
from derive._asymptotics.universal.chart import ARRIVAL, Chart, U, corrections
from derive._asymptotics.universal.stretches import Stretch
from derive._asymptotics.working.local import value_at
from derive._core.expressions.trees import Steadied, below, bind, cases, substitute, tidy
from derive._core.special.functions import Root
from derive._core.special.masses import BellArea, Clipped, GaussMoment
from derive._model.scalings import FREE_SERVERS as n
from derive.symbols import R, mu, x

_STEADY_ROUNDINGS = 1000
_UNSEEN = S(10) ** -295


def _length(stretch: Stretch) -> Expr:
    return stretch.end.place - stretch.start.place


class PowerChart(Chart):
    """G changes like a power of the distance from an end, times a polynomial in its logarithm.

    The power is the one with the right level and slope at the anchor. The variable is that
    logarithm, from the anchor, in units of the peak's width.
    """

    @staticmethod
    def summit(stretch: Stretch) -> Expr:
        """In the logarithm of the distance, the peak of the density times the change of G."""
        change, origin = stretch.change, stretch.origin
        density = stretch.at_distance(stretch.piece.density)
        push = origin.exponents[0] / x if origin.exponents else density / change
        rising = ARRIVAL * change - 1 / x - push
        level, length = stretch.side * mu * (R * origin.survival - n), _length(stretch)
        root = Root(bind(rising, x), level, S.Zero, length)
        if length is oo:
            return root
        return cases((root, below(level, value_at(rising, length))), (length, True))

    @cached_property
    def _ends(self) -> tuple[Expr, Expr]:
        """The cell's distances from the origin."""
        origin = self._stretch.origin.place
        if self._stretch.side == RIGHT:
            return self._low - origin, self._high - origin
        return origin - self._high, origin - self._low

    @cached_property
    def _distance(self) -> Expr:
        if self._is_whole:
            return self._summit
        inside = Clipped(self._summit, *self._ends)
        return self._name("y", cases((self._summit, self._is_empty), (inside, True)))

    @cached_property
    def anchor(self) -> Expr:
        return self._name("c", self._stretch.origin.place + self._stretch.side * self._distance)

    @cached_property
    def _level(self) -> Expr:
        return self._name("F", self._steadied(value_at(self._stretch.change, self._distance), 0))

    def _steadied(self, value: Expr, b: int, before: Expr = S.Zero) -> Expr:
        """Near the origin a sum's terms cancel, unlike the integral of ``x**b`` times g."""
        if not value.has(sympy.Add) or value.is_Atom:
            return value
        distance = self._distance * sympy.exp(U)
        height = x * self._stretch.at_distance(x**b * tidy(self._stretch.piece.density))
        area = BellArea(bind(substitute(height, {x: distance}), U), -oo, S.Zero)
        return Steadied(value, before + area, _STEADY_ROUNDINGS)

    def _derivative(self, k: int) -> Expr:
        function = self._stretch.at_distance(tidy(self._stretch.piece.derivative(k)))
        return self._name(f"g{k}", value_at(function, self._distance))

    def _logarithmic_slope(self, j: int) -> Expr:
        """The j-th Taylor coefficient of the change of G, in the logarithm, over its level."""
        y, side = self._distance, self._stretch.side
        terms = (
            stirling(j, i) * y**i * side ** (i - 1) * self._derivative(i - 1)
            for i in range(1, j + 1)
        )
        return sympy.Add(*terms) / (factorial(j) * self._level) if j else S.One

    @cached_property
    def _power(self) -> Expr:
        if self._stretch.is_pure_power:
            return self._stretch.origin.exponents[0]
        return self._name("k", self._over_level(self._logarithmic_slope(1), S.One))

    def _over_level(self, value: Expr, spare: Expr) -> Expr:
        """A flat G can underflow at a cut, and so on all the cell. Any power then serves."""
        if self._is_whole or self._stretch.origin.exponents:
            return value
        return Steadied(value, cases((spare, below(self._level, _UNSEEN)), (S.NaN, True)), oo)

    @cached_property
    def _polynomial(self) -> list[Expr]:
        """Its coefficients. A pure power needs none."""

        def coefficient(j: int) -> Expr:
            powers = ((-self._power) ** (j - i) / factorial(j - i) for i in range(j + 1))
            terms = (self._logarithmic_slope(i) * value for i, value in enumerate(powers))
            return self._name(f"e{j}", self._over_level(sympy.Add(*terms), S.Zero))

        count = self._order if self._power.free_symbols else 1
        return [S.One, S.Zero, *map(coefficient, range(2, count + 1))]

    @cached_property
    def _slope(self) -> Expr:
        """The exponent's fall, in the logarithm of the distance."""
        stretch = self._stretch
        drift = stretch.side * (n - R * stretch.origin.survival)
        return self._name("p", mu * self._distance * (drift + R * self._level))

    @cached_property
    def _bend(self) -> Expr:
        return self._name("q", ARRIVAL * self._distance * self._level)

    @cached_property
    def _width(self) -> Expr:
        k = self._power
        return self._name("s", 1 / sympy.sqrt((1 + k) ** 2 + self._slope**2 + k * self._bend))

    @cached_property
    def _log(self) -> Expr:
        return self._width * U

    def _swept(self, j: int, rate: Expr) -> Expr:
        """The integral of ``t**j * exp(rate*t)`` from the anchor."""
        return GaussMoment(j, -rate, 0, self._log)

    @cached_property
    def time(self) -> Expr:
        stretch = self._stretch
        return stretch.origin.place + stretch.side * self._distance * sympy.exp(self._log)

    @cached_property
    def _moved(self) -> Expr:
        """G less its value at the origin."""
        polynomial = sympy.Add(*(b * self._log**j for j, b in enumerate(self._polynomial)))
        return self._stretch.side * self._level * sympy.exp(self._power * self._log) * polynomial

    @cached_property
    def survival(self) -> Expr:
        return self._stretch.origin.survival - self._moved

    def _left(self, b: int) -> Expr:
        origin, side, k = self._stretch.origin, self._stretch.side, self._power
        if not b:
            return 1 - origin.survival + self._moved
        later = (*self._polynomial[1:], S.Zero)
        slopes = [k * c + (j + 1) * later[j] for j, c in enumerate(self._polynomial)]
        terms = (
            comb(b, i) * origin.place ** (b - i) * (side * self._distance) ** i * c
            * self._swept(j, k + i)
            for i in range(b + 1)
            for j, c in enumerate(slopes)
        )  # fmt: skip
        here = self._left_here(b)
        if side == RIGHT:
            before = self._stretch.mean_at_start(b) - origin.place**b * origin.survival
            here = self._steadied(here, b, before)
        here = self._name(f"L{b}", here)
        return here + side * self._level * sympy.Add(*terms)

    @cached_property
    def _shape(self) -> Expr:
        rate, bend = self._power + 1, self._bend
        leading = (bend - self._slope) * self._swept(0, S.One) - bend * self._swept(0, rate)
        small = [-bend * b * self._swept(j, rate) for j, b in enumerate(self._polynomial) if j > 1]
        return sympy.exp(self._log + leading) * sympy.Add(*corrections(small, self._order).values())

    @cached_property
    def _limits(self) -> tuple[Expr, ...]:
        origin, band = self._stretch.origin.place, self._band
        ends = (origin, band.high) if self._stretch.side == LEFT else (band.low, origin)
        near, far = (
            end if end is oo else sympy.log(end / self._distance, evaluate=False) / self._width
            for end in self._ends
        )
        near = cases((-oo, at_most(*ends)), (near, True))
        if not self._is_whole:
            near, far = (cases((S.Zero, self._is_empty), *_branches(e)) for e in (near, far))
        return self._name("a", near), self._name("b", far)

    def integral(self, function: Expr) -> Expr:
        constant, varying = function.as_independent(U, as_Add=False)
        area = (
            self._distance * self._width * BellArea(bind(varying * self._shape, U), *self._limits)
        )
        return constant * (self._name("I0", area) if varying == 1 else area)


def _branches(value: Expr) -> list[tuple[Expr, Boolean]]:
    return list(value.args) if isinstance(value, sympy.Piecewise) else [(value, sympy.true)]
