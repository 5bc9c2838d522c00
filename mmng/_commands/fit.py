from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import derive
from derive._core import without_warnings
from derive._core.display import Document, Text
from derive._fitting import document_of
from mmng import _flags, _units
from mmng._file_flags import with_reading
from mmng._flags import text
from mmng._logs.calls import Calls
from mmng._logs.telling import is_log
from mmng._output import (
    Progress,
    check_destinations,
    picture,
    progress_bar,
    show,
    show_json,
    write_files,
)
from mmng._tables.header import Reading, find_header
from mmng._warnings import warn
from paper_checks import EXAMPLE_LOG

# Fitting so many calls is about as much work as planning one interval.
_CALLS_AN_INTERVAL = 40


@with_reading(plans=False)
def run(
    file: Annotated[
        Path | None,
        Argument(help="A CSV or .xlsx log with one row a call.", metavar="LOG", show_default=False),
    ] = None,
    example: Annotated[
        bool, Option("--example", help="Fit the simulated log, in place of a LOG.")
    ] = False,
    law: Annotated[
        str | None, text('A family, or a law with symbols: "weibull(shape=k, scale=s)".', "LAW")
    ] = None,
    criterion: Annotated[str, Option(help="bic or aic: what ranks the families.")] = "bic",
    rounding: Annotated[
        str, Option(help="nearest, down or up: how the waits are rounded.")
    ] = "nearest",
    resolution: Annotated[
        str | None, text("The step of the waits, such as 1s, where they do not show it.", "TIME")
    ] = None,
    plot: _flags.Plot = None,
    json: _flags.Json = False,
    *,
    reading: Reading,
) -> int:
    if example == (file is not None):
        raise derive.InputError(
            "give a LOG of calls, or --example for the simulated one; one of the two"
        )
    source = file or EXAMPLE_LOG
    check_destinations(source, plot=plot)
    with progress_bar("Reading") as progress:
        header = find_header(source, reading)
        if header.with_role("calls") and not is_log(header):
            raise derive.InputError(
                f"{source} has one row an interval, and a fit needs one row a call: its columns "
                f"are {header.listed}",
                "if each row is a call, name its wait with --wait-column",
            )
        calls = Calls(header, lambda rows: progress(rows, None))
        step = None if resolution is None else _units.duration(resolution, "--resolution")
        found = fitted(
            calls, law, progress, criterion=criterion, rounding=rounding, resolution=step
        )
    write_files({plot: picture(lambda: _in_minutes(found.plot()), plot)} if plot else {})
    notes = ["This log is simulated."] * example + calls.understood + ["Times are in minutes."]
    for doubt in calls.doubts:
        warn(doubt)
    if json:
        told = {"understood": notes, "left_out": calls.left_out, "warnings": calls.doubts}
        show_json(fit_data(found) | told)
    else:
        page = document_of(found)
        show(Document(page.title, (*map(Text, notes), *page.blocks)))
    return 0 if found.converged else 1


def fitted(calls: Calls, law: str | None, progress: Progress, **options: Any) -> derive.Fit:
    """What would be warned of goes among the log's doubts."""
    waits, abandoned = calls.waits()
    progress(waits.size // _CALLS_AN_INTERVAL, None, f"Fitting {waits.size:,} calls")
    try:
        with without_warnings(derive.AccuracyWarning):
            found = derive.fit(waits, abandoned, law and _units.law_in_minutes(law), **options)
    except derive.InputError:
        for doubt in calls.doubts:  # one may be the cause
            warn(doubt)
        raise
    calls.doubts += found.warnings
    return found


def _in_minutes(panels: Any) -> Any:
    for panel in panels:
        panel.set_xlabel("minutes waited")
    return panels


def fit_data(found: derive.Fit) -> dict[str, object]:
    def summary(each: derive.Fit) -> dict[str, object]:
        names = ("name", "parameters", "log_likelihood", "aic", "bic", "converged", "unidentified")
        return {"law": str(each.law), **{name: getattr(each, name) for name in names}}

    further = ("standard_errors", "intervals", "waits", "hang_ups", "reach", "resolution", "notes")
    return {
        **summary(found),
        **{name: getattr(found, name) for name in further},
        "candidates": [summary(each) for each in found.candidates],
    }
