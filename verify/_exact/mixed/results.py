"""The results of `verify.exact` and `verify.exact_array` under an uncertain arrival rate."""

from contextlib import suppress
from dataclasses import dataclass

import mpmath
import numpy as np

from derive._core import Floats, InputError, Number, Numbers, broadcast_shape, queue_floats
from derive._core.precise import public
from derive._model import (
    ALL_MEASURES,
    LawLike,
    Measure,
    MeasureArrays,
    Patience,
    Rates,
    as_fields,
    is_by_calls,
    mean_rates,
    measures_for,
    with_source,
)
from verify._exact.floats.law import FloatLaw, float_law
from verify._exact.floats.rows import Row
from verify._exact.mixed.precise_means import FLOAT_DIGITS, pooled_means
from verify._exact.mixed.rows import any_rows
from verify._exact.mixed.values import ExactQueue, any_value, mean_queue
from verify._exact.precise.formulas import GUARD_BITS, Parts, Undefined, evaluated
from verify._exact.precise.measures import SPARE_BITS, Measures, bits_of
from verify._exact.precise.terms import Queue

_USUAL_DIGITS = 30


def mixed_measures(
    law: LawLike,
    rates: Rates,
    service_rate: Number,
    servers: Number,
    deadline: Number | None,
    digits: int | None,
) -> Measures:
    if rates.ndim:
        raise InputError("verify.exact takes one law of the arrival rate", "use verify.exact_array")
    rate = rates.item()
    digits = digits or (_USUAL_DIGITS if rate.is_exact else FLOAT_DIGITS)
    if digits > rate.digits:
        raise InputError(
            f"under this law of the arrival rate there are at most {rate.digits} digits",
            "ask for fewer, or take derive.Scenarios",
        )
    stated = Queue.read(law, rate.exact_mean, service_rate, servers, deadline)
    source = _Source(stated.law, (rate, stated.service, stated.servers, stated.deadline), digits)
    centre, bits = mean_queue(stated.law, source.queue, digits), bits_of(digits)
    listed = [m for m in ALL_MEASURES if deadline is not None or not m.needs_deadline]
    weights = list(dict.fromkeys(w for m in listed if is_by_calls(m) for w in m.quantity.weights))
    found: Parts = dict(pooled_means(rate, True, centre, weights, bits + GUARD_BITS).items())
    values = dict.fromkeys(m.name for m in ALL_MEASURES)
    for measure in listed:
        with suppress(Undefined):
            missing = 1.0
            if is_by_calls(measure):
                ball, missing = evaluated(
                    centre, measure.quantity, measure.name, found, bits, bits + GUARD_BITS
                )
            values[measure.name] = source(measure) if missing > 0 else source.shown(ball.value)
    return with_source(Measures(**values, digits=digits), source)


@dataclass(frozen=True)
class _Source:
    law: Patience
    queue: ExactQueue
    digits: int

    def __call__(self, measure: Measure) -> mpmath.mpf:
        own = measure.for_servers(self.queue[2])
        return self.shown(any_value(self.law, self.queue, own, self.digits).value)

    def shown(self, value: mpmath.mpf) -> mpmath.mpf:
        return public(value, max(bits_of(self.digits) + SPARE_BITS, 53))


def mixed_arrays(
    law: FloatLaw, rates: Rates, service_rate: Numbers, servers: Numbers, deadline: Numbers | None
) -> MeasureArrays:
    inputs = queue_floats(
        deadline, arrival_rate=mean_rates(rates), service_rate=service_rate, servers=servers
    )
    shape = broadcast_shape(inputs)
    flat = [
        np.broadcast_to(a, shape).flatten() for a in (inputs | {"arrival_rate": rates}).values()
    ]
    source, measures = _ArraySource(law.law, flat, shape), measures_for(deadline)
    found = any_rows(law, [Row(measure) for measure in measures], *flat) if flat[0].size else None
    values = {
        m: np.empty(shape) if found is None else found[k].reshape(shape)[()]
        for k, m in enumerate(measures)
    }
    return with_source(MeasureArrays(**as_fields(values)), source)


@dataclass(frozen=True, eq=False)
class _ArraySource:
    law: Patience
    flat: list[Rates]
    shape: tuple[int, ...]

    def __call__(self, measure: Measure) -> Floats:
        servers = self.flat[2]
        values = np.empty(servers.size)
        for chosen in (servers > 0, servers == 0):
            if chosen.any():
                own = measure.for_servers(servers[chosen][0])
                queues = (array[chosen] for array in self.flat)
                (values[chosen],) = any_rows(float_law(self.law), [Row(own)], *queues)
        for case in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(
                f"{measure.name} is undefined with {servers[case]:g} servers, or is conditioned on "
                "what is impossible there"
            )
        return values.reshape(self.shape)[()]
