"""A weight: what a caller with the offered wait x adds to a measure.

The expansions and both exact integrators know the factors here, and no measure.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import TypeVar

Value = TypeVar("Value")


class Factor(StrEnum):
    """A function of the offered wait, or a constant of the law."""

    OFFERED_WAIT = "x"
    CDF = "G(x)"
    SURVIVAL = "Gbar(x)"
    TRUNCATED_MEAN = "H(x)"
    SURVIVAL_AT_ZERO = "Gbar(0)"
    SURVIVAL_AT_DEADLINE = "Gbar(T)"


Product = tuple[Factor, ...]

_CONSTANTS = (Factor.SURVIVAL_AT_ZERO, Factor.SURVIVAL_AT_DEADLINE)
_TIMES = (Factor.OFFERED_WAIT, Factor.TRUNCATED_MEAN)


class Span(Enum):
    """The positive offered waits that a weight covers."""

    ALL = "all"
    ABOVE = "above the deadline"
    BELOW = "below the deadline"


@dataclass(frozen=True)
class FactorWeight:
    """The product of the ``factors`` on the ``span``, and 0 on the rest of x > 0."""

    factors: Product
    span: Span = Span.ALL
    idle: bool = False
    """Whether a caller who finds a free server counts as 1, and not as 0."""

    def __post_init__(self) -> None:
        if self.idle and self.constants:
            raise ValueError("a weight that counts the free servers takes no constant factor")

    @property
    def constants(self) -> Product:
        return tuple(factor for factor in self.factors if factor in _CONSTANTS)

    @property
    def integrand(self) -> Product:
        """The factors that vary with x."""
        return tuple(factor for factor in self.factors if factor not in _CONSTANTS)

    @property
    def needs_deadline(self) -> bool:
        return self.span is not Span.ALL or Factor.SURVIVAL_AT_DEADLINE in self.factors

    @property
    def dies_out(self) -> bool:
        """Whether a caller who would wait for ever counts as 0."""
        return self.span is Span.BELOW or Factor.SURVIVAL in self.factors

    def without_servers(self, limits: Mapping[Factor, Callable[[], Value]]) -> Value | float:
        """The mean when x is infinite, from the ``limits`` of the factors as x grows.

        They hold one for the survival function only if it is not 0.
        """
        if self.span is Span.BELOW or (self.dies_out and Factor.SURVIVAL not in limits):
            return 0
        return math.prod(limits[factor]() for factor in self.factors)  # type: ignore[misc]


def time_degree(factors: Product) -> int:
    """The power of the unit of time in a product."""
    return sum(factor in _TIMES for factor in factors)
