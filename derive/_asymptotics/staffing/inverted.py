"""The ED+QED rule for a service level, above order 1: the measure's series, inverted numerically.

As the bound nears ``survival(T)``, the share that would wait until the deadline, the leading term
flattens and the reverted series diverges. The measure's own series stays good there and beyond.
"""

import numpy as np

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.cases import UNKNOWN_ERROR, Cases, Outcome, among
from derive._asymptotics.staffing.reach import unseen_servers
from derive._core.solvers.bisection import bisect
from derive._core.types import Flags, Floats
from derive._model.measures import Measure
from derive._model.regimes import ED_QED
from derive.laws._patience import Patience
from derive.laws._rough import rough_law


class InvertedRule:
    is_strict = True

    def __init__(self, law: Patience, order: int, measure: Measure) -> None:
        self._law, self._order, self._measure = law, order, measure
        self._kernel = self._series(order).kernel

    def _series(self, order: int) -> NamedSeries:
        return derived(ED_QED, self._law, order).series(self._measure)

    @staticmethod
    def _queue(cases: Cases) -> Cases:
        return {name: cases[name] for name in ("R", "mu", "T")}

    def require(self, cases: Cases) -> None:
        self._kernel(**self._queue(cases), delta=0)

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        valid = self._kernel.holds(**self._queue(cases), delta=np.zeros_like(cases["R"]))
        outcome = Outcome.blank(valid.shape)
        if valid.any():
            cases = among(cases, valid)
            with np.errstate(all="ignore"):
                servers, delta = self._solved(cases, self._order)
                outcome.fractional[valid], outcome.parameter[valid] = servers, delta
                if estimate:
                    dropped = np.abs(self._solved(cases, self._order + 1)[0] - servers)
                    error = dropped + self._unseen(cases, servers)
                    outcome.error[valid] = np.where(np.isnan(error), UNKNOWN_ERROR, error)
        return outcome

    def _solved(self, cases: Cases, order: int) -> tuple[Floats, Floats]:
        """The number of servers, and its delta."""
        formula, load = self._series(order).formula, cases["R"]
        patient = rough_law(self._law).survival(cases["T"]) * load

        def delta(servers: Floats) -> Floats:
            return (servers - patient) / np.sqrt(load)

        def meets(servers: Floats) -> Flags:
            point = {**cases, "delta": delta(servers)}
            return formula.floats_at(point)[0] >= cases["alpha"]

        # No more than n/R of the callers can be served, and with 3R + 30 servers all but none wait.
        servers = bisect(meets, cases["alpha"] * load, 3 * load + 30)[1]
        return servers, delta(servers)

    def _unseen(self, cases: Cases, servers: Floats) -> Floats:
        law, load = rough_law(self._law), cases["R"]
        shortfall = np.minimum(1 - servers / load, 1 - law.survival(cases["T"]))
        peak = np.zeros_like(load)
        if (waits := shortfall > law.balking).any():
            peak[waits] = law.quantile(shortfall[waits] * (1 - 1e-12))
        density = np.maximum(law.density(np.maximum(peak, 1e-12)), law.density(cases["T"]) / 1e3)
        return unseen_servers(law, load, cases["mu"], peak, density, origin=True)
