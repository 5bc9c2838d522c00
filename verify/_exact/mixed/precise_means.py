"""Means over the law of the rate in mpmath: a sum for scenarios, and else a quadrature."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from sympy import Expr, Rational, S

from derive._core import InputError, PrecisionError, Real, as_float, without_warnings
from derive._core.precise import Program, bits_for, context, number, sign
from derive._model import (
    ContinuousRate,
    FiniteRate,
    Patience,
    RateLaw,
    Weight,
    mean_of,
    natural_sizes,
    patience,
    turning_rates,
)
from derive.symbols import x
from verify._exact.floats.law import float_law
from verify._exact.floats.rows import Row
from verify._exact.mixed.float_means import UNDERFLOW, float_means
from verify._exact.mixed.stability import require_stable
from verify._exact.precise.means import Ball, means
from verify._exact.precise.rules import gauss_degree, gauss_legendre
from verify._exact.precise.terms import Queue

FLOAT_DIGITS = 8
"""What the quadrature in float64 is trusted to give of any measure."""

_FLOAT_BITS = bits_for(FLOAT_DIGITS) + 12
_MOST_NODES = 8000
_USE_FEWER = f"ask for {FLOAT_DIGITS} digits, or take derive.Scenarios"


def pooled_means(
    rate: RateLaw, by_calls: bool, queue: Queue, weights: Sequence[Weight], bits: int
) -> dict[Weight, Ball]:
    """The queue's own arrival rate is not used."""
    require_stable(queue.law, rate, queue.servers * queue.service)
    if not rate.is_exact and bits <= _FLOAT_BITS:
        return _in_floats(rate, by_calls, queue, weights)
    if not rate.is_exact and bits > bits_for(rate.digits) + 48:
        raise PrecisionError(
            f"this takes more than the {rate.digits} digits to which the law of the arrival rate "
            "is integrated",
            _USE_FEWER,
        )
    if isinstance(rate, ContinuousRate):
        return _Quadrature(rate, by_calls, queue, weights, bits).means()
    assert isinstance(rate, FiniteRate)
    if not rate.is_exact:
        raise PrecisionError("scipy gives this law's probabilities in float64 alone", _USE_FEWER)
    mp, terms = context(bits + 16), []
    for value, chance in rate.exact:
        share = chance * value / rate.exact_mean if by_calls else chance
        if sign(share):
            found = _means_at(queue, value, weights, bits + 4)
            terms.append((mp.convert(number(share, bits + 16)), found))
    return {
        w: Ball(*(mp.fsum(share * found[w][part] for share, found in terms) for part in (0, 1)))
        for w in weights
    }


def _means_at(queue: Queue, rate: Expr, weights: Sequence[Weight], bits: int) -> dict[Weight, Ball]:
    if sign(rate):
        return means(replace(queue, arrival=rate), weights, bits)
    # With no calls the system is empty, and a mean is the whole number that it tends to.
    found = means(replace(queue, arrival=queue.service / 2**bits), weights, bits)
    return {w: Ball(v * 0 if abs(v) < 1e-6 else v, e) for w, (v, e) in found.items()}


def _in_floats(
    rate: RateLaw, by_calls: bool, queue: Queue, weights: Sequence[Weight]
) -> dict[Weight, Ball]:
    service, servers, deadline = (
        None if v is None else np.array([as_float(v)])
        for v in (queue.service, queue.servers, queue.deadline)
    )
    assert service is not None
    assert servers is not None
    rows, laws = [Row(mean_of(weight)) for weight in weights], np.array([rate], dtype=object)
    found = float_means(
        float_law(queue.law), rows, [by_calls] * len(rows), laws, service, servers, deadline
    )
    mp, balls = context(64), {}
    for weight, (value,), (error,) in zip(weights, *found, strict=True):
        if abs(value) < UNDERFLOW:
            _require_zero(rate, queue, weight)
        blur = error + 1e-12 * abs(value) if abs(value) < np.inf else 0
        balls[weight] = Ball(mp.mpf(value), mp.mpf(blur))
    return balls


def _require_zero(rate: RateLaw, queue: Queue, weight: Weight) -> None:
    """A weight that is 0 at one rate is so at all."""
    if any(means(replace(queue, arrival=rate.exact_mean), [weight], 32)[weight]):
        raise PrecisionError(
            f"{weight} is below {UNDERFLOW:g}, where the law of the arrival rate is not known",
            "take derive.Scenarios, or verify.exact_array, in which it underflows",
        )


