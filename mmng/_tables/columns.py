"""Which column of a table of intervals holds what, and the numbers in them."""

import re
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from derive import InputError
from mmng._tables.cells import Row, Uncomputed
from mmng._tables.clock import from_digits, is_day, moment
from mmng._tables.header import Header
from mmng._tables.numbers import decimal_mark, is_number, number, parsed, shown_marks
from mmng._tables.vocabulary import TOTAL, UNITS, role_of, unit_in, words

_SAMPLE = 200
_LENGTH = re.compile(r"(?i)(5|10|15|20|30|60|300|600|900|1800|3600)|\d+ ?[a-z]+|0?0:[13][05](:00)?")


class Columns:
    """``calls`` are added up. ``dates`` together name a day."""

    def __init__(self, header: Header, rows: list[Row]) -> None:
        self.header, self.rows = header, rows
        self._digits: dict[int | None, dict[str, str]] = {None: {}}
        self._marks: dict[int, str | None] = {}
        for role in header.reading.columns.keys() & {"time", "date", "calls", "cost", "handling"}:
            header.chosen(role)
        self.calls = header.chosen("calls") or self._calls()
        self.time = next(iter(header.chosen("time") or self._time()), None)
        self.dates = header.chosen("date") or self._dates()
        ends = (p for p in header.with_role("end") if p != self.time and self.times_in(p))
        self.end = next((p for p in ends if self.digits(self.time) or not self.digits(p)), None)
        lengths = [*header.with_role("length"), *self._lengths_named_as_times()]
        self.length = next(iter(lengths), None)
        costs = header.chosen("cost") or header.with_role("cost")
        self.cost = next(iter(header.one_of(costs, "cost", "--cost-column")), None)

    def cells(self, place: int) -> set[str]:
        return {row.at(place) for row in self.rows}

    def digits(self, place: int | None) -> dict[str, str]:
        """The times that are written as ``830``, if they come at steps that intervals have."""
        if place is not None and place not in self._digits:
            spelled = from_digits(self.cells(place))
            times = sorted({at.second for text in spelled.values() if (at := moment(text))})
            steps = Counter(later - earlier for earlier, later in pairwise(times))
            step = steps.most_common(1)[0][0] if steps else 0
            is_usual = (
                step >= 300
                and not 7200 % step
                and not unit_in(" ".join(words(self.header.heading(place))[1:]))
            )
            self._digits[place] = spelled if is_usual else {}
        return self._digits[place]

    def times_in(self, place: int) -> int:
        """How many different times of day the first rows show, on whole minutes."""
        cells, spelled = {row.at(place) for row in self.rows[:_SAMPLE]}, self.digits(place)
        in_hours = words(self.header.names[place]) == ["hour"]
        timed = {at[:2] for c in cells if (at := moment(spelled.get(c, c), bare_hours=in_hours))}
        # A column of durations such as 4:58 looks like times too, but at no even steps.
        return len({at for at in timed if not at[1] % 300}) or bool(timed)

    def counts(self, role: str) -> list[int]:
        names = self.header.names
        numeric = (p for p, name in enumerate(names) if role_of(name) == role)
        return [p for p in numeric if any(is_number(row.at(p)) for row in self.rows[:_SAMPLE])]

    def _calls(self) -> list[int]:
        header = self.header
        if found := header.with_role("calls"):
            header.one_of(found, "calls", "--calls-column")
            self._refuse_a_row_total(found[0])
            return found
        answered, abandoned = self.counts("answered"), self.counts("abandoned")
        if len(answered) == len(abandoned) == 1:
            return [*answered, *abandoned]
        raise InputError(
            f"{header.path} has no column of calls among {header.listed}",
            "name it with --calls-column, which takes a sum too: 'Answered + Abandoned'. The calls "
            "are all that arrived in an interval, whether they were answered or not. Columns of "
            "days need names like Mon",
        )

    def _refuse_a_row_total(self, total: int) -> None:
        """The sum of columns that may be days or queues."""
        header, names = self.header, self.header.names
        for way in (-1, 1):
            run, sums = [], [Fraction(0)] * len(rows := self.rows[:_SAMPLE])
            for place in range(total + way, len(names) if way > 0 else -1, way):
                if role_of(names[place]) not in (None, "day", "date") or not names[place]:
                    break
                run.append(place)
                sums = [s + (parsed(r.at(place)) or 0) for s, r in zip(sums, rows, strict=True)]
                equal = [s == parsed(r.at(total)) for s, r in zip(sums, rows, strict=True) if s]
                if len(run) > 1 and len(equal) > 1 and sum(equal) >= 0.9 * len(equal):
                    raise InputError(
                        f"{header.path}: {header.quoted([total])} is the sum of the columns "
                        f"{header.quoted([min(run), max(run)], ' to ')}",
                        "if those are days or separate queues, name one with --calls-column; if "
                        "the same agents take them all at once, give --calls-column "
                        f"{header.quoted([total])}",
                    )

    def _time(self) -> list[int]:
        header = self.header
        named = header.with_role("time")
        shown = {place: self.times_in(place) for place in named}
        if not any(shown.values()):
            others = (
                *header.with_role("date", "day"),
                *(p for p, n in enumerate(header.names) if not n),
            )
            stamped = [p for p in others if any(":" in row.at(p) for row in self.rows[:_SAMPLE])]
            named = [p for p in stamped if self.times_in(p)][:1] or named
            named = named or [p for p in header.with_role("end") if self.times_in(p)][:1]
            named = named or header.with_role("date", "day")[:1]
        else:
            named = [place for place in named if shown[place] == max(shown.values())]
            # In a table, a call's time is how long it took.
            named = [p for p in named if "call" not in words(header.names[p])] or named
        if not named and header.reading.interval is None:
            raise InputError(
                f"{header.path} has no column of times among {header.listed}",
                "name it with --time-column, or give --interval",
            )
        return header.one_of(named, "time", "--time-column")

    def _lengths_named_as_times(self) -> list[int]:
        """``Interval`` beside ``Start`` may hold 15 in every row."""
        others = (place for place in self.header.with_role("time") if place != self.time)
        named = (p for p in others if "interval" in words(self.header.names[p]))
        return [
            p for p in named if len(c := self.cells(p) - {""}) == 1 and _LENGTH.fullmatch(c.pop())
        ]

    def _dates(self) -> list[int]:
        header = self.header
        dated, parts = ([p for p in header.with_role(r) if p != self.time] for r in ("date", "day"))
        first = self.rows[:_SAMPLE]
        unnamed = [
            place
            for place, name in enumerate(header.names)
            if role_of(name) is None and place not in (self.time, *self.calls)
            if (cells := {c for r in first if (c := r.at(place)) and not TOTAL.search(c)})
            and all(map(is_day, cells))
        ]
        return dated[:1] or parts or unnamed[:1]

    @cached_property
    def _marks_in_file(self) -> set[str]:
        skipped = {self.time, self.end, *self.dates}
        return shown_marks(c for r in self.rows for p, c in enumerate(r.cells) if p not in skipped)

    def mark(self, place: int) -> str | None:
        if place not in self._marks:
            self._marks[place] = self.header.reading.decimal or decimal_mark(
                self.cells(place), self._marks_in_file, self.header.grid.delimiter
            )
        return self._marks[place]

    def value(self, row: Row, places: Sequence[int]) -> Fraction:
        total = Fraction(0)
        for place in places:
            if not row.at(place) and place in self.calls:
                raise self.header.fault(row, place, "the cell is empty", "write 0 for no calls")
            with self.header.at(row, place):
                total += number(row.at(place), self.mark(place))
        return total

    def has_calls(self, row: Row) -> bool:
        return any(is_number(c := row.at(p)) or isinstance(c, Uncomputed) for p in self.calls)

    def has_figures(self, place: int) -> bool:
        cells = {row.at(place) for row in self.rows[:_SAMPLE]} - {""}
        return not cells or any(
            isinstance(c, Uncomputed) or any(map(str.isdigit, c)) for c in cells
        )

    @property
    def calls_are_per(self) -> Fraction | None:
        """The minutes of a rate's unit, where the calls are named as one."""
        heading = self.header.heading(self.calls[0])
        found = re.search(r"(?i)(?:\bper[ _]|_per_|/ ?)([a-z]+)\W*$", heading)
        return UNITS.get(found[1].lower()) if found else None
