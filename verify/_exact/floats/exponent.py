"""The exponent ``lambda*H(x) - n*mu*x`` of the density: its slope and its peak."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.members import Laws

# The exponent is put at this height at the peak, so that a tail near 1e-308 of the whole does not
# underflow on the way.
HEADROOM = 200.0
# The log of a share that rounds to zero: the smallest float64 is exp(-744.4).
LOG_OF_NOTHING = -760
# That share of the density at the peak.
UNDERFLOW = np.exp(HEADROOM + LOG_OF_NOTHING)
# The relative error allowed to one panel, or to a part left out: 1/50 of the promised 1e-10.
TOLERANCE = 2e-12

# A place will do for the peak if the exponent there is within this of its largest value: the
# march needs only a start from which the density neither overflows nor has far to climb.
_NEAR_ENOUGH = 1
# Only a guard against a bracket that rounding keeps from closing.
_MOST_BISECTIONS = 200
# Avoids 0/0 where the survival function equals n/R across a bracket.
_LEAST_SPAN = 1e-300


@dataclass(frozen=True, slots=True, kw_only=True)
class Exponent:
    """For each queue, the slope is ``sign * arrival * (level - curve)``.

    The curve is the law's function ``name``: either the cdf, with sign 1 and level ``1 - n/R``, or
    the survival function, with sign -1 and level ``n/R``. The slope never rises with x.
    """

    law: Laws
    name: str
    sign: float
    arrival: Floats
    level: Floats

    @property
    def uses_cdf(self) -> bool:
        return self.sign > 0

    def curve(self, piece: Indices, offset: Floats) -> Floats:
        return self.law(self.name, piece, offset)


class Peaks(NamedTuple):
    """``mean`` is H at the peak. ``off_grid`` marks the peaks that lie past the law's grid."""

    piece: Indices
    offset: Floats
    mean: Floats
    off_grid: Flags


@dataclass(slots=True, kw_only=True)
class _Brackets:
    """How far the survival function is ``above`` n/R at ``low``, and ``under`` it at ``high``."""

    cases: Indices
    piece: Indices
    low: Floats
    high: Floats
    above: Floats
    under: Floats


def find_peaks(exponent: Exponent) -> Peaks:
    """Near where the survival function falls through n/R, or the origin if it starts below."""
    law, count = exponent.law, exponent.arrival.size
    origins = np.arange(count) % law.stride
    peaks = Peaks(origins, np.zeros(count), np.zeros(count), np.zeros(count, bool))
    served = 1 - exponent.level if exponent.uses_cdf else exponent.level
    overloaded = np.flatnonzero(served < law.first[0])
    if not overloaded.size:
        return peaks
    served, excess = served[overloaded], (law.first[0] - served)[overloaded]
    brackets, off_grid = _bracket(exponent, overloaded, served)
    piece, offset = brackets.piece, _interpolate(brackets)
    # A peak that the origin all but equals is not worth a second direction. The slope falls to
    # zero at the peak, so the exponent rises by about half of what its first slope would give.
    first_slope = exponent.arrival[overloaded] * excess
    offset[(piece < law.stride) & (first_slope * offset < 2 * _NEAR_ENOUGH)] = 0
    peaks.piece[overloaded], peaks.offset[overloaded] = piece, offset
    peaks.mean[overloaded] = law.area_before(piece) + np.where(
        offset > 0, law("area", piece, offset), 0
    )
    peaks.off_grid[overloaded] = off_grid | np.isnan(peaks.mean[overloaded])
    return peaks


def _bracket(exponent: Exponent, cases: Indices, served: Floats) -> tuple[_Brackets, Flags]:
    """Narrow brackets, from neighbours on the law's grid; and which peaks lie past that grid."""
    found = exponent.law.crossing(cases, served)
    brackets = _Brackets(
        cases=cases,
        piece=found.piece,
        low=found.low,
        high=found.high,
        above=found.before - served,
        under=served - found.after,
    )
    slope_range = exponent.arrival[cases] * (found.before - found.after)
    wide = np.flatnonzero(slope_range * (brackets.high - brackets.low) > _NEAR_ENOUGH)
    for _ in range(_MOST_BISECTIONS):
        if not wide.size:
            break
        wide = _bisect(exponent, brackets, wide)
    return brackets, found.missed


def _bisect(exponent: Exponent, brackets: _Brackets, wide: Indices) -> Indices:
    """Halve the ``wide`` brackets, and return those of them that are still too wide."""
    cases, low, high = brackets.cases[wide], brackets.low[wide], brackets.high[wide]
    middle = (low + high) / 2
    excess = exponent.sign * (exponent.level[cases] - exponent.curve(brackets.piece[wide], middle))
    rises = excess > 0
    brackets.low[wide] = low = np.where(rises, middle, low)
    brackets.high[wide] = high = np.where(rises, high, middle)
    brackets.above[wide] = above = np.where(rises, excess, brackets.above[wide])
    brackets.under[wide] = under = np.where(rises, brackets.under[wide], -excess)
    slope_range = exponent.arrival[cases] * (above + under)
    return wide[slope_range * (high - low) > _NEAR_ENOUGH]


def _interpolate(brackets: _Brackets) -> Floats:
    share = np.clip(brackets.above / (brackets.above + brackets.under + _LEAST_SPAN), 0, 1)
    return brackets.low + (brackets.high - brackets.low) * share
