"""The moments of each call: when it came, joined and left the queue, was answered, and ended."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derive._core import Flags, Floats, brief
from mmng._logs.columns import Column, Log, Stamps
from mmng._logs.durations import Minutes
from mmng._tables.clock import DAY
from mmng._tables.numbers import is_number, parsed
from mmng._tables.vocabulary import UNITS, role_of, words

_HOUR = 3600
_NO_DATE = re.compile(r"(?<!\d)(0000|0001|1601|1753|1899|190[014]|1969|1970|9999)(?!\d)")
_SHORT = re.compile(r"\d+:\d\d")


@dataclass(eq=False)
class Times:
    column: Column
    stamps: Stamps
    blank: Flags

    def since(self, earlier: "Times") -> Minutes:
        values = np.where(self.blank | earlier.blank, np.nan, self.stamps.since(earlier.stamps))

        def problem(row: int) -> tuple[Column, str]:
            for times in (self, earlier):
                if times.blank[row]:
                    return times.column, "no time is given"
                if np.isnan(times.stamps.seconds[row]):
                    return times.column, f"{brief(times.column.at(row))} is not a time"
            return self.column, "it comes before the time that it should follow"

        return Minutes(np.where(values < 0, np.nan, values), self.blank | earlier.blank, problem)

    @property
    def is_short(self) -> bool:
        """Whether it may hold durations, which look like times just after midnight."""
        return not any(self.stamps.dates) and not np.mean(self.stamps.seconds > 3 * _HOUR) > 0.02


class Moments:
    """Each is None where the log has no such column."""

    def __init__(self, log: Log) -> None:
        self._log = log

    @cached_property
    def arrival(self) -> Times | None:
        """The first that is no duration, and no coarser than another, as an interval's start is."""
        log, found = self._log, []
        for column in log.chosen("time") or log.with_role("time", "date"):
            dated = column in log.with_role("date")
            stamps = column.stamps or (
                None if dated else self._counted(column) or column.stamps_from_digits
            )
            if stamps and (not dated or np.nanmax(stamps.seconds) > 0):
                found.append(Times(column, stamps, column.blank))
        for column in [] if found or log.chosen("time") else log.with_role("entered"):
            found += [Times(column, column.stamps, column.blank)] if column.stamps else []
        found = [times for times in found if not times.is_short] or found
        most = max((len(times.column.cells) for times in found), default=0)
        first = next((times for times in found if 2 * len(times.column.cells) > most), None)
        is_entry = first is not None and role_of(log.header.names[first.column.place]) == "entered"
        return self._or_the_answer(first) if first and is_entry else first

    def _or_the_answer(self, entered: Times) -> Times:
        """One who never joined the queue came when they were answered."""
        stamps = replace(entered.stamps)
        stamps.seconds = np.where(_never(entered.column, stamps), np.nan, stamps.seconds)
        for column in self._log.with_role("answer", "answered"):
            if other := column.stamps:
                taken = np.isnan(stamps.seconds) & ~_never(column, other)
                stamps.seconds = np.where(taken, other.seconds, stamps.seconds)
                stamps.offsets = np.where(taken, other.offsets, stamps.offsets)
                stamps.days = np.where(taken, len(stamps.dates) + other.days, stamps.days)
                stamps.dates = stamps.dates + other.dates
        return Times(entered.column, stamps, np.isnan(stamps.seconds))

    def _counted(self, column: Column) -> Stamps | None:
        """A simulation's clock: a number, under a name with its unit."""
        header = self._log.header
        unit = next((UNITS[w] for w in words(header.heading(column.place))[1:] if w in UNITS), None)
        if unit is None or not column.mostly(is_number):
            return None
        mark = self._log.mark(column)
        values = (parsed(cell, mark or ".") for cell in column.cells)
        seconds = column.spread(
            [
                np.nan if v is None or not 0 <= v * unit < 1e8 else float(60 * unit * v)
                for v in values
            ]
        )
        days, codes = np.unique(np.nan_to_num(seconds // DAY), return_inverse=True)
        return Stamps(
            seconds % DAY, np.zeros(seconds.size), codes, [f"day {day + 1:.0f}" for day in days]
        )

    def _later(self, *roles: str) -> list[Times]:
        """The columns of these roles that hold moments of the calls, and not durations."""
        found, arrival = [], self.arrival
        for column in self._log.with_role(*roles):
            stamps = column.stamps
            if stamps is None and arrival and arrival.column.stamps is None and not column.is_flag:
                stamps = self._counted(column) if self._counted(arrival.column) else None
            if stamps is None:
                continue
            never = _never(column, stamps)
            if arrival is not None and never.mean() < 0.005:  # it may be midnight indeed
                late = np.abs(arrival.stamps.seconds - DAY / 2) > DAY / 2 - _HOUR
                never = never & (column.blank | ~late | any(stamps.dates))
            times = Times(column, stamps, never)
            if self._follows(times):
                found.append(times)
        return found

    def _follows(self, times: Times) -> bool:
        arrival = self.arrival
        if arrival is None or any(times.stamps.dates):
            return any(times.stamps.dates)
        if times.is_short and (
            np.mean(arrival.stamps.seconds > 3 * _HOUR) > 0.2
            or times.column in self._log.with_role("wait")
            or times.column.mostly(_SHORT.fullmatch)
        ):
            return False
        gaps: Floats = times.stamps.since(arrival.stamps)[~times.blank]
        return bool(gaps.size and np.mean((gaps > -1) & (gaps < 180)) > 0.5)

    @cached_property
    def entered(self) -> Times | None:
        return next(iter(self._later("entered")), None)

    @cached_property
    def exited(self) -> Times | None:
        return next(iter(self._later("exited")), None)

    @cached_property
    def answer(self) -> Times | None:
        return next(iter(self._later("answer", "answered")), None)

    @cached_property
    def hang_up(self) -> Times | None:
        return next(iter(self._later("hang up", "abandoned")), None)

    @cached_property
    def end(self) -> Times | None:
        return next(iter(self._later("end")), None)

    @cached_property
    def wrapped(self) -> Times | None:
        return next(iter(self._later("wrapped")), None)

    def lasting(self, *roles: str) -> Column | None:
        """The first column of these roles that holds durations."""
        moments = [times.column.place for times in self._later(*roles)]
        others = (
            c for c in self._log.with_role(*roles) if c.place not in moments and not c.is_flag
        )
        return next((c for c in others if not c.is_dated), None)


def _never(column: Column, stamps: Stamps) -> Flags:
    """Midnight with no date, or the calendar's first day, stands for a moment that never came."""
    undated = np.array([not date for date in stamps.dates])[stamps.days]
    first_day = np.array([bool(_NO_DATE.search(date)) for date in stamps.dates])[stamps.days]
    zero = column.where(lambda cell: cell in ("0", "0.0"))
    return (
        column.blank
        | first_day
        | (column.stamps is not None) & (zero | undated & (stamps.seconds == 0))
    )
