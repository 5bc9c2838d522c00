"""The survival function of a law that was stated by its density or by its hazard rate."""

from itertools import islice
from typing import NamedTuple

import sympy
from sympy import Expr, S, oo

from derive._core import Area, Bound, brief, substitute
from derive._model import Piece
from derive.symbols import x
from verify._exact.balls.law.branches import branches
from verify._exact.balls.law.part import MOST_PARTS, Part
from verify._exact.balls.real.arithmetic import Unproved
from verify._exact.balls.real.constants import inside, sign_of, vanishes
from verify._exact.balls.real.signs import require_smooth, sign_on


class _Span(NamedTuple):
    """Where the stated rate is one analytic formula, which is at least 0."""

    start: Expr
    end: Expr
    rate: Expr
    hint: Piece

    def area(self, start: Expr, end: Expr) -> Expr:
        u = Bound("u", positive=True)
        return Area(
            sympy.Lambda(u, substitute(self.rate, {x: u})), start, end, self.start, self.end
        )


def from_rate(kind: str, formula: Expr, pieces: tuple[Piece, ...]) -> tuple[list[Part], bool]:
    """Its parts, and whether a density was divided by its mass. A law ends where nobody is left."""
    has_ended = len(pieces) > 1 and pieces[-1].survival == 0
    spans = [
        span
        for piece in pieces[: -1 if has_ended else None]
        for span in _spans(kind, formula, piece)
    ]
    ending = [Part(pieces[-1].start, oo, S.Zero)] * has_ended
    try:
        parts, is_rescaled = _by_hints(kind, spans)
        if (has_ended or is_rescaled) and sign_of(parts[-1].last) != 0:
            raise Unproved("its survival function is not shown to reach 0")
        if kind == "density":
            parts[-1].require_nonnegative()
    except Unproved:
        if kind == "hazard" and has_ended:
            raise
        parts, is_rescaled = _by_integrals(kind, spans), kind == "density"
    if has_ended and is_rescaled:
        _require_no_more_mass(formula, pieces[-1].start)
    return parts + ending, is_rescaled


def _spans(kind: str, formula: Expr, piece: Piece) -> list[_Span]:
    found = [
        _Span(*b, piece) for b in islice(branches(formula, piece.start, piece.end), MOST_PARTS)
    ]
    if found[-1].end != piece.end:
        raise Unproved("it has too many steps")
    for start, end, rate, _ in found:
        require_smooth(rate, start, end)
        if sign_on(rate, start, end) not in (0, 1):
            raise Unproved(
                f"its {kind} is not shown to be at least 0 from x = {brief(start)} to {brief(end)}"
            )
    return found


def _by_hints(kind: str, spans: list[_Span]) -> tuple[list[Part], bool]:
    """Each closed form must solve its differential equation, and join the one before."""
    parts: list[Part] = []
    scale = None
    for span in spans:
        hints = sympy.Tuple(span.hint.survival, span.hint.density)
        start, end, (survival, density) = next(branches(hints, span.start, span.end))
        require_smooth(survival, start, end)
        part, rate, near = Part(start, end, survival), span.rate, {x: inside(start, end)}
        if scale is None and kind == "density" and rate != 0:
            scale = S.One if vanishes(density - rate, near) else substitute(density / rate, near)
        fall = rate * (survival if kind == "hazard" else scale or 1)
        if (
            end != span.end
            or sign_of(scale or S.One) != 1
            or not vanishes(survival.diff(x) + fall, near)
            or sign_of(part.first - (parts[-1].last if parts else 1)) != 0
        ):
            raise Unproved(f"its survival function is not shown to fit its {kind} {part}")
        parts.append(part)
    return parts, scale not in (None, 1)


def _by_integrals(kind: str, spans: list[_Span]) -> list[Part]:
    """By its definition, with no closed form."""
    masses = [span.area(span.start, span.end) for span in spans]
    if kind == "hazard":
        spent = (sympy.Add(*masses[:k]) + span.area(span.start, x) for k, span in enumerate(spans))
        survivals = [sympy.exp(-total) for total in spent]
    elif sign_of(sympy.Add(*masses)) == 1:
        left = (
            span.area(x, span.end) + sympy.Add(*masses[k + 1 :]) for k, span in enumerate(spans)
        )
        survivals = [rest / sympy.Add(*masses) for rest in left]
    else:
        raise Unproved("the mass of its density is not found")
    return [Part(span.start, span.end, own) for span, own in zip(spans, survivals, strict=True)]


def _require_no_more_mass(density: Expr, start: Expr) -> None:
    """A density that was rescaled must be 0 from there on, or else end by turning negative."""
    for low, high, rate in islice(branches(density, start, oo), MOST_PARTS):
        if rate != 0:
            require_smooth(rate, low, near := inside(low, high))
            if low == start and sign_on(rate, low, near, True) == -1:
                return
            break
        if high is oo:
            return
    raise Unproved("its density is not shown to be scaled to the mass 1")
