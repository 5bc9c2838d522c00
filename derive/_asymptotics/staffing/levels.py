"""The staffing that one target calls for, by one regime and order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.advice import table_1
from derive._asymptotics.staffing.cases import Cases, Outcome, among, least_stable
from derive._asymptotics.staffing.formulas import (
    regime_values,
    universal_values,
    with_own_deadline,
)
from derive._asymptotics.staffing.goals import Goal
from derive._asymptotics.staffing.placed import grades
from derive._asymptotics.staffing.rules import rule_for
from derive._core.errors import AssumptionError, Error, PrecisionError
from derive._core.types import Flags, FloatOrArray, Floats, Indices, Integers, Words
from derive._model.regimes import AUTO, PAPER, QED, REGIMES, STAFFING_REGIMES, Peak, Regime
from derive._model.scalings import UNIVERSAL
from derive._model.targets import Target

NO_REGIME = "none"
TRY_UNIVERSAL = "use regime universal, or verify.optimal"
_LARGEST_ROUNDING = 1e-3


@dataclass(frozen=True)
class Levels:
    """The staffing of each case, and the rule behind it. The levels are nan where there is none."""

    servers: Floats
    fractional: Floats
    regime: Words
    order: Integers
    parameter: Floats
    target: Words

    @classmethod
    def blank(cls, goal: Goal, order: int, needed: Flags) -> Levels:
        """Where no rule is ``needed``, the least level that is stable."""
        unstable = np.where(needed, np.nan, goal.queues.servers)
        regimes, names = (np.full(needed.size, w, object) for w in (NO_REGIME, goal.target.name))
        orders, parameters = np.full(needed.size, order), np.full(needed.size, np.nan)
        return cls(least_stable(unstable), unstable, regimes, orders, parameters, names)

    @property
    def rank(self) -> Floats:
        """Orders by the whole number, and then by the fractional one."""
        return np.clip(self.fractional - self.servers, -0.99, 0) + self.servers

    def take(self, other: Levels, chosen: Flags) -> None:
        for kept, new in zip(vars(self).values(), vars(other).values(), strict=True):
            kept[chosen] = new[chosen]

    @classmethod
    def highest(cls, options: list[Levels]) -> Levels:
        """A case with no level in some option has none."""
        choice = np.argmax([option.rank for option in options], axis=0)
        fields = zip(*(vars(option).values() for option in options), strict=True)
        return cls(*(np.array(arrays)[choice, np.arange(choice.size)] for arrays in fields))


class Rules:
    """``refusals`` gathers why some cases got no level."""

    def __init__(self, goal: Goal, needed: Flags) -> None:
        self.goal, self.needed = goal, needed
        self.refusals: list[Error] = []

    def levels(self, regime: str, order: int, chosen: Flags, near: Floats) -> Levels:
        """For the ``chosen`` cases. Of a formula's crossings, that which is ``near`` is taken."""
        levels, chosen = Levels.blank(self.goal, order, self.needed), chosen & self.needed
        if not chosen.any():
            return levels
        if isinstance(self.goal.target, Target) and regime != UNIVERSAL.name:
            self._by_reversion(levels, self.goal.target, regime, order, chosen)
        elif regime != AUTO:
            try:
                self._by_crossing(levels, regime, order, np.flatnonzero(chosen), near[chosen])
            except (AssumptionError, PrecisionError) as refusal:
                self.refusals.append(refusal)
        return levels

    def _by_crossing(
        self, levels: Levels, name: str, order: int, cases: Indices, near: Floats
    ) -> None:
        goal, regime = self.goal, REGIMES.get(name)
        if regime is None:
            roots = goal.crossing(partial(universal_values, goal.law, order), cases, near)
        else:
            roots = goal.crossing(partial(regime_values, goal.law, regime, order), cases, near)
        cases, roots = cases[found := ~np.isnan(roots)], roots[found]
        if regime is not None and cases.size:
            queues = with_own_deadline(goal.measures, goal.queues.among(cases))
            levels.parameter[cases] = grades(goal.law, regime, queues._replace(servers=roots))
        levels.fractional[cases], levels.regime[cases] = roots, name
        levels.servers[cases] = whole_level(goal, cases, roots)

    def _by_reversion(
        self, levels: Levels, target: Target, name: str, order: int, chosen: Flags
    ) -> None:
        """Above order 1, "auto" takes the regime whose own estimate of its error is least."""
        law, cases = self.goal.law, self.goal.cases
        by_error, least_error = name == AUTO and order > 1, np.full(chosen.size, np.inf)
        by_table = name in (AUTO, PAPER) and not by_error
        wanted = table_1(law, target, cases) if by_table else np.full(chosen.size, name, object)
        for regime in STAFFING_REGIMES:
            tried = chosen & ((wanted == regime.name) | by_error)
            if regime.peak is Peak.DEADLINE and "T" in cases and name == AUTO:
                tried &= cases["T"] > 0
            if not tried.any():
                continue
            try:
                if regime is QED and name in (AUTO, PAPER):  # the hypothesis of Theorem 4.1
                    derived(QED, law, 1).require_regular()
                some = _as_read_by(regime, among(cases, tried))
                rule = rule_for(law, regime, order, tuple(target.weights), target.is_cost)
                outcome: Outcome = rule(some, estimate=by_error)
                if name != AUTO:
                    rule.require(some)
            except (AssumptionError, PrecisionError) as refusal:
                self.refusals.append(refusal)
                continue
            better = np.isfinite(outcome.fractional) & ~(outcome.error >= least_error[tried])
            places, fractional = np.flatnonzero(tried)[better], outcome.fractional[better]
            least_error[places], levels.regime[places] = outcome.error[better], regime.name
            levels.fractional[places] = fractional
            levels.parameter[places] = outcome.parameter[better]
            stable = least_stable(self.goal.queues.servers[places])
            levels.servers[places] = np.maximum(_rounded_up(fractional, rule.is_strict), stable)


def whole_level(goal: Goal, cases: Indices | Flags, level: Floats) -> Floats:
    """The least whole number from a real level on that does not fall short for sure."""
    return np.maximum(_rounded_up(level, False), _rounded_up(goal.too_few[cases], True))


def _as_read_by(regime: Regime, cases: Cases) -> Cases:
    """Only a peak at the origin takes a deadline of 0, which it reads as ``t``."""
    if np.all(cases.get("T", 1) > 0):
        return cases
    if regime.peak is not Peak.ORIGIN:
        raise AssumptionError("this rule needs a positive deadline", TRY_UNIVERSAL)
    return {name: values for name, values in cases.items() if name != "T"}


def _rounded_up(fractional: FloatOrArray, strict: bool) -> Floats:
    """A value within rounding of a whole number is that number or, for a strict rule, the next."""
    nearest = np.round(fractional)
    rounding = np.minimum(1e-11 * np.abs(fractional), _LARGEST_ROUNDING)
    on_whole = np.abs(fractional - nearest) <= rounding
    return np.maximum(np.where(on_whole, nearest + strict, np.ceil(fractional)), 1)
