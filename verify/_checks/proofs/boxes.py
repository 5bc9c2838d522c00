"""Boxes of parameters, and what holds on all of one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import sympy
from sympy import Basic, Expr, Symbol

from derive._core import brief, substitute
from verify._exact.balls.real.arithmetic import Unproved, Value, between, precision, variable
from verify._exact.balls.real.constants import sign_of, vanishes
from verify._exact.balls.real.evaluate import value

_MOST_BOXES, _DEEPEST = 2000, 60
_SOMEWHERE = sympy.Rational(29, 67)


@dataclass(frozen=True)
class Box:
    """A closed interval with exact ends for each symbol. With no symbols it is one point."""

    sides: Mapping[Symbol, tuple[Expr, Expr]]

    def __bool__(self) -> bool:
        return bool(self.sides)

    def with_side(self, symbol: Symbol, low: Expr, high: Expr) -> Box:
        return Box({**self.sides, symbol: (low, high)})

    def at(self, share: Expr) -> Box:
        """The point that lies at this share of each side."""
        return Box({s: (low + (high - low) * share,) * 2 for s, (low, high) in self.sides.items()})

    @property
    def middle(self) -> Box:
        return self.at(sympy.S.Half)

    @property
    def point(self) -> dict[Symbol, Expr]:
        """One inside, where nothing special is likely to happen."""
        return {symbol: low for symbol, (low, _) in self.at(_SOMEWHERE).sides.items()}

    def samples(self) -> Iterator[Box]:
        """That point and the corners."""
        yield self.at(_SOMEWHERE)
        for corner in product(*self.sides.values()) if self else ():
            yield Box({symbol: (end, end) for symbol, end in zip(self.sides, corner, strict=True)})

    def halves(self, symbol: Symbol) -> tuple[Box, Box]:
        low, high = self.sides[symbol]
        middle = (low + high) / 2
        return self.with_side(symbol, low, middle), self.with_side(symbol, middle, high)

    def widest(self, whole: Box) -> Symbol:
        """The side that is the greatest share of another box's."""
        return max(whole.sides, key=lambda s: self.radius(s) / whole.radius(s))

    def radius(self, symbol: Symbol) -> Expr:
        low, high = self.sides[symbol]
        return (high - low) / 2

    def balls(self) -> dict[Symbol, Value]:
        return {s: between(value(low), value(high)) for s, (low, high) in self.sides.items()}

    def along(self, symbol: Symbol, terms: int) -> dict[Symbol, Value]:
        """For Taylor coefficients at every point of it, with a side's radius as the unit."""
        at = self.balls()
        return at | {symbol: variable(at[symbol], terms, value(self.radius(symbol)))}

    def sign(self, formula: Expr) -> int | None:
        """The one sign that a formula has on it. Only a constant can be found to be 0."""
        if not formula.free_symbols:
            return sign_of(formula)
        side = sign_of(substitute(formula, self.point))
        shown = side and self._throughout(lambda box: side * value(formula, box.balls()) > 0)
        return side if shown else None

    def is_analytic(self, formula: Expr) -> bool:
        """Whether that is shown, so that an identity near one point holds on all of it."""

        def has_series(box: Box) -> bool:
            lines = {symbol: variable(ball, 2) for symbol, ball in box.balls().items()}
            return value(formula, lines) is not None

        return not formula.free_symbols or self._throughout(has_series)

    def vanishes(self, formula: Expr) -> bool:
        return vanishes(formula, self.point) and self.is_analytic(formula)

    def _throughout(self, is_shown: Callable[[Box], bool]) -> bool:
        """On each box of some subdivision."""
        waiting = [(self, 0)]
        with precision(128):
            for _ in range(_MOST_BOXES):
                box, depth = waiting.pop()
                with suppress(Unproved):
                    if is_shown(box):
                        if not waiting:
                            return True
                        continue
                if depth > _DEEPEST:
                    break
                waiting += ((half, depth + 1) for half in box.halves(box.widest(self)))
        return False

    def decided(self, formula: Expr, meant: Callable[[Expr], Expr] | None = None) -> Expr:
        """With the branch of each ``Piecewise`` that holds on all of it.

        ``meant`` writes a formula with other symbols in those of the box.
        """
        done: dict[Basic, Basic] = {}

        def visit(node: Basic) -> Basic:
            if node not in done:
                done[node] = rebuilt(node) if node.has(sympy.Piecewise) else node
            return done[node]

        def rebuilt(node: Basic) -> Basic:
            if isinstance(node, sympy.Piecewise):
                return next((visit(branch) for branch, when in node.args if holds(when)), sympy.nan)
            return node if isinstance(node, sympy.Lambda) else node.func(*map(visit, node.args))

        def holds(condition: Basic) -> bool:
            if not isinstance(condition, sympy.Rel):
                parts = [holds(part) for part in condition.args]
                return bool(condition.func(*parts) if parts else condition)
            gap = visit(condition.lhs) - visit(condition.rhs)
            gap = self.decided(meant(gap)) if meant else gap
            if gap.has(sympy.nan):
                return False
            is_known = gap.free_symbols <= self.sides.keys()
            side = int(sympy.sign(gap)) if gap.is_infinite else self.sign(gap) if is_known else None
            if side is None:
                raise Unproved(f"{brief(condition)} is not shown to hold, or to fail, throughout")
            return bool(condition.func(side, 0))

        return visit(formula)
