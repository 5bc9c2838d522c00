from typing import Annotated

from typer import Option

import derive
from mmng import _flags
from mmng._flags import text
from mmng._output import progress_bar, show
from mmng._units import formula_in_minutes, law_in_minutes


def run(
    law: _flags.Law,
    regime: _flags.Regime = None,
    order: _flags.Order = 1,
    format: Annotated[
        str, Option(help="text, latex (a formula sheet), python (a module) or json.")
    ] = "text",
    scaling: _flags.Scaling = "standard",
    measure: _flags.Measures = None,
    servers: Annotated[
        str | None, text('A formula for n in place of a regime: "R + beta*R^(1/3)".', "FORMULA")
    ] = None,
    deadline: Annotated[
        str | None,
        text('The deadline under --servers: "t/R^(1/3)". It is T unless given.', "FORMULA"),
    ] = None,
    service_rate: Annotated[
        str | None, text("The service rate under --servers. It is mu unless given.", "FORMULA")
    ] = None,
    json: _flags.Json = False,
) -> int:
    if json and format.lower() not in ("text", "json"):
        raise derive.InputError(f"give --json or --format {format}, not both")
    formulas = {"servers": servers, "deadline": deadline, "service_rate": service_rate}
    given = {name: formula_in_minutes(f) for name, f in formulas.items() if f is not None}
    with progress_bar("Deriving"):
        page = derive.export(
            law_in_minutes(law, symbolic=True),
            "json" if json else format,
            regime=regime,
            order=order,
            scaling=scaling,
            measures=[formula_in_minutes(each) for each in measure] if measure else None,
            **given,
        )
    show(page)
    return 0
