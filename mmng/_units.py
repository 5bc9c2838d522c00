"""Quantities as people type them, as exact numbers in minutes."""

import re
from fractions import Fraction
from itertools import pairwise

from sympy import Expr

from derive import InputError
from derive._core import brief
from derive._model import read_inequalities
from mmng._warnings import check_bare, check_law, check_target, warn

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
_PART = rf"(\d{{1,9}}(?:\.\d{{1,9}})?)\s?({_UNIT})(?![a-z])"
_BARE_PART = rf"\d{{1,9}}(?:\.\d{{1,9}})?\s?(?:{_UNIT})(?![a-z])"
_COMPOUND = rf"{_BARE_PART}(?:\s?{_BARE_PART}){{1,3}}"
_QUANTITY = re.compile(
    rf"(?<![\w.])(?:(?P<clock>\d{{1,9}}(?::[0-5]\d){{1,2}}|{_COMPOUND})(?!\d)|(?P<number>{_DECIMAL})\s?"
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


def compound_duration(text: str) -> Fraction | None:
    """``3m30s`` or ``1 h 30 min``: several parts, from the largest unit down."""
    if not re.fullmatch(_COMPOUND, text.lower()):
        return None
    parts = [(Fraction(n), MINUTES[unit]) for n, unit in re.findall(_PART, text.lower())]
    falling = all(larger[1] > smaller[1] for larger, smaller in pairwise(parts))
    return sum((count * unit for count, unit in parts), Fraction(0)) if falling else None


def duration(text: str, name: str) -> Fraction:
    """``3:00`` is minutes and seconds."""
    check_bare(text, name)
    if (whole := compound_duration(text.strip())) is not None:
        return whole
    found = _matched(
        rf"({_NUMBER})\s*({_UNIT})?|(?:(\d{{1,9}}):(?=[0-5]\d:))?(\d{{0,9}}):([0-5]\d)",
        text,
        name,
        "20s, 3min, 3m30s, 3:30 or 1/3",
    )
    if found[5]:
        return 60 * int(found[3] or 0) + int(found[4] or 0) + Fraction(int(found[5]), 60)
    return _fraction(found[1], text, name) * MINUTES[found[2] or "min"]


def positive_duration(text: str, name: str) -> Fraction:
    time = duration(text, name)
    if time <= 0:
        raise InputError(f"{name} must be positive, not {text}")
    return time


def rate(text: str, name: str) -> Fraction:
    examples, plain = (
        "20, 1/3, 1200/h or 600 per 30min",
        re.sub(r"(?i)(?<=\d) ?(calls?|contacts?)", "", text),
    )
    if worded := re.fullmatch(r"(?i)(.*?\d)\s*(?:per|in|an?|every)\s+(.*[a-z])\s*", plain):
        period = re.sub(r"(?i)^half[ -](?:an )?", "1/2 ", worded[2]).replace("-", " ")
        time = duration(period if period[0] in "0123456789." else f"1{period}", name)
        if not time:
            raise InputError(f"{name} {brief(text)} divides by zero")
        return number(worded[1], name) / time
    found = _matched(rf"({_NUMBER})(?:/({_DECIMAL})?\s*({_UNIT}))?", plain, name, examples)
    return (
        _fraction(f"1/{found[2] or 1}", text, name)
        * _fraction(found[1], text, name)
        / MINUTES[found[3] or "min"]
    )


def share(text: str, name: str, whole: str = "the calls") -> Fraction:
    check_bare(text, name)
    found = _matched(rf"({_NUMBER})\s*(%)?", text, name, "2% or 0.02")
    value = _fraction(found[1], text, name) / (100 if found[2] else 1)
    if value > 1:
        likely = not found[2] and "/" not in text and value <= 100
        raise InputError(
            f"{name} is a share of {whole}, so {brief(text)} is too large",
            f"did you mean {found[1]}%?" if likely else "write it like 2% or 0.02",
        )
    return value


def level_and_deadline(text: str, deadline: Fraction | None) -> tuple[str, str | None]:
    """``80/20`` is 80% in 20 s. A fraction up to 1, beside another deadline, stays a fraction."""
    found = re.fullmatch(rf"\s*({_DECIMAL})\s*(%)?\s*(/|in\s|within\s)\s*(\S.*?)\s*", text.lower())
    if not found:
        return text, None
    level, is_bare = Fraction(found[1]), bool(re.fullmatch(_DECIMAL, found[4]))
    if is_bare and not found[2] and found[3] == "/":
        time = Fraction(found[4])
        if level < 50 or (level <= time and deadline not in (None, time / 60)):
            if 50 <= level < time != 100:
                warn(
                    f"beside --deadline, --service-level {text} is a fraction: "
                    f"{float(level / time):.1%}."
                )
            return text, None
    return found[1] + "%" * bool(found[2] or level > 1), found[4] + "s" * is_bare


def service_rate(as_rate: str | None, as_time: str | None) -> Fraction | None:
    if as_rate is not None and as_time is not None:
        raise InputError("give --service-rate or --service-time, not both")
    if as_time is None:
        return None if as_rate is None else rate(as_rate, "--service-rate")
    return 1 / positive_duration(as_time, "--service-time")


def required_service_rate(as_rate: str | None, as_time: str | None) -> Fraction:
    found = service_rate(as_rate, as_time)
    if found is None:
        raise InputError("the service rate is missing", "give --service-rate or --service-time")
    return found


def law_in_minutes(text: str, *, symbolic: bool = False) -> str:
    """Convert each argument of a law that is a quantity with a unit, such as ``mean=90s``.

    In ``symbolic`` work, ``2m`` is twice the parameter m.
    """

    def converted(found: re.Match[str]) -> str:
        read = share if found[2].endswith("%") else rate if found[3] else duration
        return f"{found[1]}{read(found[2], 'the argument')}"

    check_law(text)
    units = _UNIT_IN_TEXT + "|m" * (not symbolic and not re.search(r"(?<![\w.])(?<!\d )m\b", text))
    per = rf"(\s?/\s?(?:min|h|hr|hour|minute|sec|second)|\sper\s(?:{_UNIT}))"
    quantity = rf"{_DECIMAL}(?:\s?%|\s?(?:{units})|{per})|\d{{1,9}}(?::[0-5]\d){{1,2}}|{_COMPOUND}"
    return re.sub(rf"([=(\[,]\s{{0,9}})({quantity})(?=\s*[,)\]])", converted, text)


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
    check_target(text)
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
