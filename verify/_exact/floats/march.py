"""Integrate the density over x > 0 in float64, for many queues at once.

Each queue marches away from its peak, one panel at a time, until what is left is negligible. The
exponent is built up by integrating its derivative ``lambda*survival - n*mu`` across each panel, so
the large terms of ``lambda*H(x) - n*mu*x`` never meet and cancel.
"""

from typing import NamedTuple

import numpy as np

from derive._core import Flags, Floats, Indices
from verify._exact.floats.exponent import (
    HEADROOM,
    LOG_OF_NOTHING,
    TOLERANCE,
    UNDERFLOW,
    Exponent,
    find_peaks,
)
from verify._exact.floats.members import Laws
from verify._exact.floats.panel import Panel, integrate, is_accurate
from verify._exact.floats.steps import Stop, advance_or_shrink, choose_step, enter_next_piece
from verify._exact.floats.walkers import BACKWARD, FORWARD, Walkers

# The rows of `mass` and `weighted`.
_EARLY, _LATE = 0, 1
# If patience is as long as service, the peak is a bell with deviation 1/sqrt(lambda*mu), and falls
# by exp(-32), about one panel's worth, over this many deviations.
_FIRST_STEP_DEVIATIONS = 8
# A queue that needs more panels than this, rejected ones included, is left to mpmath.
_MOST_PANELS, _MORE_PANELS_PER_PIECE = 4_000, 4
# Just below this, exp(height) leaves the normal range of float64, which ends at exp(-708).
_LOWEST_HEIGHT = -700.0


class _Rest(NamedTuple):
    """What lies ahead of the walkers, beside the ``total`` mass that they have found.

    The exponent is concave, so ``density/fall`` bounds the ``mass`` that is left.
    """

    density: Floats
    fall: Floats
    mass: Floats
    total: Floats


