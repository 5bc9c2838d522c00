"""The exact measures in float64, for arrays of queues."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from derive._core import Floats, InputError, Numbers, broadcast_shape, queue_floats
from derive._model import (
    ABANDON,
    DELAY,
    MEASURES,
    SERVICE_LEVEL,
    TAIL,
    WAIT,
    Measure,
    MeasureArrays,
    Patience,
    as_fields,
    measures_for,
    with_source,
)
from verify._exact.floats.blocks import in_blocks, part_of
from verify._exact.floats.erlang import erlang_a
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.members import Laws
from verify._exact.floats.rows import Row, evaluate, exact_queue
from verify._exact.precise.formulas import Undefined
from verify._exact.precise.measures import value_of

_PLAIN = (int, float, np.float64, np.int64)
# What `erlang_a` returns. With any further measure, a single queue takes the general way.
_ALL_IN_CLOSED_FORM = MEASURES == (DELAY, ABANDON, WAIT, TAIL, SERVICE_LEVEL)


def in_floats(
    numeric: FloatLaw,
    arrival_rate: Numbers,
    service_rate: Numbers,
    servers: Numbers,
    deadline: Numbers | None,
) -> MeasureArrays:
    if numeric.rate and _ALL_IN_CLOSED_FORM:
        quick = _one_erlang_a(numeric.rate, arrival_rate, service_rate, servers, deadline)
        if quick is not None:
            queue = (arrival_rate, service_rate, servers, deadline)
            return with_source(quick, _Source(numeric.law, *queue))
    inputs = queue_floats(
        deadline, arrival_rate=arrival_rate, service_rate=service_rate, servers=servers
    )
    measures = measures_for(deadline)
    values = dict(zip(measures, _in_shape(numeric, measures, inputs), strict=True))
    # Copies, since the caller may go on to change their arrays.
    source = _Source(numeric.law, *(array.copy() for array in inputs.values()))
    return with_source(MeasureArrays(**as_fields(values)), source)


def _in_shape(
    law: FloatLaw, measures: Sequence[Measure], inputs: dict[str, Floats]
) -> list[Floats]:
    shape = broadcast_shape(inputs)
    rows, out = [Row(measure) for measure in measures], np.empty((len(measures), math.prod(shape)))

    def work(block: slice) -> None:
        out[:, block] = evaluate(
            law, rows, *(part_of(array, shape, block) for array in inputs.values())
        )

    in_blocks(work, out.shape[1])
    return [row.reshape(shape)[()] for row in out]


@dataclass(eq=False)
class _Source:
    law: Patience
    arrival_rate: Numbers
    service_rate: Numbers
    servers: Numbers
    deadline: Numbers | None = None

    def __call__(self, measure: Measure) -> Floats:
        law, arrival, service, servers, deadline = vars(self).values()
        inputs = queue_floats(deadline, arrival_rate=arrival, service_rate=service, servers=servers)
        (values,) = _in_shape(float_law(law), [measure], inputs)
        if (unstaffed := measure.for_servers(inputs["servers"].min(initial=1))) is not measure:
            (others,) = _in_shape(float_law(law), [unstaffed], inputs)
            values = np.where(inputs["servers"] == 0, others, values)[()]
        for case in np.flatnonzero(np.isnan(values))[:1]:
            numbers = {k: np.broadcast_to(v, values.shape).flat[case] for k, v in inputs.items()}
            try:
                value_of(exact_queue(law, *numbers.values()), measure, 16)
            except Undefined as failure:
                where = ", ".join(f"{name} = {value:g}" for name, value in numbers.items())
                raise InputError(failure.reason.replace("in this queue", f"at {where}")) from None
        return values


def _one_erlang_a(rate: float, *queue: Any) -> MeasureArrays | None:
    """For plain numbers, where the closed form keeps its digits. It skips the reading of arrays."""
    scalars = (*queue[:3], 0 if queue[3] is None else queue[3])
    if not all(type(value) in _PLAIN for value in scalars):
        return None
    if not (min(scalars[:3]) > 0 and 0 <= scalars[3] < math.inf):
        return None
    found = erlang_a(rate, *queue)
    return found and MeasureArrays(*(None if v is None else np.float64(v) for v in found))  # type: ignore[arg-type]


def exact_rows(
    law: Laws,
    rows: Sequence[Row],
    arrival: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | float | None,
) -> Floats:
    """As `evaluate`, for flat arrays of any one length."""
    out = np.empty((len(rows), servers.size))

    def work(block: slice) -> None:
        times = None if deadline is None else part_of(np.asarray(deadline), servers.shape, block)
        out[:, block] = evaluate(
            law.take(block), rows, arrival[block], service[block], servers[block], times
        )

    in_blocks(work, servers.size)
    return out
