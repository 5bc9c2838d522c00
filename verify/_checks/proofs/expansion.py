"""The Taylor coefficients in ``R**(-1/2)`` of a measure's numerator and denominator.

With ``x = peak + direction*u/sqrt(R)``, the density on a side is a Gaussian in u times a power
series. This is Laplace's method once more, and shares nothing with the engine of `derive`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Any

import sympy
from sympy import Expr, S

from derive._core import NormalHazard, brief
from derive._model import TAIL
from verify._checks.proofs.readers import Reader, density_at
from verify._checks.proofs.setting import Setting, Side
from verify._exact.balls.real.arithmetic import Unproved

Series = list[Any]


def times(first: Sequence[Any], second: Sequence[Any], terms: int) -> Series:
    """The first terms of a product. A term may be the integer 0, which costs nothing."""
    found: Series = [0] * terms
    for i, a in enumerate(first[:terms]):
        for j, b in enumerate(second[: terms - i]) if not _is_absent(a) else ():
            found[i + j] = found[i + j] if _is_absent(b) else a * b + found[i + j]
    return found


def _is_absent(term: object) -> bool:
    return isinstance(term, int) and term == 0


def table(weight: Series, exponent: Series, terms: int) -> list[Series]:
    """Row m holds ``weight*exponent**m/m!``, which goes with ``u**(2*m)``."""
    rows = [times(weight, [1], terms)]
    for m in range(1, terms):
        rows.append([c if _is_absent(c) else c / m for c in times(rows[-1], exponent, terms)])
    return rows


@dataclass(frozen=True)
class Bell:
    """One side's ``exp(-drift*u - curvature*u**2/2)``, and the series that goes with it."""

    setting: Setting
    side: Side

    @cached_property
    def drift(self) -> Expr:
        return self.side.direction * self.setting.service * self.setting.grade

    @cached_property
    def curvature(self) -> Expr:
        """Positive throughout, or else 0 with a positive drift."""
        setting, survival = self.setting, self.side.survival
        density = setting.service if survival is None else density_at(survival, setting.peak)
        sign = setting.box.sign(density)
        if sign == 1 or (sign == 0 and setting.box.sign(self.drift) == 1):
            return setting.service * density if sign else S.Zero
        raise Unproved(
            f"the density at the peak, x = {brief(setting.peak)}, is not shown to be positive"
        )

    def survival(self, reader: Reader, terms: int) -> Series:
        """Its Taylor coefficients at the peak."""
        if self.side.survival is not None:
            return reader.taylor(self.side.survival, self.setting.peak, terms)
        return [reader.number((-self.setting.service) ** k / factorial(k)) for k in range(terms)]

    def profile(self, survival: Series, level: Any, service: Any) -> tuple[Series, Series]:
        """The weight and the exponent's factor of u**2, in the distance y from the peak."""
        side, way = self.side, self.side.direction
        along = [c * way**k for k, c in enumerate(survival)]
        weight = [level]
        for k in range(1, len(along)):
            own = along[k - 1] * way / k if side.area else along[k] * side.slope
            weight.append(own if side.area or side.slope else 0)
        return weight, [0, *(service * c * way / (k + 1) for k, c in enumerate(along) if k > 1)]

    def moments(self, reader: Reader, start: Expr, count: int) -> Series:
        """The integrals of its products with powers of u, from a start on. They follow by parts."""
        z, q = self.drift, self.curvature
        height = sympy.exp(-z * start - q * start**2 / 2)
        edge, place = reader.number(height), reader.number(start)
        drift, inverse = reader.number(z), reader.number(1 / (q if q != 0 else z))
        if q == 0:
            found = [edge * inverse]
            for k in range(1, count):
                edge *= place
                found.append((found[-1] * k + edge) * inverse)
            return found
        root = sympy.sqrt(q)
        found = [edge * reader.number(1 / (root * NormalHazard(z / root + root * start)))]
        for k in range(count - 1):
            found.append((edge - drift * found[k] + (found[k - 1] * k if k else 0)) * inverse)
            edge *= place
        return found

    def series(self, reader: Reader, terms: int) -> tuple[Series, Series]:
        """This side's share of the numerator and of the denominator."""
        side, service = self.side, reader.number(self.setting.service)
        level = 0 if side.level == 0 else reader.number(side.level)
        weight, exponent = self.profile(self.survival(reader, terms + 1), level, service)
        plain = table([reader.number(S.One)], exponent, terms)
        whole = self.moments(reader, S.Zero, 3 * terms)

        def integrated(rows: list[Series], moments: Series) -> Series:
            columns = (((m, row[j]) for m, row in enumerate(rows)) for j in range(terms))
            return [
                sum(c * moments[j + 2 * m] for m, c in column if not _is_absent(c))
                for j, column in enumerate(columns)
            ]

        def weighted(moments: Series) -> Series:
            return integrated([times(weight, row, terms) for row in plain], moments)

        if side.cut is None:
            return weighted(whole), integrated(plain, whole)
        late = self.moments(reader, side.cut, 3 * terms)
        if self.setting.measure is not TAIL:
            early = [a - b for a, b in zip(whole, late, strict=True)]
            return weighted(early), integrated(plain, whole)
        staying = [c * reader.number(side.cut**k) for k, c in enumerate(weight[:terms])]
        return times(staying, integrated(plain, late), terms), integrated(plain, whole)


def error_series(
    bells: Sequence[Bell], formula: Sequence[Expr], reader: Reader, terms: int, kept: int
) -> tuple[Series, Series]:
    """``numerator - formula*denominator`` to so many ``kept`` terms, and the denominator."""
    zero = reader.number(S.Zero)
    shares = [bell.series(reader, terms) for bell in bells]
    top, bottom = (
        [sum(c, zero) for c in zip(*part, strict=True)] for part in zip(*shares, strict=True)
    )
    claimed = times([0 if c == 0 else reader.number(c) for c in formula[:kept]], bottom, kept)
    return [a - b for a, b in zip((top + [zero] * kept)[:kept], claimed, strict=True)], bottom
