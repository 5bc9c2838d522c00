"""A weight: the one kind of mean that every measure is made of.

An arriving caller is offered the wait V, waits W, and finds Z = N - n callers more than there are
servers. On x > 0, V = x and W = min(patience, x), and Z is the queue. On x < 0, V = W = 0, the
caller is served, and Z < 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr, S

from derive._core.errors import InputError
from derive._core.expressions.trees import Named
from derive.symbols import T

SERVERS = Named("n", positive=True)

_MOST_CELLS = 64
# The deadline may be 0, which its own symbol rules out.
ANY_DEADLINE = sympy.Dummy(nonnegative=True)


class Outcome(Enum):
    EITHER = "either"
    SERVED = "served"
    ABANDON = "abandon"


class Cut(NamedTuple):
    """A place between numbers: just ``after`` the value, or just before it.

    ``X > c`` and ``X <= c`` meet after c; ``X >= c`` and ``X < c`` meet before it.
    """

    value: Expr
    """A formula in the deadline T, R, mu and `SERVERS`."""
    after: bool

    def precedes(self, other: Cut) -> bool:
        """Whether it is sure to lie at or below the other, in every queue."""
        return _precedes(self, other)


@lru_cache(maxsize=8192)
def _precedes(first: Cut, second: Cut) -> bool:
    gap = sympy.expand_mul(second.value - first.value).xreplace({T: ANY_DEADLINE})
    if gap.is_Add and gap.is_nonnegative is None:
        gap = sympy.factor_terms(gap)
    return bool(gap.is_positive or (gap.is_nonnegative and first.after <= second.after))


BEFORE_ZERO, AFTER_ZERO = Cut(S.Zero, False), Cut(S.Zero, True)


@dataclass(frozen=True)
class Range:
    """The numbers above every ``lower`` cut and below every ``upper`` one.

    A side has several cuts only where their order turns on the queue. So a range may turn out to
    be empty.
    """

    lower: tuple[Cut, ...] = ()
    upper: tuple[Cut, ...] = ()

    def __and__(self, other: Range) -> Range:
        lower, upper = {*self.lower, *other.lower}, {*self.upper, *other.upper}
        return Range(
            _sorted(a for a in lower if not any(a.precedes(b) for b in lower - {a})),
            _sorted(a for a in upper if not any(b.precedes(a) for b in upper - {a})),
        )

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return (*self.lower, *self.upper)

    @property
    def is_empty(self) -> bool:
        """In every queue."""
        return any(high.precedes(low) for low in self.lower for high in self.upper)

    def outside(self) -> Iterator[Range]:
        """Disjoint ranges that hold all other numbers."""
        passed = Range()
        for side, cuts in ((0, self.lower), (1, self.upper)):
            for cut in cuts:
                halves = Range((cut,)), Range((), (cut,))
                yield passed & halves[1 - side]
                passed &= halves[side]

    def described(self, name: str) -> list[str]:
        return [
            *(f"{name} {'>' if cut.after else '>='} {cut.value}" for cut in self.lower),
            *(f"{name} {'<=' if cut.after else '<'} {cut.value}" for cut in self.upper),
        ]


def _sorted(cuts: Iterable[Cut]) -> tuple[Cut, ...]:
    kept = tuple(cuts)
    return kept if len(kept) < 2 else tuple(sorted(kept, key=str))


def _of_time(span: Range) -> Range | None:
    """The same range of a time, without what its sign settles; None if that leaves nothing."""
    if span.is_empty or any(cut.precedes(BEFORE_ZERO) for cut in span.upper):
        return None
    return Range(tuple(cut for cut in span.lower if not cut.precedes(BEFORE_ZERO)), span.upper)


@dataclass(frozen=True)
class Weight:
    """``E[V**offer_power * W**wait_power * Z**count_power]``, over the callers of one cell.

    The cell is those with the ``outcome`` whose V, W and Z lie in the three ranges. All others
    count as 0. A weight with no powers is the probability of its cell.
    """

    outcome: Outcome = Outcome.EITHER
    offers: Range = Range()
    waits: Range = Range()
    counts: Range = Range()
    offer_power: int = 0
    wait_power: int = 0
    count_power: int = 0

    def __str__(self) -> str:
        powers = zip("VWZ", (self.offer_power, self.wait_power, self.count_power), strict=True)
        product = "*".join(f"{name}^{k}" if k > 1 else name for name, k in powers if k)
        cell = [
            *([] if self.outcome is Outcome.EITHER else [self.outcome.value]),
            *self.offers.described("V"),
            *self.waits.described("W"),
            *self.counts.described("Z"),
        ]
        event = " and ".join(cell)
        return f"E[{product}{'; ' * bool(event)}{event}]" if product else f"P[{event}]"

    @property
    def time_degree(self) -> int:
        """The power of the unit of time in it."""
        return self.offer_power + self.wait_power

    @property
    def cuts(self) -> tuple[Cut, ...]:
        return (*self.offers.cuts, *self.waits.cuts, *self.counts.cuts)

    def within(self, other: Weight) -> Weight | None:
        """The same powers, on the part of the cell that is the other's too; None if none is."""
        outcomes = {self.outcome, other.outcome} - {Outcome.EITHER}
        offers, waits = _of_time(self.offers & other.offers), _of_time(self.waits & other.waits)
        counts = self.counts & other.counts
        if len(outcomes) > 1 or offers is None or waits is None or counts.is_empty:
            return None
        outcome = outcomes.pop() if outcomes else Outcome.EITHER
        return replace(self, outcome=outcome, offers=offers, waits=waits, counts=counts)

    def outside(self) -> Iterator[Weight]:
        """Disjoint cells that hold all other callers."""
        passed = Weight(self.outcome)
        if self.outcome is not Outcome.EITHER:
            yield Weight(Outcome.SERVED if self.outcome is Outcome.ABANDON else Outcome.ABANDON)
        for name in ("offers", "waits", "counts"):
            span = getattr(self, name)
            yield from (replace(passed, **{name: other}) for other in span.outside())
            passed = replace(passed, **{name: span})


EVERYBODY = Weight()

Event = tuple[Weight, ...]
"""Disjoint cells."""


def both(first: Event, second: Event) -> Event:
    return _limited(cell for a in first for b in second if (cell := a.within(b)))


def opposite(event: Event) -> Event:
    rest: Event = (EVERYBODY,)
    for cell in event:
        rest = both(rest, tuple(cell.outside()))
    return rest


def either(first: Event, second: Event) -> Event:
    return _limited((*first, *both(opposite(first), second)))


def _limited(cells: Iterable[Weight]) -> Event:
    event = tuple(cells)
    if len(event) > _MOST_CELLS or any(len(cell.cuts) > 8 for cell in event):
        raise InputError("the event has too many cases", "simplify it")
    return event
