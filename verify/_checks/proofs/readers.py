"""Three ways to read the inputs of one expansion: exactly, at a point, and as norms on a box."""

from collections.abc import Mapping
from functools import lru_cache
from math import comb, factorial
from typing import Any, Protocol

import sympy
from flint import arb, arb_poly
from sympy import Expr, Symbol

from derive._core import substitute
from derive.symbols import x
from verify._checks.proofs.interpolation import MOST_NODES, change, norm
from verify._exact.balls.real.algebra import Algebra
from verify._exact.balls.real.arithmetic import Value, coefficients, head, variable, within
from verify._exact.balls.real.evaluate import value


class Reader(Protocol):
    """What it gives can be added and multiplied, and divided by a whole number."""

    def number(self, formula: Expr) -> Any: ...

    def taylor(self, formula: Expr, centre: Expr, terms: int) -> list[Any]:
        """The first Taylor coefficients of a formula in x."""


class Exactly:
    def __init__(self, algebra: Algebra) -> None:
        self.number = algebra.form

    def taylor(self, formula: Expr, centre: Expr, terms: int) -> list[Any]:
        slopes = (substitute(_derivative(formula, k), {x: centre}) for k in range(terms))
        return [self.number(slope) / factorial(k) for k, slope in enumerate(slopes)]


@lru_cache(maxsize=1024)
def _derivative(formula: Expr, order: int) -> Expr:
    if order:
        return sympy.expand_mul(_derivative(formula, order - 1).diff(x), deep=False)
    hidden = formula.atoms(sympy.UnevaluatedExpr)
    return formula.xreplace({k: k.args[0] for k in hidden if k.args[0].is_Integer})


def density_at(formula: Expr, centre: Expr) -> Expr:
    """Of a survival function."""
    return -substitute(_derivative(formula, 1), {x: centre})


class AtBalls:
    def __init__(self, at: Mapping[Symbol, arb]) -> None:
        self._at = at

    def number(self, formula: Expr) -> arb:
        return value(formula, self._at)

    def taylor(self, formula: Expr, centre: Expr, terms: int) -> list[arb]:
        return coefficients(value(formula, {x: variable(self.number(centre), terms)}), terms)


class AsNorms:
    """Each input is a ball about 0 whose radius is its `norm`.

    The norm of a sum or a product is at most that of the norms. So the radius of any polynomial in
    these balls bounds its norm.
    """

    def __init__(self, along: Mapping[Symbol, Value], reach: arb) -> None:
        self._along, self._reach = along, reach

    def number(self, formula: Expr) -> arb:
        return within(norm(value(formula, self._along), self._reach))

    def taylor(self, formula: Expr, centre: Expr, terms: int) -> list[arb]:
        moving = value(centre, self._along)
        moved, longer = change(moving, self._reach), terms + MOST_NODES
        found = coefficients(value(formula, {x: variable(head(moving), longer)}), longer)
        shifted = (
            arb_poly([comb(k + j, j) * abs(found[k + j]) for j in range(MOST_NODES + 1)])
            for k in range(terms)
        )
        return [within(polynomial(moved)) for polynomial in shifted]
