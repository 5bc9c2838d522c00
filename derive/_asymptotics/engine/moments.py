"""Moments of a region's leading shape, over all of it or between cuts that may move with R."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from itertools import pairwise

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import BOTH, Region
from derive._asymptotics.engine.terms import ONE, Terms, monomial, plus, raised, times
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import (
    Bound,
    as_exponent,
    as_shape,
    bind,
    distributed,
    power,
    substitute,
)
from derive._core.special.functions import (
    Area,
    NormalBeyond,
    NormalDensity,
    NormalExcess,
    NormalHazard,
    NormalSurvival,
    NormalWithin,
)
from derive.symbols import x

u = Bound("u", positive=True)

Decays = list[tuple[Expr, Expr]]
"""The sum of ``coefficient * R**-decay``, as (decay, coefficient)."""


class _Span(Enum):
    ALL, ABOVE, BELOW = range(3)


@dataclass(frozen=True)
class Shape:
    """The leading shape of a region. ``reduced`` writes normal moments out by their recurrence."""

    profile: Terms
    degree: Expr | None
    drift: Expr
    whole_line: bool
    end: Expr
    rising: bool
    reduced: bool = False

    @classmethod
    def of(cls, region: Region, reduced: bool = False) -> "Shape":
        form = region.profile, region.degree, region.drift
        return cls(*form, region.side == BOTH, region.end, region.rising, reduced)

    @property
    def exponent(self) -> Expr:
        """In x, which stands for u."""
        return -sympy.Add(*(t.coefficient * power(x, t.degree) * t.factor for t in self.profile))

    @property
    def mass(self) -> Expr:
        q, z = self.degree, self.drift
        if self.rising:  # it has no whole, and any unit will do
            return S.One
        if self.whole_line:
            return sympy.sqrt(2 * sympy.pi) * sympy.exp(z**2 / 2)
        if q is not None and z == 0:
            return power(q, 1 / q - 1) * sympy.gamma(as_exponent(1 / q))
        return 1 / NormalHazard(z) if q == 2 else self.integral(S.Zero, S.One, S.Zero, self.end)

    def integral(self, p: Expr, factor: Expr, start: Expr, end: Expr) -> Expr:
        if not self.profile and factor == 1:
            return (power(end, p + 1) - power(start, p + 1)) / (p + 1)
        if factor == 1 and p.is_Integer and self.rising:
            steps = ((-1) ** j * sympy.ff(p, j) * x ** (p - j) for j in range(int(p) + 1))
            antiderivative = sympy.Add(*steps) * sympy.exp(x)
            return antiderivative.subs(x, end) - antiderivative.subs(x, start)
        return _by_pieces(power(x, p) * factor * sympy.exp(self.exponent), start, end)

    def density(self, place: Expr) -> Expr:
        """Normalised."""
        z = self.drift
        if self.whole_line:
            return NormalDensity(z + place)
        if self.degree == 2:
            return NormalBeyond(z, place) * NormalHazard(z + place)
        return sympy.exp(substitute(self.exponent, {x: place})) / self.mass


def _by_pieces(function: Expr, start: Expr, end: Expr) -> Expr:
    """The integral of a function whose parts all change their branch at the same places."""
    branched = function.atoms(sympy.Piecewise)
    if not branched:
        return Area(bind(function, x), start, end)
    kinks = [condition.gts for _, condition in next(iter(branched)).args[:-1]]
    places = [start, *(sympy.Min(sympy.Max(kink, start), end) for kink in kinks), end]
    parts = []
    for index, (low, high) in enumerate(pairwise(places)):
        smooth = substitute(function, {node: node.args[index][0] for node in branched})
        parts.append(Area(bind(smooth, x), low, high))
    return sympy.Add(*parts)


def is_short(cut: Terms | None, whole_line: bool) -> bool:
    """Whether a cut closes in on the start of a half-line."""
    return bool(cut and not whole_line and cut[0].load_power < 0)


def mean_between(
    shape: Shape, p: Expr, factor: Expr, low: Terms | None, high: Terms | None, depth: Expr
) -> Decays:
    """The mean of ``u**p * factor`` between two cuts, down to ``depth``. None is no cut."""
    start, stop = (
        None if cut is None or is_short(cut, shape.whole_line) else _limit(cut)
        for cut in (low, high)
    )
    if is_short(high, shape.whole_line):
        main = S.Zero
    elif factor != 1 or shape.degree is None:
        main = shape.integral(p, factor, start or S.Zero, shape.end if stop is None else stop)
        main /= shape.mass
    elif start is None:
        main = _moment(shape, p) if stop is None else _moment(shape, p, _Span.BELOW, stop)
    else:
        main = _moment(shape, p, _Span.ABOVE, start)
        main -= 0 if stop is None else _moment(shape, p, _Span.ABOVE, stop)
    decays = [(S.Zero, main)]
    for direction, cut in ((-1, low), (1, high)):
        if cut:
            sliver = _short if is_short(cut, shape.whole_line) else _past_the_limit
            terms = sliver(shape, p, factor, cut, depth)
            decays += [(-term.load_power, direction * term.coefficient) for term in terms]
    return [(decay, value) for decay, value in decays if value != 0 and decay <= depth]


def _limit(cut: Terms) -> Expr:
    return cut[0].coefficient if cut and cut[0].load_power == 0 else S.Zero


def _past_the_limit(shape: Shape, p: Expr, factor: Expr, cut: Terms, depth: Expr) -> Terms:
    """The mean from a cut's limit to the cut, by Taylor's theorem."""
    small, place = tuple(term for term in cut if term.load_power < 0), _limit(cut)
    parts, step, weight, j = [], small, power(x, p) * factor, 1
    while step := tuple(term for term in step if -term.load_power <= depth):
        value = substitute(weight, {x: place}) * shape.density(place) / sympy.factorial(j)
        parts.append(times(monomial(value), step))
        weight = distributed(weight.diff(x) + weight * shape.exponent.diff(x))
        step, j = times(step, small), j + 1
    return plus(*parts)


def _short(shape: Shape, p: Expr, factor: Expr, cut: Terms, depth: Expr) -> Terms:
    """The mean from 0 to a cut that closes in on it."""
    if factor != 1 or any(term.factor != 1 for term in shape.profile):
        raise AssumptionError(
            "a deadline far below the waits needs a law that is a sum of powers on their scale",
            USE_EXACT,
        )
    room = depth / -cut[0].load_power - p - 1
    series, raised_, j = ONE if room >= 0 else (), ONE, 1
    while raised_ := tuple(t for t in times(raised_, shape.profile) if t.degree <= room):
        series = plus(series, times(monomial(S(-1) ** j / sympy.factorial(j)), raised_))
        j += 1
    parts = []
    for term in series:
        degree, width = p + term.degree + 1, 2
        while any(t.is_unread and -t.load_power <= depth for t in raised(cut, degree, width)):
            width *= 2
        value = term.coefficient / degree / shape.mass
        parts.append(times(monomial(value), raised(cut, degree, width)))
    return plus(*parts)


@lru_cache(maxsize=4096)
def _moment(shape: Shape, p: Expr, span: _Span = _Span.ALL, cut: Expr = S.Zero) -> Expr:
    """The mean of ``u**p`` over the span, under the shape normalised on its whole region."""
    q, z = shape.degree, shape.drift
    assert q is not None
    if shape.whole_line:
        side = {_Span.ALL: 0, _Span.ABOVE: 1, _Span.BELOW: -1}[span]
        first = NormalSurvival(side * (z + cut)) if side else S.One
        return _by_parts(shape, p, span, cut, first, lambda k: side * cut**k * shape.density(cut))
    if z == 0:
        index = (p + 1) / q
        part = {_Span.ABOVE: sympy.uppergamma, _Span.BELOW: sympy.lowergamma}.get(span)
        whole = (
            sympy.gamma(as_exponent(index))
            if part is None
            else part(as_shape(index), power(cut, q) / q)
        )
        return power(q, p / q) * whole / sympy.gamma(as_exponent(1 / q))
    if q == 2 and p.is_Integer:
        return (_reduced_normal if shape.reduced else _normal)(shape, p, span, cut)
    limits = {_Span.ALL: (S.Zero, oo), _Span.ABOVE: (cut, oo), _Span.BELOW: (S.Zero, cut)}[span]
    return shape.integral(p, S.One, *limits) / shape.mass


def _by_parts(
    shape: Shape, p: Expr, span: _Span, cut: Expr, first: Expr, edge: Callable[[int], Expr]
) -> Expr:
    """Integration by parts gives ``M[k+1] = k*M[k-1] - z*M[k] + boundary terms``."""
    if p == 0:
        return first
    k = p - 1
    before = k * _moment(shape, k - 1, span, cut) if k else 0
    return distributed(before - shape.drift * _moment(shape, k, span, cut) + edge(int(k)))


def _normal(shape: Shape, p: Expr, span: _Span, cut: Expr) -> Expr:
    z = shape.drift
    if span is _Span.ALL:
        return NormalExcess(p, z)
    if span is _Span.BELOW:
        if p == 0:
            return NormalWithin(z, cut)
        return NormalExcess(p, z) - _moment(shape, p, _Span.ABOVE, cut)
    beyond = (
        sympy.binomial(p, j) * cut ** (p - j) * NormalExcess(j, z + cut) for j in range(int(p) + 1)
    )
    return sympy.Add(*(NormalBeyond(z, cut) * term for term in beyond))


def _reduced_normal(shape: Shape, p: Expr, span: _Span, cut: Expr) -> Expr:
    z = shape.drift
    first = {_Span.ABOVE: NormalBeyond(z, cut), _Span.BELOW: NormalWithin(z, cut)}.get(span, S.One)

    def edge(k: int) -> Expr:
        at_zero = NormalHazard(z) if k == 0 else S.Zero
        at_cut = cut**k * shape.density(cut)
        return {_Span.ALL: at_zero, _Span.ABOVE: at_cut, _Span.BELOW: at_zero - at_cut}[span]

    return _by_parts(shape, p, span, cut, first, edge)
