"""Plans that are found among whole numbers, for targets on any measures."""

from functools import partial

import numpy as np

from derive._asymptotics.plans.draft import Draft
from derive._asymptotics.plans.means import by_series, by_universal
from derive._asymptotics.plans.problem import Means, Problem
from derive._asymptotics.plans.search import cheapest
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.placed import by_peak, grades, retimed
from derive._core.errors import USE_OPTIMAL, AssumptionError
from derive._core.types import Floats
from derive._model.inequalities import mean_of
from derive._model.regimes import QED, REGIMES
from derive._model.scalings import UNIVERSAL

SERIES_ORDER = 2
"""The intervals may lie in several regimes, and means of first order jump where two meet."""

_SECONDS = 5.0


def universal_plan(problem: Problem, order: int) -> Draft:
    means = partial(by_universal, problem.law, order)
    servers = _cheapest(problem, means, f"the universal formula of order {order}")
    return Draft(servers, servers, UNIVERSAL.name, order)


def series_plan(problem: Problem, name: str) -> Draft:
    """Every staffed interval must turn out to lie in the named regime."""
    law = problem.law
    derived(QED, law, 1).require_regular()
    servers = _cheapest(problem, partial(by_series, law, SERIES_ORDER), "the series")
    queues = problem.queues._replace(servers=servers).among(servers > 0)
    placed = (retimed(mean_of(weight), queues) for weight in problem.weights)
    timed = next((own for m, own in placed if m.needs_deadline), queues._replace(deadline=None))
    zones = by_peak(law, timed)
    if np.any(zones != name):
        used = ", ".join(each for each in REGIMES if each in zones)
        raise AssumptionError(
            f"the plan for these targets has intervals in the regimes {used}",
            "use regime auto, or use verify.optimal_plan",
        )
    if not zones.size:
        return Draft(servers, servers, "none", SERIES_ORDER)
    values = np.full(servers.size, np.nan)
    values[servers > 0] = grades(law, REGIMES[name], timed)
    return Draft(servers, servers, name, SERIES_ORDER, {REGIMES[name].grade.name: values})


def _cheapest(problem: Problem, means: Means, source: str) -> Floats:
    found = cheapest(problem, means, _SECONDS)
    if found is None:
        raise AssumptionError(f"by {source}, no plan meets the targets", USE_OPTIMAL)
    return found.servers
