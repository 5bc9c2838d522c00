"""A table's rows as intervals, with a statement of what was understood."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

from derive import InputError
from derive._core import brief
from mmng._tables.cells import Row, skipped_note
from mmng._tables.clock import clock_text
from mmng._tables.columns import Columns
from mmng._tables.handling import Handling
from mmng._tables.header import OUTCOME_FLAGS, Header
from mmng._tables.lengths import Timed, common_length, gaps, given_length, stated_lengths
from mmng._tables.queues import interval_rows
from mmng._tables.rows import Rows, with_section
from mmng._tables.shapes import long_table
from mmng._tables.vocabulary import SERIAL, role_of, words

MOST_INTERVALS = 60_000


@dataclass(frozen=True)
class Intervals:
    """The ``length`` is in minutes. ``doubts`` are for standard error."""

    labels: list[str]
    calls: list[Fraction]
    length: Fraction
    service_rates: list[Fraction]
    costs: list[Fraction] | None
    understood: list[str]
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def arrival_rates(self) -> list[Fraction]:
        return [count / self.length for count in self.calls]


def require_few_enough(header: Header, count: int | Fraction) -> None:
    if count > MOST_INTERVALS:
        raise InputError(
            f"{header.path} has {int(count):,} intervals, and a plan takes up to "
            f"{MOST_INTERVALS:,}",
            "plan a part at a time",
        )


def read_intervals(header: Header, service_rate: Fraction | None = None) -> Intervals:
    """``service_rate`` overrides the file's."""
    reading = header.reading
    of_logs = {"wait_unit": reading.wait_unit, "zero_waits": reading.zero_waits}
    said = {flag: reading.outcomes.get(kind) for flag, kind in OUTCOME_FLAGS.items()}
    header.refuse_flags("a table of intervals", **of_logs, **said)
    table = long_table(header)
    columns = Columns(with_section(table.header), table.rows)
    header, found = columns.header, Rows(columns)
    rows = found.kept
    calls = [columns.value(row, columns.calls) for row in rows]
    if not any(calls):
        raise InputError(f"{header.path} has no calls in the column {header.quoted(columns.calls)}")
    _refuse_serial_numbers(columns, rows, calls)
    groups = interval_rows(columns, found, calls)
    firsts = [rows[group[0]] for group in groups]
    require_few_enough(header, len(groups))
    seconds, spans, gap_count = _lengths(columns, found, firsts)
    require_few_enough(header, sum(spans))
    is_split = max(spans) > 1

    handling = None if service_rate else Handling(columns, rows, calls)
    times = [
        handling.of(row) if handling and n else Fraction(0)
        for row, n in zip(rows, calls, strict=True)
    ]
    prices, per = _costs(columns, rows, calls), columns.calls_are_per
    labels, counts, rates, costs = [], [], [], []
    for group, first, span in zip(groups, firsts, spans, strict=True):
        total, work = sum(calls[k] for k in group), sum(calls[k] * times[k] for k in group)
        if len({prices[k] for k in group}) > 1:
            raise header.fault(
                first, columns.cost or 0, "the pooled rows differ in an agent's cost"
            )
        labels += _labels(found, first, span, seconds, plain=not is_split)
        counts += [total * seconds / (60 * per) if per else Fraction(total, span)] * span
        rates += [service_rate or (Fraction(total, work) if work else Fraction(1))] * span
        costs += [prices[group[0]]] * span

    understood = [
        f"Read {len(labels):,} intervals of {float(seconds / 60):g} min from {header.source}: "
        f"{labels[0]} to {labels[-1]}"
        + f", with {gap_count:,} gap{'s' * (gap_count > 1)}" * bool(gap_count)
        + ".",
        *header.grid.notes,
        *table.notes,
        f"Calls are in the column{'s' * (len(columns.calls) > 1)} {header.quoted(columns.calls)}: "
        f"{float(sum(counts)):,.10g} in all.",
        *["They are a rate there, as the name says."] * bool(per),
        *["Each time is the end of its interval."]
        * (
            columns.time in header.with_role("end")
            or any(role_of(header.names[p]) == "end" for p in header.chosen("time"))
        ),
        *selection_note(header),
        *[f"Rows of the same time are pooled: {len(rows):,} in all."] * (len(groups) < len(rows)),
        *["Each longer row's calls are spread evenly over its intervals."] * is_split,
        *(
            handling.notes([t for t in times if t])
            if handling
            else [_rate_note(columns, service_rate)]
        ),
        "Every agent-interval costs the same."
        if columns.cost is None
        else f"An agent's cost is in the column {header.quoted([columns.cost])}.",
        *skipped_note(found.skipped),
    ]
    kept_costs = None if columns.cost is None else costs
    return Intervals(
        labels, counts, seconds / 60, rates, kept_costs, understood, _doubts(columns, handling)
    )


