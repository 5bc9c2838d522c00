"""The sheets of an .xlsx workbook, measured before they are unzipped."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

from derive import Error, InputError
from derive._core import without_warnings
from mmng._tables.cells import MOST_COLUMNS, MOST_LINES, Grid, StoredNumber, Uncomputed, clean

MOST_UNZIPPED, MOST_ROWS, MOST_CELLS = 120_000_000, 200_000, 2_500_000
# openpyxl builds these whole, at some 50 times their size: any part but a sheet, and one row.
_LARGEST_STRINGS, _LARGEST_PART, _LARGEST_ROW = 30_000_000, 4_000_000, 2_000_000
_READ = re.compile(r"styles|workbook|Content_Types|\.rels$|docProps|theme|chartsheets", re.I)
_ROW, _CELL, _FORMULA = (
    re.compile(rb"<(?:\w{1,9}:)?%b[ >/]" % tag) for tag in (b"row", b"c", b"f")
)
_AS_CSV = "save the sheet as CSV, which may be far larger"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with without_warnings():  # about styles and extensions, which are not read
            yield
    except Error:
        raise
    except Exception as failure:  # a damaged archive fails in many ways
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({type(failure).__name__})", "save it again"
        ) from None


def sheets(path: Path, content: bytes, wanted: str | None) -> list[Grid]:
    import openpyxl

    with _reading(path):
        has_formulas, is_stale = _measured(path, zipfile.ZipFile(io.BytesIO(content)))
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        book = load(io.BytesIO(content), data_only=True)
        typed = load(io.BytesIO(content)) if has_formulas else None
    chosen = [
        sheet
        for sheet in book.worksheets
        if (
            sheet.title.casefold() == wanted.casefold()
            if wanted
            else sheet.sheet_state == "visible"
        )
    ]
    if wanted and not chosen:
        raise InputError(f"{path} has no sheet {wanted!r}", f"it has {', '.join(book.sheetnames)}")
    return [
        Grid(partial(_rows, path, sheet, typed and typed[sheet.title], is_stale), sheet=sheet.title)
        for sheet in chosen
    ]


def _measured(path: Path, archive: zipfile.ZipFile) -> tuple[bool, bool]:
    """Whether it has formulas, and whether it asks for them to be computed when it is opened."""
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    if sum(part.file_size for part in parts) > MOST_UNZIPPED:
        raise InputError(f"{path} unzips to more than {MOST_UNZIPPED // 10**6} MB", _AS_CSV)
    cells, has_formulas, is_stale = 0, False, False
    for part in parts:
        name, rows, open_row, before = part.filename, 0, 0, b""
        largest = _LARGEST_PART if _READ.search(name) else _LARGEST_STRINGS
        if "worksheets/" not in name or name.endswith(".rels"):
            if part.file_size > largest:
                raise InputError(f"{path} has a part of more than {largest // 10**6} MB", _AS_CSV)
            is_stale |= name.endswith("workbook.xml") and b'fullCalcOnLoad="1"' in archive.read(
                part
            )
            continue
        with archive.open(part) as file:
            while chunk := file.read(1 << 19):
                begun = len(_ROW.findall(chunk))
                rows, cells = rows + begun, cells + len(_CELL.findall(chunk))
                open_row = 0 if begun else open_row + len(chunk)
                has_formulas = has_formulas or bool(_FORMULA.search(before + chunk))
                before = chunk[-16:]
                if rows > MOST_ROWS or cells > MOST_CELLS or open_row > _LARGEST_ROW:
                    raise InputError(
                        f"{path} has more than {MOST_ROWS:,} rows in a sheet, or {MOST_CELLS:,} "
                        f"cells, or a row of {_LARGEST_ROW // 10**6} MB",
                        _AS_CSV,
                    )
    return has_formulas, is_stale


def _rows(path: Path, sheet: Any, typed: Any, is_stale: bool) -> Iterator[tuple[int, list[str]]]:
    for each in filter(None, (sheet, typed)):
        each.reset_dimensions()  # some programs state them wrongly
    formulas = typed.iter_rows() if typed else repeat(())
    rows, seen = enumerate(zip(sheet.iter_rows(), formulas, strict=False), start=1), 0
    while True:
        with _reading(path):
            number, (values, sources) = next(rows, (0, ((), ())))
        seen += len(values)
        if not number:
            return
        if number > MOST_LINES or seen > 20 * MOST_CELLS:
            raise InputError(f"{path} has cells far beyond its table", _AS_CSV)
        if any(cell.value is not None for cell in values[MOST_COLUMNS:]):
            raise InputError(f"{path}, row {number} has more than {MOST_COLUMNS:,} columns")
        cells = [_spelled(cell.value) for cell in values[:MOST_COLUMNS]]
        for place, (cell, source) in enumerate(zip(values, sources[:MOST_COLUMNS], strict=False)):
            # Some libraries store 0 for the value. A text formula may rightly be empty.
            missing = cell.value is None and cell.data_type not in ("str", "s")
            if source.data_type == "f" and (missing or (is_stale and cell.value == 0)):
                cells[place] = Uncomputed(source.value if isinstance(source.value, str) else "=")
        if any(cells):
            yield number, cells


def _spelled(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        rounded = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        # A time of day that was typed alone lies on the calendar's first day.
        return rounded.strftime("%H:%M:%S" if value.year <= 1900 else "%Y-%m-%d %H:%M:%S")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, milliseconds = divmod(round(value.total_seconds() * 1000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value))
    return clean(str(value))
