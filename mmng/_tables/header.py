"""Find a file's header row, and the columns that a role or a user's name stands for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from derive import InputError
from derive._core import brief, suggestion
from mmng._tables.cells import Grid, Row, clean
from mmng._tables.clock import is_day, moment
from mmng._tables.files import grids
from mmng._tables.numbers import Unreadable, is_number
from mmng._tables.vocabulary import UNITS, role_of, words

_OF_CALLS = {"calls", "answered", "abandoned", "wait", "outcome", "answer", "entered"}
_IN_A_UNITS_ROW = {*UNITS, "hh", "mm", "ss", "calls", "count", "n", "number", "contacts", "per"}
OUTCOME_FLAGS = {"abandoned": "abandoned", "answered": "answered", "ignore": "no call"}


@dataclass(frozen=True)
class Reading:
    """The flags that say how a file is read. ``columns`` maps a role to the name that was given."""

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    where: Sequence[str] = ()
    pool: bool = False
    interval: str | None = None
    handling_unit: str | None = None
    handling_is: str | None = None
    default_handling: str | None = None
    wait_unit: str | None = None
    outcomes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    zero_waits: str | None = None


@dataclass(frozen=True)
class Header:
    path: Path
    grid: Grid
    reading: Reading
    number: int
    """The last row of the header, which may have a row of units under the names."""
    names: list[str]
    units: list[str]
    above: list[Row]
    first: int
    """The row of the names."""

    @property
    def source(self) -> str:
        return f"{self.path.name}, sheet {self.grid.sheet}" if self.grid.sheet else self.path.name

    @property
    def listed(self) -> str:
        """The names as the file has them."""
        own = next(row.cells for row in self.grid.head if row.number >= self.first)
        names = [name if len(name) < 40 else name[:37] + "..." for name in own if name]
        return repr(", ".join(names[:20]) + ", ..." * (len(names) > 20))

    @property
    def first_rows(self) -> list[Row]:
        return [row for row in self.grid.head if row.number > self.number]

    def refuse_flags(self, kind: str, **flags: object) -> None:
        """Those that were given, though they mean nothing for this kind of file."""
        for flag in (name for name, value in flags.items() if value):
            raise InputError(
                f"{self.path} is read as {kind}, so --{flag.replace('_', '-')} does not apply"
            )

    def heading(self, place: int) -> str:
        return " ".join([self.names[place], *self.units[place : place + 1]])

    def quoted(self, places: Sequence[int], link: str = " + ") -> str:
        return link.join(brief(self.names[place]) for place in places)

    def named(self, name: str) -> list[int]:
        """The column of this name, or those of a sum such as ``Talk + Wrap``."""
        whole = _matching(self.names, name)
        places = []
        for part in [name] if whole else name.split("+"):
            found = _matching(self.names, part)
            if not found:
                raise InputError(
                    f"{self.path} has no column {brief(part.strip())}"
                    + suggestion(part, [each.lower() for each in self.names]),
                    f"it has {self.listed}",
                )
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has {len(found)} columns named {brief(part.strip())}",
                    "give the place of one for its name: "
                    f"{' or '.join(f'#{p + 1}' for p in found[:9])}",
                )
            places += found
        return places

    def chosen(self, role: str) -> list[int]:
        return self.named(self.reading.columns[role]) if role in self.reading.columns else []

    def with_role(self, *roles: str) -> list[int]:
        """Those whose names say so, and that the user has not given another role."""
        taken = {p for name in self.reading.columns.values() for p in _matching(self.names, name)}
        return [p for p, name in enumerate(self.names) if role_of(name) in roles and p not in taken]

    def one_of(self, places: list[int], what: str, flag: str) -> list[int]:
        if len(places) > 1:
            same = len({self.names[place].casefold() for place in places}) < len(places)
            raise InputError(
                f"{self.path}, row {self.number}: the columns {self.quoted(places[:9], ' and ')} "
                f"could each be the {what}",
                f"choose with {flag}" + f" '#{places[0] + 1}', by its place" * same,
            )
        return places

    def fault(self, row: Row, place: int, problem: str, remedy: str = "") -> InputError:
        column = brief(row.column or self.names[place])
        return InputError(f"{self.path}, row {row.number}, column {column}: {problem}", remedy)

    @contextmanager
    def at(self, row: Row, place: int) -> Iterator[None]:
        try:
            yield
        except Unreadable as failure:
            raise self.fault(row, place, failure.reason, failure.remedy) from None

    def selection(self) -> dict[int, set[str]]:
        """The values that ``--where`` keeps, for each column that it names."""
        kept: dict[int, set[str]] = {}
        for condition in self.reading.where:
            name, equals, value = condition.partition("=")
            if not equals:
                raise InputError(f"--where takes COLUMN=VALUE, not {brief(condition)}")
            kept.setdefault(self.named(name)[0], set()).add(clean(value).casefold())
        return kept


def _matching(names: list[str], name: str) -> list[int]:
    wanted = clean(name).casefold()
    found = [place for place, each in enumerate(names) if wanted and each.casefold() == wanted]
    by_place = re.fullmatch(r"#([1-9]\d{0,3})", wanted)
    return found or ([int(by_place[1]) - 1] if by_place and int(by_place[1]) <= len(names) else [])


def time_columns(names: list[str]) -> list[int]:
    """The columns that are headed by times of day at even steps, from the earliest on."""
    found = {
        p: at.second for p, name in enumerate(names) if (at := moment(name)) and not is_day(name)
    }
    steps = [later - earlier for earlier, later in pairwise(found.values())]
    usual = max(steps, key=steps.count, default=0)
    if abs(usual) < 60 or 2 * steps.count(usual) <= len(steps) or any(map(is_number, names)):
        return []
    return list(found)[:: 1 if usual > 0 else -1]


def _rank(row: Row, reading: Reading) -> tuple[bool, bool, float]:
    cells, parts = (
        row.cells,
        [(r, p) for r, n in reading.columns.items() for p in (n, *n.split("+"))],
    )
    roles = {role for role, name in parts if "#" not in name and _matching(cells, name)}
    roles |= {role for cell in cells if (role := role_of(cell))}
    is_data = any(map(is_number, cells))
    is_wide = not is_data and (sum(map(is_day, cells)) > 1 or bool(time_columns(cells)))
    count = len(roles) + 1.5 * is_wide
    if count < 2 and (is_data or any(map(moment, cells))) and not is_wide:
        count = 0
    return count > 1, bool(count) and (is_wide or bool(roles & _OF_CALLS)), count


def find_header(path: Path, reading: Reading) -> Header:
    if reading.decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be . or , and not {brief(reading.decimal)}")
    expected = [
        *(part.strip() for name in reading.columns.values() for part in name.split("+")),
        *(part.strip() for condition in reading.where for part in condition.split("=")),
        *(word for listed in reading.outcomes.values() for word in listed),
    ]
    found, failures = [], []
    for grid in grids(path, reading.sheet, reading.encoding, expected):
        try:
            ranked = [(_rank(row, reading), -index) for index, row in enumerate(grid.head)]
        except InputError as failure:
            failures.append(failure)
            continue
        if ranked:
            best, index = max(ranked)
            widths = [sum(map(bool, row.cells)) for row in grid.head]
            # With no name to go by, the header is the first row that is about as wide as any.
            first = next(k for k, width in enumerate(widths) if 3 * width >= 2 * max(widths))
            index = -index if best[0] or (best[1] and widths[-index] > 1) else first
            found.append(((*_rank(grid.head[index], reading), widths[index]), index, grid))
    with_calls = [grid.sheet for rank, _, grid in found if rank[1] and grid.sheet]
    if len(with_calls) > 1:
        raise InputError(
            f"{path} has calls on the sheets {', '.join(with_calls)}", "choose one with --sheet"
        )
    if failures and not any(rank[0] for rank, _, _ in found):
        raise failures[0]
    if not found:
        raise InputError(f"{path} is empty")
    rank, index, grid = max(found, key=lambda entry: (entry[0][1], *entry[0]))
    row = grid.head[index]
    if not rank[2] and 2 * sum(_is_value(cell) for cell in row.cells) >= rank[3]:
        if any(name.startswith("#") for name in reading.columns.values()):
            places = [f"#{place + 1}" for place in range(len(row.cells))]
            return Header(path, grid, reading, row.number - 1, places, [], [], row.number)
        raise InputError(
            f"{path} has no header row: row {row.number} holds {brief(', '.join(row.cells))}",
            "add a first row that names the columns, with date, time, calls and aht_s among them; "
            "or, for one row a call, time, wait_s, outcome and handling_s. Or name them by place: "
            "--time-column '#1'",
        )
    return _with_units(
        Header(path, grid, reading, row.number, row.cells, [], grid.head[:index], row.number)
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or moment(cell) is not None


def _with_units(header: Header) -> Header:
    """A row under the names that holds their units, or the second words of them."""
    for row in header.first_rows[:1]:
        if any(map(_is_value, row.cells)) or row.cells == header.names:
            break
        units = [cell for cell in row.cells if cell and {*words(cell)} <= _IN_A_UNITS_ROW]
        if units and 2 * len(units) >= sum(map(bool, row.cells)) and not is_day(row.cells[0]):
            names = header.names + [""] * (len(row.cells) - len(header.names))
            return replace(header, number=row.number, names=names, units=row.cells)
    return header
