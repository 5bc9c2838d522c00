"""Series whose coefficients are polynomials in the law's coefficients and in the moments.

A series here is a dict from a decay e, which stands for ``R**-e``, to a coefficient.
"""

from collections import defaultdict
from collections.abc import Iterable

import sympy
from sympy import QQ, Expr, S
from sympy.polys.rings import PolyElement, PolyRing

from derive._core.expressions.trees import Named

P_WAIT = Named("P_w", positive=True)
P_IDLE = Named("Q_w", positive=True)

# With two regions the quotient's terms multiply without end; past this they stay as products.
_LARGEST_PRODUCT = 600

Series = dict[Expr, PolyElement | Expr]
Entry = tuple[Expr, Expr, PolyElement, Expr]
"""A decay, a region's share, a polynomial in the law's coefficients, and a moment."""


def in_one_ring(*collections: list[Entry]) -> list[Series]:
    entries = [entry for collection in collections for entry in collection]
    expressions = {part for _, share, _, mean in entries for part in (share, mean)}
    atoms = {atom for expression in expressions for atom in _atoms(expression)}
    ring = ring_of(atoms.union(*{value.ring.symbols for _, _, value, _ in entries}))
    generators = dict(zip(ring.symbols, ring.gens, strict=True))
    converted = {
        expression: _polynomial(expression, ring, generators) for expression in expressions
    }
    results = []
    for collection in collections:
        series: Series = defaultdict(lambda: ring.zero)
        for decay, share, value, mean in collection:
            series[decay] = (
                series[decay] + value.set_ring(ring) * converted[mean] * converted[share]
            )
        results.append({decay: value for decay, value in series.items() if value})
    return results


def ring_of(generators: Iterable[Expr]) -> PolyRing:
    return PolyRing(sorted({P_WAIT, *generators} - {S.One}, key=str), QQ)


def _is_polynomial_node(expr: Expr) -> bool:
    return bool(
        expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0)
    )


def _atoms(expr: Expr) -> set[Expr]:
    if _is_polynomial_node(expr):
        return set().union(*map(_atoms, expr.args))
    return set() if expr.is_Rational else {expr}


def _polynomial(expr: Expr, ring: PolyRing, generators: dict[Expr, PolyElement]) -> PolyElement:
    if expr.is_Rational:
        return ring(QQ(expr.p, expr.q))
    if not _is_polynomial_node(expr):
        return generators[expr]
    if expr.is_Pow:
        return _polynomial(expr.base, ring, generators) ** int(expr.exp)
    parts = [_polynomial(argument, ring, generators) for argument in expr.args]
    return ring.add(*parts) if expr.is_Add else ring.mul(*parts)


def divided(numerator: Series, denominator: Series, decays: list[Expr], *, limited: bool) -> Series:
    """Long division. The shares sum to 1, so the denominator starts with 1."""
    ratio: Series = {}
    for decay in decays:
        pairs = [
            (value, ratio[decay - e])
            for e, value in denominator.items()
            if e != 0 and decay - e in ratio
        ]
        top = numerator.get(decay, 0)
        expandable = all(isinstance(earlier, PolyElement) for _, earlier in pairs)
        if expandable and (
            not limited or sum(len(a) * len(b) for a, b in pairs) <= _LARGEST_PRODUCT
        ):
            value = top - sum(a * b for a, b in pairs)
            value = _shares_summed(value) if limited and value else value
        else:
            value = as_expr(top) - sympy.Add(*(as_expr(a) * as_expr(b) for a, b in pairs))
        if value != 0:
            ratio[decay] = value
    return ratio


def _shares_summed(value: PolyElement) -> PolyElement:
    """Use ``P + Q = 1`` to write ``P - P**2`` as ``P*Q``, which is shorter and does not cancel."""
    ring = value.ring
    if P_IDLE not in ring.symbols:
        return value
    p, q = ring.symbols.index(P_WAIT), ring.symbols.index(P_IDLE)
    groups: dict[tuple[int, ...], PolyElement] = defaultdict(lambda: ring.zero)
    for powers, coefficient in value.items():
        rest = tuple(0 if i in (p, q) else k for i, k in enumerate(powers))
        groups[rest] = groups[rest] + ring({powers: coefficient})
    total = ring.zero
    for group in groups.values():
        top = max(powers[p] + powers[q] for powers in group)
        whole = ring.gens[p] + ring.gens[q]
        level = ring.add(*(ring({k: c}) * whole ** (top - k[p] - k[q]) for k, c in group.items()))
        constant = group.compose(ring.gens[q], 1 - ring.gens[p])
        total += constant if constant.degree(p) < 1 else level if len(level) < len(group) else group
    return total


def as_expr(value: PolyElement | Expr) -> Expr:
    return value.as_expr() if isinstance(value, PolyElement) else S(value)
