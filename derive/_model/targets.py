"""A call's targets: bounds on the listed measures, the weighted cost (4.1), and any text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from sympy import Add, Expr, S

from derive._core.errors import AssumptionError, InputError
from derive._core.limits import brief, listed
from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, exact, floats, signed
from derive._core.types import Floats, Number, Numbers
from derive._model.inequalities import Inequality, read_inequalities
from derive._model.measures import MEASURES, TARGETS, Measure, MeasureName, Sense, measure_named
from derive._model.weights import Outcome, Weight, opposite
from derive.laws._patience import Patience, pieces_of
from derive.symbols import alpha

Weights = tuple[tuple[Measure, Expr], ...]
"""A cost in exact terms: each measure, with its price."""

Texts: TypeAlias = str | Iterable[str] | None
"""Targets as a call takes them in text."""

Value = TypeVar("Value")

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


def without_servers(
    measure: Measure, mean: Callable[[], Value], patient: Callable[[bool], Value], leave: Value
) -> Value | float:
    """A keyword's measure when everybody waits out their patience.

    ``patient`` gives the survival at the deadline, or else at 0. ``leave`` is G at infinity.
    """
    (weight,) = measure.quantity.weights
    if measure.rises:
        return 0
    if weight.time_degree:
        return np.inf if weight.offer_power else mean()
    if weight.waits.lower:
        return patient(measure.needs_deadline)
    return leave if weight.outcome is Outcome.ABANDON else 1


def cost_without_servers(
    law: Patience, weights: Mapping[Measure, Expr], deadline: Expr | None
) -> Expr:
    """The weighted measures when everybody waits out their patience."""
    pieces = pieces_of(law)

    def patient(at_deadline: bool) -> Expr:
        return pieces.survival_at(deadline) if at_deadline else pieces.survival_at_zero

    return Add(
        *(
            price * without_servers(m, lambda: law.mean, patient, 1 - law.never_leave)
            for m, price in weights.items()
            if price != 0
        )
    )


def symbolic_target(target: MeasureName | Cost, bound: Number) -> tuple[Weights, Expr]:
    """The weights of the measures, and the bound, as exact expressions."""
    if not isinstance(target, Cost):
        measure = measure_named(target)
        return alone(measure.listed or measure), _exact_bound(bound)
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


def require_listed(weights: Weights) -> None:
    """The paper's equations for beta, gamma and delta are for the keywords' measures."""
    for measure, _ in weights:
        if measure not in TARGETS:
            raise AssumptionError(
                f"this equation is for {listed(m.name for m in TARGETS)}, and not {measure.name}",
                "use staffing, which takes any measure and shows its equation",
            )


def _exact_bound(bound: Numbers) -> Expr:
    return signed(exact(bound, "the bound"), "the bound", POSITIVE)


@dataclass(frozen=True, eq=False)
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


class Targets(NamedTuple):
    listed: list[Target]
    """Those that a keyword can state. Each improves with every server."""
    general: list[Inequality]

    @property
    def every(self) -> list[Target | Inequality]:
        return [*self.listed, *self.general]

    @property
    def further_measures(self) -> list[Measure]:
        """Those in the texts that results do not list unasked."""
        sides = (side for target in self.general for side in target.sides if side.quantity.parts)
        return [side for side in dict.fromkeys(sides) if side not in MEASURES]


def read_targets(
    deadline: Numbers | None,
    cost: Cost | None,
    bounds: Mapping[str, object],
    texts: Texts = None,
    *,
    ties_matter: bool = True,
    needed: bool = True,
) -> Targets:
    """Check the targets that a call was given. To an asymptotic rule, ``<`` is ``<=``."""
    targets: list[Target] = []
    general = []
    for stated in _stated(texts):
        each = stated.without_quantile()
        keyword = None if each.strict and ties_matter else _as_keyword(each)
        if keyword is None:
            general.append(each)
        else:
            targets.append(keyword)
    # After the texts, so that a keyword's array is the one that is kept under their common name.
    targets += [_bounded(m, bounds[m.name]) for m in TARGETS if bounds.get(m.name) is not None]
    targets.sort(key=lambda target: TARGETS.index(target.measure))
    if cost is not None:
        targets.append(_cost_target(cost))
    if needed and not targets and not general:
        keywords = listed(f"{name}=" for name in (*(m.name for m in TARGETS), _COST, "targets"))
        raise InputError("there is no target", f"give {keywords}")
    for target in Targets(targets, general).every:
        if target.needs_deadline and deadline is None:
            name = f"{target.name} target" if target in targets else f"target {target.name}"
            raise InputError(f"the {name} needs a deadline", "give deadline=")
    return Targets(targets, general)


def _as_keyword(target: Inequality) -> Target | None:
    """The keyword's target that says the same, directly or by the opposite event."""
    measure, quantity, bound = target.measure.listed, target.measure.quantity, target.bound
    if bound is None:
        return None
    if measure is not None and target.sense is measure.sense:
        return _bounded(measure, bound)
    cell = quantity.parts.get(quantity.expression)
    if isinstance(cell, Weight) and quantity.is_probability:
        for other in TARGETS:
            if other.quantity.weights == opposite((cell,)) and target.sense is not other.sense:
                return replace(_bounded(other, 1 - bound), name=target.name)
    return None


def _stated(texts: object) -> list[Inequality]:
    if texts is None:
        return []
    if isinstance(texts, Mapping | bytes) or not isinstance(texts, Iterable):
        raise InputError(
            f"targets must be text or a list of texts, not {brief(texts)}",
            'write targets=["E[W | served] <= 1/3"]',
        )
    each = [texts] if isinstance(texts, str) else texts
    return list(dict.fromkeys(found for text in each for found in read_inequalities(text)))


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
