"""Numbers and handling times in cells, with the file's own decimal mark and units."""

import re
from fractions import Fraction
from functools import cached_property

from derive import InputError
from derive._core import brief
from mmng._tables.columns import Layout, words
from mmng._tables.files import StoredNumber
from mmng._units import MINUTES

_CURRENCY = re.compile(r"^[$€£¥₪]\s*|\s*[$€£¥₪]$")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,9}))?")
_WITH_UNIT = re.compile(rf"(.*?)\s*({'|'.join(MINUTES)})\.?", re.IGNORECASE)
_LONGEST_HANDLING = 24 * 60


def _parsed(cell: str, mark: str) -> Fraction | None:
    """The cell's value if ``mark`` is the decimal mark."""
    group = rf"[{'.' if mark == ',' else ','} '’]"
    whole = rf"\d{{0,18}}|[1-9]\d{{0,2}}(?:{group}\d{{3}}){{1,5}}"
    found = re.fullmatch(
        rf"([-+]?(?:{whole}))(?:[{mark}](\d{{0,30}}))?([eE][-+]?\d{{1,2}})?",
        _CURRENCY.sub("", cell),
    )
    if not found or not any(c.isdigit() for c in found[1] + (found[2] or "")):
        return None
    return Fraction(f"{re.sub(group, '', found[1])}.{found[2] or 0}{found[3] or ''}")


class Numbers:
    """Reads the numeric columns of one table."""

    def __init__(self, layout: Layout, rows: list[tuple[int, list[str]]], mark: str | None) -> None:
        if mark not in (None, ".", ","):
            raise InputError(f"--decimal must be . or , and not {brief(mark)}")
        self._layout, self._rows, self._given = layout, rows, mark
        self._marks: dict[str, str | None] = {}
        skipped = {layout.places.get("time"), layout.places.get("date")}
        self._in_file = _shown_marks(
            {cell for _, cells in rows for place, cell in enumerate(cells) if place not in skipped}
        )

    def _mark(self, role: str) -> str | None:
        """The column's decimal mark: by its own cells, else by the whole file's, else by custom."""
        cells = {self._layout.cell(cells, role) for _, cells in self._rows}
        for shown in (_shown_marks(cells), self._in_file):
            if len(shown) == 1:
                return next(iter(shown))
        doubtful = {cell[-4] for cell in cells if _EITHER_WAY.fullmatch(cell)}
        if not doubtful or self._layout.grid.delimiter == ",":
            return "."
        # Among whole numbers in the hundreds, 1.152 is a thousand and more.
        whole = [len(cell) for cell in cells if cell.isdigit()]
        if len(doubtful) == 1 and whole and max(whole) == 3:
            return "," if doubtful == {"."} else "."
        return None

    def value(self, row: int, role: str, cell: str) -> Fraction:
        if role not in self._marks:
            self._marks[role] = self._given or self._mark(role)
        mark = "." if isinstance(cell, StoredNumber) else self._marks[role]
        if mark is None and _EITHER_WAY.fullmatch(cell):
            raise self._layout.fault(
                row,
                role,
                f"{cell} could have a decimal mark or a thousands separator",
                "say which is the mark with --decimal",
            )
        value = _parsed(cell, mark or ".")
        if value is None:
            problem = f"{brief(cell)} is not a number" if cell else "the cell is empty"
            remedy = "write 0 for no calls" if role == "calls" and not cell else ""
            raise self._layout.fault(row, role, problem, remedy)
        if value < 0 or (value == 0 and role != "calls"):
            raise self._layout.fault(
                row,
                role,
                f"{brief(cell)} is "
                f"{'negative' if value else 'zero, though the interval has calls'}",
            )
        return value

    def handling_time(self, row: int, cell: str, unit: str | None) -> Fraction:
        """In minutes. ``unit`` is that of a bare number, or of the first part of ``5:02``."""
        layout = self._layout
        header = words(layout.name("handling"))
        clock, suffixed = _CLOCK.fullmatch(cell), _WITH_UNIT.fullmatch(cell)
        if clock:
            minutes = self._clock_time(row, clock, unit or _clock_unit(header))
        elif suffixed and suffixed[1]:
            minutes = self.value(row, "handling", suffixed[1]) * MINUTES[suffixed[2].lower()]
        else:
            value = self.value(row, "handling", cell)
            unit = unit or next((word for word in header if word in MINUTES), None)
            if unit is None:
                raise layout.fault(
                    row,
                    "handling",
                    f"{cell} could be seconds or minutes",
                    "give --handling-unit s or --handling-unit min",
                )
            minutes = value * MINUTES[unit]
        if not 0 < minutes <= _LONGEST_HANDLING:
            raise layout.fault(
                row,
                "handling",
                f"{brief(cell)} is "
                f"{'more than a day' if minutes else 'zero, though the interval has calls'}",
            )
        return minutes

    def _clock_time(self, row: int, clock: re.Match[str], unit: str | None) -> Fraction:
        first, second, fraction = int(clock[1]), int(clock[2]), Fraction(f"0.{clock[4] or 0}")
        if clock[3] and (not first or int(clock[3]) or fraction):
            return 60 * first + second + (int(clock[3]) + fraction) / 60
        if not (first or second or fraction):
            return Fraction(0)
        # 5:02 has two readings, and so has 5:02:00, which is what a spreadsheet makes of it.
        if unit is None and not clock[3] and self._reads_as_minutes:
            unit = "min"
        if unit is None or MINUTES[unit] < 1:
            raise self._layout.fault(
                row,
                "handling",
                f"{clock[0]} could start with hours or with minutes",
                "give --handling-unit h or --handling-unit min",
            )
        return (first + (second + fraction) / 60) * MINUTES[unit]

    @cached_property
    def _reads_as_minutes(self) -> bool:
        """``5:02`` is minutes and seconds, as calls do not last hours; ``0:05`` is unclear."""
        cells = (self._layout.cell(cells, "handling") for _, cells in self._rows)
        firsts = [cell.partition(":")[0] for cell in cells if ":" in cell and cell.strip("0:")]
        return 2 * sum(bool(first.strip("0")) for first in firsts) > len(firsts)


def _clock_unit(header: list[str]) -> str | None:
    """The unit of a clock time's first part, from a header such as ``AHT (mm:ss)``."""
    if "mm" not in header and "ss" not in header:
        return None
    return "h" if {"h", "hh"} & set(header) else "min"


def _shown_marks(cells: set[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and with no other."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            possible = [mark for mark in ".," if _parsed(cell.rstrip("%s "), mark) is not None]
            marks |= set(possible) if len(possible) == 1 else set()
    return marks
