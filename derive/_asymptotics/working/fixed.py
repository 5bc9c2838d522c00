"""Read a law that does not change with the load."""

import re
from collections.abc import Callable
from fractions import Fraction
from functools import cache, lru_cache, partial
from itertools import accumulate

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import BOTH, LEFT, RIGHT
from derive._asymptotics.engine.terms import ONE, UNREAD, Terms, at_distance, monomial, times
from derive._asymptotics.working.case import Case
from derive._asymptotics.working.local import (
    PEAK,
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_level,
    at_point,
    derivative_name,
    taylor_drops,
    value_at,
)
from derive._asymptotics.working.powers import Powers, at_origin, beside
from derive._asymptotics.working.sites import Site, Values, falling, tag_of
from derive._core.closed_forms.integrals import complete_integral, integral
from derive._core.closed_forms.inverses import inverse
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, below, bind, cases, substitute, tidy
from derive._core.formula import Assumption
from derive._core.precise.program import number
from derive._core.precise.signs import compare
from derive._core.special.functions import Area
from derive.laws._patience import Patience, pieces_of
from derive.laws._zeros import may_vanish
from derive.symbols import gamma, x


class FixedLaw:
    """Each site is read once, so that its names are the same wherever they stand."""

    def __init__(self, law: Patience, values: Values, case: Case, width: int) -> None:
        self.law, self.pieces = law, pieces_of(law)
        self._values, self._case, self._width = values, case, width
        self._sites: dict[tuple[Expr, int], Site] = {}
        self._tags: dict[str, Expr] = {}
        self._unplaced: set[Expr] = set()
        self._peak: Site | None = None

    def _origin(self, share: Expr | None) -> Site:
        """The right side of 0."""
        if (S.Zero, RIGHT) not in self._sites:
            powers = at_origin(self.law, self._width)
            elsewhere = self._peak or any(point != 0 for point, _ in self._sites)
            level, drops = S.One, self._named(powers, "_0" if elsewhere else "")
            if powers.first == 0 and share not in (None, 1):
                level, drops = self._as_share(self.pieces.survival_at_zero, share), drops[1:]
            survival = falling(level, drops)
            until = self.pieces[0].end if self.pieces[0].is_flat else None
            self._sites[S.Zero, RIGHT] = Site((), RIGHT, survival, lambda b: (), flat_until=until)
        return self._sites[S.Zero, RIGHT]

    def _named(self, powers: Powers, suffix: str) -> tuple[tuple[Expr, Expr], ...]:
        names = {
            name: self._values.named(Named(name.name + suffix, **name.assumptions0), value)
            for name, value in powers.values.items()
        }
        for assumption in powers.assumptions:
            if assumption.margin is not None:
                self._case.require_nonzero(assumption.margin)
        self._values.assumptions += powers.assumptions
        self._values.logarithmic |= powers.logarithmic
        return tuple((k, c.xreplace(names)) for k, c in powers.drops)

    def anywhere(self, share: Expr, point: Expr | None) -> Site:
        """A smooth peak in whichever piece the parameters put it: at a point, or else a level."""
        self._values.at_peak = partial(self._in_any_piece, share, point)
        self._values.at_peak(frozenset(), True)
        anchor = PEAK if point is None else point
        return self._smooth_peak(
            anchor, lambda b: value_at(self._means(b), anchor), known_mean=True
        )

    def _in_any_piece(
        self, share: Expr, point: Expr | None, names: frozenset[sympy.Symbol], limit_only: bool
    ) -> Local:
        orders = [int(name.name[1:]) + 1 for name in names if re.fullmatch(r"g\d+", name.name)]
        count = max(orders, default=1)
        if point is not None:
            return at_point(self.law, point, count)
        local = at_level(self.law, count, limit_only and not orders)
        return local if share == 1 - gamma else local.with_level(1 - share)

    def _smooth_peak(self, anchor: Expr, mean: Callable[[int], Expr], known_mean: bool) -> Site:
        def named_mean(b: int) -> Terms:
            if b == 1 and known_mean:
                return monomial(TRUNCATED_MEAN)
            name = TRUNCATED_MEAN if b == 1 else Named(f"H{b}_w", positive=True)
            return monomial(self._values.named(name, lambda: mean(b)))

        survival = falling(SURVIVAL, taylor_drops(2 * self._width, cut=True))
        self._peak = Site(monomial(anchor), BOTH, survival, cache(named_mean))
        return self._peak

    def peak_inside(self, index: int, share: Expr, point: Expr | None) -> Site | Expr:
        """The smooth peak where a piece has a given level; or its place, if the density is 0."""
        piece = self.pieces[index]
        found = _simplest(piece.cdf, 1 - share, piece.start, piece.end) if point is None else point
        if may_vanish([piece]) and self._case.sign(value_at(piece.density, found)) != 1:
            return found
        anchor = self._values.named(PEAK, found) if point is None else point
        self._values.named(SURVIVAL, share)
        for k in range(2 * self._width):
            value = partial(lambda k: tidy(value_at(piece.derivative(k), anchor)), k)
            self._values.named(derivative_name(k), value)
        return self._smooth_peak(
            anchor, lambda b: value_at(raised_means(self.law, b)[index], anchor), known_mean=False
        )

    def _means(self, b: int) -> Expr:
        return self.pieces.joined(raised_means(self.law, b))

    def index_at(self, point: Expr) -> tuple[int, bool] | None:
        """The piece that holds a point, and whether it starts there; None if that is not known."""
        self.pieces.require_order("this expansion")
        low, high = 0, len(self.pieces) - 1
        while low < high:
            middle = (low + high + 1) // 2
            if (found := self._case.peek(point - self.pieces[middle].start)) is None:
                return None
            low, high = (low, middle - 1) if found < 0 else (middle, high)
        if self.pieces[low].end is not oo:
            self._case.sign(self.pieces[low].end - point)
        return low, self._case.sign(point - self.pieces[low].start) == 0

    def beside(self, point: Expr, side: int, share: Expr | None = None) -> Site:
        """One side of a point. With the ``share`` of a peak there, in its own powers of y."""
        if point == 0:
            return self._origin(share)
        if (point, side) not in self._sites:
            self._sites[point, side] = self._read(point, side, share)
        return self._sites[point, side]

    def _read(self, point: Expr, side: int, share: Expr | None) -> Site:
        tag = tag_of(point)
        while self._tags.setdefault(tag, point) != point or tag == PEAK.name:
            tag += "b"
        if (located := self.index_at(point)) is None:
            self._unplaced.add(point)
            return self._by_taylor(point, side, tag, None)
        index, at_start = located
        piece = self.pieces[index - (at_start and side == LEFT)]
        if not (at_start or piece.is_flat or share is not None):
            return self._by_taylor(point, side, tag, index)
        point = self.pieces[index].start if at_start else point
        level = piece.last if side == LEFT else piece.first
        level = level if at_start or piece.is_flat else share
        level = self._as_share(level, share)
        suffix = ("" if share is not None else f"_{tag}") + ("_left" if side == LEFT else "_right")
        drops = (
            ()
            if piece.is_flat
            else self._named(beside(piece, point, side, level, self._width), suffix)
        )

        def mean(b: int) -> Terms:
            if at_start:
                return monomial(means_before(self.law, b)[index])
            return monomial(value_at(raised_means(self.law, b)[index], point))

        until = piece.end if piece.is_flat else None
        return Site(
            monomial(point), side, falling(level, drops, side), cache(mean), flat_until=until
        )

    def _as_share(self, level: Expr, share: Expr | None) -> Expr:
        """A level that equals the share is written as it, so that the two cancel."""
        return share if share is not None and self._case.peek(level - share) == 0 else level

    def _by_taylor(self, point: Expr, side: int, tag: str, index: int | None) -> Site:
        """Without the ``index`` of a piece, the values have a branch for each."""
        from_left = side == LEFT and index is None

        def named(stem: str, each: Callable[[int], Expr], *, sided: bool, **kind: bool) -> Expr:
            def value() -> Expr:
                if index is not None:
                    return tidy(value_at(each(index), point))
                ends = (below(x, piece.end, strict=not sided) for piece in self.pieces)
                return value_at(cases(*((each(i), end) for i, end in enumerate(ends))), point)

            return self._values.named(Named(f"{stem}_{tag}{'_left' * sided}", **kind), value)

        def derivative(k: int, i: int) -> Expr:
            return tidy(self.pieces[i].derivative(k))

        jumps = from_left and any(self.pieces.jumps[1:])
        positive = {"positive" if index is not None else "nonnegative": True}
        level = named("Gbar", lambda i: self.pieces[i].survival, sided=jumps, **positive)
        drops = [
            (
                S(k + 1),
                named(f"g{k}", partial(derivative, k), sided=from_left, real=True)
                / sympy.factorial(k + 1),
            )
            for k in range(self._width)
        ]

        def mean(b: int) -> Terms:
            stem = "H" if b == 1 else f"H{b}"
            return monomial(
                named(stem, lambda i: raised_means(self.law, b)[i], sided=False, real=True)
            )

        survival = falling(level, (*drops, (S(self._width + 1), UNREAD)))
        return Site(monomial(point), BOTH, survival, cache(mean)).moved((), side, self._width)

    def _approach(self, place: Terms, side: int) -> tuple[Site, Terms]:
        """The site at the limit of a place, and the distance from there."""
        if place and place[0].load_power > 0:
            raise AssumptionError("this needs a deadline that does not grow with R", USE_EXACT)
        rest = tuple(term for term in place if term.load_power < 0)
        point = place[0].coefficient if len(rest) < len(place) else S.Zero
        if (
            self._peak
            and self._case.sign(point - self._peak.place[0].coefficient, -1, side=True) == 0
        ):
            return self._peak, rest
        side = (self._case.direction(rest, tie=1) or side) if rest else side
        return self.beside(point, side), times(rest, monomial(S(side)))

    def at(self, place: Terms, side: int) -> Site:
        site, distance = self._approach(place, side)
        self._assume_smooth(site)
        return site.moved(distance, side, self._width)

    def _assume_smooth(self, site: Site) -> None:
        """In a piece that is not known, Taylor's theorem may fail at an end."""
        if site.place and (point := site.place[0].coefficient) in self._unplaced:
            branches = []
            for start in (piece.start for piece in self.pieces[1:]):
                branches += [
                    (S.One, below(point, start)),
                    (S.Zero, below(point, start, strict=False)),
                ]
            margin = cases(*branches, (S.One, True))
            text = f"G smooth at {as_text(point)} (for the size of the error)"
            self._values.assumptions.append(Assumption(text, margin, remainder_only=True))

    def may_jump(self, place: Terms) -> bool:
        rest = tuple(term for term in place if term.load_power != 0)
        return self._case.direction(rest) == 0 and (not place or any(self.pieces.jumps[1:]))

    def survival_at(self, place: Terms, *, before: bool = False) -> Terms:
        if not place:
            return ONE if before else monomial(self.pieces.survival_at_zero)
        if before:  # a place that may lie on an atom must be known to be past it
            self._case.direction(tuple(term for term in place if term.load_power < 0))
        site, distance = self._approach(place, LEFT if before else RIGHT)
        if distance:
            self._assume_smooth(site)
        return at_distance(site.survival, distance, self._width)


