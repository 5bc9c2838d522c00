"""A log's columns, each read once as its distinct cells, and what kind of thing each holds."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from derive import InputError
from derive._core import Flags, Floats, Indices
from mmng._tables.cells import Row, Uncomputed, clean, is_blank
from mmng._tables.clock import DAY, Moment, from_digits, is_day, moment
from mmng._tables.header import Header
from mmng._tables.numbers import decimal_mark, is_number, require_computed, shown_marks
from mmng._tables.vocabulary import TOTAL, outcome_of, role_of

_BATCH, _SAMPLE = 2048, 300
_WITH_SECONDS = re.compile(r"(?<![\d:])(\d\d?):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)")
_EPOCH = re.compile(r"[12]\d{9}(?:\.\d*)?|[12]\d{12}")
_SERIAL = re.compile(r"[2-7]\d{4}\.\d{4,}")
_SERIAL_OF_1970 = 25569


@dataclass(eq=False)
class Stamps:
    """For each row: seconds since midnight or nan, the offset from UTC, and a date's index."""

    seconds: Floats
    offsets: Floats
    days: Indices
    dates: list[str]

    def since(self, earlier: "Stamps") -> Floats:
        """In minutes, across midnight too. Nobody waits for 12 hours."""
        gap = (self.seconds - self.offsets) - (earlier.seconds - earlier.offsets)
        return np.round((gap + DAY / 2) % DAY - DAY / 2, 6) / 60


