from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Annotated, Any

import derive
import verify
from derive._core import Real, without_warnings
from derive._core.display import Document, Table, Text, figure
from derive._model import MEASURES, REGIMES, STAFFING_REGIMES, TARGETS, UNIVERSAL, forecast
from mmng import _flags, _rostering, _units
from mmng._flags import text
from mmng._output import show, show_json
from mmng._warnings import warn
from verify._optima import all_met

_ORDERS = (1, 2)
_SIGNS = {measure.name: measure.sense.sign for measure in TARGETS if measure.sense}

Row = dict[str, Any]


@_flags.with_targets
def run(
    law: _flags.Law,
    arrival_rate: _flags.ArrivalRate,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    asa: _rostering.Asa = None,
    max_occupancy: _rostering.MaxOccupancy = None,
    target: _flags.TargetTexts = None,
    shrinkage: _rostering.Shrinkage = None,
    server_cost: Annotated[
        str | None, text("Find the cheapest staffing, at this cost of a server: 30/h.", "RATE")
    ] = None,
    abandon_cost: Annotated[
        str | None, text("The cost of a caller who hangs up.", "NUMBER")
    ] = None,
    wait_cost: Annotated[str | None, text("The cost of a caller's waiting: 20/h.", "RATE")] = None,
    forecast_error: _flags.ForecastError = None,
    json: _flags.Json = False,
    **bounds: str | None,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    target = [
        *(target or ()),
        *_rostering.speed_target(asa),
        *_rostering.occupancy_target(max_occupancy),
    ]
    prices = _prices(server_cost, abandon_cost, wait_cost)
    if len(prices) == 1 and not (target or any(bounds.values())):
        raise derive.InputError(
            "only the servers have a cost, so none would be the cheapest",
            "give --abandon-cost, --wait-cost or a target",
        )
    targets = _flags.read_targets(bounds, target, deadline, needed=not prices)
    stated = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
    }
    error, share = _flags.forecast_error(forecast_error), _rostering.shrinkage(shrinkage)
    problem = _Problem(patience, stated, targets, prices, error, share)
    for doubt in _rostering.lost_calls_note(asa, float(problem.exact["abandon"])):
        warn(doubt)
    # Only the rule for a target in text can lie in the QD regime.
    only_texts = target and not any(bounds.values())
    regimes = list(REGIMES) if only_texts else [scaling.name for scaling in STAFFING_REGIMES]
    rules = list(problem.rules(["auto"] if prices else [] if problem.error else regimes))
    if json:
        show_json(problem.data(rules))
    else:
        show(problem.document(rules))
    return 0


def _prices(server: str | None, abandon: str | None, wait: str | None) -> dict[str, Any]:
    if server is None and (abandon, wait) != (None, None):
        raise derive.InputError("the cost of a server is missing", "give --server-cost")
    readers = (
        ("server_cost", server, _units.rate),
        ("abandon_cost", abandon, _units.number),
        ("wait_cost", wait, _units.rate),
    )
    return {
        name: read(typed, f"--{name.replace('_', '-')}")
        for name, typed, read in readers
        if typed is not None
    }


