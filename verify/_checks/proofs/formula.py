"""A formula in R, as a power series in ``R**(-1/2)`` with a remainder."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import sympy
from flint import arb
from sympy import Expr, S

from derive._core import bounded, brief, substitute
from derive.symbols import R
from verify._checks.proofs.boxes import Box
from verify._exact.balls.real.arithmetic import (
    ZERO,
    Unproved,
    allowance,
    between,
    coefficients,
    variable,
)
from verify._exact.balls.real.evaluate import value

_SMALL = sympy.Dummy("epsilon", positive=True)
_SPARE_TERMS, _MOST_TERMS = 3, 40


class Stranger(NamedTuple):
    """``coefficient * R**power * log(R)**logarithms``, where no true expansion has such a term."""

    power: Expr
    logarithms: int
    coefficient: Expr

    def exceeds(self, power: Expr) -> bool:
        return (self.power, self.logarithms) > (power, 0)

    def greatest(self, load: Expr, power: Expr) -> arb:
        """Without its coefficient, over ``R**power``: at the load, or at its stationary point."""
        gap, places = power - self.power, [sympy.log(load)]
        if self.logarithms and not value(places[0] - self.logarithms / gap) > 0:
            places.append(self.logarithms / gap)
        return max(value(sympy.exp(-gap * y) * y**self.logarithms).abs_upper() for y in places)


@dataclass(frozen=True)
class Expanded:
    """The formula is ``epsilon**shift * smooth`` plus its ``strangers``."""

    smooth: Expr
    shift: int
    terms: tuple[Expr, ...]
    """Its coefficients from ``epsilon**0`` on."""
    strangers: tuple[Stranger, ...]
    """Those that rise with R are among them."""

    def rest(self, box: Box, load: Expr, power: Expr) -> arb:
        """Bounds what the terms leave out, over ``R**power``, from a load on."""
        at, small = box.balls(), 1 / value(load).sqrt()
        order = len(self.terms) - self.shift
        series = value(self.smooth, at | {_SMALL: variable(between(ZERO, small), order + 1)})
        total = abs(coefficients(series, order + 1)[order])
        total *= value(load ** (-S(len(self.terms)) / 2 - power))
        for stranger in self.strangers:
            if not stranger.exceeds(power):
                total += abs(value(stranger.coefficient, at)) * stranger.greatest(load, power)
        return allowance("remainder of the formula", total)


def expanded(formula: Expr, least_terms: int) -> Expanded:
    """Raises `Unproved` if it has no such series."""
    strangers: dict[tuple[Expr, int], Expr] = {}
    others = []
    for term in sympy.Add.make_args(_distributed(formula)):
        coefficient, shape = term.as_independent(R, as_Add=False)
        powers = shape.as_powers_dict()
        power, logarithms = S(powers.get(R, 0)), S(powers.get(sympy.log(R), 0))
        is_monomial = powers.keys() <= {R, sympy.log(R)} and power.is_Rational
        if (
            is_monomial
            and logarithms.is_Integer
            and logarithms >= 0
            and (logarithms or power.q > 2)
        ):
            key = power, int(logarithms)
            strangers[key] = strangers.get(key, 0) + coefficient
        else:
            others.append(term)
    shift, smooth = _factored(substitute(sympy.Add(*others), {R: _SMALL**-2}))
    if not shift.is_Integer or abs(shift) > _MOST_TERMS:
        raise _no_series(formula)
    count = max(least_terms + _SPARE_TERMS, int(shift), 0)
    terms, slope = [S.Zero] * max(int(shift), 0), smooth
    for k in range(_MOST_TERMS - int(shift)):
        if len(terms) >= count and (slope == 0 or not smooth.is_polynomial(_SMALL)):
            break
        coefficient = substitute(slope, {_SMALL: S.Zero}) / factorial(k)
        if coefficient.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise _no_series(formula)
        if k + shift >= 0:
            terms.append(coefficient)
        else:
            strangers[-(k + shift) / 2, 0] = coefficient
        slope = slope.diff(_SMALL)
    found = (Stranger(*key, c) for key, c in sorted(strangers.items(), reverse=True) if c != 0)
    return Expanded(smooth, int(shift), tuple(terms), tuple(found))


def _distributed(formula: Expr) -> Expr:
    """Products of sums in R are multiplied out only where a stranger may hide in one."""
    odd = any(p.base == R and not (2 * p.exp).is_Integer for p in formula.atoms(sympy.Pow))
    if not odd and not any(node.has(R) for node in formula.atoms(sympy.log)):
        return formula
    return bounded(lambda: sympy.expand_mul(sympy.expand_log(formula))) or formula


def _no_series(formula: Expr) -> Unproved:
    shown = substitute(formula, {_SMALL: 1 / sympy.sqrt(R)})
    return Unproved(f"{brief(shown)} has no power series in 1/sqrt(R) that is found")


def _factored(node: Expr, *, again: bool = True) -> tuple[Expr, Expr]:
    """A power of epsilon, and what multiplies it, which has no negative power of it left."""
    if not node.has(_SMALL):
        return S.Zero, node
    if node == _SMALL:
        return S.One, S.One
    parts = [_factored(argument, again=again) for argument in node.args]
    if node.is_Mul:
        return sum(k for k, _ in parts), sympy.Mul(*(rest for _, rest in parts))
    if node.is_Pow and node.exp.is_Rational:
        return parts[0][0] * node.exp, parts[0][1] ** node.exp
    least = min(k for k, _ in parts) if node.is_Add else S.Zero
    if not all((k - least).is_Integer and k >= least for k, _ in parts):
        raise _no_series(node)
    rest = node.func(*(_SMALL ** (k - least) * rest if k != least else rest for k, rest in parts))
    if node.is_Add and again and substitute(rest, {_SMALL: S.Zero}) == 0:
        whole = bounded(lambda: sympy.factor(rest))
        if whole is not None:
            more, rest = _factored(whole, again=False)
            least += more
    return least, rest
