"""What a user claims: a formula, a remainder, or both."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr

from derive import symbols
from derive._asymptotics import NamedSeries, RelativeSeries, Series, named_form
from derive._core import Number, as_float, constant
from verify._checks.rates.claims import as_power
from verify._checks.rates.formulas import FormulaLike, UserFormula

NO_POWER = "no power of R is claimed by which the relative error falls"


@dataclass(frozen=True)
class Statement:
    own: UserFormula | None = None
    stated: tuple[float, float] | None = None
    """The powers of R and of log(R) in the error."""
    series: NamedSeries | None = None
    """The formula, if it came as a series. Which of its cases holds turns on the point."""

    @property
    def is_empty(self) -> bool:
        return not (self.own or self.stated)

    @property
    def is_whole(self) -> bool:
        """Whether it takes nothing from the engine."""
        return bool(self.series or (self.own and self.stated))

    @property
    def needed(self) -> set[str]:
        return self.own.needed if self.own else set()

    def at(self, values: Mapping[str, Expr]) -> "Statement":
        if self.series is None:
            return self
        case = self.series.case(values)
        rest = -math.inf if case.remainder is None else as_power(case.remainder)
        stated = self.stated or (rest, int(case.logarithmic))
        return replace(self, own=UserFormula(case), stated=stated, series=case)


def read_statement(
    formula: FormulaLike | Series | None,
    remainder: Number | None,
    log_power: Number,
    parameters: Mapping[str, Expr],
    at: Mapping[str, object],
    fixed: Collection[str] = (),
) -> Statement:
    """``parameters`` are the queue's symbols. With the ``fixed`` names, their values are exact."""
    stated = None
    if remainder is not None:
        nothing = remainder in (-math.inf, -sympy.oo, "-oo", "-inf")
        power = -math.inf if nothing else as_float(constant(remainder, "remainder"))
        stated = power, as_float(constant(log_power, "log_power"))
    if formula is None:
        return Statement(None, stated)
    if isinstance(formula, Series):
        series = named_form(formula)
        own_n = () if isinstance(series, RelativeSeries) else ("n",)
        return Statement(UserFormula(series, taken={*own_n, *parameters, *at}), stated, series)
    # Text would take a name for positive, which a value in at need not be.
    signed = {name: sympy.Symbol(name, real=True) for name in at if name not in symbols.__all__}
    constants = {name: at[name] for name in at.keys() - parameters.keys() - set(fixed)}
    own = UserFormula(formula, {**signed, **parameters}, constants, {*parameters, *at})
    return Statement(own, stated)
