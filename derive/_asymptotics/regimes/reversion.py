"""Staffing rules, by reversion of the engine's series.

The number of servers gets further terms with unknown coefficients. The engine treats them like any
other small term of the exponent, and each order of the cost is then linear in one new unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, S

from derive._asymptotics.engine.laplace import expand
from derive._asymptotics.engine.weights import Setting
from derive._core.expressions.trees import Named, common_factor, distributed, power, substitute
from derive._model.targets import Weights
from derive.symbols import R


@dataclass(frozen=True)
class Reversion:
    leading: Expr
    """The first-order cost, which the regime's parameter must bring to the bound."""
    powers: tuple[Expr, ...]
    corrections: dict[Named, Expr]
    remainder: Expr


def revert(
    setting: Callable[..., Setting], weights: Weights, order: int, top: Expr, *, multiply_out: bool
) -> Reversion:
    """The corrections to a staffing level whose parameter multiplies ``R**top``."""
    first = weights[0][0]
    plain = expand(setting(first), first, order)
    powers = tuple(top + p - plain.powers[0] for p in plain.powers[1:])
    unknowns = [Named(f"n{j}", real=True) for j in range(1, order)]
    corrected = tuple(zip(powers, unknowns, strict=True))
    quotients = [
        (weight, expand(setting(measure, corrected), measure, order)) for measure, weight in weights
    ]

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
