"""Which way a measure is sure to move as servers are added.

The density of the offered wait, exp(lambda*H(x) - n*mu*x), falls with n in likelihood ratio. So
does that of (x, patience) on any set that is a lattice, and the mean there of anything that grows
with both falls with n (Holley's inequality). All else is left as not known.
"""

from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from derive._core.precise.signs import sign
from derive._model.inequalities import Inequality
from derive._model.measures import measure_named
from derive._model.quantities import Part, Quantity
from derive._model.variables import Quantile
from derive._model.weights import EVERYBODY, SERVERS, Outcome, Range, Weight

FALLS, RISES = -1, 1
Parts = Mapping[sympy.Symbol, Weight | Quantile]


def improves(target: Inequality) -> bool:
    """Whether it is proved that, once it holds, it holds with any more servers."""
    return _of_sum(target.slack, target.parts) == RISES


def improves_on_average(target: Inequality) -> bool:
    """As `improves`, for means that are pooled over several queues. A ratio may then turn."""
    terms = sympy.Add.make_args(sympy.expand_mul(target.slack))
    given = (part.given for part in target.parts.values() if isinstance(part, Quantile))
    plain = all(event == (EVERYBODY,) for event in given)
    plain &= not target.pools_apart
    return improves(target) and plain and not any(sympy.denom(term).has(Part) for term in terms)


def trend(quantity: Quantity) -> int | None:
    """`FALLS` or `RISES`, not always strictly; None where neither is proved."""
    return _of_sum(quantity.expression, quantity.parts)


def _of_sum(expression: Expr, parts: Parts) -> int | None:
    terms = (term for term in sympy.Add.make_args(expression) if term.has(Part, SERVERS))
    found = {_of_term(term, parts) for term in terms}
    return found.pop() if len(found) == 1 else None


def _of_term(term: Expr, parts: Parts) -> int | None:
    factor, rest = term.as_independent(Part, SERVERS, as_Add=False)
    direction, found = sign(factor), _of_sum(rest, parts) if rest.is_Add else _of_ratio(rest, parts)
    return direction * found if direction and found else None


def _of_ratio(ratio: Expr, parts: Parts) -> int | None:
    if ratio == SERVERS:
        return RISES
    for name in ("queue_length", "occupancy"):
        # The first is lambda*E[W]. The second is the mean of min(exp(mu*x), 1), under the density
        # times H'(x).
        known = measure_named(name).quantity.expression
        if ratio == known.as_independent(Part, SERVERS, as_Add=False)[1]:
            return FALLS
    top, bottom = ratio.as_numer_denom()
    part, given = parts.get(top), EVERYBODY if bottom == 1 else parts.get(bottom)
    if isinstance(part, Quantile):
        ordered = len(part.given) == 1 and _is_lattice(part.given[0]) and not part.is_count
        return FALLS if ordered and bottom == 1 else None
    if part is None or not isinstance(given, Weight) or not _of_times(part):
        return None
    if given == EVERYBODY:
        return _of_mean(part)
    return _of_conditional(part, given) if _is_lattice(given) else None


def _of_times(weight: Weight) -> bool:
    """Whether it is a function of x and the patience alone, and the same one at every n."""
    moving = any(cut.value.has(SERVERS) for cut in weight.cuts)
    return not (moving or weight.count_power or weight.counts.cuts)


def _is_lattice(cell: Weight) -> bool:
    """``W <= c`` alone is none: it is a short offer, or a short patience."""
    either = cell.outcome is Outcome.EITHER
    return _of_times(cell) and not cell.time_degree and not (either and cell.waits.upper)


def _of_mean(weight: Weight) -> int | None:
    """By what one caller adds to it as x grows."""
    leaves = weight.outcome is Outcome.ABANDON
    ends = weight.offers.upper or (weight.waits.upper and not leaves)
    if weight.outcome is not Outcome.SERVED and not ends:
        return FALLS
    starts = leaves or weight.time_degree or weight.offers.lower or weight.waits.lower
    return None if starts else RISES


def _of_conditional(weight: Weight, given: Weight) -> int | None:
    cell = replace(weight, offer_power=0, wait_power=0)
    for direction, side in ((FALLS, "lower"), (RISES, "upper")):
        offers, waits = (
            Range(**{side: getattr(span, side)}) for span in (weight.offers, weight.waits)
        )
        if given.within(Weight(offers=offers, waits=waits)) == cell:
            return None if direction == RISES and weight.time_degree else direction
    return None
