"""Integrals of the functions that patience laws are made of.

A short table covers the textbook shapes at once. sympy gets a bounded try at the rest. Whatever is
found is held against a quadrature, and failing that the integral stays implicit.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import sympy
from sympy import Add, Expr, S, oo

from derive._core.calculus.limits import approaches, limit_at, settled
from derive._core.calculus.samples import AGREEMENT, close, telling_offsets, varied_samples
from derive._core.closed_forms.integral_table import beta_integral, from_table, scaled, y
from derive._core.closed_forms.origin import expand_at_origin
from derive._core.errors import Error, PrecisionError
from derive._core.expressions.budget import bounded
from derive._core.expressions.trees import (
    below,
    bind,
    bind_parameters,
    cases,
    distributed,
    power,
    revealed,
    size,
    substitute,
    with_logarithms_shielded,
)
from derive._core.floats.functions import CHECKING, float_integral, rough_integrals
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import Program, number
from derive._core.precise.signs import compare, sign
from derive._core.precise.tails import edge_of, turned, with_small_parts
from derive._core.special.functions import Area, NormalDensity, NormalSurvival
from derive.symbols import x

_HIGHEST_DEGREE = 10**6


@lru_cache(maxsize=4096)
def integral(integrand: Expr, start: Expr, end: Expr) -> Expr:
    """The integral from ``start`` to ``x``, as an expression that holds for x up to ``end``."""
    factor, shape = integrand.as_independent(x, as_Add=False)
    if not shape.has(x):
        return integrand * (x - start)
    if factor != 1:
        return scaled(factor, integral(shape, start, end))
    if not integrand.has(Area):
        for candidate in _candidates(integrand, start, end):
            if _is_integral(candidate, integrand, start, end):
                return candidate
    return Area(bind(integrand, x), start, x, start, end)


def _candidates(integrand: Expr, start: Expr, end: Expr) -> Iterator[Expr]:
    if integrand.has(sympy.floor):
        searches = [lambda: _over_steps(integrand, start)]
    else:
        local = substitute(integrand, {x: y + start})
        searches = [lambda: _from_table(integrand, start), lambda: _from_sympy(local)]
    for search in searches:
        if (found := bounded(search)) is not None:
            yield substitute(found, {y: x - start})


def _from_table(integrand: Expr, start: Expr) -> Expr | None:
    """The integral over a length y. A term may be in the table as measured from 0, too."""
    found = from_table(substitute(integrand, {x: y + start}))
    if found is not None or start == 0:
        return found
    parts = []
    for term in sympy.Add.make_args(distributed(integrand)):
        part = from_table(substitute(term, {x: y + start}))
        if part is None:
            if (whole := from_table(substitute(term, {x: y}))) is None:
                return None
            part = substitute(whole, {y: y + start}) - substitute(whole, {y: start})
        parts.append(part)
    return Add(*parts)


def _over_steps(integrand: Expr, start: Expr) -> Expr | None:
    """The sum over the whole steps of one ``floor``, and the part of the last."""
    step, *others = integrand.atoms(sympy.floor)
    k, j = (sympy.Dummy(integer=True, nonnegative=True) for _ in range(2))
    width, origin = 1 / step.args[0].diff(x), step.args[0].subs(x, 0)
    frozen = substitute(integrand, {step: k, x: (k - origin) * width + y})
    part = None if others else from_table(frozen) if frozen.has(y) else frozen * y
    if part is None:
        return None
    whole = sympy.summation(sympy.expand(part.xreplace({y: width, k: j})), (j, 0, k - 1))
    if whole.has(sympy.Sum):
        return None
    primitive = (whole + part.xreplace({y: x - (k - origin) * width})).xreplace({k: step})
    return primitive - substitute(primitive, {x: start})


def _from_sympy(integrand: Expr) -> Expr | None:
    """The integral from 0 to y."""
    if integrand.atoms(sympy.UnevaluatedExpr):
        return None
    normal = integrand.has(NormalSurvival, NormalDensity)
    plain = integrand.rewrite(sympy.erfc) if normal else integrand
    # sympy would take exp(10**14*y) for a polynomial of that degree in exp(y).
    exponents = sympy.Tuple(*(node.exp for node in plain.atoms(sympy.exp)))
    long = [c for c in exponents.atoms(sympy.Rational) if abs(c.p) > _HIGHEST_DEGREE]
    names = {c: sympy.sign(c) * sympy.Dummy(positive=True) for c in sorted(long)}
    found = with_logarithms_shielded(
        lambda form: sympy.integrate(form, y), substitute(plain, names)
    )
    found = substitute(found, {abs(name): abs(c) for c, name in names.items()})
    # floor mends the jumps that tan puts into antiderivatives of periodic functions.
    if found.has(sympy.Integral, sympy.floor, sympy.tan, sympy.RootSum) or size(found) > 400:
        return None
    constant = limit_at(found.xreplace({y: x}), S.Zero, "+")
    return None if constant is None or constant.has(oo, -oo) else found - constant


def _concrete(*expressions: Expr) -> Iterator[list[Expr]]:
    """The expressions at each sample of their parameters. The last two are the ends of a range."""
    for sample in varied_samples(set().union(*(e.free_symbols for e in expressions)) - {x}, 3):
        bound = [bind_parameters(expression, sample) for expression in expressions]
        if compare(*bound[-2:]) == -1:
            yield bound


def _is_integral(candidate: Expr, integrand: Expr, start: Expr, end: Expr) -> bool:
    checked = False
    for found, function, low, high in _concrete(candidate, integrand, start, end):
        try:
            first, *offsets = telling_offsets(function, low, high)
            local = substitute(function, {x: low + x})
            rises, blur = rough_integrals(local, np.array([first, *offsets]))
        except (Error, NotReal):
            continue
        usable = [(o, rise) for o, rise in zip(offsets, rises, strict=True) if abs(rise) < 1e300]
        try:
            program = Program([substitute(found, {x: low + x})], [x])
            base, *values = (program([o], 64, BELOW_FLOATS)[0] for o in (first, *dict(usable)))
        except (Error, NotReal):
            if usable:
                return False
            continue
        slack = 1e-12 * abs(base) + blur + 1e-280
        for value, (_, rise) in zip(values, usable, strict=True):
            slack = max(slack, 1e-12 * abs(rise))
            if not close(value - base, rise, AGREEMENT, slack):
                return False
        checked |= bool(usable)
    return checked and approaches(candidate, S.Zero, start, "+")


def complete_integral(integrand: Expr, start: Expr, end: Expr, partial: Expr) -> Expr:
    """The integral up to ``end``, which may be infinite. ``partial`` is the integral up to x.

    Where it is not known whether the integral is finite, it stays implicit.
    """
    if not integrand.has(x) and end is not oo:
        return integrand * (end - start)
    if partial.has(Area) and _diverges(integrand, end):
        return oo
    searches = [lambda: limit_at(partial, end, "-")]
    if end is oo:
        searches.insert(0, lambda: bounded(lambda: _beta_tail(integrand, start)))
        if integrand.has(sympy.floor):
            searches.insert(0, lambda: bounded(lambda: _zeta_tail(integrand, start)))
        if not partial.has(Area):
            searches.insert(1, lambda: _term_by_term(integrand, start))
    for search in searches:
        found = search()
        if found is not None and (found.has(Area) or _is_total(found, integrand, start, end)):
            return found
    if _diverges(integrand, end):
        return oo
    factor, shape = integrand.as_independent(x, as_Add=False)
    whole = Area(bind(shape, x), start, end, start, end)
    value = settled(whole)
    return sign(factor) * value if value in (oo, -oo) and sign(factor) else factor * whole


def _beta_tail(integrand: Expr, start: Expr) -> Expr | None:
    found = beta_integral(substitute(integrand, {x: y + start}))
    if found is not None or start == 0:
        return found
    whole, head = (rule(substitute(integrand, {x: y})) for rule in (beta_integral, from_table))
    if whole is None or head is None:
        return None
    return _summed([whole, -substitute(head, {y: start})])


def _zeta_tail(integrand: Expr, start: Expr) -> Expr | None:
    """``(a + b*floor(line))**p``, from the start of a step."""
    step, *others = integrand.atoms(sympy.floor)
    pace, first = step.args[0].diff(x), step.args[0].subs(x, start)
    factor, shape = substitute(integrand, {step: first + y}).as_independent(y, as_Add=False)
    base, p = shape.as_base_exp()
    a, b = base.subs(y, 0), base.diff(y)
    if others or not first.is_integer or any(v.has(x, y) for v in (factor, pace, p, a, b)):
        return None
    if any(sign(value) != 1 for value in (factor, pace, a, b)):
        return None
    total = factor * power(b, p) * sympy.zeta(-revealed(p), a / b) / pace
    return cases((total, below(S.One, -revealed(p))), (oo, True))


def _summed(parts: list[Expr]) -> Expr:
    """A sum of values that may be infinite, or be so for some parameters only."""
    if oo in parts:
        return oo
    for part in parts:
        if isinstance(part, sympy.Piecewise) and part.has(oo):
            others = [other for other in parts if other is not part]
            return cases(*((_summed([value, *others]), when) for value, when in part.args))
    return Add(*parts)


def _term_by_term(integrand: Expr, start: Expr) -> Expr | None:
    """The integral to infinity of a sum of positive terms, each of which has a closed form."""
    terms = sympy.Add.make_args(distributed(integrand))
    if len(terms) == 1 or any(sign(substitute(term, {x: y + start})) != 1 for term in terms):
        return None
    wholes = [complete_integral(term, start, oo, integral(term, start, oo)) for term in terms]
    return None if oo not in wholes and any(w.has(Area) for w in wholes) else _summed(wholes)


def _diverges(integrand: Expr, end: Expr) -> bool:
    if end is not oo:
        return is_singular(integrand, end, -1)
    far = None if integrand.has(Area) else limit_at(distributed(x * integrand), oo, "-")
    return far is not None and not far.has(Area) and sign(far) == 1


def is_singular(integrand: Expr, point: Expr, direction: int) -> bool:
    """Whether the integrand is seen to grow too fast, on one side of a point, to be integrated."""
    local = substitute(integrand, {x: point + direction * x})
    return bool(bounded(lambda: expand_at_origin(local, 1).lowest <= -1))


def _is_total(found: Expr, integrand: Expr, start: Expr, end: Expr) -> bool:
    """False where a quadrature converges to another value."""
    for total, function, low, high in _concrete(found, integrand, start, end):
        if total is oo and high is oo and limit_at(function, oo, "-") is oo:
            continue
        try:
            expected = float_integral(function, low, high, CHECKING).total
            value = number(total, 64, BELOW_FLOATS) if math.isfinite(expected) else None
        except (PrecisionError, NotReal):
            continue
        if value is not None and not close(value, expected, AGREEMENT, 1e-280):
            return False
    return True


def remaining(partial: Expr, whole: Expr, end: Expr) -> Expr:
    """``whole - partial``, in functions that are small where it is, so that it does not cancel."""
    tails: dict[Expr, Expr] = {}
    for node in partial.atoms(sympy.Function):
        if x not in node.free_symbols:
            continue
        argument = node.args[-1]
        if isinstance(node, Area):
            function, start = node.args[:2]
            tails[node] = Area(function, start, end, start, end) - Area(
                function, x, end, start, end
            )
        elif end is oo and (edge := edge_of(node)) and limit_at(argument, oo, "-") == edge:
            tails[node] = turned(node)
    return distributed(with_small_parts(Add(whole, -substitute(partial, tails))))
