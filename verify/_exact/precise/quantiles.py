"""Quantiles of V, W, Q and N, by a search on the exact law."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cmp_to_key

import sympy
from sympy import Expr, S, oo

from derive._core import PrecisionError, Real
from derive._core.precise import compare, context, number, sign
from derive._model import Cut, Event, Quantile, Quantity, Range, Weight
from derive.symbols import x
from verify._exact.cells import named
from verify._exact.precise.formulas import Cancelled, resolved
from verify._exact.precise.law import precise_law
from verify._exact.precise.means import Ball, means
from verify._exact.precise.terms import Queue
from verify._exact.stated_queue import not_whole

# Enough to steer a search.
_ROUGH_BITS = 24
_MOST_OCTAVES = 2**14


class _Odds:
    """The log of the odds of ``variable <= y``, less that of the level. It never falls with y."""

    def __init__(self, queue: Queue, quantile: Quantile) -> None:
        self._queue, self._quantile = queue, quantile

    def __call__(self, value: Expr, bits: int = _ROUGH_BITS, *, strict: bool = False) -> Real:
        """Its sign is sure. It is 0 only at an exact tie, and has an error near ``2**-bits``."""
        mp, level = context(bits + 16), self._quantile.level
        sides = self._quantile.sides(value, strict=strict)
        found = means(self._queue, {*sides[0], *sides[1]}, bits)
        below, above = (mp.fsum(found[cell].value for cell in side) for side in sides)
        if not (below and above):
            return mp.inf if below else -mp.inf
        odds = mp.log(below / above * mp.convert(number((1 - level) / level, bits + 16)))
        if mp.mag(odds) > 6 - bits:
            return odds
        gap = (1 - level) * _chance(sides[0]) - level * _chance(sides[1])
        parts = {named(cell): cell for side in sides for cell in side}
        try:
            excess = resolved(self._queue, Quantity(gap, parts, {}), "the gap", 16, start=bits + 24)
        except Cancelled:
            raise PrecisionError(
                f"the level {level} cannot be told from the chance that {self._quantile.variable} "
                f"is at most {mp.nstr(number(value), 15)}, so the quantile is in doubt",
                "move the level a little",
            ) from None
        return mp.convert(excess.value) / (below * number(1 - level))


def _chance(event: Event) -> Expr:
    return sympy.Add(*(S.One if cell == Weight() else named(cell) for cell in event))


def quantile_of(queue: Queue, quantile: Quantile, bits: int) -> Ball:
    """The event that it is given must be possible."""
    mp, odds = context(bits + 16), _Odds(queue, quantile)
    name = quantile.variable.name
    if name == "N" and not queue.has_whole_servers:
        raise not_whole(queue.servers)
    if sign(queue.servers) == 0 and (name == "V" or (name != "W" and queue.law.mean is oo)):
        return Ball(mp.inf, mp.zero)
    if quantile.is_count:
        least, most = _count(queue, quantile, odds, bits)
        mp = context(max(bits, most.bit_length()) + 16)
        return Ball(mp.convert(most), mp.convert(most - least))
    low, high = _between_places(queue, quantile, odds)
    if low != high:
        low, high = _narrowed(queue, odds, low, high, bits, has_steps=name == "W")
    value = mp.convert(number(high, bits + 16))
    return Ball(value, mp.ldexp(value, -bits))


def _between_places(queue: Queue, quantile: Quantile, odds: _Odds) -> tuple[Expr, Expr]:
    """Neighbours among the places where the law may jump or pause; twice the same if it is one."""
    spans = (span for cell in quantile.given for span in (cell.offers, cell.waits))
    cuts = {queue.at(cut.value) for span in spans for cut in span.cuts}
    starts = {piece.start for piece in precise_law(queue.law).pieces}
    places = sorted(
        (place for place in cuts | starts if sign(place) != -1),
        key=cmp_to_key(lambda a, b: compare(a, b) or 0),
    )
    low, high = -1, len(places)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if odds(places[middle]) >= 0 else (middle, high)
    if high == len(places):
        return places[low], oo
    before = odds(places[high], strict=True) if high else -1
    # At a tie, the level may have been reached at an earlier step.
    if before < 0 or (before == 0 and not precise_law(queue.law).pieces.have_steps):
        return places[high], places[high]
    return places[low], places[high]


def _narrowed(
    queue: Queue, odds: _Odds, low: Expr, high: Expr, bits: int, *, has_steps: bool
) -> tuple[Expr, Expr]:
    """Close in on the quantile, which lies above ``low`` and not above ``high``."""
    mp = context(bits + 32)
    origin = low
    unit = mp.convert(
        number(1 / sympy.sqrt(queue.arrival * queue.service) if high is oo else high - low)
    )
    if high is not oo:
        unit /= 2
    known = cache(lambda distance: odds(origin + _exact(distance)))
    width = mp.inf if high is oo else mp.convert(number(high - low, mp.prec))
    near, far = _octave(lambda distance: mp.inf if distance >= width else known(distance), unit)
    at_low, at_high = known(near), mp.inf if far >= width else known(far)
    low, high = origin + _exact(near), high if far >= width else origin + _exact(far)
    if has_steps and precise_law(queue.law).pieces.have_steps:
        low, high = _between_steps(queue, odds, low, high)
        if odds(high, strict=True) <= 0:
            return high, high
        at_low, at_high = odds(low), mp.inf
    ends = [mp.convert(number(end, mp.prec)) for end in (low, high)]
    tolerance = mp.ldexp(ends[0], -bits - 1)

    def probe(point: Real, size: Real) -> Real:
        return odds(_exact(point), _bits_near(size, bits + 16))

    near, far = _secant(probe, ends[0], ends[1], at_low, at_high, tolerance)
    return _exact(near), _exact(far)


def _octave(odds: Callable[[Real], Real], start: Real) -> tuple[Real, Real]:
    """Two distances within a factor of 2, with the odds below 0 at the first alone."""
    mp = start.context

    def reached(octave: int) -> bool:
        return bool(odds(mp.ldexp(start, octave)) >= 0)

    way = -1 if reached(0) else 1
    near, far = 0, way
    while reached(far) == (way < 0):
        near, far = far, 2 * far
        if abs(far) > _MOST_OCTAVES:
            raise PrecisionError("the quantile is too far out to find", "use a milder level")
    low, high = sorted((near, far))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return mp.ldexp(start, low), mp.ldexp(start, high)


def _between_steps(queue: Queue, odds: _Odds, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    pieces = precise_law(queue.law).pieces
    for line in pieces[pieces.index_at(low)].steps:
        line = line if line.diff(x).is_positive else -line
        while True:
            first = sympy.floor(line.subs(x, low)) + 1
            last = sympy.ceiling(line.subs(x, high)) - 1
            if first > last:
                break
            step = ((first + last) // 2 - line.subs(x, 0)) / line.diff(x)
            low, high = (low, step) if odds(step) >= 0 else (step, high)
    return low, high


def _secant(
    odds: Callable[[Real, Real], Real],
    low: Real,
    high: Real,
    at_low: Real,
    at_high: Real,
    tolerance: Real,
    *,
    whole: bool = False,
) -> tuple[Real, Real]:
    """Close a bracket. ``odds`` is also told how near to 0 it has come so far."""
    mp = low.context

    def straightened(value: Real) -> Real:
        """Far out the odds of a bell are a parabola, on which a secant would crawl."""
        return value if mp.isinf(value) else value / mp.sqrt(1 + abs(value))

    older, newer = (low, straightened(at_low)), (high, straightened(at_high))
    steps = [mp.inf, mp.inf]
    while high - low > tolerance:
        guess = (low + high) / 2
        if mp.isfinite(older[1]) and mp.isfinite(newer[1]) and older[1] != newer[1]:
            step = newer[1] * (older[0] - newer[0]) / (newer[1] - older[1])
            # The last step goes just past the root, so that the bracket closes on it.
            least = tolerance if whole else tolerance / 2
            step = step if abs(step) > least else least * (-1 if newer[1] >= 0 else 1)
            if low < newer[0] + step < high and abs(step) < steps[-2] / 2:
                guess = newer[0] + step
        if whole:
            guess = min(max(mp.nint(guess), low + 1), high - 1)
        value = odds(guess, min(abs(older[1]), abs(newer[1]), mp.one))
        steps.append(abs(guess - newer[0]))
        low, high = (low, guess) if value >= 0 else (guess, high)
        older, newer = newer, (guess, straightened(value))
    return low, high


def _count(queue: Queue, quantile: Quantile, odds: _Odds, bits: int) -> tuple[int, int]:
    """Bounds on it, which differ only past the bits that are asked for."""
    mean, spread = _mean_and_spread(queue, quantile)
    mp, start, step = mean.context, int(mean), int(spread) + 1

    @cache
    def at(count: int) -> Real:
        return odds(S(count)) if count >= 0 else -mp.inf

    way = -1 if at(start) >= 0 else 1
    while (at(far := max(start + way * step, -1)) >= 0) == (way < 0):
        start, step = far, 4 * step
    low, high = sorted((start, far))

    def probe(point: Real, size: Real) -> Real:
        return odds(S(int(point)), _bits_near(size, min(bits, step.bit_length()) + 16))

    tolerance = mp.convert(max(1, low >> (bits + 1)))
    ends = _secant(
        probe, mp.convert(low), mp.convert(high), at(low), at(high), tolerance, whole=True
    )
    return int(ends[0]) + 1, int(ends[1])


def _mean_and_spread(queue: Queue, quantile: Quantile) -> tuple[Real, Real]:
    """Roughly, of a count."""
    bits = 64 + 2 * max(0, context(64).mag(number(queue.arrival / queue.service + queue.servers)))
    mp, is_queue = context(bits), quantile.variable.name == "Q"
    waiting = Weight(offers=Range((Cut(S.Zero, True),))) if is_queue else Weight()
    cells = [own for cell in quantile.given if (own := cell.within(waiting))]
    moments = [quantile.given, *([replace(c, count_power=k) for c in cells] for k in (1, 2))]
    found = means(queue, {weight for moment in moments for weight in moment}, bits // 2)
    chance, first, second = (mp.fsum(found[w].value for w in moment) for moment in moments)
    mean = first / chance + (0 if is_queue else number(queue.servers, bits))
    return max(mean, mp.zero), mp.sqrt(abs(second / chance - (first / chance) ** 2))


def _bits_near(size: Real, most: int) -> int:
    """A secant step can double the digits of a point at which the odds have this size."""
    wanted = _ROUGH_BITS + 3 * max(0, -size.context.mag(size)) if size else most
    return max(_ROUGH_BITS, min(most, 32 * -(-wanted // 32)))


def _exact(value: Real) -> Expr:
    negative, mantissa, exponent, _ = value._mpf_
    return sympy.Integer(-int(mantissa) if negative else int(mantissa)) * S(2) ** int(exponent)
