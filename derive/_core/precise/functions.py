"""Each operation on tracked numbers: its value, and how it magnifies the error of its input."""

import math
from collections.abc import Callable

import mpmath
from mpmath import libmp
from mpmath.libmp import fone, fzero, mpf_add, mpf_mul
from mpmath.libmp.libmpf import mpf_round_int
from scipy import special

from derive._core.errors import PrecisionError
from derive._core.precise.contexts import NotReal, Tracked, context, magnitude, rounded_up
from derive._core.precise.masses import erlang_b
from derive._core.types import Context, Real

_LARGEST_EXPONENT_BITS = 900


def _whole(error: float) -> float:
    """An error bound must be an int or infinite: a float would round off a huge exponent."""
    return math.ceil(error) if isinstance(error, float) and math.isfinite(error) else error


def add(terms: list[Tracked], bits: int) -> Tracked:
    total, error = terms[0]
    for value, other in terms[1:]:
        total = mpf_add(total, value, bits)
        if other > error:
            error = other
    return total, error + len(terms).bit_length()


def multiply(factors: list[Tracked], bits: int) -> Tracked:
    product, error = factors[0]
    for value, other in factors[1:]:
        if product[1] and value[1]:
            error = max(
                error + value[2] + value[3], other + product[2] + product[3], error + other - bits
            )
        else:
            sizes = (error + magnitude(value), other + magnitude(product), error + other - bits)
            error = max((size for size in sizes if size == size), default=math.inf)
        product = mpf_mul(product, value, bits)
    return product, error + len(factors).bit_length()


def power(arguments: list[Tracked], bits: int) -> Tracked:
    (base, error), (exponent, exponent_error) = arguments
    size = magnitude(base)
    if exponent == fzero and exponent_error == -math.inf:
        return ONE
    if error - bits > size - 4 or base == fzero:
        if exponent[0]:
            # A base that is only unresolved, and not zero, calls for more bits.
            return (libmp.finf if base == fzero else fone), math.inf
        return fzero, _whole((error - bits + 5) * libmp.to_float(exponent)) + bits
    if not base[1]:
        return (fzero, -math.inf) if exponent[0] else (base, math.inf)
    if magnitude(exponent) + math.log2(abs(size) + 1) > _LARGEST_EXPONENT_BITS:
        return exp([multiply([log(arguments[:1], bits), arguments[1]], bits)], bits)
    value = libmp.mpf_pow(base, exponent, bits)
    lost = max(error - size + magnitude(exponent), exponent_error + int(size).bit_length(), 0)
    return value, magnitude(value) + lost + 1


def exp(arguments: list[Tracked], bits: int) -> Tracked:
    argument, error = arguments[0]
    if magnitude(argument) > _LARGEST_EXPONENT_BITS:
        return (fzero, -math.inf) if argument[0] else (libmp.finf, math.inf)
    value = libmp.mpf_exp(argument, bits)
    return value, value[2] + value[3] + (error if error > 0 else 0) + 1


def log(arguments: list[Tracked], bits: int) -> Tracked:
    argument, error = arguments[0]
    if argument == fzero:
        return libmp.fninf, math.inf
    value = libmp.mpf_log(argument, bits)
    return value, max(magnitude(value), error - magnitude(argument) + 1) + 1


def whole(rounding: str, arguments: list[Tracked], bits: int) -> Tracked:
    """``floor`` or ``ceiling``. An argument within its error of a whole number counts as that."""
    argument, error = arguments[0]
    if not argument[1] or error - bits > -8:
        return argument, error + 8
    value = mpf_round_int(argument, "n")
    if magnitude(libmp.mpf_sub(argument, value, 8)) > error - bits + 1:
        value = mpf_round_int(argument, rounding)
    return value, magnitude(value)


def _normal_density(mp: Context, z: Real) -> Real:
    return mp.zero if mp.mag(z) > _LARGEST_EXPONENT_BITS // 2 else mp.npdf(z)


def _normal_survival(mp: Context, z: Real) -> Real:
    return _erfc(mp, z / mp.sqrt(2)) / 2


def _erfc(mp: Context, z: Real) -> Real:
    if mp.mag(z) > _LARGEST_EXPONENT_BITS // 2:
        return mp.zero if z > 0 else mp.mpf(2)
    return mp.erfc(z)


