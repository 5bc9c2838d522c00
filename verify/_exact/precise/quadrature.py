"""Adaptive integration of every weight at once, each to its own relative precision.

A panel is first only bounded, by the tangent of the concave exponent and the monotony of the
weights. It is cut or integrated only if that bound matters to some total. So the cost does not
grow with n, and the mass of a tiny measure is found however far from the peak it lies.
"""

import math
from typing import Any

from mpmath import libmp

from derive._core.errors import PrecisionError
from derive._core.precise.context import NotReal
from verify._exact.precise.density import AFTER, BEFORE, IDLE, Density, Panel, Point
from verify._exact.precise.rules import gauss_degree, gauss_legendre, tanh_sinh

MASS, CDF, MEAN, OFFERED, SURVIVAL, SERVED_WAIT = range(6)
EVERYWHERE, WAITING = (IDLE, BEFORE, AFTER), (BEFORE, AFTER)

_OF_THE_LAW = (CDF, MEAN, SURVIVAL)
_MOST_POINTS = 600_000
_NOTHING = -math.inf


class Quadrature:
    """Integrates the density, over its value ``exp(top)`` at the peak, to ``bits`` bits."""

    def __init__(self, density: Density, panels: list[Panel], top: Any, bits: int) -> None:
        self._density, self._mp, self._top, self._bits = density, density.mp, top, bits
        self._drop = math.log(2) * (bits + 16)
        self._rule_bits = 1 << (bits + 24).bit_length() if bits < 400 else bits + 24
        self._points = 0
        self.panels = [self._bounded(panel) for panel in panels]

    def total(self, weight: int, *parts: int) -> Any:
        return self._mp.fsum(p.values[weight] for p in self.panels if p.values and p.part in parts)

    def refine(self, wanted: list[list[tuple[int, tuple[int, ...]]]]) -> None:
        """Work until each wanted sum, of some weights over some parts of the line, is accurate.

        It stops early if a sum is `drowned`, since no work would then make it so.
        """
        while not (self._is_roughly_known() and self.drowned()):
            excess: dict[int, Any] = {}
            for terms in wanted:
                size = self._size(sum(self.total(weight, *parts) for weight, parts in terms))
                members = [
                    (panel.errors[weight], index)
                    for weight, parts in terms
                    for index, panel in enumerate(self.panels)
                    if panel.part in parts
                ]
                worst = max(members, default=(_NOTHING, 0))
                if worst[0] > size:
                    # The total is still unknown, so nothing can yet be called negligible.
                    excess = {worst[1]: self._bits + 4}
                    break
                allowed = size - self._bits - len(members).bit_length()
                for error, index in members:
                    if error > allowed:
                        excess[index] = max(excess.get(index, 0), error - allowed)
            if not excess:
                return
            improved = {
                index: self._improved(self.panels[index], bits) for index, bits in excess.items()
            }
            self.panels = [
                new for i, old in enumerate(self.panels) for new in improved.get(i, [old])
            ]
            if self._points > _MOST_POINTS:
                raise PrecisionError(
                    f"the integrals did not reach {int(self._bits * 0.30103) - 3} digits within "
                    f"{_MOST_POINTS} points",
                    "ask for fewer digits",
                )

    def drowned(self) -> bool:
        """Whether some weight is too small to hide an absolute error in the law's values."""
        if not self._density.floored:
            return False
        least = self._mp.ldexp(self.total(MASS, *WAITING), self._density.floor + self._bits + 4)
        return not all(self.total(weight, *WAITING) > least for weight in _OF_THE_LAW)

    def _is_roughly_known(self) -> bool:
        """Whether the sums are known to some bits, or as far as the law's values allow."""
        if not self._density.floored:
            return False
        noise = self._size(self.total(MASS, *WAITING)) + self._density.floor + 8
        return all(
            max(panel.errors[weight] for panel in self.panels if panel.part in WAITING)
            <= max(self._size(self.total(weight, *WAITING)) - 16, noise)
            for weight in (MASS, *_OF_THE_LAW)
        )

    def _size(self, value: Any) -> Any:
        return (
            self._mp.mag(value)
            if value and self._mp.isfinite(value)
            else math.inf
            if value
            else _NOTHING
        )

    def _at(self, panel: Panel, x: Any) -> Point:
        self._points += 1
        return self._density.at(panel.piece, x)

    def _bounded(self, panel: Panel) -> Panel:
        mp, near, far = self._mp, panel.near, panel.far
        fall = -panel.direction * self._density.slope(near)
        width = mp.inf if far is None else abs(far.x - near.x)
        # A panel may start within a factor of e of the peak, and rise before it falls.
        length = min(width, 1 / fall) if fall > 0 else width
        mass = self._size(mp.exp(near.exponent - self._top) * length) + 2
        if panel.part == IDLE:
            panel.errors = [mass] + [_NOTHING] * 5
            return panel
        left, right = (near, far) if panel.direction > 0 else (far, near)
        assert left is not None
        if right is None:
            reach = left.x + length
            tops = [
                mp.one,
                mp.zero if self._density.law.pieces[panel.piece].cdf == 0 else mp.one,
                reach,
                reach,
            ]
            tops[MEAN] = (
                left.truncated_mean + left.survival * length
                if left.survival
                else left.truncated_mean
            )
        else:
            tops = [mp.one, right.cdf, right.truncated_mean, right.x]
        tops += [left.survival, left.survival * tops[OFFERED] if left.survival else mp.zero]
        panel.errors = [mass + self._size(top) if top else _NOTHING for top in tops]
        return panel

    def _improved(self, panel: Panel, excess: float) -> list[Panel]:
        far = panel.far
        fall = self._mp.inf if far is None else panel.near.exponent - far.exponent
        if far is None or fall > 1.4 * self._drop:
            return self._cut(panel, fall)
        if (step := self._density.step_within(panel)) is not None:
            return self._split(panel, self._at(panel, step), panel.cuts, panel.cuts)
        at_breakpoint = panel.near.is_breakpoint or far.is_breakpoint
        if not panel.values:
            needed = min(excess, self._bits + 8)
            degree = 0.46 * math.sqrt(needed * (abs(float(fall)) + 4)) + needed / 16
            if degree > 400:
                return self._halves(panel)
            panel.degree = gauss_degree(degree)
            panel.values = self._sums(panel, gauss_legendre(panel.degree, self._rule_bits))[0]
        elif panel.level or (at_breakpoint and (excess > self._bits / 2 or panel.tries > 2)):
            # Slow convergence next to a breakpoint means that the law is singular there.
            if panel.level > self._bits.bit_length() + 1 or (not panel.level and fall > 8):
                return self._halves(panel, 0.25 if panel.near.is_breakpoint else 0.75)
            if not panel.level:
                panel.level = self._bits.bit_length() - 3
                panel.values = self._sums(panel, tanh_sinh(panel.level, self._bits + 12))[0]
            return self._tanh_sinh_step(panel)
        elif panel.tries > 2 or excess > self._bits / 2:
            return self._halves(panel)
        panel.degree = gauss_degree(panel.degree * (1.3 if panel.tries else 1) + 1)
        panel.tries += 1
        self._compare(panel, *self._sums(panel, gauss_legendre(panel.degree, self._rule_bits)))
        return [panel]

    def _tanh_sinh_step(self, panel: Panel) -> list[Panel]:
        panel.level += 1
        self._compare(panel, *self._sums(panel, tanh_sinh(panel.level, self._bits + 12)))
        return [panel]

    def _compare(self, panel: Panel, values: list[Any], missed: Any) -> None:
        panel.errors = [
            self._size(new - old) + 2 for new, old in zip(values, panel.values, strict=True)
        ]
        for weight, value in enumerate(values):
            panel.errors[weight] = max(panel.errors[weight], self._size(value) + missed)
        panel.values = values

    def _sums(self, panel: Panel, rule: Any) -> tuple[list[Any], Any]:
        """The integrals by a rule, and the share that an identity shows it to have missed."""
        mp, near, far = self._mp, panel.near, panel.far
        assert far is not None
        width = far.x - near.x
        points, masses = [], []
        for distance, weight in rule:
            offset = width * mp.make_mpf(distance)
            for x in (near.x + offset, far.x - offset):
                try:
                    point = self._at(panel, x)
                except NotReal:
                    if mp.mag(offset) > mp.mag(x) - self._density.bits + 4:
                        raise
                    continue
                height = libmp.mpf_exp((point.exponent - self._top)._mpf_, self._bits + 32)
                points.append(point)
                masses.append(mp.make_mpf(libmp.mpf_mul(height, weight)))
        x, survival, cdf, mean = list(zip(*points, strict=True))[:4]
        served = [a * b for a, b in zip(survival, masses, strict=True)]
        sums = [mp.fsum(masses), mp.zero, mp.zero, mp.zero, mp.fsum(served), mp.zero]
        if panel.part != IDLE:
            sums[CDF], sums[MEAN], sums[OFFERED] = (
                mp.fdot(masses, weight) for weight in (cdf, mean, x)
            )
            sums[SERVED_WAIT] = mp.fdot(served, x)
        # The derivative of the density integrates to its change. That exposes a feature of the law
        # so narrow that both rules step over it.
        ends = [mp.exp(point.exponent - self._top) for point in (near, far)]
        change = (
            self._density.arrival * sums[SURVIVAL] - self._density.capacity * sums[MASS]
        ) * width
        missed = self._size((change - ends[1] + ends[0]) / max(ends)) - 4
        return [value * abs(width) for value in sums], missed

    def _halves(self, panel: Panel, share: float = 0.5) -> list[Panel]:
        assert panel.far is not None
        middle = self._at(panel, panel.near.x + (panel.far.x - panel.near.x) * share)
        return self._split(panel, middle, panel.cuts, panel.cuts)

    def _split(self, panel: Panel, middle: Point, near_cuts: int, far_cuts: int) -> list[Panel]:
        ends = ((panel.near, middle, near_cuts), (middle, panel.far, far_cuts))
        return [
            self._bounded(Panel(panel.piece, panel.part, a, b, panel.direction, cuts))
            for a, b, cuts in ends
        ]

    def _cut(self, panel: Panel, fall: Any) -> list[Panel]:
        """Cut where the density has become negligible, and ever farther if that was not enough."""
        mp, near, density = self._mp, panel.near, self._density
        target = self._drop * mp.mpf(4) ** max(panel.cuts - 1, 0)
        if panel.cuts > 1 and fall < 2 * target:
            return self._halves(panel)
        low, high = mp.zero, mp.inf if panel.far is None else abs(panel.far.x - near.x)
        distance = min(mp.sqrt(2 * target / (density.arrival * density.service)), high / 2)
        if panel.part == IDLE:
            distance = min(distance, 4 / density.service)
        for attempt in range(400):
            point = self._at(panel, near.x + panel.direction * distance)
            dropped = near.exponent - point.exponent
            if target <= dropped <= 1.25 * target:
                break
            low, high = (distance, high) if dropped < target else (low, distance)
            steepness = -panel.direction * density.slope(point) * distance
            leap = mp.mpf(2) ** (2 + attempt) if panel.part != IDLE else 2
            if dropped > 0 and steepness > 0:
                distance *= min((1.1 * target / dropped) ** (dropped / steepness), leap)
            else:
                distance *= leap
            if not low < distance < high or (attempt > 5 and attempt % 2 and low and high < mp.inf):
                distance = mp.sqrt(low * high) if low else high / 4
        return self._split(panel, point, panel.cuts + 2, panel.cuts + 1)
