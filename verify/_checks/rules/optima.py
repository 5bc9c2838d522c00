"""The exact optimum at each load of a ladder."""

from dataclasses import dataclass, field

import sympy
from sympy import Expr

from derive._core import AssumptionError, Real
from derive._core.display import figure
from derive._core.precise import bits_for, number, sign
from derive._model import SERVERS, Inequality, at_queue, improves, pieces_of
from verify._checks.rates.hearing import Evaluator
from verify._checks.rates.ladder import Sampler
from verify._checks.rates.settings import Setting
from verify._checks.rates.values import LOW_LOAD
from verify._checks.rules.crossing import Constraint, OutOfReach, crossing
from verify._checks.rules.earlier import first_met, least
from verify._checks.rules.target import Goal
from verify._exact.precise.formulas import Undefined
from verify._exact.precise.measures import value_of
from verify._exact.precise.terms import Queue


@dataclass
class Optima:
    """Unless it is ``thorough``, it takes the crossing that lies nearest the formula's value."""

    setting: Setting
    goal: Goal
    thorough: bool = False
    roots: dict[Expr, tuple[int, Real]] = field(default_factory=dict)
    """By load, with their digits."""

    def _target(self, load: Expr) -> Inequality:
        return self.goal.at(self.setting.point(load, self.goal.names))

    @property
    def is_monotone(self) -> bool:
        """Whether it is proved that the target, once met, is met with any more servers."""
        return improves(self._target(max(self.roots, default=sympy.Integer(LOW_LOAD))))

    @property
    def needs_no_servers(self) -> bool:
        return bool(self.roots) and not self.roots[max(self.roots)][1]

    def constraint(self, load: Expr) -> Constraint:
        target, law = self._target(load), self.setting.law_at(load)
        arrival, service, time = self.setting.queue(load)
        deadline = time if target.needs_deadline else None

        def measure(servers: Expr, digits: int, error: Real) -> Real:
            queue = Queue(law, arrival, service, servers, deadline)
            try:
                return value_of(queue, target.measure, digits, error).value
            except Undefined as failure:
                raise AssumptionError(failure.reason) from None

        # The peak passes an atom, or a cut of the measure, within a few sqrt(R) servers.
        cuts = {
            cut.value
            for w in target.measure.quantity.weights
            for cut in (*w.offers.cuts, *w.waits.cuts)
            if not cut.value.has(SERVERS)
        }
        times = (at_queue(cut, arrival, service, load, deadline) for cut in sympy.ordered(cuts))
        levels = [piece.first for piece in pieces_of(law)[:4]]
        levels += [pieces_of(law).survival_at(time) for time in times if sign(time) == 1]
        return Constraint(
            measure,
            target.limit.quantity.expression,
            int(target.sense),
            load,
            load * law.never_leave,
            [load * level for level in levels if level not in (0, 1)],
        )

    def sampler(self, formula: Evaluator) -> Sampler:
        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            if not self.setting.exists(load):
                return None
            value = formula({**self.setting.at, "R": load}, bits_for(digits) + 32)
            try:
                return self._root(load, value, digits), value
            except OutOfReach:
                if load < LOW_LOAD:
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
