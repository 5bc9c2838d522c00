"""A concrete law in float64. A place on the line is a piece and an offset from its start."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from derive._kernels.compiled import compiled
from derive._kernels.kernel import Formula, Kernel
from derive._numbers import Floats, as_float
from derive._precise.program import Program
from derive._symbolic.special import Area
from derive._symbolic.trees import substitute
from derive.laws._patience import Patience
from derive.symbols import x
from verify._float_table import FloatTable
from verify._precise_law import precise_law

TINY = 1e-300
# A formula is used as it stands if it loses no more than this many roundings anywhere.
_ROUNDINGS = 200
# The survival function sets the slope of the exponent, against n/R, and needs no digits below this.
_FLOORS = {"cdf": 1e-315, "area": 1e-315, "survival": 1e-40}


class FloatLaw:
    def __init__(self, law: Patience) -> None:
        self.law = law
        edges = np.array(precise_law(law).edges(64), dtype=float)
        self.starts, self.areas, self.first = edges[:, 0], edges[:, 1], edges[:, 2]
        self.lengths = np.array(
            [math.inf if p.end is sympy.oo else as_float(p.end - p.start) for p in law._pieces]
        )
        self.never_leave = float(edges[-1, 4])
        self._ends = {"survival": edges[:, [2, 4]], "cdf": edges[:, [3, 5]]}
        self._functions: dict[tuple[str, int], Callable[[Floats], Any]] = {}
        self.rate = _exponential_rate(law)

    @cached_property
    def mean(self) -> float:
        return as_float(self.law.mean)

    @cached_property
    def _survival_kernel(self) -> Kernel:
        return Kernel(Formula(self.law.survival, {}), (), 1e4)

    def survival_at(self, points: Floats) -> Floats:
        """Accurate however small it is, and right-continuous."""
        unique, places = np.unique(points, return_inverse=True)
        values = np.full(unique.shape, self.first[0])
        values[unique > 0] = self._survival_kernel(x=unique[unique > 0])
        return values[places].reshape(np.shape(points))

    def __call__(self, name: str, pieces: Any, offsets: Floats) -> Floats:
        """The cdf, the survival function or the area. The last axis runs over the cases."""
        if len(self.starts) == 1 or pieces.min() == pieces.max():
            return self._function(name, int(pieces[0]))(offsets)
        values = np.empty_like(offsets)
        for piece in np.flatnonzero(np.bincount(pieces)):
            chosen = pieces == piece
            values[..., chosen] = self._function(name, int(piece))(offsets[..., chosen])
        return values

    def _function(self, name: str, index: int) -> Callable[[Floats], Any]:
        if (name, index) not in self._functions:
            piece = self.law._pieces[index]
            local = substitute(getattr(piece, name), {x: x + piece.start})
            ends = self._ends[name][index] if name in self._ends else None
            self._functions[name, index] = _in_floats(
                local, self.lengths[index], _FLOORS[name], ends
            )
        return self._functions[name, index]

    @cached_property
    def grid(self) -> tuple[Any, Floats, Floats, Floats]:
        """Pieces, offsets, survival and H on a grid that is fine on every scale."""
        pieces, offsets = [], []
        for index, length in enumerate(self.lengths):
            if self.law._pieces[index].is_flat:
                points = np.array([0, length if length < math.inf else 1.0])
            elif length < math.inf:
                near = np.geomspace(1e-9, 1 / 16, 48 if len(self.lengths) < 16 else 4)
                points = length * np.unique(np.concatenate([near, np.linspace(0, 1, 33), 1 - near]))
            else:
                points = np.append(
                    0, np.exp2(np.arange(-40 * 16, self._last_octave(index) * 16 + 1) / 16)
                )
            pieces.append(np.full(points.size, index))
            offsets.append(points)
        piece, offset = np.concatenate(pieces), np.concatenate(offsets)
        with np.errstate(all="ignore"):
            survival = np.minimum.accumulate(self("survival", piece, offset))
            return piece, offset, survival, self.areas[piece] + self("area", piece, offset)

    def _last_octave(self, index: int) -> int:
        octave, survival = 0, self._function("survival", index)
        with np.errstate(all="ignore"):
            while (
                octave < 900
                and survival(np.array([2.0**octave]))[0] > self.never_leave * (1 + 1e-14) + 1e-22
            ):
                octave += 1 + octave // 8
        return octave


def _in_floats(formula: Expr, length: float, floor: float, ends: Any) -> Callable[[Floats], Any]:
    if not formula.has(x):
        value = as_float(formula)
        return lambda offsets: np.full(offsets.shape, value)
    top = length * (1 - 2e-16)
    if not formula.has(Area):
        near = np.geomspace(1e-30, 1, 400)
        probes = (
            length * np.append(near, 1 - near[250:-1])
            if length < math.inf
            else np.geomspace(1e-30, 1e30, 800)
        )
        with np.errstate(all="ignore"):
            values, errors = compiled(formula, [x])(np.append(probes, TINY))
            # Where a bounded law ends, the offset's own rounding outweighs that of the formula.
            slack = 8 * ends[0] if ends is not None and length < math.inf and ends[1] == 0 else 0
            fine = np.isfinite(values) & (
                errors <= _ROUNDINGS * np.abs(values) + floor * 1e16 + slack
            )
        if fine[:-1].all() and np.isfinite(values[-1]):
            function = compiled(formula, [x], track_errors=False)
            if length == math.inf:
                return lambda offsets: function(np.maximum(offsets, TINY))[0]
            return lambda offsets: function(np.clip(offsets, TINY, top))[0]
    program, bits = Program([formula], [x]), math.floor(math.log2(floor)) - 4
    return FloatTable(lambda offset: float(program([float(offset)], 56, bits)[0]), length, floor)


def _exponential_rate(law: Patience) -> float | None:
    rate = exact_exponential_rate(law)
    return None if rate is None else as_float(rate)


def exact_exponential_rate(law: Patience) -> Expr | None:
    """The theta of a law whose survival function is ``exp(-theta*x)``, however it was stated."""
    survival = law.survival
    if isinstance(survival, sympy.exp) and not (survival.exp / x).has(x):
        return -survival.exp / x
    return None


@lru_cache(maxsize=128)
def float_law(law: Patience) -> FloatLaw:
    return FloatLaw(law)
