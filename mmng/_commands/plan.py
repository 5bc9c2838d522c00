import csv
import io
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import derive
import paper_checks
import verify
from derive._core.display import Document, Table, Text, figure
from derive._model import forecast, unstaffed_note
from mmng import _flags, _units
from mmng._flags import text
from mmng._output import check_destinations, picture, progress_bar, show, show_json, write_files
from mmng._tables.intervals import Intervals, read_intervals
from verify._optima import day_of, further_measures, measure_columns

Columns = dict[str, list[Any]]


@_flags.with_targets
def run(
    patience: Annotated[str, text(_flags.LAW_HELP, "LAW")],
    file: Annotated[
        Path | None,
        Argument(help="A CSV or .xlsx table of intervals.", metavar="FILE", show_default=False),
    ] = None,
    example: Annotated[
        bool, Option("--example", help="Plan the made-up example day, in place of a FILE.")
    ] = False,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    target: _flags.TargetTexts = None,
    forecast_error: _flags.ForecastError = None,
    min_servers: Annotated[int, Option(help="A floor for every interval.")] = 0,
    out: Annotated[Path | None, text("Write the plan to this CSV file.", "FILE")] = None,
    plot: _flags.Plot = None,
    time_column: Annotated[
        str | None, text("The column of the intervals' start times.", "NAME")
    ] = None,
    calls_column: Annotated[str | None, text("The column of the numbers of calls.", "NAME")] = None,
    handling_column: Annotated[
        str | None, text("The column of the mean handling times.", "NAME")
    ] = None,
    cost_column: Annotated[str | None, text("The column of the cost of one agent.", "NAME")] = None,
    handling_unit: Annotated[
        str | None, text("s, min or h, where the file does not say.", "UNIT")
    ] = None,
    interval: Annotated[
        str | None, text("The intervals' length, where the times do not show it.", "TIME")
    ] = None,
    decimal: Annotated[
        str | None, text("The decimal mark, . or , where the file does not show it.", "MARK")
    ] = None,
    sheet: Annotated[str | None, text("The sheet of a workbook.", "NAME")] = None,
    json: _flags.Json = False,
    **bounds: str | None,
) -> int:
    if example == (file is not None):
        raise derive.InputError(
            "give a FILE of intervals, or --example for the made-up day; one of the two"
        )
    source = file or paper_checks.EXAMPLE_DAY
    law = derive.patience(_units.law_in_minutes(patience))
    targets: dict[str, Any] = _flags.read_targets(bounds, target, deadline)
    error = _flags.forecast_error(forecast_error)
    check_destinations(source, out=out, plot=plot)
    day = read_intervals(
        source,
        _units.service_rate(service_rate, service_time),
        time_column=time_column,
        calls_column=calls_column,
        handling_column=handling_column,
        cost_column=cost_column,
        handling_unit=handling_unit,
        interval=interval,
        decimal=decimal,
        sheet=sheet,
    )
    with progress_bar("Planning"):
        best = verify.optimal_plan(
            law,
            arrival_rates=forecast(day.arrival_rates, error),
            service_rate=day.service_rates,
            costs=day.costs,
            min_servers=min_servers,
            **targets,
        )
        try:
            other, notes = best.by_interval, []
        except (derive.InputError, derive.PrecisionError) as failure:
            other, notes = None, [f"There is no plan interval by interval: {failure.reason}."]
        columns = _columns(day, best, other)
    files = {out: _csv(columns)} if out else {}
    write_files(
        files | ({plot: picture(lambda: best.plot(labels=day.labels), plot)} if plot else {})
    )
    notes = ["This is a made-up example day."] * example + day.understood + notes
    notes += _flags.forecast_note(error)
    if json:
        show_json(_data(law, targets, notes, best, other, columns) | {"forecast_error": error})
    else:
        show(_document(law, day, notes, best, other, columns))
    return 0


def _columns(day: Intervals, best: verify.OptimalPlan, other: verify.StaffedDay | None) -> Columns:
    columns: Columns = {
        "time": day.labels,
        "calls": [float(calls) for calls in day.calls],
    }
    for suffix, plan in (("", best), ("_by_interval", other)):
        if plan is None:
            continue
        columns[f"servers{suffix}"] = plan.servers.tolist()
        columns |= {
            name + suffix: values.tolist() for name, values in measure_columns(plan).items()
        }
    return columns


def _csv(columns: Columns) -> bytes:
    def cell(value: str | float) -> str:
        if isinstance(value, str):
            # A spreadsheet would run this as a formula; the apostrophe keeps it text.
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if np.isnan(value) else figure(value, 10)

    page = io.StringIO()
    csv.writer(page).writerows(
        map(cell, row) for row in (columns, *zip(*columns.values(), strict=True))
    )
    return page.getvalue().encode("utf-8" if page.getvalue().isascii() else "utf-8-sig")


def _data(
    law: derive.Patience,
    targets: dict[str, Any],
    notes: list[str],
    best: verify.OptimalPlan,
    other: verify.StaffedDay | None,
    columns: Columns,
) -> dict[str, object]:
    def totals(plan: verify.StaffedDay) -> dict[str, object]:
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
        "by_interval": None if other is None else totals(other),
        "saving": None if other is None else best.saving,
        "units": _flags.units_of(further_measures(best)),
        "warnings": unstaffed_note(day_of(best), best.servers, "--min-servers"),
        "intervals": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
    }


def _document(
    law: derive.Patience,
    day: Intervals,
    notes: list[str],
    best: verify.OptimalPlan,
    other: verify.StaffedDay | None,
    columns: Columns,
) -> Document:
    def amount(value: float) -> str:
        return f"{value:,.2f}".removesuffix(".00")

    shown = {name.replace("_by_interval", "*"): values for name, values in columns.items()}
    shown["calls"] = [round(calls) if calls.is_integer() else calls for calls in shown["calls"]]
    totals, saving = f"{best.servers.sum():,} agent-intervals", ""
    if other is not None:
        totals += f" against {other.servers.sum():,} interval by interval"
        saving = f"It saves {amount(best.saving)} ({best.saving / (other.cost or 1):.2%}). "
    if day.costs is not None:
        totals += f", at a cost of {amount(best.cost)}"
        totals += "" if other is None else f" against {amount(other.cost)}"
    proof = (
        f"No plan costs less than {amount(best.lower_bound)}, a gap of {best.gap:.2g}."
        if best.gap
        else "The plan is proven optimal."
    )
    lines = [
        "Columns marked * are for the plan that meets the targets in each interval by itself. "
        * (other is not None)
        + "Times are in minutes.",
        *_flags.units_note(further_measures(best)),
        *(
            f"Over all calls, {name}: "
            f"{', '.join(f'{k} {figure(v, 4)}' for k, v in plan.overall.items())}."
            for name, plan in (("day-wide", best), ("interval by interval", other))
            if plan is not None
        ),
        f"The day-wide plan needs {totals}.",
        saving + proof,
        *unstaffed_note(day_of(best), best.servers, "--min-servers"),
    ]
    table = Table(tuple(shown), tuple(zip(*shown.values(), strict=True)), 4, abridged=False)
    return Document(f"Plan for patience {law}", (*map(Text, notes), table, *map(Text, lines)))
