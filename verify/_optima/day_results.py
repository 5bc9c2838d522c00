"""Plans with their exact measures, as tables and plots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from derive._core import Floats, InputError, Integers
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
    Measure,
    MeasureArrays,
    Patience,
    Targets,
    as_fields,
    columns_table,
    means_in,
    measures_for,
    over_the_day,
    source_of,
    unstaffed_note,
    with_source,
)
from verify._exact.floats.law import float_law
from verify._exact.floats.rows import Row
from verify._exact.mixed.rows import any_rows
from verify._optima.day_general import interval_means
from verify._optima.day_ties import Given
from verify._optima.interval import optimum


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
        The exact measures of each interval; nan where it has no calls. It takes any measure's text.
    overall : dict of float
        The measures over all the day's calls, by name, and those in the targets by their text.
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
    _targets: Targets = field(kw_only=True)

    @cached_property
    def measures(self) -> MeasureArrays:
        """The exact measures of each interval; nan where it has no calls."""
        measures = measures_for(self._day.deadline)
        values = _in_each_interval(self._law, self._day, self.servers, *measures)
        held = MeasureArrays(**as_fields(dict(zip(measures, values, strict=True))))
        return with_source(held, partial(_one_in_each, self._law, self._day, self.servers))

    @property
    def overall(self) -> dict[str, float]:
        """The measures over all the day's calls, and then those in its targets' texts."""
        busy, shares = self._day.busy, self._day.shares
        found = {
            name: math.fsum(shares[busy] * v[busy])
            for name, v in vars(self.measures).items()
            if v is not None
        }
        day, servers = self._day.with_calls(), self.servers[busy].astype(float)
        for measure in self._targets.further_measures:
            needed = list(means_in(measure).values())
            rows = interval_means(
                float_law(self._law), day, needed, np.arange(servers.size), servers
            )
            means = dict(zip(needed, rows, strict=True))
            found[measure.name] = over_the_day(measure, day, servers, means)
        return found

    @property
    def table(self) -> Table:
        """One row for each interval."""
        columns = {
            "interval": np.arange(self.servers.size),
            "load": self._day.load,
            "servers": self.servers,
        }
        return columns_table(columns | measure_columns(self))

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
        The exact measures of each interval; nan where it has no calls. It takes any measure's text.
    overall : dict of float
        The measures over all the day's calls, by name, and those in the targets by their text.
    by_interval : StaffedDay
        The cheapest plan that meets the targets in every interval by itself. It raises
        `InputError` if an interval cannot.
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

    @property
    def gap(self) -> float:
        """The share of the cost that a better plan might save; 0 if this is proven optimal."""
        return 1 - self.lower_bound / self.cost if self.cost else 0.0

    @cached_property
    def by_interval(self) -> StaffedDay:
        """The cheapest plan that meets the targets in every interval by itself."""
        day = self._day
        arrival, service = self._given.rates(day.busy)
        given = {"arrival_rate": arrival, "service_rate": service, "deadline": self._given.deadline}
        floors = day.floors[day.busy].astype(np.int64)
        least = optimum(self._law, given, self._targets, floors).servers
        servers = np.maximum(day.spread(least, 0), day.floors).astype(np.int64)
        cost = math.fsum(day.costs * servers)
        return StaffedDay(servers, cost, _law=self._law, _day=day, _targets=self._targets)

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
        places, measure = np.arange(self.servers.size), self._targets.every[0].measure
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
                source_of(plan.measures)(measure),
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


def _in_each_interval(
    law: Patience, whole: Day, servers: Integers, *measures: Measure
) -> list[Floats]:
    day, rows = whole.with_calls(), [Row(measure) for measure in measures]
    staffed = servers[whole.busy].astype(float)
    found = any_rows(float_law(law), rows, day.rates, day.service, staffed, day.deadline)
    return [whole.spread(row, np.nan) for row in found]


def _one_in_each(law: Patience, whole: Day, servers: Integers, measure: Measure) -> Floats:
    if measure.needs_deadline and whole.deadline is None:
        raise InputError(f"{measure.name} needs a deadline", "give deadline=")
    return _in_each_interval(law, whole, servers, measure)[0]


def measure_columns(plan: StaffedDay) -> dict[str, Floats]:
    """Each interval's listed measures, and then those in the targets' texts."""
    held = {name: values for name, values in vars(plan.measures).items() if values is not None}
    return held | {
        measure.name: source_of(plan.measures)(measure) for measure in further_measures(plan)
    }


def further_measures(plan: StaffedDay) -> list[Measure]:
    return plan._targets.further_measures  # noqa: SLF001


def day_of(plan: StaffedDay) -> Day:
    """The way to a plan's input for the rest of the toolkit."""
    return plan._day  # noqa: SLF001
