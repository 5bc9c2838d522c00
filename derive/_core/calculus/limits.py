"""One-sided limits in x, at a bounded cost. Each is held against values ever nearer its point."""

import math
from functools import lru_cache

import sympy
from mpmath import libmp
from sympy import Add, Expr, Mul, S, log, oo

from derive._core.calculus.samples import Sample, extreme_samples, varied_samples
from derive._core.errors import Error, PrecisionError
from derive._core.expressions.budget import bounded
from derive._core.expressions.implicit import AreaNode
from derive._core.expressions.trees import (
    as_exponent,
    below,
    cases,
    substitute,
    with_logarithms_shielded,
)
from derive._core.floats.functions import constant
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import Program, Unresolved, number
from derive._core.precise.signs import sign
from derive._core.types import Real
from derive.symbols import x

# The distances from a point are 2**-depth: beyond any scale that a number in text can state.
_DEPTHS = (2**16, 2**12, 2**9, 2**6, 2**4)
_UNDEFINED = (S.NaN, S.ComplexInfinity, sympy.AccumBounds, sympy.Limit, sympy.I)


@lru_cache(maxsize=4096)
def limit_at(expr: Expr, point: Expr, side: str) -> Expr | None:
    """The limit as x tends to ``point`` from ``side`` ("+" or "-"), or None if it is not found."""
    if not expr.has(x):
        return expr
    searches = [lambda: _continued(expr, point, side)]
    if (open_sign := _open_sign(expr, point)) is not None:
        # sympy would take one sign for granted.
        searches.append(lambda: _by_sign(expr, open_sign, point, side))
    elif expr.has(sympy.floor) and point is oo:
        searches.append(lambda: _along_steps(expr))
    elif not expr.has(AreaNode, sympy.floor, sympy.hyper):
        searches.append(lambda: _from_sympy(expr, point, side))
    for search in searches:
        found = bounded(search)
        if found is None or _is_undefined(found) or x in found.free_symbols:
            continue
        # An integral cannot be taken so far out. The law's own check holds it by quadrature.
        if expr.has(AreaNode) or approaches(expr, found, point, side):
            return found
    return None


def _is_undefined(limit: Expr) -> bool:
    if isinstance(limit, sympy.Piecewise):
        return any(_is_undefined(value) for value, _ in limit.args if value is not S.NaN)
    return bool(limit.has(*_UNDEFINED))


def _open_sign(expr: Expr, point: Expr) -> Expr | None:
    """A constant of unknown sign, which decides whether an exponential grows or dies out."""
    for node in sympy.ordered(expr.atoms(sympy.exp, sympy.Pow) if point is oo else ()):
        base, raised = node.as_base_exp()
        if x in raised.free_symbols and x not in base.free_symbols:
            rate = sympy.factor_terms(raised * log(base)).as_independent(x, as_Add=False)[0]
            for factor in Mul.make_args(rate):
                if sign(factor) is None or (isinstance(factor, log) and not factor.is_real):
                    return factor
    return None


def _by_sign(expr: Expr, rate: Expr, point: Expr, side: str) -> Expr | None:
    """The limit for each sign of ``rate``, found with a positive symbol for its size."""
    level, size = rate.args[0] if isinstance(rate, log) else rate, sympy.Dummy(positive=True)
    linear = (s for s in sympy.ordered(level.free_symbols) if not level.diff(s).has(s))
    if (symbol := next(linear, None)) is None:
        return None
    branches, turn = [], S(int(isinstance(rate, log)))
    for direction, condition in ((1, below(turn, level)), (-1, below(level, turn))):
        target = sympy.exp(direction * size) if turn else direction * size
        value = (target - level.subs(symbol, 0)) / level.diff(symbol)
        if (found := limit_at(substitute(expr, {symbol: value}), point, side)) is None:
            return None
        branches.append((substitute(found, {size: direction * rate}), condition))
    tie = (turn - level.subs(symbol, 0)) / level.diff(symbol)
    flat = substitute(expr, {symbol: tie})
    found = None if flat.has(*_UNDEFINED) else limit_at(flat, point, side)
    if found is None:
        # The formula has no value there, and nor may its limit.
        values = (value for value, _ in branches)
        found = next((v for v in values if substitute(v, {symbol: tie}).has(*_UNDEFINED)), S.NaN)
    if branches[0][0] == branches[1][0] and found in (branches[0][0], S.NaN):
        return branches[0][0]
    return cases(*branches, (found, True))


