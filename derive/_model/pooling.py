"""What a target means for a whole day, and the sum over its intervals that states it.

Each mean in a measure is pooled over the intervals that have calls, and then the formula applies.
Outside the brackets n, R and lambda are their means over time.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
import sympy
from sympy import Expr, S

from derive._core.errors import InputError
from derive._core.expressions.trees import substitute
from derive._core.floats.compiler import compiled
from derive._core.precise.signs import sign
from derive._core.reading.numbers import as_float, constant
from derive._core.types import Floats, Indices
from derive._model.day import Day
from derive._model.inequalities import Inequality
from derive._model.measures import Measure
from derive._model.targets import Target
from derive._model.variables import Quantile
from derive._model.weights import AFTER_ZERO, SERVERS, Weight
from derive.symbols import R, T, mu

Value = TypeVar("Value")
_EACH_INTERVAL = "use verify.optimal with an array of rates, which holds it in every interval"


class Basis(Enum):
    """What an interval counts in proportion to."""

    CALLS = "calls"
    TIME = "time"
    WORK = "work"

    def of(self, arrival: Value, load: Value) -> Value | int:
        return {Basis.CALLS: arrival, Basis.WORK: load}.get(self, 1)


class Mean(NamedTuple):
    """A weight over the day. Without one, the number of servers."""

    weight: Weight | None
    basis: Basis

    @property
    def is_by_calls(self) -> bool:
        """Whether an interval's uncertain rate weights it."""
        return self.basis is not Basis.TIME

    def shares(self, day: Day) -> Floats:
        sizes = self.basis.of(day.arrival, day.load) * np.ones(day.load.size)
        return sizes / sizes.sum()


_STAFF = Mean(None, Basis.TIME)


@dataclass(frozen=True)
class Linear:
    """``offset + sum(coefficient * mean)``, where R, mu and T are the day's."""

    offset: Expr
    terms: Mapping[Mean, Expr]

    def at(self, values: Mapping[sympy.Symbol, Expr]) -> Linear:
        terms = {mean: substitute(c, values) for mean, c in self.terms.items()}
        return Linear(substitute(self.offset, values), terms)

    def coefficients(self, day: Day) -> tuple[float, dict[Mean, Floats]]:
        """An interval's part of the offset, and its coefficient of each weight."""
        own = self.at(day_values(day))
        terms = {mean: as_float(c) * mean.shares(day) for mean, c in own.terms.items()}
        return as_float(own.offset) / day.load.size, terms

    def addends(
        self, day: Day, owners: Indices, servers: Floats, means: Mapping[Mean, Floats]
    ) -> Floats:
        """For each option of an interval, a row for each term. The last is that of n."""
        offset, terms = self.coefficients(day)
        staff = terms.pop(_STAFF, np.zeros(day.load.size))[owners] * servers
        weighted = (c[owners] * means[m] for m, c in terms.items() if m.weight)
        return np.array([np.full(owners.size, offset), *weighted, staff])

    def for_a_server(self, day: Day) -> float:
        """What one more server adds by the n in the formula alone."""
        return float(self.coefficients(day)[1].get(_STAFF, np.zeros(1))[0])


@dataclass(frozen=True)
class Pooled:
    """The target holds where ``excess`` is at most 0, and each of the ``divisors`` is positive."""

    target: Target | Inequality
    excess: Linear
    divisors: tuple[Linear, ...] = ()

    @property
    def means(self) -> list[Mean]:
        forms = (self.excess, *self.divisors)
        return list(dict.fromkeys(m for form in forms for m in form.terms if m.weight))

    @property
    def weights(self) -> list[Weight]:
        return list(dict.fromkeys(mean.weight for mean in self.means if mean.weight))


def day_values(day: Day) -> dict[sympy.Symbol, Expr]:
    floats = {R: day.load.mean(), mu: day.arrival.sum() / day.load.sum(), T: day.deadline or 0}
    return {symbol: constant(value, symbol.name) for symbol, value in floats.items()}


