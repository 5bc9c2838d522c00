"""Antiderivatives of the functions that patience laws are made of.

A short table covers the textbook shapes at once. sympy gets a bounded try at the rest. Whatever is
found is checked numerically, and failing that the integral stays implicit.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy
from sympy import Add, Expr, Mul, S, exp, log, oo

from derive._symbolic.budget import bounded
from derive._symbolic.limits import limit_at
from derive._symbolic.samples import close, evaluator, interior_points, samples
from derive._symbolic.signs import sign
from derive._symbolic.special import Area, NormalSurvival
from derive._symbolic.trees import (
    as_exponent,
    as_shape,
    below,
    bind,
    cases,
    power,
    revealed,
    size,
    substitute,
)
from derive.symbols import x

_y = sympy.Dummy("y", positive=True)
_BY_PARTS = (sympy.erf, sympy.erfc, sympy.lowergamma, sympy.uppergamma, sympy.atan, log)


@lru_cache(maxsize=4096)
def integral(integrand: Expr, start: Expr, end: Expr) -> Expr:
    """The integral from ``start`` to ``x``, as an expression that holds for x up to ``end``."""
    factor, shape = integrand.as_independent(x, as_Add=False)
    if not shape.has(x):
        return integrand * (x - start)
    if factor != 1:
        return _scaled(factor, integral(shape, start, end))
    if not integrand.has(Area):
        local = substitute(integrand, {x: _y + start})
        for search in (_from_table, _from_sympy):
            found = bounded(lambda search=search: search(local))  # type: ignore[misc]
            if found is not None:
                candidate = substitute(found, {_y: x - start})
                if _is_integral(candidate, integrand, start, end):
                    return candidate
    return Area(bind(integrand, x), start, x)


def complete_integral(integrand: Expr, start: Expr, end: Expr, partial: Expr) -> Expr:
    """The integral up to ``end``, which may be infinite. ``partial`` is the integral up to x."""
    if end is oo:
        found = bounded(lambda: _beta_integral(substitute(integrand, {x: _y + start})))
        if found is not None:
            return found
    found = limit_at(partial, end, "-")
    return Area(bind(integrand, x), start, end) if found is None else found


def _beta_integral(integrand: Expr) -> Expr | None:
    """``(a + b*y**k)**p`` from 0 to infinity. Whether that is finite can turn on a parameter."""
    factor, shape = integrand.as_independent(_y, as_Add=False)
    binomial = _binomial([shape])
    if binomial is None or any(sign(value) != 1 for value in (factor, *binomial[:3])):
        return None
    a, b, k, p = binomial
    gammas = [sympy.gamma(as_exponent(value)) for value in (1 + 1 / k, -p - 1 / k, -p)]
    ratio = 1 / (-p - 1) if k == 1 else gammas[0] * gammas[1] / gammas[2]
    value = factor * power(a, p + 1 / k) * power(b, -1 / k) * ratio
    return cases((value, below(S.One, -p * k)), (oo, True))


def _scaled(factor: Expr, value: Expr) -> Expr:
    if isinstance(value, sympy.Piecewise):
        return cases(*((factor * branch, condition) for branch, condition in value.args))
    return factor * value


def _is_integral(candidate: Expr, integrand: Expr, start: Expr, end: Expr) -> bool:
    """Check by a central difference, and against a jump of branch between the points."""
    found, wanted = evaluator([candidate], x), evaluator([integrand], x)
    step = (x - start) / 2**30
    rise = substitute(candidate, {x: x + step}) - substitute(candidate, {x: x - step})
    slope = evaluator([rise / (2 * step)], x)
    symbols = (integrand.free_symbols | start.free_symbols | end.free_symbols) - {x}
    checked = 0
    for sample in samples(symbols, 8):
        points = interior_points(sample, start, end, x)
        heights = [wanted(sample, point) for point in points]
        if not points or any(height is None for height in heights):
            continue
        totals = []
        for point, height in zip(points, heights, strict=True):
            value, derivative = found(sample, point), slope(sample, point)
            if value is None or derivative is None or height is None:
                return False
            if not close(derivative[0], height[0], abs(value[0]) / point / 1000):
                return False
            totals.append(value[0])
        if all(height and height[0] >= 0 for height in heights) and not _rises_from_zero(totals):
            return False
        checked += 1
    return checked > 0 and _starts_at_zero(candidate, start, end, symbols)


def _rises_from_zero(totals: list) -> bool:
    steps = zip([0, *totals], totals, strict=False)
    return all(after >= before or close(after, before) for before, after in steps)


def _starts_at_zero(candidate: Expr, start: Expr, end: Expr, symbols: set) -> bool:
    near = [substitute(candidate, {x: start + x / 2**bits}) for bits in (0, 40, 160)]
    evaluate = evaluator(near, x)
    for sample in samples(symbols, 8):
        points = interior_points(sample, start, end, x)
        values = evaluate(sample, (points[1] - points[0]) / 2) if points else None
        if values is not None:
            return bool(abs(values[2]) <= abs(values[1]) / 2 + 2.0**-150)
    return False


def _from_sympy(integrand: Expr) -> Expr | None:
    """The integral from 0 to y."""
    if integrand.atoms(sympy.UnevaluatedExpr):
        return None
    found = sympy.integrate(
        integrand.rewrite(sympy.erfc) if integrand.has(NormalSurvival) else integrand, _y
    )
    # floor mends the jumps that tan puts into antiderivatives of periodic functions.
    if found.has(sympy.Integral, sympy.floor, sympy.tan, sympy.RootSum) or size(found) > 400:
        return None
    constant = limit_at(found.xreplace({_y: x}), S.Zero, "+")
    return None if constant is None or constant.has(oo, -oo) else found - constant


def _from_table(integrand: Expr, depth: int = 0) -> Expr | None:
    """The integral from 0 to y, term by term."""
    whole = _one_term(integrand, depth)
    if whole is not None:
        return whole
    terms = Add.make_args(sympy.expand(integrand, power_base=False, log=False, power_exp=False))
    if len(terms) == 1 and terms[0] == integrand:
        return None
    parts = [_one_term(term, depth) for term in terms]
    return None if any(part is None for part in parts) else Add(*parts)


def _one_term(term: Expr, depth: int) -> Expr | None:
    factor, shape = term.as_independent(_y, as_Add=False)
    if shape.is_Add:
        parts = [_from_table(part, depth) for part in shape.args]
        return None if any(part is None for part in parts) else factor * Add(*parts)
    degree, exponent, others = S.Zero, S.Zero, []
    for part in Mul.make_args(shape):
        base, raised = part.as_base_exp()
        if base == _y and not raised.has(_y):
            degree += revealed(raised)
        elif not base.has(_y):
            exponent += raised * log(base)
        else:
            others.append(part)
    constant, exponent = sympy.expand(exponent, power_base=False, log=False).as_independent(
        _y, as_Add=True
    )
    for rule in _RULES:
        found = rule(degree, exponent, others)
        if found is not None:
            return _scaled(factor * exp(constant), found)
    if depth < 2 and exponent == 0 and len(others) == 1 and isinstance(others[0], _BY_PARTS):
        raised = power(_y, degree + 1) / (degree + 1)
        rest = _from_table(raised * others[0].diff(_y), depth + 1)
        return None if rest is None else factor * (raised * others[0] - rest)
    return None


def _monomial(expr: Expr) -> tuple[Expr, Expr] | None:
    """Return (c, k) if ``expr`` is ``c*y**k``."""
    factor, shape = sympy.expand_power_base(expr, force=True).as_independent(_y, as_Add=False)
    base, raised = shape.as_base_exp()
    return (factor, revealed(raised)) if base == _y and not raised.has(_y) else None


def _binomial(others: list[Expr]) -> tuple[Expr, Expr, Expr, Expr] | None:
    """Return (a, b, k, p) if the factors are just ``(a + b*y**k)**p``."""
    if len(others) != 1:
        return None
    base, raised = others[0].as_base_exp()
    constant, rest = sympy.expand_mul(base).as_independent(_y, as_Add=True)
    monomial = _monomial(rest)
    if monomial is None or constant == 0 or raised.has(_y):
        return None
    return constant, *monomial, revealed(raised)


def _pure_power(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    if exponent == 0 and not others and sign(degree + 1) not in (0, -1):
        return power(_y, degree + 1) / (degree + 1)
    return None


def _stretched_exponential(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**a * exp(-b*y**k)``."""
    monomial = None if others or exponent == 0 else _monomial(sympy.factor_terms(-exponent))
    if monomial is None:
        return None
    rate, k = monomial
    shape = (degree + 1) / k
    if shape == 1 and sign(k) == 1:
        return (1 - exp(exponent)) / (k * rate)
    if sign(rate) != 1:
        return None
    scale = power(rate, -shape) / k
    if sign(k) == -1:
        return -scale * sympy.uppergamma(as_shape(shape), -exponent)
    return scale * sympy.lowergamma(as_shape(shape), -exponent)


