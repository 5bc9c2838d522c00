"""A law as a sum of powers of the distance from 0, or from one side of any other point."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.terms import UNREAD
from derive._asymptotics.working.local import derivative_name, taylor_drops, value_at
from derive._core.closed_forms.origin import LOG_X, PowerSeries, SymbolicPower, expand_at_origin
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, revealed, substitute, tidy
from derive._core.formula import Assumption
from derive._core.precise.signs import sign
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Piece
from derive.symbols import x


@dataclass(frozen=True)
class Powers:
    """G changes by ``sum(c*y**k for k, c in drops)``, where the c hold names with these values."""

    drops: tuple[tuple[Expr, Expr], ...]
    values: Mapping[sympy.Symbol, Expr]
    assumptions: tuple[Assumption, ...] = ()
    logarithmic: bool = False
    """Whether the first term that was not read has a logarithm."""

    @property
    def first(self) -> Expr:
        return self.drops[0][0] if self.drops else oo


@lru_cache(maxsize=256)
def at_origin(law: Patience, count: int) -> Powers:
    """With at least ``count`` terms, if it has as many."""
    if law.family == "generic":
        values = {
            name: sympy.Symbol(name.name, **name.assumptions0)
            for name in map(derivative_name, range(count))
        }
        smooth = Assumption(
            "G(0) = 0, 0 < g(0) < oo, and G smooth at 0; gk is the k-th derivative of g at 0"
        )
        return Powers(taylor_drops(count, cut=True), values, (smooth,))
    powers = _named(_series(pieces_of(law)[0].cdf, count, "0"), count, "0")
    start = {1: "0 < g(0) < oo", 0: "an atom at 0", oo: "G flatter than any power at 0"}
    words = start.get(powers.first) or f"G(x) ~ c*x^k at 0 with k = {as_text(powers.first)}"
    return replace(powers, assumptions=(*powers.assumptions, Assumption(words, ours=("c", "k"))))


@lru_cache(maxsize=256)
def beside(piece: Piece, point: Expr, side: int, level: Expr, count: int) -> Powers:
    """At a point where the piece's survival function has the ``level``."""
    change = side * (level - substitute(piece.survival, {x: point + side * x}))
    try:
        series = _series(change, count, as_text(point))
    except AssumptionError:
        values = [value_at(piece.derivative(k), point) for k in range(count + 4)]
        if any(value.has(S.NaN, S.ComplexInfinity, oo, -oo) for value in values):
            raise AssumptionError(
                f"the law is no sum of powers of the distance from {as_text(point)}", USE_EXACT
            ) from None
        terms = ((S(k + 1), side**k * v / sympy.factorial(k + 1)) for k, v in enumerate(values))
        series = PowerSeries(tuple((k, c) for k, c in terms if sign(c) != 0), S(count + 5))
    # The level is the survival there, so a constant is one that sympy failed to cancel.
    series = replace(series, terms=tuple(term for term in series.terms if term[0] > 0))
    if not series.terms and series.order is not oo:
        raise AssumptionError(f"the law is too flat at {as_text(point)} to be read", USE_EXACT)
    return _named(series, count, as_text(point), side)


def _series(function: Expr, count: int, point: str) -> PowerSeries:
    try:
        return expand_at_origin(function, count)
    except SymbolicPower as found:
        k = found.args[0]
        raise AssumptionError(
            f"near {point}, G(x) ~ c*x**k with a power that turns on {k}, and the scaling "
            f"differs for {k} < 1, {k} = 1 and {k} > 1",
            "assume one by giving it a value with law.subs(...)",
        ) from None


def _named(series: PowerSeries, count: int, point: str, side: int = 1) -> Powers:
    terms = [(k, tidy(c)) for k, c in series.terms[:count]]
    unread = series.terms[count][0] if len(series.terms) > count else series.order
    first_log = next((k for k, c in terms if c.has(LOG_X)), None)
    if first_log is not None:
        terms, unread = [term for term in terms if term[0] < first_log], first_log
        if not terms:
            raise AssumptionError(
                f"near {point}, G(x) has a logarithmic factor, and the expansion needs "
                "G(x) ~ c*x**k",
                USE_EXACT,
            )
    assumptions: tuple[Assumption, ...] = ()
    if terms and sign(terms[0][1]) is None:
        assumptions = (Assumption(f"{as_text(terms[0][1])} > 0", terms[0][1]),)
    if terms and terms[0][0] == 1 and all(k.is_Integer for k, _ in terms):
        known = int(min(count, sympy.ceiling(unread) - 1))
        drops = tuple((k, side ** (k - 1) * c) for k, c in taylor_drops(known))
        values = {
            derivative_name(k): side**k * dict(terms).get(k + 1, S.Zero) * sympy.factorial(k + 1)
            for k in range(known)
        }
        unread = min(unread, S(known + 1))
    else:
        names = [Named(f"c{i + 1}", positive=i == 0 or None, real=True) for i in range(len(terms))]
        drops = tuple((k, name) for (k, _), name in zip(terms, names, strict=True))
        values = {name: c for (_, c), name in zip(terms, names, strict=True)}
    drops += ((revealed(unread), UNREAD),) if unread is not oo else ()
    return Powers(drops, values, assumptions, first_log is not None and unread == first_log)
