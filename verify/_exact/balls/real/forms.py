"""Sums of products of rational powers of atoms: the ring in which identities are shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import floor

from verify._exact.balls.real.arithmetic import Unproved

Monomial = tuple[tuple[int, Fraction], ...]
"""Atoms with their exponents, in rising order. An atom below 0 is the whole number ``-atom``."""

_MOST_PRODUCTS = 300_000
_LARGEST_WHOLE_POWER = 100_000


class Form:
    """Every operation keeps its real value, given that an atom with a fractional power is > 0."""

    __slots__ = ("terms",)

    def __init__(self, terms: Mapping[Monomial, Fraction]) -> None:
        self.terms = {monomial: c for monomial, c in terms.items() if c}

    @staticmethod
    def of(number: Form | Fraction | int) -> Form:
        return number if isinstance(number, Form) else Form({(): Fraction(number)})

    @staticmethod
    def product(powers: Iterable[tuple[int, Fraction]]) -> Form:
        monomial, factor = _collected(powers)
        return Form({monomial: factor})

    @staticmethod
    def sum(parts: Iterable[Form]) -> Form:
        total: dict[Monomial, Fraction] = {}
        for part in parts:
            for monomial, c in part.terms.items():
                total[monomial] = total.get(monomial, 0) + c
        return Form(total)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Form | Fraction | int) -> Form:
        return Form.sum((self, Form.of(other)))

    def __neg__(self) -> Form:
        return self * -1

    def __sub__(self, other: Form | Fraction | int) -> Form:
        return self + -other

    def __rsub__(self, other: Fraction | int) -> Form:
        return -self + other

    def __mul__(self, other: Form | Fraction | int) -> Form:
        if not isinstance(other, Form):
            return Form({monomial: c * other for monomial, c in self.terms.items()})
        if len(self.terms) * len(other.terms) > _MOST_PRODUCTS:
            raise Unproved("an identity has too many terms")
        total: dict[Monomial, Fraction] = {}
        for first, a in self.terms.items():
            for second, b in other.terms.items():
                monomial, factor = _collected(first + second)
                total[monomial] = total.get(monomial, 0) + a * b * factor
        return Form(total)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: int) -> Form:
        return self * Fraction(1, divisor)

    def __pow__(self, exponent: int) -> Form:
        found = Form.of(1)
        for _ in range(exponent):
            found *= self
        return found

    @property
    def atoms(self) -> set[int]:
        return {atom for monomial in self.terms for atom, _ in monomial}

    def by_power(self, atom: int) -> dict[Fraction, Form]:
        """The coefficient of each power of an atom."""
        found: dict[Fraction, dict[Monomial, Fraction]] = {}
        for monomial, c in self.terms.items():
            rest = tuple(entry for entry in monomial if entry[0] != atom)
            found.setdefault(dict(monomial).get(atom, Fraction(0)), {})[rest] = c
        return {exponent: Form(terms) for exponent, terms in found.items()}


def _collected(powers: Iterable[tuple[int, Fraction]]) -> tuple[Monomial, Fraction]:
    """The whole part of a whole number's exponent goes into the coefficient."""
    exponents: dict[int, Fraction] = {}
    for atom, exponent in powers:
        exponents[atom] = exponents[atom] + exponent if atom in exponents else exponent
    factor = Fraction(1)
    for atom, exponent in exponents.items():
        if atom < 0 and (whole := floor(exponent)):
            if abs(whole) > _LARGEST_WHOLE_POWER:
                raise Unproved("an identity has too large a power")
            factor *= Fraction(-atom) ** whole
            exponents[atom] = exponent - whole
    return tuple(sorted(entry for entry in exponents.items() if entry[1])), factor
