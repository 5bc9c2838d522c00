"""Limits on input, far above real use, so that a slip is refused and does not hang."""

import difflib
from collections.abc import Iterable
from numbers import Integral

from derive._core.errors import InputError

TEXT_LENGTH = 100_000
NESTING = 40
NUMBER_DIGITS = 400
EXPONENT = 1_000
SHAPE = 1_000_000
ORDER = 10
DIGITS = 1_000
PIECES = 1_000
MEASURE_LENGTH = 2_000
MOMENT = 40
WEIGHTS = 100


def whole_number(value: object, name: str, most: int) -> int:
    """Return ``value`` as an int from 1 to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {brief(value)}")
    return int(value)


def checked_order(order: object) -> int:
    return whole_number(order, "order", ORDER)


def checked_digits(digits: object) -> int:
    return whole_number(digits, "digits", DIGITS)


def listed(words: Iterable[str], link: str = "or") -> str:
    """``a, b or c``."""
    *first, last = words
    return f"{', '.join(first)} {link} {last}" if first else last


def one_of(value: object, name: str, choices: Iterable[str]) -> str:
    """Return the choice that ``value`` spells, in any letter case and with - or + for _."""
    options = list(choices)
    spelled = str(value).strip().lower().replace("-", "_").replace("+", "_").replace(" ", "_")
    if spelled not in options:
        raise InputError(
            f"unknown {name} {brief(value)}{suggestion(spelled, options)}",
            f"choose from {', '.join(options)}",
        )
    return spelled


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return `` (did you mean ...?)`` with the nearest choice, or nothing."""
    nearest = difflib.get_close_matches(word[:60].lower(), list(choices), n=1)
    return f" (did you mean {nearest[0]}?)" if nearest else ""


def brief(value: object) -> str:
    """Quote a value on one short line, for an error message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"a number of {value.bit_length()} bits"
    text = repr(value) if isinstance(value, str) else " ".join(str(value).split())
    return text if len(text) <= 70 else text[:67] + "..."
