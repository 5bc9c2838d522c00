"""Quantities as people type them, as exact numbers in minutes."""

import re
from fractions import Fraction

from derive import InputError
from derive._core import brief

MINUTES = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), Fraction(1, 60_000)),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), Fraction(1, 60)),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), Fraction(1)),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Fraction(60)),
    **dict.fromkeys(("d", "day", "days"), Fraction(1440)),
}
_DECIMAL = r"(?:\d{1,400}\.?\d{0,400}|\.\d{1,400})(?:e[-+]?\d{1,3})?"
_NUMBER = rf"[-+]?{_DECIMAL}(?:/{_DECIMAL})?"
_UNIT = "|".join(MINUTES)


def _fraction(text: str, whole: str, name: str) -> Fraction:
    top, _, bottom = text.partition("/")
    if Fraction(bottom or 1) == 0:
        raise InputError(f"{name} {brief(whole)} divides by zero")
    return Fraction(top) / Fraction(bottom or 1)


def _matched(pattern: str, text: str, name: str, examples: str) -> re.Match[str]:
    found = re.fullmatch(pattern, re.sub(r"\s*(/)\s*", r"\1", text.strip().lower()))
    if found is None:
        raise InputError(f"cannot read {name} {brief(text)}", f"write it like {examples}")
    return found


def number(text: str, name: str) -> Fraction:
    return _fraction(_matched(_NUMBER, text, name, "62, 61.5 or 1/3")[0], text, name)


def duration(text: str, name: str) -> Fraction:
    found = _matched(
        rf"({_NUMBER})\s*({_UNIT})?|(\d{{1,9}}):([0-5]\d):([0-5]\d)",
        text,
        name,
        "20s, 3min, 1/3 or 0:03:00",
    )
    if found[3]:
        return 60 * int(found[3]) + int(found[4]) + Fraction(int(found[5]), 60)
    return _fraction(found[1], text, name) * MINUTES[found[2] or "min"]


def rate(text: str, name: str) -> Fraction:
    found = _matched(
        rf"({_NUMBER})(?:/({_DECIMAL})?\s*({_UNIT}))?", text, name, "20, 1/3, 1200/h or 600/30min"
    )
    return (
        _fraction(f"1/{found[2] or 1}", text, name)
        * _fraction(found[1], text, name)
        / MINUTES[found[3] or "min"]
    )


def share(text: str, name: str) -> Fraction:
    found = _matched(rf"({_NUMBER})\s*(%)?", text, name, "2% or 0.02")
    value = _fraction(found[1], text, name) / (100 if found[2] else 1)
    if value > 1:
        raise InputError(
            f"{name} is a share of the calls, so {brief(text)} is too large",
            "write it like 2% or 0.02",
        )
    return value


def service_rate(as_rate: str | None, as_time: str | None) -> Fraction | None:
    if as_rate is not None and as_time is not None:
        raise InputError("give --service-rate or --service-time, not both")
    if as_time is None:
        return None if as_rate is None else rate(as_rate, "--service-rate")
    time = duration(as_time, "--service-time")
    if time <= 0:
        raise InputError(f"--service-time must be positive, not {as_time}")
    return 1 / time


def required_service_rate(as_rate: str | None, as_time: str | None) -> Fraction:
    found = service_rate(as_rate, as_time)
    if found is None:
        raise InputError("the service rate is missing", "give --service-rate or --service-time")
    return found


def law_in_minutes(text: str) -> str:
    """Convert each argument of a law that is a quantity with a unit, such as ``mean=90s``."""

    def converted(found: re.Match[str]) -> str:
        read = share if found[2].endswith("%") else rate if found[3] else duration
        return f"{found[1]}{read(found[2], 'the argument')}"

    units = "|".join(unit for unit in MINUTES if unit not in ("m", "d"))
    return re.sub(
        rf"([=(\[,]\s{{0,9}})({_DECIMAL}(?:%|{units}|(/(?:min|h))))(?=\s*[,)\]])", converted, text
    )
