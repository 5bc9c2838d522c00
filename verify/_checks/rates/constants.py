"""Constants that are written as decimals or floats, and so may stand for longer ones."""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, Rational

from derive._core import exact

DECIMAL = re.compile(r"(?<![\w.])(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

# A decimal of fewer significant digits means just what it says.
_FEWEST_DIGITS = 4
LONG_DIGITS = 12
"""A constant of this many digits is surely rounded, and may have been computed in floats."""
# The last digits of a computed number are noise.
_FLOAT_DIGITS, _NOISY_DIGITS = 15, 3


class Rounded(NamedTuple):
    """The constant that is meant lies within ``slack`` of the ``value``."""

    value: Expr
    slack: Expr
    digits: int
    shown: str


def rounded_constant(given: object) -> Rounded | None:
    """None for a fraction, a formula or a short decimal, which are exact."""
    value, computed = given, not isinstance(given, str | Decimal)
    if hasattr(given, "_mpf_"):
        width = given._mpf_[3]
        if width > 53:
            digits, centre = int(width * 0.30103), exact(given, "a constant")
            slack = abs(centre) * Rational(10) ** (_NOISY_DIGITS - digits)
            return Rounded(centre, slack, digits, f"{sympy.N(centre, 12)}...")
        given = float(given)  # type: ignore[arg-type]
    if not isinstance(given, str | Decimal | float | np.floating):
        return None
    text = str(given).strip()
    if not DECIMAL.fullmatch(text.lstrip("+-")):
        return None
    decimal = Decimal(text).normalize() if computed else Decimal(text)
    _, figures, place = decimal.as_tuple()
    if len(figures) < _FEWEST_DIGITS or (computed and int(place) >= 0):
        return None
    centre, slack = exact(value, "a constant"), Rational(10) ** int(place) / 2
    if len(figures) >= _FLOAT_DIGITS:
        known = min(len(figures), _FLOAT_DIGITS) if len(figures) <= 17 else len(figures)
        slack = abs(centre) * Rational(10) ** (_NOISY_DIGITS - known)
    return Rounded(centre, slack, len(figures), text)
