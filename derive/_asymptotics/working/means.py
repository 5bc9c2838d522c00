"""Expand the mean of one weight: cut it into smooth segments, and find where each has its mass."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.laplace import Covered, Quotient, expand
from derive._asymptotics.engine.regions import BOTH, LEFT, RIGHT, Region
from derive._asymptotics.engine.terms import (
    ONE,
    Terms,
    as_formula,
    evaluated,
    largest_products,
    minus,
    monomial,
    times,
)
from derive._asymptotics.truncated import Truncated
from derive._asymptotics.working.changing import ChangingLaw
from derive._asymptotics.working.fixed import FixedLaw
from derive._asymptotics.working.local import value_at
from derive._asymptotics.working.peak import Mass, Queue
from derive._asymptotics.working.segments import (
    ARRIVAL,
    FREE,
    SERVERS,
    SURVIVAL,
    TIME,
    Segment,
    Segmenter,
    mean_symbol,
)
from derive._asymptotics.working.sites import Site
from derive._core.expressions.trees import Named, distributed
from derive._model.weights import Weight
from derive.symbols import R, x

_AREA_AT_END, _AREA_SLOPE = sympy.symbols("a b", cls=sympy.Dummy)


class Found(NamedTuple):
    """Where a weight has its mass."""

    covered: tuple[Covered, ...]
    prefactor: Expr = S.One
    finite: Terms | None = None
    """The mean, if it is a finite sum of powers but for an exponentially small error."""


@dataclass(eq=False)
class Means:
    law: FixedLaw | ChangingLaw
    queue: Queue
    masses: list[Mass]
    segmenter: Segmenter
    deadline: Terms | None
    falls: dict[Named, tuple[Site, Expr]] = field(default_factory=dict)
    """For each prefactor's name, where the density is that much of its peak, and its value."""
    _found: dict[tuple[Weight, bool], Found] = field(default_factory=dict)

    @property
    def regions(self) -> tuple[Region, ...]:
        return tuple(mass.region for mass in self.masses)

    @property
    def peaks_when_idle(self) -> bool:
        return not any(region.waiting for region in self.regions)

    def quotient(self, weight: Weight, count: int, reduce: Region | None = None) -> Quotient | None:
        covered = self.find(weight, remote=self.peaks_when_idle).covered
        return expand(self.regions, covered, count, reduce) if covered else None

    def mean(self, weight: Weight, count: int, *, remote: bool) -> tuple[Truncated, bool]:
        """The series, and whether its remainder is that of a term of the law that was not read.

        Without ``remote``, a mean that is exponentially small is not worked out.
        """
        found = self.find(weight, remote=remote)
        if not found.covered:
            return Truncated((), -oo, found.prefactor), False
        quotient = expand(self.regions, found.covered, count)
        terms, remainder = (
            dict(zip(quotient.powers, quotient.coefficients, strict=True)),
            quotient.remainder,
        )
        if found.finite is not None:
            known = {term.load_power: term.coefficient for term in found.finite}
            if known.keys() <= terms.keys():
                terms, remainder = {p: known.get(p, S.Zero) for p in terms}, -oo
            else:
                return Truncated(tuple(known.items())).first(count), False
        unread = quotient.ends_unread and remainder != -oo
        return Truncated(tuple(terms.items()), remainder, found.prefactor), unread

    def find(self, weight: Weight, *, remote: bool) -> Found:
        if (weight, remote) not in self._found:
            self._found[weight, remote] = self._find(weight, remote)
        return self._found[weight, remote]

    def _find(self, weight: Weight, remote: bool) -> Found:
        segments = list(self.segmenter.segments(weight))
        overlaps = [[(m, c) for m in self.masses if (c := self._clipped(s, m))] for s in segments]
        main = [
            (mass, s, c) for s, each in zip(segments, overlaps, strict=True) for mass, c in each
        ]
        if covered := tuple(c for _, _, c in main if c.weight):
            return Found(covered, S.One, self._finite_mean(main))
        if any(mass.site.flat_until is None for mass, s, _ in main if self._value_varies(s)):
            return Found(())
        if not remote:
            return Found((), S(int(bool(segments))))
        # The nearest segment outweighs the others.
        apart = [
            (self._side_of(s, each), s, each) for s, each in zip(segments, overlaps, strict=True)
        ]
        nearest = [entry for entry in reversed(apart) if entry[0] == LEFT]
        for side, segment, each in nearest + [entry for entry in apart if entry[0] == RIGHT]:
            flat = [m.site.flat_until for m, _ in each if m.site.flat_until is not None]
            if found := self._remote(
                segment, side, monomial(flat[-1]) if flat else None, bool(each)
            ):
                return found
        return Found((), S.Zero)

    def _value_varies(self, segment: Segment) -> bool:
        return bool(segment.function.has(SURVIVAL))

    def _side_of(self, segment: Segment, overlaps: list[tuple[Mass, Covered]]) -> int:
        if segment.idle or self.peaks_when_idle or overlaps:
            return LEFT if segment.idle else RIGHT
        gap = minus(segment.low, self.masses[0].site.place)
        return RIGHT if self.queue.case.direction(gap, -1, tie=1) >= 0 else LEFT

    def _remote(
        self, segment: Segment, side: int, flat_until: Terms | None, overlaps: bool
    ) -> Found | None:
        """None where the weight is just 0 on the segment."""
        start = flat_until if overlaps else segment.low if side == RIGHT else segment.high
        start = () if segment.idle else start
        while start is not None and oo not in (term.coefficient for term in start):
            ends = side == RIGHT and segment.high is not None
            if ends and self.queue.case.direction(minus(segment.high or (), start), tie=1) < 1:
                return None
            site = self.queue.idle(LEFT) if segment.idle else self._site(start, side)
            label = "past the deadline" if site.place else "x > 0, a wait"
            mass = Mass(site, self.queue.region(site, label, main=False))
            covered = self._clipped(segment, mass)
            if covered and covered.weight:
                return Found((covered,), self._fall(site))
            if site.flat_until is None and self._value_varies(segment):
                return Found((), self._fall(site))
            start = None if side == LEFT or site.flat_until is None else monomial(site.flat_until)
        return None

    def _site(self, place: Terms, side: int) -> Site:
        if isinstance(self.law, ChangingLaw) and not place:
            self.law.read_origin_for(self.queue.service[0], minus(ONE, self.queue.capacity))
        return self.law.at(place, side)

    def _fall(self, site: Site) -> Named:
        """The name of the density at a site, relative to that at the peak."""
        for name, (other, _) in self.falls.items():
            if other.place == site.place:
                return name
        tag = "0" if not site.place else "T" if site.place == self.deadline else len(self.falls) + 1
        widest = min(self.masses, key=lambda mass: mass.region.width).site
        drop = distributed(self._height(widest) - self._height(site))
        name = Named(f"E_{tag}", positive=True)
        self.falls[name] = site, sympy.exp(-R * drop)
        return name

    def _height(self, site: Site) -> Expr:
        """The exponent at a site, over R."""
        capacity, place = as_formula(self.queue.capacity), as_formula(site.place)
        if site.free is not None and site.side == BOTH:
            return 1 - capacity + capacity * sympy.log(capacity)
        if not site.place:
            return S.Zero
        still = isinstance(self.law, FixedLaw) and not place.has(R)
        area = as_formula(site.mean(1)) if still else value_at(self.law.law.truncated_mean, place)
        return as_formula(self.queue.service) * (area - capacity * place)

    def exceeds(self, first: Expr, second: Expr) -> bool | None:
        """Whether one prefactor is far the larger."""
        a, b = self.falls[first][0], self.falls[second][0]
        if a.side != b.side:
            return None
        return self.queue.case.direction(minus(b.place, a.place)) == a.direction

    def _clipped(self, segment: Segment, mass: Mass) -> Covered | None:
        """The part of a segment that lies on a region."""
        site, region = mass
        if segment.idle == region.waiting:
            return None
        low: Terms | Expr = -oo
        high: Terms | Expr = oo
        if not segment.idle:
            ends = [self._position(cut, mass) for cut in (segment.low, segment.high)]
            low, high = ends[:: site.direction]
        if low is oo or high is -oo:
            return None
        multiply = partial(largest_products, scale=region.scale, count=2 * self.queue.width + 2)
        weight = evaluated(segment.function, self._values(segment, site), multiply)
        cuts = (end if isinstance(end, tuple) else None for end in (low, high))
        return Covered(region, weight, *cuts)

    def _position(self, place: Terms | None, mass: Mass) -> Terms | Expr:
        """The y of a place, or the infinity of the side on which it lies off the region."""
        (site, region), case = mass, self.queue.case
        if place is None:
            return site.direction * oo
        distance = times(minus(place, site.place), monomial(S(site.direction), site.unit))
        while distance and distance[0].load_power > -region.scale:
            if side := case.sign(distance[0].coefficient, -site.direction, side=True):
                return side * oo
            distance = distance[1:]
        if site.side == BOTH:
            return distance
        backwards = len(distance) == 1 and distance[0].coefficient.is_nonpositive
        if backwards or case.direction(distance, tie=1) < 1:
            return -oo
        past = (
            region.end is not oo and case.direction(minus(distance, monomial(region.end)), -1) >= 0
        )
        return oo if past else distance

    def _values(self, segment: Segment, site: Site | None) -> dict[Expr, Callable[[], Terms]]:
        servers = times(self.queue.capacity, monomial(S.One, S.One))
        values: dict[Expr, Callable[[], Terms]] = {
            **segment.constants,
            SERVERS: lambda: servers,
            ARRIVAL: lambda: times(self.queue.service, monomial(S.One, S.One)),
        }
        if site is None:
            return values
        means = {mean_symbol(b): cache(partial(site.truncated_mean, b)) for b in segment.orders}
        at_site = {TIME: site.time, SURVIVAL: site.survival, FREE: site.free or ()}
        return values | means | {name: partial(tuple, terms) for name, terms in at_site.items()}

    def _finite_mean(self, main: list[tuple[Mass, Segment, Covered]]) -> Terms | None:
        """A constant has itself for its mean, and by the balance of flows the survival has n/R."""
        whole = all(covered.low is None and covered.high is None for _, _, covered in main)
        if not whole or len(main) != len(self.masses):
            return None
        weights = {covered.weight for _, _, covered in main}
        mean = weights.pop()
        if weights or not all(term.is_constant for term in mean):
            segment = main[0][1]
            if any(other != segment for _, other, _ in main) or segment.idle:
                return None
            values = self._values(segment, None) | {SURVIVAL: lambda: self.queue.capacity}
            function = segment.function
            if (area := _area_by_survival(self.law)) is not None:
                function = function.subs(mean_symbol(1), _AREA_AT_END + _AREA_SLOPE * SURVIVAL)
                values |= {_AREA_AT_END: lambda: area[0], _AREA_SLOPE: lambda: area[1]}
            if function.has(TIME, *map(mean_symbol, segment.orders)) or function.diff(SURVIVAL, 2):
                return None
            mean = evaluated(function, values)
        return None if any(term.is_unread for term in mean) else mean


def _area_by_survival(law: FixedLaw | ChangingLaw) -> tuple[Terms, Terms] | None:
    """With a constant hazard rate, H is ``a + b*survival``."""
    only = law.pieces[0]
    plain = isinstance(law, FixedLaw) and len(law.pieces) == 1
    if not (plain and isinstance(only.survival.as_independent(x)[1], sympy.exp)):
        return None
    rate = only.hazard
    return None if rate.has(x) else (monomial(only.first / rate), monomial(-1 / rate))
