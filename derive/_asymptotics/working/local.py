"""What a law contributes to an expansion: its values at a point or a level in any piece."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.engine.terms import UNREAD
from derive._core.closed_forms.inverses import inverse
from derive._core.display import as_text
from derive._core.errors import USE_EXACT, AssumptionError
from derive._core.expressions.trees import Named, below, cases, size, substitute, tidy
from derive._core.formula import Assumption
from derive._core.precise.signs import compare
from derive._core.special.functions import Root
from derive.laws._patience import Patience, pieces_of
from derive.laws._piece import Piece
from derive.laws._zeros import may_vanish
from derive.symbols import gamma, x

SURVIVAL = Named("S", positive=True)
TRUNCATED_MEAN = Named("H_w", positive=True)
PEAK = Named("w", positive=True)

# -log(1 - gamma). In it, sympy knows that 0 < gamma < 1, and simplifies by itself.
_DEPTH = sympy.Dummy("L", positive=True)


def derivative_name(k: int) -> Named:
    """The name of the k-th derivative of the density at the peak."""
    return Named(f"g{k}", positive=True) if k == 0 else Named(f"g{k}", real=True)


def taylor_drops(count: int, *, cut: bool = False) -> tuple[tuple[Expr, Expr], ...]:
    """``G(w + y) - G(w)`` by Taylor's theorem; if ``cut``, with a mark for the terms left out."""
    drops = tuple((S(k + 1), derivative_name(k) / sympy.factorial(k + 1)) for k in range(count))
    return (*drops, (S(count + 1), UNREAD)) if cut else drops


@dataclass(frozen=True)
class Local:
    """Values for the engine's names. Short ones go into the formulas; long ones stay named."""

    values: Mapping[sympy.Symbol, Expr]
    assumptions: tuple[Assumption, ...] = ()
    inside: Expr | None = None
    """If given, the values hold only where this is 1."""
    inline: dict[sympy.Symbol, Expr] = field(init=False)
    definitions: dict[sympy.Symbol, Expr] = field(init=False)

    def __post_init__(self) -> None:
        inline: dict[sympy.Symbol, Expr] = {}
        definitions = {}
        for name, value in self.values.items():
            if _is_short(value):
                inline[name] = substitute(value, inline)
            else:
                definitions[name] = _in_gamma(substitute(value, inline))
        object.__setattr__(self, "inline", inline)
        object.__setattr__(self, "definitions", definitions)

    def filled(self, expr: Expr) -> Expr:
        """An expression of the engine's, for this law."""
        return _in_gamma(tidy(substitute(expr, self.inline)))

    def extended(
        self, definitions: Mapping[sympy.Symbol, Expr], assumptions: tuple[Assumption, ...]
    ) -> "Local":
        """With further named pieces, which may use the law's, and with other assumptions."""
        local = replace(self, assumptions=assumptions)
        local.definitions.update({name: self.filled(v) for name, v in definitions.items()})
        return local

    def with_level(self, level: Expr) -> "Local":
        """The same, with an expression in place of gamma."""

        def moved(expr: Expr) -> Expr:
            return substitute(_in_gamma(expr), {gamma: level})

        assumptions = tuple(
            replace(
                a,
                text=re.sub(r"\bgamma\b(?!\()", lambda _: f"({as_text(level)})", a.text),
                margin=None if a.margin is None else moved(a.margin),
            )
            for a in self.assumptions
        )
        values = {name: moved(value) for name, value in self.values.items()}
        return Local(values, assumptions, None if self.inside is None else moved(self.inside))

    def guarded(self, expr: Expr) -> Expr:
        """The expression where it holds, and nan elsewhere, so that ``subs`` cannot mislead."""
        if not isinstance(self.inside, sympy.Piecewise) or expr == 0:
            return expr
        return cases(
            *((expr if value == 1 else S.NaN, condition) for value, condition in self.inside.args)
        )


def _is_short(value: Expr) -> bool:
    if value.has(sympy.Piecewise, Root, PEAK) or size(value, 40) >= 30:
        return False
    has_sum = any(factor.is_Add for factor in sympy.Mul.make_args(value))
    return not has_sum or size(value) <= 7


