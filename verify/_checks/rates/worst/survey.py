"""The worst error over a fine grid of n, at each load that float64 reaches."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import sympy
from sympy import Expr

from derive._core import Floats, as_float
from derive._core.precise import context
from verify._checks.rates.scales import first_power
from verify._checks.rates.worst.errors import Errors, Rough, Sample
from verify._checks.rates.worst.places import MOST_SHARE, QED, Place, Span, Zone

EXPONENTS = range(1, 8)
# An error counts once it is this many times the bound on its rounding.
_CLEAR = 30
# A zone's maximum is refined if it is at least this share of the greatest.
_CONTENDER, _ROUNDS, _POINTS = 0.5, 2, 10
# Below this load, the course of a maximum says little about its power of R.
_TELLING = 1e4
_GRADE = 0.61
_MP = context(53)


@dataclass(frozen=True)
class Worst:
    """The worst of the ``count`` values of n that were tried at one load."""

    load: Expr
    sample: Sample
    least: float
    most: float
    """The range of n/R."""
    count: int
    digits: int = 0
    """Those of mpmath; 0 for float64."""

    @property
    def is_precise(self) -> bool:
        return self.digits > 0


@dataclass(frozen=True)
class Suspect:
    """Where a zone's error was greatest, at the last load at which float64 could tell."""

    place: Place
    weight: float
    """That error, over the worst at that load."""
    load: float
    is_lost: bool = False
    """Whether it may hold the worst error, at values that underflow at the higher loads."""


