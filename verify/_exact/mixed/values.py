"""Any measure in mpmath, where the arrival rate may be known or uncertain."""

from functools import lru_cache, partial

from sympy import Expr

from derive._core import Real, keeps_precision
from derive._model import ContinuousRate, Measure, Patience, RateLaw, is_by_calls
from verify._exact.cells import complement
from verify._exact.mixed.precise_means import FLOAT_DIGITS, in_symbols, pooled_means
from verify._exact.mixed.quantiles import pooled_quantile
from verify._exact.precise.formulas import resolved
from verify._exact.precise.means import Ball
from verify._exact.precise.measures import bits_of, value_of
from verify._exact.precise.terms import Queue

ExactQueue = tuple[Expr | RateLaw, Expr, Expr, Expr | None]
"""The arrival rate, the service rate, the servers and the deadline."""


def mean_queue(law: Patience, queue: ExactQueue, digits: int) -> Queue:
    """With the mean for a rate, which is what R and lambda stand for in a formula."""
    rate = queue[0]
    if isinstance(rate, ContinuousRate) and digits > FLOAT_DIGITS:
        rate = in_symbols(rate).mean
    return Queue(law, rate.exact_mean if isinstance(rate, RateLaw) else rate, *queue[1:])


@lru_cache(maxsize=1024)
@keeps_precision
def any_value(
    law: Patience,
    queue: ExactQueue,
    measure: Measure,
    digits: int,
    error: Real = 0,
    *,
    by_calls: bool | None = None,
    missed: bool = False,
) -> Ball:
    """As `value_of`. The measure itself tells whether it is ``by_calls``, unless that is given."""
    rate, centre = queue[0], mean_queue(law, queue, digits)
    if not isinstance(rate, RateLaw):
        return value_of(centre, measure, digits, error, missed=missed)
    means = partial(pooled_means, rate, is_by_calls(measure) if by_calls is None else by_calls)
    quantity, bits = complement(measure.quantity) if missed else measure.quantity, bits_of(digits)
    return resolved(
        centre, quantity, measure.name, bits, error=error,
        quantiles=partial(pooled_quantile, means), pooled=means,
    )  # fmt: skip
