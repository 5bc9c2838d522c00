"""The families whose hazard rate, or survival function, is constant on each of many pieces."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

from sympy import Expr, S, exp, oo

from derive._core.errors import InputError
from derive._core.expressions.trees import below, cases
from derive._core.precise.signs import compare
from derive._core.reading.numbers import NONNEGATIVE
from derive._core.types import Number
from derive.laws._patience import Patience
from derive.laws._piece import Piece, Shape, piece
from derive.laws._registry import (
    build,
    family,
    increasing,
    parameters,
)
from derive.symbols import x


@family
def piecewise_hazard(times: Iterable[Number], rates: Iterable[Number]) -> Patience:
    """A hazard rate that is constant between the ``times``; there is one more rate than times.

    Parameters
    ----------
    times : list of numbers or symbols
        The times at which the rate changes, in rising order.
    rates : list of numbers or symbols
        The rate before the first time, between each two, and after the last. A rate may be 0.

    Returns
    -------
    Patience

    Examples
    --------
    >>> piecewise_hazard([1], [2, 0]).never_leave
    exp(-2)
    """
    steps, levels = parameters(times, "times"), parameters(rates, "rates", NONNEGATIVE)
    if len(levels) != len(steps) + 1:
        raise InputError(f"{len(steps)} times need {len(steps) + 1} rates, not {len(levels)}")
    conditions = increasing(steps, "the times")

    def form() -> Shape:
        pieces, start, spent = [], S.Zero, S.Zero
        for end, rate, following in zip((*steps, oo), levels, (*levels[1:], None), strict=True):
            if rate != following:
                pieces.append(_constant_hazard(start, end, rate, spent))
                start, spent = end, spent + rate * (end - start)
        return Shape(tuple(pieces), None, conditions, stated)

    def stated() -> tuple[str, Expr]:
        ends = (below(x, end) for end in (*steps, oo))
        return "hazard", cases(*zip(levels, ends, strict=True))

    return build("piecewise_hazard", form, times=steps, rates=levels)


def _constant_hazard(start: Expr, end: Expr, rate: Expr, spent: Expr) -> Piece:
    survival = exp(-spent - rate * (x - start))
    area = (exp(-spent) - survival) / rate if rate != 0 else survival * (x - start)
    return piece(start, end, survival, known_density=rate * survival, known_area=lambda: area)


@family
def empirical(times: Iterable[Number], survival: Iterable[Number]) -> Patience:
    """A survival function that falls in steps, as a Kaplan-Meier estimate does.

    Parameters
    ----------
    times : list of numbers or symbols
        The times of the steps, in rising order. The first may be 0.
    survival : list of numbers or symbols
        The share of callers who are left after each step. Those of the last never leave.

    Returns
    -------
    Patience

    Examples
    --------
    >>> empirical([1, 3], ["1/2", 0]).mean
    2
    """
    steps = parameters(times, "times", NONNEGATIVE)
    levels = parameters(survival, "survival", NONNEGATIVE)
    if len(levels) != len(steps) or not steps:
        raise InputError(
            f"there are {len(levels)} levels for {len(steps)} times", "give one for each"
        )
    conditions = increasing(steps, "the times")
    for higher, lower in pairwise((S.One, *levels)):
        order = compare(lower, higher)
        if order == 1:
            raise InputError(f"the survival must fall from 1, but {lower} follows {higher}")
        conditions += (below(lower, higher, strict=False),) * (order is None)

    def form() -> Shape:
        spans = zip((S.Zero, *steps), (*steps, oo), (S.One, *levels), strict=True)
        return Shape(tuple(piece(*span) for span in spans if span[1] != 0), None, conditions)

    return build("empirical", form, times=steps, survival=levels)
