"""The measures of a given queue, by an expansion."""

from __future__ import annotations

import numpy as np

from derive._asymptotics.regimes.derivation import Derivation
from derive._asymptotics.regimes.derived import derived
from derive._core.errors import AssumptionError
from derive._core.floats.compiler import rough_function
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import broadcast_shape, queue_floats
from derive._core.threads import keeps_precision
from derive._core.types import Floats, Numbers, Words
from derive._model.measures import measures_for
from derive._model.regimes import (
    AUTO,
    ED,
    ED_QED,
    QED,
    REGIMES,
    Peak,
    RegimeName,
    ScalingName,
    regime_named,
)
from derive._model.results import Approximation, as_fields, plain
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, concrete_law
from derive.symbols import gamma

# A peak this many standard deviations from the origin, or from the deadline, is clear of it.
_CLEAR = 3.5


@keeps_precision
def approximate(
    law: LawLike,
    *,
    arrival_rate: Numbers,
    service_rate: Numbers,
    servers: Numbers,
    deadline: Numbers | None = None,
    regime: RegimeName = "auto",
    order: int = 1,
    scaling: ScalingName = "standard",
) -> Approximation:
    """The measures by a regime's expansion, its parameter read off the queue. Arrays broadcast.

    A truncated series far from its regime can leave [0, 1]; it is not clipped.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number or array
        Calls in one unit of time. The law, the rates and the deadline share that unit.
    service_rate : number or array
        One over the mean service time.
    servers : number or array
        The number of servers. It may be fractional.
    deadline : number or array, optional
        The time that ``tail`` and ``service_level`` refer to.
    regime : {"auto", "qed", "ed", "ed_qed", "qd"}, default "auto"
        "auto" goes by where the offered wait peaks: QED near 0, ED+QED near the deadline, and ED
        elsewhere.
    order : int, default 1
        From 1 to 10. Order 1 is the formula of Mandelbaum & Zeltyn.
    scaling : {"standard", "critical"}, default "standard"
        As for `derive.qed`.

    Returns
    -------
    Approximation

    Raises
    ------
    AssumptionError
        If the law or a queue lies outside the regime.

    Examples
    --------
    >>> queue = dict(arrival_rate=20, service_rate=1/3, servers=62)
    >>> [round(approximate("exponential(mean=3)", **queue, order=k).abandon, 5) for k in (1, 3)]
    [0.03654, 0.03675]
    """
    law, regime = concrete_law(law), one_of(regime, "regime", (AUTO, *REGIMES))
    inputs = queue_floats(
        deadline, arrival_rate=arrival_rate, service_rate=service_rate, servers=servers
    )
    shape = broadcast_shape(inputs)
    arrival, service, count, *times = (
        np.broadcast_to(array, shape).ravel() for array in inputs.values()
    )
    load = arrival / service
    regimes: Words = np.full(load.size, QED.name if regime == AUTO else regime, dtype=object)
    if regime == AUTO and scaling == QED.variant:
        regimes = _by_peak(law, arrival, count / load, times)
    values = {measure: np.empty(load.size) for measure in measures_for(deadline)}
    for name in dict.fromkeys(regimes):
        at = regimes == name
        derivation = derived(regime_named(name, scaling), law, checked_order(order))
        point = _parameters(derivation, load[at], service[at], count[at], *(t[at] for t in times))
        for measure, row in values.items():
            row[at] = derivation.series(measure).kernel(**point)
    return Approximation(
        **as_fields({measure: plain(row.reshape(shape)) for measure, row in values.items()}),
        regime=plain(regimes.reshape(shape)),
        order=order,
    )


def _parameters(
    derivation: Derivation,
    load: Floats,
    service: Floats,
    servers: Floats,
    deadline: Floats | None = None,
) -> dict[str, Floats]:
    """The values of a scaling's symbols at which it passes through these queues."""
    scaling, point = derivation.scaling, {"R": load, "mu": service}
    missing = scaling.peak is Peak.DEADLINE if deadline is None else not np.all(deadline > 0)
    if missing and scaling.peak is not Peak.ORIGIN:
        raise AssumptionError(
            f"the {scaling.title} regime needs a positive deadline", "give one, or use regime qed"
        )
    if deadline is not None:
        point[scaling.time.name] = scaling.time_for(deadline, load * service)
    if not scaling.is_fluid:
        cut = scaling.peak is Peak.DEADLINE
        centre = rough_law(derivation.law).survival(deadline) * load if cut else load
        power = float(scaling.power_for(derivation.first_power))
        return point | {scaling.grade.name: (servers - centre) / load**power}
    # Rounded, so that a gamma that lands on a kink of the law is seen to be there.
    grade = np.round((servers - load) / load, 15) * scaling.direction
    if np.any(grade <= 0):
        side = "more" if scaling.direction > 0 else "fewer"
        raise AssumptionError(
            f"the {scaling.title} regime needs {side} servers than the offered load",
            "use regime qed, or verify.exact",
        )
    return point | {scaling.grade.name: grade}


def _by_peak(law: Patience, arrival: Floats, share: Floats, times: list[Floats]) -> Words:
    numeric, regimes = rough_law(law), np.full(share.size, QED.name, dtype=object)
    under = np.flatnonzero(share < 1 - numeric.balking)
    if not under.size:
        return regimes
    peak = rough_function(law.quantile, gamma)(1 - share[under])
    with np.errstate(all="ignore"):
        # The exponent rises to its peak by about half the initial slope times the distance.
        clear = arrival[under] * (1 - share[under]) * peak > _CLEAR**2
        regimes[under[clear]] = ED.name
        if times:
            deadline = times[0][under]
            apart = arrival[under] * (share[under] - numeric.survival(deadline)) * (deadline - peak)
            regimes[under[clear & (apart < _CLEAR**2)]] = ED_QED.name
            regimes[under[deadline == 0]] = QED.name
    return regimes
