"""The numbers that users pass, as exact sympy values or as float arrays."""

import datetime
import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from derive._core import limits
from derive._core.errors import InputError
from derive._core.expressions.trees import power, substitute
from derive._core.floats.fractions import fraction_of, simplest_between
from derive._core.limits import brief
from derive._core.precise.program import number
from derive._core.precise.signs import sign
from derive._core.reading.parser import read_formula
from derive._core.types import Floats, Numbers

POSITIVE, NONNEGATIVE, REAL = "positive", "zero or positive", "real"
MOST_SERVERS = 1e15
_PLAIN = {int, float, np.float64, Fraction}
_TOO_LONG = 10 ** (10 * limits.DIGITS)


def exact(value: object, name: str) -> Expr:
    """A sympy expression with no floats: a float means the simplest fraction it rounds from."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    _refuse_units(value, name)
    if isinstance(value, str):
        return read_formula(value)
    if isinstance(value, Expr):
        # A formula may be undefined on a branch.
        if value.has(sympy.zoo, sympy.I) or value is sympy.nan:
            raise InputError(f"{name} must be a real number, not {brief(value)}")
        return _without_floats(value)
    if isinstance(value, Integral | Fraction) and not isinstance(value, bool):
        if max(abs(int(value.numerator)), int(value.denominator)) >= _TOO_LONG:
            raise InputError(f"{name} has more than {10 * limits.DIGITS} digits")
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating | Decimal) or hasattr(value, "_mpf_"):
        if value != value or value in (math.inf, -math.inf):
            raise InputError(f"{name} must be a finite number, not {value}")
        return _from_inexact(value, name)
    raise InputError(f"{name} must be a number, not {brief(value)}")


def _refuse_units(value: object, name: str) -> None:
    """numpy takes a duration for a whole number of its ticks, and drops a quantity's unit."""
    if type(value) in (int, float, Fraction):
        return
    timed = getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M")
    if timed or isinstance(value, datetime.timedelta | datetime.date | datetime.time):
        raise InputError(
            f"{name} must be a number, not a duration or a date",
            "divide by the unit of time that "
            "the law and the rates are in, as in duration / np.timedelta64(1, 'm')",
        )
    if hasattr(type(value), "unit") or hasattr(type(value), "units"):
        raise InputError(f"{name} must be a plain number, without a unit")


def _refuse_non_numbers(value: object, name: str) -> None:
    """Look into lists too: numpy would turn their entries into numbers of one type."""
    _refuse_units(value, name)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= _PLAIN:
        for entry in value:
            if isinstance(entry, bool | np.bool_):
                raise InputError(f"{name} must be a number, not {entry}")
            _refuse_non_numbers(entry, name)


def _from_inexact(value: Any, name: str) -> Expr:
    if isinstance(value, Decimal | np.float32 | np.float16):
        return read_formula(str(value))
    if not hasattr(value, "_mpf_"):
        return sympy.Rational(fraction_of(float(value)))
    negative, mantissa, exponent, width = value._mpf_
    if abs(exponent) > 40 * limits.DIGITS:
        raise InputError(f"{name} is too large or too small")
    centre = Fraction(int(mantissa)) * Fraction(2) ** exponent
    if exponent >= 0 or width < 24:
        return sympy.Rational(-centre if negative else centre)
    half = Fraction(2) ** (exponent + width - max(width, 53) - 1)
    return sympy.Rational(simplest_between(centre - half, centre + half)) * (-1 if negative else 1)


def _without_floats(expr: Expr) -> Expr:
    if expr.is_Number:
        return _from_inexact(expr, "a number") if expr.is_Float else expr
    replacements: dict[Expr, Expr] = {
        value: _without_floats(value) for value in expr.atoms(sympy.Float)
    }
    for node in sorted(expr.atoms(sympy.Pow), key=sympy.count_ops):
        if node.exp.is_Number and not node.exp.is_Integer:
            safe = power(substitute(node.base, replacements), _without_floats(node.exp))
            replacements[node] = safe
    return substitute(expr, replacements)


def constant(value: object, name: str, kind: str = REAL) -> Expr:
    """Return an exact number of the given kind, with no symbol in it."""
    result = exact(value, name)
    if result.free_symbols:
        raise InputError(f"{name} must be a number here, not {brief(value)}")
    return signed(result, name, kind)


def signed(value: Expr, name: str, kind: str) -> Expr:
    """Refuse a value that is infinite, or known to be of the wrong sign."""
    if value.is_Rational and value.p > 0:
        return value
    if value in (sympy.oo, -sympy.oo):
        raise InputError(f"{name} must be finite, not {value}")
    direction = sign(value)
    wrong = {POSITIVE: (0, -1), NONNEGATIVE: (-1,), REAL: ()}[kind]
    if direction in wrong or (direction is None and not value.free_symbols):
        raise InputError(f"{name} must be {kind}, not {brief(value)}")
    return value


def as_float(value: Expr) -> float:
    """The float nearest an exact constant."""
    return float(value) if value.is_Number else float(number(value))


def floats(value: object, name: str, kind: str = REAL) -> Floats:
    """Return a float64 array of the given kind."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    _refuse_non_numbers(value, name)
    _refuse_units(array, name)
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries", "fill or drop them")
    if array.dtype.kind not in "fiu":
        entries = np.asarray(value, dtype=object)
        array = np.reshape([_entry(v, name) for v in entries.flat], entries.shape)
    array = array.astype(np.float64, copy=False)
    if array.size:
        least, most = array.min(), array.max()
        if not (math.isfinite(least) and math.isfinite(most)):
            raise InputError(f"{name} must be finite, not {array[~np.isfinite(array)].flat[0]}")
        if (kind == POSITIVE and least <= 0) or (kind == NONNEGATIVE and least < 0):
            raise InputError(f"{name} must be {kind}, not {least:g}")
    return array


def _entry(value: object, name: str) -> float:
    if (
        type(value) is Fraction
        and max(value.numerator.bit_length(), value.denominator.bit_length()) < 500
    ):
        return float(value)
    return as_float(constant(value, name))


def queue_floats(deadline: Numbers | None, **queue: Numbers | None) -> dict[str, Floats]:
    """A queue's rates, and any servers, in the order given; then its deadline, if it has one."""
    given = queue if deadline is None else queue | {"deadline": deadline}
    return {
        name: floats(value, name, POSITIVE if name.endswith("_rate") else NONNEGATIVE)
        for name, value in given.items()
    }


def require_countable(arrival: Floats, service: Floats) -> None:
    """Refuse a load at which float64 cannot tell one whole number of servers from the next."""
    with np.errstate(over="ignore"):
        load = np.max(arrival / service, initial=0)
    if load > MOST_SERVERS:
        raise InputError(
            f"the offered load, arrival rate over service rate, is {load:.3g}; whole numbers of "
            f"servers are found for loads up to {MOST_SERVERS:g}"
        )


def whole_servers(servers: Floats) -> NDArray[np.int64]:
    """Whole numbers as integers. A cast alone would turn a huge one into a negative one."""
    if not np.all(servers < 2.0**53):
        raise InputError(
            f"this calls for {np.max(servers):.3g} servers, too many to count exactly",
            "check the rates and the target",
        )
    return servers.astype(np.int64)


def broadcast_shape(arrays: Mapping[str, Floats]) -> tuple[int, ...]:
    """The shape to which the named arrays broadcast."""
    shapes = {name: np.shape(array) for name, array in arrays.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(f"the arrays do not broadcast together: {listed}") from None
