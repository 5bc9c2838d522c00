"""A coarse quadrature over the positive offered waits of many queues at once.

The exponent ``lambda*H(x) - n*mu*x`` is concave. So between its peak and any cut it is monotone,
and the mass lies at the end that is nearer the peak.
"""

from collections.abc import Callable

import numpy as np

from derive._asymptotics.staffing.placed import Queues
from derive._core.floats.lobatto import lobatto_nodes, lobatto_weights
from derive._core.floats.runtime import gauss_rule
from derive._core.solvers.bisection import bisect
from derive._core.types import Flags, Floats, Indices
from derive.laws._patience import Patience
from derive.laws._rough import RoughLaw, rough_law

Integrands = Callable[[Indices, Floats, Floats], Floats]
"""From each panel's queue, its points and H there: a row of values for each integral."""


def _lobatto_rule(count: int) -> tuple[Floats, Floats]:
    """Its nodes at the ends feel a layer that is too thin for Gauss's. They lie just inside."""
    nodes = lobatto_nodes(count)
    return (nodes * (1 - 1e-8) + 1) / 2, lobatto_weights(nodes)


_FINE, _ROUGH = gauss_rule(9), _lobatto_rule(7)
_NODES = np.append(_FINE[0], _ROUGH[0])
MIDDLE = 4
"""The column of the point at the middle of each panel."""
_RULES = np.array([np.append(_FINE[1], 0 * _ROUGH[1]), np.append(0 * _FINE[1], _ROUGH[1])]).T
# The first panels, in units of a distance in whose far half the exponent drops by _DROP or more.
_DROP, _MARKS = 18.0, np.array([0, 0.15, 0.4, 1, 20])
# The rough rule's error. The fine rule's is nearer its square.
_AGREEMENT = 3e-5
_MOST_HALVINGS, _MOST_PANELS = 40, 2000


def integrals(
    law: Patience, queues: Queues, cuts: list[Floats], integrands: Integrands
) -> tuple[Floats, Floats]:
    """The exponent at its peak, and the integrals against ``exp(exponent - that)``.

    These have the axes (rule, integrand, queue). The fine rule comes first, and then the rough.
    """
    rough, count = rough_law(law), queues.load.size
    arrival, output = queues.load * queues.service, queues.servers * queues.service

    peak = _peaks(rough, queues)
    top = np.where(peak > 0, arrival * rough.truncated_mean(peak) - output * peak, 0)
    rows, starts, ends = _split(
        rough.listed_places, *_first_panels(rough, peak, cuts, arrival, output)
    )
    totals: Floats | float = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        points = starts[:, None] + (ends - starts)[:, None] * _NODES
        means = rough.truncated_mean(points)
        rise = arrival[rows, None] * means - output[rows, None] * points - top[rows, None]
        heights = np.exp(np.minimum(rise, 30)) * integrands(rows, points, means)
        masses = np.moveaxis(heights @ _RULES, -1, 0) * (ends - starts)
        sizes = np.abs(totals + _by_queue(masses, rows, count))[0]
        noise = 2e-15 * output[rows] * ends * np.abs(masses[0])
        allowed = _AGREEMENT * sizes[:, rows] + noise + 1e-300
        coarse = np.any(np.abs(masses[0] - masses[1]) > allowed, axis=0)
        coarse &= (np.bincount(rows)[rows] < _MOST_PANELS) & (halvings < _MOST_HALVINGS)
        totals = totals + _by_queue(masses[..., ~coarse], rows[~coarse], count)
        if not coarse.any():
            break
        rows, starts, ends = np.tile(rows[coarse], 2), starts[coarse], ends[coarse]
        middles = np.where(starts > 0, (starts + ends) / 2, ends / 4)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    return top, np.asarray(totals)


def _peaks(law: RoughLaw, queues: Queues) -> Floats:
    """Not by the quantile's formula, which may lose all its digits in plain float64."""
    share, peak = queues.servers / queues.load, np.zeros(queues.load.size)
    if (under := share < 1 - law.balking).any():
        share, output = share[under], (queues.servers * queues.service)[under]
        steps = 13 + int(np.log2(1 + queues.load.max()))

        def is_past(power: Floats) -> Flags:
            return ~(law.survival(np.exp2(power) / output) > share)

        peak[under] = np.exp2(bisect(is_past, np.full(share.size, -20.0), 236.0, steps)[1]) / output
    return peak


def _by_queue(masses: Floats, rows: Indices, count: int) -> Floats:
    return np.array([[np.bincount(rows, row, count) for row in rule] for rule in masses], float)


def _first_panels(
    law: RoughLaw, peak: Floats, cuts: list[Floats], arrival: Floats, output: Floats
) -> tuple[Indices, Floats, Floats]:
    edges = np.sort([0 * peak, peak, *np.maximum(cuts, 0), np.full(peak.size, np.inf)], axis=0)
    cells, rows = np.nonzero(edges[1:] > edges[:-1])
    low, high = edges[cells, rows], edges[cells + 1, rows]
    way = np.where(low >= peak[rows], 1, -1)
    anchor, length = np.where(way > 0, low, high), high - low

    def has_dropped(power: Floats) -> Flags:
        distance = np.minimum(np.exp2(power) / output[rows], length)
        slope = output[rows] - arrival[rows] * law.survival(anchor + way * distance / 2)
        return (distance == length) | ~(way * slope * distance / 2 < _DROP)

    power = bisect(has_dropped, np.full(rows.size, -26.0), 102.0, 9)[1]
    reach = np.minimum(np.exp2(power) / output[rows], length)
    marks = anchor + way * np.minimum(reach * _MARKS[:, None], length)
    starts, ends = np.minimum(marks[1:], marks[:-1]), np.maximum(marks[1:], marks[:-1])
    kept = ends > starts
    return np.broadcast_to(rows, kept.shape)[kept], starts[kept], ends[kept]


def _split(
    places: Floats, rows: Indices, starts: Floats, ends: Floats
) -> tuple[Indices, Floats, Floats]:
    """The panels, cut at the law's breakpoints."""
    if not places.size:
        return rows, starts, ends
    first = np.searchsorted(places, starts, side="right")
    pieces = np.searchsorted(places, ends) - first + 1
    panel = np.repeat(np.arange(rows.size), pieces)
    index = first[panel] + np.arange(panel.size) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    edges = np.concatenate([[0], places, [np.inf]])
    return (
        rows[panel],
        np.maximum(starts[panel], edges[index]),
        np.minimum(ends[panel], edges[index + 1]),
    )
