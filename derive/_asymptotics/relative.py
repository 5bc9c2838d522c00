"""A formula whose error is stated relative to itself."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, oo

from derive._asymptotics.named_series import NamedSeries
from derive._core.display import Equation, power_of_load
from derive._core.formula import Assumption
from derive._core.kernel import Kernel
from derive._model.scalings import FREE_SERVERS

# The exponent at the peak grows with R, and so does its rounding error.
_ROUNDINGS, _ROUNDINGS_PER_LOAD = 1e6, 1e3
ZEROS = ("T",)
"""The positive symbols that may be 0 here."""
_UNCANCELLED = Assumption("terms of the measure that do not cancel (for the size of the error)")


def uncancelled(formula: Expr, parts: Collection[Expr]) -> tuple[Assumption, ...]:
    """What it takes for a formula to have as small a relative error as its parts."""
    is_product = all(not node.has(*parts) for node in formula.atoms(sympy.Add, sympy.Function))
    return () if is_product else (_UNCANCELLED,)


@dataclass(frozen=True, repr=False, eq=False)
class RelativeSeries(NamedSeries):
    """One term. The remainder is the power of R in the relative error; -oo if it is exact."""

    @property
    def may_cancel(self) -> bool:
        """Whether it is a sum or a difference. The error is then relative to the terms' sizes."""
        return _UNCANCELLED in self.assumptions

    @property
    def scale(self) -> Expr:
        return self.coefficients[0]

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(
            self.formula,
            self.assumptions,
            _ROUNDINGS,
            (*self.parameters, FREE_SERVERS),
            per_load=_ROUNDINGS_PER_LOAD,
            zeros=ZEROS,
        )

    def equation(self) -> Equation:
        return Equation(self.name, (self.scale,))

    @property
    def error_note(self) -> str:
        if self.remainder is -oo:
            return "For this law there is no error: every n has its exact value."
        if self.remainder == 0:
            return "No power of R is known in the relative error."
        return f"The relative error is O({power_of_load(self.remainder)}), for every n at once."
