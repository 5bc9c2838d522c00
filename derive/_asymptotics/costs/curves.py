"""The cost as a function of n, by the universal formula or by the gauge, and its least value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sympy import S, oo

from derive._asymptotics.staffing.averaged import curve_values
from derive._asymptotics.staffing.placed import Queues
from derive._core.reading.numbers import as_float
from derive._core.solvers.minima import local_minima
from derive._core.types import Floats, Indices
from derive._model.arrivals import Rates, mean_rates, unstable_loads, upper_rates
from derive._model.prices import Tariff
from derive._model.targets import cost_without_servers
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

_SHARES = np.array([1 / 512, 1 / 128, 1 / 48, *np.arange(1, 24) / 24])
_SPREADS = np.array([-6, -4, -3, -2, -1, 0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 40])
_SCORES = (0.5, 1, 1.5, 2, 3, 5)
_DIPS, _MOST_BREAKS, _NOISE = 3, 12, 1e-8


class Level(NamedTuple):
    servers: Floats
    fractional: Floats
    cost: Floats


@dataclass(frozen=True)
class Curves:
    """Flat arrays of queues. No fewer than ``floor`` servers will do, or ``lowest`` whole ones."""

    law: Patience
    rates: Rates
    service: Floats
    tariff: Tariff
    floor: Floats
    lowest: Floats

    @cached_property
    def load(self) -> Floats:
        return mean_rates(self.rates) / self.service

    @cached_property
    def unstable(self) -> Floats:
        """The load of those who never leave. The formulas have no value there."""
        return unstable_loads(self.rates, self.service, rough_law(self.law).never_leave)

    @property
    def _edge(self) -> Floats:
        return self.unstable * (1 + 1e-9)

    def total(self, order: int, cases: Indices, servers: Floats) -> Floats:
        measures, staffed = self.tariff.measures, servers > 0
        values = np.empty((len(measures), cases.size))
        for row, measure in zip(values, measures, strict=True):
            if not staffed.all():
                mean = cost_without_servers(self.law, {measure: S.One}, None)
                row[:] = np.inf if mean is oo else as_float(mean)
        if measures and staffed.any():
            own = cases[staffed]
            queues = Queues(self.load[own], self.service[own], servers[staffed], None)
            values[:, staffed] = curve_values(self.law, order, self.rates[own], measures, queues)
        return self.tariff.server[cases] * servers + self.tariff.penalties(cases, values).sum(0)

    def least(self, order: int, cases: Indices) -> Level:
        """The deepest dips on a grid are refined. nan where the curve has no value."""
        grid = self._grid(cases)
        fresh = np.diff(grid, axis=0, prepend=-1) > 0
        values = np.full(grid.shape, np.inf)
        values[fresh] = self.total(order, np.broadcast_to(cases, grid.shape)[fresh], grid[fresh])
        values = np.where(np.isnan(values), np.inf, values)
        # Equal points go to the end, so that a point's neighbours are other points.
        places = np.argsort(~fresh, axis=0, kind="stable")
        grid, values = (np.take_along_axis(a, places, 0) for a in (grid, values))
        grid = np.maximum.accumulate(grid, axis=0)
        padded = np.pad(values, ((1, 1), (0, 0)), constant_values=np.inf)
        dips = np.where((values < padded[:-2]) & (values <= padded[2:]), values, np.inf)
        deepest = np.argsort(dips, axis=0)[:_DIPS]
        ranks, owners = np.nonzero(np.isfinite(np.take_along_axis(dips, deepest, 0)))
        rows, own = deepest[ranks, owners], cases[owners]
        low, centre, high = (grid[np.clip(rows + k, 0, len(grid) - 1), owners] for k in (-1, 0, 1))

        def function(some: Indices, points: Floats) -> Floats:
            return self.total(order, own[some], points)

        # Below one server a formula says little, and only the whole numbers count.
        start = np.maximum(self._edge[own], np.minimum(np.maximum(self.floor[own], 0.5), high))
        noise = _NOISE * (values[rows, owners] - self.tariff.server[own] * centre)
        noise += 1e-14 * values[rows, owners]
        width, sought = np.maximum(high - centre, centre - low), (np.maximum(low, start), high)
        real = local_minima(
            function, np.clip(centre, *sought), width, sought, (start, high + width), noise
        )
        whole = np.maximum([np.floor(real), np.ceil(real), 0 * real], self.lowest[own])
        costs = self.total(order, np.tile(own, 3), whole.ravel()).reshape(whole.shape)
        # A formula's noise must not make servers seem to pay that only break even.
        costs = np.where(np.isnan(costs), np.inf, costs)
        judged = costs + noise * (whole > self.lowest[own])
        side, found = judged.argmin(axis=0), np.full((3, cases.size), np.nan)
        servers, cost, rank = (a[side, np.arange(side.size)] for a in (whole, costs, judged))
        real = np.where(np.abs(real - servers) > 1, self.floor[own], real)
        last = np.argsort(-rank, kind="stable")
        found[:, owners[last]] = servers[last], np.where(servers > 0, real, 0)[last], cost[last]
        return Level(*found)

    def _grid(self, cases: Indices) -> Floats:
        load, edge, rates = self.load[cases], self._edge[cases], self.rates[cases]
        levels = 1 - np.unique(rough_law(self.law).levels)[:_MOST_BREAKS]
        about = [load * s + np.sqrt(load + 1) * _SPREADS[2:11:2, None] for s in levels[levels > 0]]
        tops = [upper_rates(rates, score) / self.service[cases] for score in _SCORES]
        points = [
            self.floor[cases] + np.array([0, 1, 2, 4, 8])[:, None],
            edge + (load - edge) * _SHARES[:, None],
            load + np.sqrt(load + 1) * _SPREADS[:, None],
            tops,
            tops[-1] + np.sqrt(tops[-1] + 1) * _SPREADS[[7, 10, 12, 15], None],
            [tops[-1] + 60 * np.sqrt(tops[-1]) + 300],  # past here the measures underflow
            *about,
        ]
        least = np.maximum(self.floor[cases], np.where(edge > 0, edge + 1e-3, 0))
        return np.sort(np.maximum(np.vstack(points), least), axis=0)
