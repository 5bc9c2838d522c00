"""A quantile of the pooled law, by a search on its pooled probabilities."""

from bisect import bisect_left
from dataclasses import dataclass

import sympy
from sympy import Expr, Rational, S

from derive._core import PrecisionError, Real, exact
from derive._core.precise import compare, context, number
from derive._model import Quantile
from verify._exact.precise.formulas import GUARD_BITS, Means, Undefined
from verify._exact.precise.means import Ball
from verify._exact.precise.terms import Queue

_MOST_STEPS, _FARTHEST, _FLOAT_BITS = 300, 2**400, 48


def pooled_quantile(means: Means, queue: Queue, part: Quantile, bits: int) -> Ball:
    search = _Search(means, queue, part, bits)
    mp, wanted = context(bits + 32), bits - GUARD_BITS + 2
    if search.reaches(S.Zero):
        return Ball(mp.zero, mp.zero)
    low, high = S.Zero, S.One if part.is_count else Rational(float(1 / queue.service))
    while not search.reaches(high):
        if high > _FARTHEST:
            if queue.servers == 0:
                return Ball(mp.inf, mp.zero)
            raise search.failure()
        low, high = high, max(4 * high, high**2)
    if part.is_count:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if search.reaches(middle) else (middle, high)
        return Ball(mp.mpf(int(high)), mp.zero)
    atoms = [p for p in queue.law.atoms if compare(p, low) == 1 and compare(p, high) != 1]
    index = bisect_left(atoms, True, key=search.reaches)
    if index < len(atoms) and not search.reaches(atoms[index], strict=True):
        value = mp.convert(number(atoms[index], mp.prec))
        return Ball(value, mp.ldexp(value, -bits))
    value = mp.convert(number(search.crossing(low, high, S(2) ** -wanted), mp.prec))
    return Ball(value, mp.ldexp(value, -wanted - 1))


@dataclass(frozen=True)
class _Search:
    means: Means
    queue: Queue
    part: Quantile
    bits: int

    def gap(self, value: Expr, *, strict: bool = False) -> Real:
        """Positive where the probability up to the value exceeds the level; 0 if it cannot tell."""
        sides = self.part.sides(
            self._short(value) if self._in_floats and value.is_Rational else value, strict=strict
        )
        found = self.means(self.queue, [cell for side in sides for cell in side], self.bits)
        mp = context(self.bits + 32)
        (within, first), (beyond, second) = (
            [mp.fsum(found[cell][k] for cell in side) for k in (0, 1)] for side in sides
        )
        if not within + beyond:
            raise Undefined(f"{self.part} is conditioned on what is impossible in this queue")
        level = mp.convert(number(self.part.level, mp.prec))
        gap = (1 - level) * within - level * beyond
        return gap * (abs(gap) > (1 - level) * first + level * second)

    def reaches(self, value: Expr, *, strict: bool = False) -> bool:
        if gap := self.gap(value, strict=strict):
            return bool(gap > 0)
        if self.part.is_count or value == 0:
            raise self.failure()
        return bool(self.gap(value * Rational(1001, 1000), strict=strict) > 0) and not strict

    def crossing(self, low: Expr, high: Expr, tolerance: Expr) -> Expr:
        """By the Illinois method, until the sign is seen to change within the tolerance."""
        high *= Rational(1001, 1000)
        low *= Rational(999, 1000)
        below, above, side = self.gap(low), self.gap(high), 0
        for step in range(_MOST_STEPS if below < 0 < above else 0):
            if high - low <= tolerance * high:
                return (low + high) / 2
            share = S.Half if step % 4 == 3 else self._short(below / (below - above))
            least = tolerance * high / 3
            point = self._short(min(max(low + share * (high - low), low + least), high - least))
            if not (gap := self.gap(point)):
                if (
                    self.gap(point * (1 - tolerance / 2))
                    < 0
                    < self.gap(point * (1 + tolerance / 2))
                ):
                    return point
                break
            if gap > 0:
                high, above, below, side = point, gap, below / (1 + (side > 0)), 1
            else:
                low, below, above, side = point, gap, above / (1 + (side < 0)), -1
        raise self.failure()

    @property
    def _in_floats(self) -> bool:
        return self.bits < _FLOAT_BITS

    def _short(self, value: Real) -> Expr:
        """The float64 evaluator takes only a cut that it can hold."""
        if self._in_floats:
            return exact(float(value), "a time")
        return Rational(sympy.Float(value, precision=self.bits + 24))

    def failure(self) -> PrecisionError:
        return PrecisionError(
            f"the pooled law is too flat at the level {self.part.level} to place its quantile",
            "move the level a little",
        )
