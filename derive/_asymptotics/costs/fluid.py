"""Where the cheapest staffing lies as the load grows.

With the offered wait x, the fluid queue has n = Gbar(x)*R. Up to a constant, its cost is in
proportion to Gbar(x) + k*H(x), where k = mu*wait_cost/(server_cost - mu*abandon_cost). That falls
while the hazard rate is above k. So it is least where the hazard rate falls through k, at the start
of a piece, or with no servers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from sympy import Expr, Rational, oo

from derive._asymptotics.staffing.levels import NO_REGIME
from derive._core.errors import AssumptionError
from derive._core.floats.compiler import rough_function
from derive._core.reading.numbers import as_float
from derive._core.solvers.bisection import bisect
from derive._core.types import Floats
from derive._model.regimes import AUTO, ED, ED_QED, QED, REGIMES
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Piece
from derive.laws._rough import rough_law

_TIE = 1e-11
_NEAR = np.geomspace(1e-30, 1 / 64, 600)
_SHARES = np.unique([*_NEAR, *np.linspace(1 / 64, 63 / 64, 500), *(1 - _NEAR[_NEAR > 1e-12])])
_DISTANCES = np.exp2(np.arange(-100 * 32, 200 * 32) / 32)


class Site(NamedTuple):
    """A place at which the optimum may lie. In ED the hazard rate falls from start to end."""

    regime: str
    piece: int = 0
    start: Expr | None = None
    end: Expr | None = None
    on_border: bool = False
    """Whether the fluid cost is flat on one side of a corner."""

    def require(self, regime: str) -> None:
        """Refuse a regime that was named, if the optimum lies in another."""
        if regime not in (AUTO, self.regime):
            where = "at no servers" if self == NOWHERE else f"in {REGIMES[self.regime].title}"
            raise AssumptionError(
                f"at these prices the optimum lies {where}, not in {REGIMES[regime].title}",
                "leave the regime out",
            )


NOWHERE = Site(NO_REGIME)


@dataclass(frozen=True)
class _Course:
    """A piece's hazard rate on a grid."""

    piece: Piece
    points: Floats
    rates: Floats


@lru_cache(maxsize=128)
def _courses(law: Patience) -> list[_Course]:
    pieces_of(law).require_order("a rule for the cheapest staffing")
    found, rough = [], rough_law(law)
    for piece in pieces_of(law):
        start = as_float(piece.start)
        offsets = _DISTANCES if piece.end is oo else (as_float(piece.end) - start) * _SHARES
        points = start + offsets[offsets > 1e-13 * start]
        if piece.is_flat:
            found.append(_Course(piece, points[:1], np.full(1, 0.0 if piece.first else np.inf)))
            continue
        with np.errstate(all="ignore"):
            rates = rough_function(piece.hazard)(points) + 0 * points
            kept = np.isfinite(rates) & (rough.survival(points) > 1e-250)
        found.append(_Course(piece, points[kept], rates[kept]))
    return found


@lru_cache(maxsize=128)
def _falls(law: Patience) -> list[tuple[Site, Floats, Floats]]:
    """Each stretch on which the hazard rate falls, with its grid and the rates there."""
    found = []
    for index, course in enumerate(_courses(law)):
        piece, points, rates = course.piece, course.points, course.rates
        steps = np.diff(rates)
        moving = np.flatnonzero(np.abs(steps) > 1e-11 * np.abs(rates[1:]))
        runs = [(falls, list(run)) for falls, run in groupby(moving, (steps < 0).__getitem__)]
        for place, (falls, run) in enumerate(runs):
            first = 0 if place == 0 else run[0]
            last = points.size - 1 if place == len(runs) - 1 else run[-1] + 1
            if falls and rates[first] - rates[last] > 1e-8 * rates[first]:
                start = piece.start if place == 0 else Rational(f"{points[first]:.6g}")
                end = piece.end if place == len(runs) - 1 else Rational(f"{points[last]:.6g}")
                own = slice(first, last + 1)
                found.append((Site(ED.name, index, start, end), points[own], rates[own]))
    return found


