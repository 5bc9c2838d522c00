"""One-sided limits in x, at a bounded cost."""

from functools import lru_cache

import sympy
from sympy import Add, Expr, Mul, S, log, oo

from derive._symbolic.budget import bounded
from derive._symbolic.samples import evaluator, samples
from derive._symbolic.signs import sign
from derive._symbolic.special import Area
from derive._symbolic.trees import cases, substitute
from derive.symbols import x


@lru_cache(maxsize=4096)
def limit_at(expr: Expr, point: Expr, side: str) -> Expr | None:
    """The limit as x tends to ``point`` from ``side`` ("+" or "-"), or None if it is not found."""
    if not expr.has(x):
        return expr
    found = bounded(lambda: _continued(expr, point, side))
    if found is None and point is oo and _dies_out(expr):
        return S.Zero
    if found is None and not expr.has(Area):
        found = bounded(lambda: sympy.limit(expr.rewrite(sympy.erfc), x, point, side))
        if found is not None and not _approaches(expr, found, point, side):
            return None
    undefined = (S.NaN, S.ComplexInfinity, sympy.AccumBounds, sympy.Limit, sympy.I, x)
    if found is None or found.has(*undefined):
        return None
    return found


def _continued(expr: Expr, point: Expr, side: str) -> Expr | None:
    """The limit by continuity of every part, in the extended reals."""
    if not expr.has(x) or expr == x:
        return point if expr == x else expr
    if isinstance(expr, sympy.Piecewise) and not any(c.has(x) for _, c in expr.args):
        branches = [(limit_at(value, point, side), condition) for value, condition in expr.args]
        return None if any(value is None for value, _ in branches) else cases(*branches)
    if isinstance(expr, Area):
        return substitute(expr, {x: point})
    if isinstance(expr, sympy.hyper):
        return S.One if _continued(expr.argument, point, side) == 0 else None
    parts = [_continued(argument, point, side) for argument in expr.args]
    if any(part is None for part in parts):
        return None
    value = _at_extended_reals(expr, parts)
    if value is None or value.has(S.NaN, S.ComplexInfinity):
        return None
    return value if value in (oo, -oo) or not _has_bare_infinity(value) else None


def _has_bare_infinity(value: Expr) -> bool:
    if isinstance(value, Area | sympy.Piecewise):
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


def _dies_out(expr: Expr) -> bool:
    """Whether the expression is negligible, and falling, very far out."""
    evaluate = evaluator([expr], x)
    for sample in samples(expr.free_symbols - {x}, 6):
        near, far = evaluate(sample, 2**300), evaluate(sample, 2**600)
        if near is None or far is None or abs(far[0]) > min(abs(near[0]), 1) * 2.0**-20 + 2.0**-190:
            return False
    return True


def _approaches(expr: Expr, limit: Expr, point: Expr, side: str) -> bool:
    """Check a limit that sympy found against values ever closer to the point."""
    closer = 1 / x if point is oo else point + x if side == "+" else point - x
    infinite = limit in (oo, -oo)
    distance = 1 / expr if infinite else expr - limit
    distance = substitute(distance, {x: closer})
    evaluate = evaluator([distance], x)
    for sample in samples(distance.free_symbols - {x}, 4):
        near, nearer = evaluate(sample, 2.0**-30), evaluate(sample, 2.0**-600)
        if near is None or nearer is None or abs(nearer[0]) > abs(near[0]) / 2 + 2.0**-150:
            return False
    return True
