"""Each call's wait: from a column of them, or from the times that imply them."""

from typing import NamedTuple

import numpy as np

from derive._core import Flags
from mmng._logs.columns import Column, Log
from mmng._logs.durations import USUAL_HANDLING, USUAL_WAIT, Minutes, added, minutes_in, take_off
from mmng._logs.times import Moments


class Waits(NamedTuple):
    minutes: Minutes
    note: str
    columns: tuple[Column, ...] = ()


def waits_of(log: Log, moments: Moments, abandoned: Flags) -> Waits | None:
    implied, named = _between_moments(log, moments, abandoned), log.chosen("wait")
    own = [] if named else [c for c in log.with_role("wait") if not c.is_dated]
    log.header.one_of([column.place for column in own], "wait", "--wait-column")
    columns = named or [
        *filter(None, [moments.lasting("wait") or moments.lasting("answer", "answered")])
    ]
    if not columns and not implied:
        # Time that it rang, or on hold, is the wait, if those who hung up have it too.
        held = log.with_role("ring", "hold")[:1]
        columns = [
            c for c in held if c.where(lambda cell: bool(cell.strip("0:.")))[abandoned].any()
        ]
    if not columns:
        return implied or _whole_less_talk(log, abandoned)
    stamped = implied.minutes.values if implied else None
    waits = added([minutes_in(log, c, "--wait-unit", USUAL_WAIT, stamped) for c in columns])
    note = f"Waits are in the column{'s' * (len(columns) > 1)} {log.name(*columns)}"
    if not named and (gone := moments.lasting("hang up")):
        instead = abandoned & ~(waits.values > 0)
        waits = waits.otherwise(minutes_in(log, gone, "--wait-unit", USUAL_WAIT), instead)
        note += f", and {log.name(gone)} for a hang-up"
    answered = waits.blank & ~abandoned
    if answered.any() and not np.any(waits.values[~abandoned] == 0):
        waits.values[answered], note = 0, f"{note}; an answered call with none has waited for 0"
    return Waits(waits, f"{note}.", tuple(columns))


def _between_moments(log: Log, moments: Moments, abandoned: Flags) -> Waits | None:
    start = moments.entered or moments.arrival
    ends = [*filter(None, (moments.exited, moments.answer, moments.hang_up or moments.end))]
    if start is None or not ends or ends == [moments.end]:
        return None
    waits = ends[0].since(start)
    for end in ends[1:]:
        # The end of an answered call is no end of its wait.
        waits = waits.otherwise(
            end.since(start), waits.blank & (abandoned | (end is not moments.end))
        )
    if moments.entered:
        waits.values[start.blank], waits.blank[start.blank] = 0, False
    spelled = " or ".join(log.name(end.column) for end in ends)
    note = f"Waits run from {log.name(start.column)} to {spelled}"
    note += "" if moments.entered else take_off(log, waits, "menu")
    return Waits(_checked(waits, ~abandoned), f"{note}.")


def _whole_less_talk(log: Log, abandoned: Flags) -> Waits | None:
    columns = [*log.with_role("duration")[:1], *log.with_role("talk")[:1]]
    if len(columns) < 2:
        return None
    whole, talk = (minutes_in(log, c, "--wait-unit", USUAL_HANDLING) for c in columns)
    waits = added([whole, Minutes(-talk.values, talk.blank, talk.problem)])
    waits.values[waits.values < 0] = np.nan
    others = take_off(log, waits, "menu", "hold", "wrap")
    note = f"Waits are {log.name(columns[0])} less {log.name(columns[1])}{others}."
    return Waits(_checked(waits, ~abandoned), note)


def _checked(waits: Minutes, answered: Flags) -> Minutes:
    """Some callers find a server free, so waits that are all long hold something else."""
    own = waits.values[answered & np.isfinite(waits.values)]
    if own.size > 50 and (least := 60 * own.min()) > 5:
        waits.doubts.append(
            f"No answered call has waited under {least:.0f} s, so the waits may include a greeting "
            "or wrap-up, which makes callers seem more patient."
        )
    return waits