@dataclass
class _Problem:
    law: derive.Patience
    stated: dict[str, Any]
    targets: dict[str, Any]
    prices: dict[str, Any]
    error: float
    shrinkage: Fraction | None
    refusals: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.queue = self.stated | {
            "arrival_rate": forecast(self.stated["arrival_rate"], self.error)
        }
        self.further = _flags.further_measures(self.targets)
        self.best = self._optimum(self.queue)
        self.exact = self._outcome(self.best)
        self.ignoring = None
        with suppress(derive.InputError):  # the targets may be met only on average
            self.ignoring = self._outcome(self._optimum(self.stated)) if self.error else None

    def _optimum(self, queue: dict[str, Any]) -> Any:
        find = verify.cheapest if self.prices else verify.optimal
        return find(self.law, **queue, **self.prices, **self.targets)

    @property
    def _has_targets(self) -> bool:
        return bool(self.targets.keys() - {"deadline"})

    def _outcome(self, staffing: Any) -> Row:
        """What a level delivers."""
        level = {"servers": staffing.servers, "deadline": self.targets.get("deadline")}
        found: Any = (
            verify.exact_array(self.law, **self.queue, **level)
            if self.error
            else verify.exact(self.law, **self.queue, **level, digits=15)
        )
        measures = {m.name: getattr(found, m.name) for m in MEASURES}
        row = {"servers": staffing.servers}
        if self.shrinkage is not None:
            row["scheduled"] = _rostering.scheduled(staffing.servers, self.shrinkage)
        row["fractional"] = staffing.fractional
        row |= {name: value for name, value in measures.items() if value is not None}
        row |= {measure.name: _value(found, measure.name) for measure in self.further}
        if self.prices:
            each = (self.prices.get(f"{name}_cost") for name in ("abandon", "wait"))
            call = sum(
                float(p) * float(row[m])
                for p, m in zip(each, ("abandon", "wait"), strict=True)
                if p
            )
            servers = float(self.prices["server_cost"]) * staffing.servers
            row["cost"] = servers + float(self.stated["arrival_rate"]) * call
        return row | ({"meets": self._meets(staffing.servers)} if self._has_targets else {})

    def _meets(self, servers: int) -> bool:
        best = self.best
        if servers == best.servers:
            return True
        if not self.prices and servers <= best.holds_up_to:
            return bool(servers > best.servers)
        return all_met(self.law, self.queue, self.targets, servers)

    def rules(self, regimes: list[str]) -> Iterator[Row]:
        find: Any = derive.cheapest if self.prices else derive.staff
        seen = set()
        for regime in (*regimes, UNIVERSAL.name):
            for order in _ORDERS:
                try:
                    with without_warnings(derive.AccuracyWarning):  # the optimum stands beside it
                        asked = {**self.queue, **self.prices, **self.targets}
                        rule = find(self.law, **asked, regime=regime, order=order)
                except derive.AssumptionError as refusal:
                    if self.refusals.get(regime) != refusal.reason:
                        name = regime if order == 1 else f"{regime} at order {order}"
                        self.refusals[name] = refusal.reason
                    # A measure's first term may say too little, where its second will do.
                    if "targets" not in self.targets:
                        break
                    continue
                used = (rule.regime, rule.order) if self.prices else (regime, order)
                if used not in seen:
                    seen.add(used)
                    own = {"parameters": rule.parameters, "error": rule.error}
                    yield {"regime": used[0], "order": used[1], **self._outcome(rule), **own}

    @property
    def _notes(self) -> list[str]:
        return [note.replace("abandon=", "--abandon") for note in self.best.notes]

    def data(self, rules: list[Row]) -> Row:
        own = ("proven",) if self.prices else ("target", "holds_up_to", "proven")
        return {
            "law": str(self.law),
            **self.stated,
            **self.prices,
            "forecast_error": self.error,
            "shrinkage": self.shrinkage or 0,
            "targets": self.targets,
            **self.exact,
            **({"ignoring_the_error": self.ignoring} if self.ignoring else {}),
            "rules": rules,
            "not_applicable": self.refusals,
            **{name: getattr(self.best, name) for name in own},
            "warnings": self._notes,
            "units": _flags.units_of(self.further),
        }

    def document(self, rules: list[Row]) -> Document:
        named = {"exact optimum": self.exact}
        named |= {"ignoring the error": self.ignoring} if self.ignoring else {}
        named |= {f"{rule['regime']}, order {rule['order']}": rule for rule in rules}
        rows = tuple(
            (name, *(_cell(key, row[key]) for key in self.exact)) for name, row in named.items()
        )
        wanted = ", ".join(
            ", ".join(value)
            if name == "targets"
            else f"{name.replace('_cost', ' cost')} {_SIGNS.get(name, '=')} {figure(float(value))}"
            for name, value in (self.prices | self.targets).items()
        )
        load = figure(float(self.stated["arrival_rate"] / self.stated["service_rate"]))
        notes = (*_flags.forecast_note(self.error), *_flags.units_note(self.further), *self._notes)
        blocks: tuple[Text | Table, ...] = (
            Text(
                f"Patience {self.law}; offered load {load}; {wanted}. Times are in minutes, "
                "and the measures are exact."
            ),
            Table(("method", *self.exact), rows, 12),
            *map(Text, notes),
            *(Text(f"* No {regime} rule: {reason}.") for regime, reason in self.refusals.items()),
        )
        title = f"Optimal staffing: {self.best.servers} servers"
        if self.prices:
            cost = figure(self.best.cost)
            title = f"Cheapest staffing: {self.best.servers} servers, at a cost of {cost} a minute"
        if self.shrinkage is not None:
            percent = float(100 * self.shrinkage)
            title += f"; {self.exact['scheduled']} scheduled, with {percent:g}% shrinkage"
        return Document(title, blocks)


def _value(found: verify.Measures, name: str) -> Real | None:
    try:
        return found[name]
    except derive.InputError:  # it is undefined at this level
        return None


def _cell(column: str, value: Any) -> object:
    if column == "meets":
        return "yes" if value else "no"
    if column in ("servers", "scheduled", "fractional") or value is None:
        return value and round(value, 2)
    digits = 7 if column == "cost" else 5
    return (
        float(figure(value, digits)) if not value or abs(value) > 1e-300 else figure(value, digits)
    )
