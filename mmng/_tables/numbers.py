"""Numbers and durations in cells, with the file's own decimal mark and units."""

import re
from collections.abc import Collection, Iterable
from fractions import Fraction
from itertools import islice

from derive import InputError
from derive._core import brief
from mmng._tables.cells import StoredNumber, Uncomputed
from mmng._tables.vocabulary import UNITS, unit_in, words
from mmng._units import MINUTES, compound_duration

_CURRENCY = re.compile(r"^[$€£¥₪]\s*|\s*[$€£¥₪]$")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d{0,4}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,9}))?")
_WITH_UNIT = re.compile(rf"(.*?)\s*({'|'.join(UNITS)})\.?", re.IGNORECASE)
_ENOUGH, _MANY_SECONDS = 5000, 2000


class Unreadable(InputError):
    """A fault of one cell, to which its reader adds the row and the column."""


class Ambiguous(Unreadable):
    """A cell that can be read in two ways, as can others like it."""


def parsed(cell: str, mark: str = ".") -> Fraction | None:
    """The cell's value if ``mark`` is the decimal mark."""
    if cell.isascii() and cell.isdigit() and len(cell) < 19:
        return Fraction(int(cell))
    group = rf"[{'.' if mark == ',' else ','} '’]"
    whole = rf"\d{{0,18}}|[1-9]\d{{0,2}}(?:{group}\d{{3}}){{1,5}}"
    found = re.fullmatch(
        rf"([-+]?(?:{whole}))(?:[{mark}](\d{{0,30}}))?([eE][-+]?\d{{1,2}})?",
        _CURRENCY.sub("", cell),
    )
    if not found or not any(c.isdigit() for c in found[1] + (found[2] or "")):
        return None
    return Fraction(f"{re.sub(group, '', found[1])}.{found[2] or 0}{found[3] or ''}")


def is_number(cell: str) -> bool:
    return parsed(cell) is not None or parsed(cell, ",") is not None


