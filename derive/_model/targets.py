"""Performance targets: a bound on one measure, or on the weighted cost (4.1)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from sympy import Expr, S

from derive._core.errors import InputError
from derive._core.limits import listed
from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, exact, floats, signed
from derive._core.types import Floats, Number, Numbers
from derive._model.measures import TARGETS, Measure, MeasureName, Sense, measure_named
from derive.symbols import alpha

Weights = tuple[tuple[Measure, Expr], ...]
"""A cost in exact terms: each measure, with its price."""

_COST = "cost"


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The target ``abandon*P{Ab} + wait*E[W] + tail*P{W > deadline} <= limit``: (4.1) and (4.2).

    Parameters
    ----------
    abandon : number or array, default 0
        The cost of a caller who hangs up.
    wait : number or array, default 0
        The cost of a caller's waiting for one unit of time.
    tail : number or array, default 0
        The cost of a caller who waits past the deadline.
    limit : number or array, optional
        The most that a caller may cost on average. A staffing call needs it. In a derivation it
        may be left out, and any of the four may hold symbols.

    Attributes
    ----------
    abandon, wait, tail, limit
        As given.

    Examples
    --------
    >>> import verify
    >>> cost = Cost(abandon=5, wait=1, limit=0.3)
    >>> verify.optimal("exponential(mean=3)", arrival_rate=20, service_rate=1/3, cost=cost).servers
    62
    """

    abandon: Numbers = 0
    wait: Numbers = 0
    tail: Numbers = 0
    limit: Numbers | None = None


def _prices(cost: Cost) -> dict[Measure, Numbers]:
    return {measure_named(name): price for name, price in vars(cost).items() if name != "limit"}


def _no_weight(cost: Cost) -> InputError:
    keywords = listed(f"{measure.name}=" for measure in _prices(cost))
    return InputError("the cost has no positive weight", f"give {keywords}")


def alone(measure: Measure) -> Weights:
    return ((measure, S.One),)


def symbolic_target(target: MeasureName | Cost, bound: Number) -> tuple[Weights, Expr]:
    """The weights of the measures, and the bound, as exact expressions."""
    if not isinstance(target, Cost):
        return alone(measure_named(target)), _exact_bound(bound)
    if target.limit is not None and bound is not alpha:
        raise InputError("the cost has a limit already", "give the bound once")
    given = (
        (measure, signed(exact(price, measure.name), f"the cost of {measure.name}", NONNEGATIVE))
        for measure, price in _prices(target).items()
    )
    weights = tuple((measure, price) for measure, price in given if price != 0)
    if not weights:
        raise _no_weight(target)
    return weights, _exact_bound(bound if target.limit is None else target.limit)


def _exact_bound(bound: Numbers) -> Expr:
    return signed(exact(bound, "the bound"), "the bound", POSITIVE)


@dataclass(frozen=True)
class Target:
    """A bound on the sum of ``weight*measure``.

    The values are as the user gave them, so that a near tie can be settled exactly.
    """

    name: str
    weights: Mapping[Measure, Numbers]
    bound: Numbers

    @classmethod
    def of(cls, measure: Measure, bound: Numbers) -> Target:
        return cls(measure.name, {measure: 1}, bound)

    @property
    def is_cost(self) -> bool:
        return self.name == _COST

    @property
    def argument(self) -> Numbers | Cost:
        """What a call takes for this target, under its name."""
        prices = {measure.name: price for measure, price in self.weights.items()}
        return Cost(**prices, limit=self.bound) if self.is_cost else self.bound

    @property
    def measure(self) -> Measure:
        """The first measure, which is the only one unless this is a cost."""
        return next(iter(self.weights))

    @property
    def rises(self) -> bool:
        """Whether the bound is a lower one."""
        return self.measure.rises

    @property
    def sense(self) -> Sense:
        return Sense.AT_LEAST if self.rises else Sense.AT_MOST

    @property
    def float_bound(self) -> Floats:
        return floats(self.bound, self.name)

    @property
    def float_weights(self) -> dict[Measure, Floats]:
        return {m: floats(weight, f"the cost of {m.name}") for m, weight in self.weights.items()}

    @property
    def needs_deadline(self) -> bool:
        return any(measure.needs_deadline for measure in self.weights)

    @property
    def on_flow(self) -> bool:
        return all(measure.on_flow for measure in self.weights)

    @property
    def at_deadline(self) -> bool:
        return len(self.weights) == 1 and self.measure.at_deadline

    def arrays(self) -> dict[str, Floats]:
        """Every array that takes part in broadcasting."""
        weights = {f"the cost of {m.name}": weight for m, weight in self.float_weights.items()}
        return {self.name: self.float_bound, **weights}


def read_targets(
    deadline: Numbers | None, cost: Cost | None, bounds: Mapping[str, object]
) -> list[Target]:
    """Check the targets that a call was given."""
    targets = [_bounded(m, bounds[m.name]) for m in TARGETS if bounds.get(m.name) is not None]
    if cost is not None:
        targets.append(_cost_target(cost))
    if not targets:
        keywords = listed(f"{name}=" for name in (*(m.name for m in TARGETS), _COST))
        raise InputError("there is no target", f"give {keywords}")
    for target in targets:
        if target.needs_deadline and deadline is None:
            raise InputError(f"the {target.name} target needs a deadline", "give deadline=")
    return targets


def _bounded(measure: Measure, bound: Numbers) -> Target:
    name, values = measure.name, floats(bound, measure.name, NONNEGATIVE)
    if measure.is_probability and np.any(values > 1):
        raise InputError(
            f"{name} is a probability from 0 to 1, not {values.max():g}", "write 2% as 0.02"
        )
    impossible = int(measure.rises)
    if np.any(values == impossible):
        raise InputError(
            f"no number of servers is sure to give {name} = {impossible}",
            f"the bound must be {'below 1' if impossible else 'positive'}",
        )
    return Target.of(measure, bound)


def _cost_target(cost: object) -> Target:
    if not isinstance(cost, Cost) or cost.limit is None:
        raise InputError(
            "cost must be a derive.Cost with a limit, such as Cost(abandon=5, wait=1, limit=0.3)"
        )
    floats(cost.limit, "the cost's limit", POSITIVE)
    weights = {
        measure: price
        for measure, price in _prices(cost).items()
        if np.any(floats(price, f"the cost of {measure.name}", NONNEGATIVE))
    }
    if not weights:
        raise _no_weight(cost)
    return Target(_COST, weights, cost.limit)
