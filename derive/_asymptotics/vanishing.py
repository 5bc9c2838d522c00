"""Whether a coefficient is 0 whatever its symbols, by its values at arbitrary points.

A zero that is missed costs a term that reads as 0, or a refusal to divide. A false one would give
a wrong formula. So only a point at which no part is extreme counts: ``1 - erf(30)`` is not 0.
"""

import random

import sympy
from sympy import Expr

from derive._core.errors import Error
from derive._core.expressions.trees import Bound, substitute
from derive._core.formula import Definitions, Formula, needed
from derive._core.special.functions import Area
from derive.laws._generic import OfGeneric

_BRANCHED = (sympy.Piecewise, sympy.Abs, sympy.Max, sympy.Min, sympy.floor)
_UNKNOWN = (*_BRANCHED, OfGeneric, sympy.Derivative, sympy.Subs)
_BITS, _BITS_IF_IMPLICIT = 500, 200
_WIDEST_PART, _LARGEST_ARGUMENT, _LARGEST_IN_INTEGRAND = 40, 6, 50


def vanishes(coefficient: Expr, definitions: Definitions) -> bool:
    """It could be 0 on one branch and not on the next, so a part with branches is a symbol."""
    if coefficient.is_Mul or (coefficient.is_Pow and coefficient.exp.is_positive):
        factors = coefficient.args if coefficient.is_Mul else (coefficient.base,)
        return any(vanishes(factor, definitions) for factor in factors)
    if not coefficient.is_Add:
        return bool(coefficient == 0)
    used = needed(coefficient, definitions)[1]
    trees = sympy.Tuple(coefficient, *used.values())
    unknown = trees.atoms(*_UNKNOWN) | {a for a in trees.atoms(Area) if a.has(*_UNKNOWN)}
    ordered = enumerate(sorted(unknown, key=str))
    names = {node: sympy.Symbol(f"_{i}", positive=True) for i, node in ordered}
    smooth = {name: substitute(v, names) for name, v in used.items() if not v.has(*_BRANCHED)}
    formula, draw, zeros = Formula(substitute(coefficient, names), smooth), random.Random(0), 0
    for sign in (1, 1, -1, -1):
        point = {
            s.name: sympy.Rational(draw.randrange(2000, 4000), 10_007)
            * (1 if s.is_nonnegative else sign)
            for s in formula.symbols
        }
        if (found := _is_zero_at(formula, point)) is False:
            return False
        if (zeros := zeros + bool(found)) == 2:
            return True
    return False


def _is_zero_at(formula: Formula, point: dict[str, Expr]) -> bool | None:
    """None where the point tells nothing."""
    trees = sympy.Tuple(formula.expression, *formula.definitions.values())
    floor = -(_BITS_IF_IMPLICIT if trees.has(sympy.Lambda) else _BITS)
    try:
        # Most coefficients show at once that they are not 0.
        for depth in (-60, floor):
            value = formula.resolved(point, 16, depth)
            if not value.context.isfinite(value):
                return None
            if abs(value) > value.context.ldexp(1, depth + 20):
                return False
        return _is_mild(trees, formula.definitions, point) or None
    except (Error, ArithmeticError):
        return None


def _is_mild(trees: sympy.Tuple, definitions: Definitions, point: dict[str, Expr]) -> bool:
    def size(part: Expr) -> float:
        return float(abs(Formula(part, definitions).resolved(point, 16, -2 * _WIDEST_PART)))

    def outer(parts: set[Expr]) -> list[Expr]:
        free = (part for part in parts if isinstance(part, Expr) and part.is_finite is not False)
        return [p for p in free if not any(isinstance(s, Bound) for s in p.free_symbols)]

    inner = {number for f in trees.atoms(sympy.Lambda) for number in f.atoms(sympy.Rational)}
    functions = trees.atoms(sympy.Function)
    parts = outer(functions | trees.atoms(sympy.Pow))
    return (
        all(max(abs(r.p), r.q).bit_length() <= _WIDEST_PART for r in trees.atoms(sympy.Rational))
        and all(abs(number) <= _LARGEST_IN_INTEGRAND for number in inner)
        and all(size(end) <= _LARGEST_ARGUMENT for end in outer(_ends(functions)))
        and all(2.0**-_WIDEST_PART <= size(part) <= 2.0**_WIDEST_PART for part in parts)
    )


def _ends(functions: set[Expr]) -> set[Expr]:
    """The arguments other than the order of a moment."""
    lasts = {function.args[-1] for function in functions}
    return lasts | {end for f in functions if isinstance(f, Area) for end in f.args[1:]}
