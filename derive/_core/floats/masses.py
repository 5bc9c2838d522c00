"""The integrals that a universal formula is made of, for generated code.

An exported module carries a copy of those that it uses, so they need only numpy and scipy.
"""

from functools import cache

import numpy as np

from derive._core.floats.runtime import FloatOrArray, Floats, Generated, gauss_rule


def exp_excess(u: Floats) -> Floats:
    """exp(u) - 1 - u."""
    series = u / 12 + 1
    for k in range(11, 2, -1):
        series *= u
        series *= 1 / k
        series += 1
    return np.where(np.abs(u) < 0.25, series * u * u / 2, np.expm1(u) - u)


def erlang_b(n: FloatOrArray, load: FloatOrArray) -> Floats:
    """Erlang's loss formula for real n > -1, from the integral of exp((n+1)*s - load*expm1(s))."""
    shape = np.broadcast_shapes(np.shape(n), np.shape(load))
    count, load = (np.broadcast_to(a, shape).ravel().astype(float) for a in (n + 1.0, load))
    top, peak = np.maximum(count, load), np.log1p(np.maximum(count - load, 0) / load)
    drift = top - count
    right = np.minimum(80 / (drift + np.sqrt(drift * drift + 80 * top)), np.log(4 + 80 / top))
    left = np.minimum(peak, np.sqrt(80 / top) + 40 / top)
    mass = np.zeros(top.shape)
    # Between these sizes the shape is nearly Gaussian, and exp(u) - 1 - u keeps digits enough.
    is_mild = (top > 20) & (top < 1e4)
    for reach in (right, -left):
        for chosen, size in ((is_mild, 28), (~is_mild, 64)):
            nodes, weights = gauss_rule(size)
            places = np.flatnonzero(chosen & (reach != 0))
            for first in range(0, places.size, 512):
                at = places[first : first + 512]
                u = nodes[:, None] * reach[at]
                excess = np.expm1(u) - u if chosen is is_mild else exp_excess(u)
                mass[at] += np.abs(reach[at]) * (
                    weights @ np.exp(-drift[at] * u - top[at] * excess)
                )
    return (np.exp(-count * exp_excess(-peak)) / (load * mass)).reshape(shape)


def exp_moments(z: Floats, highest: int) -> Floats:
    """The integrals of s**k * exp(z*s) over 0 < s < 1, for k up to ``highest``."""
    if not highest:
        return np.where(z == 0, 1.0, np.expm1(z) / z)[None]
    moments, top, border = np.empty((highest + 1, z.size)), np.exp(z), highest / 2
    moments[0] = np.expm1(z) / z
    for k in range(1, highest + 1):
        moments[k] = (top - k * moments[k - 1]) / z
    near = np.abs(z) < border
    if near.any():  # there the recurrence is stable downward, from any start far enough up
        small, top, value = z[near], top[near], 0 * z[near]
        for k in range(2 * highest + 20, 0, -1):
            value *= small
            value -= top
            value *= -1 / k
            if k <= highest + 1:
                moments[k - 1, near] = value
    return moments


def gauss_moments(p: FloatOrArray, q: FloatOrArray, end: FloatOrArray, highest: int) -> Floats:
    """The integrals of y**k * exp(-p*y - q*y**2/2) from 0 to ``end``, for k up to ``highest``."""
    shape = np.broadcast_shapes(*map(np.shape, (p, q, end)))
    p, q, end = (np.broadcast_to(a, shape).ravel().astype(float) for a in (p, q, end))
    if not q.any() and np.all(np.abs(end) < 1e8):
        moments = exp_moments(-p * end, highest)
        for k in range(highest + 1):
            moments[k:] *= end
        return moments.reshape(-1, *shape)
    moments, live = np.zeros((highest + 1, p.size)), end != 0
    side = np.sign(end[live])
    p, q, length = side * p[live], q[live], np.abs(end[live])
    peak = np.where(p < 0, np.minimum(-p / q, length), 0.0)
    slope, drop = np.abs(p + q * peak), 42 + 3 * highest
    reach = 2 * drop / (slope + np.sqrt(slope * slope + 2 * drop * q))
    nodes, weights = gauss_rule(48 + highest)
    sums = np.zeros((highest + 1, p.size))
    for span in (np.minimum(reach, length - peak), -np.minimum(reach, peak)):
        at = span != 0
        y = peak[at] + nodes[:, None] * span[at]
        heights = np.abs(span[at]) * np.exp(-y * (p[at] + q[at] * y / 2))
        for k in range(highest + 1):
            sums[k, at] += weights @ heights
            heights *= y
    moments[:, live] = np.where(q >= 0, sums * side ** np.arange(1, highest + 2)[:, None], np.nan)
    return moments.reshape(-1, *shape)


