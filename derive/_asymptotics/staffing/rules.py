"""A regime's staffing rule as numbers, with an estimate of its error."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from derive._asymptotics.regimes.entry import derived
from derive._asymptotics.regimes.local import PEAK
from derive._asymptotics.series import summed
from derive._asymptotics.staffing.reach import unseen_servers
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import power
from derive._core.kernel import Formula, Kernel
from derive._core.types import Floats
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.symbols import R, alpha

PARAMETERS = {"qed": "beta", "ed": "gamma", "ed_qed": "delta"}

# A staffing level needs far fewer digits than a kernel promises.
_ROUNDINGS = 1e4

Cases = dict[str, Floats]
"""R, mu, t, T, alpha and a cost's weights, as flat arrays of one length."""


def weight_name(measure: str) -> str:
    """The key of a cost's weight in `Cases`."""
    return f"cost_of_{measure}"


@dataclass(frozen=True)
class Outcome:
    """nan where the rule's assumptions fail."""

    fractional: Floats
    parameter: Floats
    error: Floats


class NumericRule:
    def __init__(
        self, law: Patience, regime: str, order: int, measures: tuple[str, ...], weighted: bool
    ) -> None:
        self._law, self._regime, self._order = law, regime, order
        self._weights = tuple(
            (m, sympy.Symbol(weight_name(m), positive=True) if weighted else sympy.S.One)
            for m in measures
        )
        rule = self._rule = derived(regime, law, order)._cached_rule(self._weights, alpha)
        self._optimum = Kernel(Formula(rule.parameter, rule.definitions), rule.assumptions, 1e7)
        self._total = Kernel(
            self._formula(rule, summed(rule.powers, rule.coefficients)), (), _ROUNDINGS
        )

    @staticmethod
    def _formula(rule: Any, expression: Any) -> Formula:
        """The parameter is an argument, so that its root is found once."""
        return Formula(
            expression, {k: v for k, v in rule.definitions.items() if k != rule.parameter}
        )

    def require(self, cases: Cases) -> None:
        """Raise for the first assumption that fails."""
        self._optimum(**self._own(self._optimum, cases))

    @staticmethod
    def _own(kernel: Kernel, cases: Cases) -> Cases:
        return {name: values for name, values in cases.items() if name in kernel._known}

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        valid = self._optimum.holds(**self._own(self._optimum, cases))
        outcome = Outcome(*(np.full(valid.shape, np.nan) for _ in range(3)))
        if valid.any():
            cases = {name: values[valid] for name, values in cases.items()}
            parameter = self._optimum(**self._own(self._optimum, cases))
            cases[self._rule.parameter.name] = outcome.parameter[valid] = parameter
            outcome.fractional[valid] = self._total(**self._own(self._total, cases))
            if estimate:
                with np.errstate(all="ignore"):
                    error = self._dropped(cases) + self._unseen(cases, parameter)
                outcome.error[valid] = np.where(np.isnan(error), 1e300, error)
        return outcome

    def _dropped(self, cases: Cases) -> Floats:
        """The size of the first term that the rule leaves out."""
        formula = _dropped_term(self._law, self._regime, self._order, self._weights)
        value, rounding = formula.in_floats(*(cases[symbol.name] for symbol in formula.symbols))
        return np.abs(value) + 1e-16 * rounding

    def _unseen(self, cases: Cases, parameter: Floats) -> Floats:
        law, load, service = rough_law(self._law), cases["R"], cases["mu"]
        if self._regime == "qed":
            density = np.broadcast_to(law.density(np.full(1, 1e-12)), load.shape)
            peak = np.maximum(-parameter, 0) / (density * np.sqrt(load))
            at_deadline = (
                unseen_servers(law, load, service, cases["T"], density, origin=False)
                if "T" in cases
                else 0
            )
            past_a_break = np.any(
                cases.get("T", np.zeros(1))[:, None] > law.places, axis=1
            ) | np.any(peak[:, None] > law.places, axis=1)
            return (
                unseen_servers(law, load, service, peak, density, origin=False)
                + at_deadline
                + past_a_break * np.sqrt(load)
            )
        if self._regime == "ed_qed":
            density = law.density(cases["T"])
            peak = np.maximum(cases["T"] - parameter / (density * np.sqrt(load)), 0)
            return unseen_servers(law, load, service, peak, density, origin=True)
        located = _peak_formula(self._law, self._order, self._weights)
        peak = located.in_floats(*(cases[symbol.name] for symbol in located.symbols))[
            0
        ] + np.zeros_like(load)
        density = law.density(peak)
        density = np.where(density > 0, density, np.inf if law.places.size else 0)
        error = unseen_servers(law, load, service, peak, np.minimum(density, 1e12), origin=True)
        if self._weights[0][0] == "service_level":
            late = (cases["T"] - peak) * np.sqrt(load * service * density)
            error += load * np.exp(-late * late / 2)
        return error


@lru_cache(maxsize=256)
def _dropped_term(law: Patience, regime: str, order: int, weights: Any) -> Formula:
    for length in (order + 1, order):
        try:
            rule = derived(regime, law, length)._cached_rule(weights, alpha)
            break
        except AssumptionError:
            if length == order:
                raise
    return NumericRule._formula(rule, rule.coefficients[-1] * power(R, rule.powers[-1]))


@lru_cache(maxsize=256)
def _peak_formula(law: Patience, order: int, weights: Any) -> Formula:
    return NumericRule._formula(derived("ed", law, order)._cached_rule(weights, alpha), PEAK)


numeric_rule = lru_cache(maxsize=256)(NumericRule)
