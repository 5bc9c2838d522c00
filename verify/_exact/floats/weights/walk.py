"""Integrate products against the density over one span of x > 0, for many queues at once.

As in the march, each queue walks both ways from its highest point, and builds the exponent up from
its slope. Here every product is held to its own relative precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.panel import LAST_COEFFICIENTS, NODES, RUNNING, WEIGHTS
from verify._exact.floats.weights.blurred import Wide
from verify._exact.floats.weights.integrands import Columns, Density, Nodes, Product

# A panel aims at this fall of the exponent, and is rejected beyond the second.
_DROP, _LARGEST_DROP = 36.0, 48.0
# The error of a panel is at most about the square of its relative residue.
_LARGEST_RESIDUE = 2e-6
# For what is left out; and for a residue that counts unsquared, as a law may be singular.
_NEGLIGIBLE, _TOLERANCE = 1e-14, 2e-13
_PROBE, _PROBE_ROUNDS, _MOST_GROWTH = 2 / 3, 3, 64
_SHRINK, _SHRINK_BEFORE_STOP, _CAP_GROWTH = 0.2, 0.75, 4
_MOST_PANELS, _MORE_PANELS_PER_PIECE = 600, 3
_LOWEST_HEIGHT = -650.0
_WIDE_WEIGHTS = WEIGHTS.astype(np.longdouble)


class Integrals(NamedTuple):
    """A row for each product and a column for each queue, with the density 1 at the anchor."""

    values: Wide
    moments: Floats
    """Of the distance from the anchor."""
    blurs: Floats
    """From the errors of the law's factor."""
    failed: Flags


@dataclass
class _Walkers:
    cases: Indices
    way: Indices
    piece: Indices
    offset: Floats
    last_piece: Indices
    last_offset: Floats
    height: Floats
    step: Floats
    cap: Floats

    @classmethod
    def between(cls, density: Density, cases: Indices, start: Floats, end: Floats) -> "_Walkers":
        way = np.where(end > start, 1, -1)
        piece, offset = density.law.place(start, way < 0)
        last = density.law.place(end, way > 0)
        step, count = 8 * density.width[cases], cases.size
        return cls(cases, way, piece, offset, *last, np.zeros(count), step, np.full(count, np.inf))

    def keep(self, kept: Flags) -> None:
        for name in (entry.name for entry in fields(self)):
            setattr(self, name, getattr(self, name)[kept])

    def stop(self, density: Density) -> Floats:
        end = np.where(self.way > 0, density.law.lengths[self.piece], 0)
        return np.where(self.piece == self.last_piece, self.last_offset, end)

    def nodes(self, density: Density, wanted: Floats, stop: Floats) -> Nodes:
        """The next panel. Its far end is a float, so that no rounding builds up."""
        room = np.abs(stop - self.offset)
        wanted = np.minimum(wanted, self.cap)
        far = np.where(wanted >= room, stop, self.offset + self.way * wanted)
        self.step = np.abs(far - self.offset)
        return Nodes(
            density, self.cases, self.piece, self.offset, NODES[:, None] * (far - self.offset), far
        )

    def advance(self, density: Density, nodes: Nodes, stop: Floats, accepted: Flags) -> Flags:
        """Cross the accepted panels, cap the others, and tell who has come to their end."""
        arrives, step, cap = nodes.far == stop, self.step, self.cap
        grown = np.where(cap <= 1.01 * step, _CAP_GROWTH * cap, cap)
        shrunk = step * np.where(arrives & (cap > step), _SHRINK_BEFORE_STOP, _SHRINK)
        self.cap = np.where(accepted, grown, shrunk)
        ended = accepted & arrives & (self.piece == self.last_piece)
        crosses = accepted & arrives & ~ended
        self.piece = self.piece + self.way * crosses
        entry = np.where(self.way > 0, 0, density.law.lengths[self.piece])
        self.offset = np.where(crosses, entry, np.where(accepted, nodes.far, self.offset))
        self.cap[crosses] = np.inf
        return ended


def _rounds(density: Density) -> range:
    return range(_MOST_PANELS + _MORE_PANELS_PER_PIECE * density.law.starts.size)


def _climb(density: Density, walkers: _Walkers, nodes: Nodes) -> tuple[Floats, Floats]:
    """The exponent's change to each node, and what its last is out by."""
    curve, arrival = nodes.law(density.exponent.name), density.exponent.arrival[walkers.cases]
    rate = -density.exponent.sign * walkers.way * arrival * walkers.step
    climb = (RUNNING @ (curve - density.exponent.level[walkers.cases])) * rate
    return climb, np.abs(rate) * nodes.residue(curve)


def rise(density: Density, cases: Indices, start: Floats, end: Floats) -> Floats:
    """How much the exponent rises from one place to another; nan where that was not found."""
    walkers = _Walkers.between(density, cases, start, end)
    out = np.full(density.width.size, np.nan)
    for _ in _rounds(density):
        stop = walkers.stop(density)
        nodes = walkers.nodes(density, walkers.cap, stop)
        climb, error = _climb(density, walkers, nodes)
        accepted = error <= _TOLERANCE
        walkers.height += np.where(accepted, climb[-1], 0)
        ended = walkers.advance(density, nodes, stop, accepted)
        out[walkers.cases[ended]] = walkers.height[ended]
        walkers.keep(~ended & np.isfinite(error))
        if not walkers.cases.size:
            break
    return out[cases]