@dataclass(eq=False)
class Column:
    place: int
    cells: list[str]
    codes: Indices

    def spread(self, values: list[float] | list[bool] | list[int] | NDArray[np.generic]) -> NDArray:
        """From a value for each distinct cell to one for each row."""
        return np.asarray(values)[self.codes]

    def at(self, row: int) -> str:
        return self.cells[self.codes[row]]

    def where(self, test: Callable[[str], bool]) -> Flags:
        return self.spread([test(cell) for cell in self.cells]).astype(bool)

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are filled, from all over the file."""
        step = max(len(self.cells) // _SAMPLE, 1)
        return [cell for cell in self.cells[::step] if not is_blank(cell)]

    def mostly(self, test: Callable[[str], object]) -> bool:
        if len(self.cells) > _SAMPLE:
            return 2 * sum(bool(test(cell)) for cell in self.sample) > len(self.sample)
        filled = ~self.blank
        return bool(2 * np.sum(filled & self.where(lambda c: bool(test(c)))) > filled.sum())

    @property
    def has_figures(self) -> bool:
        return any(any(map(str.isdigit, cell)) for cell in self.sample)

    @cached_property
    def is_flag(self) -> bool:
        """But for a stray cell, such as a sum."""
        if len(self.cells) > 20:
            return False
        strays = self.where(lambda c: not is_blank(c) and outcome_of(c) not in ("yes", "no"))
        return bool(strays.mean() < 0.02)

    @cached_property
    def stamps(self) -> Stamps | None:
        """None unless the cells are times of day, or seconds or days since an epoch."""
        if not self.mostly(stamp):
            return None
        return self._stamps(map(stamp, self.cells))

    @property
    def is_dated(self) -> bool:
        """Then it holds moments, and no durations."""
        return self.stamps is not None and any(self.stamps.dates)

    @cached_property
    def uncomputed(self) -> Indices:
        return np.flatnonzero(self.where(lambda cell: isinstance(cell, Uncomputed)))

    @cached_property
    def stamps_from_digits(self) -> Stamps | None:
        spelled = from_digits(self.cells) if self.mostly(is_number) else {}
        return (
            self._stamps(moment(spelled.get(cell, "")) for cell in self.cells) if spelled else None
        )

    def _stamps(self, found: Iterable[Moment | None]) -> Stamps:
        dates: dict[str, int] = defaultdict(count().__next__)
        rows = (
            (at.second, at.offset, dates[at.date]) if at else (np.nan, 0, dates[""]) for at in found
        )
        seconds, offsets, days = np.fromiter(rows, np.dtype((float, 3)))[self.codes].T
        return Stamps(seconds, offsets, days.astype(np.intp), list(dates))

    @cached_property
    def blank(self) -> Flags:
        return self.where(is_blank)


_moment = lru_cache(maxsize=1 << 18)(moment)


@lru_cache(maxsize=4096)
def _around(before: str, after: str) -> tuple[str, str, int] | None:
    """What stands around a time: its date, "a" or "p" on a 12-hour clock, and its offset."""
    date = re.sub(r"(?<=\d)T$", "", before.strip(", "))
    at, half = moment(f"1/1/01 1:00:00{after}"), re.match(r" ?([ap])\.? ?m", after.lower())
    if at is None or (date and not (is_day(date) or date.isdigit())):
        return None
    return date, half[1] if half else "", at.offset


def stamp(cell: str) -> Moment | None:
    """A million stamps have few dates and zones, so those are read apart."""
    if split := _WITH_SECONDS.search(cell):
        around, hour = _around(cell[: split.start()], cell[split.end() :]), int(split[1])
        if around is None or hour > (12 if around[1] else 24):
            return None
        date, half, offset = around
        hour = hour % 12 + 12 * (half == "p") if half else hour % 24
        return Moment(
            date, 3600 * hour + 60 * int(split[2]) + float(split[3].replace(",", ".")), None, offset
        )
    if _EPOCH.fullmatch(cell):
        seconds = float(cell) / (1000 if cell.isdigit() and len(cell) == 13 else 1)
    elif _SERIAL.fullmatch(cell):
        seconds = round((float(cell) - _SERIAL_OF_1970) * DAY)
    else:
        return _moment(cell) if ":" in cell else None
    return Moment(_date_of(int(seconds // DAY)), seconds % DAY)


@lru_cache(maxsize=4096)
def _date_of(days: int) -> str:
    return str(np.datetime64(days, "D"))


class Log:
    """The rows that are calls. ``numbers`` are theirs as an editor shows them."""

    def __init__(self, header: Header, progress: Callable[[int], None]) -> None:
        self.header = header
        named = (p for name in header.reading.columns.values() for p in header.named(name))
        known = (
            p
            for p, name in enumerate(header.names)
            if role_of(name) not in (None, "cost", "minute")
        )
        places = sorted({*named, *known, *header.selection(), *_dated_columns(header)})
        self._places = places
        self.skipped: list[int] = []
        self.numbers, self.columns = self._read(places, progress)
        if not self.numbers.size:
            raise InputError(f"{header.path} has a header but no calls")

    def _read(
        self, places: list[int], progress: Callable[[int], None]
    ) -> tuple[Indices, dict[int, Column]]:
        known: list[dict[str, int]] = [defaultdict(count().__next__) for _ in places]
        numbers, codes, rows = array("q"), [array("i") for _ in places], self._calls()
        while batch := list(islice(rows, _BATCH)):
            numbers.extend(map(itemgetter(0), batch))
            for place, own, seen in zip(places, codes, known, strict=True):
                own.extend([seen[cells[place]] for _, cells in batch])
            progress(len(numbers))
        return np.array(numbers, np.intp), {
            place: Column(place, [clean(cell) for cell in seen], np.array(own, np.intp))
            for place, own, seen in zip(places, codes, known, strict=True)
        }

    def _calls(self) -> Iterator[tuple[int, list[str]]]:
        header, width = self.header, len(self.header.names)
        for number, cells in header.grid.raw():
            if number <= header.number:
                continue
            if len(cells) != width:
                if (
                    header.grid.delimiter
                    and any(map(str.strip, cells[width:]))
                    and not cells[0].startswith("#")
                ):
                    raise InputError(
                        f"{header.path}, row {number}: the row has {len(cells)} cells and the "
                        f"header {width}",
                        f"is a {header.grid.delimiter!r} inside a cell not quoted?",
                    )
                cells = (cells + [""] * width)[:width]
            first = cells[0]
            looks_plain = first[:1].isdigit() and cells.count("") < width - 1
            if looks_plain or not self._is_remark(number, cells):
                yield number, cells

    def _is_remark(self, number: int, cells: list[str]) -> bool:
        """A title, a comment, a total or the header again: no outcome, and no time of day."""
        filled = list(filter(None, map(str.strip, cells)))
        if not filled:
            return True
        is_header = filled[0] == self._first_name and [*map(clean, cells)] == self.header.names
        is_apart = len(filled) == 1 or filled[0].startswith("#") or is_total(filled[0])
        if is_apart and not is_header:
            own = [clean(cells[place]) for place in self._places]
            is_apart = not any(outcome_of(cell) or stamp(cell) for cell in own)
            is_apart &= is_total(filled[0]) or not any(map(is_number, own))
        self.skipped += [number] * (is_apart or is_header)
        return is_apart or is_header

    @cached_property
    def _first_name(self) -> str:
        return next(filter(None, self.header.names))

    def keep(self, rows: Flags) -> None:
        self.numbers = self.numbers[rows]
        for place, column in self.columns.items():
            used, codes = np.unique(column.codes[rows], return_inverse=True)
            self.columns[place] = Column(place, [column.cells[k] for k in used.tolist()], codes)

    def chosen(self, role: str) -> list[Column]:
        return [self.columns[place] for place in self.header.chosen(role)]

    def with_role(self, *roles: str) -> list[Column]:
        """In the order of the roles. A column that is empty throughout has none."""
        found = [
            self.columns[p]
            for role in roles
            for p in self.header.with_role(role)
            if p in self.columns
        ]
        for column in found:
            self.require_computed(column)
        return [column for column in found if column.sample or len(column.cells) > _SAMPLE]

    def require_computed(self, column: Column) -> None:
        if self.header.grid.sheet:
            for index in column.uncomputed[:1]:
                with self.header.at(self.row(index), column.place):
                    require_computed(column.at(index))

    def row(self, index: int) -> Row:
        return Row(int(self.numbers[index]), [])

    def name(self, *columns: Column) -> str:
        return self.header.quoted([column.place for column in columns])

    def mark(self, column: Column) -> str | None:
        given, delimiter = self.header.reading.decimal, self.header.grid.delimiter
        return given or decimal_mark(column.cells, self._marks, delimiter)

    @cached_property
    def _marks(self) -> set[str]:
        return shown_marks(
            c for column in self.columns.values() for c in column.sample if is_number(c)
        )


@lru_cache(maxsize=1024)
def is_total(cell: str) -> bool:
    return len(cell) < 40 and bool(TOTAL.search(cell))


def _dated_columns(header: Header) -> list[int]:
    """Those that hold dates, under a name that is not known."""
    rows = header.first_rows[:5]
    unknown = (place for place, name in enumerate(header.names) if role_of(name) is None)
    return [place for place in unknown if rows and all(is_date(row.at(place)) for row in rows)]


def is_date(cell: str) -> bool:
    return is_day(cell) or bool(re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d", cell))
