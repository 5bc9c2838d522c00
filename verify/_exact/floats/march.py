"""Integrate the density over x > 0 in float64, for many queues at once.

Each queue marches away from its peak, one panel at a time, until what is left is negligible. The
exponent is built up by integrating its derivative ``lambda*survival - n*mu`` across each panel, so
the large terms of ``lambda*H(x) - n*mu*x`` never meet and cancel.
"""

import numpy as np
from numpy.polynomial import legendre

from derive._core.types import Flags, Floats, Indices
from verify._exact.floats.law import FloatLaw

_COUNT = 30
_DROP, _LARGEST_DROP = 33.0, 46.0
_TOLERANCE = 2e-12
_MOST_PANELS = 4_000

# Heights start from exp(HEADROOM), so that a tail near 1e-308 does not underflow on the way.
HEADROOM = 200.0
_UNDERFLOW = np.exp(HEADROOM - 760)


def _lobatto(count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and matrices for integrals and for the last coefficients."""
    last = np.eye(count)[-1]
    # The roots are real, but from numpy 2.5 they come in a complex array.
    inner = legendre.legroots(legendre.legder(last)).real
    for _ in range(2):
        inner -= legendre.legval(inner, legendre.legder(last)) / legendre.legval(
            inner, legendre.legder(last, 2)
        )
    nodes = np.concatenate([[-1.0], inner, [1.0]])
    to_series = np.linalg.inv(legendre.legvander(nodes, count - 1))
    running = (
        legendre.legvander(nodes, count) @ legendre.legint(np.eye(count), lbnd=-1) @ to_series / 2
    )
    running[0] = 0
    return (nodes + 1) / 2, running[-1], running, to_series[-2:]


_NODES, _WEIGHTS, _RUNNING, _LAST = _lobatto(_COUNT)
_SUMS = np.vstack([_WEIGHTS, _LAST, _WEIGHTS * _NODES])


class March:
    """``name`` is "cdf" or, under heavy overload, "survival": whichever of them keeps its digits.

    After `run`, ``mass`` and ``weighted`` hold the integrals of the density and of that function
    times it, before and after the deadline; ``waited`` that of H times it; and ``origin`` the
    exponent at x = 0. ``reach`` is the length of line covered, and ``failed`` marks the queues
    that need mpmath. ``shortfall`` is ``1 - n/R``.
    """

    def __init__(
        self,
        law: FloatLaw,
        name: str,
        arrival: Floats,
        capacity: Floats,
        shortfall: Floats,
        deadline: Floats | None,
    ) -> None:
        self._law, self._name, self._arrival = law, name, arrival
        self._sign = 1.0 if name == "cdf" else -1.0
        self._shortfall = shortfall
        self._level = self._shortfall if name == "cdf" else capacity / arrival
        count = arrival.size
        self._timed = deadline is not None
        times = np.full(count, np.inf) if deadline is None else deadline
        self._deadline_piece = np.searchsorted(law.starts, times, side="right") - 1
        self._deadline_offset = times - law.starts[self._deadline_piece]
        self.mass, self.weighted = np.zeros((2, count)), np.zeros((2, count))
        self.waited, self.origin = np.zeros(count), np.full(count, HEADROOM)
        self.failed, self.reach = np.zeros(count, bool), np.zeros(count)

    def run(self, service: Floats, tail_matters: Flags | None) -> None:
        spread = 8 / np.sqrt(self._arrival * service)
        piece, offset, mean = self._peak()
        self._walk(
            1,
            np.arange(piece.size),
            piece.copy(),
            offset.copy(),
            mean.copy(),
            spread.copy(),
            tail_matters,
        )
        inside = np.flatnonzero((piece > 0) | (offset > 0))
        self.origin[inside] = -np.inf
        self._walk(-1, inside, piece[inside], offset[inside], mean[inside], spread[inside], None)

    def _peak(self) -> tuple[Indices, Floats, Floats]:
        """A place where the density is near its largest on x >= 0, and H there."""
        law, count = self._law, self._arrival.size
        piece, offset, mean = np.zeros(count, int), np.zeros(count), np.zeros(count)
        served = 1 - self._level if self._name == "cdf" else self._level
        cases = np.flatnonzero(served < law.first[0])
        if not cases.size:
            return piece, offset, mean
        pieces, offsets, survival = law.grid
        index = np.searchsorted(-survival, -served[cases])
        self.failed[cases[index == survival.size]] = True
        index = np.clip(index, 1, survival.size - 1)
        high, k = offsets[index], pieces[index]
        low = np.where(pieces[index - 1] == k, offsets[index - 1], high)
        gap = self._arrival[cases] * (survival[index - 1] - survival[index])
        above, under = survival[index - 1] - served[cases], served[cases] - survival[index]
        wide = np.flatnonzero(gap * (high - low) > 1)
        for _ in range(200):
            if not wide.size:
                break
            middle = (low[wide] + high[wide]) / 2
            excess = self._sign * (self._level[cases[wide]] - law(self._name, k[wide], middle))
            rises = excess > 0
            low[wide], above[wide] = (
                np.where(rises, middle, low[wide]),
                np.where(rises, excess, above[wide]),
            )
            high[wide], under[wide] = (
                np.where(rises, high[wide], middle),
                np.where(rises, under[wide], -excess),
            )
            wide = wide[
                self._arrival[cases[wide]] * (above[wide] + under[wide]) * (high[wide] - low[wide])
                > 1
            ]
        place = low + (high - low) * np.clip(above / (above + under + 1e-300), 0, 1)
        # A peak that the origin all but equals is not worth a second direction.
        place[(k == 0) & (self._arrival[cases] * (law.first[0] - served[cases]) * place < 2)] = 0
        piece[cases], offset[cases] = k, place
        mean[cases] = law.areas[k] + np.where(place > 0, law("area", k, place), 0)
        return piece, offset, mean

    def _walk(
        self,
        way: int,
        cases: Indices,
        piece: Indices,
        offset: Floats,
        mean: Floats,
        step: Floats,
        tail_matters: Flags | None,
    ) -> None:
        law = self._law
        height = np.full(cases.size, HEADROOM)
        cap, scale, bridge = (
            np.full(cases.size, np.inf),
            np.zeros(cases.size),
            np.zeros(cases.size, bool),
        )
        for _ in range(_MOST_PANELS + 4 * len(law.starts)):
            if not cases.size:
                return
            if len(law.starts) > 1:
                leaves = offset >= law.lengths[piece] if way > 0 else offset <= 0
                piece = piece + way * leaves
                offset = np.where(leaves, 0 if way > 0 else law.lengths[piece], offset)
                cap = np.where(leaves, np.inf, cap)
            rate, level = self._arrival[cases], self._level[cases]
            late, stop = self._next_stop(way, cases, piece, offset)
            room = np.abs(stop - offset)
            step = self._step(way, piece, offset, rate, level, np.minimum(step, room), room)
            step = np.minimum(np.where(bridge, room, step), np.minimum(room, cap))
            arrives = step >= room

            values = law(self._name, piece, offset + _NODES[:, None] * (way * step))
            running = _RUNNING @ (values - level)
            # The last Legendre coefficients, less what the rounding of values and nodes explains.
            noise = (
                1e-14 * np.maximum(values[0], values[-1])
                + 1e-15 * np.abs(values[-1] - values[0]) * offset / step
            )
            roughness = np.abs(_LAST @ values).sum(axis=0) - noise
            density = running * (-way * self._sign * rate * step)
            change = density[-1].copy()
            density += height
            np.exp(density, out=density)
            sums, weighted = _SUMS @ density, _SUMS[:3] @ (density * values)
            # H changes by the integral of the survival function: along*s + bend(s).
            along, bend = (1 - level, running) if self._sign > 0 else (0, _RUNNING @ values)
            bent = _WEIGHTS @ (density * bend)
            mass, part = sums[0] * step, weighted[0] * step

            known = np.maximum(self.weighted[0, cases] + self.weighted[1, cases] + part, scale)
            smooth = rate * step * roughness <= _TOLERANCE
            integrated = (
                (np.abs(change) < _LARGEST_DROP)
                & (np.abs(sums[1]) + np.abs(sums[2]) <= 3e-6 * sums[0])
                & ((np.abs(weighted[1]) + np.abs(weighted[2])) * step <= 3e-6 * known + _UNDERFLOW)
                & (roughness * mass <= 4 * _TOLERANCE * known + _UNDERFLOW)
            )
            good = smooth & (integrated | bridge)
            self.failed[cases[~np.isfinite(change)]] = True

            counted = good & ~bridge
            self.mass[late, cases] += np.where(counted, mass, 0)
            self.weighted[late, cases] += np.where(counted, part, 0)
            waited = mean * mass + way * step * step * (along * sums[3] - self._sign * bent)
            self.waited[cases] += np.where(counted, waited, 0)
            scale = np.where(
                ~good & (np.abs(change) < _LARGEST_DROP), np.maximum(scale, part / 8), scale
            )
            mean = np.where(good, mean + way * step * (along - self._sign * bend[-1]), mean)
            height = np.where(good, height + change, height)
            self.reach[cases] += np.where(good & (height > HEADROOM - 900), step, 0)
            offset = np.where(good, np.where(arrives, stop, offset + way * step), offset)
            # A law is singular, if anywhere, at the end of a piece: approach that by stages.
            shrunk = step * np.where(arrives & (cap > step), 0.75, 0.2)
            cap = np.where(good, np.where(cap <= step, 4 * cap, cap), shrunk)

            fall = way * self._sign * rate * (values[-1] - level)
            done, ahead = self._finished(
                way, cases, piece, offset, mean, height, fall, tail_matters
            )
            bridge = np.where(good, ahead, bridge)
            if way < 0:
                home = good & (piece == 0) & (offset <= 0)
                self.origin[cases[home]] = height[home]
                done |= home
            keep = np.flatnonzero(~((good & done) | self.failed[cases]))
            cases, piece, bridge = cases[keep], piece[keep], bridge[keep]
            offset, mean, height, step, cap, scale = (
                array[keep] for array in (offset, mean, height, step, cap, scale)
            )
        self.failed[cases] = True

    def _next_stop(
        self, way: int, cases: Indices, piece: Indices, offset: Floats
    ) -> tuple[Indices, Floats]:
        """Whether the next panel lies past the deadline, and the offset at which it must end."""
        end = self._law.lengths[piece] if way > 0 else np.zeros(piece.size)
        if not self._timed:
            return np.zeros(piece.size, int), end
        where, when = self._deadline_piece[cases], self._deadline_offset[cases]
        here = piece == where
        late = (piece > where) | (here & (offset >= when if way > 0 else offset > when))
        return late.astype(int), np.where(here & (late != (way > 0)), when, end)

    def _step(
        self,
        way: int,
        piece: Indices,
        offset: Floats,
        rate: Floats,
        level: Floats,
        step: Floats,
        room: Floats,
    ) -> Floats:
        """The distance over which the exponent falls by about ``_DROP``."""
        start = self._law(self._name, piece, offset)
        fall = np.maximum(way * self._sign * rate * (start - level), 1e-290)
        step = np.minimum(step, _DROP / fall)
        for _ in range(3):
            probe = self._law(self._name, piece, offset + way * 2 / 3 * step)
            bend = np.abs(probe - start) * rate * (3 * _DROP) / step
            step = np.minimum(
                2 * _DROP / (fall + np.sqrt(fall * fall + bend)), np.minimum(64 * step, room)
            )
        return step

    def _finished(
        self,
        way: int,
        cases: Indices,
        piece: Indices,
        offset: Floats,
        mean: Floats,
        height: Floats,
        fall: Floats,
        tail_matters: Flags | None,
    ) -> tuple[Flags, Flags]:
        """Which queues are done, and which have only the far side of the deadline left to do."""
        density = np.exp(height)
        rest = np.where(fall > 0, density / fall, np.inf)
        mass, weighted = self.mass[:, cases], self.weighted[:, cases]
        total = mass[0] + mass[1]
        settled = rest <= _TOLERANCE * total
        if way > 0:
            settled &= rest * (mean + 1 / fall) <= _TOLERANCE * self.waited[cases]
            if self._sign > 0:
                # By parts, what is left of the abandonment is shortfall*rest + density/lambda.
                left = np.maximum(self._shortfall[cases], 0) * rest + density / self._arrival[cases]
                settled &= left <= _TOLERANCE * (weighted[0] + weighted[1])
        vanished = rest <= _UNDERFLOW * (total * np.exp(-HEADROOM))
        vanished |= (height < HEADROOM - 900) & (fall > 0)
        if not self._timed:
            return settled | vanished, np.zeros(cases.size, bool)
        if way > 0:
            assert tail_matters is not None
            beyond = (rest <= _TOLERANCE * mass[1]) | ~tail_matters[cases]
        else:
            beyond = rest <= _TOLERANCE * (mass[0] - weighted[0] if self._sign > 0 else weighted[0])
        gap = way * (
            self._law.starts[self._deadline_piece[cases]]
            + self._deadline_offset[cases]
            - self._law.starts[piece]
            - offset
        )
        beyond |= (gap > 0) & (height - fall * gap + np.log(rest / density / total) < -760)
        return (settled & beyond) | vanished, settled & (gap > 0) & (mass[int(way > 0)] == 0)
