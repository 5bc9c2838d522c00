"""The exact optimum of a day of two intervals over real-valued staffing, apart from `derive.plan`.

A search in float64 finds where the global optimum lies, and a descent in mpmath finds its cost.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr, Rational, S

from derive._core import Floats, PrecisionError, Real, as_float, substitute
from derive._core.precise import bits_for, number
from derive._model import Measure, Patience
from derive.symbols import R
from verify._exact.floats.law import float_law
from verify._optima.interval import fractional_optimum
from verify._optima.roots import as_fraction, precise_cost

SHARES = (Rational(3, 10), Rational(7, 10))
FLOAT_SHARES = np.array(SHARES, float)
# The least cost is found to this share of its distance from the cost that it is compared with.
_CLOSE, _MOST_STEPS = 1e-5, 60


@dataclass(frozen=True)
class Day:
    """The mean of ``measure`` over all calls is at most ``bound``, an expression in the load R."""

    law: Patience
    service: Expr
    costs: tuple[float, float]
    measure: Measure
    bound: Expr

    def limit(self, load: Expr) -> Expr:
        return substitute(self.bound, {R: load})

    def used(self, load: Expr, interval: int, servers: Real, digits: int) -> Real:
        """An interval's share of what the constraint allows."""
        share = SHARES[interval]
        queue = (share * load * self.service, self.service, None)
        exactly = as_fraction(servers) if servers else S.Zero
        value = precise_cost(self.law, queue, {self.measure: share}, exactly, digits)
        return value / number(self.limit(load), bits_for(digits) + 16)

    def cost(self, servers: Sequence[Real]) -> Real:
        return sum(cost * n for cost, n in zip(self.costs, servers, strict=True))


def searched(day: Day, load: Expr) -> Floats:
    """The optimal staffing, found globally by zooming in on each dip."""
    numeric, service, bound = float_law(day.law), as_float(day.service), as_float(day.limit(load))
    shares, costs = FLOAT_SHARES, np.array(day.costs)
    arrival = shares[:, None] * as_float(load) * service
    ceiling = 1.0 if day.measure.is_probability else numeric.mean
    # An interval is never charged more than it can use: the ends of the range leave one empty.
    low, high = max(0, 1 - shares[1] * ceiling / bound), min(1, shares[0] * ceiling / bound)

    def staffing(positions: Floats) -> Floats:
        # Dense towards both ends of the range, which the first and last positions all but reach.
        split = low + (high - low) * np.clip(
            (1 + 2e-5) / (1 + np.exp(-positions)) - 1e-5, 1e-6 * (low == 0), 1 - 1e-6 * (high == 1)
        )
        bounds = np.array([split, 1 - split]).reshape(2, -1) * bound / shares[:, None]
        return fractional_optimum(numeric, arrival, service, day.measure, bounds)

    grid = np.linspace(-12, 12, 97)
    values = costs @ staffing(grid)
    dips = np.flatnonzero(
        (values <= np.append(np.inf, values[:-1])) & (values <= np.append(values[1:], np.inf))
    )
    centres, width = grid[dips[np.argsort(values[dips])[:2]]], grid[1] - grid[0]
    for _ in range(2):
        trials = centres[:, None] + np.linspace(-width, width, 21)
        servers = staffing(trials)
        values = (costs @ servers).reshape(trials.shape)
        centres, width = trials[np.arange(centres.size), values.argmin(axis=1)], width / 10
    return servers[:, values.argmin()]


def least_cost(
    day: Day, load: Expr, start: Sequence[Real], free: int, stride: Real, floor: Real, digits: int
) -> Real:
    """The least cost near the staffing ``start``, to within ``floor`` or better than its excess.

    The interval ``free`` moves, at first by ``stride`` servers, and the other meets the constraint.
    """
    other, base = 1 - free, day.cost(start)
    inverse = _Inverse(lambda n: day.used(load, other, n, digits), start[other], stride)

    def excess(servers: Real) -> Real:
        own = day.costs[free] * abs(servers) - base

        def tolerance(rest: Real) -> Real:
            return max(_CLOSE / 10 * abs(own + day.costs[other] * rest), floor / 10)

        room = 1 - day.used(load, free, abs(servers), digits)
        return own + day.costs[other] * inverse(room, tolerance) if room > 0 else floor.context.inf

    return base + _minimum(excess, start[free], stride, floor)


class _Inverse:
    """Inverts a falling function by interpolation, and keeps its values for the next call."""

    def __init__(self, function: Callable[[Real], Real], start: Real, stride: Real) -> None:
        self._function = function
        self._known = {function(n): n for n in (start, start + stride, start - stride)}

    def __call__(self, level: Real, tolerance: Callable[[Real], Real]) -> Real:
        for _ in range(_MOST_STEPS):
            if len(self._known) < 3:
                break
            (a, p), (b, q), (c, r) = sorted(self._known.items(), key=lambda k: abs(k[0] - level))[
                :3
            ]
            slope = (q - p) / (b - a)
            bend = (level - a) * (level - b) * ((r - q) / (c - b) - slope) / (c - a)
            guess = p + (level - a) * slope + bend
            if abs(bend) <= tolerance(guess):
                return guess
            fewer = max((n for value, n in self._known.items() if value > level), default=None)
            more = min((n for value, n in self._known.items() if value < level), default=None)
            if fewer is not None and more is not None:
                guess = guess if fewer < guess < more else (fewer + more) / 2
            elif abs(bend) > abs(guess - bend - p) / 2:
                guess -= bend
            guess = min(max(guess, p / 2), 2 * p)
            self._known[self._function(guess)] = guess
        raise PrecisionError("the exact staffing that meets a day's bound was not found")


def _minimum(function: Callable[[Real], Real], start: Real, stride: Real, floor: Real) -> Real:
    """The value at the foot of the slope on which ``start`` lies, by parabolas in a bracket."""
    known = {point: function(point) for point in (start - stride, start, start + stride)}
    for _ in range(_MOST_STEPS):
        points = sorted(known)
        place = min(range(len(points)), key=lambda k: (known[points[k]], abs(points[k] - start)))
        best = points[place]
        enough = max(_CLOSE * abs(known[best]), floor)
        if place in (0, len(points) - 1):
            neighbour = points[1 if place == 0 else -2]
            if max(known.values()) - known[best] <= floor:
                return known[best]
            trial = best + 4 * (best - neighbour)
        else:
            left, right = points[place - 1], points[place + 1]
            falls, rises = ((known[p] - known[best]) / (p - best) for p in (left, right))
            bend = (rises - falls) / (right - left)
            if not bend:
                return known[best]
            step = ((left - best) - falls / bend) / 2
            wide = max(left - best, right - best, key=abs)
            if bend * step**2 <= enough and abs(wide) <= 2 * stride + 4 * abs(step):
                return known[best] - bend * step**2
            if max(known[left], known[right]) - known[best] <= enough:
                return known[best]
            # A parabola alone creeps up on the foot from one side.
            lopsided = abs(wide) > (right - left) * 0.8 and abs(step) < abs(wide) / 10
            useful = left < best + step < right and bend * step**2 > enough and not lopsided
            trial = best + (step if useful else wide / 5)
        known[trial] = function(trial)
    raise PrecisionError("the search for a day's exact optimum did not converge")
