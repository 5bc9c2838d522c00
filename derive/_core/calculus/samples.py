"""Sample values for parameters, at which a closed form is checked before it is used."""

import math
import random
from collections.abc import Callable, Iterable

import numpy as np
import sympy
from sympy import Expr, Rational

from derive._core.errors import Error
from derive._core.expressions.landmarks import landmarks
from derive._core.expressions.trees import as_exponent, revealed, substitute
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import Argument, Program, number
from derive._core.types import Real
from derive.symbols import x

Sample = dict[sympy.Symbol, Expr]

BITS = 64
AGREEMENT = 1e-9
"""How near, relatively, a closed form must come to a quadrature in float64."""
_STRETCHES = [Rational(1, 40), Rational(1, 6), 7, 30]
_VALUES = [Rational(n, 23) for n in (5, 9, 14, 19, 29, 38, 53, 71, 101)]


def samples(symbols: Iterable[sympy.Symbol], count: int = 24) -> list[Sample]:
    """Seeded values on both sides of 1, with none of the coincidences of round numbers."""
    ordered = sorted(symbols, key=sympy.default_sort_key)
    if not ordered:
        return [{}]
    generator = random.Random(0)
    return [
        {
            symbol: sympy.Integer(generator.randint(1, 5))
            if symbol.is_integer
            else as_exponent(generator.choice(_VALUES) + Rational(index, 101))
            * (-1 if symbol.is_negative else 1)
            for index, symbol in enumerate(ordered, start=1)
        }
        for _ in range(count)
    ]


def varied_samples(symbols: Iterable[sympy.Symbol], count: int) -> list[Sample]:
    """`samples`, and as many that lie decades apart, for a form that holds only on a range."""
    near = samples(symbols, 2 * count)
    if not near[0]:
        return near
    generator = random.Random(1)
    far = [
        {
            symbol: value
            if symbol.is_integer
            else as_exponent(revealed(value) * generator.choice(_STRETCHES))
            for symbol, value in sample.items()
        }
        for sample in near[count:]
    ]
    return near[:count] + far


def extreme_samples(symbols: Iterable[sympy.Symbol]) -> list[Sample]:
    """Each symbol in turn very small and very large, for a limit that turns on a threshold."""
    (middle,) = samples(symbols, 1)
    return [
        middle | {symbol: as_exponent(revealed(value) * stretch)}
        for symbol, value in middle.items()
        for stretch in (() if symbol.is_integer else (Rational(1, 200), 500))
    ]


def evaluator(
    expressions: list[Expr], variable: sympy.Symbol
) -> Callable[[Sample, Argument], list[Real] | None]:
    """Return ``f(sample, point)``: the values, or None where one is not a finite real number."""
    symbols = sorted(set().union(*(e.free_symbols for e in expressions)) - {variable}, key=str)
    try:
        program = Program(expressions, [variable, *symbols])
    except (Error, NotReal):
        return lambda sample, point: None

    def evaluate(sample: Sample, point: Argument) -> list[Real] | None:
        try:
            values = program([point, *(sample[symbol] for symbol in symbols)], BITS, -200)
        except (Error, NotReal):
            return None
        return values if all(value.context.isfinite(value) for value in values) else None

    return evaluate


def interior_points(sample: Sample, start: Expr, end: Expr, variable: sympy.Symbol) -> list:
    """Points spread over the interval, or none if the sample makes it empty."""
    ends = evaluator([start] if end is sympy.oo else [start, end], variable)(sample, 0)
    if ends is None or (len(ends) == 2 and ends[1] <= ends[0]):
        return []
    if end is sympy.oo:
        return [ends[0] + offset for offset in (0.0013, 0.11, 0.83, 2.3, 7.9, 61.0, 1709.0)]
    return [ends[0] + (ends[1] - ends[0]) * share for share in (0.013, 0.31, 0.58, 0.97)]


def telling_offsets(formula: Expr, start: Expr, end: Expr) -> list[float]:
    """Distances from ``start``, on the scales at which a concrete formula in x turns."""
    marks = landmarks(substitute(formula, {x: start + x}), x)
    length = math.inf if end is sympy.oo else float(number(end - start, 53, BELOW_FLOATS))
    spread = np.geomspace(min(marks.first, length) / 37, min(marks.last, length) * 5.3, 6)
    sides = [centre + side * width for centre, width in marks.narrow[:4] for side in (-0.6, 1.3)]
    shares = length * np.array([0.013, 0.31, 0.58, 0.97])
    return sorted(float(o) for o in {*spread, *sides, *shares} if 0 < o < 0.98 * length)


def close(
    left: Real | float, right: Real | float, tolerance: float = 1e-12, slack: Real | float = 0
) -> bool:
    """Equal within a relative tolerance, and an absolute slack."""
    if left == right:
        return True
    return bool(abs(left - right) <= tolerance * min(abs(left), abs(right)) + slack)
