"""A table of antiderivatives, in y from 0, for the shapes that patience laws are made of."""

from collections.abc import Callable

import sympy
from sympy import Add, Expr, Mul, S, exp, log, oo

from derive._core.expressions.trees import (
    as_exponent,
    as_shape,
    below,
    cases,
    distributed,
    power,
    revealed,
    substitute,
)
from derive._core.precise.signs import sign
from derive._core.special.functions import NormalDensity, NormalSurvival, hyper

y = sympy.Dummy("y", positive=True)
_BY_PARTS = (
    sympy.erf, sympy.erfc, sympy.lowergamma, sympy.uppergamma, sympy.atan, log, NormalSurvival,
)  # fmt: skip
_ROOT_TAU = sympy.sqrt(2 * sympy.pi)


def beta_integral(integrand: Expr) -> Expr | None:
    """``y**m * (a + b*y**k)**p`` from 0 to infinity, which may be finite for some p only."""
    factor, degree, exponent, others = _factors(integrand)
    binomial = _binomial(others) if exponent == 0 else None
    if binomial is None or any(sign(value) != 1 for value in (factor, degree + 1, *binomial[:3])):
        return None
    a, b, k, p = binomial
    shape = sympy.cancel((degree + 1) / k)
    gammas = [sympy.gamma(as_exponent(value)) for value in (1 + shape, -p - shape, -p)]
    ratio = 1 / (-p - 1) if shape == 1 else gammas[0] * gammas[1] / gammas[2]
    value = factor * power(a, p + shape) * power(b, -shape) * ratio / (degree + 1)
    margin = sympy.expand(-p * k - degree)
    return cases((_gathered(value), below(S.One, margin)), (oo, True))


def scaled(factor: Expr, value: Expr) -> Expr:
    if isinstance(value, sympy.Piecewise):
        return cases(*((factor * branch, condition) for branch, condition in value.args))
    return factor * value


def from_table(integrand: Expr, depth: int = 0) -> Expr | None:
    """The integral from 0 to y, term by term."""
    integrand = integrand.replace(NormalDensity, lambda z: exp(-(z**2) / 2) / _ROOT_TAU)
    whole = _one_term(integrand, depth)
    if whole is not None:
        return whole
    for spread in (distributed, _expanded):
        if (flat := spread(integrand)) != integrand:
            parts = [_one_term(term, depth) for term in Add.make_args(flat)]
            if all(part is not None for part in parts):
                return Add(*parts)
    return None


def _expanded(expr: Expr) -> Expr:
    return sympy.expand(expr, power_base=False, log=False, power_exp=False)


def _factors(term: Expr) -> tuple[Expr, Expr, Expr, list[Expr]]:
    """Return (c, m, e, others) if ``term`` is ``c * y**m * exp(e)`` times the others."""
    factor, shape = term.as_independent(y, as_Add=False)
    degree, exponent, others = S.Zero, S.Zero, []
    for part in Mul.make_args(shape):
        base, raised = part.as_base_exp()
        scale, inner = base.as_independent(y, as_Add=False)
        if inner == y and not raised.has(y) and sign(scale) == 1:
            factor, degree = factor * power(scale, raised), degree + revealed(raised)
        elif not base.has(y):
            exponent += raised * log(base)
        else:
            others.append(part)
    constant, exponent = sympy.expand(exponent, power_base=False, log=False).as_independent(
        y, as_Add=True
    )
    return factor * exp(constant), degree, exponent, others


def _gathered(term: Expr) -> Expr:
    """Join the powers of each base, which sympy leaves apart if their exponents are sums."""
    exponents: dict[Expr, Expr] = {}
    for part in Mul.make_args(term):
        base, raised = (
            part.args if part.is_Pow else part.as_base_exp() if part.func is exp else (part, S.One)
        )
        exponents[base] = exponents.get(base, S.Zero) + revealed(raised)
    return Mul(
        *(
            exp(raised) if base is S.Exp1 else power(base, raised)
            for base, raised in exponents.items()
        )
    )


def _scale(term: Expr) -> Expr:
    """The c of a ``log(c*y)``, or of a ``(c*y)**p`` that sympy leaves whole; or else 1."""
    for node in sympy.ordered(term.atoms(sympy.Pow, log)):
        scale, inner = node.args[0].as_independent(y, as_Add=False)
        if inner == y and scale != 1 and sign(scale) == 1:
            return scale
    return S.One


def _one_term(term: Expr, depth: int) -> Expr | None:
    factor, shape = term.as_independent(y, as_Add=False)
    if shape.is_Add:
        parts = [from_table(part, depth) for part in shape.args]
        return None if any(part is None for part in parts) else factor * Add(*parts)
    if (scale := _scale(shape)) == 1:
        return _by_rule(term, depth)
    found = _by_rule(substitute(term, {y: y / scale}) / scale, depth)
    return None if found is None else substitute(found, {y: scale * y})


