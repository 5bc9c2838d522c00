"""Fit an equation to the page: break sums into lines, and name what is still too long."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from derive._core.display.printers import as_text
from derive._core.expressions.trees import Bound, Named, size

WIDTH = 84
# A part of an integrand is named only as a last resort; and its text is far wider than its type.
_WIDEST_BOUND = 130


@dataclass(frozen=True)
class Row:
    """One line. ``left`` is None on a line that continues the one before."""

    left: Expr | str | None
    terms: tuple[Expr, ...]
    starts: bool
    condition: Boolean | None = None


class Layout:
    """Lays out the equations of one document, so that each long piece gets one name."""

    def __init__(self) -> None:
        self._names: dict[Expr, Expr] = {}
        self._waiting: list[Expr] = []

    def rows(self, left: Expr | str, right: Expr | tuple[Expr, ...]) -> list[Row]:
        """The rows of ``left = right``; a tuple is a sum that keeps its order."""
        if isinstance(right, tuple) and len(right) == 1:
            right = right[0]
        if not isinstance(right, sympy.Piecewise):
            return list(self._sum(left, right, None))
        rows: list[Row] = []
        for value, condition in right.args:
            if isinstance(condition, sympy.Rel):
                condition = condition.func(
                    *(self._short(side, WIDTH // 2) for side in condition.args), evaluate=False
                )
            room = WIDTH - min(len(as_text(condition)), WIDTH // 2)
            rows += self._sum(None if rows else left, value, condition, room)
        return rows

    def named_rows(self) -> Iterator[list[Row]]:
        """The definitions of the pieces that have been named since the last call."""
        while self._waiting:
            piece = self._waiting.pop(0)
            yield self.rows(self._names[piece], piece)

    def _sum(
        self,
        left: Expr | str | None,
        right: Expr | tuple[Expr, ...],
        condition: Boolean | None,
        room: int = WIDTH,
    ) -> Iterator[Row]:
        terms = right if isinstance(right, tuple) else _ordered_terms(right)
        lines: list[list[Expr]] = [[]]
        used = 0
        for term in terms:
            term = self._short(term, room)
            width = _width(term) + 3
            if lines[-1] and used + width > room:
                lines.append([])
                used = 0
            lines[-1].append(term)
            used += width
        for index, line in enumerate(lines):
            last = index == len(lines) - 1
            yield Row(None if index else left, tuple(line), not index, condition if last else None)

    def _short(self, term: Expr, room: int) -> Expr:
        return self._name(term) if term.is_Add and _width(term) > room else self._within(term, room)

    def _within(self, term: Expr, room: int) -> Expr:
        for _ in range(12):
            inner = list(_nameable(term))
            if not inner and _width(term) > _WIDEST_BOUND:
                inner = list(_nameable(term, bound_too=True))
            cases = [piece for piece in inner if isinstance(piece, sympy.Piecewise)]
            if isinstance(term, sympy.Piecewise):
                return self._name(term)
            if not inner or (not cases and _width(term) <= room):
                break
            piece = cases[0] if cases else max(inner, key=size)
            term = term.xreplace({piece: self._name(piece)})
        return term

    def _name(self, piece: Expr) -> Expr:
        if piece not in self._names:
            name, variables = f"A{len(self._names) + 1}", _bound_in(piece)
            self._names[piece] = sympy.Function(name)(*variables) if variables else Named(name)
            self._waiting.append(piece)
        return self._names[piece]


def _ordered_terms(expr: Expr) -> list[Expr]:
    terms = expr.as_ordered_terms() if size(expr, 3000) < 3000 else list(sympy.Add.make_args(expr))
    first = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _width(expr: Expr) -> int:
    return len(as_text(expr)) if size(expr, 200) < 200 else 1000


def _bound_in(piece: Expr) -> list[Bound]:
    return sorted((s for s in piece.free_symbols if isinstance(s, Bound)), key=str)


def _nameable(term: Expr, *, bound_too: bool = False) -> Iterator[Expr]:
    """The outermost sums, cases and function values strictly inside a term."""
    for part in term.args:
        worth_it = (
            isinstance(part, Expr) and (part.is_Add or part.is_Function) and size(part, 9) >= 6
        )
        if worth_it and (bound_too or not _bound_in(part)) and not isinstance(part, sympy.Lambda):
            yield part
        elif not isinstance(part, sympy.Derivative | sympy.Subs):
            yield from _nameable(part, bound_too=bound_too)
