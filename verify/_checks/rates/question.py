"""One claim about one measure, judged at one point."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

import sympy
from sympy import Expr, S

from derive._asymptotics import NamedSeries, derived
from derive._core import AssumptionError, Formula, Real
from derive._core.precise import bits_for
from derive._model import Measure, Patience, Peak, Regime
from verify._checks.rates.claims import Claim, claim_of
from verify._checks.rates.depth import depth_of
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.hidden import Comparison
from verify._checks.rates.ladder import Sampler
from verify._checks.rates.onset import onset
from verify._checks.rates.points import setting_of
from verify._checks.rates.settings import Setting
from verify._checks.rates.trial import Trial
from verify._checks.results import Check, not_applicable
from verify._exact.precise.measures import measures_to_at_least

Evaluator = Callable[[Mapping[str, Expr], int], Real]
"""From the values of all symbols and a number of bits, to a value."""

# The engine is not asked for more terms than this, unless the check's own order is higher.
_HIGHEST_ORDER = 4


@dataclass(frozen=True)
class Question:
    """Without ``own``, the formula is the engine's; without ``stated``, so is the claim."""

    law: Patience
    scaling: Regime
    measure: Measure
    order: int
    own: UserFormula | None = None
    stated: tuple[float, float] | None = None
    """The powers of R and of log(R) in the error."""

    @property
    def _title(self) -> str:
        critical = " critical" * self.scaling.is_critical
        return f"{self.scaling.title}{critical} {self.measure.name}"

    @property
    def _has_prefactor(self) -> bool:
        """Whether the measures may be exponentially small, so that errors are relative to that."""
        return self.scaling.peak is Peak.IDLE

    @property
    def name(self) -> str:
        return f"{self._title}, {'your formula' if self.own else f'order {self.order}'}"

    @property
    def parameters(self) -> set[str]:
        """The names that the verdict may turn on."""
        grade, deadline = self.scaling.parameters
        timed = self.scaling.peak is Peak.DEADLINE or self.measure.needs_deadline
        names = {"mu", grade, *(symbol.name for symbol in self.law.parameters)}
        if timed or (self.own and self.own.reads(deadline)):
            names.add(deadline)
        return names | (self.own.needed if self.own else set())

    def check(self, given: Mapping[str, Expr], index: int) -> Check:
        """The verdict at the given values, and at the point of that ``index`` for the others."""
        try:
            setting = self.setting(given, index)
            setting.require_queues()
            trial = self._trial(setting)
            return trial.verdict() if self.own or self.stated else trial.plain_verdict()
        except AssumptionError as refusal:
            return not_applicable(self.name, refusal)

    def setting(self, given: Mapping[str, Expr], index: int) -> Setting:
        names = self.own.needed if self.own else ()
        return setting_of(self.law, self.scaling, given, index, names)

    def in_regime(self, given: Mapping[str, Expr], index: int) -> bool:
        """Whether the assumptions of the engine's series hold at this point."""
        try:
            self._series(self.setting(given, index), self.order)
        except AssumptionError:
            return False
        return True

    def _series(self, setting: Setting, order: int) -> NamedSeries:
        series = derived(self.scaling, setting.law, order).series(self.measure)
        series.kernel.checked_point(setting.values(S.One), remainder=True)
        return series

    def _expansions(self, setting: Setting) -> Iterator[NamedSeries]:
        """The engine's series of rising order, as far as they hold."""
        for order in range(1, max(self.order, _HIGHEST_ORDER) + 1):
            try:
                series = self._series(setting, order)
            except AssumptionError:
                return
            yield series

    def _claim(self, setting: Setting) -> Claim:
        """What the engine says of the error. A user's claim needs only the spacing of powers."""
        try:
            claim = claim_of(
                self.name,
                self._series(setting, self.order),
                lambda: self._series(setting, self.order + 1),
                setting.values(S.One),
                setting.at,
                self.scaling.step,
            )
        except AssumptionError:
            if not (self.own and self.stated) or self._has_prefactor:
                raise
            claim = Claim(self.name, math.nan, 0.5, setting.at)
        if self.stated:
            claim = replace(claim, power=self.stated[0], log_power=self.stated[1])
        if self.stated or self.own:
            claim = replace(claim, next_term=lambda: None)
        scaled = self._has_prefactor and self._series(setting, 1).prefactor != 1
        return replace(claim, head_start=setting.head_start, scaled=scaled)

    def _sampler(
        self, setting: Setting, formula: Evaluator, standard: Evaluator | None = None
    ) -> Sampler:
        """Holds the formula against the exact measure, or against another ``standard``."""
        series = self._series(setting, 1) if self._has_prefactor else None
        prefactor = Formula(series.prefactor, series.definitions) if series else None

        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            point, bits = {**setting.at, "R": load}, bits_for(digits) + 16
            if standard:
                exact = standard(point, bits)
            elif setting.exists(load):
                arrival, service, deadline = setting.queue(load)
                found = measures_to_at_least(
                    setting.law, arrival, service, setting.servers(load), deadline, digits
                )
                exact = getattr(found, self.measure.name)
            else:
                return None
            value = formula(point, bits)
            if prefactor is None:
                return exact, value
            scale = prefactor.resolved(point, bits)
            return scale.context.convert(exact) / scale, scale.context.convert(value) / scale

        return sample

    def _trial(self, setting: Setting) -> Trial:
        own, claim = self.own, self._claim(setting)
        if own:
            formula: Evaluator = own
            # At a load of 1 some formulas are singular, and many terms cancel.
            point, engine = {**setting.at, "R": sympy.Rational(37, 10)}, claim.depth
            depth = cache(lambda: own.depth(point))
            claim = replace(claim, depth=lambda: max(engine(), depth()))
        else:
            formula = self._series(setting, self.order).formula.resolved
            claim = replace(claim, curve=(self._title, f"order {self.order}"))

        def comparisons() -> Iterator[Comparison]:
            for series in self._expansions(setting) if own or self.stated else ():
                yield Comparison(
                    series,
                    self._sampler(setting, formula, series.formula.resolved),
                    max(claim.depth(), depth_of(series.formula, setting.values(S.One))),
                    own.expression if own and not own.rounded else None,
                )

        return Trial(
            claim,
            self._sampler(setting, formula),
            comparisons,
            cache(lambda: onset(setting.law, self.scaling, setting.at, claim.gap)),
            own,
            depth if own else lambda: 0.0,
        )
