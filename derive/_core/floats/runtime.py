"""The functions that generated code calls.

An exported module carries a copy of those that it uses, so they need only numpy and scipy.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

# The header of an exported module repeats these names.
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
FloatOrArray = float | Floats
Generated = Callable[..., tuple[FloatOrArray, FloatOrArray]]
"""A function of floats or arrays that returns a value and its error."""


def normal_density(z: FloatOrArray) -> FloatOrArray:
    """The standard normal density."""
    return np.exp(-0.5 * z * z) * 0.3989422804014327


def normal_hazard(z: FloatOrArray) -> FloatOrArray:
    """The hazard rate of the standard normal law."""
    return 0.7978845608028654 / special.erfcx(z * 0.7071067811865476)


def normal_quantile(p: FloatOrArray) -> FloatOrArray:
    """The z with P{Z > z} = p."""
    return -special.ndtri(p)


def normal_mean_excess(z: FloatOrArray, hazard: FloatOrArray) -> Floats:
    """h(z) - z, by a continued fraction where the difference cancels."""
    excess = np.asarray(hazard - z)
    far = z > 12
    if np.any(far):
        large = np.asarray(z)[far]
        fraction = np.zeros_like(large)
        for k in range(14, 0, -1):
            fraction = k / (large + fraction)
        excess[far] = fraction
    return excess


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def normal_excess(z: FloatOrArray, highest: int) -> Floats:
    """E[(Z - z)**k | Z > z] for k up to ``highest``.

    The two-term recurrence adds positive terms for z < 0 but cancels for z > 0, where a quadrature
    of the positive integrand takes over.
    """
    shape, z = np.shape(z), np.ravel(z)
    moments = np.ones((highest + 1, z.size))
    moments[1] = normal_hazard(z) - z
    for k in range(1, highest):
        moments[k + 1] = k * moments[k - 1] - z * moments[k]
    positive = z > 0.25
    if positive.any():
        large, drop = z[positive], 42 + 3 * highest
        reach = 2 * drop / (large + np.sqrt(large * large + 2 * drop))
        nodes, weights = gauss_rule(48 + highest)
        u = nodes[:, None] * reach
        powers = np.arange(highest + 1)[:, None]
        sums = (weights * nodes**powers) @ np.exp(-u * (large + u / 2))
        moments[:, positive] = sums / sums[0] * reach**powers
    return moments.reshape(highest + 1, *shape)


def normal_beyond(z: FloatOrArray, cut: FloatOrArray) -> Floats:
    """P{Z > z + cut | Z > z}."""
    scaled = np.exp(-cut * (z + cut / 2)) * normal_hazard(z) / normal_hazard(z + cut)
    return np.where(z > 0, scaled, special.ndtr(-z - cut) / special.ndtr(-z))


def normal_within(z: FloatOrArray, cut: FloatOrArray) -> Floats:
    """P{Z <= z + cut | Z > z}."""
    left = (special.ndtr(z + cut) - special.ndtr(z)) / special.ndtr(-z)
    value = np.where(z + cut < 0, left, 1 - normal_beyond(z, cut))
    nodes, weights = gauss_rule(8)
    short = sum(
        w * np.exp(-u * cut * (z + u * cut / 2)) for u, w in zip(nodes, weights, strict=True)
    )
    return np.where(cut * (np.abs(z) + cut) < 0.5, short * cut * normal_hazard(z), value)


def lower_gamma(a: FloatOrArray, z: FloatOrArray) -> FloatOrArray:
    """The lower incomplete gamma function."""
    return special.gammainc(a, z) * special.gamma(a)


def upper_gamma(a: FloatOrArray, z: FloatOrArray) -> FloatOrArray:
    """The upper incomplete gamma function, for a of any sign."""
    if np.all(a > 0):
        return special.gammaincc(a, z) * special.gamma(a)

    def integrand(u: FloatOrArray, a: FloatOrArray, z: FloatOrArray) -> tuple[FloatOrArray, float]:
        return np.exp(a * u - z * np.expm1(u)), 0.0

    return z**a * np.exp(-z) * area(integrand, 0.0, np.log1p((50 + 9 * np.abs(a)) / z), a, z)


def lambert_w(z: FloatOrArray, branch: int) -> Floats:
    """A real branch of the Lambert W function."""
    value = special.lambertw(z, branch, tol=1e-15)
    return np.where(value.imag == 0, value.real, np.nan)


def area(
    integrand: Generated, start: FloatOrArray, end: FloatOrArray, *parameters: FloatOrArray
) -> Floats:
    """The integral of a function that returns (value, error); nan where it does not converge."""
    from scipy.integrate import tanhsinh

    def height(u: Floats, *arguments: FloatOrArray) -> Floats:
        return integrand(u, *arguments)[0] + np.zeros_like(u)

    if (
        np.size(end) > 64
        and np.all(np.isfinite(end))
        and not any(map(np.ndim, (start, *parameters)))
    ):
        # One integrand for every point: integrate between neighbours, and add up.
        ends = np.maximum(np.ravel(end), start)
        grid = start + (ends.max() - start) * 0.98 ** np.arange(2000.0)
        edges, places = np.unique(np.concatenate([ends, grid]), return_inverse=True)
        steps = np.diff(edges)
        rough, fine = (
            steps
            * sum(
                w * height(edges[:-1] + u * steps, *parameters)
                for u, w in zip(*gauss_rule(n), strict=True)
            )
            for n in (4, 6)
        )
        doubtful = ~(np.abs(fine - rough) <= 1e-15 * np.abs(fine) + 1e-17 * np.abs(np.cumsum(fine)))
        low, high = np.append(start, edges[:-1][doubtful]), np.append(edges[0], edges[1:][doubtful])
        careful = tanhsinh(height, low, high, args=parameters, rtol=1e-14, atol=1e-300, minlevel=3)
        fine[doubtful] = careful.integral[1:]
        totals = np.cumsum(np.append(careful.integral[0], fine))
        trusted = np.cumsum(
            np.append(careful.error[0], _spread(careful.error[1:], doubtful))
        ) <= 1e-12 * np.abs(totals)
        at_ends = np.where(trusted, totals, np.nan)[places[: ends.size]].reshape(np.shape(end))
        return np.where(end >= start, at_ends, np.nan)
    result = tanhsinh(
        height, start, end, args=parameters, rtol=1e-14, atol=1e-300, minlevel=5, maxlevel=11
    )
    return np.where(result.error <= 1e-13 * np.abs(result.integral), result.integral, np.nan)


def area_through(
    cuts: list[float], integrand: Generated, start: FloatOrArray, end: FloatOrArray
) -> Floats:
    """As `area`, with the range cut at given points."""
    from scipy.integrate import tanhsinh

    def height(u: Floats) -> Floats:
        return integrand(u)[0] + np.zeros_like(u)

    start, end = (limit[..., None] for limit in np.broadcast_arrays(start, end))
    edges = np.clip([-np.inf, *cuts, np.inf], start, end)
    parts = tanhsinh(height, edges[..., :-1], edges[..., 1:], rtol=1e-14, atol=1e-300, minlevel=3)
    total = parts.integral.sum(axis=-1)
    return np.where(parts.error.sum(axis=-1) <= 1e-13 * np.abs(total), total, np.nan)


def _spread(values: Floats, places: Flags) -> Floats:
    """The values at the marked places, and zero elsewhere."""
    spread = np.zeros(places.shape)
    spread[places] = values
    return spread


def unbounded(position: FloatOrArray, start: FloatOrArray, end: FloatOrArray) -> Floats:
    """Map the real line onto an interval, logarithmically at each end."""
    inside = np.where(np.isinf(end), np.exp(position), (end - start) * special.expit(position))
    return np.where(np.isinf(start), np.sinh(position), start + inside)


def root(
    function: Generated,
    level: FloatOrArray,
    start: FloatOrArray,
    end: FloatOrArray,
    *parameters: FloatOrArray,
) -> tuple[Floats, FloatOrArray, FloatOrArray]:
    """Where an increasing function reaches ``level``, the slope there, and the point's error."""
    from scipy.optimize.elementwise import find_root

    def gap(u: FloatOrArray, level: FloatOrArray, *arguments: FloatOrArray) -> FloatOrArray:
        return function(u, *arguments)[0] - level

    shape = np.broadcast_shapes(*map(np.shape, (level, start, end, *parameters)))
    shared = [value for value in parameters if np.ndim(value) == 0]
    if (
        len(shared) == len(parameters)
        and np.ndim(start) == np.ndim(end) == 0
        and np.size(level) > 64
    ):
        grid = unbounded(np.sinh(np.linspace(-5, 5, 4001)), start, end)
        heights = np.maximum.accumulate(np.nan_to_num(function(grid, *shared)[0], nan=-np.inf))
        index = np.clip(np.searchsorted(heights, level), 2, grid.size - 2)
        bracket = grid[index - 2], grid[index + 1]
    else:
        # Walk outward, so that the function is never asked for a value far beyond its root.
        low, high, step = np.full(shape, -np.inf), np.full(shape, np.inf), 1.0
        position = np.full(shape, 0.0625)
        for _ in range(14):
            above = gap(unbounded(position, start, end), level, *parameters) > 0
            low, high = np.where(above, low, position), np.where(above, position, high)
            if np.all(high - low <= 1):
                break
            outward = np.where(above, high - step, low + step)
            position, step = np.where(np.isfinite(high - low), (low + high) / 2, outward), 2 * step
        bracket = unbounded(low, start, end), unbounded(high, start, end)
    if len(shared) == len(parameters):
        found = find_root(
            lambda u, y: gap(u, y, *shared), bracket, args=(level,), tolerances={"fatol": 0}
        )
    else:
        found = find_root(gap, bracket, args=(level, *parameters), tolerances={"fatol": 0})
    value = np.where(found.success, found.x, np.nan)
    height, error = function(value, *parameters)
    nudge = np.where(np.isinf(start), 1e-5 * (1 + np.abs(value)), 1e-5 * (value - start))
    slope = (height - function(value - nudge, *parameters)[0]) / nudge
    return value, slope, (np.abs(height) + error) / np.abs(slope) + 4 * np.abs(value)


def choose(
    conditions: list[Flags | bool], branches: list[Generated], *arguments: FloatOrArray
) -> tuple[Floats, Floats]:
    """Evaluate each branch only where it applies. Branches return (value, error)."""
    shape = np.broadcast_shapes(*map(np.shape, (*conditions, *arguments)))
    value, error, remaining = np.full(shape, np.nan), np.zeros(shape), np.ones(shape, bool)
    for condition, branch in zip(conditions, branches, strict=True):
        chosen = remaining & condition
        if chosen.any():
            parts = (np.broadcast_to(a, shape)[chosen] if np.ndim(a) else a for a in arguments)
            value[chosen], error[chosen] = branch(*parts)
            remaining = remaining & ~chosen
    return value, error
