"""The verdict on a user's own formula at one point, be it for a measure or for the staffing."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache

from sympy import Expr, Rational

from derive._core import Real
from derive._core.precise import bits_for
from verify._checks.rates.claims import Claim
from verify._checks.rates.constants import LONG_DIGITS
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.hidden import Comparison
from verify._checks.rates.ladder import Sampler
from verify._checks.rates.onset import onset
from verify._checks.rates.refined import Refinement, Shifts
from verify._checks.rates.scales import typical_load
from verify._checks.rates.settings import Setting
from verify._checks.rates.trial import Trial
from verify._checks.results import CONFIRMED, REFUTED, Check

Evaluator = Callable[[Mapping[str, Expr], int], Real]
"""From the values of all symbols and a number of bits, to a value."""


@dataclass(frozen=True)
class Hearing:
    claim: Claim
    own: UserFormula
    setting: Setting
    sampler: Callable[[Evaluator], Sampler]
    """Holds a formula against the exact values."""
    scaled: Callable[[Evaluator], Evaluator] = lambda formula: formula
    """Divides a formula by what the samples are divided by."""
    comparisons: Callable[[Claim, Evaluator, Expr | None], Iterator[Comparison]] = lambda *_: iter(
        ()
    )

    def verdict(self) -> Check:
        """A decimal is taken at its word first, unless it is too long to be exact."""
        if not self.own.constants:
            return self._as_written()
        if any(constant.digits >= LONG_DIGITS for constant in self.own.constants.values()):
            return self._refined(None) or self._as_written()
        check = self._as_written()
        if check.verdict == CONFIRMED or check.observed is None:
            return check
        return self._refined(check.observed) or self._with_decimals_named(check)

    def _evaluator(self, shifts: Shifts) -> Evaluator:
        def value(point: Mapping[str, Expr], bits: int) -> Real:
            return self.own({**self.setting.point(point["R"], self.own.names), **shifts}, bits)

        return value

    def _as_written(self) -> Check:
        own, setting, formula = self.own, self.setting, self._evaluator({})
        # At a load of 1 some formulas are singular, and many terms cancel.
        load = Rational(37, 10) * typical_load(setting.law)
        depth = cache(lambda: own.depth(setting.point(load, own.names)))
        claim = replace(self.claim, depth=lambda: max(self.claim.depth(), depth()))

        def comparisons() -> Iterator[Comparison]:
            written = None if own.rounded else own.expression
            return self.comparisons(
                claim, formula, None if written is None else setting.written_in_load(written)
            )

        late = cache(lambda: onset(setting, claim.gap))
        return Trial(claim, self.sampler(formula), comparisons, late, own, depth).verdict()

    def _refinement(self) -> Refinement:
        def formula(shifts: Shifts, load: Expr, digits: int) -> Real:
            point = {**self.setting.at, "R": load}
            return self.scaled(self._evaluator(shifts))(point, bits_for(digits))

        def sampler(shifts: Shifts) -> Sampler:
            return self.sampler(self._evaluator(shifts))

        return Refinement(self.claim, self.own.constants, sampler, formula)

    def _refined(self, seen: float | None) -> Check | None:
        check = self._refinement().verdict(seen)
        # A function may round in ways of its own.
        unsure = self.own.expression is None and check and check.verdict != CONFIRMED
        return None if unsure else check

    def _with_decimals_named(self, check: Check) -> Check:
        if check.verdict != REFUTED or not self._refinement().could_account_for(check):
            return check
        note = (
            "; the rounding of the formula's constants could account for that, so give exact ones"
        )
        return replace(check, reason=check.reason + note)
