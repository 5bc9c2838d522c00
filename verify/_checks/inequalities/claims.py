"""Read a claim: comparisons of formulas in the variables and in measures of nearby queues."""

import ast
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from derive._core import InputError, as_expression, brief, suggestion
from derive._core.display import as_text
from derive._model import (
    NAMED_QUANTITIES,
    LawLike,
    Measure,
    Patience,
    measure_named,
    measure_tree,
    patience,
)
from verify._checks.inequalities.box import ARRIVALS, QUEUE, Box, BoxReader, canonical, spelled

_MOST_READINGS, _MOST_LINKS = 24, 24
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="}

Bindings = tuple[tuple[str, Expr], ...]


@dataclass(frozen=True)
class Queue:
    """Its formulas are in the symbols of the axes."""

    law: Patience
    parameters: Bindings
    arrival_rate: Expr
    service_rate: Expr
    servers: Expr
    deadline: Expr | None

    @property
    def numbers(self) -> tuple[Expr, ...]:
        rates = (self.arrival_rate, self.service_rate, self.servers)
        return rates if self.deadline is None else (*rates, self.deadline)


@dataclass(frozen=True)
class Reading:
    """One measure of one queue."""

    text: str
    blanks: Bindings
    """The variables in the text that a measure does not know. Their values are written in."""
    queue: Queue

    @property
    def dear(self) -> list[Expr]:
        """The formulas whose every new value calls for a new law or a new measure."""
        return [formula for _, formula in (*self.blanks, *self.queue.parameters)]


@dataclass(frozen=True)
class Link:
    """One comparison. It claims that ``gap`` is positive, or 0 unless it is ``strict``."""

    text: str
    left: Expr
    right: Expr
    gap: Expr
    strict: bool


def _filled_in(text: str, values: Mapping[str, str]) -> str:
    return re.sub(r"\b[^\W\d]\w*\b(?![(\[])", lambda word: values.get(word[0], word[0]), text)


def measure_with(text: str, values: Mapping[str, Expr]) -> Measure:
    written = {name: f"({as_text(value)})" for name, value in values.items()}
    return measure_named(_filled_in(text, written))


def _source(node: ast.expr) -> str:
    """The text of a node again, without what was spelled out for Python's parser."""
    try:
        text = ast.unparse(node)
    except RecursionError:
        raise InputError("the claim is nested too deeply", "name its parts in at") from None
    for ours, theirs in (
        ("'", ""),
        (" ** ", "^"),
        (" * ", "*"),
        (" / ", "/"),
        (":", " | "),
        (ARRIVALS, "lambda"),
    ):
        text = text.replace(ours, theirs)
    return re.sub(r"\[[^]]*\]| == ", lambda found: found[0] if found[0][0] == "[" else "=", text)


