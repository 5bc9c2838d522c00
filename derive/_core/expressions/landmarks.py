"""Where a formula turns, read off its parts, so that a quadrature cannot step over a feature.

A sum hides a narrow or distant bump from every grid. The logarithm of the bump's own term does not:
it is a parabola, whose top a coarse grid brackets. So each part is searched apart, in logarithms.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from scipy import special
from sympy import Basic, Expr

from derive._core.expressions.implicit import AreaNode
from derive._core.expressions.trees import apply
from derive._core.types import FloatOrArray, Floats, Indices

Sized = tuple[FloatOrArray, FloatOrArray]
"""A sign, and the logarithm of the absolute value."""

_GRID = np.exp2(np.arange(-1400, 1401) / 4 + 0.1)
_FINEST = 1e-13
# A sum this far below its terms has no value. On the grid, its rounding would have tops.
_CANCELLED, _CANCELLED_ON_GRID = 1e-11, 1e-5
_SPREAD = np.array([0.0, *(side * 2.0**k for k in range(44) for side in (-1, 1))])
_WAVES = (sympy.sin, sympy.cos, sympy.tan)


@dataclass(frozen=True)
class Landmarks:
    """Outside ``first`` to ``last``, no part of the formula changes its manner."""

    first: float
    last: float
    narrow: tuple[tuple[float, float], ...]
    """The centre and the width of each feature that is narrow beside its distance from 0."""

    def cuts(self, low: float, high: float) -> Floats:
        """Points between two others that close in on each narrow feature from both sides."""
        offsets = [(c, w * _SPREAD) for c, w in self.narrow]
        points = np.concatenate([[], *(c + near[np.abs(near) < c / 2] for c, near in offsets)])
        return np.unique(points[(low < points) & (points < high)])


def stairs(formula: Basic, variable: sympy.Symbol) -> list[Expr]:
    """The arguments of ``floor`` and ``ceiling``: the formula jumps where one is a whole number."""
    return sorted(
        {
            node.args[0]
            for root in _with_integrands(formula, variable)
            for node in root.atoms(sympy.floor, sympy.ceiling)
            if variable in node.free_symbols
        },
        key=sympy.default_sort_key,
    )


@lru_cache(maxsize=1024)
def landmarks(
    formula: Expr, variable: sympy.Symbol, values: tuple[tuple[sympy.Symbol, float], ...] = ()
) -> Landmarks:
    """The landmarks on ``variable > 0``, with ``values`` for the other symbols."""
    places: list[float] = []
    narrow: list[tuple[float, float]] = []
    with np.errstate(all="ignore"):
        fixed = {symbol: _sized(np.float64(value)) for symbol, value in values}
        sizes = _Sizes({**fixed, variable: _sized(_GRID)}, _CANCELLED_ON_GRID)
        for root in _with_integrands(formula, variable):
            sizes(root)
        for node, (_, size) in sizes.known.items():
            if node.is_Atom or not np.ndim(size):
                continue
            places += _GRID[_changes(node, sizes)].tolist()
            # With these two tilts, a step up or down shows as a top too.
            for tilt in (1, -1):

                def profile(points: Floats, node: Basic = node, tilt: int = tilt) -> Floats:
                    return _Sizes({**fixed, variable: _sized(points)})(node)[1] + tilt * np.log(
                        points
                    )

                heights = size + tilt * np.log(_GRID)
                for top in _tops(heights):
                    places.append(float(_GRID[top]))
                    if not heights[top] - heights[top - 1 : top + 2].min() < 4:
                        narrow += _zoomed(profile, _GRID[top - 1], _GRID[top + 1])
    return Landmarks(min(places, default=1.0), max(places, default=1.0), _distinct(narrow))


def _with_integrands(formula: Basic, variable: sympy.Symbol) -> Iterator[Basic]:
    """The formula, and what each integral in it gains as the variable grows."""
    yield formula
    for node in formula.atoms(AreaNode):
        for limit in node.args[1:3]:
            if variable in limit.free_symbols:
                yield from _with_integrands(apply(node.args[0], limit), variable)


def _changes(node: Basic, sizes: "_Sizes") -> Indices:
    """Where another term takes the lead in a sum, or a function's argument passes 1."""
    parts = [sizes.known[part][1] for part in node.args if part in sizes.known]
    if node.is_Mul or node.is_Pow or not parts:
        return np.zeros(0, int)
    table = np.array(np.broadcast_arrays(_GRID, *(parts if node.is_Add else [parts[-1], 0.0])))[1:]
    runner_up, lead = np.sort(table, axis=0)[-2:]
    clear = np.flatnonzero(np.isfinite(lead) & (lead - runner_up > 1e-6 + 1e-10 * np.abs(lead)))
    return clear[1:][np.diff(table[:, clear].argmax(axis=0)) != 0]


