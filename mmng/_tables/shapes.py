"""Bring a table to one row an interval, where its days or its times run across the columns."""

import re
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from derive import InputError
from derive._core import brief
from mmng._tables.cells import Row, is_blank
from mmng._tables.clock import is_day, moment
from mmng._tables.header import Header, time_columns
from mmng._tables.vocabulary import TOTAL, role_of

MOST_ROWS, MOST_CELLS = 200_000, 3_000_000
_PER_GROUP = ("calls", "answered", "abandoned", "handling", "talk", "wrap", "hold", "cost")

Groups = dict[str, dict[str, int]]
"""For each day or queue, the place of each of its columns by name."""


class Table(NamedTuple):
    header: Header
    rows: list[Row]
    notes: list[str]


def long_table(header: Header) -> Table:
    rows: list[Row] = []
    cells = 0
    for row in header.grid.rows():
        cells += len(row.cells)
        if len(rows) >= MOST_ROWS or cells > MOST_CELLS:
            raise InputError(
                f"{header.path} has more than {MOST_ROWS:,} rows or {MOST_CELLS:,} cells",
                "split it",
            )
        if row.number > header.number:
            _require_width(header, row)
            rows.append(row)
    table = Table(header, rows, [])
    if times := time_columns(header.names):
        return _from_times_across(table, times)
    groups = _under_an_upper_row(header) or _by_their_names(header)
    return _from_groups_across(table, groups) if groups else _with_ranges_joined(table)


def _require_width(header: Header, row: Row) -> None:
    width = len(header.names)
    if any(row.cells[width:]) and header.grid.delimiter and any(map(str.isdigit, row.cells)):
        raise InputError(
            f"{header.path}, row {row.number}: the row has {len(row.cells)} cells and the header "
            f"{width}",
            f"is a {header.grid.delimiter!r} inside a number not quoted?",
        )


def _with_ranges_joined(table: Table) -> Table:
    """Some reports spread ``11:00 - 11:30AM`` over three cells under one name."""
    names = table.header.names
    for place in range(len(names) - 2):
        if names[place] and not any(names[place + 1 : place + 3]):
            for row in table.rows:
                if row.at(place + 1) in ("-", "–", "to") and moment(row.at(place + 2)):
                    row.cells[place : place + 3] = [
                        "-".join(row.cells[place : place + 3 : 2]),
                        "",
                        "",
                    ]
    return table


def _under_an_upper_row(header: Header) -> Groups:
    """Names that repeat, under a row with a day or a queue over each set of them."""
    roles = [role_of(name) for name in header.names]
    wanted = {name.casefold() for name in header.reading.columns.values()}
    names = [
        n
        for n, r in zip(header.names, roles, strict=True)
        if r in _PER_GROUP or n.casefold() in wanted
    ]
    if not header.above or len(set(names)) == len(names):
        return {}
    first = min(header.names.index(name) for name in names if header.names.count(name) > 1)
    groups: Groups = {}
    label = ""
    for place in range(first, len(header.names)):
        label = header.above[-1].at(place) or label
        if not label or header.names[place] in groups.setdefault(label, {}):
            return {}
        groups[label] |= {header.names[place]: place} if header.names[place] else {}
    return groups


def _by_their_names(header: Header) -> Groups:
    """``Mon, Tue``, or ``Mon Calls, Mon AHT``."""
    groups: Groups = {}
    for place, name in enumerate(header.names):
        day, rest = _day_and_rest(name)
        if day and rest in groups.setdefault(day, {}):
            raise InputError(
                f"{header.path} has two columns named {brief(name)}", "give each day its own name"
            )
        if day:
            groups[day][rest] = place
    own_calls = [p for p in header.with_role("calls") if not TOTAL.search(header.names[p])]
    if len(groups) < 2 - (not header.with_role("calls")) or "calls" in header.reading.columns:
        return {}
    # Beside a column of calls, days may be mere marks, as in a table for a regression.
    marks = {
        row.at(p) for row in header.first_rows for day in groups.values() for p in day.values()
    }
    return {} if own_calls and marks <= {"", "0", "1"} else groups


def _day_and_rest(name: str) -> tuple[str, str]:
    if is_day(name):
        return re.sub(r" 00:00:00$", "", name), "calls"
    for cut in re.finditer(r"[ _]+", name):
        left, right = name[: cut.start()], name[cut.end() :]
        for day, rest in ((left, right), (right, left)):
            if is_day(day) and role_of(rest) in _PER_GROUP:
                return day, rest
    return "", ""


