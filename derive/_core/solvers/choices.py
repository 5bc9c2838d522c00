"""Choose one option for each interval, at least cost: the problem, and its Lagrangian bound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derive._core.types import Floats, Indices


@dataclass(frozen=True)
class Options:
    """All intervals' options, end to end. Those of one interval rise in cost.

    ``loads`` has a row for each constraint, scaled so that the chosen loads may sum to 1. ``step``
    divides the cost of every plan, or is 0.
    """

    owners: Indices
    costs: Floats
    loads: Floats
    step: float = 0.0

    @cached_property
    def starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @property
    def dearest(self) -> Indices:
        return np.append(self.starts[1:], self.owners.size) - 1

    def row(self, constraint: int) -> "Options":
        """The same options under one constraint alone."""
        return Options(self.owners, self.costs, self.loads[constraint : constraint + 1], self.step)

    def cost(self, choice: Indices) -> float:
        return float(self.costs[choice].sum())

    def load(self, choice: Indices) -> Floats:
        return self.loads[:, choice].sum(axis=1)

    def attainable(self, bound: float) -> float:
        """The least cost that a plan can have, if it is at least ``bound``."""
        return float(self.step * np.ceil(bound * (1 - 1e-12) / self.step)) if self.step else bound


@dataclass(frozen=True)
class Solution:
    choice: Indices
    """An index into the options for each interval."""
    cost: float
    lower_bound: float
    prices: Floats


@dataclass(frozen=True)
class Relaxation:
    """A plan costs ``bound``, plus its options' ``penalties``, plus its slack at the ``prices``."""

    prices: Floats
    bound: float
    choice: Indices
    penalties: Floats


def _priced(options: Options, prices: Floats, budget: float) -> Relaxation:
    values = options.costs + prices @ options.loads
    least = np.minimum.reduceat(values, options.starts)
    values -= least[options.owners]
    best = np.flatnonzero(values == 0)
    return Relaxation(
        prices,
        float(least.sum() - prices.sum() * budget),
        best[np.searchsorted(best, options.starts)],
        values,
    )


def relaxed(options: Options, budget: float) -> Relaxation:
    """The best Lagrangian bound, by cutting planes. The dearest options must be feasible."""
    from scipy.optimize import linprog

    best = _priced(options, np.zeros(len(options.loads)), budget)
    plans = [options.dearest, best.choice]
    for _ in range(100 * len(options.loads)):
        costs = np.array([options.cost(plan) for plan in plans])
        excess = np.array([options.load(plan) for plan in plans]).T - budget
        mixed = linprog(
            costs - best.bound, excess * 1e3, np.zeros(len(excess)), np.ones((1, len(plans))), [1]
        )
        if not mixed.success or mixed.fun <= 1e-11 * abs(best.bound):
            break
        found = _priced(options, np.maximum(-1e3 * mixed.ineqlin.marginals, 0), budget)
        best = max(best, found, key=lambda relaxation: relaxation.bound)
        if any(np.array_equal(found.choice, plan) for plan in plans):
            break
        plans.append(found.choice)
    return best
