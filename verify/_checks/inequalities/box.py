"""The variables of a claim: those that range over a box, and those that are tied to them."""

import ast
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from derive._core import (
    Floats,
    Formula,
    InputError,
    Reader,
    as_expression,
    bind_parameters,
    brief,
    exact,
    syntax_tree,
)
from derive._core.floats import compiled
from derive._core.precise import sign
from derive._model import NAMED_QUANTITIES
from verify._checks.inequalities.axes import read_axis

ARRIVALS = "λ"
QUEUE = ("R", ARRIVALS, "mu", "n", "T")
_ALIASES = {
    "lambda": ARRIVALS, "arrival_rate": ARRIVALS, "μ": "mu", "service_rate": "mu",
    "servers": "n", "deadline": "T",
}  # fmt: skip
_MOST_AXES = 10

Point = dict[str, float]
"""A value for each variable, by the name that the user gave it."""


def canonical(name: object) -> str:
    return _ALIASES.get(str(name), str(name))


def spelled(name: str) -> str:
    return "lambda" if name == ARRIVALS else name


class Box:
    """A point is a row of floats, one for each axis. A float means the simplest fraction."""

    def __init__(
        self,
        over: Mapping[Any, object],
        at: Mapping[Any, object] | None,
        whole: Collection[str],
        where: str | None,
    ) -> None:
        at = {} if at is None else at
        if not isinstance(over, Mapping) or not isinstance(at, Mapping) or not over:
            raise InputError('over and at are mappings by name, as in over={"R": (1, 1000)}')
        if len(over) > _MOST_AXES:
            raise InputError(f"a box has at most {_MOST_AXES} variables", "fix the others in at")
        self.typed = _names([*over, *at])
        wholes = {canonical(name) for name in ([whole] if isinstance(whole, str) else whole)}
        for name in sorted(wholes - {canonical(name) for name in over}):
            raise InputError(
                f"{brief(spelled(name))} is said to be whole, but is not in over",
                "round a tied variable with ceil(...) or floor(...)",
            )
        self.axes = tuple(read_axis(str(k), v, canonical(k) in wholes) for k, v in over.items())
        self.symbols = [axis.symbol for axis in self.axes]
        self._formulas: dict[str, Expr] = {canonical(a.name): a.symbol for a in self.axes}
        self._ties = {canonical(name): value for name, value in at.items()}
        if {"R", ARRIVALS, "mu"} <= self.typed.keys():
            raise InputError("R is lambda/mu, so the three cannot all be given", "leave one out")
        self._ties |= self._implied()
        self._reading: list[str] = []
        self.used: set[str] = set()
        self.partial: dict[Expr, None] = {}
        """The parts of its formulas that may have no value, before sympy can cancel them."""
        self._compiled: dict[Expr, Callable[..., tuple[Any, Any]]] = {}
        for name in self.typed:
            self._check(name, self._resolved(name))
        self._where = where
        self.indicator = sympy.S.One if where is None else self._indicator(where)

    def _indicator(self, where: object) -> Expr:
        condition = BoxReader(self).read(tree_of(where)) if isinstance(where, str) else None
        if isinstance(condition, Expr) or not isinstance(condition, Boolean):
            raise InputError(f'where is a condition as text, such as "n > R", not {brief(where)}')
        return sympy.Piecewise((1, condition), (0, True), evaluate=False)

    def _implied(self) -> dict[str, object]:
        given = self.typed.keys()
        if {"R", ARRIVALS} <= given:
            return {"mu": "lambda/R"}
        rate: dict[str, object] = {} if "mu" in given else {"mu": 1}
        if "R" in given or ARRIVALS in given:
            return rate | ({ARRIVALS: "R*mu"} if "R" in given else {"R": "lambda/mu"})
        return rate

    def _check(self, name: str, formula: Expr) -> None:
        axis = next((axis for axis in self.axes if axis.symbol == formula), None)
        negative = axis.low < 0 if axis else not formula.free_symbols and sign(formula) == -1
        if name in QUEUE and negative:
            raise InputError(f"{self.typed[name]} cannot be negative")

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._formulas or canonical(name) in self._ties

    def __str__(self) -> str:
        ties = [f"{self.typed[k]} = {v}" for k, v in self._ties.items() if k in self.typed]
        ties += ["mu = 1"] * ("mu" not in self.typed and self._ties["mu"] == 1)
        where = [f"where {self._where}"] if self._where else []
        return ", ".join([*map(str, self.axes), *ties, *where])

    def formula(self, name: str) -> Expr:
        """A variable, in the symbols of the axes."""
        name = canonical(name)
        self.used.add(name)
        return self._resolved(name)

    def _resolved(self, name: str) -> Expr:
        if name not in self:
            wanted = "R or lambda" if name in ("R", ARRIVALS) else name
            raise InputError(f"{wanted} has no value", "give it a range in over, or a value in at")
        if name not in self._formulas:
            if name in self._reading:
                circle = " and ".join(map(spelled, self._reading[self._reading.index(name) :]))
                raise InputError(f"at defines {circle} in a circle")
            self._reading.append(name)
            self._formulas[name] = self._tied(name)
            self._reading.pop()
        return self._formulas[name]

    def _tied(self, name: str) -> Expr:
        value = self._ties[name]
        if isinstance(value, str):
            formula = as_expression(BoxReader(self).read(tree_of(value)))
        else:
            formula = exact(value, spelled(name))
            known = {symbol: self.formula(symbol.name) for symbol in formula.free_symbols}
            formula = bind_parameters(formula, known)
        if formula in (sympy.oo, -sympy.oo):
            raise InputError(f"{spelled(name)} must be finite")
        return formula

    def columns(self, formulas: Iterable[Expr]) -> list[int]:
        """The axes that the formulas turn on."""
        used = sympy.Tuple(*formulas).free_symbols
        return [k for k, symbol in enumerate(self.symbols) if symbol in used]

    def floats(self, formula: Expr, points: Floats) -> Floats:
        """Its values at an array of points, whose last index runs over the axes."""
        if formula not in self._compiled:
            self._compiled[formula] = compiled(formula, self.symbols, track_errors=False)
        with np.errstate(all="ignore"):
            values = self._compiled[formula](*np.moveaxis(points, -1, 0))[0]
        return np.broadcast_to(values, points.shape[:-1]).astype(float)

    def bindings(self, point: Floats) -> dict[sympy.Symbol, Expr]:
        return {a.symbol: a.exact(v) for a, v in zip(self.axes, point.tolist(), strict=True)}

    def exact(self, formula: Expr, point: Floats) -> Expr:
        return bind_parameters(formula, self.bindings(point))

    def is_whole(self, formula: Expr) -> bool:
        """By its definition, so that a function is given an int."""
        axes = {axis.symbol: sympy.Dummy(integer=True) for axis in self.axes if axis.whole}
        rounded = isinstance(formula, sympy.floor | sympy.ceiling)
        return rounded or bool(formula.xreplace(axes).is_integer)

    def named(self, point: Floats) -> Point:
        """For the user. A tied variable is rounded once, from its exact value."""
        values: Point = {}
        for name, typed in self.typed.items():
            formula = self._resolved(name)
            value = float(Formula(formula, {}).precisely(self.by_name(point), 80, -1100))
            values[typed] = int(value) if self.is_whole(formula) and value.is_integer() else value
        return values

    def by_name(self, point: Floats) -> dict[str, Expr]:
        return {symbol.name: value for symbol, value in self.bindings(point).items()}

    def admits(self, point: Floats) -> bool:
        """Whether ``where`` holds, in high precision."""
        return bool(Formula(self.indicator, {}).precisely(self.by_name(point), 300) == 1)

    def places(self, points: Floats) -> Floats:
        """The points in the unit cube."""
        return np.stack([axis.place(points[..., k]) for k, axis in enumerate(self.axes)], -1)

    def moved(self, points: Floats, steps: Floats) -> Floats:
        """By steps in the unit cube. A value that has no step keeps every digit."""
        places = self.places(points) + steps
        reached = np.stack([axis.at(places[..., k]) for k, axis in enumerate(self.axes)], -1)
        return np.where(steps == 0, points, reached)


