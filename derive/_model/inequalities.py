"""A target written as text, such as "E[W | served] <= 1/3"."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from sympy import Expr

from derive._core import limits
from derive._core.errors import InputError
from derive._core.floats.compiler import compiled
from derive._core.limits import brief
from derive._core.threads import keeps_precision
from derive._core.types import Floats
from derive._model.measures import Measure, Sense, measure_named
from derive._model.quantities import Part, Quantity
from derive._model.variables import Quantile, above
from derive._model.weights import EVERYBODY, SERVERS, Event, Weight, both, opposite
from derive.symbols import R, T, mu

_EXAMPLE = 'write one such as "E[W | served] <= 1/3"'
_MARKS = re.compile(r"[(\[{]|[)\]}]|<=|>=|=<|=>|[!=]=|[<>≤≥≠=]|\band\b|\bor\b")
_UPPER, _LOWER = ("<=", "≤", "<"), (">=", "≥", ">")


class _Formed(Measure):
    """A measure that is made of weights, and not read from its name."""

    def __reduce__(self) -> tuple[object, ...]:
        return measure_of, (self.name, self.quantity)


@lru_cache(maxsize=1024)
def measure_of(name: str, quantity: Quantity) -> Measure:
    measure = _Formed(name, name)
    vars(measure)["quantity"] = quantity
    return measure


def mean_of(weight: Weight) -> Measure:
    """One weight, as a measure."""
    name = Part(str(weight), real=True)
    plain = not (weight.time_degree or weight.count_power)
    return measure_of(name.name, Quantity(name, {name: weight}, {}, plain))


@lru_cache(maxsize=256)
def plain_formula(side: Measure) -> Callable[..., tuple[Floats, object]]:
    """A side with no measure in it, as a function of R, mu, n and T."""
    return compiled(side.quantity.expression, [R, mu, SERVERS, T], track_errors=False)


@dataclass(frozen=True, eq=False)
class Inequality:
    """``measure`` is at most, or at least, ``limit``. That is a number, or any other formula."""

    name: str
    """Its text."""
    measure: Measure
    sense: Sense
    limit: Measure
    strict: bool = False

    @property
    def sides(self) -> tuple[Measure, Measure]:
        return self.measure, self.limit

    @property
    def bound(self) -> Expr | None:
        """The limit, if it is a number."""
        value = self.limit.quantity.expression
        return None if value.free_symbols else value

    @property
    def slack(self) -> Expr:
        """A formula in the `parts`, which is positive where the target holds."""
        return int(self.sense) * (self.limit.quantity.expression - self.measure.quantity.expression)

    @property
    def parts(self) -> Mapping[sympy.Symbol, Weight | Quantile]:
        return {**self.measure.quantity.parts, **self.limit.quantity.parts}

    @property
    def needs_deadline(self) -> bool:
        return any(side.needs_deadline for side in self.sides)

    @property
    def pools_apart(self) -> bool:
        """Whether one side is over time and one over callers, with a weight that they share."""
        first, second = (side.quantity for side in self.sides)
        return first.over_time != second.over_time and bool(first.parts.keys() & second.parts)

    @property
    def is_vacuous(self) -> bool:
        """Whether it asks only that a probability be defined."""
        widest = int(self.sense is Sense.AT_MOST)
        return self.measure.is_probability and self.bound == widest and not self.strict

    def without_quantile(self) -> Inequality:
        """A bound on a quantile is one on a probability, which is smooth in n and can be pooled."""
        quantity, value = self.measure.quantity, self.limit.quantity.expression
        part = quantity.parts.get(quantity.expression)
        if not isinstance(part, Quantile) or self.limit.quantity.parts:
            return self
        reaches = self.strict == (self.sense is Sense.AT_LEAST)
        try:
            within = both(part.given, opposite(above(part.variable - value, strict=reaches)))
        except InputError:  # Q against a formula whose sign is not known
            return self
        parts = dict(quantity.parts)
        del parts[quantity.expression]
        share = _chance(within, parts) / _chance(part.given, parts)
        given = f" | {' and '.join(quantity.conditions)}" * bool(quantity.conditions)
        text = f"P[{part.variable} {'<=' if reaches else '<'} {self.limit.name}{given}]"
        return Inequality(
            self.name,
            measure_of(text, Quantity(share, parts, quantity.conditions, True, quantity.over_time)),
            Sense(-self.sense),
            measure_of(str(part.level), Quantity(part.level, {}, {})),
            self.sense is Sense.AT_LEAST,
        )


def _chance(event: Event, parts: dict[sympy.Symbol, Weight | Quantile]) -> Expr:
    """The probability of an event. Its weights are added to ``parts``."""
    means = [mean_of(cell).quantity for cell in event if cell != EVERYBODY]
    for mean in means:
        parts |= mean.parts
    return sympy.Add(int(EVERYBODY in event), *(mean.expression for mean in means))


def read_inequalities(text: object) -> tuple[Inequality, ...]:
    """One for each comparison in a target's text, which may hold a chain or ``and``."""
    if not isinstance(text, str):
        raise InputError(f"a target is text, not {brief(text)}", _EXAMPLE)
    if len(text) > limits.MEASURE_LENGTH:
        raise InputError(
            f"the target has {len(text)} characters; the limit is {limits.MEASURE_LENGTH}"
        )
    return _read(" ".join(text.split()))


