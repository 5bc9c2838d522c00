"""The ``mmng`` command. Only the subcommand that is named is imported, so its list is instant."""

import importlib
import os
import sys
from collections.abc import Callable, Container
from functools import wraps
from typing import Annotated

import typer

from mmng import __version__

_COMMANDS = {
    "derive": "Print a law's closed forms and expansions.",
    "verify": "Check the theorems' convergence rates, or your own formula.",
    "prove": "Prove a bound on the error of a formula, at every load.",
    "measure": "Print the exact measures of one queue.",
    "staff": "Print the exact least or cheapest staffing beside each regime's rule.",
    "fit": "Fit a patience law to a log of calls.",
    "plan": "Staff the intervals of a table or a log, under targets for them all.",
    "paper": "Check the formulas and numbers of Mandelbaum & Zeltyn's paper.",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mmng {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """The flags that come before a subcommand."""


def _loaded(name: str) -> Callable[..., None]:
    run = importlib.import_module(f"mmng._commands.{name}").run

    @wraps(run)
    def command(**arguments: object) -> None:
        raise typer.Exit(run(**arguments))

    return command


def _app(needed: Container[str]) -> typer.Typer:
    """The subcommands that are not ``needed`` are there only to be listed."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        callback=_options,
        help="Derive and verify formulas for the M/M/n+G queue.\n\n"
        "The time unit is the minute; 20s, 3m30s, 1200/h, 2%, 80/20 and 1/3 are understood. Exit "
        "status: 0; 1 when a claim is refuted or a check or proof fails; 2 for bad input.",
    )
    for name, summary in _COMMANDS.items():
        app.command(name, help=summary)(_loaded(name) if name in needed else lambda: None)
    return app


def __getattr__(name: str) -> typer.Typer:
    """``app`` is the whole application, for a program that embeds it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app(_COMMANDS)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        app = _app([word for word in arguments if word in _COMMANDS][:1])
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
