"""A regime around its peak: the load, the servers, and the law on each side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import sympy
from sympy import Expr, S, Symbol, oo

from derive._core import Area, Bound, Error, Root, brief, substitute
from derive._model import (
    ABANDON,
    DELAY,
    SERVICE_LEVEL,
    TAIL,
    WAIT,
    Measure,
    Patience,
    Peak,
    Regime,
    pieces_of,
)
from derive.symbols import R, gamma, mu, x
from verify._checks.proofs.boxes import Box
from verify._exact.balls.law.branches import branches
from verify._exact.balls.law.part import Part
from verify._exact.balls.law.stated import parts_of
from verify._exact.balls.law.stretches import ball_law
from verify._exact.balls.real.arithmetic import Unproved, precision, variable
from verify._exact.balls.real.constants import inside, limit_of, sign_of, vanishes
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.signs import require_smooth

_MOST_PARTS_IN_A_FORMULA = 200


@dataclass(frozen=True)
class Side:
    """The offered waits ``peak + direction*y``, for y > 0.

    The measure's weight there is ``level + slope*(S - S(peak)) + area*(H - H(peak))``, up to the
    distance ``room``, where S is the survival function.
    """

    direction: int
    survival: Expr | None
    """None among the free servers, where ``exp(-mu*x)`` takes its place."""
    room: tuple[Expr, ...]
    """The least of these."""
    level: Expr
    slope: int = 0
    area: int = 0
    cut: Expr | None = None
    """In QED, the deadline times sqrt(R). The weight counts on one side of it alone."""


@dataclass(frozen=True, eq=False)
class Setting:
    """Parameters with one value are in ``values``, and those in an interval stay symbols."""

    law: Patience
    regime: Regime
    measure: Measure
    values: Mapping[Symbol, Expr]
    box: Box

    def at(self, formula: Expr) -> Expr:
        return substitute(formula, self.values)

    @cached_property
    def service(self) -> Expr:
        return self.at(mu)

    @cached_property
    def deadline(self) -> Expr:
        return self.at(self.regime.deadline)

    @cached_property
    def grade(self) -> Expr:
        """The coefficient of sqrt(R) in the servers."""
        return S.Zero if self.regime.is_fluid else self.at(self.regime.grade)

    @cached_property
    def share(self) -> Expr:
        """The coefficient of R in the servers."""
        if self.regime.peak is Peak.DEADLINE:
            return self.survival_at(self.deadline)
        return self.at(self.regime.share)

    @cached_property
    def servers(self) -> Expr:
        return self.share * R + self.grade * sympy.sqrt(R)

    @cached_property
    def peak(self) -> Expr:
        if self.regime.peak is not Peak.QUANTILE:
            return S.Zero if self.regime.peak is Peak.ORIGIN else self.deadline
        parts = (parts_of(self.law)[index] for index in count())
        for part in parts:
            side = -1 if part.end is oo else self.box.sign(part.last - self.share)
            if side is None:
                raise Unproved("the peak is not shown to stay within one smooth piece of the law")
            if side <= 0:
                break
        if side == 0 or self.box.sign(part.first - self.share) in (0, -1):
            return part.start if side else part.end
        with precision(128):
            if not ball_law(self.law).falls_below(value(self.share, self.box.middle.balls())):
                raise Unproved("the queue is not shown to be stable: too many callers never leave")
        return self._quantile(part)

    def _quantile(self, part: Part) -> Expr:
        """The law's closed form if it is shown to be right, since formulas use it."""
        try:
            hint = self.box.decided(substitute(self.law.quantile, {gamma: 1 - self.share}))
            if self._lies_in(part, hint) and self.box.vanishes(
                _at(part.survival, hint) - self.share
            ):
                return hint
        except Error:
            pass
        u = Bound("u", positive=True)
        return Root(
            sympy.Lambda(u, 1 - _at(part.survival, u)), 1 - self.share, part.start, part.end
        )

    def _lies_in(self, part: Part, time: Expr) -> bool:
        before_end = part.end is oo or self.box.sign(part.end - time) == 1
        return before_end and self.box.sign(time - part.start) in (0, 1)

    def _index(self, time: Expr) -> int:
        parts = parts_of(self.law)
        index = parts.index_at(substitute(time, self.box.point))
        if not self._lies_in(parts[index], time):
            raise Unproved(f"{brief(time)} is not shown to stay within one smooth piece of the law")
        return index

    def survival_at(self, time: Expr) -> Expr:
        part = parts_of(self.law)[self._index(time)]
        return part.first if self.box.sign(time - part.start) == 0 else _at(part.survival, time)

    @cached_property
    def sides(self) -> tuple[Side, Side]:
        """Above the peak, and below it."""
        parts, peak = parts_of(self.law), self.peak
        index = self._index(peak)
        above = below = parts[index]
        if self.box.sign(peak - above.start) == 0:
            below = parts[index - 1] if index else Part(-oo, S.Zero, S.One)
            if sign_of(below.last - above.first) != 0:
                raise Unproved(
                    f"the law is not smooth around the peak: it has an atom at x = {brief(peak)}"
                )
        elif not self.box.vanishes(self.survival_at(peak) - self.share):
            raise Unproved("the peak is not found")
        for part in (above, below):
            self._require_analytic(part.survival)
        upper = self._side(1, above.survival, () if above.end is oo else (above.end - peak,))
        if below.start is -oo:
            return upper, Side(-1, None, (), S(int(self.measure is SERVICE_LEVEL)))
        return upper, self._side(-1, below.survival, (peak - below.start,))

    def _require_analytic(self, survival: Expr) -> None:
        """For a clear reason. Every remainder checks it again, on its whole range."""
        with precision(128):
            peak = value(substitute(self.peak, self.box.point))
            try:
                value(survival, {x: variable(peak, 2)})
            except Unproved:
                raise Unproved(
                    "the law is not smooth around the peak: its formula is not shown to be "
                    f"analytic at x = {brief(self.peak)}"
                ) from None

    def _side(self, direction: int, survival: Expr, rooms: tuple[Expr, ...]) -> Side:
        measure = self.measure
        if measure is DELAY:
            return Side(direction, survival, rooms, parts_of(self.law)[0].first)
        if measure is ABANDON:
            return Side(direction, survival, rooms, 1 - self.share, slope=-1)
        if measure is WAIT:
            return Side(direction, survival, rooms, self._truncated_mean(), area=1)
        if self.regime.peak is Peak.ORIGIN:
            cut = self.deadline * sympy.sqrt(R)
            return Side(direction, survival, rooms, S.One, slope=1, cut=sympy.expand(cut))
        ahead = direction * (self.deadline - self.peak)
        side = self.box.sign(ahead)
        if side is None:
            raise Unproved("the deadline is not shown to stay on one side of the peak")
        rooms += (ahead,) if side > 0 else ()
        is_late = (direction > 0) == (side <= 0)
        if is_late != (measure is TAIL):
            return Side(direction, survival, rooms, S.Zero)
        if is_late:
            return Side(direction, survival, rooms, self.survival_at(self.deadline))
        return Side(direction, survival, rooms, self.share, slope=1)

    def _truncated_mean(self) -> Expr:
        """H at the peak."""
        parts, last, total = parts_of(self.law), self._index(self.peak), S.Zero
        if last > _MOST_PARTS_IN_A_FORMULA:
            raise Unproved("the law has too many pieces below the peak")
        for index in range(last + 1):
            part = parts[index]
            end = part.end if index < last else self.peak
            if self.box.sign(end - part.start) != 0:
                total += self._area(part, end)
        return total

    def _area(self, part: Part, end: Expr) -> Expr:
        """By the law's own closed form if its derivative is shown to be right."""
        try:
            pieces, point = pieces_of(self.law), inside(part.start, part.end)
            _, stop, hint = next(
                branches(pieces[pieces.index_at(point)].area, part.start, part.end)
            )
            require_smooth(hint, part.start, part.end)
            if stop == part.end and vanishes(hint.diff(x) - part.survival, {x: point}):
                upper = limit_of(hint, end, -1) if end == part.end else _at(hint, end)
                return upper - limit_of(hint, part.start, 1)
        except Error:
            pass
        u = Bound("u", positive=True)
        return Area(sympy.Lambda(u, _at(part.survival, u)), part.start, end, part.start, part.end)


def _at(formula: Expr, time: Expr) -> Expr:
    return substitute(formula, {x: time})
