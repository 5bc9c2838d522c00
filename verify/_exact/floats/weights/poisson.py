"""Logarithms of Poisson chances and moments over a range, in float64. Counts are whole floats."""

import math

import numpy as np
from scipy import special

from derive._core import Floats
from derive._core.floats import gauss_rule
from verify._exact.floats.erlang import log_idle_mass
from verify._exact.precise.factors import stirling_numbers

# A range this short is summed, since the difference of two tails would cancel.
_SHORT_RANGE = 16
_STIRLING_SERIES_FROM = 30
# Below this count, a tail's series reaches rounding within so many terms.
_SERIES_BELOW, _SERIES_TERMS = 25, 64
_DROP, _GAUSS_NODES = 37.0, 26
# Up to this count, and down to this value, scipy's tails are within about 1e-13.
_SCIPY_COUNT, _SCIPY_TAIL = 2e4, 1e-4


def log_chance(mean: Floats, count: Floats) -> Floats:
    """``log P[X == count]``, written so that its large terms do not meet."""
    gap, inverse = mean - count, 1 / (count * count)
    log_ratio = np.where(mean > count / 2, np.log1p(gap / count), np.log(mean / count))
    stirling = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / count
    large = count * log_ratio - gap - stirling - np.log(math.tau * count) / 2
    small = special.xlogy(count, mean) - mean - special.gammaln(count + 1)
    return np.where(count < 0, -np.inf, np.where(count < _STIRLING_SERIES_FROM, small, large))


def log_moment(mean: Floats, least: Floats, most: Floats, power: int) -> Floats:
    """``log E[X**power; least <= X <= most]``, as a sum of positive factorial moments."""
    terms = [
        math.log(count) + special.xlogy(k, mean) + log_between(mean, least - k, most - k)
        for k, count in enumerate(stirling_numbers(power))
        if count
    ]
    return np.logaddexp.reduce(terms)


def log_between(mean: Floats, least: Floats, most: Floats) -> Floats:
    mean, least, most = np.broadcast_arrays(mean, np.maximum(least, 0), most)
    out = np.full(mean.shape, -np.inf)
    short = (least <= most) & (most - least < _SHORT_RANGE)
    if short.any():
        m, low, high = mean[short], least[short], most[short]
        counts = low + np.arange(np.max(high - low) + 1)[:, None]
        out[short] = np.logaddexp.reduce(np.where(counts <= high, log_chance(m, counts), -np.inf))
    long = most - least >= _SHORT_RANGE
    if long.any():
        m = mean[long]
        (below, from_least), (to_most, above) = _tails(m, least[long] - 1), _tails(m, most[long])
        left = to_most < from_least
        whole, less = np.where(left, to_most, from_least), np.where(left, below, above)
        out[long] = np.where(less > -np.inf, whole + np.log(-np.expm1(less - whole)), whole)
    return out


def log_error(mean: Floats, least: Floats, most: Floats, log: Floats) -> Floats:
    """About the error of such a logarithm, with that of a rounding of the mean."""
    spread = np.sqrt(mean)
    distance = np.maximum(np.maximum(least - mean, mean - most), 0) + spread
    width = np.where(most - least < _SHORT_RANGE, np.inf, most - least)
    rounded = 4e-16 * (distance + np.where(log > -np.inf, np.abs(log), 0))
    return (1e-13 + rounded) * (1 + spread / width)


def _tails(mean: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The logs of ``P[X <= count]`` and of ``P[X > count]``."""
    upper = count + 1 >= mean
    small = np.full(mean.shape, -np.inf)
    upper &= count >= 0
    left = (count >= 0) & (count < np.inf) & (mean > 0)
    for side, function in ((upper, special.gammainc), (~upper, special.gammaincc)):
        chosen = np.flatnonzero(left & side & (count < _SCIPY_COUNT))
        tail = function(count[chosen] + 1, mean[chosen])
        small[chosen], left[chosen] = np.log(tail), ~(tail > _SCIPY_TAIL)
    for side, over_chance in ((upper, _log_above), (~upper, log_idle_mass)):
        if (chosen := np.flatnonzero(left & side)).size:
            m, c = mean[chosen], count[chosen]
            small[chosen] = log_chance(m, c) + np.log(m) + over_chance(m, c + 1)
    large = np.log1p(-np.exp(small))
    return np.where(upper, large, small), np.where(upper, small, large)


def _log_above(mean: Floats, shape: Floats) -> Floats:
    """The log of ``exp(mean) * mean**-shape`` times the lower incomplete gamma function."""
    out, few = np.empty(mean.shape), shape < _SERIES_BELOW
    m, a, total = mean[few], shape[few], np.ones(few.sum())
    for k in range(_SERIES_TERMS if m.size else 0, 0, -1):
        total = 1 + total * m / (a + k)
    out[few] = np.log(total / a)
    m, a = mean[~few], shape[~few]
    reach = 2 * _DROP / (a - m + np.sqrt((a - m) ** 2 + 2 * _DROP * m))
    for _ in range(2):  # Newton's method, on a convex fall
        reach -= (a * reach + m * np.expm1(-reach) - _DROP) / (a - m * np.exp(-reach))
    nodes, weights = gauss_rule(_GAUSS_NODES)
    v = nodes[:, None] * reach
    out[~few] = np.log(reach * (weights @ np.exp(-a * v - m * np.expm1(-v))))
    return out
