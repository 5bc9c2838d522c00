"""A measure's weight as sums that the quadrature can hold to a relative precision."""

from typing import NamedTuple

from derive._model import ALL_MEASURES, Factor, FactorWeight, Product, Span
from verify._exact.precise.density import AFTER, BEFORE, IDLE

WAITING = (BEFORE, AFTER)
_PARTS = {Span.ALL: WAITING, Span.BELOW: (BEFORE,), Span.ABOVE: (AFTER,)}

WEIGHTS = tuple(dict.fromkeys(w for m in ALL_MEASURES for w in (m.weight, m.given) if w))
OF_THE_LAW = (Factor.CDF, Factor.TRUNCATED_MEAN, Factor.SURVIVAL)
INTEGRANDS: tuple[Product, ...] = tuple(
    dict.fromkeys([(), *((factor,) for factor in OF_THE_LAW), *(w.integrand for w in WEIGHTS)])
)
"""What every panel integrates against the density."""

MASS, SURVIVAL = INTEGRANDS.index(()), INTEGRANDS.index((Factor.SURVIVAL,))


class Integral(NamedTuple):
    """One of the `INTEGRANDS`, by its place there, over some parts of the line."""

    integrand: int
    parts: tuple[int, ...]


Sum = tuple[Integral, ...]
WHOLE_MASS: Sum = (Integral(MASS, (IDLE, *WAITING)),)


def sum_of(weight: FactorWeight) -> Sum:
    """The weight's integral, were its constants 1."""
    waiting = Integral(INTEGRANDS.index(weight.integrand), _PARTS[weight.span])
    return (Integral(MASS, (IDLE,)), waiting) if weight.idle else (waiting,)
