"""Read a measure as a paper writes it, into a formula in weights and quantiles."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

import sympy
from sympy import Expr, S

from derive._core import limits
from derive._core.errors import InputError
from derive._core.expressions.trees import Named, substitute
from derive._core.limits import brief, suggestion
from derive._core.reading.parser import Parsed, Reader, as_expression, syntax_tree
from derive._model import variables
from derive._model.variables import ALWAYS, VARIABLES, Quantile
from derive._model.weights import EVERYBODY, SERVERS, Event, Weight, both, either, opposite
from derive.symbols import R, T, mu

QUEUE_NAMES: dict[str, Expr] = {
    "T": T, "deadline": T, "R": R, "mu": mu, "n": SERVERS, "λ": R * mu,
}  # fmt: skip
"""What a measure may use of its queue. `spelled_for_reading` turns lambda into the letter."""

_OPERATORS = {
    "P": "P", "Pr": "P", "E": "E", "Var": "Var", "Cov": "Cov", "SD": "SD", "Std": "SD",
    "Quantile": "Quantile", "Median": "Median",
}  # fmt: skip
_OPERATORS |= {name.lower(): meant for name, meant in _OPERATORS.items() if len(name) > 2}
_OUTCOMES = {
    **dict.fromkeys(("abandon", "abandons", "abandoned", "ab"), variables.ABANDONS),
    "served": variables.IS_SERVED,
}
_RESPELLED = (
    (r"\blambda\b", "λ"), (r"μ", "mu"), (r"\bgiven\b", "|"), (r"&&?", " and "), (r"≤", "<="),
    (r"≥", ">="), (r"≠", "!="), (r"(?<![<>=!])=(?!=)", "=="),
    (r"(?<![\w.])([0-9.]+)\s*%", r"(\1/100)"),
)  # fmt: skip
_OPENING = re.compile(rf"\b(?:{'|'.join(_OPERATORS)})\s*[(\[{{]|[(\[{{]|[)\]}}]|\|")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Part(Named):
    """Stands for one weight or quantile in a measure's formula."""


@dataclass(frozen=True)
class Quantity:
    """A formula in `Part` symbols, and in T, R, mu and `SERVERS`."""

    expression: Expr
    parts: Mapping[sympy.Symbol, Weight | Quantile] = field(compare=False)
    """What each `Part` of the expression and of the conditions stands for."""
    conditions: Mapping[str, Expr] = field(compare=False)
    """The probability of each event that it is conditioned on, by the event's text."""
    is_probability: bool = field(compare=False, default=False)
    over_time: frozenset[bool] = field(compare=False, default=frozenset())
    """For each bracket, whether it names Q or N and nothing that belongs to a caller."""

    @property
    def weights(self) -> tuple[Weight, ...]:
        return tuple(part for part in self.parts.values() if isinstance(part, Weight))

    @property
    def needs_deadline(self) -> bool:
        cuts = (cut.value for part in self.parts.values() for cut in part.cuts)
        return any(expr.has(T) for expr in (self.expression, *cuts))

    @cached_property
    def time_degree(self) -> Expr | None:
        """The power of the unit of time in it; None if its terms differ in that."""
        degrees = {T: 1, mu: -1, **{name: p.time_degree for name, p in self.parts.items()}}

        def of(node: Expr) -> Expr:
            if node.is_Mul:
                return sympy.Add(*map(of, node.args))
            if node.is_Pow and not node.exp.free_symbols:
                return of(node.base) * node.exp
            found = {of(argument) for argument in node.args} or {S(degrees.get(node, 0))}
            keeps = node.is_Symbol or isinstance(
                node, sympy.Add | sympy.Max | sympy.Min | sympy.Abs
            )
            return found.pop() if len(found) == 1 and (keeps or found == {0}) else S.NaN

        degree = of(self.expression)
        return None if degree is S.NaN else degree


def spelled_for_reading(text: str) -> str:
    """Every operator gets square brackets, and the bar becomes a colon, which binds as it does."""
    if len(text) > limits.MEASURE_LENGTH:
        raise InputError(
            f"the text has {len(text)} characters; the limit is {limits.MEASURE_LENGTH}"
        )
    for pattern, spelled in _RESPELLED:
        text = re.sub(pattern, spelled, text)
    opened: list[str] = []

    def respelled(found: re.Match[str]) -> str:
        word = found.group()
        if word == "|":
            if not opened or len(opened[-1]) == 1:
                raise InputError(
                    "a bar | means 'given', and stands directly inside P[...] or E[...]",
                    "write or for either event, and abs(...) for a size",
                )
            return ":"
        if word[-1] in _CLOSERS:
            opened.append(word)
            return word if len(word) == 1 else f"{word[:-1].strip()}["
        if not opened or _CLOSERS[opened[-1][-1]] != word:
            raise InputError(f"cannot read {brief(text)}: its brackets do not match")
        return word if len(opened.pop()) == 1 else "]"

    return _OPENING.sub(respelled, text)


