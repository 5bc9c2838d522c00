"""The law beside one point, as series in the distance from it, and the names in those series."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.regions import BOTH, LEFT
from derive._asymptotics.engine.terms import (
    ONE,
    UNREAD,
    Term,
    Terms,
    at_distance,
    integrated,
    monomial,
    moved,
    plus,
    times,
)
from derive._asymptotics.named_series import written_out
from derive._asymptotics.working.local import Local
from derive._core.expressions.trees import Named
from derive._core.formula import Assumption


@dataclass(frozen=True, eq=False)
class Site:
    """The points ``place + y*R**-unit``, or ``place - y*R**-unit`` on a left side."""

    place: Terms
    side: int
    survival: Terms
    mean: Callable[[int], Terms]
    """From b to the mean of ``min(patience, place)**b``."""
    unit: Expr = S.Zero
    flat_until: Expr | None = None
    """If nobody leaves here, the next time to the right at which somebody may."""
    free: Terms | None = None
    """Among the free servers, the chance ``1 - exp(mu*x)`` that any one of the others is free."""

    @property
    def direction(self) -> int:
        return -1 if self.side == LEFT else 1

    @property
    def step(self) -> Terms:
        """The change in x for a unit of y."""
        return monomial(S(self.direction), -self.unit)

    @property
    def time(self) -> Terms:
        return plus(self.place, times(self.step, monomial(S.One, degree=S.One)))

    def truncated_mean(self, b: int) -> Terms:
        """The mean of ``min(patience, x)**b``."""
        slope = times(monomial(S(b)), self.step, self.survival, *[self.time] * (b - 1))
        return plus(self.mean(b), integrated(slope))

    def moved(self, distance: Terms, side: int, width: int) -> "Site":
        """The site at a value of y, with the given side."""
        turn = self.direction * (-1 if side == LEFT else 1)
        if not distance:
            turned = (
                t if t.is_unread else t._replace(coefficient=t.coefficient * turn**t.degree)
                for t in self.survival
            )
            return replace(self, side=side, survival=tuple(turned))
        return replace(
            self,
            place=plus(self.place, times(self.step, distance)),
            side=side,
            survival=moved(self.survival, distance, turn, width, width + 1),
            mean=cache(lambda b: at_distance(self.truncated_mean(b), distance, width)),
        )


def tag_of(time: Expr) -> str:
    """A subscript for the names at a time. It is the same in every series."""
    if time.is_Symbol or (time.is_Integer and time < 100):
        return str(time)
    return f"p{zlib.crc32(str(time).encode()) % 1000}"


def falling(level: Expr, drops: tuple[tuple[Expr, Expr], ...], side: int = BOTH) -> Terms:
    """A survival function that is ``sum(c*y**k for k, c in drops)`` from its level."""
    direction = 1 if side == LEFT else -1
    terms = (Term(S.Zero, k, c if c == UNREAD else direction * c) for k, c in drops)
    return plus(monomial(level), tuple(terms))


def exponential(rate: Expr, count: int) -> Terms:
    """``exp(rate*y)``."""
    powers = (monomial(rate**k / sympy.factorial(k), degree=S(k)) for k in range(1, count + 1))
    return plus(ONE, *powers, monomial(UNREAD, degree=S(count + 1)))


class Values:
    """What the names stand for. A value is worked out only if a result holds its name."""

    def __init__(self, assumptions: tuple[Assumption, ...]) -> None:
        self.assumptions, self.logarithmic = list(assumptions), False
        self._lazy: dict[sympy.Symbol, Callable[[], Expr]] = {}
        self._locals: dict[tuple[frozenset[sympy.Symbol], bool], Local] = {}
        self.at_peak: Callable[[frozenset[sympy.Symbol], bool], Local] | None = None
        """For a peak that a parameter may put in any piece: the values of the names at it."""

    def named(self, name: Named, value: Callable[[], Expr] | Expr) -> Named:
        self._lazy[name] = (lambda: value) if isinstance(value, Expr) else cache(value)
        return name

    def with_numbers(self, site: Site) -> Site:
        """With the names that stand for fractions written out. Their products are then short."""
        names = {n for t in site.survival for n in t.coefficient.atoms(Named) if n in self._lazy}
        values = {name: value for name in names if (value := self._lazy[name]()).is_Rational}
        terms = (t._replace(coefficient=t.coefficient.xreplace(values)) for t in site.survival)
        return replace(site, survival=plus(tuple(terms)))

    def local(self, *used: sympy.Basic, limit_only: bool = False) -> Local:
        """With ``limit_only``, values that hold at the law's kinks and atoms too, if they can."""
        names = frozenset(name for expr in used for name in expr.atoms(Named))
        if (names, limit_only) not in self._locals:
            own = {name for name in names if name in self._lazy}
            for name in reversed(self._lazy):  # a value holds only earlier names
                own |= self._lazy[name]().atoms(Named) if name in own else set()
            peak = self.at_peak(names, limit_only) if self.at_peak else Local({})
            values = {name: value() for name, value in self._lazy.items() if name in own}
            self._locals[names, limit_only] = Local(
                {**peak.values, **values}, peak.assumptions, peak.inside
            )
        return self._locals[names, limit_only]

    def written(self, expr: Expr) -> Expr:
        if not expr.has(Named):
            return expr
        local = self.local(expr, limit_only=True)
        return written_out(local.filled(expr), local.definitions)


class Reading(Protocol):
    """A law, as the working reads it."""

    def at(self, place: Terms, side: int) -> Site:
        """The site that has the given side of a place."""

    def may_jump(self, place: Terms) -> bool:
        """Whether the wait may have an atom there."""

    def survival_at(self, place: Terms, *, before: bool = False) -> Terms:
        """The survival function at a place, or its limit from the left."""
