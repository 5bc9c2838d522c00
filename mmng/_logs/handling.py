"""Each answered call's handling time."""

import numpy as np

from derive import InputError
from derive._core import Floats
from mmng._logs.calls import Calls
from mmng._logs.columns import Column
from mmng._logs.durations import ANY_PART, USUAL_HANDLING, Minutes, added, minutes_in, take_off
from mmng._tables.handling import talk_note

_FLAG = "--handling-unit"
_SECOND = 1 / 60


def handling_times(calls: Calls) -> Floats:
    """In minutes; nan for a call that was not answered, or that has no time."""
    times, note, columns = _stated(calls)
    answered = calls.real & ~calls.abandoned
    calls.doubts += times.doubts
    calls.usable("handling time", answered & np.isnan(times.values) & ~times.blank, times.problem)
    timed = answered & (times.values > 0)
    if not timed.any():
        raise InputError(
            f"{calls.header.path} has no answered call with a handling time", "give --service-time"
        )
    untimed = int(np.sum(answered & ~timed))
    calls.understood += [
        f"Handling times {note}: a mean of {times.values[timed].mean():.3g} min over "
        f"{timed.sum():,} calls"
        + f"; {untimed:,} more were answered but have none" * bool(untimed)
        + ".",
        *talk_note(calls.header, [column.place for column in columns]),
    ]
    return np.where(timed, times.values, np.nan)


def _stated(calls: Calls) -> tuple[Minutes, str, list[Column]]:
    log, answer, end = calls.log, calls.moments.answer, calls.moments.wrapped or calls.moments.end
    taken = calls.wait_columns

    def first(role: str) -> list[Column]:
        return [c for c in log.with_role(role) if c.has_figures and c not in taken][:1]

    own = [
        c.place for c in log.with_role("handling") if c.has_figures and not log.chosen("handling")
    ]
    log.header.one_of(own, "handling time", "--handling-column")
    parts = first("talk") and first("talk") + first("hold") + first("wrap")
    columns = log.chosen("handling") or first("handling") or parts
    if not columns and answer and end:
        wrap = [] if calls.moments.wrapped else first("wrap")
        note = f"run from {log.name(answer.column)} to {log.name(end.column)}"
        return (
            added([end.since(answer), *(minutes_in(log, c, _FLAG, ANY_PART) for c in wrap)]),
            note + f", plus {log.name(*wrap)}" * bool(wrap),
            [],
        )
    if not columns and not first("duration"):
        raise InputError(
            f"{log.header.path} has no column of handling times among {log.header.listed}",
            "give --service-time, or name it with --handling-column",
        )
    main, *rest = columns or first("duration") + first("wrap")
    stamped = end.since(answer).values if answer and end else None
    times = minutes_in(log, main, _FLAG, USUAL_HANDLING, stamped)
    note = f"are in the column{'s' * bool(rest)} {log.name(main, *rest)}"
    note += "" if columns else _take_off_the_wait(calls, times)
    return (
        added([times, *(minutes_in(log, c, _FLAG, ANY_PART) for c in rest)]),
        note,
        [main, *rest],
    )


def _take_off_the_wait(calls: Calls, times: Minutes) -> str:
    """A duration that those who hung up have too is the whole call's."""
    waits = calls.wait_minutes
    gone = calls.abandoned & (waits > 0)
    if not gone.any() or np.mean((times.values - waits)[gone] >= -1.01 * _SECOND) <= 0.5:
        return ""
    times.values -= waits
    note = ", less the wait, which it includes" + take_off(calls.log, times, "menu")
    if (beyond := np.nanmedian(times.values[gone])) > 5 * _SECOND:
        times.doubts.append(
            f"The calls that hung up last {60 * beyond:.0f} s longer than their waits, so the "
            "handling times may include a menu; --handling-column or --service-time replaces them."
        )
    return note
