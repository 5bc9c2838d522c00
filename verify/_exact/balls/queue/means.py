"""The mean of any weight in one queue, as a ball."""

from collections.abc import Iterable, Iterator
from functools import cmp_to_key
from itertools import pairwise
from math import prod
from typing import NamedTuple

import sympy
from flint import arb, ctx
from sympy import Expr, S, oo

from derive._core import InputError, brief
from derive._model import BEFORE_ZERO, Cut, Outcome, Range, Weight
from verify._exact.balls.law.stated import last_part
from verify._exact.balls.law.stretches import BallLaw, ball_law
from verify._exact.balls.queue.erlang import free_mass, idle_moment
from verify._exact.balls.queue.factors import Factor, Offered, Queued, Staying, Waited
from verify._exact.balls.queue.quadrature import Integrals, Product
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ONE,
    ZERO,
    Unproved,
    allowance,
    precision,
    within,
)
from verify._exact.balls.real.constants import order_of, sign_of
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.functions import whole_power
from verify._exact.stated_queue import (
    StatedQueue,
    is_on_the_system,
    needs_a_server,
    not_whole,
    too_few_servers,
)

_ENDLESS = Cut(oo, False)
_GUARD_BITS = 24


class BallQueue(StatedQueue):
    def bits_for(self, bits: int) -> int:
        """The exponent is a difference of terms as large as the rates."""
        with precision(64):
            sizes = (self.arrival, self.arrival / self.service, self.servers * self.service)
            return working_bits(bits, sum((value(size) for size in sizes), ONE))


