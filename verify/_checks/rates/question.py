"""One claim about one measure, judged at one point."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

from sympy import Expr, S

from derive._asymptotics import NamedSeries, RelativeSeries
from derive._core import AssumptionError, Error, Formula, Real
from derive._core.precise import bits_for
from derive._model import Patience
from verify._checks.rates.claims import Claim, claim_of
from verify._checks.rates.depth import depth_of
from verify._checks.rates.growth import Growth
from verify._checks.rates.hearing import Evaluator, Hearing
from verify._checks.rates.hidden import Comparison
from verify._checks.rates.ladder import Sampler, climb
from verify._checks.rates.onset import onset
from verify._checks.rates.plateau import lasting
from verify._checks.rates.points import setting_of
from verify._checks.rates.powers import gap_among
from verify._checks.rates.settings import Setting
from verify._checks.rates.smallness import with_smallness_told
from verify._checks.rates.statement import NO_POWER, Statement
from verify._checks.rates.steps import has_steps, needs_whole_servers, uneven_loads
from verify._checks.rates.trial import Trial
from verify._checks.rates.values import ExactValues
from verify._checks.rates.witness import Witness
from verify._checks.rates.wording import MeasureText
from verify._checks.results import INCONCLUSIVE, REFUTED, Check, not_applicable


@dataclass(frozen=True)
class Question:
    """What the ``statement`` leaves out, the formula or the remainder, is the engine's."""

    law: Patience
    growth: Growth
    measure: MeasureText
    order: int
    statement: Statement = field(default_factory=Statement)

    @property
    def _title(self) -> str:
        return f"{self.growth.title} {self.measure.text}"

    @property
    def name(self) -> str:
        return f"{self._title}, {'your formula' if self.statement.own else f'order {self.order}'}"

    @property
    def parameters(self) -> set[str]:
        """The names that the verdict may turn on."""
        own, scaling = self.statement.own, self.growth.scaling
        used = scaling.servers.free_symbols | scaling.service_rate.free_symbols
        times = {symbol.name for symbol in scaling.deadline.free_symbols}
        names = {symbol.name for symbol in (*used, *self.law.parameters)} | self.measure.parameters
        if self.measure.needs_deadline or (own and any(map(own.reads, {"T", *times} - names))):
            names |= times
        return (names | self.statement.needed) - {"R"}

    def check(self, given: Mapping[str, Expr], index: int) -> Check:
        """The verdict at the given values, and at the point of that ``index`` for the others."""
        try:
            witness = self._witness(given, index)
            witness.setting.require_queues()
            statement = self.statement.at(witness.setting.at)
            if (
                not statement.series
                and statement.own
                and statement.own.abstains(witness.setting.at)
            ):
                return not_applicable(self.name, "the formula's branch for these values is nan")
            return self._as_far_as_claimed(_Inquiry(self, witness, statement).verdict())
        except AssumptionError as refusal:
            return not_applicable(self.name, refusal)

    def _as_far_as_claimed(self, check: Check) -> Check:
        """A universal formula, tried under one scaling, may claim less than was judged."""
        series = self.statement.series
        if not isinstance(series, RelativeSeries) or self.statement.stated:
            return check
        if series.remainder == 0:
            return replace(check, verdict=INCONCLUSIVE, reason=f"{NO_POWER}; {check.reason}")
        if series.may_cancel and check.verdict == REFUTED:
            doubt = "but the series claims its error only where the measure's terms do not cancel"
            return replace(check, verdict=INCONCLUSIVE, reason=f"{check.reason}; {doubt}")
        return check

    def setting(self, given: Mapping[str, Expr], index: int) -> Setting:
        names = self.statement.needed | self.measure.parameters
        return setting_of(self.law, self.growth, given, index, names)

    def in_regime(self, given: Mapping[str, Expr], index: int) -> bool:
        """Whether the assumptions of the engine's series hold at this point."""
        try:
            self._witness(given, index).series(self.order)
        except Error:
            return False
        return True

    def _witness(self, given: Mapping[str, Expr], index: int) -> Witness:
        setting = self.setting(given, index)
        needed = None if self.statement.is_whole else self.order
        return Witness(setting, self.measure.at(setting.at), needed)

    @property
    def curve(self) -> tuple[str, str]:
        return self._title, f"order {self.order}"


