"""From a file to grids of cells: one for each sheet, or for each delimiter that it might have."""

import csv
import io
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from derive import InputError
from mmng._tables.cells import MOST_BYTES, MOST_COLUMNS, MOST_LINES, Grid
from mmng._tables.encodings import encoding_of
from mmng._tables.workbooks import sheets

_LONGEST_ROW = 200_000


def grids(path: Path, sheet: str | None, encoding: str | None, names: Iterable[str]) -> list[Grid]:
    """``names`` are words that the user expects in the file, which help to tell its encoding."""
    too_large = InputError(f"{path} is larger than {MOST_BYTES // 10**6} MB", "split it")
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as failure:
        raise InputError(f"cannot read {path}: {failure.strerror}") from None
    if len(content) > MOST_BYTES:  # a pipe has no size
        raise too_large
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file", "save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return sheets(path, content, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so --sheet does not apply")
    codec, notes = encoding_of(path, content, encoding, names)
    return [
        Grid(partial(_records, path, content, codec, delimiter), delimiter, notes=notes)
        for delimiter in ",;\t|"
    ]


def _records(
    path: Path, content: bytes, codec: str, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    text = io.TextIOWrapper(io.BytesIO(content), codec, "replace", newline=None)
    start, used = 1, 0

    def lines() -> Iterator[str]:
        nonlocal used
        while line := text.readline(_LONGEST_ROW + 1):
            used += len(line)
            if "\x00" in line or "\x1a" in line:
                line = line.rstrip("\x00\x1a")
                if "\x00" in line:
                    raise InputError(f"{path} is not a text file or an .xlsx workbook")
            if used > _LONGEST_ROW:
                raise csv.Error(f"the row has more than {_LONGEST_ROW:,} characters")
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > start and _swallows_rows(cells, delimiter):
                raise csv.Error("a quoted cell holds whole rows")
            if start > MOST_LINES:
                raise InputError(f"{path} has more than {MOST_LINES:,} lines", "split it")
            if len(cells) > MOST_COLUMNS and any(cells[MOST_COLUMNS:]):
                raise InputError(f"{path}, row {start} has more than {MOST_COLUMNS:,} columns")
            if any(cells):
                yield start, cells if len(cells) <= MOST_COLUMNS else cells[:MOST_COLUMNS]
            start, used = reader.line_num + 1, 0
    except csv.Error as error:
        raise InputError(
            f"{path}, row {start}: {error}", "is a quotation mark left open?"
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell's later lines look like rows: as wide as this one, and with figures."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    return any(
        line.count(delimiter) >= max(len(cells) - 1, 2) and sum(map(str.isdigit, line)) > 3
        for line in later
    )
