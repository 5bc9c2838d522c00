"""A law as stretches, on each of which one kind of local model serves for every peak."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import LEFT, RIGHT
from derive._asymptotics.working.fixed import means_before, raised_means
from derive._asymptotics.working.local import derivative_name, value_at
from derive._asymptotics.working.powers import Powers, at_origin, beside
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import revealed, size, substitute, tidy
from derive._core.precise.signs import sign
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Piece
from derive.laws._zeros import exact_zeros, scanned_zeros
from derive.symbols import R, x

_NOT_FINITE = (S.NaN, S.ComplexInfinity, oo, -oo, sympy.AccumBounds)


@dataclass(frozen=True)
class Edge:
    """One side of a point."""

    place: Expr
    survival: Expr
    derivatives: tuple[Expr, ...] | None
    """The density's, from the 0th on. None if it is not both smooth and positive there."""
    is_removable: bool = False
    """Whether the density's formula has no value there, although it has a limit."""
    exponents: tuple[Expr, ...] = ()
    """Of the first two powers of the distance in G, if it is known to be a sum of powers."""


@dataclass(frozen=True)
class Stretch:
    """A piece of the law, or a part of one."""

    law: Patience
    index: int
    start: Edge
    end: Edge
    side: int = 0
    """RIGHT of the start or LEFT of the end, if G is read as a power of the distance from there."""

    @property
    def piece(self) -> Piece:
        return pieces_of(self.law)[self.index]

    @property
    def origin(self) -> Edge:
        return self.end if self.side == LEFT else self.start

    def at_distance(self, function: Expr) -> Expr:
        """A function of the place, as one of the distance x from the origin."""
        return substitute(function, {x: self.origin.place + self.side * x})

    @cached_property
    def change(self) -> Expr:
        """How far G has moved from the origin, as a function of the distance x."""
        piece, level = self.piece, self.origin.survival
        forms = (piece.cdf - (1 - level), level - piece.survival)
        return self.at_distance(min((tidy(self.side * form) for form in forms), key=size))

    @cached_property
    def is_pure_power(self) -> bool:
        """A series of one term does not show it: a part may be flatter than any power."""
        exponents = self.origin.exponents
        if not exponents or exponents[1] is not oo:
            return False
        return (
            not sympy.expand(self.change)
            .as_independent(x, as_Add=False)[1]
            .has(sympy.Add, sympy.Function)
        )

    def mean(self, b: int) -> Expr:
        """The mean of ``min(patience, x)**b``."""
        return raised_means(self.law, b)[self.index]

    def mean_at_start(self, b: int) -> Expr:
        if self.start.place == self.piece.start:
            return means_before(self.law, b)[self.index]
        return value_at(self.mean(b), self.start.place)

    @cached_property
    def hidden_zeros(self) -> list[Expr]:
        """Zeros of the density inside it, which its local model does not allow for."""
        found = () if self.law.family == "generic" else scanned_zeros(self.piece)
        return [z for z in found if self.start.place < z < self.end.place]

    def remainder(self, order: int) -> Expr:
        """The power of R in the relative error. It is 0 where no power is known."""
        if self.hidden_zeros:
            return S.Zero
        if not self.side:
            return -S(order) / 2 if self.piece.density.has(x) else -oo
        if not self.origin.exponents:
            return S.Zero
        first, second = self.origin.exponents
        return -oo if self.is_pure_power else -min(S(order) / 2, (second - first) / (first + 1))


@lru_cache(maxsize=128)
def stretches_of(law: Patience, order: int) -> tuple[Stretch, ...]:
    if R in law.parameters:
        raise AssumptionError(
            "the universal formula needs a law that does not change with R",
            "use derive.expand, or give the law's R a value",
        )
    pieces_of(law).require_order("the universal formula")
    return tuple(s for index in range(len(pieces_of(law))) for s in _of_piece(law, index, order))


def _of_piece(law: Patience, index: int, order: int) -> Iterator[Stretch]:
    piece = pieces_of(law)[index]

    def edge(place: Expr, side: int) -> Edge:
        ends = {(piece.start, RIGHT): piece.first, (piece.end, LEFT): piece.last}
        level = ends[place, side] if (place, side) in ends else value_at(piece.survival, place)
        if piece.is_flat or place is oo:
            return Edge(place, level, (S.Zero,) * (order + 1))
        return _edge(law, piece, Edge(place, level, None), side, order)

    for low, high in pairwise([piece.start, *exact_zeros(piece), piece.end]):
        whole = Stretch(law, index, edge(low, RIGHT), edge(high, LEFT))
        first = RIGHT if whole.start.derivatives is None else 0
        # The peak never comes near an end that leaves no caller patient.
        last = LEFT if whole.end.derivatives is None and whole.end.survival != 0 else 0
        if first and whole.end.derivatives is None:
            middle = edge((low + high) / 2, RIGHT)
            if middle.derivatives is None:
                raise AssumptionError(f"the density vanishes at {middle.place}", USE_EXACT)
            yield replace(whole, end=middle, side=first)
            yield replace(whole, start=middle, side=last)
        else:
            yield replace(whole, side=first or last)


def _edge(law: Patience, piece: Piece, edge: Edge, side: int, order: int) -> Edge:
    values = tuple(value_at(tidy(piece.derivative(k)), edge.place) for k in range(order + 1))
    if all(map(_is_finite, values)) and (law.family == "generic" or sign(values[0]) != 0):
        return replace(edge, derivatives=values)
    try:
        powers = _powers(law, piece, edge, side, order + 2)
    except AssumptionError:
        return edge
    names = [derivative_name(k) for k in range(order + 1)]
    if all(name in powers.values for name in names):
        return replace(edge, derivatives=tuple(powers.values[k] for k in names), is_removable=True)
    exponents = (*(revealed(k) for k, _ in powers.drops), oo)[:2]
    known = len(exponents) == 2 and all(k.is_number for k in exponents) and not powers.logarithmic
    return replace(edge, exponents=exponents) if known and exponents[0] is not oo else edge


def _powers(law: Patience, piece: Piece, edge: Edge, side: int, count: int) -> Powers:
    if edge.place == 0 and edge.survival == 1:
        return at_origin(law, count)
    return beside(piece, edge.place, side, edge.survival, count)


def _is_finite(value: Expr) -> bool:
    return not value.has(*_NOT_FINITE) and all(p.base != 0 for p in value.atoms(sympy.Pow))
