"""What is to be bounded, and the exact comparison of the terms that must cancel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy
from flint import arb
from sympy import Expr, S

from derive.symbols import R
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.expansion import Bell, error_series
from verify._checks.proofs.formula import Expanded, expanded
from verify._checks.proofs.readers import AtBalls, Exactly
from verify._checks.proofs.setting import Setting
from verify._exact.balls.real.algebra import Algebra
from verify._exact.balls.real.arithmetic import Unproved, precision
from verify._exact.balls.real.evaluate import value

_BITS = 256


class Difference(NamedTuple):
    """``exact - formula`` has the term ``coefficient * shape``, at a point of the box."""

    coefficient: arb
    power: Expr
    logarithms: int
    where: Box

    @property
    def shape(self) -> Expr:
        return R**self.power * sympy.log(R) ** self.logarithms


@dataclass(frozen=True, eq=False)
class Claim:
    """That ``abs(measure - formula) / R**power`` is bounded from a load on."""

    setting: Setting
    formula: Expr
    power: Expr
    min_load: Expr

    @property
    def order(self) -> int:
        """The number of powers of ``R**(-1/2)`` that lie above the claimed one."""
        return int(sympy.ceiling(-2 * self.power))

    @cached_property
    def series(self) -> Expanded:
        return expanded(self.formula, self.order, self.setting.box)

    @cached_property
    def bells(self) -> tuple[Bell, ...]:
        return tuple(Bell(self.setting, side) for side in self.setting.sides)

    @cached_property
    def bits(self) -> int:
        """The recurrence of the moments cancels where the drift outweighs the curvature."""
        with precision(_BITS):
            ratios = [
                value(bell.drift**2 / bell.curvature, box.balls())
                for bell in self.bells
                for box in self.setting.box.samples()
                if bell.curvature != 0
            ]
            lost = (sum(ratios, arb(0)) / len(ratios) / 8 + 1).log().mid()
        return min(192 + 128 * int(float(lost)), 4096)

    def difference(self) -> Difference | None:
        """The highest term above the claimed power that is shown not to vanish."""
        found = []
        with precision(self.bits + _BITS):
            for box in self.setting.box.samples():
                reader, count = AtBalls(box.balls()), self.order
                top, bottom = error_series(self.bells, self.series.terms, reader, count + 1, count)
                found += [Difference(c / bottom[0], -S(j) / 2, 0, box) for j, c in enumerate(top)]
                found += [
                    Difference(-reader.number(term.coefficient), term.power, term.logarithms, box)
                    for term in self.series.strangers
                    if term.exceeds(self.power)
                ]
        present = (term for term in found if term.coefficient > 0 or term.coefficient < 0)
        return max(present, key=lambda term: (term.power, term.logarithms), default=None)

    def require_equal_terms(self, power: Expr, logarithms: int = 0) -> None:
        """Those above a power, exactly, which no ball can show.

        That is near one point. The far cells show that the series' own terms are analytic on the
        box, but they leave the strangers out.
        """
        box = self.setting.box
        for term in self.series.strangers:
            is_above = (term.power, term.logarithms) > (power, logarithms)
            if is_above and not box.vanishes(term.coefficient):
                raise _not_equal(term.power)
        if (count := int(sympy.ceiling(-2 * power))) > 0:
            with precision(self.bits):
                algebra = Algebra({symbol: value(at) for symbol, at in box.point.items()})
                top, _ = error_series(self.bells, self.series.terms, Exactly(algebra), count, count)
                for j, gap in enumerate(top):
                    if not algebra.is_zero(gap):
                        raise _not_equal(-S(j) / 2)


def _not_equal(power: Expr) -> Unproved:
    return Unproved(
        f"the coefficient of R^({power}) agrees with the true one to many digits where "
        "it was tried, but is not shown to equal it exactly"
    )
