"""The means of weights in a block of queues, with what each source of error does to them."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from sympy import Expr

from derive._core import Flags, Floats, Indices
from derive._model import SERVERS, Weight
from derive.symbols import R, T, mu
from verify._exact.floats.erlang import log_idle_mass
from verify._exact.floats.exponent import Exponent, find_peaks
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.weights.blurred import ROUNDING, WIDE_ROUNDING, Blurred
from verify._exact.floats.weights.cells import Cells, Term
from verify._exact.floats.weights.integrands import Density, Product
from verify._exact.floats.weights.leaving import LAW_ERROR
from verify._exact.floats.weights.poisson import log_between, log_chance, log_error
from verify._exact.floats.weights.walk import integrals, rise

# The relative error of a walk, and that of the law's values as they add up along the exponent.
_WALK_ERROR, _CURVE_ERROR = 3e-14, 2e-15
# A height is taken from H directly if that is this accurate, or so low that only ratios show.
_DIRECT_ERROR, _OUT_OF_SIGHT = 1e-11, -1e4
_MOST_BISECTIONS = 200


class Queues:
    """Queues with some servers, for which the law's function ``name`` keeps its digits."""

    def __init__(
        self,
        law: FloatLaw,
        name: str,
        arrival: Floats,
        service: Floats,
        servers: Floats,
        deadline: Floats | None,
    ) -> None:
        self.law, self._name = law, name
        self.arrival, self.service, self.servers, self.deadline = (
            arrival,
            service,
            servers,
            deadline,
        )
        self.load, capacity = arrival / service, servers * service
        level = (arrival - capacity) / arrival if name == "cdf" else capacity / arrival
        sign = 1.0 if name == "cdf" else -1.0
        exponent = Exponent(law=law, name=name, sign=sign, arrival=arrival, level=level)
        self.density = Density(exponent, capacity, 1 / np.sqrt(arrival * service))
        peaks = find_peaks(exponent)
        self.peak, self._off_grid = law.starts[peaks.piece] + peaks.offset, peaks.off_grid
        self._slope_error = 3 * ROUNDING * capacity + _CURVE_ERROR * arrival * np.abs(level)
        self.numbers: dict[Expr, Blurred] = {
            R: Blurred.of(arrival.astype(np.longdouble) / service, R, 2 * ROUNDING),
            mu: Blurred.of(service, mu),
            SERVERS: Blurred.of(servers, SERVERS, np.where(servers % 1, ROUNDING, 0)),
        }
        if deadline is not None:
            self.numbers[T] = Blurred.of(deadline, T)

    def some(self, cases: Indices) -> "Queues":
        numbers = (self.arrival[cases], self.service[cases], self.servers[cases])
        deadline = None if self.deadline is None else self.deadline[cases]
        return Queues(self.law, self._name, *numbers, deadline)

    def masses(
        self, weights: Iterable[Weight], more: Mapping[Expr, Blurred] | None = None
    ) -> tuple[dict[Weight, Blurred], Flags]:
        """The means times the whole mass; and the queues in which they are not to be trusted."""
        cells = Cells(self.law, {**self.numbers, **(more or {})}, self.servers)
        parts: dict[Weight, list[Blurred]] = {weight: [] for weight in weights}
        spans: dict[Hashable, list[tuple[Weight, Term]]] = {}
        for weight, own in parts.items():
            if span := cells.idle(weight):
                own.append(self._idle(weight.count_power, *span))
            for term in cells.terms(weight):
                key = _key(term.start, term.end, *(term.counts or ()))
                spans.setdefault(key, []).append((weight, term))
        doubtful = cells.doubtful | self._off_grid
        for members in spans.values():
            products = list(dict.fromkeys([Product(), *(term.product for _, term in members)]))
            found, failed = self._integrated(members[0][1], products)
            doubtful |= failed
            for weight, term in members:
                value = found[term.product]
                value = value if term.constant is None else value * term.constant
                parts[weight].append(value.where(term.start < term.end))
        nothing = Blurred.of(np.zeros(self.load.size))
        sums = {w: reduce(Blurred.__add__, own) if own else nothing for w, own in parts.items()}
        return sums, doubtful

    def _integrated(
        self, term: Term, products: list[Product]
    ) -> tuple[dict[Product, Blurred], Flags]:
        start, end, span = term.start, term.end, object()
        density = replace(self.density, counts=term.counts)
        anchor = np.clip(self.peak, start, end)
        if term.counts:
            anchor = self._tilted_peak(density, start, anchor, end)
        found = integrals(density, products, start, anchor, end)
        mass = found.values[0].astype(float)
        height, error = self._height(np.where(start < end, anchor, self.peak))
        errors: dict[Hashable, Floats] = {_key(anchor): error}
        # A cut is rounded, which moves the mass next to it.
        is_cut = (start > 0) | (end < np.inf)
        errors[span] = _WALK_ERROR + np.where(is_cut, 2 * ROUNDING * anchor / mass, 0)
        if term.counts:
            mean = density.mean_at(anchor)
            tilt = density.tilt(np.arange(anchor.size), mean)
            # The queue's mean has the error of H, which is some hundred roundings.
            errors[span] += 32 * log_error(self.arrival * mean, *term.counts[1:], 0 * tilt) - 3e-12
            errors[span] += 4 * ROUNDING * np.abs(tilt)
            height = height + tilt
        level = Blurred.from_log(height, errors)
        spread = np.minimum(1, mass / (anchor + mass))
        values = {}
        for row, product in enumerate(products):
            value = found.values[row]
            shifts: dict[Hashable, Floats] = {
                "slope": self._slope_error * (found.moments[row] + (anchor - self.peak) * value),
                "time": 8 * ROUNDING * product.degree * value,
                (span, product.law): found.blurs[row],
                (span, "queue"): LAW_ERROR * product.queued * value,
            }
            # Where x hardly varies, its powers share the errors of the walk.
            noise = (_WALK_ERROR * spread + 4 * WIDE_ROUNDING) * (1 + product.degree) * value
            values[product] = Blurred(value, 0.0, shifts, noise) * level
        tiny = (found.values < 1e-280).any(axis=0)
        return values, (start < end) & (found.failed | tiny | np.isnan(height))

    def _height(self, x: Floats) -> tuple[Floats, Floats]:
        """The exponent over its value at the peak, and its error."""
        if np.array_equal(x, self.peak):
            return np.zeros(x.size), np.zeros(x.size)
        means, capacity = (self.density.mean_at(x), self._peak_mean), self.density.capacity
        height = self.arrival * (means[0] - means[1]) - capacity * (x - self.peak)
        error = np.where(x == self.peak, 0, LAW_ERROR / 2 * self.arrival * np.maximum(*means))
        if (far := np.flatnonzero((error > _DIRECT_ERROR) & (height > _OUT_OF_SIGHT))).size:
            height[far] = rise(self.density, far, self.peak[far], x[far])
            error[far] = 1e-12 + LAW_ERROR * np.abs(height[far])
        return height, error + 2 * ROUNDING * np.abs(height)

    @cached_property
    def _peak_mean(self) -> Floats:
        return self.density.mean_at(self.peak)

    def _tilted_peak(self, density: Density, start: Floats, guess: Floats, end: Floats) -> Floats:
        """A place in the span at which the exponent is within about 1 of its largest there."""

        def slope(cases: Indices, x: Floats, before: bool = False) -> Floats:
            return density.slope(cases, *self.law.place(x, np.full(x.size, before)))

        low, high, peak = start.copy(), end.copy(), start.copy()
        rises, falls = np.zeros(start.size), np.full(start.size, np.inf)
        cases = np.flatnonzero(start < end)
        rises[cases] = slope(cases, start[cases])
        cases = cases[rises[cases] > 0]
        bounded = cases[end[cases] < np.inf]
        falls[bounded] = -slope(bounded, end[bounded], True)
        peak[cases] = end[cases]
        cases = cases[falls[cases] > 0]
        trial = np.minimum(guess + density.width, (start + end) / 2)[cases]
        for _ in range(_MOST_BISECTIONS):
            if not cases.size:
                break
            found = slope(cases, trial)
            up, down = cases[found > 0], cases[~(found > 0)]
            low[up], rises[up] = trial[found > 0], found[found > 0]
            high[down], falls[down] = trial[~(found > 0)], -found[~(found > 0)]
            near, far = low[cases], high[cases]
            peak[cases] = np.where(rises[cases] < falls[cases], near, far)
            wide = np.minimum(rises, falls)[cases] * (far - near) > 1
            first = start[cases]
            trial = np.where(near > first, (near + far) / 2, first + (far - first) / 8)
            trial = np.where(far < np.inf, trial, first + 4 * (near - first))
            cases, trial = cases[wide], trial[wide]
        return np.where(np.isfinite(peak), peak, start)

    @cached_property
    def _origin(self) -> Blurred:
        """The density at x = 0, over mu. That is R times the mass of N = n - 1."""
        height, error = self._height(np.zeros(self.load.size))
        errors = {_key(np.zeros(error.size)): error, "slope": -self._slope_error * self.peak}
        return Blurred.from_log(height - np.log(self.service), errors)

    def _idle(self, power: int, least: Floats, most: Floats) -> Blurred:
        """``Z**power`` over a range of Z < 0, where N has Poisson chances with the mean R."""
        load, servers, key = self.load, self.servers, _key(least, most)
        log = log_idle_mass(load, servers)
        error = 5e-14 + 4 * ROUNDING * (np.abs(log) + np.abs(servers - load) + np.sqrt(load))
        everybody = (least <= -servers) & (most == -1)
        moments = [Blurred.from_log(log, {"idle": error})]
        edges = [Blurred.of(np.zeros(load.size)), Blurred.of(np.ones(load.size))]
        possible = everybody | ((least <= most) & (most >= -servers))
        least, most = np.where(possible, least, -1), np.where(possible, most, -1)
        if not (everybody | ~possible).all():
            low, high, last = servers + least, servers + most, log_chance(load, servers - 1)
            logs = (log_between(load, low, high), log_chance(load, low - 1), log_chance(load, high))
            common = log_error(load, servers, servers, last)
            own = [
                Blurred.from_log(
                    log - last, {"last": common, (key, k): log_error(load, *ends, log)}
                ).where(~everybody)
                for k, (log, ends) in enumerate(
                    zip(logs, ((low, high), (low, low), (high, high)), strict=True)
                )
            ]
            moments = [moments[0].where(everybody) + own[0] * self.numbers[R] ** -1]
            edges = [own[1], own[2] + edges[1].where(everybody)]
        for k in range(power):  # Stein's identity
            terms = [(self.numbers[R] - self.numbers[SERVERS]) * moments[k]]
            terms += [self.numbers[R] * Blurred.of(math.comb(k, i)) * moments[i] for i in range(k)]
            terms += [edges[0] * Blurred.of(least) ** k, edges[1] * Blurred.of(-((most + 1) ** k))]
            moments.append(reduce(Blurred.__add__, terms))
        return (moments[-1] * self._origin).where(possible)


def _key(*arrays: Floats | int) -> Hashable:
    return tuple(np.asarray(array).tobytes() for array in arrays)
