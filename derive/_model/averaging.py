"""The mean of a queue's weights over the law of its arrival rate."""

from collections.abc import Sequence

import numpy as np

from derive._core.floats.averages import Integrand, averages
from derive._core.types import Flags, Floats, Indices
from derive._model.arrivals import ContinuousRate, FiniteRate, Rates
from derive._model.day import ranges
from derive._model.weights import Weight

# In units of sqrt(n) from the rate that the servers can just keep up with.
_MARKS = np.array([-4.0, 0.0, 4.0])
_POINTS = 200_000
# A scenario with no calls is read at this share of the service rate.
_NEXT_TO_NONE = 1e-100


def turning_rates(service: Floats, servers: Floats) -> Floats:
    """Rows of rates about the near kink, where callers begin to wait."""
    return service * (servers + _MARKS[:, None] * np.sqrt(servers + 1))


def natural_sizes(weights: Sequence[Weight], service: Floats, servers: Floats) -> Floats:
    """What each weight may come to in an overloaded queue, but for the patience's own scale."""
    return np.array([service**-w.time_degree * (servers + 1) ** w.count_power for w in weights])


def over_rates(
    laws: Rates,
    service: Floats,
    servers: Floats,
    function: Integrand,
    weights: Sequence[Weight],
    by_calls: Flags,
    tolerance: float,
) -> tuple[Floats, Floats]:
    """A row of means for each of the function's rows, and their errors from quadrature.

    A row that is not ``by_calls`` is a mean over time, and so not weighted by the rate.
    """
    means, errors = np.zeros((2, len(weights), laws.size))
    finite = np.array([isinstance(law, FiniteRate) for law in laws], bool)
    for chosen in (finite, ~finite):
        cases = np.flatnonzero(chosen)
        points = np.cumsum([_cost(law) for law in laws[cases]])
        for batch in np.split(cases, np.flatnonzero(np.diff(points // _POINTS)) + 1):

            def own(places: Indices, rates: Floats, batch: Indices = batch) -> Floats:
                at = batch[places]
                return function(at, np.maximum(rates, _NEXT_TO_NONE * service[at]))

            if batch.size and chosen is finite:
                means[:, batch] = _summed(list(laws[batch]), own, by_calls)
            elif batch.size:
                queue = service[batch], servers[batch]
                means[:, batch], errors[:, batch] = averages(
                    [law.density for law in laws[batch]], own, by_calls,
                    natural_sizes(weights, *queue), turning_rates(*queue), tolerance,
                )  # fmt: skip
    return means, errors


def _cost(law: FiniteRate | ContinuousRate) -> int:
    return law.rates.size if isinstance(law, FiniteRate) else 40 * law.density.edges.size


def _summed(laws: Sequence[FiniteRate], function: Integrand, by_calls: Flags) -> Floats:
    counts = np.array([law.rates.size for law in laws])
    owners, _ = ranges(0 * counts, counts - 1)
    rates = np.concatenate([law.rates for law in laws])
    shares = np.concatenate([law.weights for law in laws])
    calls = shares * rates / np.array([law.mean for law in laws])[owners]
    weights = np.where(by_calls[:, None], calls, shares)
    with np.errstate(invalid="ignore"):
        terms = np.where(weights > 0, weights * function(owners, rates), 0)
    return np.add.reduceat(terms, np.cumsum(counts) - counts, axis=1)
