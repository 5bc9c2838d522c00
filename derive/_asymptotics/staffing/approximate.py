"""The measures of a given queue, by an expansion."""

from typing import Any

import numpy as np

from derive._asymptotics.regimes.entry import REGIMES, expansion
from derive._core import limits
from derive._core.errors import AssumptionError
from derive._core.floats.compiled import rough_function
from derive._core.reading.numbers import broadcast_shape, queue_floats
from derive._core.threads import keeps_precision
from derive._core.types import Floats
from derive._model.results import Approximation, plain
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.laws._spec import concrete_law
from derive.symbols import gamma

# A peak this many standard deviations from the origin, or from the deadline, is clear of it.
_CLEAR = 3.5
_MEASURES = ("delay", "abandon", "wait", "tail", "service_level")


@keeps_precision
def approximate(
    law: Any,
    *,
    arrival_rate: Any,
    service_rate: Any,
    servers: Any,
    deadline: Any = None,
    regime: str = "auto",
    order: int = 1,
    scaling: str = "standard",
) -> Approximation:
    """The measures by a regime's expansion, its parameter read off the queue. Arrays broadcast.

    ``regime="auto"`` goes by where the offered wait peaks: QED near 0, ED+QED near the deadline,
    and ED elsewhere. A truncated series far from its regime can leave [0, 1]; it is not clipped.

    >>> queue = dict(arrival_rate=20, service_rate=1/3, servers=62)
    >>> [round(approximate("exponential(mean=3)", **queue, order=k).abandon, 5) for k in (1, 3)]
    [0.03654, 0.03675]
    """
    law = concrete_law(law)
    regime = limits.one_of(regime, "regime", ("auto", *REGIMES))
    inputs = queue_floats(
        deadline, arrival_rate=arrival_rate, service_rate=service_rate, servers=servers
    )
    shape = broadcast_shape(inputs)
    arrival, service, count, *times = (
        np.broadcast_to(array, shape).ravel() for array in inputs.values()
    )
    load = arrival / service
    regimes = np.full(load.size, regime, dtype=object)
    if regime == "auto" and scaling == "standard":
        regimes = _by_peak(law, arrival, count / load, times)
    values = np.empty((5 if times else 3, load.size))
    for name in dict.fromkeys(regimes):
        at = regimes == name
        derived = expansion("qed" if name == "auto" else name, law, order, scaling)
        point = _parameters(
            derived, load[at], service[at], count[at], times[0][at] if times else None
        )
        for row, measure in zip(values, _MEASURES, strict=False):
            row[at] = derived[measure].kernel()(**point)
    regimes[regimes == "auto"] = "qed"
    measures = [plain(row.reshape(shape)) for row in values] + [None] * (5 - len(values))
    return Approximation(*measures, plain(regimes.reshape(shape)), order)  # type: ignore[call-arg]


def _parameters(
    derived: Any, load: Floats, service: Floats, servers: Floats, deadline: Floats | None
) -> dict[str, Floats]:
    point = {"R": load, "mu": service}
    if derived.regime == "qed":
        point["beta"] = (servers - load) / load ** float(derived._top)
        return point if deadline is None else point | {"t": deadline * np.sqrt(load * service)}
    if (deadline is None and derived.regime == "ed_qed") or (
        deadline is not None and not np.all(deadline > 0)
    ):
        raise AssumptionError(
            f"the {derived._title} regime needs a positive deadline", "give one, or use regime qed"
        )
    point |= {} if deadline is None else {"T": deadline}
    if derived.regime == "ed_qed":
        return point | {
            "delta": (servers - rough_law(derived.law).survival(deadline) * load) / np.sqrt(load)
        }
    # Rounded, so that a gamma that lands on a kink of the law is seen to be there.
    surplus = np.round((servers - load) / load, 15) * (1 if derived.regime == "qd" else -1)
    if np.any(surplus <= 0):
        side = "more" if derived.regime == "qd" else "fewer"
        raise AssumptionError(
            f"the {derived._title} regime needs {side} servers than the offered load",
            "use regime qed, or verify.exact",
        )
    return point | {"gamma": surplus}


def _by_peak(law: Patience, arrival: Floats, share: Floats, times: list[Floats]) -> Any:
    numeric, regimes = rough_law(law), np.full(share.size, "qed", dtype=object)
    under = np.flatnonzero(share < 1 - numeric.balking)
    if not under.size:
        return regimes
    peak = rough_function(law.quantile, gamma)(1 - share[under])
    with np.errstate(all="ignore"):
        # The exponent rises to its peak by about half the initial slope times the distance.
        clear = arrival[under] * (1 - share[under]) * peak > _CLEAR**2
        regimes[under[clear]] = "ed"
        if times:
            deadline = times[0][under]
            apart = arrival[under] * (share[under] - numeric.survival(deadline)) * (deadline - peak)
            regimes[under[clear & (apart < _CLEAR**2)]] = "ed_qed"
            regimes[under[deadline == 0]] = "qed"
    return regimes
