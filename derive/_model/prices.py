"""What a queue costs in one unit of time: c*n + lambda*(a*P{Ab} + w*E[W])."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from derive._core.reading.numbers import NONNEGATIVE, POSITIVE, exact, floats, signed
from derive._core.types import Floats, Indices
from derive._model.measures import ABANDON, WAIT, Measure

_KINDS = (POSITIVE, NONNEGATIVE, NONNEGATIVE)


class Prices(NamedTuple):
    """As the user gave them, or in exact terms."""

    server_cost: Any
    abandon_cost: Any
    wait_cost: Any

    def arrays(self) -> dict[str, Floats]:
        entries = zip(self._fields, self, _KINDS, strict=True)
        return {name: floats(value, name, kind) for name, value, kind in entries}

    def exactly(self) -> Prices:
        """They may hold symbols."""
        entries = zip(self._fields, self, _KINDS, strict=True)
        return Prices(*(signed(exact(value, name), name, kind) for name, value, kind in entries))

    @property
    def weights(self) -> dict[Measure, Expr]:
        """For exact prices: the measures that cost anything, with what one caller's costs."""
        both = {ABANDON: self.abandon_cost, WAIT: self.wait_cost}
        return {measure: price for measure, price in both.items() if price != 0}


SYMBOLIC_PRICES = Prices(
    Symbol("C_s", positive=True), Symbol("C_ab", nonnegative=True), Symbol("C_w", nonnegative=True)
)


@dataclass(frozen=True)
class Tariff:
    """The prices in many queues, as flat arrays. The last two are for all of a queue's calls."""

    server: Floats
    abandon: Floats
    wait: Floats

    @classmethod
    def of(cls, prices: dict[str, Floats], arrival: Floats, shape: tuple[int, ...]) -> Tariff:
        server, abandon, wait = (np.broadcast_to(p, shape).ravel() for p in prices.values())
        return cls(server, arrival * abandon, arrival * wait)

    @property
    def measures(self) -> list[Measure]:
        return [m for m, price in ((ABANDON, self.abandon), (WAIT, self.wait)) if price.any()]

    def penalties(self, cases: Indices, values: Floats) -> Floats:
        """Rows for abandonment and waiting, from those of the `measures`. What is free costs 0."""
        found, out = dict(zip(self.measures, values, strict=True)), np.zeros((2, cases.size))
        for row, measure, price in zip(
            out, (ABANDON, WAIT), (self.abandon, self.wait), strict=True
        ):
            if measure in found:
                np.multiply(price[cases], found[measure], out=row, where=price[cases] > 0)
        return out


def no_servers_note(servers: Any) -> list[str]:
    empty = np.asarray(servers) == 0
    where = f" in {empty.sum()} of the {empty.size} queues" * bool(empty.ndim)
    note = (
        f"The cheapest is to have no servers at all{where}: they cost more than the abandonment "
        "and the waiting that they would spare. A target, such as abandon=, sets a floor."
    )
    return [note] * bool(empty.any())
