"""A measure's weight as a series around a region's anchor."""

from dataclasses import dataclass
from functools import reduce

from sympy import Expr, S

from derive._asymptotics.engine.regions import Region, Term
from derive._model.factors import Factor, FactorWeight, Span


@dataclass(frozen=True)
class Setting:
    """A regime, as the engine sees it."""

    regions: tuple[Region, ...]
    """Where the mass lies."""
    remote: tuple[Region, ...]
    """Where only a weight lies, exponentially far below the peak."""
    survival_at_zero: Expr
    deadline: tuple[Expr, Expr]
    """(c, p): the deadline lies ``c * R**-p`` to the right of the anchor."""
    survival_at_deadline: tuple[Term, ...]


_ONE = Term(S.Zero, S.Zero, S.One)


def series_of(weight: FactorWeight, setting: Setting, region: Region) -> tuple[list[Term], Span]:
    """The weight in powers of the distance from the region's anchor, and the span it covers."""
    if not region.waiting:
        return [_ONE] * weight.idle, Span.ALL
    factors = (_factor(factor, setting, region) for factor in weight.factors)
    return reduce(_product, factors, [_ONE]), weight.span


def _factor(factor: Factor, setting: Setting, region: Region) -> list[Term]:
    survival = [(S.Zero, region.survival), *((k, -c) for k, c in region.drops)]
    match factor:
        case Factor.SURVIVAL_AT_DEADLINE:
            return list(setting.survival_at_deadline)
        case Factor.SURVIVAL_AT_ZERO:
            terms = [(S.Zero, setting.survival_at_zero)]
        case Factor.OFFERED_WAIT:
            terms = [(S.Zero, region.anchor), (S.One, S.One)]
        case Factor.CDF:
            terms = [(S.Zero, 1 - region.survival), *region.drops]
        case Factor.SURVIVAL:
            terms = survival
        case Factor.TRUNCATED_MEAN:
            terms = [(S.Zero, region.truncated_mean), *((k + 1, c / (k + 1)) for k, c in survival)]
    return [Term(S.Zero, degree, S(coefficient)) for degree, coefficient in terms]


def _product(left: list[Term], right: list[Term]) -> list[Term]:
    return [
        Term(a.load_power + b.load_power, a.degree + b.degree, a.coefficient * b.coefficient)
        for a in left
        for b in right
    ]
