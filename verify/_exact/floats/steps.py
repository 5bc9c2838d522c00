"""How the walkers move: from piece to piece, and by steps that adapt to the density."""

from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.exponent import Exponent
from verify._exact.floats.members import Laws
from verify._exact.floats.panel import Panel
from verify._exact.floats.walkers import Walkers

# exp(-33) = 5e-15 is well within the tolerance, so one panel often finishes a side of the peak.
_DROP = 33.0
# The slope at 2/3 of a step gives the drop across it exactly, if the exponent is a cubic.
_PROBE = 2 / 3
# A probe says little of what lies far beyond it, so a step grows by rounds.
_PROBE_ROUNDS, _MOST_GROWTH = 3, 64
# Keeps _DROP/fall finite where the exponent is flat or rises.
_LEAST_FALL = 1e-290

# The cap is a share of a rejected step. A law is singular, if anywhere, at the end of a piece, so
# a step that failed to get there is cut only a little, and approaches it by stages.
_SHRINK, _SHRINK_BEFORE_STOP = 0.2, 0.75
# Each accepted step at the cap wins back most of one _SHRINK.
_CAP_GROWTH = 4
# A rejected panel's integral may be too large, and must not loosen the tolerance.
_REJECTED_SHARE = 1 / 8


class Stop(NamedTuple):
    """The offset that the next panel must not pass, and the distance to it.

    ``side`` is 0 if that panel lies before the deadline and 1 if after it.
    """

    offset: Floats
    room: Floats
    side: Indices


def enter_next_piece(law: Laws, walkers: Walkers) -> None:
    """Move the walkers that are at the end of a piece into its neighbour."""
    if len(law.starts) == law.stride:
        return
    forward, offset = walkers.forward, walkers.offset
    leaves = offset >= law.lengths[walkers.piece] if forward else offset <= 0
    walkers.piece = walkers.piece + walkers.way * law.stride * leaves
    walkers.offset = np.where(leaves, 0 if forward else law.lengths[walkers.piece], offset)
    walkers.cap = np.where(leaves, np.inf, walkers.cap)


def choose_step(exponent: Exponent, walkers: Walkers, stop: Stop) -> None:
    step = np.where(walkers.skipping, stop.room, _distance_to_drop(exponent, walkers, stop.room))
    walkers.step = np.minimum(step, np.minimum(stop.room, walkers.cap))


def _distance_to_drop(exponent: Exponent, walkers: Walkers, room: Floats) -> Floats:
    """Solve ``fall*step + curvature*step**2/2 = _DROP``, with the curvature from a probe."""
    way, piece, offset, arrival = walkers.way, walkers.piece, walkers.offset, walkers.arrival
    start = exponent.curve(piece, offset)
    fall = np.maximum(way * exponent.sign * arrival * (start - walkers.level), _LEAST_FALL)
    step = np.minimum(np.minimum(walkers.step, room), _DROP / fall)
    for _ in range(_PROBE_ROUNDS):
        slope_change = np.abs(exponent.curve(piece, offset + way * _PROBE * step) - start) * arrival
        discriminant = fall * fall + slope_change * (2 / _PROBE * _DROP) / step
        root = 2 * _DROP / (fall + np.sqrt(discriminant))
        step = np.minimum(root, np.minimum(_MOST_GROWTH * step, room))
    return step


def advance_or_shrink(walkers: Walkers, panel: Panel, stop: Stop, accepted: Flags) -> None:
    """Cross the accepted panels, and cap the next try at the others."""
    step, cap = walkers.step, walkers.cap
    arrives = step >= stop.room
    far_end = np.where(arrives, stop.offset, walkers.offset + walkers.way * step)
    walkers.offset = np.where(accepted, far_end, walkers.offset)
    walkers.mean = np.where(accepted, walkers.mean + panel.mean_change, walkers.mean)
    walkers.height = np.where(accepted, walkers.height + panel.height_change, walkers.height)

    grown = np.where(cap <= step, _CAP_GROWTH * cap, cap)
    shrunk = step * np.where(arrives & (cap > step), _SHRINK_BEFORE_STOP, _SHRINK)
    walkers.cap = np.where(accepted, grown, shrunk)
    foreseen = np.maximum(walkers.foreseen, panel.weighted * _REJECTED_SHARE)
    walkers.foreseen = np.where(~accepted & panel.gentle, foreseen, walkers.foreseen)
