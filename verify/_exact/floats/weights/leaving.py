"""The moments of patience over a range, in float64, each with a bound on its error."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from derive._core.floats import gauss_rule
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.parts import FLOORS, FloatPart

LAW_ERROR = 2e-14
"""The relative error of the law's values."""

# A difference that keeps this share of its terms is taken as it is.
_ENOUGH_LEFT = 0.05
_ROUGH, _FINE = 6, 10

Estimate = tuple[Floats, Floats]


class Start(NamedTuple):
    """A cut for each case, and whether it lies ``before`` the atom at the start of its piece."""

    piece: Indices
    offset: Floats
    before: Flags

    def of(self, cases: Indices) -> "Start":
        return Start(self.piece[cases], self.offset[cases], self.before[cases])


class FloatLeaving:
    """For ``E[patience**power]``. A place is a piece of the `FloatLaw` and an offset."""

    def __init__(self, law: FloatLaw, power: int) -> None:
        self._law, self._power = law, power

    def between(self, low: Start, piece: Indices, offset: Floats, gap: Floats) -> Estimate:
        """From a cut to places beyond it, with the atom at the start of their piece.

        ``gap`` is the distance from the cut, which may have more digits than the difference of the
        offsets. The last axis runs over the cases.
        """
        first, start, before = low
        law, same = self._law, piece == first
        value, error = self._within(piece, np.where(same, start, 0), np.where(same, gap, offset))
        own = np.where(before, self.atoms[first], 0)
        value, error = value + own, error + LAW_ERROR * own
        if (later := np.flatnonzero(~same)).size:
            first, start, piece = first[later], start[later], piece[later]
            rest, blur = self._within(first, start, law.lengths[first] - start)
            rising, falling = self._sums
            ahead = rising[piece] <= falling[first + 1]
            whole = np.where(
                ahead, rising[piece] - rising[first + 1], falling[first + 1] - falling[piece]
            ).astype(float)
            whole += self.atoms[piece]
            larger = np.where(ahead, rising[piece], falling[first + 1]).astype(float)
            value[..., later] += rest + whole
            error[..., later] += blur + LAW_ERROR * whole + np.finfo(rising.dtype).eps * larger
        return value, error

    @cached_property
    def atoms(self) -> Floats:
        return self._law.atoms * self._law.starts**self._power

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """Of the pieces before each, and of those from each on; the endless last is left out."""
        law, bounded = self._law, np.arange(self._law.starts.size - 1)
        wholes = self._within(bounded, np.zeros(bounded.size), law.lengths[:-1])[0]
        wholes = (wholes + self.atoms[:-1]).astype(np.longdouble)
        return np.append(0, np.cumsum(wholes)), np.append(np.cumsum(wholes[::-1])[::-1], 0)

    def _within(self, pieces: Indices, start: Floats, width: Floats) -> Estimate:
        """Without the atoms."""
        law = self._law
        value, error = np.zeros(width.shape), np.zeros(width.shape)
        owners = law.owners[pieces]
        for owner in np.unique(owners).tolist():
            part, chosen = law.parts[owner], owners == owner
            if part.has_density:
                near, far = np.broadcast_arrays(
                    (law.shifts[pieces] + start)[chosen], np.maximum(width[..., chosen], 0)
                )
                found = _of_part(part, self._power, near.ravel(), far.ravel())
                value[..., chosen], error[..., chosen] = (v.reshape(far.shape) for v in found)
        unlisted = law.hides_steps[pieces]
        if unlisted.any():
            reach = (law.starts[pieces] + start + width) ** self._power
            error += np.where(unlisted, reach * (law.first[pieces] + FLOORS["survival"]), 0)
        return value, error


def _of_part(part: FloatPart, power: int, start: Floats, width: Floats) -> Estimate:
    """By a difference of integrals from the start; or, where that cancels, in a better way."""
    rising, falling = part.moments(power)
    top = rising(start + width)
    value, error = top.copy(), LAW_ERROR * top + 1e-295
    if start.any() or not (power or part.lines):
        # The cdf is the one primitive that need not start at 0.
        value -= np.where((start > 0) | (not (power or part.lines)), rising(start), 0)
    if (poor := np.flatnonzero((value < _ENOUGH_LEFT * top) & (width > 0))).size:
        rough, fine = (_gauss(part, power, start[poor], width[poor], n) for n in (_ROUGH, _FINE))
        _improve(value, error, poor, fine, np.abs(fine - rough) + LAW_ERROR * fine + 1e-295)
        if (poor := poor[error[poor] * _ENOUGH_LEFT > LAW_ERROR * value[poor]]).size:
            top = falling(start[poor])
            rest = top - falling(start[poor] + width[poor])
            floor = 1e-295 if power or part.lines else FLOORS["survival"]
            _improve(value, error, poor, rest, LAW_ERROR * top + floor)
    return np.where(width > 0, value, 0), np.where(width > 0, error, 0)


def _gauss(part: FloatPart, power: int, start: Floats, width: Floats, count: int) -> Floats:
    """nan where the range is so long that two rules might agree by missing its mass."""
    nodes, weights = gauss_rule(count)
    offsets = start + nodes[:, None] * width
    heights = part.density(offsets) * (part.start + offsets) ** power
    return np.where(width <= start, width * (weights @ heights), np.nan)


def _improve(value: Floats, error: Floats, at: Indices, other: Floats, its_error: Floats) -> None:
    better = (its_error < error[at]) & (np.abs(other - value[at]) <= 4 * error[at])
    value[at[better]], error[at[better]] = other[better], its_error[better]


float_leaving = lru_cache(maxsize=256)(FloatLeaving)
