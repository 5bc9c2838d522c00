"""The cheapest whole-number plan under given means, on levels that are refined where it lies."""

from functools import partial
from typing import NamedTuple

import numpy as np

from derive._asymptotics.plans.problem import Means, Problem, parts
from derive._core.errors import PrecisionError
from derive._core.solvers import Highs, Options, solve_signed
from derive._core.solvers.choices import relaxed
from derive._core.types import Flags, Floats, Indices
from derive._model.day import common_step, ranges
from derive.laws._rough import rough_law

# The first levels, as shares of the load, and in standard deviations above it.
_SHARES, _GRADES = np.arange(12) / 12, np.array([-2, -1, 0, 0.5, 1, 1.5, 2, 3, 4.5, 7, 12, 24])
_EVERY_LEVEL, _SHORT_DAY, _LONG_DAY = 1500, 30, 500
_MOST_ROUNDS = 14


class Found(NamedTuple):
    servers: Floats
    cost: float
    lower_bound: float
    prices: Floats
    """The cost saved for a unit more of each target's excess."""


class _Brief(Highs):
    def __init__(self, seconds: float) -> None:
        self._seconds_left = seconds


def cheapest(problem: Problem, means: Means, seconds: float) -> Found | None:
    """None if no plan meets the targets. HiGHS gets no more than ``seconds``."""
    if not problem.anchors.any() and problem.is_met_by_nobody(means):
        return Found(problem.queues.servers, 0, 0, np.zeros(len(problem.excesses)))
    levels = _Levels(problem, means)
    bound = levels.settled()
    if bound is None or problem.counts.max() > 1:  # many like intervals can mix their levels
        return bound
    highs, best, stale = _Brief(seconds), None, 0
    for _ in range(_MOST_ROUNDS if problem.size <= _LONG_DAY else 2):
        if (solved := levels.solved(highs)) is None:
            break
        chosen, found = solved
        stale += best is not None and found.cost >= best.cost
        best = found if best is None or found.cost <= best.cost else best
        reached = found.cost <= bound.cost * (1 + 1e-7) + problem.costs.min() / 2
        if (reached and problem.size > 1) or stale > 1 or not levels.refine(chosen):
            break
    if best is None:
        return None
    every = np.arange(problem.size)
    if len(problem.divisors):
        sums = parts(problem.divisors, every, problem.terms(means, every, best.servers)).sum(axis=1)
        if not np.all(sums > 1e-280):
            raise PrecisionError(
                "what a target is conditioned on, or divided by, is 0 or too small for float64",
                "check that the event can happen, or relax the target",
            )
    return best._replace(prices=bound.prices)


