"""Rows of the same time: several queues, which are refused or pooled, or the next day's."""

from collections import Counter
from fractions import Fraction

from derive import InputError
from derive._core import brief
from mmng._tables.cells import Row
from mmng._tables.clock import Moment
from mmng._tables.columns import Columns
from mmng._tables.numbers import is_number
from mmng._tables.rows import Rows, several_queues
from mmng._tables.vocabulary import role_of

_MOST_QUEUES = 200

Key = Moment | str


def interval_rows(columns: Columns, found: Rows, calls: list[Fraction]) -> list[list[int]]:
    """The rows that make up each interval: several only where queues are pooled."""
    header, rows = columns.header, found.kept
    keys = [at._replace(end=None) if (at := found.moment(r)) else found.label(r) for r in rows]
    alike: dict[Key, list[int]] = {}
    for index, key in enumerate(keys):
        alike.setdefault(key, []).append(index)
    dividing = _dividing(columns, rows, keys)
    if header.reading.pool:
        return _pooled(columns, found, list(alike.values()), dividing, calls)
    for place in dividing:
        days = f"; if they are days, give --date-column {header.quoted([place])}"
        values = list(dict.fromkeys(row.at(place) for row in rows))
        raise several_queues(
            header, place, values, days * (role_of(header.names[place]) != "queue")
        )
    for index, key in enumerate(keys) if header.reading.interval is None else ():
        first = alike[key][0]
        # With no dates, the times may come round again on the next day.
        if isinstance(key, Moment) and first < index and (key.date or keys[index - 1] == key):
            raise header.fault(
                rows[index],
                columns.time or 0,
                f"{brief(rows[index].at(columns.time))} repeats row {rows[first].number}",
                "give --pool to add such rows up, or --interval if each is an interval of its own, "
                "as when the clocks go back",
            )
    return [[index] for index in range(len(rows))]


def _pooled(
    columns: Columns,
    found: Rows,
    groups: list[list[int]],
    dividing: list[int],
    calls: list[Fraction],
) -> list[list[int]]:
    if not dividing:
        return groups
    rows = found.kept
    names = [tuple(row.at(place) for place in dividing) for row in rows]
    is_dated = any((at := found.moment(row)) and at.date for row in rows)
    if not is_dated and any(len({names[k] for k in group}) < len(group) for group in groups):
        raise InputError(
            f"{columns.header.path}: the times repeat within one queue, so --pool would add up "
            "days",
            "name the column of the days with --date-column",
        )
    # A queue that has the calls of all the others together, at every time, is their total.
    halves = [{names[k] for k in g if 2 * calls[k] == sum(calls[j] for j in g)} for g in groups]
    totals = set.intersection(*halves) if len(set(names)) > 2 and len(groups) > 2 else set()
    if len(totals) != 1:
        return groups
    found.skipped += [row.number for row, name in zip(rows, names, strict=True) if name in totals]
    return [[k for k in group if names[k] not in totals] or group for group in groups]


def _dividing(columns: Columns, rows: list[Row], keys: list[Key]) -> list[int]:
    """The columns that name several queues, or whose values tell rows of the same time apart."""
    header, repeats = columns.header, Counter(keys)
    taken = (columns.time, columns.cost, *columns.calls, *columns.dates, *header.chosen("handling"))
    found = {}
    for place, name in enumerate(header.names):
        role = role_of(name)
        is_open = role in (None, "kind") or (role == "handling" and not columns.has_figures(place))
        if place in taken or not (role == "queue" or (is_open and len(repeats) < len(rows))):
            continue
        values = {row.at(place).casefold() for row in rows}
        told = len({(key, row.at(place)) for key, row in zip(keys, rows, strict=True)})
        if all(map(is_number, values)):
            # A column of measures tells the rows apart too, but not with one value a queue.
            divides = told == len(rows) > len(repeats) and len(values) == max(repeats.values())
            divides |= role == "queue" and told > len(repeats)
        else:
            is_few = len(values) <= min(max(len(rows) / 1.5, 2), _MOST_QUEUES)
            divides = role == "queue" or (is_few and told > len(repeats))
        if divides and len(values) > 1:
            found[place] = role == "queue", told
    return sorted(found, key=found.__getitem__, reverse=True)
