"""The real-valued number of servers at which an exact measure meets a bound."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy
from scipy import special
from sympy import Expr

from derive._core import Floats, Indices, PrecisionError, Real
from derive._core.precise import bits_for, context, number
from derive._model import Measure, Patience, RateLaw
from verify._exact.mixed.values import any_value
from verify._exact.precise.measures import measures_to_at_least

# The start is often within a server or two of the root, so the first stride is a short one.
_FIRST_STRIDE = 0.3


def float_roots(
    cost: Callable[[Indices, Floats], Floats],
    bound: Floats,
    ceiling: Floats,
    least: Floats,
    start: Floats,
    load: Floats,
) -> tuple[Floats, Floats]:
    """Solve ``cost(cases, n) = bound`` for a cost falling from ``ceiling`` at n = ``least``.

    Returns the roots, and the relative change of the cost there for each server. The secant steps
    work on the normal quantile of cost/ceiling, which is nearly linear in n in every regime.
    """
    bounded = np.isfinite(ceiling)

    def straightened(cases: Indices, value: Floats) -> Floats:
        share = np.where(bounded[cases], value / ceiling[cases], value / (value + 4 * bound[cases]))
        return special.ndtri(np.clip(share, 0, 1))

    cases = np.arange(bound.size)
    goal = straightened(cases, bound)
    roots, slopes = np.empty(bound.size), np.zeros(bound.size)
    low, high = least.copy(), np.full(bound.size, np.inf)
    point, stride = np.maximum(start, least + (1 + least) * 0.01), np.sqrt(load + 1)
    before, gap_before, value_before = (np.full(bound.size, np.nan) for _ in range(3))
    for round_ in range(400):
        value = cost(cases, point)
        gap = straightened(cases, value) - goal[cases]
        low, high = (
            np.where(value > bound[cases], point, low),
            np.where(value > bound[cases], high, point),
        )
        moved = point - before
        step = -gap * moved / (gap - gap_before)
        trusted = np.isfinite(step) & np.isfinite(gap_before) & (np.abs(step) <= 8 * stride)
        # Inside a bracket the steps must shrink. The first may well go most of the way back.
        shrinks = (np.abs(step) < 0.7 * np.abs(moved)) | (round_ < 3)
        trusted &= (point + step >= low) & (point + step <= high)
        trusted &= shrinks | np.isinf(high) | (low == least[cases])
        reach = stride if round_ else stride * _FIRST_STRIDE
        outward = np.where(
            np.isinf(high), point + reach, np.maximum(point - reach, low + (high - low) / 8)
        )
        bisected = np.where(np.isinf(high) | (low == least[cases]), outward, (low + high) / 2)
        following = np.where(trusted, point + step, bisected)
        # A secant step's error is about the product of the last two, over the natural scale.
        scale = np.minimum(point - least[cases], np.abs(moved / (gap - gap_before)))
        done = (
            trusted
            & (np.abs(step * moved) <= 1e-11 * scale * np.minimum(scale, 30))
            & (np.abs(moved) < 0.1 * scale)
        )
        done |= np.isfinite(high) & (high - low <= 1e-13 * high + 1e-12)
        slope = np.abs(np.log(value / value_before) / moved)
        slopes[cases] = np.where(
            np.isfinite(slope) & (np.abs(moved) > 1e-9 * scale), slope, slopes[cases]
        )
        roots[cases] = following
        stride = np.where(trusted, np.maximum(stride, np.abs(step)), 2 * stride)
        keep = np.flatnonzero(~done)
        if not keep.size:
            return roots, slopes
        cases, low, high, stride = cases[keep], low[keep], high[keep], stride[keep]
        before, gap_before, value_before, point = (
            point[keep],
            gap[keep],
            value[keep],
            following[keep],
        )
    raise PrecisionError("the search for the optimal number of servers did not converge")


def precise_cost(
    law: Patience,
    queue: tuple[Expr | RateLaw, Expr, Expr | None],
    weights: Mapping[Measure, Expr],
    servers: Expr,
    digits: int,
) -> Real:
    """The weighted sum of exact measures, for a queue (arrival rate, service rate, deadline)."""
    whole, bits = (queue[0], queue[1], servers, queue[2]), bits_for(digits) + 16

    def value(measure: Measure) -> Real:
        if isinstance(queue[0], RateLaw):
            return any_value(law, whole, measure, digits).value
        return getattr(measures_to_at_least(law, *whole, digits), measure.name)

    terms = (number(weight, bits) * value(m) for m, weight in weights.items() if weight != 0)
    return context(bits).fsum(terms)


def as_fraction(value: Real) -> Expr:
    """A positive mpmath number, exactly."""
    _, mantissa, exponent, _ = value._mpf_
    return int(mantissa) * sympy.Integer(2) ** exponent


def precise_root(
    cost: Callable[[Expr], Real], bound: Real, start: Real, stride: Real, tolerance: Real
) -> Real:
    """Secant steps on the logarithm of a monotone cost, from a start that is near the root."""
    mp = start.context

    def gap(servers: Real) -> Real:
        return mp.log(mp.convert(cost(as_fraction(servers))) / bound)

    before, point = start, start + stride
    gap_before = gap(before)
    for _ in range(60):
        gap_here = gap(point)
        if gap_here == gap_before or not mp.isfinite(gap_here):
            break
        step = -gap_here * (point - before) / (gap_here - gap_before)
        if abs(step) * min(1, 100 * max(abs(gap_before), abs(gap_here))) <= tolerance:
            return point + step
        before, gap_before, point = point, gap_here, min(max(point + step, point / 2), 2 * point)
    raise PrecisionError("the exact optimum did not converge: the measure is flat in n there")