class March:
    """``name`` is "cdf" or, under heavy overload, "survival": whichever of them keeps its digits.

    After `run`, ``mass`` and ``weighted`` hold the integrals of the density and of that function
    times it, before and after the deadline; ``waited`` that of H times it; and ``origin`` the
    exponent at x = 0. ``reach`` is the length of line covered, and ``failed`` marks the queues
    that need mpmath. ``shortfall`` is ``1 - n/R``.
    """

    def __init__(
        self,
        law: Laws,
        name: str,
        arrival: Floats,
        capacity: Floats,
        shortfall: Floats,
        deadline: Floats | None,
    ) -> None:
        sign, level = (1.0, shortfall) if name == "cdf" else (-1.0, capacity / arrival)
        self._exponent = Exponent(law=law, name=name, sign=sign, arrival=arrival, level=level)
        self._law, self._shortfall = law, shortfall
        count = arrival.size
        self._timed = deadline is not None
        times = np.full(count, np.inf) if deadline is None else deadline
        self._deadline_piece = law.piece_at(times)
        self._deadline_offset = times - law.starts[self._deadline_piece]
        self._tail_matters: Flags | None = None
        self.mass, self.weighted = np.zeros((2, count)), np.zeros((2, count))
        self.waited, self.origin = np.zeros(count), np.full(count, HEADROOM)
        self.failed, self.reach = np.zeros(count, bool), np.zeros(count)

    def run(self, service: Floats, tail_matters: Flags | None) -> None:
        """``tail_matters`` marks the queues that need the mass after the deadline in full."""
        self._tail_matters = tail_matters
        exponent = self._exponent
        step = _FIRST_STEP_DEVIATIONS / np.sqrt(exponent.arrival * service)
        peaks = find_peaks(exponent)
        self.failed |= peaks.off_grid
        every = np.arange(step.size)
        self._walk(Walkers.from_peaks(exponent, peaks, way=FORWARD, cases=every, first_step=step))
        inside = np.flatnonzero((peaks.piece >= self._law.stride) | (peaks.offset > 0))
        if inside.size:
            # The density at the origin is negligible, unless a walker gets there.
            self.origin[inside] = -np.inf
            self._walk(
                Walkers.from_peaks(exponent, peaks, way=BACKWARD, cases=inside, first_step=step)
            )

    def _walk(self, walkers: Walkers) -> None:
        pieces = len(self._law.starts) // self._law.stride
        for _ in range(_MOST_PANELS + _MORE_PANELS_PER_PIECE * pieces):
            if not walkers.cases.size:
                return
            enter_next_piece(self._law, walkers)
            stop = self._next_stop(walkers)
            choose_step(self._exponent, walkers, stop)
            panel = integrate(self._exponent, walkers)
            accepted = is_accurate(panel, walkers, _both_sides(self.weighted, walkers.cases))
            advance_or_shrink(walkers, panel, stop, accepted)
            self._add_up(walkers, panel, stop, accepted)
            self._retire(walkers, panel, accepted)
        self.failed[walkers.cases] = True

    def _next_stop(self, walkers: Walkers) -> Stop:
        """The end of the piece, or the deadline if that comes first."""
        forward, piece, offset = walkers.forward, walkers.piece, walkers.offset
        end = self._law.lengths[piece] if forward else np.zeros(piece.size)
        if not self._timed:
            return Stop(end, np.abs(end - offset), np.full(piece.size, _EARLY))
        where, when = self._deadline_piece[walkers.cases], self._deadline_offset[walkers.cases]
        here = piece == where
        late = (piece > where) | (here & (offset >= when if forward else offset > when))
        end = np.where(here & (~late if forward else late), when, end)
        return Stop(end, np.abs(end - offset), late.astype(int))

    def _add_up(self, walkers: Walkers, panel: Panel, stop: Stop, accepted: Flags) -> None:
        cases, counted = walkers.cases, accepted & ~walkers.skipping
        self.mass[stop.side, cases] += np.where(counted, panel.mass, 0)
        self.weighted[stop.side, cases] += np.where(counted, panel.weighted, 0)
        self.waited[cases] += np.where(counted, panel.waited, 0)
        self.reach[cases] += np.where(accepted & (walkers.height > _LOWEST_HEIGHT), walkers.step, 0)

    def _retire(self, walkers: Walkers, panel: Panel, accepted: Flags) -> None:
        """Drop the walkers that have finished, failed, or come back to the origin."""
        cases = walkers.cases
        self.failed[cases[~np.isfinite(panel.height_change)]] = True
        done, may_skip = self._finished(walkers, panel.fall)
        walkers.skipping = np.where(accepted, may_skip, walkers.skipping)
        if not walkers.forward:
            home = accepted & (walkers.piece < self._law.stride) & (walkers.offset <= 0)
            self.origin[cases[home]] = walkers.height[home]
            done |= home
        walkers.keep(np.flatnonzero(~((accepted & done) | self.failed[cases])))

    def _finished(self, walkers: Walkers, fall: Floats) -> tuple[Flags, Flags]:
        """Which walkers are done, and which have only the far side of the deadline left to do."""
        cases, density = walkers.cases, np.exp(walkers.height)
        rest = _Rest(
            density=density,
            fall=fall,
            mass=np.where(fall > 0, density / fall, np.inf),
            total=_both_sides(self.mass, cases),
        )
        settled, vanished = self._totals_settled(walkers, rest), _vanished(walkers, rest)
        if not self._timed:
            return settled | vanished, np.zeros(cases.size, bool)
        gap = self._distance_to_deadline(walkers)
        ahead = gap > 0
        log_share_beyond = walkers.height - fall * gap + np.log(rest.mass / density / rest.total)
        out_of_reach = ahead & (log_share_beyond < LOG_OF_NOTHING)
        done = (settled & (self._far_side_settled(walkers, rest) | out_of_reach)) | vanished
        far_side = self.mass[_LATE if walkers.forward else _EARLY]
        return done, settled & ahead & (far_side[cases] == 0)

    def _totals_settled(self, walkers: Walkers, rest: _Rest) -> Flags:
        """Whether the rest is negligible in the integrals over the whole line."""
        cases = walkers.cases
        settled = rest.mass <= TOLERANCE * rest.total
        if not walkers.forward:
            return settled
        # H and the cdf grow along this way, so the rest weighs more in their integrals.
        settled &= rest.mass * (walkers.mean + 1 / rest.fall) <= TOLERANCE * self.waited[cases]
        if self._exponent.uses_cdf:
            # By parts, what is left of the abandonment is shortfall*mass + density/lambda.
            shortfall = np.maximum(self._shortfall[cases], 0)
            abandonment = shortfall * rest.mass + rest.density / walkers.arrival
            settled &= abandonment <= TOLERANCE * _both_sides(self.weighted, cases)
        return settled

    def _far_side_settled(self, walkers: Walkers, rest: _Rest) -> Flags:
        """Whether the rest is negligible in the tail or, going back, among those served in time."""
        cases = walkers.cases
        if walkers.forward:
            assert self._tail_matters is not None
            return (rest.mass <= TOLERANCE * self.mass[_LATE][cases]) | ~self._tail_matters[cases]
        weighted = self.weighted[_EARLY][cases]
        served = self.mass[_EARLY][cases] - weighted if self._exponent.uses_cdf else weighted
        return rest.mass <= TOLERANCE * served

    def _distance_to_deadline(self, walkers: Walkers) -> Floats:
        """Along the way, so negative once the deadline is passed."""
        starts, cases = self._law.starts, walkers.cases
        deadline = starts[self._deadline_piece[cases]] + self._deadline_offset[cases]
        return walkers.way * (deadline - starts[walkers.piece] - walkers.offset)


def _both_sides(integral: Floats, cases: Indices) -> Floats:
    return integral[_EARLY][cases] + integral[_LATE][cases]


def _vanished(walkers: Walkers, rest: _Rest) -> Flags:
    """Whether the rest is too small for float64, as a share of the total or in itself."""
    no_share = rest.mass <= UNDERFLOW * (rest.total * np.exp(-HEADROOM))
    return no_share | ((walkers.height < _LOWEST_HEIGHT) & (rest.fall > 0))
