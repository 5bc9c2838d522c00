"""A stretch of the line that holds mass, and the scale on which its exponent is of order one."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy
from sympy import Expr, S

from derive._core.expressions.trees import power, revealed
from derive.symbols import mu

LEFT, BOTH, RIGHT = -1, 0, 1


class Term(NamedTuple):
    """``coefficient * R**load_power * y**degree``."""

    load_power: Expr
    degree: Expr
    coefficient: Expr


@dataclass(frozen=True)
class Region:
    """The neighbourhood of a point, in the distance y from it.

    There the survival function is ``survival - sum(c*y**k for k, c in drops)``, and the number of
    servers is ``R*survival + sum(a*R**p for p, a in surplus)``.
    """

    label: str
    anchor: Expr
    side: int
    survival: Expr
    truncated_mean: Expr
    drops: tuple[tuple[Expr, Expr], ...]
    surplus: tuple[tuple[Expr, Expr], ...]
    waiting: bool = True
    """True for x > 0, and False for the half-line that stands for a free server."""
    drift_name: sympy.Symbol | None = None

    @cached_property
    def exponent(self) -> list[Term]:
        """Minus the exponent, measured from the anchor, and with y mirrored on a left side."""
        terms = [Term(p, S.One, mu * a) for p, a in self.surplus]
        terms += [Term(S.One, k + 1, mu * c / (k + 1)) for k, c in self.drops]
        if self.side == LEFT:
            return [
                term._replace(coefficient=term.coefficient * (-1) ** term.degree) for term in terms
            ]
        return terms

    @cached_property
    def scale(self) -> Expr:
        """The s with y of order ``R**-s``: the least at which no term of the exponent grows."""
        return max(term.load_power / term.degree for term in self.exponent)

    @cached_property
    def _leading(self) -> dict[Expr, Expr]:
        leading: dict[Expr, Expr] = {}
        for p, degree, coefficient in self.exponent:
            if p == self.scale * degree:
                leading[degree] = leading.get(degree, S.Zero) + coefficient
        return leading

    @cached_property
    def degree(self) -> Expr:
        """The q of the leading shape ``exp(-drift*u - u**q/q)``."""
        return max(self._leading)

    @cached_property
    def length(self) -> Expr:
        """The constant in ``y = length * R**-scale * u``."""
        return power(self.degree * self._leading[self.degree], -1 / self.degree)

    @cached_property
    def drift_value(self) -> Expr:
        return S.Zero if self.degree == 1 else self._leading.get(S.One, S.Zero) * self.length

    @property
    def drift(self) -> Expr:
        """The drift, by its name where it has one."""
        return (
            self.drift_value
            if self.drift_value == 0 or self.drift_name is None
            else self.drift_name
        )

    def rescaled(self, term: Term) -> Term:
        """The same term in u."""
        coefficient = term.coefficient * _raised(self.length, term.degree)
        return Term(term.load_power - self.scale * term.degree, term.degree, coefficient)

    @cached_property
    def perturbations(self) -> list[Term]:
        """The terms of the exponent that vanish as R grows, in u and with their own sign."""
        terms = (self.rescaled(term) for term in self.exponent)
        return [
            term._replace(coefficient=-term.coefficient) for term in terms if term.load_power != 0
        ]


def _raised(monomial: Expr, exponent: Expr) -> Expr:
    """A power of a product of positive factors, taken factor by factor."""
    factors = (factor.as_base_exp() for factor in sympy.Mul.make_args(monomial))
    return sympy.Mul(*(power(base, revealed(inner) * exponent) for base, inner in factors))


def idle_drops(level: Expr, count: int) -> tuple[tuple[Expr, Expr], ...]:
    """On x < 0 the part of the survival function is played by ``exp(-mu*x)``."""
    return tuple((S(k), -level * (-mu) ** k / sympy.factorial(k)) for k in range(1, count + 1))
