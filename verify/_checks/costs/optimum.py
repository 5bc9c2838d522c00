"""The cheapest real number of servers in high precision: where one more saves just its price."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from sympy import Expr, Rational, S

from derive._core import PrecisionError, Real
from derive._core.precise import bits_for, context, number
from derive._model import exact_highest, exact_mean
from verify._checks.rules.crossing import Constraint, crossing
from verify._optima.cost_ties import ExactCost
from verify._optima.roots import as_fraction


def sharp_crossing(constraint: Constraint, start: Real, digits: int) -> Real:
    """Between two scenarios a measure may equal its bound but for rounding, which is no root."""
    root, floor = crossing(constraint, start, digits), number(constraint.floor, bits_for(digits))
    digits = max(digits, len(str(int(constraint.load))) + 8)
    step = min(root.context.sqrt(root), (root - floor) / 2)
    for side in (-1, 1) if step > 1e-6 else ():
        if not -side * constraint.excess(root + side * step, digits + 4) > 10.0 ** (
            2 - min(digits, 300)
        ):
            raise PrecisionError(
                "the exact optimum is not resolved: the measure is flat in n there"
            )
    return root


@dataclass(frozen=True)
class RealOptimum:
    cost: ExactCost

    @property
    def load(self) -> Expr:
        return exact_mean(self.cost.rate) / self.cost.service

    @property
    def floor(self) -> Expr:
        staying = self.cost.law.never_leave
        return staying and staying * exact_highest(self.cost.rate) / self.cost.service

    def total(self, servers: Real, digits: int) -> Real:
        """inf where the queue is unstable."""
        if self.floor != 0 and servers <= number(self.floor, bits_for(digits)):
            return context(53).inf
        return self.cost(as_fraction(servers) if servers > 0 else S.Zero, digits)

    def _saving(self, servers: Expr, digits: int, _: Real) -> Real:
        """By a central difference, whose step and precision leave it the digits."""
        room = Rational(float(min(servers - self.floor, 1)))
        step, working = room / 10 ** (digits // 2 + 1), 3 * digits // 2 + 4
        working += len(str(int(self.load / room)))
        penalty = replace(self.cost, prices=self.cost.prices._replace(server_cost=S.Zero))
        return (penalty(servers - step, working) - penalty(servers + step, working)) / number(
            2 * step, bits_for(working)
        )

    def near(self, start: Real, digits: int) -> Real:
        """The local minimum that lies downhill."""
        price = self.cost.prices.server_cost
        return sharp_crossing(
            Constraint(self._saving, price, 1, self.load, self.floor), start, digits
        )

    def best(self, start: Real, rivals: Iterable[Real], digits: int) -> Real:
        """The minimum near the start, unless a rival is cheaper and so leads to another."""
        found, rough = self.near(start, digits), len(str(int(self.load))) + 12
        least = self.total(found, rough)
        for rival in rivals:
            if self.total(rival, rough) < least * (1 - least.context.mpf(10) ** (2 - rough)):
                found = self.near(rival, digits) if rival else rival
                least = self.total(found, rough)
        return found
