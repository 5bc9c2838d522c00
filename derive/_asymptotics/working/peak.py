"""Find where the density has its mass: the peak, its width and its shape.

The exponent is concave, and peaks where the survival function passes n/R. The limit of that place
is found first. Where the rest of n pushes the peak from there by more than its own width, the peak
is followed by Newton's method, and is a Gaussian about the place found.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.regions import BOTH, LEFT, RIGHT, Region
from derive._asymptotics.engine.terms import (
    ONE,
    Term,
    Terms,
    TooShort,
    as_formula,
    composed,
    integrated,
    minus,
    monomial,
    plus,
    raised,
    raised_product,
    split,
    times,
)
from derive._asymptotics.working.case import Case
from derive._asymptotics.working.changing import ChangingLaw, value_at_place
from derive._asymptotics.working.fixed import FixedLaw
from derive._asymptotics.working.local import SURVIVAL
from derive._asymptotics.working.sites import Site, Values, exponential
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, substitute
from derive.symbols import R, beta, delta

BETA_HAT, Z = Named("beta_hat", real=True), Named("z", real=True)
_SIZE, _SHARE = Named("b", positive=True), Named("a", positive=True)
_DRIFTS = {LEFT: Named("z_left", real=True), RIGHT: Named("z_right", real=True), BOTH: Z}
_MOST_STEPS = 12
# Under a high power of the distance each step brings more roots of the parameters into every term.
_HIGH_POWER, _MOST_WORK = 3, 650


class Mass(NamedTuple):
    site: Site
    region: Region


@dataclass(eq=False)
class Queue:
    """A scaling in the names of the working. Finding the peak gives some coefficients names."""

    capacity: Terms
    """n/R."""
    service: Terms
    values: Values
    case: Case
    width: int

    @property
    def share(self) -> Expr:
        """The limit of n/R."""
        return self.capacity[0].coefficient if self.capacity[0].load_power == 0 else S.Zero

    @property
    def surplus(self) -> Terms:
        return tuple(term for term in self.capacity if term.load_power < 0)

    def region(self, site: Site, label: str, *, main: bool = True, **more: Expr) -> Region:
        """``more`` may give a finite ``end``."""
        waiting = site.free is None
        slope = times(monomial(S.One, S.One), minus(self.capacity, site.survival), site.step)
        exponent = times(self.service if waiting else self.service[:1], integrated(slope))
        if not waiting:  # its y is in the unit of the leading rate
            logarithm = composed(
                lambda j: -(S(-1) ** j) / j if j else S.Zero, split(self.service)[1], self.width
            )
            exponent = plus(exponent, logarithm)
        name = BETA_HAT if not site.place else _DRIFTS[site.side]
        anchor = as_formula(site.place) if waiting or site.side == LEFT else self.idle_peak
        drift = name if waiting and main else None
        return Region(label, anchor, site.side, exponent, waiting, drift, site.unit, **more)

    @property
    def idle_peak(self) -> Expr:
        return -sympy.log(as_formula(self.capacity)) / as_formula(self.service)

    def idle(self, side: int) -> Site:
        """The left side of 0, or both sides of a peak among the free servers."""
        first, count = self.service[0], self.width * (2 if side == BOTH else 1)
        level = self.capacity if side == BOTH else ONE
        rate = first.coefficient * (1 if side == LEFT else -1)
        busy = times(raised(level, S.NegativeOne, self.width), exponential(-rate, count))
        survival = times(level, exponential(rate, count))
        return Site((), side, survival, lambda b: (), first.load_power, free=minus(ONE, busy))

    def name_surplus(self, direction: int) -> None:
        """Roots of its leading coefficient need it to be a product of positive factors."""
        first = self.surplus[0]
        if not all(f.is_positive for f in sympy.Mul.make_args(direction * first.coefficient)):
            named = direction * self.values.named(_SIZE, direction * first.coefficient)
            self.capacity = tuple(
                t._replace(coefficient=named) if t == first else t for t in self.capacity
            )

    def name_share(self, name: Named) -> None:
        self.capacity = plus(monomial(name), self.surplus)

    def usual_sign(self, coefficient: Expr, preferred: int) -> int:
        """The regimes' own grades take the ``preferred`` sign, and other symbols a positive one."""
        if coefficient in (beta, delta):
            return preferred
        positive = {s: sympy.Dummy(positive=True) for s in coefficient.free_symbols}
        return -1 if substitute(coefficient, positive).is_negative else 1


