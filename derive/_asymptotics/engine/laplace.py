"""Expand a weighted integral and the normalising one in powers of R, and divide them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy
from sympy import QQ, Expr, S, oo
from sympy.polys.rings import PolyElement

from derive._asymptotics.engine.moments import Shape, is_short, mean_between
from derive._asymptotics.engine.regions import BOTH, Region
from derive._asymptotics.engine.rings import (
    P_IDLE,
    P_WAIT,
    Entry,
    Series,
    as_expr,
    divided,
    in_one_ring,
    ring_of,
)
from derive._asymptotics.engine.terms import ONE, Term, Terms, TooShort, monomial, times
from derive._core.expressions.trees import Named, common_factor, distributed

_RATIOS = Named("rho", positive=True), Named("rho_2", positive=True)

_Key = tuple[Expr, Expr, Expr]
"""A decay, a power of u, and any other factor."""


class Covered(NamedTuple):
    """A weight on a region, between two values of its y. None stands for an end of the region."""

    region: Region
    weight: Terms
    low: Terms | None = None
    high: Terms | None = None


@dataclass(frozen=True)
class Quotient:
    """A mean: the sum of ``coefficient * R**power``, with an error of order ``R**remainder``."""

    powers: tuple[Expr, ...]
    coefficients: tuple[Expr, ...]
    remainder: Expr
    numerator: Series
    denominator: Series
    moments: dict[tuple[Region, Expr], Expr]
    ends_unread: bool = False
    """Whether the remainder is that of a term which was not read."""


@dataclass(frozen=True)
class _Integral:
    """One weight over one region, in the region's variable u, relative to the dominant mass."""

    region: Region
    weight: Terms
    low: Terms | None
    high: Terms | None
    share: Expr
    offset: Expr

    @classmethod
    def of(cls, covered: Covered, share: Expr, widest: Expr) -> "_Integral":
        region = covered.region
        stretch = monomial(1 / region.length, region.scale)
        low, high = (cut and times(cut, stretch) for cut in (covered.low, covered.high))
        weight = tuple(map(region.rescaled, covered.weight))
        return cls(region, weight, low, high, share, region.width - widest)

    def decay_of(self, term: Term) -> Expr:
        """Of the largest part that a term of the weight has in the integral."""
        short = self.high and is_short(self.high, self.region.side == BOTH)
        gap = -self.high[0].load_power if self.high and short else 0
        return self.offset + gap * (term.degree + 1) - term.load_power

    @cached_property
    def lowest(self) -> Expr:
        return min(map(self.decay_of, self.weight))

    @cached_property
    def unread(self) -> Expr:
        """The decay from which it is not known."""
        of_weight = (self.decay_of(term) for term in self.weight if term.is_unread)
        small = (self.lowest - t.load_power for t in self.region.perturbations if t.is_unread)
        return min([*of_weight, *small], default=oo)

    def steps(self) -> set[Expr]:
        """The decays that separate its terms."""
        region, first = self.region, max(self.weight, key=lambda term: term.load_power)
        moves = {(-term.load_power, term.degree) for term in region.perturbations}
        moves |= {(first.load_power - term.load_power, term.degree) for term in self.weight}
        centred = region.side == BOTH and region.drift == 0
        if centred and self.low is None and self.high is None and first.degree % 2 == 0:
            odd = {decay for decay, degree in moves if degree % 2}  # they count only in pairs
            return {d for d, degree in moves if degree % 2 == 0} | {a + b for a in odd for b in odd}
        steps = {decay for decay, _ in moves}
        for cut in filter(None, (self.low, self.high)):
            gap = -cut[0].load_power if is_short(cut, region.side == BOTH) else S.Zero
            degrees = (t.degree for t in (*self.weight, *region.profile, *region.perturbations))
            steps |= {gap * degree for degree in (1, *degrees)}
            steps |= {-term.load_power - gap for term in cut}
        return steps


def shares(
    masses: tuple[Region, ...], remote: tuple[Region, ...] = ()
) -> tuple[dict[Region, Expr], dict[Named, Expr]]:
    """Each region's leading mass relative to the whole, and the definitions of the names used.

    The density at a remote region's anchor is left out of its share.
    """
    mass = {
        r: r.length * Shape.of(r).mass * sympy.exp(-r.leading(S.Zero)) for r in (*masses, *remote)
    }
    first, *others = sorted(masses, key=lambda region: (region.width, not region.waiting))
    if others and others[0].width == first.width:
        odds = mass[others[0]] / mass[first]
        share = {first: P_WAIT, others[0]: P_IDLE}
        names = {P_WAIT: 1 / (1 + odds), P_IDLE: 1 / (1 + 1 / odds)}
    else:
        share = {first: S.One, **dict(zip(others, _RATIOS, strict=False))}
        names = {share[region]: mass[region] / mass[first] for region in others}
    return {r: share.get(r, share[first] * mass[r] / mass[first]) for r in mass}, names


