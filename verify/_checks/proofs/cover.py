"""Cover all loads and parameters with cells, and refine the one whose bound is the greatest.

Nothing here is part of the argument but this: the cells always cover everything, and the constant
is the greatest of their bounds.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from math import prod

import sympy
from flint import arb
from sympy import Expr, S, Symbol

from derive._core.display import figure
from derive.symbols import R
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.claim import Claim
from verify._checks.proofs.expansion import error_series
from verify._checks.proofs.far import Far
from verify._checks.proofs.interpolation import Axis
from verify._checks.proofs.near import Near
from verify._checks.proofs.readers import AtBalls
from verify._exact.balls.queue.means import working_bits
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ZERO,
    Unproved,
    precision,
    two_to,
    upper_bound,
)
from verify._exact.balls.real.evaluate import value

_STEP = sympy.Rational(7, 5)
_HIGHEST_LOAD = 10**24
_SMALLEST_ERROR_BITS, _ESTIMATED_TERMS = 64, 8
_MOST_ENCLOSURES = 200_000
_COST_OF_A_CELL = 20
_SMALL = sympy.Rational(1, 30)


@dataclass(eq=False)
class _Cell:
    box: Box
    load: Expr | None = None
    """Given if it holds all loads from this one on. Else the box has a side for R."""
    bound: arb = INFINITY
    hardest: Symbol | None = None
    """The side to split."""

    def __post_init__(self) -> None:
        self.bound = upper_bound(self.bound)


class Cover:
    """``attained`` is a proved lower bound on the best constant."""

    def __init__(self, claim: Claim) -> None:
        self._claim, self._box, self._work = claim, claim.setting.box, 0
        self._share = arb(0.02 if self._box else 0.0005)
        self.attained = ZERO

    def constant(self) -> arb:
        claim = self._claim
        with precision(claim.bits):
            self._floor = self._smallest_constant()
            self._sample()
            cells = [_Cell(self._box, claim.min_load)]
            while True:
                worst = max(cells, key=lambda cell: cell.bound)
                if worst.bound <= self._target * self._leeway or self._is_stuck(worst):
                    return worst.bound
                if self._work > _MOST_ENCLOSURES:
                    return max(min(cell.bound, self._crudely(cell)) for cell in cells)
                cells.remove(worst)
                cells += self._refined(worst)

    @property
    def _leeway(self) -> arb:
        """A proof that takes long settles for a looser constant."""
        return 1 + 4 * self._share + arb(min(self._work // (_MOST_ENCLOSURES // 10), 4)) / 10

    def _is_stuck(self, cell: _Cell) -> bool:
        """A formula's own remainder may fall so slowly that higher loads gain next to nothing."""
        if cell.load is None or not cell.bound.is_finite():
            return False
        is_fair = cell.bound < self._target * 5 / 4
        return bool(cell.load > self._claim.min_load * (10**7 if is_fair else 10**14))

    @property
    def _target(self) -> arb:
        return max(self.attained, self._floor.mid())

    def _saw(self, least: arb) -> None:
        self.attained = max(self.attained, least) if least.is_finite() else self.attained

    def _smallest_constant(self) -> arb:
        """The least that is aimed at: an error that is below every power has no natural size."""
        claim, reader = self._claim, AtBalls(next(self._box.samples()).balls())
        floor = value(claim.min_load**-claim.power) * two_to(-_SMALLEST_ERROR_BITS)
        count = claim.order + _ESTIMATED_TERMS
        top, bottom = error_series(claim.bells, claim.series.terms, reader, count, count)
        for j, term in list(enumerate(top))[claim.order :]:
            if not term.contains(0):
                size = term / bottom[0] * value(claim.min_load ** (-S(j) / 2 - claim.power))
                return min(floor.mid(), abs(size).mid() / 1000)
        return floor

    def _sample(self) -> None:
        """A first idea of the constant, which tells how closely to work."""
        for point in self._box.samples():
            for scale in (1, 2, 4, 16, 64, 1024):
                load = self._claim.min_load * scale
                box = point.with_side(R, load, load)
                near = Near(self._claim, box, self._bits(box, self._floor))
                with precision(self._working_bits(near)):
                    top, bottom = near.middle
                    self._saw((top / bottom).abs_lower())

    def _bits(self, box: Box, error: arb) -> int:
        """Those to which a measure must be known."""
        at = box.middle.balls()
        size = abs(value(self._claim.formula, at)) + 1
        ratio = size * value(R**-self._claim.power, at) / error
        return 10 + max(int(float(ratio.log_base(2))), 0)

    def _working_bits(self, near: Near) -> int:
        rates = R * (1 + self._claim.setting.service)
        return working_bits(near.bits, value(rates, near.box.balls()))

    def _refined(self, cell: _Cell) -> list[_Cell]:
        self._work += _COST_OF_A_CELL
        if cell.load is None:
            boxes = cell.box.halves(cell.hardest) if cell.hardest else (cell.box,)
            return [self._near(box) for box in boxes]
        return self._far(cell, cell.load)

    def _axes(self, part: Far | Near) -> tuple[dict[Symbol, Axis], Symbol | None]:
        """All of them, or else a side that is too long."""
        axes, share = {}, self._share / 3 ** max(len(part.box.sides) - 1, 0)
        for symbol in part.box.sides:
            if (axis := part.axis(symbol, share * self._target, share)) is None:
                return {}, symbol
            axes[symbol] = axis
        self._work += prod(axis.nodes for axis in axes.values())
        return axes, None

    def _near(self, box: Box) -> _Cell:
        near = Near(self._claim, box, self._bits(box, self._share * self._target))
        self._work += _COST_OF_A_CELL
        with precision(self._working_bits(near)):
            self._saw((near.middle[0] / near.middle[1]).abs_lower())
            axes, failed = self._axes(near)
            if failed is None:
                least, most = near.bounds(axes)
                self._saw(least)
                return _Cell(box, None, most, max(axes, key=lambda symbol: axes[symbol].nodes))
            shares = {s: box.radius(s) / self._whole_radius(s, box) for s in box.sides}
            most = INFINITY
            if max(shares.values()) < _SMALL:
                with suppress(Unproved):
                    most = near.rough_bound()
        # A side may fail because another is too long.
        widest = max(shares, key=shares.__getitem__)
        return _Cell(box, None, most, widest if shares[widest] > 16 * shares[failed] else failed)

    def _whole_radius(self, symbol: Symbol, box: Box) -> Expr:
        return box.sides[R][0] if symbol == R else self._box.radius(symbol)

    def _far(self, cell: _Cell, load: Expr) -> list[_Cell]:
        """Move on to higher loads until the remainders are small, or split the box."""
        box, error = cell.box, self._share * self._target
        # Where the loads below are dear to cover, or the constant is tiny, more terms pay.
        extras = (12, 24) if box or error < 1e-9 else (14,)
        for terms in (self._claim.order + extra for extra in extras):
            if (far := Far(self._claim, box, load, terms)).is_close(error, self._share):
                break
        if cell.hardest is None and far.is_close(error, self._share):
            axes, failed = self._axes(far)
            if failed is not None:
                return [_Cell(half, load) for half in box.halves(failed)]
            least, most = far.bounds(axes)
            self._saw(least)
            # Only higher loads make the formula's own remainder smaller.
            sides = axes if far.formula_rest < error else {}
            return [_Cell(box, load, most, max(sides, key=lambda s: axes[s].nodes, default=R))]
        if (
            box
            and cell.hardest != R
            and Far(self._claim, box.middle, load / 4, terms).is_close(error, self._share)
        ):
            widest = box.widest(self._box)
            if cell.hardest is None or box.radius(widest) * 64 > self._box.radius(widest):
                return [_Cell(half, load) for half in box.halves(widest)]
        if load > _HIGHEST_LOAD * self._claim.min_load:
            raise self._cause(far)
        higher = _rounded(load * _STEP)
        return [_Cell(box, higher), _Cell(box.with_side(R, load, higher))]

    def _cause(self, far: Far) -> Unproved:
        try:
            _ = far.remainders, far.formula_rest
        except Unproved as failure:
            return failure
        return Unproved("the remainder of the series does not become small")

    def _crudely(self, cell: _Cell) -> arb:
        """A probability lies between 0 and 1."""
        claim = self._claim
        if cell.load is None and claim.setting.measure.is_probability:
            with suppress(Unproved):
                at = cell.box.balls()
                formula = value(claim.formula, at)
                return upper_bound(abs(formula).max(abs(1 - formula)) * value(R**-claim.power, at))
        if not cell.bound.is_finite():
            where = ", ".join(f"{s} = {figure(float(v), 4)}" for s, v in cell.box.point.items())
            loads = "" if cell.load is None else f"R >= {figure(float(cell.load), 4)} "
            raise Unproved(f"no bound is found for {loads}near {where}".removesuffix(" near "))
        return INFINITY


def _rounded(load: Expr) -> Expr:
    """To a few bits, so that fractions stay short."""
    unit = S(2) ** (int(sympy.floor(sympy.log(load, 2).evalf())) - 6)
    return sympy.floor(load / unit) * unit
