"""Private mpmath contexts, so that the caller's ``mp.dps`` is neither read nor changed."""

import math
import threading

import mpmath
from mpmath import libmp

from derive._core.types import Context, Real

Raw = tuple[int, int, int, int]
"""mpmath's own representation of a number: sign, mantissa, exponent and bit count.

The integers may be gmpy2's, which act as ``int`` does.
"""

Tracked = tuple[Raw, float]
"""A value, and an e such that its error is below ``2**(e - working precision)``."""

BELOW_FLOATS = -1_100
"""A power of 2 under which float64 holds nothing."""

_local = threading.local()


class NotReal(ArithmeticError):
    """The expression has no real value at this point."""


def context(bits: int) -> Context:
    """This thread's context of ``bits`` bits. mpmath's functions alter one as they run."""
    contexts = _local.__dict__.setdefault("contexts", {})
    if bits not in contexts:
        contexts[bits] = mpmath.MPContext()
    contexts[bits].prec = bits
    return contexts[bits]


def bits_for(digits: float) -> int:
    """Bits that hold this many digits."""
    return math.ceil(digits * math.log2(10))


def rounded_up(bits: float) -> int:
    """Round a precision up to one of a few, so that caches are shared."""
    step = 32 if bits <= 256 else 1 << (int(bits).bit_length() - 3)
    return step * int(math.ceil(bits / step))  # noqa: RUF046  (it may be an mpz)


def magnitude(value: Raw) -> float:
    """The least m with ``|value| < 2**m``: an integer, or infinite."""
    if value[1]:
        return value[2] + value[3]
    return -math.inf if value == libmp.fzero else math.inf


def public(value: Real, bits: int | None = None) -> mpmath.mpf:
    """Hand a number over as a plain ``mpmath.mpf``, whatever ``mp.dps`` is."""
    raw = value._mpf_ if bits is None else libmp.mpf_pos(value._mpf_, bits, "n")
    return mpmath.mp.make_mpf(raw)
