"""Measures held against the gauge: kept, replaced by a better formula's, or warned of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from sympy import oo

from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.formulas import universal_point, universal_values
from derive._asymptotics.staffing.gauge import gauged
from derive._asymptotics.staffing.placed import (
    Queues,
    by_peak,
    retimed,
    series_values,
    symbol_values,
)
from derive._asymptotics.universal.formula import universal_series
from derive._asymptotics.working.powers import at_origin
from derive._core.errors import AssumptionError, PrecisionError
from derive._core.types import Flags, Floats, Integers, Words
from derive._model.measures import Measure, measure_named
from derive._model.regimes import AUTO, ED_QED, QED, Regime, regime_named
from derive._model.scalings import UNIVERSAL
from derive.laws._patience import Patience

# A formula that is this near needs no higher order.
_NEAR = 0.05
# A probability this small does not decide its queue's regime; and 0 may stand for this one.
_SMALL, _NEGLIGIBLE = 1e-6, 1e-9
_UNDERFLOW = 1e-290
_REFUSALS = (AssumptionError, PrecisionError)


@dataclass(frozen=True)
class Estimate:
    """One measure in every queue. ``true`` and its ``doubt`` are the gauge's."""

    measure: Measure
    value: Floats
    regime: Words
    order: Integers
    true: Floats
    doubt: Floats

    @property
    def error(self) -> Floats:
        return np.maximum(np.abs(self.value - self.true), self.doubt)

    def relative_error(self, value: Floats) -> Floats:
        """Infinite where there is no value, and 0 where the gauge cannot tell."""
        with np.errstate(all="ignore"):
            gap = np.fmax(np.abs(value - self.true) - self.doubt, 0)
            found = np.fmax(gap / (np.abs(self.true) + _UNDERFLOW), 0)
        return np.where(np.isfinite(value), found, np.inf)

    def is_small(self, value: Floats, limit: float = _SMALL) -> Flags:
        return self.measure.is_probability & (np.maximum(np.abs(value), self.true) < limit)

    def in_range(self, value: Floats) -> Floats:
        is_occupancy = self.measure.quantity == measure_named("occupancy").quantity
        return np.clip(value, 0, 1) if self.measure.is_probability or is_occupancy else value


