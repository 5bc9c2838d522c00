"""The QED regime: the peak lies at the origin, and how G starts there decides the scaling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.laplace import expand
from derive._asymptotics.engine.regions import LEFT, RIGHT, Region, Term, idle_drops
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.named_series import summed
from derive._asymptotics.regimes.derivation import Corrections, Derivation, Rule
from derive._asymptotics.regimes.local import Local, at_origin
from derive._asymptotics.regimes.reversion import revert
from derive._core.display import Block, Equation, Text, as_text
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, bind, cases, power, substitute
from derive._core.kernel import Assumption
from derive._core.special.functions import Root, plain
from derive._model.measures import ABANDON, DELAY, TAIL, WAIT, Measure
from derive._model.targets import Weights
from derive.symbols import R, beta, mu, t

BETA_HAT = Named("beta_hat", real=True)
BETA_STAR = Named("beta_star", real=True)
_SIZE = Named("b", positive=True)

# Past this many standard deviations inside a half-line, its moments cancel in floating point.
_DEEP = 3
_HIGHEST_REDUCED_ORDER = 3


@dataclass(frozen=True, repr=False)
class QEDDerivation(Derivation):
    """``n = R + beta*sqrt(R)``, or ``R + beta*R**(1/(k + 1))`` under the critical scaling."""

    def __post_init__(self) -> None:
        if self.scaling.is_critical and self.first_power in (0, oo):
            raise AssumptionError(
                "the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo, but this law "
                f"{'has an atom at 0' if self.first_power == 0 else 'is flatter than any power'}",
                "use the standard scaling",
            )
        self._origin  # noqa: B018 (a law that cannot be expanded is refused at once)

    @cached_property
    def _origin(self) -> Local:
        return at_origin(self.law, self.order + 1)

    @property
    def first_power(self) -> Expr:
        return self._origin.drops[0][0] if self._origin.drops else oo

    @property
    def _top(self) -> Expr:
        return self.scaling.power_for(self.first_power)

    @property
    def _required_sign(self) -> int:
        """Where only the linear term holds the mass to a half-line, beta must have this sign."""
        if self._top == S.Half:
            return int(bool(self.first_power > 1))
        return -int(bool(self.first_power < 1))

    def local(self, measure: Measure) -> Local:
        return self._signed_origin

    @cached_property
    def _signed_origin(self) -> Local:
        origin = self._origin
        values = {**origin.values, _SIZE: self._required_sign * beta}
        return Local(values, origin.assumptions, None, origin.drops, origin.logarithmic)

    def setting(self, measure: Measure, corrections: Corrections = ()) -> Setting:
        grade = self._required_sign * _SIZE if self._required_sign else beta
        surplus, drops = ((self._top, grade), *corrections), self._origin.drops
        waiting = Region(
            "x > 0, a wait", S.Zero, RIGHT, S.One, S.Zero, drops, surplus, True, BETA_HAT
        )
        idle = Region(
            "x < 0, a free server",
            S.Zero,
            LEFT,
            S.One,
            S.Zero,
            idle_drops(S.One, self.order + 1),
            surplus,
            False,
        )
        distance, nearing = self.scaling.deadline.subs(R, 1), self.scaling.time_power
        at_deadline = (
            Term(S.Zero, S.Zero, S.One),
            *(Term(-k * nearing, S.Zero, -c * power(distance, k)) for k, c in drops),
        )
        return Setting(
            (waiting, idle),
            (),
            1 - dict(drops).get(S.Zero, S.Zero),
            (distance, nearing),
            at_deadline,
        )

    def conditions(self, measure: Measure) -> tuple[Assumption, ...]:
        k, conditions = self.first_power, list(self._origin.assumptions)
        if self.law.family != "generic":
            start = {1: "0 < g(0) < oo", 0: "an atom at 0", oo: "G flatter than any power at 0"}
            conditions.append(
                Assumption(
                    start.get(k) or f"G(x) ~ c*x^k at 0 with k = {as_text(k)}", ours=("c", "k")
                )
            )
        if self._required_sign:
            reason = (
                "g(0) = 0" if self._required_sign > 0 else "g(0) = oo and the scaling is critical"
            )
            relation = ">" if self._required_sign > 0 else "<"
            conditions.append(
                Assumption(f"beta {relation} 0, since {reason}", self._required_sign * beta)
            )
        if k < 1 and measure.needs_deadline:
            conditions.append(Assumption("t > 0", t))
        return tuple(conditions)

    def _stable_form(self, measure: Measure) -> Callable[[], Expr] | None:
        whole = all(k.is_Integer for k, _ in self._origin.drops) and self.first_power == 1
        if not whole or not 1 < self.order <= _HIGHEST_REDUCED_ORDER:
            return None
        return partial(self._by_depth, measure)

    def _by_depth(self, measure: Measure) -> Expr:
        setting, forms = self.setting(measure), []
        for region in (*setting.regions, None):
            quotient = expand(setting, measure, self.order, region)
            form = substitute(summed(quotient.powers, quotient.coefficients), self._origin.inline)
            forms.append((form, region.drift < -_DEEP if region else True))
        return cases(*forms)

    def require_regular(self) -> None:
        if self.first_power != 1:
            raise AssumptionError(
                f"QED staffing (Theorems 4.1 and 5.1) needs 0 < g(0) < oo, and {self.law} has "
                f"g(0) = {0 if self.first_power > 1 else 'oo'}",
                USE_OPTIMAL,
            )

    def leading_cost(self, weights: Weights) -> Expr:
        """The first-order cost as a function of beta, in the forms that kernels need."""
        self.require_regular()
        local = self.local(DELAY)
        cost = local.filled(revert(self.setting, weights, 1, S.Half, multiply_out=False).leading)
        for name, value in reversed(self.definitions(self.setting(DELAY), local).items()):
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
        leading = revert(self.setting, weights, 1, S.Half, multiply_out=False).leading
        return [
            Text("For the cost (4.13) and its limit M, the optimal beta solves (4.15):", ("M",)),
            Equation(Named("M"), plain(self.local(DELAY).filled(leading))),
        ]

    def root(self, weights: Weights, bound: Expr) -> Expr:
        direction = 1 if weights[0][0].rises else -1
        return Root(bind(direction * self.leading_cost(weights), beta), direction * bound, -oo, oo)

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        optimum, local = self.root(weights, bound), self.local(DELAY)
        reversion = revert(self.setting, weights, self.order, S.Half, multiply_out=False)
        self._require_read(tuple(reversion.corrections.values()))
        pieces = {
            **self.definitions(self.setting(DELAY), local),
            **{name: local.filled(value) for name, value in reversion.corrections.items()},
        }
        definitions = {BETA_STAR: optimum} | {
            k: substitute(v, {beta: BETA_STAR}) for k, v in pieces.items()
        }
        conditions = self.conditions(DELAY)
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
