"""Plans with their exact measures, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from derive._core import Integers
from derive._core.display import (
    COLOURS,
    MARKERS,
    Document,
    Panels,
    Table,
    Tabular,
    Text,
    figure,
    new_axes,
)
from derive._model import (
    Day,
    MeasureArrays,
    Patience,
    Target,
    as_fields,
    columns_table,
    measures_for,
    unstaffed_note,
)
from verify._exact.floats.law import float_law
from verify._exact.floats.measures import exact_rows
from verify._exact.floats.rows import Row
from verify._optima.day_ties import Given
from verify._optima.interval import optimal


@dataclass(frozen=True, repr=False, eq=False)
class StaffedDay(Tabular):
    """A number of servers for each interval, such as an `OptimalPlan`'s ``by_interval``.

    Attributes
    ----------
    servers : ndarray of int
        The servers in each interval.
    cost : float
        The sum of each interval's cost times its servers.
    measures : MeasureArrays
        The exact measures of each interval; nan where it has no calls.
    overall : dict of float
        The measures over all the day's calls, by name.
    table : Table
        One row for each interval. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> day = dict(arrival_rates=[10, 40], service_rate=1/3, abandon=0.02)
    >>> separate = verify.optimal_plan("uniform(0, 6)", **day).by_interval
    >>> separate.servers, separate.measures.abandon.round(3)
    (array([ 34, 124]), array([0.019, 0.017]))
    """

    servers: Integers
    cost: float
    _law: Patience = field(kw_only=True)
    _day: Day = field(kw_only=True)

    @cached_property
    def measures(self) -> MeasureArrays:
        """The exact measures of each interval; nan where it has no calls."""
        day = self._day.with_calls()
        measures, servers = measures_for(day.deadline), self.servers[self._day.busy].astype(float)
        rows = [Row(measure) for measure in measures]
        found = exact_rows(
            float_law(self._law), rows, day.arrival, day.service, servers, day.deadline
        )
        values = (self._day.spread(row, np.nan) for row in found)
        return MeasureArrays(**as_fields(dict(zip(measures, values, strict=True))))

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
    def table(self) -> Table:
        """One row for each interval."""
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
    """The cheapest plan found for a day, from `verify.optimal_plan`.

    Attributes
    ----------
    servers : ndarray of int
        The servers in each interval.
    cost : float
        The sum of each interval's cost times its servers.
    lower_bound : float
        No plan that meets the targets costs less.
    gap : float
        The share of the cost that a better plan might save; 0 if this is proven optimal.
    measures : MeasureArrays
        The exact measures of each interval; nan where it has no calls.
    overall : dict of float
        The measures over all the day's calls, by name.
    by_interval : StaffedDay
        The cheapest plan that meets the targets in every interval by itself.
    saving : float
        What this plan saves against that one.
    table : Table
        One row for each interval. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> rates = dict(arrival_rates=[10, 40], service_rate=1/3)
    >>> day = verify.optimal_plan("uniform(0, 6)", **rates, wait=0.1)
    >>> day.servers, day.gap, round(day.overall["wait"], 3)
    (array([ 33, 125]), 0.0, 0.099)
    """

    lower_bound: float = field(kw_only=True)
    _given: Given = field(kw_only=True)
    _targets: list[Target] = field(kw_only=True)

    @property
    def gap(self) -> float:
        """The share of the cost that a better plan might save; 0 if this is proven optimal."""
        return 1 - self.lower_bound / self.cost if self.cost else 0.0

    @cached_property
    def by_interval(self) -> StaffedDay:
        """The cheapest plan that meets the targets in every interval by itself."""
        day = self._day
        arrival, service = self._given.rates(day.busy)
        bounds: dict[str, Any] = {target.name: target.argument for target in self._targets}
        least = optimal(
            self._law,
            arrival_rate=arrival,
            service_rate=service,
            deadline=self._given.deadline,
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

    def plot(self, ax: Panels | None = None, labels: Sequence[str] | None = None) -> Panels:
        """Draw the counterparts of Figures 2 and 3 of Mandelbaum & Zeltyn.

        They show the arrival rates, the servers gained or lost against `by_interval`, and the first
        target's measure under both plans.

        Parameters
        ----------
        ax : sequence of three matplotlib Axes, optional
            Where to draw. By default a new figure is made.
        labels : sequence of str, optional
            A name for each interval.

        Returns
        -------
        ndarray of Axes

        Examples
        --------
        >>> import verify
        >>> rates = dict(arrival_rates=[10, 40], service_rate=1/3)
        >>> day = verify.optimal_plan("uniform(0, 6)", **rates, wait=0.1)
        >>> day.plot(labels=["9:00", "9:30"])[2].get_ylabel()
        'E[W]'
        """
        axes = new_axes(3) if ax is None else ax
        rates, difference, quality = np.asarray(axes, dtype=object).flat
        places, measure = np.arange(self.servers.size), self._targets[0].measure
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
                getattr(plan.measures, measure.name),
                color=COLOURS[k],
                marker=MARKERS[k] * few,
                markersize=4,
                linestyle=("-", "--")[k],
                label=label,
            )
        quality.set(ylabel=measure.notation, ylim=(0, None))
        quality.legend(frameon=False)
        ticks = places[:: math.ceil(places.size / (12 if not labels or len(labels[0]) < 7 else 5))]
        for panel in (rates, difference, quality):
            panel.set_xticks(ticks, [labels[i] if labels else i for i in ticks], parse_math=False)
            panel.set(xlabel="interval", xlim=(-1, places.size))
            panel.grid(alpha=0.25)
        return axes


def day_of(plan: StaffedDay) -> Day:
    """The way to a plan's input for the rest of the toolkit."""
    return plan._day  # noqa: SLF001
