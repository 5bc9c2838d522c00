"""The identities between functions that `Algebra` uses, beyond those of powers and logarithms."""

from collections.abc import Callable

import sympy
from sympy import Expr, S, exp, log, pi, sqrt

from derive._core import (
    Area,
    InverseNormalSurvival,
    NormalDensity,
    NormalSurvival,
    revealed,
    substitute,
)
from verify._exact.balls.real.evaluate import plain_form

_MOST_RECURRENCES = 60

_IN_OTHERS: dict[str, Callable[..., Expr]] = {
    "tan": lambda z: sympy.sin(z) / sympy.cos(z),
    "cot": lambda z: sympy.cos(z) / sympy.sin(z),
    "sinh": lambda z: (exp(z) - exp(-z)) / 2,
    "cosh": lambda z: (exp(z) + exp(-z)) / 2,
    "tanh": lambda z: 1 - 2 / (exp(2 * z) + 1),
    "asinh": lambda z: log(z + sqrt(z**2 + 1)),
    "atanh": lambda z: (log(1 + z) - log(1 - z)) / 2,
    "acos": lambda z: pi / 2 - sympy.asin(z),
    "erf": lambda z: 1 - 2 * NormalSurvival(sqrt(2) * z),
    "erfc": lambda z: 2 * NormalSurvival(sqrt(2) * z),
    "erfinv": lambda z: InverseNormalSurvival((1 - z) / 2) / sqrt(2),
    "erfcinv": lambda z: InverseNormalSurvival(z / 2) / sqrt(2),
    "NormalDensity": lambda z: exp(-(z**2) / 2) / sqrt(2 * pi),
    "NormalHazard": lambda z: NormalDensity(z) / NormalSurvival(z),
    "lowergamma": lambda a, z: sympy.gamma(a) - sympy.uppergamma(a, z, evaluate=False),
}


def reduced(node: Expr, sign: Callable[[Expr], int | None]) -> Expr | None:
    """A call in terms of more basic ones, or None if it is basic itself."""
    name, first = type(node).__name__, node.args[0]
    if name in _IN_OTHERS:
        return _IN_OTHERS[name](*node.args)
    if name == "NormalSurvival":
        side = sign(first)
        return (
            S.Half if side == 0 else 1 - node.func(-first, evaluate=False) if side == -1 else None
        )
    if name == "InverseNormalSurvival":
        return -node.func(1 - first) if sign(first - S.Half) == 1 else None
    if name == "Abs":
        return None if (side := sign(first)) is None else side * first
    if name in ("gamma", "uppergamma"):
        return _by_recurrence(node)
    return _from_anchor(node) if name == "Area" else plain_form(node)


def relation_of(node: Expr) -> Expr | None:
    """A formula in a basic call that is 0."""
    name = type(node).__name__
    if name == "Root":
        function, level = node.args[:2]
        return substitute(function.expr, {function.variables[0]: node}) - level
    if name == "InverseNormalSurvival":
        return NormalSurvival(node, evaluate=False) - node.args[0]
    return node**2 + sympy.sin(node.args[0]) ** 2 - 1 if name == "cos" else None


def _by_recurrence(node: Expr) -> Expr | None:
    """Down to a shape of at most 1."""
    shape, rest = revealed(node.args[0]), list(node.args[1:])
    if not shape.is_Rational or not 0 < shape <= _MOST_RECURRENCES:
        return None
    if shape > 1:
        step = rest[0] ** (shape - 1) * exp(-rest[0]) if rest and rest[0] != 0 else 0
        return (shape - 1) * node.func(shape - 1, *rest, evaluate=False) + step
    return node.func(shape, *rest) if shape in (1, S.Half) or rest == [0] else None


def _from_anchor(node: Expr) -> Expr | None:
    """Integrals of one function start at one point, so that they add up."""
    function, start, end, *ends = node.args
    factor, shape = function.expr.as_independent(*function.variables, as_Add=False)
    anchor = ends[0] if ends else S.Zero if start.free_symbols else start
    if start == anchor and factor == 1:
        return None
    function = sympy.Lambda(function.variables, shape)
    return factor * (Area(function, anchor, end, *ends) - Area(function, anchor, start, *ends))
