"""A series in named pieces: the form in which it is derived, compiled and shown."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy
from sympy import Expr, S, oo
from sympy.printing.printer import Printer

from derive._core.display import (
    Block,
    Document,
    Equation,
    Legend,
    Names,
    Text,
    power_of_load,
)
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Steadied, power, substitute
from derive._core.formula import Assumption, Definitions, Formula, failing, needed
from derive._core.kernel import Kernel
from derive._core.pickling import PicklesWithoutCaches
from derive._core.special.functions import Special, plain
from derive._core.threads import keeps_precision
from derive.symbols import R

# Rounding error, in machine epsilons, above which a kernel turns to mpmath.
_FIRST_ORDER_ROUNDINGS, _HIGHER_ORDER_ROUNDINGS = 1e3, 2e5


class BigO(sympy.Function):
    """The remainder, for display."""

    def _latex(self, printer: Printer) -> str:
        return rf"O\left({printer._print(self.args[0])}\right)"

    def _sympystr(self, printer: Printer) -> str:
        return f"O({printer._print(self.args[0])})"


class LoadPower(sympy.Function):
    """A power of R, for display: sympy would write a negative one as a fraction."""

    def _latex(self, printer: Printer) -> str:
        exponent = self.args[0]
        return {0: "1", 1: "R"}.get(
            exponent
        ) or f"R^{{{exponent if exponent.is_Rational else printer._print(exponent)}}}"

    def _sympystr(self, printer: Printer) -> str:
        return power_of_load(self.args[0])


def summed(powers: tuple[Expr, ...], coefficients: tuple[Expr, ...]) -> Expr:
    """The sum of ``coefficient * R**power``."""
    return sympy.Add(*(c * power(R, p) for p, c in zip(powers, coefficients, strict=True)))


@keeps_precision
def written_out(expr: Expr, definitions: Definitions) -> Expr:
    """Replace named pieces by what they stand for. A definition uses only earlier ones."""
    values: dict[sympy.Symbol, Expr] = {}
    for name, value in needed(expr, definitions)[1].items():
        values[name] = substitute(plain(value), values)
    return substitute(plain(expr), values)


@dataclass(frozen=True, repr=False, eq=False)
class NamedSeries(PicklesWithoutCaches):
    """``prefactor * sum(coefficient * R**power)``, whose names the ``definitions`` explain."""

    name: str
    order: int
    powers: tuple[Expr, ...]
    remainder: Expr | None
    """None for a closed form, which is not a truncated series."""
    coefficients: tuple[Expr, ...]
    definitions: Definitions
    assumptions: tuple[Assumption, ...]
    parameters: tuple[sympy.Symbol, ...] = ()
    prefactor: Expr = S.One
    stable: Callable[[], Expr] | None = field(default=None)
    """Gives an equal form that suits float64 better."""
    logarithmic: bool = False
    """Whether the remainder has a factor of log(R)."""
    shown: Mapping[sympy.Symbol, Equation] = field(default_factory=dict)
    """Equations that are shown in place of the definitions of their roots."""
    otherwise: Callable[[Mapping[str, Expr]], "NamedSeries"] | None = None
    """Gives the series for a point at which the assumptions fail, or refuses."""
    scaling: tuple[Expr, ...] = ()
    """Its formulas; none for a staffing rule. Only series that share them can be combined."""

    @cached_property
    def _tests(self) -> list[tuple[Assumption, Formula]]:
        return [
            (replace(a, text=a.worded(self.names)), Formula(a.margin, self.definitions))
            for a in self.assumptions
            if a.margin is not None
        ]

    def refusal(self, values: Mapping[str, Expr]) -> AssumptionError | None:
        """Why it does not hold at some values, with its remainder; None if they show no cause."""
        tests = [pair for pair in self._tests if all(s.name in values for s in pair[1].symbols)]
        return failing(tests, values)

    def is_settled_by(self, values: Mapping[str, Expr]) -> bool:
        """Whether the values are enough to test every assumption."""
        return all(s.name in values for _, test in self._tests for s in test.symbols)

    def case(self, values: Mapping[str, Expr]) -> "NamedSeries":
        """The series that holds, with its remainder, at exact values of some parameters."""
        if (refusal := self.refusal(values)) is None:
            return self
        if self.otherwise is None:
            raise refusal
        try:
            other = self.otherwise({name: v for name, v in values.items() if name != R.name})
        except AssumptionError as cause:
            raise AssumptionError(
                f"{refusal.reason}; and there {cause.reason}", cause.remedy
            ) from None
        if other.refusal(values):
            raise refusal
        return other

    def _kernel_for(self, point: Mapping[str, Expr]) -> Kernel:
        return self.case(point).kernel

    @property
    def scale(self) -> Expr:
        """What the power of R in the error multiplies."""
        return self.prefactor

    @cached_property
    def terms(self) -> tuple[Expr, ...]:
        terms = (
            self.prefactor * c * power(R, p)
            for p, c in zip(self.powers, self.coefficients, strict=True)
        )
        return tuple(written_out(sympy.Tuple(*terms), self.definitions))

    @cached_property
    def expr(self) -> Expr:
        return sympy.Add(*self.terms)

    @cached_property
    def names(self) -> Names:
        return Names(self.parameters, *self.formula.symbols)

    @cached_property
    def formula(self) -> Formula:
        total = self.prefactor * summed(self.powers, self.coefficients)
        return Formula(total, self.definitions, self.stable)

    @cached_property
    def kernel(self) -> Kernel:
        roundings = _FIRST_ORDER_ROUNDINGS if self.order == 1 else _HIGHER_ORDER_ROUNDINGS
        otherwise = self._kernel_for if self.otherwise else None
        return Kernel(self.formula, self.assumptions, roundings, self.parameters, otherwise)

    def equation(self) -> Equation:
        factor = self.prefactor
        terms = [
            shown_term(
                factor * (plain(coefficient) if exponent == self.powers[0] else coefficient),
                exponent,
            )
            for exponent, coefficient in zip(self.powers, self.coefficients, strict=True)
            if coefficient != 0
        ]
        if self.remainder is None:
            return Equation(self.name, tuple(terms))
        if self.remainder is -oo:
            rest = LoadPower(-oo)
        else:
            rest = factor * LoadPower(self.remainder) * (sympy.log(R) if self.logarithmic else 1)
        return Equation(self.name, (*terms, BigO(rest)))

    @property
    def error_note(self) -> str:
        """What its equation leaves to be said about the error."""
        small = "O(R^(-oo)) is below every power of R: as a rule it is exponentially small."
        return small if self.remainder is -oo else ""

    def document(self, *others: "NamedSeries") -> Document:
        """With any others that have the same names and assumptions."""
        equations, every = list(self.shown.values()), (self, *others)
        everything = sympy.Tuple(
            *(s.formula.expression for s in every), *(equation.right for equation in equations)
        )
        explicit = {
            name: value for name, value in self.definitions.items() if name not in self.shown
        }
        blocks: list[Block] = [*(s.equation() for s in every), *where(everything, explicit)]
        blocks += [part for name, shown in self.shown.items() for part in _solved_by(name, shown)]
        blocks += [*legend(blocks), *error_notes([self])]
        worded = "; ".join(assumption.worded(self.names) for assumption in self.assumptions)
        assumed = [Text(f"Assumes {worded}.")] if worded else []
        return Document("", (*blocks, *assumed), self.parameters)


def _solved_by(name: sympy.Symbol, equation: Equation) -> tuple[Block, Block]:
    return Text(f"and {name} solves", (name.name,)), equation


def shown_term(coefficient: Expr, exponent: Expr) -> Expr:
    """``coefficient * R**exponent``, for display."""
    if exponent == 0:
        return coefficient
    return coefficient * power(R, exponent)


def defined(name: sympy.Symbol, value: Expr) -> Equation:
    """A numbered coefficient keeps the short forms that it was derived in."""
    is_kept = name.name[1:].isdigit() and not isinstance(value, Steadied)
    return Equation(name, value if is_kept else plain(value))


def where(expr: sympy.Basic, definitions: Definitions) -> list[Block]:
    """The definitions that an expression uses, each before those that it rests on."""
    used = needed(expr, definitions)[1]
    equations = [defined(name, value) for name, value in reversed(list(used.items()))]
    return [Text("where"), *equations] if equations else []


def error_notes(series: Iterable[NamedSeries]) -> list[Block]:
    return [Text(note) for note in dict.fromkeys(each.error_note for each in series) if note]


def legend(blocks: list[Block]) -> list[Block]:
    """What the special functions in some equations mean."""
    sides = [block.right for block in blocks if isinstance(block, Equation)]
    parts = sympy.Tuple(
        *(sympy.Tuple(*side) if isinstance(side, tuple) else side for side in sides)
    )
    functions = {type(node) for node in parts.atoms(Special) if node.meaning}
    return [Legend(tuple(sorted(functions, key=str)))] if functions else []
