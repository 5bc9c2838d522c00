"""The state of the queues that are marching in one direction."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.exponent import HEADROOM, Exponent, Peaks

# The sign of a step along x.
FORWARD, BACKWARD = 1, -1


@dataclass(slots=True, kw_only=True)
class Walkers:
    """Each array has an entry for each queue that is still on its way."""

    way: int
    cases: Indices  # which of the march's queues these are
    arrival: Floats
    level: Floats
    piece: Indices
    offset: Floats
    mean: Floats  # H at this place
    height: Floats  # the exponent at this place
    step: Floats  # the length of the latest panel
    cap: Floats  # the longest step allowed, after a rejected panel
    foreseen: Floats  # the size of the weighted integral, going by rejected panels
    skipping: Flags  # nothing counts before the deadline, so only the height and H are followed

    @classmethod
    def from_peaks(
        cls, exponent: Exponent, peaks: Peaks, *, way: int, cases: Indices, first_step: Floats
    ) -> Self:
        return cls(
            way=way,
            cases=cases,
            arrival=exponent.arrival[cases],
            level=exponent.level[cases],
            piece=peaks.piece[cases],
            offset=peaks.offset[cases],
            mean=peaks.mean[cases],
            height=np.full(cases.size, HEADROOM),
            step=first_step[cases],
            cap=np.full(cases.size, np.inf),
            foreseen=np.zeros(cases.size),
            skipping=np.zeros(cases.size, bool),
        )

    @property
    def forward(self) -> bool:
        return self.way == FORWARD

    def keep(self, chosen: Indices) -> None:
        self.cases = self.cases[chosen]
        self.arrival, self.level = self.arrival[chosen], self.level[chosen]
        self.piece, self.offset = self.piece[chosen], self.offset[chosen]
        self.mean, self.height = self.mean[chosen], self.height[chosen]
        self.step, self.cap = self.step[chosen], self.cap[chosen]
        self.foreseen, self.skipping = self.foreseen[chosen], self.skipping[chosen]