def _along_steps(expr: Expr) -> Expr | None:
    """The limit at infinity, if it is the same at the start of each step and near its end."""
    first, second = (
        limit_at(expr.replace(sympy.floor, lambda line, lag=lag: line - lag), oo, "-")
        for lag in (S.Zero, S(9) / 10)
    )
    return first if first == second else None


def _from_sympy(expr: Expr, point: Expr, side: str) -> Expr:
    plain = expr.rewrite(sympy.erfc)
    return with_logarithms_shielded(lambda form: sympy.limit(form, x, point, side), plain)


def _continued(expr: Expr, point: Expr, side: str) -> Expr | None:
    """The limit by continuity of every part, in the extended reals."""
    found = _by_parts(expr, point, side)
    if found is not None or not expr.is_Mul or expr.has(AreaNode):
        return found
    decided = _open_sign(expr, point) is None
    return S.Zero if decided and _dies_out(expr, point, side) else None


def _by_parts(expr: Expr, point: Expr, side: str) -> Expr | None:
    if not expr.has(x) or expr == x:
        return point if expr == x else expr
    if isinstance(expr, sympy.Piecewise) and not any(c.has(x) for _, c in expr.args):
        branches = [(limit_at(value, point, side), condition) for value, condition in expr.args]
        return None if any(value is None for value, _ in branches) else cases(*branches)
    if isinstance(expr, AreaNode):
        whole = substitute(expr, {x: point})
        # A tail that has a value converges.
        return whole if expr.args[2] is oo else settled(whole)
    if isinstance(expr, sympy.hyper):
        return _hypergeometric(expr, _continued(expr.argument, point, side))
    parts = [_continued(argument, point, side) for argument in expr.args]
    if any(part is None for part in parts):
        return None
    if isinstance(expr, sympy.floor) and side == "-":
        return sympy.ceiling(parts[0]) - 1
    value = _at_extended_reals(expr, parts)
    if value is None or value.has(S.NaN, S.ComplexInfinity):
        return None
    return value if value in (oo, -oo) or not _has_bare_infinity(value) else None


def settled(value: Expr) -> Expr | None:
    """An integral that is known to be finite, or its infinity; None if that is not known."""
    if not isinstance(value, AreaNode) or value.args[2] is not oo:
        return value
    if value.free_symbols:
        return None
    try:
        if abs(constant(value)) < float("inf"):
            return value
    except PrecisionError:
        pass
    try:
        found = number(value, 16)
    except (PrecisionError, NotReal):
        return None
    return value if found.context.isfinite(found) else oo if found > 0 else -oo


def _hypergeometric(function: sympy.hyper, argument: Expr | None) -> Expr | None:
    if argument == 0:
        return S.One
    if argument != 1 or (len(function.ap), len(function.bq)) != (2, 1):
        return None
    (a, b), (c,) = function.ap, function.bq
    if sign(c - a - b) != 1:
        return None
    gammas = [sympy.gamma(as_exponent(value)) for value in (c, c - a - b, c - a, c - b)]
    return gammas[0] * gammas[1] / (gammas[2] * gammas[3])


def _has_bare_infinity(value: Expr) -> bool:
    if isinstance(value, AreaNode | sympy.Piecewise):
        return False
    return value in (oo, -oo) or any(_has_bare_infinity(part) for part in value.args)


