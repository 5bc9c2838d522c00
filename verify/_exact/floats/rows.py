"""The measures of a block of queues in float64: by quadrature where that holds, else by mpmath."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from derive._core import Flags, FloatOrArray, Floats, Indices, InputError, exact
from derive._core.floats import fraction_of
from derive._model import (
    ABANDON,
    DELAY,
    SERVICE_LEVEL,
    TAIL,
    WAIT,
    Measure,
    Patience,
    Quantity,
    Weight,
)
from derive.symbols import R, mu
from verify._exact.cells import complement
from verify._exact.floats.erlang import log_idle_mass
from verify._exact.floats.march import March
from verify._exact.floats.members import Laws, Members
from verify._exact.floats.weights.means import Queues
from verify._exact.floats.weights.values import values_of
from verify._exact.precise.formulas import Undefined
from verify._exact.precise.law import unstable
from verify._exact.precise.measures import value_of
from verify._exact.precise.terms import Queue

# Beyond these, the rounding of the inputs alone would cost digits that are promised.
_LARGEST_LOAD, _SMALLEST_SHARE, _SMALLEST_MARGIN = 1e8, 1e-18, 1e-4
_HEAVY_OVERLOAD = 0.1
_LONGEST_REACH = 1e5


class Row(NamedTuple):
    """A measure or, if ``missed``, one minus it to its own relative precision."""

    measure: Measure
    missed: bool = False


class _Sums(NamedTuple):
    """Integrals of the density over x > 0. A pair is before the deadline, and after it."""

    mass: Floats
    gone: Floats
    served_in_time: Floats
    waited: Floats


# The march finds these all at once. Each is a sum, but for the factors that `_means` adds.
_MARCHED: dict[Row, Callable[[_Sums], Floats]] = {
    Row(DELAY): lambda sums: sums.mass[0] + sums.mass[1],
    Row(TAIL): lambda sums: sums.mass[1],
    Row(ABANDON): lambda sums: sums.gone[0] + sums.gone[1],
    Row(WAIT): lambda sums: sums.waited,
    Row(SERVICE_LEVEL): lambda sums: sums.served_in_time,
    Row(SERVICE_LEVEL, missed=True): lambda sums: sums.mass[1] + sums.gone[0],
}


def _as_listed(row: Row) -> Row:
    return Row(row.measure.listed or row.measure, row.missed)


@lru_cache(maxsize=1024)
def _quantity(row: Row) -> Quantity:
    return complement(row.measure.quantity) if row.missed else row.measure.quantity


def without_servers(
    law: Laws,
    rows: Sequence[Row],
    count: int,
    deadline: Floats | None,
    mean: FloatOrArray | None = None,
) -> Floats:
    """When everybody waits out their patience. A ``mean`` stands in for the law's own.

    It takes only measures that do not then turn on the rates; `evaluate` takes any.
    """
    limits: dict[Measure, Callable[[], FloatOrArray]] = {
        DELAY: lambda: law.first[0],
        ABANDON: lambda: 1 - law.never_leave,
        WAIT: lambda: law.mean if mean is None else mean,
        SERVICE_LEVEL: lambda: 0.0,
    }
    if deadline is not None:
        limits[TAIL] = lambda: law.survival_at(deadline)
    out = np.empty((len(rows), count))
    for values, row in zip(out, map(_as_listed, rows), strict=True):
        if row.measure not in limits:
            assert not _uses_rates(row.measure.quantity), row.measure.name
            one = np.ones(count)
            values[:] = evaluate(law, [row], one, one, 0 * one, deadline)[0]
            continue
        value = limits[row.measure]()
        values[:] = 1 - value if row.missed else value
    return out


def _uses_rates(quantity: Quantity) -> bool:
    parts = quantity.parts.values()
    formulas = (quantity.expression, *(cut.value for part in parts for cut in part.cuts))
    counted = (
        p.count_power or p.counts.cuts if isinstance(p, Weight) else p.is_count for p in parts
    )
    return any(formula.has(R, mu) for formula in formulas) or any(counted)


def evaluate(
    law: Laws,
    rows: Sequence[Row],
    arrival: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | None = None,
    *,
    settle: bool = True,
) -> Floats:
    """The values of the ``rows``, for flat arrays of one length; nan where one is undefined.

    What float64 leaves in doubt goes to mpmath, or without ``settle`` is nan as well.
    """
    if isinstance(law, Members):
        return _by_family(law, rows, arrival, service, servers, deadline)
    capacity = servers * service
    share = capacity / arrival
    if law.never_leave > 0 and np.any(share < law.never_leave * (1 - 1e-14)):
        worst = np.argmin(share)
        raise unstable(law.never_leave, arrival[worst], capacity[worst])
    for row in rows if deadline is None else ():
        if row.measure.needs_deadline:
            raise InputError(f"{row.measure.name} needs a deadline", "pass deadline=...")

    def queues(pick: Flags | slice) -> tuple[Floats, Floats, Floats, Floats | None]:
        return (
            arrival[pick],
            service[pick],
            servers[pick],
            None if deadline is None else deadline[pick],
        )

    out = np.full((len(rows), arrival.size), np.nan)
    listed = [_as_listed(row) for row in rows]
    marched = {index: row for index, row in enumerate(listed) if row in _MARCHED}
    with np.errstate(all="ignore"):
        if marched:
            own, found = list(marched.values()), out[: len(marched)].copy()
            for name, pick in _ways(law, share, arrival, service):
                found[:, pick] = _marched(law, own, name, *queues(pick))
            if (empty := servers == 0).any():
                found[:, empty] = without_servers(law, own, int(empty.sum()), queues(empty)[3])
            out[list(marched)] = found
        doubtful = np.isnan(out)
        others = [index for index in range(len(rows)) if index not in marched]
        # Where everybody balks, the queue has no scale to walk by.
        for name, pick in _ways(law, share, arrival, service) if others and law.end else ():
            entries = np.ix_(np.array(others), np.arange(arrival.size)[pick])
            quantities = [_quantity(rows[index]) for index in others]
            out[entries], doubtful[entries] = values_of(
                Queues(law, name, *queues(pick)), quantities
            )
    if not settle:
        return np.where(doubtful, np.nan, out)
    for case in np.flatnonzero(doubtful.any(axis=0)):
        time = None if deadline is None else deadline[case]
        queue = exact_queue(law.law, arrival[case], service[case], servers[case], time)
        for index in np.flatnonzero(doubtful[:, case]).tolist():
            out[index, case] = _precise(rows[index], queue)
    return out


def _by_family(
    laws: Members,
    rows: Sequence[Row],
    arrival: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | None,
) -> Floats:
    """All members march together. One that cannot is left to its own law."""

    def queues(pick: Indices) -> tuple[Floats, Floats, Floats, Floats | None]:
        times = None if deadline is None else deadline[pick]
        return arrival[pick], service[pick], servers[pick], times

    out, listed = np.full((len(rows), arrival.size), np.nan), [*map(_as_listed, rows)]
    with np.errstate(all="ignore"):
        share = np.where(laws.is_regular, servers * service / arrival, 0)
        for name, chosen in (
            _ways(laws, share, arrival, service) if {*listed} <= {*_MARCHED} else ()
        ):
            pick = np.arange(arrival.size)[chosen]
            out[:, pick] = _marched(laws.take(pick), listed, name, *queues(pick))
    for law, own in laws.singly(np.isnan(out).any(axis=0)):
        out[:, own] = evaluate(law, rows, *queues(own))
    return out


def _ways(
    law: Laws, share: Floats, arrival: Floats, service: Floats
) -> Iterator[tuple[str, Flags | slice]]:
    """The queues within the reach of float64, by the function of the law that keeps its digits."""
    usual = (share > _SMALLEST_SHARE + law.never_leave * (1 + _SMALLEST_MARGIN)) & (
        arrival <= _LARGEST_LOAD * service
    )
    heavy = (share < _HEAVY_OVERLOAD) | (law.first[0] < _HEAVY_OVERLOAD)
    for name, chosen in (("cdf", usual & ~heavy), ("survival", usual & heavy)):
        if chosen.any():
            yield name, slice(None) if chosen.all() else chosen


def exact_queue(
    law: Patience, arrival: float, service: float, servers: float, deadline: float | None = None
) -> Queue:
    time = None if deadline is None else exact(deadline, "deadline")
    return Queue(
        law,
        exact(arrival, "arrival_rate"),
        exact(service, "service_rate"),
        exact(servers, "servers"),
        time,
    )


def _precise(row: Row, queue: Queue) -> float:
    try:
        return float(value_of(queue, row.measure, 18, missed=row.missed).value)
    except Undefined:
        return np.nan


def _marched(
    law: Laws,
    rows: Sequence[Row],
    name: str,
    arrival: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | None,
    refined: bool = False,
) -> Floats:
    capacity = servers * service
    shortfall = (
        _exact_shortfall(arrival, service, servers) if refined else (arrival - capacity) / arrival
    )
    constants: dict[Measure, FloatOrArray] = {DELAY: law.first[0]}
    tail_matters = None
    if deadline is not None:
        patient = law.survival_at(deadline[:1] if np.ptp(deadline) == 0 else deadline)
        constants[TAIL] = patient
        tail_matters = np.broadcast_to(patient > 0, arrival.shape)
    march = March(law, name, arrival, capacity, shortfall, deadline)
    march.run(service, tail_matters)
    sums = _Sums(
        march.mass,
        march.weighted if name == "cdf" else march.mass - march.weighted,
        march.mass[0] - march.weighted[0] if name == "cdf" else march.weighted[0],
        march.waited,
    )
    log_idle = march.origin + log_idle_mass(arrival / service, servers) - np.log(service)
    out = _means(rows, sums, log_idle, constants)
    # An error in the exponent's slope adds up along the line. Where the density is flat for long,
    # even the difference between the float 1/3 and the fraction 1/3 shows in the tenth digit.
    rounded = np.abs(shortfall) * arrival if refined and name == "cdf" else capacity
    touchy = np.flatnonzero(rounded * march.reach > _LONGEST_REACH * (3 if refined else 1))
    if refined:
        out[:, touchy] = np.nan
    elif touchy.size:
        times = None if deadline is None else deadline[touchy]
        out[:, touchy] = _marched(
            law.take(touchy),
            rows,
            name,
            arrival[touchy],
            service[touchy],
            servers[touchy],
            times,
            True,
        )
    out[:, march.failed] = np.nan
    return out


def _means(
    rows: Sequence[Row], sums: _Sums, log_idle: Floats, constants: dict[Measure, FloatOrArray]
) -> Floats:
    """The ratios go through logarithms, since the idle mass may lie beyond float64."""
    log_total = np.logaddexp(log_idle, np.log(sums.mass[0] + sums.mass[1]))
    parts = [_MARCHED[row](sums) for row in rows]
    out = np.exp(np.log(np.maximum(parts, 0)) - log_total)
    for values, (measure, missed) in zip(out, rows, strict=True):
        if measure in constants:
            values *= constants[measure]
        if measure is SERVICE_LEVEL and not missed:
            values += np.exp(log_idle - log_total)
        if measure.is_probability:
            np.minimum(values, 1, out=values)
    return out


def _exact_shortfall(arrival: Floats, service: Floats, servers: Floats) -> Floats:
    cases = zip(
        *(map(fraction_of, array.tolist()) for array in (arrival, service, servers)), strict=True
    )
    return np.array([float(1 - n * pace / rate) for rate, pace, n in cases])
