"""The ED+QED rule for a service level, above order 1: the measure's series, inverted numerically.

As the bound nears ``survival(T)``, the share that would wait until the deadline, the leading term
flattens and the reverted series diverges. The measure's own series stays good there and beyond.
"""

import numpy as np

from derive._asymptotics.regimes.entry import derived
from derive._asymptotics.staffing.reach import unseen_servers
from derive._asymptotics.staffing.rules import Cases, Outcome
from derive._core.solvers.bisection import bisect
from derive._core.types import Flags, Floats
from derive.laws._patience import Patience
from derive.laws._rough import rough_law


class ServiceLevelRule:
    def __init__(self, law: Patience, order: int) -> None:
        self._law, self._order = law, order
        self._kernel = derived("ed_qed", law, order)["service_level"].kernel()

    @staticmethod
    def _queue(cases: Cases) -> Cases:
        return {name: cases[name] for name in ("R", "mu", "T")}

    def require(self, cases: Cases) -> None:
        """Raise for the first assumption that fails."""
        self._kernel(**self._queue(cases), delta=0)

    def __call__(self, cases: Cases, *, estimate: bool) -> Outcome:
        valid = self._kernel.holds(**self._queue(cases), delta=np.zeros_like(cases["R"]))
        outcome = Outcome(*(np.full(valid.shape, np.nan) for _ in range(3)))
        if valid.any():
            cases = {name: values[valid] for name, values in cases.items()}
            with np.errstate(all="ignore"):
                servers, delta = self._solved(cases, self._order)
                outcome.fractional[valid], outcome.parameter[valid] = servers, delta
                if estimate:
                    dropped = np.abs(self._solved(cases, self._order + 1)[0] - servers)
                    error = dropped + self._unseen(cases, servers)
                    outcome.error[valid] = np.where(np.isnan(error), 1e300, error)
        return outcome

    def _solved(self, cases: Cases, order: int) -> tuple[Floats, Floats]:
        """The number of servers, and its delta."""
        formula, load = derived("ed_qed", self._law, order)["service_level"]._formula, cases["R"]
        patient = rough_law(self._law).survival(cases["T"]) * load

        def delta(servers: Floats) -> Floats:
            return (servers - patient) / np.sqrt(load)

        def meets(servers: Floats) -> Flags:
            point = {**cases, "delta": delta(servers)}
            return formula.in_floats(*(point[s.name] for s in formula.symbols))[0] >= cases["alpha"]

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
