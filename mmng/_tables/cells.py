"""Rows of text cells, whatever file they come from, and the limits on them."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

MOST_BYTES, MOST_LINES, MOST_COLUMNS = 250_000_000, 3_000_000, 2_000
HEAD = 60
_BLANKS = {
    "",
    "-",
    "--",
    "–",
    "—",
    "n/a",
    "na",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "\\n",
    "#div/0!",
}


class StoredNumber(str):
    """A workbook's number as text. Its point is a decimal point, whatever the file's habits."""


class Uncomputed(str):
    """A workbook's formula whose value was not saved with it."""


class Row(NamedTuple):
    """``number`` is the row's as an editor shows it. ``column`` is set in a wide table."""

    number: int
    cells: list[str]
    column: str = ""

    def at(self, place: int | None) -> str:
        return self.cells[place] if place is not None and place < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """One way to read a file. ``raw`` starts again at each call, and its cells are not cleaned."""

    raw: Callable[[], Iterator[tuple[int, list[str]]]]
    delimiter: str = ""
    sheet: str = ""
    notes: tuple[str, ...] = ()

    def rows(self) -> Iterator[Row]:
        cleaned = (Row(number, [clean(cell) for cell in cells]) for number, cells in self.raw())
        return (row for row in cleaned if any(row.cells))

    @cached_property
    def head(self) -> list[Row]:
        return list(islice(self.rows(), HEAD))


def clean(cell: str) -> str:
    """One line, without control characters, and with every kind of space as a plain one."""
    if type(cell) is not str:
        return cell
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    spaced = " ".join(unicodedata.normalize("NFKC", cell).split())
    return "".join(c for c in spaced if not unicodedata.category(c).startswith("C")).strip()


def is_blank(cell: str) -> bool:
    return len(cell) < 8 and cell.lower() in _BLANKS


def rows_named(numbers: list[int]) -> str:
    distinct = sorted(set(numbers))
    more = f" and {len(distinct) - 12:,} more" * (len(distinct) > 12)
    return f"row{'s' * (len(distinct) > 1)} {', '.join(map(str, distinct[:12]))}{more}"


def skipped_note(numbers: list[int]) -> list[str]:
    return [f"Skipped as totals or remarks: {rows_named(numbers)}."] * bool(numbers)
