"""Tell which of some numbers of servers is the cheapest, where float64 cannot."""

from dataclasses import dataclass

import sympy
from sympy import Expr

from derive._core import Real
from derive._core.precise import bits_for, compare, context, number
from derive._model import WAIT, Patience, Prices, RateLaw, exact_mean
from verify._exact.floats.law import exact_exponential_rate
from verify._optima import grids
from verify._optima.interval_ties import flow_weight
from verify._optima.roots import precise_cost

_DIGITS = (25, 80)
_MOST_TIES = 300


@dataclass(frozen=True)
class ExactCost:
    """One queue and its prices, in exact numbers."""

    law: Patience
    rate: Expr | RateLaw
    service: Expr
    prices: Prices

    def __call__(self, servers: Expr, digits: int) -> Real:
        bits, weights = bits_for(digits) + 16, self.prices.weights
        total = context(bits).convert(number(self.prices.server_cost * servers, bits))
        if not weights:
            return total
        each = precise_cost(self.law, (self.rate, self.service, None), weights, servers, digits)
        return total + each * number(exact_mean(self.rate), bits)

    @property
    def only_rises(self) -> bool:
        """Whether no server can earn its price, even one that was never idle."""
        weights = self.prices.weights
        if WAIT in weights and exact_exponential_rate(self.law) is None:
            return False
        return compare(self.service * flow_weight(self.law, weights), self.prices.server_cost) != 1

    def cheapest(self, among: list[int]) -> tuple[int, bool]:
        """Of those that agree to all digits, the fewest; and whether every one was tried."""
        if len(among) > _MOST_TIES:
            return self.between(among[0], among[-1]), False
        for digits in _DIGITS:
            if len(among) > 1:
                costs = [self(sympy.Integer(servers), digits) for servers in among]
                limit = min(costs) * (1 + costs[0].context.mpf(10) ** (1 - digits))
                among = [n for n, cost in zip(among, costs, strict=True) if cost <= limit]
        return among[0], True

    def between(self, low: int, high: int) -> int:
        """By closing in, which takes the cost to have one dip there."""
        while True:
            points = grids.between(low, high).tolist()
            place = points.index(best := self.cheapest(points)[0])
            if high - low < len(points):
                return best
            low, high = points[max(place - 1, 0)], points[min(place + 1, len(points) - 1)]