def _at_extended_reals(expr: Expr, parts: list) -> Expr | None:
    if isinstance(expr, log) and parts[0] == 0:
        return -oo
    if isinstance(expr, sympy.lowergamma) and parts[1] is oo:
        return sympy.gamma(parts[0])
    if isinstance(expr, sympy.uppergamma | sympy.expint) and parts[1] is oo:
        return S.Zero
    if isinstance(expr, sympy.uppergamma) and parts[1] == 0:
        return sympy.gamma(parts[0]) if sign(parts[0]) == 1 else None
    if isinstance(expr, sympy.Pow) and parts[0] in (0, oo):
        direction = sign(parts[1])
        if direction == -1 and parts[0] == 0 and not expr.base.is_nonnegative:
            return None
        return None if not direction else oo if (direction > 0) == (parts[0] is oo) else S.Zero
    if isinstance(expr, Mul) and any(part in (oo, -oo) for part in parts):
        signs = [sign(part) for part in parts]
        return Mul(*signs) * oo if all(signs) else None
    if isinstance(expr, Add) and any(part in (oo, -oo) for part in parts):
        return Add(*(part for part in parts if part in (oo, -oo)))
    return expr.func(*parts)


def _dies_out(expr: Expr, point: Expr, side: str) -> bool:
    """Whether a product falls at least like a power, for every sample of its parameters."""
    closing = _Closing(expr, point, side)
    tried = varied_samples(closing.symbols, 2) + extreme_samples(closing.symbols)
    pairs = (closing.last_two(sample) for sample in tried)
    return all(len(pair) == 2 and _shrinks(pair[0], pair[1], 2.0**30) for pair in pairs)


def _shrinks(near: Real, nearer: Real, factor: float) -> bool:
    return bool(abs(nearer) <= abs(near) / factor and abs(nearer) < math.inf)


def approaches(expr: Expr, limit: Expr, point: Expr, side: str) -> bool:
    """Whether values ever closer to the point bear a limit out, relative to its own size."""
    infinite = limit in (oo, -oo)
    if isinstance(limit, sympy.Piecewise):
        gaps = ((1 / expr if v in (oo, -oo) else expr - v, c) for v, c in limit.args)
        closing = _Closing(_with_real_powers(cases(*gaps)), point, side)
    else:
        closing = _Closing(sign(limit) * expr if infinite else expr - limit, point, side)
    verdicts = []
    for sample in varied_samples(closing.symbols, 2) + extreme_samples(closing.symbols):
        pair = closing.last_two(sample, vanishing=not infinite)
        if len(pair) == 2:
            near, nearer = pair
            verdicts.append(nearer >= 1.1 * near > 0 if infinite else _shrinks(near, nearer, 1.1))
    return bool(verdicts) and all(verdicts)


def _with_real_powers(expr: Expr) -> Expr:
    """A negative base, which a whole exponent would let pass, then has no value."""
    powers = [node for node in expr.atoms(sympy.Pow) if node.exp.has(sympy.floor)]
    return substitute(expr, {p: sympy.exp(p.exp * log(p.base), evaluate=False) for p in powers})


class _Closing:
    """An expression at distances from a point that shrink."""

    def __init__(self, expr: Expr, point: Expr, side: str) -> None:
        distance = sympy.Dummy(positive=True)
        place = 1 / distance if point is oo else point + (distance if side == "+" else -distance)
        # So near a step, rounding could not tell its two sides apart.
        floors = () if point is oo else expr.atoms(sympy.floor)
        levels = {node: _by_parts(node, point, side) for node in floors if node.has(x)}
        local = substitute(expr, {**levels, x: place})
        self.symbols = sorted(local.free_symbols - {distance}, key=sympy.default_sort_key)
        self._program: Program | None
        try:
            self._program = Program([local], [distance, *self.symbols])
        except (Error, NotReal):
            self._program = None

    def last_two(self, sample: Sample, *, vanishing: bool = False) -> list[Real]:
        """The values at the two nearest distances at which there is one, the nearer last.

        With ``vanishing``, a value that cancels to nothing counts as one, and is 0.
        """
        values: list[Real] = []
        for depth in _DEPTHS if self._program else ():
            arguments = [libmp.from_man_exp(3, -depth), *(sample[s] for s in self.symbols)]
            try:
                values += self._program(arguments, 16, None, 200)  # type: ignore[misc]
            except Unresolved:
                if vanishing:
                    return [0, 0]
            except (Error, NotReal, OverflowError):
                continue
            if len(values) == 2:
                break
        return values[::-1]
