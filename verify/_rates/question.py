"""One claim about one measure, judged at one point."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import sympy
from sympy import Expr, S

from derive._errors import AssumptionError, InputError, PrecisionError
from derive._kernels.kernel import Formula
from derive._precise.context import bits_for
from derive._regimes.entry import REGIMES, expansion
from derive._series import Series
from derive.laws._patience import Patience
from verify._checks import CONFIRMED, INCONCLUSIVE, REFUTED, Check, not_applicable
from verify._exact import measures_to_at_least
from verify._rates.claims import Claim, as_power, claim_of
from verify._rates.depth import depth_of
from verify._rates.formulas import UserFormula
from verify._rates.hidden import Comparison, hidden_term
from verify._rates.ladder import RUNGS, Climb, Sampler, climb, rungs_to
from verify._rates.points import setting_of
from verify._rates.rounding import ROUNDING, ROUNDING_NOTE, short_climb, within_rounding
from verify._rates.settings import PARAMETERS, Setting
from verify._rates.verdict import judged, missing_term

Evaluator = Callable[[Mapping[str, Expr], int], Any]
"""From the values of all symbols and a number of bits, to a value."""

# The engine is not asked for more terms than this, unless the check's own order is higher.
_HIGHEST_ORDER = 4


@dataclass(frozen=True)
class Question:
    """Without ``own``, the formula is the engine's; without ``stated``, so is the claim."""

    law: Patience
    regime: str
    measure: str
    order: int
    scaling: str = "standard"
    own: UserFormula | None = None
    stated: tuple[float, float] | None = None
    """The powers of R and of log(R) in the error."""

    @property
    def _title(self) -> str:
        critical = " critical" * (self.scaling == "critical")
        return f"{REGIMES[self.regime]._title}{critical} {self.measure}"

    @property
    def name(self) -> str:
        return f"{self._title}, {'your formula' if self.own else f'order {self.order}'}"

    @property
    def parameters(self) -> set[str]:
        """The names that the verdict may turn on."""
        grade, deadline = PARAMETERS[self.regime]
        timed = self.regime == "ed_qed" or self.measure in ("tail", "service_level")
        names = {"mu", grade, *(symbol.name for symbol in self.law.parameters)}
        if timed or (self.own and self.own.reads(deadline)):
            names.add(deadline)
        return names | (self.own.needed if self.own else set())

    def check(self, given: Mapping[str, Expr], index: int) -> Check:
        """The verdict at the given values, and at the point of that ``index`` for the others."""
        names = self.own.needed if self.own else ()
        try:
            setting = setting_of(self.law, self.regime, self.scaling, given, index, names)
            setting.require_queues()
            if self.own:
                return self._own_verdict(setting, self.own)
            claim = replace(self._claim(setting), curve=(self._title, f"order {self.order}"))
            formula = self._series(setting, self.order)._formula.resolved
            return judged(claim, climb(self._sampler(setting, formula), claim))
        except AssumptionError as refusal:
            return not_applicable(self.name, refusal)

    def _series(self, setting: Setting, order: int) -> Series:
        series = expansion(self.regime, setting.law, order, self.scaling)[self.measure]
        series.kernel().checked_point(setting.values(S.One), remainder=True)
        return series

    def _expansions(self, setting: Setting) -> Iterator[Series]:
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
                1 if self.regime in ("ed", "qd") else 0.5,
            )
        except AssumptionError:
            if not (self.own and self.stated) or self.regime == "qd":
                raise
            claim = Claim(self.name, math.nan, 0.5, setting.at)
        if self.stated:
            claim = replace(claim, power=self.stated[0], log_power=self.stated[1])
        if self.stated or self.own:
            claim = replace(claim, next_term=lambda: None)
        scaled = self.regime == "qd" and self._series(setting, 1)._prefactor != 1
        return replace(claim, head_start=setting.head_start, scaled=scaled)

    def _sampler(
        self, setting: Setting, formula: Evaluator, standard: Evaluator | None = None
    ) -> Sampler:
        """Holds the formula against the exact measure, or against another ``standard``."""
        series = self._series(setting, 1) if self.regime == "qd" else None
        prefactor = Formula(series._prefactor, series._definitions) if series else None

        def sample(load: Expr, digits: int) -> tuple[Any, Any] | None:
            point, bits = {**setting.at, "R": load}, bits_for(digits) + 16
            if standard:
                exact = standard(point, bits)
            elif setting.exists(load):
                arrival, service, deadline = setting.queue(load)
                found = measures_to_at_least(
                    setting.law, arrival, service, setting.servers(load), deadline, digits
                )
                exact = getattr(found, self.measure)
            else:
                return None
            value = formula(point, bits)
            if prefactor is None:
                return exact, value
            scale = prefactor.resolved(point, bits)
            return scale.context.convert(exact) / scale, scale.context.convert(value) / scale

        return sample

    def _own_verdict(self, setting: Setting, own: UserFormula) -> Check:
        engine, sample = self._claim(setting), self._sampler(setting, own)
        # At a load of 1 some formulas are singular, and many terms cancel.
        point = {**setting.at, "R": sympy.Rational(37, 10)}
        claim = replace(engine, depth=cache(lambda: max(engine.depth(), own.depth(point))))
        # With no series to hold the formula against, only the ladder can bring a small term out.
        alone = next(self._expansions(setting), None) is None and not own.rounded
        full = climb(sample, claim, rungs_to(claim.depth()) if alone else RUNGS)
        check = judged(claim, full)
        if check.verdict != CONFIRMED and own.rounded and within_rounding(full):
            short = short_climb(sample, claim)
            if short.points:
                return judged(claim, short, ROUNDING_NOTE)
            reason = f"{check.reason}; but the formula's own rounding could account for that"
            return replace(check, verdict=INCONCLUSIVE, reason=reason)
        if check.verdict == CONFIRMED or full.obstacle:
            return self._held_against_series(setting, own, claim, full, check)
        return check

    def _comparisons(
        self, setting: Setting, own: UserFormula, claim: Claim
    ) -> Iterator[Comparison]:
        for series in self._expansions(setting):
            yield Comparison(
                series,
                self._sampler(setting, own, series._formula.resolved),
                max(claim.depth(), depth_of(series._formula, setting.values(S.One))),
                None if own.rounded else own.expression,
            )

    def _held_against_series(
        self, setting: Setting, own: UserFormula, claim: Claim, full: Climb, check: Check
    ) -> Check:
        """The ladder's verdict stands unless the engine knows a slower term that is missing."""
        enough = (s for s in self._expansions(setting) if as_power(s.remainder) <= claim.power)
        if (series := next(enough, None)) and own.expression == series.expr:
            return check
        try:
            top = full.points[-1] if check.verdict == CONFIRMED else None
            hidden = hidden_term(claim, self._comparisons(setting, own, claim), top)
        except (PrecisionError, InputError, OverflowError) as failure:
            doubt = f"{check.reason}, but a smaller and slower term is not ruled out: {failure}"
            return check if full.obstacle else replace(check, verdict=INCONCLUSIVE, reason=doubt)
        if hidden is None:
            return check
        constant, term = missing_term(claim, hidden.point, hidden.power)
        if own.rounded and hidden.share < ROUNDING:
            if hidden.share > ROUNDING**2 and check.constant:
                return replace(check, reason=check.reason + ROUNDING_NOTE)
            reason = f"the expansion has a further term of about {term}, which rounding would hide"
            return replace(check, verdict=INCONCLUSIVE, reason=reason)
        return replace(
            check,
            verdict=REFUTED,
            reason=f"the error is larger than claimed: the formula lacks a term of about {term}, "
            "which the expansion has and which is too small to show at these loads",
            observed=hidden.power,
            constant=constant,
        )
