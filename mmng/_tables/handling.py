"""The mean handling time of each interval, from means or totals, whole or in parts."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from derive import InputError
from derive._core import brief, one_of
from mmng import _units
from mmng._tables.cells import Row, is_blank, rows_named
from mmng._tables.columns import Columns
from mmng._tables.header import Header
from mmng._tables.numbers import Ambiguous, Durations, Unreadable, unit_named
from mmng._tables.vocabulary import MEANS, SUMS, role_of, words

# In minutes, for the mean of a call.
_SHORTEST, _LONG, _LONGEST = 1 / 4, 8, 24 * 60
_EITHER = "give --handling-is total or --handling-is mean"


def handling_columns(columns: Columns) -> list[int]:
    """Those whose sum is the handling time."""
    header = columns.header
    if "handling" in header.reading.columns:
        return header.chosen("handling")

    def one(role: str) -> list[int]:
        found = [place for place in header.with_role(role) if columns.has_figures(place)]
        means = [place for place in found if not _says_total(header, place)]
        return header.one_of(means or found, "handling time", "--handling-column")

    return (
        one("handling")
        or (one("talk") and one("talk") + one("hold") + one("wrap"))
        or one("duration")
    )


def _says_total(header: Header, place: int) -> bool:
    named = {*words(header.heading(place))}
    return bool(SUMS & named) and not MEANS & named


class Handling:
    def __init__(self, columns: Columns, rows: list[Row], calls: list[Fraction]) -> None:
        self._columns, self._header, self._rows, self._calls = columns, columns.header, rows, calls
        reading = self._header.reading
        self.places = handling_columns(columns)
        if not self.places:
            raise InputError(
                f"{self._header.path} has no column of handling times among {self._header.listed}",
                "give --service-time or --service-rate, or name it with --handling-column",
            )
        stated = reading.handling_is and one_of(
            reading.handling_is, "--handling-is", ("mean", "total")
        )
        self._is_total = {
            p: stated == "total" if stated else _says_total(self._header, p) for p in self.places
        }
        unit = unit_named(reading.handling_unit, "--handling-unit")
        self._readers = {
            place: Durations(
                {row.at(place) for row in rows},
                self._header.heading(place),
                columns.mark(place),
                unit,
                "--handling-unit",
                # A part that is added to the first may well be under a minute.
                "total" if self._is_total[place] else "mean" if place == self.places[0] else "part",
            )
            for place in self.places
        }
        self._default = default_handling(reading.default_handling)
        self._defaulted: list[int] = []
        whole = [
            p
            for p in self.places
            if {"aht", "handle", "handling"} & {*words(self._header.names[p])}
        ]
        self.doubts = [
            f"{self._header.quoted(whole)} are added as parts of one call; several queues' means "
            "do not add up."
        ] * (len(whole) > 1)
        for place in () if stated else self.places:
            self._check_kind(place)

    @cached_property
    def _divisor(self) -> tuple[list[int], list[int]]:
        """The columns that are added, and those taken away, to count the calls handled."""
        columns = self._columns
        answered = self._header.chosen("answered") or columns.counts("answered")
        if answered:
            return self._header.one_of(answered, "calls handled", "--answered-column"), []
        return columns.calls, [p for p in columns.counts("abandoned")[:1] if p not in columns.calls]

    def _handled(self, row: Row) -> Fraction:
        added, taken = self._divisor
        return self._columns.value(row, added) - self._columns.value(row, taken)

    def _check_kind(self, place: int) -> None:
        """A total grows with the calls, and a mean does not."""
        header, pairs = self._header, []
        for row, calls in zip(self._rows, self._calls, strict=True):
            try:
                pairs += [(float(calls), float(self._readers[place](row.at(place))))] * bool(calls)
            except Ambiguous:
                return
            except Unreadable:
                continue
        counts, times = np.log([pair for pair in pairs if pair[1]] or [(1, 1)]).T
        as_mean, as_total = (np.std(times), np.std(times - counts)) if counts.size > 2 else (0, 0)
        usual, each = np.exp(np.median(times)), np.exp(np.median(times - counts))
        name, is_first = f"{header.path}: {header.quoted([place])}", place == self.places[0]
        if self._is_total[place]:
            if 2 * as_mean < as_total or (is_first and each < _SHORTEST):
                raise InputError(
                    f"{name} is named as a total, but does not grow with the calls", _EITHER
                )
            if self._divisor == (self._columns.calls, []):
                raise InputError(
                    f"{name} is a total, not a mean, and no column counts the calls handled",
                    "name one with --answered-column, or give --handling-is total to divide by all "
                    "the calls",
                )
        elif usual > (_LONG if is_first else _LONG / 2):
            could_be = each > _SHORTEST * is_first and not 2 * as_mean < as_total
            # Only the plainest evidence counts against a name that says mean.
            could_be &= 3 * as_total < as_mean or not MEANS & {*words(header.heading(place))}
            if could_be and as_total < as_mean:
                raise InputError(
                    f"{name} grows with the calls, as a total does and a mean does not", _EITHER
                )
            if could_be and usual > 8 * _LONG:
                raise InputError(
                    f"{name} is about {usual:.0f} min, which is long for a mean", _EITHER
                )
            if could_be and usual > 2 * _LONG:
                self.doubts.append(
                    f"{header.quoted([place])} is taken as a mean, of about {usual:.0f} min; if it "
                    "is a total, give --handling-is total."
                )

    def of(self, row: Row) -> Fraction:
        """In minutes, for a row that has calls."""
        minutes, first = Fraction(0), self.places[0]
        for place in self.places:
            if not is_blank(row.at(place)):
                with self._header.at(row, place):
                    value = self._readers[place](row.at(place))
                handled = self._handled(row) if self._is_total[place] else 1
                minutes += value / handled if handled > 0 else 0
        if minutes > _LONGEST:
            raise self._header.fault(row, first, f"{brief(row.at(first))} is more than a day")
        if minutes and not is_blank(row.at(first)):
            return minutes
        if self._default is None:
            what = (
                "no handling time"
                if is_blank(row.at(first)) or self._is_total[first]
                else "a handling time of zero"
            )
            raise self._header.fault(
                row,
                first,
                f"the interval has calls but {what}",
                "if none was answered, give one for such rows alone with --default-handling, such "
                "as 5min",
            )
        self._defaulted.append(row.number)
        return self._default

    def notes(self, times: list[Fraction]) -> list[str]:
        header, (added, taken) = (
            self._header,
            self._divisor if any(self._is_total.values()) else ([], []),
        )
        divided = f", divided by {header.quoted(added)}" * bool(
            added
        ) + f" less {header.quoted(taken)}" * bool(taken)
        notes = [
            f"Handling times are in the column{'s' * (len(self.places) > 1)} "
            f"{header.quoted(self.places)}{divided}: {float(min(times)):.3g} to "
            f"{float(max(times)):.3g} min."
        ]
        notes += talk_note(header, self.places)
        if self._default and self._defaulted:
            notes.append(
                f"With none of their own, {rows_named(self._defaulted)} take "
                f"{float(self._default):.3g} min."
            )
        return notes


def talk_note(header: Header, places: list[int]) -> list[str]:
    roles = {role_of(header.names[place]) for place in places}
    note = "That is talk with no wrap-up; --handling-column 'A + B' adds a column."
    return [note] * ("talk" in roles and roles <= {"talk", "hold"})


def default_handling(typed: str | None) -> Fraction | None:
    return None if typed is None else _units.positive_duration(typed, "--default-handling")
