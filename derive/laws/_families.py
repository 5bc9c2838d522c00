"""The named families. Each parameter may be a number or a symbol."""

from __future__ import annotations

from collections.abc import Iterable

import sympy
from sympy import Expr, S, exp, oo

from derive._core.errors import InputError
from derive._core.expressions.trees import as_exponent, as_shape, power, tidy
from derive._core.reading.numbers import NONNEGATIVE, REAL
from derive._core.special.functions import NormalDensity, NormalSurvival
from derive._core.types import Number
from derive.laws._patience import Patience
from derive.laws._piece import Piece, Shape, piece
from derive.laws._registry import (
    build,
    family,
    increasing,
    one_given,
    parameter,
    parameters,
    shape_parameter,
    weights_for,
)
from derive.symbols import x


def _whole_line(
    survival: Expr,
) -> Shape:
    return Shape((piece(S.Zero, oo, survival),))


def _exponentials(weights: tuple[Expr, ...], means: list[Expr], conditions: tuple = ()) -> Shape:
    phases = list(zip(weights, means, strict=True))
    only = piece(
        S.Zero,
        oo,
        sympy.Add(*(w * exp(-x / m) for w, m in phases)),
        known_area=lambda: sympy.Add(*(w * m * (1 - exp(-x / m)) for w, m in phases)),
    )
    return Shape((only,), lambda: sympy.Add(*(w * m for w, m in phases)), conditions)


@family
def exponential(*, mean: Number | None = None, rate: Number | None = None) -> Patience:
    """Exponential patience, which makes the queue Erlang-A. Name the parameter: mean or rate.

    Parameters
    ----------
    mean : number or symbol, optional
        The mean patience.
    rate : number or symbol, optional
        One over the mean.

    Returns
    -------
    Patience

    Examples
    --------
    >>> exponential(rate=2).survival
    exp(-2*x)
    """
    key = one_given("exponential", mean=mean, rate=rate)
    value = parameter(mean if key == "mean" else rate, key)
    means = [value if key == "mean" else 1 / value]
    return build("exponential", lambda: _exponentials((S.One,), means), **{key: value})


@family
def hyperexponential(
    weights: Iterable[Number],
    *,
    means: Iterable[Number] | None = None,
    rates: Iterable[Number] | None = None,
) -> Patience:
    """A mixture of exponential laws, given by their means or their rates.

    Parameters
    ----------
    weights : list of numbers or symbols
        The share of callers in each phase. They sum to 1.
    means, rates : list of numbers or symbols, optional
        Each phase's mean, or one over it. Give one of the two.

    Returns
    -------
    Patience

    Examples
    --------
    >>> hyperexponential(["1/2", "1/2"], means=[1, 5]).mean
    3
    """
    key = one_given("hyperexponential", means=means, rates=rates)
    values = parameters(means if key == "means" else rates, key)
    shares, conditions = weights_for(weights, len(values))
    phases = [value if key == "means" else 1 / value for value in values]
    return build(
        "hyperexponential",
        lambda: _exponentials(shares, phases, conditions),
        weights=shares,
        **{key: values},
    )


@family
def uniform(low: Number, high: Number) -> Patience:
    """Uniform between ``low`` and ``high``.

    Parameters
    ----------
    low, high : number or symbol
        The shortest patience, which may be 0, and the longest.

    Returns
    -------
    Patience

    Examples
    --------
    >>> uniform(1, 4).breakpoints
    (1, 4)
    """
    a, b = parameter(low, "low", NONNEGATIVE), parameter(high, "high")
    conditions = increasing((a, b), "the ends of a uniform law")

    def shape() -> Shape:
        rise = (x - a) / (b - a)
        middle = Piece(a, b, 1 - rise, rise, None, lambda: x - a - (x - a) ** 2 / (2 * (b - a)))
        before = [] if a == 0 else [piece(S.Zero, a, S.One)]
        return Shape((*before, middle, piece(b, oo, S.Zero)), lambda: (a + b) / 2, conditions)

    return build("uniform", shape, low=a, high=b)


@family
def deterministic(value: Number) -> Patience:
    """Every caller waits exactly this long. Zero gives the loss system, Erlang-B.

    Parameters
    ----------
    value : number or symbol
        The patience of every caller.

    Returns
    -------
    Patience

    Examples
    --------
    >>> deterministic(2).atoms
    {2: 1}
    """
    limit = parameter(value, "value", NONNEGATIVE)
    before = [] if limit == 0 else [piece(S.Zero, limit, S.One)]
    return build("deterministic", lambda: Shape((*before, piece(limit, oo, S.Zero))), value=limit)


def _gamma_law(name: str, k: Expr, **options: Number | None) -> Patience:
    key = one_given(name, **options)
    value = parameter(options[key], key)
    scale = {"scale": value, "mean": value / k, "rate": 1 / value}[key]

    def shape() -> Shape:
        y, whole = x / scale, sympy.gamma(as_shape(k))
        survival = tidy(sympy.uppergamma(as_shape(k), y) / whole)
        below_x = sympy.lowergamma(as_shape(k + 1), y) / whole
        cdf = 1 - survival if k.is_Integer and k <= 6 else sympy.lowergamma(as_shape(k), y) / whole
        density = power(y, k - 1) * exp(-y) / (scale * whole)
        only = Piece(
            S.Zero, oo, survival, cdf, density, lambda: tidy(x * survival + scale * below_x)
        )
        return Shape((only,), lambda: k * scale)

    return build(name, shape, shape=k, **{key: value})


