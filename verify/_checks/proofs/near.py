"""A bounded range of loads: enclosures at nodes, and bounds on the derivatives between them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb, arb_poly, arb_series
from sympy import Dummy, Symbol

from derive._model import ABANDON, DELAY, SERVICE_LEVEL, TAIL, WAIT
from derive.symbols import R, x
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.claim import Claim
from verify._checks.proofs.interpolation import (
    MOST_NODES,
    REACHES,
    Axis,
    axis_for,
    change,
    errors_of,
    greatest_ratio,
    norm,
    points,
)
from verify._exact.balls.law.stretches import BallLaw, Place, ball_law
from verify._exact.balls.queue.erlang import free_mass
from verify._exact.balls.queue.factors import GONE, TRUNCATED_MEAN, Staying
from verify._exact.balls.queue.means import require_stable
from verify._exact.balls.queue.quadrature import Integrals, Product
from verify._exact.balls.queue.ranges import Queues, over
from verify._exact.balls.real.arithmetic import (
    ONE,
    ZERO,
    Unproved,
    Value,
    allowance,
    coefficients,
    head,
    two_to,
    upper_bound,
    variable,
)
from verify._exact.balls.real.evaluate import value

_WEIGHTS: dict[object, Product] = {ABANDON: (GONE,), WAIT: (TRUNCATED_MEAN,)}
_SHARE = Dummy("kappa")
_ROUGH_BITS = 1


@dataclass(frozen=True)
class Near:
    """A box with a side for R. It serves at the precision at which it was made.

    All integrals are relative to the density at one centre: the peak at the middle of the box.
    """

    claim: Claim
    box: Box
    bits: int

    @cached_property
    def _law(self) -> BallLaw:
        return ball_law(self.claim.setting.law)

    @cached_property
    def _centre(self) -> tuple[Place, arb]:
        """With the survival function there, or in QED the 1 that it starts from."""
        setting, middle = self.claim.setting, self.box.middle.balls()
        return self._law.place(value(setting.peak, middle)), value(setting.share, middle)

    def _deadline(self, at: Mapping[Symbol, arb]) -> Place:
        deadline = self.claim.setting.deadline
        return self._law.place(value(deadline, at) if deadline.free_symbols else deadline)

    def masses(self, at: Mapping[Symbol, arb], least: arb = ZERO) -> tuple[arb, arb]:
        """The error over ``R**power`` is the first over the second, which is ``least`` or so."""
        claim, law, setting = self.claim, self._law, self.claim.setting
        service, servers = value(setting.service, at), value(setting.servers, at)
        require_stable(law, at[R], servers)
        integrals = Integrals(law, at[R] * service, servers * service)
        height = integrals.exponent(self._centre[0]).exp()

        def integrate(products: list[Product], start: Place, end: Place | None) -> list[arb]:
            return integrals.over(
                products, start, end, self.bits, least * height * two_to(-self.bits)
            )

        free = free_mass(at[R], servers) / service
        if setting.measure.needs_deadline:
            deadline, is_tail = self._deadline(at), setting.measure is TAIL
            early = integrate([()] if is_tail else [(), (Staying(),)], law.origin, deadline)
            (late,) = integrate([()], deadline, None)
            top, waiting = deadline.survival * late if is_tail else early[1] + free, early[0] + late
        elif setting.measure is DELAY:
            (waiting,) = integrate([()], law.origin, None)
            top = law.origin.survival * waiting
        else:
            waiting, top = integrate([(), _WEIGHTS[setting.measure]], law.origin, None)
        top, bottom = top / height, (waiting + free) / height
        return (top - value(claim.formula, at) * bottom) * value(R**-claim.power, at), bottom

    @cached_property
    def middle(self) -> tuple[arb, arb]:
        return self.masses(self.box.middle.balls())

    def axis(self, symbol: Symbol, error: arb, share: arb) -> Axis | None:
        def norms() -> Iterator[tuple[arb, arb, arb]]:
            claim, along = self.claim, self.box.along(symbol, MOST_NODES + 1)
            formulas, scale = [], value(R**-claim.power, along)
            for form in {claim.formula, claim.series.without_cancellation} - {None}:
                with suppress(Unproved):
                    formulas.append(value(form, along))
            for reach in REACHES if formulas else ():
                try:
                    top, bottom = self._norms(along, reach)
                except Unproved:
                    return
                formula = min(norm(series, reach) for series in formulas)
                yield reach, (top + formula * bottom) * norm(scale, reach), bottom

        with suppress(Unproved):
            size = self.middle[1].mid()
            return axis_for(norms(), (error * size, share * size))
        return None

    def _norms(self, along: Mapping[Symbol, Value], reach: arb) -> tuple[arb, arb]:
        """Of the measure's numerator and denominator.

        The exponent is ``arrival*A(x) - drift*(x - centre)``, where A <= 0. So the norm of the
        density is at most the density of a queue with the least arrival rate and the worst drift.
        """
        law, setting, (centre, share) = self._law, self.claim.setting, self._centre
        arrival = value(R * setting.service, along)
        excess = (setting.share - _SHARE) * R + setting.servers - setting.share * R
        drift = value(excess * setting.service, {**along, _SHARE: share})
        least, drifts = _range(arrival, reach)[0], _range(drift, reach)
        if not least > 0:
            raise Unproved("the reach is too long")
        above, below = (Integrals(law, least, share * least + d) for d in drifts)
        require_stable(law, least, share * least + drifts[0])
        products = [(), _WEIGHTS.get(setting.measure, ())]
        late = above.over(products, centre, None, _ROUGH_BITS)
        early = below.over(products, law.origin, centre, _ROUGH_BITS)
        scales = (-above.exponent(centre)).exp(), (-below.exponent(centre)).exp()
        waiting, top = (a * scales[0] + b * scales[1] for a, b in zip(late, early, strict=True))

        load = _range(along[R], reach)[0]
        spare = _range(value(setting.servers - R, along), reach)[1]
        if not load > 0:
            raise Unproved("the reach is too long")
        free = free_mass(load, max((load + spare).upper(), ONE))
        free *= allowance("norm of the free side", scales[1]) * norm(
            value(1 / setting.service, along), reach
        )

        deadline = value(setting.deadline, along) if setting.measure.needs_deadline else None
        if isinstance(deadline, arb_series):
            staying, strip = self._strip(deadline, reach, arrival, drift)
            strip = allowance("moving deadline", strip)
            top = (top + strip) * staying if setting.measure is TAIL else top + strip * staying
        top += free if setting.measure is SERVICE_LEVEL else ZERO
        return top.abs_upper(), (waiting + free).abs_upper()

    def _strip(self, deadline: Value, reach: arb, arrival: Value, drift: Value) -> tuple[arb, arb]:
        """The norms of the survival function at a moving deadline, and of the mass swept."""
        (centre, share), time, moved = self._centre, head(deadline), change(deadline, reach)
        first, *others = self._law.place(time).points
        if others:
            raise Unproved("the deadline passes a breakpoint of the law")
        series = value(first.stretch.formula, {x: variable(time, MOST_NODES + 1)})
        slopes = coefficients(series, MOST_NODES + 1)
        staying = arb_poly([abs(c) for c in slopes])(moved)
        swept = arb_poly([abs(slopes[0] - share), *map(abs, slopes[1:])]).integral()(moved)
        middle = self._law.place(time.mid().max(ZERO))
        depth = middle.area() - centre.area() - share * (middle.x - centre.x)
        depth = min((depth + abs(middle.survival - share) * abs(time - middle.x)).upper(), ZERO)
        pull = max((-d * (time - centre.x)).upper() for d in _range(drift, reach))
        exponent = _range(arrival, reach)[0] * depth + norm(arrival, reach) * swept
        return staying, moved * (exponent + pull + norm(drift, reach) * moved).exp()

    def bounds(self, axes: dict[Symbol, Axis]) -> tuple[arb, arb]:
        """On the greatest scaled error."""
        found = [self.masses(at, self.middle[1].mid()) for at in points(self.box, axes)]
        shape = tuple(axis.nodes for axis in axes.values())
        top, bottom = (
            np.array(part, dtype=object).reshape(shape) for part in zip(*found, strict=True)
        )
        return greatest_ratio(top, bottom, errors_of(list(axes.values())))

    def rough_bound(self) -> arb:
        """From two corners, which needs nothing to be smooth. It suits a small box."""
        claim, setting, at = self.claim, self.claim.setting, self.box.balls()
        deadline = setting.deadline if setting.measure.needs_deadline else None
        numbers = R * setting.service, setting.service, setting.servers, deadline
        found = over(
            Queues(setting.law, *numbers, self.box.sides), setting.measure.quantity, self.bits
        )
        return upper_bound((found - value(claim.formula, at)) * value(R**-claim.power, at))


def _range(series: Value, reach: arb) -> tuple[arb, arb]:
    """The constant term, less and plus the norm of the others."""
    moved = allowance("change of the rates", change(series, reach))
    return (head(series) - moved).lower(), (head(series) + moved).upper()