def find_masses(law: FixedLaw | ChangingLaw, queue: Queue, point: Expr | None) -> list[Mass]:
    """``point`` is a time at which the survival function is known to be the limit of n/R."""
    if queue.capacity[0].load_power > 0:
        raise AssumptionError("the servers must not grow faster than the load", USE_EXACT)
    if queue.case.peek(queue.capacity[0].coefficient) == -1:
        raise AssumptionError("the queue has no servers at high loads", "give n a positive limit")
    over = -1 if point is not None and queue.share != 1 else queue.case.sign(queue.share - 1, -1)
    if over > 0:
        if queue.share.is_Add:
            queue.name_share(queue.values.named(_SHARE, queue.share))
        masses = _among_free_servers(queue)
    elif isinstance(law, ChangingLaw):
        masses = _of_changing(law, queue, over)
    else:
        masses = _of_fixed(law, queue, point)
    for site, region in masses:
        whole = isinstance(law, ChangingLaw) and not site.place
        if region.scale < 0 or (region.scale == 0 and site.flat_until is None and not whole):
            raise AssumptionError(
                "the density of the wait does not narrow like a power of R: either too few calls "
                "arrive within one patience, or G is flatter than any power where the peak lies",
                USE_EXACT,
            )
    return masses


def _among_free_servers(queue: Queue) -> list[Mass]:
    site = queue.idle(BOTH)
    return [Mass(site, queue.region(site, "around the peak"))]


def _of_fixed(law: FixedLaw, queue: Queue, point: Expr | None) -> list[Mass]:
    if queue.share == 1 and not (law.pieces[0].is_flat and law.pieces[0].first == 1):
        return _at_anchor(law, queue, S.Zero)
    law.pieces.require_order("this expansion")
    found = _level(law, queue, point)
    if isinstance(found, Site):
        queue.name_share(SURVIVAL)
        return [_followed(found, (), queue)]
    low, high = found
    tilt = times(queue.surplus, queue.service, monomial(S.One, S.One))
    if low == high:
        return _at_anchor(law, queue, low)
    usual = queue.usual_sign(queue.surplus[0].coefficient, 1) if tilt else 1
    if high is oo and queue.case.direction(queue.surplus, usual, side=False) < 1:
        raise _unstable(law, queue)
    if high is not oo and not (tilt and tilt[0].load_power > 0):
        return _across_gap(law, queue, low, high)
    return _at_anchor(
        law, queue, low if queue.case.direction(queue.surplus, usual, side=False) > 0 else high
    )


def _level(law: FixedLaw, queue: Queue, point: Expr | None) -> Site | tuple[Expr, Expr]:
    """A smooth peak, or the least and the greatest time at which the survival passes n/R."""
    pieces, case, share = law.pieces, queue.case, queue.share
    if point is not None and law.law.family != "generic" and (located := law.index_at(point)):
        if not (located[1] or pieces[located[0]].is_flat or not case.is_given(point)):
            found = law.peak_inside(located[0], share, point)
            return found if isinstance(found, Site) else (found, found)
        point = None if case.is_given(point) else point
    if point is not None or law.law.family == "generic":
        return law.anywhere(share, point)
    levels = [level for piece in pieces for level in (piece.first, piece.last)]
    passed = next((i for i, level in enumerate(levels) if case.peek(share - level) != -1), None)
    if passed is None:
        raise _unstable(law, queue)
    if case.peek(share - levels[passed]) is None and (pieces.falling or case.any_piece):
        return law.anywhere(share, None)
    # A sign that cannot be told may have been assumed already.
    while case.sign(share - levels[passed]) < 0:
        if (passed := passed + 1) == len(levels):
            raise _unstable(law, queue)
    if passed:
        case.sign(share - levels[passed - 1], -1)
    index, at_end = divmod(passed, 2)
    if case.sign(share - levels[passed]) > 0:
        found = law.peak_inside(index, share, None) if at_end else pieces[index].start
        return found if isinstance(found, Site) else (found, found)
    low = high = pieces[index].end if at_end else pieces[index].start
    if low is oo:
        raise AssumptionError(
            f"n/R tends to {as_text(share)}, the share of callers who never leave, so the waits "
            "grow with the law's tail and have no limit",
            USE_EXACT,
        )
    for piece in pieces[index + at_end :]:
        if not piece.is_flat or case.sign(share - piece.first) != 0:
            break
        high = piece.end
    return low, high


def _unstable(law: FixedLaw, queue: Queue) -> AssumptionError:
    if law.law.never_leave == 0:
        return AssumptionError("the queue has no servers at high loads", "give n a positive limit")
    return AssumptionError(
        f"the queue is unstable: a share {as_text(law.law.never_leave)} of callers never leave, "
        "and n/R must stay above that"
    )


def _sides(law: FixedLaw, queue: Queue, left: Expr, right: Expr) -> tuple[Site, Site]:
    """The right side of one point, and the left side of another."""
    before = queue.idle(LEFT) if left == 0 else law.beside(left, LEFT, queue.share)
    return law.beside(right, RIGHT, queue.share), before


def _at_anchor(law: FixedLaw, queue: Queue, anchor: Expr) -> list[Mass]:
    sites = _sides(law, queue, anchor, anchor)
    for site in sites:
        if _is_pushed_into(site, queue):
            return _among_free_servers(queue) if site.free is not None else [_moving(site, queue)]
    return [Mass(site, queue.region(site, _label(site))) for site in sites]


