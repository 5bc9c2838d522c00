"""A fitted law against the estimates that assume none."""

from __future__ import annotations

import numpy as np

from derive._core.display import COLOURS, Panels, new_axes
from derive._fitting.curves import hazard_in_bins, kaplan_meier
from derive._fitting.sample import Sample
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

_BEYOND, _MOST_STEPS = 1.2, 4000


def plot_fit(law: Patience, name: str, sample: Sample, ax: Panels | None) -> Panels:
    axes = new_axes(2, 2) if ax is None else ax
    survival, hazard = np.asarray(axes, dtype=object).flat
    curve, bins, rough = kaplan_meier(sample), hazard_in_bins(sample), rough_law(law)
    kept = np.unique(np.searchsorted(curve.times, np.linspace(0, curve.times[-1], _MOST_STEPS)))
    times, values, low, high = (
        np.append(first, row[kept]) for first, row in zip((0, 1, 1, 1), curve, strict=True)
    )
    data = {"color": COLOURS[0], "linewidth": 0, "alpha": 0.2, "step": "post"}
    survival.fill_between(times, low, high, label="95% band", **data)
    survival.step(times, values, where="post", color=COLOURS[0], label="Kaplan–Meier")
    if bins.values.size:
        values, low, high = (np.append(row, row[-1]) for row in bins[1:])
        hazard.fill_between(bins.times, low, high, **data)
        hazard.step(bins.times, values, where="post", color=COLOURS[0])
        hazard.set_ylim(0, 1.15 * bins.high.max())
    points = _BEYOND * sample.reach * np.linspace(0, 1, 600)[1:] ** 2
    left = rough.survival(points)
    with np.errstate(all="ignore"):
        hazard.plot(points, rough.density(points) / left, color=COLOURS[1], linestyle="--")
    survival.plot(points, left, color=COLOURS[1], linestyle="--", label=name)
    for panel, label in ((survival, "survival function"), (hazard, "hazard rate")):
        panel.axvspan(sample.reach, points[-1], color="0.92", zorder=0, label="extrapolation")
        panel.set(xlabel="time waited", ylabel=label, xlim=(0, points[-1]))
        panel.grid(alpha=0.25)
    survival.set_ylim(0, 1.02)
    survival.legend(frameon=False)
    return axes
