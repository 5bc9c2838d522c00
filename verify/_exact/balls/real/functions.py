"""Each function that a formula may hold, on balls and on series.

A series comes back only if the function is analytic on the whole ball of its constant term. So a
formula that has a series on a ball is analytic there.
"""

from collections.abc import Callable
from math import prod

from flint import arb, arb_series

from verify._exact.balls.real.arithmetic import (
    ONE,
    ZERO,
    Unproved,
    Value,
    between,
    head,
    without_head,
)


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise Unproved(f"{what} is not shown to be smooth there")


def _is_series(z: Value) -> bool:
    return isinstance(z, arb_series)


def _chained(z: Value, value: arb, slope: Callable[[Value], Value]) -> Value:
    """A function of z, from its value and its derivative."""
    return (slope(z) * z.derivative()).integral() + value if _is_series(z) else value


def _monotone(function: Callable[[arb], arb], z: arb) -> arb:
    """On a wide ball, the values at its ends are far closer than Arb's own."""
    if z.is_exact() or z.rad() < 1e-12:
        return function(z)
    return between(function(z.lower()), function(z.upper()))


def reciprocal(z: Value) -> Value:
    _require(not head(z).contains(0), "a quotient")
    return z.inv() if _is_series(z) else 1 / z


def whole_power(z: Value, exponent: int) -> Value:
    if exponent < 0:
        return whole_power(reciprocal(z), -exponent)
    if exponent < 2:
        return z if exponent else ONE
    root = whole_power(z, exponent // 2)
    return root * root * z if exponent % 2 else root * root


def power(z: Value, exponent: Value) -> Value:
    if not _is_series(z) and not _is_series(exponent) and z.is_zero() and exponent > 0:
        return ZERO
    return exp(log(z) * exponent)


def exp(z: Value) -> Value:
    return z.exp()


def log(z: Value) -> Value:
    _require(head(z) > 0, "a logarithm or a root")
    return z.log()


def tanh(z: Value) -> Value:
    if not _is_series(z):
        return z.tanh()
    side = -1 if z[0].mid() < 0 else 1
    return without_head(side * 2 * reciprocal(exp(-2 * side * z) + 1)) + z[0].tanh()


def _inside_unit(z: Value) -> Value:
    """1 - z**2, which must be positive."""
    _require(abs(head(z)) < 1, "an inverse function")
    return 1 - z * z


def normal_density(z: Value) -> Value:
    return exp(-z * z / 2) / (2 * arb.pi()).sqrt()


def normal_survival(z: Value) -> Value:
    value = _monotone(lambda v: (v / arb(2).sqrt()).erfc() / 2, head(z))
    return _chained(z, value, lambda v: -normal_density(v))


def normal_hazard(z: Value) -> Value:
    value = _monotone(lambda v: normal_density(v) / normal_survival(v), head(z))
    if not _is_series(z):
        return value
    density = exp(without_head(-z * z / 2)) * value
    return density * reciprocal(1 - (density * z.derivative()).integral())


def inverse_normal_survival(p: Value) -> Value:
    _require(head(p) > 0 and head(p) < 1, "a normal quantile")
    value = _monotone(lambda v: (2 * v).erfcinv() * arb(2).sqrt(), head(p))
    return inverse_of(normal_survival, value, p)


def inverse_of(function: Callable[[Value], Value], root: arb, level: Value) -> Value:
    """The inverse function at a level, given the ball of its value."""
    if not _is_series(level):
        return root
    forward = function(arb_series([root, 1], prec=level.prec))
    _require(_is_series(forward) and not forward[1].contains(0), "an inverse function")
    return without_head(forward).reversion()(without_head(level)) + root


def _incomplete_gamma(shape: Value, z: Value, side: int) -> Value:
    _require(not _is_series(shape), "an incomplete gamma function of a changing shape")
    if not _is_series(z) and z.is_zero() and shape > 0:
        return ZERO if side > 0 else shape.gamma()
    whole = shape.is_integer() and shape > 0
    _require(whole or head(z) > 0, "an incomplete gamma function")

    def slope(v: Value) -> Value:
        rise = whole_power(v, int(shape.unique_fmpz()) - 1) if whole else power(v, shape - 1)
        return side * rise * exp(-v)

    def value(v: arb) -> arb:
        return v.gamma_lower(shape) if side > 0 else v.gamma_upper(shape)

    return _chained(z, _monotone(value, head(z)) if head(z) > 0 else value(head(z)), slope)


def _gamma(z: Value) -> Value:
    _require(head(z).gamma().is_finite(), "the gamma function")
    return z.gamma()


def _exponential_integral(z: Value) -> Value:
    _require(not head(z).contains(0), "Ei")
    return _chained(z, head(z).ei(), lambda v: exp(v) * reciprocal(v))


def _lambert(z: Value, branch: arb = ZERO) -> Value:
    index = int(branch.unique_fmpz())
    _require(head(z) > -(-ONE).exp() and (not index or (index == -1 and head(z) < 0)), "LambertW")
    return inverse_of(lambda w: w * exp(w), _monotone(lambda v: v.lambertw(index), head(z)), z)


def hypergeometric(upper: list[arb], lower: list[arb], z: Value) -> Value:
    excess = len(upper) - len(lower)
    _require(excess < 1 or (excess == 1 and head(z) < 1), "a hypergeometric function")
    if not _is_series(z):
        return z.hypgeom(upper, lower)
    found = [
        z[0].hypgeom([a + k for a in upper], [b + k for b in lower])
        * prod((a.rising(k) for a in upper), start=ONE)
        / prod((b.rising(k) for b in lower), start=arb.fac_ui(k))
        for k in range(z.prec)
    ]
    _require(all(term.is_finite() for term in found), "a hypergeometric function")
    return arb_series(found, prec=z.prec)(without_head(z))


def _extreme(side: int, *values: Value) -> Value:
    best = values[0]
    for other in values[1:]:
        if _is_series(best) or _is_series(other):
            lead = side * (head(other) - head(best))
            _require(not lead.contains(0), "a minimum, maximum or absolute value")
            best = other if lead > 0 else best
        else:
            best = best.max(other) if side > 0 else best.min(other)
    return best


def _step(z: Value, side: int) -> arb:
    _require(not _is_series(z) or not z[0].contains_integer(), "a floor")
    return head(z).floor() if side < 0 else head(z).ceil()


def _error_function(z: Value, side: int) -> Value:
    value = _monotone(arb.erf if side > 0 else arb.erfc, head(z))
    return _chained(z, value, lambda v: exp(-v * v) * (2 * side / arb.const_sqrt_pi()))


_MINUS_HALF = arb(-0.5)

FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "log": log,
    "sin": lambda z: z.sin(),
    "cos": lambda z: z.cos(),
    "tan": lambda z: z.sin() * reciprocal(z.cos()),
    "cot": lambda z: z.cos() * reciprocal(z.sin()),
    "sinh": lambda z: _chained(z, head(z).sinh(), lambda v: (exp(v) + exp(-v)) / 2),
    "cosh": lambda z: _chained(z, head(z).cosh(), lambda v: (exp(v) - exp(-v)) / 2),
    "tanh": tanh,
    "asin": lambda z: _chained(z, head(z).asin(), lambda v: power(_inside_unit(v), _MINUS_HALF)),
    "acos": lambda z: _chained(z, head(z).acos(), lambda v: -power(_inside_unit(v), _MINUS_HALF)),
    "atan": lambda z: _chained(z, head(z).atan(), lambda v: reciprocal(v * v + 1)),
    "asinh": lambda z: _chained(z, head(z).asinh(), lambda v: power(v * v + 1, _MINUS_HALF)),
    "atanh": lambda z: _chained(z, head(z).atanh(), lambda v: reciprocal(_inside_unit(v))),
    "erf": lambda z: _error_function(z, 1),
    "erfc": lambda z: _error_function(z, -1),
    "erfinv": lambda z: inverse_normal_survival((1 - z) / 2) / arb(2).sqrt(),
    "erfcinv": lambda z: inverse_normal_survival(z / 2) / arb(2).sqrt(),
    "Ei": _exponential_integral,
    "gamma": _gamma,
    "lowergamma": lambda shape, z: _incomplete_gamma(shape, z, 1),
    "uppergamma": lambda shape, z: _incomplete_gamma(shape, z, -1),
    "expint": lambda order, z: power(z, order - 1) * _incomplete_gamma(1 - order, z, -1),
    "LambertW": _lambert,
    "NormalDensity": normal_density,
    "NormalSurvival": normal_survival,
    "NormalHazard": normal_hazard,
    "InverseNormalSurvival": inverse_normal_survival,
    "Abs": lambda z: _extreme(1, z, -z) if _is_series(z) else abs(z),
    "Max": lambda *values: _extreme(1, *values),
    "Min": lambda *values: _extreme(-1, *values),
    "floor": lambda z: _step(z, -1),
    "ceiling": lambda z: _step(z, 1),
}
"""By the names of sympy's classes."""
