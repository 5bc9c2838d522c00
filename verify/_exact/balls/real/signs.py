"""Prove that a formula in x is smooth, or of one sign, on an open interval."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import sympy
from flint import arb_poly
from sympy import Expr, S, oo

from derive._core import NormalDensity, bounded, brief, revealed
from derive.symbols import x
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    Unproved,
    coefficients,
    precision,
    variable,
)
from verify._exact.balls.real.constants import inside, limit_of, order_of, sign_of, vanishes
from verify._exact.balls.real.evaluate import plain_form, value
from verify._exact.balls.real.spans import Span, range_on, span_of

_BITS = 96
_MOST_STEPS, _MOST_DERIVATIVES, _MOST_NODES = 6000, 6, 600
_STEPS_AT_AN_END = 200
_TAYLOR_TERMS = 6
# How often an interval at an end has been split, when the rules for ends are tried on it.
_END_RULES_AT = (0, 1, 3, 6, 12, 24)

_POSITIVE = {"exp", "cosh", "erfc", "uppergamma", "NormalDensity", "NormalSurvival", "NormalHazard"}
_LIKE_ARGUMENT = {"atan", "tanh", "sinh", "erf", "asin", "asinh", "atanh"}
_ENTIRE = {"sin", "cos", "sinh", "tanh", "atan", "asinh", "erf", *_POSITIVE} - {"uppergamma"}


@lru_cache(maxsize=4096)
def sign_on(formula: Expr, start: Expr, end: Expr, strict: bool = False) -> int | None:
    """1 if it is >= 0, -1 if <= 0, 0 if it vanishes, and None if nothing is shown.

    With ``strict``, it is nowhere 0. The formula must be smooth there, and ``start`` at least 0.
    """
    with precision(_BITS):
        return _Search().sign(formula, start, end, strict)


@lru_cache(maxsize=4096)
def require_smooth(formula: Expr, start: Expr, end: Expr) -> None:
    """Raises `Unproved` unless every node is shown to be analytic on the open interval."""
    if formula == x or x not in formula.free_symbols:
        return
    if (same := plain_form(formula)) is not None:
        require_smooth(same, start, end)
        return
    for argument in formula.args:
        if not isinstance(argument, sympy.Lambda | sympy.Tuple):
            require_smooth(argument, start, end)
    for guard, side in _guards(formula):
        if sign_on(guard, start, end, True) not in ((side,) if side else (1, -1)):
            where = f"from x = {brief(start)} to {brief(end)}"
            raise Unproved(f"{brief(formula)} is not shown to be smooth {where}")
    if type(formula).__name__ == "Area":
        require_smooth(integrand_of(formula), *range_of_area(formula, start, end))


def integrand_of(area: Expr) -> Expr:
    function = area.args[0]
    if function.free_symbols:
        raise Unproved(f"{brief(area)} has a parameter under the integral")
    return function.expr.xreplace({function.variables[0]: x})


def range_of_area(area: Expr, start: Expr, end: Expr) -> tuple[Expr, Expr]:
    """The least interval that holds an integral's limits, as x goes from start to end."""
    limits = []
    for limit in area.args[1:3]:
        if limit.has(x) and sign_on(limit.diff(x), start, end) is None:
            raise Unproved(f"a limit of {brief(area)} is not shown to be monotone")
        limits += [limit_of(limit, start, 1), limit_of(limit, end, -1)]
    low = high = limits[0]
    for limit in limits:
        low = limit if order_of(limit, low) < 0 else low
        high = limit if order_of(limit, high) > 0 else high
    if sign_of(low) not in (0, 1):
        raise Unproved(f"{brief(area)} reaches below 0")
    return low, high


