"""Laws from ``sympy.stats``."""

from collections.abc import Callable

import sympy
from sympy import Expr, S, oo

from derive._core.errors import InputError
from derive._core.expressions.trees import below, cases, power, substitute
from derive._core.limits import brief
from derive._core.precise.signs import sign
from derive._core.reading.numbers import exact
from derive.laws import _families as named
from derive.laws._combined import mixture_of, shifted_by
from derive.laws._formulas import density, survival
from derive.laws._patience import Patience
from derive.symbols import x


def _moved(start: Expr, law: Patience) -> Patience:
    if sign(start) == -1:
        raise InputError(f"patience cannot be negative, but this law starts at {brief(start)}")
    return law if start == 0 else shifted_by(start, law)


# Each takes a scale factor and then the arguments of sympy's distribution.
_SYMPY: dict[str, Callable[..., Patience]] = {
    "ExponentialDistribution": lambda s, rate: named.exponential(rate=rate / s),
    "UniformDistribution": lambda s, low, high: named.uniform(s * low, s * high),
    "GammaDistribution": lambda s, k, theta: named.gamma(k, scale=s * theta),
    "WeibullDistribution": lambda s, scale, k: named.weibull(k, s * scale),
    "LogNormalDistribution": lambda s, m, sd: named.lognormal(m + sympy.log(s), sd),
    "LomaxDistribution": lambda s, k, scale: named.lomax(k, s * scale),
    "LogLogisticDistribution": lambda s, scale, k: named.loglogistic(k, s * scale),
    "GeometricDistribution": lambda s, p: survival(power(1 - p, sympy.floor(x / s))),
    "ParetoDistribution": lambda s, low, k: shifted_by(s * low, named.lomax(k, s * low)),
}


def from_sympy(expression: Expr) -> Patience:
    """The law of a ``sympy.stats`` variable X, or of ``a*X + b``."""
    from sympy.stats.rv import RandomSymbol

    variables = expression.atoms(RandomSymbol)
    variable = next(iter(variables))
    line = expression.xreplace({variable: x})
    if len(variables) > 1 or line.diff(x).has(x) or sign(line.diff(x)) != 1:
        raise InputError(
            f"{brief(expression)} is not a*X + b for one random variable X and a > 0",
            "state the law by survival(...) or density(...)",
        )
    scale, start = exact(line.diff(x), "the scale"), exact(line.subs(x, 0), "the shift")
    law = variable.pspace.distribution
    if type(law).__name__ in _SYMPY:
        arguments = (exact(argument, "a parameter") for argument in law.args)
        return _moved(start, _SYMPY[type(law).__name__](scale, *arguments))
    if getattr(variable.pspace, "is_Finite", False):
        points = [named.deterministic(scale * value + start) for value in law.dict]
        return mixture_of(list(law.dict.values()), points)
    if not isinstance(law.set, sympy.Interval):
        raise InputError(f"{type(law).__name__} has infinitely many atoms, which is not supported")
    low, high = (
        edge if edge.is_infinite else scale * exact(edge, "an end") for edge in law.set.args[:2]
    )
    body = substitute(exact(law.pdf(x), "the density"), {x: x / scale}) / scale
    if low is -oo or sign(low) == -1:
        try:
            moved = substitute(body, {x: x - start})
            return density(cases((moved, below(x, high + start)), (S.Zero, True)))
        except InputError as failure:
            raise InputError(
                f"patience cannot be negative, but {type(law).__name__} starts at {low}, and on "
                f"x >= 0 {failure.reason}",
                failure.remedy,
            ) from None
    before = [(S.Zero, below(x, low))] if low != 0 else []
    return _moved(start, density(cases(*before, (body, below(x, high)), (S.Zero, True))))
