import derive
import verify
from derive._core.display import Document, Text
from mmng import _units
from mmng._output import progress_bar, show, show_json


def run(
    law: str,
    arrival_rate: str,
    servers: str,
    service_rate: str | None,
    service_time: str | None,
    deadline: str | None,
    digits: int,
    json: bool,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    queue = {
        "arrival_rate": _units.rate(arrival_rate, "--arrival-rate"),
        "service_rate": _units.required_service_rate(service_rate, service_time),
        "servers": _units.number(servers, "--servers"),
        "deadline": None if deadline is None else _units.duration(deadline, "--deadline"),
    }
    with progress_bar("Integrating"):
        measures = verify.exact(patience, **queue, digits=digits)
    if json:
        show_json({"law": str(patience), **queue, **vars(measures)}, digits)
    else:
        stated = ", ".join(
            f"{name.replace('_', ' ')} {value}"
            for name, value in queue.items()
            if value is not None
        )
        show(Document(f"Patience {patience}", (Text(f"In minutes: {stated}."), measures.table)))
    return 0
