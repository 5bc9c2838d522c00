from fractions import Fraction
from typing import Annotated

import derive
import verify
from derive.typing import Number
from mmng import _flags, _units
from mmng._flags import text
from mmng._output import check_destinations, picture, progress_bar, show, show_json, write_files
from verify._checks import CAUTION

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
    law: _flags.Law,
    order: _flags.Order = 1,
    service_rate: _flags.ServiceRate = None,
    service_time: _flags.ServiceTime = None,
    plot: _flags.Plot = None,
    formula: Annotated[
        str | None,
        text(
            "Check your own formula, in R, mu, beta and so on; needs --regime and --measure.",
            "TEXT",
        ),
    ] = None,
    remainder: Annotated[
        str | None, text("The power of R that you claim for its error.", "POWER")
    ] = None,
    regime: _flags.Regime = None,
    measure: _flags.MeasureName = None,
    at: Annotated[
        list[str] | None,
        text("A parameter of that one check, such as beta=1/2. May be repeated.", "NAME=VALUE"),
    ] = None,
    scaling: _flags.Regime = "standard",
    json: _flags.Json = False,
) -> int:
    single = (formula, remainder, regime, measure, at, scaling)
    patience = derive.patience(_units.law_in_minutes(law))
    mu = _units.service_rate(service_rate, service_time)
    check_destinations(plot=plot)
    result: verify.Check | verify.Report
    checks: tuple[verify.Check, ...]
    with progress_bar("Checking") as progress:
        if any(value not in (None, [], "standard") for value in single):
            result = _one_check(patience, order, mu, *single)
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
    mu: Fraction | None,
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
    point: dict[str, Number] = {} if mu is None else {"mu": mu}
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
