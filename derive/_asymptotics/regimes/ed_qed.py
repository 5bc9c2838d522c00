"""The staffing rules of the ED+QED regime (Theorem 4.4)."""

from dataclasses import dataclass
from functools import cached_property

from sympy import Expr, S

from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.regimes.derivation import Derivation, Rule
from derive._asymptotics.regimes.reversion import revert
from derive._asymptotics.working.local import (
    SURVIVAL,
    Local,
    at_point,
)
from derive._asymptotics.working.peak import Z
from derive._core.closed_forms.inverses import undone
from derive._core.display import Block, Equation, Text, as_text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, substitute
from derive._core.formula import Assumption
from derive._model.measures import TAIL, Measure
from derive._model.targets import Weights, alone
from derive.symbols import T, alpha, delta

DELTA_STAR = Named("delta_star", real=True)


@dataclass(frozen=True, repr=False)
class EDQEDDerivation(Derivation):
    """``n = survival(T)*R + delta*sqrt(R)``."""

    @cached_property
    def _local(self) -> Local:
        return at_point(self.law, T, self.order + 1)

    @cached_property
    def _drift(self) -> Expr:
        """What z stands for, before the law's values go in."""
        return self.attempted(lambda attempt: attempt.definitions()[Z])

    def _count(self, measure: Measure) -> int:
        # Theorem 4.3 states these two with their term in 1/sqrt(R).
        return self.order + measure.on_flow

    @cached_property
    def delta_star(self) -> Expr:
        """The delta at which the tail probability tends to alpha: (4.29)."""
        rule = self.rule(alone(TAIL), alpha)
        return written_out(rule.optimum, rule.definitions)

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        if len(weights) > 1 or not weights[0][0].at_deadline:
            raise AssumptionError(
                "the ED+QED rule (Theorem 4.4) takes a tail or service-level target alone",
                "use regime qed or ed, or verify.optimal",
            )
        local = self._local
        reversion = revert(self.attempted, weights, self.order, S.Half, multiply_out=True)
        optimum = local.guarded(local.filled(undone(self._drift, delta, Z)))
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

    def optima(self) -> dict[str, NamedSeries]:
        return {"delta_star": self.optimum(TAIL)}

    def _summary(self) -> list[Block]:
        rule = self.rule(alone(TAIL), alpha)
        return [
            Text("For a tail probability of at most alpha < Gbar(T) (4.29):"),
            Equation("delta_star", substitute(rule.optimum, {Z: rule.definitions[Z]})),
            *([self._refined_rule()] if self.order > 1 else []),
        ]

    def _refined_rule(self) -> Equation:
        """In terms of delta* alone, since z has another meaning on the same page."""
        series, z = self.staffing(alone(TAIL)).equation(), self._drift
        in_delta = {Z: self._local.filled(substitute(z, {delta: DELTA_STAR}))}
        return Equation(series.left, tuple(substitute(term, in_delta) for term in series.right))
