"""The means of weights in one queue, each with a bound on its error."""

import math
from collections.abc import Iterable, Sequence
from functools import cmp_to_key
from typing import NamedTuple

from sympy import Expr, S, oo

from derive._core import InputError, PrecisionError, Real
from derive._core.precise import NotReal, compare, context, number, rounded_up, sign
from derive._model import Outcome, Weight
from verify._exact.precise.density import IDLE, Counts, Density, Panel
from verify._exact.precise.factors import Queued, poisson_moment
from verify._exact.precise.law import PreciseLaw, precise_law
from verify._exact.precise.leaving import Leaving
from verify._exact.precise.poisson import partial_moments
from verify._exact.precise.quadrature import Integral, Quadrature, Sum
from verify._exact.precise.terms import Cell, Queue, Term

_DEEPEST_FLOOR = -40_000


class Ball(NamedTuple):
    """A value, and a bound on its absolute error. A 0 or an infinity with no error is exact."""

    value: Real
    error: Real


def means(queue: Queue, weights: Iterable[Weight], bits: int) -> dict[Weight, Ball]:
    """Over all arriving callers, each to ``bits`` bits of the sizes of its terms."""
    law = precise_law(queue.law)
    law.require_stable(queue.arrival, queue.servers * queue.service)
    leaving, mp = Leaving(law), context(bits + 16)
    try:
        cells = [Cell(weight, queue, leaving) for weight in weights]
        if sign(queue.servers) == 0:
            parts = [_without_servers(cell, queue, leaving, bits + 16) for cell in cells]
        else:
            parts = _integrated(cells, queue, leaving, bits)
    except NotReal as failure:
        raise InputError(f"{queue.law} is not a real function everywhere: {failure}") from None
    found = {}
    for cell, values in zip(cells, parts, strict=True):
        size = mp.fsum(values, absolute=True)
        error = mp.ldexp(size, -bits) if size < mp.inf else mp.zero
        found[cell.weight] = Ball(mp.fsum(values), error)
    return found


def _without_servers(cell: Cell, queue: Queue, leaving: Leaving, bits: int) -> list[Real]:
    """Everybody is offered an endless wait, and waits out their patience."""
    mp, weight, counts = context(bits), cell.weight, cell.counts
    if weight.outcome is Outcome.SERVED or cell.offers.high or cell.waits.is_empty or not counts:
        return []
    patience = cell.of_patience()
    if patience == 0:
        return []
    queued = mp.one
    if counts != Counts(0, 0, None):
        mean = queue.arrival * queue.law.mean
        if mean is oo and counts.most is not None:
            return []
        queued = _queued(mp.convert(number(mean, 2 * bits + _size(mean))), counts, bits)
    if weight.offer_power or patience is oo:
        return [mp.inf]
    return [queued * leaving.value(patience, bits)]


def _size(value: Expr) -> int:
    return 0 if value is oo else max(0, context(64).mag(number(value)))


def _queued(mean: Real, counts: Counts, bits: int) -> Real:
    if counts.is_whole or mean.context.isinf(mean):
        return poisson_moment(counts.power, mean) if counts.power else mean.context.one
    return partial_moments(mean, counts.least, counts.most, counts.power, bits)[-1]


def _idle_share(cell: Cell, queue: Queue, bits: int) -> Real:
    """The mean for a caller who finds a free server. N is then Poisson, cut off below n."""
    mp, power, span = context(bits), cell.weight.count_power, cell.idle
    if span is None or (span == (None, -1) and not power):
        return mp.zero if span is None else mp.one
    load = queue.arrival / queue.service
    # The powers of N - n are multiplied out.
    size = _size(load + queue.servers) + 2
    bits = rounded_up(bits + power * size + max(0, -mp.mag(number(queue.servers))))
    mp = context(rounded_up(bits + size))
    mean, servers = (mp.convert(number(value, mp.prec)) for value in (load, queue.servers))
    if queue.has_whole_servers:
        servers = int(mp.nint(servers))
    least = 0 if span[0] is None else max(0, servers + span[0])
    if least > servers + span[1] and isinstance(servers, int):
        return mp.zero
    moments = partial_moments(mean, least, servers + span[1], power, bits)
    about = mp.fsum(
        mp.convert(moment) * math.comb(power, k) * (-servers) ** (power - k)
        for k, moment in enumerate(moments)
    )
    return about / partial_moments(mean, 0, servers - 1, 0, bits)[0]