def _guards(node: Expr) -> Iterator[tuple[Expr, int]]:
    """What must be positive (1), negative (-1) or either (0) for a node to be analytic."""
    name, z = type(node).__name__, node.args[-1]
    if node.is_Pow:
        exponent = revealed(node.exp)
        if not exponent.is_Integer or exponent < 0:
            yield node.base, int(not exponent.is_Integer)
    elif name in ("log", "gamma") or (name.endswith("ergamma") and not node.args[0].has(x)):
        yield z, 1
    elif name in ("asin", "acos", "atanh", "erfinv"):
        yield from ((1 - z, 1), (1 + z, 1))
    elif name == "InverseNormalSurvival":
        yield from ((z, 1), (1 - z, 1))
    elif name in ("tan", "cot", "Ei"):
        yield {"tan": sympy.cos(z), "cot": sympy.sin(z), "Ei": z}[name], 0
    elif name == "LambertW":
        yield node.args[0] + sympy.exp(-1), 1
        yield from [(node.args[0], -1)] * (len(node.args) > 1)
    elif name == "expint" and not node.args[0].has(x):
        yield z, 1
    elif name == "hyper":
        yield from [(1 - z, 1)] * (len(node.ap) > len(node.bq))
    elif not (node.is_Add or node.is_Mul or name in _ENTIRE or name == "Area"):
        yield S.Zero, 1


class _Search:
    def __init__(self) -> None:
        self._steps, self._most = 0, _MOST_STEPS

    def sign(self, f: Expr, start: Expr, end: Expr, strict: bool, depth: int = 0) -> int | None:
        """Intervals are split only at a ``depth`` of 0, which counts the derivatives taken."""
        if x not in f.free_symbols:
            return sign_of(f) or (None if strict else sign_of(f))
        self._steps += 1
        if self._steps > self._most:
            return None
        with suppress(Unproved):
            found = _side(range_on(f, _points(start, end)), strict)
            found = found or self._by_structure(f, start, end, strict, depth)
            if found is not None:
                return found
        with suppress(Unproved):
            return self._by_values(f, start, end, strict, depth)
        return None

    def _by_structure(
        self, f: Expr, start: Expr, end: Expr, strict: bool, depth: int
    ) -> int | None:
        def of(part: Expr, strictly: bool = strict) -> int | None:
            return self.sign(part, start, end, strictly, depth)

        name = type(f).__name__
        if f == x or name in _POSITIVE:
            return 1
        if name in _LIKE_ARGUMENT or name == "log":
            return of(f.args[0] - int(name == "log"))
        if name == "lowergamma":
            return 1 if of(f.args[0], True) == 1 else None
        if name == "LambertW":
            return of(f.args[0])
        if name == "Area":
            width = S.One if f.args[2] is oo else f.args[2] - f.args[1]
            body = self.sign(integrand_of(f), *range_of_area(f, start, end), strict, depth)
            return None if body is None or (side := of(width)) is None else body * side
        if f.is_Pow:
            exponent = revealed(f.exp)
            if not exponent.is_Integer or (exponent % 2 == 0 and (exponent < 0 or not strict)):
                return 1
            side = of(f.base, strict and bool(exponent > 0))
            return side if side is None or exponent % 2 else abs(side)
        if f.is_Mul:
            product = 1
            for factor in f.args:
                if (side := of(factor)) is None:
                    return None
                product *= side
            return product
        return self._of_sum(f, start, end, strict, depth) if f.is_Add else None

    def _of_sum(self, f: Expr, start: Expr, end: Expr, strict: bool, depth: int) -> int | None:
        sides = set()
        for term in f.args:
            sides.add(self.sign(term, start, end, False, _MOST_DERIVATIVES))
            if None in sides or sides >= {1, -1}:
                break
        else:
            side = max(sides, key=bool)
            strictly = (self.sign(term, start, end, True, _MOST_DERIVATIVES) for term in f.args)
            if not strict or any(strictly):
                return side
        factored = _factored(f)
        return None if factored == f else self.sign(factored, start, end, strict, depth)

    def _by_values(self, f: Expr, start: Expr, end: Expr, strict: bool, depth: int) -> int | None:
        if depth >= _MOST_DERIVATIVES:
            return None
        point = inside(start, end)
        ball = value(f, {x: value(point)})
        if ball.contains(0):
            return 0 if not strict and vanishes(f, {x: point}) else None
        side = 1 if ball > 0 else -1
        if depth:
            ends = (self._at_end(side * f, start, end, way, depth) for way in (1, -1))
            return side if any(ends) else None
        return side if self._swept(side * f, start, end, strict) else None

    def _swept(self, f: Expr, start: Expr, end: Expr, strict: bool) -> bool:
        """Whether f is positive, given that it is somewhere."""
        waiting = [(start, end, 0)]
        while waiting and self._steps < _MOST_STEPS:
            low, high, splits = waiting.pop()
            self._steps += 1
            points = _points(low, high)
            if _side(range_on(f, points), strict) == 1 or _by_taylor(f, points):
                continue
            ways = [way for way, is_end in ((1, low == start), (-1, high == end)) if is_end]
            if splits in _END_RULES_AT and any(self._briefly(f, low, high, w) for w in ways):
                continue
            middle = inside(low, high)
            if splits > 4 * _END_RULES_AT[-1] or not value(f, {x: value(middle)}) > 0:
                return False
            waiting += [(low, middle, splits + 1), (middle, high, splits + 1)]
        return not waiting

    def _briefly(self, f: Expr, start: Expr, end: Expr, way: int) -> bool:
        """A shorter interval may make it easy, so one try must not use up the search."""
        self._most = min(self._steps + _STEPS_AT_AN_END, _MOST_STEPS)
        try:
            return self._at_end(f, start, end, way, 0)
        finally:
            self._most = _MOST_STEPS

    def _at_end(self, f: Expr, start: Expr, end: Expr, way: int, depth: int) -> bool:
        """Whether f > 0 follows from what it does at the start (1) or at the end (-1).

        f is analytic and not 0 throughout. So if it rises from a limit of 0, it is never 0 again.
        """
        points, quotients = _points(start, end), []
        for term in f.args if f.is_Add and len(f.args) <= 12 else ():
            if self.sign(term, start, end, True, _MOST_DERIVATIVES) == 1:
                shares = sympy.Add(*(sympy.powsimp(other / term) for other in f.args))
                if range_on(shares, points).low > 0:
                    return True
                quotients.append(shares)
        with suppress(Unproved):
            if sympy.count_ops(f) < _MOST_NODES:
                least = sign_of(limit_of(f, start if way > 0 else end, way))
                if least in (0, 1) and self.sign(f.diff(x), start, end, False, depth + 1) == way:
                    return True
        nearly_spent = _MOST_DERIVATIVES - 3
        return not depth and any(
            self.sign(q, start, end, True, nearly_spent) == 1 for q in quotients
        )


