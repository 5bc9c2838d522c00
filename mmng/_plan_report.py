"""A day's plan as a page, as JSON and as CSV."""

import csv
import io
import math
from fractions import Fraction
from typing import Any

import derive
import verify
from derive._core.display import Document, Table, Text, figure
from derive._model import unstaffed_note
from mmng import _flags, _rostering
from mmng._tables.intervals import Intervals
from verify._optima import day_of, further_measures, measure_columns

_ALONE = "_by_interval"


class PlanReport:
    """``other`` is the plan that meets the targets in each interval by itself, if there is one."""

    def __init__(
        self,
        law: derive.Patience,
        day: Intervals,
        best: verify.OptimalPlan,
        notes: list[str],
        shrinkage: Fraction | None,
        *,
        with_occupancy: bool,
    ) -> None:
        self._law, self._day, self._best, self._notes = law, day, best, list(notes)
        self._shrinkage, self._other = shrinkage, None
        try:
            self._other = best.by_interval
        except (derive.InputError, derive.PrecisionError) as failure:
            self._notes.append(f"There is no plan interval by interval: {failure.reason}.")
        self._unstaffed = unstaffed_note(day_of(best), best.servers, "--min-servers")
        self._columns: dict[str, list[Any]] = {
            "time": day.labels,
            "calls": [*map(float, day.calls)],
        }
        for suffix, plan in (("", best), (_ALONE, self._other)):
            if plan is not None:
                own = {"servers": plan.servers.tolist(), **self._scheduled(plan)}
                measures = measure_columns(plan)
                measures |= {"occupancy": plan.measures["occupancy"]} if with_occupancy else {}
                own |= {name: values.tolist() for name, values in measures.items()}
                self._columns |= {name + suffix: values for name, values in own.items()}

    def _scheduled(self, plan: verify.StaffedDay) -> dict[str, list[int]]:
        share = self._shrinkage
        if share is None:
            return {}
        return {"scheduled": [_rostering.scheduled(n, share) for n in plan.servers.tolist()]}

    def csv(self) -> bytes:
        def cell(value: str | float) -> str:
            if isinstance(value, str):
                # A spreadsheet would run this as a formula; the apostrophe keeps it text.
                return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
            return "" if math.isnan(value) else figure(value, 10)

        page, columns = io.StringIO(), self._columns
        csv.writer(page).writerows(
            map(cell, row) for row in (columns, *zip(*columns.values(), strict=True))
        )
        return page.getvalue().encode("utf-8" if page.getvalue().isascii() else "utf-8-sig")

    def data(self, targets: dict[str, Any], doubts: list[str]) -> dict[str, object]:
        def totals(plan: verify.StaffedDay) -> dict[str, object]:
            scheduled = self._scheduled(plan)
            return {
                "servers": plan.servers,
                "total": plan.servers.sum(),
                **scheduled,
                **{f"total_{name}": sum(each) for name, each in scheduled.items()},
                "cost": plan.cost,
                "overall": plan.overall,
            }

        best, other, day = self._best, self._other, self._day
        rows = zip(*self._columns.values(), strict=True)
        times = (
            1 / rate if calls else None
            for calls, rate in zip(day.calls, day.service_rates, strict=True)
        )
        return {
            "law": str(self._law),
            "targets": targets,
            "understood": self._notes,
            **totals(best),
            "lower_bound": best.lower_bound,
            "by_interval": None if other is None else totals(other),
            "saving": None if other is None else best.saving,
            "units": _flags.units_of(further_measures(best)),
            "warnings": self._unstaffed + doubts,
            "interval": day.length,
            "shrinkage": self._shrinkage or 0,
            "intervals": [
                dict(zip(self._columns, row, strict=True), service_time=time)
                for row, time in zip(rows, times, strict=True)
            ],
        }

    def document(self) -> Document:
        best, other = self._best, self._other
        shown = {name.replace(_ALONE, "*"): values for name, values in self._columns.items()}
        shown = {"servers if planned alone" if k == "servers*" else k: v for k, v in shown.items()}
        shown["calls"] = [round(calls) if calls.is_integer() else calls for calls in shown["calls"]]
        key = (
            "The first servers meet the targets over all the calls together. Those if planned "
            "alone meet them in each interval by itself, and the columns marked * are theirs. "
        )
        above = [
            *self._notes,
            *self._unstaffed,
            key * (other is not None) + "Times are in minutes.",
        ]
        below = [
            *_flags.units_note(further_measures(best)),
            *(
                f"Over all calls, {name}: "
                f"{', '.join(f'{k} {figure(v, 4)}' for k, v in plan.overall.items())}."
                for name, plan in (("day-wide", best), ("interval by interval", other))
                if plan is not None
            ),
            *self._totals(),
        ]
        table = Table(tuple(shown), tuple(zip(*shown.values(), strict=True)), 4, abridged=False)
        title = f"Plan for patience {self._law}"
        return Document(title, (*map(Text, above), table, *map(Text, below)))

    def _totals(self) -> list[str]:
        def amount(value: float) -> str:
            return f"{value:,.2f}".removesuffix(".00")

        best, other = self._best, self._other
        totals, saving = f"{best.servers.sum():,} agent-intervals", ""
        if other is not None:
            totals += f" against {other.servers.sum():,} interval by interval"
            saving = f"It saves {amount(best.saving)} ({best.saving / (other.cost or 1):.2%}). "
        if self._day.costs is not None:
            totals += f", at a cost of {amount(best.cost)}"
            totals += "" if other is None else f" against {amount(other.cost)}"
        proof = (
            f"No plan costs less than {amount(best.lower_bound)}, a gap of {best.gap:.2g}."
            if best.gap
            else "The plan is proven optimal."
        )
        lines = [f"The day-wide plan needs {totals}.", saving + proof]
        if self._shrinkage is not None:
            lines.append(
                f"With {float(100 * self._shrinkage):g}% shrinkage, each interval rounded up, that "
                f"is {sum(self._columns['scheduled']):,} scheduled."
            )
        return lines
