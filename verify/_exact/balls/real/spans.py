"""The range of a formula on an interval whose ends may be singular or infinite."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import sympy
from flint import arb
from sympy import Expr

from derive._core import revealed
from derive.symbols import x
from verify._exact.balls.real import functions
from verify._exact.balls.real.arithmetic import INFINITY, ONE, ZERO, Unproved, between
from verify._exact.balls.real.evaluate import plain_form, value


class Span(NamedTuple):
    """Exact ends. The numbers in it are finite, so 0 times an infinite end is 0."""

    low: arb
    high: arb

    @property
    def ball(self) -> arb:
        return between(self.low, self.high)


EVERYTHING = Span(-INFINITY, INFINITY)

# Each rising function's limits at -oo and at oo.
_RISING: dict[str, Callable[[], tuple[arb, arb]]] = {
    "exp": lambda: (ZERO, INFINITY),
    "atan": lambda: (-arb.pi() / 2, arb.pi() / 2),
    "tanh": lambda: (-ONE, ONE),
    "erf": lambda: (-ONE, ONE),
    "sinh": lambda: EVERYTHING,
    "asinh": lambda: EVERYTHING,
    "NormalHazard": lambda: (ZERO, INFINITY),
}
_FALLING = {"erfc": Span(ZERO, arb(2)), "NormalSurvival": Span(ZERO, ONE)}


def span_of(ball: arb) -> Span:
    return Span(ball.lower(), ball.upper()) if ball.is_finite() else EVERYTHING


def range_on(formula: Expr, points: Span) -> Span:
    """Holds the formula's values at those of the points where it is real and finite."""
    known: dict[Expr, Span] = {x: points}

    def visit(node: Expr) -> Span:
        if node not in known:
            try:
                known[node] = _range(node, visit, points) if node.has(x) else span_of(value(node))
            except Unproved:
                known[node] = EVERYTHING
        return known[node]

    return visit(formula)


def _range(node: Expr, visit: Callable[[Expr], Span], points: Span) -> Span:
    name = type(node).__name__
    if node.is_Add or node.is_Mul:
        return reduce(_sum if node.is_Add else _product, map(visit, node.args))
    if node.is_Pow:
        exponent = revealed(node.exp)
        if exponent.is_Integer:
            return _whole_power(visit(node.base), int(exponent))
        return _of("exp", _product(visit(node.exp), _log(visit(node.base))))
    if (same := plain_form(node)) is not None:
        return visit(same)
    if name in _RISING or name in _FALLING:
        return _of(name, visit(node.args[0]))
    if name == "log":
        return _log(visit(node.args[0]))
    if name == "NormalDensity":
        return visit(sympy.exp(-(node.args[0] ** 2) / 2) / sympy.sqrt(2 * sympy.pi))
    if name == "cosh":
        return visit((sympy.exp(node.args[0]) + sympy.exp(-node.args[0])) / 2)
    if name == "Area" and [limit for limit in node.args[1:] if limit.has(x)] == [x]:
        function = node.args[0]
        slope = range_on(function.expr.xreplace({function.variables[0]: x}), points)
        if (slope.low >= 0 or slope.high <= 0) and points.ball.is_finite():
            return span_of(between(*(value(node, {x: end}) for end in points)))
    if name in ("sin", "cos"):
        found = span_of(functions.FUNCTIONS[name](visit(node.args[0]).ball))
        return Span(max(found.low, -ONE), min(found.high, ONE))
    return span_of(value(node, {x: points.ball})) if points.ball.is_finite() else EVERYTHING


def _sum(a: Span, b: Span) -> Span:
    low = (a.low + b.low).lower() if a.low.is_finite() and b.low.is_finite() else -INFINITY
    high = (a.high + b.high).upper() if a.high.is_finite() and b.high.is_finite() else INFINITY
    return Span(low, high)


def _product(a: Span, b: Span) -> Span:
    def times(p: arb, q: arb) -> Span:
        if p.is_zero() or q.is_zero():
            return Span(ZERO, ZERO)
        if p.is_finite() and q.is_finite():
            return span_of(p * q)
        end = INFINITY if (p > 0) == (q > 0) else -INFINITY
        return Span(end, end)

    corners = [times(p, q) for p in a for q in b]
    return Span(min(corner.low for corner in corners), max(corner.high for corner in corners))


def _whole_power(base: Span, exponent: int) -> Span:
    if exponent % 2 == 0 and base.low < 0:
        base = Span(-base.high if base.high < 0 else ZERO, max(-base.low, base.high))
    if exponent < 0:
        if base.low < 0 < base.high:
            return EVERYTHING
        low, high = (1 / end if end.is_finite() else ZERO for end in reversed(base))
        base = Span(
            low.lower() if low.is_finite() else -INFINITY,
            high.upper() if high.is_finite() else INFINITY,
        )
    low, high = (functions.whole_power(end, abs(exponent)) for end in base)
    return Span(
        low.lower() if low.is_finite() else -INFINITY,
        high.upper() if high.is_finite() else INFINITY,
    )


def _log(z: Span) -> Span:
    if not z.high > 0:
        return EVERYTHING
    return Span(
        z.low.log().lower() if z.low > 0 else -INFINITY,
        z.high.log().upper() if z.high.is_finite() else INFINITY,
    )


def _of(name: str, z: Span) -> Span:
    least, most = _FALLING[name] if name in _FALLING else _RISING[name]()
    least, most = least.lower(), most.upper()
    low, high = (
        span_of(functions.FUNCTIONS[name](end)) if end.is_finite() else EVERYTHING
        for end in (reversed(z) if name in _FALLING else z)
    )
    return Span(max(low.low, least), min(high.high, most))
