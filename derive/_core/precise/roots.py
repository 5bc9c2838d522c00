"""The root of an increasing function, to any precision."""

from collections.abc import Callable

from derive._core.errors import PrecisionError
from derive._core.precise.contexts import NotReal
from derive._core.types import Context, Real


def increasing_root(
    mp: Context, function: Callable[[Real], Real], start: Real, end: Real
) -> tuple[Real, Real]:
    """Return the root between ``start`` and ``end``, and the function's slope there.

    The search runs in a variable that covers the real line and is logarithmic at each end, so a
    root at 1e-300 from an end costs little more than any other.
    """

    def point(position: Real) -> Real:
        if start == mp.ninf:
            return mp.sinh(position)
        if end == mp.inf:
            return start + mp.exp(position)
        return start + (end - start) / (1 + mp.exp(-position))

    low, high, at_low, at_high = _bracket(mp, lambda position: function(point(position)))
    if not at_low or not at_high:
        root = point(high if at_low else low)
        return root, (at_high - at_low) / (point(high) - point(low)) / 2**16
    return bracketed_root(mp, function, point(low), point(high), at_low, at_high)


def _bracket(mp: Context, function: Callable[[Real], Real]) -> tuple[Real, Real, Real, Real]:
    near, at_near = mp.mpf(1) / 16, function(mp.mpf(1) / 16)
    step = mp.mpf(-1 if at_near > 0 else 1)
    while True:
        far = near + step
        at_far = function(far)
        if (at_far > 0) != (at_near > 0):
            break
        if abs(step) > 2**13:
            raise NotReal("the equation has no root")
        near, at_near, step = far, at_far, 2 * step
    low, high, at_low, at_high = (
        (near, far, at_near, at_far) if step > 0 else (far, near, at_far, at_near)
    )
    while high - low > 0.25:
        middle = (low + high) / 2
        value = function(middle)
        if value > 0:
            high, at_high = middle, value
        else:
            low, at_low = middle, value
    return low, high, at_low, at_high


def bracketed_root(
    mp: Context,
    function: Callable[[Real], Real],
    low: Real,
    high: Real,
    at_low: Real,
    at_high: Real,
) -> tuple[Real, Real]:
    """Secant steps, kept inside the bracket by bisection. Returns the root and the slope."""
    tolerance = mp.ldexp(max(abs(low), abs(high)), 6 - mp.prec)
    older, newer = (low, at_low), (high, at_high)
    slope, last_step = (at_high - at_low) / (high - low or tolerance), high - low
    for _ in range(4 * mp.prec):
        if high - low <= tolerance:
            return (low + high) / 2, slope
        step = mp.inf
        if newer[1] != older[1]:
            secant = (newer[1] - older[1]) / (newer[0] - older[0])
            step = -newer[1] / secant
            if abs(newer[0] - older[0]) > mp.ldexp(tolerance, mp.prec // 2):
                slope = secant
        if abs(step) < tolerance / 2:
            # Step just past the root, so that the bracket closes on it.
            step = tolerance / 2 * (-1 if newer[1] > 0 else 1)
            last_step = max(last_step, tolerance) if last_step > tolerance / 2 else 0
        guess = newer[0] + step
        if not low < guess < high or abs(step) > 0.9 * last_step:
            guess = (low + high) / 2
        value = function(guess)
        if not value:
            return guess, slope
        low, high = (low, guess) if value > 0 else (guess, high)
        last_step = abs(guess - newer[0]) if guess != (low + high) / 2 else high - low
        older, newer = newer, (guess, value)
    raise PrecisionError("a root did not converge", "ask for fewer digits")
