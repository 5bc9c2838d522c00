"""Cut a formula where it switches, and prove which branch holds between the cuts."""

from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import Basic, Expr, S, oo

from derive._core import brief, substitute
from derive.symbols import x
from verify._exact.balls.real.arithmetic import Unproved
from verify._exact.balls.real.constants import inside, order_of, sign_of
from verify._exact.balls.real.signs import require_smooth, sign_on

_SWITCHES = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.floor)


class _Switches(Exception):
    """Its argument is a point inside the interval at which a branch ends."""


def branches(formula: Basic, start: Expr, end: Expr) -> Iterator[tuple[Expr, Expr, Basic]]:
    """Intervals in order, each with the plain formula that holds at all but isolated points."""
    ends = [end]
    while ends:
        try:
            found = _Chooser(start, ends[-1]).chosen(formula)
        except _Switches as switch:
            ends.append(switch.args[0])
        else:
            yield start, ends[-1], found
            start = ends.pop()


def between_steps(formula: Expr, start: Expr) -> Expr:
    """The branch that holds from a point on for ever, with its floors left in it."""
    try:
        return _Chooser(start, oo, keeps_floors=True).chosen(formula)
    except _Switches:
        raise Unproved(f"{brief(formula)} switches among its endless steps") from None


def with_rising_floors(formula: Expr) -> Expr:
    """Equal to it at all but isolated points."""
    forms = {}
    for node in formula.atoms(sympy.floor, sympy.ceiling):
        if node.has(x):
            slope = node.args[0].diff(x)
            side = None if slope.has(x) else sign_of(slope)
            if not side:
                raise Unproved(f"{brief(node)} is not of a line")
            rising = sympy.floor(side * node.args[0], evaluate=False)
            forms[node] = (rising if side > 0 else -rising - 1) + int(node.func is sympy.ceiling)
    return substitute(formula, forms)


@lru_cache(maxsize=4096)
def _line(gap: Expr) -> tuple[int, Expr] | None:
    """The sign of its slope, and its zero."""
    slope = gap.diff(x)
    side = None if slope.has(x) or not gap.is_polynomial(x) else sign_of(slope)
    return (side, sympy.expand(-gap.subs(x, 0) / slope)) if side else None


class _Chooser:
    def __init__(self, start: Expr, end: Expr, *, keeps_floors: bool = False) -> None:
        self._start, self._end, self._keeps_floors = start, end, keeps_floors

    def chosen(self, node: Basic) -> Basic:
        if not node.has(*_SWITCHES) or isinstance(node, sympy.Lambda):
            return node
        if isinstance(node, sympy.Piecewise):
            taken = next((branch for branch, when in node.args if self._holds(when)), S.NaN)
            return self.chosen(taken)
        arguments = [self.chosen(argument) for argument in node.args]
        if isinstance(node, sympy.Abs):
            return self._sign(arguments[0]) * arguments[0]
        if isinstance(node, sympy.Min | sympy.Max):
            best, side = arguments[0], 1 if isinstance(node, sympy.Max) else -1
            for other in arguments[1:]:
                best = other if self._sign(other - best) == side else best
            return best
        if isinstance(node, sympy.floor):
            return node if self._keeps_floors else self._level(arguments[0])
        return node.func(*arguments)

    def _level(self, line: Expr) -> Expr:
        guess = sympy.floor(substitute(line, {x: self._start}).evalf(40) + S.Half)
        level = guess if sign_of(substitute(line, {x: self._start}) - guess) != -1 else guess - 1
        if self._sign(line - level) < 0 or self._sign(line - level - 1) >= 0:
            raise Unproved(f"the floor of {brief(line)} is not found")
        return level

    def _holds(self, condition: Basic) -> bool:
        if isinstance(condition, sympy.Rel):
            return bool(condition.func(self._sign(self.chosen(condition.lhs - condition.rhs)), 0))
        if isinstance(condition, sympy.And | sympy.Or):
            return (all if condition.func is sympy.And else any)(map(self._holds, condition.args))
        return bool(
            condition.func(*map(self._holds, condition.args)) if condition.args else condition
        )

    def _sign(self, gap: Expr) -> int:
        """At all but isolated points, since an analytic function has no other zeros."""
        start, end = self._start, self._end
        if line := gap.has(x) and _line(gap):
            side, zero = line
            if order_of(zero, start) > 0 and order_of(zero, end) < 0:
                raise _Switches(zero)
            return side if order_of(zero, start) <= 0 else -side
        require_smooth(gap, start, end)
        found = sign_on(gap, start, end)
        if found is None or (found and sign_of(substitute(gap, {x: inside(start, end)})) != found):
            raise Unproved(
                f"the sign of {brief(gap)} from x = {brief(start)} to {brief(end)} is not found"
            )
        return found
