"""What the waits say with no law assumed: Kaplan and Meier's curve, and the hazard rate in bins."""

from typing import NamedTuple

import numpy as np
from scipy import special

from derive._core.threads import without_warnings
from derive._core.types import Floats
from derive._fitting.sample import Sample


class Curve(NamedTuple):
    """Values with their 95% bounds, which are nan where they are not defined."""

    times: Floats
    values: Floats
    low: Floats
    high: Floats


def kaplan_meier(sample: Sample) -> Curve:
    """At the end of each recorded time's interval, with Greenwood's band on the log-log scale."""
    from scipy import stats

    left, served = (np.repeat(t.waits, t.counts.astype(int)) for t in (sample.left, sample.served))
    data = stats.CensoredData(np.append(np.zeros(sample.left_at_once), left), right=served)
    curve = stats.ecdf(data).sf
    with without_warnings(RuntimeWarning):  # about the bounds that are nan
        band = curve.confidence_interval(method="log-log")
    times = curve.quantiles + sample.to_end
    return Curve(times, curve.probabilities, band.low.probabilities, band.high.probabilities)


def at_risk(sample: Sample, curve: Curve) -> Floats:
    """The callers whose waits reach each of the curve's times."""
    recorded = (curve.times - sample.resolution * (1.5 - sample.place)) * (1 - 1e-12)
    passed = sample.left.up_to(recorded, "left") + sample.served.up_to(recorded, "left")
    return np.maximum(sample.size - sample.left_at_once - passed, 1)


def ties(sample: Sample, curve: Curve) -> Floats:
    """How far the curve turns on the order of answers and hang-ups within one step."""
    left, served = sample.left, sample.served
    if not sample.resolution:
        return np.zeros(curve.times.size)
    exposed = left.counts[::-1].cumsum()[::-1] + served.counts.sum() - served.up_to(left.waits)
    lower = (1 - sample.left_at_once / sample.size) * np.cumprod(
        np.append(1, 1 - left.counts / exposed)
    )
    recorded = curve.times - sample.to_middle
    unseen = sample.left_at_once * sample.served_briefly / sample.size**2
    return (
        np.maximum(curve.values - lower[np.searchsorted(left.waits, recorded, "right")], 0) + unseen
    )


def hazard_in_bins(sample: Sample, most: int = 24) -> Curve:
    """Hang-ups over the time waited, with Poisson bounds. The ``times`` are the bins' edges."""
    left, shift = sample.left, sample.to_end
    if not left.waits.size:
        return Curve(np.zeros(1), *np.zeros((3, 0)))
    count = int(np.clip(np.sqrt(left.counts.sum()) / 2, 1, most))
    inner = left.quantiles(np.arange(1, count) / count)
    edges = np.unique([0, *inner[inner < left.waits[-1]], sample.reach]) + shift
    events = np.diff(left.up_to(edges))
    waited = sum(
        np.array([np.minimum(tally.waits + sample.to_middle, e) @ tally.counts for e in edges])
        for tally in (left, sample.served)
    )
    exposure = np.diff(waited)
    low, high = special.gammaincinv(events, 0.025), special.gammaincinv(events + 1, 0.975)
    return Curve(edges, events / exposure, low / exposure, high / exposure)
