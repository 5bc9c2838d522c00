"""The numbers of servers at which a formula is tried, and how each moves as the load grows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from sympy import Expr, Rational, S

from derive._core import Floats, as_float, substitute
from derive._core.precise import number
from derive._model import Patience, Piece, exact_zeros, pieces_of, scanned_zeros
from derive.symbols import R, x
from verify._checks.rates.settings import Setting

QED, EDGE = "n = R", "the least stable n"
MOST_SHARE = 10
MOST_KINKS = 12

# Of the range of n/R in which callers wait and the queue is stable.
_LEAST_PART, _LEAST_CENTRE = 0.05, 1e-3
_SPARE = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, MOST_SHARE - 1)
_FEWEST, _PER_DECADE = 0.1, 5
# Nearer to instability than this, float64 has no exact values.
_MARGIN = 2e-4


@dataclass(frozen=True)
class Place:
    """``n = share*R + offset*R**power``, where the share is that of a named centre."""

    centre: str
    offset: float
    power: float


Zone = str | int
"""The surroundings of a centre, by its name, or the fixed shares between two, by number."""


@dataclass(frozen=True)
class Span:
    """The range of n. It changes its regime at centres: at R, at kinks and at the deadline."""

    setting: Setting
    timed: bool
    whole: bool
    """Whether the measure needs a whole n."""
    to_edge: bool
    """Whether it goes down to the least stable n, and not only to a fixed share of R above."""

    def exists(self, load: Expr) -> bool:
        return amply_staffed(self.setting).exists(load)

    def shares(self, load: Expr) -> dict[str, Expr]:
        """Each centre's n/R."""
        law = self.setting.law_at(load)
        found = {QED: S.One, EDGE: law.never_leave}
        if self.timed:
            found["the deadline"] = pieces_of(law).survival_at(self.setting.queue(load)[2])
        return found | {f"kink {k}": level for k, level in enumerate(kinks(law))}

    def servers(self, place: Place, load: Expr) -> Expr:
        bits = int(load).bit_length() + 64
        size = number(load, bits)
        value = number(self.shares(load)[place.centre], bits) * size
        value += size**place.power * size.context.mpf(f"{place.offset:.6g}")
        unit = 1 if self.whole else 10**4
        return Rational(int(size.context.nint(value * unit)), unit)

    def centres(self, load: Expr) -> dict[str, float]:
        """Those that lie in the range, each once, in rising order."""
        least, width = self._range(load)
        found: dict[str, float] = {}
        kept = 0
        levels = {name: as_float(share) for name, share in self.shares(load).items()}
        every = math.ceil(max(len(levels) - 3, 1) / MOST_KINKS)
        for name, share in levels.items():
            inside = share > least + _LEAST_CENTRE * width or name == QED
            if any(math.isclose(share, other, rel_tol=1e-12) for other in found.values()):
                continue
            kept += name.startswith("kink")
            skipped = name.startswith("kink") and (kept - 1) % every
            if (inside and not skipped) or (name == EDGE and self.to_edge):
                found[name] = share
        return dict(sorted(found.items(), key=lambda item: item[1]))

    def _range(self, load: Expr) -> tuple[float, float]:
        law = self.setting.law_at(load)
        least = as_float(law.never_leave)
        return least, as_float(pieces_of(law).survival_at_zero) - least or 1 - least

    def grid(self, load: Expr) -> dict[Zone, Floats]:
        """Near a centre the steps are geometric, so they meet every power of R."""
        (least, width), size = self._range(load), float(load)
        centres = self.centres(load)
        shares = list(centres.values())
        lowest = least + min(_LEAST_PART * width, (shares[0] - least) / 2 or _LEAST_PART * width)
        fixed = np.concatenate(
            [
                [lowest, *((a + b) / 2 for a, b in pairwise(shares))],
                least + width * np.linspace(_LEAST_PART, 1 - _LEAST_PART, 19),
                1 + np.array(_SPARE),
            ]
        )
        between = np.searchsorted(shares, fixed)
        zones: dict[Zone, Floats] = {int(k): fixed[between == k] * size for k in set(between)}
        borders = [lowest, *((a + b) / 2 for a, b in pairwise(shares)), 1.5]
        for (name, share), (low, high) in zip(centres.items(), pairwise(borders), strict=True):
            below, above = _steps((share - low) * size), _steps((high - share) * size)
            zones[name] = share * size + np.concatenate([-below, [0], above])
        floor = max(least * (1 + _MARGIN) * size, _FEWEST / 2)
        rounded = {zone: self.allowed(servers) for zone, servers in zones.items()}
        return {zone: servers[servers > floor] for zone, servers in rounded.items()}

    def allowed(self, servers: Floats) -> Floats:
        return np.unique(np.round(servers, 0 if self.whole else 6))


def amply_staffed(setting: Setting) -> Setting:
    """Its queues exist wherever any do."""
    return replace(setting, scaling=replace(setting.scaling, servers=2 * R))


def _steps(reach: float) -> Floats:
    count = math.floor(_PER_DECADE * math.log10(reach / _FEWEST)) + 1 if reach > _FEWEST else 0
    return _FEWEST * 10 ** (np.arange(count) / _PER_DECADE)


@lru_cache(maxsize=128)
def kinks(law: Patience) -> tuple[Expr, ...]:
    """The survival on both sides of each breakpoint, and where the density touches 0."""
    levels = (
        level
        for piece in pieces_of(law)
        for level in (piece.first, *_flat_levels(piece), piece.last)
    )
    return tuple(dict.fromkeys(levels))


def _flat_levels(piece: Piece) -> Iterator[Expr]:
    for zero in sorted((*exact_zeros(piece), *scanned_zeros(piece))):
        yield substitute(piece.survival, {x: zero})
