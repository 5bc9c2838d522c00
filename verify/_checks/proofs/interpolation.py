"""Bound a ratio on a box from its values at Chebyshev's nodes, and from bounds on derivatives."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from flint import arb, arb_poly, ctx, fmpq
from numpy.typing import NDArray
from sympy import Symbol

from verify._checks.proofs.boxes import Box
from verify._exact.balls.real.arithmetic import (
    INFINITY,
    ONE,
    ZERO,
    Value,
    allowance,
    coefficients,
    upper_bound,
)
from verify._exact.balls.real.evaluate import value

Balls: TypeAlias = NDArray[np.object_]

MOST_NODES = 30
"""On one axis."""
REACHES = tuple(map(arb, (2, 3, 4, 6, 12, 32, 256)))
"""The radii of the norms that are tried, in units of a side's own radius."""

# The steps of the grid on which the polynomials are compared, by the number of axes.
_GRID = {1: 96, 2: 24, 3: 12}


def norm(series: Value, reach: arb) -> arb:
    """The sum of ``abs(coefficient)*reach**k``, which bounds each of its terms."""
    return arb_poly([abs(c) for c in coefficients(series, MOST_NODES + 1)])(reach).upper()


def change(series: Value, reach: arb) -> arb:
    """The `norm` without the constant term."""
    return arb_poly([0, *map(abs, coefficients(series, MOST_NODES + 1)[1:])])(reach).upper()


class Axis(NamedTuple):
    """A number of nodes, with the errors that interpolation along this axis alone leaves."""

    nodes: int
    top: arb
    bottom: arb


def axis_for(norms: Iterator[tuple[arb, arb, arb]], allowed: tuple[arb, arb]) -> Axis | None:
    """The fewest nodes that keep both errors so small. Each entry is a reach and two norms.

    With k nodes, the error is at most ``2**(1 - k)`` times the k-th Taylor coefficient.
    """
    best = None
    for reach, top, bottom in norms:
        shares = ((k, 2 / (2 * reach) ** k) for k in range(1, MOST_NODES + 1))
        axes = (Axis(k, top * share, bottom * share) for k, share in shares)
        found = next((a for a in axes if a.top <= allowed[0] and a.bottom <= allowed[1]), None)
        if best and (not found or found.nodes >= best.nodes):
            break
        best = found or best
    return best


def nodes(count: int) -> list[arb]:
    """From -1 to 1."""
    return [arb.cos_pi_fmpq(fmpq(2 * i + 1, 2 * count)) for i in range(count)]


def points(box: Box, axes: Mapping[Symbol, Axis]) -> Iterator[dict[Symbol, arb]]:
    middle = box.middle.balls()
    lines = (
        [middle[symbol] + value(box.radius(symbol)) * t for t in nodes(axis.nodes)]
        for symbol, axis in axes.items()
    )
    return (dict(zip(axes, point, strict=True)) for point in product(*lines))


def errors_of(axes: Sequence[Axis]) -> tuple[arb, arb]:
    """Each axis's error passes through the interpolation on those before it."""
    top, bottom, lebesgue = ZERO, ZERO, ONE
    for axis in axes:
        top, bottom = top + lebesgue * axis.top, bottom + lebesgue * axis.bottom
        lebesgue *= allowance("Lebesgue constant", 1 + 2 * arb(axis.nodes).log() / arb.pi())
    return allowance("interpolation", top), allowance("interpolation", bottom)


def greatest_ratio(top: Balls, bottom: Balls, errors: tuple[arb, arb]) -> tuple[arb, arb]:
    """Bounds from below and above on the greatest ``abs(top)/bottom``, where the bottom is > 0.

    The two functions are within the errors of the polynomials that take these values at the nodes.
    """
    (tops, top_bend), (bottoms, bottom_bend) = _on_grid(top), _on_grid(bottom)
    least, most = ZERO, ZERO
    for above, below in zip(tops.ravel().tolist(), bottoms.ravel().tolist(), strict=True):
        size, smallest = abs(above), below - errors[1] - bottom_bend
        if not (smallest > 0 and size.is_finite()):
            return least, INFINITY
        most = max(most, upper_bound((size + errors[0] + top_bend) / smallest))
        least = max(least, ((size - errors[0]) / (below + errors[1])).lower())
    return least, most


def _on_grid(values: Balls) -> tuple[Balls, arb]:
    """The polynomial at evenly spaced angles, and how far it strays from linear between them.

    In the angles it is a sum of cosines, and their frequencies bound its second derivatives.
    """
    steps = _GRID.get(values.ndim, 6)
    series = values
    for count in values.shape:
        series = np.tensordot(series, _analysis(count, ctx.prec), axes=(0, 0))
    curvature = sum(
        (abs(c) * sum(k * k for k in place) for place, c in np.ndenumerate(series)), ZERO
    )
    for count in values.shape:
        series = np.tensordot(series, _synthesis(count, steps, ctx.prec), axes=(0, 0))
    return series, allowance("bend between grid points", curvature * (arb.pi() / steps) ** 2 / 8)


@lru_cache(maxsize=256)
def _analysis(count: int, bits: int) -> Balls:
    """From values at the nodes to the coefficients of Chebyshev's polynomials."""
    rows = [
        [
            arb.cos_pi_fmpq(fmpq(k * (2 * i + 1), 2 * count)) * (2 if k else 1) / count
            for k in range(count)
        ]
        for i in range(count)
    ]
    return np.array(rows, dtype=object)


@lru_cache(maxsize=256)
def _synthesis(count: int, steps: int, bits: int) -> Balls:
    rows = [[arb.cos_pi_fmpq(fmpq(k * j, steps)) for j in range(steps + 1)] for k in range(count)]
    return np.array(rows, dtype=object)
