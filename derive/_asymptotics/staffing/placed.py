"""Any measure's series in given queues: each regime's parameter is read off the queue."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._core.errors import AssumptionError, PrecisionError
from derive._core.expressions.trees import substitute
from derive._core.floats.compiler import rough_function
from derive._core.reading.numbers import as_float, constant
from derive._core.types import Flags, Floats, Indices, Words
from derive._model.inequalities import mean_of, measure_of
from derive._model.measures import Measure
from derive._model.regimes import ED, ED_QED, QED, Regime
from derive._model.variables import Quantile
from derive._model.weights import Cut, Range, Weight
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.symbols import T, gamma

CLEAR = 3.5
"""A peak this many standard deviations from the origin, or from the deadline, is clear of it."""

_MOST_SPLITS = 24


class Queues(NamedTuple):
    """Flat arrays of one length."""

    load: Floats
    service: Floats
    servers: Floats
    deadline: Floats | None

    def among(self, chosen: Flags | Indices) -> Queues:
        return Queues(*(None if a is None else a[chosen] for a in self))  # type: ignore[arg-type]


def grades(law: Patience, regime: Regime, queues: Queues) -> Floats:
    """The beta, gamma or delta at which a regime passes through these queues."""
    load, _, servers, deadline = queues
    if regime.is_fluid:
        # Rounded, so that a gamma that lands on a kink of the law is seen to be there.
        return np.round((servers - load) / load, 15) * regime.direction
    centre = rough_law(law).survival(deadline) * load if regime is ED_QED else load
    first_power = derived(regime, law, 1).first_power if regime.is_critical else None
    return (servers - centre) / load ** float(regime.power_for(first_power))


def symbol_values(law: Patience, regime: Regime, queues: Queues) -> dict[str, Floats]:
    point = {"R": queues.load, "mu": queues.service, regime.grade.name: grades(law, regime, queues)}
    if queues.deadline is not None:
        point[regime.time.name] = regime.time_for(queues.deadline, queues.load * queues.service)
    return point


def _peaks(law: Patience, queues: Queues) -> Floats:
    """The likeliest offered wait."""
    shortfall, found = 1 - queues.servers / queues.load, np.zeros(queues.load.size)
    under = shortfall > rough_law(law).balking
    if under.any():
        found[under] = _quantile(law)(shortfall[under])
    return found


@lru_cache(maxsize=128)
def _quantile(law: Patience) -> Callable[[Floats], Floats]:
    return rough_function(law.quantile, gamma)


def by_peak(law: Patience, queues: Queues) -> Words:
    """The name of the regime that each queue lies in."""
    load, service, servers, deadline = queues
    arrival, share, peak = load * service, servers / load, _peaks(law, queues)
    regimes = np.full(load.size, QED.name, dtype=object)
    with np.errstate(all="ignore"):
        # The exponent rises to its peak by about half the initial slope times the distance.
        clear = arrival * (1 - share) * peak > CLEAR**2
        regimes[clear] = ED.name
        if deadline is not None:
            apart = arrival * (share - rough_law(law).survival(deadline)) * (deadline - peak)
            regimes[clear & (apart < CLEAR**2)] = ED_QED.name
            regimes[deadline == 0] = QED.name
    return regimes


def _time_cuts(measure: Measure) -> set[Expr]:
    """The times, other than 0, that its events compare V or W with."""
    spans = (span for weight in measure.quantity.weights for span in (weight.offers, weight.waits))
    return {cut.value for span in spans for cut in span.cuts} - {0}


def retimed(measure: Measure, queues: Queues) -> tuple[Measure, Queues]:
    """The same values, with the times in its events as multiples of the deadline.

    A regime scales the deadline with R. It would take a plain number for a time far out of reach.
    """
    times = sorted((c for c in _time_cuts(measure) if c.is_number and c > 0), key=as_float)
    if not times or len(measure.quantity.weights) < len(measure.quantity.parts):
        return measure, queues
    if not measure.needs_deadline:
        own = np.full(queues.load.size, as_float(times[0]))
        return _in_units_of(measure, times[0]), queues._replace(deadline=own)
    if queues.deadline is None or np.ptp(queues.deadline) or not queues.deadline[0]:
        return measure, queues
    return _in_units_of(measure, constant(queues.deadline[0], "deadline")), queues


@lru_cache(maxsize=256)
def _in_units_of(measure: Measure, deadline: Expr) -> Measure:
    def scaled(span: Range) -> Range:
        sides = (
            tuple(Cut(v * T / deadline if v.is_number and v > 0 else v, after) for v, after in cuts)
            for cuts in (span.lower, span.upper)
        )
        return Range(*sides)

    quantity, names = measure.quantity, {}
    parts: dict[Symbol, Weight | Quantile] = {}
    for name, part in quantity.parts.items():
        assert isinstance(part, Weight)
        new = mean_of(replace(part, offers=scaled(part.offers), waits=scaled(part.waits))).quantity
        names[name] = new.expression
        parts |= new.parts
    conditions = {text: substitute(c, names) for text, c in quantity.conditions.items()}
    expression = substitute(quantity.expression, names)
    return measure_of(
        measure.name, replace(quantity, expression=expression, parts=parts, conditions=conditions)
    )


def series_values(law: Patience, regime: Regime, series: NamedSeries, queues: Queues) -> Floats:
    """nan in a queue that lies outside the regime or the series' assumptions."""
    out, timed = np.full(queues.load.size, np.nan), queues.deadline is not None
    if regime is ED_QED and not timed:
        return out
    with np.errstate(all="ignore"):
        point = symbol_values(law, regime, queues)
        inside = point[regime.grade.name] > (0 if regime.is_fluid else -np.inf)
        inside &= point.get("T", 1) > 0
        primary = inside & series.kernel.holds(**point)
        if primary.any():
            value, rounding = series.formula.floats_at({k: v[primary] for k, v in point.items()})
            out[primary] = np.where(rounding <= 1e12 * np.abs(value) + 1e-280, value, np.nan)
    # The kernel finds the series' other cases, but refuses a whole call for one queue.
    waiting = [np.flatnonzero(inside & ~primary)]
    for _ in range(_MOST_SPLITS):
        if not waiting or not (part := waiting.pop(0)).size:
            break
        try:
            out[part] = series.kernel(**{name: values[part] for name, values in point.items()})
        except (AssumptionError, PrecisionError):
            waiting += np.array_split(part, 2) if part.size > 1 else []
    return out