def selection_note(header: Header) -> list[str]:
    kept = ", ".join(map(brief, header.reading.where))
    return [f"Only the rows with {kept} are read."] * bool(kept)


def _rate_note(columns: Columns, rate: Fraction | None) -> str:
    header = columns.header
    unused = header.with_role("handling")[:1] or header.chosen("handling")
    instead = f", in place of the column {header.quoted(unused)}" * bool(unused)
    return f"The service rate is {rate} a minute throughout{instead}."


def _doubts(columns: Columns, handling: Handling | None) -> list[str]:
    """Where a column that was named leaves out another that belongs with it."""
    header, doubts = columns.header, list(handling.doubts if handling else ())
    for places, part, others, flag in (
        (columns.calls, "answered", ("abandoned", "diverted"), "--calls-column"),
        (handling.places if handling else [], "talk", ("wrap",), "--handling-column"),
    ):
        missing = [p for p in header.with_role(*others) if p not in places]
        if missing and part in (role_of(header.names[place]) for place in places):
            whole = " + ".join(header.names[place] for place in (*places, *missing))
            doubts.append(
                f"{header.quoted(places)} leaves out {header.quoted(missing, ' and ')}, so the "
                f"plan may be too small; {flag} {whole!r} adds them."
            )
    return doubts


def _refuse_serial_numbers(columns: Columns, rows: list[Row], calls: list[Fraction]) -> None:
    header, place = columns.header, columns.calls[0]
    name = words(header.names[place])
    if "calls" in header.reading.columns or len(set(calls)) < len(calls) or len(calls) < 3:
        return
    steps = {later > earlier for earlier, later in pairwise(calls)}
    if "call" in name and (name[-1] in SERIAL or len(name) == 1) and len(steps) == 1:
        raise InputError(
            f"{header.path}: {header.quoted([place])} numbers the rows, so there is one row a call",
            "name the column of waits with --wait-column; or, if it does count calls, give "
            f"--calls-column {header.quoted([place])}",
        )


def _lengths(columns: Columns, found: Rows, rows: list[Row]) -> tuple[Fraction, list[int], int]:
    """The seconds of an interval, how many of them each row spans, and the number of gaps."""
    header = columns.header
    timed: Timed = [(row, at) for row in rows if (at := found.moment(row))]
    if not timed:
        given = given_length(header.reading.interval)
        if given is None:
            cell = rows[0].at(columns.time)
            raise header.fault(
                rows[0],
                columns.time or 0,
                f"{brief(cell)} is not a time such as 8:30",
                "name the times with --time-column, or give --interval to use the column as labels",
            )
        return Fraction(given), [1] * len(rows), 0
    stated = stated_lengths(columns, timed)
    seconds = common_length(columns, timed, stated)
    lengths = [Fraction(own) for own in stated] if stated else [seconds] * len(rows)
    return seconds, [int(own / seconds) for own in lengths], gaps(timed, lengths)


def _labels(found: Rows, row: Row, span: int, seconds: Fraction, *, plain: bool) -> list[str]:
    at = found.moment(row)
    if plain or at is None:
        return [found.label(row)]
    return [f"{at.date} {clock_text(at.second + k * seconds)}".strip() for k in range(span)]


def _costs(columns: Columns, rows: list[Row], calls: list[Fraction]) -> list[Fraction]:
    """An interval with no calls and no cost takes the highest, which only a floor would pay."""
    place = columns.cost
    if place is None:
        return [Fraction(1)] * len(rows)
    given = []
    for row, count in zip(rows, calls, strict=True):
        given.append(columns.value(row, [place]) if count or row.at(place).strip("0.,- ") else None)
        if count and not given[-1]:
            problem = f"{brief(row.at(place))} is zero, though the interval has calls"
            raise columns.header.fault(row, place, problem)
    highest = max(filter(None, given))
    return [cost or highest for cost in given]
