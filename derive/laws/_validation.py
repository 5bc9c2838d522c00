"""Check that a formula is a patience law: floats find suspects, and mpmath confirms them."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from sympy import Expr, S, oo

from derive._core.calculus.samples import samples
from derive._core.errors import Error, InputError
from derive._core.expressions.landmarks import landmarks
from derive._core.expressions.trees import bind_parameters, substitute
from derive._core.floats.compiler import rough_function
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import Program, number
from derive._core.precise.signs import sign
from derive._core.reading.numbers import as_float, exact
from derive._core.special.functions import Area
from derive._core.types import Flags, Floats, Real
from derive.laws._piece import Conditions, Piece
from derive.symbols import x

Bind = Callable[[Expr], Expr]
"""Puts values in for the parameters of a formula."""

_CLIP = "cut it off with Max(0, ...) or Piecewise"


def probe_points(formula: Expr, start: Expr, end: Expr) -> Floats:
    """Points inside an interval, dense on every scale and around the formula's narrow features."""
    low = as_float(start)
    if end is oo:
        offsets = np.concatenate([np.geomspace(1e-12, 1e12, 6000), np.linspace(0.0101, 200, 6000)])
    else:
        near = np.geomspace(1e-10, 0.5, 300)
        offsets = (as_float(end) - low) * np.concatenate(
            [near, 1 - near, np.linspace(1e-3, 0.999, 1500)]
        )
    narrow = [c + w * np.linspace(-6, 6, 97) for c, w in landmarks(formula, x).narrow]
    points = np.unique(np.concatenate([low + offsets, *narrow]))
    points = points[points <= low + offsets.max()] if end is not oo else points
    return points[points > low * (1 + 1e-13)]


def for_some_parameters(
    check: Callable[[Bind], None], expressions: Sequence[Expr], conditions: Conditions
) -> None:
    """Run ``check(bind)``. With symbolic parameters it must pass for one sample of their values."""
    symbols = set().union(*(e.free_symbols for e in expressions)) - {x}
    failures: list[Error] = []
    for sample in samples(symbols, 200):
        if all(sign(substitute(c.rhs - c.lhs, sample)) == 1 for c in conditions):
            try:
                check(partial(bind_parameters, bindings=sample))
                return
            except InputError as failure:
                failures.append(failure)
        if len(failures) == 12:
            break
    if failures:
        note = " (for every value of its parameters that was tried)" if symbols else ""
        raise InputError(failures[0].reason + note, failures[0].remedy)


def check_nonnegative(function: Expr, start: Expr, end: Expr, complaint: str) -> None:
    """Refuse a density or hazard rate that is negative or not real somewhere."""
    points = probe_points(function, start, end)
    values = rough_function(function)(points)
    for point, value in _confirmed(function, points, ~(values >= 0)):
        if value < 0:
            raise InputError(f"{complaint} at x = {point:.4g}")


def first_negative(function: Expr) -> Expr:
    """A point just past where a concrete function of x > 0 first turns negative, or else oo."""
    points = probe_points(function, S.Zero, oo)
    negative = points[rough_function(function)(points) < 0]
    return exact(float(f"{1.001 * negative[0]:.5g}"), "x") if negative.size else oo


def check_survival(parts: Sequence[Piece], bind: Bind, given: str) -> None:
    """Refuse a survival function that rises or leaves [0, 1]."""
    wrong_way = "the cdf falls" if given == "cdf" else "the survival function rises"
    name = "cdf" if given == "cdf" else "survival function"
    for part in parts:
        start, end, survival = bind(part.start), bind(part.end), bind(part.survival)
        if part.is_flat or survival.has(Area):
            continue
        points = probe_points(survival, start, end)
        values = rough_function(survival)(points)
        outside = ~((values >= 0) & (values <= 1))
        for point, value in _confirmed(survival, points, outside):
            if not -1e-15 <= value <= 1 + 1e-15:
                height = float(1 - value if given == "cdf" else value)
                shown = f"{height:.4g}" if abs(height - 1) > 1e-3 else repr(height)
                raise InputError(
                    f"the {name} leaves [0, 1]: it is {shown} at x = {point:.4g}", _CLIP
                )
        check_nonnegative(bind(part.density), start, end, wrong_way)
        jumps = np.flatnonzero(np.diff(values) > 1e-9 * values[1:] + 1e-14)
        for index in jumps[:5]:
            before, after = (_value(survival, point) for point in points[index : index + 2])
            if after > before + 1e-15:
                raise InputError(f"{wrong_way} at x = {points[index]:.4g}")
    level = S.One
    for part in parts:
        first, last = bind(part.first), bind(part.last)
        if sign(first - 1) == 1 or sign(last) == -1:
            raise InputError(
                f"the {name} leaves [0, 1] between x = {part.start} and {part.end}", _CLIP
            )
        if sign(first - level) == 1:
            size = float(number(first - level))
            raise InputError(
                f"{wrong_way} by {size:.3g} at x = {part.start}", "make the pieces meet"
            )
        level = last


def _confirmed(function: Expr, points: Floats, suspect: Flags) -> list[tuple[float, Real]]:
    """Precise values at a few of the suspect points, spread from the first to the last."""
    indices = np.flatnonzero(suspect)
    if not len(indices):
        return []
    chosen = np.unique(indices[np.linspace(0, len(indices) - 1, 12).astype(int)]).tolist()
    program = Program([function], [x])
    return [(points[i], _value(program, points[i])) for i in chosen]


def _value(function: Expr | Program, point: float) -> Real:
    program = function if isinstance(function, Program) else Program([function], [x])
    try:
        value = program([float(point)], 53, -200)[0]
    except NotReal:
        raise InputError(f"the formula is not a real number at x = {point:.4g}", _CLIP) from None
    return value if abs(value) > 2.0**-180 else value * 0
