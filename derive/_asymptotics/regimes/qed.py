"""The QED regime: the peak lies at the origin, and how G starts there decides the scaling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.laplace import expand
from derive._asymptotics.engine.regions import LEFT, RIGHT, Region, Term, idle_drops
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.regimes.expansion import Corrections, Expansion, Rule
from derive._asymptotics.regimes.local import Local, at_origin
from derive._asymptotics.regimes.reversion import Weights, revert
from derive._asymptotics.series import summed, written_out
from derive._core.display import Equation, Text, as_text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, bind, cases, power, substitute
from derive._core.kernel import Assumption
from derive._core.special.functions import Root, plain
from derive._model.targets import symbolic_target
from derive.symbols import R, alpha, beta, mu, t

BETA_HAT = Named("beta_hat", real=True)
BETA_STAR = Named("beta_star", real=True)
_SIZE = Named("b", positive=True)

# Past this many standard deviations inside a half-line, its moments cancel in floating point.
_DEEP = 3
_HIGHEST_REDUCED_ORDER = 3


@dataclass(frozen=True, repr=False)
class QED(Expansion):
    """``n = R + beta*sqrt(R)``, or ``R + beta*R**(1/(k + 1))`` under the critical scaling."""

    scaling: str = "standard"

    regime: ClassVar[str] = "qed"
    _title: ClassVar[str] = "QED"
    _targets: ClassVar[tuple[str, ...]] = ("delay", "abandon", "wait", "tail")

    def __post_init__(self) -> None:
        if self.scaling == "critical" and self._first_power in (0, oo):
            raise AssumptionError(
                "the critical scaling needs G(x) ~ c*x**k at 0 with 0 < k < oo, but this law "
                f"{'has an atom at 0' if self._first_power == 0 else 'is flatter than any power'}",
                "use the standard scaling",
            )
        self._origin  # noqa: B018 (a law that cannot be expanded is refused at once)

    @cached_property
    def _origin(self) -> Local:
        return at_origin(self.law, self.order + 1)

    @property
    def _first_power(self) -> Expr:
        return self._origin.drops[0][0] if self._origin.drops else oo

    @property
    def _top(self) -> Expr:
        return 1 / (self._first_power + 1) if self.scaling == "critical" else S.Half

    @property
    def _required_sign(self) -> int:
        """Where only the linear term holds the mass to a half-line, beta must have this sign."""
        if self._top == S.Half:
            return int(bool(self._first_power > 1))
        return -int(bool(self._first_power < 1))

    @property
    def servers(self) -> Expr:
        return R + beta * power(R, self._top)

    @property
    def deadline(self) -> Expr:
        return t / sympy.sqrt(R * mu)

    def _local(self, measure: str) -> Local:
        return self._signed_origin

    @cached_property
    def _signed_origin(self) -> Local:
        origin = self._origin
        values = {**origin.values, _SIZE: self._required_sign * beta}
        return Local(values, origin.assumptions, None, origin.drops, origin.logarithmic)

    def _setting(self, measure: str, corrections: Corrections = ()) -> Setting:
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
        distance = t / sympy.sqrt(mu)
        at_deadline = (
            Term(S.Zero, S.Zero, S.One),
            *(Term(-k / 2, S.Zero, -c * power(distance, k)) for k, c in drops),
        )
        return Setting(
            (waiting, idle),
            (),
            1 - dict(drops).get(S.Zero, S.Zero),
            (distance, S.Half),
            at_deadline,
        )

    def _conditions(self, measure: str) -> tuple[Assumption, ...]:
        k, conditions = self._first_power, list(self._origin.assumptions)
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
        if k < 1 and measure in ("tail", "service_level"):
            conditions.append(Assumption("t > 0", t))
        return tuple(conditions)

    def _stable_form(self, measure: str) -> Callable[[], Expr] | None:
        whole = all(k.is_Integer for k, _ in self._origin.drops) and self._first_power == 1
        if not whole or not 1 < self.order <= _HIGHEST_REDUCED_ORDER:
            return None
        return partial(self._by_depth, measure)

    def _by_depth(self, measure: str) -> Expr:
        setting, forms = self._setting(measure), []
        for region in (*setting.regions, None):
            quotient = expand(setting, measure, self.order, region)
            form = substitute(summed(quotient.powers, quotient.coefficients), self._origin.inline)
            forms.append((form, region.drift < -_DEEP if region else True))
        return cases(*forms)

    def _require_regular(self) -> None:
        if self._first_power != 1:
            raise AssumptionError(
                f"QED staffing (Theorems 4.1 and 5.1) needs 0 < g(0) < oo, and {self.law} has "
                f"g(0) = {0 if self._first_power > 1 else 'oo'}",
                "use verify.optimal",
            )

    def _leading_cost(self, weights: Weights) -> Expr:
        """The first-order cost as a function of beta, in the forms that kernels need."""
        self._require_regular()
        local = self._local("delay")
        cost = local.filled(revert(self._setting, weights, 1, S.Half, multiply_out=False).leading)
        for name, value in reversed(self._names(self._setting("delay"), local).items()):
            cost = substitute(cost, {name: value})
        return cost

    def beta_equation(self, target: Any, bound: Any = alpha) -> sympy.Eq:
        """The equation (4.15) for the optimal beta. ``target`` is a measure's name or a `Cost`."""
        weights, level = symbolic_target(target, bound)
        return sympy.Eq(plain(self._leading_cost(weights)), level, evaluate=False)

    def beta_star(self, target: Any, bound: Any = alpha) -> Expr:
        """The root of `beta_equation`."""
        return written_out(self._root(*symbolic_target(target, bound)), {})

    def _summary(self) -> list[Any]:
        if self._first_power != 1:
            return []
        costs = {
            name: Named(f"C_{label}", positive=True)
            for name, label in (("abandon", "ab"), ("wait", "w"), ("tail", "b"))
        }
        weights = tuple(
            (name, c if name == "tail" else c * sympy.sqrt(R * mu)) for name, c in costs.items()
        )
        leading = revert(self._setting, weights, 1, S.Half, multiply_out=False).leading
        return [
            Text("For the cost (4.13) and its limit M, the optimal beta solves (4.15):", ("M",)),
            Equation(Named("M"), plain(self._local("delay").filled(leading))),
        ]

    def _root(self, weights: Weights, bound: Expr) -> Expr:
        direction = 1 if weights[0][0] == "service_level" else -1
        return Root(bind(direction * self._leading_cost(weights), beta), direction * bound, -oo, oo)

    def _rule(self, weights: Weights, bound: Expr) -> Rule:
        optimum, local = self._root(weights, bound), self._local("delay")
        reversion = revert(self._setting, weights, self.order, S.Half, multiply_out=False)
        self._require_read(tuple(reversion.corrections.values()))
        pieces = {
            **self._names(self._setting("delay"), local),
            **{name: local.filled(value) for name, value in reversion.corrections.items()},
        }
        definitions = {BETA_STAR: optimum} | {
            k: substitute(v, {beta: BETA_STAR}) for k, v in pieces.items()
        }
        conditions = self._conditions("delay")
        if all(name in ("delay", "tail", "service_level") for name, _ in weights):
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
