"""The value of a measure's formula, with the working precision raised until it is resolved."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial

import sympy
from mpmath import libmp
from sympy import Expr, S, Symbol, oo

from derive._core import InputError, PrecisionError, Real, brief, substitute
from derive._core.precise import NotReal, Program, context, number, rounded_up, sign
from derive._model import SERVERS, Part, Quantile, Quantity, Weight
from derive.symbols import R, T, mu
from verify._exact.cells import in_disjoint_cells
from verify._exact.precise.identities import without_zeros
from verify._exact.precise.means import Ball, means
from verify._exact.precise.terms import Queue

Parts = Mapping[Weight | Quantile, Ball]
Means = Callable[[Queue, Sequence[Weight], int], Mapping[Weight, Ball]]
Quantiles = Callable[[Queue, Quantile, int], Ball]

GUARD_BITS = 8
# How much may cancel, beyond a power of the load for each order of a moment.
_MOST_CANCELLED = 600
_STEPS = (sympy.floor, sympy.ceiling, sympy.Piecewise)


class Undefined(InputError):
    """The measure has no value in this queue, though it may have one in another."""


class Cancelled(PrecisionError):
    """The formula cancels beyond every precision tried."""


def resolved(
    queue: Queue,
    quantity: Quantity,
    name: str,
    bits: int,
    *,
    error: Real = 0,
    start: int = 0,
    quantiles: Quantiles | None = None,
    pooled: Means | None = None,
) -> Ball:
    """To ``bits`` bits, or to within an absolute ``error`` if that comes first.

    ``start`` is a precision that is known to be needed. ``pooled`` stands in for the queue's own
    means, and then none of the queue's identities is used.
    """
    if queue.deadline is None and quantity.needs_deadline:
        raise InputError(f"{name} needs a deadline", "pass deadline=...")
    load = max(0, context(64).mag(number(queue.arrival / queue.service + queue.servers)))
    degree = max((w.time_degree + w.count_power for w in quantity.weights), default=0)
    # A variance in overload cancels as much as the load is large.
    expected = load if degree > 1 and quantity.expression.has(sympy.Add) else 0
    working = max(start, bits + GUARD_BITS + expected * (not pooled))
    most = max(start, bits) + _MOST_CANCELLED + (degree + 2) * load
    rewrites: list[Callable[[Quantity], Quantity]] = [
        *([] if pooled else [partial(without_zeros, queue=queue)]),
        in_disjoint_cells,
    ]
    while True:
        found: dict[Weight | Quantile, Ball] = {}
        if quantity.weights:
            found.update((pooled or means)(queue, quantity.weights, working).items())
        _require_possible(quantity, name, found)
        for part in quantity.parts.values():
            if isinstance(part, Quantile):
                assert quantiles is not None
                found[part] = quantiles(queue, part, working)
        while True:
            ball, missing = evaluated(queue, quantity, name, found, bits, working)
            if missing <= 0 or ball.error <= error:
                return ball
            if missing < math.inf or not rewrites or working < bits + load:
                break
            before, quantity = quantity, rewrites.pop(0)(quantity)
            if not set(quantity.parts.values()) <= set(before.parts.values()):
                missing = 0
                break
        if missing and working >= most:
            raise _cancelled(name, ball)
        if missing == math.inf:
            missing = max(working, load)
            if error and ball.error < math.inf:
                missing = min(missing, ball.error.context.mag(ball.error / error))
        working = min(most, working + int(missing) + GUARD_BITS)


def evaluated(
    queue: Queue, quantity: Quantity, name: str, found: Parts, bits: int, working: int
) -> tuple[Ball, float]:
    """The formula at the values of its parts, and the bits that it lacks; inf if it has none."""
    _require_possible(quantity, name, found)
    mp = context(rounded_up(working + 32))
    balls = {symbol: found[part] for symbol, part in quantity.parts.items()}
    exact = {s: oo if ball.value else S.Zero for s, ball in balls.items() if _is_special(ball)}
    numbers = {R: queue.arrival / queue.service, mu: queue.service, SERVERS: queue.servers}
    numbers |= {} if queue.deadline is None else {T: queue.deadline}
    exact |= {symbol: S.Zero for symbol, value in numbers.items() if sign(value) == 0}
    formula = _specialised(quantity.expression, frozenset(exact.items()))
    if formula in (oo, -oo):
        return Ball(mp.inf if formula is oo else -mp.inf, mp.zero), 0
    if formula is S.NaN:
        raise _undefined(quantity, name, exact)
    if formula in balls and not balls[formula].error:  # a count, with all its digits
        return balls[formula], 0
    program, symbols = _compiled(formula)
    arguments = []
    for symbol in symbols:
        value, error = balls.get(symbol) or Ball(number(numbers[symbol], mp.prec), mp.zero)
        arguments.append((value._mpf_, max(_magnitude(value), _magnitude(error) + mp.prec)))
    try:
        results = program.run(arguments, mp.prec)
    except (libmp.ComplexResult, NotReal, ZeroDivisionError):
        if _sums_are_resolved(formula, symbols, arguments, mp.prec):
            raise Undefined(f"{name} is not a real number in this queue") from None
        return Ball(mp.zero, mp.inf), math.inf
    missing = max(_missing(*result, mp.prec, bits) for result in results)
    value, size = mp.make_mpf(results[0][0]), results[0][1]
    if not value and size == -math.inf and formula != 0 and formula.has(sympy.exp):
        raise PrecisionError(f"{name} is too small to compute")
    if any(_missing(*choice, mp.prec, bits) > 0 for choice in results[1:]):
        # The larger of two values moves no more than they do, but a step may go either way.
        is_continuous = isinstance(formula, sympy.Max | sympy.Min) and not formula.has(*_STEPS)
        size = max(error for _, error in results) if is_continuous else math.inf
    error = mp.inf if size == math.inf else 0 if size == -math.inf else mp.ldexp(1, size - mp.prec)
    return Ball(value, mp.convert(error)), missing


def _is_special(ball: Ball) -> bool:
    return not ball.error and (not ball.value or ball.value.context.isinf(ball.value))


def _magnitude(value: Real) -> float:
    return value.context.mag(value) if value else -math.inf


def _missing(raw: tuple[int, int, int, int], error: float, working: int, bits: int) -> float:
    if error == -math.inf:
        return 0
    short = error - working - (raw[2] + raw[3]) + bits if raw[1] else math.inf
    return short if short < bits - 4 else math.inf


def _sums_are_resolved(
    formula: Expr, symbols: list[Symbol], arguments: list[tuple], working: int
) -> bool:
    """Whether a failure is the formula's own, and not that of noise in place of a small sum."""
    for node in formula.atoms(sympy.Add):
        try:
            result = Program([node], symbols).run(arguments, working)[0]
        except (libmp.ComplexResult, NotReal, ZeroDivisionError):
            continue
        if _missing(*result, working, 16) > 0:
            return False
    return True


