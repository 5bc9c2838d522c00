"""Staffing for targets on any measures: the least n at which their series meet them.

A series is right only near its own regime, and may cross a bound anywhere else. So the crossing is
first placed by the next order, in the regime that each n lies in. Each regime's own crossing near
there is then a candidate, with the distance to its next order's for its error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import oo

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.general_rule import first_changing
from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.placed import Queues, by_peak, grades, retimed, series_values
from derive._asymptotics.staffing.reach import unseen_in
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.reading.numbers import as_float
from derive._core.solvers.bisection import bisect
from derive._core.types import Flags, Floats, Indices, Words
from derive._model.inequalities import Inequality, plain_formula
from derive._model.measures import Measure
from derive._model.quantities import Quantity
from derive._model.regimes import AUTO, QED, REGIMES, Regime
from derive._model.trends import improves, trend
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

_MOST_ROUNDS = 8


class Crossing(NamedTuple):
    """For each queue. The regime is None where the target holds from the start."""

    servers: Floats
    regime: Words
    parameter: Floats


def tolerated(load: Floats) -> Floats:
    """The largest estimated error, in servers, with which a rule is offered."""
    return np.maximum(2, np.sqrt(load) / 4)


def least_meeting(
    law: Patience, targets: Sequence[Inequality], queues: Queues, regime: str, order: int
) -> tuple[Crossing, Words]:
    """From the queues' own servers on. The texts are those of the targets that decide."""
    count = queues.load.size
    best = Crossing(queues.servers.copy(), np.full(count, None), np.full(count, np.nan))
    names = np.full(count, None)
    floor = np.maximum(least_stable(queues.load * as_float(law.never_leave)), 1)
    # A target that can fail again is asked anew once another has moved the level.
    waiting = sorted(targets, key=improves, reverse=True)
    for _ in range(_MOST_ROUNDS * len(targets)):
        target = waiting.pop(0)
        search = _Search(law, target, order, queues._replace(servers=best.servers.copy()))
        found = search.first(regime)
        moved = found.servers > best.servers + 1e-6
        if (taken := ~moved & (best.servers > floor)).any():
            # That it holds at another's level is worth only as much as its own crossing.
            search = _Search(law, target, order, queues._replace(servers=floor).among(taken))
            alone = search.first(AUTO, best.servers[taken])
            later = alone.servers > best.servers[taken] + 1e-6
            moved[places := np.flatnonzero(taken)[later]] = True
            for kept, new in zip(found, alone, strict=True):
                kept[places] = new[later]
        for kept, new in zip(best, found, strict=True):
            kept[moved] = new[moved]
        names[moved] = target.name
        if moved.any():
            waiting += [t for t in targets if not (t is target or t in waiting or improves(t))]
        if not waiting:
            return best, names
    raise AssumptionError("the targets' series do not come to hold together", USE_OPTIMAL)


@lru_cache(maxsize=1024)
def telling_series(
    law: Patience, regime: Regime, measure: Measure, order: int, more: int
) -> NamedSeries:
    """The order counts from the first term that changes with n; ``more`` adds to it."""
    # Where g(0) is 0 or infinite, QED's terms shrink too slowly to tell their own error.
    derived(regime, law, 1).require_regular()
    for skipped in range(3):
        first = derived(regime, law, 1 + skipped).series(measure)
        if (
            first.remainder == -oo
            or first.prefactor != 1
            or first_changing(first, regime.grade) is not None
        ):
            return derived(regime, law, order + skipped + more).series(measure)
    return derived(regime, law, order + more).series(measure)


