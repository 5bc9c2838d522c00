"""The derivation of a regime: what it tells the engine, and the series and rules that result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.laplace import Quotient, expand, shares
from derive._asymptotics.engine.weights import Setting
from derive._asymptotics.named_series import NamedSeries, legend, where
from derive._asymptotics.regimes.local import UNREAD, Local
from derive._core.display import Block, Equation, Names, Text
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, size, substitute
from derive._core.kernel import Assumption
from derive._core.pickling import PicklesWithoutCaches
from derive._core.threads import keeps_precision
from derive._model.measures import MEASURES, Measure
from derive._model.regimes import Regime
from derive._model.targets import Weights, alone
from derive.laws._patience import Patience
from derive.symbols import T, alpha, x

Corrections = tuple[tuple[Expr, Expr], ...]
"""Further terms (power of R, coefficient) of the number of servers."""


@dataclass(frozen=True)
class Rule:
    """A staffing series, in the regime's own parameter, which has the value ``optimum``."""

    parameter: Named
    optimum: Expr
    powers: tuple[Expr, ...]
    coefficients: tuple[Expr, ...]
    remainder: Expr
    definitions: dict[sympy.Symbol, Expr]
    assumptions: tuple[Assumption, ...]
    equation: Equation | None = None
    """Shown in place of an optimum that is only a root."""


@dataclass(frozen=True, repr=False)
class Derivation(PicklesWithoutCaches):
    """A subclass says where the mass lies under its scaling, and where the law is read."""

    scaling: Regime
    law: Patience
    order: int

    @property
    def first_power(self) -> Expr | None:
        """The k in ``G(x) ~ c*x**k`` at 0, for a scaling that turns on it."""
        return None

    @property
    def servers(self) -> Expr:
        return self.scaling.servers(substitute(self.law.survival, {x: T}), self.first_power)

    def setting(self, measure: Measure, corrections: Corrections = ()) -> Setting:
        """The regions that hold the mass, for a generic law."""
        raise NotImplementedError

    def local(self, measure: Measure) -> Local:
        """This law's values for the names in the `setting`."""
        raise NotImplementedError

    def require_regular(self) -> None:
        """Refuse a law for which the regime has no staffing rule, whatever the target."""

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        raise AssumptionError(f"the {self.scaling.title} regime has no staffing rule", USE_OPTIMAL)

    def _count(self, measure: Measure) -> int:
        return self.order

    def conditions(self, measure: Measure) -> tuple[Assumption, ...]:
        return self.local(measure).assumptions

    def quotient(self, measure: Measure) -> Quotient:
        return expand(self.setting(measure), measure, self._count(measure))

    def _stable_form(self, measure: Measure) -> Callable[[], Expr] | None:
        return None

    def _prefactor(self, measure: Measure) -> Expr:
        return S.One

    def definitions(self, setting: Setting, local: Local) -> dict[sympy.Symbol, Expr]:
        """The law's named pieces, and then the engine's."""
        drifts = {r.drift_name: r.drift_value for r in setting.regions if r.drift_name is not None}
        pieces = {**drifts, **shares(setting)[1]}
        return {
            **local.definitions,
            **{name: local.filled(value) for name, value in pieces.items()},
        }

    @keeps_precision
    def _derive_series(self, measure: Measure) -> NamedSeries:
        quotient, local = self.quotient(measure), self.local(measure)
        self._require_read(quotient.coefficients)
        drifts = {
            r.drift_name: r.drift_value for r in self.setting(measure).regions if r.drift_name
        }
        coefficients = (
            min(c, substitute(c, drifts), key=size) if size(c, 20) < 20 else c
            for c in quotient.coefficients
        )
        return NamedSeries(
            measure.name,
            self.order,
            quotient.powers,
            quotient.remainder,
            tuple(local.guarded(local.filled(c)) for c in coefficients),
            self.definitions(self.setting(measure), local),
            self.conditions(measure),
            self.law.parameters,
            self._prefactor(measure),
            self._stable_form(measure),
            local.logarithmic and self._next_is_unread(measure),
        )

    def _next_is_unread(self, measure: Measure) -> bool:
        longer = expand(self.setting(measure), measure, self._count(measure) + 1)
        return any(coefficient.has(UNREAD) for coefficient in longer.coefficients)

    def _require_read(self, coefficients: tuple[Expr, ...]) -> None:
        if any(c.has(UNREAD) for c in coefficients):
            raise AssumptionError(
                f"order {self.order} needs more terms of G(x) = c1*x**k1 + c2*x**k2 + ... at 0 "
                "than this law has without a logarithm",
                "use a lower order, or verify.exact or verify.optimal",
            )

    @cached_property
    def _series(self) -> dict[Measure, NamedSeries]:
        return {}

    @cached_property
    def _rules(self) -> dict[tuple[Weights, Expr], Rule]:
        return {}

    def series(self, measure: Measure) -> NamedSeries:
        if measure not in self._series:
            self._series[measure] = self._derive_series(measure)
        return self._series[measure]

    def every_series(self) -> list[NamedSeries]:
        return [self.series(measure) for measure in MEASURES]

    @property
    def assumptions(self) -> tuple[str, ...]:
        names = Names(self.law.parameters)
        return tuple(dict.fromkeys(a.worded(names) for m in MEASURES for a in self.conditions(m)))

    @keeps_precision
    def rule(self, weights: Weights, bound: Expr) -> Rule:
        if (weights, bound) not in self._rules:
            self._rules[weights, bound] = self._derive_rule(weights, bound)
        return self._rules[weights, bound]

    def staffing(self, weights: Weights, bound: Expr = alpha) -> NamedSeries:
        """The rule as a series for the number of servers."""
        rule = self.rule(weights, bound)
        return NamedSeries(
            "n_star",
            self.order,
            rule.powers,
            rule.remainder,
            rule.coefficients,
            rule.definitions,
            rule.assumptions,
            self.law.parameters,
            shown={rule.parameter: rule.equation} if rule.equation else {},
        )

    def optima(self) -> dict[str, NamedSeries]:
        """The regime's optimal parameters in closed form, such as delta*."""
        return {}

    def optimum(self, target: Measure) -> NamedSeries:
        rule = self.rule(alone(target), alpha)
        name, parameters = rule.parameter.name, self.law.parameters
        return NamedSeries(
            name,
            1,
            (S.Zero,),
            None,
            (rule.optimum,),
            rule.definitions,
            rule.assumptions,
            parameters,
        )

    def _summary(self) -> list[Block]:
        """Equations that the regime shows after its measures."""
        return []

    def blocks(self) -> list[Block]:
        series = self.every_series()
        definitions = {name: value for s in series for name, value in s.definitions.items()}
        everything = sympy.Tuple(*(s.formula.expression for s in series))
        deadline = self.scaling.deadline
        blocks: list[Block] = [
            Equation("n", self.servers),
            *([] if deadline.is_Symbol else [Equation("deadline", deadline)]),
            *(s.equation() for s in series),
            *where(everything, definitions),
            *self._summary(),
        ]
        return [*blocks, *legend(blocks), Text(f"Assumes {'; '.join(self.assumptions)}.")]
