"""What all plots share. matplotlib is imported only when something is drawn."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = "Sequence[Axes] | NDArray[np.object_]"

# The palette of Okabe & Ito, which colour-blind readers can tell apart; markers double for it.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")


@overload
def new_axes() -> "Axes": ...
@overload
def new_axes(count: int, columns: int = 1) -> NDArray[np.object_]: ...
def new_axes(count: int | None = None, columns: int = 1) -> "Axes | NDArray[np.object_]":
    """The axes of a new figure, or an array of ``count`` of them."""
    from matplotlib import pyplot

    if count is None:
        return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    size = (4.4 * columns if columns > 1 else 8, 3.2 * rows)
    axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[
        1
    ].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]
