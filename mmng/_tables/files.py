"""From a file to grids of text cells: encodings, delimiters and workbooks."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from derive import InputError
from derive._core import without_warnings

MOST_BYTES, MOST_ROWS = 50_000_000, 200_000
_MOST_COLUMNS = 500
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16",
}  # fmt: skip


class StoredNumber(str):
    """A workbook's number as text. Its point is a decimal point, whatever the file's habits."""


@dataclass(frozen=True)
class Grid:
    """One way to read a file. Each row has its number as an editor shows it."""

    rows: list[tuple[int, list[str]]]
    delimiter: str = ""
    sheet: str = ""


def grids(path: Path, sheet: str | None) -> Iterator[Grid]:
    """A grid for each sheet of a workbook, or for each delimiter that a text file might have."""
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as failure:
        raise InputError(f"cannot read {path}: {failure.strerror}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"{path} is larger than {MOST_BYTES // 10**6} MB")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file", "save it as .xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        return _sheets(path, content, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so --sheet does not apply")
    return _delimited(path, _decoded(path, content))


def _decoded(path: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _BOMS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:400].count(0) > len(content[:400]) / 4:
        encoding = (
            "utf-16-le" if content[1:400:2].count(0) > content[0:400:2].count(0) else "utf-16-be"
        )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{path} is not valid {encoding} text", "save it again as CSV"
            ) from None
        from charset_normalizer import from_bytes

        guess = from_bytes(content, cp_isolation=[f"cp{page}" for page in range(1250, 1259)]).best()
        # Western text has too few letters beyond ASCII for a guess to beat cp1252.
        foreign = guess is not None and re.search(rb"[\xc0-\xff]{3}", content)
        text = str(guess) if foreign else content.decode("cp1252", "replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file or an .xlsx workbook")
    return text


def _delimited(path: Path, text: str) -> Iterator[Grid]:
    failure = None
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
        )
        rows, start = [], 1
        try:
            for cells in reader:
                rows.append((start, [_clean(cell) for cell in cells]))
                start = reader.line_num + 1
        except csv.Error as error:
            failure = InputError(f"{path}, row {start}: {error}", "is a quotation mark left open?")
            continue
        yield Grid(_limited(path, rows), delimiter)
    if failure:
        raise failure


def _clean(cell: str) -> str:
    """One line, without control characters, and with every kind of space as a plain one."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    spaced = " ".join(unicodedata.normalize("NFKC", cell).split())
    return "".join(c for c in spaced if not unicodedata.category(c).startswith("C")).strip()


def _limited(path: Path, rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    rows = [row for row in rows if any(row[1])]
    if len(rows) > MOST_ROWS:
        raise InputError(f"{path} has more than {MOST_ROWS:,} rows")
    return rows


def _sheets(path: Path, content: bytes, wanted: str | None) -> Iterator[Grid]:
    import openpyxl

    found = []
    try:
        with without_warnings():  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if (
                    sheet.title.casefold() == wanted.casefold()
                    if wanted
                    else sheet.sheet_state == "visible"
                ):
                    sheet.reset_dimensions()  # some programs state them wrongly
                    rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                    found.append(
                        (
                            sheet.title,
                            [
                                (n, [_spelled(v) for v in row[:_MOST_COLUMNS]])
                                for n, row in rows
                                if any(v is not None for v in row)
                            ],
                        )
                    )
    except Exception as failure:  # a damaged archive fails in many ways
        raise InputError(
            f"{path} is not a readable .xlsx workbook ({type(failure).__name__})", "save it again"
        ) from None
    if wanted and not found:
        raise InputError(f"{path} has no sheet {wanted!r}", f"it has {', '.join(book.sheetnames)}")
    return (Grid(_limited(path, rows), sheet=title) for title, rows in found)


def _spelled(value: object) -> str:
    if isinstance(value, datetime.datetime):
        rounded = (value + datetime.timedelta(seconds=0.5)).replace(microsecond=0)
        # A time of day that was typed alone lies on the calendar's first day.
        return rounded.strftime("%H:%M:%S" if value.year <= 1900 else "%Y-%m-%d %H:%M:%S")
    if isinstance(value, datetime.time):
        value = datetime.timedelta(
            hours=value.hour,
            minutes=value.minute,
            seconds=value.second,
            microseconds=value.microsecond,
        )
    if isinstance(value, datetime.timedelta):
        minutes, milliseconds = divmod(round(value.total_seconds() * 1000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}".removesuffix(".000")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value))
    return "" if value is None else _clean(str(value))
