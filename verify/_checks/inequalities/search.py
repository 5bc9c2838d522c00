"""The search for a counterexample: a sample, descents from it, and near ties in high precision."""

import math
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from derive._core import Error, Floats, Indices
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.descent import Walkers, descend, starts
from verify._checks.inequalities.margins import DEEPEST, DIGITS, Margins, Scan, Settled, State
from verify._checks.inequalities.samples import corners, first_points, grid_of
from verify._checks.inequalities.touching import Look, Touching

_POINTS, _SETTINGS, _WALKERS, _ROUNDS = 12_000, 20, 24, 48
_SUSPECTS, _TIES, _DEEP_TIES, _DEEPER = 12, 16, 2, 100
_RESCUES, _TOUCH, _APART = 250, 1e-9, 1e-4


class Refuted(Exception):
    def __init__(self, look: Look) -> None:
        self.look = look


def _found_in(points: Floats, wanted: Floats) -> list[int]:
    rows = {point.tobytes(): k for k, point in enumerate(points)}
    return list(dict.fromkeys(rows[p.tobytes()] for p in wanted if p.tobytes() in rows))


class Search:
    """`run` raises `Refuted` at the first violation that high precision confirms."""

    def __init__(self, box: Box, margins: Margins, effort: float, seed: int) -> None:
        self.box, self.margins = box, margins
        self.effort, self._random = effort, np.random.default_rng(seed)
        self.points = np.empty((0, len(box.axes)))
        self.scan = Scan.of(len(margins.names), 0, State.HOLDS)
        self._fresh: list[tuple[Floats, Scan]] = []
        self.looks: dict[tuple[bytes, int], Look] = {}
        self.exhaustive = False
        self.closest: list[Look] = []
        self.doubts: list[tuple[Look, str]] = []
        """What stands in the way of confirming the claim."""

    def run(self) -> None:
        box, margins = self.box, self.margins
        budget = self.effort * margins.pace
        count, settings = max(64, round(_POINTS * budget)), math.ceil(_SETTINGS * self.effort)
        dear = math.prod(box.axes[k].count for k in margins.dear)
        self.exhaustive = math.prod(a.count for a in box.axes) <= 2 * count and dear <= 8 * settings
        if self.exhaustive:
            self._sample(grid_of(box.axes, lambda axis: axis.values))
        else:
            self._sample(first_points(box, margins, count, settings, self._random))
        self._follow_suspects()
        sampled, scan, touching = self.points, self.scan, Touching(box, self.look)
        ends = self.points[:0] if self.exhaustive else self._descents(budget)
        for link in range(len(margins.names)):
            for point, around in self._touching(link, ends, sampled, scan):
                look = touching.polished(self.look(point, link))
                close = margins.strict[link] and look.found.margin < _TOUCH * around
                if close and touching.is_in_a_valley(look):
                    self.doubts.append((look, "the sides of a strict inequality all but touch"))
            self._settle_ties(link)
        self._check_closest()

    def _sample(self, points: Floats) -> None:
        """In growing batches, so as to stop early where float64 leaves much to mpmath."""
        ends = _found_in(points, corners(self.box))
        order = list(dict.fromkeys([*ends, *self._random.permutation(len(points)).tolist()]))
        done, batch = 0, 48
        while done < len(order) and batch > 0:
            self._scanned(points[order[done : done + batch]])
            done += batch
            rescues = self.margins.rescues
            affordable = (_RESCUES * self.effort - rescues) * done / (rescues + 0.25)
            batch = min(12 * done, int(affordable))
        self.exhaustive &= done >= len(order)

    def _rounds(self, count: int) -> Iterator[int]:
        most = self.margins.rescues + _RESCUES * self.effort
        return takewhile(lambda _: self.margins.rescues < most, range(count))

    def _scanned(self, points: Floats) -> Scan:
        inside = self.box.floats(self.box.indicator, points) == 1
        found = Scan.of(len(self.margins.names), len(points), State.EXCLUDED)
        if inside.any():
            for out, part in zip(found, self.margins.scan(points[inside]), strict=True):
                out[:, inside] = part
        self._fresh.append((points, found))
        return found

    def _gather(self) -> None:
        """Add the fresh points to those known, each once."""
        points, scans = zip((self.points, self.scan), *self._fresh, strict=True)
        self.points, first = np.unique(np.concatenate(points), axis=0, return_index=True)
        self.scan = Scan(
            *(np.concatenate(parts, 1)[:, first] for parts in zip(*scans, strict=True))
        )
        self._fresh = []

    def _descents(self, budget: float) -> Floats:
        """Returns where they end."""
        box, dear, random = self.box, self.margins.dear, self._random
        share = budget / 3 if dear else budget
        count = max(2 * len(self.margins.names), round(_WALKERS * share**0.8))
        rounds = round(_ROUNDS * min(1, share**0.3))
        slow = self.margins.rescues > len(self.points) / 20

        def walk(walkers: Walkers, rounds: int, *, moves_dear: bool = False) -> Walkers:
            held, shared = ([], dear) if moves_dear else (dear, [])
            descend(box, self._scanned, walkers, self._rounds(rounds), held, shared, random)
            return walkers

        count, scouts = (2, 0) if slow else (count, 0 if dear or budget < 0.2 else 4 * count)
        many = starts(box, self.points, self.scan, count + scouts, random)
        first = np.arange(len(many.points)) < count
        groups = [walk(many[first], rounds)]
        self._follow_suspects()
        if dear:
            best = groups[0].best(max(len(self.margins.names), round(2 * self.effort)))
            groups.append(walk(walk(best, _ROUNDS // 2, moves_dear=True), rounds // 2))
        else:  # a margin may have many dips, and a short descent shows which are deep
            groups.append(walk(walk(many[~first], rounds // 4).best(count // 2), rounds))
        self._follow_suspects()
        return np.concatenate([group.points for group in groups])

    def _settled(self, point: Floats, link: int, digits: int) -> Look:
        key = (point.tobytes(), link)
        known = self.looks.get(key)
        if known and not (known.found.state is State.TIE and 0 < known.found.digits < digits - 2):
            return known
        inside = self.box.admits(point)
        found = self.margins.settle(point, link, digits) if inside else Settled(State.EXCLUDED)
        if known and found.state is State.UNKNOWN:
            return known
        self.looks[key] = Look(point, link, found)
        return self.looks[key]

    def violates(self, look: Look) -> bool:
        state = look.found.state
        return state is State.FAILS or (state is State.ZERO and self.margins.strict[look.link])

    def look(self, point: Floats, link: int, digits: int = DIGITS) -> Look:
        look = self._settled(point, link, digits)
        if self.violates(look):
            raise Refuted(self._plainest(look, digits))
        return look

    def _plainest(self, look: Look, digits: int) -> Look:
        """A counterexample of fewer digits, if there is one that is about as good."""
        for kept in (1, 2, 3, 4, 6, 9):
            pairs = zip(self.box.axes, look.point.tolist(), strict=True)
            point = np.array(
                [
                    v if v in a.meant else a.snapped(np.array(float(f"{v:.{kept}g}")))
                    for a, v in pairs
                ]
            )
            other = self._settled(point, look.link, digits)
            if self.violates(other) and other.found.margin <= look.found.margin / 4:
                return other
        return look

    def _follow_suspects(self) -> None:
        self._gather()
        for link, (states, scores) in enumerate(zip(*self.scan[:2], strict=True)):
            suspects = np.flatnonzero(states == State.FAILS)
            chosen = self._chosen(suspects, scores, _SUSPECTS)
            looks = [self.look(self.points[k], link) for k in chosen]
            if len(chosen) < suspects.size:
                self.doubts.append(
                    (looks[0], "float64 finds more violations than were tried in high precision")
                )

    def _chosen(self, pool: Indices, scores: Floats, count: int) -> list[int]:
        """The lowest, some of each size below 0, and then those that lie farthest apart."""
        pool = pool[np.argsort(scores[pool], kind="stable")]
        if pool.size <= count:
            return pool.tolist()
        below = int(np.sum(scores[pool] < 0))
        chosen = list(dict.fromkeys([0, *(round(below * s) for s in (0.01, 0.2, 0.7, 0.97))]))
        chosen = [min(k, pool.size - 1) for k in chosen[: 1 + count // 4]]
        places = self.box.places(self.points[pool])
        distances = KDTree(places[chosen]).query(places)[0]
        while len(chosen) < count and distances.any():
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return pool[chosen].tolist()

    def _touching(
        self, link: int, ends: Floats, sampled: Floats, scan: Scan
    ) -> list[tuple[Floats, float]]:
        """The ends of descents whose margin is far below the sample's around them, with that."""
        found = _found_in(self.points, ends)
        if not found:
            return []
        places = self.box.places(self.points[found])
        # The sample crowds around a landmark, where the margin may be just as small.
        distances = cdist(places, self.box.places(sampled))
        near = np.argsort(np.where(distances < _APART, np.inf, distances), axis=1)[:, :9]
        around = np.median(
            np.where(scan.states[link] == State.HOLDS, scan.margins[link], 0)[near], axis=1
        )
        with np.errstate(all="ignore"):
            shares = np.abs(self.scan.margins[link, found]) / around
        chosen = np.flatnonzero(shares < 1e-3)
        chosen = chosen[np.argsort(shares[chosen], kind="stable")]
        # Several may have met at one place.
        _, first = np.unique(places[chosen].round(3), axis=0, return_index=True)
        chosen = chosen[np.sort(first)][: 1 + math.ceil(2 * self.effort)]
        return [(self.points[found[k]], around[k]) for k in chosen]

    def _settle_ties(self, link: int) -> None:
        states, scores = self.scan.states[link], self.scan.scores[link]
        count = math.ceil(_TIES * self.effort)
        count *= (
            4
            if self.exhaustive and np.isin(states, (State.TIE, State.BEYOND)).sum() <= 4 * count
            else 1
        )
        ties = np.flatnonzero(states == State.TIE)
        chosen = ties[_found_in(self.points[ties], corners(self.box))[: count // 2]].tolist()
        hidden = self.scan.hidden[link]
        chosen += self._chosen(ties[hidden[ties] < 0], hidden, math.ceil(count / 4))
        chosen += self._chosen(ties, scores, count)
        chosen += self._chosen(np.flatnonzero(states == State.BEYOND), scores, count)
        looks = [self.look(self.points[k], link) for k in dict.fromkeys(chosen)]
        for twin, name in enumerate(self.margins.names):  # the other half of an identity
            for look in looks if name == self.margins.names[link] else ():
                self.look(look.point, twin)
        self._deepen([look for look in looks if look.found.state is State.TIE], link)

    def _deepen(self, ties: list[Look], link: int) -> None:
        """More digits for the ties that are most likely to give way."""
        ties = [look for look in ties if look.found.digits]
        if not ties:
            return
        hiding = sorted((t for t in ties if t.found.needs > DIGITS), key=lambda t: t.found.needs)
        count = math.ceil(_DEEP_TIES * self.effort)
        for look in [t for t in hiding if t.found.needs <= DEEPEST][:count]:
            self.look(look.point, link, math.ceil(look.found.needs) + 8)
        buried = [look for look in ties if look.found.buried]
        if buried or all(look.found.needs > DEEPEST for look in ties):
            what = f"the sides tie, and a part of the claim lies over {DEEPEST} digits below them"
            self.doubts.append(((buried or ties)[0], what))
        decided = self.points[self.scan.states[link] == State.HOLDS]
        if len(decided):
            tree = KDTree(self.box.places(decided))
            ties.sort(key=lambda look: tree.query(self.box.places(look.point))[0])
            for look in ties[:count]:
                self.look(look.point, link, _DEEPER)
        holds = len(decided) or any(k.found.state is State.HOLDS for k in self._looks_at(link))
        if not holds:
            self._tell_from_identity(ties)
        if self.margins.strict[link]:
            self._explain_ties(link, bool(holds))

    def _rarest(self, look: Look) -> float:
        try:
            return self.margins.rarest(look.point)
        except Error:
            return math.nan

    def _explain_ties(self, link: int, holds_elsewhere: bool) -> None:
        """A strict claim may tie only where an exponentially small margin is to be expected."""
        for look in [k for k in self._looks_at(link) if k.found.state is State.TIE]:
            depth = self._rarest(look) if holds_elsewhere else 0
            if holds_elsewhere and not depth > look.found.digits - 8:
                look = self.look(look.point, link, _DEEPER)
            if look.found.state is State.TIE and not depth > look.found.digits - 8:
                agree = f"agree to {look.found.digits} digits"
                self.doubts.append((look, f"the sides of a strict inequality {agree}"))
                return

    def _tell_from_identity(self, ties: list[Look]) -> None:
        """Far from n = R, any two sides can agree to as many digits as a rare event has zeros."""
        depths = np.nan_to_num([self._rarest(look) for look in ties], nan=np.inf)
        look, depth = ties[depths.argmin()], depths.min()
        if depth + DIGITS > DEEPEST:
            self.doubts.append(
                (look, "the sides tie, but may differ by the chance of a rarer event")
            )
        else:
            self.look(look.point, look.link, max(_DEEPER, math.ceil(depth) + DIGITS))

    def _looks_at(self, link: int) -> Iterator[Look]:
        return (look for look in self.looks.values() if look.link == link)

    def _check_closest(self) -> None:
        for link, states in enumerate(self.scan.states):
            clear = np.flatnonzero(states == State.HOLDS)
            rows = (self.scan.scores[link], self.scan.margins[link]) if clear.size else ()
            looks = [self.look(self.points[clear[row[clear].argmin()]], link) for row in rows]
            self.closest += sorted(looks, key=lambda look: look.room)[:1]

    def final_states(self) -> Indices:
        """Of the points of the scan, with what high precision has found."""
        self._gather()
        states = self.scan.states.copy()
        where = {point.tobytes(): k for k, point in enumerate(self.points)}
        for (point, link), look in self.looks.items():
            if point in where:
                states[link, where[point]] = look.found.state
        return states