def _label(site: Site) -> str:
    if site.place:
        return f"x {'<' if site.side == LEFT else '>'} {as_text(as_formula(site.place))}"
    return "x > 0, a wait" if site.free is None else "x < 0, a free server"


def _is_pushed_into(site: Site, queue: Queue) -> bool:
    """Whether the density rises from the anchor for longer than the width of its peak."""
    region = queue.region(site, "")
    if not region.exponent or region.degree != 1:
        return False
    slope = minus(queue.capacity, site.survival)[0].coefficient
    return queue.case.sign(slope, queue.usual_sign(slope, site.direction)) != site.direction


def _moving(site: Site, queue: Queue) -> Mass:
    queue.name_surplus(-site.direction)
    site = queue.values.with_numbers(site)
    push, *rest = minus(queue.capacity, site.survival)
    drop = next((term for term in rest if term.degree > 0), None)
    if drop is None:
        raise AssumptionError(
            "the peak moves into a stretch where G is flatter than any power, so its place is no "
            "power of R",
            USE_EXACT,
        )
    if drop.is_unread:
        raise TooShort
    reach = raised_product(-push.coefficient / drop.coefficient, 1 / drop.degree)
    return _followed(site, monomial(reach, push.load_power / drop.degree), queue, drop.degree)


def _followed(site: Site, distance: Terms, queue: Queue, degree: Expr = S.One) -> Mass:
    """Newton's method, until the slope left is too small to shift the peak by its width."""
    for _ in range(_MOST_STEPS):
        work = (len(distance) > 1) * len(distance) ** 2 * queue.width * degree
        if degree > _HIGH_POWER and work > _MOST_WORK:
            break
        here = site.moved(distance, BOTH, queue.width)
        region = queue.region(here, "around the peak")
        slope, curve = (next((t for t in region.exponent if t.degree == k), None) for k in (1, 2))
        if curve is None or curve.is_unread:
            raise TooShort
        size = -oo if slope is None else slope.load_power - curve.load_power / 2
        if slope is None or size < 0 or (size == 0 and not distance) or curve.load_power <= 0:
            return Mass(here, region)
        if slope.is_unread:
            raise TooShort
        step = (
            -site.direction
            * slope.coefficient
            * raised_product(2 * curve.coefficient, S.NegativeOne)
        )
        distance = plus(distance, times(ONE, monomial(step, slope.load_power - curve.load_power)))
    raise AssumptionError("the powers of R in this scaling lie too close together", USE_EXACT)


def _across_gap(law: FixedLaw, queue: Queue, low: Expr, high: Expr) -> list[Mass]:
    """Nobody leaves between two times, and too little tilts the density to either of them."""
    inside = law.beside(low, RIGHT, queue.share)
    after, before = _sides(law, queue, low, high)
    far = queue.region(after, _label(after), main=False)
    fall = times(queue.surplus, queue.service, monomial(high - low, S.One))
    return [
        Mass(before, queue.region(before, _label(before), main=False)),
        Mass(inside, queue.region(inside, "where nobody leaves", end=high - low)),
        Mass(after, replace(far, exponent=plus(far.exponent, fall))),
    ]


def _of_changing(law: ChangingLaw, queue: Queue, over: int) -> list[Mass]:
    rate, shortfall = queue.service[0], minus(ONE, queue.capacity)
    if over == 0:
        sites = law.read_origin_for(rate, shortfall), queue.idle(LEFT)
        if law.wall is not oo and not _is_pushed_into(sites[1], queue):
            return _up_to_wall(law, queue, *sites)
        if not _is_pushed_into(sites[0], queue):
            if _is_pushed_into(sites[1], queue):
                return _among_free_servers(queue)
            return [Mass(site, queue.region(site, _label(site))) for site in sites]
    elif queue.case.sign(queue.share) < 1:
        raise AssumptionError(
            "with a law that changes with R, n/R needs a positive limit", USE_EXACT
        )
    first: Term = shortfall[0]
    size = abs(first.coefficient) * R**first.load_power
    unit = law.unit_where(law.law.cdf / size)
    if unit is None:
        raise AssumptionError(
            "G passes 1 - n/R at no time that scales like a power of R: the queue is unstable, or "
            "its peak lies on an atom",
            USE_EXACT,
        )
    if over == 0:
        queue.name_surplus(-1)
    return [_followed(law.peak(minus(ONE, queue.capacity)[0], unit), (), queue)]


def _up_to_wall(law: ChangingLaw, queue: Queue, inside: Site, idle: Site) -> list[Mass]:
    """On the scale of the waits, patience runs out all at once."""
    near = queue.region(inside, _label(inside), end=law.wall)
    after = law.at(monomial(law.wall, -inside.unit), RIGHT)
    far = queue.region(after, _label(after), main=False)
    fall = value_at_place(near.exponent, law.wall)
    return [
        Mass(inside, near),
        Mass(idle, queue.region(idle, _label(idle))),
        Mass(after, replace(far, exponent=plus(far.exponent, fall))),
    ]
