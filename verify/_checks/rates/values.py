"""The exact value of a measure in the queues of a setting."""

from dataclasses import dataclass, field, replace

from sympy import Expr

from derive._core import AssumptionError, Real
from derive._core.display import figure
from derive._core.precise import number
from derive._model import Measure
from verify._checks.rates.settings import Setting
from verify._checks.results import Check
from verify._exact.precise.formulas import Cancelled, Undefined
from verify._exact.precise.measures import measures_to_at_least, value_of
from verify._exact.precise.terms import Queue

LOW_LOAD = 10**8
"""What fails below this load may yet hold at large ones."""

# A value that cancels is followed this many digits below the claimed error.
_DIGITS_BELOW, _STEEPEST = 60, -4


@dataclass(frozen=True)
class ExactValues:
    setting: Setting
    measure: Measure
    _noise: dict[Expr, Real] = field(default_factory=dict)
    """By load, the size within which a value could not be told from 0."""

    def at(self, load: Expr, digits: int, formula: Real, power: float) -> Real | None:
        """None where it is undefined. The claim is that it is the formula, to within a power."""
        arrival, service, deadline = self.setting.queue(load)
        law, servers = self.setting.law_at(load), self.setting.servers(load)
        queue = Queue(law, arrival, service, servers, deadline)
        try:
            if self._noise:
                return self._within(queue, load, digits, formula, power)
            if listed := self.measure.listed:  # They share one quadrature.
                found = measures_to_at_least(law, arrival, service, servers, deadline, digits)
                return found[listed.name]
            return value_of(queue, self.measure, digits).value
        except Cancelled:
            return self._within(queue, load, digits, formula, power)
        except Undefined as failure:
            if load < LOW_LOAD:
                return None
            raise AssumptionError(failure.reason) from None

    def _within(self, queue: Queue, load: Expr, digits: int, formula: Real, power: float) -> Real:
        """A value that may be 0 is needed only to well below the formula and the claimed error."""
        size = number(load)
        mp = size.context
        bound = size ** (min(power, 0) if power > mp.ninf else _STEEPEST)
        error = min(bound / mp.mpf(10) ** _DIGITS_BELOW, abs(mp.convert(formula)) or mp.inf)
        ball = value_of(queue, self.measure, digits, error / mp.mpf(10) ** digits)
        if abs(ball.value) > ball.error * 10 ** (digits - 2) or not ball.error:
            return ball.value
        if abs(ball.value) > 16 * ball.error:  # It is not 0, so its digits can be had.
            return value_of(queue, self.measure, digits).value
        self._noise[load] = abs(ball.value) + ball.error
        return mp.zero

    def with_noise_told(self, check: Check) -> Check:
        if not self._noise:
            return check
        load = max(self._noise)
        note = (
            f"; the exact value cancels, to within {figure(self._noise[load], 1)} at "
            f"R = {figure(number(load), 1)}, and is taken for 0"
        )
        return replace(check, reason=check.reason + note)
