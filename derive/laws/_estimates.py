"""Laws from other libraries' estimates: scipy's ``ecdf``, and lifelines' univariate models."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from derive._core import limits
from derive._core.errors import AccuracyWarning, InputError
from derive._core.expressions.trees import as_shape, below, cases, power
from derive._core.floats.functions import CHECKING, FloatFormula
from derive._core.reading.numbers import exact
from derive._core.types import Floats
from derive.laws import _families as families
from derive.laws._combined import mixture_of
from derive.laws._formulas import survival
from derive.laws._patience import Patience
from derive.laws._piecewise import empirical, piecewise_hazard
from derive.symbols import x

_CURVES = ("KaplanMeierFitter", "BreslowFlemingHarringtonFitter", "NelsonAalenFitter")
_REMEDY = "take a univariate model, or use derive.fit"


def is_estimate(spec: object) -> bool:
    return _from_lifelines(spec) or type(spec).__name__ in (
        "ECDFResult",
        "EmpiricalDistributionFunction",
    )


def _from_lifelines(spec: object) -> bool:
    return any(kind.__module__.startswith("lifelines.") for kind in type(spec).__mro__)


def from_estimate(given: Any) -> Patience:
    if not _from_lifelines(given):
        curve = getattr(given, "sf", given)
        rises = curve.evaluate(-np.inf) == 0
        return _steps(curve.quantiles, 1 - curve.probabilities if rises else curve.probabilities)
    kind = type(given).__name__
    if kind not in (*_CURVES, *_MODELS):
        raise InputError(f"lifelines' {kind} gives no single law that is known here", _REMEDY)
    if not hasattr(given, "timeline"):
        raise InputError(f"this {kind} has not been fitted", "call its fit first")
    if kind in _CURVES:
        return _curve(given)
    law = _MODELS[kind](*(float(given.params_[name]) for name in given.params_.index), model=given)
    points = np.quantile(given.timeline[given.timeline > 0], [0.11, 0.47, 0.83])
    own = np.ravel(given.survival_function_at_times(points))
    if not np.allclose(FloatFormula(law.survival, CHECKING)(points), own, rtol=1e-6, atol=1e-9):
        raise InputError(f"this {kind} is not the law that its name suggests", _REMEDY)
    return law


def _curve(model: Any) -> Patience:
    by_hazard = type(model).__name__ == "NelsonAalenFitter"
    table = model.cumulative_hazard_ if by_hazard else model.survival_function_
    if table.shape[1] != 1:
        raise InputError("this estimate has two bounds in place of one curve", _REMEDY)
    times, values = table.index.to_numpy(float), table.to_numpy(float)[:, 0]
    events = getattr(model, "event_table", None)
    if events is not None and not np.isin(events.index[events["observed"] > 0], times).all():
        raise InputError("this estimate's timeline misses some of its steps", "leave timeline out")
    return _steps(times, np.exp(-values) if by_hazard else values)


def _steps(times: Floats, levels: Floats) -> Patience:
    reach, falls = times[-1], np.diff(levels, prepend=1) < 0
    times, levels = times[falls], levels[falls]
    if not times.size:
        raise InputError("nobody hangs up in this estimate", "for Erlang C, write erlang_c()")
    if levels[-1] > 0:
        _warn(
            f"the estimate ends at {reach:.4g} with {levels[-1]:.1%} of callers still waiting. "
            "Their patience is unknown, and this law has them wait for ever; derive.fit gives a "
            "tail"
        )
    if times.size > limits.PIECES:
        # Each group's step stands at its middle, so that the error has both signs.
        bands = np.floor((1 - levels) / (1 - levels[-1]) * (limits.PIECES - 2)) + (times > 0)
        last = np.flatnonzero(np.diff(bands, append=np.inf))
        middle = (np.append(0, last[:-1] + 1) + last) // 2
        places = np.searchsorted(times[middle], times, side="right")
        error = np.abs(np.append(1, levels[last])[places] - levels).max()
        _warn(
            f"the estimate's {times.size:,} steps are merged into {last.size:,}, which moves its "
            f"survival function by up to {error:.1g}"
        )
        times, levels = times[middle], levels[last]
    return empirical(times.tolist(), levels.tolist())


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=6)


def _generalised_gamma(location: float, log_scale: float, bend: float, model: Any) -> Patience:
    sigma = float(np.exp(log_scale))
    if bend == 0:
        return families.lognormal(location, sigma)
    # The scale stays out of the power, where sympy would look for the roots of its digits.
    shape, exponent = exact(bend**-2, "a shape"), exact(bend / sigma, "a power")
    factor = exact(float(bend**-2 * np.exp(-location * bend / sigma)), "a scale")
    part = sympy.uppergamma if bend > 0 else sympy.lowergamma
    whole = sympy.gamma(as_shape(shape))
    return survival(part(as_shape(shape), factor * power(x, exponent)) / whole)


def _spline(*weights: float, model: Any) -> Patience:
    """Royston & Parmar's: the logarithm of the cumulative hazard is a spline in log x."""
    knots = [exact(float(np.log(knot)), "a knot") for knot in model.knot_locations]
    level, slope, *bends = (exact(weight, "a weight") for weight in weights)
    shares = [(knots[-1] - knot) / (knots[-1] - knots[0]) for knot in knots[1:-1]]
    at_first = -sum(bend * share for bend, share in zip(bends, shares, strict=True))
    cubes, y = [at_first, *bends, -at_first - sum(bends)], sympy.Dummy()
    spent, branches = level + slope * y, []
    for knot, cube in zip([*knots, sympy.oo], [*cubes, 0], strict=True):
        linear = spent.coeff(y)
        rest = (spent - linear * y).subs(y, sympy.log(x))
        branches.append((sympy.exp(-power(x, linear) * sympy.exp(rest)), below(x, sympy.exp(knot))))
        spent = sympy.expand(spent + cube * (y - knot) ** 3) if cube else spent
    return survival(cases(*branches))


def _with_cure(cured: float, *others: float, model: Any) -> Patience:
    base = model._base_fitter  # noqa: SLF001
    if type(base).__name__ not in _MODELS:
        raise InputError(f"lifelines' {type(base).__name__} is not known here", _REMEDY)
    rest, share = _MODELS[type(base).__name__](*others, model=base), exact(cured, "a share")
    return mixture_of([share, 1 - share], [survival(1), rest])


# Each takes the model's parameters in lifelines' order.
_MODELS: dict[str, Callable[..., Patience]] = {
    "ExponentialFitter": lambda mean, model: families.exponential(mean=mean),
    "WeibullFitter": lambda scale, shape, model: families.weibull(shape, scale),
    "LogNormalFitter": lambda mean, sd, model: families.lognormal(mean, sd),
    "LogLogisticFitter": lambda scale, shape, model: families.loglogistic(shape, scale),
    "PiecewiseExponentialFitter": lambda *means, model: piecewise_hazard(
        np.asarray(model.breakpoints, float).tolist(), [1 / mean for mean in means]
    ),
    "GeneralizedGammaFitter": _generalised_gamma,
    "SplineFitter": _spline,
    "MixtureCureFitter": _with_cure,
}