@lru_cache(maxsize=64)
def in_symbols(rate: ContinuousRate) -> Patience:
    """The same law, as formulas."""
    try:
        with without_warnings(UserWarning):  # of the mass below 0
            return patience(rate.stated())
    except InputError as cause:
        raise PrecisionError(
            f"this takes more digits than scipy gives of the rate's law, and {cause.reason}",
            _USE_FEWER,
        ) from None


class _Quadrature:
    """Gauss rules of two degrees must agree on each panel, or it is halved."""

    def __init__(
        self,
        rate: ContinuousRate,
        by_calls: bool,
        queue: Queue,
        weights: Sequence[Weight],
        bits: int,
    ) -> None:
        self._rate, self._by_calls, self._queue = rate, by_calls, queue
        self._weights, self._bits, self._mp = weights, bits, context(bits + 16)
        self._law = in_symbols(rate)
        self._density, self._used = Program([self._law.density], [x]), 0

    def means(self) -> dict[Weight, Ball]:
        mp, rough = self._mp, _in_floats(self._rate, self._by_calls, self._queue, self._weights)
        weights = [w for w in self._weights if rough[w].error]
        allowed = [mp.ldexp(abs(rough[w].value) + rough[w].error, -self._bits - 5) for w in weights]
        totals, open_ = [mp.zero] * len(weights), list(self._panels(weights, allowed))
        degree = gauss_degree(self._bits / 4)
        while open_ and weights:
            start, end = open_.pop()
            coarse, fine = (
                self._rule(start, end, weights, d) for d in (degree, gauss_degree(degree + 4))
            )
            if all(abs(a - b) <= most for a, b, most in zip(coarse, fine, allowed, strict=True)):
                totals = [total + part for total, part in zip(totals, fine, strict=True)]
            else:
                open_ += [(start, (start + end) / 2), ((start + end) / 2, end)]
        scale = number(self._law.mean, self._bits + 16) if self._by_calls else 1
        values = (total / scale for total in totals)
        found = {
            w: Ball(v, mp.ldexp(abs(v), -self._bits)) for w, v in zip(weights, values, strict=True)
        }
        for weight, (value, _) in found.items():
            if abs(value - rough[weight].value) > 1e-7 * abs(value) + 100 * rough[weight].error:
                raise PrecisionError(f"two quadratures over the arrival rate disagree on {weight}")
        return rough | found

    def _panels(self, weights: list[Weight], allowed: list[Real]) -> Iterator[tuple[Expr, Expr]]:
        density, queue = self._rate.density, self._queue
        service, servers = (np.array([as_float(v)]) for v in (queue.service, queue.servers))
        sizes = natural_sizes(weights, service, servers).ravel()
        least = min(
            (float(most) / size for most, size in zip(allowed, sizes, strict=True)), default=1
        )
        kept = np.flatnonzero(density.bounds > 1e-9 * least)
        if least < UNDERFLOW or (density.is_cut and kept[-1] == density.bounds.size - 1):
            raise PrecisionError("these digits lie too far out in the rate's tail", _USE_FEWER)
        low, high = self._rate.edges[kept[0]], self._rate.edges[kept[-1] + 1]
        inner = np.append(self._rate.edges, turning_rates(service, servers))
        # The exact ends of the support stand in for those in float64.
        breaks = {S.Zero, *self._law.breakpoints}
        places = np.array([as_float(place) for place in breaks])
        apart = np.abs(inner[:, None] - places).min(axis=1) > 1e-12 * density.median
        points = {*map(Rational, inner[apart & (inner >= low) & (inner <= high)]), *breaks}
        within = (p for p in points if low * (1 - 1e-11) <= as_float(p) <= high * (1 + 1e-11))
        return pairwise(sorted(within, key=as_float))

    def _rule(self, start: Expr, end: Expr, weights: list[Weight], degree: int) -> list[Real]:
        self._used += degree
        if self._used > _MOST_NODES:
            raise PrecisionError(
                "the quadrature over the arrival rate did not reach these digits", _USE_FEWER
            )
        mp, bits = self._mp, self._bits + 16
        totals, width = [mp.zero] * len(weights), end - start
        for (_, mantissa, exponent, _), share in gauss_legendre(degree, bits):
            step = width * int(mantissa) * S(2) ** exponent
            for rate in (start + step, end - step):
                factor = width * rate if self._by_calls else width
                height = mp.make_mpf(share) * self._density([rate], bits)[0] * number(factor, bits)
                found = means(replace(self._queue, arrival=rate), weights, self._bits + 8)
                totals = [t + height * found[w].value for t, w in zip(totals, weights, strict=True)]
        return totals