def _gaussian(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**n * exp(-a*y**2 - b*y)``, by the recurrence of its moments."""
    if others or not (degree.is_Integer and 0 <= degree <= 8) or not exponent.is_polynomial(_y):
        return None
    if sympy.degree(exponent, _y) != 2:
        return None
    a, b = -exponent.coeff(_y, 2), -exponent.coeff(_y, 1)
    if sign(a) != 1:
        return None
    centre = b / (2 * sympy.sqrt(a))
    mass = sympy.erfc(centre) - sympy.erfc(sympy.sqrt(a) * _y + centre)
    moments = [sympy.sqrt(sympy.pi / a) / 2 * exp(centre**2) * mass]
    for n in range(int(degree)):
        boundary = (n * moments[n - 1] if n else 1) - _y**n * exp(exponent)
        moments.append((boundary - b * moments[n]) / (2 * a))
    return moments[-1]


def _log_gaussian(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**a * exp(quadratic in log y)``."""
    level = sympy.Dummy(real=True)
    quadratic = sympy.expand(sympy.expand_log(exponent, force=True).xreplace({log(_y): level}))
    if others or quadratic.has(_y) or not quadratic.is_polynomial(level):
        return None
    a, b = -quadratic.coeff(level, 2), quadratic.coeff(level, 1) + degree + 1
    if sympy.degree(quadratic, level) != 2 or sign(a) != 1:
        return None
    height = exp(quadratic.coeff(level, 0) + b**2 / (4 * a)) * sympy.sqrt(sympy.pi / a)
    return height * sympy.erfc(sympy.sqrt(a) * (b / (2 * a) - log(_y))) / 2


def _double_exponential(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``exp(c*y - a*exp(b*y))``: Gompertz and Makeham."""
    inner = [node for node in exponent.atoms(exp) if node.has(_y)]
    if others or degree != 0 or len(inner) != 1:
        return None
    b, a = inner[0].exp.diff(_y), -exponent.coeff(inner[0])
    c = sympy.expand((exponent + a * inner[0]) / _y)
    first, last = a * inner[0].subs(_y, 0), a * inner[0]
    if any(value.has(_y) for value in (a, b, c)):
        return None
    if c == 0:
        return (sympy.Ei(-last) - sympy.Ei(-first)) / b
    shape = as_exponent(c / b)
    return (
        power(first, -shape) * (sympy.uppergamma(shape, first) - sympy.uppergamma(shape, last)) / b
    )


def _binomial_power(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**m * (a + b*y**k)**p``: Lomax, log-logistic, Burr and beta."""
    binomial = _binomial(others) if exponent == 0 else None
    if binomial is None or sign(binomial[2]) != 1:
        return None
    a, b, k, p = binomial
    if p.is_Integer and p > 0 and (degree, k) != (0, 1):
        return None
    base, shape = others[0].as_base_exp()[0], (degree + 1) / k
    if shape.is_Integer and 1 <= shape <= 8:
        terms = (
            sympy.binomial(shape - 1, j) * (-a) ** (shape - 1 - j) * _power_rule(a, base, p + j)
            for j in range(int(shape))
        )
        return _scaled(1 / (k * b**shape), Add(*terms))
    if (p + shape + 1) == 0:
        return power(_y, degree + 1) * power(base, p + 1) / (a * (degree + 1))
    if shape == S.Half and p in (-1, -S.Half) and sign(a * b) == 1:
        inverse = sympy.atan if p == -1 else sympy.asinh
        return (
            2 * power(a, p) * sympy.sqrt(a / b) * inverse(sympy.sqrt(b / a) * power(_y, k / 2)) / k
        )
    series = sympy.hyper(
        [as_exponent(-p), as_exponent(shape)], [as_exponent(shape + 1)], -b * power(_y, k) / a
    )
    return power(a, p) * power(_y, degree + 1) / (degree + 1) * series


def _power_rule(first: Expr, last: Expr, p: Expr) -> Expr:
    if p == -1:
        return log(last / first)
    general = (power(last, p + 1) - power(first, p + 1)) / (p + 1)
    if sign(p + 1) is None:
        return cases((log(last / first), sympy.Eq(p, -1)), (general, True))
    return general


def _tapered_power(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``(a + b*y)**p * exp(-c*y)``."""
    binomial, monomial = _binomial(others), _monomial(-exponent) if exponent != 0 else None
    if binomial is None or monomial is None or (degree, binomial[2], monomial[1]) != (0, 1, 1):
        return None
    (a, b, _, p), c = binomial, monomial[0]
    if sign(a * c / b) != 1 or (p.is_Integer and p > 0):
        return None
    first, shape = a * c / b, as_exponent(p + 1)
    mass = sympy.uppergamma(shape, first) - sympy.uppergamma(shape, first + c * _y)
    return power(b / c, p) * exp(first) * mass / c


def _damped_wave(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``exp(a*y) * sin(b*y + c)``, and the same with cos."""
    if degree != 0 or len(others) != 1 or not isinstance(others[0], sympy.sin | sympy.cos):
        return None
    wave, a, b = others[0], exponent.diff(_y), others[0].args[0].diff(_y)
    if a.has(_y) or b.has(_y):
        return None
    found = exp(exponent) * (a * wave - wave.diff(_y)) / (a**2 + b**2)
    return found - found.subs(_y, 0)


_RULES: tuple[Callable[[Expr, Expr, list[Expr]], Expr | None], ...] = (
    _pure_power,
    _stretched_exponential,
    _gaussian,
    _log_gaussian,
    _double_exponential,
    _binomial_power,
    _tapered_power,
    _damped_wave,
)
