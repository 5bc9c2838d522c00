"""The number of servers that costs least, by the exact measures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from derive._core import (
    Flags,
    FloatResult,
    Floats,
    Indices,
    InputError,
    Integers,
    IntResult,
    Numbers,
    PrecisionError,
    keeps_precision,
)
from derive._core.display import Document, Table, Tabular, Text
from derive._model import (
    Bounds,
    Cost,
    LawLike,
    Patience,
    Prices,
    RateLike,
    Targets,
    Tariff,
    Texts,
    columns_table,
    mean_rates,
    no_servers_note,
    patience,
    plain,
    read_queue,
    read_rates,
    read_targets,
    takes_targets,
)
from verify._exact.floats.law import float_law
from verify._optima.cost_search import Costs, contenders
from verify._optima.cost_ties import ExactCost
from verify._optima.general import least_stable
from verify._optima.grids import MOST
from verify._optima.interval import Optimum, optimum, searched
from verify._optima.monotone import exact_entry


@dataclass(frozen=True, repr=False, eq=False)
class Cheapest(Tabular):
    """The cheapest staffing of one queue or of an array of them, from `verify.cheapest`.

    Attributes
    ----------
    servers : int or ndarray of int
        The whole number of servers that costs least, of those that meet any targets. It may be 0.
    fractional : float or ndarray
        The same over real numbers, within one server of it.
    cost : float or ndarray
        What ``servers`` costs in one unit of time.
    proven : bool or ndarray of bool
        Whether every other number was tried, or is ruled out by a bound on its cost.
    notes : tuple of str
        Says so if the answer is no servers at all, or is not proven.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> queue = dict(arrival_rate=20, service_rate=1/3)
    >>> cheapest("uniform(0, 6)", **queue, server_cost=1, abandon_cost=[2, 9]).servers
    array([ 0, 62])
    """

    servers: IntResult
    fractional: FloatResult
    cost: FloatResult
    proven: bool | Any = True

    @property
    def table(self) -> Table:
        """One row for each queue."""
        return columns_table(vars(self) | ({"proven": None} if np.all(self.proven) else {}))

    @property
    def notes(self) -> tuple[str, ...]:
        """Whether the answer is no servers at all, and whether the search left numbers out."""
        doubt = (
            "Not every other number of servers is ruled out: too many cost nearly the same, or the "
            "targets were searched on a grid."
        )
        return (*no_servers_note(self.servers), *[doubt] * (not np.all(self.proven)))

    def _document(self) -> Document:
        return Document("", (self.table, *map(Text, self.notes)))


@takes_targets
@keeps_precision
def cheapest(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Numbers,
    server_cost: Numbers,
    abandon_cost: Numbers = 0,
    wait_cost: Numbers = 0,
    deadline: Numbers | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    **bounds: Unpack[Bounds],
) -> Cheapest:
    """The global minimum over whole n of ``server_cost*n + lambda*(the cost of a call)``.

    A call costs ``abandon_cost*P{Ab} + wait_cost*E[W]``. The sum need not be convex in n.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number, Scenarios, distribution or array
        Calls in one unit of time. The law, the rates and all times share that unit. Every number
        broadcasts. Under an uncertain rate, the cost is the expected one.
    service_rate : number or array
        One over the mean service time.
    server_cost : number or array
        The cost of one server for one unit of time.
    abandon_cost : number or array, default 0
        The cost of a caller who hangs up.
    wait_cost : number or array, default 0
        The cost of a caller's waiting for one unit of time.
    **bounds : number or array, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number or array, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets on any measures, as `optimal` takes them. The answer meets all the targets.

    Returns
    -------
    Cheapest

    Raises
    ------
    InputError
        If no number of servers meets the targets, or keeps the queue stable.

    Examples
    --------
    >>> queue = dict(arrival_rate=100, service_rate=1, server_cost=1)
    >>> best = cheapest("survival(1)", **queue, wait_cost=1)
    >>> best.servers, round(best.fractional, 4), round(best.cost, 3)
    (108, 108.4734, 112.104)
    >>> cheapest("survival(1)", **queue, wait_cost=1, delay=0.1).servers
    115
    """
    law, prices = patience(law), Prices(server_cost, abandon_cost, wait_cost)
    wanted = read_targets(deadline, cost, bounds, targets, needed=False)
    given = {"arrival_rate": read_rates(arrival_rate), "service_rate": service_rate}
    problem = _Problem(law, given | {"deadline": deadline}, prices, wanted)
    return Cheapest(*(plain(array.reshape(problem.shape)) for array in problem.solved()))


class _Levels(NamedTuple):
    servers: Integers
    fractional: Floats
    cost: Floats
    proven: Flags


class _Problem:
    def __init__(
        self, law: Patience, given: Mapping[str, Any], prices: Prices, wanted: Targets
    ) -> None:
        self._law, self._given, self._prices, self._wanted = law, given, prices, wanted
        arrays, numeric = prices.arrays(), float_law(law)
        queue, self.shape = read_queue(given, wanted, **arrays)
        rates, service, *_ = (np.broadcast_to(a, self.shape).ravel() for a in queue.values())
        tariff = Tariff.of(arrays, mean_rates(rates), self.shape)
        if numeric.rate:  # P{Ab} = theta*E[W], and the bound on abandonment is the sharper
            lost = tariff.abandon + tariff.wait / numeric.rate
            tariff = replace(tariff, abandon=lost, wait=0 * lost)
        self._costs = Costs(numeric, rates, service, tariff)

    def solved(self) -> _Levels:
        cases = np.arange(math.prod(self.shape))
        if not cases.size:
            return _Levels(cases, np.empty(0), np.empty(0), cases > 0)
        first = self._first_run()
        found = self._within(cases, first)
        for case in range(cases.size) if self._wanted.general else ():
            for run in self._later_runs(case, np.ravel(first.holds_up_to)[case], found.cost):
                other = self._within(cases[case : case + 1], run)
                found.proven[case] &= other.proven[0]
                if other.cost[0] < found.cost[case]:
                    for column, value in zip(found[:3], other, strict=False):
                        column[case] = value[0]
            if self._run_from(case, found.servers[case]).servers != found.servers[case]:
                raise PrecisionError(
                    f"the search cannot tell where the targets hold: {found.servers[case]} servers "
                    "are the cheapest in a range that seemed to meet them, and do not"
                )
        return found

    def _first_run(self) -> Optimum:
        """The fewest servers that will do, and how many more still do."""
        if self._wanted.every:
            # The prices may have more axes than the queue and its targets.
            found = searched(optimum(self._law, self._given, self._wanted))
            columns: list[Any] = [np.broadcast_to(column, self.shape) for column in found]
            return Optimum(*columns)
        edges = self._costs.unstable
        least = [
            least_stable(self._law, *self._queue(case)) if edge else 0
            for case, edge in enumerate(edges)
        ]
        return Optimum(np.array(least), edges, "")  # type: ignore[arg-type]

    def _later_runs(self, case: int, top: float, best: Floats) -> Iterator[Optimum]:
        while self._costs.tariff.server[case] * (top + 1) < best[case]:
            try:
                run = self._run_from(case, int(top) + 1)
            except InputError:
                return
            yield run
            top = run.holds_up_to

    def _run_from(self, case: int, servers: int) -> Optimum:
        """The keywords' targets hold with any more servers, so only the others are searched."""
        own = {k: v if v is None else self._entry(v, k, case) for k, v in self._given.items()}
        own["arrival_rate"] = read_rates(own["arrival_rate"])
        return optimum(self._law, own, Targets([], self._wanted.general), servers)

    def _entry(self, value: Any, name: str, case: int) -> Any:
        return exact_entry(value, name, self.shape, case)

    def _queue(self, case: int) -> Iterator[Any]:
        return (self._entry(self._given[k], k, case) for k in ("arrival_rate", "service_rate"))

    def _exact(self, case: int) -> ExactCost:
        prices = Prices(*map(partial(self._entry, case=case), self._prices, Prices._fields))
        rate, service = self._queue(case)
        return ExactCost(self._law, rate, service, prices)

    def _within(self, cases: Indices, run: Optimum) -> _Levels:
        costs, tariff = self._costs, self._costs.tariff
        lowest, edges, top, proven = (
            np.broadcast_to(np.ravel(a), cases.shape).copy()
            for a in (run.servers, run.fractional, run.holds_up_to, run.proven)
        )
        highest = np.maximum(np.fmin(top, 4 * MOST).astype(np.int64), lowest)
        margin = 1 - tariff.abandon[cases] / (tariff.server[cases] * costs.load[cases])
        rises = (tariff.wait[cases] == 0) & (margin > -1e-12)
        for place in np.flatnonzero(rises & (margin < 1e-12)):
            rises[place] = self._exact(cases[place]).only_rises
        tried = contenders(costs, cases, lowest, np.where(rises, lowest, highest))
        order = np.lexsort((tried.costs, tried.cases))
        firsts = np.searchsorted(tried.cases, np.arange(cases.size + 1))
        servers, proven = tried.servers[order[firsts[:-1]]], proven & tried.proven
        for place in np.flatnonzero((np.diff(firsts) > 1) | ~tried.proven):
            among = tried.servers[firsts[place] : firsts[place + 1]].tolist()
            if not costs.is_exact[cases[place]]:
                proven[place] = False
            elif tried.proven[place]:
                servers[place], all_tried = self._exact(cases[place]).cheapest(among)
                proven[place] &= all_tried
            else:
                servers[place] = self._exact(cases[place]).between(among[0], among[-1])
        low, high = np.maximum(servers - 1, edges), np.minimum(servers + 1, highest)
        high = np.where(rises, low, high)
        fractional = costs.real_minima(cases, servers.astype(float), low, high)
        return _Levels(
            servers, np.where(rises, low, fractional), costs.total(cases, servers), proven
        )
