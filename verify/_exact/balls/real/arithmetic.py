"""Arb's balls and power series, and the working precision."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from flint import arb, arb_series, ctx
from sympy import Expr, Integer

from derive._core import PrecisionError

Value: TypeAlias = Any
"""An ``arb``, or an ``arb_series`` of Taylor coefficients."""

PROVED, REFUTED, NOT_PROVED = "proved", "refuted", "not proved"

ZERO, ONE, INFINITY = arb(0), arb(1), arb.pos_inf()
UNIT = arb(0, 1)
"""Holds every number from -1 to 1."""

# flint's settings belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()
# Each series carries its own length, which this must never cut short.
_LONGEST_SERIES = 1 << 16


class Unproved(PrecisionError):
    """A step of a proof did not close. Nothing follows from that."""


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Work with so many bits, and put flint's settings back afterwards."""
    with _ONE_AT_A_TIME:
        found = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, _LONGEST_SERIES
        try:
            yield
        finally:
            ctx.prec, ctx.cap = found


def allowance(name: str, bound: arb) -> arb:
    """A term that bounds an error, under the name that it has in docs/proofs.md."""
    return bound


def within(bound: arb) -> arb:
    """Holds every number that is at most so large."""
    return arb(0, bound)


def upper_bound(ball: arb) -> arb:
    """Of its size. It is never nan, which ``max`` would pass over."""
    return ball.abs_upper() if ball.is_finite() else INFINITY


def two_to(exponent: int) -> arb:
    return arb((1, exponent))


def fraction(exact: arb) -> Expr:
    """A ball's middle."""
    mantissa, exponent = exact.mid().man_exp()
    return int(mantissa) * Integer(2) ** int(exponent)


def head(value: Value) -> arb:
    """The constant term."""
    return value[0] if isinstance(value, arb_series) else value


def without_head(z: arb_series) -> arb_series:
    """Its other terms. Subtracting a ball from itself would not give 0."""
    return arb_series([0, *z.coeffs()[1:]], prec=z.prec)


def variable(point: arb, terms: int, slope: arb = ONE) -> arb_series:
    """``point + slope*h``, as a series in h."""
    return arb_series([point, slope], prec=max(terms, 2))


def coefficients(value: Value, terms: int) -> list[arb]:
    """The first Taylor coefficients. flint itself gives 0 for those that it does not know."""
    if not isinstance(value, arb_series):
        return [value, *[ZERO] * (terms - 1)]
    assert value.prec >= terms
    return (value.coeffs() + [ZERO] * terms)[:terms]


def between(low: arb, high: arb) -> arb:
    """Holds both. Unlike ``union``, it is not finite unless both are."""
    return low.union(high) if low.is_finite() and high.is_finite() else arb.nan()
