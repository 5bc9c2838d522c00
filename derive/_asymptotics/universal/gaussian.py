"""Where the density is smooth and positive, the leading shape is a truncated Gaussian."""

from collections.abc import Callable
from functools import cached_property
from math import comb, factorial

import sympy
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from derive._asymptotics.universal.cells import all_of, at_most
from derive._asymptotics.universal.chart import ARRIVAL, Chart, U, corrections, is_past_peak
from derive._asymptotics.universal.stretches import Stretch
from derive._asymptotics.working.local import value_at
from derive._core.closed_forms.inverses import inverse
from derive._core.expressions.trees import below, cases, distributed, tidy
from derive._core.special.masses import Clipped, GaussMoment
from derive._model.scalings import FREE_SERVERS as n
from derive.laws._generic import Ginv
from derive.symbols import R, mu, x


class GaussianChart(Chart):
    """Taylor's polynomial stands for G. The variable is the distance from the anchor."""

    @staticmethod
    def summit(stretch: Stretch) -> Expr:
        """The highest point of the stretch."""
        start, end, inside = stretch.start, stretch.end, []
        if stretch.law.family == "generic":
            inside = [(Ginv(1 - n / R), sympy.true)]
        elif not stretch.piece.is_flat:
            root = inverse(-stretch.piece.survival, -n / R, start.place, end.place)
            is_open = is_past_peak(end) is sympy.true
            inside = [(root, sympy.true if is_open else below(R * end.survival, n))]
        falls = is_past_peak(end if stretch.piece.is_flat else start)
        return cases((start.place, falls), *inside, (end.place, True))

    @cached_property
    def anchor(self) -> Expr:
        if self._is_whole:
            return self._summit
        inside = Clipped(self._summit, self._low, self._high)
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
            rises = all_of(
                [below(n, R * end.survival, strict=False), at_most(end.place, self._high)]
            )
            ends += [(end.derivatives[k], c) for c in (rises, at_most(end.place, self._low))]
        return self._name(f"g{k}", cases(*ends, (value, True)))

    @cached_property
    def _density(self) -> list[Expr]:
        """Its Taylor coefficients."""
        return [self._derivative(k) / factorial(k) for k in range(self._order)]

    @cached_property
    def time(self) -> Expr:
        """At order 1 the variable is the rise of G over g0, whose mean the flows' balance fixes.

        Taken for the distance itself, it would bias a mean wait by as much as a server does.
        """
        if self._order > 1 or not self._stretch.piece.density.has(x):
            return self.anchor + U
        return self.anchor + U - self._derivative(1) / (2 * self._density[0]) * U**2

    @cached_property
    def survival(self) -> Expr:
        return self._survival_here - self._gain(0)

    def _gain(self, b: int) -> Expr:
        """The integral of ``x**b`` times the density, from the anchor."""
        return sympy.Add(
            *(
                comb(b, i) * self.anchor ** (b - i) * g * U ** (i + k + 1) / (i + k + 1)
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
        """An empty cell may be far denser than those that count, so it must be 0 to the bit."""
        if edge is oo:
            return oo
        is_single = self._stretch.start.place == 0 and self._stretch.end.place is oo
        never = self._is_whole or is_single
        return cases((S.Zero, sympy.false if never else self._is_empty), (edge - self.anchor, True))

    @cached_property
    def _correction(self) -> dict[int, Expr]:
        small = [
            self._name(f"e{k + 2}", -ARRIVAL * g / ((k + 1) * (k + 2)))
            for k, g in enumerate(self._density)
            if k
        ]
        return corrections(small, self._order)

    def _corrected_moment(self, k: int) -> Expr:
        terms = (value * self._moment(k + d) for d, value in self._correction.items())
        return self._name(f"I{k}", sympy.Add(*terms))

    def integral(self, function: Expr) -> Expr:
        by_power: dict[int, list[Expr]] = {}
        for term in sympy.Add.make_args(_multiplied_out(function)):
            coefficient, k = term.as_coeff_exponent(U)
            by_power.setdefault(int(k), []).append(coefficient)
        sums = ((k, sympy.Add(*terms)) for k, terms in sorted(by_power.items()))
        return sympy.Add(*(c * self._corrected_moment(k) for k, c in sums if c != 0))


def _multiplied_out(expr: Expr) -> Expr:
    if not expr.has(U):
        return expr
    if expr.is_Pow:
        product, base = S.One, _multiplied_out(expr.base)
        for _ in range(int(expr.exp)):
            product = distributed(sympy.Mul(product, base, evaluate=False))
        return product
    return distributed(expr.func(*map(_multiplied_out, expr.args))) if expr.args else expr
