"""A sequence of queues: a regime's scaling at given parameters.

What a scaling needs of the law is measured here, and not taken from the engine, so that a slip
there cannot reach both sides of a check.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from sympy import Expr, S, oo

from derive._core import AssumptionError, as_float, power, substitute
from derive._core.display import figure
from derive._core.precise import sign
from derive._model import Patience, Peak, Regime, pieces_of
from verify._checks.rates.scales import first_power, head_start


@dataclass(frozen=True)
class Setting:
    law: Patience
    scaling: Regime
    at: Mapping[str, Expr]

    @cached_property
    def _share(self) -> Expr:
        """The limit of n/R."""
        cut = self.scaling.peak is Peak.DEADLINE
        share = self.scaling.share_for(
            pieces_of(self.law).survival_at(self.at["T"]) if cut else None
        )
        return substitute(share, {self.scaling.grade: self.at[self.scaling.grade.name]})

    @property
    def _grade(self) -> Expr:
        """The coefficient of the term that follows the share."""
        return S.Zero if self.scaling.is_fluid else self.at[self.scaling.grade.name]

    @property
    def _grade_power(self) -> Expr:
        if not self.scaling.is_critical:
            return self.scaling.power
        k = first_power(self.law)
        if k in (None, 0, oo):
            raise AssumptionError("the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo")
        return self.scaling.power_for(k)

    @property
    def head_start(self) -> int:
        return head_start(self.law, self.at["mu"], self.scaling)

    def servers(self, load: Expr) -> Expr:
        return self._share * load + self._grade * power(load, self._grade_power)

    def queue(self, load: Expr) -> tuple[Expr, Expr, Expr]:
        """Arrival rate, service rate and deadline."""
        arrival, time = load * self.at["mu"], self.at[self.scaling.time.name]
        return arrival, self.at["mu"], time / arrival**self.scaling.time_power

    def values(self, load: Expr) -> dict[str, Expr]:
        """The values of the symbols in which the engine writes this regime."""
        return {"R": load, **{name: self.at[name] for name in ("mu", *self.scaling.parameters)}}

    def exists(self, load: Expr) -> bool:
        """Whether the queue at this load has servers, and is stable."""
        return sign(self.servers(load) - load * self.law.never_leave) == 1

    def require_queues(self) -> None:
        """Refuse a sequence whose large queues are unstable, or have no servers."""
        staying, name = self.law.never_leave, self.scaling.grade.name
        if (sign(self._share - staying) or sign(self._grade)) == 1:
            return
        needed = f"{name} < {_shown(1 - staying)}" if self.scaling.is_fluid else f"{name} > 0"
        cause = (
            f"the queue is unstable: a share {_shown(staying)} of callers never leave"
            if sign(staying) == 1
            else "the queue has no servers"
        )
        raise AssumptionError(f"{cause}, so this needs {needed}, not {_shown(self.at[name])}")


def _shown(value: Expr) -> str:
    return str(value) if len(str(value)) <= 12 else figure(as_float(value))
