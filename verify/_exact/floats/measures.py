"""The exact measures in float64, for arrays of queues."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from derive._core.floats.fractions import fraction_of
from derive._core.precise.context import context
from derive._core.reading.numbers import broadcast_shape, queue_floats
from derive._core.threads import Shared, keeps_precision
from derive._core.types import Floats
from derive._model.results import MeasureArrays
from derive.laws._spec import patience
from verify._exact.floats.erlang import erlang_a, log_idle_mass
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.march import March
from verify._exact.precise.law import unstable
from verify._exact.precise.measures import exact

BLOCK = 4096
ROWS = {"delay": 0, "abandon": 1, "wait": 2, "tail": 3, "service_level": 4, "missed": 5}
"""``missed`` is one minus the service level, to its own relative precision."""

# Beyond these, the rounding of the inputs alone would cost digits that are promised.
_LARGEST_LOAD, _SMALLEST_SHARE, _SMALLEST_MARGIN = 1e8, 1e-18, 1e-4
_HEAVY_OVERLOAD = 0.1
_LONGEST_REACH = 1e5
_thread_pools = cache(ThreadpoolController)
_ONE_BLAS_THREAD = Shared(lambda: _thread_pools().select(user_api="blas").limit(limits=1))
_PLAIN = (int, float, np.float64, np.int64)


@keeps_precision
def exact_array(
    law: Any, *, arrival_rate: Any, service_rate: Any, servers: Any, deadline: Any = None
) -> MeasureArrays:
    """The five exact measures in float64, within a relative 1e-10. Every number broadcasts.

    A value below the range of float64, about 1e-308, underflows; `exact` gives it in full.

    >>> queue = dict(arrival_rate=20, service_rate=1/3)
    >>> exact_array("uniform(0, 6)", **queue, servers=[63, 64]).abandon.round(4)
    array([0.024 , 0.0194])
    """
    numeric = float_law(patience(law))
    scalars = (arrival_rate, service_rate, servers, 0 if deadline is None else deadline)
    if (
        numeric.rate
        and all(type(v) in _PLAIN for v in scalars)
        and min(scalars[:3]) > 0
        and 0 <= scalars[3] < math.inf
    ):
        quick = erlang_a(numeric.rate, arrival_rate, service_rate, servers, deadline)
        if quick is not None:
            return MeasureArrays(*(None if value is None else np.float64(value) for value in quick))
    inputs = queue_floats(
        deadline, arrival_rate=arrival_rate, service_rate=service_rate, servers=servers
    )
    shape = broadcast_shape(inputs)
    rows = 3 if deadline is None else 5
    out = np.empty((rows, math.prod(shape)))

    def work(block: slice) -> None:
        out[:, block] = evaluate(
            numeric, *(part_of(array, shape, block) for array in inputs.values())
        )[:rows]

    in_blocks(work, out.shape[1])
    return MeasureArrays(*(row.reshape(shape)[()] for row in out), *[None] * (5 - rows))


def all_measures(
    law: FloatLaw, arrival: Floats, service: Floats, servers: Floats, deadline: float | None
) -> Floats:
    """Every row of `ROWS`, for flat arrays of one length."""
    out = np.empty((len(ROWS), servers.size))

    def work(block: slice) -> None:
        times = None if deadline is None else np.full(block.stop - block.start, deadline)
        out[:, block] = evaluate(law, arrival[block], service[block], servers[block], times)

    in_blocks(work, servers.size)
    return out


def part_of(array: Floats, shape: tuple[int, ...], block: slice) -> Floats:
    """A block of an array, as if broadcast and flattened, without doing either to all of it."""
    if array.size == 1:
        return np.full(block.stop - block.start, array.flat[0])
    if array.shape == shape and array.flags.c_contiguous:
        return array.reshape(-1)[block]
    return np.broadcast_to(array, shape).flat[block]


def in_blocks(work: Callable[[slice], None], count: int) -> None:
    """Run ``work`` on each block, in threads: numpy releases the interpreter's lock."""
    blocks = [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]
    if len(blocks) == 1:
        work(blocks[0])
    elif blocks:
        # BLAS would start threads of its own for these small products, and they would fight.
        with _ONE_BLAS_THREAD, ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            list(pool.map(work, blocks))


