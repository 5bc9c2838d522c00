"""A formula's relative error at one load: for many n in float64, or for one in mpmath."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from derive._core import Error, Floats, InputError, PrecisionError, Real, as_float, exact
from derive._core.display import figure
from derive._core.precise import bits_for, context, number
from derive._model import MEASURES, Measure, Quantity, measure_of
from derive.functions import BellArea
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.settings import Setting
from verify._exact.floats.law import float_law
from verify._exact.floats.rows import Row, evaluate
from verify._exact.precise.formulas import Cancelled, Undefined
from verify._exact.precise.measures import value_of
from verify._exact.precise.terms import Queue

_EPSILON = 2.0**-52
# The relative errors of the exact values in float64: of the five measures, and of any other.
_LISTED, _OTHER = 1e-10, 2e-9
_SMALLEST, _SPARE_DIGITS = 1e-250, 6


class Rough(NamedTuple):
    """Arrays over n. The ``noise`` bounds the rounding in the error; it is inf for no value."""

    servers: Floats
    exact: Floats
    formula: Floats
    error: Floats
    noise: Floats


class Sample(NamedTuple):
    """One n. The error is None where it is below the digits computed."""

    servers: Real
    exact: Real
    formula: Real
    error: Real | None


@dataclass(frozen=True)
class Errors:
    setting: Setting
    measure: Measure
    formula: UserFormula
    of_terms: bool
    """Whether errors are relative to the size of the measure's terms, and not to its value."""

    @cached_property
    def is_dear(self) -> bool:
        """Whether each value in mpmath takes quadratures, and so many seconds."""
        found = self.formula.symbolic
        parts = (found.expression, *found.definitions.values()) if found else ()
        return any(part.has(BellArea) for part in parts)

    @cached_property
    def _sizes(self) -> list[Measure]:
        """How far the measure moves if each of its parts is off by the same small share."""
        if not self.of_terms:
            return []
        quantity = self.measure.quantity
        terms = (part * quantity.expression.diff(part) for part in quantity.parts)
        steps = (sympy.sign, sympy.Heaviside)
        sizes = (abs(t.replace(lambda e: isinstance(e, steps), lambda _: 1)) for t in terms)
        size = Quantity(sympy.Add(*sizes), quantity.parts, quantity.conditions)
        return [measure_of(f"the size of {self.measure.name}", size)]

    def _point(self, load: Expr) -> dict[str, Expr]:
        return self.setting.point(load, self.formula.names - {"n"})

    def rough(self, load: Expr, servers: Floats) -> Rough:
        arrival, service, deadline = (
            np.full(servers.size, as_float(value)) for value in self.setting.queue(load)
        )
        rows = [Row(measure) for measure in (self.measure, *self._sizes)]
        law = float_law(self.setting.law_at(load))
        values = evaluate(law, rows, arrival, service, servers, deadline, settle=False)
        own = _LISTED if self.measure.listed in MEASURES else _OTHER
        with np.errstate(all="ignore"):
            size = np.abs(values).max(axis=0)
            seen = np.isfinite(size) & (size > _SMALLEST)
            formula, rounding = np.full((2, servers.size), np.nan)
            if seen.any():
                formula[seen], rounding[seen] = self._in_floats(load, servers[seen])
            error, noise = (values[0] - formula) / size, own + rounding / size
        seen &= np.isfinite(error) & np.isfinite(noise)
        return Rough(
            servers, values[0], formula, np.where(seen, error, 0), np.where(seen, noise, np.inf)
        )

    def _in_floats(self, load: Expr, servers: Floats) -> tuple[Floats, Floats]:
        """The formula, and a bound on its rounding error."""
        point = self._point(load)
        floats = {name: np.float64(as_float(value)) for name, value in point.items()}
        if symbolic := self.formula.symbolic:
            value, roundings = symbolic.floats_at({**floats, "n": servers})
            value = np.broadcast_to(value, servers.shape)
            return value, _EPSILON * (roundings + np.abs(value))
        found = self.formula.on_arrays({**floats, "n": servers}, servers.shape)
        if found is None:
            found = np.array([self._or_nan({**point, "n": exact(n, "n")}) for n in servers])
        # A function does not bound its rounding, which grows with R in an exponent.
        return found, (_LISTED + _EPSILON * float(load)) * np.abs(found)

    def _or_nan(self, point: Mapping[str, Expr]) -> float:
        """Where this matters, `precise` comes to the same n, and reports the fault."""
        try:
            return float(self.formula(point, 53))
        except (Error, ArithmeticError, ValueError):
            return np.nan

    def precise(self, load: Expr, servers: Expr, digits: int) -> Sample | None:
        """None where there is no such queue or measure, or the formula claims nothing."""
        law, (arrival, service, deadline) = self.setting.law_at(load), self.setting.queue(load)
        point = {**self._point(load), "n": servers}
        if not servers > load * law.never_leave or self.formula.abstains(point):
            return None
        queue, digits = Queue(law, arrival, service, servers, deadline), digits + _SPARE_DIGITS
        mp = context(bits_for(digits) + 16)
        try:
            terms = sum(mp.convert(value_of(queue, m, 8).value) for m in self._sizes)
            value = mp.convert(value_of(queue, self.measure, digits, terms / 10**digits).value)
        except Undefined:
            return None
        except Cancelled as failure:
            raise PrecisionError(failure.reason) from None
        size = max(abs(value), terms)
        formula = mp.convert(self._value(point, bits_for(digits), terms))
        error = (value - formula) / size if size else mp.inf if formula else mp.zero
        seen = abs(error) > mp.mpf(10) ** (_SPARE_DIGITS - digits)
        return Sample(number(servers, mp.prec), value, formula, error if seen else None)

    def _value(self, point: Mapping[str, Expr], bits: int, terms: Real) -> Real:
        symbolic = self.formula.symbolic
        try:
            if symbolic is None:
                return self.formula(point, bits)
            floor = int(terms.context.mag(terms)) - bits if terms else None
            value = symbolic.precisely(point, bits, floor)
        except (ZeroDivisionError, OverflowError) as failure:
            raise PrecisionError(f"the formula fails with {failure!r}") from None
        if not value.context.isfinite(value):
            where = ", ".join(f"{name} = {figure(number(point[name]))}" for name in "Rn")
            raise InputError(
                f"the formula has no finite real value at {where}",
                "check it and its parameters, or write nan where it claims nothing",
            )
        return value
