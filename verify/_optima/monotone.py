"""The least number of servers for a keyword's target, which improves with every server."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from sympy import Expr

from derive._core import (
    Flags,
    Floats,
    Indices,
    Integers,
    Numbers,
    constant,
    whole_servers,
)
from derive._core.precise import context, number
from derive._model import (
    ABANDON,
    WAIT,
    Measure,
    Patience,
    RateLaw,
    Rates,
    Target,
    mean_rates,
    unstable_loads,
    upper_rates,
)
from verify._exact.floats.blocks import part_of
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.members import Family, Laws
from verify._exact.floats.rows import Row, without_servers
from verify._exact.mixed.rows import any_rows
from verify._optima.interval_ties import ExactTarget
from verify._optima.roots import float_roots, precise_cost, precise_root

# A cost this close to its bound, relatively, is too close for float64 to call.
_NEAR_TIE = 2e-9


class Search:
    """The optimum for one target."""

    def __init__(
        self,
        law: FloatLaw | Family,
        target: Target,
        given: Mapping[str, Numbers | None],
        queue: dict[str, Rates],
        shape: tuple[int, ...],
    ) -> None:
        self._law, self._target, self._given, self._shape = law, target, given, shape
        self._queue = {
            name: array
            for name, array in queue.items()
            if name != "deadline" or target.needs_deadline
        }
        self._weights, self._bound = target.float_weights, target.float_bound

    def solve(self, block: slice) -> tuple[Integers, Floats]:
        """The least whole numbers, and the real roots."""
        roots, slopes, doubtful = self.roots(block)
        whole = whole_servers(np.ceil(roots))
        for case in np.flatnonzero(doubtful):
            whole[case], roots[case] = self._settled(block.start + case, roots[case], slopes[case])
        return whole, roots

    def roots(self, block: slice) -> tuple[Floats, Floats, Flags]:
        """The real roots, the relative slopes there, and which are too near a whole number."""
        shape = self._shape
        law = self._law.part(shape, block) if isinstance(self._law, Family) else self._law
        arrival, service, *deadline = (
            part_of(array, shape, block) for array in self._queue.values()
        )
        weights = {m: part_of(weight, shape, block) for m, weight in self._weights.items()}
        bound, load = part_of(self._bound, shape, block), mean_rates(arrival) / service
        # A low lower bound is solved for as it is, and a high one by what it misses.
        rises, first = self._target.rises, self._target.measure
        low_level = (bound < 0.5) & rises
        rows = [Row(first, missed=True), Row(first)] if rises else [Row(m) for m in weights]
        if rises:
            with np.errstate(divide="ignore"):
                bound = np.where(low_level, -np.log(bound), 1 - bound)

        def weighted(values: Floats, cases: Indices | slice) -> Floats:
            if rises:
                return np.where(low_level[cases], -np.log(values[1] + 1e-320), values[0])
            pairs = zip(weights.values(), values, strict=True)
            return np.asarray(sum(np.where(w[cases] > 0, w[cases] * v, 0) for w, v in pairs))

        with np.errstate(all="ignore"):
            # All that matters of a mean this long is that it misses the target.
            mean = law.mean_within(np.max(2 * bound / weights[WAIT])) if WAIT in weights else None
            times = deadline[0] if deadline else None
            empty = without_servers(law, rows, load.size, times, mean)
            ceiling = np.where(low_level, np.inf, weighted(empty, slice(None)))
            least = unstable_loads(arrival, service, law.never_leave)
            roots, slopes = least.copy(), np.zeros(load.size)
            open_ = np.flatnonzero(ceiling > bound * (1 + 1e-13))

            def cost(cases: Indices, servers: Floats) -> Floats:
                at = open_[cases]
                return weighted(
                    any_rows(
                        law.take(at),
                        rows,
                        arrival[at],
                        service[at],
                        servers,
                        *(d[at] for d in deadline),
                    ),
                    at,
                )

            if open_.size:
                start = load * self._fluid_share(law, weights, bound, times)
                # The natural stride is the square root of this.
                scale = load + (upper_rates(arrival, 1) / service - load) ** 2
                roots[open_], slopes[open_] = float_roots(
                    cost, *(a[open_] for a in (bound, ceiling, least, start, scale))
                )
            doubtful = np.abs(roots - np.round(roots)) * slopes <= _NEAR_TIE
            doubtful &= (ceiling >= bound * (1 - _NEAR_TIE)) & (bound < np.inf) | (least > 0)
        return roots, slopes, doubtful

    def _fluid_share(
        self, law: Laws, weights: dict[Measure, Floats], bound: Floats, deadline: Floats | None
    ) -> Floats:
        """A first guess of n/R, from the balance of flows."""
        shares = [np.zeros_like(bound)]
        for measure, weight in weights.items():
            if measure is WAIT:
                shares.append(law.survival_at_mean(bound / weight))
            elif measure is ABANDON:
                shares.append(1 - bound / weight)
            elif measure.needs_deadline and deadline is not None:
                shares.append(law.survival_at(deadline))
            else:
                shares.append(np.zeros_like(bound) + law.first[0])
        return np.max([*shares, 1 - bound] if self._target.rises else shares, axis=0)

    def _settled(self, index: int, root: float, slope: float) -> tuple[int, float]:
        exact = partial(exact_entry, shape=self._shape, index=index)
        target = ExactTarget(
            law_at(self._law, self._shape, index),
            exact(self._given["arrival_rate"], "arrival_rate"),
            exact(self._given["service_rate"], "service_rate"),
            exact(self._given["deadline"], "deadline") if "deadline" in self._queue else None,
            {m: exact(weight, m.name) for m, weight in self._target.weights.items()},
            exact(self._target.bound, self._target.name),
        )
        nearest = round(root)
        if slope > 8 * _NEAR_TIE:  # the neighbours of the nearest whole number are beyond doubt
            whole = nearest if target.met_by(nearest) else nearest + 1
        else:
            whole = _least(target, nearest)
            root = self._precise_root(target, whole) if whole > 1 and slope > 0 else root
        return whole, min(
            max(root, math.nextafter(whole - 1, math.inf), 0), whole
        ) if slope or not whole else root

    def _precise_root(self, target: ExactTarget, whole: int) -> float:
        mp, queue = context(200), (target.arrival_rate, target.service_rate, target.deadline)
        found = precise_root(
            lambda servers: precise_cost(target.law, queue, target.weights, servers, 50),
            number(target.bound, 200), mp.mpf(whole), mp.mpf(-0.5), 1e-14,
        )  # fmt: skip
        return float(found)


def law_at(law: FloatLaw | Family, shape: tuple[int, ...], index: int) -> Patience:
    """One queue's law."""
    return (
        law.part(shape, slice(index, index + 1)).law_of(0) if isinstance(law, Family) else law.law
    )


def exact_entry(value: Numbers | None, name: str, shape: tuple[int, ...], index: int) -> Expr:
    """One queue's entry of an argument, as the user gave it."""
    entries = value if isinstance(value, np.ndarray) else np.asarray(value, dtype=object)
    entry = np.broadcast_to(entries, shape).flat[index]
    return entry if isinstance(entry, RateLaw) else constant(entry, name)


def _least(target: ExactTarget, guess: int) -> int:
    """Gallop from a guess, and then bisect."""
    low, high, step = guess - 1, guess, 1
    while not target.met_by(high):
        low, high, step = high, high + step, 2 * step
    while low >= 0 and target.met_by(low):
        low, high, step = max(low - step, -1), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if target.met_by(middle) else (middle, high)
    return high
