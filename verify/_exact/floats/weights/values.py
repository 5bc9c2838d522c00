"""The formulas of measures in a block of queues, and whether their digits can be trusted."""

from collections.abc import Sequence

import numpy as np
import sympy

from derive._core import Flags, Floats, PrecisionError
from derive._model import Quantile, Quantity, Weight
from verify._exact.cells import in_disjoint_cells
from verify._exact.floats.weights.blurred import Blurred, Unsupported, evaluated
from verify._exact.floats.weights.means import Queues
from verify._exact.floats.weights.quantiles import quantile_of

# The estimate of the error is rarely below the error, and mostly far above it.
_LARGEST_ERROR = 2e-9
_UNDERFLOW = 1e-317


def values_of(queues: Queues, quantities: Sequence[Quantity]) -> tuple[Floats, Flags]:
    """A row for each quantity, with nan where it is undefined; and which entries need mpmath."""
    values, doubtful = _as_written(queues, quantities)
    for row, quantity in enumerate(quantities):
        if (cases := np.flatnonzero(doubtful[row])).size and quantity.expression.has(sympy.Add):
            disjoint = in_disjoint_cells(quantity)
            if disjoint != quantity:
                (values[row, cases],), (doubtful[row, cases],) = _as_written(
                    queues.some(cases), [disjoint]
                )
    return values, doubtful


def _as_written(queues: Queues, quantities: Sequence[Quantity]) -> tuple[Floats, Flags]:
    values = np.full((len(quantities), queues.load.size), np.nan)
    doubtful = np.ones(values.shape, bool)
    try:
        weights = dict.fromkeys(w for quantity in quantities for w in quantity.weights)
        masses, failed = queues.masses([Weight(), *weights])
        share = masses[Weight()] ** -1
        means = {weight: masses[weight] * share for weight in weights}
        for row, quantity in enumerate(quantities):
            known = queues.numbers | {
                symbol: quantile_of(queues, part) if isinstance(part, Quantile) else means[part]
                for symbol, part in quantity.parts.items()
            }
            values[row], doubtful[row] = _judged(quantity, known)
    except (Unsupported, PrecisionError):
        return values, doubtful | True
    return values, doubtful | failed


def _judged(quantity: Quantity, known: dict[object, Blurred]) -> tuple[Floats, Flags]:
    found = evaluated(quantity.expression, known)
    value, error = found.floats()
    # A value that underflows must still have its digits, or be small by a wide margin.
    sure = (found.error <= _LARGEST_ERROR * np.abs(found.value)) | (error < _UNDERFLOW)
    sure &= np.isfinite(found.value)
    for chance in (evaluated(chance, known) for chance in quantity.conditions.values()):
        value = np.where(chance.is_zero, np.nan, value)
        sure = (sure & (chance.error < chance.value)) | chance.is_zero
    return np.clip(value, 0, 1) if quantity.is_probability else value, ~sure
