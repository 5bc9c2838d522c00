"""A scaling: how the servers, the deadline and the service rate change with the load R."""

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

import sympy
from sympy import Expr

from derive import symbols
from derive._core.display import as_text
from derive._core.errors import InputError
from derive._core.expressions.trees import bind_parameters, revealed, substitute
from derive._core.limits import brief
from derive._core.reading.numbers import exact
from derive._core.reading.parser import Reader, as_expression, syntax_tree
from derive._core.types import Number
from derive.symbols import R, T, mu, x

_ARRIVAL_RATE = sympy.Dummy("lambda", positive=True)


class Patient(sympy.Function):
    """The law's survival function, in a scaling. Each side of a check fills it in for itself."""

    is_nonnegative = True
    is_number = False

    def _sympystr(self, printer: sympy.printing.printer.Printer) -> str:
        return f"Gbar({printer._print(self.args[0])})"


@dataclass(frozen=True)
class Scaling:
    """Three formulas in R and in parameters. The arrival rate is R times the service rate."""

    servers: Expr
    deadline: Expr = T
    service_rate: Expr = mu

    name: ClassVar[str] = "custom"

    def __str__(self) -> str:
        return "n = " + " + ".join(map(as_text, by_powers(self.servers))).replace("+ -", "- ")

    @property
    def title(self) -> str:
        return str(self)

    @property
    def formulas(self) -> tuple[Expr, Expr, Expr]:
        return self.servers, self.deadline, self.service_rate

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        """Its parameters, by name."""
        return tuple(sorted(sympy.Tuple(*self.formulas).free_symbols - {R}, key=str))

    def given(self, values: Mapping[str, Expr]) -> "Scaling":
        """With values for some of its parameters, by name."""
        bound = {s: values[s.name] for s in self.symbols if s.name in values}
        return Scaling(*(bind_parameters(formula, bound) for formula in self.formulas))


def by_powers(formula: Expr) -> tuple[Expr, ...]:
    """The terms of a sum, with the highest power of R first."""

    def rank(term: Expr) -> tuple[float, str]:
        powers = [node.as_base_exp() for node in sympy.Mul.make_args(term)]
        exponent = sympy.Add(*(revealed(k) for base, k in powers if base == R))
        return -float(exponent) if exponent.is_number else 0, str(term)

    return tuple(sorted(sympy.Add.make_args(formula), key=rank))


class _ScalingReader(Reader):
    def call(self, name: str, node: ast.Call, depth: int) -> Expr:
        if name not in ("Gbar", "survival", "G", "cdf"):
            return super().call(name, node, depth)
        if len(node.args) != 1 or node.keywords:
            raise InputError(f"{name} takes one time, as in {name}(T)")
        patient = Patient(as_expression(self.read(node.args[0], depth)))
        return patient if name in ("Gbar", "survival") else 1 - patient


def read_scaling(
    servers: Number,
    deadline: Number | None = None,
    service_rate: Number | None = None,
    of_law: Collection[sympy.Symbol] = (),
) -> Scaling:
    """A new name in ``servers`` may take either sign, unless it is a time or one of the law's."""
    standard = {name: getattr(symbols, name) for name in symbols.__all__}
    known = {**{symbol.name: symbol for symbol in of_law}, **standard}
    given = {"servers": servers, "deadline": deadline, "service_rate": service_rate}
    read = {name: _read(value, name, known) for name, value in given.items() if value is not None}
    count, time, rate = read["servers"], read.get("deadline", T), read.get("service_rate", mu)
    if rate.has(_ARRIVAL_RATE):
        raise InputError("the service rate cannot use lambda, which is R times that rate")
    if rate.is_positive is False or time.is_negative:
        raise InputError("the service rate must be positive, and the deadline zero or positive")
    if not count.has(R, _ARRIVAL_RATE):
        raise InputError(
            f"the servers, {brief(count)}, do not change with the load",
            'write a formula in R, such as "R + beta*sqrt(R)"',
        )
    times = sympy.Tuple(time, rate, *count.atoms(Patient))
    roots = sympy.Tuple(*(p.base for p in count.atoms(sympy.Pow) if not p.exp.is_Integer))
    positive = times.free_symbols | roots.free_symbols | {*known.values(), _ARRIVAL_RATE}
    signed = {s: sympy.Symbol(s.name, real=True) for s in count.free_symbols - positive}
    if isinstance(servers, str):  # sympy would have used their signs already
        count = _read(servers, "servers", known | {s.name: s for s in signed.values()})
    values = {_ARRIVAL_RATE: R * rate}
    if not time.has(T, R, _ARRIVAL_RATE):
        count = substitute(count, {T: time})
    return Scaling(substitute(count, values), substitute(time, values), rate)


def _read(value: Number, name: str, known: Mapping[str, Expr]) -> Expr:
    if isinstance(value, str):
        text = re.sub(r"^\s*n\s*=(?!=)", "", value) if name == "servers" else value
        tree = syntax_tree(re.sub(r"\blambda\b", "λ", text))
        formula = as_expression(_ScalingReader({**known, "λ": _ARRIVAL_RATE}).read(tree))
    else:
        formula = exact(value, name)
        formula = formula.xreplace({s: known.get(s.name, s) for s in formula.free_symbols})
    if formula.has(x, sympy.oo, -sympy.oo) or "n" in {s.name for s in formula.free_symbols}:
        raise InputError(f"{name} must be a finite formula in R, without n or x")
    return formula


FREE_SERVERS = sympy.Symbol("n", positive=True)
"""The servers, in a formula that holds for any number of them."""


@dataclass(frozen=True)
class _NoScaling(Scaling):
    name: ClassVar[str] = "universal"

    @property
    def title(self) -> str:
        return self.name


UNIVERSAL = _NoScaling(FREE_SERVERS)
"""Its name stands in place of a regime's."""