def _from_groups_across(table: Table, groups: Groups) -> Table:
    header = table.header
    used = {place for group in groups.values() for place in group.values()}
    totals = [label for label in groups if TOTAL.search(label)]
    groups = {label: group for label, group in groups.items() if label not in totals}
    rest = [place for place in range(len(header.names)) if place not in used]
    # What stands beside the days as calls can only be their total.
    dropped = [p for p in rest if role_of(header.names[p]) == "calls" or _is_total(header.names[p])]
    shared = [place for place in rest if place not in dropped]
    own = list(dict.fromkeys(name for group in groups.values() for name in group))
    are_days = all(map(is_day, groups))
    names = [header.names[place] for place in shared]
    if shared and "time" not in map(role_of, names) and "time" not in header.reading.columns:
        names[0] = "time"
    units = dict(zip_longest(range(len(header.names)), header.units, fillvalue=""))
    rows = []
    for label, group in groups.items():
        filled = [k for k, row in enumerate(table.rows) if _has_values(row, group, shared)]
        rows += [
            Row(
                row.number,
                [label, *map(row.at, shared), *(row.at(group.get(n)) for n in own)],
                label,
            )
            # Blank cells before a day opens and after it closes are no intervals.
            for row in (table.rows[filled[0] : filled[-1] + 1] if filled else ())
        ]
    places = [*shared, *(next(g[n] for g in groups.values() if n in g) for n in own)]
    left_out = [*totals, *(header.names[place] for place in dropped)]
    notes = [f"The {'days' if are_days else 'queues'} are in the columns {_span(list(groups))}."]
    notes += [f"Left out as totals: the column {brief(name)}." for name in left_out]
    long = replace(
        header,
        names=["date" if are_days else "queue", *names, *own],
        units=["", *(units[place] for place in places)],
        above=[],
    )
    return Table(long, rows, notes)


def _has_values(row: Row, group: dict[str, int], shared: list[int]) -> bool:
    is_total = any(TOTAL.search(row.at(place)) for place in shared)
    return not is_total and not all(is_blank(row.at(place)) for place in group.values())


def _is_total(name: str) -> bool:
    return bool(TOTAL.search(name)) and role_of(name) is None


def _span(labels: list[str]) -> str:
    return " to ".join(map(brief, dict.fromkeys([labels[0], labels[-1]]))) if labels else "none"


def _from_times_across(table: Table, times: list[int]) -> Table:
    """A row holds a day's calls; or one of its measures, if a column names them."""
    header = table.header
    rows = [row for row in table.rows if not all(is_blank(row.at(place)) for place in times)]
    rows = [row for row in rows if row.cells != header.names]
    before = range(times[0])
    naming = [p for p in before if any(role_of(row.at(p)) == "calls" for row in rows)][:1]
    labels = [place for place in before if place not in naming]
    days: list[tuple[list[str], dict[str, Row]]] = []
    skipped = []
    for row in rows:
        label, name = [row.at(place) for place in labels], row.at(naming[0]) if naming else "calls"
        if any(TOTAL.search(cell) for cell in label):
            skipped.append(str(row.number))
        elif days and name not in days[-1][1] and (label == days[-1][0] or not any(label)):
            days[-1][1][name] = row
        else:
            days.append((label, {name: row}))
    own = list(dict.fromkeys(name for _, measures in days for name in measures))
    long = []
    for label, measures in days:
        first = next(iter(measures.values()))
        filled = [k for k, place in enumerate(times) if not is_blank(first.at(place))]
        for place in times[filled[0] : filled[-1] + 1]:
            values = (measures[name].at(place) if name in measures else "" for name in own)
            long.append(
                Row(first.number, [*label, header.names[place], *values], header.names[place])
            )
    names = [header.names[place] for place in labels]
    for index, name in enumerate(names):
        are_days = all(is_day(label[index]) for label, _ in days if label[index])
        names[index] = (
            name
            if role_of(name) in ("date", "day", "queue")
            else "day"
            if are_days
            else name or "queue"
        )
        names[index] = (
            "group" if role_of(names[index]) not in (None, "date", "day", "queue") else names[index]
        )
    notes = [f"The times are in the columns {_span([header.names[place] for place in times])}."]
    notes += [f"Skipped as totals: row {', '.join(skipped[:20])}."] * bool(skipped)
    return Table(replace(header, names=[*names, "time", *own], units=[], above=[]), long, notes)
