"""A concrete law in plain float64, for choices and estimates that need few digits."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from derive._core.floats.compiler import rough_function
from derive._core.formula import Formula
from derive._core.kernel import Kernel
from derive._core.reading.numbers import as_float
from derive._core.types import Floats
from derive.laws._patience import Patience, pieces_of


class RoughLaw:
    """``places`` are the breakpoints, and ``atoms`` the jumps of the cdf there."""

    def __init__(self, law: Patience) -> None:
        self.survival, self.density = rough_function(law.survival), rough_function(law.density)
        self.balking, *self.atoms = map(as_float, pieces_of(law).jumps)
        self.never_leave = as_float(law.never_leave)
        self._law = law

    @cached_property
    def places(self) -> Floats:
        return np.array([as_float(place) for place in self._law.breakpoints])

    @property
    def listed_places(self) -> Floats:
        """The `places`, or none of them for a law with one at every step of a floor."""
        return np.zeros(0) if pieces_of(self._law).have_steps else self.places

    @cached_property
    def cdf(self) -> Callable[[Floats], Floats]:
        return rough_function(self._law.cdf)

    @cached_property
    def truncated_mean(self) -> Callable[[Floats], Floats]:
        return rough_function(self._law.truncated_mean)

    @cached_property
    def levels(self) -> Floats:
        """The cdf at both ends of every piece."""
        ends = (end for piece in pieces_of(self._law) for end in (piece.first, piece.last))
        return np.array([as_float(1 - end) for end in ends])

    @cached_property
    def _quantile(self) -> Kernel:
        return Kernel(Formula(self._law.quantile, {}), (), 1e6)

    def quantile(self, levels: Floats | float) -> Floats:
        """For levels that the law reaches."""
        return np.asarray(self._quantile(gamma=levels))


@lru_cache(maxsize=128)
def rough_law(law: Patience) -> RoughLaw:
    return RoughLaw(law)
