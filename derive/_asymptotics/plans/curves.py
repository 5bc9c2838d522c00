"""A target's first-order measure in each interval, as a function of its number of servers."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np
import sympy
from sympy import Expr

from derive._asymptotics.plans.convexity import convexity
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.advice import unstaffed
from derive._core.errors import AssumptionError
from derive._core.floats.compiler import compiled, rough_function
from derive._core.kernel import Kernel
from derive._core.pickling import PicklesWithoutCaches
from derive._core.reading.numbers import as_float, exact
from derive._core.solvers.bisection import bisect
from derive._core.types import Flags, FloatOrArray, Floats
from derive._model.day import Day
from derive._model.measures import ABANDON, WAIT, Measure
from derive._model.regimes import ED, ED_QED, QED, Regime
from derive._model.targets import Target
from derive.laws._patience import Patience, pieces_of
from derive.laws._rough import rough_law
from derive.symbols import x

FEW = 16
"""So few intervals can be searched exhaustively, or on a finer grid."""

# The solvers take no infinite load.
_NEVER_CHOSEN = 1e100


class Curve(PicklesWithoutCaches):
    """The servers are ``centre + grade*scale``. Arrays have the intervals along their last axis."""

    scaling: ClassVar[Regime]
    centre: Floats
    scale: Floats

    def __init__(self, law: Patience, day: Day, target: Target) -> None:
        self.law, self.day, self.target = law, day, target
        self.weights = {measure: float(weight) for measure, weight in target.float_weights.items()}
        self.derivation = derived(self.scaling, law, 1)
        self.limit = 1 - float(target.float_bound) if target.rises else float(target.float_bound)
        self.jumps = not target.on_flow
        """Whether an interval with no servers is a case apart, and not the end of the curve."""

    @property
    def is_convex(self) -> bool:
        """In QED this is Remark 5.2, which docs/convexity.md proves."""
        return not self.jumps

    @property
    def expression(self) -> Expr:
        """The measure, in R, mu and the regime's parameter."""
        return sympy.Add(
            *(
                exact(w, m.name) * self.derivation.series(m).expr
                for m, w in self.target.weights.items()
            )
        )

    def parameter(self, servers: Floats) -> Floats:
        return (servers - self.centre) / self.scale

    def loads(self, servers: Floats) -> Floats:
        """Each interval's share of what the constraint allows."""
        total = sum(weight * self._value(m, servers) for m, weight in self.weights.items())
        return (
            self.day.shares * np.maximum(1 - total if self.target.rises else total, 0) / self.limit
        )

    def _value(self, measure: Measure, servers: Floats) -> Floats:
        point = {
            "R": self.day.load,
            "mu": self.day.service,
            self.scaling.grade.name: self.parameter(servers),
            self.scaling.time.name: self._time,
        }
        values = np.asarray(self.derivation.series(measure).kernel(**point))
        if measure.on_flow:
            return values
        empty = unstaffed(self.law, measure, np.full(1, self.day.deadline or 0.0))
        return np.where(servers > 0, values, np.minimum(empty, _NEVER_CHOSEN))

    @property
    def _time(self) -> Floats:
        return self.scaling.time_for(self.day.deadline or 0, self.day.arrival)

    def grid(self) -> Floats:
        """Numbers of servers that cover the curve."""
        raise NotImplementedError

    def grade(self, price: Floats) -> Floats:
        """For a convex curve, the grade at which the measure's scaled slope is ``-price``."""
        raise NotImplementedError


class QEDCurve(Curve):
    scaling = QED

    def __init__(self, law: Patience, day: Day, target: Target) -> None:
        super().__init__(law, day, target)
        self.derivation.require_regular()
        self.centre, self.scale = day.load, np.sqrt(day.load)

    def grid(self) -> Floats:
        density = rough_law(self.law).density(np.full(1, 1e-12))
        spread = np.sqrt(density / self.day.service)
        at_deadline = -self._time * spread * np.sqrt(density)
        grades = np.append(np.linspace(-6, 8, 141), [10, 15, 25, 37])[:, None]
        near = at_deadline + spread * np.linspace(-8, 8, 161 if self.day.deadline else 41)[:, None]
        return np.vstack(
            [
                self.centre + grades * self.scale,
                self.centre + near * self.scale,
                np.linspace(0, 1, 33)[:, None] * self.centre,
            ]
        )

    def grade(self, price: Floats) -> Floats:
        formulas = [
            (weight, self.derivation.series(m).formula) for m, weight in self.weights.items()
        ]
        (price, service), places = np.unique([price, self.day.service], axis=1, return_inverse=True)

        def slope_is_flatter(grade: Floats) -> Flags:
            step = 1e-4 * (1 + np.maximum(-grade, 0) / 8)
            point = {"R": 1.0, "mu": service, "beta": grade + np.array([[-1], [1]]) * step}
            parts = [w * f.floats_at(point)[0] for w, f in formulas]
            before, after = reduce(np.add, parts)
            return before - after <= 2 * step * price

        with np.errstate(all="ignore"):
            return bisect(
                slope_is_flatter, np.full(price.size, -self.scale.max()), np.full(price.size, 38.0)
            )[1][places.ravel()]


