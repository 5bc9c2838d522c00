"""The nodes that hold a function: an integral with no closed form, and a root."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

from flint import arb, arb_series, ctx
from sympy import Expr, S, oo

from derive._core import brief
from derive.symbols import x
from verify._exact.balls.real.arithmetic import (
    ONE,
    Unproved,
    Value,
    between,
    coefficients,
    head,
    two_to,
    variable,
)
from verify._exact.balls.real.constants import order_of, sign_of
from verify._exact.balls.real.curves import Curve
from verify._exact.balls.real.evaluate import IMPLICIT, Step, value
from verify._exact.balls.real.functions import inverse_of
from verify._exact.balls.real.signs import integrand_of, require_smooth


@lru_cache(maxsize=256)
def _curve(formula: Expr, start: Expr, end: Expr, bits: int) -> Curve:
    if sign_of(start) not in (0, 1) or order_of(start, end) >= 0:
        raise Unproved(f"an integral from {brief(start)} to {brief(end)} has no enclosure")
    return Curve(formula, start, end)


def _area(node: Expr) -> Step:
    formula, (low, high, *ends) = integrand_of(node), node.args[1:]
    start, end = ends or (S.Zero if low.free_symbols else low, oo if high.free_symbols else high)

    def up_to(limit: Expr, point: Value) -> Value:
        curve = _curve(formula, start, end, ctx.prec)
        if not limit.free_symbols and 0 in (order_of(limit, start), order_of(limit, end)):
            return curve.primitive().whole() if order_of(limit, start) else arb(0)
        if not head(point) >= curve.origin or not (end is oo or head(point) <= value(end)):
            raise Unproved(f"a limit of {brief(node)} is not shown to lie in its range")
        found = curve.primitive().at(curve.y(head(point)))
        if not isinstance(point, arb_series):
            return found
        return (value(formula, {x: point}) * point.derivative()).integral() + found

    finite = tuple(S.Zero if limit is oo else limit for limit in (low, high))
    return lambda a, b: up_to(high, b) - up_to(low, a), finite


def _root(node: Expr) -> Step:
    formula, (level, start, end) = integrand_of(node), node.args[1:]
    if start.free_symbols or end.free_symbols:
        raise Unproved(f"the range of {brief(node)} turns on a parameter")

    def function(z: Value) -> Value:
        return value(formula, {x: z})

    def root(target: Value) -> Value:
        require_smooth(formula, start, end)
        curve = _curve(formula, start, end, ctx.prec)
        return inverse_of(function, _bracketed(function, curve, head(target)), target)

    return root, (level,)


def _bracketed(function: Callable[[Value], Value], curve: Curve, level: arb) -> arb:
    """A ball with a value below the level at one end, and one above it at the other."""

    def gap(y: arb) -> arb:
        return function(curve.x(y)) - level

    def end(side: int, guess: arb) -> arb:
        for bits in range(ctx.prec - 4, 0, -4):
            y = (guess * (1 + side * two_to(-bits))).mid()
            with suppress(Unproved):
                if (curve.is_endless or y < 1) and side * gap(y) > 0:
                    return y
        raise Unproved(f"no root of {brief(curve.formula)} is isolated")

    targets = (level.lower(), level.upper()) if level.rad() > two_to(16 - ctx.prec) else (level,)
    guesses = [_guess(function, curve, target.mid()) for target in targets]
    return between(curve.x(end(-1, guesses[0])), curve.x(end(1, guesses[-1])))


def _guess(function: Callable[[Value], Value], curve: Curve, level: arb) -> arb:
    """Newton's method, kept within a bracket. Nothing rests on it."""
    low, high, y = arb(0), None if curve.is_endless else ONE, arb(0.5)
    for _ in range(2 * ctx.prec):
        found, slope = coefficients(function(variable(curve.x(y), 2, curve.unit)), 2)
        low, high = (y, high) if found.mid() < level else (low, y)
        step = ((level - found).mid() / slope.mid()).mid()
        if abs(step) <= y * two_to(8 - ctx.prec) or (level - found).contains(0):
            break
        reach = 4 * y if high is None else high
        y = (y + step if low < y + step < reach else (low + reach) / 2).mid()
    return y


IMPLICIT.update(Area=_area, Root=_root)
