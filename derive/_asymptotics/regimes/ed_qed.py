"""The ED+QED regime: one Gaussian peak, which the deadline cuts."""

from dataclasses import dataclass
from functools import cached_property

from sympy import Expr, S

from derive._asymptotics.engine.regions import BOTH, Region, Term
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.regimes.derivation import Corrections, Derivation, Rule
from derive._asymptotics.regimes.local import (
    SURVIVAL,
    TRUNCATED_MEAN,
    Local,
    at_point,
    taylor_drops,
)
from derive._asymptotics.regimes.reversion import revert
from derive._core.closed_forms.inverses import undone
from derive._core.display import Block, Equation, Text, as_text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, substitute
from derive._core.kernel import Assumption
from derive._model.measures import TAIL, Measure
from derive._model.targets import Weights, alone
from derive.laws._patience import pieces_of
from derive.symbols import T, alpha, delta

Z = Named("z", real=True)
DELTA_STAR = Named("delta_star", real=True)


@dataclass(frozen=True, repr=False)
class EDQEDDerivation(Derivation):
    """``n = survival(T)*R + delta*sqrt(R)``."""

    def __post_init__(self) -> None:
        self.local(TAIL)

    def local(self, measure: Measure) -> Local:
        return at_point(self.law, T, self.order + 1)

    def _count(self, measure: Measure) -> int:
        # Theorem 4.3 states these two with their term in 1/sqrt(R).
        return self.order + measure.on_flow

    def setting(self, measure: Measure, corrections: Corrections = ()) -> Setting:
        surplus, drops = ((self.scaling.power, delta), *corrections), taylor_drops(self.order + 1)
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
        rule = self.rule(alone(TAIL), alpha)
        return written_out(rule.optimum, rule.definitions)

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        if len(weights) > 1 or not weights[0][0].at_deadline:
            raise AssumptionError(
                "the ED+QED rule (Theorem 4.4) takes a tail or service-level target alone",
                "use regime qed or ed, or verify.optimal",
            )
        local = self.local(TAIL)
        reversion = revert(self.setting, weights, self.order, S.Half, multiply_out=True)
        optimum = local.guarded(
            local.filled(undone(self.setting(TAIL).regions[0].drift_value, delta, Z))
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
        series, z = self.staffing(alone(TAIL)).equation(), self.setting(TAIL).regions[0].drift_value
        in_delta = {Z: self.local(TAIL).filled(substitute(z, {delta: DELTA_STAR}))}
        return Equation(series.left, tuple(substitute(term, in_delta) for term in series.right))
