"""Sums of terms in the load R and in a distance y, which is small or at most of order one.

A sum that was cut short holds a term with the coefficient `UNREAD`, as large as all that it lacks.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, reduce
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._core.closed_forms.integrals import integral
from derive._core.expressions.trees import (
    Named,
    common_factor,
    distributed,
    power,
    revealed,
    substitute,
)
from derive._core.precise.signs import sign
from derive.symbols import R, x

UNREAD = Named("unread")


class TooShort(Exception):
    """The result turns on a term that was not read."""


class Term(NamedTuple):
    """``coefficient * R**load_power * y**degree * factor``. The factor has x for y."""

    load_power: Expr
    degree: Expr
    coefficient: Expr
    factor: Expr = S.One

    @property
    def is_unread(self) -> bool:
        return bool(self.coefficient == UNREAD)

    @property
    def is_constant(self) -> bool:
        return bool(self.degree == 0 and self.factor == 1)


Terms = tuple[Term, ...]
"""By rising degree, and then by falling power of R."""


def monomial(coefficient: Expr, load_power: Expr = S.Zero, degree: Expr = S.Zero) -> Terms:
    return (Term(S(load_power), S(degree), S(coefficient)),) if coefficient != 0 else ()


ONE = monomial(S.One)


def collected(terms: Iterable[Term]) -> Terms:
    """Like terms added, and those that an unread one outweighs left out."""
    groups: dict[tuple[Expr, Expr, Expr], list[Expr]] = defaultdict(list)
    for term in terms:
        if term.coefficient.has(UNREAD):
            groups[term.degree, -term.load_power, S.Zero] = [UNREAD]
        else:
            groups[term.degree, -term.load_power, term.factor].append(term.coefficient)
    kept, least_unread = [], oo
    for degree, decay, factor in sorted(groups, key=lambda k: (k[0], k[1], k[2] != 0, str(k[2]))):
        if decay >= least_unread:
            continue
        total = sympy.Add(*groups[degree, decay, factor])
        if factor == 0:
            least_unread, factor = decay, S.One
        if total != 0 and not (total.is_Add and total.is_number and sign(total) == 0):
            kept.append(Term(-decay, degree, total, factor))
    return tuple(kept)


def plus(*sums: Terms) -> Terms:
    return collected(term for terms in sums for term in terms)


def minus(left: Terms, right: Terms) -> Terms:
    return plus(left, times(monomial(S.NegativeOne), right))


def times(*sums: Terms) -> Terms:
    return reduce(_product, sums)


def _product(left: Terms, right: Terms) -> Terms:
    return collected(_times(a, b) for a in left for b in right)


def _times(a: Term, b: Term) -> Term:
    unread = a.is_unread or b.is_unread
    coefficient = UNREAD if unread else distributed(a.coefficient * b.coefficient)
    return Term(a.load_power + b.load_power, a.degree + b.degree, coefficient, a.factor * b.factor)


def shortened(terms: Terms, width: int) -> Terms:
    """At most ``width`` powers of R for each degree."""
    seen: dict[Expr, set[Expr]] = defaultdict(set)
    kept = []
    for term in terms:
        seen[term.degree].add(term.load_power)
        kept.append(term if len(seen[term.degree]) <= width else term._replace(coefficient=UNREAD))
    return collected(kept)


def composed(taylor: Callable[[int], Expr], small: Terms, width: int) -> Terms:
    """The sum of ``taylor(j) * small**j``, for a constant that vanishes as R grows."""
    parts, raised_ = [monomial(taylor(0))], ONE
    for j in range(1, width + 1):
        raised_ = shortened(times(raised_, small), width)
        parts.append(times(monomial(UNREAD if j == width else taylor(j)), raised_))
    return shortened(plus(*parts), width)


@lru_cache(maxsize=1024)
def raised(terms: Terms, exponent: Expr, width: int) -> Terms:
    """A power. Unless it is a whole one, the terms must be constant in y."""
    if exponent.is_Integer and exponent >= 0:
        return (
            shortened(times(raised(terms, exponent - 1, width), terms), width) if exponent else ONE
        )
    if not terms:
        return ()
    first, rest = split(terms)
    head = monomial(raised_product(first.coefficient, exponent), first.load_power * exponent)
    return times(head, composed(lambda j: sympy.ff(exponent, j) / sympy.factorial(j), rest, width))


def split(terms: Terms) -> tuple[Term, Terms]:
    """Write a constant as ``first * (1 + rest)``."""
    first = terms[0]
    if first.is_unread:
        raise TooShort
    inverse = monomial(raised_product(first.coefficient, S.NegativeOne), -first.load_power)
    return first, times(inverse, terms[1:])


def raised_product(product: Expr, exponent: Expr) -> Expr:
    """A power of a product of positive factors, taken factor by factor."""
    factors = sympy.Mul.make_args(common_factor(product))
    if not exponent.is_Integer and (factors[0].is_negative or any(f.is_Add for f in factors[1:])):
        whole = [factor for factor in factors if not factor.is_positive]
        factors = (sympy.Mul(*whole), *(factor for factor in factors if factor.is_positive))
    pairs = (factor.as_base_exp() for factor in factors)
    return sympy.Mul(*(power(base, revealed(inner) * exponent) for base, inner in pairs))


def of_function(function: Expr, load_power: Expr = S.Zero) -> Terms:
    """A function of x, which stands for y, with the powers in it set apart."""
    terms = []
    for part in sympy.Add.make_args(distributed(function)):
        coefficient, varying = part.as_independent(x, as_Add=False)
        factor, degree = varying, S.Zero
        if varying == x or (varying.is_Pow and varying.base == x and varying.exp.is_number):
            factor, degree = S.One, revealed(varying.as_base_exp()[1])
        terms.append(Term(load_power, degree, coefficient, factor))
    return collected(terms)


def integrated(terms: Terms) -> Terms:
    """From 0 to y."""
    parts = []
    for term in terms:
        if term.factor == 1:
            degree = term.degree + 1
            parts.append(monomial(term.coefficient / degree, term.load_power, degree))
        else:
            area = _antiderivative(power(x, term.degree) * term.factor)
            parts.append(of_function(term.coefficient * area, term.load_power))
    return plus(*parts)


def _antiderivative(function: Expr) -> Expr:
    """Every part with branches has them at the same places."""
    if not function.has(sympy.Piecewise):
        return integral(function, S.Zero, oo)
    branches, start, before = [], S.Zero, S.Zero
    nodes = function.atoms(sympy.Piecewise)
    for index, (_, condition) in enumerate(next(iter(nodes)).args):
        value = substitute(function, {node: node.args[index][0] for node in nodes})
        end = oo if condition == sympy.true else condition.gts
        area = before + (integral(value, start, end) if value != 0 else 0)
        branches.append((area, condition))
        start, before = end, area if end is oo else substitute(area, {x: end})
    return sympy.Piecewise(*branches, evaluate=False)


def at_distance(terms: Terms, distance: Terms, width: int) -> Terms:
    """The value at a y that changes with R."""
    return tuple(term for term in moved(terms, distance, 1, width, 0) if term.degree == 0)


def moved(terms: Terms, distance: Terms, direction: int, width: int, degrees: int) -> Terms:
    """The same function, of the y in ``distance + direction*y``, by Taylor's theorem."""
    parts, least = [], min((term.degree for term in terms if term.degree > 0), default=0)
    for term in terms:
        for j in range(degrees + 2):
            if (count := sympy.ff(term.degree, j) / sympy.factorial(j)) == 0:
                break
            unread = j > degrees or term.degree > max(j, least) + width
            coefficient = UNREAD if unread else term.coefficient * count * direction**j
            spread = raised(distance[:1] if unread else distance, term.degree - j, width)
            parts.append(times(monomial(coefficient, term.load_power, S(j)), spread))
    return shortened(plus(*parts), width)


