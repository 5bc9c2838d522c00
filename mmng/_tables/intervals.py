"""A file's rows as intervals, with a statement of what was understood."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from derive import InputError
from derive._core import brief
from mmng import _units
from mmng._tables.clock import interval_length, time_of_day
from mmng._tables.columns import Layout, find_layout
from mmng._tables.numbers import Numbers

_SUMMARY = re.compile(
    r"\W*(grand |sub-?|daily |day "
    r")?(totals?|sum|summe|gesamt|all|overall|average|avg|mean|summary)\b",
    re.IGNORECASE,
)

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Intervals:
    labels: list[str]
    calls: list[Fraction]
    arrival_rates: list[Fraction]
    service_rates: list[Fraction]
    costs: list[Fraction] | None
    understood: list[str]


def read_intervals(
    path: Path,
    service_rate: Fraction | None = None,
    *,
    handling_unit: str | None = None,
    interval: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **columns: str | None,
) -> Intervals:
    """``columns`` are ``time_column`` and its like. ``service_rate`` overrides the file's."""
    if handling_unit is not None and handling_unit.lower() not in _units.MINUTES:
        raise InputError(f"--handling-unit must be s, min or h, not {brief(handling_unit)}")
    chosen = {
        flag.removesuffix("_column"): name for flag, name in columns.items() if name is not None
    }
    layout = find_layout(path, sheet, chosen, timed=interval is None)
    if service_rate is None and "handling" not in layout.places:
        raise InputError(
            f"{path} has no column of handling times",
            "give --service-time or --service-rate, or name it with --handling-column",
        )
    rows, skipped = _data_rows(layout, decimal)
    numbers = Numbers(layout, rows, decimal)
    calls = [numbers.value(row, "calls", layout.cell(cells, "calls")) for row, cells in rows]
    if not any(calls):
        raise InputError(f"{path} has no calls in the column {brief(layout.name('calls'))}")
    length, gaps = (
        interval_length(layout, rows)
        if interval is None
        else (_units.duration(interval, "--interval"), 0)
    )
    if length <= 0:
        raise InputError(f"--interval must be positive, not {interval}")
    labels = [_label(layout, row, cells) for row, cells in rows]
    where = f"{path.name}, sheet {layout.grid.sheet}" if layout.grid.sheet else path.name
    understood = [
        f"Read {len(rows):,} intervals of {float(length):g} min from {where}: "
        f"{labels[0]} to {labels[-1]}" + (f", with {gaps} gap{'s' * (gaps > 1)}." if gaps else "."),
        f"Calls are in the column {brief(layout.name('calls'))}: {float(sum(calls)):,.10g} in all.",
    ]
    if service_rate is None:
        unit = handling_unit and handling_unit.lower()
        times = [
            numbers.handling_time(row, layout.cell(cells, "handling"), unit) if count else None
            for (row, cells), count in zip(rows, calls, strict=True)
        ]
        rates, known = (
            [1 / (time or Fraction(1)) for time in times],
            [float(time) for time in times if time],
        )
        understood.append(
            f"Handling times are in the column {brief(layout.name('handling'))}: "
            f"{min(known):.3g} to {max(known):.3g} min."
        )
    else:
        rates = [service_rate] * len(rows)
        unused = (
            f", in place of the column {brief(layout.name('handling'))}"
            if "handling" in layout.places
            else ""
        )
        understood.append(f"The service rate is {service_rate} a minute throughout{unused}.")
    costs = _costs(layout, numbers, rows, calls) if "cost" in layout.places else None
    understood.append(
        f"An agent's cost is in the column {brief(layout.name('cost'))}."
        if costs
        else "Every agent-interval costs the same."
    )
    if skipped:
        understood.append(
            f"Skipped as totals or remarks: row{'s' * (len(skipped) > 1)} "
            f"{brief(', '.join(map(str, skipped))).strip(chr(39))}."
        )
    return Intervals(labels, calls, [count / length for count in calls], rates, costs, understood)


def _label(layout: Layout, row: int, cells: list[str]) -> str:
    return (
        " ".join(filter(None, (layout.cell(cells, "date"), layout.cell(cells, "time"))))
        or f"row {row}"
    )


def _costs(layout: Layout, numbers: Numbers, rows: Rows, calls: list[Fraction]) -> list[Fraction]:
    """An interval with no calls and no cost takes the highest, which only a floor would pay."""
    cells = [(row, layout.cell(cells, "cost")) for row, cells in rows]
    given = [
        numbers.value(row, "cost", cell) if count or cell.strip("0.,- ") else None
        for (row, cell), count in zip(cells, calls, strict=True)
    ]
    highest = max(filter(None, given))
    return [cost or highest for cost in given]


def _data_rows(layout: Layout, decimal: str | None) -> tuple[Rows, list[int]]:
    """The rows that are intervals, and the numbers of totals, remarks and repeated headers."""
    rows: Rows = []
    skipped, width = [], len(layout.header)
    for row, cells in layout.rows:
        time = layout.cell(cells, "time")
        timed = time_of_day(time, bare_hours=True) is not None
        remark = (
            not timed
            and not layout.cell(cells, "calls")
            and sum(map(bool, cells)) == 1
            and not time[:1].isdigit()
        )
        summary = not timed and any(
            _SUMMARY.match(cell) for cell in (time, layout.cell(cells, "date"), cells[0])
        )
        if remark or summary or cells == layout.header or cells[0].startswith("#"):
            skipped.append(row)
        elif any(cells[width:]) and layout.grid.delimiter:
            raise layout.fault(
                row,
                "calls",
                f"the row has {len(cells)} cells and the header {width}",
                f"is a {layout.grid.delimiter!r} inside a number not quoted?",
            )
        else:
            rows.append((row, cells))
    if len(rows) > 2 and "time" in layout.places and not layout.cell(rows[-1][1], "time"):
        numbers = Numbers(layout, rows, decimal)
        *each, last = (
            numbers.value(row, "calls", layout.cell(cells, "calls")) for row, cells in rows
        )
        if abs(sum(each) - last) <= last / 1000:
            skipped.append(rows.pop()[0])
    if not rows:
        raise InputError(f"{layout.path} has a header but no intervals")
    return rows, skipped
