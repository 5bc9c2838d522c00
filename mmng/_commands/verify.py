from pathlib import Path
from typing import Any

import derive
import verify
from mmng import _units
from mmng._output import check_destinations, picture, progress_bar, show, show_json, write_files
from verify._checks.results import CAUTION

_FIELDS = (
    "name",
    "verdict",
    "predicted",
    "observed",
    "constant",
    "predicted_constant",
    "reason",
    "at",
    "tried",
)


def run(
    law: str,
    order: int,
    service_rate: str | None,
    service_time: str | None,
    plot: Path | None,
    json: bool,
    **single: Any,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law))
    mu = _units.service_rate(service_rate, service_time)
    check_destinations(plot=plot)
    result: Any
    checks: tuple[verify.Check, ...]
    with progress_bar("Checking") as progress:
        if any(value not in (None, [], "standard") for value in single.values()):
            result = _one_check(patience, order, mu, **single)
            checks = (result,)
        else:
            result = verify.theorems(
                patience, service_rate=1 if mu is None else mu, order=order, progress=progress
            )
            checks = tuple(result)
    ok = verify.Report("", checks).ok
    if json:
        listed = [{name: getattr(check, name) for name in _FIELDS} for check in checks]
        show_json({"law": str(patience), "ok": ok, "note": CAUTION, "checks": listed})
    else:
        show(result)
    if plot is not None:
        write_files({plot: picture(result.plot, plot)})
    return 0 if ok else 1


def _one_check(
    law: derive.Patience,
    order: int,
    mu: Any,
    formula: str | None,
    remainder: str | None,
    regime: str | None,
    measure: str | None,
    at: list[str] | None,
    scaling: str,
) -> verify.Check:
    if regime is None or measure is None:
        raise derive.InputError(
            "a single check needs both --regime and --measure, "
            "such as --regime qed --measure abandon"
        )
    point: dict[str, Any] = {} if mu is None else {"mu": mu}
    for entry in (part for listed in at or [] for part in listed.split(",")):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or name in point:
            raise derive.InputError(
                f"--at takes each NAME=VALUE once, such as beta=1/2, not {entry!r}"
            )
        readers = {
            "T": _units.duration,
            "mu": _units.rate,
            "gamma": _units.share,
            "alpha": _units.share,
        }
        with_unit = name in readers and (value[-1:].isalpha() or value.endswith("%"))
        point[name] = readers[name](value, name) if with_unit else value
    return verify.rate(
        law, regime, measure, order, at=point, formula=formula, remainder=remainder, scaling=scaling
    )
