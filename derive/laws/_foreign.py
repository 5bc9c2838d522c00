"""Laws from ``scipy.stats`` and ``sympy.stats``."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, S, exp, oo

from derive._errors import InputError
from derive._limits import brief, suggestion
from derive._numbers import POSITIVE, constant, exact
from derive._symbolic.signs import sign
from derive._symbolic.special import NormalSurvival
from derive._symbolic.trees import as_shape, below, cases, power, substitute
from derive.laws import _families as named
from derive.laws._combined import mixture, shifted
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


def _beta(s: Expr, a: Expr, b: Expr) -> Patience:
    gammas = [sympy.gamma(as_shape(value)) for value in (a + b, a, b)]
    shape = power(x / s, a - 1) * power(1 - x / s, b - 1)
    return density(_up_to(s, gammas[0] / (gammas[1] * gammas[2] * s) * shape, 0))


# Each takes scipy's scale and then its shapes, and returns the law with its support moved to 0.
_SCIPY: dict[str, Callable[..., Patience]] = {
    "expon": lambda s: named.exponential(mean=s),
    "uniform": lambda s: named.uniform(0, s),
    "gamma": lambda s, a: named.gamma(a, scale=s),
    "erlang": lambda s, a: named.gamma(a, scale=s),
    "chi2": lambda s, df: named.gamma(df / 2, scale=2 * s),
    "weibull_min": lambda s, c: named.weibull(c, s),
    "lognorm": lambda s, sd: named.lognormal(sympy.log(s), sd),
    "lomax": lambda s, c: named.lomax(c, s),
    "pareto": lambda s, b: named.lomax(b, s),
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
    "invgauss": lambda s, m: cdf(
        NormalSurvival((1 - x / (s * m)) * sympy.sqrt(s / x))
        + exp(2 / m) * NormalSurvival((1 + x / (s * m)) * sympy.sqrt(s / x))
    ),
    "powerlaw": lambda s, a: cdf(_up_to(s, power(x / s, a), 1)),
    "truncexpon": lambda s, b: cdf(_up_to(b * s, (1 - exp(-x / s)) / (1 - exp(-b)), 1)),
}


def from_scipy(frozen: Any) -> Patience:
    """The law of a frozen ``scipy.stats`` distribution."""
    name = frozen.dist.name
    if name not in _SCIPY:
        raise InputError(
            f"scipy.stats.{name} is not known here{suggestion(name, _SCIPY)}; state the law by "
            f"survival(...) or density(...). Known: {', '.join(_SCIPY)}"
        )
    shape_names = (frozen.dist.shapes or "").replace(",", " ").split()
    given = {
        "loc": 0,
        "scale": 1,
        **dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)),
        **frozen.kwds,
    }
    kind = {"genpareto": "real", "triang": "zero or positive"}.get(name, POSITIVE)
    shapes = [constant(given[key], f"the {key} of {name}", kind) for key in shape_names]
    scale = constant(given["scale"], "scale", POSITIVE)
    start = constant(given["loc"], "loc") + (scale if name == "pareto" else 0)
    return _moved(start, _SCIPY[name](scale, *shapes))


def _moved(start: Expr, law: Patience) -> Patience:
    if sign(start) == -1:
        raise InputError(f"patience cannot be negative, but this law starts at {brief(start)}")
    return law if start == 0 else shifted(start, law)


# Each takes a scale factor and then the arguments of sympy's distribution.
_SYMPY: dict[str, Callable[..., Patience]] = {
    "ExponentialDistribution": lambda s, rate: named.exponential(rate=rate / s),
    "UniformDistribution": lambda s, low, high: named.uniform(s * low, s * high),
    "GammaDistribution": lambda s, k, theta: named.gamma(k, scale=s * theta),
    "WeibullDistribution": lambda s, scale, k: named.weibull(k, s * scale),
    "LogNormalDistribution": lambda s, m, sd: named.lognormal(m + sympy.log(s), sd),
    "LomaxDistribution": lambda s, k, scale: named.lomax(k, s * scale),
    "LogLogisticDistribution": lambda s, scale, k: named.loglogistic(k, s * scale),
    "ParetoDistribution": lambda s, low, k: shifted(s * low, named.lomax(k, s * low)),
}


def from_sympy(expression: Expr) -> Patience:
    """The law of a ``sympy.stats`` variable X, or of ``a*X + b``."""
    from sympy.stats.rv import RandomSymbol

    variables = expression.atoms(RandomSymbol)
    variable = next(iter(variables))
    line = expression.xreplace({variable: x})
    if len(variables) > 1 or line.diff(x).has(x) or sign(line.diff(x)) != 1:
        raise InputError(
            f"{brief(expression)} is not a*X + b for one random variable X and a > 0; "
            "state the law by survival(...) or density(...)"
        )
    scale, start = exact(line.diff(x), "the scale"), exact(line.subs(x, 0), "the shift")
    law = variable.pspace.distribution
    if type(law).__name__ in _SYMPY:
        arguments = (exact(argument, "a parameter") for argument in law.args)
        return _moved(start, _SYMPY[type(law).__name__](scale, *arguments))
    if getattr(variable.pspace, "is_Finite", False):
        points = [named.deterministic(scale * value + start) for value in law.dict]
        return mixture(list(law.dict.values()), points)
    if not isinstance(law.set, sympy.Interval):
        raise InputError(f"{type(law).__name__} has infinitely many atoms, which is not supported")
    low, high = (
        edge if edge.is_infinite else scale * exact(edge, "an end") for edge in law.set.args[:2]
    )
    if low is -oo or sign(low) == -1:
        raise InputError(f"patience cannot be negative, but {type(law).__name__} starts at {low}")
    body = substitute(exact(law.pdf(x), "the density"), {x: x / scale}) / scale
    before = [(S.Zero, below(x, low))] if low != 0 else []
    return _moved(start, density(cases(*before, (body, below(x, high)), (S.Zero, True))))
