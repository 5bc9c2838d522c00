"""What ``evalf``, ``lambdify`` and ``latex`` need of a function of our own."""

from collections.abc import Callable
from typing import ClassVar

import sympy
from sympy import Expr
from sympy.printing.latex import LatexPrinter

from derive._core.precise.program import evalf
from derive._core.special.expandable import Expandable
from derive._core.special.lambdified import call_lambdified
from derive._core.types import FloatOrArray, Real


def _implementation(function: type) -> Callable[..., Real | FloatOrArray]:
    """What ``sympy.lambdify`` calls for a function, with mpmath numbers or with arrays."""

    def call(*arguments: object) -> Real | FloatOrArray:
        return call_lambdified(function, arguments)

    return staticmethod(call)


class Special(Expandable):
    """A real function that the toolkit's own evaluator computes."""

    is_commutative = True
    text_name: ClassVar[str]
    latex_name: ClassVar[str]
    meaning: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._imp_ = _implementation(cls)

    @property
    def is_number(self) -> bool:
        return not self.free_symbols and not self.atoms(sympy.core.function.AppliedUndef)

    def _eval_evalf(self, prec: int) -> Expr | None:
        return evalf(self, prec) if self.is_number else None

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        text = self._typeset(printer)
        return text if exp is None else rf"{{{text}}}^{{{exp}}}"

    def _typeset(self, printer: LatexPrinter) -> str:
        arguments = ", ".join(printer._print(argument) for argument in self.args)
        return rf"{self.latex_name}\left({arguments}\right)"
