"""Coordinates without bounds for a law's parameters: logarithms, and logits for shares."""

from dataclasses import dataclass

import numpy as np
import sympy
from scipy import special

from derive._core.reading.numbers import as_float
from derive._core.types import Flags, Floats
from derive.laws._parametric import ParametricLaw


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The last axis of every array runs over the parameters."""

    signed: Flags
    upper: Floats

    @classmethod
    def of(cls, family: ParametricLaw) -> "Coordinates":
        upper = np.full(len(family.symbols), np.inf)
        for condition in family.pieces.conditions:
            margin = sympy.expand(condition.gts - condition.lts)
            room, slopes = margin.as_independent(*family.symbols)[0], margin.as_coefficients_dict()
            terms = {term: slope for term, slope in slopes.items() if term.free_symbols}
            if room.is_positive and all(t.is_Symbol and s < 0 for t, s in terms.items()):
                for term, slope in terms.items():
                    index = family.symbols.index(term)
                    upper[index] = min(upper[index], as_float(-room / slope))
        return cls(family.signed, np.where(family.signed, np.inf, upper))

    @property
    def bounded(self) -> Flags:
        return np.isfinite(self.upper)

    def values(self, place: Floats) -> Floats:
        with np.errstate(all="ignore"):
            positive = np.where(self.bounded, self.upper * special.expit(place), np.exp(place))
        return np.where(self.signed, place, positive)

    def place(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            free = np.where(self.bounded, special.logit(values / self.upper), np.log(values))
        return np.where(self.signed, values, free)

    def slopes(self, place: Floats) -> Floats:
        values = self.values(place)
        return np.where(self.signed, 1.0, values * (1 - values / self.upper))
