"""The staffing rules of the QED regime: Theorem 4.1, or `called_for` where that does not apply."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation, Rule
from derive._asymptotics.regimes.framed_rule import called_for
from derive._asymptotics.regimes.reversion import revert
from derive._asymptotics.working.local import Local
from derive._asymptotics.working.powers import at_origin
from derive._core.display import Block, Equation, Text, as_text
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, bind, substitute
from derive._core.formula import Assumption
from derive._core.special.functions import Root, plain
from derive._model.measures import ABANDON, TAIL, TARGETS, WAIT
from derive._model.regimes import CRITICAL_QED
from derive._model.targets import Weights, require_listed
from derive.symbols import R, alpha, beta, mu

BETA_STAR = Named("beta_star", real=True)


@dataclass(frozen=True, repr=False)
class QEDDerivation(Derivation):
    """``n = R + beta*sqrt(R)``, or ``R + beta*R**(1/(k + 1))`` under the critical scaling."""

    def __post_init__(self) -> None:
        if self.scaling is CRITICAL_QED and self.first_power in (0, oo):
            raise AssumptionError(
                "the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo, but this law "
                f"{'has an atom at 0' if self.first_power == 0 else 'is flatter than any power'}",
                "use the standard scaling",
            )
        super().__post_init__()

    @cached_property
    def first_power(self) -> Expr:
        return at_origin(self.law, 2).first

    def _local(self, *used: Expr) -> Local:
        """The law's values and the engine's names, for these expressions."""
        return self.attempted(lambda attempt: attempt.local(*used))

    def staffing(self, weights: Weights, bound: Expr = alpha) -> NamedSeries:
        if self.first_power == 1 or weights[0][0] not in TARGETS:
            return super().staffing(weights, bound)
        critical = self.scaling is CRITICAL_QED
        return called_for(self.law, self.order, weights, bound, critical=critical)

    def require_regular(self) -> None:
        if self.first_power != 1:
            raise AssumptionError(
                f"QED staffing (Theorems 4.1 and 5.1) needs 0 < g(0) < oo, and {self.law} has "
                f"g(0) = {0 if self.first_power > 1 else 'oo'}",
                USE_OPTIMAL,
            )

    def leading_cost(self, weights: Weights) -> Expr:
        """The first-order cost as a function of beta, in the forms that kernels need."""
        require_listed(weights)
        self.require_regular()
        cost = revert(self.attempted, weights, 1, S.Half, multiply_out=False).leading
        local = self._local(cost)
        cost = local.filled(cost)
        for name, value in reversed(local.definitions.items()):
            cost = substitute(cost, {name: value})
        return cost

    def _summary(self) -> list[Block]:
        if self.first_power != 1:
            return []
        root = sympy.sqrt(R * mu)
        weights = (
            (ABANDON, Named("C_ab", positive=True) * root),
            (WAIT, Named("C_w", positive=True) * root),
            (TAIL, Named("C_b", positive=True)),
        )
        leading = revert(self.attempted, weights, 1, S.Half, multiply_out=False).leading
        return [
            Text("For the cost (4.13) and its limit M, the optimal beta solves (4.15):", ("M",)),
            Equation(Named("M"), plain(self._local(leading).filled(leading))),
        ]

    def root(self, weights: Weights, bound: Expr) -> Expr:
        direction = 1 if weights[0][0].rises else -1
        return Root(bind(direction * self.leading_cost(weights), beta), direction * bound, -oo, oo)

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        optimum = self.root(weights, bound)
        reversion = revert(self.attempted, weights, self.order, S.Half, multiply_out=False)
        local = self._local(reversion.leading, *reversion.corrections.values())
        pieces = {
            **local.definitions,
            **{name: local.filled(value) for name, value in reversion.corrections.items()},
        }
        definitions = {BETA_STAR: optimum} | {
            k: substitute(v, {beta: BETA_STAR}) for k, v in pieces.items()
        }
        conditions = local.assumptions
        if all(measure.is_probability and not measure.on_flow for measure, _ in weights):
            ceiling = sympy.Add(*(weight for _, weight in weights))
            conditions += (Assumption(f"{as_text(bound)} < {as_text(ceiling)}", ceiling - bound),)
        return Rule(
            BETA_STAR,
            optimum,
            (S.One, S.Half, *reversion.powers),
            (S.One, BETA_STAR, *reversion.corrections),
            reversion.remainder,
            definitions,
            conditions,
            Equation(bound, plain(local.filled(reversion.leading))),
        )
