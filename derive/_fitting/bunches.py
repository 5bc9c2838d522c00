"""The stretch of time in which hang-ups most exceed what a law expects."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from derive._core.types import Floats
from derive._fitting.sample import Sample

_CELLS, _WIDTHS = 256, (1, 2, 4, 8, 16, 32)
# Poisson's log-likelihood ratio. Among so many stretches, chance alone gives some 7.
_TELLING, _EXCESS = 14.0, 1.5


class Bunch(NamedTuple):
    low: float
    high: float
    observed: float
    expected: float


def bunch(sample: Sample, log_survival: Callable[[Floats], Floats]) -> Bunch | None:
    left, shift = sample.left, sample.to_end
    if left.waits.size < 10:
        return None
    edges = np.unique(left.quantiles(np.linspace(0, 1, _CELLS + 1)))
    observed = left.up_to(edges)
    expected = np.zeros(edges.size)
    with np.errstate(all="ignore"):
        for tally in (left, sample.served):
            passed = np.searchsorted(tally.waits, edges, "right")
            own = -log_survival(tally.waits + sample.to_middle) * tally.counts
            later = tally.counts.sum() - tally.up_to(edges)
            expected += np.append(0, own.cumsum())[passed] - later * log_survival(edges + shift)
        best, most = None, _TELLING
        for width in (width for width in _WIDTHS if width < edges.size):
            seen, due = (row[width:] - row[:-width] for row in (observed, expected))
            ratios = np.where(
                (seen > _EXCESS * due) & (due > 0), seen * np.log(seen / due) - seen + due, 0
            )
            if ratios[at := int(np.argmax(ratios))] > most:
                best, most = Bunch(edges[at], edges[at + width], seen[at], due[at]), ratios[at]
    return best
