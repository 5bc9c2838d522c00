"""The line of offered waits, cut wherever a measure's weights change their form."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import sympy
from sympy import Expr, S, oo
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from derive._core.expressions.trees import below, cases
from derive._model.weights import AFTER_ZERO, BEFORE_ZERO, Cut, Outcome, Range, Weight


class Callers(Protocol):
    """What is known of the callers who are offered one wait, x."""

    @property
    def time(self) -> Expr: ...

    @property
    def survival(self) -> Expr: ...

    @property
    def flat_until(self) -> Cut | None:
        """Where the next of them leaves, if nobody does near x."""

    def left(self, b: int) -> Expr:
        """The mean of ``patience**b`` over those who leave before x."""

    def mean(self, b: int) -> Expr:
        """The mean of ``min(patience, x)**b``."""


def at_most(left: Expr, right: Expr) -> Boolean:
    """For formulas of cuts, where a deadline may be 0."""
    if left is oo or right is oo:
        return sympy.S(right is oo)
    if Cut(left, True).precedes(Cut(right, True)):
        return sympy.true
    if Cut(right, True).precedes(Cut(left, False)):
        return sympy.false
    return below(left, right, strict=False)


def least(*values: Expr) -> Expr:
    return _extreme(sympy.Min, values, at_most)


def most(*values: Expr) -> Expr:
    return _extreme(sympy.Max, values, lambda a, b: at_most(b, a))


def _extreme(kind: type, values: Iterable[Expr], beats: Callable[[Expr, Expr], Boolean]) -> Expr:
    kept: list[Expr] = []
    for value in values:
        if not any(beats(other, value) is sympy.true for other in kept):
            kept = [*(other for other in kept if beats(value, other) is not sympy.true), value]
    return kept[0] if len(kept) == 1 else kind(*kept, evaluate=False)


def all_of(conditions: Iterable[Boolean]) -> Boolean:
    kept = [c for c in dict.fromkeys(conditions) if c is not sympy.true]
    if sympy.false in kept or len(kept) < 2:
        return sympy.false if sympy.false in kept else (*kept, sympy.true)[0]
    return sympy.And(*kept, evaluate=False)


def only_if(condition: Boolean, value: Expr) -> Expr:
    return cases((value, condition), (S.Zero, True)) if value != 0 else S.Zero


@dataclass(frozen=True)
class Band:
    """The offered waits between two neighbours among a measure's cuts. There may be none."""

    low: Expr
    high: Expr
    passed: frozenset[Expr]
    ahead: frozenset[Expr]
    """The cuts that are known to lie above it. Any other's side turns on the queue."""

    def is_past(self, cut: Cut) -> Boolean:
        if cut.value in self.ahead:
            return sympy.false
        return sympy.true if cut.value in self.passed else at_most(cut.value, self.low)

    def is_before(self, cut: Cut) -> Boolean:
        if cut.value in self.passed:
            return sympy.false
        return sympy.true if cut.value in self.ahead else at_most(self.high, cut.value)

    def is_within(self, span: Range) -> Boolean:
        return all_of([*map(self.is_past, span.lower), *map(self.is_before, span.upper)])


def cuts_of(weights: Iterable[Weight]) -> tuple[Expr, ...]:
    values = {cut.value for w in weights for cut in (*w.offers.cuts, *w.waits.cuts)}
    return tuple(sorted((v for v in values if at_most(v, S.Zero) is not sympy.true), key=str))


def bands_between(cuts: Sequence[Expr]) -> list[Band]:
    ordered: list[Expr] = []
    for cut in cuts:
        for place, other in enumerate(ordered):
            ordered[place], cut = least(other, cut), most(other, cut)
        ordered.append(cut)
    edges, bands = [S.Zero, *ordered, oo], []
    for index in range(len(ordered) + 1):
        # A cut lies below the band if too few others can come before it.
        earlier = {c: sum(at_most(c, o) is not sympy.true for o in cuts if o != c) for c in cuts}
        later = {c: sum(at_most(o, c) is not sympy.true for o in cuts if o != c) for c in cuts}
        passed = frozenset(c for c in cuts if earlier[c] < index)
        ahead = frozenset(c for c in cuts if later[c] < len(cuts) - index)
        bands.append(Band(edges[index], edges[index + 1], passed | {S.Zero}, ahead))
    return bands


def takes_idle(weight: Weight) -> Boolean:
    """Whether the weight counts the callers who find a free server."""
    if weight.outcome is Outcome.ABANDON or weight.time_degree:
        return sympy.false
    spans = (weight.offers, weight.waits)
    return all_of(
        [
            *(precedes(cut, BEFORE_ZERO) for span in spans for cut in span.lower),
            *(precedes(AFTER_ZERO, cut) for span in spans for cut in span.upper),
        ]
    )


def precedes(first: Cut, second: Cut) -> Boolean:
    if first.precedes(second):
        return sympy.true
    if first.after <= second.after:
        return at_most(first.value, second.value)
    if at_most(second.value, first.value) is sympy.true:
        return sympy.false
    return below(first.value, second.value)


class Leavers(Protocol):
    """What is known of the callers whose patience is below a cut."""

    def left_by(self, cut: Cut, b: int) -> Expr:
        """The mean of ``patience**b`` over them."""

    def staying(self, cut: Cut) -> Expr:
        """The share of the others, which keeps the digits of a far tail."""

    def is_none_between(self, lower: Cut, upper: Cut) -> Boolean: ...


def weight_forms(
    weight: Weight, band: Band, callers: Callers, arrival: Expr, law: Leavers
) -> list[tuple[Expr, Boolean]]:
    """The weight's function of x in the band, under conditions that exclude each other."""
    b, waits, outcome = weight.wait_power, weight.waits, weight.outcome

    def left_at(cuts: Iterable[Cut], pick: type) -> Expr:
        is_tail = waits.lower and not b
        each = (-law.staying(cut) if is_tail else law.left_by(cut, b) for cut in cuts)
        return pick(*each, evaluate=False)

    before = left_at(waits.lower, sympy.Max) if waits.lower else S.Zero
    if outcome is Outcome.SERVED:
        inside = callers.time**b * callers.survival
    elif outcome is Outcome.EITHER:
        inside = (callers.mean(b) if b else S.Zero if waits.lower else S.One) - before
    else:
        inside = (-callers.survival if waits.lower and not b else callers.left(b)) - before
        if end := callers.flat_until:
            nobody = (law.is_none_between(low, end) for low in waits.lower)
            inside = cases(*((S.Zero, condition) for condition in nobody), (inside, True))
    forms = [(inside, band.is_within(waits))]
    if waits.upper and outcome is not Outcome.SERVED:
        share = left_at(waits.upper, sympy.Min) - before
        nobody = (law.is_none_between(low, high) for low in waits.lower for high in waits.upper)
        share = cases(*((S.Zero, condition) for condition in nobody), (share, True))
        for count, cut in enumerate(waits.upper):
            first_passed = [*map(band.is_before, waits.upper[:count]), band.is_past(cut)]
            forms.append((share, all_of(first_passed)))
    k = weight.count_power
    queue = sympy.Add(*(stirling(k, j) * (arrival * callers.mean(1)) ** j for j in range(1, k + 1)))
    factor = callers.time**weight.offer_power * (queue if k else 1)
    each = ((f * factor, all_of([band.is_within(weight.offers), c])) for f, c in forms)
    return [(form, condition) for form, condition in each if condition is not sympy.false]
