"""The loads from some point on: Taylor's theorem under the integral, with a bounded remainder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, arb_poly
from sympy import Expr, S, Symbol

from derive._core import brief
from derive.symbols import x
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.claim import Claim
from verify._checks.proofs.expansion import Bell, error_series, table
from verify._checks.proofs.interpolation import (
    MOST_NODES,
    REACHES,
    Axis,
    axis_for,
    errors_of,
    greatest_ratio,
    nodes,
    points,
)
from verify._checks.proofs.readers import AsNorms, AtBalls, Reader
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ONE,
    ZERO,
    Unproved,
    allowance,
    between,
    coefficients,
    variable,
)
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.functions import normal_hazard

# How far from the peak Taylor's theorem is applied, in widths of the bell. The best one serves.
_WIDTHS = (96, 48, 24, 16, 11, 8, 6)
# At a large load the bell is narrow, so shares of its width at R = 1 are tried too.
_SHARES = (1 / 4, 1 / 32, 1 / 1024)


def side_remainder(bell: Bell, box: Box, small: arb, terms: int) -> tuple[arb, arb]:
    """Bounds what the series of its numerator and denominator leave out, over ``epsilon**terms``.

    They hold on the box, for every epsilon up to ``small``.
    """
    at = box.balls()
    drift, curvature = value(bell.drift, at), value(bell.curvature, at)
    room = min((value(part, at).lower() for part in bell.side.room), default=INFINITY)
    root = curvature.mid().sqrt()
    width = small / (root if drift.mid() <= root else (root + drift.mid() / 4))
    width *= 1 + max(-drift.mid(), ZERO) / root / 6 if root > 0 else ONE
    reaches = [width * count for count in _WIDTHS]
    reaches += [far for share in _SHARES if (far := width / small * share) > reaches[0]]
    found = []
    for reach in {min(reach.mid(), room).man_exp() for reach in reaches} if room > 0 else ():
        with suppress(Unproved):
            found.append(_remainder(bell, at, small, arb(reach), terms))
    found = [pair for pair in found if pair[0].is_finite() and pair[1].is_finite()]
    if not found:
        peak = brief(bell.setting.peak)
        raise Unproved(f"the law is not shown to be smooth around the peak, x = {peak}")
    return min(pair[0].upper() for pair in found), min(pair[1].upper() for pair in found)


def _remainder(
    bell: Bell, at: dict[Symbol, arb], small: arb, reach: arb, terms: int
) -> tuple[arb, arb]:
    """Taylor's theorem up to the distance ``reach`` from the peak, and concavity beyond it."""
    setting, side = bell.setting, bell.side
    service, peak = value(setting.service, at), value(setting.peak, at)
    near = variable(peak + side.direction * between(ZERO, reach), terms + 2)
    survival = (-service * near).exp() if side.survival is None else value(side.survival, {x: near})
    slopes = coefficients(survival, terms + 2)
    moved = (abs(slopes[1]) * abs(side.slope) + abs(slopes[0]) * side.area) * reach
    weight, exponent = bell.profile(slopes, abs(value(side.level, at)) + moved, service)
    weight, exponent = ([abs(arb(c)).upper() for c in part] for part in (weight, exponent))
    drift = value(bell.drift, at).lower()
    curvature = max((-service * slopes[1]).lower(), ZERO)
    moments = _moments(drift, curvature, 3 * terms + 1)

    start = reach / small
    fall = (drift + curvature * start / 2).lower()
    if not fall > 0:
        raise Unproved("the density is not shown to fall away from the peak")
    beyond = (fall * start).lower().gamma_upper(terms + 1) / fall ** (terms + 1) / reach**terms

    def bound(own: list[arb], largest: arb) -> arb:
        rows = table(own, [0, *exponent[1:]], terms + 1)
        columns = [
            sum((row[j] * moments[terms + 2 * m] for m, row in enumerate(rows)), ZERO)
            for j in range(terms + 1)
        ]
        kept = sum((column * reach ** (j - terms) for j, column in enumerate(columns[:-1])), ZERO)
        return (
            allowance("Taylor remainder", columns[-1])
            + allowance("kept terms far out", kept)
            + allowance("density far out", largest * beyond)
        )

    # Further out, a probability is at most 1, and H is at most the time.
    return bound(weight, peak.upper() + reach if side.area else ONE), bound([ONE], ONE)


