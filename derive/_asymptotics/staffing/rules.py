"""A regime's staffing rule as numbers, with an estimate of its error."""

from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr

from derive._asymptotics.named_series import summed
from derive._asymptotics.regimes.derivation import Rule
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.cases import (
    UNKNOWN_ERROR,
    Cases,
    Outcome,
    StaffingRule,
    among,
    weight_name,
)
from derive._asymptotics.staffing.framed import FramedRule
from derive._asymptotics.staffing.inverted import InvertedRule
from derive._asymptotics.staffing.reach import unseen_servers
from derive._asymptotics.working.local import PEAK
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import power
from derive._core.formula import Formula
from derive._core.kernel import Kernel
from derive._core.types import Floats
from derive._model.measures import Measure
from derive._model.regimes import Peak, Regime
from derive._model.targets import Weights
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.symbols import R, alpha

# A staffing level needs far fewer digits than a kernel promises.
_ROUNDINGS, _PARAMETER_ROUNDINGS = 1e4, 1e7


@lru_cache(maxsize=256)
def rule_for(
    law: Patience, scaling: Regime, order: int, measures: tuple[Measure, ...], weighted: bool
) -> StaffingRule:
    """``weighted`` tells whether the cases hold a weight for each measure."""
    if (
        scaling.peak is Peak.DEADLINE
        and order > 1
        and measures[0].rises
        and measures[0].at_deadline
    ):
        return InvertedRule(law, order, measures[0])
    if scaling.peak is Peak.ORIGIN and derived(scaling, law, 1).first_power != 1:
        return FramedRule(law, order, _weights(measures, weighted))
    return _BY_PEAK[scaling.peak](law, scaling, order, measures, weighted)


def _weights(measures: tuple[Measure, ...], weighted: bool) -> Weights:
    return tuple(
        (m, sympy.Symbol(weight_name(m), positive=True) if weighted else sympy.S.One)
        for m in measures
    )


class _SeriesRule:
    """A subclass knows where its peak lies, and so what the series cannot see."""

    def __init__(
        self,
        law: Patience,
        scaling: Regime,
        order: int,
        measures: tuple[Measure, ...],
        weighted: bool,
    ) -> None:
        self._law, self._scaling, self._order, self._measures = law, scaling, order, measures
        self._weights = _weights(measures, weighted)
        rule = self._rule = self._derived(order)
        self._optimum = Kernel(
            Formula(rule.parameter, rule.definitions), rule.assumptions, _PARAMETER_ROUNDINGS
        )
        self._total = Kernel(_formula(rule, summed(rule.powers, rule.coefficients)), (), _ROUNDINGS)

    def _derived(self, order: int) -> Rule:
        return derived(self._scaling, self._law, order).rule(self._weights, alpha)

    @property
    def is_strict(self) -> bool:
        return False

    def _unseen(self, cases: Cases, parameter: Floats) -> Floats:
        """The error, in servers, from the part of the law that the series does not read."""
        raise NotImplementedError

    def require(self, cases: Cases) -> None:
        self._optimum(**_keywords(self._optimum, cases))

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        valid = self._optimum.holds(**_keywords(self._optimum, cases))
        outcome = Outcome.blank(valid.shape)
        if valid.any():
            cases = among(cases, valid)
            parameter = np.asarray(self._optimum(**_keywords(self._optimum, cases)))
            if self._rule.parameter.is_positive:  # but it may underflow
                parameter = np.maximum(parameter, np.finfo(float).tiny)
            cases[self._rule.parameter.name] = outcome.parameter[valid] = parameter
            outcome.fractional[valid] = self._total(**_keywords(self._total, cases))
            if estimate:
                with np.errstate(all="ignore"):
                    value, rounding = self._dropped_term.floats_at(cases)
                    error = np.abs(value) + 1e-16 * rounding + self._unseen(cases, parameter)
                outcome.error[valid] = np.where(np.isnan(error), UNKNOWN_ERROR, error)
        return outcome

    @cached_property
    def _dropped_term(self) -> Formula:
        """The first term that the rule leaves out or, where there is none, its own last."""
        try:
            rule = self._derived(self._order + 1)
        except AssumptionError:
            rule = self._rule
        return _formula(rule, rule.coefficients[-1] * power(R, rule.powers[-1]))


class _OriginRule(_SeriesRule):
    @property
    def is_strict(self) -> bool:
        return all(measure.on_flow for measure in self._measures)

    def _unseen(self, cases: Cases, parameter: Floats) -> Floats:
        law, load, service = rough_law(self._law), cases["R"], cases["mu"]
        density = np.broadcast_to(law.density(np.full(1, 1e-12)), load.shape)
        peak = np.maximum(-parameter, 0) / (density * np.sqrt(load))
        places = [peak, cases["T"]] if "T" in cases else [peak]
        past_a_break = np.any(np.max(places, axis=0)[:, None] > law.places, axis=1)
        near = sum(unseen_servers(law, load, service, at, density, origin=False) for at in places)
        return near + np.where(past_a_break, np.sqrt(load), 0.0)


class _DeadlineRule(_SeriesRule):
    def _unseen(self, cases: Cases, parameter: Floats) -> Floats:
        law, load = rough_law(self._law), cases["R"]
        density = law.density(cases["T"])
        peak = np.maximum(cases["T"] - parameter / (density * np.sqrt(load)), 0)
        return unseen_servers(law, load, cases["mu"], peak, density, origin=True)


class _QuantileRule(_SeriesRule):
    @property
    def is_strict(self) -> bool:
        """The first-order rule is the fluid line by definition."""
        return self._order > 1

    @cached_property
    def _peak(self) -> Formula:
        return _formula(self._rule, PEAK)

    def _unseen(self, cases: Cases, parameter: Floats) -> Floats:
        law, load, service = rough_law(self._law), cases["R"], cases["mu"]
        peak = self._peak.floats_at(cases)[0] + np.zeros_like(load)
        density = law.density(peak)
        density = np.where(density > 0, density, np.inf if law.places.size else 0)
        error = unseen_servers(law, load, service, peak, np.minimum(density, 1e12), origin=True)
        if "T" in cases:
            late = (cases["T"] - peak) * np.sqrt(load * service * density)
            error += load * np.exp(-late * late / 2)
        return error


_BY_PEAK: dict[Peak, type[_SeriesRule]] = {
    Peak.ORIGIN: _OriginRule,
    Peak.DEADLINE: _DeadlineRule,
    Peak.QUANTILE: _QuantileRule,
}


def _formula(rule: Rule, expression: Expr) -> Formula:
    """The parameter is an argument, so that its root is found once."""
    return Formula(expression, {k: v for k, v in rule.definitions.items() if k != rule.parameter})


def _keywords(kernel: Kernel, cases: Cases) -> Cases:
    return {name: cases[name] for name in kernel.keywords if name in cases}
