"""The flags that say how a file is read. A command takes them as one `Reading`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

from mmng._flags import text
from mmng._tables.header import OUTCOME_FLAGS, Reading


def _one(words: str, metavar: str) -> Any:
    return Annotated[str | None, text(words, metavar)]


def _many(words: str, metavar: str) -> Any:
    return Annotated[list[str] | None, text(f"{words} May be repeated.", metavar)]


_OF_ANY_FILE = {
    "time_column": _one("The column of the start or arrival times.", "NAME"),
    "wait_column": _one("In a log, the column of the waits.", "NAME"),
    "outcome_column": _one("In a log, the column that says who hung up.", "NAME"),
    "wait_unit": _one("ms, s or min, where a log does not say.", "UNIT"),
    "abandoned": _many("An outcome that means that the caller hung up.", "WORD"),
    "answered": _many("An outcome that means that the wait ended in any other way.", "WORD"),
    "ignore": _many("An outcome that marks a row as no call.", "WORD"),
    "zero_waits": _one("keep or drop the callers who hung up with a wait of 0.", "WHAT"),
    "where": _many('Read only the rows with this value: "Queue=Sales".', "COLUMN=VALUE"),
    "pool": Annotated[bool, Option("--pool", help="Treat the file's queues as one.")],
    "decimal": _one("The decimal mark, . or , where the file does not show it.", "MARK"),
    "encoding": _one("The text's encoding, such as cp1255, where it cannot be told.", "NAME"),
    "sheet": _one("The sheet of a workbook.", "NAME"),
}
_OF_A_PLAN = {
    "interval": _one(
        "The intervals' length: for a log, or where a table does not show it.", "TIME"
    ),
    "date_column": _one("The column that tells the days apart.", "NAME"),
    "calls_column": _one('The column of the numbers of calls, or a sum: "ACD + Aban".', "NAME"),
    "handling_column": _one('The column of the handling times, or a sum: "Talk + Wrap".', "NAME"),
    "answered_column": _one("The column of the calls that a total handling time is for.", "NAME"),
    "cost_column": _one("The column of the cost of one agent.", "NAME"),
    "handling_unit": _one("ms, s, min or h, where the file does not say.", "UNIT"),
    "handling_is": _one("mean or total: what a table's handling times are.", "WHAT"),
    "default_handling": _one("The handling time of an interval that has none.", "TIME"),
}

Command = Callable[..., int]


def reading_from(**flags: Any) -> Reading:
    given = {name: value for name, value in flags.items() if value is not None}
    columns = {n.removesuffix("_column"): given.pop(n) for n in [*given] if n.endswith("_column")}
    outcomes = {kind: given.pop(name) for name, kind in OUTCOME_FLAGS.items() if name in given}
    return Reading(columns, outcomes=outcomes, **given)


def with_reading(*, plans: bool) -> Callable[[Command], Command]:
    """Turn a command's ``reading`` into its flags."""
    flags = (_OF_A_PLAN if plans else {}) | _OF_ANY_FILE

    def decorate(run: Command) -> Command:
        @wraps(run)
        def command(**arguments: Any) -> int:
            reading = reading_from(**{name: arguments.pop(name) for name in flags})
            return run(reading=reading, **arguments)

        own = [p for p in inspect.signature(run).parameters.values() if p.name != "reading"]
        own = [p.replace(kind=p.KEYWORD_ONLY) for p in own] + [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=False if name == "pool" else None,
                annotation=kind,
            )
            for name, kind in flags.items()
        ]
        vars(command)["__signature__"] = inspect.Signature(own)
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return command

    return decorate
