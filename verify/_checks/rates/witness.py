"""What the engine derives for one measure in one setting: the series that hold at its point."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import sympy
from sympy import Expr

from derive._asymptotics import NamedSeries, derived
from derive._core import AssumptionError, Error, bounded
from derive._model import Measure, Patience, Regime, Scaling
from verify._checks.rates.settings import Setting

# The engine is not asked for more terms than this, unless the check's own order is higher.
_HIGHEST_ORDER = 4
# The Python calls that may go into a series which a verdict can do without: a few seconds' worth.
_CALLS = 5_000_000


@dataclass(frozen=True)
class Witness:
    setting: Setting
    measure: Measure
    needed: int | None = None
    """The order that is on trial, and so is derived at any cost."""
    _known: dict[int, NamedSeries | Error] = field(default_factory=dict)

    def series(self, order: int) -> NamedSeries:
        if order not in self._known:
            self._known[order] = self._derived(order)
        found = self._known[order]
        if isinstance(found, Error):
            raise found
        return found

    def expansions(self, order: int) -> Iterator[NamedSeries]:
        """The series of rising order, as far as they hold."""
        with suppress(Error):
            yield from map(self.series, range(1, max(order, _HIGHEST_ORDER) + 1))

    def _derived(self, order: int) -> NamedSeries | Error:
        setting, measure = self.setting, self.measure.listed or self.measure
        values = tuple((s.name, setting.at[s.name]) for s in setting.scaling.symbols)
        asked = setting.regime or setting.scaling, setting.law, measure, order, values
        if order == self.needed or (setting.is_classic and measure.listed):
            return _series(*asked)
        return _if_cheap(*asked)


_Values = tuple[tuple[str, Expr], ...]


@lru_cache(maxsize=256)
def _if_cheap(
    scaling: Regime | Scaling, law: Patience, measure: Measure, order: int, values: _Values
) -> NamedSeries | Error:
    found = bounded(lambda: _series(scaling, law, measure, order, values), _CALLS)
    return found or AssumptionError(f"order {order} of the expansion takes too long to derive")


def _series(
    scaling: Regime | Scaling, law: Patience, measure: Measure, order: int, values: _Values
) -> NamedSeries | Error:
    """The symbolic series is the one that users see, so it is tried first."""
    at = dict(values)
    for form in _forms(scaling, at):
        try:
            return derived(form, law, order).series_at(measure, at)
        except Error as failure:
            refusal = failure
    return refusal


def _forms(scaling: Regime | Scaling, at: Mapping[str, Expr]) -> list[Regime | Scaling]:
    if isinstance(scaling, Regime):
        return [scaling]
    powers = sympy.Tuple(*scaling.formulas).atoms(sympy.Pow)
    raised = {s.name: at[s.name] for s in scaling.symbols if any(p.exp.has(s) for p in powers)}
    return list(dict.fromkeys((scaling.given(raised), scaling.given(at))))
