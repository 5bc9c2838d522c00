import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

import derive
import paper_checks
import verify
from derive._core.display import Document, Table, Text, figure
from derive._model.day import unstaffed_note
from mmng import _units
from mmng._output import check_destinations, picture, progress_bar, show, show_json, write_files
from mmng._tables.intervals import Intervals, read_intervals

_TARGETS = ("abandon", "wait", "delay", "tail", "service_level", "deadline")


def run(
    patience: str,
    file: Path | None,
    example: bool,
    service_rate: str | None,
    service_time: str | None,
    min_servers: int,
    out: Path | None,
    plot: Path | None,
    json: bool,
    **typed: Any,
) -> int:
    if example == (file is not None):
        raise derive.InputError(
            "give a FILE of intervals, or --example for the made-up day; one of the two"
        )
    source = file or paper_checks.EXAMPLE_DAY
    law = derive.patience(_units.law_in_minutes(patience))
    targets = _units.targets(**{name: typed.pop(name) for name in _TARGETS})
    check_destinations(source, out=out, plot=plot)
    day = read_intervals(source, _units.service_rate(service_rate, service_time), **typed)
    with progress_bar("Planning"):
        best = verify.optimal_plan(
            law,
            arrival_rates=day.arrival_rates,
            service_rate=day.service_rates,
            costs=day.costs,
            min_servers=min_servers,
            **targets,
        )
        columns = _columns(day, best)
    files = {out: _csv(columns)} if out else {}
    write_files(
        files | ({plot: picture(lambda: best.plot(labels=day.labels), plot)} if plot else {})
    )
    notes = ["This is a made-up example day."] * example + day.understood
    if json:
        show_json(_data(law, targets, notes, best, columns))
    else:
        show(_document(law, day, notes, best, columns))
    return 0


def _columns(day: Intervals, best: verify.OptimalPlan) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {
        "time": day.labels,
        "calls": [float(calls) for calls in day.calls],
    }
    for suffix, plan in (("", best), ("_by_interval", best.by_interval)):
        columns[f"servers{suffix}"] = plan.servers.tolist()
        columns |= {
            name + suffix: values.tolist()
            for name, values in vars(plan.measures).items()
            if values is not None
        }
    return columns


def _csv(columns: dict[str, list[Any]]) -> bytes:
    def cell(value: Any) -> Any:
        if isinstance(value, str):
            # A spreadsheet would run this as a formula; the apostrophe keeps it text.
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if np.isnan(value) else figure(value, 10)

    text = io.StringIO()
    csv.writer(text).writerows(
        [list(columns), *(map(cell, row) for row in zip(*columns.values(), strict=True))]
    )
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _data(
    law: derive.Patience,
    targets: dict[str, Any],
    notes: list[str],
    best: verify.OptimalPlan,
    columns: dict[str, list[Any]],
) -> dict[str, Any]:
    def totals(plan: verify.StaffedDay) -> dict[str, Any]:
        return {
            "servers": plan.servers,
            "total": plan.servers.sum(),
            "cost": plan.cost,
            "overall": plan.overall,
        }

    return {
        "law": str(law),
        "targets": targets,
        "understood": notes,
        **totals(best),
        "lower_bound": best.lower_bound,
        "by_interval": totals(best.by_interval),
        "saving": best.saving,
        "warnings": unstaffed_note(best._day, best.servers, "--min-servers"),
        "intervals": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }


def _document(
    law: derive.Patience,
    day: Intervals,
    notes: list[str],
    best: verify.OptimalPlan,
    columns: dict[str, list[Any]],
) -> Document:
    def amount(value: float) -> str:
        return f"{value:,.2f}".removesuffix(".00")

    other = best.by_interval
    shown = {name.replace("_by_interval", "*"): values for name, values in columns.items()}
    shown["calls"] = [round(calls) if calls.is_integer() else calls for calls in shown["calls"]]
    totals = (
        f"{best.servers.sum():,} agent-intervals against {other.servers.sum():,} interval by "
        "interval"
    )
    if day.costs is not None:
        totals += f", at a cost of {amount(best.cost)} against {amount(other.cost)}"
    proof = (
        f"No plan costs less than {amount(best.lower_bound)}, a gap of {best.gap:.2g}."
        if best.gap
        else "The plan is proven optimal."
    )
    lines = [
        "Columns marked * are for the plan that meets the targets in each interval by itself. "
        "Times are in minutes.",
        *(
            f"Over all calls, {name}: "
            f"{', '.join(f'{k} {figure(v, 4)}' for k, v in plan.overall.items())}."
            for name, plan in (("day-wide", best), ("interval by interval", other))
        ),
        f"The day-wide plan needs {totals}.",
        f"It saves {amount(best.saving)} ({best.saving / (other.cost or 1):.2%}). {proof}",
        *unstaffed_note(best._day, best.servers, "--min-servers"),
    ]
    table = Table(tuple(shown), tuple(zip(*shown.values(), strict=True)), 4, abridged=False)
    return Document(f"Plan for patience {law}", (*map(Text, notes), table, *map(Text, lines)))