def without_servers(law: FloatLaw, deadline: Floats | None, count: int, mean: float) -> Floats:
    """The measures when everybody waits out their patience."""
    out = np.zeros((len(ROWS), count))
    out[0], out[1], out[2], out[5] = (
        law.first[0],
        1 - law.never_leave,
        mean,
        1,
    )
    out[3] = 0 if deadline is None else law.survival_at(deadline)
    return out


def evaluate(
    law: FloatLaw, arrival: Floats, service: Floats, servers: Floats, deadline: Floats | None = None
) -> Floats:
    """The measures of one block, a row for each of `ROWS`."""
    capacity = servers * service
    share = capacity / arrival
    if law.never_leave > 0 and np.any(share < law.never_leave * (1 - 1e-14)):
        worst = np.argmin(share)
        raise unstable(law.never_leave, arrival[worst], capacity[worst])
    out = np.full((len(ROWS), arrival.size), np.nan)
    empty = servers == 0
    usual = (share > _SMALLEST_SHARE + law.never_leave * (1 + _SMALLEST_MARGIN)) & (
        arrival <= _LARGEST_LOAD * service
    )
    heavy = (share < _HEAVY_OVERLOAD) | (law.first[0] < _HEAVY_OVERLOAD)
    with np.errstate(all="ignore"):
        for name, chosen in (("cdf", usual & ~heavy), ("survival", usual & heavy)):
            if chosen.any():
                pick = slice(None) if chosen.all() else chosen
                times = None if deadline is None else deadline[pick]
                out[:, pick] = _marched(
                    law, name, arrival[pick], service[pick], servers[pick], times
                )
    if empty.any():
        out[:, empty] = without_servers(
            law, None if deadline is None else deadline[empty], int(empty.sum()), law.mean
        )
    for case in np.flatnonzero(np.isnan(out).any(axis=0)):
        time = None if deadline is None else deadline[case]
        found = exact(
            law.law,
            arrival_rate=arrival[case],
            service_rate=service[case],
            servers=servers[case],
            deadline=time,
            digits=30,
        )
        values = [found.delay, found.abandon, found.wait, found.tail or 0, found.service_level or 0]
        out[:, case] = [*map(float, values), float(_one_minus(values[-1]))]
    return out


def _one_minus(value: Any) -> Any:
    return 1 - context(128).convert(value)


def _marched(
    law: FloatLaw,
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
    patient = (
        None
        if deadline is None
        else law.survival_at(deadline[:1] if np.ptp(deadline) == 0 else deadline)
    )
    march = March(law, name, arrival, capacity, shortfall, deadline)
    march.run(service, None if patient is None else np.broadcast_to(patient > 0, arrival.shape))
    gone = march.weighted if name == "cdf" else march.mass - march.weighted
    served = march.mass[0] - march.weighted[0] if name == "cdf" else march.weighted[0]
    waiting = march.mass[0] + march.mass[1]
    log_idle = march.origin + log_idle_mass(arrival / service, servers) - np.log(service)
    log_total = np.logaddexp(log_idle, np.log(waiting))
    parts = [
        waiting * law.first[0],
        gone[0] + gone[1],
        march.waited,
        march.mass[1],
        served,
        march.mass[1] + gone[0],
    ]
    out = np.exp(np.log(np.maximum(parts, 0)) - log_total)
    out[3] *= 0 if patient is None else patient
    out[4] += np.exp(log_idle - log_total)
    np.minimum(out, np.array([[1], [1], [np.inf], [1], [1], [1]]), out=out)
    # An error in the exponent's slope adds up along the line. Where the density is flat for long,
    # even the difference between the float 1/3 and the fraction 1/3 shows in the tenth digit.
    rounded = np.abs(shortfall) * arrival if refined and name == "cdf" else capacity
    touchy = np.flatnonzero(rounded * march.reach > _LONGEST_REACH * (3 if refined else 1))
    if refined:
        out[:, touchy] = np.nan
    elif touchy.size:
        times = None if deadline is None else deadline[touchy]
        out[:, touchy] = _marched(
            law, name, arrival[touchy], service[touchy], servers[touchy], times, True
        )
    out[:, march.failed] = np.nan
    return out


def _exact_shortfall(arrival: Floats, service: Floats, servers: Floats) -> Floats:
    cases = zip(
        *(map(fraction_of, array.tolist()) for array in (arrival, service, servers)), strict=True
    )
    return np.array([float(1 - n * mu / rate) for rate, mu, n in cases])
