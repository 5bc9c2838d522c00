"""A user's formula, given as text, as a sympy expression or as a function."""

import inspect
import re
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeAlias

import mpmath
import numpy as np
import sympy
from sympy import Expr

from derive import symbols
from derive._asymptotics import NamedSeries
from derive._core import (
    Error,
    Floats,
    Formula,
    InputError,
    Number,
    Real,
    as_float,
    brief,
    cases,
    exact,
    read_formula,
    substitute,
)
from derive._core.display import figure
from derive._core.precise import context, number, public
from verify._checks.rates.constants import DECIMAL, LONG_DIGITS, Rounded, rounded_constant
from verify._checks.rates.depth import depth_of, significant_digits
from verify._checks.rates.powers import powers_in
from verify._checks.rates.settings import QUEUE_NAMES, Setting

FormulaLike: TypeAlias = Number | Callable[..., Number]

_STANDARD = {name: getattr(symbols, name) for name in symbols.__all__}
# One thread's return would lower the precision under another's function.
ONE_AT_A_TIME = threading.RLock()


class UserFormula:
    """``rounded`` tells whether float64 may have had a part in its values.

    ``names`` are the symbols that text is read with, and ``at`` the values, as they were given, of
    those that nothing but the formula uses. A name that is ``taken`` is not the queue's.
    """

    def __init__(
        self,
        formula: FormulaLike | NamedSeries,
        names: Mapping[str, Expr] | None = None,
        at: Mapping[str, object] | None = None,
        taken: Collection[str] = (),
    ) -> None:
        self._function: Callable[..., Number] | None = None
        self._takes_floats = self.rounded = False
        self._optional: set[str] = set()
        self._taken = taken
        self._written: dict[str, Expr] = {}
        self.constants: dict[str, Rounded] = {}
        self.expression: Expr | None = None
        if isinstance(formula, NamedSeries):
            self.expression, self._formula = formula.expr, formula.formula
        elif callable(formula) and not isinstance(formula, Expr):
            self._function = formula
            self.names, self._optional = _parameter_names(formula)
        else:
            self._read(formula, {**_STANDARD, **(names or {})})
        if self._function is None:
            self.names = {symbol.name for symbol in self._formula.symbols}
        for name, value in (at or {}).items():
            if self.reads(name) and (found := rounded_constant(value)):
                self.constants[name] = found
        self.rounded |= any(found.digits >= LONG_DIGITS for found in self.constants.values())

    def _read(self, formula: Number, names: dict[str, Expr]) -> None:
        """It is read twice: as written, and with a name for each constant that may be rounded."""
        floats = isinstance(formula, float) or (
            isinstance(formula, Expr) and formula.has(sympy.Float)
        )
        if isinstance(formula, str):
            text = re.sub(r"\blambda\b", "λ", formula)
            self.expression = read_formula(text, names)
            spelt = DECIMAL.sub(lambda word: self._named(word.group(), text, word.end()), text)
            named = read_formula(spelt, names) if self.constants else self.expression
        else:
            self.expression = named = exact(formula, "the formula")
            if floats:
                whole = sympy.sympify(formula)
                found = {
                    value: self._named(value) for value in sympy.ordered(whole.atoms(sympy.Float))
                }
                kept = {
                    v: sympy.Symbol(n, real=True) for v, n in found.items() if n in self.constants
                }
                named = exact(substitute(whole, kept), "the formula")
        self.rounded = any(_is_rounded(f, floats) for f in self.expression.atoms(sympy.Rational))
        self._formula, self._adjustable = Formula(self.expression, {}), Formula(named, {})
        self._written = {name: found.value for name, found in self.constants.items()}

    def _named(self, decimal: object, text: str = "", end: int = 0) -> str:
        """A name for a constant that may be rounded. Any other keeps its spelling."""
        found = rounded_constant(decimal)
        if found is None:
            return str(decimal)
        name = next((n for n, other in self.constants.items() if other == found), None)
        name = name or f"roundedᐧ{len(self.constants)}"
        self.constants[name] = found
        # A number may stand before its factor with no sign between them.
        return name + "*" * bool(re.match(r"\s*(?!and\b|or\b)[\w(]", text[end:]))

    @property
    def needed(self) -> set[str]:
        """The names that must have values, apart from the load and what the queue gives."""
        return self.names - self._optional - {"R"} - QUEUE_NAMES.difference(self._taken)

    def reads(self, name: str) -> bool:
        return name in self.names or "**" in self._optional

    @property
    def symbolic(self) -> Formula | None:
        """None for a function."""
        return None if self._function else self._formula

    @property
    def may_abstain(self) -> bool:
        found = self.symbolic
        return found is not None and found.expression.has(sympy.nan)

    def on_arrays(self, values: Mapping[str, object], shape: tuple[int, ...]) -> Floats | None:
        """A function's values, if it takes arrays."""
        assert self._function is not None
        try:
            result = self._function(**{k: v for k, v in values.items() if self.reads(k)})
            return np.broadcast_to(np.asarray(result, dtype=float), shape)
        except (Error, TypeError, ValueError, AttributeError, ArithmeticError):
            return None

    def abstains(self, values: Mapping[str, Expr]) -> bool:
        """Whether these values pick, at every load, a branch that is written as nan."""
        if not self.may_abstain or self.expression is None:
            return False
        gaps = Formula(_gaps_of(self.expression), {})
        return all(s.name in values for s in gaps.symbols) and gaps.resolved(values, 8) > 0

    def powers(self, setting: Setting) -> Iterator[float]:
        """Those of R, or of what grows like it, that the formula shows."""
        if self.expression is not None:
            values = {
                s: setting.at.get(s.name, symbols.R)
                for s in self.expression.free_symbols
                if s.name not in setting.at
                or any(p.exp.has(s) for p in self.expression.atoms(sympy.Pow))
            }
            yield from powers_in(
                self.expression.xreplace(
                    {
                        s: v if v == symbols.R else sympy.Float(as_float(v))
                        for s, v in values.items()
                    }
                )
            )

    def depth(self, values: Mapping[str, Expr]) -> float:
        """As `depth_of`. A function does not show its parts."""
        return 0.0 if self._function else depth_of(self._formula, values)

    def __call__(self, point: Mapping[str, Expr], bits: int) -> Real:
        if self._function is not None:
            value = self._called(point, bits)
        elif self._written.keys() & point.keys():
            value = self._adjustable.resolved({**self._written, **point}, bits)
        else:
            value = self._formula.resolved(point, bits)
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
            with ONE_AT_A_TIME, mpmath.workprec(2 * bits):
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
        return significant_digits(fraction.p * scale // fraction.q) >= LONG_DIGITS
    return floats and sum(map(significant_digits, (fraction.p, fraction.q))) >= LONG_DIGITS + 2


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


def _gaps_of(expression: sympy.Basic) -> Expr:
    """Positive where the expression takes a branch that is nan, and 0 elsewhere."""
    if not isinstance(expression, sympy.Piecewise):
        return sympy.Add(*(_gaps_of(part) for part in expression.args if part.has(sympy.nan)))
    branches = (
        (sympy.S.One if value is sympy.nan else _gaps_of(value), condition)
        for value, condition in expression.args
    )
    return cases(*branches)