def measure_tree(text: str) -> ast.expr:
    return syntax_tree(spelled_for_reading(text), words=("not",))


class QuantityReader(Reader):
    """``known`` are the measures that have names, and ``names`` any further symbols."""

    def __init__(
        self, known: Mapping[str, Quantity], names: Mapping[str, Expr] | None = None
    ) -> None:
        super().__init__({**QUEUE_NAMES, **(names or {})})
        self._known, self._inside = known, False
        self._parts: dict[sympy.Symbol, Weight | Quantile] = {}
        self._conditions: dict[str, Expr] = {}
        self._over_time: set[bool] = set()

    def quantity(self, node: ast.expr) -> Quantity:
        """Read one formula. It may hold no measure at all."""
        self._parts, self._conditions, self._over_time = {}, {}, set()
        expression = as_expression(self.read(node))
        if expression.has(sympy.oo, -sympy.oo):
            raise InputError("a measure holds finite numbers only")
        used = sympy.Tuple(expression, *self._conditions.values()).free_symbols
        parts = {name: part for name, part in self._parts.items() if name in used}
        if len(parts) > limits.WEIGHTS:
            raise InputError(f"the measure needs more than {limits.WEIGHTS} means", "simplify it")
        if isinstance(node, ast.Subscript):
            chance = _OPERATORS[getattr(node.value, "id", "")] == "P"
        else:
            named = self._known.get(getattr(node, "id", "").lower())
            chance = bool(named and named.is_probability)
        return Quantity(expression, parts, self._conditions, chance, frozenset(self._over_time))

    def _read(self, node: ast.expr, depth: int) -> Parsed:
        if not isinstance(node, ast.Subscript):
            return super()._read(node, depth)
        operator = _OPERATORS.get(getattr(node.value, "id", ""))
        if operator is None:
            raise InputError(
                f"{_source(node.value)} takes no square brackets",
                "the operators are P, E, Var, SD, Cov, Quantile and Median",
            )
        if self._inside:
            raise InputError("a measure cannot stand inside the brackets of another")
        names = {each.id for each in ast.walk(node.slice) if isinstance(each, ast.Name)}
        of_callers = names & {"V", "W"} or _OUTCOMES.keys() & map(str.lower, names)
        if of_callers or names & {"Q", "N"}:
            self._over_time.add(not of_callers)
        self._inside = True
        try:
            return self._applied(operator, node.slice, depth)
        finally:
            self._inside = False

    def _name(self, name: str) -> Expr:
        variable = next((v for v in VARIABLES if v.name == name), None)
        if variable is not None and self._inside:
            return variable
        if variable is not None:
            raise InputError(f"{name} is random", f"write E[{name}] or P[{name} > 0], for example")
        if name in self._names:
            return self._names[name]
        if self._inside and name.lower() in _OUTCOMES:
            raise InputError(f"{name} is an event, not a number", f"write E[W | {name}]")
        if self._inside or name.lower() not in self._known:
            return self.unknown(name)
        named = self._known[name.lower()]
        self._parts |= named.parts
        self._conditions |= named.conditions
        self._over_time |= named.over_time
        return named.expression

    def unknown(self, name: str) -> Expr:
        """What any other name stands for."""
        if self._inside:
            raise InputError(
                f"unknown name {brief(name)}{suggestion(name, _OUTCOMES)} in the brackets",
                "use V, W, Q, N, T, abandon and served",
            )
        raise InputError(
            f"unknown measure {brief(name)}{suggestion(name, self._known)}",
            f"choose from {', '.join(self._known)}, or write one such as E[W | abandon]",
        )

    def _applied(self, operator: str, inner: ast.expr, depth: int) -> Expr:
        before: list[ast.expr] = []
        after: list[ast.expr] = []
        for element in inner.elts if isinstance(inner, ast.Tuple) else [inner]:
            if not isinstance(element, ast.Slice):
                (after if after else before).append(element)
            elif after or element.step or not (element.lower and element.upper):
                raise InputError(f"{operator}[...] takes one bar, with something on each side")
            else:
                before.append(element.lower)
                after.append(element.upper)
        if operator == "Quantile" and len(before) == 1 and len(after) > 1:
            before.append(after.pop())
        wanted = {"P": len(before) or 1, "Cov": 2, "Quantile": 2}.get(operator, 1)
        if len(before) != wanted:
            raise InputError(
                f"{operator}[...] takes {('one argument', 'two arguments')[wanted - 1]}"
            )
        given = reduce(both, (self._event(node, depth) for node in after), ALWAYS)
        chance = self._mean(S.One, given)
        if after:
            text = " and ".join(_source(node) for node in after)
            if not given:
                raise InputError(f"the measure is conditioned on {text}, which is impossible")
            self._conditions[text] = chance
        if operator == "P":
            event = reduce(both, (self._event(node, depth) for node in before), given)
            return self._mean(S.One, event) / chance
        values = [as_expression(self.read(node, depth)) for node in before]
        if operator == "E":
            return self._mean(values[0], given) / chance
        if operator in ("Quantile", "Median"):
            return self._quantile(values[0], values[1] if values[1:] else S.Half, given)
        first, second = (variables.without_constant(values[k]) for k in (0, -1))
        means = [self._mean(value, given) / chance for value in (first * second, first, second)]
        spread = means[0] - means[1] * means[2]
        return sympy.sqrt(spread) if operator == "SD" else spread

    def _mean(self, variable: Expr, event: Event) -> Expr:
        terms = variables.mean_over(variable, event).items()
        return sympy.Add(*(c * (1 if w == EVERYBODY else self._part(w)) for w, c in terms))

    def _part(self, part: Weight | Quantile) -> Expr:
        name = Part(str(part), real=True)
        self._parts[name] = part
        return name

    def _quantile(self, variable: Expr, level: Expr, given: Event) -> Expr:
        if variable not in VARIABLES:
            raise InputError(f"a quantile is of V, W, Q or N, not of {brief(variable)}")
        if not (level.is_number and 0 < level < 1):
            raise InputError(
                f"a quantile's level lies between 0 and 1, not at {brief(level)}",
                "write the 90th percentile as 9/10",
            )
        return self._part(Quantile(variable, level, given))

    def _event(self, node: ast.expr, depth: int) -> Event:
        if depth > limits.NESTING:
            raise InputError(f"the text is nested more than {limits.NESTING} deep", "simplify it")
        if isinstance(node, ast.Name) and node.id.lower() in _OUTCOMES:
            return _OUTCOMES[node.id.lower()]
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return opposite(self._event(node.operand, depth + 1))
        if isinstance(node, ast.BoolOp):
            join = both if isinstance(node.op, ast.And) else either
            return reduce(join, (self._event(value, depth + 1) for value in node.values))
        if not isinstance(node, ast.Compare):
            if isinstance(node, ast.Name) and node.id not in "VWQNT":
                self.unknown(node.id)
            raise InputError(
                f"{_source(node)} is not an event", "write one such as W > T, abandon or served"
            )
        sides = [as_expression(self.read(side, depth)) for side in (node.left, *node.comparators)]
        if any(side.has(sympy.oo, -sympy.oo) for side in sides):
            raise InputError("a measure holds finite numbers only")
        links = zip(sides, node.ops, sides[1:], strict=False)
        return reduce(both, (_compared(relation, a - b) for a, relation, b in links), ALWAYS)


def _compared(relation: ast.cmpop, gap: Expr) -> Event:
    if isinstance(relation, ast.Eq | ast.NotEq):
        return variables.equal(gap) if isinstance(relation, ast.Eq) else variables.unequal(gap)
    if not isinstance(relation, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
        raise InputError("an event compares with <, <=, ==, !=, >= or >")
    larger = gap if isinstance(relation, ast.Gt | ast.GtE) else -gap
    return variables.above(larger, strict=isinstance(relation, ast.Lt | ast.Gt))


def _source(node: ast.expr) -> str:
    try:
        return ast.unparse(node).replace("'", "").replace("**", "^")[:70]
    except RecursionError:
        return "a long formula"


def at_queue(
    expr: Expr, arrival: Expr, service: Expr, servers: Expr, deadline: Expr | None
) -> Expr:
    """A measure's formula, or one of its cuts, in a given queue."""
    values = {R: arrival / service, mu: service, SERVERS: servers}
    return substitute(expr, values if deadline is None else {**values, T: deadline})
