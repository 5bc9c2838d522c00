"""An arrival rate that is not known: the law of Lambda.

Wherever a rate may be uncertain, an array of rates is one of floats, or one of `RateLaw` objects.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy import special
from sympy import Expr, oo

from derive._core.display import Table, Tabular
from derive._core.errors import InputError, PrecisionError
from derive._core.floats.averages import averages
from derive._core.floats.densities import Density, for_quadrature
from derive._core.floats.fractions import simplest_between
from derive._core.limits import DIGITS
from derive._core.reading.numbers import NONNEGATIVE, constant, floats
from derive._core.types import FloatOrArray, Floats, Numbers


@dataclass(frozen=True, repr=False, eq=False)
class Scenarios(Tabular):
    """An uncertain arrival rate, which takes one of a few values.

    Parameters
    ----------
    rates : list of numbers
        The calls in one unit of time in each scenario. Some may be 0.
    weights : list of numbers, optional
        The probability of each scenario. They sum to 1, and are equal by default.

    Attributes
    ----------
    rates, weights : tuple
        As given.
    mean : float
        The mean rate.
    table : Table
        One row for each scenario. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> import verify
    >>> rate = Scenarios(rates=[15, 20, 30], weights=[0.2, 0.5, 0.3])
    >>> rate.mean
    22.0
    >>> verify.optimal("uniform(0, 6)", arrival_rate=rate, service_rate=1/3, abandon=0.02).servers
    88
    """

    rates: Numbers
    weights: Numbers | None = None

    def __post_init__(self) -> None:
        rates = floats(self.rates, "the rates of the scenarios", NONNEGATIVE)
        if rates.ndim != 1 or not rates.size:
            raise InputError("the rates of the scenarios must be a list of numbers")
        given = [Fraction(1, rates.size)] * rates.size if self.weights is None else self.weights
        weights = floats(given, "the weights of the scenarios", NONNEGATIVE)
        if weights.shape != rates.shape:
            raise InputError(f"there are {rates.size} rates, so give a list of as many weights")
        if abs(math.fsum(weights) - 1) > 1e-9:
            raise InputError(f"the weights of the scenarios sum to {weights.sum():.10g}, not to 1")
        for name, values in (("rates", self.rates), ("weights", given)):
            object.__setattr__(self, name, tuple(np.asarray(values, dtype=object)))

    @property
    def mean(self) -> float:
        """The mean rate."""
        return FiniteRate(self.rates, self.weights).mean

    @property
    def table(self) -> Table:
        """One row for each scenario."""
        columns = (floats(values, "a scenario").tolist() for values in (self.rates, self.weights))
        return Table(("rate", "weight"), tuple(zip(*columns, strict=True)))


Rates: TypeAlias = NDArray[Any]


class RateLaw:
    mean: float
    highest: float
    """The end of the support."""
    digits: int = DIGITS
    """How many a measure may be asked for."""

    @property
    def is_exact(self) -> bool:
        """Whether it is a list of exact numbers, and not known through scipy's float64."""
        return self.digits == DIGITS

    def upper(self, score: float) -> float:
        """A rate that is exceeded about as rarely as a normal variable exceeds the score."""
        raise NotImplementedError

    @property
    def exact_mean(self) -> Expr:
        return _simplest(self.mean)

    @property
    def exact_highest(self) -> Expr:
        return _simplest(self.highest) if self.highest < math.inf else oo

    def most_served(self, capacity: Expr) -> Expr:
        """A rate that the mean flow of served callers stays strictly below, if it is positive."""
        return capacity


class FiniteRate(RateLaw):
    def __init__(self, rates: Any, weights: Any, digits: int = DIGITS) -> None:
        self.digits, shares = digits, floats(weights, "a weight")
        self._given = [np.asarray(values, dtype=object)[shares > 0] for values in (rates, weights)]
        self.rates, self.weights = floats(rates, "a rate")[shares > 0], shares[shares > 0]
        self.weights /= math.fsum(self.weights)
        self.mean, self.highest = math.fsum(self.rates * self.weights), float(self.rates.max())

    @cached_property
    def exact(self) -> list[tuple[Expr, Expr]]:
        """Each rate, with its weight."""
        rates, weights = ([constant(v, "a scenario") for v in values] for values in self._given)
        total = sympy.Add(*weights)
        return [(rate, weight / total) for rate, weight in zip(rates, weights, strict=True)]

    def upper(self, score: float) -> float:
        likely = self.weights > special.ndtr(-score) / self.weights.size
        return float(self.rates[likely].max())

    @cached_property
    def exact_mean(self) -> Expr:
        if not self.is_exact:
            return super().exact_mean
        return sympy.Add(*(rate * weight for rate, weight in self.exact))

    @property
    def exact_highest(self) -> Expr:
        if not self.is_exact:
            return super().exact_highest
        return self.exact[int(self.rates.argmax())][0]

    def most_served(self, capacity: Expr) -> Expr:
        if not self.is_exact:
            return capacity
        return sympy.Add(*(weight * sympy.Min(rate, capacity) for rate, weight in self.exact))


