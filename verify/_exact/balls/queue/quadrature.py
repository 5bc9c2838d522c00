"""Enclose integrals of weights against ``exp(arrival*H(x) - drain*x)`` on x > 0.

The exponent is concave, since the survival function falls. That bounds any panel roughly, and the
whole tail. Where that is too rough, a Taylor model takes over.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import prod

from flint import arb

from verify._exact.balls.law.stretches import BallLaw, Place, Point, Stretch
from verify._exact.balls.queue.factors import Factor
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ONE,
    ZERO,
    Unproved,
    allowance,
    two_to,
    upper_bound,
    within,
)
from verify._exact.balls.real.curves import FIRST, Cell
from verify._exact.balls.real.models import terms

Product = tuple[Factor, ...]

_MOST_PANELS = 60_000


@dataclass(slots=True)
class _Panel:
    """Each integral over it lies within its error of its ball."""

    cell: Cell
    low: Point
    high: Point | None
    """None where it holds the cell and all that follows."""
    balls: list[arb]
    errors: list[arb]
    may_model: bool = False


class Integrals:
    """``drain`` is the number of servers times their rate."""

    def __init__(self, law: BallLaw, arrival: arb, drain: arb) -> None:
        self._law, self._arrival, self._drain = law, arrival, drain

    def exponent(self, point: Point | Place) -> arb:
        return self._arrival * point.area() - self._drain * point.x

    def over(
        self,
        products: Sequence[Product],
        start: Place,
        end: Place | None,
        bits: int,
        negligible: arb = ZERO,
    ) -> list[arb]:
        """Each to so many bits, or to a ``negligible`` error, as far as rounding allows."""
        self._products, self._start, self._end = products, start, end
        self._factors = {factor for product in products for factor in product}
        panels = list(self._from(start.points[0].stretch, FIRST))
        while not all(error.is_finite() for panel in panels[-1:] for error in panel.errors):
            if len(panels) > _MOST_PANELS:
                raise Unproved("the tail of an integral has no bound")
            panels += self._refined(panels.pop())
        made = 0
        while True:
            allowed = self._allowed(panels, bits, negligible)
            kept, before = [], made
            while panels:
                panel = panels.pop()
                if all(map(arb.__le__, panel.errors, allowed)):
                    kept.append(panel)
                elif (made := made + 1) > _MOST_PANELS:
                    raise Unproved("an integral takes too many panels")
                else:
                    panels += self._refined(panel)
            panels = kept
            if made == before:
                return [
                    sum((panel.balls[i] + within(panel.errors[i]) for panel in panels), ZERO)
                    for i in range(len(products))
                ]

    def _allowed(self, panels: list[_Panel], bits: int, negligible: arb) -> list[arb]:
        """The error that each panel may have. It only decides where to work."""
        allowed, share = [], ONE / max(len(panels), 16)
        for i in range(len(self._products)):
            total = sum((panel.balls[i] for panel in panels), ZERO)
            size = sum((panel.errors[i] for panel in panels), abs(total.mid())) * two_to(-bits)
            least = max(size.mid(), total.rad(), negligible.mid())
            allowed.append((least * share).mid())
        return allowed

    def _from(self, stretch: Stretch, cell: Cell) -> Iterator[_Panel]:
        """A root cell, and all that follows it."""
        yield from self._rough(stretch, cell)
        if stretch.is_endless:
            cell = Cell(cell.level + cell.place, 1)
        else:
            stretch, cell = self._law[stretch.index + 1], FIRST
        last = self._end.points[-1] if self._end else None
        if (
            last is None
            or stretch.index < last.stretch.index
            or (stretch is last.stretch and not last.y <= cell.low)
        ):
            yield self._tail(stretch, cell)

    def _refined(self, panel: _Panel) -> Iterator[_Panel]:
        stretch = panel.low.stretch
        if panel.high is None:
            yield from self._from(stretch, panel.cell)
            return
        if panel.may_model:
            panel.may_model = False
            with suppress(Unproved):
                self._model(panel, panel.high)
                yield panel
                return
        for half in panel.cell.halves:
            yield from self._rough(stretch, half)

    def _ends(self, stretch: Stretch, cell: Cell) -> tuple[arb, arb]:
        """The part of a cell that lies in the range."""
        low, high = cell.low, cell.high
        if (first := self._start.y_in(stretch)) is not None and not first <= low:
            low = first.max(low).min(high) if not first >= high else high
        if self._end and (last := self._end.y_in(stretch)) is not None and not last >= high:
            high = last.min(high).max(low) if not last <= low else low
        return low, high

    def _slope(self, point: Point) -> arb:
        return self._arrival * point.survival - self._drain

    def _rough(self, stretch: Stretch, cell: Cell) -> Iterator[_Panel]:
        ends = self._ends(stretch, cell)
        if ends[0] is ends[1]:
            return
        low, high = map(stretch.point, ends)
        width = (ends[1] - ends[0]) * stretch.unit
        wide, narrow = width.abs_upper(), max(width.lower(), ZERO)
        left, right = self.exponent(low), self.exponent(high)
        rise, fall = max(self._slope(low).upper(), ZERO), max(-self._slope(high).lower(), ZERO)
        top = min(
            (left + allowance("rise on a panel", rise * wide)).upper(),
            (right + allowance("rise on a panel", fall * wide)).upper(),
        )
        most, least = top.exp() * wide, left.min(right).lower().exp() * narrow
        bounds = {factor: factor.bounds(low, high) for factor in self._factors}
        balls, errors = [], []
        for product in self._products:
            upper = prod((bounds[f][1].abs_upper() for f in product), start=most).upper()
            lower = prod((max(bounds[f][0].lower(), ZERO) for f in product), start=least).lower()
            if not (upper.is_finite() and lower.is_finite()):
                raise Unproved("a weight has no finite bound")
            balls.append(((upper + lower) / 2).mid())
            errors.append(
                allowance("rough panel", (upper - balls[-1]).max(balls[-1] - lower).upper())
            )
        gentle = max(rise, fall) * stretch.radius(cell) < terms() / 3
        yield _Panel(cell, low, high, balls, errors, gentle)

    def _model(self, panel: _Panel, high: Point) -> None:
        stretch, cell = high.stretch, panel.cell
        exponent = stretch.area_model(cell) * self._arrival + stretch.line(cell) * -self._drain
        density = exponent.exp() * stretch.radius(cell)
        models = {factor: factor.model(stretch, cell) for factor in self._factors}
        ends = cell.local(panel.low.y), cell.local(high.y)
        for i, product in enumerate(self._products):
            ball, error = prod((models[f] for f in product), start=density).integral(*ends)
            if ball.is_finite() and error < panel.errors[i]:
                panel.balls[i], panel.errors[i] = ball, error.upper()

    def _tail(self, stretch: Stretch, cell: Cell) -> _Panel:
        """Under the tangent, with ``(x/X)**d <= exp(d*(x - X)/X)``."""
        point, first = stretch.point(cell.low), self._start.points[-1]
        # Before the range, a factor need not be positive, nor obey its own bound.
        in_range = stretch.index > first.stretch.index or (
            stretch is first.stretch and cell.low >= first.y
        )
        height, fall = self.exponent(point).exp(), -self._slope(point)
        bounds = {factor: factor.beyond(point) for factor in self._factors}
        errors = []
        for product in self._products:
            rate = fall - sum(bounds[f][1] for f in product) / point.x
            size = prod((bounds[f][0].abs_upper() for f in product), start=height)
            has_bound = in_range and rate > 0
            errors.append(allowance("tail", upper_bound(size / rate)) if has_bound else INFINITY)
        return _Panel(cell, point, None, [ZERO] * len(errors), errors)
