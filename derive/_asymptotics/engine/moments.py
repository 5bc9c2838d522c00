"""Moments of the leading shape ``exp(-z*u - u**q/q)``, over all of a region or a part of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import BOTH, Region
from derive._core.expressions.trees import Bound, as_exponent, as_shape, distributed, power
from derive._core.special.functions import (
    Area,
    NormalBeyond,
    NormalDensity,
    NormalExcess,
    NormalHazard,
    NormalSurvival,
    NormalWithin,
)
from derive._model.factors import Span

u = Bound("u", positive=True)


@dataclass(frozen=True)
class Shape:
    """The leading shape of a region. ``reduced`` writes normal moments out by their recurrence."""

    degree: Expr
    drift: Expr
    whole_line: bool
    reduced: bool = False

    @classmethod
    def of(cls, region: Region, reduced: bool = False) -> "Shape":
        return cls(region.degree, region.drift, region.side == BOTH, reduced)

    @property
    def exponent(self) -> Expr:
        return -self.drift * u - power(u, self.degree) / self.degree

    @property
    def mass(self) -> Expr:
        q, z = self.degree, self.drift
        if self.whole_line:
            return sympy.sqrt(2 * sympy.pi) * sympy.exp(z**2 / 2)
        if z == 0:
            return power(q, 1 / q - 1) * sympy.gamma(as_exponent(1 / q))
        return 1 / NormalHazard(z) if q == 2 else self.integral(S.Zero, S.Zero, oo)

    def integral(self, p: Expr, start: Expr, end: Expr) -> Expr:
        return Area(sympy.Lambda(u, power(u, p) * sympy.exp(self.exponent)), start, end)


@lru_cache(maxsize=4096)
def moment(shape: Shape, p: Expr, span: Span = Span.ALL, cut: Expr = S.Zero) -> Expr:
    """The mean of ``u**p`` over the span, under the shape normalised on its whole region."""
    q, z = shape.degree, shape.drift
    if shape.whole_line:
        first = {Span.ALL: S.One, Span.ABOVE: NormalSurvival(z), Span.BELOW: NormalSurvival(-z)}[
            span
        ]
        edge = {Span.ALL: 0, Span.ABOVE: 1, Span.BELOW: -1}[span] * NormalDensity(z)
        return _by_parts(shape, p, span, cut, first, lambda k: edge if k == 0 else S.Zero)
    if z == 0:
        index = (p + 1) / q
        part = {Span.ABOVE: sympy.uppergamma, Span.BELOW: sympy.lowergamma}.get(span)
        whole = (
            sympy.gamma(as_exponent(index))
            if part is None
            else part(as_shape(index), power(cut, q) / q)
        )
        return power(q, p / q) * whole / sympy.gamma(as_exponent(1 / q))
    if q == 2 and p.is_Integer:
        return (_reduced_normal if shape.reduced else _normal)(shape, p, span, cut)
    limits = {Span.ALL: (S.Zero, oo), Span.ABOVE: (cut, oo), Span.BELOW: (S.Zero, cut)}[span]
    return shape.integral(p, *limits) / shape.mass


def _by_parts(
    shape: Shape, p: Expr, span: Span, cut: Expr, first: Expr, edge: Callable[[int], Expr]
) -> Expr:
    """Integration by parts gives ``M[k+1] = k*M[k-1] - z*M[k] + boundary terms``."""
    if p == 0:
        return first
    k = p - 1
    before = k * moment(shape, k - 1, span, cut) if k else 0
    return distributed(before - shape.drift * moment(shape, k, span, cut) + edge(int(k)))


def _normal(shape: Shape, p: Expr, span: Span, cut: Expr) -> Expr:
    z = shape.drift
    if span is Span.ALL:
        return NormalExcess(p, z)
    if span is Span.BELOW:
        return (
            NormalWithin(z, cut)
            if p == 0
            else NormalExcess(p, z) - moment(shape, p, Span.ABOVE, cut)
        )
    beyond = (
        sympy.binomial(p, j) * cut ** (p - j) * NormalExcess(j, z + cut) for j in range(int(p) + 1)
    )
    return sympy.Add(*(NormalBeyond(z, cut) * term for term in beyond))


def _reduced_normal(shape: Shape, p: Expr, span: Span, cut: Expr) -> Expr:
    z = shape.drift
    first = {Span.ALL: S.One, Span.ABOVE: NormalBeyond(z, cut), Span.BELOW: NormalWithin(z, cut)}[
        span
    ]

    def edge(k: int) -> Expr:
        at_zero = NormalHazard(z) if k == 0 else S.Zero
        at_cut = cut**k * NormalBeyond(z, cut) * NormalHazard(z + cut)
        return {Span.ALL: at_zero, Span.ABOVE: at_cut, Span.BELOW: at_zero - at_cut}[span]

    return _by_parts(shape, p, span, cut, first, edge)


def short_moment(
    shape: Shape, p: Expr, cut: Expr, gap: Expr, depth: Expr
) -> list[tuple[Expr, Expr]]:
    """The mean of ``u**p`` up to ``cut * R**-gap``, as (decay, coefficient) down to ``depth``."""
    terms, reach = [], int(depth / gap) + 1
    for i in range(reach if shape.drift != 0 else 1):
        for j in range(reach):
            degree = p + i + j * shape.degree + 1
            if gap * degree <= depth:
                taylor = (
                    (-shape.drift) ** i
                    * (-1 / shape.degree) ** j
                    / sympy.factorial(i)
                    / sympy.factorial(j)
                )
                terms.append((gap * degree, taylor * power(cut, degree) / degree / shape.mass))
    return terms