class ContinuousRate(RateLaw):
    """The law given that the rate is positive. ``call`` is as for `Density`."""

    digits = 50

    def __init__(self, call: Callable[..., Any], stated: Callable[[], object]) -> None:
        self._law = Density(call)
        self.density = for_quadrature(self._law)
        self.stated, self.highest = stated, self._law.high
        """Gives the law as scipy has it."""
        self._uppers: dict[float, float] = {}
        plain, sizes, marks = np.zeros(1, bool), np.zeros(1), np.empty((0, 1))
        found = averages([self.density], lambda _, rates: rates[None], plain, sizes, marks, 1e-13)
        own, error = (float(array[0, 0]) for array in found)
        if not error <= 1e-6 * own:
            raise PrecisionError(
                "the quadrature cannot find the mean of the arrival rate from its density",
                "check the law, or give derive.Scenarios",
            )
        # scipy's mean may be a closed form, or a rough integral.
        known = float(self._law("mean"))
        self.mean = known if abs(known - own) <= 1e-13 * known + error else own

    @property
    def edges(self) -> Floats:
        """The rates at which the density's panels meet."""
        return self.density.values(self.density.edges)

    def upper(self, score: float) -> float:
        if score not in self._uppers:
            found = self._law("isf", special.ndtr(-score))
            self._uppers[score] = float(np.fmin(found, self.edges[-1]))
        return self._uppers[score]


def _simplest(value: float) -> Expr:
    """scipy's arithmetic has rounded it more than once."""
    centre, reach = Fraction(value), Fraction(value) / 10**15
    return sympy.Rational(simplest_between(centre - reach, centre + reach)) if value else sympy.S(0)


def mean_rates(rates: Any) -> Any:
    """Of what `read_rates` returns."""
    return _each(rates, lambda law: law.mean)


def upper_rates(rates: Any, score: float) -> Any:
    return _each(rates, lambda law: law.upper(score))


def highest_rates(rates: Any, staying: float) -> Any:
    """What decides stability, where a share of the callers never leave. It is finite."""
    highest = _each(rates, lambda law: law.highest if staying else law.mean)
    if are_laws(rates) and not np.all(highest < np.inf):
        raise InputError(
            f"the queue is unstable: a share {staying:.6g} of callers never leave, and the law of "
            "the arrival rate has no upper end, so some rates outrun any number of servers",
            "take a law with an upper end, or derive.Scenarios, or a patience that always runs out",
        )
    return highest


def unstable_loads(rates: Any, service: Floats, staying: FloatOrArray) -> Floats:
    """The load, at the highest rate, of the callers who never leave."""
    return highest_rates(rates, float(np.max(staying))) / service * staying


def are_laws(rates: object) -> bool:
    held = isinstance(rates, np.ndarray) and rates.dtype == object and rates.size > 0
    return held and isinstance(np.asarray(rates).flat[0], RateLaw)


def _each(rates: Any, value: Callable[[RateLaw], float]) -> Any:
    if not are_laws(rates):
        return rates
    known = {law: value(law) for law in set(rates.flat)}
    return np.reshape([known[law] for law in rates.flat], rates.shape)


def exact_mean(rate: Expr | RateLaw) -> Expr:
    return rate.exact_mean if isinstance(rate, RateLaw) else rate


def exact_highest(rate: Expr | RateLaw) -> Expr:
    return rate.exact_highest if isinstance(rate, RateLaw) else rate


def most_served(rate: Expr | RateLaw, capacity: Expr) -> Expr:
    return rate.most_served(capacity) if isinstance(rate, RateLaw) else capacity