def _by_rule(term: Expr, depth: int) -> Expr | None:
    factor, degree, exponent, others = _factors(term)
    for rule in _RULES:
        found = rule(degree, exponent, others)
        if found is not None:
            whole = scaled(factor, found)
            if not found.has(NormalSurvival):
                return _gathered(whole)
            # A bump's constants are huge apart, and cancel term by term.
            return Add(*map(_gathered, Add.make_args(distributed(whole))))
    if depth < 2 and exponent == 0 and len(others) == 1 and isinstance(others[0], _BY_PARTS):
        raised = power(y, degree + 1) / (degree + 1)
        rest = from_table(raised * others[0].diff(y), depth + 1)
        return None if rest is None else factor * (raised * others[0] - rest)
    return None


def _monomial(expr: Expr) -> tuple[Expr, Expr] | None:
    """Return (c, k) if ``expr`` is ``c*y**k``."""
    factor, shape = sympy.expand_power_base(expr, force=True).as_independent(y, as_Add=False)
    base, raised = shape.as_base_exp()
    return (factor, revealed(raised)) if base == y and not raised.has(y) else None


def _binomial(others: list[Expr]) -> tuple[Expr, Expr, Expr, Expr] | None:
    """Return (a, b, k, p) if the factors are just ``(a + b*y**k)**p``."""
    if len(others) != 1:
        return None
    base, raised = others[0].as_base_exp()
    constant, rest = sympy.expand_mul(base).as_independent(y, as_Add=True)
    monomial = _monomial(rest)
    if monomial is None or constant == 0 or raised.has(y):
        return None
    return constant, *monomial, revealed(raised)