def integrals(
    density: Density, products: Sequence[Product], start: Floats, anchor: Floats, end: Floats
) -> Integrals:
    """``anchor`` is near the highest point of the span. Where the span is empty, all are 0."""
    count, open_ = anchor.size, start < end
    ahead, behind = (np.flatnonzero(open_ & side) for side in (anchor < end, anchor > start))
    cases = np.append(ahead, behind)
    walkers = _Walkers.between(density, cases, anchor[cases], np.append(end[ahead], start[behind]))
    # The two ways of a queue add up in different layers, as they may do so at once.
    values = np.zeros((len(products), 2, count), np.longdouble)
    moments, blurs, foreseen = (np.zeros(values.shape) for _ in range(3))
    failed = np.zeros(count, bool)
    level = density.tilt(np.arange(count), density.mean_at(anchor))
    for _ in _rounds(density):
        if not (cases := walkers.cases).size:
            break
        stop = walkers.stop(density)
        nodes = walkers.nodes(density, _next_step(density, walkers, stop), stop)
        climb, error = _climb(density, walkers, nodes)
        heights = climb + walkers.height
        if density.counts:
            heights += density.tilt(cases, nodes.mean) - level[cases]
        columns = Columns(nodes, np.exp(heights), products)
        found = np.array([_WIDE_WEIGHTS @ column for column in columns.wide]) * walkers.step
        sizes, layer = found.astype(float), (walkers.way < 0).astype(int)
        so_far = values[:, :, cases].sum(axis=1).astype(float)
        whole = np.maximum(so_far + sizes, foreseen[:, :, cases].max(axis=1))
        # A queue that is not empty vanishes at x = 0.
        far = np.where(heights[-1] > -np.inf, heights[-1], heights[-5])
        gentle = np.abs(far - heights[0]) < _LARGEST_DROP
        residues = np.abs(LAST_COEFFICIENTS @ columns.values).sum(axis=1) * walkers.step
        resolved = (residues <= _LARGEST_RESIDUE * np.sqrt(sizes) * np.sqrt(whole)) & (
            columns.roughness(sizes, walkers.step) <= _TOLERANCE * whole
        )
        resolved = (resolved & gentle) | (columns.largest * walkers.step < _NEGLIGIBLE * so_far)
        accepted = resolved.all(axis=0) & (error <= _TOLERANCE)
        values[:, layer, cases] += np.where(accepted, found, 0)
        for sums, parts in (
            (moments, columns.values * (nodes.x - anchor[cases])),
            (blurs, columns.blurs),
        ):
            sums[:, layer, cases] += np.where(accepted, (WEIGHTS @ parts) * walkers.step, 0)
        # A rejected panel's integral may be too large, and must not loosen the tolerance.
        seen = np.where(gentle & ~accepted & (residues < sizes / 4), sizes / 8, 0)
        foreseen[:, layer, cases] = np.maximum(foreseen[:, layer, cases], seen)
        fall = -walkers.way * density.slope(cases, walkers.piece, nodes.far)
        done = (columns.rest(fall, walkers.way > 0) <= _NEGLIGIBLE * (so_far + sizes)).all(axis=0)
        walkers.height += np.where(accepted, climb[-1], 0)
        done = walkers.advance(density, nodes, stop, accepted) | (accepted & done)
        lost = ~np.isfinite(error) | np.isnan(sizes).any(axis=0) | (walkers.step == 0)
        failed[cases[lost | (accepted & ~done & (far < _LOWEST_HEIGHT))]] = True
        walkers.keep(~done & ~failed[cases])
    failed[walkers.cases] = True
    return Integrals(values.sum(axis=1), moments.sum(axis=1), blurs.sum(axis=1), failed)


def _next_step(density: Density, walkers: _Walkers, stop: Floats) -> Floats:
    """Solve ``fall*step + curvature*step**2/2 = _DROP``, with the curvature from a probe."""
    cases, way, piece, offset = walkers.cases, walkers.way, walkers.piece, walkers.offset
    room, slope = np.abs(stop - offset), density.slope(cases, piece, offset)
    fall = np.maximum(-way * slope, 1e-290)
    step = np.minimum(np.minimum(walkers.step, room), _DROP / fall)
    for _ in range(_PROBE_ROUNDS):
        change = np.abs(density.slope(cases, piece, offset + way * _PROBE * step) - slope)
        root = 2 * _DROP / (fall + np.sqrt(fall * fall + change * (2 / _PROBE * _DROP) / step))
        tried, step = step, np.minimum(root, np.minimum(_MOST_GROWTH * step, room))
        if np.all(np.abs(step - tried) <= 0.05 * step):
            break
    return step