class ClaimReader(BoxReader):
    """Each measure becomes a symbol, and ``readings`` says what those stand for."""

    def __init__(self, box: Box, law: Patience | None, laws: Mapping[str, LawLike]) -> None:
        super().__init__(box)
        self._law, self._laws = law, laws
        self.readings: dict[Reading, sympy.Symbol] = {}

    def links(self, text: str) -> list[Link]:
        links = list(self._links(measure_tree(text)))
        if len(links) > _MOST_LINKS or len(self.readings) > _MOST_READINGS:
            raise InputError(
                f"a claim has at most {_MOST_LINKS} comparisons and {_MOST_READINGS} measures",
                "check its parts one by one",
            )
        return links

    def _links(self, node: ast.expr) -> Iterator[Link]:
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            for part in node.values:
                yield from self._links(part)
            return
        if isinstance(node, ast.BoolOp):
            raise InputError("a claim cannot use or", "write max(a, b) >= 0 for a >= 0 or b >= 0")
        if not isinstance(node, ast.Compare):
            raise InputError(
                f"{brief(_source(node))} compares nothing", "write a claim such as abandon <= delay"
            )
        nodes = [node.left, *node.comparators]
        sides = [as_expression(self.read(side)) for side in nodes]
        if any(side.has(sympy.oo, -sympy.oo) for side in sides):
            raise InputError("a claim holds finite numbers only")
        for k, relation in enumerate(node.ops):
            sign = _SIGNS.get(type(relation))
            if sign is None:
                raise InputError("a claim compares with <, <=, ==, >= or >")
            left, right = sides[k : k + 2]
            text = f"{_source(nodes[k])} {sign} {_source(nodes[k + 1])}"
            gaps = {"<": [right - left], ">": [left - right]}.get(sign[0])
            for gap in gaps or [right - left, left - right]:
                yield Link(text, left, right, gap, len(sign) == 1)

    def _read(self, node: ast.expr, depth: int) -> Expr:
        head = node.func if isinstance(node, ast.Call) else node
        named = isinstance(head, ast.Name) and head.id.lower() in NAMED_QUANTITIES
        if not (named or isinstance(head, ast.Subscript)):
            return super()._read(node, depth)
        changes = self._changes(node) if isinstance(node, ast.Call) else {}
        reading = self._reading(head, changes, depth)
        if reading not in self.readings:
            self.readings[reading] = sympy.Symbol(f"_{len(self.readings):02}", real=True)
        return self.readings[reading]

    def _name(self, name: str) -> Expr:
        if name in ("V", "W", "Q", "N"):
            raise InputError(f"{name} is random", f"write E[{name}] or P[{name} > 0], for example")
        if name not in self.box and name not in self._names and canonical(name) not in QUEUE:
            known = [*NAMED_QUANTITIES, *self.box.typed.values()]
            raise InputError(
                f"{brief(name)} is no measure{suggestion(name, known)}, and has no value",
                "give it a range in over, or a value in at",
            )
        return super()._name(name)

    def _changes(self, call: ast.Call) -> dict[str, ast.expr]:
        """The arguments of a measure. `measure_tree` has made a comparison of ``name=value``."""
        changes: dict[str, ast.expr] = {}
        for argument in call.args:
            name = "n"
            match argument:
                case ast.Compare(ast.Name(keyword), [ast.Eq()], [value]):
                    name, argument = canonical(keyword), value
            if name in changes:
                raise InputError(
                    f"{brief(_source(call))} gives {spelled(name)} twice",
                    "name what is not the number of servers, as in wait(n + 1, R=2*R)",
                )
            changes[name] = argument
        if call.keywords:
            raise InputError(f"cannot read the arguments of {brief(_source(call))}")
        return changes

    def _reading(self, head: ast.expr, changes: dict[str, ast.expr], depth: int) -> Reading:
        law = self._law_in(changes.pop("law", None))
        names = [symbol.name for symbol in law.parameters]
        changed = {name: self._plain(node, depth) for name, node in changes.items()}
        for name in sorted(changed.keys() - {*QUEUE, *map(canonical, names)}):
            raise InputError(
                f"a measure has no argument {brief(name)}",
                f"choose from {', '.join(dict.fromkeys([*map(spelled, QUEUE), 'law', *names]))}",
            )
        if {"R", ARRIVALS, "mu"} <= changed.keys():
            raise InputError("R is lambda/mu, so a measure takes at most two of the three")

        def value(name: str) -> Expr:
            return (
                changed[canonical(name)] if canonical(name) in changed else self.box.formula(name)
            )

        if {"R", ARRIVALS} <= changed.keys():
            changed["mu"] = changed[ARRIVALS] / changed["R"]
        elif "R" in changed:
            changed[ARRIVALS] = changed["R"] * value("mu")
        elif "mu" in changed and ARRIVALS not in changed and "R" in self.box.typed:
            raise InputError(
                "with another mu, either R or lambda must change too",
                "say which stays, as in wait(mu=2*mu, lambda=lambda)",
            )
        changed["R"] = value(ARRIVALS) / value("mu")
        text, blanks, deadline = self._measure(head)
        if deadline is None and self._trial(text, blanks):
            deadline = value("T")
        parameters = tuple((name, value(name)) for name in names)
        queue = Queue(law, parameters, value(ARRIVALS), value("mu"), value("n"), deadline)
        return Reading(text, tuple((name, value(name)) for name in blanks), queue)

    def _plain(self, node: ast.expr, depth: int) -> Expr:
        value = as_expression(self.read(node, depth))
        if value.free_symbols & {*self.readings.values()}:
            raise InputError(
                f"a measure's argument cannot hold a measure, as {brief(_source(node))} does",
                "write * for a product",
            )
        return value

    def _law_in(self, node: ast.expr | None) -> Patience:
        if node is None and self._law is None:
            raise InputError("a measure needs a law", "give one as the first argument")
        if isinstance(node, ast.Name) and node.id in self._laws:
            law = patience(self._laws[node.id])
        else:
            law = patience(self._law if node is None else _source(node))
        if law.family == "generic":
            raise InputError("numeric work needs a concrete law, not generic()")
        return law

    def _measure(self, head: ast.expr) -> tuple[str, list[str], Expr | None]:
        """Its text and blanks, and the deadline if a variable can play that part."""
        text = _source(head)
        inner = list(ast.walk(head.slice)) if isinstance(head, ast.Subscript) else []
        called = {id(node.func) for node in inner if isinstance(node, ast.Call)}
        words = {n.id for n in inner if isinstance(n, ast.Name) and id(n) not in called}
        text = _filled_in(text, {word: spelled(canonical(word)) for word in words})
        blanks = sorted(w for w in words if w in self.box and canonical(w) not in QUEUE)
        moving = [name for name in blanks if self.box.formula(name).free_symbols]
        if len(moving) == 1 and "T" not in map(canonical, words):
            # A deadline can differ from queue to queue in one array, and a text cannot.
            formula = self.box.formula(moving[0])
            axis = next((axis for axis in self.box.axes if axis.symbol == formula), None)
            if axis.low >= 0 if axis else formula.is_nonnegative:
                others, timed = [n for n in blanks if n not in moving], {moving[0]: "T"}
                try:
                    self._trial(_filled_in(text, timed), others)
                except InputError:  # it is a power or a level
                    return text, blanks, None
                return _filled_in(text, timed), others, formula
        return text, blanks, None

    def _trial(self, text: str, blanks: list[str]) -> bool:
        """Read a measure, so that a slip in it is refused at once. Does it need a deadline?"""
        failure = InputError()
        for place in (0.5, 0.0, 1.0):
            point = np.array([axis.at(np.array(place)) for axis in self.box.axes])
            values = {name: self.box.exact(self.box.formula(name), point) for name in blanks}
            try:
                return measure_with(text, values).needs_deadline
            except InputError as refusal:
                failure = refusal
        raise failure
