"""Where a density touches 0 inside a piece, so that G is flat there for an instant."""

from functools import lru_cache

import numpy as np
import sympy
from scipy.optimize import minimize_scalar
from sympy import Expr, Rational

from derive._core.errors import PrecisionError
from derive._core.expressions.trees import substitute, tidy
from derive._core.floats.compiler import rough_function
from derive._core.precise.signs import compare, sign
from derive._core.reading.numbers import as_float
from derive._core.types import Floats
from derive.laws._piece import Piece
from derive.symbols import x

_OCTAVES, _PER_OCTAVE = range(-60, 60), 128
_UNSEEN_SHARE = 1e-12
# A minimum this far below the density one step of the scan away is taken for a zero.
_DEPTH = 1e-3
_MOST_MINIMA = 40


def may_vanish(pieces: list[Piece]) -> bool:
    offset = sympy.Dummy(positive=True)
    return any(sign(substitute(piece.density, {x: piece.start + offset})) != 1 for piece in pieces)


@lru_cache(maxsize=512)
def exact_zeros(piece: Piece) -> tuple[Expr, ...]:
    """Those that the density's polynomial factors give in closed form, in rising order."""
    found: set[Expr] = set()
    for factor in sympy.Mul.make_args(tidy(piece.density)):
        base = factor.as_base_exp()[0]
        if base.free_symbols == {x} and base.is_polynomial(x):
            polynomial = sympy.Poly(base, x)
            if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
                found |= {z for z in polynomial.real_roots() if not z.has(sympy.CRootOf)}
    return tuple(sorted(z for z in found if compare(piece.start, z) == compare(z, piece.end) == -1))


@lru_cache(maxsize=512)
def scanned_zeros(piece: Piece) -> tuple[Rational, ...]:
    """The first others that a scan finds, to about eight digits. It needs numbers for symbols."""
    symbols = sympy.Tuple(piece.density, piece.survival, piece.start, piece.end).free_symbols
    if symbols - {x} or not piece.density.has(x) or not may_vanish([piece]):
        return ()
    try:
        return _scan(piece)
    except PrecisionError:
        return ()


def _scan(piece: Piece) -> tuple[Rational, ...]:
    density, places = rough_function(piece.density), _places(piece)
    values, known = density(places), [as_float(zero) for zero in exact_zeros(piece)]
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    found = []
    for dip in dips[:_MOST_MINIMA]:
        low, high = places[dip], places[dip + 2]
        if any(low <= zero <= high for zero in known):
            continue
        least = minimize_scalar(
            lambda u, low=low, high=high: density(np.full(1, low + u * (high - low)))[0],
            bounds=(0, 1),
            options={"xatol": 1e-12},
        )
        if not least.fun < _DEPTH * min(values[dip], values[dip + 2]):
            continue
        points = [Rational(p) for p in (low + least.x * (high - low), low, high)]
        # Rounding alone can make a dip in float64.
        bottom, *sides = (as_float(substitute(piece.density, {x: p})) for p in points)
        if bottom < _DEPTH * min(sides):
            found.append(points[0])
    return tuple(found)


def _places(piece: Piece) -> Floats:
    """In geometric steps from the start, as far as more than a sliver of callers leaves."""
    start, end, first, last = map(as_float, (piece.start, piece.end, piece.first, piece.last))
    survival, found = rough_function(piece.survival), [np.zeros(0)]
    steps = 2 ** (np.arange(_PER_OCTAVE) / _PER_OCTAVE)
    for octave in _OCTAVES:
        distances = 2.0**octave * steps
        level = survival(np.full(1, min(start + 2 * distances[0], end)))[0]
        if not first - level < _UNSEEN_SHARE:
            found.append(start + distances)
        if start + 2 * distances[0] >= end or level - last < _UNSEEN_SHARE:
            break
    places = np.unique(np.concatenate(found))
    return places[(start < places) & (places < end)]
