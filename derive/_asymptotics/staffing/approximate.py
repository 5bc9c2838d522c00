"""The measures of a given queue, by an expansion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.staffing.placed import Queues, by_peak, retimed, symbol_values
from derive._core.errors import AssumptionError, InputError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import broadcast_shape, queue_floats
from derive._core.threads import keeps_precision
from derive._core.types import FloatResult, Floats, Numbers, Words
from derive._model.measures import Measure, measures_for
from derive._model.regimes import (
    AUTO,
    ED_QED,
    QED,
    REGIMES,
    Regime,
    RegimeName,
    ScalingName,
    regime_named,
)
from derive._model.results import Approximation, as_fields, plain, with_source
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, concrete_law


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
        An index gives any other measure by its text. A time in it, as in ``P[W > 1/3]``, is then
        treated as the deadline, also in the choice of a regime.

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
        np.broadcast_to(array, shape).flatten() for array in inputs.values()
    )
    queues = Queues(arrival / service, service, count, times[0] if times else None)
    source = _Expanded(law, regime, scaling, checked_order(order), queues, shape)
    regimes = source.regimes(queues)
    values = {m: source.values(m, queues, regimes) for m in measures_for(deadline)}
    found = Approximation(**as_fields(values), regime=plain(regimes.reshape(shape)), order=order)
    return with_source(found, source)


@dataclass(frozen=True)
class _Expanded:
    """Gives any measure of the queues."""

    law: Patience
    regime: str
    scaling: str
    order: int
    queues: Queues
    shape: tuple[int, ...]

    def __call__(self, measure: Measure) -> FloatResult:
        if measure.needs_deadline and self.queues.deadline is None:
            raise InputError(f"{measure.name} needs a deadline", "give deadline=")
        timed, queues = retimed(measure, self.queues)
        return self.values(timed, queues, self.regimes(queues))

    def regimes(self, queues: Queues) -> Words:
        if self.regime == AUTO and self.scaling == QED.variant:
            return by_peak(self.law, queues)
        name = QED.name if self.regime == AUTO else self.regime
        return np.full(queues.load.size, name, dtype=object)

    def values(self, measure: Measure, queues: Queues, regimes: Words) -> FloatResult:
        row = np.empty(regimes.size)
        for name in dict.fromkeys(regimes):
            regime, at = regime_named(name, self.scaling), regimes == name
            derivation = derived(regime, self.law, self.order)
            point = _parameters(self.law, regime, queues.among(at))
            row[at] = derivation.series(measure).kernel(**point)
        return plain(row.reshape(self.shape))


def _parameters(law: Patience, regime: Regime, queues: Queues) -> dict[str, Floats]:
    """The values of a regime's symbols at which it passes through these queues."""
    missing = regime is ED_QED if queues.deadline is None else not np.all(queues.deadline > 0)
    if missing and regime.name != QED.name:
        raise AssumptionError(
            f"the {regime.title} regime needs a positive deadline", "give one, or use regime qed"
        )
    point = symbol_values(law, regime, queues)
    if regime.is_fluid and np.any(point[regime.grade.name] <= 0):
        side = "more" if regime.direction > 0 else "fewer"
        raise AssumptionError(
            f"the {regime.title} regime needs {side} servers than the offered load",
            "use regime qed, or verify.exact",
        )
    return point
