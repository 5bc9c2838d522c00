"""Rewrite a formula over disjoint cells, so that what its terms share cancels in the algebra.

``1 - P[A]`` becomes ``P[not A]``, which keeps its digits however small it is.
"""

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr, S, Symbol

from derive._core import InputError, bounded, substitute
from derive._model import Outcome, Part, Quantile, Quantity, Weight

_MOST_CELLS, _MOST_NODES = 24, 400


def complement(quantity: Quantity) -> Quantity:
    """One minus it."""
    missed = replace(quantity, expression=1 - quantity.expression)
    return in_disjoint_cells(missed) if quantity.is_probability else missed


def in_disjoint_cells(quantity: Quantity) -> Quantity:
    """The same quantity; unchanged if its cells overlap in too many ways."""
    used = [s for s in sorted(quantity.expression.free_symbols, key=str) if s in quantity.parts]
    weights = tuple((s, part) for s in used if isinstance(part := quantity.parts[s], Weight))
    expression, parts = _rewritten(quantity.expression, weights)
    return with_expression(replace(quantity, parts={**quantity.parts, **parts}), expression)


def with_expression(quantity: Quantity, expression: Expr) -> Quantity:
    """It keeps the conditions, and drops the parts that nothing uses."""
    used = sympy.Tuple(expression, *quantity.conditions.values()).free_symbols
    parts = {symbol: part for symbol, part in quantity.parts.items() if symbol in used}
    return replace(quantity, expression=expression, parts=parts)


def named(part: Weight | Quantile) -> Symbol:
    return Part(str(part), real=True)


@lru_cache(maxsize=256)
def _rewritten(
    expression: Expr, weights: tuple[tuple[Symbol, Weight], ...]
) -> tuple[Expr, dict[Symbol, Weight]]:
    cells: list[tuple[Weight, frozenset[Symbol]]] = [(Weight(), frozenset())]
    for symbol, weight in weights:
        sides = [(weight, {symbol}), *((other, set()) for other in weight.outside())]
        cells = [
            (cell, owners | own)
            for whole, owners in cells
            for side, own in sides
            if (cell := whole.within(side))
        ]
        if len(cells) > _MOST_CELLS:
            return expression, {}
    if len(cells) == 1:
        return expression, {}
    parts: dict[Symbol, Weight] = {}

    def mean(cell: Weight, weight: Weight) -> Symbol:
        a, b = weight.offer_power, weight.wait_power
        a, b = (0, a + b) if cell.outcome is Outcome.SERVED else (a, b)
        part = replace(cell, offer_power=a, wait_power=b, count_power=weight.count_power)
        parts[named(part)] = part
        return named(part)

    one, everybody = sympy.Dummy(), sympy.Add(*(mean(cell, cell) for cell, _ in cells))
    shares = {
        symbol: sympy.Add(*(mean(cell, weight) for cell, owners in cells if symbol in owners)) / one
        for symbol, weight in weights
    }

    def visit(node: Expr) -> Expr:
        if not node.has(*shares) or node.is_Symbol:
            return node
        if not (node.is_Add and node.is_rational_function(*shares)):
            return node.func(*map(visit, node.args))
        above, below = sympy.fraction(sympy.together(substitute(node, shares)))
        above = sympy.expand(above.xreplace({one: everybody}))
        if sympy.count_ops(above) > _MOST_NODES:
            raise InputError
        return above / below.xreplace({one: S.One})

    try:
        found = bounded(lambda: visit(expression))
    except InputError:
        found = None
    return (expression, {}) if found is None else (found, parts)