def _tops(heights: Floats) -> list[int]:
    known = np.flatnonzero(~np.isnan(heights))
    levels = np.clip(heights[known], -1e300, 1e300)
    rises = np.diff(levels)
    moving = np.flatnonzero(np.abs(rises) > 1e-9 * (1 + np.abs(levels[1:])))
    turns = (rises[moving[:-1]] > 0) & (rises[moving[1:]] < 0)
    return [top for top in known[moving[1:][turns]].tolist() if np.isfinite(heights[top])]


def _zoomed(
    profile: Callable[[Floats], Floats], low: float, high: float
) -> list[tuple[float, float]]:
    """The top of a profile, and the distance over which it falls by about 1."""
    while high - low > _FINEST * high:
        points = np.linspace(low, high, 33)
        heights = np.nan_to_num(profile(points), nan=-np.inf, neginf=-np.inf)
        top = int(np.clip(heights.argmax(), 1, 31))
        near = np.abs(points - points[top])[~(heights[top] - heights < 1)]
        if not near.size or near.min() > 1.5 * (points[1] - low):
            return [(float(points[top]), float(near.min()))] if near.size else []
        low, high = points[top - 1], points[top + 1]
    return []


def _distinct(features: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    kept: list[tuple[float, float]] = []
    for centre, width in sorted(features, key=lambda feature: feature[1]):
        if all(abs(centre - other) > 2 * width for other, _ in kept):
            kept.append((centre, width))
    return tuple(kept)


def _sized(value: FloatOrArray) -> Sized:
    return np.sign(value), np.log(np.abs(value))


def _plain(value: Sized) -> FloatOrArray:
    return value[0] * np.exp(value[1])


_LOGARITHMS: dict[str, Callable[..., FloatOrArray]] = {
    "exp": lambda z: z,
    "cosh": lambda z: np.logaddexp(z, -z) - math.log(2),
    "gamma": special.gammaln,
    "erfc": lambda z: special.log_ndtr(-z * math.sqrt(2)) + math.log(2),
    "NormalDensity": lambda z: -(z * z + math.log(math.tau)) / 2,
    "NormalSurvival": lambda z: special.log_ndtr(-z),
    "lowergamma": lambda a, z: np.log(special.gammainc(a, z)) + special.gammaln(a),
    "uppergamma": lambda a, z: np.log(special.gammaincc(a, z)) + special.gammaln(a),
}
_VALUES: dict[str, Callable[..., FloatOrArray]] = {
    "sinh": np.sinh, "tanh": np.tanh, "asinh": np.arcsinh, "atanh": np.arctanh, "atan": np.arctan,
    "asin": np.arcsin, "acos": np.arccos, "erf": special.erf, "Ei": special.expi, "Abs": np.abs,
    "floor": np.positive, "ceiling": np.positive, "Opaque": np.positive,
}  # fmt: skip


class _Sizes:
    """Evaluates without overflow. A wave or an unlisted function counts as 1: it has no top."""

    def __init__(self, known: dict[Basic, Sized], cancelled: float = _CANCELLED) -> None:
        self.known, self._cancelled = known, cancelled

    def __call__(self, node: Basic) -> Sized:
        if node not in self.known:
            self.known[node] = self._evaluate(node)
        return self.known[node]

    def _evaluate(self, node: Basic) -> Sized:
        if node.is_Rational and node != 0:
            return (1.0 if node > 0 else -1.0), math.log(abs(node.p)) - math.log(node.q)
        if node.is_Atom:
            return _sized(np.float64(node)) if node.is_number and node.is_real else (1.0, 0.0)
        name = type(node).__name__
        parts = [self(part) for part in node.args if not isinstance(part, sympy.Lambda)]
        if isinstance(node, _WAVES) and not np.ndim(parts[0][1]):
            return _sized(getattr(np, name)(_plain(parts[0])))
        if node.is_Add:
            return _sum(parts, self._cancelled if any(np.ndim(p[1]) for p in parts) else _CANCELLED)
        if node.is_Mul:
            return math.prod(sign for sign, _ in parts), sum(size for _, size in parts)
        if node.is_Pow:
            (sign, size), exponent = parts[0], _plain(parts[1])
            whole = int(node.exp) if node.exp.is_Integer else exponent
            return np.power(sign, whole), size * exponent
        if name == "log":
            return _sized(np.where(parts[0][0] > 0, parts[0][1], np.nan))
        if name in _LOGARITHMS:
            return 1.0, _LOGARITHMS[name](*map(_plain, parts))
        return _sized(_VALUES[name](*map(_plain, parts))) if name in _VALUES else (1.0, 0.0)


def _sum(terms: list[Sized], cancelled: float) -> Sized:
    top = terms[0][1]
    for _, size in terms[1:]:
        top = np.maximum(top, size)
    total = sum(sign * np.exp(np.where(size == top, 0, size - top)) for sign, size in terms)
    size = np.where(np.abs(total) > cancelled, top + np.log(np.abs(total)), np.nan)
    return np.sign(total), size
