"""The powers of R that formulas hold, which tell how far apart those of an error may lie."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import combinations

import sympy
from sympy import Expr, S

from derive._core import as_float, bounded, revealed
from derive._core.precise import number, sign
from derive._model import Patient
from derive.symbols import R

# Powers closer than this cannot be parted by any load that is computed.
_NARROWEST = 1 / 16


def powers_in(expr: sympy.Basic) -> Iterator[float]:
    """Every fixed power to which R is raised, alone or inside a sum or a product."""
    for node in expr.atoms(sympy.Pow):
        if node.base.has(R) and not node.exp.free_symbols:
            inner = {1.0, *powers_in(node.base)}
            yield from (as_float(revealed(node.exp)) * p for p in inner)


def gap_among(powers: Iterable[float]) -> float:
    """The step of the series that these powers, and the 1/2 of a peak's width, give rise to."""
    places = {0.0, 0.5, *(p % 0.5 for p in powers if math.isfinite(p))}
    fractions = {p: Fraction(p).limit_denominator(100) for p in places}
    step = 1 / math.lcm(*(fraction.denominator for fraction in fractions.values()))
    if step >= _NARROWEST and all(abs(p - f) < 1e-9 for p, f in fractions.items()):
        return step
    nearest = min(abs(a - b) for a, b in combinations(places, 2) if abs(a - b) > 1e-9)
    return max(nearest / 2, _NARROWEST)


def terms_of(expr: Expr) -> dict[Expr, Expr]:
    """The coefficient of each plain power of R in a sum. Its other terms are left out."""
    found: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(bounded(lambda: sympy.expand_mul(expr)) or expr):
        coefficient, rest = term.as_independent(R, as_Add=False)
        base, exponent = (R, S.Zero) if rest == 1 else rest.as_base_exp()
        if base == R and not exponent.free_symbols:
            found[revealed(exponent)] = found.get(revealed(exponent), S.Zero) + coefficient
    return found


def crossover(expr: Expr) -> float:
    """The decades of load that pass before the terms of a sum stand in their final order."""
    sizes = [
        (as_float(exponent), _decades(coefficient))
        for exponent, coefficient in terms_of(expr).items()
        if not (coefficient.free_symbols or coefficient.has(Patient)) and sign(coefficient)
    ]
    pairs = combinations(sorted(sizes), 2)
    return max([0, *((low - high - 1) / (q - p) for (p, low), (q, high) in pairs if q > p)])


def _decades(value: Expr) -> float:
    size = abs(number(value))
    return float(size.context.log10(size))
