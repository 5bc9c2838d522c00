"""The measures of a block of queues in float64: marched where that holds, else from mpmath."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from derive._core import FloatOrArray, Floats, exact
from derive._core.floats import fraction_of
from derive._model import MEASURES, Factor, FactorWeight, Measure, Patience, Span
from verify._exact.floats.erlang import log_idle_mass
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.march import March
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


_IN_TIME = FactorWeight((Factor.SURVIVAL,), Span.BELOW, idle=True)

# The march holds these to its tolerance. A key is a weight without its constants, and ``missed``.
_MARCHED: dict[tuple[FactorWeight, bool], Callable[[_Sums], Floats]] = {
    (FactorWeight(()), False): lambda sums: sums.mass[0] + sums.mass[1],
    (FactorWeight((), Span.ABOVE), False): lambda sums: sums.mass[1],
    (FactorWeight((Factor.CDF,)), False): lambda sums: sums.gone[0] + sums.gone[1],
    (FactorWeight((Factor.TRUNCATED_MEAN,)), False): lambda sums: sums.waited,
    (_IN_TIME, False): lambda sums: sums.served_in_time,
    (_IN_TIME, True): lambda sums: sums.mass[1] + sums.gone[0],
}


@cache
def _from_march(row: Row) -> Callable[[_Sums], Floats] | None:
    weight = row.measure.weight
    if row.measure not in MEASURES:
        return None
    return _MARCHED.get((replace(weight, factors=weight.integrand), row.missed))


def without_servers(
    law: FloatLaw,
    rows: Sequence[Row],
    count: int,
    deadline: Floats | None,
    mean: float | None = None,
) -> Floats:
    """When everybody waits out their patience. A ``mean`` stands in for the law's own."""
    limits: dict[Factor, Callable[[], FloatOrArray]] = {
        Factor.OFFERED_WAIT: lambda: np.inf,
        Factor.CDF: lambda: 1 - law.never_leave,
        Factor.TRUNCATED_MEAN: lambda: law.mean if mean is None else mean,
        Factor.SURVIVAL_AT_ZERO: lambda: law.first[0],
    }
    if deadline is not None:
        limits[Factor.SURVIVAL_AT_DEADLINE] = lambda: law.survival_at(deadline)
    if law.never_leave:
        limits[Factor.SURVIVAL] = lambda: law.never_leave
    out = np.empty((len(rows), count))
    for values, row in zip(out, rows, strict=True):
        if row.measure not in MEASURES:
            one = np.ones(count)
            values[:] = evaluate(law, [row], one, one, 0 * one, deadline)[0]
            continue
        value = row.measure.weight.without_servers(limits)
        values[:] = 1 - value if row.missed else value
    return out


def evaluate(
    law: FloatLaw,
    rows: Sequence[Row],
    arrival: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | None = None,
) -> Floats:
    """The values of the ``rows``, for flat arrays of one length; nan where one is undefined."""
    capacity = servers * service
    share = capacity / arrival
    if law.never_leave > 0 and np.any(share < law.never_leave * (1 - 1e-14)):
        worst = np.argmin(share)
        raise unstable(law.never_leave, arrival[worst], capacity[worst])
    out = np.full((len(rows), arrival.size), np.nan)
    empty = servers == 0
    usual = (share > _SMALLEST_SHARE + law.never_leave * (1 + _SMALLEST_MARGIN)) & (
        arrival <= _LARGEST_LOAD * service
    )
    heavy = (share < _HEAVY_OVERLOAD) | (law.first[0] < _HEAVY_OVERLOAD)
    ways = (("cdf", usual & ~heavy), ("survival", usual & heavy))
    with np.errstate(all="ignore"):
        for name, chosen in ways if all(map(_from_march, rows)) else ():
            if chosen.any():
                pick = slice(None) if chosen.all() else chosen
                times = None if deadline is None else deadline[pick]
                out[:, pick] = _marched(
                    law, rows, name, arrival[pick], service[pick], servers[pick], times
                )
        if empty.any() and all(row.measure in MEASURES for row in rows):
            times = None if deadline is None else deadline[empty]
            out[:, empty] = without_servers(law, rows, int(empty.sum()), times)
    for case in np.flatnonzero(np.isnan(out).any(axis=0)):
        queue = exact_queue(
            law.law,
            arrival[case],
            service[case],
            servers[case],
            None if deadline is None else deadline[case],
        )
        out[:, case] = [_precise(row, queue) for row in rows]
    return out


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
        return float(value_of(queue, row.measure, 16, missed=row.missed).value)
    except Undefined:
        return np.nan


def _marched(
    law: FloatLaw,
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
    constants: dict[Factor, FloatOrArray] = {Factor.SURVIVAL_AT_ZERO: law.first[0]}
    tail_matters = None
    if deadline is not None:
        patient = law.survival_at(deadline[:1] if np.ptp(deadline) == 0 else deadline)
        constants[Factor.SURVIVAL_AT_DEADLINE] = patient
        tail_matters = np.broadcast_to((patient > 0) | any(map(_bare_tail, rows)), arrival.shape)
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
            law, rows, name, arrival[touchy], service[touchy], servers[touchy], times, True
        )
    out[:, march.failed] = np.nan
    return out


def _bare_tail(row: Row) -> bool:
    """Whether it needs the mass past a deadline that no caller's patience reaches."""
    weight = row.measure.weight
    return weight.span is Span.ABOVE and Factor.SURVIVAL_AT_DEADLINE not in weight.factors


def _means(
    rows: Sequence[Row], sums: _Sums, log_idle: Floats, constants: Mapping[Factor, FloatOrArray]
) -> Floats:
    """The ratios go through logarithms, since the idle mass may lie beyond float64."""
    log_total = np.logaddexp(log_idle, np.log(sums.mass[0] + sums.mass[1]))
    parts = [part(sums) for part in map(_from_march, rows) if part]
    out = np.exp(np.log(np.maximum(parts, 0)) - log_total)
    for values, (measure, missed) in zip(out, rows, strict=True):
        for factor in measure.weight.constants:
            values *= constants[factor]
        if measure.weight.idle and not missed:
            values += np.exp(log_idle - log_total)
        if measure.is_probability:
            np.minimum(values, 1, out=values)
    return out


def _exact_shortfall(arrival: Floats, service: Floats, servers: Floats) -> Floats:
    cases = zip(
        *(map(fraction_of, array.tolist()) for array in (arrival, service, servers)), strict=True
    )
    return np.array([float(1 - n * mu / rate) for rate, mu, n in cases])
