"""Staffing rules, by reversion of the engine's series.

The number of servers gets further terms with unknown coefficients. The engine treats them like any
other small term of the exponent, and each order of the cost is then linear in one new unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.laplace import Quotient
from derive._asymptotics.working.attempt import Attempt, Corrections
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import Named, common_factor, distributed, power, substitute
from derive._model.measures import Measure
from derive._model.targets import Weights
from derive.symbols import R


@dataclass(frozen=True)
class Reversion:
    leading: Expr
    """The first-order cost, which the regime's parameter must bring to the bound."""
    powers: tuple[Expr, ...]
    corrections: dict[Named, Expr]
    remainder: Expr


def quotient_of(attempt: Attempt, measure: Measure, order: int) -> Quotient:
    """The engine's series for a measure that is one weight."""
    quotient = attempt.means.quotient(measure.quantity.weights[0], order)
    if quotient is None:
        raise AssumptionError(f"{measure.name} is exponentially small here", USE_OPTIMAL)
    return quotient


def revert(
    attempted: Callable[[Callable[[Attempt], Quotient], Corrections], Quotient],
    weights: Weights,
    order: int,
    top: Expr,
    *,
    multiply_out: bool,
) -> Reversion:
    """The corrections to a staffing level whose parameter multiplies ``R**top``."""

    def expand(measure: Measure, more: Corrections) -> Quotient:
        return attempted(lambda attempt: quotient_of(attempt, measure, order), more)

    plain = expand(weights[0][0], ())
    powers = tuple(top + p - plain.powers[0] for p in plain.powers[1:])
    unknowns = [Named(f"n{j}", real=True) for j in range(1, order)]
    corrected = tuple(zip(powers, unknowns, strict=True))
    quotients = [(weight, expand(measure, corrected)) for measure, weight in weights]

    def level(j: int, *, relative: bool) -> Expr:
        if relative and len(quotients) == 1:
            return quotients[0][1].coefficients[j]
        return sympy.Add(*(w * power(R, q.powers[0]) * q.coefficients[j] for w, q in quotients))

    corrections: dict[Named, Expr] = {}
    for j, unknown in enumerate(unknowns, start=1):
        slope = common_factor(distributed(level(1, relative=True).diff(unknowns[0])))
        rest = substitute(level(j, relative=True), {unknown: S.Zero})
        if multiply_out:
            rest = substitute(rest, corrections)
            rest = distributed(rest) if slope.has(sympy.Add) else sympy.expand(rest)
            value = (
                common_factor(distributed(-rest / slope))
                if not slope.has(sympy.Add)
                else -common_factor(rest) / slope
            )
        else:
            value = -rest / slope
        corrections[unknown] = value
    return Reversion(
        level(0, relative=False), powers, corrections, top + plain.remainder - plain.powers[0]
    )
