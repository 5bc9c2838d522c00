"""Adaptive integration of every weight at once, each to its own relative precision.

A panel is first only bounded, by the tangent of the concave exponent and the monotony of the
weights. It is cut or integrated only if that bound matters to some total. So the cost does not
grow with n, and the mass of a tiny measure is found however far from the peak it lies.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mpmath import libmp

from derive._core import PrecisionError, Real
from derive._core.precise import NotReal
from verify._exact.precise.density import IDLE, Density, Panel, Point
from verify._exact.precise.factors import SURVIVAL, Product, Pull
from verify._exact.precise.rules import Rule, gauss_degree, gauss_legendre, tanh_sinh

_MOST_POINTS = 600_000
_NOTHING = -math.inf


# Every panel has the first two products, for the identity that checks it.
_MASS, _PULL = 0, 1


class Integral(NamedTuple):
    """A constant times the integral of a product against the density, over parts of the line."""

    constant: Real
    product: Product
    parts: range


Sum = Sequence[Integral]
"""It is held to a precision relative to the sizes of its integrals."""


class Quadrature:
    """Integrates the density, over its value ``exp(top)`` at the peak, to ``bits`` bits."""

    def __init__(
        self, density: Density, panels: list[Panel], top: Real, bits: int, wanted: Sequence[Sum]
    ) -> None:
        self._density, self._mp, self.top, self._bits = density, density.mp, top, bits
        self._drop = math.log(2) * (bits + 16)
        self._rule_bits = 1 << (bits + 24).bit_length() if bits < 400 else bits + 24
        self._points, self._wanted = 0, wanted
        self._read_off_the_law = [(own, blur) for own in wanted if (blur := _blur(own))]
        self._places: dict[Product, int] = {
            (): _MASS,
            (Pull(0) if density.counts else SURVIVAL,): _PULL,
        }
        self._needed: dict[int, dict[int, Product]] = {panel.part: {} for panel in panels}
        for own in (*wanted, *(blur for _, blur in self._read_off_the_law)):
            for _, product, parts in own:
                place = self._places.setdefault(product, len(self._places))
                for part in parts:
                    self._needed[part][place] = product
        self.panels = [self._bounded(panel) for panel in panels]

    def total(self, integrals: Sum) -> Real:
        return self._mp.fsum(self._total(integral) for integral in integrals)

    def size(self, integrals: Sum) -> Real:
        return self._mp.fsum((self._total(integral) for integral in integrals), absolute=True)

    def _total(self, integral: Integral) -> Real:
        constant, product, parts = integral
        place = self._places[product]
        values = (p.values[place] for p in self.panels if p.values and p.part in parts)
        return self._mp.fsum(values) * constant

    def _errors(self, integrals: Sum) -> list[tuple[float, int]]:
        """What each panel may add to the sum's error, in bits, with the panel's index."""
        errors = []
        for constant, product, parts in integrals:
            place, scale = self._places[product], 0 if constant == 1 else self._size(constant)
            errors += [
                (panel.errors[place] + scale if panel.errors[place] > _NOTHING else _NOTHING, index)
                for index, panel in enumerate(self.panels)
                if panel.part in parts
            ]
        return errors

    def refine(self) -> None:
        """Work until each wanted sum is accurate.

        It stops early if a sum is `drowned`, since no work would then make it so.
        """
        while not (self._is_roughly_known() and self.drowned()):
            excess: dict[int, float] = {}
            for integrals in self._wanted:
                size, members = self._size(self.size(integrals)), self._errors(integrals)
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
        least = self._density.floor + self._bits + 4
        return any(
            not self.size(own) > self._mp.ldexp(self.total(blur), least)
            for own, blur in self._read_off_the_law
            if self.total(blur)
        )

    def _is_roughly_known(self) -> bool:
        """Whether the sums are known to some bits, or as far as the law's values allow."""
        if not self._density.floored:
            return False
        return all(
            max(self._errors(own), default=(_NOTHING, 0))[0]
            <= max(
                self._size(self.size(own)) - 16,
                self._size(self.total(blur)) + self._density.floor + 8,
            )
            for own, blur in self._read_off_the_law
        )

    def _size(self, value: Real) -> float:
        return (
            self._mp.mag(value)
            if value and self._mp.isfinite(value)
            else math.inf
            if value
            else _NOTHING
        )

    def _at(self, panel: Panel, x: Real) -> Point:
        self._points += 1
        return self._density.at(panel.piece, x)

    def _bounded(self, panel: Panel) -> Panel:
        mp, near, far = self._mp, panel.near, panel.far
        fall = -panel.direction * self._density.slope(near)
        width = mp.inf if far is None else abs(far.x - near.x)
        # A panel may start within a factor of e of the peak, and rise before it falls.
        length = min(width, 1 / fall) if fall > 0 else width
        mass = self._size(mp.exp(near.exponent - self.top) * length) + 2
        panel.errors, top = [_NOTHING] * len(self._places), self._tops(panel, length)
        for place, product in self._needed[panel.part].items():
            bounds = [factor.bound(self._density, top) for factor in product]
            if all(bounds):
                # Under an exponential density, the mean of x**k is k! times its mean's k-th power.
                spread = 1 if far else math.factorial(sum(factor.power for factor in product))
                panel.errors[place] = mass + self._size(mp.fprod(bounds) * spread)
        return panel

    def _tops(self, panel: Panel, length: Real) -> Point:
        """Bounds on x and the law; on an endless panel, on their means under the tangent."""
        left, right = (panel.near, panel.far) if panel.direction > 0 else (panel.far, panel.near)
        if left is None or right is not None:
            assert right is not None
            return right._replace(survival=(left or right).survival)
        gained = left.survival * length if left.survival else 0
        return left._replace(
            x=left.x + length, cdf=self._mp.one, truncated_mean=left.truncated_mean + gained
        )

    def _improved(self, panel: Panel, excess: float) -> list[Panel]:
        far = panel.far
        fall = self._mp.inf if far is None else panel.near.exponent - far.exponent
        if far is not None and fall == self._mp.inf:
            # A queue that is not empty vanishes at x = 0 as a power, which needs no cut.
            fall = panel.near.exponent - self._at(panel, panel.near.x / 16).exponent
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

    def _compare(self, panel: Panel, values: list[Real], missed: float) -> None:
        panel.errors = [
            self._size(new - old) + 2 for new, old in zip(values, panel.values, strict=True)
        ]
        for weight, value in enumerate(values):
            panel.errors[weight] = max(panel.errors[weight], self._size(value) + missed)
        panel.values = values

    def _sums(self, panel: Panel, rule: Rule) -> tuple[list[Real], float]:
        """The integrals by a rule, and the share that an identity shows it to have missed."""
        mp, near, far = self._mp, panel.near, panel.far
        assert far is not None
        width = far.x - near.x
        products = {place: product for product, place in self._places.items() if place <= _PULL}
        products |= self._needed[panel.part]
        factors = list({factor for product in products.values() for factor in product})
        density, piece, top = self._density, panel.piece, self.top._mpf_
        rows, masses = [], []
        self._points += 2 * len(rule)
        for distance, weight in rule:
            offset = libmp.mpf_mul(width._mpf_, distance)
            for move, end in ((libmp.mpf_add, near), (libmp.mpf_sub, far)):
                x = mp.make_mpf(move(end.x._mpf_, offset, density.bits, "n"))
                try:
                    point = density.at(piece, x)
                    rows.append([f.at(density, piece, point)._mpf_ for f in factors])
                except NotReal:
                    if mp.mag(mp.make_mpf(offset)) > mp.mag(x) - density.bits + 4:
                        raise
                    continue
                height = libmp.mpf_exp(
                    libmp.mpf_sub(point.exponent._mpf_, top, mp.prec), self._bits + 32
                )
                masses.append(libmp.mpf_mul(height, weight))
        columns = dict(zip(factors, zip(*rows, strict=True), strict=True))

        def integral(integrand: Product | None) -> Real:
            if integrand is None:
                return mp.zero
            terms = masses
            for factor in integrand:
                terms = list(map(libmp.mpf_mul, terms, columns[factor]))
            return mp.make_mpf(libmp.mpf_sum(terms, mp.prec))

        sums = [integral(products.get(place)) for place in self._places.values()]
        # The derivative of the density integrates to its change. That exposes a feature of the law
        # so narrow that both rules step over it.
        ends = [mp.exp(point.exponent - self.top) for point in (near, far)]
        change = (
            self._density.arrival * sums[_PULL] - self._density.capacity * sums[_MASS]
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

    def _cut(self, panel: Panel, fall: Real) -> list[Panel]:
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


def _blur(integrals: Sum) -> Sum:
    """What an absolute error of 1 in the law's values would add to a sum."""
    return [
        Integral(constant, (*product[:i], *scale, *product[i + 1 :]), parts)
        for constant, product, parts in integrals
        for i, factor in enumerate(product)
        if (scale := factor.scale) is not None
    ]
