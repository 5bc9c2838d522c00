"""Arrays of numbers that know how each source of error moves them, and that never underflow."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from derive._core import Flags, Floats
from derive._core.floats import constant

Wide = NDArray[Any]
"""In the platform's long double. Where that is float64, more cases go to mpmath."""

WIDE_ROUNDING = float(np.finfo(np.longdouble).eps)
ROUNDING = 2.0**-53
_SCALE_OF_ZERO = -1e18


class Unsupported(Exception):
    """The formula has a function that only mpmath evaluates."""


@dataclass(frozen=True)
class Blurred:
    """``value * 2**scale``.

    ``shifts`` holds the signed change from each source of error. A source that two terms share
    cancels as they do, which is what lets a variance keep its digits. ``noise`` bounds the rest.
    """

    value: Wide
    scale: Any = 0.0
    shifts: Mapping[Hashable, Wide] = field(default_factory=dict)
    noise: Any = 0.0

    @classmethod
    def of(cls, value: Any, source: Hashable = None, relative: Any = ROUNDING) -> Blurred:
        wide = np.asarray(value, np.longdouble)
        return cls(wide, 0.0, {} if source is None else {source: wide * relative})

    @classmethod
    def from_log(cls, log: Floats, errors: Mapping[Hashable, Any]) -> Blurred:
        scale = np.where(log > -np.inf, np.rint(log / math.log(2)), 0)
        value = np.exp(log - scale * np.log(np.longdouble(2)))
        return cls(value, scale, {source: value * error for source, error in errors.items()})

    @property
    def error(self) -> Wide:
        return sum((np.abs(shift) for shift in self.shifts.values()), self.noise + 0 * self.value)

    @property
    def is_zero(self) -> Flags:
        return (self.value == 0) & (self.error == 0)

    def floats(self) -> tuple[Floats, Floats]:
        """The values, and their errors."""
        power = np.clip(np.nan_to_num(self.scale), -1e5, 1e5).astype(int)
        value, error = (np.ldexp(part, power).astype(float) for part in (self.value, self.error))
        return value, error

    def where(self, kept: Flags) -> Blurred:
        """Exactly 0 elsewhere."""
        shifts = {source: np.where(kept, shift, 0) for source, shift in self.shifts.items()}
        value, scale, noise = (np.where(kept, v, 0) for v in (self.value, self.scale, self.noise))
        return Blurred(value, scale, shifts, noise)

    def __add__(self, other: Blurred) -> Blurred:
        scales = [
            np.where((term.value == 0) & (term.noise == 0), _SCALE_OF_ZERO, term.scale)
            for term in (self, other)
        ]
        scale = np.maximum(*scales)
        scale = np.where(scale == _SCALE_OF_ZERO, np.maximum(self.scale, other.scale), scale)
        own, others = (
            np.exp2(np.clip(term.scale - scale, -1e5, 1000).astype(np.longdouble))
            for term in (self, other)
        )
        total = self.value * own + other.value * others
        return _combined(total, scale, (self, own), (other, others))

    def __neg__(self) -> Blurred:
        return _combined(-self.value, self.scale, (self, -1))

    def __sub__(self, other: Blurred) -> Blurred:
        return self + -other

    def __mul__(self, other: Blurred) -> Blurred:
        product, scale = self.value * other.value, self.scale + other.scale
        found = _combined(product, scale, (self, other.value), (other, self.value))
        return Blurred(product, scale, found.shifts, found.noise + self.error * other.error)

    def __pow__(self, power: Any) -> Blurred:
        scale = np.floor(self.scale * power)
        value = self.value**power * np.exp2(self.scale * power - scale)
        slope = np.where(self.is_zero & (power > 0), 0, power * value / self.value)
        # The slope says nothing of a base that may be 0.
        slope = np.where(self.error > np.abs(self.value) / 4, np.nan, slope)
        return _combined(value, np.asarray(scale, float), (self, slope))

    def log(self) -> Blurred:
        terms = np.log(self.value), self.scale * np.log(np.longdouble(2))
        found = _combined(terms[0] + terms[1], 0.0, (self, 1 / self.value))
        return Blurred(found.value, 0.0, found.shifts, found.noise + WIDE_ROUNDING * abs(terms[0]))

    def exp(self) -> Blurred:
        unit = np.exp2(np.asarray(self.scale, np.longdouble))
        value = np.exp(self.value * unit)
        return _combined(np.where(value > 0, value, np.nan), 0.0, (self, value * unit))

    def __abs__(self) -> Blurred:
        return _combined(np.abs(self.value), self.scale, (self, np.where(self.value < 0, -1, 1)))

    def larger(self, other: Blurred) -> Blurred:
        gap = self - other
        unsure = np.where(np.abs(gap.value) < gap.error, np.nan, 1)
        return (self.where(gap.value >= 0) + other.where(~(gap.value >= 0))) * Blurred.of(unsure)


def _combined(value: Wide, scale: Any, *inputs: tuple[Blurred, Any]) -> Blurred:
    """A result, from each of its inputs and its slope in that."""
    shifts: dict[Hashable, Wide] = {}
    noise = WIDE_ROUNDING * np.abs(value)
    for term, slope in inputs:
        noise = noise + term.noise * np.abs(slope)
        for source, shift in term.shifts.items():
            shifts[source] = shifts[source] + shift * slope if source in shifts else shift * slope
    return Blurred(value, scale, shifts, noise)


_FUNCTIONS: dict[type, Callable[..., Blurred]] = {
    sympy.Add: lambda *terms: reduce(Blurred.__add__, terms),
    sympy.Mul: lambda *factors: reduce(Blurred.__mul__, factors),
    sympy.Pow: lambda base, power: (base.log() * power).exp(),
    sympy.exp: Blurred.exp,
    sympy.log: Blurred.log,
    sympy.Abs: abs,
    sympy.Max: lambda *values: reduce(Blurred.larger, values),
    sympy.Min: lambda *values: -reduce(Blurred.larger, (-value for value in values)),
}


def evaluated(formula: Expr, values: Mapping[Expr, Blurred]) -> Blurred:
    if formula in values:
        return values[formula]
    if formula.is_Rational and max(abs(formula.p), formula.q) < 2**53:
        return _combined(np.asarray(np.longdouble(formula.p) / formula.q), 0.0)
    if not formula.free_symbols:
        number = constant(formula)
        if not 1e-300 < abs(number) < 1e300:
            raise Unsupported
        return Blurred.of(number, formula, 4 * ROUNDING)
    if formula.is_Pow and formula.exp.is_Rational:
        return evaluated(formula.base, values) ** evaluated(formula.exp, {}).value
    if formula.func not in _FUNCTIONS:
        raise Unsupported
    return _FUNCTIONS[formula.func](*(evaluated(argument, values) for argument in formula.args))
