"""Arithmetic on whole series, with their names, their assumptions and their other cases."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import sympy
from sympy import Expr, S

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.relative import RelativeSeries, uncancelled
from derive._asymptotics.truncated import (
    Arithmetic,
    NoLeadingTerm,
    Truncated,
    leading_assumption,
)
from derive._asymptotics.vanishing import vanishes
from derive._core.display import as_text
from derive._core.errors import AssumptionError, InputError
from derive._core.expressions.trees import substitute
from derive._core.formula import Definitions, needed
from derive._core.threads import keeps_precision
from derive.symbols import R

OPERANDS = sympy.Dummy("first"), sympy.Dummy("second")
_LONGEST_NAME = 80


@keeps_precision
def combined(formula: Expr, operands: tuple[NamedSeries, ...], name: str) -> NamedSeries:
    """A formula in the `OPERANDS`, each of which stands for one of the series."""
    if formula.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError(f"{name} is not finite")
    _require_one_scaling(operands)
    definitions = {k: v for series in operands for k, v in series.definitions.items()}
    if any(definitions[k] != v for series in operands for k, v in series.definitions.items()):
        operands, definitions = _with_own_names(operands)
    name = name if len(name) <= _LONGEST_NAME else "series"
    if isinstance(operands[0], RelativeSeries):
        return _of_whole_formulas(formula, operands, definitions, name)
    required: dict[Expr, bool] = {}

    def require(coefficient: Expr, positive: bool) -> None:
        required[coefficient] = positive or required.get(coefficient, False)

    order = min(series.order for series in operands)
    width = max(len(series.powers) for series in operands) + 1
    arithmetic = Arithmetic(
        width, cache(partial(vanishes, definitions=definitions)), require, _exceeds
    )
    values = {key: partial(_truncated, s) for key, s in zip(OPERANDS, operands, strict=False)}
    try:
        result = arithmetic.stripped(arithmetic.evaluate(formula, values))
        if result.says_nothing:
            raise NoLeadingTerm(result)
    except NoLeadingTerm:
        raise AssumptionError(
            f"{name} needs the leading term of a series whose known terms all vanish",
            "take a higher order, or ask the expansion for the whole measure as text",
        ) from None
    tests = (leading_assumption(c, positive) for c, positive in required.items())
    assumptions = (*(a for series in operands for a in series.assumptions), *filter(None, tests))
    return NamedSeries(
        name,
        order,
        tuple(p for p, _ in result.terms),
        result.remainder,
        tuple(c for _, c in result.terms),
        definitions,
        tuple(dict.fromkeys(assumptions)),
        tuple(dict.fromkeys(symbol for series in operands for symbol in series.parameters)),
        result.prefactor or S.One,
        logarithmic=any(series.logarithmic for series in operands),
        otherwise=partial(_in_other_case, formula, operands, name),
        scaling=operands[0].scaling,
    )


def _of_whole_formulas(
    formula: Expr, operands: tuple[NamedSeries, ...], definitions: Definitions, name: str
) -> RelativeSeries:
    value = substitute(formula, {k: s.scale for k, s in zip(OPERANDS, operands, strict=False)})
    if value.has(sympy.zoo, sympy.nan):
        raise InputError(f"{name} is not finite")
    assumptions = (a for series in operands for a in series.assumptions)
    return RelativeSeries(
        name,
        min(series.order for series in operands),
        (S.Zero,),
        sympy.Max(*(series.remainder for series in operands)),
        (value,),
        definitions,
        tuple(dict.fromkeys((*assumptions, *uncancelled(formula, OPERANDS)))),
        tuple(dict.fromkeys(symbol for series in operands for symbol in series.parameters)),
        scaling=operands[0].scaling,
    )


def _in_other_case(
    formula: Expr, operands: tuple[NamedSeries, ...], name: str, point: Mapping[str, Expr]
) -> NamedSeries:
    return combined(formula, tuple(series.case(point) for series in operands), name)


def _require_one_scaling(operands: tuple[NamedSeries, ...]) -> None:
    """Series of two laws may be combined, to compare them."""
    scalings = {series.scaling for series in operands}
    if len(scalings) > 1:
        shown = sorted(", ".join(map(as_text, s)) if s else "a rule" for s in scalings)
        raise InputError(
            f"these series are under different scalings ({'; '.join(shown)})",
            "derive both under one, or combine their expr",
        )


def _with_own_names(
    operands: tuple[NamedSeries, ...],
) -> tuple[tuple[NamedSeries, ...], dict[sympy.Symbol, Expr]]:
    """Where a name stands for two things, the second series takes another."""
    first, second = operands
    definitions = dict(first.definitions)
    names: dict[sympy.Symbol, sympy.Symbol] = {}
    for name, value in second.definitions.items():
        value, new = substitute(value, names), name
        while definitions.get(new, value) != value or (new != name and new in second.definitions):
            new = name.func(f"{new.name}_2", **name.assumptions0)
        names[name], definitions[new] = new, value
    assumptions = (
        a if a.margin is None else replace(a, margin=substitute(a.margin, names))
        for a in second.assumptions
    )
    second = replace(
        second,
        coefficients=tuple(substitute(c, names) for c in second.coefficients),
        prefactor=substitute(second.prefactor, names),
        assumptions=tuple(assumptions),
        definitions=definitions,
        stable=None,
        shown={},
    )
    return (first, second), definitions


def _truncated(series: NamedSeries) -> Truncated:
    if R in needed(sympy.Tuple(*series.coefficients), series.definitions)[0]:
        raise AssumptionError(
            f"the coefficients of {series.name} hold R, so its terms cannot be put in order",
            "combine its expr",
        )
    terms = tuple(zip(series.powers, series.coefficients, strict=True))
    return Truncated(terms, series.remainder, series.prefactor)


def _exceeds(first: Expr, second: Expr) -> bool | None:
    """From a peak among the free servers, the density falls to 0 first, and then goes on."""
    return {("E_0", "E_T"): True, ("E_T", "E_0"): False}.get((first.name, second.name))
