"""A sequence of queues: a regime's scaling at given parameters.

The scalings are stated here a second time on purpose, so that a slip in the engine's own cannot
reach both sides of a check.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, oo

from derive._core.display import figure
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import power
from derive._core.precise.signs import sign
from derive._core.reading.numbers import as_float
from derive.laws._patience import Patience, pieces_of
from verify._checks.rates.scales import first_power, head_start

PARAMETERS = {
    "qed": ("beta", "t"),
    "ed": ("gamma", "T"),
    "ed_qed": ("delta", "T"),
    "qd": ("gamma", "T"),
}


@dataclass(frozen=True)
class Setting:
    law: Patience
    regime: str
    scaling: str
    at: Mapping[str, Expr]

    @cached_property
    def _share(self) -> Expr:
        """The limit of n/R."""
        if self.regime == "qed":
            return S.One
        if self.regime == "ed_qed":
            return pieces_of(self.law).survival_at(self.at["T"])
        return 1 - self.at["gamma"] if self.regime == "ed" else 1 + self.at["gamma"]

    @property
    def _grade(self) -> Expr:
        name = PARAMETERS[self.regime][0]
        return S.Zero if name == "gamma" else self.at[name]

    @property
    def _grade_power(self) -> Expr:
        if self.scaling == "standard":
            return S.Half
        k = first_power(self.law)
        if k in (None, 0, oo):
            raise AssumptionError("the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo")
        return 1 / (S.One + k)

    @property
    def head_start(self) -> int:
        return head_start(self.law, self.at["mu"], self.regime)

    def servers(self, load: Expr) -> Expr:
        return self._share * load + self._grade * power(load, self._grade_power)

    def queue(self, load: Expr) -> tuple[Expr, Expr, Expr]:
        """Arrival rate, service rate and deadline."""
        arrival = load * self.at["mu"]
        return (
            arrival,
            self.at["mu"],
            self.at["t"] / sympy.sqrt(arrival) if self.regime == "qed" else self.at["T"],
        )

    def values(self, load: Expr) -> dict[str, Expr]:
        """The values of the symbols in which the engine writes this regime."""
        return {"R": load, **{name: self.at[name] for name in ("mu", *PARAMETERS[self.regime])}}

    def exists(self, load: Expr) -> bool:
        """Whether the queue at this load has servers, and is stable."""
        return sign(self.servers(load) - load * self.law.never_leave) == 1

    def require_queues(self) -> None:
        """Refuse a sequence whose large queues are unstable, or have no servers."""
        staying, name = self.law.never_leave, PARAMETERS[self.regime][0]
        if (sign(self._share - staying) or sign(self._grade)) == 1:
            return
        needed = f"gamma < {_shown(1 - staying)}" if name == "gamma" else f"{name} > 0"
        cause = (
            f"the queue is unstable: a share {_shown(staying)} of callers never leave"
            if sign(staying) == 1
            else "the queue has no servers"
        )
        raise AssumptionError(f"{cause}, so this needs {needed}, not {_shown(self.at[name])}")


def _shown(value: Expr) -> str:
    return str(value) if len(str(value)) <= 12 else figure(as_float(value))