def _normal_hazard(mp: Context, z: Real) -> Real:
    if z > 0 and mp.mag(z) > min(mp.prec, _LARGEST_EXPONENT_BITS) // 2:
        # Both parts underflow at last. Laplace's continued fraction gains 2*mag(z) bits a step.
        fraction = z
        for k in range(mp.prec // mp.mag(z) + 1, 0, -1):
            fraction = z + k / fraction
        return fraction
    return _normal_density(mp, z) / _normal_survival(mp, z)


def _normal_excess(mp: Context, k: Real, z: Real) -> Real:
    # The recurrence cancels z**2 at each step.
    wide = context(rounded_up(mp.prec + 32 + 2 * (int(k) + 1) * max(3, mp.mag(z))))
    z = wide.make_mpf(z._mpf_)
    before, moment = wide.one, _normal_hazard(wide, z) - z
    for j in range(1, int(k)):
        before, moment = moment, j * before - z * moment
    return moment


def _normal_within(mp: Context, z: Real, cut: Real) -> Real:
    if not cut:
        return mp.zero
    wide = context(rounded_up(mp.prec + 32 + max(0, -mp.mag(cut))))
    z, cut = wide.make_mpf(z._mpf_), wide.make_mpf(cut._mpf_)
    if z > 0:
        return 1 - _normal_survival(wide, z + cut) / _normal_survival(wide, z)
    return (_normal_survival(wide, -z - cut) - _normal_survival(wide, -z)) / _normal_survival(
        wide, z
    )


def _normal_quantile(mp: Context, p: Real) -> Real:
    if not 0 <= p <= 1:
        raise NotReal(f"no normal quantile at {mp.nstr(p, 6)}")
    if p > 0.5:
        return -_normal_quantile(mp, 1 - p)
    if not p:
        return mp.inf
    target = mp.log(p)
    z = mp.mpf(-float(special.ndtri_exp(float(target))))
    for _ in range(mp.prec.bit_length() + 2):
        step = (mp.log(_normal_survival(mp, z)) - target) / _normal_hazard(mp, z)
        z += step
        if not step or mp.mag(step) < -mp.prec // 2 - 4:
            break
    return z


def _lower_gamma(mp: Context, a: Real, z: Real) -> Real:
    if z > 2 * a + mp.prec:
        return mp.gamma(a) - _upper_gamma(mp, a, z)
    if z < 0:
        raise NotReal("incomplete gamma function of a negative number")
    return z**a * mp.exp(-z) / a * mp.hypsum(1, 1, ("Z", "R"), [1, a + 1], z, maxterms=10**6)


def _upper_gamma(mp: Context, a: Real, z: Real) -> Real:
    if mp.mag(z) > _LARGEST_EXPONENT_BITS:
        return mp.zero
    if a < -mp.prec and z > 0:
        return _upper_gamma_by_fraction(mp, a, z)
    from_pole = a if a > 0 else abs(a - mp.nint(a))
    if from_pole and (z < a + mp.prec / 2 if a > 0 else 0 < z < 1):
        # mpmath would first try its series in 1/z, which takes minutes at a tiny z.
        lost = 1.5 * float(max(z - max(a, 0), 0)) + max(-mp.mag(from_pole), 0)
        wide = context(rounded_up(mp.prec + 24 + lost))
        a, z = wide.make_mpf(a._mpf_), wide.make_mpf(z._mpf_)
        return wide.gamma(a) - _lower_gamma(wide, a, z)
    return mp.gammainc(a, z)


def _upper_gamma_by_fraction(mp: Context, a: Real, z: Real) -> Real:
    """Legendre's fraction: below ``a = -prec``, where series stall, each term gains a bit."""
    rest = mp.zero
    for k in range(mp.prec, 0, -1):
        rest = k * (k - a) / (z + 2 * k + 1 - a - rest)
    return z**a * mp.exp(-z) / (z + 1 - a - rest)


def _zeta(mp: Context, power: Real, first: Real | int = 1) -> Real:
    return mp.zeta(power, first)


def _exponential_integral(mp: Context, z: Real) -> Real:
    return mp.zero if z < 0 and mp.mag(z) > _LARGEST_EXPONENT_BITS else mp.ei(z)


def _bounded(
    name: str, most_bits: int = 4 * _LARGEST_EXPONENT_BITS
) -> Callable[[Context, Real], Real]:
    def call(mp: Context, z: Real) -> Real:
        if mp.mag(z) > most_bits:
            raise NotReal(f"{name} of a number beyond 2**{most_bits}")
        return getattr(mp, name)(z)

    return call


# log2 of the slope, from the context, the last argument and the value. Where a function has no
# entry, its relative error grows by at most the square of its arguments, as for erfc.
_SLOPES: dict[str, Callable[[Context, Real, Real], float]] = {
    **dict.fromkeys(("sin", "cos", "Abs", "Si"), lambda mp, z, value: 0),
    **dict.fromkeys(("atan", "asinh", "tanh", "erf"), lambda mp, z, value: -max(0, mp.mag(z) - 1)),
    "tan": lambda mp, z, value: mp.mag(1 + value**2),
    "asin": lambda mp, z, value: 1 - mp.mag(1 - z**2) / 2,
    "acos": lambda mp, z, value: 1 - mp.mag(1 - z**2) / 2,
    "atanh": lambda mp, z, value: 1 - mp.mag(1 - z**2),
    "Ei": lambda mp, z, value: (int(1.44 * z) if mp.mag(z) < 900 else -math.inf) + 3 - mp.mag(z),
    "LambertW": lambda mp, z, value: mp.mag(mp.exp(-value)) + 1 - mp.mag(1 + value),
    "erfinv": lambda mp, z, value: mp.mag(mp.exp(value**2)),
    "erfcinv": lambda mp, z, value: mp.mag(mp.exp(value**2)),
    "InverseNormalSurvival": lambda mp, z, value: 1 - mp.mag(mp.npdf(value)),
}

SPECIAL: dict[str, Callable[..., Real | mpmath.mpc]] = {
    **{name: _bounded(name) for name in ("sin", "cos", "tan", "sinh", "cosh", "gamma")},
    "tanh": lambda mp, z: mp.tanh(z) if abs(z) < mp.prec else mp.sign(z),
    "atan": lambda mp, z: mp.atan(z),
    "asin": lambda mp, z: mp.asin(z),
    "acos": lambda mp, z: mp.acos(z),
    "asinh": lambda mp, z: mp.asinh(z),
    "atanh": lambda mp, z: mp.atanh(z),
    "Abs": lambda mp, z: abs(z),
    "Si": lambda mp, z: mp.si(z),
    "zeta": _zeta,
    "erf": lambda mp, z: mp.erf(z) if abs(z) < mp.prec else mp.sign(z),
    "erfc": _erfc,
    "erfi": _bounded("erfi", 100),
    "erfinv": lambda mp, z: mp.erfinv(z),
    "erfcinv": lambda mp, z: _normal_quantile(mp, z / 2) / mp.sqrt(2),
    "Ei": _exponential_integral,
    "expint": lambda mp, order, z: z ** (order - 1) * _upper_gamma(mp, 1 - order, z),
    "lowergamma": _lower_gamma,
    "uppergamma": _upper_gamma,
    "LambertW": lambda mp, branch, z: mp.lambertw(z, int(branch)),
    "hyper": lambda mp, a, b, c, z: mp.hyp2f1(a, b, c, z),
    "NormalDensity": _normal_density,
    "NormalSurvival": _normal_survival,
    "InverseNormalSurvival": _normal_quantile,
    "NormalHazard": _normal_hazard,
    "NormalExcess": _normal_excess,
    "NormalBeyond": lambda mp, z, cut: _normal_survival(mp, z + cut) / _normal_survival(mp, z),
    "NormalWithin": _normal_within,
    "ErlangB": erlang_b,
}


def special_function(name: str, arguments: list[Tracked], bits: int) -> Tracked:
    mp = context(bits)
    numbers = [mp.make_mpf(value) for value, _ in arguments]
    try:
        value = SPECIAL[name](mp, *numbers)
    except libmp.NoConvergence as failure:
        raise PrecisionError(f"{name} did not converge at {mp.nstr(numbers[-1], 8)}") from failure
    if not hasattr(value, "_mpf_"):
        raise NotReal(f"{name}({mp.nstr(numbers[-1], 8)}) is not real")
    size = magnitude(value._mpf_)
    if size == math.inf:
        return value._mpf_, size
    if name in _SLOPES:
        carried = arguments[-1][1] + _whole(_SLOPES[name](mp, numbers[-1], value))
        return value._mpf_, max(size, math.inf if carried != carried else carried) + 2
    lost: float = 0
    growth: float = 0
    absolute = -math.inf
    for raw, error in arguments:
        if raw[1]:
            lost, growth = max(lost, error - magnitude(raw)), max(growth, magnitude(raw))
        elif raw == fzero:
            absolute = max(absolute, error + max(size, 0))
    if name == "hyper" and numbers[-1] < -2:  # so far out it is a power, in effect
        growth = max(mp.mag(number) for number in (*numbers[:-1], growth))
    return value._mpf_, max(size + lost + 2 * growth + 4, absolute + 2)


ZERO: Tracked = (fzero, -math.inf)
ONE: Tracked = (fone, 1)