@lru_cache(maxsize=1024)
@keeps_precision
def _read(text: str) -> tuple[Inequality, ...]:
    found: list[Inequality] = []
    for sides, signs in _chains(text):
        if not signs:
            raise InputError(f"the target {brief(sides[0])} has no <= or >=", _EXAMPLE)
        if not all(sides):
            raise InputError(f"the target {brief(text)} lacks a side", _EXAMPLE)
        found += map(_compared, sides, signs, sides[1:])
    return tuple(found)


def _chains(text: str) -> Iterator[tuple[list[str], list[str]]]:
    """The formulas and the signs between them, outside all brackets."""
    sides: list[str] = []
    signs: list[str] = []
    depth = start = 0
    for mark in _MARKS.finditer(text):
        word = mark.group()
        if word in ("(", "[", "{", ")", "]", "}"):
            depth += 1 if word in "([{" else -1
        elif not depth:
            sides.append(text[start : mark.start()].strip())
            start = mark.end()
            if word == "and":
                yield sides, signs
                sides, signs = [], []
            elif word in (*_UPPER, *_LOWER):
                signs.append(word)
            else:
                raise InputError(
                    f"the target {brief(text)} has {word!r} outside its brackets",
                    "a target compares with <=, <, >= or >, and all targets hold together",
                )
    if depth:
        raise InputError(f"cannot read {brief(text)}: its brackets do not match")
    yield [*sides, text[start:].strip()], signs


def _compared(left: str, sign: str, right: str) -> Inequality:
    text, first, second = f"{left} {sign} {right}", _side(left), _side(right)
    sense = Sense.AT_MOST if sign in _UPPER else Sense.AT_LEAST
    found = Inequality(text, first, sense, second, sign in ("<", ">"))
    if not first.quantity.parts:
        found = replace(found, measure=second, sense=Sense(-sense), limit=first)
    if not found.slack.has(Part):
        raise InputError(f"the target {brief(text)} holds no measure that can vary", _EXAMPLE)
    bound, name = found.bound, found.measure.name
    if found.measure.is_probability and bound is not None:
        if not 0 <= bound <= 1:
            raise InputError(
                f"{name} is a probability from 0 to 1, not {float(bound):g}",
                "write 2% as 0.02, or with its sign",
            )
        if bound == (lower := int(found.sense is Sense.AT_LEAST)):
            raise InputError(
                f"no number of servers is sure to give {name} = {bound}",
                f"the bound must be {'below 1' if lower else 'positive'}",
            )
    return found


def _side(text: str) -> Measure:
    try:
        return measure_named(text)
    except InputError:
        # A formula that is wrong fails again here; one that holds no measure is a limit.
        return measure_of(text, Measure(text, text).quantity)
