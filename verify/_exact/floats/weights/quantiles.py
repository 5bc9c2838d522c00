"""Quantiles in float64, by a search in all queues at once."""

from functools import lru_cache, reduce

import numpy as np
import sympy

from derive._core import Flags, Floats, Indices
from derive._model import Event, Quantile
from verify._exact.floats.weights.blurred import Blurred, evaluated
from verify._exact.floats.weights.cells import require_whole
from verify._exact.floats.weights.means import Queues

_PLACE = sympy.Dummy("y", nonnegative=True)
_MOST_STEPS = 120
# A secant step this short leaves an error far below it. The result is then bracketed this closely.
_LAST_STEP, _BRACKET = 1e-9, 1e-9


@lru_cache(maxsize=256)
def _sides(quantile: Quantile, strict: bool) -> tuple[Event, Event]:
    return quantile.sides(_PLACE, strict=strict)


class _Search:
    """``failed`` marks the queues that need mpmath."""

    def __init__(self, queues: Queues, quantile: Quantile) -> None:
        self._queues, self._quantile = queues, quantile
        self._against = evaluated((1 - quantile.level) / quantile.level, {})
        self.failed = np.zeros(queues.load.size, bool)

    def odds(self, cases: Indices, y: Floats, *, strict: bool = False) -> tuple[Floats, Floats]:
        """The log of the odds of ``variable <= y``, less that of the level; and its error."""
        if not cases.size:
            return np.zeros(0), np.zeros(0)
        sides = _sides(self._quantile, strict)
        place = {_PLACE: Blurred.of(y)}
        found, failed = self._queues.some(cases).masses([*sides[0], *sides[1]], place)
        nothing = Blurred.of(np.zeros(y.size))
        below, above = (
            reduce(Blurred.__add__, (found[cell] for cell in side), nothing) for side in sides
        )
        odds, error = ((below * self._against).log() - above.log()).floats()
        sure = below.is_zero != above.is_zero
        odds = np.where(sure, np.where(above.is_zero, np.inf, -np.inf), odds)
        self.failed[cases[failed | np.isnan(odds)]] = True
        return odds, np.where(sure, 0, error)

    def reached(self, cases: Indices, y: Floats, *, strict: bool = False) -> Flags:
        odds, error = self.odds(cases, y, strict=strict)
        self.failed[cases[~(np.abs(odds) > error)]] = True
        return odds > 0

    def among_atoms(self, atoms: Floats) -> tuple[Floats, Floats]:
        """The atoms on both sides of the quantile; twice the same one if that is the quantile."""
        count = self.failed.size
        low, high = np.full(count, -1), np.full(count, atoms.size)
        while (cases := np.flatnonzero(high - low > 1)).size:
            middle = (low + high)[cases] // 2
            reached = self.reached(cases, atoms[middle])
            high[cases[reached]], low[cases[~reached]] = middle[reached], middle[~reached]
        cases = np.flatnonzero((high > 0) & (high < atoms.size))
        cases = cases[~self.reached(cases, atoms[high[cases]], strict=True)]
        low[cases] = high[cases]
        return atoms[np.maximum(low, 0)], np.append(atoms, np.inf)[high]

    def secant(self, low: Floats, high: Floats, guess: Floats, step: Floats) -> Floats:
        """The root above ``low``; of a count, the least whole number that reaches the level."""
        whole, root, origin = self._quantile.is_count, high.copy(), low.copy()
        cases = np.flatnonzero((low < high) & ~self.failed)
        low, high, step = low[cases], high[cases], step[cases]
        y: Floats = np.where(
            (low < guess[cases]) & (guess[cases] < high), guess[cases], (low + high) / 2
        )
        y = np.where(y < np.inf, y, low + step)
        before, at_before, earlier = (np.full(y.size, v) for v in (np.nan, np.nan, np.inf))
        for _ in range(_MOST_STEPS):
            if not cases.size:
                break
            y = np.clip(np.rint(y), low + 1, high - 1) if whole else y
            odds, error = self.odds(cases, y)
            self.failed[cases[whole & ~(np.abs(odds) > error)]] = True
            low, high = np.where(odds < 0, y, low), np.where(odds < 0, high, y)
            # Far out the odds of a bell are a parabola, on which a secant would crawl.
            at = odds / np.sqrt(1 + np.abs(odds) / 4)
            first, last = origin[cases], np.abs(y - before)
            # Near an atom they are the logarithm of the distance from it.
            moved = np.log1p((before - y) / (y - first))
            trial = y + (y - first) * np.expm1(np.clip(at * moved / (at - at_before), -30, 3))
            inside = (low <= trial) & (trial <= high)
            done = inside & (np.abs(trial - y) < _LAST_STEP * y) & (last < 1e-3 * y)
            done = high - low <= 1 if whole else done | (high - low < 1e-12 * y) | (odds == 0)
            root[cases] = high if whole else np.where(inside, trial, y)
            probe = np.where(odds < 0, y + step, first + (y - first) ** 2 / (y - first + step))
            fallback = np.where((low < probe) & (probe < high), probe, (low + high) / 2)
            useful = (low < trial) & (trial < high) & (np.abs(trial - y) < earlier / 2)
            useful |= inside & (high == np.inf) & (trial > y)
            trial = np.where(useful, trial, fallback)
            trial = np.where(odds < 0, np.ceil(trial), np.floor(trial)) if whole else trial
            kept = ~done & ~self.failed[cases]
            before, at_before, earlier = y[kept], at[kept], np.nan_to_num(last, nan=np.inf)[kept]
            step = np.where(useful, step, 4 * step)
            cases = cases[kept]
            low, high, y, step = (part[kept] for part in (low, high, trial, step))
        self.failed[cases] = True
        return root


def quantile_of(queues: Queues, quantile: Quantile) -> Blurred:
    """nan where float64 cannot settle it."""
    law, name, search = queues.law, quantile.variable.name, _Search(queues, quantile)
    width = queues.density.width
    if quantile.is_count:
        guess = queues.arrival * queues.density.mean_at(queues.peak + width / 2)
        if name == "N":
            require_whole(queues.servers)
            guess = guess + np.minimum(queues.load, queues.servers)
        low, high = np.full(width.size, -1.0), np.full(width.size, np.inf)
        root = search.secant(low, high, guess, np.sqrt(queues.load) + 1)
        return Blurred.of(np.where(search.failed, np.nan, root))
    atoms = law.starts[(law.starts == 0) | ((law.atoms > 0) & (name == "W"))]
    low, high = search.among_atoms(atoms)
    root = search.secant(low, high, queues.peak + width / 2, width)
    cases = np.flatnonzero((low < high) & ~search.failed)
    error = np.full(root.size, 2e-16)
    (below, blur), (above, _) = (
        search.odds(cases, root[cases] * (1 + side * _BRACKET)) for side in (-1, 1)
    )
    search.failed[cases[~((below < -blur) & (above > blur))]] = True
    error[cases] += _BRACKET * np.fmin((np.abs(above + below) + 2 * blur) / (above - below), 1)
    return Blurred.of(np.where(search.failed, np.nan, root), quantile, error)
