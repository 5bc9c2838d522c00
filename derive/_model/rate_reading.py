"""Read an arrival rate that may be uncertain, or an array of them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from derive._core.errors import InputError
from derive._core.reading.numbers import (
    NONNEGATIVE,
    broadcast_shape,
    constant,
    floats,
    queue_floats,
    require_countable,
)
from derive._core.types import Floats, Number, Numbers
from derive._model.arrivals import (
    ContinuousRate,
    FiniteRate,
    RateLaw,
    Rates,
    Scenarios,
    are_laws,
    mean_rates,
)
from derive._model.targets import Targets
from derive.laws._scipy import is_scipy, parameters_of
from derive.laws._spec import ScipyLaw

RateLike: TypeAlias = Numbers | Scenarios | ScipyLaw | Sequence[Number | Scenarios | ScipyLaw]
"""An arrival rate: a number, `Scenarios` or a scipy distribution; or an array of them."""

_NEGLIGIBLE = 1e-6
_OFFSETS = np.arange(-50_000, 50_000)
_NEWER_NAMES = {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}


def is_uncertain(value: object) -> bool:
    """Whether it is, or holds, the law of a rate."""
    if isinstance(value, float | int | str):
        return False
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        entries = value if isinstance(value, list | tuple) else np.asarray(value).flat
        return any(map(is_uncertain, entries))
    return isinstance(value, Scenarios | RateLaw) or is_scipy(value) or hasattr(value, "freeze")


def read_rates(value: Any, name: str = "arrival_rate") -> Any:
    """An array of `RateLaw` objects if any entry is uncertain; else the value as it is."""
    return _laws(value, name) if is_uncertain(value) else value


def _laws(value: Any, name: str) -> Rates:
    if isinstance(value, list | tuple) or np.ndim(value):
        parts = [_laws(entry, name) for entry in value]
        if len({part.shape for part in parts}) > 1:
            raise InputError(f"{name} is not a rectangular array")
        return np.stack(parts)
    if isinstance(value, np.ndarray):
        return _laws(value[()], name)
    if isinstance(value, RateLaw):
        return np.array(value, dtype=object)
    if isinstance(value, Scenarios):
        return np.array(FiniteRate(value.rates, value.weights), dtype=object)
    if not is_uncertain(value):
        return np.array(FiniteRate([constant(value, name, NONNEGATIVE)], [1]), dtype=object)
    if hasattr(value, "freeze"):
        if value.numargs or type(value).__name__.endswith("_gen"):
            raise InputError(f"give scipy.stats.{value.name} its parameters, as in gamma(100)")
        value = value.freeze()
    if not hasattr(value, "dist"):
        if np.ndim(value.support()[0]):
            raise InputError(f"{name} has arrays for parameters", "give a list of distributions")
        return np.array(_from_scipy(partial(_newer, value), partial(_same, value), name), object)
    named = parameters_of(value)
    arrays = np.broadcast_arrays(*named.values())
    laws = np.empty(arrays[0].shape, dtype=object)
    known: dict[tuple[Any, ...], RateLaw] = {}
    for index in np.ndindex(laws.shape):
        own = tuple(array[index].item() for array in arrays)
        if own not in known:
            values = dict(zip(named, own, strict=True))
            call, stated = partial(_frozen, value.dist, values), partial(value.dist, **values)
            known[own] = _from_scipy(call, stated, name)
        laws[index] = known[own]
    return laws


def _same(value: object) -> object:
    return value


def _frozen(family: Any, named: dict[str, Any], method: str, *points: Any) -> Any:
    if method == "is_discrete":
        return hasattr(family, "pmf")
    if method == "listed":
        return (family.xk + named["loc"], family.pk) if hasattr(family, "xk") else None
    if method == "lattice":  # scipy's own shift would miss the values that it rounds
        counts = family.ppf(0.5, **named | {"loc": 0}) + _OFFSETS
        return counts + named["loc"], family.pmf(counts, **named | {"loc": 0})
    return getattr(family, method)(*points, **named)


def _newer(variable: Any, method: str, *points: Any) -> Any:
    if method == "is_discrete":
        return any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
    if method == "listed":
        return None
    if method == "lattice":
        return (counts := variable.icdf(0.5) + _OFFSETS), variable.pmf(counts)
    return getattr(variable, _NEWER_NAMES.get(method, method))(*points)


def _from_scipy(call: Callable[..., Any], stated: Callable[[], Any], name: str) -> RateLaw:
    with np.errstate(all="ignore"):
        low, high = map(float, call("support"))
        if math.isnan(low) or math.isnan(high):
            raise InputError(f"scipy takes the parameters of the law of {name} to be invalid")
        discrete = call("is_discrete")
        negative = float(call("cdf", -1e-9 if discrete else 0.0)) if low < 0 else 0.0
    if not negative <= _NEGLIGIBLE:
        raise InputError(
            f"an arrival rate cannot be negative, but the law of {name} has a mass of "
            f"{negative:.3g} below 0",
            "take a law such as scipy.stats.gamma, or cut it off as scipy.stats.truncnorm does",
        )
    if not discrete:
        try:
            return ContinuousRate(call, stated)
        except InputError as cause:
            raise InputError(f"as {name}, {cause.reason}", cause.remedy) from None
    if (listed := call("listed")) is not None:
        rates, weights = listed
        return FiniteRate(rates[rates >= 0], weights[rates >= 0])
    rates, weights = call("lattice")
    if max(weights[0], weights[-1]) > 1e-30 or not abs(weights.sum() - 1) < 1e-8:
        raise InputError(
            f"the law of {name} does not lie on {_OFFSETS.size:,} values that are 1 apart",
            "take a continuous law, or derive.Scenarios",
        )
    kept = (rates >= 0) & (weights > 1e-300)
    law = FiniteRate(rates[kept], weights[kept], digits=8)
    law.highest = high
    return law


def read_queue(
    given: Mapping[str, Any], wanted: Targets, **others: Floats
) -> tuple[dict[str, Any], tuple[int, ...]]:
    """The queue's arrays, and the shape to which they, the targets and the others broadcast."""
    rates = given["arrival_rate"]
    queue = queue_floats(**{**given, "arrival_rate": mean_rates(rates)})
    bounds = {name: array for target in wanted.listed for name, array in target.arrays().items()}
    shape = broadcast_shape(queue | bounds | others)
    require_countable(queue["arrival_rate"], queue["service_rate"])
    return queue | ({"arrival_rate": rates} if are_laws(rates) else {}), shape


def moved_rate(noise: Any, centre: float, scale: float) -> RateLaw:
    """The law of ``centre + scale*Z``, for a continuous Z that is standard normal by default."""
    from scipy import stats

    if noise is None or hasattr(noise, "dist"):
        noise = stats.norm() if noise is None else noise
        own = {"scale": 1, **parameters_of(noise)}
        moved = noise.dist(
            **own | {"loc": centre + scale * own["loc"], "scale": scale * own["scale"]}
        )
        return _laws(moved, "arrival_rate").item()
    return _laws(centre + scale * noise, "arrival_rate").item()


def forecast(rates: Any, error: float) -> Any:
    """Gamma laws with these means, and this coefficient of variation. A rate of 0 is sure."""
    if not error:
        return rates
    from scipy import stats  # it is slow to import

    means = floats(rates, "arrival_rate", NONNEGATIVE)
    laws = _laws(
        stats.gamma(error**-2, scale=np.where(means > 0, means, 1) * error**2), "arrival_rate"
    )
    return np.where(means > 0, laws, _laws(0, "arrival_rate"))


def require_known(value: object, what: str, remedy: str) -> None:
    if is_uncertain(value):
        raise InputError(f"{what} takes a known arrival rate, not an uncertain one", remedy)
