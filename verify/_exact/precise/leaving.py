"""The moments of patience over a range, as exact formulas: ``E[patience**power; range]``."""

from collections.abc import Iterator
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from derive._core import PrecisionError, Real, complete_integral, integral, substitute
from derive._core.precise import Program, compare, number
from derive._model import Cut, Piece
from derive.symbols import x
from verify._exact.precise.law import PreciseLaw, zeroed


class Leaving:
    """A place in a formula is `held` as a symbol, since sympy would work out its powers exactly."""

    def __init__(self, law: PreciseLaw) -> None:
        self.law, self._pieces = law, law.pieces
        self._names: dict[Expr, Expr] = {}

    def held(self, value: Expr) -> Expr:
        if value == 0:
            return value
        if value not in self._names:
            self._names[value] = _name_for(value)
        return self._names[value]

    @property
    def definitions(self) -> dict[sympy.Basic, sympy.Basic]:
        return {name: value for value, name in self._names.items()}

    def program(self, formula: Expr) -> Program:
        return Program([formula], [x], self.definitions)

    def value(self, constant: Expr, bits: int) -> Real:
        """Of one that is known to be positive."""
        if not constant.free_symbols:
            value = number(constant, bits)
        else:
            value = Program([constant], [], self.definitions)([], bits)[0]
        if not value:
            raise PrecisionError(
                "the survival function there is too small to compute", "use a smaller deadline"
            )
        return value

    @property
    def end(self) -> Expr:
        """From here on, no caller is left."""
        return next((piece.start for piece in self._pieces if piece.survival == 0), oo)

    def beyond(self, cut: Cut) -> Expr:
        """The share of callers whose patience lies beyond a cut."""
        return self._level(cut, "survival")

    def first(self, low: Cut) -> Cut | None:
        """Where callers start to leave, beyond a cut: before an atom, or after any other place."""
        first, at_start = self._place(low)
        for index in range(first, len(self._pieces)):
            piece = self._pieces[index]
            if (index > first or (at_start and not low.after)) and self._pieces.jumps[index] != 0:
                return Cut(piece.start, False)
            if piece.is_flat:
                continue
            start = low if index == first and not at_start else Cut(piece.start, True)
            if not piece.steps or piece.density != 0:
                at_step = not start.after and any(
                    step.subs(x, start.value).is_integer for step in piece.steps
                )
                return Cut(start.value, not at_step)
            step = sympy.Min(*(_next_step(line, start) for line in piece.steps))
            if compare(step, piece.end) == -1:
                return Cut(step, False)
        return None

    def running(self, power: int, low: Cut, index: int) -> Expr:
        """The moment from a cut up to x, for x beyond the cut and in the piece of this index."""
        piece = self._pieces[index]
        if not power:
            name = self._smaller(low)
            return (getattr(piece, name) - self._level(low, name)) * (1 if name == "cdf" else -1)
        return sympy.Add(*self._passed(power, low, index), _primitive(piece, power))

    def between(self, power: int, low: Cut, high: Cut | None) -> Expr:
        """The moment between two cuts. It is the number 0 if no caller leaves there."""
        first = self.first(low)
        if first is None or (high is not None and not precedes(first, high)):
            return S.Zero
        if high is None:
            return self._to_infinity(power, low)
        if not power:
            name = self._smaller(low)
            return (self._level(high, name) - self._level(low, name)) * (1 if name == "cdf" else -1)
        index, at_start = self._place(high)
        piece = self._pieces[index]
        if not at_start:
            return self._at(self.running(power, low, index), high)
        unmet = 0 if high.after else self._atom(index, power)
        return sympy.Add(*self._passed(power, low, index), _ends(piece, power, 0), -unmet)

    def _passed(self, power: int, low: Cut, last: int) -> Iterator[Expr]:
        """What to add to the primitive of the ``last`` piece."""
        first, at_start = self._place(low)
        for index in range(first, last + 1):
            piece = self._pieces[index]
            if index == first and not at_start:
                yield -self._at(_primitive(piece, power), low)
            else:
                yield -_ends(piece, power, 0)
                if index > first or not low.after:
                    yield self._atom(index, power)
            if index < last:
                yield _ends(piece, power, 1)

    def _to_infinity(self, power: int, low: Cut) -> Expr:
        """By parts, which leaves only positive terms. Every caller leaves at last."""
        if not power:
            return self.beyond(low)
        first, at_start = self._place(low)
        areas = [_area(piece, power, whole=True) for piece in self._pieces[first:]]
        if oo in areas:
            return oo
        before = 0 if at_start else self._at(_area(self._pieces[first], power), low)
        return sympy.Add(self.held(low.value) ** power * self.beyond(low), *areas, -before)

    def _atom(self, index: int, power: int) -> Expr:
        return self._pieces.jumps[index] * self._pieces[index].start ** power

    def _smaller(self, cut: Cut) -> str:
        """Differences of the function that is small there keep their digits."""
        staying = self.beyond(cut)
        return "cdf" if staying != 0 and self.value(staying, 16) > 0.5 else "survival"

    def _place(self, cut: Cut) -> tuple[int, bool]:
        index = self._pieces.index_at(cut.value)
        return index, compare(cut.value, self._pieces[index].start) == 0

    def _level(self, cut: Cut, name: str) -> Expr:
        index, at_start = self._place(cut)
        if not at_start:
            return self._at(getattr(self._pieces[index], name), cut)
        level = self._pieces[index].first
        if not cut.after:
            level = self._pieces[index - 1].last if index else S.One
        return zeroed(level if name == "survival" else 1 - level)

    def _at(self, formula: Expr, cut: Cut) -> Expr:
        """The limit from the cut's side."""
        values = {x: self.held(cut.value)}
        for node in formula.atoms(sympy.floor, sympy.ceiling):
            if x in node.free_symbols:
                line = node.args[0]
                above = bool(line.diff(x).is_positive) == cut.after
                level = line.subs(x, cut.value)
                whole = sympy.floor(level) if above else sympy.ceiling(level) - 1
                values[node] = self.held(whole + int(isinstance(node, sympy.ceiling)))
        return _with(formula, tuple(values.items()))


