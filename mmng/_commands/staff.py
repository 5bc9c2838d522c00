from typing import Any

import derive
import verify
from derive._core import Real
from derive._core.display import Document, Table, Text, figure
from derive._model import STAFFING_REGIMES, TARGETS
from mmng import _flags, _units
from mmng._output import show, show_json

_ORDERS = (1, 2)
_SIGNS = {measure.name: measure.sense.sign for measure in TARGETS if measure.sense}


@_flags.with_targets
def run(
    law: _flags.Law,
    arrival_rate: _flags.ArrivalRate,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    json: _flags.Json = False,
    **bounds: str | None,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    targets: dict[str, Any] = _flags.read_targets(bounds, deadline)
    queue: dict[str, Any] = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
    }
    best = verify.optimal(patience, **queue, **targets)

    def outcome(staffing: verify.Optimum | derive.Staffing) -> dict[str, Any]:
        """What a level delivers. Measures improve with n, so the optimum tells if it is enough."""
        rows = verify.exact(
            patience, **queue, servers=staffing.servers, deadline=targets.get("deadline"), digits=15
        ).table.rows
        measures = {name: value for name, value in rows if name in bounds}
        return {
            "servers": staffing.servers,
            "fractional": staffing.fractional,
            **measures,
            "meets": staffing.servers >= best.servers,
        }

    exact, rules, refusals = outcome(best), [], {}
    for regime in (scaling.name for scaling in STAFFING_REGIMES):
        for order in _ORDERS:
            try:
                rule = derive.staff(patience, **queue, **targets, regime=regime, order=order)
            except derive.AssumptionError as refusal:
                refusals[regime if order == 1 else f"{regime} at order {order}"] = refusal.reason
                break
            rules.append(
                {"regime": regime, "order": order, **outcome(rule), "parameters": rule.parameters}
            )
    if json:
        show_json(
            {
                "law": str(patience),
                **queue,
                "targets": targets,
                **exact,
                "rules": rules,
                "not_applicable": refusals,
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
        f"{name} {_SIGNS.get(name, '=')} {figure(float(value))}" for name, value in targets.items()
    )
    load = figure(float(queue["arrival_rate"] / queue["service_rate"]))
    blocks: tuple[Text | Table, ...] = (
        Text(
            f"Patience {patience}; offered load {load}; {wanted}. Times are in minutes, "
            "and the measures are exact."
        ),
        Table(("method", *exact), rows, 12),
        *(Text(f"* No {regime} rule: {reason}.") for regime, reason in refusals.items()),
    )
    show(Document(f"Optimal staffing: {best.servers} servers", blocks))
    return 0


def _short(value: Real) -> float | str:
    return float(figure(value, 5)) if not value or abs(value) > 1e-300 else figure(value, 5)
