"""Any measure in float64, where the arrival rates may be known or uncertain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from derive._core import Flags, Floats, InputError, exact
from derive._model import (
    MEASURES,
    SERVERS,
    Quantity,
    Rates,
    Weight,
    are_laws,
    is_by_calls,
    mean_of,
    mean_rates,
)
from derive.symbols import R, T, mu
from verify._exact.cells import complement
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.measures import exact_rows
from verify._exact.floats.members import Laws, Members
from verify._exact.floats.rows import Row
from verify._exact.floats.weights.blurred import Blurred, Unsupported, evaluated
from verify._exact.mixed.float_means import UNDERFLOW, float_means
from verify._exact.mixed.precise_means import FLOAT_DIGITS
from verify._exact.mixed.values import any_value
from verify._exact.precise.formulas import Undefined

_LARGEST_ERROR, _NOISE = 8e-9, 1e-12


def any_rows(
    law: Laws,
    rows: Sequence[Row],
    rates: Rates,
    service: Floats,
    servers: Floats,
    deadline: Floats | float | None = None,
) -> Floats:
    """As `exact_rows`. What float64 leaves in doubt goes to mpmath."""
    if isinstance(law, Members) or not are_laws(rates):
        return exact_rows(law, rows, rates, service, servers, deadline)
    times = None if deadline is None else np.broadcast_to(deadline, servers.shape)
    values, doubtful = pooled_rows(law, rows, rates, service, servers, times)
    for index, case in np.argwhere(doubtful):
        rate, (measure, missed) = rates[case], rows[index]
        time = None if times is None else exact(times[case], "deadline")
        queue = rate, exact(service[case], "service_rate"), exact(servers[case], "servers"), time
        digits = 18 if rate.is_exact else FLOAT_DIGITS
        try:
            values[index, case] = any_value(law.law, queue, measure, digits, missed=missed).value
        except Undefined:
            values[index, case] = np.nan
    return values


def pooled_rows(
    law: FloatLaw,
    rows: Sequence[Row],
    laws: Rates,
    service: Floats,
    servers: Floats,
    deadline: Floats | None,
) -> tuple[Floats, Flags]:
    """The values, with nan where one is undefined, and which of them are in doubt."""
    needed: dict[tuple[Row, bool], None] = {}
    formulas: dict[int, tuple[Quantity, bool]] = {}
    for index, (measure, missed) in enumerate(rows):
        if deadline is None and measure.needs_deadline:
            raise InputError(f"{measure.name} needs a deadline", "pass deadline=...")
        if measure.listed in MEASURES:
            needed[rows[index], True] = None
            continue
        quantity, by_calls = formulas[index] = (
            complement(measure.quantity) if missed else measure.quantity,
            is_by_calls(measure),
        )
        needed |= dict.fromkeys((Row(mean_of(weight)), by_calls) for weight in quantity.weights)
    found = {}
    if needed:
        own, bases = zip(*needed, strict=True)
        means = float_means(law, own, bases, laws, service, servers, deadline)
        found = dict(zip(needed, zip(*means, strict=True), strict=True))
    numbers = {R: mean_rates(laws) / service, mu: service, SERVERS: servers, T: deadline}
    known = {s: Blurred.of(v, s, 1e-15) for s, v in numbers.items() if v is not None}
    values, doubtful = np.empty((len(rows), laws.size)), np.zeros((len(rows), laws.size), bool)
    with np.errstate(all="ignore"):
        for index, row in enumerate(rows):
            if index not in formulas:
                values[index] = found[row, True][0]
            else:
                quantity, by_calls = formulas[index]
                parts = {
                    symbol: _blurred(part, *found[Row(mean_of(part)), by_calls], servers)
                    for symbol, part in quantity.parts.items()
                    if isinstance(part, Weight)
                }
                values[index], doubtful[index] = _judged(quantity, known | parts)
            if row.measure.is_probability:
                np.clip(values[index], 0, 1, out=values[index])
    return values, doubtful


def _blurred(weight: Weight, means: Floats, errors: Floats, servers: Floats) -> Blurred:
    """With servers, a 0 may be an underflow."""
    size = np.abs(means) + weight.count_power % 2 * np.sqrt(servers)
    return replace(
        Blurred.of(means), noise=errors + _NOISE * size + UNDERFLOW * (servers > 0) / 1e9
    )


def _judged(
    quantity: Quantity, known: dict[object, Blurred]
) -> tuple[Floats | float, Flags | bool]:
    if len(quantity.weights) < len(quantity.parts):
        return np.nan, True
    try:
        value, error = evaluated(quantity.expression, known).floats()
        chances = [evaluated(chance, known) for chance in quantity.conditions.values()]
    except Unsupported:
        return np.nan, True
    sure = np.isfinite(value) & (error <= _LARGEST_ERROR * np.abs(value) + 100 * UNDERFLOW)
    for chance in chances:
        value = np.where(chance.is_zero, np.nan, value)
        sure = (sure & (chance.error < chance.value)) | chance.is_zero
    return value, ~sure
