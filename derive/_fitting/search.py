"""The highest maximum of a likelihood that may have several."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derive._core.errors import InputError
from derive._core.types import Flags, Floats
from derive._fitting.bunches import bunch
from derive._fitting.climbing import Surface, climb, crawl
from derive._fitting.coordinates import Coordinates
from derive._fitting.likelihood import Likelihood
from derive._fitting.peak import RIDGE, Peak, examined, rises_without_bound
from derive._fitting.sample import Sample

_COARSE, _FINE = 80, 3000
_DRAWS, _IMPLICIT_DRAWS = 300, 40
# Two maxima whose heights differ by less than this are taken for one.
_SAME = 0.02
# A maximum that is this much lower on the coarse bins is not the highest on the data.
_CONTENDING, _MOST_CONTENDERS = 6.0, 4


@dataclass(frozen=True)
class Search:
    """``accepts`` picks one of the orders in which a mixture's phases can be named."""

    likelihood: Likelihood
    sample: Sample
    accepts: Callable[[Floats], Flags] | None = None

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.likelihood.family)

    def surface(self, bins: int | None = None) -> Surface:
        """A bin's mean would miss an atom, so a law with atoms sees the waits as they are."""
        sample, coordinates = self.sample, self.coordinates
        if bins is not None and not self.likelihood.has_later_atoms:
            sample = sample.binned(bins)

        def heights(rows: Floats) -> Floats:
            values = coordinates.values(rows)
            found = self.likelihood(sample, values)
            return found if self.accepts is None else np.where(self.accepts(values), found, -np.inf)

        return heights

    def best(self, start: Floats | None = None) -> Peak:
        """From many starts, or from the one that is given as the parameters' values."""
        places = self._summits() if start is None else [self.coordinates.place(start)]
        peaks = [self._settled(place) for place in places]
        if start is None and self.accepts is None and places[0].size > 2:
            highest = max(peaks, key=lambda peak: peak.height)
            peaks += [self._settled(place) for place in self._at_a_bunch(highest)]
        # A mixture's likelihood may grow without bound as one phase shrinks onto a single wait.
        best = max(peaks, key=lambda peak: (peak.converged, peak.height))
        if best.height == -np.inf:
            raise self._impossible()
        return best

    def _impossible(self) -> InputError:
        waits = self.sample.left.waits
        span = f", with hang-ups from {waits[0]:.4g} to {waits[-1]:.4g}" if waits.size else ""
        return InputError(
            f"no values were found at which {self.likelihood.model} could give these waits{span}",
            "take a law with a density wherever callers hang up",
        )

    def _summits(self) -> list[Floats]:
        size, coarse = len(self.likelihood.family.symbols), self.surface(_COARSE)
        if not size:
            return [np.zeros(0)]
        free, found = np.ones(size, bool), []
        for tried, start in enumerate(self._starts(coarse), start=1):
            place = climb(coarse, start, free, RIDGE)
            if self._corners(place).any():
                place = crawl(coarse, place, free, 0.3)[0]
            found.append((coarse(place[None])[0], place))
            top = max(height for height, _ in found)
            hits = sum(height > top - _SAME for height, _ in found)
            if hits >= 3 and tried >= (3 if size < 3 else 4 * size):
                break
        if not found:
            raise self._impossible()
        found.sort(key=lambda entry: -entry[0])
        distinct = [found[0]]
        for height, place in found[1:]:
            if height < distinct[-1][0] - _SAME:
                distinct.append((height, place))
        close = sum(height > distinct[0][0] - _CONTENDING for height, _ in distinct)
        return [place for _, place in distinct[: min(close + 1, _MOST_CONTENDERS)]]

    def _at_a_bunch(self, peak: Peak) -> list[Floats]:
        """A narrow phase has a basin that draws miss. The hang-ups that are left over show it."""
        values, coordinates = self.coordinates.values(peak.place), self.coordinates
        found = bunch(self.sample, lambda times: self.likelihood.log_survival(times, values))
        if found is None or self.likelihood.is_implicit:
            return []
        time, width = np.log(found.low * found.high) / 2, np.log(np.log(found.high / found.low) / 3)
        share = np.log((found.observed - found.expected) / self.sample.size)
        random, shape = np.random.default_rng(0), (8 * _DRAWS * peak.place.size, peak.place.size)
        mean = np.log(self.sample.waiting / self.sample.hang_ups)
        any_value = random.choice(
            [time, time, -time, width, -width, -2 * width, mean, -mean, 0], shape
        )
        draws = np.where(coordinates.bounded, random.choice([share, -share], shape), any_value)
        draws = np.unique(np.where(random.random(shape) < 0.25, peak.place, draws), axis=0)
        surface, free = self.surface(4 * _COARSE), np.ones(peak.place.size, bool)
        climbed = np.array(
            [climb(surface, d, free, RIDGE) for d in draws[np.argsort(-surface(draws))[:12]]]
        )
        heights = surface(climbed)
        return [climbed[heights.argmax()]] * bool(
            heights.max() > surface(peak.place[None])[0] + _SAME
        )

    def _starts(self, coarse: Surface) -> Iterator[Floats]:
        """Nothing says whether a symbol is a time, a rate or a shape, so each is drawn as all."""
        sample, coordinates = self.sample, self.coordinates
        size = coordinates.signed.size
        shape = (size * (_IMPLICIT_DRAWS if self.likelihood.is_implicit else _DRAWS), size)
        random = np.random.default_rng(0)
        tally = sample.left if sample.left.waits.size else sample.served
        times = np.log(tally.quantiles(random.random(shape)))
        mean = np.log(max(sample.waiting / sample.hang_ups, sample.reach / 4))
        spread = random.normal(size=shape)
        kinds = [
            0.7 * spread,
            0.7 * spread,
            times,
            times - 2 * np.abs(spread),
            spread - times,
            mean + spread,
            spread - mean,
            2 * spread - mean * random.uniform(-3, 3, shape),
        ]
        if self.likelihood.family.pieces[1:]:  # an end of the support lies outside the hang-ups
            kinds += [
                np.log(tally.waits[0]) - np.abs(spread),
                np.log(sample.reach) + np.abs(spread),
            ]
        places = np.choose(random.integers(len(kinds), size=shape), kinds)
        places = np.where(coordinates.bounded, 1.5 * spread - 0.5, places)
        heights = coarse(places)
        ranked = np.argsort(-heights)[: np.isfinite(heights).sum()]
        # The very best draws tend to share one basin.
        ranks = np.geomspace(1, max(ranked.size / 3, 12 * size), 12 * size).astype(int) - 1
        yield from places[ranked[np.unique(ranks[ranks < ranked.size])]]

    def _corners(self, place: Floats, *, from_zero: bool = True) -> Flags:
        """Before the first hang-up, a breakpoint may make a wall, but makes no corner."""
        sample, values = self.sample, self.coordinates.values(place)
        is_clear = not (from_zero or sample.left_at_once or self.likelihood.has_later_atoms)
        low = 0.99 * sample.left.waits[0] - sample.resolution if is_clear else 0
        return self.likelihood.moves_a_break(values, low, 1.01 * sample.reach + sample.resolution)

    def _settled(self, place: Floats) -> Peak:
        whole = self.likelihood.family.whole
        peak = self._refined(place, np.ones(place.size, bool))
        for index in np.flatnonzero(whole):
            free, value = ~whole | (np.arange(whole.size) > index), np.exp(peak.place[index])
            neighbours = np.tile(peak.place, (2, 1))
            neighbours[:, index] = np.log([max(np.floor(value), 1), np.ceil(value)])
            peak = max((self._refined(each, free) for each in neighbours), key=lambda p: p.height)
        return peak

    def _refined(self, place: Floats, free: Flags) -> Peak:
        fine = self.surface(_FINE)
        exact = fine if self.sample.points <= 2 * _FINE else self.surface()
        place, rested = climb(fine, place, free, RIDGE), True
        if (self._corners(place) & free).any():
            place, rested = crawl(exact, place, free, 0.05)
            fine = exact
        corners = self._corners(place, from_zero=False) & free
        if corners.any() and not self.likelihood.has_later_atoms:
            rested &= not rises_without_bound(exact, place, corners)
        return examined(exact, fine, place, free, corners, self.sample.hang_ups, rested=rested)
