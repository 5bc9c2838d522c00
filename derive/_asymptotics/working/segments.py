"""A weight as smooth functions of the offered wait x, each between two cuts.

Given x > 0, a caller with the patience p is served after x if p >= x, and else leaves after p. The
queue is then Poisson with the mean ``lambda*H(x)``. Given x < 0, each of n - 1 further servers is
free with the chance ``1 - exp(mu*x)``.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import NamedTuple

import sympy
from sympy import Expr, S
from sympy.functions.combinatorial.numbers import stirling

from derive._asymptotics.engine.regions import RIGHT
from derive._asymptotics.engine.terms import ONE, Terms, minus, times
from derive._asymptotics.working.case import Case
from derive._asymptotics.working.sites import Reading
from derive._core.errors import AssumptionError
from derive._model.weights import Cut, Outcome, Range, Weight

TIME, SURVIVAL, FREE, SERVERS, ARRIVAL, _LEFT_BEFORE, _LEFT_BY_END = sympy.symbols(
    "x Gbar free n lambda before by_end", cls=sympy.Dummy
)


@cache
def mean_symbol(b: int) -> Expr:
    """Stands for the mean of ``min(patience, x)**b``."""
    return sympy.Dummy(f"H{b}") if b else S.One


class _Place(NamedTuple):
    terms: Terms
    after: bool


_BEFORE_ZERO, _AFTER_ZERO = _Place((), False), _Place((), True)


@dataclass(frozen=True)
class Segment:
    """A polynomial in the symbols above, for x from ``low`` to ``high``; or on all of x < 0."""

    function: Expr
    low: Terms = ()
    high: Terms | None = None
    idle: bool = False
    orders: tuple[int, ...] = ()
    """The b of each `mean_symbol` that it may hold."""
    constants: Mapping[Expr, Callable[[], Terms]] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Segmenter:
    law: Reading
    case: Case
    in_powers: Callable[[Expr], Terms]
    """From a cut's formula to its terms under the scaling."""

    def segments(self, weight: Weight) -> Iterator[Segment]:
        """From left to right."""
        if weight.counts.cuts:
            raise AssumptionError(
                "an event in Q or N has exact values only", "use verify.exact or verify.exact_array"
            )
        offers, waits = self._ends(weight.offers), self._ends(weight.waits)
        if any(high and self._compare(high, low) < 1 for low, high in (offers, waits)):
            return
        if waits[1] and waits[0].terms == waits[1].terms and not self.law.may_jump(waits[0].terms):
            return
        at_once = weight.outcome is not Outcome.ABANDON and not weight.time_degree
        if at_once and offers[0] == waits[0] == _BEFORE_ZERO:
            k = weight.count_power
            others = (
                stirling(k + 1, j + 1) * _falling(SERVERS - 1, j) * FREE**j for j in range(k + 1)
            )
            yield Segment((-1) ** k * sympy.Add(*others), idle=True)
        yield from self._waiting(weight, offers, waits)

    def _waiting(
        self,
        weight: Weight,
        offers: tuple[_Place, _Place | None],
        waits: tuple[_Place, _Place | None],
    ) -> Iterator[Segment]:
        b, k, (first, last) = weight.wait_power, weight.count_power, waits
        queue = sympy.Add(*(stirling(k, j) * (ARRIVAL * mean_symbol(1)) ** j for j in range(k + 1)))
        served = TIME**b * SURVIVAL
        within = {
            Outcome.SERVED: served,
            Outcome.ABANDON: mean_symbol(b) - served - _LEFT_BEFORE,
            Outcome.EITHER: mean_symbol(b) - _LEFT_BEFORE,
        }[weight.outcome]
        pieces = [(within, first, last)]
        constants = {_LEFT_BEFORE: cache(lambda: self._left_by(first, b))}
        if last and weight.outcome is not Outcome.SERVED:
            pieces.append((_LEFT_BY_END - _LEFT_BEFORE, last, None))
            constants[_LEFT_BY_END] = cache(lambda: self._left_by(last, b))
        for function, start, end in pieces:
            lows = (_Place(place.terms, True) for place in (start, offers[0]))
            highs = [_Place(place.terms, True) for place in (end, offers[1]) if place]
            low, high = self._extreme(list(lows), 1), self._extreme(highs, -1) if highs else None
            if high is None or self._compare(high, low) > 0:
                whole = function * queue * TIME**weight.offer_power
                orders = (1, b) if b else (1,)
                yield Segment(whole, low.terms, high and high.terms, False, orders, constants)

    def _left_by(self, place: _Place, b: int) -> Terms:
        """The mean of ``patience**b`` over the callers whose patience lies below a place."""
        if b and not place.terms:
            return ()
        patient = times(
            self.law.survival_at(place.terms, before=not place.after), *[place.terms] * b
        )
        return minus(self.law.at(place.terms, RIGHT).mean(b) if b else ONE, patient)

    def _ends(self, span: Range) -> tuple[_Place, _Place | None]:
        lower, upper = ([self._place(cut) for cut in cuts] for cuts in (span.lower, span.upper))
        return self._extreme([*lower, _BEFORE_ZERO], 1), self._extreme(upper, -1) if upper else None

    def _place(self, cut: Cut) -> _Place:
        return _Place(self.in_powers(cut.value), cut.after)

    def _extreme(self, places: list[_Place], direction: int) -> _Place:
        return reduce(lambda a, b: b if self._compare(b, a) == direction else a, places)

    def _compare(self, a: _Place, b: _Place) -> int:
        gap, tie = minus(a.terms, b.terms), int(a.after) - int(b.after)
        if len(gap) == 1 and tie <= 0 and gap[0].coefficient.is_nonpositive:
            return -1
        return self.case.direction(gap, tie=int(tie >= 0)) or tie


def _falling(value: Expr, count: int) -> Expr:
    return sympy.Mul(*(value - j for j in range(count)))
