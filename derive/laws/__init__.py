"""Patience laws. Law text, as in ``derive.patience("uniform(0, 6)")``, calls these functions."""

from derive.laws._classical import erlang_a, erlang_b, erlang_c
from derive.laws._composite import balking, mixture, shifted
from derive.laws._families import (
    deterministic,
    erlang,
    exponential,
    gamma,
    hyperexponential,
    loglogistic,
    lognormal,
    lomax,
    uniform,
    weibull,
)
from derive.laws._formulas import cdf, density, hazard, survival
from derive.laws._generic import generic
from derive.laws._patience import Patience
from derive.laws._piecewise import empirical, piecewise_hazard

__all__ = [
    "Patience",
    "balking",
    "cdf",
    "density",
    "deterministic",
    "empirical",
    "erlang",
    "erlang_a",
    "erlang_b",
    "erlang_c",
    "exponential",
    "gamma",
    "generic",
    "hazard",
    "hyperexponential",
    "loglogistic",
    "lognormal",
    "lomax",
    "mixture",
    "piecewise_hazard",
    "shifted",
    "survival",
    "uniform",
    "weibull",
]
