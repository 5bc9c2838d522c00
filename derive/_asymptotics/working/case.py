"""The signs that a derivation turns on. Each one that is not known becomes an assumption."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from derive._asymptotics.engine.terms import Terms, TooShort
from derive._core.expressions.trees import below, common_factor, size, substitute
from derive._core.precise.signs import sign
from derive.laws._generic import OfGeneric


class Pinned(Exception):
    """A sign is 0 at the point, so the case holds at these symbols' own values alone."""

    def __init__(self, names: set[str]) -> None:
        self.names = names


@dataclass(frozen=True)
class Choice:
    """``positive`` is assumed to be so."""

    positive: Expr
    is_a_side: bool
    """Whether it only places a cut, so that one formula may have a branch for each sign."""

    @property
    def sides(self) -> tuple[Expr, Expr]:
        """The smaller and the larger."""
        terms = sympy.Add.make_args(self.positive)
        smaller = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
        return smaller, self.positive + smaller

    def condition(self, filled: Callable[[Expr], Expr]) -> Boolean:
        return below(*map(filled, self.sides))


class Case:
    """Signs are taken at the ``point`` where it has the values, and else by default.

    ``written`` writes out the names in an expression. ``forced`` are taken to be positive.
    """

    def __init__(
        self,
        written: Callable[[Expr], Expr],
        point: Mapping[str, Expr],
        forced: tuple[Expr, ...] = (),
        any_piece: bool = False,
    ) -> None:
        self._written, self._point, self._forced = written, point, forced
        self._known: dict[Expr, tuple[int | None, set[str]]] = {}
        self.choices: list[Choice] = []
        self.any_piece = any_piece

    @property
    def has_point(self) -> bool:
        return bool(self._point)

    def is_given(self, expr: Expr) -> bool:
        """Whether the point has a value for each symbol of an expression."""
        return all(symbol.name in self._point for symbol in expr.free_symbols)

    def require_values(self, symbols: Iterable[sympy.Symbol]) -> None:
        """Start again with these symbols' values, where the point has them."""
        if names := {symbol.name for symbol in symbols} & self._point.keys():
            raise Pinned(names)

    def _read(self, expr: Expr) -> tuple[int | None, set[str]]:
        """The sign, and the symbols whose values it took."""
        if expr not in self._known:
            value = self._written(expr)
            names = {symbol.name for symbol in value.free_symbols}
            plain = size(value, 150) < 150 and not value.has(sympy.Piecewise, sympy.Lambda)
            if generic := value.has(OfGeneric):
                found = 1 if value.is_positive else -1 if value.is_negative else None
            else:
                found = sign(value) if plain or not names else None
            if found is None and not generic and names and names <= self._point.keys():
                there = substitute(value, {s: self._point[s.name] for s in value.free_symbols})
                self._known[expr] = sign(there), names
            else:
                self._known[expr] = found, set()
        return self._known[expr]

    def peek(self, expr: Expr) -> int | None:
        """The sign if it can be told, without assuming it."""
        return self._read(S(expr))[0]

    def sign(self, expr: Expr, default: int = 1, *, side: bool = False) -> int:
        found, names = self._read(S(expr))
        if found is not None and not names:
            return found
        if found == 0:
            raise Pinned(names)
        bare = _without_positive_factors(expr)
        if bare.is_Number:
            return int(bare)
        for direction in (1, -1):
            if direction * bare in (choice.positive for choice in self.choices):
                return direction
        never_negative = self._written(bare).is_nonnegative, self._written(-bare).is_nonnegative
        if found is None:
            told = [
                bare in self._forced or never_negative[0],
                -bare in self._forced or never_negative[1],
            ]
            found = 1 if told[0] else -1 if told[1] else default
        self.choices.append(Choice(found * bare, side and not names and not any(never_negative)))
        return found

    def direction(self, terms: Terms, default: int = 1, *, tie: int = 0, side: bool = True) -> int:
        """The sign of a sum as R grows. Where it may be 0, ``tie`` spares an assumption."""
        for index, term in enumerate(terms):
            if term.is_unread:
                raise TooShort
            if tie and index + 1 == len(terms) and (tie * term.coefficient).is_nonnegative:
                return tie
            if found := self.sign(term.coefficient, default, side=side):
                return found
        return 0

    def require_nonzero(self, expr: Expr) -> None:
        """Leave a point at which an expression vanishes to a case of its own."""
        if self._point and (found := self._read(expr))[0] == 0 and found[1]:
            raise Pinned(found[1])


def _without_positive_factors(expr: Expr) -> Expr:
    factors = sympy.Mul.make_args(common_factor(expr))
    signs = (-1 if factor.is_negative else factor for factor in factors if not factor.is_positive)
    return sympy.Mul(*signs)
