"""The generic law: an unspecified smooth G with a positive density."""

import sympy
from sympy import Expr, S, oo

from derive.laws._patience import Patience
from derive.laws._pieces import Piece, Shape
from derive.laws._registry import build, family
from derive.symbols import gamma, x

g = sympy.Function("g", real=True)


class Gbar(sympy.Function):
    """The survival function of the generic law."""

    is_positive = True

    @classmethod
    def eval(cls, point: Expr) -> Expr | None:
        if isinstance(point, Ginv):
            return 1 - point.args[0]
        return {S.Zero: S.One, oo: S.Zero}.get(point)

    def fdiff(self, argindex: int = 1) -> Expr:
        return -g(self.args[0])


class H(sympy.Function):
    """The truncated mean of the generic law."""

    is_nonnegative = True

    @classmethod
    def eval(cls, point: Expr) -> Expr | None:
        if isinstance(point, Hinv):
            return point.args[0]
        return S.Zero if point == 0 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return Gbar(self.args[0])


class Ginv(sympy.Function):
    """The quantile function of the generic law."""

    is_positive = True

    @classmethod
    def eval(cls, level: Expr) -> Expr | None:
        return (1 - level).args[0] if isinstance(1 - level, Gbar) else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / g(self)


class Hinv(sympy.Function):
    """The inverse of `H`."""

    is_positive = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / Gbar(self)


@family
def generic() -> Patience:
    """An unspecified law. Results come in terms of its density g and the derivatives of g."""
    only = Piece(S.Zero, oo, Gbar(x), 1 - Gbar(x), g(x), lambda: H(x))
    law = build("generic", lambda: Shape((only,), lambda: sympy.Symbol("taubar", positive=True)))
    vars(law).setdefault("quantile", Ginv(gamma))
    return law
