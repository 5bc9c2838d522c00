"""A log's calls and handling times, counted by interval."""

from fractions import Fraction

import numpy as np

from derive import InputError
from derive._core import Flags, Indices, brief
from mmng._logs.calls import Calls
from mmng._logs.columns import Column, is_date
from mmng._logs.handling import handling_times
from mmng._logs.times import Times
from mmng._tables.cells import is_blank
from mmng._tables.clock import DAY, clock_text, dates_of
from mmng._tables.handling import default_handling
from mmng._tables.header import Header
from mmng._tables.intervals import Intervals, require_few_enough
from mmng._tables.lengths import given_length

_FEW_CALLS = 10
_NIGHT = 6 * 3600


def interval_seconds(header: Header) -> Fraction:
    seconds = given_length(header.reading.interval)
    if seconds is None:
        raise InputError(
            f"{header.path} has one row a call, not one row an interval: its columns are "
            f"{header.listed}",
            "give --interval, such as 30min, to count the calls by interval",
        )
    if DAY % seconds or seconds < 1:
        raise InputError(f"--interval {header.reading.interval} does not divide a day")
    return Fraction(seconds)


def count_arrivals(calls: Calls, service_rate: Fraction | None) -> Intervals:
    """Each day runs from its first call's interval to its last one's."""
    header, arrival = calls.header, calls.moments.arrival
    seconds = interval_seconds(header)
    if arrival is None:
        raise InputError(
            f"{header.path} has no column of arrival times among {header.listed}",
            "name it with --time-column. It holds times of day, or numbers under a name with their "
            "unit, such as arrival_s",
        )
    days, names, sources = _days(calls, arrival)
    stamps, column = arrival.stamps, arrival.column

    def problem(row: int) -> tuple[Column, str]:
        at_fault = column if np.isnan(stamps.seconds[row]) else sources[0]
        cell = at_fault.at(row)
        return at_fault, f"{brief(cell)} is not a time or a date" if cell else "the cell is empty"

    kept = calls.usable("time of arrival", np.isnan(stamps.seconds) | (days < 0), problem)
    if not kept.any():
        raise InputError(f"{header.path} has no calls left to count")
    per_day = int(DAY / seconds)
    slots = days[kept] * per_day + (stamps.seconds[kept] // float(seconds)).astype(int)
    busy = np.unique(slots)
    by_day = np.split(busy, np.flatnonzero(np.diff(busy // per_day)) + 1)
    require_few_enough(header, sum(int(own[-1] - own[0] + 1) for own in by_day))
    every = np.concatenate([np.arange(own[0], own[-1] + 1) for own in by_day])
    places = np.searchsorted(every, slots)
    counts = np.bincount(places, minlength=every.size)
    labels = [
        f"{names[s // per_day]} {clock_text(s % per_day * seconds)}".strip() for s in every.tolist()
    ]
    timed = header.quoted(list(dict.fromkeys(c.place for c in (*sources, column))), " and ")
    calls.understood.append(
        f"Counted {kept.sum():,} calls by {timed} into {every.size:,} intervals of "
        f"{float(seconds / 60):g} min: {labels[0]} to {labels[-1]}."
        + " With no dates, they are all one day's."
        * (not any(names))
    )
    rates = (
        [service_rate] * every.size if service_rate else _service_rates(calls, kept, places, counts)
    )
    if service_rate:
        calls.understood.append(f"The service rate is {service_rate} a minute throughout.")
    return Intervals(
        labels,
        [*map(Fraction, counts.tolist())],
        seconds / 60,
        rates,
        None,
        calls.understood,
        calls.doubts,
    )


def _days(calls: Calls, arrival: Times) -> tuple[Indices, list[str], list[Column]]:
    """Each row's day, or -1; the days' names in order; and the columns that they come from."""
    log, stamps = calls.log, arrival.stamps
    unnamed = [
        c
        for c in log.columns.values()
        if c.mostly(is_date) and c not in log.with_role("day", "id", "calls")
    ]
    dated = log.chosen("date") or log.with_role("date")[:1] or unnamed[:1] or log.with_role("day")
    if any(stamps.dates) and not log.chosen("date"):
        texts, codes, dated = stamps.dates, stamps.days, [arrival.column]
    elif dated:
        kinds, codes = np.unique([column.codes for column in dated], axis=1, return_inverse=True)
        parts = ([c.cells[code] for c, code in zip(dated, kind, strict=True)] for kind in kinds.T)
        texts, codes = ["-".join(each).removesuffix(" 00:00:00") for each in parts], codes.ravel()
    else:
        texts, codes, dated = [""], np.zeros(stamps.days.size, np.intp), [arrival.column]
    seen = [texts[code] for code in dict.fromkeys(codes.tolist())]
    written = [text for text in dict.fromkeys(seen) if not is_blank(text)] or [""]
    # A cell that is no date is a fault of its row, unless the days go by other names.
    calendar = dates_of([text for text in written if dates_of([text])]) or {}
    if 2 * np.array([text in calendar for text in texts])[codes].sum() < codes.size:
        order = {text: index for index, text in enumerate(written)}
        require_few_enough(calls.header, len(written))
        days = np.array([order.get(text, -1) for text in texts])[codes]
        rows = np.argsort(days, kind="stable")
        for own in np.split(rows, np.flatnonzero(np.diff(days[rows])) + 1):
            _require_one_day(calls, arrival, own)
        return days, written, dated
    spelled = {day: text for text, day in reversed(calendar.items())}
    ranks = {day: rank for rank, day in enumerate(sorted(spelled))}
    days = np.array([ranks[calendar[text]] if text in calendar else -1 for text in texts])[codes]
    return days, [spelled[day] for day in ranks], dated


def _require_one_day(calls: Calls, arrival: Times, rows: Indices) -> None:
    """Times that rise, fall back by hours, and pass the same hours again are several days'."""
    rows = rows[np.isfinite(arrival.stamps.seconds[rows])]
    seconds = arrival.stamps.seconds[rows]
    steps = np.diff(seconds)
    way = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    restarts = np.flatnonzero(
        way * steps < -max(np.ptp(seconds) / 2, _NIGHT / 6) if seconds.size else []
    )
    is_one_night = restarts.size == 1 and way * (seconds[-1] - seconds[0]) < -_NIGHT
    if (
        restarts.size
        and not is_one_night
        and np.mean(way * steps < -600) < 0.1
        and not calls.header.reading.pool
    ):
        raise calls.header.fault(
            calls.log.row(rows[restarts[0] + 1]),
            arrival.column.place,
            "the times start again here, and no column gives the date",
            "name it with --date-column, or give --pool if all the calls are one day's",
        )


def _service_rates(calls: Calls, kept: Flags, places: Indices, counts: Indices) -> list[Fraction]:
    times = handling_times(calls)[kept]
    timed = np.isfinite(times)
    handled = np.bincount(places[timed], minlength=counts.size)
    work = np.bincount(places[timed], times[timed], minlength=counts.size)
    default = float(default_handling(calls.header.reading.default_handling) or times[timed].mean())
    means = np.where(handled > 0, work / np.maximum(handled, 1), default)
    if without := int(np.sum((handled == 0) & (counts > 0))):
        calls.understood.append(
            f"Where no call was answered, in {without:,} of the intervals, it is {default:.3g} min."
        )
    if few := int(np.sum((handled > 0) & (handled < _FEW_CALLS))):
        calls.understood.append(
            f"In {few:,} of the intervals the mean rests on fewer than {_FEW_CALLS} calls; "
            "--service-time gives one for all."
        )
    return [1 / Fraction(mean).limit_denominator(10**9) for mean in means.tolist()]
