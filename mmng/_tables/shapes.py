"""Bring a table to one row an interval, where its days or its times run across the columns."""

import re
from dataclasses import replace
from fractions import Fraction
from itertools import zip_longest
from typing import NamedTuple

from derive import InputError
from derive._core import brief
from mmng._tables.cells import Row
from mmng._tables.clock import is_day, moment
from mmng._tables.header import Header, time_columns
from mmng._tables.numbers import is_number, parsed
from mmng._tables.vocabulary import TOTAL, is_weekday, role_of, words

MOST_ROWS, MOST_CELLS = 200_000, 3_000_000
_PER_GROUP = ("calls", "answered", "abandoned", "handling", "talk", "wrap", "hold", "cost")
_CLOSED, _SAMPLE = ("", "-", "–"), 200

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
    times = time_columns(header.names)
    groups = {} if times else _under_an_upper_row(header) or _by_their_names(table)
    if not times and not groups:
        return _with_times_joined(table)
    across = times or [place for group in groups.values() for place in group.values()]
    for row in (row for row in rows if all(row.at(p) == header.names[p] for p in across)):
        raise InputError(
            f"{header.path}, row {row.number}: a second grid starts here",
            "keep one grid in the file, or put calls and AHT side by side under each day",
        )
    return _from_times_across(table, times) if times else _from_groups_across(table, groups)


def _strays(table: Table, across: list[int]) -> tuple[list[int], list[int]]:
    """The other columns of numbers among or beside these: those that are unknown, and totals."""
    names, rows = table.header.names, table.rows[:_SAMPLE]
    unknown: list[int] = []
    totals: list[int] = []
    for place in range(max(min(across) - 1, 1), min(max(across) + 2, len(names))):
        if place in across or role_of(names[place]) or TOTAL.search(names[place]):
            continue
        own = [(parsed(r.at(place)), [parsed(r.at(p)) or 0 for p in across]) for r in rows]
        own = [(value, cells) for value, cells in own if value is not None and any(cells)]
        if not own:
            continue
        is_total = any(
            all(abs((value or 0) - Fraction(sum(cells), count)) < 1 for value, cells in own)
            for count in (1, len(across))
        )
        (totals if is_total and not min(across) < place < max(across) else unknown).append(place)
    return unknown, totals


def _refuse_strays(table: Table, across: list[int], what: str, example: str) -> list[int]:
    unknown, totals = _strays(table, across)
    if unknown:
        raise InputError(
            f"{table.header.path}: the column {table.header.quoted(unknown[:1])} holds numbers "
            f"beside the {what}s, but its name is no {what}",
            f"name it like {example}, or delete it",
        )
    return totals


def _require_width(header: Header, row: Row) -> None:
    width = len(header.names)
    if any(row.cells[width:]) and header.grid.delimiter and any(map(str.isdigit, row.cells)):
        raise InputError(
            f"{header.path}, row {row.number}: the row has {len(row.cells)} cells and the header "
            f"{width}",
            f"is a {header.grid.delimiter!r} inside a number not quoted?",
        )


def _with_times_joined(table: Table) -> Table:
    """``11:00 - 11:30AM`` may take three cells, and an hour and a minute two."""
    header, names = table.header, table.header.names
    for place in range(len(names) - 2):
        if names[place] and not any(names[place + 1 : place + 3]):
            for row in table.rows:
                if row.at(place + 1) in ("-", "–", "to") and moment(row.at(place + 2)):
                    row.cells[place : place + 3] = [
                        "-".join(row.cells[place : place + 3 : 2]),
                        "",
                        "",
                    ]
    hours = [place for place, name in enumerate(names) if words(name) == ["hour"]]
    for hour, minute in zip(hours, header.with_role("minute"), strict=False):
        for row in table.rows:
            if row.at(hour).isdigit() and row.at(minute).isdigit():
                row.cells[hour] += f":{row.at(minute):0>2}"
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


def _by_their_names(table: Table) -> Groups:
    """``Mon, Tue``; ``Mon Calls, Mon AHT``; or days that repeat under a row of measures."""
    header, measure = table.header, ""
    groups: Groups = {}
    for place, name in enumerate(header.names):
        is_counted = any(is_number(row.at(place)) for row in table.rows[:_SAMPLE])
        day, rest = (
            (name, "calls") if is_counted and _is_kind_of_day(name, table) else _day_and_rest(name)
        )
        upper = header.above[-1].at(place) if header.above and place else ""
        measure = upper or measure
        rest = (
            measure
            if role_of(measure) in _PER_GROUP and is_day(name) and header.names.count(name) > 1
            else rest
        )
        if day and rest in groups.setdefault(day, {}):
            raise InputError(
                f"{header.path} has two columns named {brief(name)}", "give each day its own name"
            )
        if day:
            groups[day][rest] = place
    counts = header.with_role("calls", "answered")
    if len(groups) < 1 + bool(counts) or "calls" in header.reading.columns:
        return {}
    # Beside a column of calls, days may be mere marks, as in a table for a regression.
    marks = {
        row.at(p) for row in header.first_rows for day in groups.values() for p in day.values()
    }
    return {} if counts and marks <= {"", "0", "1"} else groups


