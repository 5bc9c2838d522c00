"""Expand the weighted integral and the normalising one in powers of R, and divide them.

A series here is a dict from a decay e, which stands for ``R**-e``, to a coefficient. The algebra
runs in a polynomial ring whose generators are the law's coefficients and the moments.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy
from sympy import QQ, Expr, S, oo
from sympy.polys.rings import PolyElement, PolyRing

from derive._asymptotics.engine.moments import Shape, moment, short_moment
from derive._asymptotics.engine.regions import BOTH, Region, Term
from derive._asymptotics.engine.weights import Setting, series_of
from derive._core.expressions.trees import Named, common_factor
from derive._model.factors import Span
from derive._model.measures import Measure

P_WAIT = Named("P_w", positive=True)
P_IDLE = Named("Q_w", positive=True)
RATIO = Named("rho", positive=True)

# With two regions the quotient's terms multiply without end; past this they stay as products.
_LARGEST_PRODUCT = 600

Series = dict[Expr, PolyElement | Expr]
Entry = tuple[Expr, Expr, PolyElement, Expr]
"""A decay, a region's share, a polynomial in the law's coefficients, and a moment."""


@dataclass(frozen=True)
class Integral:
    """One weight over one region, in the region's variable u, relative to the dominant mass."""

    region: Region
    weight: tuple[Term, ...]
    span: Span
    cut: Expr
    gap: Expr
    """The deadline lies at ``cut * R**-gap`` in u."""
    share: Expr
    offset: Expr

    @cached_property
    def lowest(self) -> Expr:
        short = bool(self.span is Span.BELOW and self.gap > 0)
        return self.offset + min(
            self.gap * (t.degree + 1) * int(short) - t.load_power for t in self.weight
        )

    def steps(self) -> set[Expr]:
        """The decays that separate its terms."""
        region = self.region
        weights = [-term.load_power for term in self.weight]
        steps = {-term.load_power for term in region.perturbations} | {
            e - min(weights) for e in weights
        }
        if region.side == BOTH and region.drift == 0 and self.span is Span.ALL:
            return {2 * region.scale}  # odd moments of a centred Gaussian vanish
        if self.span is not Span.ALL and self.gap > 0:
            degrees = [term.degree for term in (*self.weight, *region.perturbations)]
            steps |= {self.gap * degree for degree in (1, region.degree, *degrees)}
        return steps


@dataclass(frozen=True)
class Quotient:
    """A measure: the sum of ``coefficient * R**power``, with an error of order ``R**remainder``."""

    powers: tuple[Expr, ...]
    coefficients: tuple[Expr, ...]
    remainder: Expr
    numerator: Series
    denominator: Series
    moments: dict[tuple[Region, Expr, Span], Expr]


def shares(setting: Setting) -> tuple[dict[Region, Expr], dict[Named, Expr]]:
    """Each region's leading mass relative to the whole, and the definitions of the names used."""
    masses = {r: r.length * Shape.of(r).mass for r in (*setting.regions, *setting.remote)}
    first, *others = sorted(setting.regions, key=lambda region: (region.scale, not region.waiting))
    if others and others[0].scale == first.scale:
        odds = masses[others[0]] / masses[first]
        return {first: P_WAIT, others[0]: P_IDLE}, {
            P_WAIT: 1 / (1 + odds),
            P_IDLE: 1 / (1 + 1 / odds),
        }
    relative = {region: mass / masses[first] for region, mass in masses.items() if region != first}
    if others:
        return {first: S.One, others[0]: RATIO}, {RATIO: relative[others[0]]}
    return {first: S.One, **relative}, {}


@lru_cache(maxsize=512)
def expand(
    setting: Setting, measure: Measure, count: int, reduce: Region | None = None
) -> Quotient:
    """The first ``count`` powers of a measure.

    ``reduce`` names a region whose moments are written out, so that what cancels when the peak
    lies deep inside that region cancels here, and not in floating point.
    """
    share = shares(setting)[0]
    if reduce is not None:
        share[reduce] = 1 - next(value for region, value in share.items() if region != reduce)
    everywhere = (*setting.regions, *setting.remote)
    top = _integrals(
        setting, share, [(r, *series_of(measure.weight, setting, r)) for r in everywhere]
    )
    bottom = _integrals(
        setting, share, [(r, [Term(S.Zero, S.Zero, S.One)], Span.ALL) for r in setting.regions]
    )
    if not top:
        return Quotient((), (), -oo, {}, {}, {})
    lowest = min(integral.lowest for integral in top)
    steps = set().union(*(integral.steps() for integral in (*top, *bottom)))
    steps |= {integral.lowest - lowest for integral in top} | {
        integral.offset for integral in bottom
    }
    *kept, dropped = _sums_of(steps - {S.Zero}, count + 1)
    algebra = _Algebra(reduce)
    numerator, denominator = algebra.in_one_ring(
        algebra.integrate(top, lowest + kept[-1]), algebra.integrate(bottom, kept[-1])
    )
    numerator = {decay - lowest: value for decay, value in numerator.items()}
    ratio = _divide(
        numerator, denominator, kept, limited=len(setting.regions) > 1 and reduce is None
    )
    return Quotient(
        tuple(-lowest - decay for decay in kept),
        tuple(common_factor(_as_expr(ratio.get(decay, S.Zero))) for decay in kept),
        -lowest - dropped,
        {lowest + decay: value for decay, value in numerator.items()},
        denominator,
        algebra.moments,
    )