def pooled(target: Target | Inequality) -> Pooled:
    """Raises `InputError` for a target that is no sum over the intervals."""
    if isinstance(target, Target):
        sense = int(target.sense)
        terms = {
            Mean(m.quantity.weights[0], Basis.CALLS): sense * constant(price, m.name)
            for m, price in target.weights.items()
        }
        return Pooled(target, Linear(-sense * constant(target.bound, target.name), terms))
    means: dict[sympy.Symbol, Mean] = {SERVERS: _STAFF}
    sides, conditions = [], []
    for side in target.sides:
        own = means_in(side)
        names = {part: _symbol(mean) for part, mean in own.items()}
        means |= {names[part]: mean for part, mean in own.items()}
        sides.append(substitute(side.quantity.expression, names))
        conditions += [substitute(c, names) for c in side.quantity.conditions.values()]
    top, bottom = sympy.together(int(target.sense) * (sides[0] - sides[1])).as_numer_denom()
    direction = sign(bottom)
    if not direction:
        raise InputError(
            f"the target {target.name} divides by a formula whose sign is not known",
            "multiply both sides by it",
        )
    excess, *divisors = (
        _linear(form, means, target) for form in (direction * top, direction * bottom, *conditions)
    )
    needed = {str(form): form for form in divisors if form.terms and form.offset == 0}
    return Pooled(target, excess, tuple(needed.values()))


@cache
def _symbol(mean: Mean) -> sympy.Symbol:
    return sympy.Dummy(f"{mean.weight} by {mean.basis.value}", positive=True)


def _linear(form: Expr, means: Mapping[sympy.Symbol, Mean], target: Inequality) -> Linear:
    slopes = {name: form.diff(name) for name in means if form.has(name)}
    if any(slope.has(*means) for slope in slopes.values()):
        raise InputError(
            f"over a day, {target.name} is not linear in the intervals' means, so no plan could be "
            "shown to be the cheapest",
            f"bound a mean, a probability, a quantile or a ratio of two means, or {_EACH_INTERVAL}",
        )
    offset = form.xreplace(dict.fromkeys(slopes, S.Zero))
    return Linear(offset, {means[name]: slope for name, slope in slopes.items() if slope != 0})


def means_in(measure: Measure) -> dict[sympy.Symbol, Mean]:
    """A measure of the queue's length alone is pooled over time, and one of callers over them."""
    quantity, weights = measure.quantity, {}
    for name, part in quantity.parts.items():
        if isinstance(part, Quantile):
            raise InputError(
                f"over a day a quantile stands alone against a number, unlike in {measure.name}",
                _EACH_INTERVAL,
            )
        if _counts_free_servers(part):
            raise InputError(
                f"{measure.name} turns on the number of free servers, which a day's plan does not "
                "pool",
                f"use Q or occupancy, or {_EACH_INTERVAL}",
            )
        weights[name] = part
    basis = _basis(measure)
    return {name: Mean(weight, basis) for name, weight in weights.items()}


def is_by_calls(measure: Measure) -> bool:
    """Whether an uncertain rate weights the measure's means. It does not weight those over time."""
    if any(cut.value.has(R) for part in measure.quantity.parts.values() for cut in part.cuts):
        raise InputError(
            f"under an uncertain rate, R and lambda in the event of {measure.name} could mean the "
            "rate or its mean",
            "write a number there",
        )
    return _basis(measure) is not Basis.TIME


def _basis(measure: Measure) -> Basis:
    quantity = measure.quantity
    if len(quantity.over_time) > 1:
        raise InputError(
            f"{measure.name} mixes a mean over time with a mean over callers",
            "put them on the two sides of the target, or write E[Q] as lambda*E[W]",
        )
    if True in quantity.over_time:
        return Basis.TIME
    of_work = quantity.expression.has(R) and not quantity.expression.has(mu)
    return Basis.WORK if of_work else Basis.CALLS


def _counts_free_servers(weight: Weight) -> bool:
    waits = any(AFTER_ZERO.precedes(cut) for cut in weight.offers.lower)
    return (
        any(cut.value.has(SERVERS) for cut in weight.cuts)
        or not all(AFTER_ZERO.precedes(cut) for cut in weight.counts.cuts)
        or (weight.count_power > 0 and not waits)
    )


def over_the_day(
    measure: Measure, day: Day, servers: Floats, means: Mapping[Mean, Floats]
) -> float:
    """A measure's value for the day, from each interval's weights; nan where it is undefined."""
    totals = {
        name: mean.shares(day) @ means[mean]
        for name, mean in means_in(measure).items()
        if mean.weight
    }
    point = {s: as_float(value) for s, value in day_values(day).items()}
    point |= {SERVERS: servers.mean(), **totals}
    formula = compiled(measure.quantity.expression, list(point), track_errors=False)
    with np.errstate(all="ignore"):
        return float(formula(*map(np.float64, point.values()))[0])
