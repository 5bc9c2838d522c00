"""Decide exactly whether a plan meets a target, where float64 cannot tell."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from derive._core import Flags, Floats, Integers, Number, Numbers, constant
from derive._core.floats import fraction_of
from derive._core.precise import bits_for, compare, context, number
from derive._model import (
    SERVICE_LEVEL,
    Patience,
    RateLaw,
    Rates,
    Target,
    are_laws,
    cost_without_servers,
    exact_mean,
)
from verify._optima.interval_ties import flow_weight
from verify._optima.roots import precise_cost

_DIGITS = (25, 80)
MOST_EXACT = 4000
"""A near tie takes mpmath some 5 ms an interval, so one over more intervals is left undecided."""


class Given(NamedTuple):
    """A day's inputs as the user gave them, so that they can be read exactly."""

    arrival_rates: Numbers | Rates
    service_rate: Numbers
    deadline: Number | None

    def rates(self, busy: Flags) -> list[NDArray[np.object_]]:
        """The arrival rates and the service rates of the intervals with calls."""
        return [
            np.broadcast_to(np.asarray(values, dtype=object), busy.shape)[busy]
            for values in (self.arrival_rates, self.service_rate)
        ]

    def exact_rates(self, busy: Flags) -> list[list[Expr]]:
        return [
            [value if isinstance(value, RateLaw) else constant(value, "a rate") for value in column]
            for column in self.rates(busy)
        ]

    @property
    def are_exact(self) -> bool:
        """If not, a near tie is left undecided: mpmath would take minutes over each interval."""
        rates = np.asarray(self.arrival_rates, dtype=object)
        return not are_laws(rates) or all(law.is_exact for law in rates.flat)


class DayTarget:
    """One target over the intervals with calls. ``undecided`` collects plans too close to call."""

    def __init__(self, law: Patience, busy: Flags, given: Given, target: Target) -> None:
        self._law, self._busy, self._given, self._target = law, busy, given, target
        self._weights = {m: constant(weight, m.name) for m, weight in target.weights.items()}
        self._bound = constant(target.bound, target.name)
        self._deadline = constant(given.deadline, "deadline") if target.needs_deadline else None
        self._known: dict[bytes, bool] = {}
        self.undecided: list[Integers] = []

    @cached_property
    def _rates(self) -> list[list[Expr]]:
        return self._given.exact_rates(self._busy)

    @cached_property
    def _calls(self) -> Expr:
        return sympy.Add(*map(exact_mean, self._rates[0]))

    @cached_property
    def _needed_capacity(self) -> Expr | None:
        """The sum of n*mu must exceed this strictly, since servers are sometimes idle."""
        if self._target.rises:
            served = self._target.measure is SERVICE_LEVEL and self._bound != 0
            return self._bound * self._calls if served else None
        weight = flow_weight(self._law, self._weights)
        return (
            (1 - self._bound / weight) * self._calls
            if weight != 0 and compare(weight, self._bound) == 1
            else None
        )

    def least_cost(self, costs: Floats, step: float) -> float:
        """What the balance of flows alone says that a plan must cost."""
        if not step or self._needed_capacity is None:
            return 0.0
        pairs = set(zip(costs.tolist(), self._rates[1], strict=True))
        cheapest = min((fraction_of(cost) / rate for cost, rate in pairs), key=float)
        return float(
            (sympy.floor(cheapest * self._needed_capacity / fraction_of(step)) + 1)
            * fraction_of(step)
        )

    def met_by(self, servers: Integers, unlimited: Flags) -> bool:
        """An ``unlimited`` interval may have any larger number of servers."""
        key = servers.tobytes() + unlimited.tobytes()
        if key not in self._known:
            self._known[key] = self._decided(servers.tolist(), bool(unlimited.any()))
        return self._known[key]

    def _decided(self, servers: list[int], unlimited: bool) -> bool:
        queues = list(zip(*self._rates, servers, strict=True))
        allowed, upper = self._bound * self._calls, not self._target.rises
        if upper:
            lost = sympy.Add(*(exact_mean(rate) for rate, _, n in queues if n == 0))
            spent = (
                lost * cost_without_servers(self._law, self._weights, self._deadline)
                if lost
                else lost
            )
            if not any(servers) or (lost and compare(spent, allowed) != -1):
                return not any(servers) and compare(spent, allowed) != 1
        if unlimited or (not upper and self._bound == 0):
            return True
        capacity = sympy.Add(*(n * rate for _, rate, n in queues))
        if self._needed_capacity is not None and compare(capacity, self._needed_capacity) != 1:
            return False
        for digits in _DIGITS if self._given.are_exact and len(queues) <= MOST_EXACT else ():
            bits = bits_for(digits) + 32
            mp = context(bits)
            total = mp.fsum(
                number(exact_mean(arrival), bits)
                * precise_cost(
                    self._law,
                    (arrival, service, self._deadline),
                    self._weights,
                    sympy.Integer(n),
                    digits,
                )
                for arrival, service, n in queues
            )
            excess = total / number(allowed, bits) - 1
            if abs(excess) > mp.mpf(10) ** (1 - digits):
                return bool(excess < 0) == upper
        self.undecided.append(np.array(servers))
        return False
