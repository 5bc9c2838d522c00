"""A staffing rule for any measure, by reversion of its series in the regime's parameter.

With y(b) = c0(b) + c1(b)*R**-d1 + ..., the parameter is b* + e1*R**-d1 + ..., where c0(b*) meets
the bound. Each power of R in Taylor's series about b* is then linear in one new e.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.named_series import NamedSeries, summed, written_out
from derive._asymptotics.regimes.shifts import Derivatives, Terms, corrections_of, sums_of
from derive._core.display import Equation, as_text, power_of_load
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.expressions.budget import bounded
from derive._core.expressions.trees import Named, bind, power, size, substitute
from derive._core.formula import Assumption, Definitions, needed
from derive._core.limits import listed
from derive._core.precise.signs import sign
from derive._core.special.functions import Root, plain
from derive._model.trends import FALLS
from derive.symbols import R

_LARGEST_SIGNED = 200


def staffing_series(
    series: NamedSeries,
    grade: sympy.Symbol,
    servers: Expr,
    bound: Expr,
    trend: int | None = None,
) -> NamedSeries:
    """The real n at which a series equals the bound, where ``servers`` is linear in the grade.

    ``trend`` is the sign of the measure's change with n, if that is proved.
    """
    slopes = Derivatives(grade, series.definitions)
    terms = list(zip(series.powers, series.coefficients, strict=True))
    first = first_changing(series, grade)
    jumps = any(_reduced(c, series.definitions).has(grade) for _, c in terms[:first])
    if first is None or jumps or series.prefactor != 1 or series.logarithmic:
        raise _no_term(series, grade)
    (steady, top), leading, stride = scale_of(series, grade), terms[first][1], servers.diff(grade)
    unit, stride_power = stride.as_coeff_exponent(R)
    level = (bound - steady) / power(R, top)
    whole, span = written_out(leading, series.definitions), span_of(series, grade)
    direction = _direction(series.name, whole, grade, span, (trend or 0) * (sign(unit) or 0))
    star = Named(f"{grade.name}_star", real=True)
    optimum = _solution(whole, grade, level, span, direction)

    given = {top - p: c for p, c in terms[first:]}
    depth = top - series.remainder
    steps = sums_of([d for d in given if d], depth if depth.is_finite else max(given) + 1)
    corrections = corrections_of(given, steps, slopes)
    # An exact series of several terms still reverts to an endless one.
    reached = depth if depth.is_finite or len(given) == 1 else max(given) + 1

    def at_star(expr: Expr) -> Expr:
        return substitute(expr, {grade: star})

    reaches = direction * slopes.of(leading, 1)
    if whole.has(sympy.Piecewise):  # a root may be the place of a jump
        reaches = sympy.Min(reaches, abs(level) / 10**9 - abs(leading - level), evaluate=False)
    met = Assumption(f"a bound that the leading term of {series.name} passes through", reaches)
    pieces = {name: at_star(value) for name, value in (slopes.definitions | corrections).items()}
    base = {stride_power: unit * star}
    for term in sympy.Add.make_args(sympy.expand_mul(substitute(servers, {grade: S.Zero}))):
        coefficient, exponent = term.as_coeff_exponent(R)
        base[exponent] = base.get(exponent, 0) + coefficient
    for step, name in zip(steps, corrections, strict=True):
        base[stride_power - step] = base.get(stride_power - step, 0) + unit * name
    powers = tuple(sorted((p for p in base if p > stride_power - reached), reverse=True))
    # A cost holds R in its weights, and has said how its parts scale.
    scaled = () if leading.has(R) else (Assumption(_bound_in_words(steady, top)),)
    assumptions = tuple(
        Assumption(
            a.text, None if a.margin is None else at_star(a.margin), a.remainder_only, a.ours
        )
        for a in (*series.assumptions, met, *scaled)
        if end_set_by(a, series, grade) is None
    )
    shown = Equation(bound, at_star(steady + plain(leading) * power(R, top)))
    return NamedSeries(
        "n_star",
        series.order,
        powers,
        stride_power - reached,
        tuple(base[exponent] for exponent in powers),
        {star: optimum, **pieces},
        (*within_span(star, span), *assumptions),
        series.parameters,
        shown={star: shown} if isinstance(optimum.as_coeff_Mul()[1], Root) else {},
    )


def cost_rule(
    parts: Sequence[tuple[NamedSeries, Expr]], grade: sympy.Symbol, servers: Expr, bound: Expr
) -> NamedSeries:
    """The rule for a sum of ``price*measure``, where each measure falls as servers are added.

    As in (4.13), each price takes up the power of R in its measure. So the rule holds whichever of
    the parts is the largest.
    """
    terms: Terms = {}
    steady, depth, scales = S.Zero, oo, []
    for series, price in parts:
        first = first_changing(series, grade)
        if series.prefactor != 1 or (first is None and series.remainder != -oo):
            raise _no_term(series, grade)
        constant, top = scale_of(series, grade)
        steady += price * constant
        if first is None:
            scales.append(f"{series.name} by less than any power")
            continue
        scales.append(f"{series.name} by the order {power_of_load(top)}")
        depth = min(depth, top - series.remainder)
        for p, c in zip(series.powers[first:], series.coefficients[first:], strict=True):
            terms[top - p] = terms.get(top - p, S.Zero) + price * power(R, top) * c
    gaps = sorted(gap for gap in terms if gap < depth)
    every = [series for series, _ in parts]
    scaled = Assumption(
        f"weights and a bound that keep {grade}_star bounded, where {grade} changes "
        f"{listed(scales).replace(' or ', ' and ')}"
    )
    cost = replace(
        every[0],
        name="the cost",
        order=min(series.order for series in every),
        powers=tuple(-gap for gap in gaps),
        remainder=-depth,
        coefficients=tuple(terms[gap] for gap in gaps),
        definitions={k: v for series in every for k, v in series.definitions.items()},
        assumptions=(*dict.fromkeys(a for series in every for a in series.assumptions), scaled),
        logarithmic=any(series.logarithmic for series in every),
    )
    return staffing_series(cost, grade, servers, bound - steady, FALLS)


def scale_of(series: NamedSeries, grade: sympy.Symbol) -> tuple[Expr, Expr]:
    """The sum of the terms before the first that changes with the grade, and that one's power."""
    first = first_changing(series, grade)
    constants = tuple(_reduced(c, series.definitions) for c in series.coefficients[:first])
    top = series.remainder if first is None else series.powers[first]
    return summed(series.powers[:first], constants), top


