"""Quadrature rules on [0, 1] at any precision."""

from functools import lru_cache

import gmpy2
from mpmath import libmp
from scipy import special

from derive._core.precise import Raw, context

Rule = list[tuple[Raw, Raw]]
"""Distance from an end, up to one half, and weight. Each entry stands for two mirrored nodes."""


def gauss_degree(least: float) -> int:
    """The next of the even degrees in use: four to an octave, so that few rules are ever built."""
    step = max(2, 1 << max(int(least).bit_length() - 3, 0))
    return max(4, step * -(-int(least) // step))


@lru_cache(maxsize=256)
def gauss_legendre(degree: int, bits: int) -> Rule:
    """Newton's method on the Legendre recurrence in fixed point, with doubling precision."""
    precisions = [bits + 32]
    while precisions[-1] > 80:
        precisions.append(precisions[-1] // 2 + degree.bit_length() + 4)
    rule = []
    for guess in special.roots_legendre(degree)[0][degree // 2 :]:
        node, scale = gmpy2.mpz(int(guess * 2**53)), 53
        for precision in (*reversed(precisions), precisions[0]):
            node, scale = (node << precision) >> scale, precision
            one = gmpy2.mpz(1) << scale
            before, value = one, node
            for k in range(2, degree + 1):
                before, value = (
                    value,
                    ((2 * k - 1) * (node * value >> scale) - (k - 1) * before) // k,
                )
            gap = one - (node * node >> scale)
            slope = degree * ((before - (node * value >> scale)) << scale) // gap
            node -= (value << scale) // slope
        weight = libmp.from_rational(one << (2 * scale), gap * slope * slope, bits + 16)
        rule.append((libmp.from_man_exp(one - node, -scale - 1), weight))
    return rule


@lru_cache(maxsize=256)
def tanh_sinh(level: int, bits: int) -> Rule:
    """The nodes at ``(j + 1/2) * 2**-level``, out to where the weight is below ``2**-bits``."""
    mp = context(bits + 32)
    step = mp.ldexp(1, -level)
    rule: Rule = []
    growth = mp.exp(step / 2)
    factor = growth * growth
    while True:
        distance = 1 / (1 + mp.exp(mp.pi * (growth - 1 / growth) / 2))
        weight = step * mp.pi * (growth + 1 / growth) / 2 * distance * (1 - distance)
        if mp.mag(distance) < -bits:
            return rule
        rule.append((distance._mpf_, weight._mpf_))
        growth *= factor
