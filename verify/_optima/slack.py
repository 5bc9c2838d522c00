"""By how much a target written as text holds: in float64, and exactly where that cannot tell."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr, S

from derive._core import DIGITS, Floats, PrecisionError, Real, substitute
from derive._core.precise import bits_for, context, number, sign
from derive._model import (
    Inequality,
    Measure,
    Outcome,
    Patience,
    Quantile,
    Quantity,
    RateLaw,
    Rates,
    Weight,
    are_laws,
    at_queue,
    exact_mean,
    mean_rates,
    measure_named,
    most_served,
    plain_formula,
)
from derive.symbols import R
from verify._exact.floats.law import FloatLaw, exact_exponential_rate
from verify._exact.floats.rows import Row, evaluate
from verify._exact.mixed.precise_means import FLOAT_DIGITS
from verify._exact.mixed.rows import pooled_rows
from verify._exact.mixed.values import ExactQueue, any_value
from verify._exact.precise.formulas import Undefined
from verify._exact.precise.identities import without_zeros
from verify._exact.precise.terms import Queue

DOUBT = 1e-7
"""Sides this close, relatively, are too close for float64 to call."""

_DIGITS = (25, 80, 300, DIGITS)
_AMPLE = 12.0
_SERVED = sympy.Dummy("served", positive=True)


class Slack(NamedTuple):
    """A row for each target. Both are positive where it holds, and -inf where it is undefined."""

    gap: Floats
    """The difference of the sides."""
    level: Floats
    """The logarithm of their ratio, which shows a peak however far below the bound it starts."""


def has_real_servers(target: Inequality) -> bool:
    """Whether its measures mean anything, and are continuous, between whole numbers of servers."""
    return not any(map(_counts, target.parts.values()))


def _counts(part: Weight | Quantile) -> bool:
    if isinstance(part, Quantile):
        return part.is_count or any(map(_counts, part.given))
    return bool(part.counts.cuts)


def float_slack(
    law: FloatLaw,
    targets: Sequence[Inequality],
    arrival: Rates,
    service: Floats,
    servers: Floats,
    deadline: Floats | None,
) -> Slack:
    sides = dict.fromkeys(side for target in targets for side in target.sides)
    rows = [Row(side) for side in sides if side.quantity.parts]
    times = deadline if any(target.needs_deadline for target in targets) else None
    if are_laws(arrival):
        values, doubtful = pooled_rows(law, rows, arrival, service, servers, times)
    else:
        values = evaluate(law, rows, arrival, service, servers, times)
        doubtful = np.zeros(values.shape, bool)
    found, load = dict(zip(rows, values, strict=True)), mean_rates(arrival) / service
    gaps, levels = np.empty((2, len(targets), servers.size))
    with np.errstate(all="ignore"):
        for gap, level, target in zip(gaps, levels, targets, strict=True):
            small, large = (
                found[Row(side)]
                if side.quantity.parts
                else plain_formula(side)(load, service, servers, times)[0]
                for side in target.sides[:: target.sense]
            )
            gap[:] = 1 + 0 * (large - small) if target.is_vacuous else large - small
            alike = (np.sign(small) * np.sign(large) > 0) & (not target.is_vacuous)
            apart = np.sign(gap) * (2000 + np.log(np.abs(gap) + 1e-320))
            ratio = np.log(np.abs(large)) - np.log(np.abs(small))
            level[:] = np.where(alike, np.sign(small) * ratio, apart)
            level[(np.abs(small) + np.abs(large) + 0 * gap < 1e-290)] = 0
    undefined = ~np.isfinite(gaps)
    gaps[undefined] = levels[undefined] = -np.inf
    for gap, level, target in zip(gaps, levels, targets, strict=True):
        open_ = doubtful[[row.measure in target.sides for row in rows]].any(axis=0)
        gap[open_] = level[open_] = 0  # as in a tie, which mpmath settles
    if are_laws(arrival):  # a dip so far from the bound is not worth a closer look
        np.minimum(levels, _AMPLE, out=levels)
    return Slack(gaps, levels)


def _ball(law: Patience, queue: ExactQueue, measure: Measure, digits: int) -> tuple[Real, bool]:
    """The value, and whether it is exact."""
    bits = bits_for(digits) + 16
    if not measure.quantity.parts:
        value = at_queue(measure.quantity.expression, exact_mean(queue[0]), *queue[1:])
        finite = value.is_finite and value.is_real
        return number(value, bits) if finite else context(bits).nan, bool(value.is_Rational)
    try:
        value, error = any_value(law, queue, measure, digits)
    except Undefined:
        return context(bits).nan, False
    return context(bits).convert(value), not error


def digits_for(rate: Expr | RateLaw) -> tuple[int, ...]:
    """The precisions at which a tie is tried. Under a scipy law, more than the first are dear."""
    return (FLOAT_DIGITS, *_DIGITS) if isinstance(rate, RateLaw) and not rate.is_exact else _DIGITS


def met_exactly(law: Patience, queue: ExactQueue, target: Inequality) -> bool:
    by_flow = _by_flow(law, queue, target)
    if by_flow is not None:
        return by_flow
    whole = all(isinstance(part, Quantile) and part.is_count for part in target.parts.values())
    for digits in digits_for(queue[0]):
        (value, exact), (limit, also) = (_ball(law, queue, side, digits) for side in target.sides)
        mp, gap = value.context, int(target.sense) * (limit - value)
        if not mp.isfinite(gap):
            return False
        if abs(gap) > (abs(value) + abs(limit)) * mp.mpf(10) ** (1 - digits):
            return bool(gap > 0)
        # With no servers a measure is a constant of the law, and a tie is no accident.
        unstaffed = queue[2] == 0 and digits > _DIGITS[0]
        if whole or unstaffed or (exact and also and not gap) or _is_identity(law, queue, target):
            return not target.strict
    raise PrecisionError(
        f"with {queue[2]} servers the sides of {target.name} agree to {DIGITS} digits, so the "
        "search cannot tell whether it holds",
        "move the bound a little",
    )


@lru_cache(maxsize=16)
def _is_identity(law: Patience, queue: ExactQueue, target: Inequality) -> bool:
    """As P[abandon]/E[W] <= 1/3 is, for exponential patience with the mean 3."""
    if isinstance(queue[0], RateLaw):
        # What holds at every rate may fail for pooled means, unless it is linear in them.
        top = sympy.numer(sympy.together(target.slack))
        linear = top.is_polynomial(*target.parts) and sympy.total_degree(top, *target.parts) == 1
        counted = any(getattr(part, "count_power", 1) for part in target.parts.values())
        known = (exact_mean(queue[0]) * factor for factor in (1, sympy.Rational(5, 7)))
        held = (_is_identity(law, (rate, *queue[1:]), target) for rate in known)
        plain = linear and not (counted or top.has(R) or target.pools_apart)
        return bool(plain and all(held))
    difference = Quantity(target.slack, target.parts, {})
    return bool(without_zeros(difference, Queue(law, *queue)).expression == 0)


def _by_flow(law: Patience, queue: ExactQueue, target: Inequality) -> bool | None:
    """Servers are sometimes idle, so P[served] is strictly below n/R, if by ever so little."""
    uncertain = isinstance(queue[0], RateLaw)
    if uncertain and law.never_leave == 1:
        return None
    mean, capacity = exact_mean(queue[0]), most_served(queue[0], queue[2] * queue[1])
    known = {Weight(Outcome.SERVED): _SERVED, Weight(Outcome.ABANDON): 1 - _SERVED}
    if (rate := exact_exponential_rate(law)) is not None:
        known[Weight(wait_power=1)] = (1 - _SERVED) / rate
        (waiting,) = measure_named("E[Q]").quantity.weights
        holding = (side.quantity for side in target.sides if waiting in side.quantity.weights)
        if not (uncertain and any(False in quantity.over_time for quantity in holding)):
            known[waiting] = mean * (1 - _SERVED) / rate
    values = {name: known.get(part) for name, part in target.parts.items()}  # type: ignore[arg-type]
    slack = target.slack
    if queue[2] == 0 or any(values[name] is None for name in values if slack.has(name)):
        return None
    slack = substitute(slack, {k: v for k, v in values.items() if v is not None})
    slack = at_queue(slack, mean, *queue[1:])
    slope = S(slack).diff(_SERVED)
    if slope.free_symbols or not (direction := sign(slope)):
        return None
    at_capacity = sign(slack.subs(_SERVED, capacity / mean))
    return direction < 0 if at_capacity in (0, -direction) else None
