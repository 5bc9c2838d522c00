"""A concrete law in float64. A place on the line is a piece and an offset from its start."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from derive._core import (
    Flags,
    Floats,
    Indices,
    as_float,
)
from derive._core.floats import (
    FloatFormula,
    constant,
)
from derive._core.precise import sign
from derive._model import Patience, concrete_law, is_named, pieces_of
from derive.symbols import x
from verify._exact.floats.parts import float_part


class Crossing(NamedTuple):
    """Offsets in a piece around a level of the survival function, and its values at them."""

    piece: Indices
    low: Floats
    high: Floats
    before: Floats
    after: Floats
    missed: Flags


class FloatLaw:
    """Each step of a law with a ``floor`` is a piece here, until too few callers are left."""

    stride = 1
    """From the number of a piece to that of the next."""

    def __init__(self, law: Patience) -> None:
        self.law, self.parts = concrete_law(law), [float_part(piece) for piece in pieces_of(law)]
        counts = [part.shifts.size for part in self.parts]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        self.shifts, self.lengths, self.first = (
            np.concatenate([getattr(part, name) for part in self.parts])
            for name in ("shifts", "lengths", "first")
        )
        self.starts = np.array([part.start for part in self.parts])[self.owners] + self.shifts
        self.never_leave = constant(law.never_leave)
        self.rate = _exponential_rate(law)

    def take(self, chosen: Flags | Indices | slice) -> "FloatLaw":
        """The law of some of a block's queues."""
        return self

    def piece_at(self, times: Floats) -> Indices:
        return np.searchsorted(self.starts, times, side="right") - 1

    def area_before(self, pieces: Indices) -> Floats:
        return self.areas[pieces]

    def crossing(self, cases: Indices, levels: Floats) -> Crossing:
        """From neighbours on the `grid`. A level that lies past the grid is missed."""
        pieces, offsets, survival = self.grid
        passed = np.searchsorted(-survival, -levels)
        after = np.clip(passed, 1, survival.size - 1)
        before = after - 1
        # Between two pieces, the crossing is at the start of the later one.
        low = np.where(pieces[before] == pieces[after], offsets[before], offsets[after])
        ends = low, offsets[after], survival[before], survival[after]
        return Crossing(pieces[after], *ends, passed == survival.size)

    def survival_at_mean(self, means: Floats) -> Floats:
        """Roughly, where H has these values."""
        return np.interp(means, self.grid_means, self.grid[2])

    def place(self, points: Floats, before: Flags | None = None) -> tuple[Indices, Floats]:
        """A breakpoint is the start of a piece, or the end of one where ``before`` is set."""
        piece = np.maximum(self.piece_at(points), 0)
        offset = np.minimum(points - self.starts[piece], self.lengths[piece])
        if before is None:
            return piece, offset
        back = before & (offset == 0) & (piece > 0)
        return piece - back, np.where(back, self.lengths[piece - back], offset)

    @cached_property
    def atoms(self) -> Floats:
        """At the start of each piece."""
        atoms = np.zeros(self.starts.size)
        steps = np.flatnonzero(self.shifts > 0)
        if steps.size:
            cdf = self("cdf", steps, np.zeros(steps.size))
            gained = cdf - self("cdf", steps - 1, self.lengths[steps - 1])
            lost = self("survival", steps - 1, self.lengths[steps - 1]) - self.first[steps]
            atoms[steps] = np.maximum(np.where(cdf < 0.5, gained, lost), 0)
        atoms[self.shifts == 0] = [constant(jump) for jump in pieces_of(self.law).jumps]
        return atoms

    @cached_property
    def has_density(self) -> Flags:
        return np.array([part.has_density for part in self.parts])[self.owners]

    @cached_property
    def hides_steps(self) -> Flags:
        """The pieces that hold the steps which are too far out to be listed."""
        paces = np.array([max((abs(b) for _, b in part.lines), default=0) for part in self.parts])
        return np.minimum(self.lengths, 1e200) * paces[self.owners] > 1 + 1e-9

    @cached_property
    def end(self) -> float:
        """From here on, no caller is left."""
        return next((constant(p.start) for p in pieces_of(self.law) if p.survival == 0), math.inf)

    @cached_property
    def areas(self) -> Floats:
        """H at the start of each piece."""
        wholes = [0.0, *(float(p.area(np.array(p.length))) for p in self.parts[:-1])]
        before = np.cumsum(wholes, dtype=np.longdouble).astype(float)
        within = [p.area(p.shifts) if p.shifts.size > 1 else [0.0] for p in self.parts]
        return before[self.owners] + np.concatenate(within)

    @cached_property
    def _summed_mean(self) -> float:
        """nan if the tail is so heavy that only a closed form can tell whether it has a mean."""
        if self.never_leave > 0 or sign(self.law.never_leave) == 1:
            return math.inf
        return float(self.areas[-self.parts[-1].shifts.size] + self.parts[-1].whole_area)

    @cached_property
    def mean(self) -> float:
        if is_named(self.law) or math.isnan(self._summed_mean):
            return constant(self.law.mean)
        return self._summed_mean

    def mean_within(self, most: float) -> float:
        """The mean; or inf, if it is dear to find and known to exceed ``most``."""
        dear = not is_named(self.law) and math.isnan(self._summed_mean)
        return math.inf if dear and self.grid_means[-1] > most else self.mean

    @cached_property
    def _survival(self) -> FloatFormula:
        return FloatFormula(self.law.survival, 1e4, 1e-320, decimal_points=True)

    def survival_at(self, points: Floats) -> Floats:
        """Accurate however small it is, and right-continuous."""
        unique, places = np.unique(points, return_inverse=True)
        values = np.full(unique.shape, self.first[0])
        values[unique > 0] = self._survival(unique[unique > 0])
        return values[places].reshape(np.shape(points))

    def __call__(self, name: str, pieces: Indices, offsets: Floats) -> Floats:
        """The cdf, the survival function or the area. The last axis runs over the cases."""
        if len(self.starts) == 1:
            return getattr(self.parts[0], name)(offsets)
        parts = self.owners[pieces]
        if parts.min() == parts.max():
            return self._within(name, int(parts[0]), pieces, offsets)
        values = np.empty_like(offsets)
        for part in np.flatnonzero(np.bincount(parts)).tolist():
            chosen = parts == part
            values[..., chosen] = self._within(name, part, pieces[chosen], offsets[..., chosen])
        return values

    def _within(self, name: str, index: int, pieces: Indices, offsets: Floats) -> Floats:
        part = self.parts[index]
        function = getattr(part, name)
        if not part.lines:
            return function(offsets)
        shifts = self.shifts[pieces]
        if name == "area":
            return function(shifts + offsets) - function(shifts)
        # Keep off the steps, where rounding would decide the side.
        blur = 4e-15 * (part.start + shifts + offsets)
        return function(shifts + np.clip(offsets, blur, self.lengths[pieces] - blur))

    @cached_property
    def grid(self) -> tuple[Indices, Floats, Floats]:
        """Pieces, offsets and the survival function on a grid that is fine on every scale."""
        near = np.geomspace(1e-9, 1 / 16, 48 if len(self.lengths) < 16 else 4)
        shares = np.unique(np.concatenate([near, np.linspace(0, 1, 33), 1 - near]))
        offsets = []
        for index, length in zip(self.owners, self.lengths, strict=True):
            part = self.parts[index]
            if part.is_flat or part.lines:
                offsets.append(np.array([0, length if length < math.inf else 1e-3 * part.start]))
            elif length < math.inf:
                offsets.append(length * shares)
            else:
                low, high = part.octaves(self.never_leave)
                offsets.append(np.append(0, np.exp2(np.arange(low * 16, high * 16 + 1) / 16)))
        piece = np.repeat(np.arange(len(offsets)), [points.size for points in offsets])
        offset = np.concatenate(offsets)
        with np.errstate(all="ignore"):
            return piece, offset, np.minimum.accumulate(self("survival", piece, offset))

    @cached_property
    def grid_means(self) -> Floats:
        """H on the `grid`."""
        piece, offset, _ = self.grid
        with np.errstate(all="ignore"):
            return self.areas[piece] + self("area", piece, offset)


def _exponential_rate(law: Patience) -> float | None:
    rate = exact_exponential_rate(law)
    return None if rate is None else as_float(rate)


def exact_exponential_rate(law: Patience) -> Expr | None:
    """The theta of a law whose survival function is ``exp(-theta*x)``, however it was stated."""
    survival = law.survival
    if isinstance(survival, sympy.exp) and not (survival.exp / x).has(x):
        return -survival.exp / x
    return None


@lru_cache(maxsize=128)
def float_law(law: Patience) -> FloatLaw:
    return FloatLaw(law)
