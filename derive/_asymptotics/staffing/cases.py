"""Many queues with one target, as flat arrays, and what a rule makes of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from derive._core.types import Flags, Floats
from derive._model.measures import Measure
from derive._model.regimes import QED
from derive._model.targets import Target

Cases = dict[str, Floats]
"""R, mu, t, T, alpha and a cost's weights, as flat arrays of one length."""

UNKNOWN_ERROR = 1e300
"""Stands for an error that could not be estimated: any rule with an estimate is better."""


def weight_name(measure: Measure) -> str:
    """The key of a cost's weight in `Cases`."""
    return f"cost_of_{measure.name}"


def cases_of(target: Target, queue: Mapping[str, Floats], shape: tuple[int, ...]) -> Cases:
    arrival, service = queue["arrival_rate"], queue["service_rate"]
    cases = {"R": arrival / service, "mu": service, "alpha": target.float_bound}
    if target.needs_deadline:
        cases |= {"T": queue["deadline"], "t": QED.time_for(queue["deadline"], arrival)}
    if target.is_cost:
        # A weight that is zero for some cases only is as good as a tiny one.
        cases |= {weight_name(m): np.maximum(w, 1e-200) for m, w in target.float_weights.items()}
    return {name: np.broadcast_to(values, shape).ravel() for name, values in cases.items()}


def least_stable(unstable: Floats) -> Floats:
    """The least whole number of servers above the load of the callers who never leave."""
    return np.floor(unstable * (1 + 1e-14)) + (unstable > 0)


def among(cases: Cases, chosen: Flags) -> Cases:
    return {name: values[chosen] for name, values in cases.items()}


@dataclass(frozen=True)
class Outcome:
    """nan where the rule's assumptions fail. The error is in servers."""

    fractional: Floats
    parameter: Floats
    error: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Outcome:
        return cls(*(np.full(shape, np.nan) for _ in range(3)))


class StaffingRule(Protocol):
    @property
    def is_strict(self) -> bool:
        """Whether a value that is whole in float64 falls short.

        Abandonment exceeds ``1 - n/R`` strictly, by a margin that float64 can miss.
        """

    def require(self, cases: Cases) -> None:
        """Raise for the first assumption that fails."""

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        """The error is nan unless it is to be estimated."""