class _Levels:
    """The levels tried so far, in order within each interval, and their parts of each excess."""

    def __init__(self, problem: Problem, means: Means) -> None:
        self._problem, self._means = problem, means
        self._owners, self._servers = np.zeros(0, np.intp), np.zeros(0)
        self._terms = np.zeros((2 + len(problem.weights), 0))
        self._add(*_first_levels(problem))

    def _add(self, owners: Indices, servers: Floats) -> bool:
        known = self._owners.size
        owners, servers = np.append(self._owners, owners), np.append(self._servers, servers)
        order = np.lexsort((servers, owners))
        kept = order[np.append(True, (np.diff(owners[order]) > 0) | (np.diff(servers[order]) > 0))]
        new = kept >= known
        if not new.any():
            return False
        self._owners, self._servers = owners[kept], servers[kept]
        terms = np.empty((len(self._terms), kept.size))
        terms[:, ~new] = self._terms
        terms[:, new] = self._problem.terms(self._means, self._owners[new], self._servers[new])
        self._terms = terms
        return True

    def refine(self, chosen: Indices) -> bool:
        """Add levels on both sides of the chosen ones. False if none is missing there."""
        gaps = np.unique(np.clip([chosen - 1, chosen], 0, max(self._owners.size - 2, 0)))
        gaps = gaps[self._owners[gaps] == self._owners[gaps + 1]]
        pieces = 8 if self._problem.size <= _SHORT_DAY else 3
        low, high = self._servers[gaps, None], self._servers[gaps + 1, None]
        between = np.round(low + (high - low) * np.arange(1, pieces) / pieces)
        return self._add(np.repeat(self._owners[gaps], pieces - 1), between.ravel())

    def _options(self) -> tuple[Indices, Options] | None:
        """Those with a value, by cost. A further row asks for each divisor to be positive."""
        problem, owners = self._problem, self._owners
        loads = parts(problem.excesses, owners, self._terms)
        # With servers, a divisor of 0 may be an underflow, which the plan is checked for.
        defined = (self._servers > 0) | (parts(problem.divisors, owners, self._terms) > 0)
        starts = np.searchsorted(owners, np.arange(problem.size))
        risky = defined[~np.logical_and.reduceat(defined, starts, axis=1).any(axis=1)]
        loads = np.vstack([loads, 0.5 / problem.size - np.unique(risky, axis=0)])
        costs = problem.costs[owners] * np.abs(self._servers - problem.anchors[owners])
        order = np.lexsort((costs, owners))
        order = order[np.isfinite(loads[:, order]).all(axis=0)]
        if np.unique(owners[order]).size < problem.size:
            return None
        step = common_step(problem.costs)
        return order, Options(owners[order], costs[order], loads[:, order], step)

    def solved(self, highs: Highs) -> tuple[Indices, Found] | None:
        if (listed := self._options()) is None:
            return None
        order, options = listed
        referees = [partial(_holds, row) for row in options.loads]
        found = solve_signed(options, 0 * options.loads, highs, referees)
        if found is None:
            return None
        chosen = order[found.choice]
        return chosen, Found(self._servers[chosen], found.cost, found.lower_bound, found.prices)

    def settled(self) -> Found | None:
        """The Lagrangian bound, once the levels are whole where it is reached."""
        for _ in range(_MOST_ROUNDS):
            if (listed := self._options()) is None:
                return None
            found, penalties = self._relaxed(*listed)
            if not self.refine(_troughs(self._owners, penalties)):
                break
        return found

    def _relaxed(self, order: Indices, options: Options) -> tuple[Found | None, Floats]:
        """With each level's penalty. These point to the nearest miss if no plan is feasible."""
        owners, size = options.owners, self._problem.size
        least = np.minimum.reduceat(options.loads, options.starts, axis=1)
        room, above = -least.sum(axis=1, keepdims=True), options.loads - least[:, owners]
        # A level that overruns a target by itself is of no use, unless one that fits lies near.
        fits = np.zeros((len(above), self._owners.size), bool)
        fits[:, order] = above <= np.maximum(room, 0) * self._problem.counts[owners]
        kept = np.flatnonzero(_or_a_neighbour(fits, self._owners)[:, order].all(axis=0))
        kept = np.union1d(kept, np.flatnonzero(~np.isin(owners, owners[kept])))
        scale = np.maximum(np.abs(room), 1e-300)
        with np.errstate(over="ignore"):
            loads = np.minimum(above[:, kept] / scale, 1e4 * size) + (1 - room / scale) / size
        open_ = Options(owners[kept], options.costs[kept], loads)
        # The bound starts from the dearest options, so a further list has a costly way out.
        dearest, relief = open_.cost(open_.dearest), open_.load(open_.dearest)[:, None]
        widened = Options(
            np.append(open_.owners, [size, size]),
            np.append(open_.costs, [0, 1e4 * (dearest + 1) * relief.max(initial=1)]),
            np.hstack([loads, 0 * relief, -relief]),
        )
        relaxation = relaxed(widened, 1)
        penalties = np.full(self._owners.size, np.inf)
        penalties[order[kept]] = relaxation.penalties[:-2]
        if relaxation.bound > dearest * (1 + 1e-9) + 1e-9:
            return None, penalties
        prices = (relaxation.prices / scale[:, 0])[: len(self._problem.excesses)]
        servers = self._servers[order[kept[relaxation.choice[:-1]]]]
        return Found(servers, relaxation.bound, relaxation.bound, prices), penalties


def _holds(loads: Floats, choice: Indices) -> bool:
    return bool(loads[choice].sum() <= 0)


def _or_a_neighbour(flags: Flags, owners: Indices) -> Flags:
    out, same = flags.copy(), np.diff(owners) == 0
    out[:, 1:] |= flags[:, :-1] & same
    out[:, :-1] |= flags[:, 1:] & same
    return out


def _troughs(owners: Indices, penalties: Floats) -> Indices:
    """Each interval's two best local minima: it may be left unstaffed, or be staffed in full."""
    apart = np.diff(owners) > 0
    falls = np.append(True, apart | (penalties[1:] < penalties[:-1]))
    rises = np.append(apart | (penalties[1:] >= penalties[:-1]), True)
    found = np.flatnonzero(falls & rises & np.isfinite(penalties))
    found = found[np.lexsort((penalties[found], owners[found]))]
    return found[np.arange(found.size) - np.searchsorted(owners[found], owners[found]) < 2]


def _first_levels(problem: Problem) -> tuple[Indices, Floats]:
    load, _, lowest, deadline = problem.queues
    law, spread = rough_law(problem.law), np.sqrt(load) + 1
    rows = [
        lowest + np.arange(2)[:, None],
        load * _SHARES[:, None],
        np.maximum(load, lowest) + spread * _GRADES[:, None],
    ]
    steps = [1 - law.balking] * (law.balking > 0)
    for share in steps + ([] if deadline is None else [law.survival(deadline[:1])[0]]):
        rows.append(share * load + spread * np.array([[-1], [0], [1], [2]]))
    if problem.anchors.any():
        rows.append(problem.anchors + np.array([[-1], [0], [1]]))
    if np.any(problem.excesses[:, 1] < 0):  # a target that spare servers meet, wherever they are
        rows.append((load.sum() + spread) * np.geomspace(1, 4096, 7)[:, None])
    servers = np.maximum(np.round(np.vstack(rows)), lowest)
    owners = np.broadcast_to(np.arange(load.size), servers.shape)
    top = np.maximum(np.ceil(load + 4 * spread), lowest)
    if np.sum(top - lowest) > _EVERY_LEVEL:
        return owners.ravel(), servers.ravel()
    whose, every = ranges(lowest.astype(np.int64), top.astype(np.int64))
    return np.append(owners, whose), np.append(servers, every)
