"""A formula whose error is stated relative to itself, and arithmetic on such formulas."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, S, oo

from derive._asymptotics.named_series import BigO, LoadPower, NamedSeries
from derive._core.display import Equation
from derive._core.kernel import Kernel

# The exponent at the peak grows with R, and so does its rounding error.
_ROUNDINGS = 1e6


@dataclass(frozen=True, repr=False, eq=False)
class RelativeSeries(NamedSeries):
    """It has one term. The remainder is the power of R in the relative error; -oo if it is exact."""

    may_cancel: bool = False
    """Whether it is a sum or a difference. The error is then relative to the terms' sizes."""

    @property
    def scale(self) -> Expr:
        return self.coefficients[0]

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.formula, self.assumptions, _ROUNDINGS, self.parameters)

    def equation(self) -> Equation:
        if self.remainder is -oo or self.scale == 0:
            return Equation(self.name, self.scale)
        error = sympy.Add(S.One, BigO(LoadPower(self.remainder)), evaluate=False)
        return Equation(self.name, (sympy.Mul(self.scale, error),))
