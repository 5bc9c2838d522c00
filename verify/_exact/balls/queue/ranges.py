"""Enclose a measure over a whole box of queues, from two of its corners.

The density of the offered wait rises with the arrival rate in likelihood ratio, and falls with the
servers and their rate. So does the mean of any weight that rises with the offered wait, and each
weight is a sum of such ones, with signs.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import sympy
from flint import arb
from sympy import Expr, Symbol

from derive._model import (
    AFTER_ZERO,
    BEFORE_ZERO,
    Cut,
    Outcome,
    Patience,
    Quantity,
    Range,
    Weight,
    at_queue,
)
from verify._exact.balls.queue.means import BallQueue, means
from verify._exact.balls.real.arithmetic import ONE, ZERO, Unproved, between, fraction
from verify._exact.balls.real.evaluate import value

Ends = Mapping[Symbol, tuple[Expr, Expr]]


@dataclass(frozen=True)
class Queues:
    """Its numbers are formulas in symbols, each of which lies between its ``ends``."""

    law: Patience
    arrival: Expr
    service: Expr
    servers: Expr
    deadline: Expr | None
    ends: Ends

    @property
    def balls(self) -> dict[Symbol, arb]:
        return {s: between(value(low), value(high)) for s, (low, high) in self.ends.items()}

    def at(self, formula: Expr) -> Expr:
        return at_queue(formula, self.arrival, self.service, self.servers, self.deadline)

    def range_of(self, formula: Expr) -> tuple[Expr, Expr]:
        if formula in self.ends or not formula.free_symbols:
            return self.ends.get(formula, (formula, formula))
        ball = value(formula, self.balls)
        return fraction(ball.lower()), fraction(ball.upper())


def over(queues: Queues, quantity: Quantity, bits: int) -> arb:
    """Raises `Unproved` unless it is shown to have a value in each of the queues."""
    arrival, service, servers = map(
        queues.range_of, (queues.arrival, queues.service, queues.servers)
    )
    fewest = 0 if service[0] == service[1] else 1
    positive = (arrival[0], service[0], servers[0])
    if not all(value(number) > 0 for number in positive) or not value(servers[0]) >= fewest:
        raise Unproved("the queues of a box are not ordered")
    parts = {}
    for name, part in quantity.parts.items():
        if not isinstance(part, Weight):
            raise Unproved("a quantile is enclosed in one queue at a time")
        parts[name] = ZERO
        for sign, rising in _rising_parts(part):
            corners = (
                _mean(
                    BallQueue(queues.law, arrival[k], service[1 - k], servers[1 - k], None),
                    _placed(rising, queues, 1 - k),
                    bits,
                )
                for k in (0, 1)
            )
            parts[name] += sign * between(*corners)
    at = queues.balls | parts
    if not all(value(queues.at(chance), at) > 0 for chance in quantity.conditions.values()):
        raise Unproved("what is given is not shown to happen")
    return value(queues.at(quantity.expression), at)


@lru_cache(maxsize=4096)
def _mean(queue: BallQueue, weight: Weight, bits: int) -> arb:
    return means(queue, [weight], bits)[weight] if weight != Weight() else ONE


def _rising_parts(weight: Weight) -> Iterator[tuple[int, Weight]]:
    """Served callers are all but those who abandon, and a range is a difference of two tails."""
    spans = (weight.offers, weight.waits, weight.counts)
    waiting = weight.time_degree or weight.outcome is Outcome.ABANDON
    waiting = waiting or any(AFTER_ZERO.precedes(cut) for span in spans for cut in span.lower)
    if (weight.count_power or weight.counts.cuts) and not waiting:
        raise Unproved("the law of N is enclosed in one queue at a time")
    if any(cut.value.free_symbols or not BEFORE_ZERO.precedes(cut) for cut in weight.counts.cuts):
        raise Unproved("a bound on N that moves is enclosed in one queue at a time")
    if any(len(span.upper) > 1 for span in spans):
        raise Unproved("an event with several upper bounds is enclosed in one queue at a time")
    served = weight.outcome is Outcome.SERVED
    outcomes = [(1, Outcome.EITHER), (-1, Outcome.ABANDON)] if served else [(1, weight.outcome)]
    of_offers, of_waits, of_counts = (
        [(1, Range(span.lower)), *((-1, Range((*span.lower, cut))) for cut in span.upper)]
        for span in spans
    )
    terms = product(outcomes, of_offers, of_waits, of_counts)
    for (a, outcome), (b, offers), (c, waits), (d, counts) in terms:
        own = replace(weight, outcome=outcome, offers=offers, waits=waits, counts=counts)
        yield a * b * c * d, own


def _placed(weight: Weight, queues: Queues, end: int) -> Weight:
    """With each cut at its least, or its greatest. A weight falls as its cuts rise."""

    def placed(span: Range) -> Range:
        ends = (queues.range_of(sympy.S(queues.at(cut.value)))[end] for cut in span.lower)
        return Range(tuple(Cut(at, cut.after) for at, cut in zip(ends, span.lower, strict=True)))

    return replace(weight, offers=placed(weight.offers), waits=placed(weight.waits))
