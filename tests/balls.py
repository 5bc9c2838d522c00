"""Between Arb's balls and mpmath's numbers."""

import mpmath
from flint import arb


def exactly(number):
    sign, mantissa, exponent, _ = (
        mpmath.mpf(number)._mpf_ if not hasattr(number, "_mpf_") else number._mpf_
    )
    return arb(((-1) ** sign * int(mantissa), int(exponent)))


def meets(ball, number, digits):
    """Whether the ball holds a number that agrees with this one to so many digits."""
    middle = exactly(number)
    return ball.overlaps(arb(middle, middle.abs_upper() * arb(10) ** -digits))
