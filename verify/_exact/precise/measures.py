"""The exact measures, in mpmath. They take a law from `derive`, and no expansion."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import mpmath
from sympy import Expr

from derive._core import limits
from derive._core.display import Table, Tabular
from derive._core.errors import InputError, PrecisionError
from derive._core.precise.context import NotReal, bits_for, context, public, rounded_up
from derive._core.precise.program import number
from derive._core.precise.signs import sign
from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, constant
from derive._core.threads import keeps_precision
from derive.laws._patience import Patience
from derive.laws._spec import patience
from verify._exact.precise.density import AFTER, BEFORE, IDLE, Density
from verify._exact.precise.law import PreciseLaw, precise_law
from verify._exact.precise.quadrature import (
    CDF,
    EVERYWHERE,
    MASS,
    MEAN,
    OFFERED,
    SERVED_WAIT,
    SURVIVAL,
    WAITING,
    Quadrature,
)

_GUARD_BITS = 12
_DEEPEST_FLOOR = -40_000


@dataclass(frozen=True, repr=False)
class Measures(Tabular):
    """The steady state of one queue, as ``mpmath.mpf`` numbers right to ``digits`` digits."""

    delay: mpmath.mpf
    """``P{W > 0}``."""
    abandon: mpmath.mpf
    """``P{Ab}``."""
    wait: mpmath.mpf
    """``E[W]``, over all arrivals."""
    tail: mpmath.mpf | None
    """``P{W > deadline}``; None without a deadline."""
    service_level: mpmath.mpf | None
    """``P{W <= deadline, served}``; None without a deadline."""
    offered_wait: mpmath.mpf
    """``E[V]``, the mean wait of a caller who would never leave."""
    served_wait: mpmath.mpf | None
    """``E[W | served]``; None with no servers."""
    queue_length: mpmath.mpf
    """The mean number of callers waiting."""
    occupancy: mpmath.mpf | None
    """The share of time that a server is busy; None with no servers."""
    digits: int

    @property
    def table(self) -> Table:  # type: ignore[override]
        rows = ((f.name, getattr(self, f.name)) for f in fields(self)[:-1])
        return Table(
            ("measure", "value"), tuple(row for row in rows if row[1] is not None), self.digits
        )


@keeps_precision
def exact(
    law: Any,
    *,
    arrival_rate: Any,
    service_rate: Any,
    servers: Any,
    deadline: Any = None,
    digits: int = 30,
) -> Measures:
    """The exact measures of M/M/n+G (Baccelli & Hebuterne 1981; Zeltyn & Mandelbaum 2005).

    ``servers`` may be fractional or 0. Each value is right to ``digits`` digits relative to itself,
    however small it is, or `derive.PrecisionError` is raised.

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
        limits.whole_number(digits, "digits", limits.DIGITS),
    )


@lru_cache(maxsize=1024)
def _most_precise(*queue: Any) -> list[Measures]:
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
    try:
        patient = None if deadline is None else numeric.survival_at(deadline, bits)
        if sign(servers) == 0:
            values = _without_servers(numeric, arrival_rate, patient, bits)
        else:
            values = _integrated(
                numeric,
                (arrival_rate, service_rate, servers * service_rate),
                deadline,
                patient,
                bits,
            )
    except NotReal as failure:
        raise InputError(f"{law} is not a real function everywhere: {failure}") from None
    return Measures(*(None if v is None else public(v, bits - 4) for v in values), digits)  # type: ignore[arg-type, call-arg]


def _without_servers(law: PreciseLaw, arrival_rate: Expr, patient: Any, bits: int) -> list[Any]:
    """Everybody waits out their patience."""
    mp, mean = context(bits), number(law.law.mean, bits)
    served = None if patient is None else mp.zero
    first = number(law.pieces[0].first, bits)
    return [
        first,
        mp.one,
        mean,
        patient,
        served,
        mp.inf,
        None,
        mean * number(arrival_rate, bits),
        None,
    ]


def _integrated(
    law: PreciseLaw, rates: tuple[Expr, Expr, Expr], deadline: Expr | None, patient: Any, bits: int
) -> list[Any]:
    arrival, service, capacity = (number(rate) for rate in rates)
    mag = arrival.context.mag
    wanted: list[Any] = [[(weight, WAITING)] for weight in (MASS, CDF, MEAN, OFFERED, SERVED_WAIT)]
    wanted += [[(MASS, EVERYWHERE)], [(MASS, (IDLE,)), (SURVIVAL, WAITING)]]
    if deadline is not None:
        wanted += [[(MASS, (IDLE,)), (SURVIVAL, (BEFORE,))]] + [[(MASS, (AFTER,))]] * bool(patient)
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
            quadrature = Quadrature(density, panels, top, bits)
            quadrature.refine(wanted)
            reach = max(
                max(abs(p.near.x), abs(p.far.x)) for p in quadrature.panels if p.values and p.far
            )
        if mag(reach * capacity) > working - bits - 16:
            cancelled = mag(reach * capacity) + 8
        elif not quadrature.drowned():
            return _measures(quadrature, density, patient)
        elif floor < _DEEPEST_FLOOR:
            raise PrecisionError(
                f"the formula of {law.law} cancels beyond {-_DEEPEST_FLOOR} bits where the mass "
                "lies",
                "state the law by whichever of its cdf and survival function is small there",
            )
        else:
            depth = 4 * (depth + working)


def _measures(quadrature: Quadrature, density: Density, patient: Any) -> list[Any]:
    total = quadrature.total
    whole, idle = total(MASS, *EVERYWHERE), total(MASS, IDLE)
    served, wait = idle + total(SURVIVAL, *WAITING), total(MEAN, *WAITING) / whole
    return [
        total(MASS, *WAITING) / whole * number(density.law.pieces[0].first, density.bits),
        total(CDF, *WAITING) / whole,
        wait,
        None if patient is None else total(MASS, AFTER) / whole * patient,
        None if patient is None else (idle + total(SURVIVAL, BEFORE)) / whole,
        total(OFFERED, *WAITING) / whole,
        total(SERVED_WAIT, *WAITING) / served,
        wait * density.arrival,
        served / whole * density.arrival / density.capacity,
    ]
