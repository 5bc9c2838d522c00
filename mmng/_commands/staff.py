from typing import Any

import derive
import verify
from derive._core import Real, without_warnings
from derive._core.display import Document, Table, Text, figure
from derive._model import REGIMES, STAFFING_REGIMES, TARGETS, UNIVERSAL
from mmng import _flags, _units
from mmng._output import show, show_json
from verify._optima import all_met

_ORDERS = (1, 2)
_SIGNS = {measure.name: measure.sense.sign for measure in TARGETS if measure.sense}


@_flags.with_targets
def run(
    law: _flags.Law,
    arrival_rate: _flags.ArrivalRate,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    target: _flags.TargetTexts = None,
    json: _flags.Json = False,
    **bounds: str | None,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    targets: dict[str, Any] = _flags.read_targets(bounds, target, deadline)
    further = _flags.further_measures(targets)
    queue: dict[str, Any] = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
    }
    best = verify.optimal(patience, **queue, **targets)

    def outcome(staffing: verify.Optimum | derive.Staffing) -> dict[str, Any]:
        """What a level delivers."""
        level = {"servers": staffing.servers, "deadline": targets.get("deadline")}
        found = verify.exact(patience, **queue, **level, digits=15)
        measures = {name: value for name, value in found.table.rows if name in bounds}
        meets = bool(staffing.servers >= best.servers)
        if meets and not staffing.servers <= best.holds_up_to:
            meets = all_met(patience, queue, targets, staffing.servers)
        return {
            "servers": staffing.servers,
            "fractional": staffing.fractional,
            **measures,
            **{measure.name: _value(found, measure.name) for measure in further},
            "meets": meets,
        }

    exact, rules = outcome(best), []
    refusals: dict[str, str] = {}
    # Only the rule for a target in text can lie in the QD regime.
    only_texts = target and not any(bounds.values())
    named_regimes = REGIMES if only_texts else [scaling.name for scaling in STAFFING_REGIMES]
    for regime in (*named_regimes, UNIVERSAL.name):
        for order in _ORDERS:
            try:
                with without_warnings(derive.AccuracyWarning):  # the optimum stands beside it
                    rule = derive.staff(patience, **queue, **targets, regime=regime, order=order)
            except derive.AssumptionError as refusal:
                if refusals.get(regime) != refusal.reason:
                    refusals[regime if order == 1 else f"{regime} at order {order}"] = (
                        refusal.reason
                    )
                # A measure's first term may say too little, where its second will do.
                if not target:
                    break
                continue
            own = {"parameters": rule.parameters, "error": rule.error}
            rules.append({"regime": regime, "order": order, **outcome(rule), **own})
    if json:
        show_json(
            {
                "law": str(patience),
                **queue,
                "targets": targets,
                **exact,
                "rules": rules,
                "not_applicable": refusals,
                "target": best.target,
                "holds_up_to": best.holds_up_to,
                "proven": best.proven,
                "warnings": best.notes,
                "units": _flags.units_of(further),
            }
        )
        return 0
    named = {"exact optimum": exact} | {
        f"{rule['regime']}, order {rule['order']}": rule for rule in rules
    }
    rows = tuple(
        (
            name,
            row["servers"],
            round(row["fractional"], 2),
            *(_short(row[key]) for key in list(exact)[2:-1]),
            "yes" if row["meets"] else "no",
        )
        for name, row in named.items()
    )
    wanted = ", ".join(
        ", ".join(value)
        if name == "targets"
        else f"{name} {_SIGNS.get(name, '=')} {figure(float(value))}"
        for name, value in targets.items()
    )
    load = figure(float(queue["arrival_rate"] / queue["service_rate"]))
    blocks: tuple[Text | Table, ...] = (
        Text(
            f"Patience {patience}; offered load {load}; {wanted}. Times are in minutes, "
            "and the measures are exact."
        ),
        Table(("method", *exact), rows, 12),
        *map(Text, (*_flags.units_note(further), *best.notes)),
        *(Text(f"* No {regime} rule: {reason}.") for regime, reason in refusals.items()),
    )
    show(Document(f"Optimal staffing: {best.servers} servers", blocks))
    return 0


def _value(found: verify.Measures, name: str) -> Real | None:
    try:
        return found[name]
    except derive.InputError:  # it is undefined at this level
        return None


def _short(value: Real | None) -> float | str | None:
    if value is None:
        return None
    return float(figure(value, 5)) if not value or abs(value) > 1e-300 else figure(value, 5)
