"""Taylor models: a function on -1 <= t <= 1, as a polynomial and a bound on what that misses."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from flint import arb, arb_poly, arb_series, ctx

from verify._exact.balls.real.arithmetic import (
    ONE,
    UNIT,
    ZERO,
    Unproved,
    Value,
    allowance,
    coefficients,
    variable,
    within,
)

_RADII = tuple(map(arb, (1.5, 2, 3, 5, 8, 16, 64, 1024)))


def terms() -> int:
    """The length of a model at the working precision."""
    return ctx.prec // 4 + 4


@dataclass(frozen=True, slots=True)
class Model:
    """There is one polynomial, with its coefficients in these balls, that is within ``error``."""

    polynomial: arb_poly
    error: arb = ZERO

    @staticmethod
    def of(function: Callable[[arb_series], Value], middle: arb, radius: arb) -> Model:
        """``function(middle + radius*t)``, by Taylor's theorem with Lagrange's remainder."""
        count = terms()
        everywhere = function(variable(middle + within(radius), count + 1, radius))
        rest = abs(coefficients(everywhere, count + 1)[count])
        kept = arb_poly(coefficients(function(variable(middle, count, radius)), count))
        if not (rest.is_finite() and kept(UNIT).is_finite()):
            raise Unproved("a Taylor coefficient is not finite")
        return Model(kept, allowance("Lagrange remainder", rest.upper()))

    @property
    def size(self) -> arb:
        """Of the polynomial."""
        return self.polynomial(UNIT).abs_upper()

    def __call__(self, t: arb) -> arb:
        return self.polynomial(t) + within(self.error)

    def __add__(self, other: Model | arb) -> Model:
        if isinstance(other, Model):
            return Model(self.polynomial + other.polynomial, self.error + other.error)
        return Model(self.polynomial + other, self.error)

    def __mul__(self, other: Model | arb) -> Model:
        if not isinstance(other, Model):
            return Model(self.polynomial * other, self.error * other.abs_upper())
        error = self.error * (other.size + other.error) + other.error * self.size
        return Model(self.polynomial * other.polynomial, allowance("error of a product", error))

    def primitive(self) -> Model:
        """The integral from -1."""
        found = self.polynomial.integral()
        return Model(found - found(arb(-1)), 2 * self.error)

    def integral(self, low: arb, high: arb) -> tuple[arb, arb]:
        """The polynomial's integral over a part of the range, and a bound on what that misses."""
        found = self.polynomial.integral()
        return found(high) - found(low), abs(high - low) * self.error

    def exp(self) -> Model:
        """The series of exp(polynomial) is cut short, and Cauchy's estimate bounds the rest."""
        first, change, size = self._parted()
        count = 3 * terms() // 2
        rest = min(
            (size(radius).exp() / radius**count * radius / (radius - 1)).upper()
            for radius in _RADII
        )
        slip = size(ONE).exp() * self.error.expm1()
        error = allowance("Cauchy remainder", rest) + allowance("error of an exponent", slip)
        found = arb_series(change, prec=count).exp()
        return Model(arb_poly(found.coeffs()), error) * first.exp()

    def log(self) -> Model:
        first, _, size = self._parted()
        count, least = terms(), first - size(ONE) - self.error
        rests = [
            (-(1 - share).log() / radius**count * radius / (radius - 1)).upper()
            for radius in _RADII
            if (share := size(radius) / first) < 1
        ]
        if not (least > 0 and rests):
            raise Unproved("a logarithm is not shown to be smooth")
        found = arb_series(self.polynomial.coeffs(), prec=count).log()
        return Model(arb_poly(found.coeffs()), min(rests) + self.error / least)

    def _parted(self) -> tuple[arb, list[arb], arb_poly]:
        """The constant, the other terms, and their majorant on a complex disc of any radius."""
        first, *others = self.polynomial.coeffs() or [ZERO]
        if not self(UNIT).is_finite():
            raise Unproved("a model is not finite")
        return first, [ZERO, *others], arb_poly([0, *map(abs, others)])