@lru_cache(maxsize=1024)
def expand(
    masses: tuple[Region, ...],
    weighted: tuple[Covered, ...],
    count: int,
    reduce: Region | None = None,
) -> Quotient:
    """The first ``count`` powers of a mean under the density that the ``masses`` hold.

    ``reduce`` names a region whose moments are written out, so that what cancels when the peak
    lies deep inside that region cancels here, and not in floating point.
    """
    share = shares(masses, tuple(c.region for c in weighted if c.region not in masses))[0]
    if reduce is not None:
        share[reduce] = 1 - next(value for region, value in share.items() if region != reduce)
    widest = min(region.width for region in masses)
    top, bottom = (
        [_Integral.of(covered, share[covered.region], widest) for covered in each]
        for each in (weighted, [Covered(region, ONE) for region in masses])
    )
    lowest = min(integral.lowest for integral in top)
    steps = set().union(*(integral.steps() for integral in (*top, *bottom)))
    steps |= {i.lowest - lowest for i in top} | {integral.offset for integral in bottom}
    *kept, dropped = _sums_of(steps - {S.Zero}, count + 1)
    unread = min([*(i.unread - lowest for i in top), *(integral.unread for integral in bottom)])
    if dropped > unread:
        raise TooShort
    moments: dict[tuple[Region, Expr], Expr] = {}
    numerator, denominator = in_one_ring(
        list(_entries(top, lowest + kept[-1], reduce, moments)),
        list(_entries(bottom, kept[-1], reduce, moments)),
    )
    numerator = {decay - lowest: value for decay, value in numerator.items()}
    ratio = divided(numerator, denominator, kept, limited=len(masses) > 1 and reduce is None)
    return Quotient(
        tuple(-lowest - decay for decay in kept),
        tuple(common_factor(as_expr(ratio.get(decay, S.Zero))) for decay in kept),
        -lowest - dropped,
        {lowest + decay: value for decay, value in numerator.items()},
        denominator,
        moments,
        bool(dropped == unread != oo),
    )


def _sums_of(steps: set[Expr], count: int) -> list[Expr]:
    """The ``count`` smallest sums of the steps, each used any number of times; then infinity."""
    sums: list[Expr] = []
    waiting = [S.Zero]
    while waiting and len(sums) < count:
        value = heapq.heappop(waiting)
        if not sums or value != sums[-1]:
            sums.append(value)
            for step in steps:
                heapq.heappush(waiting, sympy.expand(value + step))
    return sums if steps else [S.Zero, oo]


def _entries(
    integrals: list[_Integral],
    depth: Expr,
    reduce: Region | None,
    moments: dict[tuple[Region, Expr], Expr],
) -> Iterator[Entry]:
    for integral in integrals:
        room, region = depth - integral.offset, integral.region
        shape, cuts = Shape.of(region, region == reduce), (integral.low, integral.high)
        for (decay, degree, factor), value in _integrand(integral, room).items():
            for extra, mean in mean_between(shape, degree, factor, *cuts, room - decay):
                yield integral.offset + decay + extra, integral.share, value, mean
                if factor == 1 and cuts == (None, None):
                    moments[region, degree] = mean


def _integrand(integral: _Integral, room: Expr) -> dict[_Key, PolyElement]:
    weight = [term for term in integral.weight if -term.load_power <= room and not term.is_unread]
    if not weight:
        return {}
    depth = room + max(term.load_power for term in weight)
    small = [t for t in integral.region.perturbations if -t.load_power <= depth and not t.is_unread]
    parts = {
        term.coefficient: [
            p.as_coeff_Mul() for p in sympy.Add.make_args(distributed(term.coefficient))
        ]
        for term in (*weight, *small)
    }
    ring = ring_of(rest for each in parts.values() for _, rest in each)
    generators = dict(zip(ring.symbols, ring.gens, strict=True))

    def convert(coefficient: Expr) -> PolyElement:
        return ring.add(
            *(generators.get(r, ring.one) * QQ(c.p, c.q) for c, r in parts[coefficient])
        )

    series = exponential(small, depth, convert, ring.one)
    product: dict[_Key, PolyElement] = defaultdict(lambda: ring.zero)
    for term in weight:
        coefficient = convert(term.coefficient)
        for (decay, degree, factor), value in series.items():
            if decay - term.load_power <= room:
                key = decay - term.load_power, degree + term.degree, factor * term.factor
                product[key] = product[key] + value * coefficient
    return product


def exponential(
    terms: list[Term], depth: Expr, convert: Callable[[Expr], PolyElement], one: PolyElement
) -> dict[_Key, PolyElement]:
    series = {(S.Zero, S.Zero, S.One): one}
    for term in sorted(terms, key=lambda term: term.load_power):
        coefficient, product = convert(term.coefficient), dict(series)
        for (decay, degree, factor), value in series.items():
            count = 1
            while (decay := decay - term.load_power) <= depth:
                degree, factor = degree + term.degree, factor * term.factor
                value, count = value * coefficient / count, count + 1
                product[decay, degree, factor] = product.get((decay, degree, factor), 0) + value
        series = product
    return series
