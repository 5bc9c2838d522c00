"""Performance targets: a bound on one measure, or on the weighted cost (4.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr, S

from derive._asymptotics.engine.weights import WEIGHTS
from derive._core import limits
from derive._core.errors import InputError
from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, exact, floats, signed
from derive._core.types import Floats
from derive.symbols import alpha

FLOW_MEASURES = {"abandon", "wait"}
_PROBABILITIES = ("abandon", "delay", "tail", "service_level")


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The target ``abandon*P{Ab} + wait*E[W] + tail*P{W > deadline} <= limit``: (4.1) and (4.2)."""

    abandon: Any = 0
    wait: Any = 0
    tail: Any = 0
    limit: Any = None


def symbolic_target(target: Any, bound: Any) -> tuple[tuple[tuple[str, Expr], ...], Expr]:
    """The weights of the measures, and the bound, as exact expressions."""
    if isinstance(target, Cost):
        if target.limit is not None and bound is not alpha:
            raise InputError("the cost has a limit already", "give the bound once")
        given = (
            (name, signed(exact(getattr(target, name), name), f"the cost of {name}", NONNEGATIVE))
            for name in ("abandon", "wait", "tail")
        )
        weights = tuple((name, weight) for name, weight in given if weight != 0)
        if not weights:
            raise InputError("the cost has no positive weight", "give abandon=, wait= or tail=")
        bound = bound if target.limit is None else target.limit
    else:
        weights = ((limits.one_of(target, "measure", WEIGHTS), S.One),)
    return weights, signed(exact(bound, "the bound"), "the bound", POSITIVE)


@dataclass(frozen=True)
class Target:
    """``sum(weight*measure) <= bound``, or ``service_level >= bound``.

    The values are as the user gave them, so that a near tie can be settled exactly.
    """

    name: str
    weights: dict[str, Any]
    bound: Any

    @property
    def direction(self) -> int:
        """1 for an upper bound, -1 for a lower one."""
        return -1 if self.name == "service_level" else 1

    @property
    def float_bound(self) -> Floats:
        return floats(self.bound, self.name)

    @property
    def float_weights(self) -> dict[str, Floats]:
        return {
            name: floats(weight, f"the cost of {name}") for name, weight in self.weights.items()
        }

    @property
    def needs_deadline(self) -> bool:
        return bool(self.weights.keys() & {"tail", "service_level"})

    @property
    def on_flow(self) -> bool:
        """Whether it weighs only abandonment and mean wait, which the fluid limit determines."""
        return self.weights.keys() <= FLOW_MEASURES

    def arrays(self) -> dict[str, Floats]:
        """Every array that takes part in broadcasting."""
        weights = {f"the cost of {name}": weight for name, weight in self.float_weights.items()}
        return {self.name: self.float_bound, **weights}


def read_targets(deadline: Any, cost: Any, **bounds: Any) -> list[Target]:
    """Check the targets that a call was given."""
    targets = [_measure_target(name, bound) for name, bound in bounds.items() if bound is not None]
    if cost is not None:
        targets.append(_cost_target(cost))
    if not targets:
        raise InputError(
            "there is no target", "give abandon=, wait=, delay=, tail=, service_level= or cost="
        )
    for target in targets:
        if target.needs_deadline and deadline is None:
            raise InputError(f"the {target.name} target needs a deadline", "give deadline=")
    return targets


def _measure_target(name: str, bound: Any) -> Target:
    values = floats(bound, name, NONNEGATIVE)
    if name in _PROBABILITIES and np.any(values > 1):
        raise InputError(
            f"{name} is a probability from 0 to 1, not {values.max():g}", "write 2% as 0.02"
        )
    impossible = 1 if name == "service_level" else 0
    if np.any(values == impossible):
        side = "below 1" if impossible else "positive"
        raise InputError(
            f"no number of servers is sure to give {name} = {impossible}",
            f"the bound must be {side}",
        )
    return Target(name, {name: 1}, bound)


def _cost_target(cost: Any) -> Target:
    if not isinstance(cost, Cost) or cost.limit is None:
        raise InputError(
            "cost must be a derive.Cost with a limit, such as Cost(abandon=5, wait=1, limit=0.3)"
        )
    floats(cost.limit, "the cost's limit", POSITIVE)
    given = {name: getattr(cost, name) for name in ("abandon", "wait", "tail")}
    weights = {k: w for k, w in given.items() if np.any(floats(w, f"the cost of {k}", NONNEGATIVE))}
    if not weights:
        raise InputError("the cost has no positive weight", "give abandon=, wait= or tail=")
    return Target("cost", weights, cost.limit)
