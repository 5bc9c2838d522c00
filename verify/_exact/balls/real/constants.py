"""The exact sign of a constant, and the limit of a formula at an end of its range."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import sympy
from sympy import Expr, S, Symbol, oo

from derive._core import Area, bounded, brief, revealed
from derive.symbols import x
from verify._exact.balls.real.algebra import Algebra
from verify._exact.balls.real.arithmetic import Unproved, precision
from verify._exact.balls.real.evaluate import plain_form, value

_BITS, _MOST_BITS = 96, 384


@lru_cache(maxsize=1 << 14)
def sign_of(constant: Expr) -> int | None:
    """None if it is not found."""
    if constant.is_Rational or constant in (oo, -oo):
        return int(sympy.sign(constant))
    for bits in (_BITS, _MOST_BITS):
        with precision(bits), suppress(Unproved):
            ball = value(constant)
            if not ball.contains(0):
                return 1 if ball > 0 else -1
            if vanishes(constant, {}):
                return 0
    return None


def order_of(left: Expr, right: Expr) -> int:
    """The sign of ``left - right``, either of which may be infinite."""
    if left == right:
        return 0
    found = 1 if left is oo else -1 if right is oo else sign_of(left - right)
    if found is None:
        raise Unproved(f"the order of {brief(left)} and {brief(right)} is not found")
    return found


def vanishes(formula: Expr, near: Mapping[Symbol, Expr]) -> bool:
    """Whether it is shown to be 0 all around a point."""
    if formula == 0:
        return True
    with precision(_BITS), suppress(Unproved):
        at = {symbol: value(point) for symbol, point in near.items()}
        algebra = Algebra(at)
        return value(formula, at).contains(0) and algebra.is_zero(algebra.form(formula))
    return False


def inside(start: Expr, end: Expr) -> Expr:
    """A fraction strictly between two constants, where nothing special is likely to happen."""
    with precision(_MOST_BITS if end is not oo and end.has(sympy.Function) else _BITS):
        low = value(start).upper()
        high = 2 * abs(low) + 3 if end is oo else value(end).lower()
        aim, scale = (low * 4 + high * 3) / 7, 1
        while not (high - low) * scale > 64:
            if not high > low:
                raise Unproved(f"{brief(start)} and {brief(end)} are too close")
            scale *= 16
        return sympy.Rational(int((aim * scale).mid().floor().unique_fmpz()), scale)


@lru_cache(maxsize=4096)
def limit_of(node: Expr, point: Expr, side: int) -> Expr:
    """From above if ``side`` is 1, and from below if -1. The formula is smooth on that side.

    Continuity gives it, but for a form such as 0/0, which is left to sympy.
    """
    if node == x or not node.has(x):
        return point if node == x else node
    if (same := plain_form(node)) is not None:
        return limit_of(same, point, side)
    found = None
    with suppress(Unproved):
        found = _by_continuity(node, point, side)
    if (found is None or not _is_limit(found)) and not node.has(Area):
        found = bounded(lambda: sympy.limit(node, x, point, "+" if side > 0 else "-"))
    if found is None or not _is_limit(found):
        raise Unproved(f"the limit of {brief(node)} at x = {brief(point)} is not found")
    return found


def _is_limit(found: Expr) -> bool:
    if found in (oo, -oo):
        return True
    with precision(_BITS), suppress(Unproved):
        return not found.free_symbols and value(found).is_finite()
    return False


def _by_continuity(node: Expr, point: Expr, side: int) -> Expr:
    if node.is_Pow and node.exp.has(x):
        return sympy.exp(limit_of(node.exp * sympy.log(node.base), point, side))
    if any(isinstance(a, sympy.Lambda | sympy.Tuple) and x in a.free_symbols for a in node.args):
        return S.NaN
    limits = [limit_of(a, point, side) if x in a.free_symbols else a for a in node.args]
    endless = [found for found in limits if found in (oo, -oo)]
    if node.is_Add:
        return sympy.Add(*(endless or limits))
    if node.is_Mul and endless:
        return sympy.Mul(*(sign_of(found) or 0 for found in limits)) * oo
    if node.is_Mul:
        # Beside a 0, sympy would ask at any length whether an integral is finite.
        return S.Zero if 0 in limits else sympy.Mul(*limits)
    if node.is_Pow:
        return _of_power(node, limits[0], point, side)
    if not endless and isinstance(limits[-1], Expr) and sign_of(limits[-1]) == 0:
        limits[-1] = S.Zero
    if isinstance(node, sympy.log | sympy.Ei) and limits == [0]:
        return -oo
    if isinstance(node, sympy.lowergamma | sympy.uppergamma) and limits[1] in (0, oo):
        whole = (limits[1] == 0) == isinstance(node, sympy.uppergamma)
        positive = sign_of(limits[0]) == 1 and not node.args[0].has(x)
        return (sympy.gamma(limits[0]) if whole else S.Zero) if positive else S.NaN
    return node.func(*limits)


def _of_power(node: Expr, base: Expr, point: Expr, side: int) -> Expr:
    rising, exponent = sign_of(node.exp), revealed(node.exp)
    if base not in (oo, -oo) and sign_of(base) != 0:
        return sympy.Pow(base, node.exp)
    if not rising:
        return S.NaN
    if (base in (oo, -oo)) != (rising > 0):
        return S.Zero
    if not exponent.is_Integer or exponent % 2 == 0:
        return oo
    if base in (oo, -oo):
        return base
    return side * (sign_of(limit_of(node.base.diff(x), point, side)) or 0) * oo
