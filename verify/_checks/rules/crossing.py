"""The real number of servers at which an exact measure comes to meet a bound, in high precision."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sympy import Expr

from derive._core import PrecisionError, Real
from derive._core.precise import bits_for, context, number
from verify._optima.roots import as_fraction

_MOST_STEPS, _GUARD_DIGITS, _MOST_EXTRA_DIGITS = 150, 4, 100
_NEAR = 1e-3
# Past this many servers for each unit of load, a target is taken to be out of reach.
_MOST_SERVERS = 10**6


class OutOfReach(Exception):
    """No number of servers above the start meets the target."""


class Probe(NamedTuple):
    servers: Real
    excess: Real
    """Positive where the target is missed."""


@dataclass(frozen=True)
class Constraint:
    """``sense*measure(n) <= sense*bound`` in one queue, which is stable for n above ``floor``."""

    measure: Callable[[Expr, int, Real], Real]
    """From the servers, a number of digits, and an absolute error that would do as well."""
    bound: Expr
    sense: int
    load: Expr
    floor: Expr
    landmarks: Sequence[Expr] = ()
    """Numbers of servers about which a measure may turn sharply."""
    scale: Real = 0
    """The measure's size near the crossing. A bound of 0 gives it none."""

    def excess(self, servers: Real, digits: int) -> Real:
        """A logarithm where it can be, which is nearly straight in n in every regime."""
        mp = context(bits_for(digits) + 32)
        value = mp.convert(
            self.measure(as_fraction(servers), digits, self.scale / mp.mpf(10) ** digits)
        )
        bound = mp.convert(number(self.bound, mp.prec))
        if bound <= 0 or value <= 0:
            return self.sense * (value - bound) / (abs(bound) or self.scale or 1)
        return self.sense * mp.log(value / bound)


def crossing(
    constraint: Constraint, start: Real, digits: int, bracket: tuple[Real, Real] | None = None
) -> Real:
    """Where the target comes to be met, going from ``start``; the floor if it is met down to it.

    A ``bracket`` has a number of servers that misses the target, and a greater one that meets it.
    """
    # A measure may turn within one server, so the search must resolve far less than that.
    digits = max(digits, len(str(int(constraint.load))) + 2 * _GUARD_DIGITS)
    working = digits + _GUARD_DIGITS
    if constraint.bound == 0:
        width = number(constraint.load) ** 0.5
        near = start.context.convert(max(start, number(constraint.floor))) + width * 0.37
        constraint = replace(constraint, scale=abs(constraint.measure(as_fraction(near), 8, 0)))
    while True:
        root, slope = _Search(constraint, digits, working).run(start, bracket)
        # A measure that barely moves with n must be known to more digits than n is.
        lost = 0 if slope is None else -float(root.context.log10(abs(slope) * root))
        if digits + lost + 1 <= working:
            return root
        if lost > _MOST_EXTRA_DIGITS:
            raise PrecisionError(
                "the exact optimum is not resolved: the measure is flat in n there"
            )
        start, working = root, digits + int(lost) + 2 * _GUARD_DIGITS


class _Search:
    """Secant steps, which give way to strides until there is a bracket, and then to halving it."""

    def __init__(self, constraint: Constraint, digits: int, working: int) -> None:
        self._constraint, self._working = constraint, working
        self._mp = mp = context(bits_for(working) + 32)
        self._load, self._floor, *self._marks = (
            mp.convert(number(value, mp.prec))
            for value in (constraint.load, constraint.floor, constraint.load, *constraint.landmarks)
        )
        self._digits, self._stride = digits, mp.sqrt(self._load)
        self._low: Real = None
        self._high: Real = None

    def _probe(self, servers: Real) -> Probe:
        excess = self._mp.convert(self._constraint.excess(servers, self._working))
        if excess > 0 and (self._high is None or servers < self._high):
            self._low = servers if self._low is None else max(servers, self._low)
        elif excess <= 0 and (self._low is None or servers > self._low):
            self._high = servers if self._high is None else min(servers, self._high)
        return Probe(servers, excess)

    def run(self, start: Real, bracket: tuple[Real, Real] | None) -> tuple[Real, Real | None]:
        """The root, and the slope of the excess there."""
        mp = self._mp
        self._low, self._high = map(mp.convert, bracket) if bracket else (None, None)
        start = mp.convert(start) if start > self._floor else self._floor + self._stride
        older = self._probe(start)
        nudge = min(self._stride, start - self._floor) * mp.mpf(10) ** (-self._digits // 3)
        newer = self._probe(start + (nudge if older.excess > 0 else -nudge))
        moves = [mp.inf, mp.inf]
        for _ in range(_MOST_STEPS):
            if abs(older.excess) < abs(newer.excess):
                older, newer = newer, older
            span, tolerance = (
                newer.servers - older.servers,
                newer.servers / mp.mpf(10) ** self._digits,
            )
            slope = (newer.excess - older.excess) / span
            resolved = abs(slope * span) > mp.mpf(10) ** (2 - self._working)
            step = -newer.excess / slope if slope < 0 and resolved else mp.inf
            doubt = abs(step) * min(1, 100 * self._curving(older, newer))
            if doubt <= tolerance and abs(newer.excess) < _NEAR:
                return newer.servers + step, slope
            if None not in (self._low, self._high) and self._high - self._low <= tolerance:
                return self._high, slope or mp.mpf(10) ** -self._working / newer.servers
            following = newer.servers + step
            if not self._is_sound(following) or abs(step) > moves[-2] / 2:
                following = self._fallback()
            if following is None:
                return self._floor, None
            moves.append(abs(following - newer.servers))
            older, newer = newer, self._probe(following)
        raise PrecisionError("the exact optimum did not converge")

    def _curving(self, older: Probe, newer: Probe) -> Real:
        """The share of a secant step that may be off, if the measure turns within one server."""
        width = min(1, newer.servers - self._floor)
        return max(abs(older.excess), abs(newer.servers - older.servers) / width)

    def _is_sound(self, servers: Real) -> bool:
        low = self._floor if self._low is None else self._low
        return bool(low < servers < (2 * low + self._stride if self._high is None else self._high))

    def _fallback(self) -> Real | None:
        """None once the target is met as near to the floor as is of any account."""
        low, high, mp = self._low, self._high, self._mp
        if low is not None and high is not None:
            return self._middle(low, high)
        stride = self._stride
        self._stride = max(4 * stride, mp.sqrt(stride * self._load))
        if high is None:
            if low > _MOST_SERVERS * self._load:
                raise OutOfReach
            return low + stride
        room = high - self._floor
        if room < max(1e-6, high / mp.mpf(10) ** (self._digits - 2)):
            return None
        return high - stride if stride < room / 2 else self._floor + min(room / 16, mp.sqrt(room))

    def _middle(self, low: Real, high: Real) -> Real:
        """Near a landmark it is the logarithm of the distance from it that is halved."""
        if inside := [mark for mark in self._marks if low < mark < high]:
            return inside[0]
        mark = min((self._floor, *self._marks), key=lambda m: min(abs(m - low), abs(m - high)))
        near, far = sorted((abs(low - mark), abs(high - mark)))
        if far < 8 * (near + 1):
            return (low + high) / 2
        return mark + self._mp.sqrt((near + 1) * far) * (1 if mark <= low else -1)
