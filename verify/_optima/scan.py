"""The least number of servers that meets targets which need not be monotone in it.

A scan is a generator. It yields the numbers at which it wants its targets, and is sent their
`Slack`, so that the scans of many queues share each pass of the integrator.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from derive._core import Flags, Floats, InputError, Integers, PrecisionError
from derive._model import Inequality
from verify._optima import grids
from verify._optima.slack import DOUBT, Slack, has_real_servers

Group = tuple[Inequality, ...]
Result = TypeVar("Result")
Asking = Generator[tuple[Group, Floats], Slack, Result]

_MOST_TIES, _FARTHEST_BREAK = 200, 1e6


class Found(NamedTuple):
    servers: int
    fractional: float
    deciding: Inequality | None
    """None where the scan's first number meets all its targets."""
    holds_up_to: float
    proven: bool


@dataclass
class Scan:
    """One queue. ``steady`` targets are proved to improve with n, and the ``others`` are not."""

    steady: Group
    others: Group
    load: float
    unstable: float
    """The load of the callers who never leave."""
    shares: Floats
    met_exactly: Callable[[Inequality, int], bool]
    most: float = math.inf
    """The grid ends here."""
    stride: float = 1
    """Past the least number that will do, points of the grid need be no closer than this."""

    def __post_init__(self) -> None:
        self._ties: dict[tuple[Inequality, int], bool] = {}
        self._held: set[Inequality] = set()

    def run(self, start: int) -> Asking[Found]:
        """No number below ``start`` will do."""
        least, up_to, proven = start, math.inf, True
        if self.steady:
            least = yield from self._least(self.steady, grids.coarse(self.load), least)
        if self.others:
            grid, first = grids.fine(self.load, self.shares), least
            least = yield from self._least(self.others, grid, first)
            proven = least <= max(grids.tried_in_full(self.load), first + 1)
            within = grid[grid <= min(_FARTHEST_BREAK * (least + self.load + 1), self.most)]
            within = within[np.diff(within // self.stride, prepend=-1) > 0]
            try:
                broken = yield from self._first(self.others, within, least, meets=False)
                up_to = math.inf if broken is None else broken - 1
            except PrecisionError:
                up_to = math.nan
        fractional, deciding = yield from self._crossing(least)
        return Found(least, fractional, deciding, up_to, proven)

    def _least(self, group: Group, grid: Integers, start: int) -> Asking[int]:
        grid = grid[grid <= self.most]
        found = yield from self._first(group, grid, start, meets=True)
        if found is not None:
            return found
        never = [target.name for target in group if target not in self._held]
        asked = never[0] if never else " together with ".join(target.name for target in group)
        raise InputError(
            f"at the load {self.load:.6g}, the search finds no number of servers from {start} to "
            f"{grid[-1]:.0e} that meets {asked}"
            + ", and fewer miss another target"
            * (start > self.unstable + 1),
            "relax a target; one does not hold where its measure is undefined or infinite",
        )

    def _first(self, group: Group, grid: Integers, start: int, meets: bool) -> Asking[int | None]:
        """The first number at which all the group holds, or at which some of it fails."""
        for points in grids.stretches(grid, start, self.load):
            found = yield from self._among(group, points, meets)
            if found is not None:
                return found
        return None

    def _among(self, group: Group, points: Integers, meets: bool) -> Asking[int | None]:
        levels = (yield group, points.astype(float)).level
        self._held |= {t for t, row in zip(group, levels, strict=True) if np.any(row > 0)}
        wanted, join = (levels, np.all) if meets else (-levels, np.any)
        possible = wanted >= -DOUBT
        steady = group is self.steady
        peaks = _peaks(wanted) & (not steady)
        nearby, apart = possible | peaks, np.append(False, np.diff(points) > 1)
        turns = np.diff(np.sign(wanted) * (np.abs(wanted) > DOUBT)) != 0
        inside = join(nearby[:, :-1] | nearby[:, 1:], axis=0) & (not steady)
        inside &= np.any(turns | peaks[:, :-1] | peaks[:, 1:], axis=0)
        before, here = np.append(False, inside), join(possible, axis=0)
        for k in np.flatnonzero(before | here):
            settled = here[k] and self._holds(group, levels[:, k], int(points[k])) == meets
            if apart[k] and (settled or before[k]):
                finer = grids.between(int(points[k - 1]), int(points[k]))
                found = yield from self._among(group, finer, meets)
                if found is not None:
                    return found
            if settled:
                return int(points[k])
        return None

    def _holds(self, group: Group, levels: Floats, servers: int) -> bool:
        return not np.any(levels < -DOUBT) and all(
            level > DOUBT or self._tie(target, servers)
            for target, level in zip(group, levels, strict=True)
        )

    def _tie(self, target: Inequality, servers: int) -> bool:
        if (target, servers) not in self._ties:
            if len(self._ties) >= _MOST_TIES:
                raise PrecisionError(
                    f"the search cannot tell where {target.name} holds: its sides agree to "
                    f"{-math.log10(DOUBT):.0f} digits at {_MOST_TIES} numbers of servers",
                    "move the bound, or state the target by the small quantity that it turns on",
                )
            self._ties[target, servers] = self.met_exactly(target, servers)
        return self._ties[target, servers]

    def _crossing(self, servers: int) -> Asking[tuple[float, Inequality | None]]:
        """The last real number below ``servers`` at which a target comes to hold."""
        group, edge = self.steady + self.others, self.unstable * (1 + 1e-9) + 1e-9
        if servers <= edge:
            return servers, None
        best: tuple[float, Inequality | None] = (-math.inf, None)
        for target in group:
            real = has_real_servers(target)
            if not real and servers - 1 < self.unstable:
                continue
            whole = servers - 1 > edge or not real
            low = servers - 1 if whole else edge + 1e-3 * (servers - edge)
            ends = yield (target,), np.array([low, servers], float)
            if (
                self._holds((target,), ends.level[:, 0], servers - 1)
                if whole
                else ends.gap[0, 0] > 0
            ):
                continue
            root = (yield from _root(target, low, servers, ends)) if real else servers
            if root > best[0]:
                best = root, target
        return best if best[1] else (servers, None)


def _peaks(levels: Floats) -> Flags:
    """The local maxima of each row. An end counts if it is above its one neighbour."""
    with np.errstate(invalid="ignore"):
        rise = np.nan_to_num(np.diff(levels, axis=1))
    left, right = np.pad(rise, ((0, 0), (1, 0))), -np.pad(rise, ((0, 0), (0, 1)))
    return (np.minimum(left, right) >= 0) & (np.maximum(left, right) > DOUBT)


def _root(target: Inequality, low: float, high: float, ends: Slack) -> Asking[float]:
    """By the Illinois method; ``high`` where the target jumps, or is too flat for float64."""
    (below, above), whole = ends.gap[0], high
    if not (np.isfinite(below) and above > 0 and np.ptp(ends.level) > DOUBT / 100):
        return whole
    if below >= 0:
        return math.nextafter(low, math.inf)
    point, side = high, 0
    for _ in range(60):
        before, point = point, (low * above - high * below) / (above - below)
        point = point if low < point < high else (low + high) / 2
        here = yield (target,), np.array([point])
        gap = here.gap[0, 0]
        if not np.isfinite(gap):
            return whole
        if abs(here.level[0, 0]) < 1e-13 or (abs(point - before) < 1e-11 and high - low < 1e-3):
            break
        if gap > 0:
            high, above, below, side = point, gap, below / (1 + (side > 0)), 1
        else:
            low, below, above, side = point, gap, above / (1 + (side < 0)), -1
    return max(point, math.nextafter(whole - 1, math.inf))


def together(
    scans: list[Asking[Found]], slack: Callable[[Group, Integers, Floats], Slack]
) -> list[Found]:
    """Run scans side by side. ``slack`` takes a scan's place in the list for each number."""
    results: dict[int, Found] = {}
    asked = {place: next(scan) for place, scan in enumerate(scans)}
    while asked:
        for group in dict.fromkeys(group for group, _ in asked.values()):
            wanted = {place: points for place, (g, points) in asked.items() if g == group}
            sizes = [points.size for points in wanted.values()]
            found = slack(group, np.repeat(list(wanted), sizes), np.hstack(list(wanted.values())))
            for place, size, end in zip(wanted, sizes, np.cumsum(sizes), strict=True):
                try:
                    asked[place] = scans[place].send(
                        Slack(*(a[:, end - size : end] for a in found))
                    )
                except StopIteration as done:
                    results[place] = done.value
                    del asked[place]
    return [results[place] for place in range(len(scans))]