def shown_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and with no other."""
    marks = set()
    marked = (c for c in cells if ("." in c or "," in c) and not isinstance(c, StoredNumber))
    for cell in islice(marked, _ENOUGH):
        possible = [mark for mark in ".," if parsed(cell.rstrip("%s "), mark) is not None]
        marks |= set(possible) if len(possible) == 1 else set()
    return marks


def decimal_mark(cells: Collection[str], in_file: set[str], delimiter: str) -> str | None:
    """A column's mark: by its own cells, else by the whole file's, else by custom."""
    for shown in (shown_marks(cells), in_file):
        if len(shown) == 1:
            return next(iter(shown))
    doubtful = {cell[-4] for cell in cells if _EITHER_WAY.fullmatch(cell)}
    if not doubtful or delimiter == ",":
        return "."
    # Among whole numbers in the hundreds, 1.152 is a thousand and more.
    whole = [len(cell) for cell in cells if cell.isdigit()]
    if len(doubtful) == 1 and whole and max(whole) == 3:
        return "," if doubtful == {"."} else "."
    return None


def require_computed(cell: str) -> None:
    if isinstance(cell, Uncomputed):
        raise Ambiguous(
            f"the formula {brief(cell)} was saved without its value",
            "open the workbook in a spreadsheet program, and save it again",
        )


def number(cell: str, mark: str | None) -> Fraction:
    """Zero or positive."""
    require_computed(cell)
    mark = "." if isinstance(cell, StoredNumber) else mark
    if mark is None and _EITHER_WAY.fullmatch(cell):
        raise Ambiguous(
            f"{cell} could have a decimal mark or a thousands separator",
            "say which is the mark with --decimal",
        )
    value = parsed(cell, mark or ".")
    if value is None:
        raise Unreadable(f"{brief(cell)} is not a number" if cell else "the cell is empty")
    if value < 0:
        raise Unreadable(f"{brief(cell)} is negative")
    return value


def unit_named(unit: str | None, flag: str) -> Fraction | None:
    if unit is not None and unit.lower() not in MINUTES:
        raise InputError(f"{flag} must be ms, s, min or h, not {brief(unit)}")
    return None if unit is None else MINUTES[unit.lower()]


class Durations:
    """Reads one column in minutes. ``unit`` is that of a bare number, or of the 5 in ``5:02``.

    ``kind`` says what is usual: a "mean" lasts minutes, a "total" hours, and a "part" of a mean or
    one "call" may last seconds.
    """

    def __init__(
        self,
        cells: Collection[str],
        heading: str,
        mark: str | None,
        unit: Fraction | None,
        flag: str,
        kind: str,
    ) -> None:
        self.mark, self._flag, parts = mark, flag, words(heading)
        self.unit = unit or unit_in(heading)
        self._dotted = {"mm", "ss"} <= set(parts)
        clocks = [
            c
            for cell in cells
            if ":" in cell and cell.strip("0:.,") and (c := _CLOCK.fullmatch(cell))
        ]
        long = [clock for clock in clocks if clock[3]]
        # A spreadsheet makes 5:02:00 of 5:02.
        self._padded = kind != "total" and all(c[3] == "00" and not int(c[4] or 0) for c in long)
        self._padded &= any(int(c[1] or 0) for c in long) or (kind == "call" and len(long) > 3)
        self._first = unit if unit is not None and unit >= 1 else None
        if self._first is None and {"mm", "ss"} & set(parts):
            self._first = MINUTES["h" if {"h", "hh"} & set(parts) else "min"]
        # 5:02 is minutes and seconds, as calls do not last hours; a mean of 0:05 is unclear.
        whole = sum(bool(int(clock[1] or 0)) or not clock[1] for clock in clocks)
        self._short = self._first or (
            MINUTES["min"]
            if kind in ("call", "part") or (kind == "mean" and 2 * whole > len(clocks))
            else None
        )

    def __call__(self, cell: str) -> Fraction:
        require_computed(cell)
        # A spreadsheet may show five minutes as 12:05:00 AM.
        spelled = re.sub(r"(?i)^12(:\d\d:\d\d) ?am$", r"0\1", cell)
        if self._dotted and re.fullmatch(r"\d+[.,]\d\d?", cell):
            first, _, second = cell.replace(",", ".").partition(".")
            spelled = f"{first}:{second:0<2}"
        if clock := _CLOCK.fullmatch(spelled):
            return self._by_the_clock(clock)
        if cell[-1:].isalpha() or cell.endswith("."):
            if (whole := compound_duration(cell.removeprefix("PT"))) is not None:
                return whole
            suffixed = _WITH_UNIT.fullmatch(cell.removeprefix("PT"))
            if suffixed and is_number(suffixed[1]):
                return number(suffixed[1], self.mark) * UNITS[suffixed[2].lower()]
        if days := re.fullmatch(r"(\d{1,3}) days?,? (\d+:\d\d:\d\d(?:\.\d+)?)", cell):
            return int(days[1]) * MINUTES["d"] + self(days[2])
        value = number(cell, self.mark)
        if self.unit is None and value:
            units = "seconds or milliseconds" if value > _MANY_SECONDS else "seconds or minutes"
            raise Ambiguous(f"{cell} could be {units}", f"give {self._flag} with ms, s or min")
        return value * (self.unit or 1)

    def _by_the_clock(self, clock: re.Match[str]) -> Fraction:
        first, second = int(clock[1] or 0), int(clock[2])
        fraction = Fraction(f"0.{clock[4]}") if clock[4] else 0
        if clock[3] and not self._padded:
            return 60 * first + second + Fraction(int(clock[3]) + fraction, 60)
        unit = self._first if clock[3] else self._short if clock[1] else MINUTES["min"]
        if unit is None and (first or second or fraction):
            raise Ambiguous(
                f"{clock[0]} could start with hours or with minutes",
                f"give {self._flag} h or {self._flag} min",
            )
        return (first + Fraction(second + fraction, 60)) * (unit or 1)
