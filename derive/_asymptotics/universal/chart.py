"""The local model of the density on one cell: what its two kinds share."""

from collections.abc import Callable
from functools import cache, cached_property

import sympy
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from derive._asymptotics.engine.laplace import exponential
from derive._asymptotics.engine.terms import Term
from derive._asymptotics.universal.cells import Band, at_most, least, most
from derive._asymptotics.universal.stretches import Edge, Stretch
from derive._asymptotics.working.local import value_at
from derive._core.expressions.trees import below
from derive._model.scalings import FREE_SERVERS as n
from derive._model.weights import Cut
from derive.symbols import R, mu

Namer = Callable[[str, Expr], Expr]
"""Gives a value a name, unless it is short."""

ARRIVAL = R * mu
U = sympy.Dummy("u", real=True)


def is_past_peak(edge: Edge) -> Boolean:
    """Whether the density falls at an edge."""
    if edge.survival == 0 or edge.place is oo:
        return sympy.true
    return below(R * edge.survival, n, strict=False)


def corrections(small: list[Expr], order: int) -> dict[int, Expr]:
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

    @staticmethod
    def summit(stretch: Stretch) -> Expr:
        """Where a whole stretch is expanded. A cell's anchor is its nearest point to that."""
        raise NotImplementedError

    @property
    def is_void(self) -> bool:
        """Whether the cell is empty in every queue."""
        return bool(self._low == self._high)

    @property
    def flat_until(self) -> Cut | None:
        return Cut(self._stretch.end.place, False) if self._stretch.piece.is_flat else None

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

    def _left(self, b: int) -> Expr:
        raise NotImplementedError

    def _mean(self, b: int) -> Expr:
        return self.left(b) + self.time**b * self.survival

    def integral(self, function: Expr) -> Expr:
        """Of a function of the chart's variable, times the density relative to the anchor's."""
        raise NotImplementedError
