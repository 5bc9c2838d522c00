from typing import Annotated

from typer import Option

import derive
import verify
from derive._core import listed
from derive._core.display import as_text
from derive._model import MEASURES, STAFFING_REGIMES
from mmng import _flags, _units
from mmng._flags import text
from mmng._output import progress_bar, show, show_json

_FIELDS = ("verdict", "reason", "measure", "constant", "attained", "power", "min_load")


def run(
    law: _flags.Law,
    regime: Annotated[str, text(f"{listed(r.name for r in STAFFING_REGIMES)}.", "NAME")],
    measure: Annotated[str, text(f"{listed(m.name for m in MEASURES)}.", "NAME")],
    order: _flags.Order = 1,
    at: Annotated[
        list[str] | None,
        text("A parameter, beta=1/2, or its interval, beta=0..1. May be repeated.", "NAME=VALUE"),
    ] = None,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    min_load: Annotated[str, Option(help="The least load.", metavar="R")] = "10",
    formula: Annotated[
        str | None, text("Your own formula, in R, n, lambda, mu, beta and so on.", "TEXT")
    ] = None,
    remainder: Annotated[str | None, text("The power of R in the bound.", "POWER")] = None,
    latex: Annotated[bool, Option("--latex", help="Print the theorem in LaTeX.")] = False,
    json: _flags.Json = False,
) -> int:
    if latex and json:
        raise derive.InputError("give --latex or --json, not both", "the JSON holds the LaTeX")
    patience = derive.patience(_units.law_in_minutes(law, symbolic=True))
    point = _flags.point(at, _units.service_rate(service_rate, service_time), intervals=True)
    claim = {"min_load": min_load, "formula": formula, "remainder": remainder}
    with progress_bar("Proving"):
        proof = verify.prove(patience, regime, measure, order, at=point, **claim)
    if json:
        texts = {name: getattr(proof, name) for name in ("formula", "term")}
        show_json(
            {"law": str(patience), "ok": bool(proof)}
            | {name: getattr(proof, name) for name in _FIELDS}
            | {name: None if found is None else as_text(found) for name, found in texts.items()}
            | {"latex": proof.latex() if proof else None}
        )
    else:
        show(proof.latex() if latex and proof else proof)
    return 0 if proof else 1
