"""The waits of a log, as distinct values with their counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from derive._core.errors import InputError
from derive._core.limits import brief, one_of
from derive._core.reading.numbers import NONNEGATIVE, floats
from derive._core.types import Flags, Floats, Number, Numbers
from derive._fitting.rounding import answer_rates, on_grid, served_briefly, step_of

# Where a recorded wait stands in the interval that it stands for.
_ROUNDINGS = {"nearest": 0.5, "down": 0.0, "up": 1.0}


class Tally(NamedTuple):
    """Positive waits in rising order, and how many callers had each."""

    waits: Floats
    counts: Floats

    @classmethod
    def of(cls, waits: Floats) -> "Tally":
        distinct, counts = np.unique(waits, return_counts=True)
        return cls(distinct, counts.astype(float))

    def quantiles(self, shares: Floats) -> Floats:
        passed = np.cumsum(self.counts)
        return self.waits[np.searchsorted(passed, shares * passed[-1])]

    def up_to(self, times: Floats, side: Literal["left", "right"] = "right") -> Floats:
        """How many waits are no longer than each time; on the left side, shorter."""
        return np.append(0, self.counts.cumsum())[np.searchsorted(self.waits, times, side)]

    def binned(self, bins: int) -> "Tally":
        """Each bin at its mean. The two ends stay, since they bound a law's support."""
        if self.waits.size <= bins:
            return self
        spaced = np.geomspace(self.waits[1], self.waits[-1], bins // 2)
        edges = np.concatenate([self.quantiles(np.linspace(0, 1, bins // 2)), spaced])
        starts = np.unique(np.append(np.searchsorted(self.waits, edges), [0, 1]))
        counts = np.add.reduceat(self.counts, starts)
        return Tally(np.add.reduceat(self.waits * self.counts, starts) / counts, counts)


@dataclass(frozen=True)
class Sample:
    """A caller who was served at once says nothing of patience, and is only counted."""

    left: Tally
    served: Tally
    left_at_once: int
    served_at_once: int
    resolution: float
    """The step to which the waits are rounded; 0 if they are exact."""
    place: float
    as_intervals: bool
    """Whether a positive wait stands for its interval. One of 0 does whenever there is a step."""
    whole: "Sample | None" = None
    """For a sample in bins, the one that it was made from."""

    @cached_property
    def _by_step(self) -> tuple[Floats, Floats, Floats]:
        waits = np.union1d(self.left.waits, self.served.waits)
        counts = np.zeros((2, waits.size))
        for row, tally in zip(counts, (self.left, self.served), strict=True):
            row[np.searchsorted(waits, tally.waits)] = tally.counts
        return waits, counts[0], counts[1]

    @cached_property
    def paces(self) -> tuple[Floats, Floats, float]:
        """The offered wait's hazard over one step: at each hang-up, at each answer, and at 0."""
        waits, left, served = (self.whole or self)._by_step  # noqa: SLF001
        rates = answer_rates(left, served)
        at_left, at_served = (np.interp(t.waits, waits, rates) for t in (self.left, self.served))
        return at_left, at_served, float(rates[0])

    @cached_property
    def served_briefly(self) -> float:
        waits, left, served = (self.whole or self)._by_step  # noqa: SLF001
        steps, width = waits / self.resolution, 1 - self.place
        return min(
            served_briefly(self.left_at_once, left, served, steps, width), self.served_at_once
        )

    @property
    def to_end(self) -> float:
        """From a recorded wait to the end of the interval that it stands for."""
        return self.resolution * (1 - self.place)

    @property
    def to_middle(self) -> float:
        return self.resolution * (0.5 - self.place)

    @property
    def hang_ups(self) -> int:
        return int(self.left.counts.sum()) + self.left_at_once

    @property
    def size(self) -> int:
        return self.hang_ups + int(self.served.counts.sum())

    @property
    def needs_an_atom(self) -> bool:
        """A hang-up at exactly 0 does. One that is only rounded to 0 does not."""
        return bool(self.left_at_once) and not self.to_end

    @property
    def points(self) -> int:
        return self.left.waits.size + self.served.waits.size

    @property
    def reach(self) -> float:
        return float(max(tally.waits.max(initial=0) for tally in (self.left, self.served)))

    @property
    def longest_usual(self) -> float:
        """One wait in a hundred is longer."""
        waits, counts = np.hstack([self.left, self.served])
        order = np.argsort(waits)
        return float(Tally(waits[order], counts[order]).quantiles(np.array(0.99)))

    @property
    def waiting(self) -> float:
        return float(sum(tally.waits @ tally.counts for tally in (self.left, self.served)))

    @property
    def atom_width(self) -> float:
        """Under a law with atoms, an exact wait stands for an interval this long."""
        return float(10 ** np.round(np.log10(self.waiting / self.size) - 5))

    def binned(self, bins: int) -> "Sample":
        if self.points <= 2 * bins:
            return self
        return replace(
            self, left=self.left.binned(bins), served=self.served.binned(bins), whole=self
        )


def read_sample(
    waits: Numbers, abandoned: object, resolution: Number | None, rounding: str
) -> Sample:
    times, left = floats(waits, "waits", NONNEGATIVE), _flags(abandoned)
    if times.ndim != 1 or left.shape != times.shape:
        raise InputError(
            f"waits has the shape {times.shape} and abandoned {left.shape}",
            "give two lists with one entry for each call",
        )
    if not left.any():
        raise InputError(
            f"none of the {times.size:,} callers hung up, so the log sets no upper bound on "
            "patience",
            "state a law, such as erlang_c()",
        )
    waited, rounding = times > 0, one_of(rounding, "rounding", _ROUNDINGS)
    if not waited.any():
        raise InputError(
            "every wait is 0", "if callers who find no server are lost, the law is erlang_b()"
        )
    given = None if resolution is None else floats(resolution, "resolution", NONNEGATIVE)
    if given is not None and given.ndim:
        raise InputError("resolution must be one number")
    step = step_of(times[waited]) if given is None else float(given)
    if given is not None and step and not on_grid(times / step, 0.1):
        stray = times[np.abs(times / step - np.round(times / step)).argmax()]
        raise InputError(
            f"the wait {stray:.6g} is no multiple of the resolution {step:.6g}",
            "give the resolution in the waits' unit, such as 1/60 for seconds in minutes",
        )
    if rounding != "nearest" and not step:
        raise InputError(f"the waits show no step to be rounded {rounding} to", "give resolution")
    return Sample(
        Tally.of(times[waited & left]),
        Tally.of(times[waited & ~left]),
        int(np.sum(left & ~waited)),
        int(np.sum(~left & ~waited)),
        step,
        _ROUNDINGS[rounding],
        bool(step) and (given is not None or rounding != "nearest"),
    )


def _flags(abandoned: object) -> Flags:
    remedy = "give True for a caller who hung up, and False for one who was served"
    try:
        given = np.asarray(abandoned)
        numbers = given.astype(float)
    except (TypeError, ValueError):
        raise InputError("abandoned must hold only True and False, or 1 and 0", remedy) from None
    stray = given[(numbers != 0) & (numbers != 1)]
    if stray.size or np.ma.is_masked(abandoned):
        first = brief(stray[0]) if stray.size else "a masked entry"
        raise InputError(f"abandoned must hold only True and False, not {first}", remedy)
    return numbers == 1
