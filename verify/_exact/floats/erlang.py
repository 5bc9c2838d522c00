"""The parts of the exact solution that are incomplete gamma functions, in float64."""

import math

import numpy as np
from scipy import special

from derive._core import Floats
from derive._core.floats import gauss_rule

# The terms of the closed form cancel, for an error of about 5e-14 here that grows with the load.
_QUADRATURE_LOAD = 25
# Each side of the peak is integrated until the integrand is down by exp(-36) = 2e-16.
_DROP = 36.0
# Enough for about 2e-14 over that drop.
_GAUSS_NODES = 22
# The cubic term moves the end of a side by about reach**2/6. These divisors, in place of the 6,
# err outward, so that from _QUADRATURE_LOAD on the true drop is between 36 and about 40.
_RIGHT_DIVISOR, _LEFT_DIVISOR = 7, 4

# Below this, the first term left out of atanh's series changes the height by a relative 3e-17.
_ATANH_SERIES_BELOW = 0.04
# From this shape on, the first term left out of Stirling's series is at most 5e-17.
_STIRLING_SERIES_FROM = 30

# scipy's incomplete gamma functions lose digits in their tails, from about ten times this shape.
_LARGEST_SHAPE = 2e4
# Keeps away from zero, where the closed form has logs and poles. The margin is generous.
_SMALLEST_SHAPE = 0.01
# scipy's relative error grows along a tail: down to this value it is within about 1e-12.
_SMALLEST_TAIL = 1e-12
# exp leaves the range of float64 near 709, and its result is still to be multiplied.
_LARGEST_EXPONENT = 600
# The abandonment and the service level are differences. At these shares of the terms that cancel,
# they lose up to two digits.
_SMALLEST_ABANDON_SHARE, _SMALLEST_SERVICE_LEVEL = 0.02, 1e-2


def log_idle_mass(load: Floats, servers: Floats) -> Floats:
    """The log of ``exp(R) * R**-n * Gamma(n, R)``: mu times the mass on x < 0, where p(0) = 1."""
    small = load < _QUADRATURE_LOAD
    if not small.any():
        return _by_quadrature(load, servers)
    result = np.empty_like(load)
    r, n = load[small], servers[small]
    result[small] = r - n * np.log(r) + special.gammaln(n) + np.log(special.gammaincc(n, r))
    result[~small] = _by_quadrature(load[~small], servers[~small])
    return result


def _by_quadrature(load: Floats, servers: Floats) -> Floats:
    """Integrate ``exp(n*v - R*expm1(v))`` over v > 0, outward from its peak on both sides."""
    nodes, weights = gauss_rule(_GAUSS_NODES)
    surplus = np.maximum(servers - load, 0)
    peak, level, fall = np.log1p(surplus / load), load + surplus, load + surplus - servers

    def side(reach: Floats) -> Floats:
        v = nodes[:, None] * reach
        heights = np.expm1(v)
        heights *= -level
        v *= servers
        heights += v
        return np.abs(reach) * (weights @ np.exp(heights, out=heights))

    # Each reach is where the exponent, taken as a parabola, has fallen by _DROP.
    reach = 2 * _DROP / (fall + np.sqrt(fall * fall + 2 * _DROP * level))
    curved_share = level * reach / (level * reach + 2 * fall)
    mass = side(reach / (1 + reach * curved_share / _RIGHT_DIVISOR))
    if surplus.any():
        reach = np.sqrt(2 * _DROP / level)
        mass += side(-np.minimum(peak, reach * (1 + reach / _LEFT_DIVISOR)))
    return np.log(mass) + _height(load, surplus, peak)


def _height(load: Floats, surplus: Floats, peak: Floats) -> Floats:
    """``n*log(n/R) - (n - R)``, through ``log(n/R) = 2*atanh(u)`` where its terms cancel."""
    u = surplus / (2 * load + surplus)
    by_series = surplus * u + 2 * (load + surplus) * _atanh_series(u)
    return np.where(u < _ATANH_SERIES_BELOW, by_series, (load + surplus) * peak - surplus)


def _atanh_series(u: Floats) -> Floats:
    """``atanh(u) - u = u**3/3 + u**5/5 + ...``"""
    square = u * u
    return (
        u * square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square / 11))))
    )


def _log_scale(shape: float, point: float) -> float:
    """The log of ``exp(point) * point**-shape * Gamma(shape)``."""
    if shape < _STIRLING_SERIES_FROM:
        return point - shape * math.log(point) + math.lgamma(shape)
    # Stirling's series, with the Bernoulli numbers B: the sum of B(2k)/(2k*(2k-1)*shape**(2k-1)).
    inverse = 1 / (shape * shape)
    stirling = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / shape
    return (
        shape * math.log1p((shape - point) / point)
        - (shape - point)
        + stirling
        + math.log(math.tau / shape) / 2
    )


def erlang_a(
    theta: float, arrival: float, service: float, servers: float, deadline: float | None
) -> tuple[float, float, float, float | None, float | None] | None:
    """The five measures of one Erlang-A queue, or None where this closed form would lose digits."""
    load, shape, point = arrival / service, servers * service / theta, arrival / theta
    if not all(_SMALLEST_SHAPE < value < _LARGEST_SHAPE for value in (load, servers, shape, point)):
        return None
    upper, lower = float(special.gammaincc(servers, load)), float(special.gammainc(shape, point))
    if min(upper, lower) < _SMALLEST_TAIL:
        return None
    scale = _log_scale(shape, point) - math.log(theta)
    odds = _log_scale(servers, load) - math.log(service) - scale + math.log(upper / lower)
    if abs(odds) > _LARGEST_EXPONENT or scale > _LARGEST_EXPONENT:
        return None
    delay, idle = 1 / (1 + math.exp(odds)), 1 / (1 + math.exp(-odds))
    # The derivative of the density integrates to its change, which gives the abandonment.
    edge = math.exp(-scale) / (lower * arrival)
    abandon = delay * (1 - servers / load + edge)
    if abandon < _SMALLEST_ABANDON_SHARE * delay * edge:
        return None
    if deadline is None:
        return delay, abandon, abandon / theta, None, None
    patient = math.exp(-theta * deadline)
    late, late_served = special.gammainc((shape, shape + 1), point * patient).tolist()
    served = (
        idle
        + delay * servers / load * (float(special.gammainc(shape + 1, point)) - late_served) / lower
    )
    if late < _SMALLEST_TAIL or served < _SMALLEST_SERVICE_LEVEL:
        return None
    return delay, abandon, abandon / theta, delay * patient * late / lower, served