def _integrals(
    setting: Setting, share: dict[Region, Expr], weights: list[tuple[Region, list[Term], Span]]
) -> list[Integral]:
    widest = min(region.scale for region in setting.regions)
    distance, distance_power = setting.deadline
    integrals = []
    for region, terms, span in weights:
        weight = tuple(region.rescaled(term) for term in terms if term.coefficient != 0)
        gap = distance_power - region.scale if distance != 0 else S.Zero
        if span is not Span.ALL and (gap < 0 or (distance == 0 and region.side != BOTH)):
            # The deadline is on one side of all the region's mass.
            covered = (span is Span.BELOW) == bool(distance.is_nonnegative and distance != 0)
            weight, span = weight if covered else (), Span.ALL
        if weight:
            cut = distance / region.length if span is not Span.ALL else S.Zero
            integrals.append(
                Integral(region, weight, span, cut, gap, share[region], region.scale - widest)
            )
    return integrals


def _sums_of(steps: set[Expr], count: int) -> list[Expr]:
    """The ``count`` smallest sums of the steps, each used any number of times."""
    sums: list[Expr] = []
    waiting = [S.Zero]
    while len(sums) < count:
        value = heapq.heappop(waiting)
        if not sums or value != sums[-1]:
            sums.append(value)
            for step in steps:
                heapq.heappush(waiting, sympy.expand(value + step))
    return sums


def exponential_series(
    region: Region, depth: Expr, convert: Callable[[Expr], PolyElement], one: PolyElement
) -> dict[tuple[Expr, Expr], PolyElement]:
    """The exponential of the perturbations, by decay and power of u."""
    series = {(S.Zero, S.Zero): one}
    for term in sorted(region.perturbations, key=lambda term: term.load_power):
        if -term.load_power > depth:
            continue
        factor, product = convert(term.coefficient), dict(series)
        for (decay, degree), value in series.items():
            times = 1
            while (decay := decay - term.load_power) <= depth:
                degree, value, times = degree + term.degree, value * factor / times, times + 1
                product[decay, degree] = product.get((decay, degree), 0) + value
        series = product
    return series


class _Algebra:
    """Collects products of coefficients and moments, and then puts them all in one ring."""

    def __init__(self, reduce: Region | None) -> None:
        self._reduce = reduce
        self.moments: dict[tuple[Region, Expr, Span], Expr] = {}

    def integrate(self, integrals: list[Integral], depth: Expr) -> list[Entry]:
        entries = []
        for integral in integrals:
            room = depth - integral.offset
            for (decay, degree), value in self._integrand(integral, room).items():
                for extra, mean in self._means(integral, degree, room - decay):
                    if mean != 0:
                        entries.append(
                            (integral.offset + decay + extra, integral.share, value, mean)
                        )
        return entries

    def _integrand(self, integral: Integral, room: Expr) -> dict[tuple[Expr, Expr], PolyElement]:
        terms = (*integral.weight, *integral.region.perturbations)
        ring = _ring(
            term.coefficient.as_coeff_Mul()[1] for term in terms if -term.load_power <= room
        )
        generators = dict(zip(ring.symbols, ring.gens, strict=True))

        def convert(coefficient: Expr) -> PolyElement:
            rational, rest = coefficient.as_coeff_Mul()
            return generators.get(rest, ring.one) * QQ(rational.p, rational.q)

        first = min(-term.load_power for term in integral.weight)
        series = exponential_series(integral.region, room - first, convert, ring.one)
        product: dict[tuple[Expr, Expr], PolyElement] = defaultdict(lambda: ring.zero)
        for term in integral.weight:
            for (decay, degree), value in series.items():
                if decay - term.load_power <= room:
                    key = decay - term.load_power, degree + term.degree
                    product[key] = product[key] + value * convert(term.coefficient)
        return product

    def _means(self, integral: Integral, degree: Expr, room: Expr) -> list[tuple[Expr, Expr]]:
        shape, span = Shape.of(integral.region, integral.region == self._reduce), integral.span
        if span is Span.ALL or integral.gap == 0:
            mean = self.moments[integral.region, degree, span] = moment(
                shape, degree, span, integral.cut
            )
            return [(S.Zero, mean)]
        below = short_moment(shape, degree, integral.cut, integral.gap, room)
        if span is Span.BELOW:
            return below
        return [(S.Zero, moment(shape, degree)), *((decay, -value) for decay, value in below)]

    def in_one_ring(self, *collections: list[Entry]) -> list[Series]:
        entries = [entry for collection in collections for entry in collection]
        expressions = {part for _, share, _, mean in entries for part in (share, mean)}
        atoms = {atom for expression in expressions for atom in _atoms(expression)}
        ring = _ring(atoms.union(*{value.ring.symbols for _, _, value, _ in entries}))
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


def _ring(generators: Iterable[Expr]) -> PolyRing:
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


def _divide(numerator: Series, denominator: Series, decays: list[Expr], *, limited: bool) -> Series:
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
            value = _as_expr(top) - sympy.Add(*(_as_expr(a) * _as_expr(b) for a, b in pairs))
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
        total += level if len(level) < len(group) else group
    return total


def _as_expr(value: PolyElement | Expr) -> Expr:
    return value.as_expr() if isinstance(value, PolyElement) else S(value)
