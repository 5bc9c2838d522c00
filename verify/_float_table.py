"""A function that float64 cannot compute well from its formula, tabulated from mpmath."""

import threading
from collections.abc import Callable

import numpy as np

from derive._numbers import Floats

_NODES = 16
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_POSITIONS = (1 + np.cos(_ANGLES)) / 2
_TO_COEFFICIENTS = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * 2 / _NODES
_TO_COEFFICIENTS[0] /= 2
_LOWEST_OCTAVE = -1000


class FloatTable:
    """Chebyshev pieces on (0, length), good to a relative 1e-14 or an absolute ``floor``.

    An octave is fitted when it is first asked for.
    """

    def __init__(self, precise: Callable[[float], float], length: float, floor: float) -> None:
        self._precise, self._length, self._floor = precise, length, floor
        self._octaves: set[int] = set()
        self._panels: list[tuple[float, float, Floats]] = []
        self._arrays: tuple[Floats, Floats, Floats] = (np.empty(0), np.empty(0), np.empty(0))
        self._lock = threading.Lock()

    def __call__(self, points: Floats) -> Floats:
        points = np.clip(points, 2.0**_LOWEST_OCTAVE, self._length * (1 - 2e-16))
        present = np.bincount(np.frexp(points)[1].ravel() - _LOWEST_OCTAVE)
        missing = set((np.flatnonzero(present) + _LOWEST_OCTAVE).tolist()) - self._octaves
        if missing:
            self._fit(missing)
        starts, widths, coefficients = self._arrays
        index = np.searchsorted(starts, points, side="right") - 1
        twice = 4 * (points - starts[index]) / widths[index] - 2
        latest = previous = np.zeros_like(twice)
        for row in coefficients[:0:-1]:
            latest, previous = row[index] + twice * latest - previous, latest
        return coefficients[0][index] + twice * latest / 2 - previous

    def _fit(self, octaves: set[int]) -> None:
        with self._lock:
            for octave in sorted(octaves - self._octaves):
                start = 2.0 ** (octave - 1)
                waiting = [(start, min(start, self._length - start))]
                while waiting:
                    start, width = waiting.pop()
                    nodes = start + width * _POSITIONS
                    values = np.array([self._precise(node) for node in nodes])
                    series = _TO_COEFFICIENTS @ values
                    # The nodes themselves are rounded, which a steep function feels.
                    allowed = (
                        4e-15 * values.min() + 4e-16 * np.ptp(values) * start / width + self._floor
                    )
                    even = values.max() <= 16 * values.min() + 1e14 * self._floor
                    if (np.abs(series[-2:]).sum() <= allowed and even) or width < 1e-13 * start:
                        self._panels.append((start, width, series))
                    else:
                        waiting += [(start, width / 2), (start + width / 2, width / 2)]
            self._panels.sort(key=lambda panel: panel[0])
            starts, widths, rows = (np.array(column) for column in zip(*self._panels, strict=True))
            self._arrays = (starts, widths, np.ascontiguousarray(rows.T))
            self._octaves = self._octaves | octaves