def _moments(drift: arb, curvature: arb, count: int) -> list[arb]:
    """Upper bounds on the integrals of ``u**k * exp(-drift*u - curvature*u**2/2)`` over u > 0."""
    plain = [arb.fac_ui(k) / drift ** (k + 1) if drift > 0 else INFINITY for k in range(count)]
    if not curvature > 0:
        return plain
    root = curvature.sqrt()
    found = [1 / (root * normal_hazard(drift / root))]
    for k in range(count - 1):
        found.append(((k * found[k - 1] if k else ONE) - drift * found[k]) / curvature)
    return [min(a.upper(), b.abs_upper()) for a, b in zip(plain, found, strict=True)]


@dataclass(frozen=True)
class Far:
    """All loads from ``load`` on, on a box. Its bounds are for the error over ``R**power``."""

    claim: Claim
    box: Box
    load: Expr
    terms: int

    @cached_property
    def _small(self) -> arb:
        return 1 / value(self.load).sqrt()

    @cached_property
    def _slack(self) -> arb:
        """What is gained where the claimed power lies between two of the series."""
        return value(self.load ** (-S(self.claim.order) / 2 - self.claim.power))

    def _polynomials(self, reader: Reader) -> tuple[arb_poly, arb_poly]:
        """The terms below the claim's order are exactly 0, and are left out."""
        claim, formula = self.claim, self.claim.series.terms
        kept = self.terms + len(formula)
        top, bottom = error_series(claim.bells, formula, reader, self.terms, kept)
        return arb_poly(top[claim.order :]) * self._slack, arb_poly(bottom)

    @cached_property
    def remainders(self) -> tuple[arb, arb]:
        """Of the error's numerator, and of the denominator."""
        claim, small, at = self.claim, self._small, self.box.balls()
        sides = [side_remainder(bell, self.box, small, self.terms) for bell in claim.bells]
        top, bottom = (sum(part, ZERO) for part in zip(*sides, strict=True))
        formula = arb_poly([abs(value(c, at)) for c in claim.series.terms])(small)
        top += allowance("formula times remainder", formula * bottom)
        return top * small ** (self.terms - claim.order) * self._slack, bottom * small**self.terms

    @cached_property
    def formula_rest(self) -> arb:
        return self.claim.series.rest(self.box, self.load, self.claim.power)

    @cached_property
    def denominator(self) -> arb:
        """Its limit, at the middle of the box."""
        reader = AtBalls(self.box.middle.balls())
        return sum((bell.moments(reader, S.Zero, 1)[0] for bell in self.claim.bells), ZERO).mid()

    def is_close(self, error: arb, share: arb) -> bool:
        """Whether the remainders are below an error, and below a share of the denominator."""
        with suppress(Unproved):
            (top, bottom), size, rest = self.remainders, self.denominator, self.formula_rest
            return bool(top < error * size and bottom < share * size and rest.is_finite())
        return False

    def axis(self, symbol: Symbol, error: arb, share: arb) -> Axis | None:
        def norms() -> Iterator[tuple[arb, arb, arb]]:
            along = self.box.along(symbol, MOST_NODES + 1)
            for reach in REACHES:
                top, bottom = self._polynomials(AsNorms(along, reach))
                yield reach, top(self._small).abs_upper(), bottom(self._small).abs_upper()

        with suppress(Unproved):
            return axis_for(norms(), (error * self.denominator, share * self.denominator))
        return None

    def bounds(self, axes: dict[Symbol, Axis]) -> tuple[arb, arb]:
        """On the greatest scaled error. In epsilon, the polynomials are interpolated exactly."""
        count = self.terms + len(self.claim.series.terms)
        smalls = [self._small * (t + 1) / 2 for t in nodes(count)]
        found = [self._polynomials(AtBalls(at)) for at in points(self.box, axes)]
        shape = (*(axis.nodes for axis in axes.values()), count)
        top, bottom = (
            np.array([[p(e) for e in smalls] for p in part], dtype=object).reshape(shape)
            for part in zip(*found, strict=True)
        )
        errors = errors_of(list(axes.values()))
        errors = errors[0] + self.remainders[0], errors[1] + self.remainders[1]
        least, most = greatest_ratio(top, bottom, errors)
        is_whole = (2 * self.claim.power).is_Integer
        return (least - self.formula_rest).lower() if is_whole else ZERO, (
            most + self.formula_rest
        ).upper()
