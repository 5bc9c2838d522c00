"""Expand the mean of one weight: cut it into smooth segments, and find where each has its mass."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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
from derive._asymptotics.working.sites import Site, tag_of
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
        if self._is_faint(main):
            return Found(())
        if not remote:
            return Found((), S(int(bool(segments))))
        sides = [self._side_of(s, each) for s, each in zip(segments, overlaps, strict=True)]
        for side in (LEFT, RIGHT):
            outwards = [i for i in range(len(segments))[::side] if sides[i] == side]
            for place, index in enumerate(outwards):
                start = self._near_end(segments[index], side, overlaps[index])
                if found := self._remote([segments[i] for i in outwards[place:]], side, start):
                    return found
        return Found((), S.Zero)

    def _is_faint(self, parts: list[tuple[Mass, Segment, Covered]]) -> bool:
        """Whether a weight that has no terms may be below every power, and not just 0."""
        return any(m.site.flat_until is None and s.function.has(SURVIVAL) for m, s, _ in parts)

    def _near_end(
        self, segment: Segment, side: int, overlaps: list[tuple[Mass, Covered]]
    ) -> Terms | None:
        """The point nearest to the peak at which the weight may differ from 0."""
        if overlaps:
            flat = [m.site.flat_until for m, _ in overlaps if m.site.flat_until is not None]
            return monomial(flat[-1]) if flat else None
        return () if segment.idle else segment.low if side == RIGHT else segment.high

    def _side_of(self, segment: Segment, overlaps: list[tuple[Mass, Covered]]) -> int:
        if segment.idle or self.peaks_when_idle or overlaps:
            return LEFT if segment.idle else RIGHT
        gap = minus(segment.low, self.masses[0].site.place)
        return RIGHT if self.queue.case.direction(gap, -1, tie=1) >= 0 else LEFT

    def _remote(self, segments: list[Segment], side: int, start: Terms | None) -> Found | None:
        """The mass at the near end of the first segment; None if its weight is just 0.

        The other segments lie beyond it, and count as far as they are near enough to matter.
        """
        end = segments[0].high if side == RIGHT else None
        while start is not None and oo not in (term.coefficient for term in start):
            if end is not None and self.queue.case.direction(minus(end, start), tie=1) < 1:
                return None
            masses = self._around(start, side)
            parts = [(m, s, c) for m in masses for s in segments if (c := self._clipped(s, m))]
            outer = masses[0].site
            if covered := tuple(c for _, _, c in parts if c.weight):
                return Found(covered, self._fall(outer))
            if self._is_faint(parts):
                return Found((), self._fall(outer))
            start = None if side == LEFT or outer.flat_until is None else monomial(outer.flat_until)
        return None

    def _around(self, place: Terms, outward: int) -> list[Mass]:
        """The regions that hold the mass beyond a place far from the peak, the outer one first.

        They start from the place's leading terms alone, as far as the others change the density by
        a bounded factor. Places that are that close then share one prefactor.
        """
        for count in range(len(place)):
            anchor, rest = place[:count], place[count:]
            if not anchor and isinstance(self.law, FixedLaw) and rest[0].load_power >= 0:
                continue
            side = self.queue.case.direction(rest, tie=1) if anchor else RIGHT
            mass = self._beside(anchor, side, rising=side != outward)
            if rest[0].load_power <= -mass.region.width:
                return [mass] if side == outward else [self._beside(anchor, outward), mass]
        return [self._beside(place, outward)]

    def _beside(self, place: Terms, side: int, *, rising: bool = False) -> Mass:
        if isinstance(self.law, ChangingLaw) and not place and side == RIGHT:
            self.law.read_origin_for(self.queue.service[0], minus(ONE, self.queue.capacity))
        site = self.law.at(place, side) if place or side == RIGHT else self.queue.idle(LEFT)
        label = "past the deadline" if site.place else "x > 0, a wait"
        return Mass(site, replace(self.queue.region(site, label, main=False), rising=rising))

    def _fall(self, site: Site) -> Named:
        """The name of the density at a site, relative to that at the peak."""
        for name, (other, _) in self.falls.items():
            if other.place == site.place:
                return name
        tag = "T" if site.place and site.place == self.deadline else tag_of(as_formula(site.place))
        widest = min(self.masses, key=lambda mass: mass.region.width).site
        drop = distributed(self._height(widest) - self._height(site))
        while (name := Named(f"E_{tag}", positive=True)) in self.falls:
            tag += "b"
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
