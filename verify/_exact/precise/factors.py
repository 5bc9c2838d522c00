"""The functions of the offered wait x of which every weight is a product."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from sympy import Expr

from derive._core import Real
from derive._core.precise import Program
from derive._model import Cut
from derive.symbols import x
from verify._exact.precise.leaving import Leaving

if TYPE_CHECKING:
    from verify._exact.precise.density import Density, Point

Value = TypeVar("Value")


@dataclass(frozen=True)
class Factor:
    """It grows no faster than ``x**power``."""

    power: int

    def at(self, density: Density, piece: int, point: Point) -> Real:
        raise NotImplementedError

    def bound(self, density: Density, top: Point) -> Real:
        """From upper bounds on a panel's x and on the law's functions."""
        return self.at(density, -1, top)

    def formula(self, leaving: Leaving, piece: int, arrival: Expr) -> Expr:
        raise NotImplementedError

    @property
    def scale(self) -> tuple[Factor, ...] | None:
        """What multiplies an absolute error in the law's values; None if that does not reach it."""
        return None


class Offered(Factor):
    def at(self, density: Density, piece: int, point: Point) -> Real:
        return point.x if self.power == 1 else point.x**self.power

    def formula(self, leaving: Leaving, piece: int, arrival: Expr) -> Expr:
        return x**self.power


@dataclass(frozen=True)
class OfTheLaw(Factor):
    name: str

    def at(self, density: Density, piece: int, point: Point) -> Real:
        return getattr(point, self.name)

    def formula(self, leaving: Leaving, piece: int, arrival: Expr) -> Expr:
        pieces = leaving.law.pieces
        return pieces.truncated_means[piece] if self.power else getattr(pieces[piece], self.name)

    @property
    def scale(self) -> tuple[Factor, ...]:
        return ()


SURVIVAL, CDF = OfTheLaw(0, "survival"), OfTheLaw(0, "cdf")
TRUNCATED_MEAN = OfTheLaw(1, "truncated_mean")


class Queued(Factor):
    """A moment of the queue, which is Poisson with the mean ``lambda*H(x)``."""

    def at(self, density: Density, piece: int, point: Point) -> Real:
        return poisson_moment(self.power, density.arrival * point.truncated_mean)

    def formula(self, leaving: Leaving, piece: int, arrival: Expr) -> Expr:
        return poisson_moment(self.power, arrival * leaving.law.pieces.truncated_means[piece])


@dataclass(frozen=True)
class Gone(Factor):
    """``E[patience**power]`` over those who leave between the cut ``low`` and x."""

    low: Cut
    leaving: Leaving = field(compare=False)
    _programs: dict[int, Program] = field(default_factory=dict, compare=False)
    _share: list[Real] = field(default_factory=list, compare=False)

    def at(self, density: Density, piece: int, point: Point) -> Real:
        if piece not in self._programs:
            running = self.leaving.running(self.power, self.low, piece)
            self._programs[piece] = self.leaving.program(running)
        return density.run(self._programs[piece], point.x, self.power)

    def bound(self, density: Density, top: Point) -> Real:
        if not self._share:
            self._share.append(self.leaving.value(self.leaving.beyond(self.low), 16))
        # A cdf that is lost below the floor may have come out as 0.
        return top.x**self.power * min(self._share[0], abs(top.cdf) + density.noise)

    def formula(self, leaving: Leaving, piece: int, arrival: Expr) -> Expr:
        return leaving.running(self.power, self.low, piece)

    @property
    def scale(self) -> tuple[Factor, ...]:
        return (Offered(self.power),) if self.power else ()


class Pull(Factor):
    """The rising part of the exponent's slope, over lambda."""

    def at(self, density: Density, piece: int, point: Point) -> Real:
        return point.survival * point.pull


Product = tuple[Factor, ...]


def poisson_moment(power: int, mean: Value) -> Value:
    total: Any = mean
    for count in reversed(stirling_numbers(power)[1:-1]):
        total = (total + count) * mean
    return total


@cache
def stirling_numbers(power: int) -> tuple[int, ...]:
    """The coefficients of ``X**power`` in the falling factorials of X."""
    if not power:
        return (1,)
    before = (0, *stirling_numbers(power - 1), 0)
    return tuple(before[i] + i * before[i + 1] for i in range(power + 1))
