"""The regimes: the scalings that have names. This file lists them."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal, TypeAlias

from sympy import Dummy, Expr, S, Symbol

from derive._core.errors import InputError
from derive._core.expressions.trees import power, substitute
from derive._core.limits import one_of
from derive._core.types import FloatOrArray, Floats
from derive._model.scalings import Patient, Scaling
from derive.symbols import R, T, beta, delta, gamma, mu, t

# Each side of a check finds these for itself, so that a slip in one cannot reach the other.
_PATIENT = Dummy("Gbar_T")
_FIRST_POWER = Dummy("k")


class Peak(Enum):
    """Where the density of the offered wait peaks as the load grows."""

    ORIGIN = "at 0"
    QUANTILE = "at the quantile of the scaling's grade"
    DEADLINE = "at the deadline"
    IDLE = "among the free servers"


@dataclass(frozen=True, eq=False)
class Regime:
    """``n = share*R + grade*R**power``. A fluid scaling has its grade in the share instead."""

    name: str
    title: str
    peak: Peak
    share: Expr
    grade: Symbol
    power: Expr
    time: Symbol = T
    time_power: Expr = S.Zero
    """The deadline is ``time`` over this power of the arrival rate."""
    variant: str = "standard"

    def __reduce__(self) -> tuple[object, ...]:
        return regime_named, (self.name, self.variant)

    @property
    def is_fluid(self) -> bool:
        return bool(self.power == 1)

    @property
    def is_critical(self) -> bool:
        """Whether the power turns on the k in ``G(x) ~ c*x**k`` at 0."""
        return bool(self.power.has(_FIRST_POWER))

    @property
    def step(self) -> float:
        """The distance between the powers of R in a series, for a smooth law."""
        return 1 if self.is_fluid else 0.5

    @property
    def direction(self) -> int:
        """1 if a higher grade means more servers, and -1 if fewer."""
        return int(self.share.diff(self.grade)) or 1

    @property
    def parameters(self) -> tuple[str, str]:
        return self.grade.name, self.time.name

    @property
    def deadline(self) -> Expr:
        return self.time / (R * mu) ** self.time_power

    def power_for(self, first_power: Expr | None = None) -> Expr:
        """A critical scaling needs the law's ``first_power``."""
        return self.power.subs(_FIRST_POWER, first_power) if self.is_critical else self.power

    def share_for(self, patient: Expr | None = None) -> Expr:
        """The limit of n/R. A peak at the deadline needs ``patient``, the survival there."""
        return self.share if patient is None else substitute(self.share, {_PATIENT: patient})

    def servers(self, patient: Expr | None = None, first_power: Expr | None = None) -> Expr:
        extra = 0 if self.is_fluid else self.grade * power(R, self.power_for(first_power))
        return self.share_for(patient) * R + extra

    def scaling(self, first_power: Expr | None = None) -> Scaling:
        return Scaling(self.servers(Patient(T), first_power), self.deadline)

    def time_for(self, deadline: FloatOrArray, arrival: Floats) -> Floats:
        """The value of ``time`` in given queues."""
        return deadline * arrival ** float(self.time_power)


QED = Regime("qed", "QED", Peak.ORIGIN, S.One, beta, S.Half, t, S.Half)
CRITICAL_QED = replace(QED, power=1 / (_FIRST_POWER + 1), variant="critical")
ED = Regime("ed", "ED", Peak.QUANTILE, 1 - gamma, gamma, S.One)
ED_QED = Regime("ed_qed", "ED+QED", Peak.DEADLINE, _PATIENT, delta, S.Half)
QD = Regime("qd", "QD", Peak.IDLE, 1 + gamma, gamma, S.One)

SCALINGS = (QED, CRITICAL_QED, ED, ED_QED, QD)
REGIMES = {scaling.name: scaling for scaling in SCALINGS if scaling.variant == "standard"}
"""Each regime's standard scaling, by name."""

STAFFING_REGIMES = tuple(s for s in REGIMES.values() if s.peak is not Peak.IDLE)
"""Those in which callers wait often enough for a target to bind."""

AUTO = "auto"
"""Stands in place of a regime's name, and leaves the choice to the toolkit."""

PAPER = "paper"
"""Stands for the regime that Table 1 of Mandelbaum & Zeltyn recommends."""

# For editors. Any letter case will do, and "ed+qed".
RegimeName: TypeAlias = Literal["qed", "ed", "ed_qed", "qd", "universal"] | str
ScalingName: TypeAlias = Literal["standard", "critical"] | str


def regime_named(regime: object, variant: object = "standard") -> Regime:
    name = one_of(regime, "regime", REGIMES)
    variant = one_of(variant, "scaling", dict.fromkeys(scaling.variant for scaling in SCALINGS))
    having = {scaling.name: scaling for scaling in SCALINGS if scaling.variant == variant}
    if name not in having:
        raise InputError(f"only the {', '.join(having)} regime has a {variant} scaling, not {name}")
    return having[name]
