"""A plan held against the gauge. Its levels are not unique, so it is judged as a whole."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from derive._asymptotics.plans.means import by_gauge
from derive._asymptotics.plans.problem import Problem
from derive._asymptotics.plans.search import Found, cheapest
from derive._asymptotics.staffing import accuracy
from derive._core.errors import PrecisionError
from derive._core.types import Floats

# A longer day is merged into this many groups of like intervals.
_MOST_INTERVALS = 100
_SECONDS = 0.5


class Judge:
    """It counts in servers: a cost is divided by `unit`."""

    def __init__(self, problem: Problem, *, monotone: bool) -> None:
        """If the targets are ``monotone``, no plan comes to meet them by losing a server."""
        self._problem, self._monotone = problem, monotone
        self._means = partial(by_gauge, problem.law)
        self.unit = float(np.average(problem.costs, weights=problem.queues.load))

    @cached_property
    def _optimum(self) -> tuple[float, float]:
        """The least and the most that it may be: inf if no plan is feasible, and nan if unknown."""
        problem = _short(self._problem)
        try:
            found = cheapest(problem, self._means, _SECONDS)
            if found is None:
                return np.inf, np.inf
            doubt = self._doubt(problem, found)
        except PrecisionError:
            return np.nan, np.nan
        return max(found.lower_bound - doubt, 0) / self.unit, (found.cost + doubt) / self.unit

    def _doubt(self, problem: Problem, found: Found) -> float:
        """What the difference between the gauge's two rules is worth, unless it is mere noise."""
        fine, rough = (problem.excess(partial(self._means, rule=k), found.servers) for k in (0, 1))
        doubt = float(found.prices @ np.abs(fine - rough))
        return 0.0 if doubt < self.unit / 2 + 1e-4 * found.cost else doubt

    @property
    def optimum(self) -> float:
        return self._optimum[0]

    @property
    def tolerance(self) -> float:
        return float(accuracy.tolerated(self.optimum if np.isfinite(self.optimum) else 0))

    def size(self, servers: Floats) -> float:
        return float(self._problem.costs @ servers) / self.unit

    def error(self, servers: Floats) -> float:
        """The larger of its distance from the optimum, and the servers that would mend it."""
        distance = np.abs(self.size(servers) - np.array(self._optimum)).max()
        if not np.isfinite(distance):
            return float(distance)
        try:
            return round(max(float(distance), self._shortfall(servers)), 6)
        except PrecisionError:
            return np.nan

    def _shortfall(self, servers: Floats) -> float:
        """The fewest servers to add or to take away, for the targets to hold."""
        whole = self._problem
        if not servers.any() and self.optimum == 0:
            return 0.0
        excess = whole.excess(self._means, servers)
        if np.all(excess <= 0):
            return 0.0
        queues = whole.queues._replace(servers=servers) if self._monotone else whole.queues
        problem = _short(replace(whole, queues=queues, costs=np.ones(whole.size), anchors=servers))
        if problem.size < whole.size:  # merging must not change by how much the plan misses
            with np.errstate(invalid="ignore"):
                shift = excess - problem.excess(self._means, problem.anchors)
            problem.excesses[:, 0] += np.where(np.isfinite(shift), shift, 0)[:, None] / problem.size
        found = cheapest(problem, self._means, _SECONDS)
        return np.inf if found is None else max(found.cost, 1)


def _short(problem: Problem) -> Problem:
    return problem.merged(_MOST_INTERVALS) if problem.size > _MOST_INTERVALS else problem