def falling_stretches(law: Patience) -> list[Site]:
    return [site for site, _, _ in _falls(law)]


@lru_cache(maxsize=128)
def least_wait_per_loss(law: Patience) -> float:
    """The least H(x)/G(x) at points inside the pieces, where any callers have left."""
    rough, points = rough_law(law), np.concatenate([course.points for course in _courses(law)])
    with np.errstate(all="ignore"):
        lost = rough.cdf(points) + 0 * points
        return float(np.min((rough.truncated_mean(points) / lost)[lost > 1e-4], initial=np.inf))


def limits(
    law: Patience, server: Floats, lost: Floats, waiting: Floats
) -> tuple[list[Site], Floats]:
    """For each case its site, and in ED the offered wait.

    The prices are for a server, and for as many callers as it could serve.
    """
    spare = server - lost
    spare = np.where(np.abs(spare) <= 1e-15 * server, 0, spare)
    with np.errstate(all="ignore"):
        level = np.where(spare > 0, waiting / spare, np.inf)
        sites, peaks, costs = zip(*_candidates(law, level), strict=True)
    best = np.argmin(costs, axis=0)
    # Where a server earns more than its price from abandonment alone, nobody should be lost.
    never = rough_law(law).never_leave == 1
    free = (waiting == 0) & ((spare >= 0) | never)
    rates = _courses(law)[0].rates
    steep = rough_law(law).balking > 0 or rates[0] > rates[min(32, rates.size - 1)] * (1 + 1e-6)
    chosen = [
        NOWHERE if none else Site(QED.name, on_border=steep and even) if full else sites[index]
        for index, none, full, even in zip(
            best, free, (spare <= 0) | never, spare == 0, strict=True
        )
    ]
    return chosen, np.take_along_axis(np.array(peaks), best[None], 0)[0]


def _candidates(law: Patience, level: Floats) -> Iterator[tuple[Site, Floats, Floats]]:
    """The local minima. At a tie the terms of lower order decide, which a corner has most of."""
    rough, courses, blank = rough_law(law), _courses(law), np.full(level.size, np.nan)
    endless = (courses[-1].rates[-1] >= level * (1 - _TIE)) & (rough.never_leave == 0)
    mean = as_float(law.mean) if endless.any() and law.mean is not oo else np.inf
    yield NOWHERE, blank, np.where(endless, level * mean, np.inf)
    for site, points, rates in _falls(law):
        hazard = rough_function(pieces_of(law)[site.piece].hazard)
        place = np.clip(np.searchsorted(-rates, -level), 1, rates.size - 1)
        peak = bisect(lambda at, f=hazard: f(at) < level, points[place - 1], points[place])[1]  # type: ignore[misc]
        crosses = (rates[0] > level * (1 + _TIE)) & (rates[-1] < level * (1 - _TIE))
        cost = rough.survival(peak) + level * rough.truncated_mean(peak)
        yield site, peak, np.where(crosses, cost * (1 + _TIE), np.inf)
    for index, (course, jump) in enumerate(zip(courses, pieces_of(law).jumps, strict=True)):
        before = np.inf if jump != 0 or not index else courses[index - 1].rates[-1]
        turns = (course.rates[0] <= level * (1 + _TIE)) & (before >= level * (1 - _TIE))
        if (share := as_float(course.piece.first)) and turns.any():
            cost = share + level * as_float(pieces_of(law).areas_before[index])
            site = Site(QED.name) if share == 1 else Site(ED_QED.name, index)
            clear = (course.rates[0] < level * (1 - _TIE)) & (before > level * (1 + _TIE))
            for own, where in ((site, clear), (site._replace(on_border=True), turns & ~clear)):
                yield own, blank, np.where(where, cost * (1 + 2 * _TIE), np.inf)
