"""Staffing one interval by the rules of Theorems 4.1, 4.2 and 4.4, and their refinements."""

from collections.abc import Callable
from typing import Any

import numpy as np

from derive._asymptotics.staffing.inverted import ServiceLevelRule
from derive._asymptotics.staffing.rules import (
    PARAMETERS,
    Cases,
    NumericRule,
    Outcome,
    numeric_rule,
    weight_name,
)
from derive._core import limits
from derive._core.errors import AssumptionError
from derive._core.reading.numbers import (
    as_float,
    broadcast_shape,
    queue_floats,
    require_countable,
    whole_servers,
)
from derive._core.threads import keeps_precision
from derive._core.types import Floats
from derive._model.results import Staffing, plain
from derive._model.targets import Cost, Target, read_targets
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.laws._spec import concrete_law

# Table 1 of Mandelbaum & Zeltyn: loads in the hundreds are large, and a tenth is a loose bound.
LARGE_LOAD, LOOSE = 100, 0.1
_SLACK = 1 - 1e-12
_LARGEST_ROUNDING = 1e-3
# With no QED rule to fall back on, another is offered only while its error is about this small.
_LARGEST_ERROR = 1.0


@keeps_precision
def staff(
    law: Any,
    *,
    arrival_rate: Any,
    service_rate: Any,
    abandon: Any = None,
    wait: Any = None,
    delay: Any = None,
    tail: Any = None,
    service_level: Any = None,
    deadline: Any = None,
    cost: Cost | None = None,
    regime: str = "auto",
    order: int = 1,
) -> Staffing:
    """The staffing level that an asymptotic rule gives for one or several targets.

    Order 1 is the rule of Mandelbaum & Zeltyn, and ``regime="auto"`` then follows their Table 1.
    At higher orders it takes the regime whose estimated error is least. Every number broadcasts.

    >>> queue = dict(arrival_rate=400, service_rate=1/3, tail=0.2, deadline=1/3)
    >>> [staff("exponential(mean=3)", **queue, regime="ed_qed", order=k).servers for k in (1, 2)]
    [1099, 1100]
    """
    law = concrete_law(law)
    regime = limits.one_of(regime, "regime", ("auto", *PARAMETERS, "qd"))
    if regime == "qd":
        raise AssumptionError(
            "the QD regime has no staffing rule", "use regime qed, or verify.optimal"
        )
    order = limits.whole_number(order, "order", limits.ORDER)
    targets = read_targets(
        deadline,
        cost,
        abandon=abandon,
        wait=wait,
        delay=delay,
        tail=tail,
        service_level=service_level,
    )
    queue = queue_floats(deadline, arrival_rate=arrival_rate, service_rate=service_rate)
    shape = broadcast_shape(
        queue | {name: a for target in targets for name, a in target.arrays().items()}
    )
    require_countable(queue["arrival_rate"], queue["service_rate"])
    results = np.array(
        [
            _staffed(law, target, cases_of(target, queue, shape), regime, order)
            for target in targets
        ],
        dtype=object,
    )
    servers, fractional = results[:, 0].astype(np.int64), results[:, 1].astype(float)
    deciding = np.argmax(servers + np.clip(fractional - servers, -0.99, 0), axis=0)
    chosen = np.take_along_axis(results, deciding[None, None], axis=0)[0]
    parameters = {
        name: plain(np.where(chosen[2] == key, chosen[3], np.nan).astype(float).reshape(shape))
        for key, name in PARAMETERS.items()
        if np.any(chosen[2] == key)
    }
    if "delta" in parameters:
        shortfall = 1 - rough_law(law).survival(np.broadcast_to(queue["deadline"], shape))
        parameters["gamma"] = plain(
            np.where(
                chosen[2].reshape(shape) == "ed_qed", shortfall, parameters.get("gamma", np.nan)
            )
        )
    names = np.array([target.name for target in targets], dtype=object)[deciding]
    return Staffing(
        plain(chosen[0].astype(np.int64).reshape(shape)),
        plain(chosen[1].astype(float).reshape(shape)),
        plain(chosen[2].reshape(shape)),
        parameters,
        plain(names.reshape(shape)),
        order,
    )


def cases_of(target: Target, queue: dict[str, Floats], shape: tuple[int, ...]) -> Cases:
    arrival, service = queue["arrival_rate"], queue["service_rate"]
    cases = {"R": arrival / service, "mu": service, "alpha": target.float_bound}
    if target.needs_deadline:
        cases |= {"T": queue["deadline"], "t": queue["deadline"] * np.sqrt(arrival)}
    if target.name == "cost":
        # A weight that is zero for some cases only is as good as a tiny one.
        cases |= {
            weight_name(name): np.maximum(w, 1e-200) for name, w in target.float_weights.items()
        }
    return {name: np.broadcast_to(values, shape).ravel() for name, values in cases.items()}