@dataclass(frozen=True)
class Estimates:
    law: Patience
    asked: str
    scaling: str
    order: int
    queues: Queues

    def together(
        self, measures: Sequence[Measure]
    ) -> tuple[dict[Measure, Estimate], Words, Integers]:
        """With each queue's regime and order, which serve all its measures but the smallest."""
        regimes, orders = self._first_choice(self.queues), np.full(self._count, self.order)
        found = self._start(measures, regimes, orders)
        if self.asked == AUTO:
            self._improve(found, spare_small=True)
            regimes, orders = found[0].regime.copy(), found[0].order.copy()
        self._finish(found)
        return {each.measure: each for each in found}, regimes, orders

    def further(self, measure: Measure, regimes: Words, orders: Integers) -> Estimate:
        """A queue that has left its first choice starts from the formula that it took."""
        own = self._first_choice(retimed(measure, self.queues)[1])
        kept = regimes == self._first_choice(self.queues)
        found = self._start([measure], np.where(kept, own, regimes), orders)
        self._finish(found)
        return found[0]

    @property
    def _count(self) -> int:
        return self.queues.load.size

    def _first_choice(self, queues: Queues) -> Words:
        if self.asked == AUTO and self.scaling == QED.variant:
            return by_peak(self.law, queues)
        return np.full(self._count, QED.name if self.asked == AUTO else self.asked, object)

    def _start(
        self, measures: Sequence[Measure], regimes: Words, orders: Integers
    ) -> list[Estimate]:
        values = np.empty((len(measures), self._count))
        for row, measure in zip(values, measures, strict=True):
            for name, order, at in _groups(regimes, orders):
                strict = self._strictly if self.asked != AUTO else self._leniently
                row[at] = strict(measure, name, order, at)
        try:
            fine, rough = gauged(self.law, measures, self.queues).swapaxes(0, 1)
        except PrecisionError:
            fine = rough = np.full(values.shape, np.nan)
        with np.errstate(invalid="ignore"):
            rows = zip(measures, values, fine, np.abs(fine - rough), strict=True)
        return [Estimate(m, v, regimes.copy(), orders.copy(), *read) for m, v, *read in rows]

    def _regime(self, name: str) -> Regime:
        return regime_named(name, self.scaling if name == QED.name else QED.variant)

    def _strictly(self, measure: Measure, name: str, order: int, at: Flags) -> Floats:
        """It raises if a queue lies outside the regime."""
        if name == UNIVERSAL.name:
            kernel = universal_series(self.law, measure, order).kernel
            return np.asarray(kernel(**universal_point(self.queues.among(at))))
        regime, (timed, queues) = self._regime(name), retimed(measure, self.queues)
        series = derived(regime, self.law, order).series(timed)
        return np.asarray(series.kernel(**_parameters(self.law, regime, queues.among(at))))

    def _leniently(self, measure: Measure, name: str, order: int, at: Flags) -> Floats:
        """nan in a queue that lies outside the regime."""
        with suppress(*_REFUSALS):
            if name == UNIVERSAL.name:
                return universal_values(self.law, order, [measure], self.queues.among(at))[0]
            values, tried = np.full(self._count, np.nan), at & ~self._is_out_of_reach(name)
            if tried.any():
                values[tried] = self._by_regime(measure, name, order, tried)
            return values[at]
        return np.full(at.sum(), np.nan)

    def _by_regime(self, measure: Measure, name: str, order: int, at: Flags) -> Floats:
        with suppress(*_REFUSALS):
            return self._strictly(measure, name, order, at)
        regime, (timed, queues) = self._regime(name), retimed(measure, self.queues)
        series = derived(regime, self.law, order).series(timed)
        return series_values(self.law, regime, series, queues.among(at))

    def _is_out_of_reach(self, name: str) -> Flags:
        """Under G = c*x**k and n < R, QED's terms fall by R**(-1/(2*k)), and are dear to derive."""
        k = at_origin(self.law, 2).first if self._regime(name) is QED else oo
        is_flat = bool(k is not oo and k > (4 if k.is_integer else 3))
        return is_flat & (self.queues.servers < self.queues.load)

    def _improve(self, found: list[Estimate], *, spare_small: bool = False) -> None:
        """Where one of them is too far off, all take the formula whose worst error is least."""

        def worst(values: Sequence[Floats]) -> Floats:
            errors = (
                np.where(spare_small & each.is_small(v), 0, each.relative_error(v))
                for each, v in zip(found, values, strict=True)
            )
            return np.maximum.reduce(list(errors))

        least = worst([each.value for each in found])
        for each in found:
            outside = np.abs(each.in_range(each.value) - each.value) > 1e-14
            least[outside & ~(spare_small & each.is_small(each.value))] = np.inf
        off = least > accuracy.MEASURE_TOLERANCE
        for name, order in accuracy.fallbacks(self.order):
            enough = _NEAR if name == UNIVERSAL.name else accuracy.MEASURE_TOLERANCE
            if not (at := off & (least > enough)).any():
                continue
            values = np.full((len(found), self._count), np.nan)
            for row, each in zip(values, found, strict=True):
                row[at] = each.in_range(self._leniently(each.measure, name, order, at))
            nearer = (errors := worst(list(values))) < least
            least[nearer] = errors[nearer]
            for row, each in zip(values, found, strict=True):
                each.value[nearer], each.regime[nearer], each.order[nearer] = (
                    row[nearer],
                    name,
                    order,
                )

    def _finish(self, found: list[Estimate]) -> None:
        for each in found if self.asked == AUTO else ():
            self._improve([each])
            each.value[:] = each.in_range(each.value)
            for name, order, at in _groups(each.regime, each.order, np.isnan(each.value)):
                each.value[at] = each.in_range(self._strictly(each.measure, name, order, at))
        with np.errstate(all="ignore"):
            excess = np.array([self._excess(each) for each in found])
        grows = np.array([self._grows(each) for each in found])
        if (flagged := (excess > 1) | grows).any():
            row, case = np.unravel_index(np.argmax(np.where(flagged, excess, -1)), excess.shape)
            each, queues = found[row], self.queues
            accuracy.warn(
                f"{each.measure.name} by the {each.regime[case]} formula of order "
                f"{each.order[case]}, {each.value[case]:.3g} with {queues.servers[case]:.9g} "
                f"servers at the load {queues.load[case]:.6g}, "
                + accuracy.size_in_words(each.error[case], each.true[case]),
                "verify.exact or verify.exact_array",
                np.asarray(flagged.any(axis=0)),
                grows=grows[row, case],
            )

    @staticmethod
    def _excess(each: Estimate) -> Floats:
        """The error, over that which is tolerated."""
        ratio = each.error / (accuracy.MEASURE_TOLERANCE * np.abs(each.true) + _UNDERFLOW)
        fair = (each.value == each.true) | (each.value == 0) & each.is_small(
            each.value, _NEGLIGIBLE
        )
        return np.where(fair & ~(each.doubt > _NEGLIGIBLE), 0, np.nan_to_num(ratio, nan=np.inf))

    def _grows(self, each: Estimate) -> Flags:
        values = np.full((3, self._count), np.nan)
        for name, order, at in _groups(each.regime, each.order, each.order > 2):
            lower = (self._leniently(each.measure, name, order - k, at) for k in (2, 1))
            values[:, at] = [*lower, each.value[at]]
        return accuracy.terms_grow(
            values, accuracy.MEASURE_TOLERANCE * np.abs(each.true) + _UNDERFLOW
        )


def _groups(
    regimes: Words, orders: Integers, chosen: Flags | bool = True
) -> Iterator[tuple[str, int, Flags]]:
    for order in np.unique(orders).tolist():
        same = chosen & (orders == order)
        for name in dict.fromkeys(regimes[same]):
            yield name, order, same & (regimes == name)


def _parameters(law: Patience, regime: Regime, queues: Queues) -> dict[str, Floats]:
    """The values of a regime's symbols at which it passes through these queues."""
    missing = regime is ED_QED if queues.deadline is None else not np.all(queues.deadline > 0)
    if missing and regime.name != QED.name:
        raise AssumptionError(
            f"the {regime.title} regime needs a positive deadline",
            "give one, or use regime universal",
        )
    point = symbol_values(law, regime, queues)
    if regime.is_fluid and np.any(point[regime.grade.name] <= 0):
        side = "more" if regime.direction > 0 else "fewer"
        raise AssumptionError(
            f"the {regime.title} regime needs {side} servers than the offered load",
            "use regime universal, or verify.exact",
        )
    return point
