"""A formula in R, as a power series in ``R**(-1/2)`` with a remainder."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import sympy
from flint import arb, arb_series
from sympy import Expr, S, Symbol

from derive._core import bounded, brief, revealed, substitute
from derive.symbols import R
from verify._checks.proofs.boxes import Box
from verify._exact.balls.real.arithmetic import (
    ZERO,
    Unproved,
    Value,
    allowance,
    between,
    coefficients,
    head,
    upper_bound,
    variable,
    without_head,
)
from verify._exact.balls.real.evaluate import IMPLICIT, Step, value

_SMALL = sympy.Dummy("epsilon", positive=True)
_SPARE_TERMS, _MOST_TERMS, _MOST_CANCELLED = 3, 40, 6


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
    """The formula is ``plain + epsilon**shift * smooth``, where plain is a sum of monomials."""

    plain: Expr
    smooth: Expr
    shift: int
    terms: tuple[Expr, ...]
    """Its coefficients from ``epsilon**0`` on."""
    strangers: tuple[Stranger, ...]
    """All its other monomials. Those that rise with R are among them."""

    @property
    def without_cancellation(self) -> Expr | None:
        """The formula in R once more, if the cancellation of its terms was taken out."""
        if not self.smooth.has(_Lowered):
            return None
        smooth = _SMALL**self.shift * self.smooth
        return self.plain + substitute(smooth, {_SMALL: 1 / sympy.sqrt(R)})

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
        return allowance("remainder of the formula", upper_bound(total))


def expanded(formula: Expr, least_terms: int, box: Box) -> Expanded:
    """Raises `Unproved` if it has no such series."""
    monomials: dict[tuple[Expr, int], Expr] = defaultdict(lambda: S.Zero)
    plain, others = [], []
    for term in sympy.Add.make_args(_distributed(formula, box)):
        coefficient, shape = term.as_independent(R, as_Add=False)
        powers = {} if shape == 1 else dict(shape.as_powers_dict())
        power, logarithms = (S(powers.pop(base, 0)) for base in (R, sympy.log(R)))
        if not powers and power.is_Rational and logarithms.is_Integer and logarithms >= 0:
            monomials[power, int(logarithms)] += coefficient
            plain.append(term)
        else:
            others.append(term)
    shift, smooth = _factored(substitute(sympy.Add(*others), {R: _SMALL**-2}), box)
    if not shift.is_Integer or abs(shift) > _MOST_TERMS:
        raise _no_series(formula)
    places = [-2 * power for power, _ in monomials if (2 * power).is_Integer]
    count = max(least_terms + _SPARE_TERMS, shift, *(k + 1 for k in places if k < _MOST_TERMS))
    slope = smooth
    for k in range(count - shift):
        slope = slope.diff(_SMALL) if k else slope
        coefficient = substitute(slope, {_SMALL: S.Zero}) / factorial(k)
        if coefficient.has(sympy.nan, sympy.zoo):
            raise _no_series(formula)
        monomials[-(k + shift) / 2, 0] += coefficient
    terms = tuple(monomials.pop((-S(k) / 2, 0), S.Zero) for k in range(count))
    strangers = tuple(Stranger(*key, c) for key, c in monomials.items() if c != 0)
    return Expanded(sympy.Add(*plain), smooth, int(shift), terms, strangers)


def _distributed(formula: Expr, box: Box) -> Expr:
    """Products of sums are multiplied out only where a stranger may hide in one."""
    forms = {node: R ** revealed(node.exp) for node in formula.atoms(sympy.Pow) if node.base == R}
    for node in formula.atoms(sympy.log):
        if node.has(R) and not node.args[0].has(sympy.log):
            shift, rest = _factored(substitute(node.args[0], {R: _SMALL**-2}), box)
            if shift and not rest.has(_Lowered):
                rest = substitute(rest, {_SMALL: 1 / sympy.sqrt(R)})
                forms[node] = sympy.log(rest) - shift * sympy.log(R) / 2
    formula = substitute(formula, {old: new for old, new in forms.items() if old != new})
    odd = any(p.base == R and not (2 * p.exp).is_Integer for p in formula.atoms(sympy.Pow))
    if not odd and not formula.has(sympy.log(R)):
        return formula
    return bounded(lambda: sympy.expand_mul(sympy.expand_multinomial(formula))) or formula


def _no_series(formula: Expr) -> Unproved:
    shown = substitute(formula, {_SMALL: 1 / sympy.sqrt(R)})
    return Unproved(f"{brief(shown)} has no power series in 1/sqrt(R) that is found")


def _factored(node: Expr, box: Box) -> tuple[Expr, Expr]:
    """A power of epsilon, and what multiplies it, which has no negative power of it left."""
    if not node.has(_SMALL):
        return S.Zero, node
    if node == _SMALL:
        return S.One, S.One
    parts = [_factored(argument, box) for argument in node.args]
    if node.is_Mul:
        return sum(k for k, _ in parts), sympy.Mul(*(rest for _, rest in parts))
    if node.is_Pow and node.exp.is_Rational:
        return parts[0][0] * node.exp, parts[0][1] ** node.exp
    least = min(k for k, _ in parts) if node.is_Add else S.Zero
    if not all((k - least).is_Integer and k >= least for k, _ in parts):
        raise _no_series(node)
    rest = node.func(*(_SMALL ** (k - least) * rest if k != least else rest for k, rest in parts))
    for _ in range(_MOST_CANCELLED):
        if not rest.has(_SMALL) or not box.vanishes(substitute(rest, {_SMALL: S.Zero})):
            break
        own = sympy.Dummy(positive=True)
        least, rest = (
            least + 1,
            _Lowered(sympy.Lambda(own, substitute(rest, {_SMALL: own})), 0, _SMALL),
        )
    return least, rest


class _Lowered(sympy.Function):
    """``(F, k, e)``: the k-th derivative of ``F(e)/e``, where F(0) is exactly 0."""

    is_real = True

    @classmethod
    def eval(cls, function: sympy.Lambda, order: Expr, point: Expr) -> Expr | None:
        if point != 0:
            return None
        (own,) = function.variables
        return substitute(function.expr.diff(own, order + 1), {own: S.Zero}) / (order + 1)

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        function, order, point = self.args
        return _Lowered(function, order + 1, point) * point.diff(symbol)


def _lowered(node: Expr) -> Step:
    """Each Taylor coefficient is a mean of F's next one, between 0 and the point."""
    function, order, point = node.args
    (own,), names = function.variables, sorted(function.free_symbols, key=str)

    def evaluate(z: Value, *others: Value) -> Value:
        if order != 0 or any(isinstance(other, arb_series) for other in others):
            raise Unproved("a quotient that cancels has no series in a parameter")
        count = z.prec if isinstance(z, arb_series) else 1
        at = dict(zip(names, others, strict=True))
        found = value(function.expr, at | {own: variable(between(ZERO, head(z)), count + 1)})
        shifted = coefficients(found, count + 1)[1:]
        return arb_series(shifted, prec=count)(without_head(z)) if count > 1 else shifted[0]

    return evaluate, (point, *names)


IMPLICIT[_Lowered.__name__] = _lowered
