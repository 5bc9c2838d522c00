"""The margins of a claim in text, each with a bound on its error."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from derive._core import (
    Error,
    Floats,
    Formula,
    InputError,
    Integers,
    Real,
    bind_parameters,
    substitute,
)
from derive._core.floats import compiled
from derive._core.precise import NotReal, bits_for, context
from derive._model import LawLike, Patience, measure_named
from verify._checks.inequalities import queues
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.claims import ClaimReader, Link
from verify._checks.inequalities.margins import DEEPEST, DIGITS, Scan, Settled, State

# Ten times what float64 promises for a listed measure, and for any other.
_LISTED_ERROR, _OTHER_ERROR = 1e-9, 1e-7
_UNDERFLOW, _STAND_IN = 1e-290, 1e-100
_MOST_TERMS = 64


def _terms(formula: Expr) -> list[Expr]:
    """Multiplied out, unless that makes too many."""
    if formula.is_Add:
        return [term for part in formula.args for term in _terms(part)]
    terms = [sympy.S.One]
    for factor in formula.args if formula.is_Mul else ():
        parts = _terms(factor)
        if len(terms) * len(parts) > _MOST_TERMS:
            return [formula]
        terms = [term * part for term in terms for part in parts]
    return terms if formula.is_Mul else [formula]


def _score(gap: Floats, terms: Floats) -> Floats:
    """The logarithm of the terms for the claim over those against. It never flattens out."""
    lesser = np.minimum(terms.clip(min=0).sum(axis=0), -terms.clip(max=0).sum(axis=0))
    return np.nan_to_num(np.sign(gap) * np.log1p(abs(gap / lesser))).clip(-2000, 2000)


def _is_cheap_exactly(node: Expr) -> bool:
    """sympy would work out a factorial or a high power to the last digit."""
    if node.is_Pow:
        return bool(node.exp.is_Rational and abs(node.exp) < 9 and _is_cheap_exactly(node.base))
    plain = node.is_Atom or isinstance(node, sympy.Add | sympy.Mul | sympy.log)
    return plain and all(map(_is_cheap_exactly, node.args))


class _Gap:
    """One comparison's margin, as a function of the axes and of its own readings."""

    def __init__(self, link: Link, box: Box, readings: Sequence[sympy.Symbol]) -> None:
        self.link, self._box = link, box
        self.rows = [k for k, s in enumerate(readings) if link.left.has(s) or link.right.has(s)]
        self._readings = [readings[k] for k in self.rows]
        terms = sympy.Add.make_args(sympy.Add(*_terms(link.gap)))
        self._whole, self._parts = Formula(link.gap, {}), [Formula(term, {}) for term in terms]
        self._sides = [Formula(side, {}) for side in (link.left, link.right)]
        symbols = [*box.symbols, *self._readings]
        nodes = sympy.Tuple(link.left, link.right).atoms(sympy.Add, sympy.log)
        self._sums = [s for s in nodes if s.free_symbols <= {*box.symbols} and _is_cheap_exactly(s)]
        self._float, *self._float_terms = (
            compiled(formula, symbols, track_underflow=True) for formula in (link.gap, *terms)
        )

    def scan(self, points: Floats, values: Floats, errors: Floats) -> Scan:
        def at(function: Callable[..., tuple[Any, Any]], readings: Floats) -> Floats:
            return np.array(
                [np.broadcast_to(v, len(points)) for v in function(*points.T, *readings)]
            )

        lost = ~(np.abs(values) > _UNDERFLOW)
        gap, roundings = at(self._float, values)
        terms = np.array([at(function, values)[0] for function in self._float_terms])
        size = np.abs(terms).sum(axis=0)
        noise = 1e-14 * roundings + 1e-13 * size + _UNDERFLOW
        for k, error in enumerate(errors):
            step = np.zeros_like(values)
            step[k] = error * np.abs(values[k]) + _UNDERFLOW
            noise += np.maximum(*(abs(at(self._float, values + s)[0] - gap) for s in (step, -step)))
        beyond = ~np.isfinite(gap + noise) | (abs(gap) <= noise) & (noise < 1e10 * _UNDERFLOW)
        cases = [beyond, gap > noise, gap < -noise]
        states = np.select(cases, [State.BEYOND, State.HOLDS, State.FAILS], State.TIE)
        hidden = np.nan_to_num(np.where(np.abs(terms) < noise, terms, 0).sum(axis=0) / size)
        scores = _score(gap, terms)
        if beyond.any():  # the rest of the claim still tells where to look
            guessed = np.where(lost.any(axis=0) & ~(abs(values) > _STAND_IN), _STAND_IN, values)
            terms = np.array([at(function, guessed)[0] for function in self._float_terms])
            scores[beyond] = _score(terms.sum(axis=0), terms)[beyond]
        for k in np.flatnonzero(np.isnan(gap) & ~lost.any(axis=0)).tolist():
            if self._is_undefined(points[k], values[:, k]):
                states[k] = State.UNDEFINED
        return Scan(states, scores, gap, hidden)

    def _is_undefined(self, point: Floats, values: Floats) -> bool:
        """A nan may come of an overflow instead."""
        try:
            value = self._whole.resolved(self._named(point, values.tolist()), 8, -64)
        except Error:
            return False
        return not value.context.isfinite(value)

    def _named(self, point: Floats, values: Sequence[Real]) -> dict[str, Any]:
        pairs = (*self._box.bindings(point).items(), *zip(self._readings, values, strict=True))
        return {symbol.name: value for symbol, value in pairs}

    def settle(self, point: Floats, values: Sequence[Real], digits: int) -> Settled:
        bits = bits_for(digits) + 32
        mp = context(bits)
        values = [mp.make_mpf(value._mpf_) for value in values]
        named = self._named(point, values)
        whole, *others = self._with_zeros(point, [self._whole, *self._sides, *self._parts])
        left, right, *terms = (formula.precisely(named, bits) for formula in others)
        if any(map(mp.isinf, values)) and mp.isinf(left - right):
            gap = (left - right) * (1 if self.link.gap == self.link.left - self.link.right else -1)
            return Settled(State.HOLDS if gap > 0 else State.FAILS, gap, (left, right), digits)
        if not all(map(mp.isfinite, (left, right))):
            return Settled(State.UNDEFINED, note="a side of the claim has no finite real value")
        terms = [term if mp.isfinite(term) else mp.zero for term in terms]
        gap = whole.precisely(named, bits)
        noise, error = mp.zero, mp.mpf(10) ** (2 - digits)
        for symbol, value in zip(self._readings, values, strict=True):
            moved = (named | {symbol.name: value * (1 + step)} for step in (error, -error))
            noise += max(abs(whole.precisely(other, bits) - gap) for other in moved)
        if abs(gap) > noise:
            return Settled(State.HOLDS if gap > 0 else State.FAILS, gap, (left, right), digits)
        if not noise and self._vanishes(point, values):
            return Settled(State.ZERO, mp.zero, (left, right), digits)
        hidden = [(f, t) for f, t in zip(others[2:], terms, strict=True) if abs(t) < 1e6 * noise]
        against = -mp.fsum(term for _, term in hidden)
        tie = Settled(State.TIE, math.nan, (left, right), digits - 2)
        if against <= 0:
            return tie
        ones = self._named(point, [mp.one] * len(values))
        factors = [part.precisely(ones, 16) for part, term in hidden if term < 0]
        needs = float(mp.log10(mp.fsum(map(abs, terms)) / against)) + 12
        buried = needs > DEEPEST and any(abs(factor) < 10.0**-DIGITS for factor in factors)
        return replace(tie, needs=needs, buried=buried)

    def _with_zeros(self, point: Floats, formulas: list[Formula]) -> list[Formula]:
        """No precision shows that a sum is 0, as it must be known to be under a root."""
        bindings = self._box.bindings(point)
        zeros = {node: sympy.S.Zero for node in self._sums if node.xreplace(bindings) == 0}
        return [Formula(substitute(f.expression, zeros), {}) if zeros else f for f in formulas]

    def _vanishes(self, point: Floats, values: Sequence[Real]) -> bool:
        zeros = {s: sympy.S.Zero for s, v in zip(self._readings, values, strict=True) if not v}
        return bool(bind_parameters(self.link.gap, self._box.bindings(point) | zeros) == 0)


