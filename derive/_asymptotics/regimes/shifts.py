"""Taylor's theorem in a regime's parameter, whose shift is itself a series in the load."""

from collections.abc import Mapping
from math import factorial

import sympy
from sympy import Expr, S

from derive._core.expressions.trees import Named, size
from derive._core.formula import Definitions, needed
from derive._core.special.functions import plain

Terms = dict[Expr, Expr]
"""The coefficient of each R**-d, by d."""


def sums_of(gaps: list[Expr], depth: Expr) -> list[Expr]:
    """All sums of the gaps, with repetition, that stay below the depth."""
    found: set[Expr] = set()
    new = {S.Zero}
    while new:
        new = {a + b for a in new for b in gaps if a + b < depth} - found
        found |= new
    return sorted(found)


def corrections_of(
    given: Terms, steps: list[Expr], slopes: "Derivatives"
) -> dict[sympy.Symbol, Expr]:
    """The shift, by its term at each step, that leaves a series at its leading term's value."""
    shift: Terms = {}
    found: dict[sympy.Symbol, Expr] = {}
    for index, step in enumerate(steps, start=1):
        total = shifted_term(given, shift, step, slopes)
        shift[step] = name = Named(f"e{index}", real=True)
        found[name] = -total / slopes.of(given[S.Zero], 1)
    return found


def shifted_term(given: Terms, shift: Terms, step: Expr, slopes: "Derivatives") -> Expr:
    """The coefficient of ``R**-step`` once the parameter is shifted."""
    total, powered = S.Zero, {S.Zero: S.One}
    for count in range(len(shift) + 2):
        for gap, coefficient in given.items():
            if step - gap in powered:
                total += slopes.of(coefficient, count) * powered[step - gap] / factorial(count)
        powered = _product(powered, shift, step)
    return total


def _product(first: Terms, second: Terms, depth: Expr) -> Terms:
    product: Terms = {}
    for a, left in first.items():
        for b, right in second.items():
            if a + b <= depth:
                product[a + b] = product.get(a + b, S.Zero) + left * right
    return product


class Derivatives:
    """Derivatives in the grade, through named pieces: each piece's derivative is a further one.

    ``known`` holds the derivatives of names that have no definition.
    """

    def __init__(
        self,
        grade: sympy.Symbol,
        definitions: Definitions,
        known: Mapping[sympy.Symbol, Expr] | None = None,
    ) -> None:
        self._grade, self._known = grade, known or {}
        self.definitions = {name: plain(value) for name, value in definitions.items()}

    def varies(self, expr: Expr) -> bool:
        return self._grade in needed(expr, self.definitions)[0]

    def of(self, expr: Expr, count: int) -> Expr:
        expr = plain(expr)
        for _ in range(count):
            pieces = (s for s in expr.free_symbols if s in self.definitions and self.varies(s))
            chain = [expr.diff(s) * self._of_piece(s) for s in sorted(pieces, key=str)]
            chain += [expr.diff(name) * slope for name, slope in self._known.items()]
            expr = sympy.Add(expr.diff(self._grade), *chain)
        return expr

    def _of_piece(self, piece: sympy.Symbol) -> Expr:
        name = Named(f"{piece.name}'", real=True)
        if name not in self.definitions:
            slope = self.of(self.definitions[piece], 1)
            if size(slope, 12) < 12:
                return slope
            self.definitions[name] = slope
        return name
