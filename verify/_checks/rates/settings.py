"""A sequence of queues: a scaling and a law, at given parameters.

What a scaling needs of the law is measured here, and not taken from the engine, so that a slip
there cannot reach both sides of a check.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from derive._core import AssumptionError, InputError, as_float, substitute
from derive._core.display import as_text, figure
from derive._core.precise import sign
from derive._model import Patience, Patient, Regime, Scaling, pieces_of
from derive.symbols import R
from verify._checks.rates.powers import crossover, gap_among, powers_in
from verify._checks.rates.scales import (
    decades_apart,
    head_start,
    law_at,
    typical_law,
    typical_load,
)

ARRIVAL_NAMES = ("lambda", "lambda_", "λ", "arrival_rate")
QUEUE_NAMES = frozenset({"n", "mu", "T", *ARRIVAL_NAMES})
"""What a formula may use of the queue at each load, unless a parameter has taken the name."""

# Beyond the ladder's loads, and with whole roots of many orders.
_FAR = sympy.Integer(10) ** 240


@dataclass(frozen=True)
class Setting:
    law: Patience
    """It holds no symbol but R."""
    scaling: Scaling
    at: Mapping[str, Expr]
    regime: Regime | None = None

    @cached_property
    def formulas(self) -> Scaling:
        """The scaling in R alone."""
        return self.scaling.given(self.at)

    @property
    def typical_law(self) -> Patience:
        return typical_law(self.law)

    @cached_property
    def typical_rate(self) -> Expr:
        """The service rate that goes with the `typical_law`."""
        return typical_rate(self.formulas.service_rate, self.law)

    @property
    def is_classic(self) -> bool:
        """Whether it is a named regime with a fixed law, of whose course much is known."""
        return self.regime is not None and not self.law.parameters

    @cached_property
    def gap(self) -> float:
        """The distance between the powers of R in a series, as far as the scaling tells."""
        if self.regime and self.is_classic:
            return self.regime.step
        return gap_among(self.powers)

    @cached_property
    def powers(self) -> tuple[float, ...]:
        return tuple(powers_in(sympy.Tuple(*self.formulas.formulas, self.law.survival)))

    def head_start(self, gap: float) -> int:
        """The decades of load that pass before an error takes its final course."""
        if self.regime and self.is_classic:
            return head_start(self.law, self.at["mu"], self.regime)
        apart = decades_apart(self.typical_law, self.typical_rate)
        ordered = max(map(crossover, self.formulas.formulas))
        return math.ceil(max(apart * min(1 / gap, 8), ordered))

    def law_at(self, load: Expr) -> Patience:
        return law_at(self.law, load)

    def servers(self, load: Expr) -> Expr:
        return self._at_load(self.formulas.servers, load)

    def queue(self, load: Expr) -> tuple[Expr, Expr, Expr]:
        """Arrival rate, service rate and deadline."""
        service = self._at_load(self.formulas.service_rate, load)
        return load * service, service, self._at_load(self.formulas.deadline, load)

    def _at_load(self, formula: Expr, load: Expr) -> Expr:
        return _with_law(substitute(formula, {R: load}), self.law_at(load))

    def point(self, load: Expr, names: Collection[str] = ()) -> dict[str, Expr]:
        """The load and the parameters, with those of the ``names`` that are the queue's."""
        wanted = QUEUE_NAMES.intersection(names) - self.at.keys()
        found = {name: self._at_load(self._of_queue(name), load) for name in wanted}
        return {**self.at, **found, "R": load}

    def _of_queue(self, name: str) -> Expr:
        servers, deadline, service = self.formulas.formulas
        return {"n": servers, "T": deadline, "mu": service}.get(name, R * service)

    def written_in_load(self, expr: Expr) -> Expr | None:
        """A formula without the queue's names; None if that takes a law which changes with R."""
        named = {s for s in expr.free_symbols if s.name in QUEUE_NAMES - self.at.keys()}
        written = substitute(expr, {s: self._of_queue(s.name) for s in named})
        if written.has(Patient) and (self.law.parameters or self.formulas.deadline.has(R)):
            return None
        return _with_law(written, self.law)

    def exists(self, load: Expr) -> bool:
        """Whether there is a queue at this load, which has servers and is stable."""
        try:
            spare = self.servers(load) - load * self.law_at(load).never_leave
        except InputError:
            return False
        return sign(spare) == 1 and self._has_times(load)

    def _has_times(self, load: Expr) -> bool:
        _, service, deadline = self.queue(load)
        return sign(service) == 1 and sign(deadline) in (0, 1)

    def require_queues(self) -> None:
        """Refuse a sequence whose large queues are unstable, or have no servers."""
        try:
            staying = self.law_at(_FAR).never_leave
        except InputError as failure:
            raise AssumptionError(
                f"{self.law} is no law at large loads: {failure.reason}"
            ) from None
        if not self._has_times(_FAR):
            raise AssumptionError("at large loads the service rate or the deadline is not positive")
        if self.exists(_FAR):
            return
        cause = (
            f"the queue is unstable: a share {_shown(staying)} of callers never leave"
            if sign(staying) == 1
            else "the queue has no servers"
        )
        raise AssumptionError(f"{cause}, so this needs {self._needed(staying)}")

    def _needed(self, staying: Expr) -> str:
        if self.regime is None:
            least = "0" if staying == 0 else "R" if staying == 1 else f"{_shown(staying)}*R"
            return f"n > {least} at large loads, not n = {as_text(self.formulas.servers)}"
        name = self.regime.grade.name
        needed = f"< {_shown(1 - staying)}" if self.regime.is_fluid else "> 0"
        return f"{name} {needed}, not {_shown(self.at[name])}"


def typical_rate(service_rate: Expr, law: Patience) -> Expr:
    """A service rate that is a formula in R, at a low load; 1 if it is positive at none."""
    rates = (substitute(service_rate, {R: typical_load(law) * factor}) for factor in (1, 3, 100))
    return next((rate for rate in rates if rate.is_finite and sign(rate) == 1), sympy.S.One)


def _with_law(formula: Expr, law: Patience) -> Expr:
    def patient(time: Expr) -> Expr:
        return sympy.S.One if sign(time) == -1 else pieces_of(law).survival_at(time)

    return formula.replace(Patient, patient) if formula.has(Patient) else formula


def _shown(value: Expr) -> str:
    return str(value) if len(str(value)) <= 12 else figure(as_float(value))
