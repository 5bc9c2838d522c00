"""Decide exactly whether a whole number of servers meets a target, where float64 cannot tell."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from derive._core import DIGITS, PrecisionError
from derive._core.precise import bits_for, compare, number
from derive._model import (
    ABANDON,
    SERVICE_LEVEL,
    WAIT,
    Measure,
    Patience,
    RateLaw,
    cost_without_servers,
    exact_highest,
    exact_mean,
    most_served,
)
from verify._exact.floats.law import exact_exponential_rate
from verify._optima.roots import precise_cost

_DIGITS = (25, 80, 300, DIGITS)


@dataclass(frozen=True)
class ExactTarget:
    """One queue and one target, in exact numbers."""

    law: Patience
    arrival_rate: Expr | RateLaw
    service_rate: Expr
    deadline: Expr | None
    weights: Mapping[Measure, Expr]
    bound: Expr

    @property
    def _first(self) -> Measure:
        """A lower bound is on this measure alone."""
        return next(iter(self.weights))

    def met_by(self, servers: int) -> bool:
        capacity = servers * self.service_rate
        served = most_served(self.arrival_rate, capacity) / exact_mean(self.arrival_rate)
        if self.law.never_leave != 0:
            if compare(capacity / exact_highest(self.arrival_rate), self.law.never_leave) != 1:
                return False
            if self._always_met():
                return True
        elif servers == 0:
            return self._always_met()
        if self._ruled_out_by_flow(served):
            return False
        for digits in _DIGITS:
            queue = (self.arrival_rate, self.service_rate, self.deadline)
            cost = precise_cost(self.law, queue, self.weights, sympy.Integer(servers), digits)
            excess = cost / number(self.bound, bits_for(digits) + 16) - 1
            if abs(excess) > cost.context.mpf(10) ** (1 - digits):
                return bool(excess > 0) == self._first.rises
        raise PrecisionError(
            f"with {servers} servers the measure equals its bound to {DIGITS} digits, so "
            f"the optimum is {servers} or {servers + 1}",
            "move the bound a little",
        )

    def _ruled_out_by_flow(self, served: Expr) -> bool:
        """Servers are sometimes idle, so they serve callers at a rate strictly below n*mu."""
        if self._first.rises:
            return self._first is SERVICE_LEVEL and compare(served, self.bound) != 1
        weight = flow_weight(self.law, self.weights)
        return weight != 0 and compare(weight * (1 - served), self.bound) != -1

    def _always_met(self) -> bool:
        """Whether it holds even when everybody waits out their patience."""
        if self._first.rises:
            return bool(self.bound == 0)
        return compare(cost_without_servers(self.law, self.weights, self.deadline), self.bound) != 1


def flow_weight(law: Patience, weights: Mapping[Measure, Expr]) -> Expr:
    """The c with cost >= c*P{Ab}. For exponential patience, P{Ab} = theta*E[W]."""
    rate = exact_exponential_rate(law)
    return S(weights.get(ABANDON, 0)) + (weights.get(WAIT, 0) / rate if rate is not None else 0)
