"""A user's formula, given as text, as a sympy expression or as a function."""

import inspect
import threading
from collections.abc import Callable, Mapping
from typing import TypeAlias

import mpmath
import sympy
from sympy import Expr

from derive import symbols
from derive._core import (
    Error,
    Formula,
    InputError,
    Number,
    Real,
    as_float,
    brief,
    exact,
    read_formula,
)
from derive._core.display import figure
from derive._core.precise import context, number, public
from verify._checks.rates.depth import depth_of, significant_digits

FormulaLike: TypeAlias = Number | Callable[..., Number]

# A decimal or a float of this many significant digits is a rounded constant.
_ROUNDED_DIGITS = 12
# One thread's return would lower the precision under another's function.
_ONE_AT_A_TIME = threading.RLock()


class UserFormula:
    """``rounded`` tells whether float64 may have had a part in its values."""

    def __init__(self, formula: FormulaLike) -> None:
        self._function: Callable[..., Number] | None = None
        self._takes_floats = self.rounded = False
        if isinstance(formula, str):
            formula = read_formula(
                formula, {name: getattr(symbols, name) for name in symbols.__all__}
            )
        if callable(formula) and not isinstance(formula, Expr):
            self._function = formula
            self.names, self._optional = _parameter_names(formula)
            return
        expression = exact(formula, "the formula")
        fractions = expression.atoms(sympy.Rational)
        floats = isinstance(formula, float) or (
            isinstance(formula, Expr) and formula.has(sympy.Float)
        )
        self.rounded = any(_is_rounded(fraction, floats) for fraction in fractions)
        self._formula = Formula(expression, {})
        self.names, self._optional = {symbol.name for symbol in self._formula.symbols}, set()

    @property
    def needed(self) -> set[str]:
        """The names that must have values, apart from the load."""
        return self.names - self._optional - {"R"}

    def reads(self, name: str) -> bool:
        return name in self.names or "**" in self._optional

    @property
    def expression(self) -> Expr | None:
        return None if self._function else self._formula.expression

    def depth(self, values: Mapping[str, Expr]) -> float:
        """As `depth_of`. A function does not show its parts."""
        return 0.0 if self._function else depth_of(self._formula, values)

    def __call__(self, point: Mapping[str, Expr], bits: int) -> Real:
        value = (
            self._formula.resolved(point, bits)
            if self._function is None
            else self._called(point, bits)
        )
        if not value.context.isfinite(value):
            raise InputError(
                f"the formula has no finite real value at R = {figure(number(point['R']), 3)}",
                "check it and its parameters",
            )
        return value

    def _called(self, point: Mapping[str, Expr], bits: int) -> Real:
        assert self._function is not None
        point = {name: value for name, value in point.items() if self.reads(name)}
        result: Number = None
        if not self._takes_floats:
            # The function knows only mpmath's global context, so that is raised for the call.
            with _ONE_AT_A_TIME, mpmath.workprec(2 * bits):
                try:
                    result = self._function(
                        **{name: public(number(v, 2 * bits)) for name, v in point.items()}
                    )
                    result = number(result, bits) if isinstance(result, Expr) else result
                except Error:
                    raise
                except (TypeError, AttributeError):
                    self._takes_floats = True
        if self._takes_floats:
            result = self._function(**{name: as_float(value) for name, value in point.items()})
        self.rounded |= not hasattr(result, "denominator")
        try:
            return context(bits).mpf(
                result if hasattr(result, "_mpf_") else _plain_number(result, bits)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"the formula must return one real number, not {brief(result)}"
            ) from None


def _is_rounded(fraction: sympy.Rational, floats: bool) -> bool:
    """A float has become the simplest fraction that it rounds from."""
    scale = 10 ** fraction.q.bit_length()
    if scale % fraction.q == 0:
        return significant_digits(fraction.p * scale // fraction.q) >= _ROUNDED_DIGITS
    return floats and sum(map(significant_digits, (fraction.p, fraction.q))) >= _ROUNDED_DIGITS + 2


def _plain_number(value: Number, bits: int) -> Real:
    return number(sympy.Rational(value), bits) if hasattr(value, "denominator") else float(value)


def _parameter_names(function: Callable[..., Number]) -> tuple[set[str], set[str]]:
    """The names that a function takes, and those of them that it can do without."""
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.POSITIONAL_ONLY for p in parameters):
        raise InputError(
            "the function must take its arguments by name, as in lambda R, mu, beta: ..."
        )
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    optional = {p.name for p in named if p.default is not p.empty}
    return {p.name for p in named}, optional | {"**" for p in parameters if p.kind is p.VAR_KEYWORD}
