"""A log's durations in minutes, and their unit where the file does not name it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from derive._core import Flags, Floats
from mmng._logs.columns import Column, Log
from mmng._tables.cells import is_blank
from mmng._tables.numbers import (
    Ambiguous,
    Durations,
    Unreadable,
    is_number,
    unit_named,
)
from mmng._units import MINUTES

_PLAIN = re.compile(r"\d{1,12}(?:\.\d{1,20})?")
# Whole numbers with a median in this range are seconds: minutes or milliseconds would be absurd.
USUAL_WAIT, USUAL_HANDLING, ANY_PART = (4, 600), (30, 3000), (1, 3000)


@dataclass(eq=False)
class Minutes:
    """``values`` are nan where a cell is ``blank``, or cannot be read."""

    values: Floats
    blank: Flags
    problem: Callable[[int], tuple[Column, str]]
    """For a row that has no value: where the fault lies, and what it is."""
    doubts: list[str] = field(default_factory=list)

    def otherwise(self, other: "Minutes", instead: Flags | None = None) -> "Minutes":
        taken = self.blank if instead is None else instead
        return Minutes(
            np.where(taken, other.values, self.values),
            np.where(taken, other.blank, self.blank),
            lambda row: (other if taken[row] else self).problem(row),
            self.doubts + other.doubts,
        )


def minutes_in(
    log: Log, column: Column, flag: str, usual: tuple[int, int], implied: Floats | None = None
) -> Minutes:
    """``implied`` is what the time stamps say of the same durations."""
    header, reading = log.header, log.header.reading
    log.require_computed(column)
    given = reading.wait_unit if flag == "--wait-unit" else reading.handling_unit
    mark = log.mark(column)
    clocks = [cell for cell in column.cells[:100_000] if ":" in cell]
    read = Durations(
        clocks, header.heading(column.place), mark, unit_named(given, flag), flag, "call"
    )
    doubts = []
    if read.unit is None and column.mostly(is_number):
        read.unit = MINUTES["min"]
        read.unit, is_guess = _unit(_values(log, column, read)[0], usual, implied)
        doubts = [
            f"{log.name(column)} names no unit, and is taken as seconds; {flag} states it."
        ] * is_guess
    values, problems = _values(log, column, read)
    return Minutes(
        values,
        column.blank,
        lambda row: (column, problems.get(int(column.codes[row]), "the cell is empty")),
        doubts,
    )


def _values(log: Log, column: Column, read: Durations) -> tuple[Floats, dict[int, str]]:
    values, problems = np.full(len(column.cells), np.nan), {}
    per_minute = float(1 / read.unit) if read.unit and read.mark == "." else None
    for code, cell in enumerate(column.cells):
        try:
            if per_minute and _PLAIN.fullmatch(cell):
                values[code] = float(cell) / per_minute
            elif not is_blank(cell):
                values[code] = read(cell)
        except Ambiguous as failure:
            row = log.row(int(np.argmax(column.codes == code)))
            raise log.header.fault(row, column.place, failure.reason, failure.remedy) from None
        except Unreadable as failure:
            problems[code] = failure.reason
    return column.spread(values), problems


def _unit(
    bare: Floats, usual: tuple[int, int], implied: Floats | None
) -> tuple[Fraction | None, bool]:
    """By the time stamps; or else seconds, as a guess, if nothing else is plausible."""
    positive = bare[bare > 0]
    both = np.zeros(bare.size, bool) if implied is None else (bare > 0) & (implied > 0)
    if implied is not None and both.any():
        ratio = np.median(implied[both] / bare[both])
        for unit in ("ms", "s", "min", "h"):
            if 0.7 < ratio / MINUTES[unit] < 1.4:
                return MINUTES[unit], False
    is_usual = (
        positive.size
        and usual[0] <= np.median(positive) <= usual[1]
        and (positive.max() >= 30 or usual == ANY_PART)
    )
    return (MINUTES["s"], True) if is_usual and not np.any(positive % 1) else (None, False)


def added(parts: list[Minutes]) -> Minutes:
    """A later part that is blank adds nothing."""
    first, *rest = parts

    def problem(row: int) -> tuple[Column, str]:
        faulty = (part for part in parts if np.isnan(part.values[row]) and not part.blank[row])
        return next(faulty, first).problem(row)

    values = first.values + sum(np.where(part.blank, 0, part.values) for part in rest)
    return Minutes(values, first.blank, problem, [d for part in parts for d in part.doubts])


def take_off(log: Log, whole: Minutes, *roles: str) -> str:
    """Subtract each such column that fits inside nearly every row's time; and say which did."""
    taken = ""
    for column in (c for role in roles for c in log.with_role(role)[:1] if c.has_figures):
        if column.is_dated:
            continue
        part = np.nan_to_num(minutes_in(log, column, "--wait-unit", ANY_PART).values)
        rest = whole.values - part
        if np.sum(rest < -1.01 / 60) <= 0.02 * np.count_nonzero(part) > 0:
            whole.values, taken = (
                np.maximum(np.round(rest * 60, 6) / 60, 0),
                f"{taken}, less {log.name(column)}",
            )
    return taken
