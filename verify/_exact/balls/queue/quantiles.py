"""A quantile lies between a point that is shown to fall short of the level, and one to reach it."""

from collections.abc import Iterator
from itertools import count

from flint import arb
from sympy import Expr, S

from derive._core import InputError
from derive._model import Quantile
from verify._exact.balls.law.stated import parts_of
from verify._exact.balls.queue.means import BallQueue, means
from verify._exact.balls.real.arithmetic import ZERO, Unproved, between, fraction, precision
from verify._exact.balls.real.constants import order_of
from verify._exact.balls.real.evaluate import value

_MOST_DOUBLINGS = 300


def quantile_of(queue: BallQueue, quantile: Quantile, bits: int) -> arb:
    level = queue.at(quantile.level)
    if order_of(level, S.Zero) <= 0 or order_of(level, S.One) >= 0:
        raise InputError(f"the level of a quantile lies between 0 and 1, and not at {level}")
    with precision(queue.bits_for(bits + 16)):
        return _Search(queue, quantile, level, bits).found()


class _Search:
    def __init__(self, queue: BallQueue, quantile: Quantile, level: Expr, bits: int) -> None:
        self._queue, self._quantile, self._level, self._bits = queue, quantile, level, bits

    def _excess(self, point: Expr, *, strict: bool = False) -> arb:
        """Of the sign of ``P[variable <= point | given] - level``."""
        sides = self._quantile.sides(point, strict=strict)
        found = means(self._queue, [cell for side in sides for cell in side], self._bits + 16)
        below, above = (sum((found[cell] for cell in side), ZERO) for side in sides)
        if (below + above).is_zero():
            raise InputError("the quantile is conditioned on an impossible event")
        return (value(1 - self._level) * below - value(self._level) * above) / (below + above)

    def found(self) -> arb:
        if self._excess(S.Zero) >= 0:
            return ZERO
        low, high = S.Zero, S.One
        for _ in range(_MOST_DOUBLINGS):
            if (excess := self._excess(high)) >= 0:
                break
            low, high = high if excess < 0 else low, 4 * high
        else:
            raise Unproved("the quantile is not shown to be finite")
        return self._count(low, high) if self._quantile.is_count else self._time(low, high)

    def _count(self, low: Expr, high: Expr) -> arb:
        """An exact tie with the level leaves two candidates."""

        def first(low: Expr, high: Expr, sure: bool) -> Expr:
            while high - low > 1:
                excess = self._excess(middle := (low + high) // 2)
                reached = excess >= 0 if sure else not excess < 0
                low, high = (low, middle) if reached else (middle, high)
            return high

        most = first(low, high, True)
        least = most if self._excess(most - 1) < 0 else first(low - 1, most, False)
        return between(value(least), value(most))

    def _atoms(self, high: Expr) -> Iterator[Expr]:
        parts = parts_of(self._queue.law)
        for index in count():
            if order_of(parts[index].end, high) > 0:
                return
            if order_of(parts[index].last, parts[index + 1].first):
                yield parts[index].end

    def _time(self, low: Expr, high: Expr) -> arb:
        """Regula falsi with the Illinois rule. Only the signs at its two ends count."""
        for atom in self._atoms(high):
            if order_of(atom, low) > 0 and self._excess(atom) >= 0:
                if self._excess(atom, strict=True) < 0:
                    return value(atom)
                break
        ends, gaps, last = [low, high], [self._excess(low).mid(), self._excess(high).mid()], None
        for step in range(8 * self._bits):
            width, least = ends[1] - ends[0], ends[1] / 2 ** (self._bits + 2)
            if width <= 3 * least:
                break
            share = (gaps[0] / (gaps[0] - gaps[1])).mid()
            share = share if share > 0 and share < 1 and step % 4 < 3 else arb(0.5)
            point = fraction(value(ends[0]) + value(width) * share)
            point = min(max(point, ends[0] + least), ends[1] - least)
            for tried in self._around(point, least):
                if ends[0] < tried[0] < ends[1]:
                    side = int(tried[1] >= 0)
                    gaps[1 - side] /= 2 if side == last else 1
                    ends[side], gaps[side], last = tried[0], tried[1].mid(), side
            if ends[1] - ends[0] == width:
                break
        return between(*map(value, ends))

    def _around(self, point: Expr, least: Expr) -> Iterator[tuple[Expr, arb]]:
        """The point if its side is found, and else the nearest ones whose sides are."""
        for reach in (0, *(least * 256**k for k in range(self._bits // 8))):
            tried = [(p, self._excess(p)) for p in {point - reach, point + reach} if p > 0]
            decided = [entry for entry in tried if entry[1] >= 0 or entry[1] < 0]
            yield from decided
            if len(decided) == len(tried):
                return