@dataclass
class Survey:
    errors: Errors
    span: Span
    rungs: list[Worst] = field(default_factory=list)
    _peaks: dict[Zone, list[tuple[float, float, float]]] = field(default_factory=dict)
    """By zone: the load, the worst n less its centre, and the weight of its error."""
    _hidden: set[Zone] = field(default_factory=set)
    """The zones in which, at the last load, float64 had no value at the heart."""
    _holes: dict[Zone, Place] = field(default_factory=dict)
    """Where the queue has a value and the formula has none."""

    def run(self) -> None:
        for exponent in EXPONENTS:
            load = sympy.Integer(10) ** exponent
            if self.span.exists(load):
                self._at(load)

    def _at(self, load: Expr) -> None:
        grid = {zone: servers for zone, servers in self.span.grid(load).items() if servers.size}
        # A narrow hump at no known centre stays in sight, once a lower load has shown it.
        for zone in grid.keys() & self._peaks.keys() - self.span.centres(load).keys():
            before, offset, _ = self._peaks[zone][-1]
            grid[zone] = self.span.allowed(np.append(grid[zone], (1 + offset / before) * int(load)))
        found = self._sampled(load, grid)
        for _ in range(_ROUNDS):
            every = np.unique(np.concatenate([rough.servers for rough in found.values()]))
            greatest = max(_seen(rough).max() for rough in found.values())
            finer = {
                zone: self.span.allowed(_around(every, rough.servers[_seen(rough).argmax()]))
                for zone, rough in found.items()
                if _seen(rough).max() > _CONTENDER * greatest
            }
            for zone, more in self._sampled(load, finer).items():
                found[zone] = _joined([found[zone], more])
        self._record(load, found)

    def _sampled(self, load: Expr, grid: dict[Zone, Floats]) -> dict[Zone, Rough]:
        if not grid:
            return {}
        rough = self.errors.rough(load, np.concatenate(list(grid.values())))
        cuts = np.cumsum([servers.size for servers in grid.values()])[:-1]
        columns = zip(*(np.split(column, cuts) for column in rough), strict=True)
        return {zone: Rough(*parts) for zone, parts in zip(grid, columns, strict=True)}

    def _record(self, load: Expr, found: dict[Zone, Rough]) -> None:
        whole, size, centres = _joined(list(found.values())), float(load), self.span.centres(load)
        best = _seen(whole).argmax()
        greatest = _seen(whole)[best]
        self._hidden = {
            zone for zone, rough in found.items() if _is_hidden(rough, centres.get(str(zone)), size)
        }
        for zone, rough in found.items():
            if top := _seen(rough).max():
                centre = size * (centres[zone] if isinstance(zone, str) else 1)
                offset = rough.servers[_seen(rough).argmax()] - centre
                self._peaks.setdefault(zone, []).append((size, offset, top / greatest))
            lost = rough.servers[(np.abs(rough.exact) > 1e-30) & ~np.isfinite(rough.formula)]
            if lost.size and size <= 100:
                self._holes[zone] = Place(QED, lost[lost.size // 2] / size - 1, 1)
        # An n counts as tried if an error as large as the worst would have shown there.
        tried = whole.servers[whole.noise < (greatest or 1e-7)] / size
        if tried.size:
            best = best if greatest else whole.noise.argmin()
            servers, exact, formula, error = (_MP.mpf(float(column[best])) for column in whole[:4])
            sample = Sample(servers, exact, formula, error if greatest else None)
            self.rungs.append(Worst(load, sample, tried.min(), tried.max(), tried.size))

    @property
    def suspects(self) -> list[Suspect]:
        """One or two for each zone. The first is the worst at the highest load."""
        top = sympy.Integer(10) ** EXPONENTS[-1]
        found = [Suspect(place, 0.5, 0) for place in self._holes.values()]
        for zone, servers in self.span.grid(top).items():
            if zone in self._peaks:
                found += self._former_leaders(zone)
                load, _, weight = self._peaks[zone][-1]
                lost = zone in self._hidden and isinstance(zone, str)  # Errors gather at centres.
                first, *others = self._courses(zone, hidden=lost)
                found += [Suspect(first, weight, load, lost)]
                found += [Suspect(place, weight, load) for place in others]
            elif isinstance(zone, str):
                found.append(Suspect(Place(zone, _GRADE, 0.5), 0, 0))
            elif servers.size:
                share = servers[servers.size // 2] / float(top)
                found.append(Suspect(Place(QED, share - 1, 1), 0, 0))
        found.sort(key=lambda one: (one.weight < 1, -one.load if one.weight == 1 else -one.weight))
        return [found[0], Suspect(Place(QED, MOST_SHARE - 1, 1), 0, 0), *found[1:]]

    def _former_leaders(self, zone: Zone) -> list[Suspect]:
        """A fixed share may have been the worst, until its values underflowed."""
        if isinstance(zone, str) or zone not in self._hidden:
            return []
        return [
            Suspect(Place(QED, offset / load, 1), 0.99, load, load >= _TELLING / 10)
            for load, offset, weight in self._peaks[zone]
            if weight == 1
        ][-2:]

    def _courses(self, zone: Zone, *, hidden: bool) -> list[Place]:
        """The course that the zone's maximum has taken, and the usual one if that differs."""
        *earlier, (load, offset, _) = self._peaks[zone]
        if isinstance(zone, int):
            return [Place(QED, offset / load, 1)]
        if hidden:  # What was last seen of it may be its rim, on the way to another zone.
            width = self._critical if zone == QED else 0.5
            return [Place(zone, -_GRADE, width), Place(zone, 0, 0)]
        power = 0.5
        if abs(offset) < 1 and load >= _TELLING:
            return [Place(zone, offset, 0)]
        if earlier and load >= _TELLING and earlier[-1][1] * offset > 0:
            power = self._snapped(math.log(offset / earlier[-1][1], load / earlier[-1][0]))
        usual = Place(zone, float(np.clip(offset / load**0.5, -3, 3)), 0.5)
        own = Place(zone, offset / load**power, power)
        return list(dict.fromkeys([own, usual]))

    @property
    def _critical(self) -> float:
        """The power of R in ``n - R`` at which the law's shape at 0 tells the most."""
        k = first_power(self.errors.setting.typical_law)
        return 1 / (as_float(k) + 1) if k and k.is_finite else 0.5

    def _snapped(self, power: float) -> float:
        known = [0.5, 0, 1, self._critical]
        nearest = min(known, key=lambda value: abs(value - power))
        simple = float(Fraction(min(max(power, 0), 1)).limit_denominator(5))
        return nearest if abs(nearest - power) < 0.1 else simple


def _seen(rough: Rough) -> Floats:
    size = np.abs(rough.error)
    return np.where(size > _CLEAR * rough.noise, size, 0)


def _is_hidden(rough: Rough, centre: float | None, load: float) -> bool:
    blind = np.isinf(rough.noise)
    return bool(
        blind.any() if centre is None else blind[np.abs(rough.servers - centre * load).argmin()]
    )


def _joined(parts: list[Rough]) -> Rough:
    return Rough(*map(np.concatenate, zip(*parts, strict=True)))


def _around(servers: Floats, middle: float) -> Floats:
    index = int(np.searchsorted(servers, middle))
    low, high = servers[max(index - 1, 0)], servers[min(index + 1, servers.size - 1)]
    return np.linspace(low, high, _POINTS + 2)[1:-1]
