"""What the engine derives for one measure in one setting: the series that hold at its point."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import sympy
from sympy import Expr, S

from derive._asymptotics import NamedSeries, derived
from derive._core import AssumptionError, Error
from derive._model import Measure, Regime, Scaling
from verify._checks.rates.settings import Setting

# The engine is not asked for more terms than this, unless the check's own order is higher.
_HIGHEST_ORDER = 4


def case_at(series: NamedSeries, at: Mapping[str, Expr]) -> NamedSeries:
    """The series that holds at these values, with its own remainder and prefactor."""
    if hasattr(series, "case"):
        series = series.case(at)
    known = {name: value for name, value in at.items() if name in series.kernel.keywords}
    series.kernel.checked_point({**known, "R": S.One}, remainder=True)
    return series


@dataclass(frozen=True)
class Witness:
    setting: Setting
    measure: Measure
    _known: dict[int, NamedSeries | Error] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, Expr]:
        """Those of the symbols in which the engine writes this scaling."""
        return {
            symbol.name: self.setting.at[symbol.name] for symbol in self.setting.scaling.symbols
        }

    def series(self, order: int) -> NamedSeries:
        if order not in self._known:
            try:
                self._known[order] = self._derived(order)
            except Error as refusal:
                self._known[order] = refusal
        found = self._known[order]
        if isinstance(found, Error):
            raise found
        return found

    def expansions(self, order: int) -> Iterator[NamedSeries]:
        """The series of rising order, as far as they hold."""
        with suppress(Error):
            yield from map(self.series, range(1, max(order, _HIGHEST_ORDER) + 1))

    def _derived(self, order: int) -> NamedSeries:
        """The symbolic series is the one that users see, so it is tried first."""
        setting, values = self.setting, self.values
        if not hasattr(NamedSeries, "case") and not (setting.is_classic and self.measure.listed):
            raise AssumptionError("the engine has no series for this")
        if setting.regime:
            return self._under(setting.regime, order)
        exponents = (p.exp for p in sympy.Tuple(*setting.scaling.formulas).atoms(sympy.Pow))
        raised = {
            symbol.name: values[symbol.name]
            for e in exponents
            for symbol in e.free_symbols
            if symbol.name in values
        }
        try:
            return self._under(setting.scaling.given(raised), order)
        except AssumptionError:
            return self._under(setting.formulas, order)

    def _under(self, scaling: Regime | Scaling, order: int) -> NamedSeries:
        series = derived(scaling, self.setting.law, order).series(
            self.measure.listed or self.measure
        )
        return case_at(series, self.values)
