"""How a check's queues grow: by a regime's name, by formulas, or as in an expansion."""

import re
from dataclasses import dataclass

from sympy import Expr, S, Symbol, oo

from derive._asymptotics import Expansion, scaling_of
from derive._core import AssumptionError, InputError, Number, substitute
from derive._model import UNIVERSAL, Patience, Regime, Scaling, read_scaling, regime_named
from derive.symbols import R, T
from verify._checks.rates.scales import first_power

_LOAD = re.compile(r"(?<![^\W\d])(R|lambda|λ)(?!\w)")


@dataclass(frozen=True)
class Growth:
    """A scaling. If it has a name, the ``regime`` helps in choosing where to try a claim."""

    scaling: Scaling
    regime: Regime | None = None
    is_universal: bool = False
    """Whether the claim is for every n. The scaling then gives the deadline and service rate."""

    @classmethod
    def of(cls, regime: Regime) -> "Growth":
        return cls(regime.scaling(S.One), regime)

    @property
    def title(self) -> str:
        if self.is_universal:
            return UNIVERSAL.title
        if self.regime is None:
            return f"{self.scaling}:"
        return self.regime.title + " critical" * self.regime.is_critical

    @property
    def symbols(self) -> dict[str, Symbol]:
        return {symbol.name: symbol for symbol in self.scaling.symbols}

    def scaling_for(self, law: Patience) -> Scaling:
        """The critical power is measured from the law, and not taken from the engine."""
        if self.regime is None or not self.regime.is_critical:
            return self.scaling
        k = first_power(law)
        if k in (None, 0, oo):
            raise AssumptionError("the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo")
        return self.regime.scaling(k)


def read_growth(
    regime: object,
    variant: object,
    deadline: Number | None,
    service_rate: Number | None,
    law: Patience,
) -> Growth:
    """``deadline`` and ``service_rate`` take the place of a named regime's own."""
    of_law = [symbol for symbol in law.parameters if symbol != R]
    if isinstance(regime, Expansion):
        if (variant, deadline, service_rate) != ("standard", None, None):
            raise InputError("an expansion has its own scaling, deadline and service rate")
        own = scaling_of(regime)
        if own == UNIVERSAL:
            return Growth(Scaling(R), is_universal=True)
        return Growth.of(own) if isinstance(own, Regime) else Growth(own)
    if isinstance(regime, Expr) or (isinstance(regime, str) and _LOAD.search(regime)):
        if variant != "standard":
            raise InputError("scaling= goes with the name of a regime, not with a formula for n")
        return Growth(read_scaling(regime, deadline, service_rate, of_law))
    named = _named(regime, variant)
    if named is None:
        return Growth(read_scaling(R, deadline, service_rate, of_law), is_universal=True)
    if deadline is None and service_rate is None:
        return Growth.of(named)
    if named.is_critical:
        raise InputError(
            "the critical scaling takes no deadline or service rate of your own",
            'write its formula for n, such as "R + beta*R^(1/3)"',
        )
    if deadline is None:
        rate = read_scaling(R, None, service_rate, of_law).service_rate
        deadline = named.time / (R * rate) ** named.time_power
    times = read_scaling(R, deadline, service_rate, of_law)
    servers = substitute(named.scaling().servers, {T: times.deadline})
    return Growth(Scaling(servers, times.deadline, times.service_rate))


def _named(regime: object, variant: object) -> Regime | None:
    """None for the universal formula."""
    if isinstance(regime, str) and regime.strip().lower() == UNIVERSAL.name:
        if variant != "standard":
            raise InputError("the universal formula has no scaling", "leave scaling= out")
        return None
    try:
        regime_named(regime)
    except InputError as unknown:
        raise InputError(
            unknown.reason,
            f'{unknown.remedy}, {UNIVERSAL.name}, or write n as a formula in R, such as "R + c"',
        ) from None
    return regime_named(regime, variant)
