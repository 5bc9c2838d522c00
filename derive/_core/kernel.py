"""A formula with its domain, evaluated in float64 on arrays or in mpmath at a point."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import sympy
from sympy import Expr

from derive import symbols as queue_symbols
from derive._core.display import Names
from derive._core.errors import USE_EXACT, AssumptionError, InputError, PrecisionError
from derive._core.formula import Assumption, Formula, described, failing, kind_of, off_borders
from derive._core.reading.numbers import (
    NONNEGATIVE,
    broadcast_shape,
    constant,
    floats,
)
from derive._core.types import Flags, FloatResult, Floats, Number, Numbers, Real

_BLOCK = 16_384
_MOST_ROUNDINGS = 1e10

Block = Mapping[str, Floats | np.float64]
"""Each symbol's values at some points; one value where it is the same at all."""


class Kernel:
    """A vectorised float64 function, from `Series.kernel`. Call it with a keyword for each symbol.

    The values broadcast. It bounds its own rounding error, and computes again in mpmath the few
    points where that is too large. Outside its assumptions it takes the series of the case that
    holds there, as `Series.case` does, or raises `AssumptionError`.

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
        otherwise: Callable[[Mapping[str, Expr]], Kernel] | None = None,
        per_load: float = 0.0,
        zeros: Container[str] = (),
    ) -> None:
        self._per_load, self._zeros = per_load, zeros
        self._formula, self._roundings, self._otherwise = formula, roundings, otherwise
        names = Names(*ignorable, *formula.symbols)
        self._tests = [
            (
                replace(assumption, text=assumption.worded(names)),
                Formula(assumption.margin, formula.all_definitions),
            )
            for assumption in assumptions
            if assumption.margin is not None
        ]
        border = off_borders(assumptions)
        self._borders = (
            [(border, Formula(border.margin, formula.all_definitions))] if border else []
        )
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
        arrays = {name: floats(value, name, self._kind(name)) for name, value in values.items()}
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

    def _kind(self, name: str) -> str:
        return NONNEGATIVE if name in self._zeros else kind_of(self._known[name])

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
        doubtful = self._doubtful(block)
        if not np.any(doubtful):
            self._compute(out, block)
            return
        doubtful = np.broadcast_to(doubtful, out.shape)
        ways, left = [(self, ~doubtful)], doubtful.copy()
        while left.any():
            index = np.argmax(left)
            kernel = self._for_point(point := _point(block, index))
            if np.broadcast_to(kernel._on_border(block), out.shape)[index]:  # noqa: SLF001
                raise AssumptionError(
                    f"{described(point)} lies within rounding of a border between two cases",
                    f"give exact values to evaluate, or {USE_EXACT}",
                )
            same = np.logical_and.reduce(
                [
                    np.broadcast_to(a, out.shape) == np.broadcast_to(a, out.shape)[index]
                    for a in block.values()
                ]
            )
            taken = left & (same | np.logical_not(kernel._doubtful(block)))  # noqa: SLF001
            ways.append((kernel, taken))
            left &= ~taken
        for kernel, taken in ways:
            if taken.any():
                part = np.empty(np.count_nonzero(taken))
                some = {n: a[taken] if isinstance(a, np.ndarray) else a for n, a in block.items()}
                kernel._compute(part, some)  # noqa: SLF001
                out[taken] = part

    def _doubtful(self, block: Block) -> Flags:
        """Where float64 does not show that the assumptions hold."""
        doubtful = self._on_border(block)
        for _, test in self._applicable_tests(block):
            margin, error = test.floats_at(block)
            doubtful = doubtful | np.logical_not(margin > 1e-14 * error + 1e-300)
        return doubtful

    def _on_border(self, block: Block) -> Flags:
        for _, test in self._borders:
            if all(symbol.name in block for symbol in test.symbols):
                return np.asarray(test.floats_at(block)[0] == 0)
        return np.zeros((), bool)

    def _for_point(self, point: Mapping[str, Expr]) -> Kernel:
        """The kernel whose assumptions hold at a point."""
        if (refusal := failing(self._applicable_tests(point), point)) is None:
            return self
        if self._otherwise is None:
            raise refusal
        other = self._otherwise(point)
        if missing := set(other.arguments) - point.keys():
            raise InputError(
                f"the case that holds at {described(point)} needs {min(missing)} too",
                f"give {', '.join(other.arguments)}",
            )
        return other

    def _compute(self, out: Floats, block: Block) -> None:
        value, error = self._formula.floats_at(block)
        out[...] = value
        doubtful = ~np.isfinite(out)
        if np.ndim(error) or error != 0:
            more = np.minimum(self._per_load * block.get("R", 0.0), _MOST_ROUNDINGS)
            doubtful |= ~(error <= (self._roundings + more) * np.abs(out))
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
        with np.errstate(all="ignore"):
            doubtful = self._doubtful({name: np.asarray(a) for name, a in arrays.items()})
        return np.ones(broadcast_shape(arrays), bool) & ~doubtful

    def _rescued(self, point: dict[str, Expr]) -> float:
        value = _defined(self._formula.precisely(point, 53, -1100), point)
        if not math.isfinite(float(value)):
            raise PrecisionError(
                f"the value at {described(point)} is beyond float64", "use evaluate"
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
        point = self._exact(values)
        if refusal := failing(self._applicable_tests(point, remainder=remainder), point):
            raise refusal
        return point

    def _exact(self, values: Mapping[str, Number], *, whole: bool = True) -> dict[str, Expr]:
        self._check_names(values if whole else dict.fromkeys((*values, *self.arguments)))
        return {name: constant(v, name, self._kind(name)) for name, v in values.items()}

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
        point = self._exact(values)
        return _defined(self._for_point(point)._formula.resolved(point, bits), point)  # noqa: SLF001


def exact_values(kernel: Kernel, values: Mapping[str, Number]) -> dict[str, Expr]:
    """Checked values for any of a kernel's keywords."""
    return kernel._exact(values, whole=False)  # noqa: SLF001


def _defined(value: Real, point: Mapping[str, Expr]) -> Real:
    if not value.context.isfinite(value):
        raise AssumptionError(
            f"the formula has no finite value at {described(point)}",
            f"see its assumptions, or {USE_EXACT}",
        )
    return value


def _point(block: Block, index: int | np.intp) -> dict[str, Expr]:
    return {
        name: constant(a[index] if isinstance(a, np.ndarray) else a, name)
        for name, a in block.items()
    }