def _bound_in_words(steady: Expr, top: Expr) -> str:
    if steady != 0:
        limit = as_text(steady) if size(steady, 12) < 12 else "its limit"
        return f"a bound that differs from {limit} by the order {power_of_load(top)}"
    return (
        f"a bound of order {power_of_load(top)}" if top else "a bound that does not change with R"
    )


def _no_term(series: NamedSeries, grade: sympy.Symbol) -> AssumptionError:
    return AssumptionError(
        f"the series of {series.name} has no term that is a power of R and changes with "
        f"{grade}, so it gives no staffing rule",
        f"use a higher order or another regime, or {USE_OPTIMAL}",
    )


def first_changing(series: NamedSeries, grade: sympy.Symbol) -> int | None:
    """The place of the first term that has a slope in the grade."""
    for place, coefficient in enumerate(series.coefficients):
        if grade in needed(coefficient, series.definitions)[0]:
            reduced = _reduced(coefficient, series.definitions)
            steps = reduced.args if isinstance(reduced, sympy.Piecewise) else [(reduced, True)]
            if any(value.has(grade) for value, _ in steps):
                return place
    return None


def from_first_changing(
    series_of: Callable[[int], NamedSeries], grade: sympy.Symbol, order: int
) -> NamedSeries:
    """The series whose order counts from the first term that changes with the grade."""
    series = series_of(order)
    return series_of(order + 1) if series.powers and first_changing(series, grade) != 0 else series


def _reduced(coefficient: Expr, definitions: Definitions) -> Expr:
    """Written out. Shares that sum to 1 look as if they changed, and are cancelled."""
    whole = written_out(coefficient, definitions)
    if not coefficient.has(sympy.Add) or whole.has(sympy.Piecewise) or size(coefficient, 12) >= 12:
        return whole
    cancelled = bounded(lambda: sympy.cancel(whole))
    return cancelled if cancelled is not None and size(cancelled, 12) < 12 else whole


def _direction(name: str, leading: Expr, grade: Expr, span: tuple[Expr, Expr], known: int) -> int:
    """A limit of monotone functions is monotone, so a measure's trend is its leading term's."""
    if known:
        return known
    slope = leading.diff(grade)
    if span[0] == 0:  # so that beta, or 1 - gamma, has a sign
        odds = sympy.Dummy(positive=True)
        slope = substitute(slope, {grade: odds if span[1] is oo else span[1] * odds / (1 + odds)})
    direction = sign(slope) if size(slope, _LARGEST_SIGNED) < _LARGEST_SIGNED else None
    if not direction:
        raise AssumptionError(
            f"the leading term of {name} is not known to be monotone in {grade}, so a bound may "
            "have several roots",
            "use derive.staff or verify.optimal with targets=",
        )
    return direction


def _solution(
    leading: Expr, grade: Expr, level: Expr, span: tuple[Expr, Expr], direction: int
) -> Expr:
    slope = leading.diff(grade)
    if not slope.has(grade) and not leading.has(sympy.Piecewise):
        return (level - substitute(leading, {grade: S.Zero})) / slope
    if span[0] is -oo and span[1] is not oo:  # a root's range has no upper end without a lower one
        mirrored = -direction * substitute(leading, {grade: -grade})
        return -Root(bind(mirrored, grade), -direction * level, -span[1], oo)
    return Root(bind(direction * leading, grade), direction * level, *span)


def span_of(series: NamedSeries, grade: sympy.Symbol) -> tuple[Expr, Expr]:
    """The grades that the series stands for, as far as its assumptions are linear in them."""
    lows, highs = [S.Zero if grade.is_positive else -oo], [oo]
    for assumption in series.assumptions:
        if found := end_set_by(assumption, series, grade):
            (lows if found[0] > 0 else highs).append(found[1])
    return sympy.Max(*lows), sympy.Min(*highs)


def end_set_by(
    assumption: Assumption, series: NamedSeries, grade: sympy.Symbol
) -> tuple[Expr, Expr] | None:
    """For an assumption that is linear in the grade, its slope and the grade at which it fails."""
    if assumption.margin is None or assumption.margin.has(sympy.Piecewise):
        return None
    margin = written_out(assumption.margin, series.definitions)
    if not (slope := margin.diff(grade)).is_number or slope == 0:
        return None
    return slope, -substitute(margin, {grade: S.Zero}) / slope


def within_span(star: Expr, span: tuple[Expr, Expr]) -> Iterable[Assumption]:
    for end, side, word in ((span[0], 1, ">"), (span[1], -1, "<")):
        if end.is_finite is not False:
            margin = None if end.atoms(sympy.core.function.AppliedUndef) else side * (star - end)
            yield Assumption(f"{star} {word} {as_text(end)}", margin)
