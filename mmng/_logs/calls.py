"""A log's calls, with a statement of what was understood, and of what was left out and why."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from derive import InputError
from derive._core import Flags, Floats, brief, one_of
from mmng._logs.columns import Log
from mmng._logs.durations import USUAL_HANDLING, USUAL_WAIT, Minutes, minutes_in
from mmng._logs.outcomes import no_outcome, outcomes_of
from mmng._logs.times import Moments
from mmng._tables.handling import rows_named
from mmng._tables.header import Header
from mmng._tables.intervals import selection_note
from mmng._tables.rows import require_values, several_queues

# Past this share of the rows, a fault is the file's and not a row's.
_MOST_FAULTY = 0.02


class Calls:
    """``real`` marks the rows that are calls to the queue. The notes grow as more is asked for."""

    def __init__(self, header: Header, progress: Callable[[int], None] = lambda rows: None) -> None:
        self.header, self.log = header, Log(header, progress)
        log, read = self.log, self.log.numbers.size
        self._select()
        self.moments = Moments(log)
        self.outcomes = outcomes_of(log, self.moments)
        self.real = np.ones(log.numbers.size, bool)
        self.left_out: dict[str, int] = {}
        self.doubts: list[str] = []
        self.understood = [
            f"Read {read:,} rows from {header.source}, one for each call.",
            *header.grid.notes,
            *[f"Skipped as totals or remarks: {rows_named(log.skipped)}."] * bool(log.skipped),
            *(f"{note[:-1]}: {log.numbers.size:,}." for note in selection_note(header)),
        ]
        if self.outcomes:
            self.understood.append(self.outcomes.note)
            for word, rows in self.outcomes.ignored.items():
                self._leave_out(rows, f"marked {brief(word)}, which is no call")
            self._settle_zero_waits()

    def _select(self) -> None:
        log, header = self.log, self.header
        for place, wanted in header.selection().items():
            require_values(header, place, wanted, log.columns[place].cells)
            log.keep(log.columns[place].where(lambda cell, kept=wanted: cell.casefold() in kept))  # type: ignore[misc]
        for column in () if header.reading.pool else log.with_role("queue"):
            if len(values := [*filter(None, dict.fromkeys(column.cells))]) > 1:
                raise several_queues(header, column.place, values)

    def _leave_out(self, rows: Flags, why: str) -> None:
        if count := int(np.sum(rows & self.real)):
            self.left_out[why] = count
            self.understood.append(f"Left out: {count:,} {why}.")
        self.real &= ~rows

    def usable(self, what: str, faulty: Flags, problem: Callable[[int], tuple[int, str]]) -> Flags:
        """The calls without a fault. ``problem`` gives a row's column, and what is wrong there."""
        rows = np.flatnonzero(faulty & self.real)
        if rows.size:
            (place, reason), first = problem(int(rows[0])), self.log.row(rows[0])
            if rows.size > _MOST_FAULTY * self.real.sum():
                more = f", and {rows.size - 1:,} more rows have no {what} either" * (rows.size > 1)
                raise self.header.fault(first, place, reason + more, "correct or delete such rows")
            self.left_out[f"with no {what}"] = rows.size
            self.understood.append(
                f"Left out where a {what} is needed: "
                f"{rows_named(self.log.numbers[rows].tolist())}. In the first, column "
                f"{self.header.quoted([place])}: {reason}."
            )
        return self.real & ~faulty

    @cached_property
    def _implied_waits(self) -> tuple[Minutes, str] | None:
        moments, name = self.moments, self.log.name
        start = moments.entered or moments.arrival
        ends = [*filter(None, (moments.exited, moments.answer, moments.hang_up or moments.end))]
        if start is None or not ends or ends == [moments.end]:
            return None
        waits = ends[0].since(start)
        for end in ends[1:]:
            # The end of an answered call is no end of its wait.
            waits = waits.otherwise(
                end.since(start), waits.blank & (self._abandoned | (end is not moments.end))
            )
        if moments.entered:
            waits.values[start.blank], waits.blank[start.blank] = 0, False
        spelled = " or ".join(name(end.column) for end in ends)
        return waits, f"Waits run from {name(start.column)} to {spelled}."

    @property
    def _abandoned(self) -> Flags:
        return self.outcomes.abandoned if self.outcomes else np.zeros(self.real.size, bool)

    @cached_property
    def _waits(self) -> tuple[Minutes, str] | None:
        log, moments, implied = self.log, self.moments, self._implied_waits
        named = log.chosen("wait")
        if not named and moments.lasting("wait"):
            log.header.one_of(
                [c.place for c in log.with_role("wait") if not c.stamps or not any(c.stamps.dates)],
                "wait",
                "--wait-column",
            )
        first = named or [
            *filter(None, [moments.lasting("wait") or moments.lasting("answer", "answered")])
        ]
        if not first and not implied and self.outcomes and (held := log.with_role("hold")):
            first = [
                c
                for c in held[:1]
                if (~c.where(lambda v: not v.strip("0:.")))[self._abandoned].any()
            ]
        if not first:
            return implied
        parts = [
            minutes_in(log, c, "--wait-unit", USUAL_WAIT, implied and implied[0].values)
            for c in first
        ]
        waits, note = (
            _added(parts),
            f"Waits are in the column{'s' * (len(first) > 1)} {log.name(*first)}",
        )
        if not named and (gone := moments.lasting("hang up")):
            own = minutes_in(log, gone, "--wait-unit", USUAL_WAIT)
            waits = waits.otherwise(own, self._abandoned & ~(waits.values > 0))
            note += f", and {log.name(gone)} for a hang-up"
        answered = waits.blank & ~self._abandoned
        if answered.any() and not np.any(waits.values[~self._abandoned] == 0):
            waits.values[answered], note = 0, f"{note}; an answered call with none has waited for 0"
        return waits, f"{note}."

    def _settle_zero_waits(self) -> None:
        """A hang-up with no wait has balked, or has left before it came to the queue."""
        asked = self.header.reading.zero_waits
        asked = asked and one_of(asked, "--zero-waits", ("keep", "drop"))
        entered = self.moments.entered
        if asked == "keep" or not (asked or entered) or not self._waits:
            return
        zero = self.real & self._abandoned & (self._waits[0].values == 0)
        if asked or entered is None:
            self._leave_out(zero, "hang-ups with a wait of 0, by --zero-waits")
            return
        never, name = zero & entered.blank, self.log.name(entered.column)
        if 2 * never.sum() > zero.sum() > never.sum():
            shown = f"{name} shows that {never.sum():,} of them never reached the queue"
            why = f"hang-ups with a wait of 0, as {shown}"
            self._leave_out(zero, f"{why} (--zero-waits keep counts them as balking)")
        else:
            why = f"hang-ups that never reached the queue, as {name} shows"
            self._leave_out(never, f"{why} (--zero-waits keep counts them as balking)")

    def waits(self) -> tuple[Floats, Flags]:
        """In minutes, and whether each ended in a hang-up."""
        if not self._waits:
            raise InputError(
                f"{self.header.path} has no column of waits among {self.header.listed}",
                "name it with --wait-column",
            )
        if not self.outcomes:
            raise no_outcome(self.log)
        (waits, note), outcomes = self._waits, self.outcomes

        def problem(row: int) -> tuple[int, str]:
            column, reason = (
                (outcomes.column, "the cell is empty")
                if outcomes.unknown[row]
                else waits.problem(row)
            )
            return column.place, reason

        self.understood.append(note)
        self.doubts += waits.doubts
        kept = self.usable(
            "wait or outcome", ~np.isfinite(waits.values) | outcomes.unknown, problem
        )
        times, abandoned = waits.values[kept], outcomes.abandoned[kept]
        at_once, soon = np.sum(times[abandoned] == 0), np.sum(times[abandoned] <= 2.5 / 60)
        if self.header.reading.zero_waits is None and at_once > 0.6 * soon + 2:
            self.doubts.append(
                f"{at_once:,} callers hung up with a wait of 0, and count as balking. If they left "
                "before they reached the queue, give --zero-waits drop."
            )
        return times, abandoned

    def handling(self) -> Floats:
        """In minutes; nan for a call that was not answered, or that has no time."""
        log, moments = self.log, self.moments
        talk = log.with_role("talk")[:1]
        stated = (
            log.header.one_of(
                [c.place for c in log.with_role("handling")], "handling time", "--handling-column"
            )
            if not log.chosen("handling")
            else []
        )
        columns = log.chosen("handling") or [log.columns[p] for p in stated]
        holds = [
            c
            for c in log.with_role("hold")[:1]
            if self._waits is None or log.name(c) not in self._waits[1]
        ]
        columns = columns or (talk and talk + holds + log.with_role("wrap")[:1])
        implied = moments.end.since(moments.answer) if moments.end and moments.answer else None
        whole = [] if columns or implied else log.with_role("duration")[:1]
        if columns := columns or whole:
            first = minutes_in(
                log,
                columns[0],
                "--handling-unit",
                USUAL_HANDLING,
                None if implied is None else implied.values,
            )
            rest = [
                minutes_in(log, c, "--handling-unit", (1, 3000) if first.doubts else (0, 0))
                for c in columns[1:]
            ]
            times, note = (
                _added([first, *rest]),
                f"are in the column{'s' * bool(rest)} {log.name(*columns)}",
            )
        elif implied and moments.end and moments.answer:
            times, note = (
                implied,
                f"run from {log.name(moments.answer.column)} to {log.name(moments.end.column)}",
            )
            if wrap := log.with_role("wrap")[:1]:
                times = _added([times, minutes_in(log, wrap[0], "--handling-unit", (1, 3000))])
                note += f", plus {log.name(*wrap)}"
        else:
            raise InputError(
                f"{self.header.path} has no column of handling times among {self.header.listed}",
                "give --service-time, or name it with --handling-column",
            )
        values = times.values
        if whole and self._waits:
            # A duration that those who hung up have too is the whole call's.
            waits = self._waits[0].values
            gone = self._abandoned & (waits > 0)
            if gone.any() and np.mean(values[gone] >= waits[gone] - 1.01 / 60) > 0.5:
                values, note = values - waits, f"{note}, less the wait, which it includes"
        self.doubts += times.doubts
        answered = self.real & ~self._abandoned
        self.usable(
            "handling time",
            answered & np.isnan(values) & ~times.blank,
            lambda row: (times.problem(row)[0].place, times.problem(row)[1]),
        )
        timed = answered & (values > 0)
        if not timed.any():
            raise InputError(
                f"{self.header.path} has no answered call with a handling time",
                "give --service-time",
            )
        untimed = int(np.sum(answered & ~timed))
        self.understood.append(
            f"Handling times {note}: a mean of {values[timed].mean():.3g} min over {timed.sum():,} "
            "calls" + f"; {untimed:,} more were answered but have none" * bool(untimed) + "."
        )
        return np.where(timed, values, np.nan)


def _added(parts: list[Minutes]) -> Minutes:
    """A later part that is blank adds nothing."""
    first, *rest = parts
    values = first.values + sum(np.where(part.blank, 0, part.values) for part in rest)
    return Minutes(
        values,
        first.blank,
        lambda row: next(
            (p for p in parts if np.isnan(p.values[row]) and not p.blank[row]), first
        ).problem(row),
        [doubt for part in parts for doubt in part.doubts],
    )