@lru_cache(maxsize=1024)
def _compiled(formula: Expr) -> tuple[Program, list[Symbol]]:
    """A choice between values is only as sure as each of them, so they are results too."""
    symbols = sorted(formula.free_symbols, key=str)
    choices = [
        *(value for node in formula.atoms(sympy.Max, sympy.Min) for value in node.args),
        *(node.lhs - node.rhs for node in formula.atoms(sympy.Rel)),
        # The distance from a whole number.
        *(sympy.sin(sympy.pi * n.args[0]) for n in formula.atoms(sympy.floor, sympy.ceiling)),
    ]
    choices = [choice for choice in choices if choice.has(Part)]
    return Program([formula, *choices], symbols), symbols


@lru_cache(maxsize=1024)
def _specialised(formula: Expr, exact: frozenset[tuple[Symbol, Expr]]) -> Expr:
    """With the parts that are exactly 0 or infinite put in; nan if that leaves no value."""
    values = dict(exact)
    # An infinite part comes with no servers, where no mean is negative.
    signed = {s: sympy.Dummy(positive=True) for s in formula.free_symbols if oo in values.values()}
    try:
        for node in formula.atoms(sympy.Pow, sympy.log):
            # A later step, such as a reciprocal, could hide a division by 0.
            if substitute(node, values).has(sympy.zoo, sympy.nan):
                return S.NaN
        found = substitute(formula, signed | values)
    except (ValueError, TypeError):  # sympy refuses to compare nan
        return S.NaN
    found = substitute(found, {dummy: symbol for symbol, dummy in signed.items()})
    broken = found.has(sympy.zoo, sympy.nan, oo, -oo, sympy.I, sympy.AccumBounds)
    return S.NaN if broken and found not in (oo, -oo) else found


def _require_possible(quantity: Quantity, name: str, found: Parts) -> None:
    for event, chance in quantity.conditions.items():
        parts = [found[quantity.parts[symbol]] for symbol in chance.free_symbols]
        if parts and not any(ball.value for ball in parts):
            raise Undefined(f"{name} is conditioned on {event}, which is impossible in this queue")


def _undefined(quantity: Quantity, name: str, exact: Mapping[Symbol, Expr]) -> Undefined:
    used = sorted(quantity.expression.free_symbols & exact.keys(), key=str)
    facts = [f"{brief(s)} is {'0' if exact[s] == 0 else 'infinite'}" for s in used]
    reason = " and ".join(facts) or "it divides by a difference that is 0"
    return Undefined(f"{name} is undefined in this queue, where {reason}")


def _cancelled(name: str, ball: Ball) -> Cancelled:
    mp = ball.value.context
    known = "a part of it cannot be told from 0"
    if ball.error < mp.inf:
        known = f"it is {mp.nstr(ball.value, 15)} to within {mp.nstr(ball.error, 2)}"
    if abs(ball.value) <= 16 * ball.error < mp.inf:
        known = (
            f"it is 0 to within {mp.nstr(abs(ball.value) + ball.error, 2)}, and may be 0 exactly"
        )
    return Cancelled(
        f"{name} cancels beyond every precision tried: {known}", "ask for its terms one by one"
    )