class EDQEDCurve(Curve):
    scaling = ED_QED

    def __init__(self, law: Patience, day: Day, target: Target) -> None:
        super().__init__(law, day, target)
        if not target.at_deadline or not day.deadline:
            raise AssumptionError(
                "the ED+QED plan takes a tail or service-level target with a positive deadline",
                "use regime qed, or verify.optimal_plan",
            )
        self.centre, self.scale = (
            rough_law(law).survival(np.full(1, day.deadline)) * day.load,
            np.sqrt(day.load),
        )

    def grid(self) -> Floats:
        spread = np.sqrt(
            rough_law(self.law).density(np.full(1, self.day.deadline)) / self.day.service
        )
        return (
            self.centre
            + np.append(np.linspace(-8, 8, 201), [10, 15, 25, 37])[:, None] * spread * self.scale
        )


class EDCurve(Curve):
    """Its grade is minus gamma."""

    scaling = ED

    def __init__(self, law: Patience, day: Day, target: Target) -> None:
        super().__init__(law, day, target)
        if self.jumps:
            raise AssumptionError(
                "the ED plan takes abandonment and mean wait, and is too crude for a delay or tail "
                "target",
                "use regime qed or ed_qed, or verify.optimal_plan",
            )
        self.centre = self.scale = day.load
        self._range = rough_law(law).balking, as_float(1 - law.never_leave)

    @property
    def shape(self) -> str | None:
        return convexity(self.law).shape if WAIT in self.weights else "linear"

    @property
    def is_convex(self) -> bool:
        return self.shape in ("convex", "linear")

    @property
    def gaps(self) -> Floats:
        """The levels of G at which the support has a gap, and the fluid wait jumps."""
        flat = [
            piece for piece in pieces_of(self.law)[:-1] if piece.is_flat and WAIT in self.weights
        ]
        return np.array([as_float(1 - piece.first) for piece in flat])

    def parameter(self, servers: Floats) -> Floats:
        return np.clip(1 - servers / self.centre, 0, self._range[1])

    @cached_property
    def _wait(self) -> Kernel:
        return Kernel(self.derivation.series(WAIT).formula, (), 1e7)

    def _value(self, measure: Measure, servers: Floats) -> Floats:
        return self.at_level(measure, self.parameter(servers))

    def at_level(self, measure: Measure, level: Floats) -> Floats:
        if measure is ABANDON:
            return level
        # A level that is a gap's, but for rounding, takes the value on the near side of the jump.
        levels, places = np.unique(np.round(level, 15), return_inverse=True)
        inside = (levels > self._range[0] + 1e-14) & (levels < self._range[1] - 1e-14)
        values = np.where(levels > np.mean(self._range), as_float(self.law.mean), 0.0)
        values[inside] = self._wait(gamma=levels[inside] - 4e-15 * bool(self.gaps.size))
        return values[places].reshape(level.shape)

    def levels(self, count: int) -> Floats:
        near = np.geomspace(1e-6, 0.02, count // 8)
        return np.unique(
            np.append(
                np.concatenate([np.linspace(0, 1, count + 1), near, 1 - near]) * self._range[1],
                rough_law(self.law).levels,
            )
        )

    def grid(self) -> Floats:
        return (1 - self.levels(2000 if self.centre.size <= FEW else 400))[:, None] * self.centre

    @cached_property
    def _slope(self) -> Callable[[Floats], tuple[Floats, FloatOrArray]]:
        return compiled(convexity(self.law).first_derivative, [x], track_errors=False)

    def grade(self, price: Floats) -> Floats:
        price, places = np.unique(price - self.weights.get(ABANDON, 0), return_inverse=True)
        if WAIT not in self.weights:
            return -np.where(price > 0, self._range[1], 0)[places]
        with np.errstate(all="ignore"):

            def too_steep(log_wait: Floats) -> Flags:
                return ~(self.weights[WAIT] * self._slope(np.exp(log_wait))[0] <= price)

            wait = np.exp(
                bisect(
                    too_steep, np.full(price.size, -300.0), np.full(price.size, self._log_reach), 62
                )[0]
            )
        return -np.where(price > 0, self._cdf(wait), 0)[places]

    @cached_property
    def _cdf(self) -> Callable[[Floats], Floats]:
        return rough_function(self.law.cdf)

    @cached_property
    def _log_reach(self) -> float:
        """Past this wait, the share of callers left is lost in rounding."""
        return float(np.log(rough_law(self.law).quantile(self._range[1] * (1 - 1e-13))))


CURVES: dict[str, type[Curve]] = {
    kind.scaling.name: kind for kind in (QEDCurve, EDCurve, EDQEDCurve)
}
