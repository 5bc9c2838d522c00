"""Weigh the ladder of exact values and the engine's series into one verdict on a formula."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import sympy

from derive._core import PrecisionError
from verify._checks.rates.claims import Claim, as_power
from verify._checks.rates.formulas import UserFormula
from verify._checks.rates.hidden import (
    Comparison,
    Hidden,
    hidden_term,
    size_at,
    surplus,
    would_show,
)
from verify._checks.rates.ladder import DEEPEST, RUNGS, Climb, Sampler, climb, measured, rungs_to
from verify._checks.rates.plateau import FAILURES, borne_out, far_verdict, lasting
from verify._checks.rates.rounding import ROUNDING, ROUNDING_NOTE, short_climb, within_rounding
from verify._checks.rates.slopes import Trend
from verify._checks.rates.verdict import judged, missing_term
from verify._checks.results import CONFIRMED, INCONCLUSIVE, REFUTED, Check


@dataclass(frozen=True)
class Trial:
    claim: Claim
    sample: Sampler
    comparisons: Callable[[], Iterator[Comparison]]
    """The formula against the engine's series of rising order."""
    onset: Callable[[], float]
    own: UserFormula | None = None
    own_depth: Callable[[], float] = lambda: 0.0

    @property
    def _rounded(self) -> bool:
        return bool(self.own and self.own.rounded)

    def verdict(self) -> Check:
        """On a user's formula or remainder."""
        claim, sample = self.claim, self.sample
        # With no series to hold the formula against, only the ladder can bring a small term out.
        alone = next(self.comparisons(), None) is None and not self._rounded
        full = climb(sample, claim, rungs_to(claim.depth()) if alone else RUNGS)
        check = judged(claim, full)
        if check.verdict != CONFIRMED and self._rounded and within_rounding(full):
            return self._above_rounding(check)
        if check.verdict == REFUTED:
            depth = None if self._rounded else self.own_depth()
            if borne_out(claim, full, self.comparisons(), depth):
                return check
            check, full = lasting(claim, sample, full, self.onset)
        settled = full.reading.trend is not Trend.UNSETTLED
        if check.verdict != REFUTED and (settled or full.obstacle):
            return self._held_against_series(full, check)
        return check

    def _above_rounding(self, check: Check) -> Check:
        short = short_climb(self.sample, self.claim)
        if not short.points:
            reason = f"{check.reason}; but the formula's own rounding could account for that"
            return replace(check, verdict=INCONCLUSIVE, reason=reason)
        check = judged(self.claim, short, ROUNDING_NOTE)
        if check.verdict != REFUTED or borne_out(self.claim, short, self.comparisons(), None):
            return check
        if self.claim.head_start + self.onset() < short.points[-1].log_load / math.log(10):
            return check
        reason = f"{check.reason}, and that is before the scales of the law and the parameters"
        return replace(check, verdict=INCONCLUSIVE, reason=reason)

    def _held_against_series(self, full: Climb, check: Check) -> Check:
        """The ladder's verdict stands unless the engine knows a slower term that is missing."""
        claim, confirmed = self.claim, check.verdict == CONFIRMED
        enough = next(
            (c for c in self.comparisons() if as_power(c.series.remainder) <= claim.power), None
        )
        if enough and self.own and self.own.expression == enough.series.expr:
            return check
        try:
            hidden = hidden_term(claim, self.comparisons())
            if hidden is None:
                vanishes = confirmed and full.reading.trend is Trend.FASTER
                return self._past_the_series(full, check) if vanishes and not enough else check
        except FAILURES as failure:
            doubt = f"{check.reason}, but a smaller and slower term is not ruled out: {failure}"
            return replace(check, verdict=INCONCLUSIVE, reason=doubt) if confirmed else check
        if confirmed and would_show(hidden, full.points[-1]):
            # Either the engine has slipped, or the ladder stood on a plateau.
            verdict, far = far_verdict(claim, self.sample, full, self.onset())
            if verdict is not None:
                return verdict
            doubt = f"{check.reason}, but the expansion disagrees, and {far.obstacle}"
            return replace(check, verdict=INCONCLUSIVE, reason=doubt)
        return self._lacking(check, hidden, "the expansion has and which is ")

    def _past_the_series(self, full: Climb, check: Check) -> Check:
        """Look in the error for a power of the formula that is steeper than any series reaches."""
        known = list(self.comparisons())
        term = surplus(self.claim, known[-1]) if known else None
        if term is None:
            return check
        point = next((p for p in full.points if not p.error), full.points[-1])
        exponent = round(point.log_load / math.log(10)) + bool(point.error)
        size = size_at(term, point.load.context.mpf(10) ** exponent)
        digits = float(size.context.log10(point.size / abs(size))) if point.size else 0
        if digits < DEEPEST:
            seen = measured(self.sample, sympy.Integer(10) ** exponent, max(int(digits), 0) + 20)
            if seen and not seen.error:
                return check
            if seen and abs(seen.error / size - 1) < 0.1:
                return self._lacking(check, term, "is ")
        shown = missing_term(self.claim, term.point, term.power)[1]
        raise PrecisionError(f"the formula and the expansion differ by about {shown}")

    def _lacking(self, check: Check, hidden: Hidden, source: str) -> Check:
        constant, term = missing_term(self.claim, hidden.point, hidden.power, hidden.log_power)
        if self._rounded and hidden.share < ROUNDING:
            if hidden.share > ROUNDING**2 and check.constant:
                return replace(check, reason=check.reason + ROUNDING_NOTE)
            reason = f"the expansion has a further term of about {term}, which rounding would hide"
            return replace(check, verdict=INCONCLUSIVE, reason=reason)
        return replace(
            check,
            verdict=REFUTED,
            reason=f"the error is larger than claimed: the formula lacks a term of about {term}, "
            f"which {source}too small to show at these loads",
            observed=hidden.power,
            constant=constant,
        )
