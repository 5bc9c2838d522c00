"""A user's formula, given as text, as a sympy expression or as a function."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import mpmath
import sympy
from sympy import Expr

from derive import _parser, symbols
from derive._errors import Error, InputError
from derive._kernels.kernel import Formula
from derive._limits import brief
from derive._numbers import as_float, exact
from derive._precise.context import bits_for, context, public
from derive._precise.program import number

# A float in an expression that has this many digits is a rounded constant, not a short decimal.
_ROUNDED_DIGITS = 14


class UserFormula:
    """``rounded`` tells whether float64 may have had a part in its values."""

    def __init__(self, formula: Any) -> None:
        self._function: Callable[..., Any] | None = None
        self._takes_floats = self.rounded = False
        if isinstance(formula, str):
            formula = _parser.formula(
                formula, {name: getattr(symbols, name) for name in symbols.__all__}
            )
        if callable(formula) and not isinstance(formula, Expr):
            self._function, self.rounded = formula, True
            self.names, self._optional = _parameter_names(formula)
            return
        expression = exact(formula, "the formula")
        fractions = expression.atoms(sympy.Rational)
        floats = isinstance(formula, float) or (
            isinstance(formula, Expr) and formula.has(sympy.Float)
        )
        self.rounded = any(
            len(str(f.p)) + len(str(f.q)) >= _ROUNDED_DIGITS and (floats or 10**40 % f.q == 0)
            for f in fractions
        )
        self._formula = Formula(expression, {})
        self.names, self._optional = {symbol.name for symbol in self._formula.symbols}, set()

    def bind(self, values: Mapping[str, Expr]) -> None:
        """Fix every value but the load."""
        if missing := self.names - self._optional - values.keys() - {"R"}:
            raise InputError(
                f"the formula's symbol {min(missing)} has no value; give it one in at, "
                f"or use {', '.join(['R', *values])}"
            )
        self._values = values

    def __call__(self, load: Expr, digits: int) -> Any:
        bits, point = bits_for(digits) + 16, {**self._values, "R": load}
        value = (
            self._formula.precisely(point, bits)
            if self._function is None
            else self._called(point, bits)
        )
        if not value.context.isfinite(value):
            raise InputError(
                f"the formula has no finite real value at R = {float(load):g}; "
                "check it and its parameters"
            )
        return value

    def _called(self, point: Mapping[str, Expr], bits: int) -> Any:
        assert self._function is not None
        point = {
            name: value
            for name, value in point.items()
            if name in self.names or "**" in self._optional
        }
        result: Any = None
        if not self._takes_floats:
            # The function knows only mpmath's global context, so that is raised for the call.
            with mpmath.workprec(2 * bits):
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
        try:
            return context(bits).mpf(
                result if hasattr(result, "_mpf_") else _plain_number(result, bits)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"the formula must return one real number, not {brief(result)}"
            ) from None


def _plain_number(value: Any, bits: int) -> Any:
    return number(sympy.Rational(value), bits) if hasattr(value, "denominator") else float(value)


def _parameter_names(function: Callable[..., Any]) -> tuple[set[str], set[str]]:
    """The names that a function takes, and those of them that it can do without."""
    parameters = inspect.signature(function).parameters.values()
    if any(p.kind is p.POSITIONAL_ONLY for p in parameters):
        raise InputError(
            "the function must take its arguments by name, as in lambda R, mu, beta: ..."
        )
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    optional = {p.name for p in named if p.default is not p.empty}
    return {p.name for p in named}, optional | {"**" for p in parameters if p.kind is p.VAR_KEYWORD}
