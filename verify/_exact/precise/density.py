"""The steady-state density ``exp(lambda*H(x) - n*mu*x)``, cut into panels on which it is smooth."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mpmath import libmp
from sympy import Expr

from derive._core import Real
from derive._core.precise import NotReal, Program, compare, context, increasing_root, number
from verify._exact.precise.law import PreciseLaw
from verify._exact.precise.poisson import partial_moments

IDLE = 0
"""The part of the line that is x < 0. Those between the cuts follow it, in order."""


class Counts(NamedTuple):
    """``E[Q**power; least <= Q <= most]``."""

    power: int
    least: int
    most: int | None

    @property
    def is_whole(self) -> bool:
        """Whether the range leaves nothing out."""
        return self.most is None and self.least <= (self.power > 0)


class Point(NamedTuple):
    x: Real
    survival: Real
    cdf: Real
    truncated_mean: Real
    exponent: Real
    is_breakpoint: bool = False
    pull: Real = 1
    """The derivative of the exponent in ``lambda*H``."""


@dataclass
class Panel:
    """From ``near``, the end nearer the peak, to ``far``, which is None at infinity."""

    piece: int
    part: int
    near: Point
    far: Point | None
    direction: int
    cuts: int = 0
    values: list[Real] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    """Magnitudes in bits. Until the panel is integrated, those of upper bounds on its values."""
    degree: int = 0
    level: int = 0
    tries: int = 0


class Density:
    """The exponent is concave, so the density falls away from its peak on both sides.

    With ``counts`` it is the density on x > 0 times that moment of the queue. The Poisson transform
    keeps a sequence log-concave, so this exponent is concave too. ``floor`` is the absolute error
    allowed in the law's values; with ``relative_mean`` it shrinks as H does near 0.
    ``enough`` bits will do for the counts' moment.
    """

    def __init__(
        self,
        law: PreciseLaw,
        rates: tuple[Expr, Expr, Expr],
        bits: int,
        floor: int,
        counts: Counts | None = None,
        *,
        relative_mean: bool = False,
        enough: int | None = None,
    ) -> None:
        self.law, self.bits, self.floor, self.counts = law, bits, floor, counts
        self._relative_mean, self._enough = relative_mean, enough
        self.mp = context(bits)
        self.arrival, self.service, self.capacity = (
            self.mp.convert(number(r, bits)) for r in rates
        )
        self.floored, self.noise = False, self.mp.ldexp(1, floor)
        self._edges = [[self.mp.convert(value) for value in row] for row in law.edges(bits)]

    def at(self, piece: int, x: Real) -> Point:
        """The point x of a piece. The piece -1 is the half-line x < 0."""
        mp = self.mp
        if piece < 0:
            rate, bits = self.service._mpf_, self.bits
            grown = libmp.mpf_exp(libmp.mpf_neg(libmp.mpf_mul(rate, x._mpf_)), bits)
            mean = libmp.mpf_div(libmp.mpf_sub(libmp.fone, grown, bits), rate, bits)
            return self._point(x, mp.make_mpf(grown), mp.zero, mp.make_mpf(mean))
        floor = self.floor
        if self._relative_mean and x:
            floor += min(0, mp.mag(x) + mp.mag(self._edges[0][2]))
        raw, floored = self.law.program(piece).raw((x._mpf_,), self.bits, floor)
        self.floored |= floored
        survival, cdf, area = map(mp.make_mpf, raw)
        return self._point(x, survival, cdf, self._edges[piece][1] + area if piece else area)

    def run(self, program: Program, x: Real, power: int) -> Real:
        """A function of the law that is no larger than ``x**power``."""
        floor = self.floor + power * (self.mp.mag(x) - 1) if x else self.floor
        raw, floored = program.raw((x._mpf_,), self.bits - 16, floor)
        self.floored |= floored
        return self.mp.make_mpf(raw[0])

    def _point(
        self, x: Real, survival: Real, cdf: Real, mean: Real, is_breakpoint: bool = False
    ) -> Point:
        # In raw numbers, since every node comes this way.
        gained = libmp.mpf_mul(self.arrival._mpf_, mean._mpf_)
        spent = libmp.mpf_mul(self.capacity._mpf_, x._mpf_)
        exponent = self.mp.make_mpf(libmp.mpf_sub(gained, spent, self.bits))
        if self.counts is None:
            return Point(x, survival, cdf, mean, exponent, is_breakpoint)
        mp, (power, least, most), queue = self.mp, self.counts, self.arrival * mean
        if queue > 0:
            *_, own, next_ = map(
                mp.convert, partial_moments(queue, least, most, power + 1, mp.prec, self._enough)
            )
            exponent, pull = exponent + mp.log(own), next_ / (own * queue)
        else:
            exponent, pull = (-mp.inf, mp.inf) if least else (exponent, int(most != 0))
        return Point(x, survival, cdf, mean, exponent, is_breakpoint, pull)

    def step_within(self, panel: Panel) -> Real | None:
        """The step of the law nearest a panel's middle, or a knee of its counts, if it has any."""
        if panel.far is None:
            return None
        low, high = sorted((panel.near.x, panel.far.x))
        blur = self.mp.ldexp(high, 12 - self.bits)
        for a, b in self.law.lines(panel.piece, self.bits):
            step = (self.mp.nint(a + b * (low + high) / 2) - a) / b
            if low + blur < step < high - blur:
                return self.mp.convert(step)
        return (
            self._knee_within(panel.piece, *sorted((panel.near, panel.far)))
            if self.counts
            else None
        )

    def _knee_within(self, piece: int, left: Point, right: Point) -> Real | None:
        """The chance of a range of large counts turns from 0 to 1 far faster than the density."""
        assert self.counts is not None
        low, high = (self.arrival * point.truncated_mean for point in (left, right))
        for count in filter(None, (self.counts.least, self.counts.most)):
            reach = self.mp.sqrt(2 * count * self.bits)
            for knee in (count - reach, count + reach):
                if low + reach < knee < high - reach and high - low > 8 * reach:
                    # H is concave, so Newton's method comes up from the left.
                    while (gap := knee - self.arrival * left.truncated_mean) > reach / 8:
                        left = self.at(piece, left.x + gap / (self.arrival * left.survival))
                    return left.x
        return None

    def slope(self, point: Point) -> Real:
        return self.arrival * point.survival * point.pull - self.capacity

    def panels(self, cuts: list[Expr]) -> tuple[list[Panel], Real]:
        """Panels between the breakpoints, the cuts and the peak; and the exponent's maximum."""
        mp, edges, pieces = self.mp, self._edges, self.law.pieces
        spans: list[tuple[int, int, Point | None, Point | None]] = []
        if self.counts is None:
            spans.append((-1, IDLE, None, self._point(mp.zero, mp.one, mp.zero, mp.zero)))
        homes, part = [pieces.index_at(cut) for cut in cuts], IDLE + 1
        for index, (start, mean, first, first_cdf, last, last_cdf) in enumerate(edges):
            left, right = self._point(start, first, first_cdf, mean, True), None
            if index + 1 < len(edges):
                right = self._point(edges[index + 1][0], last, last_cdf, edges[index + 1][1], True)
            for cut in (cut for cut, home in zip(cuts, homes, strict=True) if home == index):
                if compare(cut, pieces[index].start) != 0:
                    middle = self.at(index, mp.convert(number(cut, self.bits)))
                    spans.append((index, part, left, middle))
                    left = middle
                part += 1
            spans.append((index, part, left, right))
        panels = [panel for span in spans for panel in self._monotone(*span)]
        return panels, max(panel.near.exponent for panel in panels)

    def _monotone(
        self, piece: int, part: int, left: Point | None, right: Point | None
    ) -> list[Panel]:
        if left is not None and self.slope(left) <= 0:
            return [Panel(piece, part, left, right, 1)]
        if right is not None and self.slope(right) >= 0:
            return [Panel(piece, part, right, left, -1)]
        peak = self._peak(piece, left, right)
        if left is not None and (peak.x <= left.x or peak.exponent - left.exponent < 0.5):
            return [Panel(piece, part, left, right, 1)]
        if right is not None and (peak.x >= right.x or peak.exponent - right.exponent < 0.5):
            return [Panel(piece, part, right, left, -1)]
        return [Panel(piece, part, peak, left, -1), Panel(piece, part, peak, right, 1)]

    def _peak(self, piece: int, left: Point | None, right: Point | None) -> Point:
        mp = self.mp
        if left is None:
            return self.at(piece, -mp.log(self.capacity / self.arrival) / self.service)
        end = mp.inf if right is None else right.x

        def descent(x: Real) -> Real:
            return -self.slope(
                left if x <= left.x else right if right and x >= end else self.at(piece, x)
            )

        try:
            return self.at(piece, increasing_root(mp, descent, left.x, end)[0])
        except NotReal:  # the root is an end, to within rounding
            return (
                left
                if abs(self.slope(left)) < abs(self.slope(right or left)) or right is None
                else right
            )
