"""Moments of a Poisson count over a range, at a cost that does not grow with its mean."""

import math

import gmpy2
from mpmath import libmp

from derive._core import Real
from derive._core.precise import Raw, context, rounded_up
from verify._exact.precise.rules import gauss_degree, gauss_legendre

# A range this short is summed. A tail is too, up to so many terms for each bit.
_SHORT_RANGE, _TERMS_PER_BIT = 48, 12


def partial_moments(
    mean: Real, low: int, high: Real | int | None, order: int, bits: int, enough: int | None = None
) -> list[Real]:
    """``E[X**k; low <= X <= high]`` for k up to ``order``.

    With ``low`` 0, ``high`` may be any real above -1: the incomplete gamma function continues it.
    The moments may share an error at ``enough`` bits, which their ratios all but cancel.
    """
    mag = mean.context.mag
    if isinstance(high, int) and high - low < _SHORT_RANGE:
        return _summed(mean, range(low, high + 1), order, bits + 16)
    # The difference of two tails cancels, and so does each step of the recurrence.
    lost = 0 if high is None else order * max(1, mag(mean / (high + 1)) + 1)
    lost += max(0, mag(mean)) // 2 if low and high is not None else 0
    mp = context(rounded_up(bits + lost + 8))
    enough = (enough or bits) + lost + 8
    mean = mp.convert(mean)
    first = _chance(mean, low - 1) if low else mp.zero
    last = mp.zero if high is None else _chance(mean, high)
    # Far inside the range, its ends do not show.
    inside = low <= mean and (high is None or mean <= high)
    unseen = mp.ldexp(1 / (1 + mean), -mp.prec) * min(1, mean) if inside else -1
    below, from_low = (
        _tails(mean, low - 1, first, enough) if low and first > unseen else (mp.zero, mp.one)
    )
    to_high, above = (
        _tails(mean, high, last, enough)
        if high is not None and last > unseen
        else (mp.one, mp.zero)
    )
    moments = [to_high - below if to_high < from_low else from_low - above]
    for k in range(order):
        shifted = mp.fsum(math.comb(k, i) * moment for i, moment in enumerate(moments))
        edges = first * low**k - (0 if high is None else last * (mp.convert(high) + 1) ** k)
        moments.append(mean * (shifted + edges))
    return moments


def _summed(mean: Real, counts: range, order: int, bits: int) -> list[Real]:
    mp = context(bits)
    chances = [_chance(mp.convert(mean), counts[0])]
    for count in counts[1:]:
        chances.append(chances[-1] * mean / count)
    return [mp.fdot(chances, [count**k for count in counts]) for k in range(order + 1)]


def _chance(mean: Real, count: Real | int) -> Real:
    """``P[X == count]``. Its logarithm is a difference of large terms."""
    mp = mean.context
    size = max(0, mp.mag(mean), mp.mag(count))
    wide = context(rounded_up(mp.prec + size + (size + abs(mp.mag(mean))).bit_length() + 8))
    mean, count = wide.convert(mean), wide.convert(count)
    return +mp.convert(wide.exp(count * wide.log(mean) - mean - wide.loggamma(count + 1)))


def _tails(mean: Real, count: Real | int, chance: Real, bits: int) -> tuple[Real, Real]:
    """``P[X <= count]`` and ``P[X > count]``, from the ``chance`` of the count itself."""
    mp = mean.context
    if count + 1 >= mean and count >= 0:
        above = chance * _over_chance(mean, count, 1, bits)
        return 1 - above, above
    if isinstance(count, int) or mean > 2 * mp.prec:
        below = chance * _over_chance(mean, count, -1, bits)
        return below, 1 - below
    # Below a fractional count the series is only asymptotic.
    wide = context(rounded_up(mp.prec + 2 * mean + 16 - min(0, mp.mag(count + 1))))
    above = _chance(wide.convert(mean), count) * _over_chance(
        wide.convert(mean), count, 1, wide.prec
    )
    return mp.convert(1 - above), mp.convert(above)


def _over_chance(mean: Real, count: Real | int, way: int, bits: int) -> Real:
    """The tail above (1) or up to (-1) a count, over the chance of that count."""
    mp = mean.context
    gap = abs(mean - count)

    def terms(bits: int) -> Real:
        """They fall as ``exp(-(j*gap + j*j/2)/mean)``, where there are many."""
        drop = math.log(2) * (bits + 8)
        return 2 * drop * mean / (gap + mp.sqrt(gap * gap + 2 * drop * mean))

    if terms(mp.prec) > _TERMS_PER_BIT * mp.prec:
        # Far out in a tail, the slope of its logarithm magnifies an error.
        bits = min(mp.prec, rounded_up(bits + max(0, mp.mag(gap * gap / mean)) // 2))
        return _by_quadrature(mean, count, way, 1.2 * terms(bits), bits)
    scale = mp.prec + 32
    rate, place = (gmpy2.mpz(mp.convert(value).to_fixed(scale)) for value in (mean, count))
    one = total = term = gmpy2.mpz(1) << scale
    if way > 0:
        place += one
    while abs(term) > 256:
        place += way * one
        term = term * rate // place if way > 0 else term * (place + one) // rate
        total += term
    ratio = mp.make_mpf(libmp.from_man_exp(total, -scale, mp.prec))
    return ratio * mean / (mp.convert(count) + 1) if way > 0 else ratio


def _by_quadrature(mean: Real, count: Real | int, way: int, reach: Real, bits: int) -> Real:
    """The integral of ``(1 - way*t/mean)**count * exp(way*t)``, which is half a bell at most."""
    mp = mean.context
    with gmpy2.context(precision=bits + int(mp.mag(reach)) + 16):
        rate, power, width = (_quick(mp.convert(v)._mpf_) for v in (mean, count, way * reach))
        total = gmpy2.mpfr(0)
        for distance, weight in gauss_legendre(gauss_degree(0.6 * bits + 12), bits):
            near = width * _quick(distance)
            heights = (gmpy2.exp(power * gmpy2.log1p(-t / rate) + t) for t in (near, width - near))
            total += _quick(weight) * sum(heights)
        mantissa, exponent = total.as_mantissa_exp()
    return reach * mp.make_mpf(libmp.from_man_exp(mantissa, int(exponent), mp.prec))


def _quick(raw: Raw) -> gmpy2.mpfr:
    """MPFR's functions are several times quicker than mpmath's."""
    return gmpy2.mpfr(-raw[1] if raw[0] else raw[1]) * gmpy2.exp2(int(raw[2]))
