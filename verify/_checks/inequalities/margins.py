"""What the search needs of a claim, be it text or a function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
from sympy import Expr

from derive._core import Floats, Integers, Real

DIGITS, DEEPEST = 40, 300
"""The precision of a first look at a near tie, and of the last."""


class State(IntEnum):
    """Of one comparison at one point. The first four have a score."""

    HOLDS = 0
    FAILS = 1
    TIE = 2
    """The margin is within the error of the computation."""
    BEYOND = 3
    """float64 has no value for it."""
    UNSTABLE = 4
    UNDEFINED = 5
    EXCLUDED = 6
    ZERO = 7
    """The margin is known to be exactly 0."""
    UNKNOWN = 8


class Scan(NamedTuple):
    """Float64's findings. Each array has a row for each comparison, and a column for each point."""

    states: Integers
    scores: Floats
    """The margin, free of scale. Where float64 has none, a guess to rank points by."""
    margins: Floats
    hidden: Floats
    """The score of those terms alone that lie below the error of the rest."""

    @classmethod
    def of(cls, links: int, points: int, state: State) -> "Scan":
        shape = (links, points)
        scores, margins = np.full((2, *shape), np.inf)
        return cls(np.full(shape, state.value), scores, margins, np.zeros(shape))


@dataclass(frozen=True)
class Settled:
    """High precision's finding on one comparison at one point."""

    state: State
    margin: Real = math.nan
    sides: tuple[Real, Real] | None = None
    digits: int = 0
    """To which a tie holds; 0 if the claim computes to a precision of its own."""
    needs: float = 0
    """The digits below which a tie could hide a part of the claim that works against it."""
    buried: bool = False
    """Whether that part is out of reach by a factor of its own, and not by a small measure."""
    note: str = ""


class Margins(Protocol):
    names: Sequence[str]
    """The text of each comparison."""
    strict: Sequence[bool]
    formulas: Sequence[Expr]
    """The claim's formulas. They may hold further symbols than the axes'."""
    dear: list[int]
    """The axes whose every new value takes as long as a thousand points."""
    pace: float
    """How many points it can afford, as a share of the usual number."""
    rescues: int
    """How many values the scans have had to take from mpmath, at a thousand times the cost."""

    def scan(self, points: Floats) -> Scan: ...

    def settle(self, point: Floats, link: int, digits: int) -> Settled: ...

    def levels(self, points: Floats, shares: Floats) -> Floats:
        """For each point, a value of n/R near which the measures turn. ``shares`` choose it."""

    def rarest(self, point: Floats) -> float:
        """The digits at which the rarer of waiting and not waiting shows."""
