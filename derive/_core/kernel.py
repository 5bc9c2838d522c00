"""A formula with its domain, evaluated in float64 on arrays or in mpmath at a point."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import sympy
from sympy import Basic, Expr

from derive import symbols as queue_symbols
from derive._core.display import Names
from derive._core.errors import USE_EXACT, AssumptionError, InputError, PrecisionError
from derive._core.floats.compiler import compiled
from derive._core.pickling import PicklesWithoutCaches
from derive._core.precise.contexts import NotReal, context
from derive._core.precise.program import Program, Unresolved
from derive._core.reading.numbers import (
    NONNEGATIVE,
    POSITIVE,
    REAL,
    broadcast_shape,
    constant,
    floats,
)
from derive._core.types import Flags, FloatOrArray, FloatResult, Floats, Number, Numbers, Real

_BLOCK = 16_384

Block = Mapping[str, Floats | np.float64]
"""Each symbol's values at some points; one value where it is the same at all."""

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


class Kernel:
    """A vectorised float64 function, from `Series.kernel`. Call it with a keyword for each symbol.

    The values broadcast. It bounds its own rounding error, and computes again in mpmath the few
    points where that is too large. Outside its assumptions it raises `AssumptionError`.

    Attributes
    ----------
    arguments : tuple of str
        The keywords that a call must have.
    keywords : tuple of str
        The keywords that a call may have. The others' values only broadcast and are checked.

    Examples
    --------
    >>> import derive
    >>> wait = derive.ed("exponential(mean=m)")["wait"].kernel()
    >>> wait.arguments, wait(gamma=[0.1, 0.2], m=5)
    (('gamma', 'm'), array([0.5, 1. ]))
    """

    def __init__(
        self,
        formula: Formula,
        assumptions: Sequence[Assumption],
        roundings: float,
        ignorable: Sequence[sympy.Symbol] = (),
    ) -> None:
        self._formula, self._roundings = formula, roundings
        names = Names(*ignorable, *formula.symbols)
        self._tests = [
            (
                replace(assumption, text=assumption.worded(names)),
                Formula(assumption.margin, formula.all_definitions),
            )
            for assumption in assumptions
            if assumption.margin is not None
        ]
        standard = [getattr(queue_symbols, name) for name in queue_symbols.__all__]
        tested = [symbol for _, test in self._tests for symbol in test.symbols]
        self._known = {s.name: s for s in (*standard, *ignorable, *tested, *formula.symbols)}

    @property
    def arguments(self) -> tuple[str, ...]:
        """The keywords that a call must have."""
        return tuple(symbol.name for symbol in self._formula.symbols)

    @property
    def keywords(self) -> tuple[str, ...]:
        """The keywords that a call may have."""
        return tuple(self._known)

    def __repr__(self) -> str:
        return f"<kernel of {', '.join(self.arguments) or 'no arguments'}>"

    def __call__(self, /, **values: Numbers) -> FloatResult:
        self._check_names(values)
        arrays = {
            name: floats(value, name, kind_of(self._known[name])) for name, value in values.items()
        }
        shape = broadcast_shape(arrays)
        flat: Block = {
            name: array.flat[0] if array.size == 1 else np.broadcast_to(array, shape).reshape(-1)
            for name, array in arrays.items()
        }
        result = np.empty(math.prod(shape))
        with np.errstate(all="ignore"):
            for start in range(0, result.size, _BLOCK):
                block = {
                    n: a[start : start + _BLOCK] if isinstance(a, np.ndarray) else a
                    for n, a in flat.items()
                }
                self._fill(result[start : start + _BLOCK], block)
        return cast(FloatResult, result.reshape(shape)[()])

    def _check_names(self, values: Mapping[str, object]) -> None:
        unknown, missing = values.keys() - self._known.keys(), set(self.arguments) - values.keys()
        if unknown or missing:
            fault = (
                f"there is no symbol {min(unknown)}"
                if unknown
                else f"the symbol {min(missing)} has no value"
            )
            raise InputError(f"{fault}", f"give {', '.join(self.arguments) or 'no arguments'}")

    def _applicable_tests(
        self, names: Container[str], *, remainder: bool = False
    ) -> list[tuple[Assumption, Formula]]:
        return [
            (assumption, test)
            for assumption, test in self._tests
            if all(s.name in names for s in test.symbols)
            and (remainder or not assumption.remainder_only)
        ]

    def _fill(self, out: Floats, block: Block) -> None:
        for assumption, test in self._applicable_tests(block):
            margin, error = test.floats_at(block)
            for index in np.flatnonzero(np.logical_not(margin > 1e-14 * error + 1e-300)):
                _require(assumption, test, _point(block, index))
        value, error = self._formula.floats_at(block)
        out[...] = value
        doubtful = ~np.isfinite(out)
        if np.ndim(error) or error != 0:
            doubtful |= ~(error <= self._roundings * np.abs(out))
        if doubtful.any():
            if not any(np.ndim(block[name]) for name in self.arguments):
                out[...] = self._rescued(_point(block, 0))
                return
            for index in np.flatnonzero(doubtful):
                out[index] = self._rescued(_point(block, index))

    def holds(self, /, **arrays: Floats) -> Flags:
        """Where the assumptions hold, as far as float64 shows.

        Parameters
        ----------
        **arrays : ndarray of float
            The values of the symbols, which broadcast.

        Returns
        -------
        ndarray of bool

        Examples
        --------
        >>> import derive
        >>> wait = derive.ed("exponential(mean=3)")["wait"].kernel()
        >>> wait.holds(gamma=np.array([0.5, 1.5]))
        array([ True, False])
        """
        valid = np.ones(broadcast_shape(arrays), bool)
        with np.errstate(all="ignore"):
            for _, test in self._applicable_tests(arrays):
                margin, error = test.in_floats(*(np.asarray(arrays[s.name]) for s in test.symbols))
                valid &= margin > 1e-14 * error + 1e-300
        return valid

    def _rescued(self, point: dict[str, Expr]) -> float:
        value = _defined(self._formula.precisely(point, 53, -1100), point)
        if not math.isfinite(float(value)):
            raise PrecisionError(
                f"the value at {_described(point)} is beyond float64", "use evaluate"
            )
        return float(value)

    def checked_point(
        self, values: Mapping[str, Number], *, remainder: bool = False
    ) -> dict[str, Expr]:
        """Exact values for the symbols, at which the assumptions hold.

        Parameters
        ----------
        values : mapping
            One number for each symbol, by its name.
        remainder : bool, default False
            Whether to test also what only the stated size of the error needs.

        Returns
        -------
        dict of sympy.Expr

        Examples
        --------
        >>> import derive
        >>> wait = derive.ed("exponential(mean=3)")["wait"].kernel()
        >>> wait.checked_point({"gamma": 0.1})
        {'gamma': 1/10}
        """
        self._check_names(values)
        point = {
            name: constant(value, name, kind_of(self._known[name]))
            for name, value in values.items()
        }
        for assumption, test in self._applicable_tests(point, remainder=remainder):
            _require(assumption, test, point)
        return point

    def precisely(self, values: Mapping[str, Number], bits: int) -> Real:
        """The value at one point, in mpmath. `Series.evaluate` takes digits instead.

        Parameters
        ----------
        values : mapping
            One number for each symbol, by its name.
        bits : int
            The precision.

        Returns
        -------
        mpmath.mpf

        Examples
        --------
        >>> import derive
        >>> wait = derive.ed("exponential(mean=3)")["wait"].kernel()
        >>> float(wait.precisely({"gamma": 0.25}, 100))
        0.75
        """
        point = self.checked_point(values)
        return _defined(self._formula.resolved(point, bits), point)


def _defined(value: Real, point: Mapping[str, Expr]) -> Real:
    if not value.context.isfinite(value):
        raise AssumptionError(
            f"the formula has no finite value at {_described(point)}",
            f"see its assumptions, or {USE_EXACT}",
        )
    return value


def _point(block: Block, index: int | np.intp) -> dict[str, Expr]:
    return {
        name: constant(a[index] if isinstance(a, np.ndarray) else a, name)
        for name, a in block.items()
    }


def _described(point: Mapping[str, Expr]) -> str:
    return ", ".join(
        f"{name} = {value if len(str(value)) < 12 else f'{float(value):.6g}'}"
        for name, value in point.items()
    )


def _require(assumption: Assumption, test: Formula, point: Mapping[str, Expr]) -> None:
    if not test.precisely(point, 16) > 0:
        where = _described({symbol.name: point[symbol.name] for symbol in test.symbols})
        raise AssumptionError(
            f"this needs {assumption.text}, which fails{f' at {where}' if where else ''}",
            USE_EXACT,
        )