def _integrated(cells: list[Cell], queue: Queue, leaving: Leaving, bits: int) -> list[list[Real]]:
    """For each cell, the values that add up to its mean."""
    mp = context(bits + 16)
    terms = [list(cell.terms()) for cell in cells]
    cuts, places = cuts_of(term for own in terms for term in own)
    # A range of counts moves the peak, so each has a quadrature of its own.
    sums: dict[Counts | None, dict[int, list[Integral]]] = {
        None: {-1: [Integral(mp.one, (), range(places[oo]))]}
    }
    for index, (cell, own) in enumerate(zip(cells, terms, strict=True)):
        if share := _idle_share(cell, queue, bits + 16):
            sums[None][index] = [Integral(share, (), range(IDLE, IDLE + 1))]
        for term in own:
            constant = mp.one if term.constant == 1 else leaving.value(term.constant, bits + 16)
            parts = range(places[term.start], places[term.end])
            integrals = sums.setdefault(term.counts, {}).setdefault(index, [])
            integrals.append(Integral(constant, term.product, parts))
    rates = (queue.arrival, queue.service, queue.servers * queue.service)
    values: list[list[Real]] = [[] for _ in cells]
    for counts, wanted in sums.items():
        found = _settled(leaving.law, rates, cuts, counts, list(wanted.values()), bits + 2)
        if counts is None:
            top, whole = found.top, found.total(wanted.pop(-1))
        scale = (mp.exp(mp.fsub(found.top, top, exact=True)) if counts else mp.one) / whole
        for index, integrals in wanted.items():
            if not found.size(integrals):
                raise PrecisionError(f"{cells[index].weight} is too small to compute")
            values[index] += [scale * found.total([integral]) for integral in integrals]
    return values


def cuts_of(terms: Iterable[Term]) -> tuple[list[Expr], dict[Expr, int]]:
    """The positive places at which terms start or end; and the part that starts at each place."""
    ends = {end for term in terms for end in (term.start, term.end)} - {S.Zero, oo}
    cuts: list[Expr] = []
    places = {S.Zero: IDLE + 1}
    for end in sorted(ends, key=cmp_to_key(lambda a, b: compare(a, b) or 0)):
        if not cuts or compare(cuts[-1], end) != 0:
            cuts.append(end)
        places[end] = IDLE + 1 + len(cuts)
    return cuts, places | {oo: IDLE + 2 + len(cuts)}


def _settled(
    law: PreciseLaw,
    rates: tuple[Expr, Expr, Expr],
    cuts: list[Expr],
    counts: Counts | None,
    wanted: Sequence[Sum],
    bits: int,
) -> Quadrature:
    """Raise the working precision until it covers what the exponent and the law cancel."""
    arrival, service, capacity = (number(rate) for rate in rates)
    mag = arrival.context.mag
    # The exponent is a difference of terms of this size.
    farthest = max(1 / service, number(cuts[-1]) if cuts else 0)
    cancelled = max(0, mag((arrival + capacity) * farthest)) + max(0, mag(arrival / capacity))
    if counts:
        cancelled = max(cancelled, max(counts.least, counts.most or 0).bit_length() + 12)
    factors = (factor for own in wanted for integral in own for factor in integral.product)
    counted = bool(counts) or any(isinstance(factor, Queued) for factor in factors)
    depth = 24
    while True:
        working = rounded_up(bits + cancelled + 24)
        floor = -working - depth - max(0, mag(arrival) - cancelled)
        density = Density(
            law, rates, working, floor, counts, relative_mean=counted, enough=bits + 24
        )
        panels, top = density.panels(cuts)
        reach = max(abs(p.near.x) for p in panels if p.near.exponent == top)
        lost = max(mag(reach * capacity), *(_narrowness(panel, working) for panel in panels))
        if lost <= working - bits - 16:
            quadrature = Quadrature(density, panels, top, bits, wanted)
            quadrature.refine()
            reach = max(
                (max(abs(p.near.x), abs(p.far.x)) for p in quadrature.panels if p.values and p.far),
                default=0,
            )
            lost = mag(reach * capacity)
        if lost > working - bits - 16:
            cancelled = lost + 8
        elif not quadrature.drowned():
            return quadrature
        elif floor < _DEEPEST_FLOOR:
            raise PrecisionError(
                f"the formula of {law.law} cancels beyond {-_DEEPEST_FLOOR} bits where the mass "
                "lies",
                "state the law by whichever of its cdf and survival function is small there",
            )
        else:
            depth = 4 * (depth + working)


def _narrowness(panel: Panel, working: int) -> int:
    """The bits that a panel's width loses, as the difference of its ends."""
    if panel.far is None:
        return 0
    width = panel.far.x - panel.near.x
    return width.context.mag(panel.near.x / width) if width else working
