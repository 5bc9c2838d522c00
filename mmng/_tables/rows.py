"""The rows of a table that are intervals: no totals, no remarks, and only the queue asked for."""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import groupby, pairwise

from derive import InputError
from derive._core import brief
from mmng._tables.cells import Row, Uncomputed
from mmng._tables.clock import DAY, Moment, is_day, moment
from mmng._tables.columns import Columns
from mmng._tables.header import Header
from mmng._tables.numbers import is_number, require_computed
from mmng._tables.vocabulary import TOTAL, words

SECTION = "section"


def with_section(header: Header) -> Header:
    """A further column, for the title that stands over a block of rows."""
    return replace(header, names=[*header.names, SECTION])


class Rows:
    """``kept`` are the intervals, with their ``moments`` if the times can be read."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._header = columns, columns.header
        self.section = len(self._header.names) - 1
        self.skipped: list[int] = []
        self._sums: dict[int, Fraction] = {}
        self._times = self._read_times()
        self.kept = self._without_totals_by_time(self._selected(self._filled(self._intervals())))
        self.kept = self._without_spanning_totals(self._without_day_totals(self.kept))
        if not self.kept:
            raise InputError(f"{self._header.path} has a header but no intervals")
        sections = {row.at(self.section) for row in self.kept}
        if not columns.dates and len(sections) > 1 and all(map(is_day, sections)):
            columns.dates = [self.section]

    def _read_times(self) -> dict[str, tuple[str, Moment]]:
        """Each cell that is a time of day, with its label."""
        place = self._columns.time
        if place is None:
            return {}
        cells, in_hours = self._columns.cells(place), words(self._header.names[place]) == ["hour"]
        spelled = self._columns.digits(place)
        found = {
            cell: (spelled.get(cell, cell), moment(spelled.get(cell, cell), bare_hours=in_hours))
            for cell in cells
        }
        timed = {cell: (label, at) for cell, (label, at) in found.items() if at}
        return (
            timed
            if 3 * sum(r.at(place) in timed for r in self._columns.rows) >= len(self._columns.rows)
            else {}
        )

    def moment(self, row: Row) -> Moment | None:
        found = self._times.get(row.at(self._columns.time))
        return found and found[1]._replace(date=found[1].date or self.day(row))

    def day(self, row: Row) -> str:
        return " ".join(filter(None, map(row.at, self._columns.dates))).removesuffix(" 00:00:00")

    def label(self, row: Row) -> str:
        time = row.at(self._columns.time)
        time = self._times[time][0] if time in self._times else time
        return " ".join(filter(None, (self.day(row), time))) or f"row {row.number}"

    def _is_plain(self, row: Row) -> bool:
        """Whether it is an interval by its time or its label, and needs no second look."""
        time = row.at(self._columns.time)
        if self._times:
            return time in self._times and not row.cells[0].startswith("#")
        named = bool(time) or self._columns.time is None
        places = (
            (0, *self._columns.dates)
            if self._columns.time is None
            else (self._columns.time, *self._columns.dates, 0)
        )
        return (
            named
            and not any(
                TOTAL.search(row.at(p))
                for p in places
                if p == self._columns.time or _is_a_total(row.at(p))
            )
            and not self._is_remark(row)
        )

    def _says_total(self, row: Row) -> bool:
        return any(TOTAL.search(c) for c in row.cells if not isinstance(c, Uncomputed))

    def _is_remark(self, row: Row) -> bool:
        first, time = next(filter(None, row.cells), ""), row.at(self._columns.time)
        if first.startswith("#") or row.cells[: self.section] == self._header.names[:-1]:
            return True
        if self._columns.has_calls(row) and not first.endswith(":"):
            return False
        is_alone = sum(map(bool, row.cells)) == 1 and not any(map(row.at, self._columns.calls))
        is_title = (
            is_alone
            or first.endswith(":")
            or (bool(self._times) and not any(map(is_number, row.cells)))
        )
        return is_title and (not time[:1].isdigit() or is_day(time))

    def _intervals(self) -> list[Row]:
        """Each with the title of its section in a last cell."""
        rows = self._columns.rows
        runs = [(plain, list(run)) for plain, run in groupby(rows, self._is_plain)]
        blocks = [run for plain, run in runs if plain]
        titles: list[list[str]] = [[] for _ in range(len(blocks) + 1)]
        passed = 0
        for plain, run in runs:
            passed += plain
            for row in () if plain else run:
                title = self._title(row, blocks, passed)
                titles[passed] += [title] * bool(title)
                self.skipped.append(row.number)
        if not titles[0] and len(blocks) > 1 and titles[1]:
            titles[0] = [_text(row) for row in self._header.above[-len(titles[1]) :]]
        kept, section = [], ""
        for block, lines in zip(blocks, titles, strict=False):
            section = " ".join(lines) or section
            padding = [""] * self.section
            kept += [
                r._replace(cells=[*(r.cells + padding)[: self.section], section]) for r in block
            ]
        return kept

    def _title(self, row: Row, blocks: list[list[Row]], passed: int) -> str:
        """Of a row between the intervals: what it says of those below. It must be no interval."""
        columns, header = self._columns, self._header
        if self._says_total(row):
            return ""
        if self._is_remark(row):
            is_title = row.cells[: self.section] != header.names[:-1] and row.cells != header.units
            return _text(row) * is_title
        place = columns.calls[0] if columns.time is None else columns.time
        with header.at(row, place):
            require_computed(row.at(place))
        with suppress(InputError):
            if self._is_sum(row, blocks[passed : passed + 1]):
                return " ".join(cell for cell in row.cells[: place + 1] if cell)
            if any(self._is_sum(row, near) for near in (blocks[passed - 1 : passed], blocks)):
                return ""
        problem = (
            f"{brief(row.at(place))} is not a time such as 8:30"
            if row.at(place)
            else "the cell is empty"
        )
        raise header.fault(row, place, problem, "correct it, or delete the row if it is a total")

    def _is_sum(self, row: Row, blocks: list[list[Row]]) -> bool:
        value, calls = self._columns.value, self._columns.calls
        for block in (block for block in blocks if id(block) not in self._sums):
            self._sums[id(block)] = sum((value(each, calls) for each in block), Fraction(0))
        total = sum(self._sums[id(block)] for block in blocks)
        return bool(blocks) and abs(total - value(row, calls)) <= total / 1000

    def _filled(self, rows: list[Row]) -> list[Row]:
        """A pivot table names a day or a queue on its first row only."""
        columns = self._columns
        places = {*range(columns.time or 0), *columns.dates, *self._header.with_role("queue")}
        for place in places - {*columns.calls, columns.cost}:
            if place in columns.dates or not any(is_number(row.at(place)) for row in rows[:20]):
                for above, row in pairwise(rows):
                    row.cells[place] = row.cells[place] or above.cells[place]
        return rows

    def _selected(self, rows: list[Row]) -> list[Row]:
        for place, wanted in self._header.selection().items():
            require_values(self._header, place, wanted, [row.at(place) for row in rows])
            rows = [row for row in rows if row.at(place).casefold() in wanted]
        return rows

    def _without_totals_by_time(self, rows: list[Row]) -> list[Row]:
        """Rows such as ``Total, 8:00``, beside those of each queue or day at 8:00."""
        columns = self._columns
        for place in range(self.section + 1):
            totals = {cell for cell in {row.at(place) for row in rows} if _is_a_total(cell)}
            if not totals:
                continue
            keys = [
                (r.at(columns.time), *(r.at(p) for p in columns.dates if p != place)) for r in rows
            ]
            others = {
                key for key, row in zip(keys, rows, strict=True) if row.at(place) not in totals
            }
            is_dated = columns.dates or len(others) < len(rows)
            is_label = (
                place in columns.dates
                or place < (columns.time or 0)
                or place == self.section
                or place in self._header.with_role("queue")
            )
            if is_dated and is_label and others.issuperset(keys):
                self.skipped += [row.number for row in rows if row.at(place) in totals]
                rows = [row for row in rows if row.at(place) not in totals]
        return rows

    def _span(self, row: Row) -> tuple[str, float, float] | None:
        """Its date, its start and its stated length."""
        at, last = self.moment(row), moment(row.at(self._columns.end))
        end = last.second if last else at.end if at else None
        return None if at is None or end is None else (at.date, at.second, (end - at.second) % DAY)

    def _without_spanning_totals(self, rows: list[Row]) -> list[Row]:
        """A subtotal may be labelled with the range of its rows."""
        spans = [(span, row) for row in rows if (span := self._span(row))]
        spans.sort(key=lambda entry: (*entry[0][:2], -entry[0][2]))
        totals, columns = set(), self._columns
        for index, ((date, start, length), row) in enumerate(spans):
            last = bisect_left(spans, (date, start + length), key=lambda entry: entry[0][:2])
            is_outer = last > index + 2 and spans[last - 1][0][2] < length
            inner = (columns.value(spans[k][1], columns.calls) for k in range(index + 1, last))
            if is_outer and sum(inner) == columns.value(row, columns.calls):
                totals.add(id(row))
        self.skipped += [row.number for row in rows if id(row) in totals]
        return [row for row in rows if id(row) not in totals]

    def _without_day_totals(self, rows: list[Row]) -> list[Row]:
        """A total may be stamped midnight. It is the sum of its day's other rows, or of all."""
        days: dict[str, list[Row]] = {}
        for row in rows:
            days.setdefault(at.date if (at := self.moment(row)) else "", []).append(row)
        totals = set()
        for day in (*days.values(), rows):
            for row, rest in ((day[0], day[1:]), (day[-1], day[:-1])) if len(day) > 3 else ():
                at = self.moment(row)
                if at and (at.second % (DAY - 60) < 60 or self._says_total(row)):
                    with suppress(InputError):
                        own = self._columns.value(row, self._columns.calls)
                        if own > 2 * len(rest) and own == sum(
                            self._columns.value(r, self._columns.calls) for r in rest
                        ):
                            totals.add(id(row))
        self.skipped += [row.number for row in rows if id(row) in totals]
        return [row for row in rows if id(row) not in totals]