def _in_gamma(expr: Expr) -> Expr:
    return substitute(expr, {_DEPTH: -sympy.log(1 - gamma)})


def deeply_tidied(expr: Expr) -> Expr:
    """Tidy from the leaves up, so that a function meets its inverse."""
    if (
        expr.is_Atom
        or not isinstance(expr, Expr)
        or isinstance(expr, sympy.Piecewise | sympy.Subs)
        or expr.has(sympy.Lambda)
    ):
        return expr
    rebuilt = expr.func(*map(deeply_tidied, expr.args))
    return tidy(rebuilt) if rebuilt.is_Add or rebuilt.is_Mul else rebuilt


def law_assumptions(law: Patience) -> tuple[Assumption, ...]:
    """What the law's symbolic parameters must satisfy."""
    return tuple(Assumption(as_text(c), _margin(c)) for c in pieces_of(law).conditions)


def _margin(condition: sympy.Rel) -> Expr:
    """Where the sides may be equal, floats may miss that by their rounding."""
    gap = condition.rhs - condition.lhs
    return gap if isinstance(condition, sympy.Lt) else gap + sympy.Rational(1, 10**12)


def _live(law: Patience, what: str) -> list[Piece]:
    pieces_of(law).require_order(what)
    live = pieces_of(law).falling
    if not live:
        raise AssumptionError(
            f"{what} needs a positive density at the peak, and {law} has none", USE_EXACT
        )
    return live


def _on_open_ranges(
    variable: Expr,
    ranges: list[tuple[Expr, Expr]],
    values: list[Expr],
    top: Expr,
    outside: Expr = S.NaN,
) -> Expr:
    branches = []
    for (low, high), value in zip(ranges, values, strict=True):
        if low != 0:
            branches.append((outside, below(variable, low, strict=False)))
        branches.append((value, sympy.true if high == top else below(variable, high)))
    return cases(*branches, (outside, True))


def _piece_values(law: Patience, piece: Piece, count: int) -> dict[sympy.Symbol, Expr]:
    index = next(i for i, other in enumerate(pieces_of(law)) if other is piece)
    derivatives = {derivative_name(k): tidy(piece.derivative(k)) for k in range(count)}
    return {
        SURVIVAL: piece.survival,
        TRUNCATED_MEAN: pieces_of(law).truncated_means[index],
        **derivatives,
    }


def value_at(expr: Expr, point: Expr) -> Expr:
    return expr.subs(x, point) if expr.has(sympy.Derivative) else substitute(expr, {x: point})


@lru_cache(maxsize=256)
def at_point(law: Patience, point: Expr, count: int) -> Local:
    """The law at a point inside a smooth piece with positive density."""
    live = _live(law, "this expansion")
    ranges = [(piece.start, piece.end) for piece in live]
    each = [
        {name: value_at(value, point) for name, value in _piece_values(law, piece, count).items()}
        for piece in live
    ]
    name = as_text(point)
    smooth = f"g({name}) > 0, and no kink or atom of G at {name}"
    ours = (name,) if isinstance(point, Named) else ()
    if law.family == "generic":
        return Local(each[0], (Assumption(smooth, ours=ours),))
    doubtful = may_vanish(live)
    margins = [values[derivative_name(0)] if doubtful else S.One for values in each]
    assumption = Assumption(smooth, _on_open_ranges(point, ranges, margins, oo, S.Zero), ours=ours)
    assumptions = (*law_assumptions(law), assumption)
    if doubtful:
        for values in each:
            density = values[derivative_name(0)]
            values[derivative_name(0)] = cases((density, below(S.Zero, density)), (S.NaN, True))
    if len(live) == 1:
        inside = _on_open_ranges(point, ranges, [S.One], oo, S.Zero)
        return Local(each[0], assumptions, inside if inside != 1 else None)
    return Local(
        {key: _on_open_ranges(point, ranges, [v[key] for v in each], oo) for key in each[0]},
        assumptions,
    )


