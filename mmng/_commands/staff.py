from typing import Any

import derive
import verify
from derive._core.display import Document, Table, Text, figure
from mmng import _units
from mmng._output import show, show_json

_REGIMES, _ORDERS = ("qed", "ed", "ed_qed"), (1, 2)


def run(
    law: str,
    arrival_rate: str,
    service_rate: str | None,
    service_time: str | None,
    json: bool,
    **typed: str | None,
) -> int:
    patience, targets = derive.patience(_units.law_in_minutes(law)), _units.targets(**typed)
    queue: dict[str, Any] = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
    }
    best = verify.optimal(patience, **queue, **targets)

    def outcome(staffing: Any) -> dict[str, Any]:
        """What a level delivers. Measures improve with n, so the optimum tells if it is enough."""
        stable = (
            staffing.servers * queue["service_rate"] > queue["arrival_rate"] * patience.never_leave
            or not patience.never_leave
        )
        rows = (
            verify.exact(
                patience,
                **queue,
                servers=staffing.servers,
                deadline=targets.get("deadline"),
                digits=15,
            ).table.rows
            if stable
            else ()
        )
        measures = {name: value for name, value in rows if name in typed}
        return {
            "servers": staffing.servers,
            "fractional": staffing.fractional,
            **measures,
            "meets": staffing.servers >= best.servers,
        }

    exact, rules, refusals = outcome(best), [], {}
    for regime in _REGIMES:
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
            *(_short(row.get(key)) for key in list(exact)[2:-1]),
            "yes" if row["meets"] else "no",
        )
        for name, row in named.items()
    )
    wanted = ", ".join(
        f"{name} {'>=' if name == 'service_level' else '=' if name == 'deadline' else '<='} "
        f"{figure(float(value))}"
        for name, value in targets.items()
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


def _short(value: Any) -> Any:
    return (
        value
        if value is None
        else float(figure(value, 5))
        if not value or abs(value) > 1e-300
        else figure(value, 5)
    )
