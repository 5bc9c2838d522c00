"""The survival function of a law, piece by piece, and the proof that it is one.

The pieces that `derive` found are hints. Each is held to the formula by which the law was stated.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, count, islice
from typing import Any

import sympy
from sympy import Expr, S, oo

from derive._core import InputError, brief, substitute
from derive._model import Patience, Piece, statement_of
from derive.symbols import x
from verify._exact.balls.law.branches import between_steps, branches, with_rising_floors
from verify._exact.balls.law.part import MOST_PARTS, Part
from verify._exact.balls.law.rates import from_rate
from verify._exact.balls.real.arithmetic import Unproved
from verify._exact.balls.real.constants import order_of, sign_of
from verify._exact.balls.real.signs import require_smooth, sign_on


class Parts:
    """All of a law's, in order. They are made as they are asked for, since steps may never end."""

    def __init__(self, parts: Iterator[Part]) -> None:
        self._coming, self._made = parts, [next(parts)]

    def __getitem__(self, index: int) -> Part:
        if index > MOST_PARTS:
            raise Unproved(f"more than {MOST_PARTS} steps of the law would count")
        self._made += islice(self._coming, max(index + 1 - len(self._made), 0))
        if index >= len(self._made):
            raise Unproved("the law's further pieces are not found")
        return self._made[index]

    def index_at(self, time: Expr) -> int:
        return next(index for index in count() if order_of(time, self[index].end) < 0)


@lru_cache(maxsize=256)
def parts_of(law: Patience) -> Parts:
    """Raises `Unproved` unless the function falls, from at most 1, and never below 0."""
    if law.parameters or law.family == "generic":
        raise InputError(f"the law {law} has symbols", "give them values with law.subs(...)")
    try:
        return Parts(_parts(law))
    except Unproved as failure:
        raise Unproved(
            f"{brief(law)} is not proved to be a law: {failure.reason}",
            "state it by another formula, or use verify.exact",
        ) from None


def last_part(law: Patience) -> tuple[int, Part]:
    """With its index."""
    if statement_of(law)[1].pieces[-1].steps:
        raise Unproved("the limit of a law with endless steps is not found")
    parts = ((index, parts_of(law)[index]) for index in count())
    return next(entry for entry in parts if entry[1].end is oo)


def is_rescaled(law: Patience) -> bool:
    """Whether a density in it was divided by its mass, which is not shown to be exactly 1."""
    arguments: dict[str, Any]
    arguments, shape = statement_of(law)
    if law.family == "density":
        return from_rate("density", with_rising_floors(arguments["formula"]), shape.pieces)[1]
    members = arguments.get("laws") or ([arguments["law"]] if "law" in arguments else [])
    return any(map(is_rescaled, members))


def _parts(law: Patience) -> Iterator[Part]:
    arguments: dict[str, Any]
    arguments, shape = statement_of(law)
    if law.family == "mixture":
        return _mixed(arguments["weights"], [_parts(member) for member in arguments["laws"]])
    if law.family == "balking":
        share, nobody = arguments["probability"], iter([Part(S.Zero, oo, S.Zero)])
        return _mixed((share, 1 - share), [nobody, _parts(arguments["law"])])
    if law.family == "shifted":
        return _shifted(arguments["delay"], _parts(arguments["law"]))
    pieces = shape.pieces
    edges = (S.Zero, *(piece.end for piece in pieces))
    if edges[-1] is not oo or not all(
        order_of(piece.start, edge) == 0 and order_of(edge, piece.end) < 0
        for piece, edge in zip(pieces, edges, strict=False)
    ):
        raise Unproved("its pieces are not in order")
    kind, formula = shape.stated() if shape.stated else ("survival", None)
    if kind in ("density", "hazard"):
        return iter(from_rate(kind, with_rising_floors(formula), pieces)[0])
    if formula is not None:
        formula = with_rising_floors(formula if kind == "survival" else 1 - formula)
    return _from_survival(formula, pieces)


def _from_survival(formula: Expr | None, pieces: tuple[Piece, ...]) -> Iterator[Part]:
    """A named family has no formula but its pieces."""
    parts: list[Part] = []
    steps: Iterator[Part] = iter(())
    for piece in pieces:
        stated = piece.survival if formula is None else formula
        steps = (Part(*branch) for branch in branches(stated, piece.start, piece.end))
        if piece.end is oo and piece.steps:
            parts += islice(steps, 2)
            _require_falling_steps(between_steps(stated, piece.start), piece.start, parts[-1].start)
        else:
            parts += islice(steps, MOST_PARTS)
            if parts[-1].end != piece.end:
                raise Unproved("it has too many steps")
    for part in parts:
        require_smooth(part.survival, part.start, part.end)
        if sign_on(part.survival.diff(x), part.start, part.end) not in (0, -1):
            raise Unproved(f"its survival function is not shown to fall {part}")
    for before, part in zip((None, *parts), parts, strict=False):
        if sign_of((before.last if before else 1) - part.first) not in (0, 1):
            raise Unproved(f"its survival function is not shown to fall at x = {brief(part.start)}")
    parts[-1].require_nonnegative()
    return chain(parts, steps)


def _require_falling_steps(formula: Expr, start: Expr, second: Expr) -> None:
    """Sums and products of falling functions, each of x or of one floor, that are at least 0."""
    floors = [node for node in formula.atoms(sympy.floor) if node.has(x)]
    level = sympy.Dummy(nonnegative=True)
    plain = formula.xreplace(dict.fromkeys(floors, level))
    if not floors or (len(floors) == 1 and not plain.has(x)):
        low = substitute(floors[0].args[0], {x: second}) - 1 if floors else start
        low = sympy.floor(low) + S.Half if floors else low
        plain = plain.xreplace({level: x})
        require_smooth(plain, low, oo)
        if sign_of(low) in (0, 1) and sign_on(plain.diff(x), low, oo) in (0, -1):
            Part(low, oo, plain).require_nonnegative()
            return
    parted = formula if formula.is_Add or formula.is_Mul else sympy.expand_power_exp(formula)
    if not (parted.is_Add or parted.is_Mul):
        raise Unproved(f"the endless steps of {brief(formula)} are not shown to fall")
    for argument in parted.args:
        _require_falling_steps(argument, start, second)


def _shifted(delay: Expr, parts: Iterator[Part]) -> Iterator[Part]:
    before = [Part(S.Zero, delay, S.One)] * (order_of(delay, S.Zero) > 0)
    later = (
        Part(part.start + delay, part.end + delay, substitute(part.survival, {x: x - delay}))
        for part in parts
    )
    if order_of(delay, S.Zero) < 0:
        raise Unproved("its shift is negative")
    return chain(before, later)


def _mixed(weights: tuple[Expr, ...], members: list[Iterator[Part]]) -> Iterator[Part]:
    if any(order_of(w, S.Zero) < 0 for w in weights) or order_of(sympy.Add(*weights), S.One):
        raise Unproved("its weights are no probabilities")
    current, start = [next(member) for member in members], S.Zero
    while start is not oo:
        end = current[0].end
        for part in current:
            end = part.end if order_of(part.end, end) < 0 else end
        terms = (w * part.survival for w, part in zip(weights, current, strict=True))
        yield Part(start, end, sympy.Add(*terms))
        start = end
        current = [
            next(member) if end is not oo and order_of(part.end, end) == 0 else part
            for part, member in zip(current, members, strict=True)
        ]
