"""A weight in one queue, as constants times integrals against the density.

Given the offered wait x > 0, a caller's patience and the queue that they find are independent. So
each integrand is a power of x, times a function of the law, times one of the queue.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._core import InputError, brief
from derive._core.precise import compare, sign
from derive._model import AFTER_ZERO, BEFORE_ZERO, Cut, Outcome, Range, Weight
from verify._exact.precise.density import Counts
from verify._exact.precise.factors import (
    CDF,
    SURVIVAL,
    TRUNCATED_MEAN,
    Gone,
    Offered,
    Product,
    Queued,
)
from verify._exact.precise.leaving import Leaving, precedes
from verify._exact.stated_queue import (
    StatedQueue,
    is_on_the_system,
    needs_a_server,
    not_whole,
    too_few_servers,
)


class Queue(StatedQueue):
    @property
    def has_whole_servers(self) -> bool:
        return sign(self.servers - sympy.floor(self.servers)) == 0


class Term(NamedTuple):
    """``constant`` times the integral of a product, over offered waits from start to end."""

    constant: Expr
    product: Product
    start: Expr
    end: Expr
    counts: Counts | None = None
    """A further factor: the queue's moment over a range."""


class Bounds(NamedTuple):
    """A `Range` of times in one queue."""

    low: Cut
    high: Cut | None

    @property
    def is_empty(self) -> bool:
        return self.high is not None and not precedes(self.low, self.high)

    @property
    def holds_zero(self) -> bool:
        return self.low == BEFORE_ZERO and not self.is_empty

    @property
    def end(self) -> Expr:
        return oo if self.high is None else self.high.value


class Cell:
    """A weight with the numbers of a queue in its cuts."""

    def __init__(self, weight: Weight, queue: Queue, leaving: Leaving) -> None:
        self.weight, self._leaving = weight, leaving
        self.offers, self.waits = (_bounds(span, queue) for span in (weight.offers, weight.waits))
        self._least, self._most = _whole_bounds(weight.counts, queue)
        if needs_a_server(weight) and self.idle and 0 < queue.servers < 1:
            raise too_few_servers()

    @property
    def idle(self) -> tuple[int | None, int] | None:
        """The range of Z among the callers who find a free server; None if none of them count."""
        weight = self.weight
        most = -1 if self._most is None else min(self._most, -1)
        counted = self.offers.holds_zero and self.waits.holds_zero and not weight.time_degree
        if not counted or weight.outcome is Outcome.ABANDON:
            return None
        return None if self._least is not None and self._least > most else (self._least, most)

    @property
    def counts(self) -> Counts | None:
        """The range of the queue among those who find no free server; None if it is empty."""
        power = self.weight.count_power
        least = max(self._least or 0, int(power > 0))
        if self._most is not None and self._most < least:
            return None
        if self._leaving.end == 0:  # everybody balks, so nobody waits
            return None if least else Counts(0, 0, None)
        return Counts(power, least, self._most)

    def terms(self) -> Iterator[Term]:
        """Those of the callers who find no free server. Each of them is positive."""
        counts = self.counts
        if counts is None or self.waits.is_empty:
            return
        for constant, power, factors, start, end in self._by_patience():
            start, end = _later(start, self.offers.low.value), _earlier(end, self.offers.end)
            if constant == 0 or compare(start, end) != -1:
                continue
            power += self.weight.offer_power
            product = (*([Offered(power)] if power else []), *factors)
            if counts.is_whole:
                queued = [Queued(counts.power)] if counts.power else []
                yield Term(constant, (*product, *queued), start, end)
            else:
                yield Term(constant, product, start, end, counts)

    def _by_patience(self) -> Iterator[tuple[Expr, int, Product, Expr, Expr]]:
        leaving, outcome, power = self._leaving, self.weight.outcome, self.weight.wait_power
        (low, high), end = self.waits, self.waits.end
        if compare(low.value, self.offers.end) != -1:
            return
        if outcome is Outcome.EITHER and not power:
            yield leaving.beyond(low), 0, (), low.value, end
        elif outcome is Outcome.EITHER and power == 1 and low.value == 0 and leaving.end != 0:
            yield S.One, 0, (TRUNCATED_MEAN,), S.Zero, end
        else:
            if outcome is not Outcome.ABANDON:
                yield S.One, power, (SURVIVAL,), low.value, _earlier(end, leaving.end)
            low = self._positive(low)
            if outcome is not Outcome.SERVED and (first := leaving.first(low)):
                gone = CDF if low == BEFORE_ZERO else Gone(power, low, leaving)
                yield S.One, 0, (gone,), first.value, end
        if high and outcome is not Outcome.SERVED and compare(end, self.offers.end) == -1:
            yield self.of_patience(), 0, (), end, oo

    def of_patience(self) -> Expr:
        """The mean, over the range of W, for a caller who waits out their patience."""
        low, high = self.waits
        return self._leaving.between(self.weight.wait_power, self._positive(low), high)

    def _positive(self, low: Cut) -> Cut:
        """Those who balk add nothing to a moment of W."""
        return AFTER_ZERO if self.weight.wait_power and low == BEFORE_ZERO else low


def _later(first: Expr, second: Expr) -> Expr:
    return second if compare(first, second) == -1 else first


def _earlier(first: Expr, second: Expr) -> Expr:
    return first if compare(first, second) == -1 else second


def _placed(cut: Cut, queue: Queue) -> Cut:
    value = queue.at(cut.value)
    side = None if value.has(oo, -oo, sympy.zoo, sympy.nan) else sign(value)
    if side is None:
        raise InputError(f"the bound {brief(cut.value)} is no real number in this queue")
    return Cut(value if side else S.Zero, cut.after)


def _bounds(span: Range, queue: Queue) -> Bounds:
    low, high = BEFORE_ZERO, None
    for cut in (_placed(cut, queue) for cut in span.lower):
        low = cut if precedes(low, cut) else low
    for cut in (_placed(cut, queue) for cut in span.upper):
        high = cut if high is None or precedes(cut, high) else high
    return Bounds(low, high)


def _whole_bounds(span: Range, queue: Queue) -> tuple[int | None, int | None]:
    """The least and the greatest Z."""

    def first_beyond(cut: Cut) -> int:
        value = _placed(cut, queue).value
        if is_on_the_system(cut) and not queue.has_whole_servers:
            raise not_whole(queue.servers)
        nearest = int(sympy.floor(value + S.Half))
        return nearest + int(not precedes(Cut(value, cut.after), Cut(S(nearest), True)))

    return (
        max(map(first_beyond, span.lower), default=None),
        min((first_beyond(cut) - 1 for cut in span.upper), default=None),
    )
