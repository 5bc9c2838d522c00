"""The flags that several commands share. Those for targets come from the table of measures."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.models import OptionInfo

from derive import InputError
from derive._core import listed
from derive._model import (
    MEASURES,
    REGIMES,
    SERVICE_LEVEL,
    TARGETS,
    UNIVERSAL,
    Measure,
    read_inequalities,
)
from mmng import _units

LAW_HELP = 'A patience law, such as "exponential(mean=3)", "survival(exp(-x^2))" or erlang_c.'


def text(help: str, metavar: str) -> OptionInfo:
    return Option(help=help, metavar=metavar, show_default=False)


Law = Annotated[str, Argument(help=LAW_HELP, metavar="LAW", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Order = Annotated[
    int, Option(help="1 is what the paper states; each further order adds a power of R.")
]
Regime = Annotated[str | None, text(f"{listed([*REGIMES, UNIVERSAL.name])}.", "NAME")]
MeasureName = Annotated[str | None, text(f"{listed(m.name for m in MEASURES)}.", "NAME")]
Scaling = Annotated[str, Option(help="standard, or critical for a law with g(0) = 0 or infinite.")]
ArrivalRate = Annotated[str, text("Calls in unit time: 20, 1200/h or 600 per 30min.", "RATE")]
ServiceRate = Annotated[
    str | None, text("Calls that one server handles in unit time: 1/3, or 20/h.", "RATE")
]
ServiceTime = Annotated[str | None, text("Mean service time, in place of the rate: 3min.", "TIME")]
Deadline = Annotated[
    str | None, text("The deadline of the tail and the service level: 20s.", "TIME")
]
Measures = Annotated[
    list[str] | None,
    Option(
        "--measure",
        help='Any measure, such as "E[W | abandon]" or "P[W > 20s]". May be repeated.',
        metavar="TEXT",
        show_default=False,
    ),
]
TargetTexts = Annotated[
    list[str] | None,
    Option(
        "--target",
        help='A target on any measure, such as "E[W | served] <= 20s". May be repeated.',
        metavar="TEXT",
        show_default=False,
    ),
]
ForecastError = Annotated[
    str | None,
    text("The arrival rate has a gamma law with this coefficient of variation: 10%.", "SHARE"),
]
Plot = Annotated[Path | None, text("Draw to this .png, .svg or .pdf file.", "FILE")]


def _flag(measure: Measure) -> str:
    return f"--{measure.name.replace('_', '-')}"


def _kind(measure: Measure) -> tuple[str, str, Callable[[str, str], Fraction]]:
    """What a bound on the measure is called, an example, and its reader."""
    if measure.is_probability:
        return "SHARE", "80%, or 80/20 for 80% in 20s" if measure.rises else "2%", _units.share
    return ("TIME", "5s", _units.duration) if measure.is_time else ("NUMBER", "2", _units.number)


def with_targets(run: Callable[..., int]) -> Callable[..., int]:
    """Turn a command's ``**bounds`` into one flag for each measure that can be a target."""
    signature = inspect.signature(run)
    *own, _ = signature.parameters.values()
    place = list(signature.parameters).index("deadline")
    own[place:place] = map(_parameter, TARGETS)
    vars(run)["__signature__"] = signature.replace(parameters=own)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return run


def _parameter(measure: Measure) -> inspect.Parameter:
    assert measure.sense is not None
    metavar, example, _ = _kind(measure)
    words = f"Target: {measure.description} is {measure.sense.words} this: {example}."
    return inspect.Parameter(
        measure.name,
        inspect.Parameter.POSITIONAL_OR_KEYWORD,
        default=None,
        annotation=Annotated[str | None, text(words, metavar)],
    )


