"""The ED+QED regime: one Gaussian peak, which the deadline cuts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.regions import BOTH, Region, Term
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.regimes.expansion import Corrections, Expansion, Rule
from derive._asymptotics.regimes.local import (
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_point,
    taylor_drops,
)
from derive._asymptotics.regimes.reversion import Weights, revert
from derive._asymptotics.series import Series, written_out
from derive._core.closed_forms.inverses import undone
from derive._core.display import Equation, Text, as_text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, substitute
from derive._core.kernel import Assumption
from derive.laws._patience import pieces_of
from derive.symbols import R, T, alpha, delta, x

Z = Named("z", real=True)
DELTA_STAR = Named("delta_star", real=True)


@dataclass(frozen=True, repr=False)
class EDQED(Expansion):
    """``n = survival(T)*R + delta*sqrt(R)``."""

    regime: ClassVar[str] = "ed_qed"
    _title: ClassVar[str] = "ED+QED"
    _targets: ClassVar[tuple[str, ...]] = ("tail",)

    def __post_init__(self) -> None:
        self._local("tail")

    @property
    def servers(self) -> Expr:
        return substitute(self.law.survival, {x: T}) * R + delta * sympy.sqrt(R)

    @property
    def deadline(self) -> Expr:
        return T

    def _local(self, measure: str) -> Local:
        return at_point(self.law, T, self.order + 1)

    def _count(self, measure: str) -> int:
        # Theorem 4.3 states these two with their term in 1/sqrt(R).
        return self.order + (measure in ("abandon", "wait"))

    def _setting(self, measure: str, corrections: Corrections = ()) -> Setting:
        surplus, drops = ((S.Half, delta), *corrections), taylor_drops(self.order + 1)
        peak = Region(
            "around the deadline", T, BOTH, SURVIVAL, TRUNCATED_MEAN, drops, surplus, True, Z
        )
        at_deadline = Term(S.Zero, S.Zero, SURVIVAL)
        return Setting(
            (peak,), (), pieces_of(self.law).survival_at_zero, (S.Zero, S.Zero), (at_deadline,)
        )

    @cached_property
    def delta_star(self) -> Expr:
        """The delta at which the tail probability tends to alpha: (4.29)."""
        rule = self._cached_rule((("tail", S.One),), alpha)
        return written_out(rule.optimum, rule.definitions)

    def _rule(self, weights: Weights, bound: Expr) -> Rule:
        if [name for name, _ in weights] not in (["tail"], ["service_level"]):
            raise AssumptionError(
                "the ED+QED rule (Theorem 4.4) takes a tail or service-level target alone",
                "use regime qed or ed, or verify.optimal",
            )
        local = self._local("tail")
        reversion = revert(self._setting, weights, self.order, S.Half, multiply_out=True)
        optimum = local.guarded(
            local.filled(undone(self._setting("tail").regions[0].drift_value, delta, Z))
        )
        room = (
            None if self.law.family == "generic" else local.filled(SURVIVAL) - bound / weights[0][1]
        )
        below_survival = Assumption(f"{as_text(bound / weights[0][1])} < Gbar(T)", room)
        corrections = (
            local.guarded(local.filled(value)) for value in reversion.corrections.values()
        )
        return Rule(
            DELTA_STAR,
            optimum,
            (S.One, S.Half, *reversion.powers),
            (local.guarded(local.filled(SURVIVAL)), DELTA_STAR, *corrections),
            reversion.remainder,
            {
                **local.definitions,
                Z: local.filled(undone(reversion.leading, Z, bound)),
                DELTA_STAR: optimum,
            },
            (*local.assumptions, below_survival),
        )

    def _optima(self) -> dict[str, Series]:
        return {"delta_star": self._optimum("tail")}

    def _summary(self) -> list[Any]:
        rule = self._cached_rule((("tail", S.One),), alpha)
        return [
            Text("For a tail probability of at most alpha < Gbar(T) (4.29):"),
            Equation("delta_star", substitute(rule.optimum, {Z: rule.definitions[Z]})),
            *([self._refined_rule()] if self.order > 1 else []),
        ]

    def _refined_rule(self) -> Equation:
        """In terms of delta* alone, since z has another meaning on the same page."""
        series, z = self.staffing("tail")._equation(), self._setting("tail").regions[0].drift_value
        in_delta = {Z: self._local("tail").filled(substitute(z, {delta: DELTA_STAR}))}
        return Equation(series.left, tuple(substitute(term, in_delta) for term in series.right))
