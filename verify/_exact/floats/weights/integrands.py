"""The density of a block of queues, and the products that are integrated against it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.exponent import Exponent
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.panel import LAST_COEFFICIENTS, WEIGHTS
from verify._exact.floats.parts import FLOORS
from verify._exact.floats.weights.leaving import LAW_ERROR, Estimate, Start, float_leaving
from verify._exact.floats.weights.poisson import log_moment
from verify._exact.precise.factors import poisson_moment


class Counts(NamedTuple):
    """``E[Q**power; least <= Q <= most]``, for each queue."""

    power: int
    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class Gone:
    """``E[patience**power]`` over those who leave between a cut and x, a ``share`` at most."""

    power: int
    low: Start
    share: Floats


class Product(NamedTuple):
    """``x**power``, a function of the law, and a moment of the queue."""

    power: int = 0
    law: str | Gone | None = None
    queued: int = 0

    @property
    def degree(self) -> int:
        """It grows no faster than x to this power, once its shares are taken as constant."""
        own = self.law.power if isinstance(self.law, Gone) else self.law == "mean"
        return self.power + own + self.queued


@dataclass(frozen=True)
class Density:
    """With ``counts``, the density times that moment of the queue. Either is log-concave.

    ``width`` is a first guess at the width of its peak.
    """

    exponent: Exponent
    capacity: Floats
    width: Floats
    counts: Counts | None = None

    @property
    def law(self) -> FloatLaw:
        assert isinstance(self.exponent.law, FloatLaw)
        return self.exponent.law

    def mean(self, piece: Indices, offset: Floats) -> Floats:
        """H."""
        if not offset.size:
            return offset
        if not (self.law.has_density[piece] | self.law.hides_steps[piece]).any():
            return self.law.areas[piece] + self.law.first[piece] * offset
        area = np.where(offset > 0, self.law("area", piece, offset), 0)
        return self.law.areas[piece] + area

    def mean_at(self, x: Floats) -> Floats:
        return self.mean(*self.law.place(x))

    def tilt(self, cases: Indices, mean: Floats, more: int = 0) -> Floats:
        """The log of the queue's moment."""
        if self.counts is None:
            return np.zeros(mean.shape)
        power, least, most = self.counts
        queue = self.exponent.arrival[cases] * mean
        return log_moment(queue, least[cases], most[cases], power + more)

    def slope(self, cases: Indices, piece: Indices, offset: Floats) -> Floats:
        exponent, arrival = self.exponent, self.exponent.arrival[cases]
        if not offset.size:
            return offset
        if self.counts is None:
            return exponent.sign * arrival * (exponent.level[cases] - exponent.curve(piece, offset))
        mean = np.maximum(self.mean(piece, offset), 1e-150)
        pull = np.exp(self.tilt(cases, mean, 1) - self.tilt(cases, mean)) / mean
        return self.law("survival", piece, offset) * pull - self.capacity[cases]


@dataclass
class Nodes:
    """A row for each node of a panel, and a column for each walker."""

    density: Density
    cases: Indices
    piece: Indices
    near: Floats
    moves: Floats
    far: Floats
    _known: dict[str, Floats] = field(default_factory=dict)

    @cached_property
    def offsets(self) -> Floats:
        return np.maximum(self.near + self.moves, 0)

    @cached_property
    def x(self) -> Floats:
        return self.density.law.starts[self.piece] + self.offsets

    @cached_property
    def mean(self) -> Floats:
        return self.density.mean(self.piece, self.offsets)

    def law(self, name: str) -> Floats:
        if name not in self._known:
            self._known[name] = self.density.law(name, self.piece, self.offsets)
        return self._known[name]

    def factor(self, factor: str | Gone) -> Estimate:
        if isinstance(factor, str):
            values = self.mean if factor == "mean" else self.law(factor)
            return values, LAW_ERROR * values + FLOORS.get(factor, 0)
        low = factor.low.of(self.cases)
        leaving = float_leaving(self.density.law, factor.power)
        gap = (self.near - low.offset) + self.moves
        return leaving.between(low, self.piece, self.offsets, gap)

    def residue(self, values: Floats) -> Floats:
        """The size of the last Legendre coefficients, less what rounding explains."""
        first, last = values[0], values[-1]
        moved = np.abs((last - first) * self.near / self.moves[-1])
        noise = 1e-14 * np.maximum(first, last) + 1e-15 * moved
        return np.maximum(np.abs(LAST_COEFFICIENTS @ values).sum(axis=0) - noise, 0)


class Columns:
    """Each product times the density, at the nodes.

    The powers are in long double. Then a variance is that of one slightly wrong law, and does not
    cancel its digits.
    """

    def __init__(self, nodes: Nodes, density: Floats, products: Sequence[Product]) -> None:
        self._nodes, self._products = nodes, products
        self._factors = {law: nodes.factor(law) for _, law, _ in products if law}
        self.wide, bare, blurs = [], [], []
        for power, law, queued in products:
            column = density.astype(np.longdouble)
            for _ in range(power):
                column *= nodes.x
            if queued:
                queue = nodes.density.exponent.arrival[nodes.cases] * nodes.mean
                column *= poisson_moment(queued, queue.astype(np.longdouble))
            bare.append(column.astype(float))
            blurs.append(bare[-1] * (self._factors[law][1] if law else 0))
            self.wide.append(column * self._factors[law][0] if law else column)
        self.values, self.blurs = np.array(self.wide, float), np.array(blurs)
        self._bare = bare

    @property
    def largest(self) -> Floats:
        """A bound on each column, even if its law's factor changes between the nodes."""
        tops = [self._factors[law][0].max(axis=0) if law else 1 for _, law, _ in self._products]
        return np.array(
            [8 * bare.max(axis=0) * top for bare, top in zip(self._bare, tops, strict=True)]
        )

    def roughness(self, sizes: Floats, step: Floats) -> Floats:
        """What the integrals may be out by, where the law's own functions are not resolved."""
        nodes, out = self._nodes, np.zeros(sizes.shape)
        residues = {
            law: np.maximum(nodes.residue(values) - 4 * errors.max(axis=0), 0)
            for law, (values, errors) in self._factors.items()
        }
        for row, (_, law, queued) in enumerate(self._products):
            if law:
                out[row] = residues[law] * (WEIGHTS @ self._bare[row]) * step
            if queued or nodes.density.counts:
                out[row] += (
                    sizes[row] * nodes.residue(nodes.mean) / (nodes.mean.max(axis=0) + 1e-300)
                )
        return out

    def rest(self, fall: Floats, forward: Flags) -> Floats:
        """Bounds on the integrals past the panel, from the tangent of the exponent."""
        x, bounds = self._nodes.x[-1], []
        for product, bare in zip(self._products, self._bare, strict=True):
            law = product.law
            top = self._factors[law][0][-1] + self._factors[law][1][-1] if law else np.ones(x.size)
            if isinstance(law, Gone):
                top = np.where(forward, x**law.power * law.share[self._nodes.cases], top)
            elif law in ("survival", "cdf"):
                top = np.where(forward == (law == "survival"), top, 1)
            net = np.where(forward, fall - product.degree / x, fall)
            bounds.append(np.where(net > 0, bare[-1] * top / net, np.inf))
        return np.array(bounds)
