"""Staffing levels held against the gauge: kept, replaced by a better formula's, or warned of."""

from collections.abc import Iterator, Sequence

import numpy as np

from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.general import deciding
from derive._asymptotics.staffing.goals import Goal, Reading
from derive._asymptotics.staffing.levels import NO_REGIME, Levels, Rules, whole_level
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.types import Flags, Floats
from derive._model.regimes import AUTO
from derive._model.scalings import UNIVERSAL


class _Demand:
    """One target: the gauge's level, and a rule's."""

    def __init__(self, rules: Rules, levels: Levels, reading: Reading) -> None:
        goal, needed = rules.goal, rules.needed
        self.rules, self.levels = rules, levels
        self.true = np.where(needed, reading.level, goal.queues.servers)
        self.doubt = np.where(needed, reading.doubt, 0)
        with np.errstate(invalid="ignore"):
            ends = [
                whole_level(goal, np.arange(needed.size), self.true + k * self.doubt)
                for k in (-1, 1)
            ]
        self.whole = np.where(needed, ends, least_stable(goal.queues.servers))
        """The least and the most that the true whole level may be."""

    @property
    def is_astray(self) -> Flags:
        """A level far below the least possible one can come near by being raised to that."""
        with np.errstate(invalid="ignore"):
            return np.abs(self.levels.fractional - self.true) > accuracy.tolerated(self.true) + 1

    def improve(self, chosen: Flags, order: int) -> None:
        """Try other formulas on the chosen cases, and keep the nearest of each."""
        with np.errstate(invalid="ignore"):
            for regime, tried in accuracy.fallbacks(order):
                distance = np.abs(self.levels.fractional - self.true)
                servers = self.levels.servers
                open_ = (servers < self.whole[0]) | (servers > self.whole[1])
                if regime != UNIVERSAL.name:
                    open_ &= _misses(servers, self.whole)
                open_ |= np.isnan(servers)
                other = self.rules.levels(regime, tried, chosen & open_, self.true)
                nearer = np.abs(other.fractional - self.true) < distance
                self.levels.take(other, nearer | np.isnan(servers))

    def grows(self, chosen: Flags) -> Flags:
        """Whether the last term of its rule is larger than the one before."""
        levels, found = self.levels, np.zeros(chosen.size, bool)
        chosen = chosen & (levels.order > 2) & (levels.regime != NO_REGIME)
        for regime, order in set(
            zip(levels.regime[chosen], levels.order[chosen].tolist(), strict=True)
        ):
            own = chosen & (levels.regime == regime) & (levels.order == order)
            lower = (self.rules.levels(regime, order - k, own, self.true) for k in (2, 1))
            values = np.array([*(each.fractional for each in lower), levels.fractional])
            found |= own & accuracy.terms_grow(values, accuracy.tolerated(self.true))
        return found


def judged_levels(
    listed: Sequence[Goal], texts: Sequence[Goal], regime: str, order: int
) -> tuple[Levels, Floats]:
    """The levels that meet all the goals, and the estimated errors of the fractional ones."""
    demands = [_for_keyword(goal, regime, order) for goal in listed]
    if texts:
        demands += _for_texts(texts, demands, regime, order)
    whole = np.maximum.reduce([demand.whole for demand in demands])
    if regime == AUTO:
        off = _misses(Levels.highest([demand.levels for demand in demands]).servers, whole)
        for demand in demands:
            far = off & _misses(demand.levels.servers, demand.whole)
            demand.improve(far | demand.is_astray, order)
    for demand in demands:
        _require_levels(demand.rules, demand.levels, regime)
    levels = Levels.highest([demand.levels for demand in demands])
    true = np.maximum.reduce([demand.true for demand in demands])
    doubt = np.maximum.reduce([demand.true + demand.doubt for demand in demands]) - true
    error = np.maximum(np.abs(levels.fractional - true), doubt)
    grows = np.any([d.grows(d.levels.rank == levels.rank) for d in demands], axis=0)
    if (flagged := _misses(levels.servers, whole) | grows).any():
        excess = np.nan_to_num(error / accuracy.tolerated(true), nan=np.inf)
        case = int(np.argmax(np.where(flagged, excess, -1)))
        accuracy.warn(
            f"the {levels.regime[case]} rule of order {levels.order[case]} for "
            f"{levels.target[case]}, {levels.servers[case]:.0f} servers at the load "
            f"{demands[0].rules.goal.queues.load[case]:.6g}, "
            + accuracy.size_in_words(error[case], true[case], " servers"),
            "verify.optimal",
            flagged,
            grows=grows[case],
        )
    return levels, error


def _for_keyword(goal: Goal, regime: str, order: int) -> _Demand:
    rules, needed = Rules(goal, goal.needs_servers), goal.needs_servers
    reading, cases = Reading(*np.full((2, needed.size), np.nan)), np.flatnonzero(needed)
    if regime == UNIVERSAL.name:
        reading.level[cases], reading.doubt[cases] = goal.reading(cases, reading.level[cases])
        return _Demand(rules, rules.levels(regime, order, needed, reading.level), reading)
    levels = rules.levels(regime, order, needed, reading.level)
    if regime != AUTO:
        _require_levels(rules, levels, regime)
    reading.level[cases], reading.doubt[cases] = goal.reading(cases, levels.fractional[cases])
    return _Demand(rules, levels, reading)


def _for_texts(
    goals: Sequence[Goal], before: Sequence[_Demand], regime: str, order: int
) -> Iterator[_Demand]:
    """Each case needs a rule only for the target that decides it."""
    lowest = np.maximum(least_stable(goals[0].queues.servers), 1)
    by_keywords = np.fmax.reduce([0 * lowest, *(demand.whole[0] for demand in before)])
    decider, reading = deciding(goals, np.maximum(lowest, by_keywords))
    # The search starts from the lowest level, so the real crossing may lie anywhere below it.
    unmoved = (decider < 0) & (by_keywords < lowest)
    for index, goal in enumerate(goals):
        rules = Rules(goal, decider == index)
        demand = _Demand(rules, rules.levels(regime, order, rules.needed, reading.level), reading)
        demand.doubt[unmoved] = (lowest - goal.queues.servers)[unmoved]
        for values in (demand.levels.servers, demand.levels.fractional, demand.true, *demand.whole):
            values[unmoved] = lowest[unmoved]
        yield demand


def _misses(servers: Floats, whole: Floats) -> Flags:
    """True too where either is not known."""
    with np.errstate(invalid="ignore"):
        return ~np.all((np.abs(servers - whole) <= accuracy.tolerated(whole)) & (whole < np.inf), 0)


def _require_levels(rules: Rules, levels: Levels, regime: str) -> None:
    for case in np.flatnonzero(np.isnan(levels.servers))[:1]:
        if rules.refusals:
            raise rules.refusals[0]
        which = "no formula comes" if regime == AUTO else f"the {regime} formula does not come"
        raise AssumptionError(
            f"at the load {rules.goal.queues.load[case]:.6g}, {which} to meet "
            f"{rules.goal.target.name}",
            USE_OPTIMAL,
        )
