"""The cheapest real number of servers, and its cost, as series in the load.

The engine gives the cost under a scaling as a series whose terms are functions of the grade. The
optimal grade makes the first of them least. Its corrections keep the series' slope at 0.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.costs.fluid import Site, least_wait_per_loss
from derive._asymptotics.named_series import NamedSeries, written_out
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.general_rule import end_set_by, from_first_changing, span_of
from derive._asymptotics.regimes.reversion import quotient_of
from derive._asymptotics.regimes.shifts import (
    Derivatives,
    Terms,
    corrections_of,
    shifted_term,
    sums_of,
)
from derive._asymptotics.working.attempt import Asked
from derive._asymptotics.working.cases import attempted
from derive._asymptotics.working.local import (
    PEAK,
    SURVIVAL,
    TRUNCATED_MEAN,
    at_point,
    deeply_tidied,
    derivative_name,
    law_assumptions,
)
from derive._core.closed_forms.inverses import inverse
from derive._core.display import Equation, as_text
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import Named, bind, substitute, tidy
from derive._core.formula import Assumption, Definitions
from derive._core.precise.signs import sign
from derive._core.special.functions import Root
from derive._core.threads import keeps_precision
from derive._model.measures import WAIT, Measure
from derive._model.prices import Prices
from derive._model.regimes import ED, ED_QED, QED
from derive._model.scalings import Scaling
from derive._model.targets import cost_without_servers
from derive.laws._generic import generic
from derive.laws._patience import Patience, pieces_of
from derive.symbols import R, beta, delta, gamma, mu, x

USE_CHEAPEST = "use derive.cheapest or verify.cheapest"


@dataclass(frozen=True)
class LeastCost:
    servers: NamedSeries
    cost: NamedSeries
    grades: Mapping[str, Expr]
    """The regime's optimal parameters, in the series' own names."""
    excess: Expr
    """The power of R in what the rule costs more than the optimum."""
    root: sympy.Symbol | None = None
    """The name that all others rest on."""


@lru_cache(maxsize=256)
@keeps_precision
def least_cost(law: Patience, site: Site, order: int, prices: Prices) -> LeastCost:
    if site.on_border:
        raise AssumptionError(
            "these prices lie on the border between two regimes, where the optimum has no series",
            USE_CHEAPEST,
        )
    if site.regime == ED.name:
        return _inside(law, site, order, prices)
    if site.regime in (QED.name, ED_QED.name):
        return _at_corner(law, site, order, prices)
    cost = unstaffed_cost(law, prices)
    series = partial(NamedSeries, order=order, powers=(S.One,), remainder=-oo, definitions={})
    if law.never_leave != 0:
        raise AssumptionError(
            "with no price on waiting, the cheapest queue is the least stable one, and no real "
            "number of servers is that",
            USE_CHEAPEST,
        )
    own = (*law_assumptions(law), Assumption("prices at which no servers is the cheapest"))
    return LeastCost(
        series("n_star", coefficients=(S.Zero,), assumptions=own, parameters=law.parameters),
        series("cost", coefficients=(cost,), assumptions=own, parameters=law.parameters),
        {},
        -oo,
    )


def unstaffed_cost(law: Patience, prices: Prices) -> Expr:
    """For each unit of load."""
    return mu * cost_without_servers(law, prices.weights, None)


def is_global(law: Patience, prices: Prices, site: Site, fluid_cost: Expr) -> Iterator[Assumption]:
    """That no other place has a lower fluid cost. With symbols in the law, only some is tested."""
    text, pieces = "prices at which no other regime is cheaper", pieces_of(law)
    if law.family == "generic":
        yield Assumption(text)
        return
    if law.never_leave == 0 and not (other := unstaffed_cost(law, prices)).has(oo):
        yield Assumption("a lower cost than with no servers", other - fluid_cost)
    server, lost, waiting = prices.server_cost, mu * prices.abandon_cost, mu * prices.wait_cost
    margins = [server - fluid_cost] if site.regime != QED.name else []
    for index, (piece, mean) in enumerate(zip(pieces, pieces.areas_before, strict=True)):
        if piece.first not in (0, 1) and (site.regime, site.piece) != (ED_QED.name, index):
            corner = server * piece.first + lost * (1 - piece.first) + waiting * mean
            margins.append(corner - fluid_cost + server / 10**12)
    if site.regime == QED.name and not law.parameters and (ratio := least_wait_per_loss(law)) < oo:
        margins.append(
            lost + waiting * sympy.Rational(f"{ratio * (1 + 1e-9):.12g}") - server + server / 10**12
        )
    yield Assumption(text, sympy.Min(*margins, evaluate=False) if margins else None)


def _at_corner(law: Patience, site: Site, order: int, prices: Prices) -> LeastCost:
    """The fluid cost has a kink, which the queue rounds off over sqrt(R) servers."""
    share, grade = (
        (S.One, beta) if site.regime == QED.name else (pieces_of(law)[site.piece].first, delta)
    )
    scaling = QED if site.regime == QED.name else Scaling(share * R + grade * sympy.sqrt(R))

    def series_of(measure: Measure, count: int) -> NamedSeries:
        return derived(scaling, law, count).series(measure)

    terms = {S.One: prices.server_cost * share, S.Half: prices.server_cost * grade}
    every = [
        (from_first_changing(partial(series_of, m), grade, order), p)
        for m, p in prices.weights.items()
    ]
    parts = [(series, price) for series, price in every if series.prefactor == 1]
    for series, price in parts:
        for p, c in zip(series.powers, series.coefficients, strict=True):
            terms[p + 1] = terms.get(p + 1, S.Zero) + mu * price * c
    remainder = sympy.Max(-oo, *(S(series.remainder) + 1 for series, _ in parts))
    slopes = Derivatives(grade, {k: v for s, _ in parts for k, v in s.definitions.items()})
    given = {S.Half - p: c for p, c in terms.items() if remainder < p <= S.Half}
    slope = slopes.of(given.get(S.Zero, S.Zero), 1)
    larger = any(p > S.Half and slopes.varies(c) for p, c in terms.items())
    if larger or not slopes.varies(slope) or any(series.logarithmic for series, _ in parts):
        raise AssumptionError(
            f"for {law} and these prices, the cost has no least value on the scale of sqrt(R) "
            f"about n = {as_text(share * R)}",
            USE_CHEAPEST,
        )
    spans = [span_of(series, grade) for series, _ in parts]
    span = sympy.Max(*(low for low, _ in spans)), sympy.Min(*(high for _, high in spans))
    star = Named(f"{grade.name}_star", real=True)
    optimum = Root(bind(written_out(slope, slopes.definitions), grade), S.Zero, *span)
    solution = _Solution(given, S.Half - remainder, slopes)
    own = (a for s, _ in parts for a in s.assumptions if end_set_by(a, s, grade) is None)
    convex = Assumption(
        f"prices at which the cost has a least value in {grade}", slopes.of(slope, 1)
    )

    def moved(expr: Expr) -> Expr:
        return substitute(expr, {grade: star})

    steady = {p: c for p, c in terms.items() if p > S.Half}
    servers, cost = solution.series(
        {S.One: share, S.Half: star},
        steady,
        (S.One, S.Half),
        moved,
        {star: optimum, **{name: moved(value) for name, value in slopes.definitions.items()}},
        (*own, *is_global(law, prices, site, steady[S.One]), convex),
        order,
        (law, prices),
    )
    shown = {star: Equation(S.Zero, moved(slope))}
    servers, cost = (replace(series, shown=shown) for series in (servers, cost))
    return LeastCost(servers, cost, {grade.name: star}, S.Half - 2 * solution.depth, star)


def _inside(law: Patience, site: Site, order: int, prices: Prices) -> LeastCost:
    """The fluid cost has a smooth minimum. The work is done for a generic law."""
    if WAIT not in prices.weights:
        raise AssumptionError("with no price on waiting, the optimum is not in ED", USE_CHEAPEST)
    given: Terms = {S.Zero: prices.server_cost * SURVIVAL}
    for measure, price in prices.weights.items():
        work = partial(quotient_of, measure=measure, order=order)
        quotient = attempted(ED.scaling(), generic(), order, Asked({}), work)
        for p, c in zip(quotient.powers, quotient.coefficients, strict=True):
            given[-p] = given.get(-p, S.Zero) + mu * price * substitute(c, {gamma: 1 - SURVIVAL})
    density, count = derivative_name(0), 2 * order
    chain = {derivative_name(k): derivative_name(k + 1) / density for k in range(count)}
    slopes = Derivatives(
        gamma, {}, {SURVIVAL: S.NegativeOne, TRUNCATED_MEAN: SURVIVAL / density, **chain}
    )
    slope, rate = slopes.of(given[S.Zero], 1), sympy.Dummy(positive=True)
    (level,) = sympy.solve(substitute(slope, {density: rate * SURVIVAL}), rate, check=False)
    level = _tidied(level)
    hazard, local = pieces_of(law)[site.piece].hazard, at_point(law, PEAK, count)
    if law.family != "generic" and sign(tidy(hazard.diff(x))) in (0, 1):
        raise AssumptionError(
            f"the optimum lies in ED only where the hazard rate falls, and that of {law} does not",
            USE_CHEAPEST,
        )
    peak, star = inverse(-hazard, -level, site.start, site.end), Named("gamma_star", positive=True)
    solution = _Solution(given, S(order), slopes)
    solution.corrections = {name: sympy.factor(e) for name, e in solution.corrections.items()}

    def filled(expr: Expr) -> Expr:
        return local.guarded(local.filled(expr))

    shortfall = substitute(pieces_of(law)[site.piece].cdf, {x: PEAK})
    conditions = (
        Assumption(
            f"{as_text(prices.server_cost)} > {as_text(mu * prices.abandon_cost)}",
            prices.server_cost - mu * prices.abandon_cost,
        ),
        Assumption(
            f"a hazard rate that passes through {as_text(level)}",
            None if law.family == "generic" else PEAK,
        ),
        *local.assumptions,
        Assumption(
            "a hazard rate that falls at w",
            None if law.family == "generic" else slopes.of(slope, 1),
            ours=(PEAK.name,),
        ),
        *is_global(law, prices, site, given[S.Zero]),
    )
    servers, cost = solution.series(
        {S.One: 1 - star},
        {},
        (S.NegativeOne, S.One),
        filled,
        {PEAK: deeply_tidied(peak), star: shortfall, **local.definitions},
        conditions,
        order,
        (law, prices),
    )
    if isinstance(peak, Root):
        shown = {PEAK: Equation(level, substitute(hazard, {x: PEAK}))}
        servers, cost = (replace(series, shown=shown) for series in (servers, cost))
    return LeastCost(servers, cost, {gamma.name: star}, 1 - 2 * solution.depth, PEAK)


def _tidied(ratio: Expr) -> Expr:
    """With no minus sign in front."""
    top, bottom = sympy.fraction(ratio)
    return -top / sympy.expand_mul(-bottom) if top.could_extract_minus_sign() else ratio


class _Solution:
    """``given`` is the cost over its leading power, as far as it changes with the grade."""

    def __init__(self, given: Terms, depth: Expr, slopes: Derivatives) -> None:
        self.depth = depth
        self.steps = sums_of([gap for gap in given if gap], depth)
        derivative = {gap: slopes.of(term, 1) for gap, term in given.items()}
        self.corrections = corrections_of(derivative, self.steps, slopes)
        shift = list(zip(self.steps, self.corrections, strict=True))
        # The slope of the leading term is 0, so a correction first shows one step later.
        self.costs = {S.Zero: given[S.Zero]} | {
            step: shifted_term(given, dict(shift[:index]), step, slopes)
            for index, step in enumerate(self.steps)
        }

    def series(
        self,
        level: Terms,
        steady: Terms,
        stride: tuple[Expr, Expr],
        filled: Callable[[Expr], Expr],
        definitions: Definitions,
        assumptions: tuple[Assumption, ...],
        order: int,
        symbols: tuple[Patience, Prices],
    ) -> tuple[NamedSeries, NamedSeries]:
        """The grade multiplies ``unit*R**top``, which are the ``stride``, in n and in the cost."""
        (unit, top), (law, prices) = stride, symbols
        shifts = zip(self.steps, self.corrections, strict=True)
        servers = level | {top - step: unit * name for step, name in shifts}
        cost = steady | {top - step: term for step, term in self.costs.items()}
        pieces = {**definitions, **{name: filled(e) for name, e in self.corrections.items()}}
        tested = (
            a if a.margin is None else replace(a, margin=filled(a.margin))
            for a in assumptions
            if a.margin is None or not (a.margin.is_number and a.margin.is_positive)
        )
        own = (*law.parameters, *sorted(sympy.Tuple(*prices).free_symbols - {mu}, key=str))
        series = partial(
            NamedSeries, order=order, remainder=top - self.depth, definitions=pieces,
            assumptions=tuple(dict.fromkeys(tested)), parameters=tuple(dict.fromkeys(own)),
        )  # fmt: skip
        return (
            series("n_star", powers=tuple(servers), coefficients=tuple(servers.values())),
            series("cost", powers=tuple(cost), coefficients=tuple(map(filled, cost.values()))),
        )
