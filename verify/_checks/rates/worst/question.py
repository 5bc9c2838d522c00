"""One claim about the relative error of a formula for every n, judged at one point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from sympy import Expr

from derive._asymptotics import NamedSeries, RelativeSeries, derived
from derive._core import AssumptionError, InputError
from derive._model import UNIVERSAL, Measure
from derive.symbols import R
from verify._checks.rates.claims import Claim, as_power
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.onset import onset
from verify._checks.rates.question import Question
from verify._checks.rates.rounding import ROUNDING_NOTE
from verify._checks.rates.settings import Setting
from verify._checks.rates.statement import NO_POWER
from verify._checks.rates.steps import needs_whole_servers
from verify._checks.rates.worst.errors import Errors
from verify._checks.rates.worst.far import Pursuit
from verify._checks.rates.worst.places import MOST_KINKS, QED, Place, Span, amply_staffed, kinks
from verify._checks.rates.worst.survey import EXPONENTS, Survey
from verify._checks.rates.worst.verdict import judged, reading, stays_above
from verify._checks.results import CONFIRMED, REFUTED, Check, not_applicable

_MOST_PLACES = 14
# Where these underflow, the error of a user's formula may yet be small beside the others.
_AMPLE = tuple(Place(QED, spare, 1) for spare in (0.5, 1, 2, 4))


@dataclass(frozen=True)
class WorstQuestion(Question):
    """Its setting has ``n = R``, which stands for every n."""

    def __post_init__(self) -> None:
        series = self.statement.series
        if series is not None and not isinstance(series, RelativeSeries):
            raise InputError(
                "this series holds under one scaling, and not for every n",
                "check it in its own regime, or write it as a formula in R and n",
            )
        if "n" in {symbol.name for symbol in self.law.parameters}:
            raise InputError("in this check n is the servers", "rename the law's parameter")

    def check(self, given: Mapping[str, Expr], index: int) -> Check:
        try:
            setting = self.setting(given, index)
            amply_staffed(setting).require_queues()
            return self._judged(setting, self.measure.at(setting.at))
        except AssumptionError as refusal:
            return not_applicable(self.name, refusal)

    def _series(self, setting: Setting, measure: Measure) -> NamedSeries | None:
        """The series that supplies what the user has left out."""
        if self.statement.is_whole:
            return self.statement.series
        if setting.formulas.service_rate.has(R) and not self.statement.stated:
            raise AssumptionError(
                "the universal formula's remainder is for a fixed service rate; with a remainder "
                "of your own, the formula is judged all the same"
            )
        derivation = derived(UNIVERSAL, setting.law, self.order)
        try:
            return derivation.series(measure.listed or measure)
        except InputError as undefined:  # The text was read before, so the law is the cause.
            raise AssumptionError(undefined.reason) from None

    def _judged(self, setting: Setting, measure: Measure) -> Check:
        series, stated = self._series(setting, measure), self.statement.stated
        own, of_terms = self.statement.own, False
        if not (own and stated):
            assert isinstance(series, RelativeSeries)
            of_terms = series.may_cancel and not stated
            own, stated = own or UserFormula(series), stated or (as_power(series.remainder), 0)
        claim = Claim(
            self.name,
            stated[0],
            1 / 12,
            setting.at,
            stated[1],
            head_start=setting.head_start(0.5),
            curve=None if self.statement.own else self.curve,
        )
        timed = measure.needs_deadline or own.reads("T")
        span = Span(setting, timed, needs_whole_servers(measure), claim.power == -math.inf)
        check = self._climbed(Survey(Errors(setting, measure, own, of_terms), span), claim)
        notes = {
            "; the measure's terms may cancel, so errors are relative to the size of those terms, "
            "unless you give a remainder": of_terms,
            "; n is whole": span.whole,
            f"; about {MOST_KINKS} of the law's kinks were tried": (
                len(kinks(setting.typical_law)) > MOST_KINKS + 1
            ),
            "; where the formula is nan it claims nothing": own.may_abstain,
            "; the formula's decimals are taken as exact, so give exact constants if they are "
            "rounded": check.verdict == REFUTED and bool(own.constants),
        }
        return replace(check, reason=check.reason + "".join(k for k, v in notes.items() if v))

    def _climbed(self, survey: Survey, claim: Claim) -> Check:
        errors = survey.errors
        survey.run()
        if (claim.power, claim.log_power) >= (0, 0):
            return judged(claim, survey.rungs, None, NO_POWER)
        suspects = survey.suspects
        near = reading(claim, survey.rungs, claim.head_start + EXPONENTS[-1] - 2)
        if errors.is_dear and self.statement.is_empty:
            lost = [suspect for suspect in suspects[1:] if suspect.is_lost]
            if near == CONFIRMED and not lost and not claim.head_start:
                check = judged(claim, survey.rungs, near)
                return replace(check, reason=f"{check.reason}; the loads end where float64 does")
            suspects = [suspects[0], *lost]
        places = list(dict.fromkeys(suspect.place for suspect in suspects))[:_MOST_PLACES]
        if self.statement.own:
            places += _AMPLE
        late = claim.head_start + onset(errors.setting, 0.5)
        pursuit = Pursuit(errors, survey.span, claim, list(survey.rungs))
        obstacle = pursuit.run(places, late)
        if not pursuit.rungs and not obstacle:
            raise AssumptionError("at no n tried do the measure and the formula have values")
        far = reading(claim, pursuit.rungs, late)
        if obstacle and not (far == REFUTED and pursuit.rungs[-1].is_precise):
            far = None
        if far is None and errors.formula.rounded:
            check = judged(claim, survey.rungs, near)
            return replace(check, reason=check.reason + ROUNDING_NOTE)
        # The few n's of the far loads may have lost the maximum.
        if far == CONFIRMED and (near == REFUTED or stays_above(claim, survey.rungs)):
            doubt = "the error on the fine grid is above the claim, and at far loads it is not"
            return judged(claim, pursuit.rungs, None, doubt)
        return judged(claim, pursuit.rungs, far, obstacle and f"the ladder ended early: {obstacle}")
