"""Prove, in balls, that a number of servers meets the targets and that one fewer does not."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S, oo

from derive._core import Error, substitute
from derive._model import (
    ABANDON,
    DELAY,
    SERVICE_LEVEL,
    TAIL,
    WAIT,
    Inequality,
    Measure,
    Quantity,
    Target,
    Targets,
)
from derive.symbols import x
from verify._exact.balls.law.stated import last_part, parts_of
from verify._exact.balls.queue.means import BallQueue
from verify._exact.balls.queue.measures import enclosed
from verify._exact.balls.real.arithmetic import NOT_PROVED, PROVED, REFUTED, Unproved, precision
from verify._exact.balls.real.constants import inside, order_of, sign_of, vanishes

_BITS = (48, 200, 800)
_HARDLY_ANY = sympy.Rational(1, 10**9)

Exact = Callable[[Any, str], Expr]
"""Gives this queue's entry of a user's number or array."""


def judged(queue: BallQueue, wanted: Targets, exact: Exact) -> tuple[str, str]:
    """The verdict on the queue's number of servers, and its reason."""
    servers, fewer = queue.servers, replace(queue, servers=queue.servers - 1)
    try:
        for name, is_met in _outcomes(queue, wanted, exact):
            if not is_met:
                verdict, words = (
                    (NOT_PROVED, "is not shown to hold") if is_met is None else (REFUTED, "fails")
                )
                return verdict, f"the target {name} {words} at n = {servers}"
        if servers == 0:
            return PROVED, "every target holds at n = 0"
        if _is_unstable(fewer):
            return PROVED, f"every target holds at n = {servers}, and n = {servers - 1} is unstable"
        undecided = []
        for name, is_met in _outcomes(fewer, wanted, exact):
            if is_met is False:
                return (
                    PROVED,
                    f"every target holds at n = {servers}, and {name} fails at {servers - 1}",
                )
            undecided += [name] * (is_met is None)
    except Unproved as failure:
        return NOT_PROVED, failure.reason
    if undecided:
        return NOT_PROVED, f"the target {undecided[0]} is not shown to fail at n = {servers - 1}"
    return REFUTED, f"every target holds at n = {servers - 1} too"


def _outcomes(queue: BallQueue, wanted: Targets, exact: Exact) -> Iterator[tuple[str, bool | None]]:
    for target in wanted.listed:
        yield target.name, _listed(queue, target, exact)
    for text in wanted.general:
        yield text.name, _is_met(queue, _slack_of(text), strict=text.strict)


def _slack_of(target: Inequality) -> Quantity:
    conditions = {k: v for side in target.sides for k, v in side.quantity.conditions.items()}
    return Quantity(target.slack, target.parts, conditions)


def _listed(queue: BallQueue, target: Target, exact: Exact) -> bool | None:
    prices = {m: exact(price, m.name) for m, price in target.weights.items()}
    prices = {measure: price for measure, price in prices.items() if price != 0}
    bound = exact(target.bound, target.name)
    cost = sympy.Add(*(price * m.quantity.expression for m, price in prices.items()))
    parts = {name: part for m in prices for name, part in m.quantity.parts.items()}
    slack = Quantity(int(target.sense) * (bound - cost), parts, {})
    known = _by_identity(queue, prices, bound)
    found = _is_met(queue, slack, strict=False) if known is None else known
    # It improves with every server, and the mean patience may be infinite.
    if found is None and queue.servers == 0:
        return (
            False
            if _is_met(replace(queue, servers=_HARDLY_ANY), slack, strict=False) is False
            else None
        )
    return found


def _is_met(queue: BallQueue, slack: Quantity, *, strict: bool) -> bool | None:
    """A target does not hold where its measure is undefined."""
    if not slack.parts and (side := sign_of(queue.at(slack.expression))) is not None:
        return side >= strict
    for bits in _BITS:
        (ball,) = enclosed(queue, [slack], bits)
        with precision(2 * bits):
            if ball is None or (ball <= 0 if strict else ball < 0):
                return False
            if ball.is_finite() and (ball > 0 if strict else ball >= 0):
                return True
    return None


def _by_identity(queue: BallQueue, prices: Mapping[Measure, Expr], bound: Expr) -> bool | None:
    """Ties that are exact, or exponentially near, which no ball of modest size can settle."""
    served = queue.servers * queue.service / queue.arrival
    # Servers are sometimes idle, so they serve strictly less than that share.
    if SERVICE_LEVEL in prices:
        return False if sign_of(served - bound) in (0, -1) and sign_of(bound) == 1 else None
    mean = _exponential_mean(queue)
    flow = prices.get(ABANDON, S.Zero) + prices.get(WAIT, 0) * mean
    if queue.servers > 0 and flow != 0 and sign_of(flow * (1 - served) - bound) in (0, 1):
        return False
    # No caller waits beyond their patience.
    ceilings = {ABANDON: lambda: S.One, DELAY: lambda: _survival(queue, S.Zero)}
    ceilings |= {TAIL: lambda: _survival(queue, queue.deadline)}
    ceilings |= {WAIT: lambda: mean} if mean else {}
    if prices.keys() <= ceilings.keys():
        most = sympy.Add(*(price * ceilings[m]() for m, price in prices.items()))
        if sign_of(bound - most) in (0, 1):
            staying = last_part(queue.law)[1].last
            return True if sign_of(staying) == 0 or sign_of(staying - served) == -1 else None
    return None


def _exponential_mean(queue: BallQueue) -> Expr:
    """0 for any other law. With it, ``E[W] = mean * P{Ab}``."""
    part = parts_of(queue.law)[0]
    if part.end is not oo or part.first != 1 or not part.survival.has(sympy.exp):
        return S.Zero
    near = {x: inside(S.Zero, oo)}
    rate = substitute(-part.survival.diff(x) / part.survival, near)
    return 1 / rate if vanishes(part.survival.diff(x) + rate * part.survival, near) else S.Zero


def _survival(queue: BallQueue, time: Expr) -> Expr:
    parts = parts_of(queue.law)
    part = parts[parts.index_at(time)]
    return substitute(part.survival, {x: time}) if order_of(time, part.start) else part.first


def _is_unstable(queue: BallQueue) -> bool:
    """Whether the callers who never leave are shown to need all the servers."""
    with suppress(Error):
        if queue.law.never_leave != 0:
            staying = last_part(queue.law)[1].last
            served = queue.servers * queue.service / queue.arrival
            return sign_of(staying) == 1 and sign_of(staying - served) in (0, 1)
    return False
