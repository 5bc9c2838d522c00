"""Deciding signs. A parameter with no assumptions of its own counts as positive."""

import sympy
from sympy import Expr

from derive._core.expressions.trees import distributed, revealed, size, substitute
from derive._core.precise.contexts import NotReal
from derive._core.precise.program import number_or_noise
from derive._core.precise.tails import with_small_parts

# Equality of two constants can only be tested to some depth. An integral is dear to take deep.
_ZERO_BITS, _ZERO_BITS_IF_IMPLICIT = -1_200, -320


def with_positive_parameters(expr: Expr) -> Expr:
    """Replace each symbol that carries no assumption by a positive one."""
    plain = [symbol for symbol in expr.free_symbols if symbol.is_real is None]
    return substitute(expr, {s: sympy.Symbol(s.name, positive=True) for s in plain})


def sign(expr: Expr) -> int | None:
    """Return -1, 0 or 1, or None where the sign turns on a symbol."""
    expr = sympy.S(expr)
    if expr is sympy.nan:
        return None
    if expr.is_Number:
        return 0 if expr == 0 else 1 if expr > 0 else -1
    if not expr.free_symbols and not expr.atoms(sympy.core.function.AppliedUndef):
        return _sign_of_constant(expr)
    expr = with_positive_parameters(expr)
    for rewrite in (lambda e: e, sympy.factor_terms, _expanded, sympy.together):
        form = rewrite(expr)
        if form.is_zero:
            return 0
        if form.is_extended_positive or form.is_extended_negative:
            return 1 if form.is_extended_positive else -1
        if size(expr, 400) >= 400:
            break
    return None


def _sign_of_constant(constant: Expr) -> int | None:
    if size(constant, 60) < 60:
        constant = distributed(with_small_parts(constant))
    floor = _ZERO_BITS_IF_IMPLICIT if constant.has(sympy.Lambda) else _ZERO_BITS
    try:
        value, floored = number_or_noise(constant, floor)
    except NotReal:
        return None
    return 0 if floored or not value else 1 if value > 0 else -1


def _expanded(expr: Expr) -> Expr:
    return sympy.expand_mul(revealed(expr) if expr.is_polynomial() else expr)


def compare(left: Expr, right: Expr) -> int | None:
    """The sign of ``left - right``, for infinite values too."""
    if left == right:
        return 0
    if sympy.oo in (left, right):
        return 1 if left is sympy.oo else -1
    return sign(left - right)
