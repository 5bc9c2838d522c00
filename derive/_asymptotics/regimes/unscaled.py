"""The derivation that has no scaling: its series are the universal formulas."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from derive._asymptotics.named_series import NamedSeries, error_notes, legend, where
from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.universal.cells import cuts_of
from derive._asymptotics.universal.formula import checked_stretches, universal_series
from derive._core.display import Block, Text
from derive._core.errors import AssumptionError
from derive._model.measures import MEASURES, Measure
from derive._model.targets import Weights
from derive.symbols import alpha


@dataclass(frozen=True, repr=False)
class UniversalDerivation(Derivation):
    def __post_init__(self) -> None:
        checked_stretches(self.law, self.order)

    @property
    def subject(self) -> str:
        return "the universal formula"

    def series(self, measure: Measure) -> NamedSeries:
        return universal_series(self.law, measure, self.order)

    def series_at(self, measure: Measure, values: Mapping[str, Expr]) -> NamedSeries:
        return self.series(measure).case(values)

    def staffing(self, weights: Weights, bound: Expr = alpha) -> NamedSeries:
        raise AssumptionError(
            "the universal formula has no series for the staffing level, which is its root in n",
            'use derive.staff with regime="universal"',
        )

    def blocks(self) -> list[Block]:
        """Measures with the same cuts have the same named pieces."""
        groups: dict[tuple[Expr, ...], list[NamedSeries]] = {}
        for measure in MEASURES:
            groups.setdefault(cuts_of(measure.quantity.weights), []).append(self.series(measure))
        blocks: list[Block] = []
        for group in groups.values():
            definitions = {name: value for s in group for name, value in s.definitions.items()}
            everything = sympy.Tuple(*(series.formula.expression for series in group))
            blocks += [Text("With the line cut at T, and the pieces named anew:")] * bool(blocks)
            blocks += [*(series.equation() for series in group), *where(everything, definitions)]
        assumed = [Text(f"Assumes {'; '.join(self.assumptions)}.")] if self.assumptions else []
        return [*blocks, *legend(blocks), *error_notes(self.every_series()), *assumed]
