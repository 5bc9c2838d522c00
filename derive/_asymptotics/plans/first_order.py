"""The plans of Theorems 5.1 and 5.2, and Remarks 5.3 and 5.5."""

import numpy as np

from derive._asymptotics.plans.curves import CURVES, Curve, EDCurve
from derive._asymptotics.plans.draft import Draft
from derive._asymptotics.plans.optimise import optimum
from derive._asymptotics.staffing.advice import table_1
from derive._asymptotics.staffing.cases import cases_of, least_stable
from derive._core.reading.numbers import as_float
from derive._core.types import FloatOrArray, Floats
from derive._model.day import Day
from derive._model.regimes import ED, ED_QED, PAPER, QED, STAFFING_REGIMES
from derive._model.targets import Target
from derive.laws._patience import Patience


def first_order_plan(law: Patience, day: Day, targets: list[Target], regime: str) -> Draft:
    curves = [
        CURVES[_regime_for(law, day, target, targets, regime)](law, day, target)
        for target in targets
    ]
    unstable = day.load * as_float(law.never_leave)
    found = optimum(curves, np.maximum(day.floors, unstable))
    fractional = found.servers + _clearance(curves, found.servers)
    rounding = np.minimum(1e-10 * day.load, 1e-3)
    servers = np.maximum(np.ceil(fractional - rounding), least_stable(unstable))
    parameters = {
        c.scaling.grade.name: np.where(
            (found.servers > 0) | c.scaling.is_fluid, c.parameter(found.servers), np.nan
        )
        for c in curves
    }
    roots = (scaling.grade.name for scaling in STAFFING_REGIMES if not scaling.is_fluid)
    grades = next((parameters[name] for name in roots if name in parameters), None)
    multipliers = dict.fromkeys((curve.target.name for curve in curves), 0.0)
    for curve, price in zip(curves, found.prices, strict=True):
        multipliers[curve.target.name] += float(price / curve.limit)
    return Draft(
        np.maximum(servers, day.floors),
        fractional,
        "+".join(dict.fromkeys(curve.scaling.name for curve in curves)),
        1,
        parameters,
        None
        if grades is None
        else float(np.nansum(day.costs * grades * np.sqrt(day.load / day.load.sum()))),
        multipliers,
        curves,
    )


def _regime_for(law: Patience, day: Day, target: Target, targets: list[Target], asked: str) -> str:
    if asked != PAPER:
        # Beside a tail target, abandonment and wait enter the ED+QED problem at their fluid values.
        beside = target.on_flow and any(other.needs_deadline for other in targets)
        return ED.name if asked == ED_QED.name and beside else asked
    queue = {
        "arrival_rate": np.asarray(day.shares @ day.load),
        "service_rate": np.ones(()),
        "deadline": np.asarray(day.deadline or 0.0),
    }
    advised = str(table_1(law, target, cases_of(target, queue, ()))[0])
    return advised if target.on_flow or advised != ED.name else QED.name


def _clearance(curves: list[Curve], servers: Floats) -> FloatOrArray:
    """At a gap in the support, it takes o(R) more servers to keep the wait on the near side."""
    for curve in curves:
        if isinstance(curve, EDCurve) and curve.gaps.size:
            at_gap = np.any(np.abs(1 - servers / curve.centre - curve.gaps[:, None]) < 1e-9, axis=0)
            return np.where(at_gap, np.sqrt(curve.centre), 0.0)
    return 0
