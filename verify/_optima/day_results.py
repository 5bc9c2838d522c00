"""Plans with their exact measures, as tables and plots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from derive._core.display import Document, Table, Tabular, Text, figure
from derive._core.display.plots import COLOURS, MARKERS, new_axes
from derive._model.day import Day, unstaffed_note
from derive._model.results import MeasureArrays, columns_table
from derive._model.targets import Cost, Target
from derive.laws._patience import Patience
from verify._exact.floats.law import float_law
from verify._exact.floats.measures import all_measures
from verify._optima.interval import optimal

_LABELS = {
    "delay": "P{W > 0}",
    "abandon": "P{Ab}",
    "wait": "E[W]",
    "tail": "P{W > deadline}",
    "service_level": "service level",
}


@dataclass(frozen=True, repr=False, eq=False)
class StaffedDay(Tabular):
    """A number of servers for each interval."""

    servers: Any
    cost: float
    _law: Patience = field(kw_only=True)
    _day: Day = field(kw_only=True)

    @cached_property
    def measures(self) -> MeasureArrays:
        """The exact measures of each interval; nan where it has no calls."""
        day = self._day.with_calls()
        rows = all_measures(
            float_law(self._law),
            day.arrival,
            day.service,
            self.servers[self._day.busy].astype(float),
            day.deadline,
        )
        count = 3 if day.deadline is None else 5
        return MeasureArrays(
            *(self._day.spread(row, np.nan) for row in rows[:count]), *[None] * (5 - count)
        )

    @property
    def overall(self) -> dict[str, float]:
        """The measures over all the day's calls."""
        busy, shares = self._day.busy, self._day.shares
        return {
            name: math.fsum(shares[busy] * v[busy])
            for name, v in vars(self.measures).items()
            if v is not None
        }

    @property
    def table(self) -> Table:  # type: ignore[override]
        columns = {
            "interval": np.arange(self.servers.size),
            "load": self._day.load,
            "servers": self.servers,
        }
        return columns_table(columns | vars(self.measures))

    def _summary(self) -> str:
        return f"Plan of cost {figure(self.cost, 12)}"

    def _document(self) -> Document:
        overall = ", ".join(f"{name} {figure(value)}" for name, value in self.overall.items())
        notes = [f"Over the day: {overall}.", *unstaffed_note(self._day, self.servers)]
        return Document(self._summary(), (self.table, *map(Text, notes)))


@dataclass(frozen=True, repr=False, eq=False)
class OptimalPlan(StaffedDay):
    """The cheapest plan found. No plan that meets the targets costs less than ``lower_bound``."""

    lower_bound: float = field(kw_only=True)
    _given: tuple[Any, Any, Any] = field(kw_only=True)
    _targets: list[Target] = field(kw_only=True)

    @property
    def gap(self) -> float:
        """The share of the cost that a better plan might save; 0 if this is proven optimal."""
        return 1 - self.lower_bound / self.cost if self.cost else 0.0

    @cached_property
    def by_interval(self) -> StaffedDay:
        """The cheapest plan that meets the targets in every interval by itself."""
        day = self._day
        arrival, service = (
            np.broadcast_to(np.asarray(v, dtype=object), day.busy.shape)[day.busy]
            for v in self._given[:2]
        )
        bounds = {
            t.name: Cost(**t.weights, limit=t.bound) if t.name == "cost" else t.bound
            for t in self._targets
        }
        least = optimal(
            self._law,
            arrival_rate=arrival,
            service_rate=service,
            deadline=self._given[2],
            **bounds,
        ).servers
        servers = np.maximum(day.spread(least, 0), day.floors).astype(np.int64)
        return StaffedDay(servers, math.fsum(day.costs * servers), _law=self._law, _day=day)

    @property
    def saving(self) -> float:
        """What this plan saves against `by_interval`."""
        return self.by_interval.cost - self.cost

    def _summary(self) -> str:
        proof = (
            f"within {self.gap:.2g} of the lower bound {figure(self.lower_bound, 12)}"
            if self.gap
            else "proven optimal"
        )
        return f"{super()._summary()}, {proof}"

    def plot(self, ax: Any = None, labels: Sequence[str] | None = None) -> Any:
        """The counterparts of Figures 2 and 3, on three axes, which are returned.

        They show the arrival rates, the servers gained or lost against `by_interval`, and the first
        target's measure under both plans. ``labels`` name the intervals.
        """
        axes = new_axes(3) if ax is None else ax
        rates, difference, quality = np.ravel(axes)
        places, name = np.arange(self.servers.size), next(iter(self._targets[0].weights))
        few = places.size <= 60
        rates.plot(places, self._day.arrival, color=COLOURS[0], marker="o" * few, markersize=4)
        rates.set(ylabel="arrival rate", ylim=(0, None))
        difference.bar(
            places,
            self.servers - self.by_interval.servers,
            color=COLOURS[0],
            width=0.8 if few else 1,
        )
        difference.axhline(0, color="black", linewidth=0.6)
        difference.set(ylabel="servers, day-wide plan\nminus interval by interval")
        difference.yaxis.get_major_locator().set_params(integer=True)
        for k, (label, plan) in enumerate(
            (("day-wide plan", self), ("interval by interval", self.by_interval))
        ):
            quality.plot(
                places,
                getattr(plan.measures, name),
                color=COLOURS[k],
                marker=MARKERS[k] * few,
                markersize=4,
                linestyle=("-", "--")[k],
                label=label,
            )
        quality.set(ylabel=_LABELS[name], ylim=(0, None))
        quality.legend(frameon=False)
        ticks = places[:: math.ceil(places.size / (12 if not labels or len(labels[0]) < 7 else 5))]
        for panel in (rates, difference, quality):
            panel.set_xticks(ticks, [labels[i] if labels else i for i in ticks], parse_math=False)
            panel.set(xlabel="interval", xlim=(-1, places.size))
            panel.grid(alpha=0.25)
        return axes
