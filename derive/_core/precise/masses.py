"""The integrals that a universal formula is made of, to any precision."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import mpmath
from mpmath import libmp

from derive._core.errors import PrecisionError
from derive._core.precise.contexts import NotReal, Raw, Tracked, context, magnitude, rounded_up
from derive._core.types import Context, Real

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
    function: Callable[[Real], tuple[Real, Real]], start: Real, end: Real, bits: int, working: int
) -> tuple[Real, Real]:
    """Of a function that gives a value and its noise, and falls away from near 0; and the same.

    It aims at ``bits``, and computes with ``working`` bits.
    """
    mp = context(working)
    total = size = noise = mp.zero
    highest = max(5, (bits // 6).bit_length())

    def sums(low: Real, high: Real, degree: int) -> list[Real]:
        rule = [(mp.make_mpf(u), mp.make_mpf(w)) for u, w in _rule(degree, working)]
        found = [(w, *function(low + (high - low) * u)) for u, w in rule]
        columns = zip(*((w * v, w * abs(v), w * e) for w, v, e in found), strict=True)
        return [abs(high - low) * mp.fsum(column) for column in columns]

    def panel(low: Real, high: Real, depth: int) -> list[Real]:
        before = sums(low, high, 2)[0]
        for degree in range(3, highest + 1):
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
    bits = rounded_up(mp.prec + 32 + max(mp.mag(n), mp.mag(load), 0))
    wide = context(bits)
    count, load = wide.make_mpf(n._mpf_) + 1, wide.make_mpf(load._mpf_)
    if load < mp.prec**2 or not 1 / 2 < count / load < 2:
        return 1 / _erlang_sum(wide, count - 1, load)
    top = max(count, load)
    peak, width = wide.log(top / load), 1 / (top - count + wide.sqrt(top))

    def height(u: Real) -> tuple[Real, Real]:
        return wide.exp(count * width * u - top * (wide.exp(width * u) - 1)), 0

    mass = width * bell_integral(height, -peak / width, wide.inf, mp.prec, bits)[0]
    return wide.exp(top - load - count * peak) / (load * mass)


def _erlang_sum(mp: Context, n: Real, load: Real) -> Real:
    """1 over the loss, by a series whose terms fall from the first on."""
    total, term = mp.zero, mp.one
    if n >= load:
        whole = mp.exp(mp.loggamma(n + 1) + load - n * mp.log(load))
        while term > mp.eps:
            n += 1
            term *= load / n
            total += term
        return whole - total
    while n >= 1:
        total += term
        term *= n / load
        n -= 1
        if term < mp.eps:
            return total
    return total + term * mp.gammainc(n + 1, load) * mp.exp(load) / load**n


def gauss_moment(arguments: list[Tracked], bits: int) -> Tracked:
    """The integral of ``y**k * exp(-p*y - q*y**2/2)`` from 0 to an end."""
    k = libmp.to_int(arguments[0][0])
    if arguments[2] == (libmp.fzero, -math.inf) and arguments[1][0][1] and arguments[3][0][1]:
        return _exponential_moment(k, arguments[1], arguments[3], bits)
    mp = context(bits)
    p, q, end = (mp.make_mpf(value) for value, _ in arguments[1:])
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
        return [_swept(k, slope, end, bits) for k in range(highest + 1)]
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


def _exponential_moment(k: int, slope: Tracked, limit: Tracked, bits: int) -> Tracked:
    """With q = 0 and a finite end. It runs at each node of an integral, so in raw numbers."""
    (p, p_error), (end, end_error) = slope, limit
    value = _swept(k, p, end, bits)
    size, reach = magnitude(value), magnitude(end)
    # The integrand at the end is at most its mean times k + 1 + |p*end|.
    steep = max((k + 1).bit_length(), magnitude(p) + reach) + 2
    return value, size + max(0, p_error + reach, end_error - reach + steep) + 2


def _swept(k: int, p: Raw, end: Raw, bits: int) -> Raw:
    """The integral of ``y**k * exp(-p*y)`` from 0 to a finite end."""
    size = magnitude(p) + magnitude(end)
    if size < -bits:
        return libmp.mpf_div(libmp.mpf_pow_int(end, k + 1, bits), libmp.from_int(k + 1), bits)
    wide = int(bits + 16 + (k + 1) * (4 + max(0, -size)))
    z = libmp.mpf_neg(libmp.mpf_mul(p, end))
    top = libmp.fzero if z[0] and size > wide.bit_length() + 5 else libmp.mpf_exp(z, wide)
    moment = libmp.mpf_div(libmp.mpf_sub(top, libmp.fone, wide), z, wide)
    for j in range(1, k + 1):
        moment = libmp.mpf_sub(top, libmp.mpf_mul_int(moment, j, wide), wide)
        moment = libmp.mpf_div(moment, z, wide)
    return libmp.mpf_mul(moment, libmp.mpf_pow_int(end, k + 1, wide), bits)
