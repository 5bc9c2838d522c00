from typing import Annotated

from typer import Option

import derive
from mmng import _flags
from mmng._output import progress_bar, show
from mmng._units import law_in_minutes


def run(
    law: _flags.Law,
    regime: _flags.Regime = None,
    order: _flags.Order = 1,
    format: Annotated[
        str, Option(help="text, latex (a formula sheet), python (a module) or json.")
    ] = "text",
    scaling: _flags.Regime = "standard",
    json: _flags.Json = False,
) -> int:
    if json and format.lower() not in ("text", "json"):
        raise derive.InputError(f"give --json or --format {format}, not both")
    with progress_bar("Deriving"):
        text = derive.export(
            law_in_minutes(law),
            "json" if json else format,
            regime=regime,
            order=order,
            scaling=scaling,
        )
    show(text)
    return 0