def _pure_power(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    if exponent == 0 and not others and sign(degree + 1) not in (0, -1):
        return power(y, degree + 1) / (degree + 1)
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
    if others or not (degree.is_Integer and 0 <= degree <= 8) or not exponent.is_polynomial(y):
        return None
    if sympy.degree(exponent, y) != 2:
        return None
    a, b = -exponent.coeff(y, 2), -exponent.coeff(y, 1)
    if sign(a) != 1:
        return None
    centre = b / (2 * sympy.sqrt(a))
    mass, height = sympy.erfc(centre) - sympy.erfc(sympy.sqrt(a) * y + centre), exp(exponent)
    top = exp(sympy.expand(centre**2))
    if sign(centre) not in (0, 1):  # the top lies at some y > 0, and the mass before it is small
        z = sympy.expand_mul(sympy.sqrt(2 * a) * (y + b / (2 * a)))
        mass = 2 * (NormalSurvival(-z) - NormalSurvival(-z.subs(y, 0)))
        height = top * _ROOT_TAU * NormalDensity(z)
    moments = [sympy.sqrt(sympy.pi / a) / 2 * top * mass]
    for n in range(int(degree)):
        boundary = (n * moments[n - 1] if n else 1) - y**n * height
        moments.append((boundary - b * moments[n]) / (2 * a))
    return moments[-1]


def _inverse_gaussian(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**p * exp(-a*y - b/y)`` for half an odd p: inverse Gaussian and Birnbaum-Saunders."""
    a, b = -exponent.coeff(y, 1), -exponent.coeff(y, -1)
    if others or not (degree + S.Half).is_Integer or abs(degree) > 8:
        return None
    if sympy.expand(exponent + a * y + b / y) != 0 or (sign(a), sign(b)) != (1, 1):
        return None
    # Both z = sqrt(2*a*y) -+ sqrt(2*b/y) turn the exponent into -z**2/2 and a constant.
    rising, falling, level = sympy.sqrt(2 * a * y), sympy.sqrt(2 * b / y), 2 * sympy.sqrt(a * b)
    height = _ROOT_TAU * exp(-level) * NormalDensity(rising - falling)
    first = _ROOT_TAU * exp(-level) * NormalSurvival(falling - rising)
    second = _ROOT_TAU * exp(level) * NormalSurvival(falling + rising)
    p = -S.Half
    lower, upper = (first + second) / sympy.sqrt(2 * b), (first - second) / sympy.sqrt(2 * a)
    while p < degree:
        lower, upper, p = upper, ((p + 1) * upper + b * lower - y ** (p + 1) * height) / a, p + 1
    while p > degree:
        lower, upper, p = (y**p * height - p * lower + a * upper) / b, lower, p - 1
    return upper


def _log_gaussian(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``y**a * exp(quadratic in log y)``."""
    level = sympy.Dummy(real=True)
    quadratic = sympy.expand(sympy.expand_log(exponent, force=True).xreplace({log(y): level}))
    if others or quadratic.has(y) or not quadratic.is_polynomial(level):
        return None
    a, b = -quadratic.coeff(level, 2), quadratic.coeff(level, 1) + degree + 1
    if sympy.degree(quadratic, level) != 2 or sign(a) != 1:
        return None
    top = exp(sympy.expand(quadratic.coeff(level, 0) + b**2 / (4 * a)))
    z = sympy.expand_mul(sympy.sqrt(2 * a) * (log(y) - b / (2 * a)))
    return top * sympy.sqrt(sympy.pi / a) * NormalSurvival(-z)


def _double_exponential(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``exp(c*y - a*exp(b*y))``: Gompertz and Makeham."""
    inner = [node for node in exponent.atoms(exp) if node.has(y)]
    if others or degree != 0 or len(inner) != 1:
        return None
    b, a = inner[0].exp.diff(y), -exponent.coeff(inner[0])
    c = sympy.expand((exponent + a * inner[0]) / y)
    first, last = a * inner[0].subs(y, 0), a * inner[0]
    if any(value.has(y) for value in (a, b, c)):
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
        return scaled(1 / (k * b**shape), Add(*terms))
    if (p + shape + 1) == 0:
        return power(y, degree + 1) * power(base, p + 1) / (a * (degree + 1))
    if shape == S.Half and p in (-1, -S.Half) and sign(a * b) == 1:
        inverse = sympy.atan if p == -1 else sympy.asinh
        return (
            2 * power(a, p) * sympy.sqrt(a / b) * inverse(sympy.sqrt(b / a) * power(y, k / 2)) / k
        )
    series = hyper(
        [as_exponent(-p), as_exponent(shape)], [as_exponent(shape + 1)], -b * power(y, k) / a
    )
    return power(a, p) * power(y, degree + 1) / (degree + 1) * series


def _power_rule(first: Expr, last: Expr, p: Expr) -> Expr:
    if p == -1:
        return log(last / first)
    general = (power(last, p + 1) - power(first, p + 1)) / (p + 1)
    if sign(p + 1) is None:
        return cases((log(last / first), sympy.Eq(p, -1)), (general, True))
    return general


def _lorentzian(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``1/(c + (a + b*y)**2)``, a peak."""
    if (degree, exponent, len(others)) != (0, 0, 1) or others[0].as_base_exp()[1] != -1:
        return None
    bottom = sympy.expand(others[0].base)
    if not bottom.is_polynomial(y) or sympy.degree(bottom, y) != 2:
        return None
    c, b, a = (bottom.coeff(y, n) for n in range(3))
    spread = sympy.factor(4 * a * c - b**2)
    if sign(spread) != 1:
        return None
    root = sympy.sqrt(spread)
    angle = sympy.atan(sympy.expand_mul((2 * a * y + b) / root))
    return 2 * (angle - angle.subs(y, 0)) / root


def _logistic(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``1/(a + b*exp(c*y))``."""
    if (degree, exponent, len(others)) != (0, 0, 1) or others[0].as_base_exp()[1] != -1:
        return None
    a, rest = others[0].base.as_independent(y, as_Add=True)
    b, power_of_y, line, more = _factors(rest)
    c = line.diff(y)
    if more or power_of_y != 0 or c.has(y) or 0 in (a, c):
        return None
    return log((a + b) / (b + a * exp(-line))) / (a * c)


def _tapered_power(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``(a + b*y)**p * exp(-c*y)``."""
    binomial, monomial = _binomial(others), _monomial(-exponent) if exponent != 0 else None
    if binomial is None or monomial is None or (degree, binomial[2], monomial[1]) != (0, 1, 1):
        return None
    (a, b, _, p), c = binomial, monomial[0]
    if sign(a * c / b) != 1 or (p.is_Integer and p > 0):
        return None
    first, shape = a * c / b, as_exponent(p + 1)
    mass = sympy.uppergamma(shape, first) - sympy.uppergamma(shape, first + c * y)
    return power(b / c, p) * exp(first) * mass / c


def _damped_wave(degree: Expr, exponent: Expr, others: list[Expr]) -> Expr | None:
    """``exp(a*y) * sin(b*y + c)``, and the same with cos."""
    if degree != 0 or len(others) != 1 or not isinstance(others[0], sympy.sin | sympy.cos):
        return None
    wave, a, b = others[0], exponent.diff(y), others[0].args[0].diff(y)
    if a.has(y) or b.has(y):
        return None
    found = exp(exponent) * (a * wave - wave.diff(y)) / (a**2 + b**2)
    return found - found.subs(y, 0)


_RULES: tuple[Callable[[Expr, Expr, list[Expr]], Expr | None], ...] = (
    _pure_power,
    _stretched_exponential,
    _gaussian,
    _inverse_gaussian,
    _log_gaussian,
    _double_exponential,
    _binomial_power,
    _lorentzian,
    _logistic,
    _tapered_power,
    _damped_wave,
)
