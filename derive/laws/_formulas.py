"""Laws stated by a formula in x: survival function, cdf, density or hazard rate."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, S, oo

from derive._errors import AssumptionError, InputError, PrecisionError
from derive._limits import brief
from derive._numbers import exact
from derive._precise.context import NotReal
from derive._precise.program import Program, number
from derive._symbolic.integrals import complete_integral, integral
from derive._symbolic.origin import SymbolicPower, expand_at_origin
from derive._symbolic.samples import samples
from derive._symbolic.signs import sign
from derive._symbolic.special import Area
from derive._symbolic.trees import cases, distributed, power, substitute, tidy
from derive.laws._patience import Patience, Shape
from derive.laws._pieces import Piece, piece
from derive.laws._registry import build, check_names, family
from derive.laws._splitting import Span, split
from derive.laws._validation import check_nonnegative, check_survival, for_some_parameters
from derive.symbols import x

# A density whose constants were rounded to floats misses 1 by about this much, and is rescaled.
_ROUNDING = 1e-12


@family
def survival(formula: Any) -> Patience:
    """The law with this survival function. A jump is an atom, and it need not fall to zero."""
    return _law("survival", formula, lambda spans, _: [piece(*span) for span in spans])


@family
def cdf(formula: Any) -> Patience:
    """The law with this distribution function."""
    return _law("cdf", formula, lambda spans, _: [Piece(a, b, 1 - f, f) for a, b, f in spans])


@family
def density(formula: Any) -> Patience:
    """The law with this density, which must integrate to 1 over x >= 0."""
    return _law("density", formula, _from_density)


@family
def hazard(formula: Any) -> Patience:
    """The law with this hazard rate. If its integral is finite, some callers never leave."""
    return _law("hazard", formula, _from_hazard)


def _law(name: str, given: Any, pieces_from: Callable[[list[Span], Any], list[Piece]]) -> Patience:
    formula = _in_x(exact(given, f"the {name}"), constant_allowed=name == "hazard")

    def shape() -> Shape:
        spans, conditions = split(formula)
        try:
            for _, _, body in spans:
                Program([body], sorted(body.free_symbols, key=str))
            pieces = pieces_from(spans, conditions)
            if name in ("survival", "cdf"):
                for_some_parameters(
                    lambda at: check_survival(pieces, at, name), [formula], conditions
                )
        except NotReal as failure:
            raise InputError(f"the {name} {brief(formula)} is not real: {failure}") from None
        return Shape(tuple(pieces), None, conditions)

    return build(name, shape, formula=formula)


def _in_x(formula: Expr, *, constant_allowed: bool) -> Expr:
    """Take any symbol named x as the variable, or else one named t."""
    names = {symbol.name: symbol for symbol in formula.free_symbols}
    if "x" in names and "t" in names:
        raise InputError("the formula has both x and t; x is the time, so rename t")
    variable = names.get("x", names.get("t"))
    if variable is None and names and not (constant_allowed and formula.is_Symbol):
        raise InputError(f"the formula has no x, only {', '.join(sorted(names))}; write it in x")
    formula = formula.replace(sympy.Heaviside, lambda v, *_: sympy.Piecewise((0, v < 0), (1, True)))
    if variable is not None:
        formula = substitute(
            formula, {s: x for s in formula.free_symbols if s.name == variable.name}
        )
    check_names(formula.free_symbols - {x})
    return formula


def _check_rate(spans: list[Span], conditions: Any, name: str) -> None:
    def check(at: Callable[[Expr], Expr]) -> None:
        for start, end, body in spans:
            check_nonnegative(at(body), at(start), at(end), f"the {name} is negative")
            if at(body).has(x) and _diverges_at(at(body), at(start)):
                raise InputError(f"the integral of the {name} is infinite at x = {start}")

    for_some_parameters(check, [part for span in spans for part in span], conditions)


def _diverges_at(body: Expr, start: Expr) -> bool:
    try:
        return bool(expand_at_origin(substitute(body, {x: x + start}), 1).lowest <= -1)
    except (AssumptionError, SymbolicPower):
        return False


def _from_density(spans: list[Span], conditions: Any) -> list[Piece]:
    _check_rate(spans, conditions, "density")
    partial = [integral(body, start, end) for start, end, body in spans]
    masses = [
        S.Zero if body == 0 else complete_integral(body, start, end, part)
        for (start, end, body), part in zip(spans, partial, strict=True)
    ]
    total = _normaliser(sympy.Add(*masses), conditions)
    pieces, before = [], S.Zero
    for (start, end, body), part, mass in zip(spans, partial, masses, strict=True):
        done = body == 0 and end is oo
        below_x = S.One if done else tidy((before + part) / total)
        above_x = tidy(1 - below_x)
        area = _area_by_parts(body / total, start, end, above_x) if above_x.has(Area) else None
        pieces.append(Piece(start, end, above_x, below_x, body / total, area))
        before += mass
    vars(pieces[-1])["last"] = S.Zero
    return pieces


def _area_by_parts(density: Expr, start: Expr, end: Expr, survival: Expr) -> Callable[[], Expr]:
    """One integral of the density in place of a double one."""
    return lambda: (x - start) * survival + integral((x - start) * density, start, end)


def _normaliser(total: Expr, conditions: Any) -> Expr:
    """Check the total mass, and return what to divide by so that it is exactly 1."""
    exactly = True
    tried = samples(total.free_symbols, 100)
    valid = [
        s
        for s in tried
        if all(
            c.free_symbols - set(s) or sign(substitute(c.rhs - c.lhs, s)) == 1 for c in conditions
        )
    ]
    for sample in valid[:4]:
        try:
            value = number(substitute(total, sample), 128)
        except PrecisionError:
            raise InputError(
                "the density cannot be integrated numerically; state the law by its cdf"
            ) from None
        if not abs(value - 1) <= _ROUNDING:
            shown = brief(total) if total.free_symbols else f"{float(value):.12g}"
            raise InputError(f"the density integrates to {shown}, not 1; divide it by that")
        exactly &= bool(abs(value - 1) < 2.0**-110)
    return S.One if exactly else total


def _from_hazard(spans: list[Span], conditions: Any) -> list[Piece]:
    _check_rate(spans, conditions, "hazard rate")
    pieces, spent = [], S.Zero
    for start, end, body in spans:
        part = integral(body, start, end)
        remaining = _decayed(spent + part)
        pieces.append(piece(start, end, remaining, known_density=body * remaining))
        spent += S.Zero if body == 0 else complete_integral(body, start, end, part)
        if spent.has(Area) and not spent.free_symbols and number(spent, 32) > 1e300:
            spent = oo
        vars(pieces[-1])["last"] = _decayed(spent)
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
        if isinstance(shape, sympy.log) and not factor.has(x):
            result *= power(shape.args[0], factor)
        else:
            rest += term
    return result * sympy.exp(rest)