def _is_kind_of_day(name: str, table: Table) -> bool:
    """``Weekend``, ``Day 1`` or ``Mon-Fri``, where no other column has the calls."""
    ends = re.split(r" ?[-–/] ?", name)
    is_span = len(ends) == 2 and all(map(is_weekday, ends))
    is_named = is_span or bool(re.fullmatch(r"(?i)(week|work) ?(day|end)s?|day[ _]?\d+", name))
    return is_named and not table.header.with_role("calls", "answered")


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
    only_calls = {name for group in groups.values() for name in group} == {"calls"}
    measured = {label: g for label, g in groups.items() if any(role_of(n) in _PER_GROUP for n in g)}
    groups = {label: g for label, g in (measured or groups).items() if label not in totals}
    if not groups:
        raise InputError(f"{header.path} has only totals in its columns")
    sums = _refuse_strays(table, sorted(used), "day", "Mon or 2025-03-03") if only_calls else []
    rest = [place for place in range(len(header.names)) if place not in used]
    # What stands beside the days as calls can only be their total.
    dropped = [p for p in rest if role_of(header.names[p]) == "calls" or _is_total(header.names[p])]
    dropped += sums
    shared = [place for place in rest if place not in dropped]
    own = list(dict.fromkeys(name for group in groups.values() for name in group))
    are_days = all(is_day(label) or _is_kind_of_day(label, table) for label in groups)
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
    notes += [f"Left out as totals: the column {brief(name)}." for name in dict.fromkeys(left_out)]
    notes += _closed_note(
        len(groups) * sum(moment(r.at(shared[0])) is not None for r in table.rows) - len(rows)
        if shared
        else 0
    )
    long = replace(
        header,
        names=["date" if are_days else "queue", *names, *own],
        units=["", *(units[place] for place in places)],
        above=[],
    )
    return Table(long, rows, notes)


def _closed_note(count: int) -> list[str]:
    return [f"Left out as closed: {count:,} empty at the start or the end of a day."] * (count > 0)


def _has_values(row: Row, group: dict[str, int], shared: list[int]) -> bool:
    is_total = any(TOTAL.search(row.at(place)) for place in shared)
    return not is_total and not all(row.at(place) in _CLOSED for place in group.values())


def _is_total(name: str) -> bool:
    return bool(TOTAL.search(name)) and role_of(name) is None


def _span(labels: list[str]) -> str:
    return " to ".join(map(brief, dict.fromkeys([labels[0], labels[-1]])))


def _from_times_across(table: Table, times: list[int]) -> Table:
    """A row holds a day's calls; or one of its measures, if a column names them."""
    header = table.header
    rows = [row for row in table.rows if not all(row.at(place) in _CLOSED for place in times)]
    sums = _refuse_strays(table, times, "time", "12:00")
    named = enumerate(header.names)
    before = [p for p, name in named if p not in (*times, *sums) and not TOTAL.search(name)]
    before = [
        p for p in before if p < min(times) or role_of(header.names[p]) in ("date", "day", "queue")
    ]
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
        filled = [k for k, place in enumerate(times) if first.at(place) not in _CLOSED]
        for place in times[filled[0] : filled[-1] + 1]:
            values = (measures[name].at(place) if name in measures else "" for name in own)
            long.append(
                Row(first.number, [*label, header.names[place], *values], header.names[place])
            )
    names = [header.names[place] for place in labels]
    for index, name in enumerate(names):
        if role_of(name) not in ("date", "day", "queue"):
            are_days = all(is_day(label[index]) for label, _ in days if label[index])
            names[index] = "day" if are_days else "group" if role_of(name) or not name else name
    notes = [f"The times are in the columns {_span([header.names[place] for place in times])}."]
    notes += _closed_note(len(days) * len(times) - len(long))
    notes += [f"Skipped as totals: row {', '.join(skipped[:20])}."] * bool(skipped)
    return Table(replace(header, names=[*names, "time", *own], units=[], above=[]), long, notes)