def _is_a_total(cell: str) -> bool:
    found = None if isinstance(cell, Uncomputed) or len(cell) > 40 else TOTAL.search(cell)
    rest = words(cell[found.end() :]) if found else ()
    return bool(found) and {*rest} <= {"queues", "skills", "days", "calls", "result"}


def _text(row: Row) -> str:
    """``Date:, 3/3/2025`` is its value alone."""
    cells = [cell for cell in row.cells if cell]
    return " ".join(cell for cell in cells if not cell.endswith(":") or len(cells) == 1)


def require_values(header: Header, place: int, wanted: set[str], cells: list[str]) -> None:
    present = dict.fromkeys(cells)
    for value in sorted(wanted - {cell.casefold() for cell in present}):
        raise InputError(
            f"{header.path} has no row with {brief(value)} in the column {header.quoted([place])}",
            f"it has {brief(', '.join(list(present)[:30]))}",
        )


def several_queues(header: Header, place: int, values: list[str], also: str = "") -> InputError:
    choice = repr(f"{header.names[place] or f'#{place + 1}'}={next(filter(None, values))}")
    return InputError(
        f"{header.path}: the column {header.quoted([place])} holds {len(values)} queues, "
        f"{brief(', '.join(values[:30]))}",
        f"choose one with --where {choice}, or give --pool if the same agents serve them all{also}",
    )
