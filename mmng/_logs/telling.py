"""Tell a log of calls from a table of intervals, by the header and the first rows."""

from itertools import pairwise

from mmng._logs.columns import is_total, stamp
from mmng._tables.cells import is_blank
from mmng._tables.header import Header
from mmng._tables.numbers import is_number
from mmng._tables.vocabulary import SERIAL, outcome_of, words


def is_log(header: Header) -> bool:
    """Whether each row is a call, and not an interval."""
    reading, rows = header.reading, [r for r in header.first_rows if not is_total(r.cells[0])]
    if "calls" in reading.columns:
        return False
    if reading.columns.keys() & {"wait", "outcome"}:
        return True

    def places(*roles: str) -> list[int]:
        named = {reading.columns.get(role, "").casefold() for role in roles} - {""}
        given = (p for p, name in enumerate(header.names) if name.casefold() in named)
        return [*header.with_role(*roles), *given]

    def cells(*roles: str) -> list[set[str]]:
        return [{r.at(p) for r in rows if not is_blank(r.at(p))} for p in places(*roles)]

    def are_flags(own: set[str]) -> bool:
        return bool(own) and all(outcome_of(cell) in ("yes", "no") for cell in own)

    said = any(outcome_of(c) in ("answered", "abandoned") for own in cells("outcome") for c in own)
    flagged = any(map(are_flags, cells("abandoned", "answered")))
    irregular = any(
        _are_irregular([at.second for row in rows if (at := stamp(row.at(place)))])
        for place in places("time", "date", "entered")
    )
    for place, own in zip(header.with_role("calls"), cells("calls"), strict=True):
        name = words(header.names[place])
        is_serial = (name[-1] in SERIAL or name == ["call"]) and len(own) > 0.9 * len(rows)
        if any(map(is_number, own)) and not is_serial and own != {"1"}:
            return False
        if not (irregular or said or flagged):
            return False
    tallied = any(is_number(c) and not outcome_of(c) for own in cells("answered") for c in own)
    has_waits = any(cells("wait", "answer", "hang up"))
    return irregular or said or (has_waits and not tallied and (flagged or bool(cells("outcome"))))


def _are_irregular(seconds: list[float]) -> bool:
    """Off the grid of five minutes, and at uneven steps."""
    steps = {later - earlier for earlier, later in pairwise(sorted(seconds))}
    return 2 * sum(second % 300 != 0 for second in seconds) > len(seconds) and len(steps) > 1
