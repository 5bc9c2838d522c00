"""Quantities as people type them, as exact numbers in minutes."""

import re
from fractions import Fraction

from sympy import Expr

from derive import InputError
from derive._core import brief
from derive._model import read_inequalities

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
# In a formula, m and d may be parameters.
_UNIT_IN_TEXT = "|".join(unit for unit in MINUTES if unit not in ("m", "d"))
_QUANTITY = re.compile(
    rf"(?<![\w.])(?:(?P<clock>\d{{1,9}}:[0-5]\d:[0-5]\d)(?!\d)|(?P<number>{_DECIMAL})\s?"
    rf"(?P<per>/\s?)?(?P<unit>{_UNIT_IN_TEXT})(?:(?:\^|\*\*)(?P<power>\d)|(?P<square>²))?"
    r"(?![\w.]|\s?[(^]|\*\*))"
)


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


def share(text: str, name: str, whole: str = "the calls") -> Fraction:
    found = _matched(rf"({_NUMBER})\s*(%)?", text, name, "2% or 0.02")
    value = _fraction(found[1], text, name) / (100 if found[2] else 1)
    if value > 1:
        raise InputError(
            f"{name} is a share of {whole}, so {brief(text)} is too large",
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

    return re.sub(
        rf"([=(\[,]\s{{0,9}})({_DECIMAL}(?:%|{_UNIT_IN_TEXT}|(/(?:min|h))))(?=\s*[,)\]])",
        converted,
        text,
    )


def formula_in_minutes(text: str, minute: str = "") -> str:
    """Convert each ``20s``, ``400s^2`` and ``20/h``. ``minute`` is a formula for the unit."""

    def converted(found: re.Match[str]) -> str:
        before, after = text[: found.start()].rstrip(), text[found.end() :].lstrip()
        if found["clock"]:
            value, power = duration(found["clock"], "the time"), 1
        else:
            power = int(found["power"] or 1 + bool(found["square"])) * (-1 if found["per"] else 1)
            value = Fraction(found["number"]) * MINUTES[found["unit"]] ** power
        if re.search(r"\d\s?/$", before[-3:]):
            if found["clock"] or found["per"] or MINUTES[found["unit"]] != 1:
                raise InputError(
                    f"in {brief(text)}, a fraction before a unit can be read in two ways",
                    "write 0.5h for a time, or 1/(2h) for a rate",
                )
            return f"{value}*({minute})^{power}" if minute else str(value)
        if minute:
            return f"({value}*({minute})^{power})"
        bare = before[-1:] in "<=>≤≥,([{" and after[:1] not in tuple("*/^²(")
        return str(value) if bare else f"({value})"

    return _QUANTITY.sub(converted, text)


def target_in_minutes(text: str) -> str:
    """A bound that has a unit must have the measure's."""
    plain = formula_in_minutes(text)
    stated = read_inequalities(plain)
    for target, timed in zip(
        stated, read_inequalities(formula_in_minutes(text, "1/mu")), strict=True
    ):
        has_unit = target.bound is not None and timed.bound is None
        degree, typed = target.measure.quantity.time_degree, timed.limit.quantity.time_degree
        if has_unit and degree is not None and typed not in (None, degree):
            raise InputError(
                f"in {brief(text)}, the measure {_measured(degree)}, and its bound "
                f"{_measured(typed)}"
            )
    return plain


def _measured(degree: Expr) -> str:
    return f"is in {unit_of(degree)}" if degree else "has no unit"


def unit_of(degree: Expr | None) -> str:
    """The unit of a result that holds this power of time; None if its terms differ in that."""
    if degree is None:
        return "mixed, from minutes"
    power = f"min^{degree}" if degree.is_Integer and degree > 0 else f"min^({degree})"
    return {0: "", 1: "min", -1: "1/min"}.get(degree, power)
