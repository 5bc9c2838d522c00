"""The Z of an arrival rate lambda + sigma*lambda**c*Z, and means over it in symbols."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import sympy
from sympy import Expr, S, oo

from derive._core.closed_forms.inverses import inverse
from derive._core.errors import InputError
from derive._core.expressions.trees import below, bind, cases, substitute, tidy
from derive._core.limits import brief
from derive._core.precise.signs import compare, sign
from derive._core.reading.numbers import NONNEGATIVE, as_float, constant
from derive._core.special.functions import (
    Area,
    InverseNormalSurvival,
    NormalDensity,
    NormalSurvival,
    Root,
)
from derive.laws._scipy import is_scipy, on_the_line
from derive.symbols import x

Z = sympy.Dummy("z", real=True)
Function = Callable[[Expr], Expr]


@dataclass(frozen=True)
class FiniteNoise:
    values: tuple[tuple[Expr, Expr], ...]
    """In rising order, each with its probability."""

    def __str__(self) -> str:
        return ", ".join(f"{value} with probability {chance}" for value, chance in self.values)

    def mean(self, function: Function) -> Expr:
        return sympy.Add(*(chance * function(value) for value, chance in self.values))

    def beyond(self, function: Function, start: Expr) -> Expr:
        """``E[f(Z); Z > start]``."""
        return self.mean(lambda z: cases((function(z), below(start, z)), (S.Zero, True)))

    def excess(self, start: Expr) -> Expr:
        return self.beyond(lambda z: z - start, start)

    @property
    def tails(self) -> list[Expr]:
        """The chance of exceeding each value."""
        return [sympy.expand(1 - total) for total in accumulate(p for _, p in self.values)]

    def exceeded(self, chance: Expr) -> Expr:
        """The least z with ``P[Z > z] <= chance``."""
        steps = zip(self.values, self.tails, strict=True)
        return cases(
            *((z, below(rest, chance, strict=False)) for (z, _), rest in steps), (S.NaN, True)
        )


@dataclass(frozen=True)
class ContinuousNoise:
    low: Expr
    high: Expr
    survival: Expr
    """In `Z`, between the ends."""
    name: str

    def __str__(self) -> str:
        return self.name

    @property
    def _deviation(self) -> Expr | None:
        """Of a normal law."""
        normal = isinstance(self.survival, NormalSurvival) and self.low is -oo
        return Z / self.survival.args[0] if normal and self.high is oo else None

    def _area(self, integrand: Expr, start: Expr) -> Expr:
        if integrand.is_polynomial(Z) and self.high is not oo:
            whole = sympy.Poly(integrand, Z).integrate().as_expr()
            return sympy.factor(whole.subs(Z, self.high) - whole.subs(Z, start))
        if start is not -oo:
            return Area(bind(integrand, Z), start, self.high)
        return Area(bind(substitute(integrand, {Z: -Z}), Z), S.Zero, oo) + self._area(
            integrand, S.Zero
        )

    def _weighted(self, function: Function) -> Expr:
        return function(Z) * tidy(-self.survival.diff(Z))

    def mean(self, function: Function) -> Expr:
        return self._area(self._weighted(function), self.low)

    def _from(self, start: Expr, inside: Expr, before: Callable[[], Expr]) -> Expr:
        first = [] if self.low is -oo else [(before(), below(start, self.low, strict=False))]
        last = sympy.true if self.high is oo else below(start, self.high)
        return cases(*first, (inside, last), (S.Zero, True))

    def beyond(self, function: Function, start: Expr) -> Expr:
        if not function(Z).has(Z):
            return function(Z) * self._from(
                start, substitute(self.survival, {Z: start}), lambda: S.One
            )
        inside = self._area(self._weighted(function), start)
        return self._from(start, inside, lambda: self.mean(function))

    def excess(self, start: Expr) -> Expr:
        """``E[max(Z - start, 0)]``."""
        if (deviation := self._deviation) is not None:
            score = start / deviation
            return deviation * NormalDensity(score) - start * NormalSurvival(score)
        return self._from(start, self._area(self.survival, start), lambda: -start)

    def exceeded(self, chance: Expr) -> Expr:
        if (deviation := self._deviation) is not None:
            return deviation * InverseNormalSurvival(chance)
        if self.low is -oo:
            return Root(bind(1 - self.survival, Z), 1 - chance, -oo, self.high)
        cdf = 1 - substitute(self.survival, {Z: self.low + x})
        return self.low + inverse(cdf, 1 - chance, S.Zero, self.high - self.low)


Noise = FiniteNoise | ContinuousNoise


def read_noise(given: Any) -> Noise:
    if given is None:
        return ContinuousNoise(-oo, oo, NormalSurvival(Z), "standard normal")
    if isinstance(given, Mapping):
        return _finite(given)
    if not is_scipy(given):
        raise InputError(
            f"the noise is a scipy distribution, or a mapping from values to their probabilities, "
            f"not {brief(given)}"
        )
    if hasattr(getattr(given, "dist", None), "pmf"):
        raise InputError("give a discrete noise as a mapping from values to their probabilities")
    spread = given.std() if hasattr(given, "std") else given.standard_deviation()
    if not abs(given.mean()) <= 1e-12 * spread < float("inf"):
        raise InputError(
            f"the noise must have the mean 0 and a variance, but its mean is {given.mean():.6g} "
            f"and its standard deviation {spread:.6g}",
            "shift it, with loc=",
        )
    low, high, survival = on_the_line(given, Z)
    name = given.dist.name if hasattr(given, "dist") else type(given).__name__
    return ContinuousNoise(
        low,
        high,
        survival,
        f"scipy's {name}, with P[Z > z] = {survival.subs(Z, sympy.Symbol('z'))}",
    )


def _finite(given: Mapping[Any, Any]) -> FiniteNoise:
    pairs = [
        (constant(value, "a value of the noise"), constant(chance, "its probability", NONNEGATIVE))
        for value, chance in given.items()
    ]
    noise = FiniteNoise(
        tuple(sorted((p for p in pairs if p[1] != 0), key=lambda p: as_float(p[0])))
    )
    if compare(noise.mean(lambda _: S.One), S.One) != 0:
        raise InputError("the probabilities of the noise must sum to 1")
    if sign(mean := noise.mean(lambda z: z)) != 0 or len(noise.values) < 2:
        raise InputError(f"the noise must vary and have the mean 0, not {brief(mean)}")
    return noise