# Many queues share a deadline, and sympy takes as long over it as a panel does.
@lru_cache(maxsize=1024)
def _name_for(value: Expr) -> Expr:
    return sympy.Dummy(real=True)


@lru_cache(maxsize=1024)
def _with(formula: Expr, values: tuple[tuple[Expr, Expr], ...]) -> Expr:
    return substitute(formula, dict(values))


def precedes(first: Cut, second: Cut) -> bool:
    """Whether one cut of a given queue lies strictly below another."""
    order = compare(first.value, second.value)
    return order == -1 or (order == 0 and first.after < second.after)


def _next_step(line: Expr, cut: Cut) -> Expr:
    line = line if line.diff(x).is_positive else -line
    level = line.subs(x, cut.value)
    whole = sympy.floor(level) + 1 if cut.after else sympy.ceiling(level)
    return (whole - line.subs(x, 0)) / line.diff(x)


@lru_cache(maxsize=4096)
def _primitive(piece: Piece, power: int) -> Expr:
    """The density leaves out the atoms at steps, so a piece with steps is taken by parts."""
    if piece.is_flat:
        return S.Zero
    if piece.steps:
        return _area(piece, power) - x**power * piece.survival
    return integral(x**power * piece.density, piece.start, piece.end)


@lru_cache(maxsize=4096)
def _ends(piece: Piece, power: int, side: int) -> Expr:
    """The `_primitive` just after the start (0), or just before the end (1)."""
    if piece.steps:
        if side:
            return _area(piece, power, whole=True) - piece.end**power * piece.last
        return -(piece.start**power) * piece.first
    if piece.is_flat or not side:
        return S.Zero
    integrand = x**power * piece.density
    return complete_integral(integrand, piece.start, piece.end, _primitive(piece, power))


@lru_cache(maxsize=4096)
def _area(piece: Piece, power: int, *, whole: bool = False) -> Expr:
    """Of the derivative of ``x**power`` times the survival function, from the piece's start."""
    if power == 1 or piece.survival == 0:
        return piece.whole_area if whole else piece.area
    integrand = power * x ** (power - 1) * piece.survival
    partial = integral(integrand, piece.start, piece.end)
    return complete_integral(integrand, piece.start, piece.end, partial) if whole else partial
