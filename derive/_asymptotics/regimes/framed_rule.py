"""Staffing rules for a law without 0 < g(0) < oo, in the scaling that a target calls for."""

import re
from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.terms import in_powers
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.frames import Frame, frames
from derive._asymptotics.regimes.general_rule import (
    cost_rule,
    first_changing,
    from_first_changing,
    scale_of,
    staffing_series,
)
from derive._core.display import Equation, as_text, power_of_load
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, power, substitute
from derive._core.formula import Assumption
from derive._core.limits import listed
from derive._core.threads import keeps_precision
from derive._model.measures import ABANDON, SERVICE_LEVEL, Measure
from derive._model.targets import Weights, alone
from derive.laws._patience import Patience, pieces_of
from derive.symbols import R, T, alpha, beta, mu, t

USE_UNIVERSAL = 'use derive.staff with regime="universal", or verify.optimal'

_SCALED_DEADLINE = Named("tau", nonnegative=True)


@lru_cache(maxsize=1024)
@keeps_precision
def _series(law: Patience, frame: Frame, measure: Measure, order: int) -> NamedSeries:
    def series_of(count: int) -> NamedSeries:
        return Derivation(frame.scaling, law, count).series_at(measure, frame.point)

    return from_first_changing(series_of, beta, order)


@lru_cache(maxsize=1024)
@keeps_precision
def rule_in(
    law: Patience, frame: Frame, order: int, weights: Weights, bound: Expr
) -> NamedSeries | None:
    """With the frame's own deadline. None if the target does not change with beta there."""
    if frame.time_power is None and any(measure.needs_deadline for measure, _ in weights):
        return None
    if pieces_of(law).survival_at_zero == 0:  # nobody waits
        weights = tuple(w for w in weights if w[0] in (ABANDON, SERVICE_LEVEL))
    parts = [(_series(law, frame, measure, order), price) for measure, price in weights]
    if all(first_changing(series, beta) is None for series, _ in parts):
        return None
    if len(parts) > 1:
        return cost_rule(parts, beta, frame.scaling.servers, bound)
    (series, price), rises = parts[0], weights[0][0].rises
    rule = staffing_series(series, beta, frame.scaling.servers, bound / price, 1 if rises else -1)
    return replace(rule, order=order)


def no_rule(law: Patience, weights: Weights) -> AssumptionError:
    names = listed(measure.name for measure, _ in weights)
    return AssumptionError(
        f"for {law}, {names} is 0 or below every power of R in each scaling near n = R that has a "
        "series, so there is no QED rule to revert",
        USE_UNIVERSAL,
    )


def called_for(
    law: Patience, order: int, weights: Weights, bound: Expr, *, critical: bool
) -> NamedSeries:
    """The rule in the first frame that has one or, for a bound in R, in which it has that order."""
    chosen = frames(law)[critical:]
    if len(weights) == 1 and (bound / weights[0][1]).has(R):
        chosen = _fitting(law, chosen, weights[0][0], bound / weights[0][1])
    for frame in chosen:
        if rule := rule_in(law, frame, order, weights, bound):
            timed = any(measure.needs_deadline for measure, _ in weights)
            return _with_deadline(rule, frame) if timed else rule
    raise no_rule(law, weights)


def _fitting(
    law: Patience, among: tuple[Frame, ...], measure: Measure, bound: Expr
) -> tuple[Frame, ...]:
    """The frames in which the bound keeps beta bounded."""
    scales = {
        frame: scale_of(_series(law, frame, measure, 1), beta)
        for frame in among
        if rule_in(law, frame, 1, alone(measure), alpha)
    }
    # A first term of order 1 passes through all values between the limits of its neighbours.
    ends = {steady for steady, _ in scales.values()} | (
        {S.One} if measure.is_probability else set()
    )

    def fits(steady: Expr, top: Expr) -> bool:
        terms = in_powers(bound - steady)
        if not terms or terms[0].load_power != top:
            return False
        return top != 0 or terms[0].coefficient not in ends

    found = tuple(frame for frame, scale in scales.items() if fits(*scale))
    if scales and not found:
        orders = listed(dict.fromkeys(power_of_load(top) for _, top in scales.values()))
        raise AssumptionError(
            f"for {law}, {measure.name} has a rule where it changes by the order {orders}, and "
            f"the bound {as_text(bound)} fits none",
            f"state n in derive.expand, or {USE_UNIVERSAL}",
        )
    return found


def _with_deadline(rule: NamedSeries, frame: Frame) -> NamedSeries:
    """To a user t is in units of 1/sqrt(R*mu), so a deadline on any other scale is given as T."""
    assert frame.time_power is not None
    if frame.time_power == S.Half:
        return rule

    def renamed(expr: Expr) -> Expr:
        return substitute(expr, {t: _SCALED_DEADLINE})

    scale = power_of_load(-frame.time_power)
    words = f"of order {scale}" if frame.time_power else "that does not change with R"
    assumptions = (
        replace(
            a,
            text=re.sub(r"\bt\b", _SCALED_DEADLINE.name, a.text),
            margin=None if a.margin is None else renamed(a.margin),
        )
        for a in rule.assumptions
    )
    return replace(
        rule,
        coefficients=tuple(map(renamed, rule.coefficients)),
        definitions={
            _SCALED_DEADLINE: T * power(R * mu, frame.time_power),
            **{name: renamed(value) for name, value in rule.definitions.items()},
        },
        assumptions=(*assumptions, Assumption(f"a deadline T {words}")),
        shown={
            name: Equation(*(renamed(sympy.S(side)) for side in (shown.left, shown.right)))
            for name, shown in rule.shown.items()
        },
    )