def _staffed(law: Patience, target: Target, cases: Cases, regime: str, order: int) -> list[Any]:
    """Servers, fractional servers, regime and parameter, for each case."""
    count = cases["R"].size
    regimes = np.full(count, "none", dtype=object)
    best = Outcome(np.zeros(count), np.full(count, np.nan), np.full(count, np.inf))
    needed = ~_met_without_servers(law, target, cases)
    wanted = (
        np.full(count, regime, dtype=object)
        if regime != "auto" or order > 1
        else table_1(law, target, cases)
    )
    refusals: dict[str, AssumptionError] = {}
    for name in PARAMETERS:
        tried = needed & ((wanted == name) | (wanted == "auto"))
        if name == "ed_qed" and "T" in cases and regime == "auto":
            tried &= cases["T"] > 0
        if not tried.any():
            continue
        some = {
            key: values[tried]
            for key, values in cases.items()
            if key != "T" or name != "qed" or np.all(values > 0)
        }
        try:
            if name != "qed" and np.any(some.get("T", 1) == 0):
                raise AssumptionError(
                    "this rule needs a positive deadline", "use regime qed, or verify.optimal"
                )
            rule = _rule(law, name, order, target)
            outcome = rule(some, estimate=regime == "auto" and order > 1)
            if regime != "auto" or order == 1:
                rule.require(some)
        except AssumptionError as refusal:
            refusals[name] = refusal
            continue
        better = ~np.isnan(outcome.fractional) & ~(outcome.error >= best.error[tried])
        if "qed" in refusals:
            better &= ~(outcome.error > _LARGEST_ERROR)
        places = np.flatnonzero(tried)[better]
        regimes[places] = name
        for kept, new in zip(vars(best).values(), vars(outcome).values(), strict=True):
            kept[places] = new[better]
    for case in np.flatnonzero(needed & (regimes == "none"))[:1]:
        raise _pointing(refusals.get(wanted[case]) or refusals.get("qed"))
    return [
        _rounded(best.fractional, target, regimes, order),
        best.fractional,
        regimes,
        best.parameter,
    ]


def _rule(law: Patience, regime: str, order: int, target: Target) -> NumericRule | ServiceLevelRule:
    if regime == "ed_qed" and order > 1 and target.name == "service_level":
        return ServiceLevelRule(law, order)
    return numeric_rule(law, regime, order, tuple(target.weights), target.name == "cost")


def _pointing(refusal: AssumptionError | None) -> AssumptionError:
    reason = str(refusal or "no regime's assumptions hold for this target")
    return AssumptionError(reason if "verify.optimal" in reason else f"{reason}, or verify.optimal")


def _met_without_servers(law: Patience, target: Target, cases: Cases) -> Any:
    """Remark 4.7, and its like for the other measures."""
    if law.never_leave != 0:
        return np.zeros(cases["R"].shape, bool)
    if target.direction < 0:
        return cases["alpha"] == 0
    numeric = rough_law(law)
    values: dict[str, Callable[[], Any]] = {
        "abandon": lambda: 1.0,
        "wait": lambda: as_float(law.mean),
        "delay": lambda: 1 - numeric.balking,
        "tail": lambda: np.where(cases["T"] > 0, numeric.survival(cases["T"]), 1 - numeric.balking),
    }
    cost = sum(cases.get(weight_name(name), 1.0) * values[name]() for name in target.weights)
    return cost * (1 - 1e-15) <= cases["alpha"]


def table_1(law: Patience, target: Target, cases: Cases) -> Any:
    """The regime that Table 1 recommends. Where it allows two, the one that it names first."""
    measures, loose = target.weights.keys(), np.zeros(cases["R"].shape, bool)
    regimes = np.full(loose.shape, "ed", dtype=object)
    if target.on_flow:
        scales = {name: 1.0 if name == "abandon" else as_float(law.mean) for name in measures}
        loose = cases["alpha"] >= LOOSE * _SLACK * sum(
            cases.get(weight_name(k), 1.0) * v for k, v in scales.items()
        )
    elif measures in ({"tail"}, {"service_level"}):
        loose = cases["T"] >= LOOSE * _SLACK * as_float(law.mean)
        # Past the share of callers who would wait until the deadline, abandonment decides.
        regimes[(target.direction > 0) | (cases["alpha"] < rough_law(law).survival(cases["T"]))] = (
            "ed_qed"
        )
    regimes[~(loose & (cases["R"] >= LARGE_LOAD * _SLACK))] = "qed"
    return regimes


def _rounded(fractional: Floats, target: Target, regimes: Any, order: int) -> Any:
    """Round up, where a value within rounding of a whole number is that number.

    Except on the fluid line: abandonment exceeds ``1 - n/R`` strictly, by a margin that float64
    can miss. The first-order ED rule is that line by definition.
    """
    nearest = np.round(fractional)
    on_whole = np.abs(fractional - nearest) <= np.minimum(
        1e-11 * np.abs(fractional), _LARGEST_ROUNDING
    )
    by_flow = np.select(
        [regimes == "qed", regimes == "ed"],
        [target.on_flow, order > 1],
        order > 1 and target.name == "service_level",
    )
    servers = np.where(on_whole, nearest + by_flow, np.ceil(fractional))
    return whole_servers(np.where(regimes == "none", 0, np.maximum(servers, 1)))
