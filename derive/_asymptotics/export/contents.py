"""What a file holds of one scaling."""

from collections.abc import Iterable
from dataclasses import dataclass

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derivation import Derivation
from derive._core.display import Block, Equation, Text
from derive._core.errors import AssumptionError, InputError
from derive._core.limits import brief
from derive._model.measures import MEASURES, Measure, measure_named
from derive._model.regimes import Regime
from derive._model.scalings import FREE_SERVERS
from derive.symbols import R, T, mu


@dataclass(frozen=True)
class Contents:
    derivation: Derivation
    series: dict[Measure, NamedSeries]
    missing: dict[str, str]
    """Why a measure has no series, by its name."""
    is_usual: bool
    """Whether it holds the listed measures, and with them the regime's optimal parameters."""

    @property
    def name(self) -> str:
        return self.derivation.scaling.name

    def optima(self) -> dict[str, NamedSeries]:
        return self.derivation.optima() if self.is_usual else {}

    def blocks(self) -> list[Block]:
        if self.is_usual:
            return self.derivation.blocks()
        servers, (_, deadline, service) = self.derivation.servers, self.derivation.formulas.formulas
        return [
            *([] if servers == FREE_SERVERS else [Equation("n", servers)]),
            *([] if deadline == T else [Equation("deadline", deadline)]),
            *([] if service == mu else [Equation("service_rate", service)]),
            # Two measures may give one name to different pieces, so each explains its own.
            *(block for series in self.series.values() for block in series.document().blocks),
            *(Text(f"{name} is not derived: {reason}.") for name, reason in self.missing.items()),
        ]


def contents_of(derivation: Derivation, measures: tuple[Measure, ...] | None) -> Contents:
    """Raises `AssumptionError` if it would hold nothing, or a regime lacks a listed measure."""
    named = isinstance(derivation.scaling, Regime) and R not in derivation.law.parameters
    series, refusals = {}, {}
    for measure in measures or MEASURES:
        try:
            series[measure] = derivation.series(measure)
        except AssumptionError as refusal:
            if named and not measures:
                raise
            refusals[measure.name] = refusal
    if not series:
        raise next(iter(refusals.values()))
    missing = {name: refusal.reason for name, refusal in refusals.items()}
    return Contents(derivation, series, missing, not measures)


def read_measures(texts: object) -> tuple[Measure, ...] | None:
    if texts is None:
        return None
    each = [texts] if isinstance(texts, str) or not isinstance(texts, Iterable) else list(texts)
    if not each:
        raise InputError(
            f"measures is {brief(texts)}, which holds none", "leave it out for the five"
        )
    return tuple(dict.fromkeys(map(measure_named, each)))
