"""What a fitted law's uncertainty, and the reach of its data, mean for a number of servers."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from derive._core import Error, Floats, Integers
from derive._fitting import Fit, beyond_reach, region_of
from verify._exact.entry import exact_array
from verify._exact.floats.members import Family


def staffing_range(
    fit: Fit, servers: Integers, solve: Callable[[Family], tuple[Integers, Floats]]
) -> Floats:
    """The least and the most servers over the fit's 95% region; nan where that is unknown.

    ``solve`` gives the whole and the real optima. The ends of the region's axes show in which
    direction the optimum climbs, and the extremes lie that way.
    """
    region, unknown = region_of(fit), np.full((2, *servers.shape), np.nan)
    if region is None:
        return unknown
    unit = np.eye(len(region.axes)).reshape(len(region.axes), *[1] * servers.ndim, -1)
    try:
        whole, real = solve(Family(region.model, region.at(np.concatenate([unit, -unit]))))
        found = [servers[None], whole]
        if len(unit) > 1:
            slopes = np.moveaxis(np.subtract(*np.split(real, 2)), 0, -1)
            # Rounded, so that like queues share their laws. The loss is of second order.
            steepest = np.round(20 * slopes / (np.abs(slopes).max(-1, keepdims=True) + 1e-300))
            steepest /= np.maximum(np.linalg.norm(steepest, axis=-1, keepdims=True), 1)
            found += solve(Family(region.model, region.at(np.array([steepest, -steepest]))))[:1]
    except Error:  # some of the region's laws are none, or let no staffing meet the targets
        return unknown
    every = np.concatenate(found).astype(float)
    return np.array([every.min(axis=0), every.max(axis=0)])


def extrapolation(fit: Fit, queue: Mapping[str, Any], servers: Integers) -> list[str]:
    """A warning, if callers would wait longer than any in the log did."""
    rates = {name: queue[name] for name in ("arrival_rate", "service_rate")}
    share = np.max(exact_array(fit, **rates, servers=servers, deadline=fit.reach).tail, initial=0)
    return beyond_reach(float(share), fit.reach, "At this staffing")
