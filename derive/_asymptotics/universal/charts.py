"""The local model of the density on one cell, and the integrals of weights under it."""

from collections.abc import Callable
from functools import cache, cached_property
from math import comb, factorial

import sympy
from sympy import Expr, S, oo
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from derive._asymptotics.engine.laplace import exponential
from derive._asymptotics.engine.regions import LEFT, RIGHT
from derive._asymptotics.engine.terms import Term
from derive._asymptotics.universal.cells import Band, all_of, at_most, least, most
from derive._asymptotics.universal.stretches import Edge, Stretch
from derive._asymptotics.working.local import value_at
from derive._core.closed_forms.inverses import inverse
from derive._core.expressions.trees import below, bind, cases, distributed, size, substitute, tidy
from derive._core.special.functions import Root
from derive._core.special.masses import BellArea, GaussMoment
from derive._model.scalings import FREE_SERVERS as n
from derive.laws._generic import Ginv
from derive.symbols import R, mu, x

Namer = Callable[[str, Expr], Expr]
"""Gives a value a name, unless it is short."""

ARRIVAL = R * mu
_U = sympy.Dummy("u", real=True)


def is_past_peak(edge: Edge) -> Boolean:
    """Whether the density falls at an edge."""
    if edge.survival == 0 or edge.place is oo:
        return sympy.true
    return below(R * edge.survival, n, strict=False)


def summit_of(stretch: Stretch) -> Expr:
    """Where the stretch's whole integral is expanded: a time, or a distance from its origin."""
    if stretch.side:
        return _logarithmic_summit(stretch)
    start, end, inside = stretch.start, stretch.end, []
    if stretch.law.family == "generic":
        inside = [(Ginv(1 - n / R), sympy.true)]
    elif not stretch.piece.is_flat:
        root = inverse(-stretch.piece.survival, -n / R, start.place, end.place)
        is_open = is_past_peak(end) is sympy.true
        inside = [(root, sympy.true if is_open else below(R * end.survival, n))]
    falls = is_past_peak(end if stretch.piece.is_flat else start)
    return cases((start.place, falls), *inside, (end.place, True))


def _change(stretch: Stretch) -> Expr:
    """How far G has moved from the stretch's origin, as a function of the distance x."""
    piece, level = stretch.piece, stretch.origin.survival
    forms = (piece.cdf - (1 - level), level - piece.survival)
    return _at_distance(stretch, min((tidy(stretch.side * f) for f in forms), key=size))


def _at_distance(stretch: Stretch, function: Expr) -> Expr:
    return substitute(function, {x: stretch.origin.place + stretch.side * x})


def _logarithmic_summit(stretch: Stretch) -> Expr:
    """In the logarithm of the distance, the peak of the density times the change of G."""
    change, origin = _change(stretch), stretch.origin
    density = _at_distance(stretch, stretch.piece.density)
    push = origin.exponents[0] / x if origin.exponents else density / change
    rising = ARRIVAL * change - 1 / x - push
    level, length = stretch.side * mu * (R * origin.survival - n), _length(stretch)
    root = Root(bind(rising, x), level, S.Zero, length)
    if length is oo:
        return root
    return cases((root, below(level, value_at(rising, length))), (length, True))


def _length(stretch: Stretch) -> Expr:
    return stretch.end.place - stretch.start.place


def _corrections(small: list[Expr], order: int) -> dict[int, Expr]:
    """The exponential of terms that are each smaller than the last, by the power of y in it."""
    terms = [Term(-S(j + 1), S(j + 3), value) for j, value in enumerate(small) if value != 0]
    found: dict[int, Expr] = {}
    for (_, degree, _), value in exponential(terms, S(order - 1), sympy.S, S.One).items():
        found[int(degree)] = found.get(int(degree), S.Zero) + value
    return found


