"""The exact measures, in mpmath. They take a law from `derive`, and no expansion."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import mpmath
from sympy import Expr

from derive._core import (
    NONNEGATIVE,
    POSITIVE,
    InputError,
    Number,
    PrecisionError,
    Real,
    checked_digits,
    constant,
    keeps_precision,
)
from derive._core.display import Table, Tabular
from derive._core.precise import NotReal, bits_for, context, number, public, rounded_up, sign
from derive._model import (
    ALL_MEASURES,
    AllMeasureFields,
    Factor,
    FactorWeight,
    LawLike,
    Measure,
    Patience,
    Scale,
    holds_measures,
    patience,
)
from verify._exact.precise.density import Density
from verify._exact.precise.law import PreciseLaw, precise_law
from verify._exact.precise.quadrature import Quadrature
from verify._exact.precise.sums import WEIGHTS, WHOLE_MASS, Sum, sum_of

_GUARD_BITS = 12
_DEEPEST_FLOOR = -40_000


Means = dict[FactorWeight, Real]
"""Over all callers. A weight that needs a deadline is left out where there is none."""


@holds_measures(ALL_MEASURES)
@dataclass(frozen=True, repr=False)
class Measures(Tabular, AllMeasureFields[mpmath.mpf]):
    """The steady state of one queue, from `verify.exact`.

    With no servers nobody is served, and a measure that needs a served caller or a server is None.

    Attributes
    ----------
    *measures : mpmath.mpf
        One attribute for each measure; ``help`` lists them.
    digits : int
        The number of significant digits to which each value is right.
    table : Table
        One row for each measure. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> queue = exact("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1, digits=8)
    >>> mpmath.nstr(queue.occupancy, 8), queue.tail
    ('0.63212056', None)
    """

    digits: int

    @property
    def table(self) -> Table:
        """One row for each measure that has a value."""
        rows = ((measure.name, getattr(self, measure.name)) for measure in ALL_MEASURES)
        return Table(
            ("measure", "value"), tuple(row for row in rows if row[1] is not None), self.digits
        )


@keeps_precision
def exact(
    law: LawLike,
    *,
    arrival_rate: Number,
    service_rate: Number,
    servers: Number,
    deadline: Number | None = None,
    digits: int = 30,
) -> Measures:
    """The exact measures of M/M/n+G (Baccelli & Hebuterne 1981; Zeltyn & Mandelbaum 2005).

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number
        Calls in one unit of time. The law, the rates and the deadline share that unit. Here and
        below, a float means the simplest fraction that it rounds from, and text is a formula.
    service_rate : number
        One over the mean service time.
    servers : number
        The number of servers. It may be fractional or 0.
    deadline : number, optional
        The time that ``tail`` and ``service_level`` refer to.
    digits : int, default 30
        Up to 1000. Each value is right to so many digits relative to itself, however small it is.

    Returns
    -------
    Measures

    Raises
    ------
    InputError
        If the queue is unstable, since too many callers never leave.
    PrecisionError
        If the digits cannot be reached.

    Examples
    --------
    With patience as long as service, the number in the system is Poisson, so one server at load 1
    is busy with probability ``1 - 1/e``:

    >>> queue = exact("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1)
    >>> mpmath.nstr(queue.delay, 25)
    '0.6321205588285576784044762'
    """
    return _computed(
        patience(law),
        constant(arrival_rate, "arrival_rate", POSITIVE),
        constant(service_rate, "service_rate", POSITIVE),
        constant(servers, "servers", NONNEGATIVE),
        None if deadline is None else constant(deadline, "deadline", NONNEGATIVE),
        checked_digits(digits),
    )


@lru_cache(maxsize=1024)
def _most_precise(*queue: Patience | Expr | None) -> list[Measures]:
    return []


def measures_to_at_least(
    law: Patience,
    arrival_rate: Expr,
    service_rate: Expr,
    servers: Expr,
    deadline: Expr | None,
    digits: int,
) -> Measures:
    """For checks that come back to one queue for each measure and order."""
    known = _most_precise(law, arrival_rate, service_rate, servers, deadline)
    if not known or known[-1].digits < digits:
        known.append(_computed(law, arrival_rate, service_rate, servers, deadline, digits))
    return max(known, key=lambda found: found.digits)


def _computed(
    law: Patience,
    arrival_rate: Expr,
    service_rate: Expr,
    servers: Expr,
    deadline: Expr | None,
    digits: int,
) -> Measures:
    numeric = precise_law(law)
    numeric.require_stable(arrival_rate, servers * service_rate)
    bits = bits_for(digits) + _GUARD_BITS
    rates = (arrival_rate, service_rate, servers * service_rate)
    try:
        constants = {Factor.SURVIVAL_AT_ZERO: number(numeric.pieces.survival_at_zero, 2 * bits)}
        if deadline is not None:
            constants[Factor.SURVIVAL_AT_DEADLINE] = numeric.survival_at(deadline, bits)
        weights = [w for w in WEIGHTS if deadline is not None or not w.needs_deadline]
        if sign(servers) == 0:
            means = _without_servers(law, weights, constants, bits)
        else:
            means = _integrated(numeric, rates, deadline, weights, constants, bits)
    except NotReal as failure:
        raise InputError(f"{law} is not a real function everywhere: {failure}") from None
    arrival, _, capacity = (number(rate, bits + 16) for rate in rates)
    values = {m.name: _value(m, means, arrival, capacity) for m in ALL_MEASURES}
    return Measures(
        **{name: None if v is None else public(v, bits - 4) for name, v in values.items()},
        digits=digits,
    )


def _value(measure: Measure, means: Means, arrival: Real, capacity: Real) -> Real | None:
    value = means.get(measure.weight)
    divisor = means.get(measure.given) if measure.given else 1
    if value is None or not divisor:
        return None
    if measure.scale is Scale.LOAD_PER_SERVER:
        return value / divisor * arrival / capacity if capacity else None
    return value / divisor * (arrival if measure.scale is Scale.ARRIVAL_RATE else 1)


def _without_servers(
    law: Patience, weights: list[FactorWeight], constants: dict[Factor, Real], bits: int
) -> Means:
    """Everybody waits out their patience."""
    mp = context(bits)
    ends = constants | {
        Factor.OFFERED_WAIT: mp.inf,
        Factor.CDF: mp.one,
        Factor.TRUNCATED_MEAN: number(law.mean, bits),
    }
    lazy = {factor: partial(mp.convert, value) for factor, value in ends.items()}
    return {
        w: mp.convert(w.without_servers(lazy)) if all(map(constants.get, w.constants)) else mp.zero
        for w in weights
    }


def _integrated(
    law: PreciseLaw,
    rates: tuple[Expr, Expr, Expr],
    deadline: Expr | None,
    weights: list[FactorWeight],
    constants: dict[Factor, Real],
    bits: int,
) -> Means:
    factors = {w: math.prod(map(constants.__getitem__, w.constants)) for w in weights}
    # Past a deadline that nobody reaches, the mass may be too small to find, and is of no use.
    wanted = [sum_of(w) for w in weights if factors[w] or not w.needs_deadline]
    quadrature = _settled(law, rates, deadline, [*wanted, WHOLE_MASS], bits)
    whole = quadrature.total(WHOLE_MASS)
    return {w: quadrature.total(sum_of(w)) / whole * factors[w] for w in weights}


def _settled(
    law: PreciseLaw,
    rates: tuple[Expr, Expr, Expr],
    deadline: Expr | None,
    wanted: list[Sum],
    bits: int,
) -> Quadrature:
    """Raise the working precision until it covers what the exponent and the law cancel."""
    arrival, service, capacity = (number(rate) for rate in rates)
    mag = arrival.context.mag
    # The exponent is a difference of terms of this size.
    cancelled = max(0, mag((arrival + capacity) * max(1 / service, number(deadline or 0)))) + max(
        0, mag(arrival / capacity)
    )
    depth = 24
    while True:
        working = rounded_up(bits + cancelled + 24)
        floor = -working - depth - max(0, mag(arrival) - cancelled)
        density = Density(law, rates, working, floor)
        panels, top = density.panels(deadline)
        reach = max(abs(p.near.x) for p in panels if p.near.exponent == top)
        if mag(reach * capacity) <= working - bits - 16:
            quadrature = Quadrature(density, panels, top, bits, wanted)
            quadrature.refine()
            reach = max(
                max(abs(p.near.x), abs(p.far.x)) for p in quadrature.panels if p.values and p.far
            )
        if mag(reach * capacity) > working - bits - 16:
            cancelled = mag(reach * capacity) + 8
        elif not quadrature.drowned():
            return quadrature
        elif floor < _DEEPEST_FLOOR:
            raise PrecisionError(
                f"the formula of {law.law} cancels beyond {-_DEEPEST_FLOOR} bits where the mass "
                "lies",
                "state the law by whichever of its cdf and survival function is small there",
            )
        else:
            depth = 4 * (depth + working)
