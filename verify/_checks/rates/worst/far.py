"""Follow the worst n of each zone, in mpmath, to loads and values that float64 cannot hold."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import sympy

from derive._core import PrecisionError
from verify._checks.rates.claims import Claim
from verify._checks.rates.ladder import HIGHEST_EXPONENT
from verify._checks.rates.rounding import ROUNDING
from verify._checks.rates.worst.errors import Errors, Sample
from verify._checks.rates.worst.places import Place, Span
from verify._checks.rates.worst.survey import Worst
from verify._checks.rates.worst.verdict import reading

_EXPONENTS, _DEAR_EXPONENTS = (12, 18, 26, 38, 56), (10, 14, 18, 26, 38)
# A claim that names no power gives no digits to aim at, so the loads rise in shorter steps.
_NEAR_EXPONENTS = (2, 5, 9, 14, 20, 28)
_SEEN, _EXACT, _MOST_DIGITS = 6, 30, 200


@dataclass
class Pursuit:
    errors: Errors
    span: Span
    claim: Claim
    rungs: list[Worst]
    """It starts with the survey's, and adds its own."""
    _obstacle: str = ""

    def run(self, places: list[Place], onset: float) -> str:
        """Climb until the slope has settled. Return the obstacle, if one ends it before."""
        try:
            self._climb(places, onset)
        except PrecisionError as failure:
            return failure.reason
        return self._obstacle

    def _climb(self, places: list[Place], onset: float) -> None:
        seen = [round(math.log10(rung.load)) for rung in self.rungs if rung.sample.error]
        if self.claim.power > -math.inf:
            exponents = _DEAR_EXPONENTS if self.errors.is_dear else _EXPONENTS
            low, top, *further = (self.claim.head_start + e for e in exponents)
        else:
            low, top, *further = (max(seen, default=0) + e for e in _NEAR_EXPONENTS)
        # A slow term shows first at the top, so every zone is tried there.
        leader = self._rung(top, places)
        if leader is None and self.claim.power > -math.inf and seen:
            leader = places[0]
        both = [leader] if self.errors.is_dear else [places[0], leader]
        leader = self._rung(low, dict.fromkeys(filter(None, both)) if leader else places) or leader
        further += [math.ceil(onset) + step for step in (0, 6) if further[-1] < onset < math.inf]
        for exponent in further:
            if leader is None or reading(self.claim, self.rungs, onset):
                return
            self._rung(exponent, [leader])

    def _rung(self, exponent: int, places: Iterable[Place]) -> Place | None:
        """Returns the worst place, unless no error shows."""
        if exponent > HIGHEST_EXPONENT:
            raise PrecisionError(f"it takes loads beyond 1e{HIGHEST_EXPONENT}")
        load, digits = sympy.Integer(10) ** exponent, self._digits(exponent)
        tried = {p: self._sample(load, self.span.servers(p, load), digits) for p in places}
        found = {place: sample for place, sample in tried.items() if sample}
        if not found:
            return None
        worst = max(found, key=lambda place: abs(found[place].error or 0))
        shares = [float(sample.servers / int(load)) for sample in found.values()]
        rung = Worst(load, found[worst], min(shares), max(shares), len(shares), digits)
        # Where float64 saw no error, this load has the better evidence.
        kept = (r for r in self.rungs if r.sample.error or r.is_precise or not rung.sample.error)
        self.rungs[:] = sorted([*(r for r in kept if r.load != load), rung], key=lambda r: r.load)
        return worst if rung.sample.error else None

    def _sample(self, load: sympy.Expr, servers: sympy.Expr, digits: int) -> Sample | None:
        try:
            sample = self.errors.precise(load, servers, digits)
        except PrecisionError as failure:  # The other places may still refute the claim.
            self._obstacle = failure.reason
            return None
        if sample is None or not self.errors.formula.rounded:
            return sample
        if not sample.formula and 0 < abs(sample.exact) < 1e-300:
            return None  # It may have underflowed.
        if sample.error and abs(sample.error) < ROUNDING:
            raise PrecisionError("the formula's own rounding could account for the error there")
        return sample

    def _digits(self, exponent: int) -> int:
        """Enough to see an error that goes on as claimed, or else as it has so far."""
        seen = [
            (math.log10(rung.load), -float(error.context.log10(abs(error))))
            for rung in self.rungs
            if (error := rung.sample.error) and error.context.isfinite(error)
        ]
        if self.claim.power > -math.inf:
            pace, least = max(-self.claim.power, 0), 0 if seen else _EXACT
        else:
            pace, least = 0, _EXACT
            if len(seen) > 1:
                (start, then), (end, now) = seen[-2:]
                pace = 1.5 * max(now - then, 0) / (end - start)
            elif seen:
                pace = 2 * max(seen[0][1], 0) / seen[0][0]
        start, lost = seen[-1] if seen else (0, 0)
        digits = max(lost, 0) + pace * (exponent - start) + _SEEN + 2
        if digits > _MOST_DIGITS and self.claim.power > -math.inf:
            raise PrecisionError(f"an error of the claimed size lies {digits:.0f} digits down")
        return min(max(math.ceil(digits), least, 2 * _SEEN), _MOST_DIGITS)
