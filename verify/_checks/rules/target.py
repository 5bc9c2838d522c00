"""Read the target of a claim about staffing, whose bound may change with the load."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from derive import symbols
from derive._core import InputError, bind_parameters, brief, read_formula
from derive._core.precise import sign
from derive._model import NAMED_QUANTITIES, Inequality, Quantity, Sense, measure_of
from verify._checks.rates.wording import MeasureText, names_in

_TOKEN = re.compile(r"[(\[{]|[)\]}]|<=?|>=?|≤|≥")
_OPERATOR = re.compile(r"[\[{]|\b(?:P|Pr|E|Var|Cov|SD|Std|Quantile|Median)\s*\(", re.IGNORECASE)
_EXAMPLE = 'write one such as "delay <= 1/10" or "abandon <= a/sqrt(R)"'


@dataclass(frozen=True)
class Goal:
    """``sense*measure <= sense*bound``."""

    text: str
    measure: MeasureText
    sense: Sense
    bound: Expr
    strict: bool

    @property
    def names(self) -> set[str]:
        return {symbol.name for symbol in self.bound.free_symbols} - {"R"} | self.measure.parameters

    def at(self, point: Mapping[str, Expr]) -> Inequality:
        """In one queue. A bound on a quantile becomes one on a probability, smooth in n."""
        bound = bind_parameters(self.bound, {s: point[s.name] for s in self.bound.free_symbols})
        if not bound.is_finite or sign(bound) is None:
            raise InputError(f"the bound has no finite real value at R = {brief(point['R'])}")
        limit = measure_of("the bound", Quantity(bound, {}, {}))
        target = Inequality(self.text, self.measure.at(point), self.sense, limit, self.strict)
        return target.without_quantile()


def read_goal(target: object, known: Collection[str], signed: Collection[str]) -> Goal:
    """The measure may use the ``known`` parameters. The ``signed`` ones may be negative."""
    if not isinstance(target, str):
        raise InputError(f"a target is text, not {brief(target)}", _EXAMPLE)
    left, relation, right = _sides(target)
    sense, strict = Sense.AT_MOST if relation[0] in "<≤" else Sense.AT_LEAST, relation in "<>"
    if _is_measure(right) and not _is_measure(left):
        left, right, sense = right, left, Sense(-sense)
    text = " ".join(target.split())
    if _is_measure(right):
        both = MeasureText.read(f"({left}) - ({right})", {*known, *names_in(right) & {"alpha"}})
        return Goal(text, both, sense, sympy.S.Zero, strict)
    names = {name: sympy.Symbol(name, real=True) for name in signed}
    names |= {name: getattr(symbols, name) for name in symbols.__all__}
    right = re.sub(r"(?<![\w.])([0-9.]+)\s*%", r"(\1/100)", re.sub(r"\blambda\b", "λ", right))
    bound = read_formula(right, names)
    if bound.has(symbols.x, sympy.oo, -sympy.oo):
        raise InputError("the bound must be a finite formula in R and in parameters, without x")
    return Goal(text, MeasureText.read(left.strip(), known), sense, bound, strict)


def _sides(text: str) -> tuple[str, str, str]:
    depth, found = 0, []
    for token in _TOKEN.finditer(text):
        depth += (token.group() in "([{") - (token.group() in ")]}")
        if depth == 0 and token.group()[0] in "<>≤≥":
            found.append(token)
    if len(found) != 1:
        raise InputError(f"the target {brief(text)} needs one <= or >= outside brackets", _EXAMPLE)
    return text[: found[0].start()], found[0].group(), text[found[0].end() :]


def _is_measure(side: str) -> bool:
    """Whether it changes with the number of servers."""
    words = {word.lower() for word in re.findall(r"[^\W\d]\w*", side)}
    return bool(
        _OPERATOR.search(side) or words & set(NAMED_QUANTITIES) or re.search(r"\bn\b", side)
    )