@lru_cache(maxsize=256)
def at_level(law: Patience, count: int, first_order: bool) -> Local:
    """The law at its gamma-quantile. The first order holds at kinks and atoms too."""
    pieces_of(law).require_order("the ED expansion")
    live = pieces_of(law).falling if first_order else _live(law, "the ED expansion past order 1")
    if law.family == "generic":
        each = _piece_values(law, live[0], count)
        values = {name: value_at(value, PEAK) for name, value in each.items()} | {
            SURVIVAL: 1 - gamma
        }
        smooth = Assumption("0 < gamma < 1; g(w) > 0, and no kink or atom of G at w")
        return Local({PEAK: law.quantile, **values}, (smooth,))
    ranges = [(1 - piece.first, 1 - piece.last) for piece in live]
    points = [inverse(piece.cdf, gamma, piece.start, piece.end) for piece in live]
    doubtful = may_vanish(live)
    margins = [
        value_at(piece.density, w) if doubtful else S.One
        for piece, w in zip(live, points, strict=True)
    ]
    smooth = Assumption(
        "g(w) > 0, and no kink or atom of G at w = Ginv(gamma)"
        + (" (for the size of the error)" if first_order else ""),
        _on_open_ranges(gamma, ranges, margins, S.One, S.Zero),
        remainder_only=first_order,
        ours=(PEAK.name,),
    )
    assumptions = (*law_assumptions(law), *_level_assumptions(law), smooth)
    if len(live) == 1 and (not first_order or not any(pieces_of(law).jumps[1:])):
        inside = _on_open_ranges(gamma, ranges, [S.One], S.One, S.Zero)
        return Local(
            _one_piece_at_level(law, live[0], points[0], count),
            assumptions,
            inside if inside != 1 else None,
        )
    if first_order:
        values = {
            PEAK: law.quantile,
            SURVIVAL: 1 - gamma,
            TRUNCATED_MEAN: _mean_at_level(law, points),
        }
        return Local(values, assumptions)
    by_piece = [
        {name: value_at(value, w) for name, value in _piece_values(law, piece, count).items()}
        for piece, w in zip(live, points, strict=True)
    ]
    values = {
        key: _on_open_ranges(gamma, ranges, [v[key] for v in by_piece], S.One)
        for key in by_piece[0]
    }
    return Local({PEAK: law.quantile, **values, SURVIVAL: 1 - gamma}, assumptions)


def _mean_at_level(law: Patience, points: list[Expr]) -> Expr:
    """``H(Ginv(gamma))``, with one branch for each piece and atom."""
    remaining, branches = iter(points), []
    for piece, jump, before, mean in zip(
        pieces_of(law),
        pieces_of(law).jumps,
        pieces_of(law).areas_before,
        pieces_of(law).truncated_means,
        strict=True,
    ):
        if jump != 0:
            branches.append((before, below(gamma, 1 - piece.first, strict=False)))
        if not piece.is_flat:
            branches.append(
                (
                    value_at(mean, next(remaining)),
                    True if piece.last == 0 else below(gamma, 1 - piece.last),
                )
            )
    return cases(*branches, (S.NaN, True))


def _level_assumptions(law: Patience) -> list[Assumption]:
    low, high = 1 - pieces_of(law).survival_at_zero, 1 - law.never_leave
    margin = (
        cases((S.Zero, below(gamma, low, strict=False)), (high - gamma, True))
        if low != 0
        else high - gamma
    )
    assumptions = [Assumption(f"{as_text(low)} < gamma < {as_text(high)}", margin)]
    for piece in pieces_of(law)[1:-1]:
        if piece.is_flat and compare(piece.first, S.One) != 0:
            text = f"gamma is not {as_text(1 - piece.first)}, the level of a gap in the support"
            assumptions.append(Assumption(text, abs(gamma - 1 + piece.first)))
    return assumptions


def _one_piece_at_level(
    law: Patience, piece: Piece, point: Expr, count: int
) -> dict[sympy.Symbol, Expr]:
    deep = deeply_tidied(substitute(point, {gamma: 1 - sympy.exp(-_DEPTH)}))
    values = {PEAK: point}
    for name, value in _piece_values(law, piece, count).items():
        named = value_at(value, PEAK)
        closed = named if point.has(Root) else deeply_tidied(value_at(value, deep))
        values[name] = closed if size(closed) <= size(named) + 12 else named
    return values | {SURVIVAL: sympy.exp(-_DEPTH)}
