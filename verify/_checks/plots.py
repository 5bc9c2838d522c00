"""Error curves on logarithmic axes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import mpmath
import numpy as np

from derive._core import InputError, Real
from derive._core.display import COLOURS, MARKERS, Panels, figure, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An exponentially small error would flatten every other curve.
_DEEPEST, _HIGHEST = -90, 300
# Marks the curves, so that checks drawn one by one on the same axes differ in colour.
_ERROR = "error"


class Rung(NamedTuple):
    """One load of a ladder. The error is None where it is below the digits computed."""

    load: Real
    exact: Real
    formula: Real
    error: Real | None
    slope: float | None


@dataclass(frozen=True)
class Curve:
    """The errors behind a verdict, with the powers of R that were predicted and observed."""

    rungs: tuple[Rung, ...] = ()
    predicted: float | None = None
    observed: float | None = None
    place: tuple[str, str] | None = None
    """The panel and the label under which a report's plot shows it."""
    scaled: bool = False
    """Whether every value is divided by an exponentially small prefactor."""
    worst: bool = False
    """Whether the error is relative, and the worst over n."""


def _decades(value: Real) -> float:
    return float(mpmath.log10(abs(value)))


def error_curves(curves: Sequence[Curve], ax: Axes | None, title: str) -> Axes:
    """Loads and errors can leave the range of float64, so the axes hold their logarithms."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    ax = new_axes() if ax is None else ax
    drawn = sum(line.get_gid() == _ERROR for line in ax.lines)
    if drawn and curves[0].place:
        title = curves[0].place[0]
    for index, curve in enumerate(curves, drawn):
        points = [(_decades(r.load), _decades(r.error)) for r in curve.rungs if r.error is not None]
        if curve.worst:  # Far from its own regime, a formula can be off by any factor.
            points = [point for point in points if point[1] < _HIGHEST]
        power = curve.predicted if curve.predicted is not None else -math.inf
        if curve.observed == -math.inf:
            points = [point for point in points if point[1] > points[0][1] + _DEEPEST]
        label = curve.place[1] if curve.place else "error"
        colour = COLOURS[index % len(COLOURS)]
        if curve.observed is not None:
            label += (
                ", below any power"
                if curve.observed == -math.inf
                else f", slope {figure(round(curve.observed, 2))}"
            )
        loads, errors = np.reshape(points, (-1, 2)).T
        ax.plot(
            loads,
            errors,
            color=colour,
            marker=MARKERS[index % len(MARKERS)],
            markersize=5,
            linewidth=1,
            label=label,
            gid=_ERROR,
        )
        if points and power > -math.inf and curve.observed != -math.inf:
            guide = errors[0] + 1 + power * (loads - loads[0])
            ax.plot(
                loads, guide, color=colour, linestyle=":", label=f"predicted {figure(power, 3)}"
            )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"$10^{{{value:g}}}$"))
    quantity = "|exact − formula|" + " / prefactor" * curves[0].scaled
    quantity = "worst relative error over n" if curves[0].worst else quantity
    ax.set(xlabel="offered load R", ylabel=quantity, title=title)
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small", frameon=False)
    return ax


def error_panels(every: Iterable[Curve], axes: Panels | None) -> Panels:
    panels: dict[str, list[Curve]] = {}
    for curve in every:
        if curve.place and curve.rungs:
            panels.setdefault(curve.place[0], []).append(curve)
    panels = {
        name: curves
        for name, curves in panels.items()
        if any(curve.observed != -math.inf for curve in curves)
    }
    if not panels:
        raise InputError("no check in this report has an error curve to draw")
    if axes is None:
        axes = new_axes(len(panels), columns=3)
    for ax, (title, curves) in zip(
        np.asarray(axes, dtype=object).flat, panels.items(), strict=False
    ):
        error_curves(curves, ax, title)
    return axes