@dataclass(frozen=True)
class _Inquiry:
    """The question at one point, with the case of its ``statement`` that holds there."""

    question: Question
    witness: Witness
    statement: Statement

    @property
    def _setting(self) -> Setting:
        return self.witness.setting

    def verdict(self) -> Check:
        claim, own, setting = self._claim, self.statement.own, self._setting
        late = cache(lambda: onset(setting, claim.gap))
        if own:
            hearing = Hearing(claim, own, setting, self._sampler, self._scaled, self._comparisons)
            check = hearing.verdict()
        else:
            formula = self.witness.series(self.question.order).formula.precisely
            claim, sample = replace(claim, curve=self.question.curve), self._sampler(formula)
            if self.statement.stated:
                trial = Trial(claim, sample, lambda: self._comparisons(claim, formula, None), late)
                check = trial.verdict()
            else:  # The engine's series are no witness to their own claim.
                check = lasting(claim, sample, climb(sample, claim), late)[0]
        if needs_whole_servers(self.witness.measure):
            check = replace(check, reason=f"{check.reason}; the loads are ones at which n is whole")
        return self._exact.with_noise_told(check if claim.scaled else with_smallness_told(check))

    @cached_property
    def _claim(self) -> Claim:
        """What the engine says of the error. A user's claim needs only the spacing of powers."""
        name, order, setting = self.question.name, self.question.order, self._setting
        own, stated = self.statement.own, self.statement.stated
        try:
            claim = claim_of(
                name,
                self.witness.series(order),
                lambda: self.witness.series(order + 1),
                setting.point(S.One),
                setting.at,
                setting.gap,
            )
        except Error as refusal:
            if own and not stated and isinstance(refusal, AssumptionError):
                reason = f"{refusal.reason}; with a remainder, the formula is judged all the same"
                raise AssumptionError(reason) from None
            if not (own and stated):
                raise
            powers = (*setting.powers, *own.powers(setting), stated[0])
            claim = Claim(name, math.nan, gap_among(powers), setting.at)
        if stated:
            claim = replace(claim, power=stated[0], log_power=stated[1])
        if stated or own:
            claim = replace(claim, next_term=lambda: None)
        scaled = self._prefactor is not None
        return self._with_loads(
            replace(claim, head_start=setting.head_start(claim.gap), scaled=scaled)
        )

    def _with_loads(self, claim: Claim) -> Claim:
        measure, own = self.witness.measure, self.statement.own
        if not has_steps(self._setting, measure, own):
            return claim
        load, start = uneven_loads(self._setting, whole=needs_whole_servers(measure))
        return replace(claim, uneven_load=load, head_start=max(claim.head_start, start))

    @cached_property
    def _exact(self) -> ExactValues:
        return ExactValues(self._setting, self.witness.measure)

    @property
    def _prefactor(self) -> Formula | None:
        """What the errors are relative to: that of the user's series, or else of the engine's."""
        series = self.statement.series or next(self.witness.expansions(1), None)
        if not self.statement.is_whole:
            series = self.witness.series(self.question.order)
        return None if series is None or series.scale == 1 else _prefactor_of(series)

    def _scale(self, prefactor: Formula, load: Expr, bits: int) -> Real:
        """That of a universal formula is the formula itself, and so holds n."""
        names = [symbol.name for symbol in prefactor.symbols]
        return prefactor.resolved(self._setting.point(load, names), bits)

    def _scaled(self, formula: Evaluator) -> Evaluator:
        prefactor = self._prefactor
        if prefactor is None:
            return formula

        def scaled(point: Mapping[str, Expr], bits: int) -> Real:
            scale = self._scale(prefactor, point["R"], bits)
            return scale.context.convert(formula(point, bits)) / scale

        return scaled

    def _sampler(self, formula: Evaluator, standard: Evaluator | None = None) -> Sampler:
        """Holds the formula against the exact measure, or against another ``standard``."""
        setting, prefactor, power = self._setting, self._prefactor, self._claim.power

        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            point, bits = {**setting.at, "R": load}, bits_for(digits) + 16
            if not (standard or setting.exists(load)):
                return None
            value = formula(point, bits)
            exact = (
                standard(point, bits) if standard else self._exact.at(load, digits, value, power)
            )
            if exact is None:
                return None
            if prefactor is None:
                return exact, value
            scale = self._scale(prefactor, load, bits)
            return scale.context.convert(exact) / scale, scale.context.convert(value) / scale

        return sample

    def _comparisons(
        self, claim: Claim, formula: Evaluator, expression: Expr | None
    ) -> Iterator[Comparison]:
        for series in self.witness.expansions(self.question.order):
            if self._is_comparable(series):
                depth = max(claim.depth(), depth_of(series.formula, self._setting.point(S.One)))
                sample = self._sampler(formula, series.formula.precisely)
                yield Comparison(series, sample, depth, expression)

    def _is_comparable(self, series: NamedSeries) -> bool:
        """Whether its powers are relative to the same prefactor as the claim's."""
        mine = self.statement.series
        if mine is None or mine.scale == series.scale == 1:
            return True
        if isinstance(mine, RelativeSeries):
            return False
        point = self._setting.point(S(10**6))
        first, second = (_prefactor_of(one).resolved(point, 64) for one in (mine, series))
        return bool(abs(first / second - 1) < 1e-12)


def _prefactor_of(series: NamedSeries) -> Formula:
    return Formula(series.scale, series.definitions)
