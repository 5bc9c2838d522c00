"""Sample values for parameters, at which a closed form is checked before it is used."""

import random
from collections.abc import Callable, Iterable

import sympy
from sympy import Expr, Rational

from derive._errors import Error
from derive._precise.context import NotReal
from derive._precise.program import Program
from derive._symbolic.trees import as_exponent

Sample = dict[sympy.Symbol, Expr]

BITS = 64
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


def evaluator(expressions: list[Expr], variable: sympy.Symbol) -> Callable[..., list | None]:
    """Return ``f(sample, point)``: the values, or None where one is not a finite real number."""
    symbols = sorted(set().union(*(e.free_symbols for e in expressions)) - {variable}, key=str)
    try:
        program = Program(expressions, [variable, *symbols])
    except (Error, NotReal):
        return lambda sample, point: None

    def evaluate(sample: Sample, point: object) -> list | None:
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


def close(left: object, right: object, scale: object = 0) -> bool:
    """Equal to 12 digits, relative to the larger of the values and ``scale``."""
    return bool(abs(left - right) <= 1e-12 * max(abs(left), abs(right), scale) + 2.0**-180)  # type: ignore[operator, arg-type, call-overload]
