"""What is claimed of an error, and what the engine's series say of it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import sympy
from sympy import Expr

from derive._asymptotics import NamedSeries
from derive._core import DIGITS, AssumptionError, Formula, InputError, PrecisionError, Real
from derive._core.precise import bits_for
from verify._checks.rates.depth import depth_of


@dataclass(frozen=True)
class Claim:
    """The error is ``O(R**power * log(R)**log_power)``."""

    name: str
    power: float
    gap: float
    """The distance to the neighbouring powers of R in the error."""
    at: Mapping[str, Expr]
    log_power: float = 0
    next_term: Callable[[], Real | None] = field(default=lambda: None)
    """The engine's coefficient of ``R**power`` in the error, if it is known."""
    depth: Callable[[], float] = field(default=lambda: 0.0)
    """The digits by which the error's coefficient may lie below the value."""
    head_start: int = 0
    """The decades of load that pass before the error takes its final course."""
    leading: float = 0
    """A bound on the power of R in the value itself."""
    curve: tuple[str, str] | None = None
    """The panel and the label under which a plot shows it."""
    scaled: bool = False
    """Whether every value is divided by an exponential prefactor."""
    uneven_load: Callable[[float], Expr] | None = None
    """Given where rounding to whole numbers may make the error jump from load to load."""

    def load(self, exponent: float) -> Expr:
        """The load at, or near, this power of ten."""
        if self.uneven_load:
            return self.uneven_load(exponent)
        return sympy.Integer(10**exponent if isinstance(exponent, int) else round(10**exponent))


def as_power(exponent: Expr) -> float:
    """A series' power of R, as a float."""
    return -math.inf if exponent is -sympy.oo else float(exponent)


def claim_of(
    name: str,
    series: NamedSeries,
    longer: Callable[[], NamedSeries],
    values: Mapping[str, Expr],
    at: Mapping[str, Expr],
    widest: float,
) -> Claim:
    """The claim that a series makes, with the next term taken from a ``longer`` one."""
    try:
        following: NamedSeries | None = longer()
    except (AssumptionError, InputError):
        following = None
    powers = [
        as_power(p)
        for p in (*series.powers, series.remainder, *([following.remainder] if following else []))
    ]
    gap = min([widest, *(a - b for a, b in pairwise(powers) if a > b)])

    @cache
    def depth() -> float:
        return max(depth_of(known.formula, values) for known in (series, following or series))

    def next_term() -> Real | None:
        if following is None or series.remainder not in following.powers:
            return None
        terms = [Formula(c, following.definitions) for c in following.coefficients]
        try:
            return _coefficient(
                terms[following.powers.index(series.remainder)], terms[0], values, depth
            )
        except PrecisionError:
            return None

    power, logarithms = as_power(series.remainder), int(series.logarithmic)
    return Claim(name, power, gap, at, logarithms, next_term, depth, leading=max(powers[0], 0))


def _coefficient(
    term: Formula, leading: Formula, values: Mapping[str, Expr], depth: Callable[[], float]
) -> Real | None:
    """It is 0 if it cancels to far below the leading one, and deeper than its own parts go."""
    lead = leading.resolved(values, 16)
    measurable = lead and lead.context.isfinite(lead) and depth() < DIGITS
    floor = lead.context.mag(lead) - 200 - bits_for(depth()) if measurable else None
    value = term.resolved(values, 40, floor)
    if not value.context.isfinite(value):
        return None
    return value if floor is None or value.context.mag(value) > floor + 40 else value.context.zero
