"""How far off an answer may be without a word, and the warning for one that is."""

import sys
import warnings
from collections.abc import Iterator
from types import FrameType

import numpy as np

from derive._core.errors import AccuracyWarning
from derive._core.types import Flags, FloatOrArray, Floats
from derive._model.regimes import REGIMES
from derive._model.scalings import UNIVERSAL

_SERVERS, _SHARE_OF_SERVERS = 2, 0.03
MEASURE_TOLERANCE = 0.25
"""Relative to the measure's true value."""


def universal_orders(order: int) -> list[int]:
    """Those of the universal formula that "auto" tries, in turn."""
    return list(dict.fromkeys((order, 2, 3, 4, 1)))


def fallbacks(order: int) -> Iterator[tuple[str, int]]:
    """The regimes and orders that "auto" tries, in turn, for a formula that is too far off."""
    yield from ((UNIVERSAL.name, each) for each in universal_orders(order))
    yield from ((regime, each) for each in (1, 2) for regime in REGIMES)


def tolerated(servers: FloatOrArray) -> Floats:
    """The largest miss of a true level."""
    return np.maximum(_SERVERS, _SHARE_OF_SERVERS * servers)


def terms_grow(values: Floats, tolerance: Floats) -> Flags:
    """From the answers of the last three orders. A term far within tolerance does not count."""
    before, last = np.abs(np.diff(values, axis=0))
    return last > np.maximum(before, tolerance / 4)


def size_in_words(error: float, true: float, unit: str = "") -> str:
    """What follows an answer's name in a warning."""
    if not np.isfinite(error):
        return "has an error that could not be estimated"
    size = f"{error:.0f}" if 100 <= error < 1e15 else f"{error:.2g}"
    share = f" ({error / abs(true):.0%})" if 0 < error < 10 * abs(true) else ""
    return f"may be off by {size}{unit}{share}"


def warn(finding: str, exact_call: str, flagged: Flags, *, grows: bool = False) -> None:
    """``finding`` is about the worst of the ``flagged`` cases."""
    among = f"in {flagged.sum()} of {flagged.size} cases an answer is in doubt; at worst, "
    growth = ", and its terms have begun to grow" if grows else ""
    message = (
        f"{among * (flagged.size > 1)}{finding}{growth}; "
        f"for the exact answer, call {exact_call} on the same problem"
    )
    warnings.warn(message, AccuracyWarning, stacklevel=_callers_level())


def _callers_level() -> int:
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("derive._", "contextlib")):
        frame, level = frame.f_back, level + 1
    return level