def working_bits(bits: int, size: arb) -> int:
    """A multiple of 32, so that queues share what is known of the law."""
    mantissa, exponent = size.abs_upper().man_exp()
    return -(-(bits + _GUARD_BITS + max(int(mantissa.bit_length() + exponent), 0)) // 32) * 32


class _Term(NamedTuple):
    """A constant times the integral of a product over the offered waits from start to end."""

    constant: arb
    product: Product
    start: Expr
    end: Expr


def means(queue: BallQueue, weights: Iterable[Weight], bits: int) -> dict[Weight, arb]:
    with precision(queue.bits_for(bits)):
        return _Means(queue, ball_law(queue.law)).of(list(weights), bits)


def require_stable(law: BallLaw, arrival: arb, drain: arb) -> None:
    if not law.falls_below(drain / arrival):
        raise Unproved(
            "the queue is not shown to be stable",
            "give more servers than the callers who stay need",
        )


class _Means:
    def __init__(self, queue: BallQueue, law: BallLaw) -> None:
        self._queue, self._law = queue, law
        self._arrival, self._servers = value(queue.arrival), value(queue.servers)
        self._load = value(queue.arrival / queue.service)
        self._factors: dict[tuple[object, ...], Factor] = {}

    def of(self, weights: list[Weight], bits: int) -> dict[Weight, arb]:
        terms = {weight: list(self._terms(weight)) for weight in (Weight(), *weights)}
        if sign_of(self._queue.servers) == 0:
            return {w: sum(map(self._unserved, terms[w]), ZERO) for w in weights}
        integrals = self._integrals([term for own in terms.values() for term in own], bits)
        service = value(self._queue.service)
        totals = {
            weight: sum((term.constant * integrals[term[1:]] for term in own), ZERO)
            + allowance("free servers", self._idle(weight) / service)
            for weight, own in terms.items()
        }
        return {w: ONE if w == Weight() else totals[w] / totals[Weight()] for w in weights}

    def _integrals(self, terms: list[_Term], bits: int) -> dict[tuple[object, ...], arb]:
        """Between neighbouring cuts, all products share their panels."""
        law, drain = self._law, value(self._queue.servers * self._queue.service)
        require_stable(law, self._arrival, drain)
        cuts = sorted({cut for term in terms for cut in term[2:]}, key=cmp_to_key(order_of))
        rank = {cut: index for index, cut in enumerate(cuts)}
        found = dict.fromkeys((term[1:] for term in terms), ZERO)
        for start, end in pairwise(cuts):
            keys = [key for key in found if rank[key[1]] <= rank[start] < rank[key[2]]]
            products = list(dict.fromkeys(key[0] for key in keys))
            ends = law.place(start), None if end is oo else law.place(end)
            balls = Integrals(law, self._arrival, drain).over(products, *ends, bits + 4)
            for key in keys:
                found[key] += balls[products.index(key[0])]
        return found

    def _terms(self, weight: Weight) -> Iterator[_Term]:
        """Those of the callers who find no free server."""
        least, most = self._counts(weight.counts)
        least, power = max(least or 0, 0), weight.count_power
        if most is not None and most < least:
            return
        counted = power or least or most is not None
        factor = Queued(self._arrival, power, least, most)
        queued = [self._factors.setdefault((Queued, power, least, most), factor)] if counted else []
        first, last = (cut.value for cut in self._times(weight.offers))
        for constant, offered, factors, start, end in self._by_patience(weight):
            start = first if order_of(first, start) > 0 else start
            end = last if order_of(last, end) < 0 else end
            offered += weight.offer_power
            if order_of(start, end) < 0 and not constant.is_zero():
                product = (*[Offered(offered)] * bool(offered), *factors, *queued)
                yield _Term(constant, product, start, end)

    def _by_patience(self, weight: Weight) -> Iterator[tuple[arb, int, Product, Expr, Expr]]:
        """The mean of the weight's power of W, given x. By parts, it needs no density."""
        (low, high), power = self._times(weight.waits), weight.wait_power
        if not _precedes(low, high):
            return
        if weight.outcome is Outcome.SERVED:
            yield ONE, power, (Staying(),), low.value, high.value
            return
        offset, left = self._offset(low, power), weight.outcome is Outcome.ABANDON
        if power or left:
            waited = self._factors.setdefault((low, power, left), Waited(power, offset, left))
            yield ONE, 0, (waited,), low.value, high.value
        else:
            yield offset, 0, (), low.value, high.value
        if high.value is not oo:
            yield offset - self._offset(high, power), 0, (), high.value, oo

    def _offset(self, cut: Cut, power: int) -> arb:
        place, staying = (
            self._law.place(cut.value),
            self._law.beyond(cut.value, inclusive=not cut.after),
        )
        return whole_power(place.x, power) * staying - place.area(power)

    def _idle(self, weight: Weight) -> arb:
        """Of the callers who find a free server, who do not wait."""
        spans = (self._times(weight.offers), self._times(weight.waits))
        waits = any(low != BEFORE_ZERO or not _precedes(low, high) for low, high in spans)
        least, most = self._counts(weight.counts)
        most = -1 if most is None else min(most, -1)
        if waits or weight.time_degree or weight.outcome is Outcome.ABANDON:
            return ZERO
        if least is not None and least > most:
            return ZERO
        power = weight.count_power
        if needs_a_server(weight) and order_of(self._queue.servers, S.One) < 0:
            raise too_few_servers()
        if (power, least, most) == (0, None, -1):
            return free_mass(self._load, self._servers)
        idlest = None if least is None else -least
        return (-1) ** power * idle_moment(self._load, self._servers, power, -most, idlest)

    def _unserved(self, term: _Term) -> arb:
        """With no servers, the offered wait is infinite. A ball that is not finite says nothing."""
        if term.end is not oo or Staying() in term.product:
            return ZERO
        law, (index, part) = self._law, last_part(self._queue.law)
        if order_of(part.last, S.Zero):
            raise InputError("the queue is unstable: it has no servers, and some never leave")

        def moment(power: int) -> arb:
            own = law[index].primitive(power).whole() if power else ZERO
            return own + (law.area_before(index, power) if power else ZERO)

        def at_infinity(factor: Factor) -> arb:
            if isinstance(factor, Queued):
                return arb.union(*factor.at_means(*[self._arrival * moment(1)] * 2))
            return factor.offset + moment(factor.power) if isinstance(factor, Waited) else INFINITY

        try:
            return prod(map(at_infinity, term.product), start=term.constant)
        except Unproved:
            return within(INFINITY)

    def _placed(self, cut: Cut) -> Cut:
        found = self._queue.at(cut.value)
        side = None if found.has(oo, -oo, sympy.zoo, sympy.nan) else sign_of(found)
        if side is None:
            raise InputError(f"the bound {brief(cut.value)} is no real number in this queue")
        return Cut(found if side else S.Zero, cut.after)

    def _times(self, span: Range) -> tuple[Cut, Cut]:
        low, high = BEFORE_ZERO, _ENDLESS
        for cut in map(self._placed, span.lower):
            low = cut if _precedes(low, cut) else low
        for cut in map(self._placed, span.upper):
            high = cut if _precedes(cut, high) else high
        return low, high

    def _counts(self, span: Range) -> tuple[int | None, int | None]:
        """The least and the greatest N - n."""
        servers = self._queue.servers

        def first_beyond(cut: Cut) -> int:
            if is_on_the_system(cut) and order_of(servers, _nearest(servers)):
                raise not_whole(servers)
            placed = self._placed(cut)
            nearest = _nearest(placed.value)
            return int(nearest) + int(not _precedes(placed, Cut(nearest, True)))

        return (
            max(map(first_beyond, span.lower), default=None),
            min((first_beyond(cut) - 1 for cut in span.upper), default=None),
        )


def _nearest(number: Expr) -> Expr:
    """A whole number less than 1 away."""
    ball = value(number)
    if not ball.rad() < 0.25:
        raise Unproved(f"{brief(number)} is too large for {ctx.prec} bits")
    return S(int((ball.mid() + 0.5).mid().floor().unique_fmpz()))


def _precedes(first: Cut, second: Cut) -> bool:
    side = order_of(first.value, second.value)
    return side < 0 or (side == 0 and first.after < second.after)