def _simplest(cdf: Expr, level: Expr, start: Expr, end: Expr) -> Expr:
    """The place of a level, as a fraction if it is one."""
    point = inverse(cdf, level, start, end)
    if point.free_symbols or point.is_Rational or level.free_symbols or cdf.free_symbols != {x}:
        return point
    try:
        guess = sympy.Rational(Fraction(float(number(point, 24))).limit_denominator(1000))
    except (ArithmeticError, ValueError):
        return point
    inside = compare(start, guess) == compare(guess, end) == -1
    return guess if inside and compare(substitute(cdf, {x: guess}), level) == 0 else point


@lru_cache(maxsize=256)
def _areas(law: Patience, b: int) -> list[Expr]:
    if law.family == "generic":
        return [Area(bind(b * x ** (b - 1) * law.survival, x), S.Zero, x)]
    return [integral(b * x ** (b - 1) * p.survival, p.start, p.end) for p in pieces_of(law)]


@lru_cache(maxsize=256)
def means_before(law: Patience, b: int) -> list[Expr]:
    """The mean of ``min(patience, x)**b`` at the start of each piece."""
    if b == 1:
        return pieces_of(law).areas_before
    wholes = (
        complete_integral(b * x ** (b - 1) * piece.survival, piece.start, piece.end, area)
        for piece, area in zip(pieces_of(law)[:-1], _areas(law, b), strict=False)
    )
    return list(accumulate(wholes, initial=S.Zero))


def raised_means(law: Patience, b: int) -> list[Expr]:
    """The mean of ``min(patience, x)**b`` on each piece."""
    if b == 1:
        return pieces_of(law).truncated_means
    return [a + c for a, c in zip(means_before(law, b), _areas(law, b), strict=True)]