def read_targets(
    bounds: Mapping[str, str | None],
    texts: list[str] | None,
    deadline: str | None,
    *,
    needed: bool = True,
) -> dict[str, Any]:
    """The targets and the deadline that were given, as keywords for a staffing call."""
    given = {m: typed for m in TARGETS if (typed := bounds[m.name]) is not None}
    time = None if deadline is None else _units.duration(deadline, "--deadline")
    if SERVICE_LEVEL in given:
        given[SERVICE_LEVEL], time = _with_its_deadline(given[SERVICE_LEVEL], time)
    found: dict[str, Any] = {m.name: _kind(m)[2](typed, _flag(m)) for m, typed in given.items()}
    if texts:
        found["targets"] = [_units.target_in_minutes(each) for each in texts]
    if needed and not found:
        raise InputError(
            "there is no target",
            f"give {listed([*map(_flag, TARGETS), '--asa', '--max-occupancy', '--target'])}",
        )
    timed = [_flag(measure) for measure in given if measure.needs_deadline] + [
        target.name
        for each in found.get("targets", ())
        for target in read_inequalities(each)
        if target.needs_deadline
    ]
    if time is not None:
        found["deadline"] = time
    elif timed:
        raise InputError(f"the target {timed[0]} needs a deadline", "give --deadline")
    return found


def _with_its_deadline(typed: str, deadline: Fraction | None) -> tuple[str, Fraction | None]:
    level, own = _units.level_and_deadline(typed, deadline)
    time = deadline if own is None else _units.duration(own, "--service-level")
    if deadline not in (None, time):
        raise InputError(
            f"--service-level {typed} has the deadline {own}, and --deadline is another", "give one"
        )
    return level, time


def forecast_error(typed: str | None) -> float:
    error = 0.0 if typed is None else float(_units.share(typed, "--forecast-error", "the forecast"))
    if error < 0:
        raise InputError(f"--forecast-error must be zero or positive, not {typed}")
    return error


def forecast_note(error: float) -> list[str]:
    note = (
        f"The arrival rate has a gamma law about its forecast, with a coefficient of variation of "
        f"{100 * error:g}%. The measures are over all callers, and Q and N over time."
    )
    return [note] * bool(error)


def further_measures(targets: Mapping[str, Any]) -> list[Measure]:
    """Those in the targets' texts that are not shown unasked."""
    stated = (t for each in targets.get("targets", ()) for t in read_inequalities(each))
    sides = dict.fromkeys(side for target in stated for side in target.sides)
    return [side for side in sides if side.quantity.parts and side not in MEASURES]


def units_of(measures: Iterable[Measure]) -> dict[str, str]:
    return {m.name: _units.unit_of(m.quantity.time_degree) for m in measures}


def units_note(measures: Iterable[Measure]) -> list[str]:
    """Says what a unit is where "times are in minutes" does not."""
    units = {name: unit for name, unit in units_of(measures).items() if unit not in ("", "min")}
    return [f"Units: {'; '.join(f'{name}, {unit}' for name, unit in units.items())}."] * bool(units)


def point(at: list[str] | None, mu: Fraction | None, *, intervals: bool = False) -> dict[str, Any]:
    """The values of ``--at``. Where ``intervals`` are taken, ``LOW..HIGH`` becomes a pair."""
    found: dict[str, Any] = {} if mu is None else {"mu": mu}
    for entry in (part for given in at or [] for part in given.split(",")):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if name == "mu" and mu is not None:
            raise InputError("the service rate is given twice", "leave mu out of --at")
        if not equals or name in found:
            raise InputError(f"--at takes each NAME=VALUE once, such as beta=1/2, not {entry!r}")
        ends = [
            _value_of(name, end.strip()) for end in (value.split("..") if intervals else [value])
        ]
        found[name] = ends[0] if len(ends) == 1 else tuple(ends)
    return found


def _value_of(name: str, value: str) -> str | Fraction:
    readers = {
        "T": _units.duration,
        "mu": _units.rate,
        "gamma": _units.share,
        "alpha": _units.share,
    }
    with_unit = name in readers and (value[-1:].isalpha() or value.endswith("%"))
    return readers[name](value, name) if with_unit else value
