"""A function whose careful values are dear, tabulated."""

import threading
from collections.abc import Callable

import numpy as np

from derive._core import Floats

_NODES = 16
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_POSITIONS = (1 + np.cos(_ANGLES)) / 2
_TO_COEFFICIENTS = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * 2 / _NODES
_TO_COEFFICIENTS[0] /= 2
_LOWEST_OCTAVE = -1000
# Coefficients that have been this small for some degrees are the noise of the values.
_NOISE, _NOISY_DEGREES = 2e-13, 6


class FloatTable:
    """Chebyshev pieces on (0, length), good to a relative 1e-14 or an absolute ``floor``.

    An octave is fitted when it is first asked for.
    """

    def __init__(self, careful: Callable[[Floats], Floats], length: float, floor: float) -> None:
        self._careful, self._length, self._floor = careful, length, floor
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
            starts = np.exp2(np.array(sorted(octaves - self._octaves)) - 1.0)
            widths = np.minimum(starts, self._length - starts)
            while starts.size:
                values = self._careful(starts + widths * _POSITIONS[:, None])
                series = _TO_COEFFICIENTS @ values
                least, sizes = values.min(axis=0), np.abs(series)
                # The nodes themselves are rounded, which a steep function feels.
                blur = 4e-16 * np.ptp(values, axis=0) * starts / widths + self._floor
                fits = sizes[-2:].sum(axis=0) <= 4e-15 * least + blur
                fits |= sizes[-_NOISY_DEGREES:].max(axis=0) <= _NOISE * least + 8 * blur
                fits &= values.max(axis=0) <= 16 * least + 1e14 * self._floor
                fits |= (widths < 1e-13 * starts) | np.isnan(least)
                self._panels += zip(starts[fits], widths[fits], series.T[fits], strict=True)
                starts, widths = starts[~fits], widths[~fits] / 2
                starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
            self._panels.sort(key=lambda panel: panel[0])
            starts, widths, rows = (np.array(column) for column in zip(*self._panels, strict=True))
            self._arrays = (starts, widths, np.ascontiguousarray(rows.T))
            self._octaves = self._octaves | octaves