def _names(given: list[object]) -> dict[str, str]:
    names: dict[str, str] = {}
    for name in map(str, given):
        if not name.isidentifier() or name.startswith("_"):
            raise InputError(f"{brief(name)} is no name for a variable", "start with a letter")
        if name in ("V", "W", "Q", "N", "served") or name.lower() in NAMED_QUANTITIES:
            raise InputError(f"{name} has a meaning in measures", "give the variable another name")
        if canonical(name) in names:
            raise InputError(f"{name} is given twice", "put each variable once in over or in at")
        names[canonical(name)] = name
    return names


def tree_of(text: str) -> ast.expr:
    return syntax_tree(re.sub(r"\blambda\b", ARRIVALS, text))


class BoxReader(Reader):
    """Reads a formula in the variables, into one in the axes."""

    def __init__(self, box: Box) -> None:
        super().__init__()
        self.box = box
        self._values: dict[ast.AST, object] = {}

    def read(self, node: ast.expr, depth: int = 0) -> Any:
        found = self._values[node] = super().read(node, depth)
        for inner in () if depth else ast.walk(node):
            if isinstance(inner, ast.BinOp) and isinstance(inner.op, ast.Div):
                part = self._values.get(inner.right)
                self.box.partial.update({1 / part: None} if isinstance(part, Expr) else {})
            elif isinstance(getattr(inner, "op", inner), ast.Pow | ast.Call):
                part = self._values.get(inner)
                self.box.partial.update({part: None} if isinstance(part, Expr) else {})
        return found

    def _name(self, name: str) -> Expr:
        if name in self._names and name not in self.box:
            return self._names[name]
        return self.box.formula(name)

    def call(self, name: str, node: ast.Call, depth: int) -> Expr:
        if name.lower() not in ("sign", "sgn"):
            return super().call(name, node, depth)
        if len(node.args) != 1 or node.keywords:
            raise InputError(f"{name} takes one argument")
        value = as_expression(self.read(node.args[0], depth))
        signs = (-1, sympy.Lt), (1, sympy.Gt), (0, sympy.Le)
        return sympy.Piecewise(
            *((s, r(value, 0, evaluate=False)) for s, r in signs), evaluate=False
        )
