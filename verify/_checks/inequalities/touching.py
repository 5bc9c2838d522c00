"""A minimum at which the sides nearly touch, looked into in high precision."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from derive._core import Floats
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.margins import Settled, State

_PROBES, _WALL = (1e-7, 1e-9, 1e-11), 1e-5


@dataclass(frozen=True)
class Look:
    """One comparison at one point, in high precision."""

    point: Floats
    link: int
    found: Settled

    @property
    def room(self) -> float:
        """The margin, as a share of the sides."""
        return float(self.found.margin / (sum(map(abs, self.found.sides or ())) or 1))


class Touching:
    def __init__(self, box: Box, look: Callable[[Floats, int], Look]) -> None:
        self._box, self._look = box, look
        self._free = [k for k, axis in enumerate(box.axes) if axis.count == math.inf]

    def is_in_a_valley(self, look: Look) -> bool:
        """And not on a slope, down which a margin can fall for ever."""
        return any(
            all(
                self._look(self._box.moved(look.point, side), look.link).found.margin
                > 4 * look.found.margin
                for side in (-step, step)
            )
            for step in _WALL * np.eye(len(look.point))[self._free]
        )

    def polished(self, look: Look) -> Look:
        """Where the sides nearly touch, go to the bottom of the parabola along each axis."""
        for probe in _PROBES:
            dips = False
            for k in self._free:
                bottom = self._bottom(look, k, probe) if look.found.state is State.HOLDS else None
                if bottom is not None:
                    other, dips = self._look(bottom, look.link), True
                    look = look if other.found.margin >= look.found.margin else other
            if not dips:
                break
        return look

    def _bottom(self, look: Look, column: int, probe: float) -> Floats | None:
        """None unless the parabola falls well towards 0, and near by."""
        step, axis = np.eye(len(look.point))[column] * probe, self._box.axes[column]
        sides = [self._box.moved(look.point, s) for s in (-step, step)]
        here = axis.exact(float(look.point[column]))
        a, b = (float(axis.exact(float(side[column])) - here) for side in sides)
        if not a < 0 < b:
            return None
        low, high = (self._look(side, look.link).found.margin - look.found.margin for side in sides)
        bend = (high / b - low / a) / (b - a)
        if not bend > 0:
            return None
        shift = (b - high / b / bend) / 2
        distance, fall = abs(shift) * probe / b, bend * shift**2 / look.found.margin
        # On an exponential slope the parabola falls by half, at some distance.
        if not ((distance < 1e-3 and fall > 0.6) or (distance < _WALL and fall > 1 / 8)):
            return None
        bottom = look.point.copy()
        bottom[column] = axis.snapped(np.array(bottom[column] + float(shift)))
        return bottom
