"""The derivation of any scaling: its series, and the place for a regime's staffing rules."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import sympy
from sympy import Expr, S

from derive import symbols
from derive._asymptotics.named_series import NamedSeries, error_notes, legend, summed, where
from derive._asymptotics.regimes.general_rule import cost_rule, staffing_series
from derive._asymptotics.working.attempt import Asked, Attempt, Corrections
from derive._asymptotics.working.cases import at_point, attempted, primary
from derive._core.display import Block, Equation, Text
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, cases, substitute
from derive._core.formula import Assumption
from derive._core.pickling import PicklesWithoutCaches
from derive._core.threads import keeps_precision
from derive._model.measures import MEASURES, TARGETS, Measure
from derive._model.regimes import Regime
from derive._model.scalings import Patient, Scaling, by_powers
from derive._model.targets import Weights, alone, require_listed
from derive._model.trends import trend
from derive.laws._patience import Patience
from derive.symbols import R, T, alpha, mu, x

Result = TypeVar("Result")

# Past this many standard deviations inside a half-line, its moments cancel in floating point.
_DEEP = 3
_HIGHEST_REDUCED_ORDER = 3
_KEPT_CASES = 32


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
    """The series are the same work under every scaling. A subclass adds a regime's rules."""

    scaling: Regime | Scaling
    law: Patience
    order: int

    def __post_init__(self) -> None:
        # A law that cannot be expanded is refused at once.
        self.attempted(lambda attempt: attempt.local(limit_only=True))

    @property
    def first_power(self) -> Expr | None:
        """The k in ``G(x) ~ c*x**k`` at 0, for a scaling that turns on it."""
        return None

    @cached_property
    def formulas(self) -> Scaling:
        regime = self.scaling
        return regime.scaling(self.first_power) if isinstance(regime, Regime) else regime

    @property
    def servers(self) -> Expr:
        count, survival = self.formulas.servers, self.law.survival
        return substitute(
            count, {p: substitute(survival, {x: p.args[0]}) for p in count.atoms(Patient)}
        )

    def attempted(self, work: Callable[[Attempt], Result], more: Corrections = ()) -> Result:
        """Some work on the usual case, with ``more`` terms in the number of servers."""
        return attempted(self.formulas, self.law, self.order, Asked({}), work, more)

    def require_regular(self) -> None:
        """Refuse a law for which the regime has no staffing rule, whatever the target."""

    def _derive_rule(self, weights: Weights, bound: Expr) -> Rule:
        what = "a law that changes with R" if R in self.law.parameters else self.subject
        raise AssumptionError(f"{what} has no staffing rule", USE_OPTIMAL)

    @property
    def subject(self) -> str:
        """The scaling, in a sentence."""
        title = self.scaling.title
        return f"the {title} regime" if isinstance(self.scaling, Regime) else f"the scaling {title}"

    @property
    def _has_rules(self) -> bool:
        """Whether the rule is left to the regime, and not to the reversion of one series."""
        return isinstance(self.scaling, Regime) and R not in self.law.parameters

    def _count(self, measure: Measure) -> int:
        return self.order

    @cached_property
    def _series(self) -> dict[Measure, NamedSeries]:
        return {}

    @cached_property
    def _cases(self) -> dict[Measure, list[NamedSeries]]:
        return defaultdict(list)

    @cached_property
    def _rules(self) -> dict[tuple[Weights, Expr], Rule]:
        return {}

    @keeps_precision
    def series(self, measure: Measure) -> NamedSeries:
        """For the usual case. It leads to the others."""
        if measure not in self._series:
            regular = isinstance(self.scaling, Regime) and measure.listed in MEASURES
            count = self._count(measure)
            series = primary(self.formulas, self.law, measure, count, keeps_zeros=regular)
            stable = partial(self._by_depth, measure) if self._may_cancel(measure, series) else None
            self._series[measure] = replace(self._completed(series, measure), stable=stable)
        return self._series[measure]

    def series_at(self, measure: Measure, values: Mapping[str, Expr]) -> NamedSeries:
        """For the case that holds some values, even if the usual one cannot be derived."""
        try:
            usual = self.series(measure)
        except AssumptionError:
            other = self._other_case(measure, {k: v for k, v in values.items() if k != R.name})
            return replace(other, otherwise=None).case(values)
        return usual.case(values)

    @keeps_precision
    def _other_case(self, measure: Measure, point: Mapping[str, Expr]) -> NamedSeries:
        for known in self._cases[measure]:
            if known.is_settled_by(point) and not known.refusal(point):
                return known
        series = at_point(self.formulas, self.law, measure, self._count(measure), point)
        self._cases[measure].insert(0, series := self._completed(series, measure))
        del self._cases[measure][_KEPT_CASES:]
        return series

    def _completed(self, series: NamedSeries, measure: Measure) -> NamedSeries:
        own = (s for s in self.formulas.symbols if s.name not in symbols.__all__)
        return replace(
            series,
            order=self.order,
            parameters=tuple(dict.fromkeys((*(s for s in self.law.parameters if s != R), *own))),
            otherwise=partial(self._other_case, measure),
            scaling=self.formulas.formulas,
        )

    def _may_cancel(self, measure: Measure, series: NamedSeries) -> bool:
        """Whether it is one mean over two Gaussian halves, in whole powers."""
        if not (1 < self.order <= _HIGHEST_REDUCED_ORDER and measure.listed in MEASURES):
            return False
        regions = self.attempted(lambda attempt: attempt.means.regions)
        halves = len(regions) == 2 and all(r.degree == 2 and r.anchor == 0 for r in regions)
        whole = all(t.degree.is_Integer and t.factor == 1 for r in regions for t in r.exponent)
        plain = not any(c.has(sympy.Piecewise) for c in series.coefficients)
        if not (halves and whole and plain and series.powers) or R in self.law.parameters:
            return False
        same = self.attempted(lambda a: a.means.quotient(measure.quantity.weights[0], self.order))
        return same is not None and (same.powers, same.remainder) == (
            series.powers,
            series.remainder,
        )

    def _by_depth(self, measure: Measure) -> Expr:
        """An equal form, with the moments written out of a half that the peak lies deep in."""

        def forms(attempt: Attempt) -> Expr:
            (weight,), branches = measure.quantity.weights, []
            for region in (*attempt.means.regions, None):
                quotient = attempt.means.quotient(weight, self.order, region)
                assert quotient is not None
                form = summed(quotient.powers, quotient.coefficients)
                branches.append((form, region.drift < -_DEEP if region else True))
            local, known = attempt.local(cases(*branches)), self.series(measure).definitions
            form = substitute(cases(*branches), local.inline)
            for name, value in reversed(local.definitions.items()):
                form = form if name in known else substitute(form, {name: value})
            return form

        return self.attempted(forms)

    def each_series(self) -> tuple[list[NamedSeries], list[str]]:
        """The listed measures. Under a user's scaling some may be missing, for these reasons."""
        found, refusals = [], []
        for measure in MEASURES:
            try:
                found.append(self.series(measure))
            except AssumptionError as refusal:
                if isinstance(self.scaling, Regime) and R not in self.law.parameters:
                    raise
                refusals.append(f"{measure.name} is not derived: {refusal.reason}.")
        return found, refusals

    def every_series(self) -> list[NamedSeries]:
        return self.each_series()[0]

    @property
    def assumptions(self) -> tuple[str, ...]:
        every = self.every_series()
        return tuple(dict.fromkeys(a.worded(s.names) for s in every for a in s.assumptions))

    @keeps_precision
    def rule(self, weights: Weights, bound: Expr) -> Rule:
        require_listed(weights)
        if (weights, bound) not in self._rules:
            self._rules[weights, bound] = self._derive_rule(weights, bound)
        return self._rules[weights, bound]

    def staffing(self, weights: Weights, bound: Expr = alpha) -> NamedSeries:
        """The rule as a series for the number of servers."""
        if weights[0][0] not in TARGETS or not self._has_rules:
            return self._by_reversion(weights, bound)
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

    @keeps_precision
    def _by_reversion(self, weights: Weights, bound: Expr) -> NamedSeries:
        """The rule for a cost or any one measure, where the servers have one parameter."""
        _, *others = self.formulas.formulas
        held = sympy.Tuple(*others, *self.law.parameters, *self.formulas.servers.atoms(Patient))
        grades = list(self.formulas.servers.free_symbols - held.free_symbols - {R})
        if len(grades) != 1 or self.servers.diff(*grades).has(*grades):
            raise AssumptionError(
                f"{self.subject} has a staffing rule only if n is linear in one parameter of its "
                "own",
                USE_OPTIMAL,
            )
        if len(weights) > 1:
            parts = [(self.series(measure), price) for measure, price in weights]
            return cost_rule(parts, grades[0], self.servers, bound)
        (measure, price), servers = weights[0], self.servers
        series = self.series(measure)
        return staffing_series(series, grades[0], servers, bound / price, trend(measure.quantity))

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
        series, refusals = self.each_series()
        definitions = {name: value for s in series for name, value in s.definitions.items()}
        everything = sympy.Tuple(*(s.formula.expression for s in series))
        _, deadline, service = self.formulas.formulas
        blocks: list[Block] = [
            Equation(
                "n", self.servers if isinstance(self.scaling, Regime) else by_powers(self.servers)
            ),
            *([] if deadline == T else [Equation("deadline", deadline)]),
            *([] if service == mu else [Equation("service_rate", service)]),
            *(s.equation() for s in series),
            *where(everything, definitions),
            *map(Text, refusals),
            *self._summary(),
        ]
        assumed = [Text(f"Assumes {'; '.join(self.assumptions)}.")] if self.assumptions else []
        return [*blocks, *legend(blocks), *error_notes(series), *assumed]
