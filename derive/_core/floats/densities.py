"""A continuous scipy distribution on the positive numbers, cut into panels for quadrature."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from derive._core.errors import InputError
from derive._core.floats.lobatto import lobatto_nodes, lobatto_weights
from derive._core.types import Flags, Floats

# The nodes at a panel's ends feel a layer that is too thin for any between them.
_COUNT = 24
_NODES = lobatto_nodes(_COUNT)
RULE = lobatto_weights(_NODES)
LAST_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _COUNT - 1))[-2:].T

_SCORES = np.array([6.5, 3.0])
_FAINT, _FARTHEST, _HEAVY = 1e-300, 1e12, 1e-13
_STRIDES = np.array([1, 1.5, 3, 6, 15, 40, 120, 400])
_NARROW, _CENTRE = 0.05, 40.0
_UNSEEN, _MOST_HALVINGS, _MOST_FEATURES = 1e-7, 44, 1000


def nodes(starts: Floats, ends: Floats) -> Floats:
    """A row for each panel. The ends lie just inside, since a density may jump there."""
    points = starts[:, None] + (ends - starts)[:, None] * (_NODES + 1) / 2
    nudge = np.minimum(1e-15 * ends, (ends - starts) / 2)
    return np.clip(points, (starts + nudge)[:, None], (ends - nudge)[:, None])


class Density:
    """``call(name, *points)`` gives the law's pdf, cdf, sf, ppf, isf or support, as scipy does."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call, self._has_cdf = call, False
        low, self.high = map(float, self("support"))
        self.low = max(low, 0.0)
        self.negative = float(self("cdf", 0.0)) if low < 0 else 0.0
        """The mass that is cut off."""

    def __call__(self, name: str, *points: Floats | float) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._call(name, *points), float)

    @cached_property
    def core(self) -> Floats:
        """Quantiles that hold all but 1e-10 of the mass. The median is in the middle."""
        levels = special.ndtr(-_SCORES)
        found = [*self("ppf", np.append(levels, 0.5)), *self("isf", levels[::-1])]
        return np.maximum.accumulate(np.clip(found, self.low, self.high))

    def values(self, points: Floats) -> Floats:
        """What the variable is at points of the quadrature."""
        return points

    @cached_property
    def median(self) -> float:
        return float(self.values(self.core[2:3])[0])

    @property
    def spread(self) -> float:
        """The standard deviation, if the law is near a normal one."""
        return float(self.core[3] - self.core[1]) / (2 * _SCORES[1])

    def masses(self, starts: Floats, ends: Floats) -> Floats:
        below = self("cdf", ends) - self("cdf", starts)
        return np.where(ends <= self.core[2], below, self("sf", starts) - self("sf", ends))

    @cached_property
    def edges(self) -> Floats:
        """Panels out to where the density underflows, in none of which the nodes miss any mass."""
        if not (np.all(np.isfinite(self.core)) and self.spread > 0):
            raise InputError("scipy cannot find the quantiles of this law", "give derive.Scenarios")
        edges = np.unique([*self._outward(-1), *self.core, *self._outward(1)])
        # scipy's own integral of a density is too rough, and too slow, to hold the nodes against.
        masses = self.masses(edges[:-1], edges[1:])
        sound = masses.min() >= 0 and abs(masses.sum() + self.negative - 1) < 1e-14
        self._has_cdf = bool(sound and self("sf", edges[-1]) < 1e-13)
        return np.unique([*edges, *self._features(edges[:-1], edges[1:])])

    @property
    def is_noisy(self) -> bool:
        """Whether rounding shows in the density, as it does where a law is very narrow."""
        start = self.core[2:3]
        heights = self("pdf", nodes(start, start + self.spread / 100))
        return not np.abs(heights @ LAST_COEFFICIENTS).sum() <= 1e-11 * heights.max() < np.inf

    def _is_rough(self, starts: Floats, ends: Floats) -> Flags:
        heights = self("pdf", nodes(starts, ends)) * (ends - starts)[:, None]
        masses = self.masses(starts, ends) if self._has_cdf else 0 * starts
        with np.errstate(invalid="ignore"):
            seen, doubts = heights @ RULE, np.abs(heights @ LAST_COEFFICIENTS).sum(axis=1)
            missed = (masses - seen > _UNSEEN) | ((seen == 0) & (masses > _FAINT))
            return (missed | (doubts > 1e-13 + 1e-9 * seen)) & (ends - starts > 1e-13 * ends)

    def _features(self, starts: Floats, ends: Floats) -> Iterator[float]:
        """Close in on each jump, kink or narrow peak, and keep only the edges next to it."""
        rough = self._is_rough(starts, ends)
        starts, ends = starts[rough], ends[rough]
        for halvings in range(_MOST_HALVINGS, -1, -1):
            if not 0 < starts.size < _MOST_FEATURES:
                return
            middles = (starts + ends) / 2
            left, right = self._is_rough(starts, middles), self._is_rough(middles, ends)
            found = ~(left | right) | (halvings == 0)
            yield from (*starts[found], *ends[found], *middles[left == right])
            starts = np.append(starts[left], middles[right])
            ends = np.append(middles[left], ends[right])

    def _outward(self, way: int) -> Floats:
        start, end = (self.core[-1], self.high) if way > 0 else (self.core[0], self.low)
        step = max(abs(start - self.core[2 + way]), self.spread)
        points = start + way * step * np.cumsum(_STRIDES)
        points = np.append(points, points[-1] * 4.0 ** np.arange(1, 30) if way > 0 else [])
        if way < 0 or end < points[3]:
            return np.append(points[way * points < way * end], end)
        points = points[points < min(end, _FARTHEST * self.core[2])]
        faint = np.flatnonzero(self("pdf", points) * points < _FAINT)
        # There may be mass past a gap. An sf that never reaches 0 is too rough to tell.
        if faint.size and (left := self("sf", points[faint]))[0] > _FAINT:
            faint = faint[left < _FAINT] if end < np.inf or left[-1] == 0 else faint
        if faint.size:
            return points[: faint[0] + 1]
        return np.append(points, end) if end < np.inf else points

    @cached_property
    def bounds(self) -> Floats:
        """Above each panel's share of the mass, and of the mean."""
        starts, ends = self.edges[:-1], self.edges[1:]
        seen = np.nanmax(self("pdf", nodes(starts, ends)), axis=1, initial=0) * (ends - starts)
        return np.minimum(seen, 1) * np.maximum(self.values(ends) / self.median, 1)

    @cached_property
    def is_cut(self) -> bool:
        """Whether some mass lies past the last edge."""
        last = self.edges[-1]
        left = float(self("pdf", last)) * last if last < self.high else 0.0
        if last < self.high and (last == self.core[-1] or left * last > _HEAVY * self.core[2]):
            raise InputError(
                "this law has no mean, or a tail so heavy that quadrature cannot reach its mean",
                "give it an upper end",
            )
        return left >= _FAINT


class _InScores(Density):
    """A law so narrow that its density is mostly rounding, as a function of a normal variable."""

    def __init__(self, law: Density) -> None:
        super().__init__(_normal)
        self._law = law

    def values(self, points: Floats) -> Floats:
        scores, law = points - _CENTRE, self._law
        levels = special.ndtr(-np.abs(scores))
        found = np.where(scores < 0, law("ppf", levels), law("isf", levels))
        # A quantile that scipy cannot reach has next to no mass.
        return np.where(np.isfinite(found), np.maximum(found, law.low), law.core[4 * (scores > 0)])


def _normal(name: str, *points: Floats) -> Any:
    from scipy import stats

    return getattr(stats.norm, name)(*points, loc=_CENTRE)


def for_quadrature(law: Density) -> Density:
    narrow = law.spread < _NARROW * law.core[2] and (
        law.is_noisy or law.spread < 1e-9 * law.core[2]
    )
    return _InScores(law) if narrow else law