def largest_products(left: Terms, right: Terms, scale: Expr, count: int) -> Terms:
    """The product's terms of the ``count`` largest sizes, where y is of order ``R**-scale``."""
    if min(len(left), len(right)) < 2:
        return times(left, right)
    first, second = ([(t.load_power - scale * t.degree, t) for t in side] for side in (left, right))
    pairs = [(s + t, a, b) for s, a in first for t, b in second]
    unread = [size for size, a, b in pairs if a.is_unread or b.is_unread]
    floor = max([-oo, *unread, *sorted({size for size, _, _ in pairs}, reverse=True)[count:]])
    kept = tuple(_times(a, b) for size, a, b in pairs if size > floor)
    return plus(kept, () if floor is -oo else monomial(UNREAD, floor))


def evaluated(
    polynomial: Expr,
    values: Mapping[Expr, Callable[[], Terms]],
    multiply: Callable[[Terms, Terms], Terms] = times,
) -> Terms:
    """A polynomial in symbols that stand for sums."""
    if polynomial in values:
        return values[polynomial]()
    if polynomial.is_Number:
        return monomial(polynomial)
    arguments = [polynomial.base] * int(polynomial.exp) if polynomial.is_Pow else polynomial.args
    parts = [evaluated(argument, values, multiply) for argument in arguments]
    return plus(*parts) if polynomial.is_Add else reduce(multiply, parts)


def in_powers(formula: Expr) -> Terms | None:
    """A formula as a finite sum of powers of R; None if it is no such sum."""
    if not formula.has(R):
        return monomial(formula)
    if formula == R:
        return monomial(S.One, S.One)
    parts = [in_powers(argument) for argument in formula.args]
    found = [part for part in parts if part is not None]
    if len(found) < len(parts):
        return None
    if formula.is_Add or formula.is_Mul:
        return (plus if formula.is_Add else times)(*found)
    if not formula.is_Pow or not (exponent := revealed(formula.exp)).is_Rational:
        return None
    whole = exponent.is_Integer and 0 < exponent <= 8
    return raised(found[0], exponent, 100) if whole or len(found[0]) == 1 else None


def as_formula(terms: Terms) -> Expr:
    """A constant, as a formula in R."""
    return sympy.Add(*(term.coefficient * power(R, term.load_power) for term in terms))
