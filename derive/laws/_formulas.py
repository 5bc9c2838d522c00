"""Laws stated by a formula in x: survival function, cdf, density or hazard rate."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import sympy
from sympy import Expr, S, oo

from derive._core.calculus.samples import samples
from derive._core.closed_forms.integral_table import scaled
from derive._core.closed_forms.integrals import complete_integral, integral, is_singular, remaining
from derive._core.errors import Error, InputError, PrecisionError
from derive._core.expressions.trees import (
    below,
    bind_parameters,
    cases,
    distributed,
    power,
    substitute,
    tidy,
)
from derive._core.floats.functions import constant
from derive._core.limits import brief
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import Program
from derive._core.precise.signs import sign
from derive._core.precise.tails import complement, with_small_parts
from derive._core.reading.numbers import exact
from derive._core.special.functions import Area
from derive._core.types import Number
from derive.laws._patience import Patience
from derive.laws._piece import Conditions, Piece, Shape, piece
from derive.laws._registry import build, check_names, family
from derive.laws._splitting import Span, split
from derive.laws._validation import (
    Bind,
    check_nonnegative,
    check_survival,
    first_negative,
    for_some_parameters,
)
from derive.symbols import x

# A density whose constants were rounded to floats misses 1 by about this much, and is rescaled.
_ROUNDING = 1e-12
# A hazard rate with no x is constant, unless one of these seems to stand for the time.
_LIKE_TIME = {"X", "T", "u", "v", "w", "y", "tau", "time"}


@family
def survival(formula: Number) -> Patience:
    """The law with this survival function. A jump is an atom, and it need not fall to zero.

    Parameters
    ----------
    formula : str or sympy.Expr
        ``P{patience > x}``, in the time ``x``. Other symbols are positive parameters.

    Returns
    -------
    Patience

    Examples
    --------
    >>> survival("exp(-a*x)").mean
    1/a
    """
    return _law("survival", formula, lambda spans, _: [piece(*span) for span in spans])


@family
def cdf(formula: Number) -> Patience:
    """The law with this distribution function.

    Parameters
    ----------
    formula : str or sympy.Expr
        ``P{patience <= x}``, in the time ``x``. Other symbols are positive parameters.

    Returns
    -------
    Patience

    Examples
    --------
    >>> cdf("Min(x/6, 1)").mean
    3
    """
    return _law(
        "cdf", formula, lambda spans, _: [Piece(a, b, complement(f), f) for a, b, f in spans]
    )


@family
def density(formula: Number) -> Patience:
    """The law with this density, which must integrate to 1 over x >= 0.

    Parameters
    ----------
    formula : str or sympy.Expr
        The density, in the time ``x``. Other symbols are positive parameters.

    Returns
    -------
    Patience

    Examples
    --------
    >>> density("x*exp(-x)").mean
    2
    """
    return _law("density", formula, _from_density)


@family
def hazard(formula: Number) -> Patience:
    """The law with this hazard rate. If its integral is finite, some callers never leave.

    Parameters
    ----------
    formula : str or sympy.Expr
        Density over survival, in the time ``x``. Other symbols are positive parameters.

    Returns
    -------
    Patience

    Examples
    --------
    >>> hazard("2*x").survival
    exp(-x**2)
    """
    return _law("hazard", formula, _from_hazard)


def _law(
    name: str, given: Number, pieces_from: Callable[[list[Span], Conditions], list[Piece]]
) -> Patience:
    formula = _in_x(exact(given, f"the {name}"), constant_allowed=name == "hazard")

    def shape() -> Shape:
        spans, conditions = split(formula)
        try:
            for _, _, body in spans:
                Program([body], sorted(body.free_symbols, key=str))
            pieces = pieces_from(spans, conditions)
            if name in ("survival", "cdf"):
                pieces, conditions = _where_bounded(pieces, conditions)
                for_some_parameters(
                    lambda at: check_survival(pieces, at, name), [formula], conditions
                )
        except ZeroDivisionError:  # sympy's, where it rounds a logarithm of nearly 1 to 0
            raise InputError(
                f"the {name} {brief(formula)} has a constant too close to 1 to integrate",
                "write b^x as exp(c*x)",
            ) from None
        except NotReal as failure:
            raise InputError(f"the {name} {brief(formula)} is not real: {failure}") from None
        return Shape(tuple(pieces), None, conditions, lambda: (name, formula))

    return build(name, shape, formula=formula)


def _where_bounded(pieces: list[Piece], conditions: Conditions) -> tuple[list[Piece], Conditions]:
    """``p**x`` is a survival function only if p < 1, which then is a condition of the law."""
    *earlier, final = pieces
    if final.survival.free_symbols - {x} and isinstance(final.last, sympy.Piecewise):
        branches = final.last.args
        finite = [branch for branch in branches[:-1] if branch[0] not in (oo, -oo)]
        if len(branches) == 3 and len(finite) == 1:
            return [*earlier, replace(final, known_last=finite[0][0])], (*conditions, finite[0][1])
    return pieces, conditions


def _in_x(formula: Expr, *, constant_allowed: bool) -> Expr:
    """Take any symbol named x as the variable, or else one named t."""
    names = {symbol.name: symbol for symbol in formula.free_symbols}
    if "x" in names and "t" in names:
        raise InputError("the formula has both x and t", "x is the time, so rename t")
    variable = names.get("x", names.get("t"))
    steady = constant_allowed and (formula.is_Symbol or not names.keys() & _LIKE_TIME)
    if variable is None and names and not steady:
        raise InputError(f"the formula has no x, only {', '.join(sorted(names))}", "write it in x")
    formula = formula.replace(sympy.Heaviside, lambda v, *_: sympy.Piecewise((0, v < 0), (1, True)))
    if variable is not None:
        formula = substitute(
            formula, {s: x for s in formula.free_symbols if s.name == variable.name}
        )
    check_names(formula.free_symbols - {x})
    return formula


def _check_rate(spans: list[Span], conditions: Conditions, name: str) -> None:
    def check(at: Bind) -> None:
        for start, end, body in spans:
            check_nonnegative(at(body), at(start), at(end), f"the {name} is negative")
            if at(body).has(x) and is_singular(at(body), at(start), 1):
                raise InputError(f"the integral of the {name} is infinite at x = {start}")

    for_some_parameters(check, [part for span in spans for part in span], conditions)


def _from_density(spans: list[Span], conditions: Conditions) -> list[Piece]:
    try:
        _check_rate(spans, conditions, "density")
    except InputError as negative:
        return _up_to_first_zero(spans, conditions, negative)
    return _integrated(spans, conditions)


def _up_to_first_zero(
    spans: list[Span], conditions: Conditions, refusal: InputError
) -> list[Piece]:
    """A density such as ``6x(1 - x)`` ends where it turns negative, if its mass is 1 by then."""
    try:
        clipped = sympy.Max(0, spans[0][2], evaluate=False)
        if not clipped.free_symbols - {x}:
            # What it does later, such as turning positive again, does not count.
            clipped = cases((clipped, below(x, first_negative(spans[0][2]))), (S.Zero, True))
        kept, assumed = split(clipped)
        if len(spans) == 1 and not assumed and len(kept) > 1 and kept[0][2] != 0:
            ended = [kept[0], (kept[0][1], oo, S.Zero)]
            _check_rate(ended, conditions, "density")
            return _integrated(ended, conditions)
    except Error:
        pass
    raise refusal


def _integrated(spans: list[Span], conditions: Conditions) -> list[Piece]:
    partial = [integral(body, start, end) for start, end, body in spans]
    masses = [
        S.Zero if body == 0 else distributed(with_small_parts(complete_integral(body, a, b, part)))
        for (a, b, body), part in zip(spans, partial, strict=True)
    ]
    total = _normaliser(sympy.Add(*masses), conditions)
    pieces = []
    for index, ((start, end, body), part) in enumerate(zip(spans, partial, strict=True)):
        before, after = sympy.Add(*masses[:index]), sympy.Add(*masses[index + 1 :])
        done = body == 0 and end is oo
        below_x = S.One if done else tidy(with_small_parts(before + part) / total)
        above_x = tidy((after + remaining(part, masses[index], end)) / total)
        pieces.append(_of_density(Piece(start, end, above_x, below_x, body / total), after / total))
    return pieces


def _of_density(part: Piece, last: Expr) -> Piece:
    """By parts, an area is one integral of the density in place of a double one."""
    start, end = part.start, part.end
    moment = (x - start) * part.density

    def area() -> Expr:
        if not part.survival.has(Area):
            direct = integral(part.survival, start, end)
            if not direct.has(Area):
                return direct
        return (x - start) * part.survival + integral(moment, start, end)

    def whole_area() -> Expr:
        if part.density == 0:
            return last * (end - start)
        rest = complete_integral(moment, start, end, integral(moment, start, end))
        return rest if end is oo else rest + (end - start) * last

    return replace(part, known_area=area, known_last=last, known_whole_area=whole_area)


def _normaliser(total: Expr, conditions: Conditions) -> Expr:
    """Check the total mass, and return what to divide by so that it is exactly 1."""
    exactly = not total.has(Area)
    valid = (
        s
        for s in samples(total.free_symbols, 100)
        if all(
            c.free_symbols - set(s) or sign(substitute(c.rhs - c.lhs, s)) == 1 for c in conditions
        )
    )
    for sample in islice(valid, 4):
        concrete = bind_parameters(total, sample)
        try:
            value = constant(concrete)
        except PrecisionError:
            raise InputError(
                "the density cannot be integrated numerically", "state the law by its cdf"
            ) from None
        if not abs(value - 1) <= _ROUNDING:
            shown = brief(total) if total.free_symbols else f"{value:.12g}"
            remedy = "divide it by that" if 0 < value < math.inf else "check its formula and range"
            raise InputError(f"the density integrates to {shown}, not 1", remedy)
        exactly = exactly and sign(concrete - 1) == 0
    return S.One if exactly else total


def _from_hazard(spans: list[Span], conditions: Conditions) -> list[Piece]:
    _check_rate(spans, conditions, "hazard rate")
    pieces, spent = [], S.Zero
    for start, end, body in spans:
        part = integral(body, start, end)
        left = _decayed(spent + part)
        whole = S.Zero if body == 0 else complete_integral(body, start, end, part)
        spent = oo if whole is oo else spent + whole
        known = {"known_hazard": body, "known_density": body * left, "known_last": _decayed(spent)}
        pieces.append(piece(start, end, left, **known))
        if spent is oo and end is not oo:
            return [*pieces, piece(end, oo, S.Zero)]
    return pieces


def _decayed(spent: Expr) -> Expr:
    """``exp(-spent)``, with logarithms turned into powers."""
    if isinstance(spent, sympy.Piecewise):
        return cases(*((_decayed(value), condition) for value, condition in spent.args))
    result, rest = S.One, S.Zero
    for term in sympy.Add.make_args(distributed(-spent)):
        factor, shape = term.as_independent(sympy.log, as_Add=False)
        weight, branches = term.as_independent(sympy.Piecewise, as_Add=False)
        if isinstance(shape, sympy.log) and not factor.has(x):
            result *= power(shape.args[0], factor)
        elif isinstance(branches, sympy.Piecewise):
            result *= _decayed(scaled(-weight, branches))
        else:
            rest += term
    return result * sympy.exp(rest)
