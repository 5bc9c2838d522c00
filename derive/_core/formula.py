"""A formula in named pieces, and what it holds under."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Basic, Expr, S

from derive._core.display import Names
from derive._core.errors import USE_EXACT, AssumptionError, PrecisionError
from derive._core.expressions.trees import below, cases
from derive._core.floats.compiler import compiled
from derive._core.pickling import PicklesWithoutCaches
from derive._core.precise.contexts import NotReal, context
from derive._core.precise.program import Program, Unresolved
from derive._core.reading.numbers import (
    NONNEGATIVE,
    POSITIVE,
    REAL,
)
from derive._core.types import FloatOrArray, Floats, Real

Definitions = Mapping[sympy.Symbol, Expr]
"""What named pieces stand for. A definition uses only earlier ones."""


@dataclass(frozen=True)
class Assumption(PicklesWithoutCaches):
    """What a result holds under. Where it can be tested, ``margin`` is positive if it holds."""

    text: str
    margin: Expr | None = None
    remainder_only: bool = False
    """The terms hold without it; only the stated size of the error needs it."""
    ours: tuple[str, ...] = ()
    """The words in the text that name pieces of ours, and so make way for a user's symbols."""

    def worded(self, names: Names) -> str:
        return names.in_prose(self.text, self.ours)


def kind_of(symbol: sympy.Symbol) -> str:
    """The values that a symbol may take. One with no assumptions is a positive parameter."""
    if symbol.is_positive or symbol.is_real is None:
        return POSITIVE
    return NONNEGATIVE if symbol.is_nonnegative else REAL


def needed(expression: Basic, definitions: Definitions) -> tuple[list[sympy.Symbol], Definitions]:
    """The free symbols behind an expression's named pieces, and the definitions that it uses."""
    free, used, waiting, seen = set(), set(), [expression], set()
    while waiting:
        node = waiting.pop()
        if node in seen:
            continue
        seen.add(node)
        if node in definitions:
            used.add(node)
            waiting.append(definitions[node])
        elif node.is_Symbol:
            free.add(node)
        else:
            waiting.extend(
                node.free_symbols if isinstance(node, sympy.Lambda | sympy.Subs) else node.args
            )
    return sorted(free, key=str), {
        name: value for name, value in definitions.items() if name in used
    }


class Formula(PicklesWithoutCaches):
    """An expression in named pieces. ``stable`` returns an equal form that suits float64 better."""

    def __init__(
        self,
        expression: Expr,
        definitions: Definitions,
        stable: Callable[[], Expr] | None = None,
    ) -> None:
        self.expression, self._stable, self.all_definitions = expression, stable, definitions
        self.symbols, self.definitions = needed(expression, definitions)

    @cached_property
    def float_form(self) -> tuple[Expr, Definitions]:
        form = self._stable() if self._stable else self.expression
        return form, needed(form, self.all_definitions)[1]

    @cached_property
    def in_floats(self) -> Callable[..., tuple[Floats, FloatOrArray]]:
        return compiled(self.float_form[0], self.symbols, self.float_form[1])

    def floats_at(self, values: Mapping[str, object]) -> tuple[Floats, FloatOrArray]:
        """As `in_floats`, with the arguments taken by name."""
        return self.in_floats(*(values[symbol.name] for symbol in self.symbols))

    @cached_property
    def _program(self) -> Program:
        return Program([self.expression], self.symbols, self.definitions)

    @cached_property
    def _stable_program(self) -> Program:
        return Program([self.float_form[0]], self.symbols, self.float_form[1])

    def resolved(self, values: Mapping[str, Expr], bits: int, floor: float | None = None) -> Real:
        """The value at exact arguments, as an mpmath number; nan where it is not real."""
        arguments = [values[symbol.name] for symbol in self.symbols]
        try:
            if self._stable is None:
                return self._program(arguments, bits, floor)[0]
            try:
                return self._program(arguments, bits, floor, most_extra_bits=300)[0]
            except PrecisionError:
                return self._stable_program(arguments, bits, floor)[0]
        except NotReal:
            return context(bits).nan

    def precisely(self, values: Mapping[str, Expr], bits: int, floor: float | None = None) -> Real:
        """As `resolved`, for callers to whom a value that cancels beyond all precision is 0."""
        try:
            return self.resolved(values, bits, floor)
        except Unresolved:
            return context(bits).zero


def off_borders(assumptions: Iterable[Assumption]) -> Assumption | None:
    """That rounding cannot decide a comparison in their margins. None if it never can.

    A symbol and a number round alike, but ``3*0.1`` is not ``0.3`` in float64.
    """
    margins = [a.margin for a in assumptions if a.margin is not None and not a.remainder_only]
    ties = []
    for relation in sorted(sympy.Tuple(*margins).atoms(sympy.Rel), key=str):
        sides = [side for side in relation.args if side.free_symbols]
        if len(sides) == 2 or any(type(side) is not sympy.Symbol for side in sides):
            gap, left = (
                sympy.Abs(e, evaluate=False) for e in (relation.lhs - relation.rhs, relation.lhs)
            )
            ties.append((S.Zero, below(gap, left / 10**14)))
    text = "parameters that are not within rounding of a border between two cases"
    return Assumption(text, cases(*ties, (S.One, True))) if ties else None


def failing(
    tests: Iterable[tuple[Assumption, Formula]], point: Mapping[str, Expr]
) -> AssumptionError | None:
    """The refusal for the first assumption whose margin is not positive at a point."""
    for assumption, test in tests:
        if not test.precisely(point, 16) > 0:
            where = described({symbol.name: point[symbol.name] for symbol in test.symbols})
            return AssumptionError(
                f"this needs {assumption.text}, which fails{f' at {where}' if where else ''}",
                USE_EXACT,
            )
    return None


def described(point: Mapping[str, Expr]) -> str:
    return ", ".join(
        f"{name} = {value if len(str(value)) < 12 else f'{float(value):.6g}'}"
        for name, value in point.items()
    )
