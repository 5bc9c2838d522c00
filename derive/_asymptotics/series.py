"""An asymptotic series that knows its remainder and its assumptions."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import mpmath
import sympy
from sympy import Expr

from derive import symbols
from derive._asymptotics.combined import OPERANDS, combined
from derive._asymptotics.named_series import NamedSeries, summed, written_out
from derive._core.display import Displayable, Document, as_text
from derive._core.errors import Error, InputError
from derive._core.expressions.trees import substitute
from derive._core.kernel import Kernel, exact_values
from derive._core.limits import MOMENT, checked_digits
from derive._core.precise.contexts import bits_for, public
from derive._core.precise.program import Unresolved
from derive._core.reading.numbers import exact
from derive._core.reading.parser import read_formula
from derive._core.types import Number


@dataclass(frozen=True, repr=False, eq=False)
class Series(Displayable):
    """A measure or a staffing level, expanded in powers of the load R.

    Get one from an `Expansion`, by a measure's name or from its ``staffing``. Series under one
    scaling add, subtract, multiply and divide, with each other and with numbers, and take powers.
    The result carries its own remainder.

    Attributes
    ----------
    name : str
        The measure's name, or "n_star" for a staffing level.
    order : int
        The order of the expansion.
    expr : sympy.Expr
        The sum of the terms, in the symbols of `derive.symbols` and the law's.
    terms : tuple of sympy.Expr
        The terms kept, largest first. One whose coefficient vanishes is 0.
    powers : tuple of sympy.Expr
        The power of R in each term.
    remainder : sympy.Expr
        The power of R in the absolute error, after `prefactor`; ``-oo`` if below all powers.
    prefactor : sympy.Expr
        The exponentially small factor of the terms and the error where the peak lies among the
        free servers, as in the QD regime; else 1. For a universal formula, whose error is relative,
        it is the formula itself.
    assumptions : tuple of str
        What the series holds under.

    Examples
    --------
    >>> import derive
    >>> series = derive.ed("uniform(0, 6)", order=2)["wait"]
    >>> series.powers, series.remainder
    ((0, -1), -2)
    >>> print(series.kernel()(R=1200, mu=1/3, gamma=0.1).round(12))
    0.56875
    """

    _named: NamedSeries
    _op_priority: ClassVar[float] = 20.0  # sympy then leaves its operators to ours

    @property
    def name(self) -> str:
        """The measure's name, or "n_star" for a staffing level."""
        return self._named.name

    @property
    def order(self) -> int:
        """The order of the expansion."""
        return self._named.order

    @property
    def expr(self) -> Expr:
        """The sum of the terms."""
        return self._named.expr

    @property
    def terms(self) -> tuple[Expr, ...]:
        """The terms kept, largest first."""
        return self._named.terms

    @property
    def powers(self) -> tuple[Expr, ...]:
        """The power of R in each term."""
        return self._named.powers

    @property
    def remainder(self) -> Expr:
        """The power of R in the absolute error."""
        return self._named.remainder

    @property
    def prefactor(self) -> Expr:
        """The factor that the terms and the error share."""
        return written_out(self._named.scale, self._named.definitions)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the series holds under."""
        return tuple(assumption.worded(self._named.names) for assumption in self._named.assumptions)

    def case(self, /, **values: Number) -> Series:
        """The series that holds at given parameters, with its own powers and remainder.

        Where an assumption fails there, as at a kink of the law or for the other sign of beta, it
        is derived anew. `evaluate` and kernels do that by themselves.

        Parameters
        ----------
        **values : number
            Values for any of the parameters, by name.

        Returns
        -------
        Series
            Still in symbols, but for those whose very value makes the case.

        Raises
        ------
        AssumptionError
            If no series can be derived there.

        Examples
        --------
        >>> import derive
        >>> wait = derive.qed("weibull(shape=2, scale=1)")["wait"]
        >>> wait.powers, wait.case(beta=-1).powers
        ((-1/2,), (-1/4,))
        """
        return Series(self._named.case(exact_values(self.kernel(), values)))

    def __add__(self, other: Operand) -> Series:
        return self._with(other, operator.add, "+")

    def __radd__(self, other: Operand) -> Series:
        return self._with(other, operator.add, "+", reflected=True)

    def __sub__(self, other: Operand) -> Series:
        return self._with(other, operator.sub, "-")

    def __rsub__(self, other: Operand) -> Series:
        return self._with(other, operator.sub, "-", reflected=True)

    def __mul__(self, other: Operand) -> Series:
        return self._with(other, operator.mul, "*")

    def __rmul__(self, other: Operand) -> Series:
        return self._with(other, operator.mul, "*", reflected=True)

    def __truediv__(self, other: Operand) -> Series:
        return self._with(other, operator.truediv, "/")

    def __rtruediv__(self, other: Operand) -> Series:
        return self._with(other, operator.truediv, "/", reflected=True)

    def __neg__(self) -> Series:
        return self._with(-1, operator.mul, "*", reflected=True)

    def __pow__(self, exponent: Number) -> Series:
        if isinstance(exponent, Series) or not exact(exponent, "the power").is_Rational:
            return self._sympy_() ** exponent if isinstance(exponent, Expr) else NotImplemented
        if abs(exact(exponent, "the power")) > MOMENT:
            raise InputError(f"the power of a series is at most {MOMENT} in size")
        return self._with(exponent, operator.pow, "^")

    def _with(
        self, other: Operand, apply: Callable[..., Expr], sign: str, *, reflected: bool = False
    ) -> Series:
        def both(own: Any, others: Any) -> tuple[Any, Any]:
            return (others, own) if reflected else (own, others)

        in_sympy = isinstance(other, Expr) or (_Sympylike in (type(self), type(other)))
        operands: tuple[NamedSeries, ...]
        if isinstance(other, Series):
            value, operands, label = OPERANDS[1], (self._named, named_form(other)), other.name
        elif isinstance(other, str | Expr | numbers.Number) or hasattr(other, "_mpf_"):
            value, operands = self._in_own_symbols(other), (self._named,)
            label = as_text(value)
        else:
            return NotImplemented
        name = sign.join(f"({n})" if set(n) & set("+-*/^ ") else n for n in both(self.name, label))
        formula = apply(*both(OPERANDS[0], value))
        if not in_sympy:
            return Series(combined(formula, operands, name))
        plain = apply(*map(sympy.sympify, both(self, value if isinstance(other, str) else other)))
        try:
            return _Sympylike(combined(formula, operands, name), plain)
        except Error:
            return plain

    def _in_own_symbols(self, value: Number) -> Expr:
        known = {s.name: s for s in (*self._named.parameters, *self._named.formula.symbols)}
        known |= {name: getattr(symbols, name) for name in symbols.__all__}
        return read_formula(value, known) if isinstance(value, str) else exact(value, "the operand")

    def kernel(self) -> Kernel:
        """Compile the series for arrays.

        Returns
        -------
        Kernel
            A vectorised float64 function, with one keyword for each free symbol.

        Examples
        --------
        >>> import derive
        >>> derive.qed("exponential(mean=1)")["delay"].kernel()(mu=1, beta=[0, 1]).round(4)
        array([0.5   , 0.1587])
        """
        return self._named.kernel

    def evaluate(self, /, digits: int = 30, **values: Number) -> mpmath.mpf:
        """The value of the series at one point, in high precision.

        Parameters
        ----------
        digits : int, default 30
            Significant digits, up to 1000.
        **values : number
            A value for each free symbol, by its name.

        Returns
        -------
        mpmath.mpf

        Raises
        ------
        AssumptionError
            If an assumption of the series fails at this point, and no other `case` holds there.

        Examples
        --------
        >>> import derive, mpmath
        >>> delay = derive.qed("exponential(mean=1)")["delay"]
        >>> mpmath.nstr(delay.evaluate(digits=20, mu=1, beta=1), 20)
        '0.15865525393145705141'
        """
        bits, kernel = bits_for(checked_digits(digits) + 2), self.kernel()
        try:
            return public(kernel.precisely(values, bits))
        except Unresolved:
            point = exact_values(kernel, values)
            series = self._named.case(point)
            # With the load in it, a prefactor would be a power too long to write out.
            whole = written_out(summed(series.powers, series.coefficients), series.definitions)
            if substitute(whole, {s: point[s.name] for s in whole.free_symbols}) != 0:
                raise
            return mpmath.mpf(0)

    def _sympy_(self) -> Expr:
        return self.expr

    def _document(self) -> Document:
        return self._named.document()


Operand: TypeAlias = "Series | Number"


@dataclass(frozen=True, repr=False, eq=False)
class _Sympylike(Series):
    """A series made with a sympy expression. Programs may go on using it as one, uncut."""

    _plain: Expr

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._plain, name)

    def __eq__(self, other: object) -> bool:
        return bool(self._plain == other)

    def __hash__(self) -> int:
        return hash(self._plain)

    def __float__(self) -> float:
        return float(self._plain)

    def _sympy_(self) -> Expr:
        return self._plain


def named_form(series: Series) -> NamedSeries:
    """The way into a series for the rest of the toolkit."""
    return series._named  # noqa: SLF001
