"""The families of ``scipy.stats`` as exact formulas, under scipy's own names and shapes."""

from collections.abc import Callable

import sympy
from sympy import Expr, S, exp, log, oo, sqrt

from derive._core.errors import InputError
from derive._core.expressions.trees import as_shape, below, cases, power
from derive._core.precise.signs import sign
from derive._core.special.functions import NormalSurvival
from derive.laws import _families as named
from derive.laws._combined import shifted_by
from derive.laws._formulas import cdf, density, survival
from derive.laws._patience import Patience
from derive.symbols import x


def _triangular(s: Expr, c: Expr) -> Patience:
    if sign(c - 1) == 1:
        raise InputError(f"the c of triang must be from 0 to 1, not {c}")
    y = x / s
    rising = [(y**2 / c, below(x, c * s))] if c != 0 else []
    falling = [(1 - (1 - y) ** 2 / (1 - c), below(x, s))] if c != 1 else []
    return cdf(cases(*rising, *falling, (S.One, True)))


def _up_to(end: Expr, formula: Expr, after: int) -> Expr:
    return cases((formula, below(x, end)), (S(after), True))


def _generalised_pareto(s: Expr, c: Expr) -> Patience:
    if c == 0:
        return named.exponential(mean=s)
    if c > 0:
        return named.lomax(1 / c, s / c)
    return survival(_up_to(-s / c, power(1 + c * x / s, -1 / c), 0))


def _inverse_gaussian(s: Expr, m: Expr) -> Patience:
    early, late = sqrt(s / x), sqrt(x / s) / m
    return cdf(NormalSurvival(early - late) + exp(2 / m) * NormalSurvival(early + late))


def _generalised_gamma(s: Expr, a: Expr, c: Expr) -> Patience:
    share = sympy.uppergamma(as_shape(a), power(x / s, c)) / sympy.gamma(as_shape(a))
    return survival(share) if c > 0 else cdf(share)


def _over_beta(a: Expr, b: Expr) -> Expr:
    gammas = [sympy.gamma(as_shape(value)) for value in (a + b, a, b)]
    return gammas[0] / (gammas[1] * gammas[2])


def _beta_prime(s: Expr, a: Expr, b: Expr) -> Patience:
    return density(_over_beta(a, b) / s * power(x / s, a - 1) * power(1 + x / s, -a - b))


def _beta(s: Expr, a: Expr, b: Expr) -> Patience:
    shape = power(x / s, a - 1) * power(1 - x / s, b - 1)
    return density(_up_to(s, _over_beta(a, b) / s * shape, 0))


# Each takes scipy's scale and then its shapes, and returns the law for loc = 0.
FROM_ZERO: dict[str, Callable[..., Patience]] = {
    "expon": lambda s: named.exponential(mean=s),
    "uniform": lambda s: named.uniform(0, s),
    "gamma": lambda s, a: named.gamma(a, scale=s),
    "erlang": lambda s, a: named.gamma(a, scale=s),
    "chi2": lambda s, df: named.gamma(df / 2, scale=2 * s),
    "weibull_min": lambda s, c: named.weibull(c, s),
    "lognorm": lambda s, sd: named.lognormal(sympy.log(s), sd),
    "lomax": lambda s, c: named.lomax(c, s),
    "pareto": lambda s, b: shifted_by(s, named.lomax(b, s)),
    "fisk": lambda s, c: named.loglogistic(c, s),
    "rayleigh": lambda s: survival(exp(-((x / s) ** 2) / 2)),
    "halfnorm": lambda s: survival(sympy.erfc(x / (s * sympy.sqrt(2)))),
    "halfcauchy": lambda s: cdf(2 * sympy.atan(x / s) / sympy.pi),
    "halflogistic": lambda s: survival(2 / (1 + exp(x / s))),
    "gompertz": lambda s, c: survival(exp(-c * (exp(x / s) - 1))),
    "triang": _triangular,
    "genpareto": _generalised_pareto,
    "beta": _beta,
    "burr12": lambda s, c, d: survival(power(1 + power(x / s, c), -d)),
    "exponweib": lambda s, a, c: cdf(power(1 - exp(-power(x / s, c)), a)),
    "invweibull": lambda s, c: cdf(exp(-power(x / s, -c))),
    "invgamma": lambda s, a: cdf(sympy.uppergamma(as_shape(a), s / x) / sympy.gamma(as_shape(a))),
    "invgauss": _inverse_gaussian,
    "wald": lambda s: _inverse_gaussian(s, S.One),
    "fatiguelife": lambda s, c: survival(NormalSurvival((sqrt(x / s) - sqrt(s / x)) / c)),
    "levy": lambda s: cdf(sympy.erfc(sqrt(s / (2 * x)))),
    "gengamma": _generalised_gamma,
    "chi": lambda s, df: _generalised_gamma(s * sqrt(2), df / 2, S(2)),
    "maxwell": lambda s: _generalised_gamma(s * sqrt(2), S(3) / 2, S(2)),
    "nakagami": lambda s, nu: _generalised_gamma(s / sqrt(nu), nu, S(2)),
    "burr": lambda s, c, d: cdf(power(1 + power(x / s, -c), -d)),
    "exponpow": lambda s, b: survival(exp(1 - exp(power(x / s, b)))),
    "foldnorm": lambda s, c: survival(NormalSurvival(x / s - c) + NormalSurvival(x / s + c)),
    "gibrat": lambda s: named.lognormal(log(s), 1),
    "betaprime": _beta_prime,
    "f": lambda s, m, n: _beta_prime(s * n / m, m / 2, n / 2),
    "arcsine": lambda s: _beta(s, S.Half, S.Half),
    "geom": lambda s, p: (
        survival(power(1 - p, sympy.floor(x / s))) if p < 1 else named.deterministic(s)
    ),
    "powerlaw": lambda s, a: cdf(_up_to(s, power(x / s, a), 1)),
    "truncexpon": lambda s, b: cdf(_up_to(b * s, (1 - exp(-x / s)) / (1 - exp(-b)), 1)),
}


y = sympy.Dummy("y", real=True)

# Each takes scipy's shapes, and returns the ends of the support and, between them, a falling
# function of y. The survival function is that, stretched to run from 1 to 0.
STANDARD: dict[str, Callable[..., tuple[Expr, Expr, Expr]]] = {
    "norm": lambda: (-oo, oo, NormalSurvival(y)),
    "truncnorm": lambda a, b: (a, b, NormalSurvival(y)),
    "logistic": lambda: (-oo, oo, 1 / (1 + exp(y))),
    "gumbel_r": lambda: (-oo, oo, 1 - exp(-exp(-y))),
    "gumbel_l": lambda: (-oo, oo, exp(-exp(y))),
    "exponnorm": lambda k: (
        -oo,
        oo,
        NormalSurvival(y) + exp(1 / (2 * k**2) - y / k) * NormalSurvival(1 / k - y),
    ),
    "laplace": lambda: (-oo, oo, cases((1 - exp(y) / 2, below(y, S.Zero)), (exp(-y) / 2, True))),
    "loguniform": lambda a, b: (a, b, -log(y)),
    "reciprocal": lambda a, b: (a, b, -log(y)),
    "truncweibull_min": lambda c, a, b: (a, b, exp(-power(y, c))),
    "truncpareto": lambda b, c: (S.One, c, power(y, -b) / b),
}
