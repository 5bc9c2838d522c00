"""Rewritings that keep float64 from cancelling, and the signs that show where it cannot."""

from collections.abc import Mapping

import sympy
from sympy import Basic, Expr

from derive._core.errors import InputError
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import number
from derive._core.precise.signs import sign


class Expm1(sympy.Function):
    """``exp(z) - 1``."""


class Log1p(sympy.Function):
    """``log(1 + z)``."""


class LowerShare(sympy.Function):
    """``lowergamma(a, z)/gamma(a)``."""

    is_nonnegative = True


class UpperShare(sympy.Function):
    """``uppergamma(a, z)/gamma(a)``."""

    is_nonnegative = True


SHARES = {sympy.lowergamma: LowerShare, sympy.uppergamma: UpperShare}
_HIGH_POWER = 40


def stable(node: Expr) -> Expr:
    """Rewrite the top of the tree, where a form with more digits or less overflow applies."""
    if isinstance(node, sympy.log):
        return _logarithm(node.args[0])
    if node.is_Mul:
        return _within_range(node)
    if not node.is_Add:
        return node
    parts = [(term, *_as_exponential(term)) for term in node.args]
    exponentials = [(factor, growth) for _, factor, growth in parts if growth is not None]
    others = [term for term, _, growth in parts if growth is None]
    if not exponentials or len(exponentials) > 32:
        return node
    rest = sympy.Add(*others, *(factor for factor, _ in exponentials))
    if len(sympy.Add.make_args(rest)) >= len(others) and rest != 0:
        return node
    return sympy.Add(rest, *(factor * Expm1(growth) for factor, growth in exponentials))


def _within_range(product: Expr) -> Expr:
    """Join the factors that overflow apart: a gamma function and its parts, or high powers."""
    factors: list[Expr] = []
    for factor in product.args:
        share = SHARES.get(factor.func)
        large = share and factor.args[0].is_number and factor.args[0] > _HIGH_POWER
        factors += (
            [share(*factor.args), sympy.gamma(factor.args[0])] if share and large else [factor]
        )
    constant = sympy.Mul(*(factor for factor in factors if not factor.free_symbols))
    varying = [factor for factor in factors if factor.free_symbols]
    high = [
        f
        for f in varying
        if f.is_Pow and f.exp.is_number and abs(f.exp) > _HIGH_POWER and f.base.is_nonnegative
    ]
    growth = [factor for factor in varying if isinstance(factor, sympy.exp)]
    if not growth or not (high or _is_extreme(constant)):
        return product if len(factors) == len(product.args) else sympy.Mul(constant, *varying)
    direction = sign(constant) or 1
    logarithms = [f.exp * sympy.log(f.base, evaluate=False) for f in high]
    exponent = sympy.Add(
        sympy.log(direction * constant, evaluate=False), *logarithms, *(f.exp for f in growth)
    )
    joined, rest = sympy.exp(exponent, evaluate=False), set(varying) - {*high, *growth}
    others = [*([sympy.S(-1)] if direction < 0 else []), *sympy.ordered(rest)]
    return sympy.Mul(joined, *others, evaluate=False) if others else joined


def _is_extreme(constant: Expr) -> bool:
    if constant.has(sympy.Lambda):
        return False
    try:
        value = number(constant, 16, BELOW_FLOATS)
    except (NotReal, InputError):
        return False
    return bool(value and not 1e-150 < abs(value) < 1e150)


def _logarithm(argument: Expr) -> Expr:
    constant, rest = argument.as_coeff_Add()
    return (
        Log1p(rest) if constant == 1 and rest.free_symbols else sympy.log(argument, evaluate=False)
    )


def _as_exponential(term: Expr) -> tuple[Expr, Expr | None]:
    """Write a term as ``factor*exp(growth)``, if one factor is exponential or a power of 1 + y."""
    for part in sympy.Mul.make_args(term):
        if isinstance(part, sympy.exp) and part.free_symbols:
            return term / part, part.exp
        if (
            part.is_Pow
            and part.free_symbols
            and part.base.is_Add
            and part.base.as_coeff_Add()[0] == 1
            and not part.exp.is_even
        ):
            return term / part, part.exp * _logarithm(part.base)
    return term, None


class Signs:
    """Signs read off the tree. sympy's own queries are too slow on a large expansion."""

    _POSITIVE = (sympy.exp, sympy.erfc, sympy.Abs, sympy.lowergamma, sympy.uppergamma)
    _ODD = (Expm1, Log1p, sympy.erf, sympy.atan, sympy.tanh, sympy.asinh)

    def __init__(self, definitions: Mapping[Basic, Basic]) -> None:
        self._definitions = definitions
        self._known: dict[Expr, int | None] = {}

    def __call__(self, node: Expr) -> int | None:
        if node not in self._known:
            self._known[node] = self._sign(node)
        return self._known[node]

    def _sign(self, node: Expr) -> int | None:
        if node.is_Symbol:
            if node.is_nonnegative:
                return 1
            return self(self._definitions[node]) if node in self._definitions else None
        if node.is_Atom:
            return sign(node)
        if node.is_Add:
            signs = {self(term) for term in node.args}
            return signs.pop() if len(signs) == 1 else None
        if node.is_Mul:
            factors = [self(factor) for factor in node.args]
            return None if None in factors else (-1) ** factors.count(-1)
        if node.is_Pow:
            return (
                1 if node.exp.is_even or not node.exp.is_integer or self(node.base) == 1 else None
            )
        if isinstance(node, self._ODD):
            return self(node.args[0])
        if (
            isinstance(node, self._POSITIVE)
            or type(node).is_positive is True
            or type(node).is_nonnegative is True
        ):
            return 1
        return None
