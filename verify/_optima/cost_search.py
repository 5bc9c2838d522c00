"""The cheapest whole number of servers in a range, by branch and bound.

The cost need not be convex. But abandonment and waiting fall with n, and one more server spares at
most mu abandonments in unit time, since the mean number of idle servers rises with n.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices, Integers
from derive._core.solvers import local_minima
from derive._model import Rates, Tariff, are_laws, mean_rates, unstable_loads, upper_rates
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.rows import Row
from verify._exact.mixed.rows import any_rows
from verify._optima.grids import MOST

_PARTS = np.arange(1, 4)[:, None] / 4
# How many numbers of servers one queue may try: in float64, over a law's rates, and in mpmath.
_MOST_TRIED, _MOST_AVERAGED, _MOST_PRECISE = 2_000_000, 5000, 300


@dataclass(frozen=True)
class Costs:
    """Flat arrays of queues."""

    law: FloatLaw
    rates: Rates
    service: Floats
    tariff: Tariff

    @cached_property
    def load(self) -> Floats:
        return mean_rates(self.rates) / self.service

    @cached_property
    def spread(self) -> Floats:
        """The number of servers over which the cost turns near the load."""
        return np.hypot(np.sqrt(self.load), upper_rates(self.rates, 1) / self.service - self.load)

    @cached_property
    def unstable(self) -> Floats:
        return unstable_loads(self.rates, self.service, self.law.never_leave)

    @cached_property
    def is_exact(self) -> Flags:
        """Whether mpmath can soon settle what float64 cannot."""
        if are_laws(self.rates):
            return np.array([rate.is_exact for rate in self.rates])
        return np.ones(self.load.size, bool)

    def penalties(self, cases: Indices, servers: Floats | Integers) -> Floats:
        rows = [Row(measure) for measure in self.tariff.measures]
        queues = self.rates[cases], self.service[cases], servers.astype(float)
        values = any_rows(self.law, rows, *queues) if rows else np.empty((0, cases.size))
        return self.tariff.penalties(cases, values)

    def total(self, cases: Indices, servers: Floats | Integers) -> Floats:
        return self.tariff.server[cases] * servers + self.penalties(cases, servers).sum(axis=0)

    def real_minima(self, cases: Indices, servers: Floats, low: Floats, high: Floats) -> Floats:
        """The cheapest real numbers from ``low`` to ``high``."""
        edge = self.unstable[cases]
        # Near the edge of stability the measures are left to mpmath, so that comes second. Only
        # a price on waiting keeps the optimum off the edge itself.
        clear = edge + np.minimum(edge / 50, (servers - edge) / 2)
        found = self._minima_from(clear, cases, servers, low, high)
        again = np.flatnonzero((found <= clear) & (edge > 0) & (self.tariff.wait[cases] > 0))
        if again.size:
            clear[again] = (edge + (clear - edge) / np.where(self.is_exact[cases], 1e5, 10))[again]
            own = clear[again], cases[again], servers[again], low[again], high[again]
            found[again] = self._minima_from(*own)
        return np.where(found <= clear, np.maximum(edge, low), found)

    def _minima_from(
        self, edge: Floats, cases: Indices, servers: Floats, low: Floats, high: Floats
    ) -> Floats:
        size, price = self.penalties(cases, servers).sum(axis=0), self.tariff.server[cases]

        def change(places: Indices, points: Floats) -> Floats:
            own = self.penalties(cases[places], points).sum(axis=0)
            return price[places] * (points - servers[places]) + own

        apart = np.minimum(np.abs(servers - self.load[cases]), servers)
        width = np.maximum(np.maximum(self.spread[cases], apart) / 8, 1)
        noise = size * np.where(self.is_exact[cases], 2e-13, 3e-12) + 1e-15 * price * servers
        sought, domain = (np.maximum(low, edge), high), (edge, np.full(cases.size, np.inf))
        return local_minima(change, servers, width, sought, domain, noise)


class Tried(NamedTuple):
    """Numbers of servers that may be the cheapest, and whether no other can be."""

    cases: Indices
    servers: Integers
    costs: Floats
    proven: Flags


def contenders(costs: Costs, cases: Indices, lowest: Integers, highest: Integers) -> Tried:
    """``cases`` in the result are places in the given ones. Each has at least one entry."""
    price, load = costs.tariff.server[cases], costs.load[cases]
    spared = costs.tariff.abandon[cases] / load
    doubt = np.where(costs.is_exact[cases], 1e-10, 1e-9)
    budget = np.where(costs.is_exact[cases], _MOST_TRIED, _MOST_AVERAGED)
    budget = np.where(load > 1e8, _MOST_PRECISE, budget)
    owners, servers, parts = np.empty(0, np.intp), np.empty(0, np.int64), np.empty((2, 0))
    proven, best = np.ones(cases.size, bool), np.full(cases.size, np.inf)
    starts = np.outer([0, 0.5, 1], load), [load + 2 * costs.spread[cases] + 1]
    new = np.broadcast_arrays(np.arange(cases.size), np.vstack(starts))
    ended = False
    while new[0].size:
        wanted = np.clip(np.minimum(new[1], MOST).astype(np.int64), lowest[new[0]], highest[new[0]])
        places, counts = np.unique([new[0].ravel(), wanted.ravel()], axis=1)
        owners, servers = np.append(owners, places), np.append(servers, counts)
        parts = np.hstack([parts, costs.penalties(cases[places], counts)])
        order = np.lexsort((servers, owners))
        owners, servers, parts = owners[order], servers[order], parts[:, order]
        totals = price[owners] * servers + parts.sum(axis=0)
        errors = (
            doubt[owners] * np.nan_to_num(parts.sum(axis=0), posinf=0)
            + 4e-16 * price[owners] * servers
        )
        np.minimum.at(best, owners, totals + errors)
        if not ended:  # from here on the servers alone cost more
            new, ended = (np.arange(cases.size), best / price + 1), True
            continue
        own, low, high = owners[1:], servers[:-1], servers[1:]
        gaps = (own == owners[:-1]) & (high - low > 1)
        bounds = _bounds(price[own], spared[own], low, high, parts[0, :-1], parts[:, 1:])
        gaps &= bounds - errors[:-1] - errors[1:] <= best[own]
        # Once its budget is spent, a queue goes on only beside its cheapest number.
        wants = np.bincount(owners, minlength=cases.size) + _PARTS.size * np.bincount(
            own[gaps], minlength=cases.size
        )
        proven &= wants <= budget
        cheapest = totals + errors == best[owners]
        gaps &= proven[own] | cheapest[1:] | cheapest[:-1]
        inner = low[gaps] + np.maximum((high - low)[gaps] * _PARTS, 1)
        new = np.broadcast_arrays(own[gaps], inner)
    kept = (totals - errors <= best[owners]) & np.append(
        True, np.diff([owners, servers]).any(axis=0)
    )
    return Tried(owners[kept], servers[kept], totals[kept], proven)


def _bounds(
    price: Floats, spared: Floats, low: Integers, high: Integers, lost: Floats, ends: Floats
) -> Floats:
    """Below the cost of every number between two. ``lost`` is abandonment's cost at the lower."""
    with np.errstate(all="ignore"):
        turn = np.where(spared > price, low + (lost - ends[0]) / spared, low)
    servers = np.clip(turn, low + 1, high - 1)
    return price * servers + np.maximum(ends[0], lost - spared * (servers - low)) + ends[1]
