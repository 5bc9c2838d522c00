"""The measures of a given queue, by an expansion."""

from dataclasses import dataclass

import numpy as np

from derive._asymptotics.staffing.estimates import Estimate, Estimates
from derive._asymptotics.staffing.placed import Queues
from derive._core.errors import InputError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import broadcast_shape, queue_floats
from derive._core.threads import keeps_precision
from derive._core.types import FloatResult, Integers, Numbers, WordResult, Words
from derive._model.measures import Measure, measures_for
from derive._model.rate_reading import require_known
from derive._model.regimes import AUTO, QED, REGIMES, RegimeName, ScalingName, regime_named
from derive._model.results import Approximation, as_fields, order_used, plain, with_source
from derive._model.scalings import UNIVERSAL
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

    A regime that is named keeps its value, even outside [0, 1].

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
    regime : {"auto", "universal", "qed", "ed", "ed_qed", "qd"}, default "auto"
        "auto" goes by where the offered wait peaks: QED near 0, ED+QED near the deadline, and ED
        elsewhere. Where that is off by more than 25%, or leaves [0, 1], it takes the universal
        formula, or else the nearest other.
    order : int, default 1
        From 1 to 10. Order 1 is the formula of Mandelbaum & Zeltyn. "auto" may take another order
        of the formula that it falls back on.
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

    Warns
    -----
    AccuracyWarning
        If a measure may be off by more than 25%, or its terms grow.

    Examples
    --------
    >>> queue = dict(arrival_rate=20, service_rate=1/3, servers=62)
    >>> [round(approximate("exponential(mean=3)", **queue, order=k).abandon, 5) for k in (1, 3)]
    [0.03654, 0.03675]
    """
    law, order = concrete_law(law), checked_order(order)
    regime = one_of(regime, "regime", (AUTO, UNIVERSAL.name, *REGIMES))
    if (scaling := regime_named(QED.name, scaling).variant) != QED.variant:
        if regime == UNIVERSAL.name:
            raise InputError(f"the universal formula has no {scaling} scaling", "leave it out")
        regime_named(QED.name if regime == AUTO else regime, scaling)
    require_known(arrival_rate, "derive.approximate", "use verify.exact_array")
    inputs = queue_floats(
        deadline, arrival_rate=arrival_rate, service_rate=service_rate, servers=servers
    )
    shape = broadcast_shape(inputs)
    arrival, service, count, *times = (
        np.broadcast_to(array, shape).flatten() for array in inputs.values()
    )
    queues = Queues(arrival / service, service, count, times[0] if times else None)
    estimates = Estimates(law, regime, scaling, order, queues)
    found, regimes, orders = estimates.together(measures_for(deadline))
    source = _Source(estimates, shape, regimes, orders, found)
    result = Approximation(
        **as_fields({measure: source(measure) for measure in found}),
        regime=plain(regimes.reshape(shape)),
        order=order_used(orders.reshape(shape), order),
    )
    return with_source(result, source)


@dataclass(frozen=True)
class _Source:
    """Gives any measure of the queues, with its error and its method."""

    estimates: Estimates
    shape: tuple[int, ...]
    regimes: Words
    orders: Integers
    known: dict[Measure, Estimate]

    def __call__(self, measure: Measure) -> FloatResult:
        return plain(self._estimate(measure).value.reshape(self.shape).copy())

    def error(self, measure: Measure) -> FloatResult:
        return plain(self._estimate(measure).error.reshape(self.shape))

    def method(self, measure: Measure) -> WordResult:
        found = self._estimate(measure)
        words = [f"{r}, order {k}" for r, k in zip(found.regime, found.order, strict=True)]
        return plain(np.array(words, object).reshape(self.shape))

    def _estimate(self, measure: Measure) -> Estimate:
        if measure.needs_deadline and self.estimates.queues.deadline is None:
            raise InputError(f"{measure.name} needs a deadline", "give deadline=")
        if measure not in self.known:
            self.known[measure] = self.estimates.further(measure, self.regimes, self.orders)
        return self.known[measure]
