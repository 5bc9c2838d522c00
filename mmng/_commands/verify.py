import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import derive
import verify
from derive._core import listed
from derive._core.display import new_axes
from derive._model import REGIMES, UNIVERSAL
from derive.typing import Number
from mmng import _flags, _units
from mmng._flags import text
from mmng._output import check_destinations, picture, progress_bar, show, show_json, write_files
from verify._checks import CAUTION

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
_LOAD = re.compile(r"(?<![^\W\d])(R|lambda)\b")


def run(
    law: _flags.Law,
    order: _flags.Order = 1,
    service_rate: Annotated[
        str | None,
        text("Calls that one server handles in unit time: 1/3, 20/h, or a formula in R.", "RATE"),
    ] = None,
    service_time: _flags.ServiceTime = None,
    plot: _flags.Plot = None,
    formula: Annotated[
        str | None,
        text("Check your own formula, in R, n, lambda, mu, beta and so on.", "TEXT"),
    ] = None,
    remainder: Annotated[
        str | None, text("The power of R that you claim for its error.", "POWER")
    ] = None,
    log_power: Annotated[
        str | None, text("The power of log(R) that goes with the remainder.", "POWER")
    ] = None,
    regime: Annotated[str | None, text(f"{listed([*REGIMES, UNIVERSAL.name])}.", "NAME")] = None,
    servers: Annotated[
        str | None, text('A formula for n, in place of --regime: "R + c".', "FORMULA")
    ] = None,
    deadline: Annotated[
        str | None, text('A time, or a formula in R: 20s, or "t/R^(1/3)".', "FORMULA")
    ] = None,
    measure: Annotated[
        list[str] | None,
        text('A name such as wait, or text such as "E[W | abandon]". May be repeated.', "TEXT"),
    ] = None,
    target: Annotated[
        str | None,
        text('Check --formula as the least n that meets this: "delay <= 1/10".', "TEXT"),
    ] = None,
    at: Annotated[
        list[str] | None,
        text("A parameter of those checks, such as beta=1/2. May be repeated.", "NAME=VALUE"),
    ] = None,
    scaling: Annotated[
        str, Option(help="standard, or critical for a law with g(0) = 0 or infinite.")
    ] = "standard",
    json: _flags.Json = False,
) -> int:
    patience = derive.patience(_units.law_in_minutes(law, symbolic=True))
    moving = service_rate if service_time is None and _LOAD.search(service_rate or "") else None
    mu = None if moving else _units.service_rate(service_rate, service_time)
    check_destinations(plot=plot)
    if log_power is not None and remainder is None:
        raise derive.InputError("--log-power goes with --remainder")
    claim: dict[str, Any] = {
        "formula": formula,
        "remainder": remainder,
        "log_power": log_power or 0,
        "deadline": _deadline(deadline),
        "service_rate": moving,
    }
    asked = (formula, remainder, regime, servers, deadline, moving, measure, target, at, scaling)
    report: verify.Report | None = None
    checks: Sequence[verify.Check]
    with progress_bar("Checking") as progress:
        if all(value in (None, [], "standard") for value in asked):
            checks = report = verify.theorems(
                patience, service_rate=1 if mu is None else mu, order=order, progress=progress
            )
        elif target is not None:
            if measure or regime or servers or scaling != "standard":
                raise derive.InputError(
                    "--target takes no --measure, --regime, --servers or --scaling"
                )
            checks = [verify.rule(patience, target, at=_flags.point(at, mu), **claim)]
        else:
            growth, point = _growth(regime, servers, measure, formula), _flags.point(at, mu)
            checks = [
                verify.rate(patience, growth, one, order, at=point, scaling=scaling, **claim)
                for one in measure or ()
            ]
    ok = verify.Report("", tuple(checks)).ok
    if json:
        rows = [{name: getattr(check, name) for name in _FIELDS} for check in checks]
        show_json({"law": str(patience), "ok": ok, "note": CAUTION, "checks": rows})
    else:
        show("\n\n".join(str(check).rstrip() for check in checks) if report is None else report)
    if plot is not None:
        draw = (lambda: _curves(checks)) if report is None else report.plot
        write_files({plot: picture(draw, plot)})
    return 0 if ok else 1


def _growth(
    regime: str | None, servers: str | None, measures: list[str] | None, formula: str | None
) -> str:
    if regime is not None and servers is not None:
        raise derive.InputError("give --regime or --servers, not both")
    growth = regime if servers is None else servers
    if growth is None or not measures:
        raise derive.InputError(
            "a single check needs --measure, and --regime or --servers",
            "write --regime qed --measure abandon, for example",
        )
    if servers is not None and not _LOAD.search(servers):
        raise derive.InputError("--servers takes a formula in R", 'write one such as "R + c"')
    if formula is not None and len(measures) > 1:
        raise derive.InputError("--formula is for one measure", "give --measure once")
    return growth


def _deadline(typed: str | None) -> Number | None:
    """What is no time with a unit is a formula, whose reader then names any fault."""
    try:
        return None if typed is None else _units.duration(typed, "--deadline")
    except derive.InputError:
        return typed


def _curves(checks: Sequence[verify.Check]) -> "Axes":
    """Each check has a panel, since each measure has a unit of its own."""
    if len(checks) == 1:
        return checks[0].plot()
    panels = new_axes(len(checks), columns=3)
    for check, ax in zip(checks, panels, strict=True):
        check.plot(ax)
    return panels[0]
