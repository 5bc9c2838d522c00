"""A weight in a block of queues, as constants times integrals. See `precise.terms`."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from derive._core import Flags, Floats
from derive._core.floats import fraction_of
from derive._model import SERVERS, Cut, Outcome, Range, Weight
from verify._exact.floats.law import FloatLaw
from verify._exact.floats.weights.blurred import Blurred, Unsupported, evaluated
from verify._exact.floats.weights.integrands import Counts, Gone, Product
from verify._exact.floats.weights.leaving import LAW_ERROR, Start, float_leaving
from verify._exact.stated_queue import is_on_the_system, needs_a_server, not_whole

# Places this close may be equal, or in the other order.
_TOO_CLOSE = 1e-13
# What `FloatLaw.survival_at` keeps to.
_SHARE_ERROR = 1e-12


class Cuts(NamedTuple):
    """One cut of the line for each queue."""

    value: Floats
    after: Flags

    def precede(self, other: "Cuts") -> Flags:
        return (self.value < other.value) | (
            (self.value == other.value) & ~self.after & other.after
        )


class Term(NamedTuple):
    constant: Blurred | None
    product: Product
    start: Floats
    end: Floats
    counts: Counts | None


class Cells:
    """``doubtful`` marks the queues in which float64 cannot tell the order of two places."""

    def __init__(self, law: FloatLaw, numbers: Mapping[Expr, Blurred], servers: Floats) -> None:
        self._law, self._numbers, self._servers = law, numbers, servers
        self.doubtful = np.zeros(servers.size, bool)
        self._places: dict[Expr, Floats] = {}
        self._gone: dict[tuple[int, tuple[Cut, ...]], Gone] = {}

    def idle(self, weight: Weight) -> tuple[Floats, Floats] | None:
        """The range of Z among the callers who find a free server, which may be empty."""
        if weight.time_degree or weight.outcome is Outcome.ABANDON:
            return None
        least, most = self._whole_bounds(weight.counts)
        for low, high in map(self._bounds, (weight.offers, weight.waits)):
            most = np.where((low.value == 0) & ~low.after & low.precede(high), most, -np.inf)
        least, most = np.maximum(least, -self._servers - 1), np.minimum(most, -1)
        if needs_a_server(weight):
            self.doubtful |= (least <= most) & (self._servers > 0) & (self._servers < 1)
        return (least, most) if (least <= most).any() else None

    def terms(self, weight: Weight) -> Iterator[Term]:
        power, (least, most) = weight.count_power, self._whole_bounds(weight.counts)
        least = np.maximum(least, power > 0)
        whole = (least <= (power > 0)) & (most == np.inf)
        (first, last), (low, high) = self._bounds(weight.offers), self._bounds(weight.waits)
        possible = low.precede(high) & (least <= most)
        for constant, product, start, end in self._by_patience(weight, low, high):
            start, end = np.maximum(start, first.value), np.minimum(end, last.value)
            open_ = possible & (start < end)
            if constant is not None:
                open_ &= ~constant.is_zero
            product = product._replace(power=product.power + weight.offer_power)
            for chosen, own, counts in (
                (open_ & whole, product._replace(queued=power), None),
                (open_ & ~whole, product, Counts(power, least, most)),
            ):
                if chosen.any():
                    span = (np.where(chosen, edge, 0.0) for edge in (start, end))
                    yield Term(constant, own, next(span), next(span), counts)

    def _by_patience(
        self, weight: Weight, low: Cuts, high: Cuts
    ) -> Iterator[tuple[Blurred | None, Product, Floats, Floats]]:
        outcome, power, lower = weight.outcome, weight.wait_power, weight.waits.lower
        if outcome is Outcome.EITHER and not power:
            yield self._beyond(low, lower) if lower else None, Product(), low.value, high.value
        elif outcome is Outcome.EITHER and power == 1 and not low.value.any():
            yield None, Product(law="mean"), low.value, high.value
        else:
            if outcome is not Outcome.ABANDON:
                end = np.minimum(high.value, self._law.end)
                yield None, Product(power, "survival"), low.value, end
            if outcome is not Outcome.SERVED:
                gone = self._gone_from(low, power, lower) if lower or power else "cdf"
                yield None, Product(law=gone), self._first(low, power).value, high.value
        if weight.waits.upper and outcome is not Outcome.SERVED:
            endless = np.full(high.value.size, np.inf)
            yield self._between(weight, low, high), Product(), high.value, endless

    def _low(self, low: Cuts) -> Start:
        piece, offset = self._law.place(low.value)
        self.doubtful |= self._law.hides_steps[piece]
        return Start(piece, offset, (offset == 0) & ~low.after)

    def _gone_from(self, low: Cuts, power: int, key: tuple[Cut, ...]) -> Gone:
        if (power, key) not in self._gone:
            share = sum(self._beyond(low, key).floats())
            self._gone[power, key] = Gone(power, self._low(low), np.asarray(share))
        return self._gone[power, key]

    def _beyond(self, low: Cuts, key: tuple[Cut, ...]) -> Blurred:
        """The share of callers whose patience lies beyond the cuts."""
        law, (piece, offset, before) = self._law, self._low(low)
        inside = (offset > 0) & law.has_density[piece]
        share = law.first[piece] + np.where(before, law.atoms[piece], 0)
        share[inside] = law.survival_at(low.value[inside])
        error = np.where(inside, _SHARE_ERROR, LAW_ERROR) * share
        nobody = (low.value >= law.end) & (share == 0)
        found = Blurred.of(share).value
        return Blurred(found, 0.0, {("beyond", key): error}, np.where(nobody, 0, 1e-319))

    def _first(self, low: Cuts, power: int) -> Cuts:
        """Where callers start to leave, beyond the cuts; inf if none do."""
        law, (piece, _, before) = self._law, self._low(low)
        atoms = (law.atoms > 0) & ((law.starts > 0) | (not power))
        busy = np.flatnonzero(atoms | law.has_density | law.hides_steps)
        index = np.searchsorted(busy, piece, side="right")
        later = Cuts(
            np.append(law.starts[busy], np.inf)[index], ~np.append(atoms[busy], False)[index]
        )
        at_atom = before & atoms[piece]
        here = at_atom | law.has_density[piece]
        return Cuts(np.where(here, low.value, later.value), np.where(here, ~at_atom, later.after))

    def _between(self, weight: Weight, low: Cuts, high: Cuts) -> Blurred:
        """``E[W**power]`` over the callers who would leave between the cuts."""
        law, power = self._law, weight.wait_power
        some = self._first(low, power).precede(high)
        cases = np.flatnonzero(some)
        piece, offset = law.place(high.value[cases], ~high.after[cases])
        self.doubtful[cases] |= law.hides_steps[piece]
        value, error = np.zeros(some.size), np.zeros(some.size)
        if cases.size:
            gap = high.value[cases] - low.value[cases]
            value[cases], error[cases] = float_leaving(law, power).between(
                self._low(low).of(cases), piece, offset, gap
            )
            # The cuts themselves are rounded.
            error[cases] += np.where(gap > 0, 2e-16 * value[cases] * high.value[cases] / gap, 0)
        return Blurred(Blurred.of(value).value, 0.0, {("between", weight.waits, power): error})

    def _bounds(self, span: Range) -> tuple[Cuts, Cuts]:
        count = self._servers.size
        bounds = [Cuts(np.full(count, edge), np.zeros(count, bool)) for edge in (0.0, np.inf)]
        for side, own in enumerate((span.lower, span.upper)):
            for cut in own:
                cuts, known = Cuts(self._time(cut.value), np.full(count, cut.after)), bounds[side]
                tighter = cuts.precede(known) if side else known.precede(cuts)
                bounds[side] = Cuts(
                    np.where(tighter, cuts.value, known.value),
                    np.where(tighter, cuts.after, known.after),
                )
        return bounds[0], bounds[1]

    def _time(self, formula: Expr) -> Floats:
        """Two places that are equal in float64 are equal, unless a sum may have rounded to that."""
        if formula not in self._places:
            value, error = self._evaluated(formula)
            self.doubtful |= ~(error <= _TOO_CLOSE / 64 * np.abs(value)) | np.isinf(value)
            starts = self._law.starts
            index = np.searchsorted(starts, value)
            others = [starts[np.clip(index + k, 0, starts.size - 1)] for k in (-1, 0)]
            sums = [False, False, *(place.has(sympy.Add) for place in self._places)]
            for other, is_sum in zip((*others, *self._places.values()), sums, strict=True):
                close = np.abs(value - other) < _TOO_CLOSE * np.abs(value)
                self.doubtful |= close & ((value != other) | is_sum | formula.has(sympy.Add))
            self._places[formula] = np.where(self.doubtful, 0, value)
        return self._places[formula]

    def _evaluated(self, formula: Expr) -> tuple[Floats, Floats]:
        for number in formula.atoms(sympy.Rational):
            if not 1e-300 < abs(number or 1) < 1e300 or fraction_of(float(number)) != number:
                raise Unsupported
        value, error = evaluated(formula, self._numbers).floats()
        return np.broadcast_to(value, self._servers.shape), error

    def _whole_bounds(self, span: Range) -> tuple[Floats, Floats]:
        """The least and the greatest Z."""
        least, most = (np.full(self._servers.size, edge) for edge in (-np.inf, np.inf))
        for cut in span.lower:
            least = np.maximum(least, self._first_beyond(cut))
        for cut in span.upper:
            most = np.minimum(most, self._first_beyond(cut) - 1)
        return least, most

    def _first_beyond(self, cut: Cut) -> Floats:
        if is_on_the_system(cut):
            require_whole(self._servers)
        value, error = self._evaluated(cut.value)
        nearest = np.rint(value)
        is_plain = (cut.value + SERVERS).is_Atom or not cut.value.has(sympy.Add)
        unsure = (value != nearest) | (not is_plain)
        self.doubtful |= ~(np.abs(value) < 1e15) | (unsure & (np.abs(value - nearest) <= 8 * error))
        first = np.floor(value) + 1 if cut.after else np.ceil(value)
        return np.where(np.abs(value) < 1e15, first, 0)


def require_whole(servers: Floats) -> None:
    for count in servers[servers != np.rint(servers)][:1].tolist():
        raise not_whole(count)
