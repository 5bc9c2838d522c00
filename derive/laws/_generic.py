"""The generic law: an unspecified smooth G with a positive density."""

from collections.abc import Callable
from typing import SupportsIndex

import sympy
from sympy import Expr, S, oo
from sympy.core.function import AppliedUndef, UndefinedFunction
from sympy.printing.printer import Printer

from derive._core.special.expandable import Expandable
from derive.laws._patience import Patience
from derive.laws._piece import Piece, Shape
from derive.laws._registry import build, family
from derive.symbols import gamma, x


class OfGeneric(Expandable):
    """Smooth up to 0. Of the law's tail, nothing is known."""

    is_number = False


class _Density(OfGeneric, AppliedUndef):
    def _value_at(self, index: int, place: Expr) -> Expr:
        # sympy expands the derivatives of an undefined function wrongly, and they stand beside it.
        raise NotImplementedError(
            "the generic density cannot be expanded; take a concrete law, or substitute the point"
        )

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Callable[[Expr], Expr], tuple[Expr]]:
        return _density, self.args

    def _sympyrepr(self, printer: Printer) -> str:
        return f"Function('g', real=True)({printer._print(self.args[0])})"


# It equals sympy's undefined function of this name, so that a density can be put in its place.
g = UndefinedFunction("g", bases=(_Density,), real=True)
MEAN = sympy.Symbol("taubar", positive=True)


def _density(point: Expr) -> Expr:
    return g(point)


class Gbar(OfGeneric):
    """The survival function of the generic law."""

    is_positive = True

    @classmethod
    def eval(cls, point: Expr) -> Expr | None:
        if isinstance(point, Ginv):
            return 1 - point.args[0]
        return {S.Zero: S.One, oo: S.Zero}.get(point)

    def fdiff(self, argindex: int = 1) -> Expr:
        return -g(self.args[0])


class H(OfGeneric):
    """The truncated mean of the generic law."""

    is_nonnegative = True

    @classmethod
    def eval(cls, point: Expr) -> Expr | None:
        if isinstance(point, Hinv):
            return point.args[0]
        return {S.Zero: S.Zero, oo: MEAN}.get(point)

    def fdiff(self, argindex: int = 1) -> Expr:
        return Gbar(self.args[0])


class Ginv(OfGeneric):
    """The quantile function of the generic law."""

    is_positive = True

    @classmethod
    def eval(cls, level: Expr) -> Expr | None:
        if isinstance(1 - level, Gbar):
            return (1 - level).args[0]
        return {S.Zero: S.Zero, S.One: oo}.get(level)

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / g(self)


class Hinv(OfGeneric):
    """The inverse of `H`."""

    is_positive = True

    @classmethod
    def eval(cls, area: Expr) -> Expr | None:
        return {S.Zero: S.Zero, MEAN: oo}.get(area)

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / Gbar(self)


@family
def generic() -> Patience:
    """An unspecified law. Results come in terms of its density g and the derivatives of g.

    Returns
    -------
    Patience

    Examples
    --------
    >>> generic().hazard
    g(x)/Gbar(x)
    """
    only = Piece(S.Zero, oo, Gbar(x), 1 - Gbar(x), g(x), lambda: H(x))
    vars(only).update(first=S.One, last=S.Zero)  # by assumption: no values could bear them out
    law = build("generic", lambda: Shape((only,), lambda: MEAN))
    vars(law).setdefault("quantile", Ginv(gamma))
    return law