@dataclass
class _Search:
    law: Patience
    target: Inequality
    order: int
    queues: Queues

    def __post_init__(self) -> None:
        self._refusals: dict[str, AssumptionError] = {}
        self._timed = self._with_own_deadline()
        load, start = self.queues.load[:, None], self.queues.servers[:, None]
        spreads = np.sqrt(load) * np.linspace(-8, 8, 65)
        deadline = self._timed.deadline
        patient = 0.5 if deadline is None else rough_law(self.law).survival(deadline)[:, None]
        far = load + 8 * np.sqrt(load) * np.geomspace(1, 1e3 * np.sqrt(load[:, 0] + 1), 40).T
        # The odd shift keeps the points off a kink of the law, where no primary series holds.
        even = load * (np.arange(64) + 0.382) / 64
        points = np.hstack([start, even, load + spreads, patient * load + spreads + 0.0382, far])
        self._grid = np.sort(np.maximum(points, start), axis=1)

    def _with_own_deadline(self) -> Queues:
        for side in self.target.sides:
            if side.quantity.parts and (found := retimed(side, self.queues))[0].needs_deadline:
                return found[1]
        return self.queues._replace(deadline=None)

    def first(self, asked: str, clear_of: Floats | None = None) -> Crossing:
        """A crossing far below ``clear_of`` may have a larger error."""
        start, count = self.queues.servers, self.queues.load.size
        places = self._placed()
        cases = np.flatnonzero(places > 0)
        found = Crossing(start.copy(), np.full(count, None), np.full(count, np.nan))
        if not cases.size:
            return found
        candidates = {name: self._candidate(r, cases, places[cases]) for name, r in REGIMES.items()}
        roots, better, errors = np.array(list(candidates.values())).transpose(1, 0, 2)
        choice, each = np.argmin(errors, axis=0), np.arange(cases.size)
        reference, error = better[choice, each], errors[choice, each]
        if asked != AUTO:
            choice = np.full(cases.size, list(REGIMES).index(asked))
            error = np.fmax(errors[choice, each], np.abs(roots[choice, each] - reference))
        allowed = tolerated(self.queues.load[cases])
        if clear_of is not None:
            allowed = np.fmax(
                allowed, (clear_of[cases] - np.fmax(roots[choice, each], reference)) / 4
            )
        for case in np.flatnonzero(~(error <= allowed))[:1]:
            raise self._refusal(asked, cases[case], error[case])
        found.servers[cases] = np.maximum(roots[choice, each], start[cases])
        for index, (name, regime) in enumerate(REGIMES.items()):
            if (own := cases[choice == index]).size:
                found.regime[own] = name
                at = self._timed._replace(servers=found.servers).among(own)
                found.parameter[own] = grades(self.law, regime, at)
        return found

    def _refusal(self, asked: str, case: int, error: float) -> AssumptionError:
        no_other = asked == AUTO and QED.name in self._refusals and not np.isfinite(error)
        if asked in self._refusals or no_other:
            cause = self._refusals.get(asked) or self._refusals[QED.name]
            return AssumptionError(cause.reason, USE_OPTIMAL)
        which = (
            "no regime's series can"
            if asked == AUTO
            else f"the {REGIMES[asked].title} series cannot"
        )
        size = f": the estimated error is {error:.2g} servers" if np.isfinite(error) else ""
        return AssumptionError(
            f"{which} be trusted for {self.target.name} at the load "
            f"{self.queues.load[case]:.6g}{size}",
            USE_OPTIMAL,
        )

    def _slack(self, regime: Regime, more: int, cases: Indices, servers: Floats) -> Floats:
        queues = self.queues.among(cases)._replace(servers=servers)
        values = []
        for side in self.target.sides:
            if not side.quantity.parts:
                values.append(plain_formula(side)(*queues)[0])
                continue
            measure, own = retimed(side, queues)
            if not measure.needs_deadline:
                own = own._replace(deadline=self._timed.among(cases).deadline)
            try:
                series = telling_series(self.law, regime, measure, self.order, more)
            except AssumptionError as refusal:
                self._refusals[regime.name] = refusal
                return np.full(servers.size, np.nan)
            values.append(series_values(self.law, regime, series, own))
        # Where both sides underflow, their difference says nothing.
        told = np.abs(values[0]) + np.abs(values[1]) > 1e-250
        return np.where(told, int(self.target.sense) * (values[1] - values[0]), np.nan)

    def _placed(self) -> Indices:
        """The column of the grid from which the target holds."""
        grid, rows = self._grid, np.arange(len(self._grid))
        cases, servers = np.repeat(rows, grid.shape[1]), grid.ravel()
        zones = by_peak(self.law, self._timed.among(cases)._replace(servers=servers), with_qd=True)
        both = np.full((2, servers.size), np.nan)
        for name in dict.fromkeys(zones):
            at = zones == name
            both[:, at] = [self._slack(REGIMES[name], k, cases[at], servers[at]) for k in (0, 1)]
        plain, slack = both.reshape(2, *grid.shape)
        columns, sure = np.arange(grid.shape[1]), np.abs(slack) > np.abs(slack - plain)
        if improves(self.target):
            failed = np.max(np.where(sure & (slack < 0), columns, -1), axis=1, keepdims=True)
            holds = (slack >= 0) & (columns > failed)
            unsure = np.zeros(len(grid), bool)
        else:
            holds = slack >= 0
            # Doubt is natural just before the crossing. Anywhere else it may hide an earlier one.
            before = np.cumsum(holds, axis=1) == 0
            settled = np.max(np.where(sure & before, columns, -1), axis=1, keepdims=True)
            unsure = np.any(~sure & (columns < settled) | before & np.isnan(slack), axis=1)
        places = np.argmax(holds, axis=1)
        for case in np.flatnonzero(unsure | ~holds.any(axis=1))[:1]:
            if np.isnan(slack[case]).all() and self._refusals:
                raise AssumptionError(next(iter(self._refusals.values())).reason, USE_OPTIMAL)
            if unsure[case]:
                raise self._refusal(AUTO, case, np.inf)
            raise AssumptionError(
                f"at the load {self.queues.load[case]:.6g}, no number of servers from "
                f"{grid[case, 0]:.0f} on makes the series meet {self.target.name}",
                USE_OPTIMAL,
            )
        # A start that holds is taken on trust only if the target surely holds there, or soon after.
        near = grid <= grid[:, :1] + tolerated(self.queues.load)[:, None] * 2
        soon = np.any(near & sure & holds, axis=1)
        # With few servers V runs past all patience by a time of order 1/n, which no series has.
        if any(
            w.offer_power or w.offers.cuts for s in self.target.sides for w in s.quantity.weights
        ):
            soon &= grid[:, 0] > self.queues.load / 10
        return np.where((places == 0) & ~soon, 1, places)

    def _candidate(self, regime: Regime, cases: Indices, places: Indices) -> Floats:
        """The regime's crossing, that of its next order, and the estimated error."""
        roots, better = (self._root(regime, more, cases, places) for more in (0, 1))
        error, known = np.full(cases.size, np.inf), ~np.isnan(roots + better)
        if known.any():
            at = self.queues.among(cases[known])._replace(servers=roots[known])
            timed = at._replace(deadline=self._timed.among(cases[known]).deadline)
            sides = (retimed(side, at) for side in self.target.sides if side.quantity.parts)
            touchy = trend(Quantity(self.target.slack, self.target.parts, {})) is None
            unseen = (
                unseen_in(self.law, regime, m, own if m.needs_deadline else timed, touchy=touchy)
                for m, own in sides
            )
            error[known] = np.abs(roots - better)[known] + np.max(list(unseen), axis=0)
        return np.array([roots, better, np.where(np.isnan(error), np.inf, error)])

    def _root(self, regime: Regime, more: int, cases: Indices, places: Indices) -> Floats:
        """Where the series comes to meet the target, nearest the place; nan if not near it."""
        high, low = self._grid[cases, places], self._grid[cases, places - 1]
        reach = high - low + 2 * np.sqrt(self.queues.load[cases]) + 2
        steps = np.linspace(-1, 1, 32)
        points = np.maximum((low + high)[:, None] / 2 + reach[:, None] * steps, 1e-3)
        slack = self._slack(regime, more, np.repeat(cases, steps.size), points.ravel())
        slack = slack.reshape(points.shape)
        rises = (slack[:, :-1] < 0) & (slack[:, 1:] >= 0)
        nearest = np.argmin(np.where(rises, np.abs(steps[1:] + steps[:-1]), np.inf), axis=1)
        roots, rows = np.full(cases.size, np.nan), np.flatnonzero(rises.any(axis=1))
        if rows.size:

            def holds(servers: Floats) -> Flags:
                return self._slack(regime, more, cases[rows], servers) >= 0

            ends = points[rows, nearest[rows]], points[rows, nearest[rows] + 1]
            roots[rows] = bisect(holds, *ends, 14 if more else 44)[1]
        return roots