class Chart:
    """Is `Callers` for the waits near its ``anchor``, in a variable of its own."""

    anchor: Expr
    time: Expr
    survival: Expr

    def __init__(self, stretch: Stretch, band: Band, summit: Expr, order: int, name: Namer) -> None:
        self._stretch, self._band, self._order, self._name = stretch, band, order, name
        self._summit, start, end = summit, stretch.start.place, stretch.end.place
        self._low, self._high = (most(start, least(edge, end)) for edge in (band.low, band.high))
        self._is_whole = (self._low, self._high) == (start, end)
        self.left, self.mean = cache(self._left), cache(self._mean)

    @property
    def is_void(self) -> bool:
        """Whether the cell is empty in every queue."""
        return bool(self._low == self._high)

    @cached_property
    def _is_empty(self) -> Boolean:
        return at_most(self._high, self._low)

    def _here(self, function: Expr, at_start: Callable[[], Expr]) -> Expr:
        return value_at(function, self.anchor)

    @cached_property
    def exponent(self) -> Expr:
        """The logarithm of the density at the anchor, relative to that at 0."""
        return self._name("f", mu * (R * self._mean_here(1) - n * self.anchor))

    def _mean_here(self, b: int) -> Expr:
        value = self._here(self._stretch.mean(b), lambda: self._stretch.mean_at_start(b))
        return self._name("H" if b == 1 else f"H{b}", value)

    @cached_property
    def _survival_here(self) -> Expr:
        value = self._here(self._stretch.piece.survival, lambda: self._stretch.start.survival)
        return self._name("S", value)

    def _left_here(self, b: int) -> Expr:
        if b:
            return self._mean_here(b) - self.anchor**b * self._survival_here
        start = self._stretch.start
        return self._name("G", self._here(self._stretch.piece.cdf, lambda: 1 - start.survival))

    def _derivative(self, k: int) -> Expr:
        return self._name(f"g{k}", value_at(tidy(self._stretch.piece.derivative(k)), self.anchor))

    def _left(self, b: int) -> Expr:
        raise NotImplementedError

    def _mean(self, b: int) -> Expr:
        return self.left(b) + self.time**b * self.survival

    def integral(self, function: Expr) -> Expr:
        """Of a function of the chart's variable, times the density relative to the anchor's."""
        raise NotImplementedError


class GaussianChart(Chart):
    """Taylor's polynomial stands for G. The variable is the distance from the anchor."""

    @cached_property
    def anchor(self) -> Expr:  # type: ignore[override]
        if self._is_whole:
            return self._summit
        end, inside = self._stretch.end, self._summit
        if self._high != end.place:
            inside = sympy.Min(inside, self._high, evaluate=False)
        if self._low != self._stretch.start.place:
            inside = sympy.Max(inside, self._low, evaluate=False)
        return self._name("c", self._unless_empty(inside, self._summit))

    def _unless_empty(self, value: Expr, otherwise: Expr) -> Expr:
        """An empty cell may lie on an end at which the law cannot be read."""
        if self._is_whole or self._stretch.end.derivatives is not None:
            return value
        return cases((otherwise, self._is_empty), (value, True))

    def _here(self, function: Expr, at_start: Callable[[], Expr]) -> Expr:
        """At the start, the formula's terms would cancel, or have no value."""
        value, start = value_at(function, self.anchor), self._stretch.start
        if self._stretch.law.family == "generic" or not (function.is_Add or start.is_removable):
            return value
        return cases(*((at_start(), c) for c in self._is_at_start), (value, True))

    @cached_property
    def _is_at_start(self) -> list[Boolean]:
        start, band = self._stretch.start, self._band
        found = [all_of([is_past_peak(start), at_most(band.low, start.place)])]
        if start.is_removable and self._stretch.end.derivatives is not None:
            found.append(at_most(band.high, start.place))
        return found

    def _derivative(self, k: int) -> Expr:
        start, end = self._stretch.start, self._stretch.end
        value, ends = value_at(tidy(self._stretch.piece.derivative(k)), self.anchor), []
        if start.is_removable and start.derivatives:
            ends += [(start.derivatives[k], condition) for condition in self._is_at_start]
        if end.is_removable and end.derivatives:
            rises = all_of([below(n, R * end.survival, strict=False), at_most(end.place, self._high)])
            ends += [(end.derivatives[k], c) for c in (rises, at_most(end.place, self._low))]
        return self._name(f"g{k}", cases(*ends, (value, True)))

    @cached_property
    def _density(self) -> list[Expr]:
        """Its Taylor coefficients."""
        return [self._derivative(k) / factorial(k) for k in range(self._order)]

    @cached_property
    def time(self) -> Expr:  # type: ignore[override]
        return self.anchor + _U

    @cached_property
    def survival(self) -> Expr:  # type: ignore[override]
        return self._survival_here - self._gain(0)

    def _gain(self, b: int) -> Expr:
        """The integral of ``x**b`` times the density, from the anchor."""
        return sympy.Add(
            *(
                comb(b, i) * self.anchor ** (b - i) * g * _U ** (i + k + 1) / (i + k + 1)
                for i in range(b + 1)
                for k, g in enumerate(self._density)
            )
        )

    def _left(self, b: int) -> Expr:
        return self._left_here(b) + self._gain(b)

    def _moment(self, k: int) -> Expr:
        slope = self._name("p", mu * (n - R * self._survival_here))
        bend = self._name("q", ARRIVAL * self._density[0])
        right, left = (
            GaussMoment(k, slope, bend, self._name(stem, self._reach(edge)))
            for stem, edge in (("b", self._high), ("a", self._low))
        )
        return self._name(f"M{k}", right - left)

    def _reach(self, edge: Expr) -> Expr:
        return oo if edge is oo else self._unless_empty(edge - self.anchor, S.Zero)

    @cached_property
    def _correction(self) -> dict[int, Expr]:
        small = [
            self._name(f"e{k + 2}", -ARRIVAL * g / ((k + 1) * (k + 2)))
            for k, g in enumerate(self._density)
            if k
        ]
        return _corrections(small, self._order)

    def _corrected_moment(self, k: int) -> Expr:
        terms = (value * self._moment(k + d) for d, value in self._correction.items())
        return self._name(f"I{k}", sympy.Add(*terms))

    def integral(self, function: Expr) -> Expr:
        by_power: dict[int, list[Expr]] = {}
        for term in sympy.Add.make_args(_multiplied_out(function)):
            coefficient, k = term.as_coeff_exponent(_U)
            by_power.setdefault(int(k), []).append(coefficient)
        sums = ((k, sympy.Add(*terms)) for k, terms in sorted(by_power.items()))
        return sympy.Add(*(c * self._corrected_moment(k) for k, c in sums if c != 0))


