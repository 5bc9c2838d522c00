"""Times of day in cells, and the intervals' length that they show."""

import re
from collections import Counter
from fractions import Fraction
from itertools import pairwise

from derive._core import brief
from mmng._tables.columns import Layout, words

_DAY = 24 * 3600
_DATE = (
    r"(?:[^\W\d]{2,9}\.?,? ?)?(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d{1,2} [^\W\d]{3,9},? "
    r"\d{2,4}|[^\W\d]{3,9} \d{1,2},? \d{4})?"
)
_TIME = r"(\d{1,2})(?:[:h.]([0-5]\d)(?::([0-5]\d)(?:\.0+)?)?)? ?(?:([ap])\.? ?m\.?)?"
_CELL = re.compile(
    rf"({_DATE})[, t]*(?<!\d){_TIME}(?: ?(?:z|utc|uhr|h))?(?: ?(?:[-–—+]|to) ?\d[\d:. apm]*)?",
    re.IGNORECASE,
)


def time_of_day(cell: str, *, bare_hours: bool = False) -> tuple[str, int] | None:
    """The date as it is written, and the seconds since midnight. Of a range, its start."""
    found = _CELL.fullmatch(cell)
    if not found or not (found[3] or found[5] or bare_hours):
        return None
    hour = int(found[2])
    if hour > (12 if found[5] else 24):
        return None
    if found[5]:
        hour = hour % 12 + 12 * (found[5].lower() == "p")
    return found[1].strip(" ,"), (3600 * hour + 60 * int(found[3] or 0) + int(found[4] or 0)) % _DAY


def interval_length(layout: Layout, rows: list[tuple[int, list[str]]]) -> tuple[Fraction, int]:
    """The length in minutes, and the number of gaps between rows, such as nights.

    It is read off the times of day that occur, so the rows may be in any order.
    """
    bare_hours = words(layout.name("time")) == ["hour"]
    moments: list[tuple[str, int]] = []
    seen: dict[tuple[str, int], int] = {}
    for row, cells in rows:
        cell = layout.cell(cells, "time")
        found = time_of_day(cell, bare_hours=bare_hours)
        if found is None:
            problem = f"{brief(cell)} is not a time such as 8:30" if cell else "the cell is empty"
            raise layout.fault(
                row,
                "time",
                f"{problem}",
                "correct it, or give --interval to use the column as labels",
            )
        moment = (found[0] or layout.cell(cells, "date"), found[1])
        if moment in seen and (moment[0] or moments[-1] == moment):
            raise layout.fault(
                row,
                "time",
                f"{brief(cell)} repeats row {seen[moment]}",
                "merge the rows, or give --interval if both count",
            )
        seen[moment] = row
        moments.append(moment)
    first_row = {second: row for (_, second), row in reversed(seen.items())}
    times = sorted(first_row)
    if len(times) < 2:
        raise layout.fault(
            rows[0][0],
            "time",
            "one time of day does not show the intervals' length",
            "give --interval",
        )
    steps = [(later - earlier) % _DAY for earlier, later in pairwise([*times, times[0]])]
    night = steps.index(max(steps))
    within = {times[(k + 1) % len(times)]: step for k, step in enumerate(steps) if k != night}
    length = min(Counter(within.values()).items(), key=lambda entry: (-entry[1], entry[0]))[0]
    for (time, step), before in zip(within.items(), [None, *within.values()], strict=False):
        # One long step is a gap. Two alike in a row are intervals of another length.
        if step % length or (step != length and step == before):
            raise layout.fault(
                first_row[time], "time",
                f"this comes {step / 60:g} min after the time before it, but most intervals last "
                f"{length / 60:g} min", "they must be of one length, which --interval can state",
            )  # fmt: skip
    gaps = sum(
        min((b - a) % _DAY, (a - b) % _DAY) != length for (_, a), (_, b) in pairwise(moments)
    )
    return Fraction(length, 60), gaps