def gauss_edge(k: int, p: FloatOrArray, q: FloatOrArray, end: FloatOrArray) -> Floats:
    """The size of the integrand of `gauss_moments` at its end."""
    return np.where(np.isinf(end), 0.0, np.abs(end) ** k * np.exp(-end * (p + q * end / 2)))


def until_underflow(heights: Floats, axis: int) -> Floats:
    """Past a point at which a falling function has underflowed, a factor of it may overflow."""
    return np.where(np.isfinite(heights) | (np.cumsum(heights == 0, axis) == 0), heights, 0.0)


@cache
def panel_rule() -> tuple[Floats, Floats, Floats]:
    """Nodes, weights, and what gives the last two Legendre coefficients of a function there.

    The rule's error is about their square.
    """
    nodes, weights = gauss_rule(20)
    last = 37 * np.polynomial.legendre.legvander(2 * nodes - 1, 19)[:, -2:] * weights[:, None]
    return nodes, weights, last


def bell_area(
    integrand: Generated, start: FloatOrArray, end: FloatOrArray, *parameters: FloatOrArray
) -> tuple[Floats, Floats]:
    """The integral of a function that falls away from near 0, and its error in roundings."""
    arrays = np.broadcast_arrays(start, end, *parameters)
    shape, flat = arrays[0].shape, np.array([np.ravel(a) for a in arrays], float)
    found, waiting = np.zeros((4, flat.shape[1])), np.arange(flat.shape[1])
    for parts in (1, 4):
        for first in range(0, waiting.size, 256 // parts):
            rows = waiting[first : first + 256 // parts]
            found[:, rows] = bell_sums(integrand, flat[:, rows], parts)
        total, size, noise, rough = found
        waiting = np.flatnonzero(rough > 1e4 * size + noise)
    return total.reshape(shape), (8 * size + noise + rough).reshape(shape)


def bell_sums(integrand: Generated, arguments: Floats, parts: int) -> Floats:
    """The integral, that of the size, and two errors. Each octave is cut into ``parts`` panels."""
    found = total, size, noise, rough = np.zeros((4, arguments.shape[1]))
    nodes, weights, last = panel_rule()
    for side, limit in ((1, arguments[1]), (-1, -arguments[0])):
        rows, octaves = np.flatnonzero(limit), np.array([0.0, 1, 2, 4, 8, 16])
        while rows.size and octaves[0] < 1e6:
            places = np.arange((octaves.size - 1) * parts + 1) / parts
            edges = np.interp(places, np.arange(octaves.size), octaves)
            cuts = np.minimum(edges, limit[rows, None])
            widths = np.diff(cuts)
            points = side * (cuts[:, :-1, None] + widths[..., None] * nodes)
            heights, errors = integrand(points, *arguments[2:, rows, None, None])
            heights = np.broadcast_to(heights, points.shape).reshape(rows.size, -1)
            heights = until_underflow(heights, 1).reshape(points.shape)
            sizes = np.abs(heights) @ weights
            tails = np.sum(np.abs(heights @ last), axis=-1)
            total[rows] += np.sum(widths * (heights @ weights), axis=1)
            size[rows] += np.sum(widths * sizes, axis=1)
            noise[rows] += np.sum(widths * (np.where(heights == 0, 0.0, errors) @ weights), axis=1)
            rough[rows] += 1e15 * np.sum(widths * tails * (tails / (sizes + 1e-300)), axis=1)
            far, before = np.abs(heights[:, -1, -1]), np.abs(heights[:, -1, -2])
            alive = (far * edges[-1] > 1e-17 * size[rows]) | (far > before)
            rows, octaves = rows[alive & (limit[rows] > edges[-1])], edges[-1] * 2 ** np.arange(3)
        total[rows] = np.nan
    return found
