"""Whether the fluid mean wait is convex in gamma, from the hazard rate (Remark 5.4)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, S, oo

from derive._asymptotics.regimes.derived import derived
from derive._core.calculus.limits import limit_at
from derive._core.display import Block, Displayable, Document, Equation, Text
from derive._core.expressions.budget import bounded
from derive._core.expressions.trees import substitute, tidy
from derive._core.formula import Formula
from derive._core.kernel import Kernel
from derive._core.pickling import PicklesWithoutCaches
from derive._core.precise.signs import compare, sign
from derive._core.reading.numbers import as_float
from derive._core.threads import keeps_precision
from derive._model.measures import WAIT
from derive._model.regimes import ED
from derive.laws._generic import Gbar, g, generic
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Piece
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, law_or_generic
from derive.symbols import gamma, x

_HAZARD = sympy.Function("h_G", positive=True)
_SHAPES = {
    "decreasing": "convex",
    "increasing": "concave",
    "constant": "linear",
    "non-monotone": "neither",
}
_CONSEQUENCES = {
    "convex": "At equal costs every interval gets the same gamma (Proposition 5.1).",
    "concave": "All intervals but one are staffed fully or not at all (Proposition 5.2).",
    "linear": "The day's problem is a linear programme, as in Remark 5.5.",
    "neither": "The day's problem needs a global search.",
}


@dataclass(frozen=True, repr=False)
class Convexity(Displayable, PicklesWithoutCaches):
    """The derivatives of the fluid mean wait ``H(Ginv(gamma))``, from `derive.convexity`.

    Attributes
    ----------
    law : Patience
        The law.
    first_derivative, second_derivative : sympy.Expr
        The derivatives in gamma, written in ``x = Ginv(gamma)``.
    hazard : str or None
        "decreasing", "increasing", "constant" or "non-monotone"; None if that turns on a symbol.
    shape : str or None
        "convex", "concave", "linear" or "neither", in the same order.
    proved : bool
        False where the trend was read off a grid of values, since its sign was not found.

    Examples
    --------
    >>> found = convexity("uniform(0, 6)")
    >>> found.hazard, found.shape, found.proved
    ('increasing', 'concave', True)
    """

    law: Patience
    first_derivative: Expr
    second_derivative: Expr
    hazard: str | None
    proved: bool

    @property
    def shape(self) -> str | None:
        """What the trend of the hazard rate makes of the fluid mean wait."""
        return _SHAPES.get(self.hazard or "")

    def _document(self) -> Document:
        blocks: list[Block] = [
            Text("The fluid mean wait is f(gamma) = H(Ginv(gamma)). With x = Ginv(gamma):"),
            Equation(sympy.Symbol("f'"), self.first_derivative),
            Equation(sympy.Symbol("f''"), self.second_derivative),
        ]
        if self.shape:
            basis = "" if self.proved else " (judged on a grid of values)"
            shape = "neither convex nor concave" if self.shape == "neither" else self.shape
            blocks.append(
                Text(
                    f"The hazard rate is {self.hazard}{basis}, so f is {shape}. "
                    f"{_CONSEQUENCES[self.shape]}"
                )
            )
        return Document(f"Convexity for {self.law}", tuple(blocks), self.law.parameters)


@keeps_precision
def convexity(law: LawLike | None = None) -> Convexity:
    """Whether the fluid mean wait ``H(Ginv(gamma))`` is convex, which decides the ED day plan.

    Parameters
    ----------
    law : str, Patience or distribution, optional
        The patience law, as `derive.patience` takes it. It may hold symbols. Without one, the
        result is for a generic law.

    Returns
    -------
    Convexity

    Examples
    --------
    >>> convexity().first_derivative
    1/h_G(x)
    >>> convexity("lomax(shape=a, scale=s)").shape, convexity("uniform(0, 6)").shape
    ('convex', 'concave')
    """
    return _convexity(law_or_generic(law))


@lru_cache(maxsize=1)
def _generic_derivatives() -> tuple[Expr, Expr]:
    law = generic()
    slope = (
        derived(ED, law, 1).series(WAIT).expr.diff(gamma).subs(law.quantile, x).subs(gamma, law.cdf)
    )
    first = slope.subs(g(x), _HAZARD(x) * Gbar(x))
    return first, first.diff(x) / g(x)


@lru_cache(maxsize=128)
def _convexity(law: Patience) -> Convexity:
    if law.family == "generic":
        return Convexity(law, *_generic_derivatives(), None, True)
    pieces_of(law).require_order("the convexity")

    def on(piece: Piece, derivative: Expr) -> Expr:
        if piece.is_flat:
            return S.NaN
        rate = piece.hazard
        return tidy(
            derivative.xreplace(
                {_HAZARD(x).diff(x): rate.diff(x), _HAZARD(x): rate, g(x): piece.density}
            )
        )

    first, second = (
        pieces_of(law).joined([on(p, d) for p in pieces_of(law)]) for d in _generic_derivatives()
    )
    pieces = [piece for piece in pieces_of(law) if piece.survival != 0]
    trends = [_symbolic_trend(piece) for piece in pieces]
    proved = None not in trends
    moves: set[int | None] = set()
    for piece, trend in zip(pieces, trends, strict=True):
        moves |= {trend} if trend is not None or law.parameters else _sampled_trend(law, piece)
    for piece, jump, before in zip(
        pieces_of(law), pieces_of(law).jumps, [None, *pieces_of(law)], strict=False
    ):
        # An atom is a spike of the hazard rate: a fall if it comes first, a rise if it comes last.
        if jump != 0:
            moves |= {-1} if before is None else {1} if piece.survival == 0 else {-1, 1}
        elif before is not None and piece.survival != 0:
            moves.add(_step(before, piece))
    moves.discard(0)
    names: dict[frozenset[int | None], str] = {
        frozenset(): "constant",
        frozenset({1}): "increasing",
        frozenset({-1}): "decreasing",
    }
    hazard = "non-monotone" if {1, -1} <= moves else names.get(frozenset(moves))
    return Convexity(law, first, second, hazard, proved)


def _symbolic_trend(piece: Piece) -> int | None:
    slope = piece.hazard.diff(x)
    u = sympy.Dummy(positive=True)
    inside = piece.start + (u if piece.end is oo else (piece.end - piece.start) / (1 + u))

    def search() -> int | None:
        for form in (slope, sympy.factor(slope)):
            found = sign(form)
            if found is None:
                found = sign(sympy.factor(substitute(form, {x: inside})))
            if found is not None:
                return found
        return None

    return bounded(search)


def _step(before: Piece, after: Piece) -> int | None:
    left, right = (
        limit_at(before.hazard, after.start, "-"),
        limit_at(after.hazard, after.start, "+"),
    )
    return None if left is None or right is None else compare(right, left)


def _sampled_trend(law: Patience, piece: Piece) -> set[int]:
    low, high = as_float(1 - piece.first), as_float(1 - piece.last)
    levels = low + (high - low) / (1 + np.exp(-np.linspace(-14, 14, 2801)))
    rates = Kernel(Formula(piece.hazard, {}), (), 1e6)(x=rough_law(law).quantile(levels))
    rises = np.any(rates > np.minimum.accumulate(rates) * (1 + 1e-8))
    falls = np.any(rates < np.maximum.accumulate(rates) * (1 - 1e-8))
    return {1 * int(rises), -1 * int(falls)}
