"""Means over the law of the rate in float64, by a quadrature that checks its own error."""

from collections.abc import Sequence

import numpy as np

from derive._core import Floats, Indices, PrecisionError
from derive._model import Rates, highest_rates, over_rates
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.measures import exact_rows
from verify._exact.floats.rows import Row
from verify._exact.mixed.stability import unstable_at_highest

_TOLERANCE, _LARGEST_ERROR = 3e-11, 8e-10
UNDERFLOW = 1e-290
"""Below this a mean has lost digits, since the density has underflowed where its mass lies."""


def float_means(
    law: FloatLaw,
    rows: Sequence[Row],
    by_calls: Sequence[bool],
    laws: Rates,
    service: Floats,
    servers: Floats,
    deadline: Floats | None,
) -> tuple[Floats, Floats]:
    """For rows that are one weight each: the means, and the errors of the quadrature."""
    highest = highest_rates(laws, law.never_leave)
    for case in np.flatnonzero(servers * service < highest * law.never_leave * (1 + 1e-14))[:1]:
        raise unstable_at_highest(law.never_leave, highest[case], (servers * service)[case])

    weights = [row.measure.quantity.weights[0] for row in rows]
    counted = any(weight.count_power or weight.counts.cuts for weight in weights)

    def at(cases: Indices, rates: Floats) -> Floats:
        # With no servers a caller's lot is the same at every rate, and is dear to find.
        repeats = np.append(False, np.diff(cases) == 0) & (servers[cases] == 0) & (not counted)
        own = cases[~repeats]
        times = None if deadline is None else deadline[own]
        found = exact_rows(law, rows, rates[~repeats], service[own], servers[own], times)
        return found[:, np.cumsum(~repeats) - 1]

    means, errors = over_rates(laws, service, servers, at, weights, np.array(by_calls), _TOLERANCE)
    # A mean of N - n may be 0 by cancellation, and its formula then judges the error.
    signed = np.array([weight.count_power % 2 for weight in weights])[:, None] * (servers + 1)
    reached = errors <= _LARGEST_ERROR * (np.abs(means) + signed) + UNDERFLOW
    for row, case in np.argwhere(~reached & ~np.isinf(means))[:1]:
        raise PrecisionError(
            f"the quadrature over the arrival rate did not settle {rows[row].measure.name} with "
            f"{servers[case]:g} servers: it is {means[row, case]:.6g} to within "
            f"{errors[row, case]:.2g}",
            "take a law with a smoother density or a lighter tail, or derive.Scenarios",
        )
    return means, np.where(np.isinf(means), 0, errors)
