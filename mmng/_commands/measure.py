from typing import Annotated

from typer import Option

import derive
import verify
from derive._core.display import Document, Table, Text
from derive._model import measure_named
from mmng import _flags, _units
from mmng._flags import text
from mmng._output import progress_bar, show, show_json


def run(
    law: _flags.Law,
    arrival_rate: _flags.ArrivalRate,
    servers: Annotated[str, text("The number of servers; it may be fractional.", "N")],
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    deadline: _flags.Deadline = None,
    measure: _flags.Measures = None,
    digits: Annotated[int, Option(help="Significant digits, up to 1000.")] = 15,
    json: _flags.Json = False,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    queue = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
        "servers": _units.number(servers, "--servers"),
        "deadline": None if deadline is None else _units.duration(deadline, "--deadline"),
    }
    asked = {typed: measure_named(_units.formula_in_minutes(typed)) for typed in measure or ()}
    for typed, each in asked.items():
        if each.needs_deadline and deadline is None:
            raise derive.InputError(f"{typed} needs a deadline", "give --deadline")
    units = {typed: _units.unit_of(each.quantity.time_degree) for typed, each in asked.items()}
    with progress_bar("Integrating"):
        measures = verify.exact(patience, **queue, digits=digits)
        values = {typed: measures[each.name] for typed, each in asked.items()}
    if json:
        further = {**values, "units": units} if asked else {}
        show_json({"law": str(patience), **queue, **vars(measures), **further}, digits)
    else:
        stated = ", ".join(
            f"{name.replace('_', ' ')} {value}"
            for name, value in queue.items()
            if value is not None
        )
        rows = tuple((typed, value, units[typed]) for typed, value in values.items())
        table = Table(("measure", "value", "unit"), rows, digits) if asked else measures.table
        show(Document(f"Patience {patience}", (Text(f"In minutes: {stated}."), table)))
    return 0
