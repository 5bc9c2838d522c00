"""A stretch of the line that holds mass, and the scale on which its exponent is of order one."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.terms import Term, Terms, TooShort, raised_product
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import substitute
from derive.symbols import x

LEFT, BOTH, RIGHT = -1, 0, 1


@dataclass(frozen=True)
class Region:
    """The points ``anchor + y*R**-unit``, or ``anchor - y*R**-unit`` on a left side.

    y runs from 0 to ``end``, or over the whole line if the region has both sides.
    """

    label: str
    anchor: Expr
    side: int
    exponent: Terms
    """Minus the exponent of the density."""
    waiting: bool = True
    """True for x > 0, and False for the half-line that stands for a free server."""
    drift_name: sympy.Symbol | None = None
    unit: Expr = S.Zero
    end: Expr = oo
    rising: bool = False
    """Whether its shape is ``exp(u)``. It lies far from the peak, and a cut must end it."""

    @cached_property
    def scale(self) -> Expr:
        """The s with y of order ``R**-s``: the least at which no term of the exponent grows."""
        powers = [t.load_power / t.degree for t in self.exponent if t.factor == 1 and t.degree]
        whole = [term.load_power for term in self.exponent if term.factor != 1]
        scale = max([*powers, S.Zero] if whole or self.end is not oo else powers, default=-oo)
        if whole and (scale > 0 or max(whole) > 0):
            raise AssumptionError("the law changes with R on more than one scale", USE_EXACT)
        return scale

    @property
    def width(self) -> Expr:
        """The s with a spread of order ``R**-s`` in x."""
        return self.scale + self.unit

    @cached_property
    def _leading(self) -> list[Term]:
        leading = [t for t in self.exponent if t.load_power == self.scale * t.degree]
        if any(term.is_unread for term in leading):
            raise TooShort
        return leading

    @cached_property
    def degree(self) -> Expr | None:
        """The q of the leading shape ``exp(-drift*u - u**q/q)``; None for any other shape."""
        degrees = {term.degree for term in self._leading if not term.is_constant}
        plain = all(term.factor == 1 for term in self._leading) and len(degrees - {1}) <= 1
        return max(degrees) if plain and self.end is oo and not self.rising else None

    def leading(self, degree: Expr) -> Expr:
        """The coefficient of a power of y that stays in the exponent as R grows."""
        terms = (term for term in self._leading if term.degree == degree and term.factor == 1)
        return sympy.Add(*(term.coefficient for term in terms))

    @cached_property
    def length(self) -> Expr:
        """The constant in ``y = length * R**-scale * u``."""
        if self.rising:
            return raised_product(-self.leading(S.One), S.NegativeOne)
        q = self.degree
        return S.One if q is None else raised_product(q * self.leading(q), -1 / q)

    @cached_property
    def drift_value(self) -> Expr:
        return S.Zero if self.degree in (1, None) else self.leading(S.One) * self.length

    @property
    def drift(self) -> Expr:
        """The drift, by its name where it has one."""
        unnamed = self.drift_value == 0 or self.drift_name is None
        return self.drift_value if unnamed else self.drift_name

    @cached_property
    def profile(self) -> Terms:
        """Minus the logarithm of the leading shape, in u."""
        if self.rising:
            return (Term(S.Zero, S.One, S.NegativeOne),)
        if self.degree is None:
            return tuple(term for term in self._leading if not term.is_constant)
        terms = ((S.One, self.drift), (self.degree, 1 / self.degree))
        return tuple(Term(S.Zero, degree, c) for degree, c in terms if c != 0)

    def rescaled(self, term: Term) -> Term:
        """The same term in u."""
        if term.factor != 1 and self.scale != 0:
            raise AssumptionError("the law changes with R on more than one scale", USE_EXACT)
        stretch = 1 if term.is_unread else raised_product(self.length, term.degree)
        return Term(
            term.load_power - self.scale * term.degree,
            term.degree,
            term.coefficient * stretch,
            substitute(term.factor, {x: self.length * x}),
        )

    @cached_property
    def perturbations(self) -> list[Term]:
        """The terms of the exponent that vanish as R grows, in u and with their own sign."""
        terms = (self.rescaled(term) for term in self.exponent)
        return [
            term if term.is_unread else term._replace(coefficient=-term.coefficient)
            for term in terms
            if term.load_power != 0
        ]
