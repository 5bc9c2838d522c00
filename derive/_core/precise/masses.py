"""The integrals that a universal formula is made of, to any precision."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import mpmath
from mpmath import libmp

from derive._core.errors import PrecisionError
from derive._core.precise.contexts import NotReal, Raw, Tracked, context, magnitude, rounded_up
from derive._core.types import Context, Real

_SUMMED_BELOW = 200
_MOST_HALVINGS, _FARTHEST = 8, 2**40


@lru_cache(maxsize=64)
def _rule(degree: int, bits: int) -> list[tuple[Raw, Raw]]:
    """Gauss-Legendre on [0, 1], with ``3*2**(degree - 1)`` nodes."""
    rule = mpmath.calculus.quadrature.GaussLegendre(mp := mpmath.MPContext())
    mp.prec = bits
    return [(((1 + u) / 2)._mpf_, (w / 2)._mpf_) for u, w in rule.calc_nodes(degree, bits)]


def _panels(mp: Context, length: Real) -> Iterator[tuple[Real, Real]]:
    low, high = mp.zero, mp.one
    while low < length:
        if low > _FARTHEST:
            raise PrecisionError("an integral's function does not fall away")
        yield low, min(high, length)
        low, high = high, 2 * high


def bell_integral(
    function: Callable[[Real], tuple[Real, Real]], start: Real, end: Real, bits: int
) -> tuple[Real, Real]:
    """Of a function that gives a value and its noise, and falls away from near 0; and the same."""
    mp = context(bits)
    total = size = noise = mp.zero
    highest = max(4, (bits // 10).bit_length())

    def sums(low: Real, high: Real, degree: int) -> list[Real]:
        rule = [(mp.make_mpf(u), mp.make_mpf(w)) for u, w in _rule(degree, bits)]
        found = [(w, *function(low + (high - low) * u)) for u, w in rule]
        columns = zip(*((w * v, w * abs(v), w * e) for w, v, e in found), strict=True)
        return [abs(high - low) * mp.fsum(column) for column in columns]

    def panel(low: Real, high: Real, depth: int) -> list[Real]:
        before = sums(low, high, highest - 2)[0]
        for degree in (highest - 1, highest):
            part, whole, blur = sums(low, high, degree)
            # Twice the nodes give about twice the digits; half as many more are counted on.
            if abs(part - before) <= mp.cbrt(whole * mp.ldexp(size + whole, -bits) ** 2) + blur:
                return [part, whole, blur]
            before = part
        if depth == _MOST_HALVINGS or not mp.isfinite(part):
            raise PrecisionError("an integral did not converge")
        middle = (low + high) / 2
        halves = panel(low, middle, depth + 1), panel(middle, high, depth + 1)
        return [first + second for first, second in zip(*halves, strict=True)]

    for side, length in ((1, end), (-1, -start)):
        for low, high in _panels(mp, length):
            part, whole, blur = panel(side * low, side * high, 0)
            total, size, noise = total + part, size + whole, noise + blur
            far, inner = (abs(function(side * point)[0]) for point in (high, high * 7 / 8))
            if far * high <= mp.ldexp(size, -bits) and far <= inner:
                break
    return total, noise + mp.ldexp(size, 6 - bits)


def erlang_b(mp: Context, n: Real, load: Real) -> Real:
    """``load**n * exp(-load) / uppergamma(n + 1, load)``."""
    if not (n > -1 and load > 0):
        raise NotReal("Erlang's loss formula needs n > -1 and a positive load")
    bits = rounded_up(mp.prec + 16 + max(mp.mag(n), mp.mag(load), 0))
    wide = context(bits)
    count, load = wide.make_mpf(n._mpf_) + 1, wide.make_mpf(load._mpf_)
    if max(count, load) < _SUMMED_BELOW:
        return load ** (count - 1) * wide.exp(-load) / wide.gammainc(count, load)
    top = max(count, load)
    peak, width = wide.log(top / load), 1 / (top - count + wide.sqrt(top))

    def height(u: Real) -> tuple[Real, Real]:
        return wide.exp(count * width * u - top * (wide.exp(width * u) - 1)), 0

    mass = width * bell_integral(height, -peak / width, wide.inf, mp.prec)[0]
    return wide.exp(top - load - count * peak) / (load * mass)


def gauss_moment(arguments: list[Tracked], bits: int) -> Tracked:
    """The integral of ``y**k * exp(-p*y - q*y**2/2)`` from 0 to an end."""
    mp = context(bits)
    k, (p, q, end) = libmp.to_int(arguments[0][0]), (mp.make_mpf(v) for v, _ in arguments[1:])
    p_error, q_error, end_error = (error for _, error in arguments[1:])
    if not end:
        return libmp.fzero, (k + 1) * (end_error - bits) + bits
    side, p, length = mp.sign(end), mp.sign(end) * p, abs(end)
    if q < 0 and mp.mag(q) <= q_error - bits + 2:
        q = mp.zero
    if not q >= 0 or not mp.isfinite(p) or (mp.isinf(length) and not (q or p > 0)):
        raise NotReal("a Gaussian moment diverges")
    value = _half_moments(k | 3, p._mpf_, q._mpf_, length._mpf_, bits)[k]
    # The mass lies within this distance of 0, which bounds the slopes in p and q.
    spread = length
    if q or p > 0:
        bulk = (k + 2) / (max(p, 0) + mp.sqrt(q)) + (-p / q if p < 0 else 0)
        spread = min(length, bulk)
    size, reach = magnitude(value), mp.mag(spread)
    errors = [size, size + p_error + reach, size + q_error + 2 * reach]
    if mp.isfinite(length):
        height = max(-length * (p + q * length / 2) * 1.4427, -(10**9) + min(size, 0))
        errors.append(end_error + k * mp.mag(length) + int(height) + 1)
    return (value if side ** (k + 1) > 0 else libmp.mpf_neg(value)), max(errors) + 3


@lru_cache(maxsize=512)
def _half_moments(highest: int, slope: Raw, bend: Raw, end: Raw, bits: int) -> list[Raw]:
    """By the recurrence from parts, with as many more bits as it cancels."""
    mp = context(bits)
    p, q, length = map(mp.make_mpf, (slope, bend, end))
    if not q and mp.isfinite(length):
        return _exponential_moments(highest, p, length, bits)
    lost = 0
    if q:
        narrowest = min(length, 1 / (abs(p) + mp.sqrt(q)))
        lost = max(0, -mp.mag(q * narrowest**2))
    wide = context(rounded_up(bits + 32 + (highest + 2) * (lost + 4)))
    p, q, length = map(wide.make_mpf, (slope, bend, end))
    if not q:
        return [(wide.factorial(k) / p ** (k + 1))._mpf_ for k in range(highest + 1)]
    root, exponent = wide.sqrt(2 * q), -length * (p + q * length / 2)
    edge = wide.exp(exponent) if wide.isfinite(length) and exponent > -8 * wide.prec else wide.zero

    def tail(z: Real) -> Real:
        return wide.sqrt(wide.pi) / root * wide.exp(z * z) * wide.erfc(z)

    # Past the peak, the two tails on the right; before it, the two on the left.
    way = -1 if wide.isfinite(length) and p + q * length < 0 else 1
    beyond = edge * tail(way * (p + q * length) / root) if edge else 0
    moments = [way * (tail(way * p / root) - beyond)]
    for k in range(highest):
        inner = k * moments[k - 1] if k else 1
        moments.append((inner - (edge and edge * length**k) - p * moments[k]) / q)
    return [moment._mpf_ for moment in moments]


def _exponential_moments(highest: int, p: Real, length: Real, bits: int) -> list[Raw]:
    size = max(context(bits).mag(p * length), -bits - 1)
    wide = context(rounded_up(bits + 32 + (highest + 1) * (4 + max(0, -size))))
    p, length = wide.make_mpf(p._mpf_), wide.make_mpf(length._mpf_)
    if size < -bits:
        return [(length ** (k + 1) / (k + 1))._mpf_ for k in range(highest + 1)]
    edge = wide.exp(-p * length) if p * length < 8 * wide.prec else wide.zero
    moments = [(1 - edge) / p]
    for k in range(1, highest + 1):
        moments.append((k * moments[-1] - edge * length**k) / p)
    return [moment._mpf_ for moment in moments]
