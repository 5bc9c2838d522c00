"""The pieces of a law that is made of other laws."""

from collections.abc import Iterable, Sequence
from functools import cmp_to_key

import sympy
from sympy import Add, Expr, S, oo

from derive._core import limits
from derive._core.errors import InputError
from derive._core.expressions.trees import below, cases, substitute
from derive._core.precise.signs import compare
from derive._core.reading.numbers import NONNEGATIVE
from derive._core.types import Number
from derive.laws._families import deterministic
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Conditions, Piece, Shape, piece
from derive.laws._registry import build, parameter, weights_for
from derive.symbols import x

Parts = list[tuple[Expr, Patience]]


def mixture_of(weights: Iterable[Number], members: Sequence[Patience]) -> Patience:
    shares, conditions = weights_for(weights, len(members))
    parts = list(zip(shares, members, strict=True))
    return build("mixture", lambda: _mixed(parts, conditions), weights=shares, laws=tuple(members))


def with_balking(probability: Number, rest: Patience) -> Patience:
    p = parameter(probability, "the balking probability", NONNEGATIVE)
    if compare(p, S.One) == 1:
        raise InputError(f"the balking probability must be from 0 to 1, not {p}")
    conditions = (below(p, S.One),) if compare(p, S.One) is None else ()
    parts = [(p, deterministic(0)), (1 - p, rest)]
    return build("balking", lambda: _mixed(parts, conditions), probability=p, law=rest)


def shifted_by(delay: Number, rest: Patience) -> Patience:
    lag = parameter(delay, "the shift", NONNEGATIVE)

    def moved(part: Piece) -> Piece:
        def later(expr: Expr) -> Expr:
            return substitute(expr, {x: x - lag})

        return Piece(
            part.start + lag,
            part.end + lag,
            later(part.survival),
            later(part.cdf),
            later(part.density),
            known_area=lambda: later(part.area),
            smooth=part.smooth,
            known_last=part.last,
            known_whole_area=lambda: part.whole_area,
            known_hazard=None if part.known_hazard is None else later(part.known_hazard),
            members=tuple((weight, moved(member)) for weight, member in part.members),
        )

    def stated() -> tuple[str, Expr]:
        return "survival", cases(
            (S.One, below(x, lag)), (substitute(rest.survival, {x: x - lag}), True)
        )

    def shape() -> Shape:
        before = [] if lag == 0 else [piece(S.Zero, lag, S.One)]
        pieces = (*before, *map(moved, pieces_of(rest)))
        return Shape(pieces, lambda: lag + rest.mean, pieces_of(rest).conditions, stated)

    return build("shifted", shape, delay=lag, law=rest)


class _Unordered(Exception):
    """The order of two breakpoints turns on a symbol."""


def _mixed(parts: Parts, conditions: Conditions) -> Shape:
    parts = [(weight, law) for weight, law in parts if weight != 0]
    inherited = tuple(condition for _, law in parts for condition in pieces_of(law).conditions)
    try:
        pieces = _merged(parts)
    except _Unordered:
        pieces = _unordered(parts)
    if len(pieces) > limits.PIECES + 1:
        raise InputError(f"the mixture has {len(pieces)} pieces; the limit is {limits.PIECES}")

    def mean() -> Expr:
        return (
            oo
            if any(law.mean is oo for _, law in parts)
            else Add(*(w * law.mean for w, law in parts))
        )

    return Shape(
        tuple(pieces),
        mean,
        tuple(dict.fromkeys(conditions + inherited)),
        lambda: ("survival", _average(parts, "survival")),
    )


def _order(left: Expr, right: Expr) -> int:
    order = compare(left, right)
    if order is None:
        raise _Unordered
    return order


def _merged(parts: Parts) -> list[Piece]:
    places, start, pieces = [0] * len(parts), S.Zero, []
    while start is not oo:
        current = [
            (w, pieces_of(law)[place]) for (w, law), place in zip(parts, places, strict=True)
        ]
        end = min((part.end for _, part in current), key=cmp_to_key(_order))
        pieces.append(_weighted(current, start, end))
        places = [
            place + (_order(part.end, end) == 0)
            for place, (_, part) in zip(places, current, strict=True)
        ]
        start = end
    return pieces


def _average(parts: Iterable[tuple[Expr, Piece | Patience]], name: str) -> Expr:
    return Add(*(weight * getattr(part, name) for weight, part in parts))


def _weighted(current: list[tuple[Expr, Piece]], start: Expr, end: Expr) -> Piece:
    def area() -> Expr:
        return Add(
            *(
                w * (part.area - (0 if part.start == start else substitute(part.area, {x: start})))
                for w, part in current
            )
        )

    return Piece(
        start,
        end,
        _average(current, "survival"),
        _average(current, "cdf"),
        _average(current, "density"),
        known_area=area,
        smooth=all(part.smooth for _, part in current),
        known_last=_average(current, "last") if end is oo else None,
        members=tuple(current),
    )


def _unordered(parts: Parts) -> list[Piece]:
    """The first piece, which decides the QED regime, and all the rest as one."""
    first_end = sympy.Min(*(pieces_of(law)[0].end for _, law in parts))
    first = _weighted([(w, pieces_of(law)[0]) for w, law in parts], S.Zero, first_end)
    rest = Piece(
        first_end,
        oo,
        _average(parts, "survival"),
        _average(parts, "cdf"),
        _average(parts, "density"),
        known_area=lambda: _average(parts, "truncated_mean") - first.whole_area,
        smooth=False,
        known_last=_average(parts, "never_leave"),
    )
    return [first, rest]
