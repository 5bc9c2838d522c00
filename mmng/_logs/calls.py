"""A log's calls, with a statement of what was understood, and of what was left out and why."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from derive import InputError
from derive._core import Flags, Floats, brief, one_of
from mmng._logs.columns import Column, Log
from mmng._logs.outcomes import no_outcome, outcomes_of
from mmng._logs.times import Moments
from mmng._logs.waits import Waits, waits_of
from mmng._tables.cells import rows_named, skipped_note
from mmng._tables.header import Header
from mmng._tables.intervals import selection_note
from mmng._tables.rows import require_values, several_queues
from mmng._tables.vocabulary import outcome_of

# Past this share of the rows, a fault is the file's and not a row's.
_MOST_FAULTY = 0.02


class Calls:
    """``real`` marks the rows that are calls to the queue. The notes grow as more is asked for."""

    def __init__(self, header: Header, progress: Callable[[int], None] = lambda rows: None) -> None:
        columns, kind = header.reading.columns, header.reading.handling_is
        of_tables = {f"{role}_column": columns.get(role) for role in ("cost", "answered")}
        header.refuse_flags("a log of calls", handling_is=kind, **of_tables)
        self.header, self.log = header, Log(header, progress)
        log, read = self.log, self.log.numbers.size
        self._select()
        self.moments = Moments(log)
        self.outcomes = outcomes_of(log, self.moments)
        self.real = np.ones(log.numbers.size, bool)
        self.left_out: dict[str, int] = {}
        self.doubts = [*self._repeats(), *(self.outcomes.doubts if self.outcomes else ())]
        self.understood = [
            f"Read {read:,} rows from {header.source}, one for each call.",
            *header.grid.notes,
            *skipped_note(log.skipped),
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
            column = log.columns[place]
            require_values(header, place, wanted, column.cells)
            log.keep(column.spread([cell.casefold() in wanted for cell in column.cells]))
        # A service that holds no figures is a queue's name.
        queues = log.with_role("queue") + [
            c for c in log.with_role("handling") if not c.has_figures
        ]
        for column in () if header.reading.pool else queues + log.with_role("kind"):
            values = list({cell.casefold(): cell for cell in column.cells if cell}.values())
            values.sort(key=lambda cell: outcome_of(cell) == "elsewhere")
            is_mixed = column in queues or "elsewhere" in map(outcome_of, values)
            if len(values) > 1 and is_mixed:
                raise several_queues(header, column.place, values)

    def _repeats(self) -> list[str]:
        """Rows with the time and the number of an earlier one, or else with all its cells."""
        log, arrival = self.log, self.moments.arrival
        ids = log.with_role("id")[:1]
        if arrival is None or not (ids or len({*arrival.stamps.seconds[:200] % 60}) > 2):
            return []
        codes = [
            c.codes
            for c in (
                [*ids, arrival.column, *log.with_role("date")] if ids else log.columns.values()
            )
        ]
        order = np.lexsort(codes)
        order = order[~arrival.blank[order]]
        count = int(np.all([np.diff(each[order]) == 0 for each in codes], axis=0).sum())
        doubt = (
            f"{count:,} rows repeat {'the number and the time of ' * bool(ids)}an earlier row. "
            "Each counts as a call; if they are copies or further legs, take them out, as --ignore "
            "can by their outcome."
        )
        return [doubt] * (count > order.size / 100 and (bool(ids) or len(codes) > 3))

    def _leave_out(self, rows: Flags, why: str) -> None:
        if count := int(np.sum(rows & self.real)):
            self.left_out[why] = count
            self.understood.append(f"Left out: {count:,} {why}.")
        self.real &= ~rows

    def usable(
        self, what: str, faulty: Flags, problem: Callable[[int], tuple[Column, str]]
    ) -> Flags:
        """The calls without a fault. ``problem`` gives a row's column, and what is wrong there."""
        rows = np.flatnonzero(faulty & self.real)
        if rows.size:
            (column, reason), first = problem(int(rows[0])), self.log.row(rows[0])
            if rows.size > _MOST_FAULTY * self.real.sum():
                more = f", and {rows.size - 1:,} more rows have no {what} either" * (rows.size > 1)
                remedy = "correct or delete such rows, or name another column"
                raise self.header.fault(first, column.place, reason + more, remedy)
            self.left_out[f"with no {what}"] = rows.size
            self.understood.append(
                f"Left out where a {what} is needed: "
                f"{rows_named(self.log.numbers[rows].tolist())}. In the first, column "
                f"{self.log.name(column)}: {reason}."
            )
        return self.real & ~faulty

    @property
    def abandoned(self) -> Flags:
        return self.outcomes.abandoned if self.outcomes else np.zeros(self.real.size, bool)

    @cached_property
    def _waits(self) -> Waits | None:
        return waits_of(self.log, self.moments, self.abandoned)

    @property
    def wait_minutes(self) -> Floats:
        return self._waits.minutes.values if self._waits else np.full(self.real.size, np.nan)

    @property
    def wait_columns(self) -> tuple[Column, ...]:
        """Only time on hold could be taken for a part of the handling time as well."""
        return self._waits.columns if self.log.with_role("hold") and self._waits else ()

    def _settle_zero_waits(self) -> None:
        """A hang-up with no wait has balked, or has left before it came to the queue."""
        asked = self.header.reading.zero_waits
        asked = asked and one_of(asked, "--zero-waits", ("keep", "drop"))
        entered = self.moments.entered
        if asked == "keep" or not (asked or entered) or not self._waits:
            return
        zero = self.real & self.abandoned & (self.wait_minutes == 0)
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
        waits, outcomes, arrival = self._waits.minutes, self.outcomes, self.moments.arrival
        # One row with no time, among many that have one, is likelier a sum than a call.
        untimed = np.isnan(arrival.stamps.seconds) if arrival else np.zeros(self.real.size, bool)
        untimed &= untimed.mean() < _MOST_FAULTY / 2

        def problem(row: int) -> tuple[Column, str]:
            if outcomes.unknown[row]:
                return outcomes.column, "it does not say whether the caller hung up"
            return (
                (arrival.column, "it is no time")
                if arrival and untimed[row]
                else waits.problem(row)
            )

        self.understood.append(self._waits.note)
        self.doubts += waits.doubts
        faulty = ~np.isfinite(waits.values) | outcomes.unknown | untimed
        kept = self.usable("wait or outcome", faulty, problem)
        times, abandoned = waits.values[kept], outcomes.abandoned[kept]
        self.doubts += _oddities(times, abandoned, ask_of_zeros=not self.header.reading.zero_waits)
        return times, abandoned


def _oddities(waits: Floats, abandoned: Flags, *, ask_of_zeros: bool) -> Iterator[str]:
    at_once, soon = np.sum(waits[abandoned] == 0), np.sum(waits[abandoned] <= 2.5 / 60)
    positive = waits[waits > 0]
    if ask_of_zeros and at_once > 0.6 * soon + 2:
        yield (
            f"{at_once:,} callers hung up with a wait of 0, and count as balking. If they left "
            "before they reached the queue, give --zero-waits drop."
        )
    if positive.size and (usual := np.median(positive)) > 120:
        yield f"Half the waits are over {usual:.0f} min. If not, give another --wait-unit."
    if positive.size > 100 and (share := positive.max() / positive.sum()) > 0.2:
        yield f"One wait is {share:.0%} of all the waiting. If its row is no call, delete it."
