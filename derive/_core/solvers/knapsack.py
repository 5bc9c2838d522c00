"""The cheapest choice under one constraint: dynamic programming around the Lagrangian solution.

A state is the Lagrangian choice with the first few intervals changed, so every state within the
budget is a plan. Intervals come in the order of how cheaply they trade cost for load, which makes
the bound on what the rest can still gain tighter at each step (Pisinger 1995).
"""

from collections.abc import Callable

import numpy as np

from derive._core.solvers.choices import Options, Solution, relaxed
from derive._core.types import Flags, Floats, Indices

Referee = Callable[[Indices], bool]
"""Decides whether a choice whose load is too close to call meets the constraints."""

_Trail = list[tuple[Indices, Indices]]
"""For each interval so far, every state's parent and the option that it took."""

# States times options: a search stops widening at this much work, and reports its gap.
_WORK, _WORK_AN_INTERVAL, _LARGEST_STEP = 3e7, 3e4, 4e6


def cheapest(
    options: Options, margin: float = 0.0, referee: Referee | None = None, at_least: float = 0.0
) -> Solution:
    """Loads are known within a relative ``margin``. No plan is known to cost under ``at_least``."""
    search = _Search(options, margin, referee, at_least)
    budget, width = _WORK + _WORK_AN_INTERVAL * options.starts.size, 16
    while search.lower_bound < search.cost - search.rounding:
        before = search.work
        search.run(width)
        width *= 8
        if search.work + 8 * (search.work - before) > budget or width > 1e6:
            break
    proven = search.lower_bound >= search.cost - search.rounding
    return Solution(
        search.choice,
        search.cost,
        search.cost if proven else search.lower_bound,
        search.relaxation.prices,
    )


class _Search:
    def __init__(
        self, options: Options, margin: float, referee: Referee | None, at_least: float
    ) -> None:
        self._options, self._margin, self._referee, self._at_least = (
            options,
            margin,
            referee,
            at_least,
        )
        self.relaxation = relaxed(options, 1 + margin)
        self.choice, self.cost = options.dearest, options.cost(options.dearest)
        self.lower_bound = max(options.attainable(self.relaxation.bound), at_least)
        self.work = 0

    @property
    def rounding(self) -> float:
        return 1e-12 * self.cost

    @property
    def _room(self) -> float:
        """What a plan may cost above the Lagrangian bound, and still beat the best one."""
        better = (
            self.cost - self._options.step + self.rounding
            if self._options.step
            else self.cost - self.rounding
        )
        return better - self.relaxation.bound

    def _moves(self) -> tuple[list[Indices], Floats, Floats]:
        """Each interval's open options, and the best rates at which later ones trade load."""
        options, base = self._options, self.relaxation.choice
        open_ = np.flatnonzero(self.relaxation.penalties <= self._room)
        change = options.loads[0, open_] - options.loads[0, base[options.owners[open_]]]
        rates = np.full((2, base.size), np.inf)
        for side, chosen in enumerate((change < 0, change > 0)):
            with np.errstate(over="ignore"):
                ratios = self.relaxation.penalties[open_[chosen]] / np.abs(change[chosen])
            np.minimum.at(rates[side], options.owners[open_[chosen]], ratios)
        order = np.argsort(rates.min(axis=0), kind="stable")
        order = order[np.isfinite(rates.min(axis=0)[order])]
        later = np.minimum.accumulate(
            np.append(rates[:, order], [[np.inf], [np.inf]], axis=1)[:, ::-1], axis=1
        )[:, ::-1]
        groups = np.split(open_, np.searchsorted(open_, options.starts[1:]))
        return (
            [groups[i] for i in order],
            np.minimum(later[0, 1:], 1e300),
            np.minimum(later[1, 1:], self.relaxation.prices[0]),
        )

    def run(self, width: int) -> None:
        """One pass that keeps the ``width`` most promising states."""
        options, base, penalties = self._options, self.relaxation.choice, self.relaxation.penalties
        cost, excess, penalty = (
            np.array([options.cost(base)]),
            options.load(base) - 1 - self._margin,
            np.zeros(1),
        )
        trail: _Trail = []
        self._harvest(cost, excess, np.ones(1, bool), trail)
        dropped = np.inf
        for moves, shed, take in zip(*self._moves(), strict=True):
            moves = moves[penalties[moves] <= self._room]
            if not cost.size or self.cost <= self.lower_bound + self.rounding:
                break
            if moves.size < 2:
                continue
            here = base[options.owners[moves[0]]]
            excesses = excess[:, None] + (options.loads[0, moves] - options.loads[0, here])
            sums = penalty[:, None] + penalties[moves]
            with np.errstate(over="ignore"):
                bounds = sums + np.where(excesses > 0, shed, -take) * excesses
            self.work += bounds.size + 2000
            parent, move = np.nonzero(bounds <= self._room)
            costs = cost[parent] + (options.costs[moves[move]] - options.costs[here])
            costs = np.round(costs / options.step) * options.step if options.step else costs
            kept = _undominated(costs, excesses[parent, move])
            parent, move = parent[kept], move[kept]
            cost, excess, penalty, bound = (
                costs[kept],
                excesses[parent, move],
                sums[parent, move],
                bounds[parent, move],
            )
            self._harvest(cost, excess, moves[move] != here, [*trail, (parent, moves[move])])
            kept = np.flatnonzero(bound <= self._room)
            most = int(min(width, max(_LARGEST_STEP / moves.size, 16)))
            if kept.size > most:
                # Where the bound cannot tell states apart, those nearest the budget do best.
                kept = kept[
                    np.argsort(
                        bound[kept] + 1e-6 * self.relaxation.prices[0] * np.abs(excess[kept])
                    )
                ]
                dropped, kept = min(dropped, bound[kept[most:]].min()), kept[:most]
            cost, excess, penalty = cost[kept], excess[kept], penalty[kept]
            trail.append((parent[kept], moves[move[kept]]))
        unseen = options.attainable(self.relaxation.bound + dropped) if dropped < np.inf else np.inf
        self.lower_bound = max(self.lower_bound, min(self.cost, unseen))

    def _harvest(self, cost: Floats, excess: Floats, new: Flags, trail: _Trail) -> None:
        """Take the cheapest new state that is a better plan. States come in order of cost."""
        better = (
            new
            & (excess <= 0)
            & (cost < self.cost - self.rounding)
            & (cost >= self._at_least - self.rounding)
        )
        for state in np.flatnonzero(better):
            choice, index = self.relaxation.choice.copy(), state
            for parents, moves in reversed(trail):
                choice[self._options.owners[moves[index]]], index = moves[index], parents[index]
            if excess[state] <= -2 * self._margin or self._referee is None or self._referee(choice):
                self.choice, self.cost = choice, self._options.cost(choice)
                return


def _undominated(costs: Floats, loads: Floats) -> Indices:
    """The states that no other beats in both cost and load, cheapest first."""
    order = np.lexsort((loads, costs))
    lightest = np.minimum.accumulate(loads[order])
    return order[np.diff(lightest, prepend=np.inf) < 0]
