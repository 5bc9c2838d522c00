"""The commands' arguments. The toolkit is imported only once a command runs, so help is instant."""

import importlib
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(
    add_completion=False,
    no_args_is_help=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    help="Derive and verify formulas for the M/M/n+G queue.\n\n"
    "The time unit is the minute; 20s, 3min, 1200/h, 2% and 1/3 are understood. Exit status: 0; 1 "
    "when a claim is refuted or a check fails; 2 for bad input.",
)

_LAW_HELP = 'A patience law, such as "exponential(mean=3)" or "survival(exp(-x^2))".'


def _text(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


Law = Annotated[str, Argument(help=_LAW_HELP, metavar="LAW", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Order = Annotated[
    int, Option(help="1 is what the paper states; each further order adds a power of R.")
]
Regime = Annotated[str | None, _text("qed, ed, ed_qed or qd.", "NAME")]
Scaling = Annotated[str, Option(help="standard, or critical for a law with g(0) = 0 or infinite.")]
ArrivalRate = Annotated[str, _text("Calls in unit time: 20, or 1200/h.", "RATE")]
ServiceRate = Annotated[
    str | None, _text("Calls that one server handles in unit time: 1/3, or 20/h.", "RATE")
]
ServiceTime = Annotated[str | None, _text("Mean service time, in place of the rate: 3min.", "TIME")]
Deadline = Annotated[
    str | None, _text("The deadline of the tail and the service level: 20s.", "TIME")
]
Abandon = Annotated[str | None, _text("Target: at most this share abandon: 2%.", "SHARE")]
Wait = Annotated[str | None, _text("Target: a mean wait of at most this: 5s.", "TIME")]
Delay = Annotated[str | None, _text("Target: at most this share wait at all.", "SHARE")]
Tail = Annotated[str | None, _text("Target: at most this share wait past the deadline.", "SHARE")]
ServiceLevel = Annotated[
    str | None, _text("Target: at least this share are served within the deadline.", "SHARE")
]
Plot = Annotated[Path | None, _text("Draw to this .png, .svg or .pdf file.", "FILE")]


def _run(command: str, arguments: dict[str, Any]) -> None:
    raise typer.Exit(importlib.import_module(f"mmng._commands.{command}").run(**arguments))


@app.command()
def derive(
    law: Law,
    regime: Regime = None,
    order: Order = 1,
    format: Annotated[
        str, Option(help="text, latex (a formula sheet), python (a module) or json.")
    ] = "text",
    scaling: Scaling = "standard",
    json: Json = False,
) -> None:
    """Print a law's closed forms and expansions."""
    _run("derive", locals())


@app.command()
def verify(
    law: Law,
    order: Order = 1,
    service_rate: ServiceRate = None,
    service_time: ServiceTime = None,
    plot: Plot = None,
    formula: Annotated[
        str | None,
        _text(
            "Check your own formula, in R, mu, beta and so on; needs --regime and --measure.",
            "TEXT",
        ),
    ] = None,
    remainder: Annotated[
        str | None, _text("The power of R that you claim for its error.", "POWER")
    ] = None,
    regime: Regime = None,
    measure: Annotated[
        str | None, _text("delay, abandon, wait, tail or service_level.", "NAME")
    ] = None,
    at: Annotated[
        list[str] | None,
        _text("A parameter of that one check, such as beta=1/2. May be repeated.", "NAME=VALUE"),
    ] = None,
    scaling: Scaling = "standard",
    json: Json = False,
) -> None:
    """Check the theorems' convergence rates, or your own formula."""
    _run("verify", locals())


@app.command()
def measure(
    law: Law,
    arrival_rate: ArrivalRate,
    servers: Annotated[str, _text("The number of servers; it may be fractional.", "N")],
    service_rate: ServiceRate = None,
    service_time: ServiceTime = None,
    deadline: Deadline = None,
    digits: Annotated[int, Option(help="Significant digits, up to 1000.")] = 15,
    json: Json = False,
) -> None:
    """Print the exact measures of one queue."""
    _run("measure", locals())


@app.command()
def staff(
    law: Law,
    arrival_rate: ArrivalRate,
    service_rate: ServiceRate = None,
    service_time: ServiceTime = None,
    abandon: Abandon = None,
    wait: Wait = None,
    delay: Delay = None,
    tail: Tail = None,
    service_level: ServiceLevel = None,
    deadline: Deadline = None,
    json: Json = False,
) -> None:
    """Print the exact optimal staffing beside each regime's rule."""
    _run("staff", locals())


@app.command()
def plan(
    patience: Annotated[str, _text(_LAW_HELP, "LAW")],
    file: Annotated[
        Path | None,
        Argument(help="A CSV or .xlsx table of intervals.", metavar="FILE", show_default=False),
    ] = None,
    example: Annotated[
        bool, Option("--example", help="Plan the made-up example day, in place of a FILE.")
    ] = False,
    service_rate: ServiceRate = None,
    service_time: ServiceTime = None,
    abandon: Abandon = None,
    wait: Wait = None,
    delay: Delay = None,
    tail: Tail = None,
    service_level: ServiceLevel = None,
    deadline: Deadline = None,
    min_servers: Annotated[int, Option(help="A floor for every interval.")] = 0,
    out: Annotated[Path | None, _text("Write the plan to this CSV file.", "FILE")] = None,
    plot: Plot = None,
    time_column: Annotated[
        str | None, _text("The column of the intervals' start times.", "NAME")
    ] = None,
    calls_column: Annotated[
        str | None, _text("The column of the numbers of calls.", "NAME")
    ] = None,
    handling_column: Annotated[
        str | None, _text("The column of the mean handling times.", "NAME")
    ] = None,
    cost_column: Annotated[
        str | None, _text("The column of the cost of one agent.", "NAME")
    ] = None,
    handling_unit: Annotated[
        str | None, _text("s, min or h, where the file does not say.", "UNIT")
    ] = None,
    interval: Annotated[
        str | None, _text("The intervals' length, where the times do not show it.", "TIME")
    ] = None,
    decimal: Annotated[
        str | None, _text("The decimal mark, . or , where the file does not show it.", "MARK")
    ] = None,
    sheet: Annotated[str | None, _text("The sheet of a workbook.", "NAME")] = None,
    json: Json = False,
) -> None:
    """Staff a day's intervals under targets for the whole day."""
    _run("plan", locals())


@app.command()
def paper(json: Json = False) -> None:
    """Check the formulas and numbers of Mandelbaum & Zeltyn's paper."""
    _run("paper", locals())


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        status = app(arguments or ["--help"], prog_name="mmng", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as head does. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 0
    except typer.Abort:
        status = 130
    except Exception as failure:
        from derive import Error, PrecisionError

        usage = getattr(failure, "format_message", None)
        if not usage and not isinstance(failure, Error):
            raise
        print(f"mmng: {' '.join((usage() if usage else str(failure)).split())}", file=sys.stderr)
        status = 1 if isinstance(failure, PrecisionError) else 2
    sys.exit(status or 0)
