import re
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import derive
import paper_checks
import verify
from derive._fitting import beyond_reach
from derive._model import forecast
from mmng import _flags, _rostering, _units
from mmng._commands.fit import fit_data, fitted
from mmng._file_flags import with_reading
from mmng._flags import text
from mmng._logs.arrivals import count_arrivals, interval_seconds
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
from mmng._plan_report import PlanReport
from mmng._tables.header import Header, Reading, find_header
from mmng._tables.intervals import Intervals, read_intervals
from mmng._warnings import warn


@with_reading(plans=True)
@_flags.with_targets
def run(
    file: Annotated[
        Path | None,
        Argument(
            help="A CSV or .xlsx table of intervals, or a log of calls.",
            metavar="FILE",
            show_default=False,
        ),
    ] = None,
    patience: Annotated[
        str | None,
        text(f"{_flags.LAW_HELP} From a log it is fitted: all of it, or its symbols.", "LAW"),
    ] = None,
    example: Annotated[
        bool, Option("--example", help="Plan the made-up example day, in place of a FILE.")
    ] = False,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    asa: _rostering.Asa = None,
    max_occupancy: _rostering.MaxOccupancy = None,
    target: _flags.TargetTexts = None,
    forecast_error: _flags.ForecastError = None,
    min_servers: Annotated[int, Option(help="A floor for every interval.")] = 0,
    shrinkage: _rostering.Shrinkage = None,
    out: Annotated[Path | None, text("Write the plan to this CSV file.", "FILE")] = None,
    plot: _flags.Plot = None,
    json: _flags.Json = False,
    *,
    reading: Reading,
    **bounds: str | None,
) -> int:
    if example == (file is not None):
        raise derive.InputError(
            "give a FILE of intervals, or --example for the made-up day; one of the two"
        )
    source, cap = file or paper_checks.EXAMPLE_DAY, _rostering.occupancy_target(max_occupancy)
    texts = [*(target or ()), *_rostering.speed_target(asa)]
    only_capped = not texts and not any(bounds.values())
    targets: dict[str, Any] = _flags.read_targets(bounds, texts + cap * only_capped, deadline)
    error, share = _flags.forecast_error(forecast_error), _rostering.shrinkage(shrinkage)
    rate = _units.service_rate(service_rate, service_time)
    check_destinations(source, out=out, plot=plot)
    with progress_bar("Reading") as progress:
        day, law, fit = _read(find_header(source, reading), patience, rate, progress)
        progress(len(day.labels), None, f"Planning {len(day.labels):,} intervals")
        queues = {
            "arrival_rates": forecast(day.arrival_rates, error),
            "service_rate": day.service_rates,
        }
        floors = (
            np.maximum(min_servers, _least_under(cap, law, day, error))
            if cap and min_servers >= 0
            else min_servers
        )
        best = verify.optimal_plan(law, **queues, costs=day.costs, min_servers=floors, **targets)
        progress(len(day.labels), None, "Planning each interval by itself")
        notes = (
            ["This is a made-up example day."] * example
            + day.understood
            + _flags.forecast_note(error)
        )
        notes += [f"In every interval, {each}." for each in cap]
        report = PlanReport(law, day, best, notes, share, with_occupancy=bool(cap))
        doubts = day.doubts + _rostering.lost_calls_note(asa, best.overall["abandon"])
        doubts += _extrapolation(fit, day, best) if fit else []
    files = {out: report.csv()} if out else {}
    write_files(
        files | ({plot: picture(lambda: best.plot(labels=day.labels), plot)} if plot else {})
    )
    for doubt in doubts:
        warn(doubt)
    if json:
        data = report.data(targets, doubts) | {"forecast_error": error}
        show_json(data | ({"fit": fit_data(fit)} if fit else {}))
    else:
        show(report.document())
    return 0


def _read(
    header: Header, typed: str | None, rate: Fraction | None, progress: Progress
) -> tuple[Intervals, derive.Patience, derive.Fit | None]:
    if not is_log(header):
        day = read_intervals(header, rate)
        if typed is None:
            raise derive.InputError(
                "the patience law is missing, and a table of intervals does not show it",
                'give --patience, such as "exponential(mean=3min)" or erlang_c; mmng fit finds one '
                "from a log of calls",
            )
        return day, derive.patience(_units.law_in_minutes(typed)), None
    interval_seconds(header)
    is_family = typed is None or bool(
        re.fullmatch(r"(?i)\s*(?!erlang.?[bc])\w+\s*(\(\s*\))?\s*", typed)
    )
    law = None if typed is None or is_family else derive.patience(_units.law_in_minutes(typed))
    calls = Calls(header, lambda rows: progress(rows, None))
    day = count_arrivals(calls, rate)
    if law is not None and not law.parameters:
        return day, law, None
    fit = fitted(calls, typed, progress)
    calls.understood += [
        f"The patience law is fitted to {fit.waits:,} waits, of which {fit.hang_ups:,} ended in a "
        "hang-up"
        + f"; it is the best of {len(fit.candidates)} by BIC, which mmng fit lists"
        * (typed is None)
        + ".",
        *(note for note in fit.notes if note not in fit.warnings),
    ]
    return day, fit.law, fit


def _least_under(cap: list[str], law: derive.Patience, day: Intervals, error: float) -> Any:
    """The servers that each interval needs for its occupancy alone."""
    pairs = list(zip(day.arrival_rates, day.service_rates, strict=True))
    busy = [pair for pair in dict.fromkeys(pairs) if pair[0]]
    arrival, service = ([pair[k] for pair in busy] for k in (0, 1))
    least = verify.optimal(
        law, arrival_rate=forecast(arrival, error), service_rate=service, targets=cap
    )
    found = dict(zip(busy, least.servers.tolist(), strict=True))
    return [found.get(pair, 0) for pair in pairs]


def _extrapolation(fit: derive.Fit, day: Intervals, best: verify.OptimalPlan) -> list[str]:
    calls = np.array(day.calls, float)
    beyond = best.measures[f"P[W > {Fraction(fit.reach).limit_denominator(10**6)}]"]
    return beyond_reach(
        np.nansum(calls * beyond) / calls.sum(), fit.reach, "Under this plan", " min"
    )
