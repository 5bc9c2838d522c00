"""Error curves on logarithmic axes."""

import math
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np

from derive._core.display import figure
from derive._core.display.plots import COLOURS, MARKERS, new_axes
from derive._core.errors import InputError
from verify._checks.results import Check, Report

# An exponentially small error would flatten every other curve.
_DEEPEST = -90
# Marks the curves, so that checks drawn one by one on the same axes differ in colour.
_ERROR = "error"


def _decades(value: Any) -> float:
    return float(mpmath.log10(abs(value)))


def error_curves(checks: Sequence[Check], ax: Any, title: str) -> Any:
    """Loads and errors can leave the range of float64, so the axes hold their logarithms."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    ax = new_axes() if ax is None else ax
    drawn = sum(line.get_gid() == _ERROR for line in ax.lines)
    if drawn and checks[0]._curve:
        title = checks[0]._curve[0]
    for index, check in enumerate(checks, drawn):
        points = [(_decades(row[0]), _decades(row[3])) for row in check._rows if row[3] is not None]
        power = check.predicted if check.predicted is not None else -math.inf
        if check.observed == -math.inf:
            points = [point for point in points if point[1] > points[0][1] + _DEEPEST]
        label = check._curve[1] if check._curve else "error"
        colour = COLOURS[index % len(COLOURS)]
        if check.observed is not None:
            label += (
                ", below any power"
                if check.observed == -math.inf
                else f", slope {figure(round(check.observed, 2))}"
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
        if points and power > -math.inf and check.observed != -math.inf:
            guide = errors[0] + 1 + power * (loads - loads[0])
            ax.plot(
                loads, guide, color=colour, linestyle=":", label=f"predicted {figure(power, 3)}"
            )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"$10^{{{value:g}}}$"))
    quantity = "|exact − formula|" + " / prefactor" * checks[0]._scaled
    ax.set(xlabel="offered load R", ylabel=quantity, title=title)
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small", frameon=False)
    return ax


def error_panels(report: Report, axes: Any) -> Any:
    panels: dict[str, list[Check]] = {}
    for check in report:
        if check._curve and check._rows:
            panels.setdefault(check._curve[0], []).append(check)
    panels = {
        name: checks
        for name, checks in panels.items()
        if any(c.observed != -math.inf for c in checks)
    }
    if not panels:
        raise InputError("no check in this report has an error curve to draw")
    if axes is None:
        axes = new_axes(len(panels), columns=3)
    for ax, (title, checks) in zip(np.ravel(axes), panels.items(), strict=False):
        error_curves(checks, ax, title)
    return axes
