"""Times of day, ranges of them, and dates in cells."""

import datetime
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from mmng._tables.vocabulary import is_weekday

DAY = 24 * 3600
_NAME = r"[^\W\d_]"
_CALENDAR = (
    rf"\d{{1,4}}[-/.]\w{{1,3}}[-/.]\d{{1,4}}\.?|\d{{1,2}}\.? {_NAME}{{3,9}}\.?,? \d{{2,4}}|"
    rf"{_NAME}{{3,9}}\.? \d{{1,2}},? \d{{4}}|\d{{4}}年\d{{1,2}}月\d{{1,2}}日|\d{{8}}(?=[ t])"
)
_DATE = rf"(?:{_NAME}{{2,12}}\.?,? ?)?(?:{_CALENDAR})?"
_TIME = r"(\d{1,2})(?:[:h.]([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?)? ?(?:([ap])\.? ?m\.?)?"
_CELL = re.compile(
    rf"({_DATE})[, t]*(?<!\d){_TIME}(?: ?(?:z|utc|gmt|uhr|h|[a-z]{{1,3}}t))?"
    rf"(?:( ?(?:[-–—+~]|to|bis) ?)((?:(?:{_CALENDAR})[, t]+)?\d[\d:.h apm]*)(?: ?uhr)?)?",
    re.IGNORECASE,
)
_SHORT_DATE = (
    rf"\d{{1,2}}[-/ ](?:\d{{1,2}}|{_NAME}{{3,9}})|\d{{1,2}}\.\d{{1,2}}\.|{_NAME}{{3}} \d{{1,2}}"
)
_A_DAY = re.compile(
    rf"(?:({_NAME}{{1,12}})\.?,? )?(?:{_CALENDAR}|{_SHORT_DATE})(?:[ T]00?:00(?::00)?)?",
    re.IGNORECASE,
)
_DIGIT_RANGE = re.compile(r"^(\d\d)([0-5][05]) ?[-–] ?(\d\d)([0-5]\d)$")
_WHOLE = re.compile(r"([0-9]{1,9})(?:\.0+)?")
_MONTHS = (
    "jan ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun", "jul", "aug aoû ago",
    "sep set", "oct okt out", "nov", "dec dez déc dic",
)  # fmt: skip
_MONTH = {name: k for k, names in enumerate(_MONTHS, start=1) for name in names.split()}


class Moment(NamedTuple):
    """``date`` is as it is written. The others are seconds: since midnight, and ahead of UTC."""

    date: str
    second: float
    end: float | None = None
    offset: int = 0


def moment(cell: str, *, bare_hours: bool = False) -> Moment | None:
    """A time of day, with any date before it and any end or offset after it."""
    found = _CELL.fullmatch(_DIGIT_RANGE.sub(r"\1:\2-\3:\4", cell))
    if not found or int(found[2]) > (12 if found[5] else 24):
        return None
    date, hour, minutes, seconds, half, link, after = found.groups()
    end_has_half = bool(after and re.search(r"[ap]", after, re.IGNORECASE))
    if not (minutes or half or bare_hours or end_has_half or cell.lower().endswith(("h", "uhr"))):
        return None
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    start = (
        3600 * hours + 60 * int(minutes or 0) + float((seconds or "0").replace(",", "."))
    ) % DAY
    date = re.sub(r"(?<=\d)[Tt]$", "", date.strip(" ,"))
    if not after:
        return Moment(date, start)
    offset = re.fullmatch(r"([01]\d):?([034][05])?", after)
    if offset and ("+" in link or (date and link.endswith("-") and (seconds or "T" in cell))):
        ahead = 3600 * int(offset[1]) + 60 * int(offset[2] or 0)
        return Moment(date, start, None, ahead if "+" in link else -ahead)
    last = None if "+" in link else moment(after.strip(), bare_hours=True)
    if last is None:
        return Moment(date, start)
    end = last.second
    # AM or PM may stand on one end of a range for both.
    if end_has_half and not half and 0 < hours <= 12:
        start = (end - (end - start) % (DAY // 2)) % DAY
    elif not end_has_half and end < 13 * 3600 and (half or hours == 12):
        end = (start + (end - start) % (DAY // 2)) % DAY
    return Moment(date, start, end)


def from_digits(cells: Collection[str]) -> dict[str, str]:
    """``830`` as 08:30, or ``83015`` as 08:30:15, if nearly all the numbers can be read so."""
    whole = {cell: found[1] for cell in cells if (found := _WHOLE.fullmatch(cell))}
    widths = sorted(map(len, whole.values()))
    width = (
        widths[-1 - (len(widths) > 4 and widths[-1] > 4)] if widths else 0
    )  # a sum may be longer
    if not 3 <= width <= 6:
        return {}
    spelled = {c: ":".join(re.findall("..?", d.zfill(width + width % 2))) for c, d in whole.items()}
    timed = {
        c: text
        for c, text in spelled.items()
        if len(whole[c]) <= width + width % 2 and moment(text)
    }
    return timed if len(whole) - len(timed) <= (len(whole) > 3) + len(whole) // 50 else {}


@lru_cache(maxsize=4096)
def is_day(cell: str) -> bool:
    """A weekday or a date, with no time of day."""
    found = _A_DAY.fullmatch(cell)
    if not found:
        return is_weekday(cell)
    names = [name.casefold() for name in re.findall(rf"{_NAME}{{3,}}", cell)]
    return all(is_weekday(name) or name[:3] in _MONTH for name in names)


def dates_of(texts: Collection[str]) -> dict[str, datetime.date] | None:
    """In the order of day, month and year that fits them all, and spans the fewest days."""
    readings = []
    for order in ("dmy", "mdy", "ymd"):
        found = {text: day for text in texts if (day := _date(text, order))}
        if found and len(found) == len(texts):
            readings.append(found)
    return min(readings, key=lambda days: max(days.values()) - min(days.values()), default=None)


def _date(text: str, order: str) -> datetime.date | None:
    text = re.sub(r"[ T]00?:00(:00)?$", "", text)
    months = [_MONTH.get(name[:3].casefold()) for name in re.findall(rf"{_NAME}{{3,}}", text)]
    parts = re.findall(r"\d+", text)
    if len(parts) == 1 and len(parts[0]) in (6, 8):
        year = rf"(\d{{{len(parts[0]) - 4}}})"
        split = re.fullmatch(rf"{year}(..)(..)" if order == "ymd" else rf"(..)(..){year}", parts[0])
        parts = list(split.groups()) if split else []
    elif len(parts) == 2 and months and months[-1]:
        parts, order = [parts[0], str(months[-1]), parts[1]], "dmy"
    if len(parts) != 3:
        return None
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, map(int, parts), strict=True))
    try:
        return datetime.date(named["y"] + 2000 * (named["y"] < 100), named["m"], named["d"])
    except (ValueError, OverflowError):
        return None


def clock_text(second: float) -> str:
    minutes, seconds = divmod(round(second), 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
