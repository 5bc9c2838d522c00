"""One side of a box: the values that a variable takes."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr

from derive._core import Floats, InputError, as_float, brief, constant
from derive._core.display import as_text, figure
from derive._core.floats import fraction_of
from derive._core.precise import compare

_MOST_CHOICES = 100_000
_LARGEST = 1e100


@dataclass(frozen=True)
class Axis:
    """The numbers from ``low`` to ``high``; or the whole ones; or only the ``choices``."""

    name: str
    low: float
    high: float
    whole: bool = False
    choices: tuple[float, ...] = ()
    meant: dict[float, Expr] = field(default_factory=dict, compare=False)
    """The exact values of the ends and of the choices."""

    def __str__(self) -> str:
        if self.choices:
            shown = [self._shown(value) for value in self.choices]
            shown = shown if len(shown) < 7 else [*shown[:3], "...", shown[-1]]
            return f"{self.name} in {{{', '.join(shown)}}}"
        ends = f"from {self._shown(self.low)} to {self._shown(self.high)}"
        return f"{'whole ' * self.whole}{self.name} {ends}"

    def _shown(self, value: float) -> str:
        """Never rounded, since a verdict is on the box as it is printed."""
        decimal, meant = figure(value, 15), self.exact(value)
        return decimal if sympy.Rational(decimal) == meant else as_text(meant)

    @cached_property
    def symbol(self) -> sympy.Symbol:
        return sympy.Symbol(self.name, **{"positive" if self.low > 0 else "real": True})

    @property
    def count(self) -> float:
        """How many values it takes."""
        if self.choices or self.low == self.high:
            return len(self.choices) or 1
        return self.high - self.low + 1 if self.whole else math.inf

    @property
    def values(self) -> Floats:
        """All of them, if they can be counted."""
        return np.array(self.choices) if self.choices else self.low + np.arange(self.count)

    def snapped(self, values: Floats) -> Floats:
        """The nearest values that it takes."""
        if self.choices:
            choices = np.array(self.choices)
            return choices[np.searchsorted((choices[1:] + choices[:-1]) / 2, values)]
        return np.clip(np.rint(values) if self.whole else values, self.low, self.high) + 0.0

    def exact(self, value: float) -> Expr:
        return self.meant[value] if value in self.meant else sympy.Rational(fraction_of(value))

    @cached_property
    def _knee(self) -> float:
        """The scale is logarithmic for sizes above this, and linear below."""
        least, most = sorted((abs(self.low), abs(self.high)))
        return least / 8 if self.low * self.high > 0 else min(1.0, most / 16) or 1.0

    @cached_property
    def _span(self) -> tuple[float, float]:
        start, end = np.arcsinh(np.array([self.low, self.high]) / self._knee)
        return start, (end - start) or 1.0

    def place(self, values: Floats) -> Floats:
        """From 0 at the low end to 1 at the high one, on a logarithmic scale."""
        return (np.arcsinh(values / self._knee) - self._span[0]) / self._span[1]

    def at(self, places: Floats) -> Floats:
        """The inverse of `place`."""
        inner = self._knee * np.sinh(self._span[0] + places.clip(0, 1) * self._span[1])
        return self.snapped(np.select([places <= 0, places >= 1], [self.low, self.high], inner))


def read_axis(name: str, given: object, whole: bool) -> Axis:
    if isinstance(given, range) and given.step == 1 and given:
        given, whole = (given[0], given[-1]), True
    if isinstance(given, range | set | frozenset):
        return _of_choices(name, given, whole)
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            f"{name} must range over a pair (low, high), a range or a set, not {brief(given)}",
            "give a single value in at",
        )
    low, high = (_end(value, f"an end of the range of {name}") for value in given)
    if whole:
        low, high = sympy.ceiling(low), sympy.floor(high)
    if compare(low, high) == 1:
        kind = "whole number" if whole else "number"
        raise InputError(f"no {kind} lies from {brief(given[0])} to {brief(given[1])}, for {name}")
    if as_float(low) == as_float(high) and compare(low, high):
        raise InputError(f"the range of {name} is too narrow for float64", "range over an offset")
    ends = {as_float(end): end for end in (low, high)}
    return Axis(name, min(ends), max(ends), whole, meant=ends)


def _of_choices(name: str, given: range | set[object] | frozenset[object], whole: bool) -> Axis:
    values = list(given[: _MOST_CHOICES + 1] if isinstance(given, range) else given)
    if not 0 < len(values) <= _MOST_CHOICES:
        raise InputError(f"{name} must have from 1 to {_MOST_CHOICES} values to choose from")
    exact = [_end(value, f"a value of {name}") for value in values]
    if whole and not all(value.is_Integer for value in exact):
        raise InputError(f"{name} is said to be whole, but not all its values are")
    meant = {as_float(value): value for value in exact}
    if any(compare(value, meant[as_float(value)]) for value in exact):
        raise InputError(f"two values of {name} are too close for float64", "range over an offset")
    choices = tuple(sorted(meant))
    return Axis(name, choices[0], choices[-1], all(v.is_Integer for v in exact), choices, meant)


def _end(value: object, name: str) -> Expr:
    end = constant(value, name)
    if end != 0 and not 1 / _LARGEST <= abs(as_float(end)) <= _LARGEST:
        raise InputError(f"{name} must be 0, or of a size from {1 / _LARGEST:g} to {_LARGEST:g}")
    return end
