"""One smooth piece of a law, and the shape that a family builds of such pieces."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import sympy
from sympy import Expr, S

from derive._core.calculus.limits import limit_at
from derive._core.closed_forms.integrals import complete_integral, integral
from derive._core.errors import InputError
from derive._core.expressions.landmarks import stairs
from derive._core.expressions.trees import distributed, slope, tidy
from derive._core.limits import brief
from derive._core.precise.tails import complement, with_small_parts
from derive.symbols import x

Conditions = tuple[sympy.Rel, ...]
"""Inequalities between a law's symbols."""


@dataclass(frozen=True)
class Piece:
    """The law on ``start <= x < end``.

    ``cdf`` is kept beside ``survival`` because one minus the other loses the digits of a small one.
    """

    start: Expr
    end: Expr
    survival: Expr
    cdf: Expr
    known_density: Expr | None = None
    known_area: Callable[[], Expr] | None = field(default=None, compare=False)
    smooth: bool = True
    """False where the piece hides breakpoints whose order turns on symbols."""
    known_last: Expr | None = None
    known_whole_area: Callable[[], Expr] | None = field(default=None, compare=False)
    known_hazard: Expr | None = None
    members: tuple[tuple[Expr, "Piece"], ...] = field(default=(), compare=False)
    """For a mixture, the weights and the pieces that this one averages."""

    @cached_property
    def density(self) -> Expr:
        return tidy(slope(self.cdf, x)) if self.known_density is None else self.known_density

    @cached_property
    def hazard(self) -> Expr:
        """With the factors that density and survival share cancelled."""
        ratio = self.known_hazard
        if ratio is None:
            ratio = tidy(tidy(self.density) / tidy(self.survival))
        small = ratio.is_rational_function(x) and sympy.count_ops(ratio) < 40
        return sympy.factor(ratio) if small else ratio

    @cached_property
    def area(self) -> Expr:
        """The integral of the survival function from ``start`` to x."""
        return (
            self.known_area() if self.known_area else integral(self.survival, self.start, self.end)
        )

    @cached_property
    def whole_area(self) -> Expr:
        if self.survival == 0:
            return S.Zero
        if self.known_whole_area:
            return self.known_whole_area()
        return complete_integral(self.survival, self.start, self.end, self.area)

    @cached_property
    def first(self) -> Expr:
        """The survival function at ``start``."""
        return _limit(self.survival, self.start, "+")

    @cached_property
    def last(self) -> Expr:
        """The survival function just before ``end``."""
        if self.known_last is not None:
            return self.known_last
        return _limit(self.survival, self.end, "-")

    @cached_property
    def steps(self) -> list[Expr]:
        """The piece jumps, or has a kink, wherever one of these is a whole number."""
        return stairs(self.survival, x)

    @property
    def is_flat(self) -> bool:
        return not self.survival.has(x)

    def derivative(self, k: int) -> Expr:
        """The k-th derivative of the density."""
        known = self.__dict__.setdefault("_derivatives", {0: self.density})
        if k not in known:
            known[k] = distributed(self.derivative(k - 1).diff(x))
        return known[k]


@dataclass(frozen=True)
class Shape:
    """What a family builds from its arguments."""

    pieces: tuple[Piece, ...]
    mean: Callable[[], Expr] | None = None
    conditions: Conditions = ()
    """What symbolic parameters must satisfy, beyond being positive."""
    stated: Callable[[], tuple[str, Expr]] | None = None
    """Which function the law was stated by, and its formula. None if the pieces state it."""


def _limit(survival: Expr, point: Expr, side: str) -> Expr:
    found = limit_at(survival, point, side)
    if found is None:
        raise InputError(
            f"the survival function {brief(survival)} has no limit that can be found at x = "
            f"{point}",
            "check that it falls, and give its parameters values",
        )
    return with_small_parts(found)


def piece(start: Expr, end: Expr, survival: Expr, **known: object) -> Piece:
    """A piece given by its survival function."""
    survival = sympy.S(survival)
    return Piece(S(start), S(end), survival, complement(survival), **known)  # type: ignore[arg-type]
