"""The exact optimum at each load of a ladder."""

from dataclasses import dataclass, field

import sympy
from sympy import Expr

from derive._core import AssumptionError, Formula, InputError, Real
from derive._core.display import figure
from derive._core.precise import bits_for, number
from derive._model import Measure, pieces_of
from verify._checks.rates.hearing import Evaluator
from verify._checks.rates.ladder import Sampler
from verify._checks.rates.settings import Setting
from verify._checks.rates.values import exact_value
from verify._checks.rules.crossing import Constraint, OutOfReach, crossing
from verify._checks.rules.earlier import first_met, least
from verify._checks.rules.target import Goal

# A target that is out of reach at a lower load than this may still come within it.
_LOW_LOAD = 10**8


@dataclass
class Optima:
    """Unless it is ``thorough``, it takes the crossing that lies nearest the formula's value."""

    setting: Setting
    goal: Goal
    thorough: bool = False
    roots: dict[Expr, tuple[int, Real]] = field(default_factory=dict)
    """By load, with their digits."""

    @property
    def _measure(self) -> Measure:
        return self.goal.measure.at(self.setting.at)

    @property
    def is_monotone(self) -> bool:
        """Whether it is known that every further server helps."""
        listed = self._measure.listed
        return listed is not None and listed.sense == self.goal.sense

    def constraint(self, load: Expr) -> Constraint:
        setting, measure, law = self.setting, self._measure, self.setting.law_at(load)
        bound, point = Formula(self.goal.bound, {}), setting.point(load, self.goal.names)

        def limit(bits: int) -> Real:
            value = bound.precisely(point, bits)
            if not value.context.isfinite(value):
                raise InputError(f"the bound has no finite real value at R = {_shown(load)}")
            return value

        levels = [piece.first for piece in pieces_of(law)[:4] if piece.first not in (0, 1)]
        if measure.needs_deadline:
            levels.append(pieces_of(law).survival_at(setting.queue(load)[2]))
        return Constraint(
            lambda servers, digits: exact_value(setting, measure, load, digits, servers),
            limit,
            self.goal.sense,
            load,
            load * law.never_leave,
            [load * level for level in levels],
        )

    def sampler(self, formula: Evaluator) -> Sampler:
        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            if not self.setting.exists(load):
                return None
            value = formula({**self.setting.at, "R": load}, bits_for(digits) + 32)
            try:
                return self._root(load, value, digits), value
            except OutOfReach:
                if load < _LOW_LOAD:
                    return None
                reason = (
                    f"no number of servers that was tried meets the target at R = {_shown(load)}"
                )
                raise AssumptionError(reason) from None

        return sample

    def _root(self, load: Expr, near: Real, digits: int) -> Real:
        known, start = self.roots.get(load, (0, near))
        if known < digits:
            constraint = self.constraint(load)
            self.roots[load] = digits, self._searched(constraint, start, digits, fresh=not known)
        return self.roots[load][1]

    def _searched(self, constraint: Constraint, start: Real, digits: int, *, fresh: bool) -> Real:
        try:
            root = crossing(constraint, start, digits)
        except OutOfReach:
            top = max(start, 2 * number(constraint.load))
            if self.is_monotone or (root := least(constraint, top, digits)) is None:
                raise
            return root
        earlier = least(constraint, root, digits) if self.thorough and fresh else None
        return root if earlier is None else earlier

    def met_earlier(self) -> bool:
        """Whether fewer servers meet the target too, at the highest load or at a middling one."""
        loads = sorted(self.roots)
        tried = {loads[-1], loads[len(loads) // 4]} if loads else set()
        return any(first_met(self.constraint(load), self.roots[load][1]) for load in tried)


def _shown(load: sympy.Expr) -> str:
    return figure(number(load), 1)