@family
def gamma(
    shape: Number,
    *,
    scale: Number | None = None,
    mean: Number | None = None,
    rate: Number | None = None,
) -> Patience:
    """The gamma law, given by its shape and one of scale, mean and rate.

    Parameters
    ----------
    shape : number or symbol
        The density starts like ``x**(shape - 1)``.
    scale, mean, rate : number or symbol, optional
        Give one. The mean is ``shape*scale``, and the rate is one over the scale.

    Returns
    -------
    Patience

    Examples
    --------
    >>> gamma("1/2", scale=4).mean
    2
    """
    return _gamma_law("gamma", shape_parameter(shape), scale=scale, mean=mean, rate=rate)


@family
def erlang(
    shape: Number,
    *,
    mean: Number | None = None,
    scale: Number | None = None,
    rate: Number | None = None,
) -> Patience:
    """A sum of ``shape`` exponential phases. ``mean`` is the sum's; scale and rate a phase's.

    Parameters
    ----------
    shape : int or symbol
        The number of phases.
    mean, scale, rate : number or symbol, optional
        Give one. The mean is ``shape*scale``, and the rate is one over the scale.

    Returns
    -------
    Patience

    Examples
    --------
    >>> erlang(2, rate=1).density
    x*exp(-x)
    """
    k = shape_parameter(shape)
    if k.is_number and not k.is_Integer:
        raise InputError(f"an Erlang shape is a whole number, not {k}", "use gamma(...)")
    return _gamma_law("erlang", k, mean=mean, scale=scale, rate=rate)


@family
def weibull(shape: Number, scale: Number) -> Patience:
    """Survival ``exp(-(x/scale)**shape)``.

    Parameters
    ----------
    shape : number or symbol
        Above 1 the hazard rate rises, and below 1 it falls.
    scale : number or symbol
        The time at which the survival function is ``1/e``.

    Returns
    -------
    Patience

    Examples
    --------
    >>> weibull(2, 3).hazard
    2*x/9
    """
    k, s = shape_parameter(shape), parameter(scale, "scale")

    def form() -> Shape:
        y = power(x / s, k)
        only = piece(
            S.Zero, oo, exp(-y), known_area=lambda: s / k * sympy.lowergamma(as_shape(1 / k), y)
        )
        return Shape((only,), lambda: s * sympy.gamma(as_exponent(1 + 1 / k)))

    return build("weibull", form, shape=k, scale=s)


@family
def lognormal(log_mean: Number, log_sd: Number) -> Patience:
    """The logarithm of patience is normal, with this mean and standard deviation.

    Parameters
    ----------
    log_mean : number or symbol
        The mean of the logarithm, of any sign. It is not the mean patience.
    log_sd : number or symbol
        The standard deviation of the logarithm.

    Returns
    -------
    Patience

    Examples
    --------
    >>> lognormal(0, 1).mean
    exp(1/2)
    """
    m, s = parameter(log_mean, "log_mean", REAL), parameter(log_sd, "log_sd")

    def form() -> Shape:
        z, mean = (sympy.log(x) - m) / s, exp(m + s**2 / 2)
        only = Piece(
            S.Zero,
            oo,
            NormalSurvival(z),
            NormalSurvival(-z),
            NormalDensity(z) / (s * x),
            lambda: x * NormalSurvival(z) + mean * NormalSurvival(s - z),
        )
        return Shape((only,), lambda: mean)

    return build("lognormal", form, log_mean=m, log_sd=s)


@family
def lomax(shape: Number, scale: Number) -> Patience:
    """Survival ``(1 + x/scale)**-shape``. The mean is infinite for a shape of 1 or less.

    Parameters
    ----------
    shape : number or symbol
        The power with which the tail falls.
    scale : number or symbol
        The hazard rate is ``shape/(scale + x)``.

    Returns
    -------
    Patience

    Examples
    --------
    >>> lomax(3, 2).mean
    1
    """
    k, s = shape_parameter(shape), parameter(scale, "scale")
    return build("lomax", lambda: _whole_line(power(1 + x / s, -k)), shape=k, scale=s)


@family
def loglogistic(shape: Number, scale: Number) -> Patience:
    """Survival ``1/(1 + (x/scale)**shape)``. The mean is infinite for a shape of 1 or less.

    Parameters
    ----------
    shape : number or symbol
        The power with which the tail falls.
    scale : number or symbol
        The median patience.

    Returns
    -------
    Patience

    Examples
    --------
    >>> loglogistic(2, 3).mean
    3*pi/2
    """
    k, s = shape_parameter(shape), parameter(scale, "scale")
    return build("loglogistic", lambda: _whole_line(1 / (1 + power(x / s, k))), shape=k, scale=s)
