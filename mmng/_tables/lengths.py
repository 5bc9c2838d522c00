"""How long the intervals last: by the table's ends, by its times, or by the user's word."""

import re
from collections import Counter
from fractions import Fraction
from itertools import pairwise
from math import gcd
from statistics import median

from derive import InputError
from derive._core import brief
from mmng import _units
from mmng._tables.cells import Row, is_blank
from mmng._tables.clock import DAY, Moment, moment
from mmng._tables.columns import Columns
from mmng._tables.vocabulary import UNITS, unit_in

Timed = list[tuple[Row, Moment]]


def given_length(typed: str | None) -> Fraction | None:
    """In seconds."""
    if typed is None:
        return None
    if re.fullmatch(r"\s*\d+:\d\d\s*", typed):
        raise InputError(
            f"--interval {typed} could start with hours or with minutes",
            "write it like 30min or 1h",
        )
    return 60 * _units.positive_duration(typed, "--interval")


def stated_lengths(columns: Columns, timed: Timed) -> list[int] | None:
    """Each row's seconds, by its range, its end or its length. One with none takes the usual."""
    found = _by_their_ends(columns, timed)
    found = found if any(found) else _by_a_column(columns, timed)
    usual = Counter(filter(None, found)).most_common(1)
    return [own or usual[0][0] for own in found] if usual else None


def _by_their_ends(columns: Columns, timed: Timed) -> list[int]:
    ends = [at.end for _, at in timed]
    if columns.end is not None:
        spelled = columns.digits(columns.end)
        for index, (row, start) in enumerate(timed):
            cell = row.at(columns.end)
            at = moment(spelled.get(cell, cell), bare_hours=True)
            if at is None and not is_blank(cell):
                raise columns.header.fault(
                    row, columns.end, f"{brief(cell)} is not a time such as 8:30"
                )
            ends[index] = at and at.second + start.offset - at.offset
    # What follows every time alike is an offset from UTC.
    elif len(set(ends)) <= 2 and len(set(ends)) < len({at.second for _, at in timed}):
        return []
    pairs = zip(ends, timed, strict=True)
    return [
        0 if end is None else _inclusive(round(end - at.second) % DAY) for end, (_, at) in pairs
    ]


def _by_a_column(columns: Columns, timed: Timed) -> list[int]:
    header, place = columns.header, columns.length
    if place is None:
        return []
    cells = [row.at(place) for row, _ in timed]
    usual = Counter(cells).most_common(1)[0][0]
    bare = UNITS["s" if usual.isdigit() and int(usual) >= 300 else "min"]
    lengths = {cell: _seconds(cell, unit_in(header.heading(place)) or bare) for cell in set(cells)}
    for (row, _), cell in zip(timed, cells, strict=True):
        if not lengths[cell] and not is_blank(cell):
            raise header.fault(row, place, f"{brief(cell)} is not a length such as 15min")
    return [lengths[cell] for cell in cells]


def _seconds(cell: str, unit: Fraction) -> int:
    if re.fullmatch(r"\d{1,2}:\d\d", cell):
        cell = f"{cell}:00" if int(cell[:-3]) < 5 else cell
    try:
        if re.fullmatch(r"[\d.]+", cell):
            return round(60 * unit * _units.number(cell, ""))
        return round(60 * _units.duration(re.sub("^PT", "", cell), ""))
    except InputError:
        return 0


def _inclusive(seconds: int) -> int:
    """8:00 to 8:29, or to 8:29:59, is half an hour."""
    return seconds + 1 if seconds % 60 == 59 else seconds + 60 if seconds % 300 == 240 else seconds


def common_length(columns: Columns, timed: Timed, stated: list[int] | None) -> Fraction:
    """In seconds. A stated length that is a multiple of it is split into so many intervals."""
    given, header = given_length(columns.header.reading.interval), columns.header
    assert columns.time is not None
    if stated is None:
        if given is not None:
            _require_room(columns, timed, given)
        return Fraction(given or _shown_length(columns, timed))
    usual = Counter(stated).most_common(1)[0][0]
    odd = [(row, own) for (row, _), own in zip(timed, stated, strict=True) if own != usual]
    if given is None and odd:
        listed = ", ".join(f"row {row.number} lasts {own / 60:g} min" for row, own in odd[:4])
        raise InputError(
            f"{header.path}: {listed}{' and so on' * (len(odd) > 4)}; the others last "
            f"{usual / 60:g} min",
            f"a plan has one length: --interval {gcd(*stated) / 60:g}min spreads each longer row's "
            "calls evenly over its intervals",
        )
    spans = sorted(
        (at.date, at.second - at.offset, own, row.number)
        for (row, at), own in zip(timed, stated, strict=True)
    )
    for (date, start, own, number), (next_date, later, _, other) in pairwise(spans):
        if date == next_date and start < later < start + own:
            raise InputError(
                f"{header.path}: row {number} lasts {own / 60:g} min, and so overlaps row {other}",
                "correct its end, or delete the row if it is a total",
            )
    for (row, _), own in zip(timed, stated, strict=True):
        if given is not None and own % given:
            raise header.fault(
                row,
                columns.time,
                f"the row lasts {own / 60:g} min, which is no multiple of --interval",
                "leave --interval out",
            )
    return Fraction(given or usual)


def _require_room(columns: Columns, timed: Timed, given: Fraction) -> None:
    times = sorted({(at.date, at.second) for _, at in timed})
    steps = [b - a for (date, a), (other, b) in pairwise(times) if date == other]
    if steps and median(steps) < 0.9 * given:
        raise InputError(
            f"{columns.header.path}: the rows are {median(steps) / 60:.3g} min apart, so they "
            f"cannot each last the {float(given) / 60:g} min of --interval",
            "leave it out; or, if each row is one call, name its wait with --wait-column",
        )


def _shown_length(columns: Columns, timed: Timed) -> int:
    """It is read off the times of day that occur, so the rows may be in any order."""
    header, place = columns.header, columns.time or 0
    first_row = {round(at.second) % DAY: row for row, at in reversed(timed)}
    times = sorted(first_row)
    if len(times) < 2:
        problem = "one time of day does not show the intervals' length"
        raise header.fault(timed[0][0], place, problem, "give --interval")
    steps = [(later - earlier) % DAY for earlier, later in pairwise([*times, times[0]])]
    night = steps.index(max(steps))
    within = {times[(k + 1) % len(times)]: step for k, step in enumerate(steps) if k != night}
    length = min(Counter(within.values()).items(), key=lambda entry: (-entry[1], entry[0]))[0]
    for (time, step), before in zip(within.items(), [None, *within.values()], strict=False):
        # One long step is a gap. Two alike in a row are intervals of another length.
        if step % length or (step != length and step == before):
            raise header.fault(
                first_row[time],
                place,
                f"this comes {step / 60:g} min after the time before it, but most intervals last "
                f"{length / 60:g} min",
                "if all are of one length, state it with --interval; if not, add a column of their "
                "ends",
            )
    return length


def gaps(timed: Timed, lengths: list[Fraction]) -> int:
    """Between rows that do not adjoin, in either order; such as nights."""
    pairs = pairwise(zip((at.second for _, at in timed), lengths, strict=True))
    return sum(
        (b - a) % DAY != first and (a - b) % DAY != second for (a, first), (b, second) in pairs
    )