@lru_cache(maxsize=1024)
def _factored(f: Expr) -> Expr:
    if sympy.count_ops(f) > _MOST_NODES:
        return f
    if f.has(NormalDensity):
        # Terms of a derivative may share one exponential, or cancel, only once it is written out.
        plain = f.xreplace({node: node.rewrite(sympy.erfc) for node in f.atoms(NormalDensity)})
        found = bounded(lambda: sympy.factor_terms(sympy.expand(plain)))
        if found is not None and not found.has(NormalDensity):
            return found
    for rewrite in (sympy.factor_terms, lambda e: sympy.factor_terms(sympy.together(e))):
        found = bounded(lambda rewrite=rewrite: rewrite(sympy.expand_mul(f)))  # type: ignore[misc]
        if found is not None and not found.is_Add and _is_simpler(found, f):
            return found
    found = bounded(lambda: sympy.factor(f)) if f.is_polynomial(x) else None
    return found if found is not None and _is_simpler(found, f) else f


def _is_simpler(factored: Expr, f: Expr) -> bool:
    """A mere multiple is simpler only if its sum is shorter, so that factoring ends."""
    moving = [part for part in sympy.Mul.make_args(factored) if part.has(x)]
    if len(moving) != 1 or not moving[0].is_Add or len(moving[0].args) < len(f.args):
        return True
    return sympy.count_ops(moving[0]) < sympy.count_ops(f)


def _points(start: Expr, end: Expr) -> Span:
    return Span(value(start).lower(), INFINITY if end is oo else value(end).upper())


def _side(found: Span, strict: bool) -> int | None:
    if found.low > 0 or (found.low >= 0 and not strict):
        return 1
    return -1 if found.high < 0 or (found.high <= 0 and not strict) else None


def _by_taylor(f: Expr, points: Span) -> bool:
    """Whether Taylor's theorem shows f > 0. It keeps the cancellation that a plain range loses."""
    ball, count = points.ball, _TAYLOR_TERMS
    with suppress(Unproved):
        if ball.is_finite():
            rest = coefficients(value(f, {x: variable(ball, count + 1)}), count + 1)[count]
            kept = coefficients(value(f, {x: variable(ball.mid(), count)}), count)
            return span_of(arb_poly([*kept, rest])(ball - ball.mid())).low > 0
    return False
