"""The parts of the exact solution that are incomplete gamma functions, in float64."""

import math

import numpy as np
from scipy import special

from derive._core.floats.runtime import gauss_rule
from derive._core.types import Floats

# Beyond this shape, scipy's incomplete gamma functions lose digits in their tails.
_LARGEST_SHAPE = 2e4
_DROP = 36.0


def log_idle_mass(load: Floats, servers: Floats) -> Floats:
    """The log of ``exp(R) * R**-n * Gamma(n, R)``: mu times the mass on x < 0, where p(0) = 1."""
    small = load < 25
    if not small.any():
        return _by_quadrature(load, servers)
    result = np.empty_like(load)
    r, n = load[small], servers[small]
    result[small] = r - n * np.log(r) + special.gammaln(n) + np.log(special.gammaincc(n, r))
    result[~small] = _by_quadrature(load[~small], servers[~small])
    return result


def _by_quadrature(load: Floats, servers: Floats) -> Floats:
    """Integrate ``exp(n*v - R*expm1(v))`` over v > 0, outward from its peak on both sides."""
    nodes, weights = gauss_rule(22)
    surplus = np.maximum(servers - load, 0)
    peak, level, fall = np.log1p(surplus / load), load + surplus, load + surplus - servers

    def side(reach: Floats) -> Floats:
        v = nodes[:, None] * reach
        heights = np.expm1(v)
        heights *= -level
        v *= servers
        heights += v
        return np.abs(reach) * (weights @ np.exp(heights, out=heights))

    reach = 2 * _DROP / (fall + np.sqrt(fall * fall + 2 * _DROP * level))
    mass = side(reach / (1 + reach * (level * reach / (level * reach + 2 * fall)) / 7))
    if surplus.any():
        reach = np.sqrt(2 * _DROP / level)
        mass += side(-np.minimum(peak, reach * (1 + reach / 4)))
    return np.log(mass) + _height(load, surplus, peak)


def _height(load: Floats, surplus: Floats, peak: Floats) -> Floats:
    """``n*log(n/R) - (n - R)``, by a series where its terms cancel."""
    u = surplus / (2 * load + surplus)
    square = u * u
    series = (
        u * square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square / 11))))
    )
    return np.where(
        u < 0.04, surplus * u + 2 * (load + surplus) * series, (load + surplus) * peak - surplus
    )


def _log_scale(shape: float, point: float) -> float:
    """The log of ``exp(point) * point**-shape * Gamma(shape)``."""
    if shape < 30:
        return point - shape * math.log(point) + math.lgamma(shape)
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
    if not all(0.01 < value < _LARGEST_SHAPE for value in (load, servers, shape, point)):
        return None
    upper, lower = float(special.gammaincc(servers, load)), float(special.gammainc(shape, point))
    if min(upper, lower) < 1e-12:
        return None
    scale = _log_scale(shape, point) - math.log(theta)
    odds = _log_scale(servers, load) - math.log(service) - scale + math.log(upper / lower)
    if abs(odds) > 600 or scale > 600:
        return None
    delay, idle = 1 / (1 + math.exp(odds)), 1 / (1 + math.exp(-odds))
    # The derivative of the density integrates to its change, which gives the abandonment.
    edge = math.exp(-scale) / (lower * arrival)
    abandon = delay * (1 - servers / load + edge)
    if abandon < 0.02 * delay * edge:
        return None
    if deadline is None:
        return delay, abandon, abandon / theta, None, None
    patient = math.exp(-theta * deadline)
    late, late_served = special.gammainc((shape, shape + 1), point * patient).tolist()
    served = (
        idle
        + delay * servers / load * (float(special.gammainc(shape + 1, point)) - late_served) / lower
    )
    if late < 1e-12 or served < 1e-2:
        return None
    return delay, abandon, abandon / theta, delay * patient * late / lower, served