class TextMargins:
    def __init__(
        self, box: Box, claim: str, law: Patience | None, laws: Mapping[str, LawLike]
    ) -> None:
        reader = ClaimReader(box, law, laws)
        links = reader.links(claim)
        self.links, self.symbols = links, reader.readings
        self._box, self._readings = box, list(reader.readings)
        self._gaps = [_Gap(link, box, list(reader.readings.values())) for link in links]
        self.names, self.strict = [link.text for link in links], [link.strict for link in links]
        dear = [formula for reading in self._readings for formula in reading.dear]
        numbers = [formula for reading in self._readings for formula in reading.queue.numbers]
        self.formulas = list(dict.fromkeys([*(link.gap for link in links), *numbers, *dear]))
        self.dear = box.columns(dear)
        self._errors = np.array([_error_of(r.text, r.blanks) for r in self._readings])
        quantiles = any(re.search("quantile|median", r.text, re.I) for r in self._readings)
        self.pace, self.rescues = 1 / 6 if quantiles else 1.0, 0
        for reading in self._readings:
            if not box.columns(formula for _, formula in reading.queue.parameters):
                queues.law_with(reading.queue.law, reading.queue.parameters)

    def scan(self, points: Floats) -> Scan:
        before = queues.precise_values_so_far()
        values, states = queues.in_floats(self._box, self._readings, points)
        self.rescues += queues.precise_values_so_far() - before
        found = Scan.of(len(self._gaps), len(points), State.UNDEFINED)
        for k, gap in enumerate(self._gaps):
            worst: Integers = states[gap.rows].max(axis=0, initial=State.HOLDS)
            found.states[k], valid = worst, worst <= State.BEYOND
            with np.errstate(all="ignore"):
                part = gap.scan(points[valid], values[gap.rows][:, valid], self._errors[gap.rows])
            for out, row in zip(found, part, strict=True):
                out[k, valid] = row
            found.states[k, worst == State.BEYOND] = State.BEYOND
        return found

    def settle(self, point: Floats, link: int, digits: int) -> Settled:
        gap = self._gaps[link]
        try:
            values = [
                queues.precisely(self._box, self._readings[k], point, digits) for k in gap.rows
            ]
            found = gap.settle(point, values, digits)
        except queues.Unstable:
            return Settled(State.UNSTABLE)
        except InputError as refusal:
            return Settled(State.UNDEFINED, note=refusal.reason)
        except NotReal as failure:
            return Settled(State.UNDEFINED, note=str(failure))
        except Error as failure:
            return Settled(State.UNKNOWN, note=failure.reason)
        if found.state is State.TIE and gap.rows:
            return replace(found, needs=max(found.needs, self._longest_number))
        return found

    @cached_property
    def _longest_number(self) -> float:
        """The digits at which a constant such as 1 + 1e-50 shows."""
        laws = (reading.queue.law.survival for reading in self._readings)
        fractions = sympy.Tuple(*self.formulas, *laws).atoms(sympy.Rational)
        return 12 + max((math.log10(max(abs(f.p), f.q)) for f in fractions), default=0)

    def levels(self, points: Floats, shares: Floats) -> Floats:
        if not self._readings:
            return np.ones(len(points))
        levels = [
            queues.levels_of(self._box, queue, points, shares)
            for queue in {(r.queue.law, r.queue.deadline): r.queue for r in self._readings}.values()
        ]
        return np.array(levels)[np.arange(len(points)) % len(levels), np.arange(len(points))]

    def rarest(self, point: Floats) -> float:
        chances = [
            queues.precisely(self._box, replace(reading, text=text, blanks=()), point, 8)
            for reading in self._readings[:1]
            for text in ("P[V > 0]", "P[V <= 0]")
        ]
        return max((-float(context(32).log10(p)) for p in chances if p), default=0)


def _error_of(text: str, blanks: object) -> float:
    return _LISTED_ERROR if not blanks and measure_named(text).listed else _OTHER_ERROR
