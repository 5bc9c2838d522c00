"""From attempts to a series: read enough of the law, and settle what turns on a parameter."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

import sympy
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from derive._asymptotics.engine.terms import TooShort
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.working.attempt import AT_PEAK, Asked, Attempt, Corrections
from derive._asymptotics.working.case import Pinned
from derive._asymptotics.working.local import PEAK
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import below, cases
from derive._core.formula import Assumption
from derive._model.measures import Measure
from derive._model.scalings import Scaling
from derive.laws._patience import Patience, pieces_of

Result = TypeVar("Result")

_MOST_TERMS, _MOST_BRANCHES = 40, 6


def attempted(
    scaling: Scaling,
    law: Patience,
    count: int,
    asked: Asked,
    work: Callable[[Attempt], Result],
    more: Corrections = (),
) -> Result:
    """Do the work with as many terms of the law as it turns out to need."""
    width = count + 1
    while True:
        attempt = None
        try:
            attempt = Attempt(scaling, law, width, asked, more)
            return work(attempt)
        except TooShort:
            if attempt and attempt.is_logarithmic and width > count + 4:
                raise AssumptionError(
                    f"order {count} needs more terms of G(x) = c1*x**k1 + c2*x**k2 + ... "
                    "than this law has without a logarithm",
                    "use a lower order, or verify.exact or verify.optimal",
                ) from None
            if width > min(_MOST_TERMS, 4 * count + 16):
                raise AssumptionError(
                    f"order {count} needs more terms of the law than can be read", USE_EXACT
                ) from None
            width += 1 + width // 3


def at_point(
    scaling: Scaling, law: Patience, measure: Measure, count: int, point: Mapping[str, Expr]
) -> NamedSeries:
    """The series of the case that holds a point."""
    pinned: dict[str, Expr] = {}
    while True:
        own = {s.name: pinned[s.name] for s in law.parameters if s.name in pinned}
        try:
            series = attempted(
                scaling.given(pinned),
                law.subs(own) if own else law,
                count,
                Asked(point),
                lambda attempt: attempt.series(measure, count),
            )
            break
        except Pinned as found:
            if found.names <= pinned.keys():
                raise AssumptionError("a leading term vanishes at this point", USE_EXACT) from None
            pinned |= {name: point[name] for name in found.names}
    symbols = {s.name: s for s in (*law.parameters, *scaling.symbols)}
    equalities = (_equality(symbols[name], value) for name, value in sorted(pinned.items()))
    return replace(
        series, assumptions=(*equalities, *series.assumptions), parameters=law.parameters
    )


def _equality(symbol: sympy.Symbol, value: Expr) -> Assumption:
    margin = cases((S.Zero, below(symbol, value)), (S.Zero, below(value, symbol)), (S.One, True))
    return Assumption(f"{as_text(symbol)} = {as_text(value)}", margin)


def primary(
    scaling: Scaling, law: Patience, measure: Measure, count: int, *, keeps_zeros: bool
) -> NamedSeries:
    """The series of the usual case, with a branch for each side of the peak that a cut may take."""
    asked = Asked({}, keeps_zeros=keeps_zeros)
    try:
        return _with_sides(scaling, law, measure, count, replace(asked, any_piece=True))
    except AssumptionError:
        if law.family == "generic" or any(not piece.is_flat for piece in pieces_of(law)):
            raise
        return _with_sides(scaling, law, measure, count, asked)


class _Side(NamedTuple):
    """A cut is taken to lie on one side of the peak, or of another cut."""

    positive: Expr
    assumption: Assumption
    condition: Boolean


class _Branch(NamedTuple):
    series: NamedSeries
    sides: list[_Side]

    @property
    def condition(self) -> Boolean:
        conditions = [side.condition for side in self.sides]
        return sympy.And(*conditions, evaluate=False) if conditions[1:] else conditions[0]

    @property
    def own_assumptions(self) -> list[Assumption]:
        texts = {side.assumption.text for side in self.sides}
        return [a for a in self.series.assumptions if a.text not in texts]


def _with_sides(
    scaling: Scaling, law: Patience, measure: Measure, count: int, asked: Asked
) -> NamedSeries:
    """Branches are merged only where they have the same powers, or are exponentially small."""

    def branch(attempt: Attempt) -> _Branch:
        series, local = attempt.series(measure, count), attempt.local(limit_only=True)
        pairs = zip(attempt.case.choices, attempt.chosen(local), strict=True)
        sides = [_Side(c.positive, a, c.condition(local.filled)) for c, a in pairs if c.is_a_side]
        return _Branch(series, sides)

    found = [attempted(scaling, law, count, asked, branch)]
    if not found[0].sides:
        return found[0].series
    waiting, complete = [(0, found[0].sides)], True
    try:
        while waiting and len(found) <= _MOST_BRANCHES:
            settled, sides = waiting.pop()
            for index in range(settled, len(sides)):
                forced = (*(side.positive for side in sides[:index]), -sides[index].positive)
                found.append(attempted(scaling, law, count, replace(asked, forced=forced), branch))
                waiting.append((index + 1, found[-1].sides))
    except AssumptionError:
        complete = False
    shapes = {(series.powers, series.prefactor) for series, _ in found if series.powers}
    mergeable = complete and not waiting and len(shapes) <= 1
    return _merged(found if mergeable else found[:1], generic=law.family == "generic")


def _merged(found: list[_Branch], *, generic: bool) -> NamedSeries:
    """Outside its branches, a coefficient is nan."""
    every = [branch.series for branch in found]
    model = next((series for series in every if series.powers), every[0])

    def joined(values: Iterable[Expr], otherwise: Expr) -> Expr:
        conditions = (branch.condition for branch in found)
        return cases(*zip(values, conditions, strict=True), (otherwise, True))

    rows = zip(*(s.coefficients or (S.Zero,) * len(model.powers) for s in every), strict=True)
    coefficients = tuple(joined(row, S.NaN) if any(c != 0 for c in row) else S.Zero for row in rows)
    if len(found) == 1:
        return replace(model, coefficients=coefficients)
    own, assumptions = [branch.own_assumptions for branch in found], []
    for assumption in dict.fromkeys(a for each in own for a in each):
        if assumption.margin is not None and not all(assumption in each for each in own):
            margins = [assumption.margin if assumption in each else S.One for each in own]
            assumption = replace(assumption, margin=joined(margins, S.One))
        assumptions.append(assumption)
    apart = None if generic else joined([S.One] * len(found), S.Zero)
    return replace(
        model,
        coefficients=coefficients,
        remainder=sympy.Max(*(series.remainder for series in every)),
        definitions={k: v for series in every for k, v in series.definitions.items()},
        assumptions=(*assumptions, Assumption(_either(found), apart, ours=(PEAK.name,))),
        logarithmic=any(series.logarithmic for series in every),
    )


def _either(found: list[_Branch]) -> str:
    """In words, that one of the branches holds."""
    texts = [[side.assumption.text for side in branch.sides] for branch in found]
    bare = [" and ".join(text.removesuffix(AT_PEAK) for text in each) for each in texts]
    where = AT_PEAK if any(text.endswith(AT_PEAK) for each in texts for text in each) else ""
    if list(map(len, texts)) == [1, 1] and " < " in bare[0]:
        return bare[0].replace(" < ", " other than ", 1) + where
    return " or ".join(bare) + where
