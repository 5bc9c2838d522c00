"""An asymptotic series that knows its remainder and its assumptions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import mpmath
import sympy
from sympy import Expr, S, oo

from derive._core import limits
from derive._core.display import Displayable, Document, Equation, Legend, Names, Text, power_of_load
from derive._core.expressions.trees import power, substitute
from derive._core.kernel import Assumption, Formula, Kernel, needed
from derive._core.pickling import PicklesWithoutCaches
from derive._core.precise.context import bits_for, public
from derive._core.precise.program import Unresolved
from derive._core.special.functions import Special, plain
from derive._core.threads import keeps_precision
from derive.symbols import R

# Rounding error, in machine epsilons, above which a kernel turns to mpmath.
_FIRST_ORDER_ROUNDINGS, _HIGHER_ORDER_ROUNDINGS = 1e3, 2e5


class BigO(sympy.Function):
    """The remainder, for display."""

    def _latex(self, printer: Any) -> str:
        return rf"O\left({printer._print(self.args[0])}\right)"

    def _sympystr(self, printer: Any) -> str:
        return f"O({printer._print(self.args[0])})"


class LoadPower(sympy.Function):
    """A power of R, for display: sympy would write a negative one as a fraction."""

    def _latex(self, printer: Any) -> str:
        exponent = self.args[0]
        return {0: "1", 1: "R"}.get(
            exponent
        ) or f"R^{{{exponent if exponent.is_Rational else printer._print(exponent)}}}"

    def _sympystr(self, printer: Any) -> str:
        return power_of_load(self.args[0])


def summed(powers: tuple[Expr, ...], coefficients: tuple[Expr, ...]) -> Expr:
    """The sum of ``coefficient * R**power``."""
    return sympy.Add(*(c * power(R, p) for p, c in zip(powers, coefficients, strict=True)))


@keeps_precision
def written_out(expr: Expr, definitions: Mapping[Any, Expr]) -> Expr:
    """Replace named pieces by what they stand for. A definition uses only earlier ones."""
    values: dict[Any, Expr] = {}
    for name, value in needed(expr, definitions)[1].items():
        values[name] = substitute(plain(value), values)
    return substitute(plain(expr), values)


@dataclass(frozen=True, repr=False, eq=False)
class Series(Displayable, PicklesWithoutCaches):
    """A measure or a staffing level, expanded in powers of the load R.

    >>> import derive
    >>> series = derive.ed("uniform(0, 6)", order=2)["wait"]
    >>> series.powers, series.remainder
    ((0, -1), -2)
    >>> print(series.kernel()(R=1200, mu=1/3, gamma=0.1).round(12))
    0.56875
    """

    name: str
    order: int
    powers: tuple[Expr, ...]
    """The power of R in each term."""
    remainder: Expr
    """The power of R in the absolute error, after `prefactor`; ``-oo`` if below all powers."""
    _coefficients: tuple[Expr, ...]
    _definitions: Mapping[Any, Expr]
    _assumptions: tuple[Assumption, ...]
    _parameters: tuple[sympy.Symbol, ...] = ()
    _prefactor: Expr = S.One
    _stable: Callable[[], Expr] | None = field(default=None)
    _logarithmic: bool = False
    _shown: Mapping[Any, Equation] = field(default_factory=dict)

    @cached_property
    def terms(self) -> tuple[Expr, ...]:
        """The terms kept, largest first. One whose coefficient vanishes is 0."""
        terms = (
            self._prefactor * c * power(R, p)
            for p, c in zip(self.powers, self._coefficients, strict=True)
        )
        return tuple(written_out(sympy.Tuple(*terms), self._definitions))

    @cached_property
    def expr(self) -> Expr:
        """The sum of the terms."""
        return sympy.Add(*self.terms)

    @property
    def prefactor(self) -> Expr:
        """The exponentially small factor of the terms and the error in the QD regime; else 1."""
        return written_out(self._prefactor, self._definitions)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the series holds under."""
        return tuple(assumption.worded(self._names) for assumption in self._assumptions)

    @cached_property
    def _names(self) -> Names:
        return Names(self._parameters, *self._formula.symbols)

    @cached_property
    def _formula(self) -> Formula:
        total = self._prefactor * summed(self.powers, self._coefficients)
        return Formula(total, self._definitions, self._stable)

    @cached_property
    def _kernel(self) -> Kernel:
        roundings = _FIRST_ORDER_ROUNDINGS if self.order == 1 else _HIGHER_ORDER_ROUNDINGS
        return Kernel(self._formula, self._assumptions, roundings, self._parameters)

    def kernel(self) -> Kernel:
        """A vectorised float64 function, with one keyword for each free symbol."""
        return self._kernel

    def evaluate(self, /, digits: int = 30, **values: Any) -> mpmath.mpf:
        """The value at one point, to ``digits`` digits. Raises where an assumption fails."""
        bits = bits_for(limits.whole_number(digits, "digits", limits.DIGITS) + 2)
        try:
            return public(self._kernel.precisely(values, bits))
        except Unresolved:
            point = self._kernel.checked_point(values)
            if substitute(self.expr, {s: point[s.name] for s in self._formula.symbols}) != 0:
                raise
            return mpmath.mpf(0)

    def _sympy_(self) -> Expr:
        return self.expr

    def _equation(self) -> Equation:
        factor = self._prefactor
        terms = [
            shown_term(
                factor * (plain(coefficient) if exponent == self.powers[0] else coefficient),
                exponent,
            )
            for exponent, coefficient in zip(self.powers, self._coefficients, strict=True)
            if coefficient != 0
        ]
        if self.remainder is None:  # a closed form, not a truncated series
            return Equation(self.name, tuple(terms))
        if self.remainder is -oo:
            rest = LoadPower(-oo)
        else:
            rest = factor * LoadPower(self.remainder) * (sympy.log(R) if self._logarithmic else 1)
        return Equation(self.name, (*terms, BigO(rest)))

    def _document(self) -> Document:
        equations = list(self._shown.values())
        everything = sympy.Tuple(
            self._formula.expression, *(equation.right for equation in equations)
        )
        explicit = {
            name: value for name, value in self._definitions.items() if name not in self._shown
        }
        blocks = [self._equation(), *where(everything, explicit)]
        blocks += [
            part
            for name, shown in self._shown.items()
            for part in (Text(f"and {name} solves", (name.name,)), shown)
        ]
        blocks += legend(blocks)
        assumed = [Text(f"Assumes {'; '.join(self.assumptions)}.")] if self.assumptions else []
        return Document("", (*blocks, *assumed), self._parameters)


def shown_term(coefficient: Expr, exponent: Expr) -> Expr:
    """``coefficient * R**exponent``, for display."""
    if exponent == 0:
        return coefficient
    return coefficient * power(R, exponent)


def where(expr: Any, definitions: Mapping[Any, Expr]) -> list[Any]:
    """The definitions that an expression uses, each before those that it rests on."""
    used = needed(expr, definitions)[1]
    equations = [
        Equation(name, value if name.name[1:].isdigit() else plain(value))
        for name, value in reversed(used.items())
    ]
    return [Text("where"), *equations] if equations else []


def legend(blocks: list[Any]) -> list[Any]:
    """What the special functions in some equations mean."""
    sides = [block.right for block in blocks if isinstance(block, Equation)]
    parts = sympy.Tuple(
        *(sympy.Tuple(*side) if isinstance(side, tuple) else side for side in sides)
    )
    functions = {type(node) for node in parts.atoms(Special) if node.meaning}
    return [Legend(tuple(sorted(functions, key=str)))] if functions else []