def _multiplied_out(expr: Expr) -> Expr:
    if not expr.has(_U):
        return expr
    if expr.is_Pow:
        product, base = S.One, _multiplied_out(expr.base)
        for _ in range(int(expr.exp)):
            product = distributed(sympy.Mul(product, base, evaluate=False))
        return product
    return distributed(expr.func(*map(_multiplied_out, expr.args))) if expr.args else expr


class PowerChart(Chart):
    """G changes like a power of the distance from an end, times a polynomial in its logarithm.

    The power is the one with the right level and slope at the anchor. The variable is that
    logarithm, from the anchor, in units of the peak's width.
    """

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
        (near, far), inside = self._ends, self._summit
        if far != _length(self._stretch):
            inside = sympy.Min(inside, far, evaluate=False)
        if near != 0:
            inside = sympy.Max(inside, near, evaluate=False)
        return self._name("y", cases((self._summit, self._is_empty), (inside, True)))

    @cached_property
    def anchor(self) -> Expr:  # type: ignore[override]
        return self._name("c", self._stretch.origin.place + self._stretch.side * self._distance)

    @cached_property
    def _level(self) -> Expr:
        return self._name("F", value_at(_change(self._stretch), self._distance))

    def _derivative(self, k: int) -> Expr:
        function = _at_distance(self._stretch, tidy(self._stretch.piece.derivative(k)))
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
        exponents = self._stretch.origin.exponents
        is_pure = exponents and exponents[1] is oo
        return exponents[0] if is_pure else self._name("k", self._logarithmic_slope(1))

    @cached_property
    def _polynomial(self) -> list[Expr]:
        """Its coefficients. A pure power needs none."""

        def coefficient(j: int) -> Expr:
            powers = ((-self._power) ** (j - i) / factorial(j - i) for i in range(j + 1))
            terms = (self._logarithmic_slope(i) * value for i, value in enumerate(powers))
            return self._name(f"e{j}", sympy.Add(*terms))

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
        return self._width * _U

    def _swept(self, j: int, rate: Expr) -> Expr:
        """The integral of ``t**j * exp(rate*t)`` from the anchor."""
        return GaussMoment(j, -rate, 0, self._log)

    @cached_property
    def time(self) -> Expr:  # type: ignore[override]
        stretch = self._stretch
        return stretch.origin.place + stretch.side * self._distance * sympy.exp(self._log)

    @cached_property
    def _moved(self) -> Expr:
        """G less its value at the origin."""
        polynomial = sympy.Add(*(b * self._log**j for j, b in enumerate(self._polynomial)))
        return self._stretch.side * self._level * sympy.exp(self._power * self._log) * polynomial

    @cached_property
    def survival(self) -> Expr:  # type: ignore[override]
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
        here = self._name(f"L{b}", self._left_here(b))
        return here + side * self._level * sympy.Add(*terms)

    @cached_property
    def _shape(self) -> Expr:
        rate, bend = self._power + 1, self._bend
        leading = (bend - self._slope) * self._swept(0, S.One) - bend * self._swept(0, rate)
        small = [-bend * b * self._swept(j, rate) for j, b in enumerate(self._polynomial) if j > 1]
        return sympy.exp(self._log + leading) * sympy.Add(*_corrections(small, self._order).values())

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
        constant, varying = function.as_independent(_U, as_Add=False)
        area = self._distance * self._width * BellArea(bind(varying * self._shape, _U), *self._limits)
        return constant * (self._name("I0", area) if varying == 1 else area)


def _branches(value: Expr) -> list[tuple[Expr, Boolean]]:
    return list(value.args) if isinstance(value, sympy.Piecewise) else [(value, sympy.true)]
