"""The exact measures, in mpmath. They take a law from `derive`, and no expansion."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import mpmath
from sympy import Expr

from derive._core import (
    Real,
    keeps_precision,
)
from derive._core.display import Table, Tabular
from derive._core.precise import bits_for, public
from derive._model import (
    ALL_MEASURES,
    AllMeasureFields,
    AnyMeasure,
    Measure,
    Patience,
    holds_measures,
    source_of,
    with_source,
)
from verify._exact.cells import complement
from verify._exact.precise.formulas import GUARD_BITS, Parts, Undefined, evaluated, resolved
from verify._exact.precise.means import Ball, means
from verify._exact.precise.quantiles import quantile_of
from verify._exact.precise.terms import Queue

SPARE_BITS = 4


@holds_measures(ALL_MEASURES)
@dataclass(frozen=True, repr=False)
class Measures(Tabular, AllMeasureFields[mpmath.mpf], AnyMeasure[mpmath.mpf]):
    """The steady state of one queue, from `verify.exact`.

    An index gives any measure by its text, such as ``found["Var[W]"]``, to the same digits. It is
    computed when it is asked for. One that is infinite is ``inf``; one that is undefined, or is
    conditioned on an impossible event, raises `InputError`.

    With no servers nobody is served, and an attribute that needs a served caller or a server is
    None.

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
    >>> from verify import exact
    >>> queue = exact("exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1, digits=8)
    >>> mpmath.nstr(queue.occupancy, 8), queue.tail
    ('0.63212056', None)
    >>> mpmath.nstr(queue["P[N == 0]"], 8), mpmath.nstr(queue["Var[N]"], 8)
    ('0.36787944', '1.0')
    """

    digits: int

    @property
    def table(self) -> Table:
        """One row for each measure that has a value."""
        rows = ((measure.name, getattr(self, measure.name)) for measure in ALL_MEASURES)
        return Table(
            ("measure", "value"), tuple(row for row in rows if row[1] is not None), self.digits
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
        known.append(
            all_measures(Queue(law, arrival_rate, service_rate, servers, deadline), digits)
        )
    return max(known, key=lambda found: found.digits)


def all_measures(queue: Queue, digits: int) -> Measures:
    bits = bits_of(digits)
    listed = [m for m in ALL_MEASURES if queue.deadline is not None or not m.needs_deadline]
    weights = dict.fromkeys(weight for m in listed for weight in m.quantity.weights)
    found: Parts = dict(means(queue, weights, bits + GUARD_BITS).items())
    values: dict[str, Real] = dict.fromkeys(m.name for m in ALL_MEASURES)
    for measure in listed:
        with suppress(Undefined):
            ball, missing = evaluated(
                queue, measure.quantity, measure.name, found, bits, bits + GUARD_BITS
            )
            ball = ball if missing <= 0 else value_of(queue, measure, digits)
            values[measure.name] = public(ball.value, bits + SPARE_BITS)
    return with_source(Measures(**values, digits=digits), _Source(queue, digits))


@dataclass(frozen=True)
class _Source:
    queue: Queue
    digits: int

    def __call__(self, measure: Measure) -> mpmath.mpf:
        ball = value_of(self.queue, measure.for_servers(self.queue.servers), self.digits)
        # A quantile of a count is exact, and may have more digits than were asked for.
        return public(ball.value, bits_of(self.digits) + SPARE_BITS if ball.error else None)


def bits_of(digits: int) -> int:
    return bits_for(digits) + 2


@lru_cache(maxsize=4096)
@keeps_precision
def value_of(
    queue: Queue, measure: Measure, digits: int, error: Real = 0, *, missed: bool = False
) -> Ball:
    """A measure or, if ``missed``, one minus it: to so many digits, or to an absolute ``error``."""
    quantity = complement(measure.quantity) if missed else measure.quantity
    return resolved(
        queue, quantity, measure.name, bits_of(digits), error=error, quantiles=quantile_of
    )


@keeps_precision
def value_within(found: Measures, measure: Measure, error: Real) -> Ball:
    """For a check: the result's digits, or an absolute ``error`` where those cannot be had sooner.

    So a formula that is 0, or too near 0 to resolve, has a value and a bound on its error.
    """
    return value_of(source_of(found).queue, measure, found.digits, error)
