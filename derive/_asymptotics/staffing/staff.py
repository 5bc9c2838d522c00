"""Staffing one interval by an asymptotic rule."""

from typing import Unpack

import numpy as np

from derive._asymptotics.staffing.averaged import averaged_levels
from derive._asymptotics.staffing.cases import cases_of
from derive._asymptotics.staffing.goals import Goal
from derive._asymptotics.staffing.judged import judged_levels
from derive._asymptotics.staffing.levels import TRY_UNIVERSAL, Levels
from derive._asymptotics.staffing.placed import Queues
from derive._core.errors import USE_OPTIMAL, AssumptionError, InputError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import (
    whole_servers,
)
from derive._core.threads import keeps_precision
from derive._core.types import Floats, Numbers
from derive._model.arrivals import are_laws, mean_rates
from derive._model.listing import takes_targets
from derive._model.measures import Bounds
from derive._model.rate_reading import RateLike, read_queue, read_rates
from derive._model.regimes import (
    AUTO,
    ED,
    ED_QED,
    PAPER,
    REGIMES,
    STAFFING_REGIMES,
    RegimeName,
)
from derive._model.results import Staffing, order_used, plain
from derive._model.scalings import UNIVERSAL
from derive._model.targets import Cost, Targets, Texts, read_targets
from derive.laws._patience import Patience
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, concrete_law


@takes_targets
@keeps_precision
def staff(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Numbers,
    deadline: Numbers | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    regime: RegimeName = "auto",
    order: int = 1,
    **bounds: Unpack[Bounds],
) -> Staffing:
    """The staffing level that an asymptotic rule gives for one or several targets.

    Every number broadcasts. A rule meets its target only in the limit of high loads, so the result
    has an estimate of its error; `verify.optimal` gives the exact optimum.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number, Scenarios, distribution or array
        Calls in one unit of time. The law, the rates and all times share that unit. Under an
        uncertain rate, the universal formula is averaged over it, for the keywords' targets.
    service_rate : number or array
        One over the mean service time.
    **bounds : number or array, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number or array, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets on any measures, such as ``"E[W | served] <= 1/3"``. The rule for one that no
        keyword states is the n at which the measure's formula comes to meet it.
    regime : {"auto", "universal", "paper", "qed", "ed", "ed_qed"}, default "auto"
        "paper" follows Table 1 of Mandelbaum & Zeltyn. So does "auto" at order 1, and above it
        takes the regime whose next term is least. Where that misses by more than both 2 servers and
        3%, and for a target in text, "auto" takes the universal formula, or else the nearest other.
    order : int, default 1
        From 1 to 10. Order 1 is the rule of Mandelbaum & Zeltyn. "auto" may take another order of
        the formula that it falls back on.

    Returns
    -------
    Staffing
        For the target that needs the most servers.

    Raises
    ------
    AssumptionError
        If the regime has no rule for this law and target.

    Warns
    -----
    AccuracyWarning
        If the level may miss by more than both 2 servers and 3%, or the rule's terms grow.

    Examples
    --------
    At most a fifth of the callers may wait longer than 20 seconds, with rates per minute:

    >>> queue = dict(arrival_rate=400, service_rate=1/3, tail=0.2, deadline=1/3)
    >>> [staff("exponential(mean=3)", **queue, regime="ed_qed", order=k).servers for k in (1, 2)]
    [1099, 1100]
    """
    law, order = concrete_law(law), checked_order(order)
    regime = one_of(regime, "regime", (AUTO, UNIVERSAL.name, PAPER, *REGIMES))
    listed, general = read_targets(deadline, cost, bounds, targets, ties_matter=False)
    if listed and regime in REGIMES and REGIMES[regime] not in STAFFING_REGIMES:
        title = REGIMES[regime].title
        raise AssumptionError(f"the {title} regime has no staffing rule", TRY_UNIVERSAL)
    if general and regime == PAPER:
        raise InputError(f"Table 1 has no rule for {general[0].name}", "use regime auto")
    rates = read_rates(arrival_rate)
    if general and are_laws(rates):
        raise AssumptionError(
            f"under an uncertain rate the rules take the keywords' targets, not {general[0].name}",
            USE_OPTIMAL,
        )
    given = {"arrival_rate": rates, "service_rate": service_rate, "deadline": deadline}
    queue, shape = read_queue(given, Targets(listed, general))
    queue["arrival_rate"] = mean_rates(queue["arrival_rate"])
    arrival, service, *times = (np.broadcast_to(array, shape).ravel() for array in queue.values())
    queues = Queues(arrival / service, service, 0 * service, times[0] if times else None)
    goals = [Goal.of(law, target, queues, cases_of(target, queue, shape)) for target in listed]
    if are_laws(rates):
        levels, error = averaged_levels(goals, np.broadcast_to(rates, shape).ravel(), regime, order)
    else:
        texts = [Goal.of(law, target, queues, {}) for target in general]
        levels, error = judged_levels(goals, texts, regime, order)
    parameters = _parameters(law, levels, queues, [target.name for target in listed])
    return Staffing(
        servers=plain(whole_servers(levels.servers).reshape(shape)),
        fractional=plain(levels.fractional.reshape(shape)),
        regime=plain(levels.regime.reshape(shape)),
        parameters={name: plain(values.reshape(shape)) for name, values in parameters.items()},
        target=plain(levels.target.reshape(shape)),
        order=order_used(levels.order.reshape(shape), order),
        error=plain(error.reshape(shape)),
    )


def _parameters(
    law: Patience, levels: Levels, queues: Queues, keywords: list[str]
) -> dict[str, Floats]:
    found: dict[str, Floats] = {}
    for regime in REGIMES.values():
        if (used := levels.regime == regime.name).any():
            others = found.get(regime.grade.name, np.nan)
            found[regime.grade.name] = np.where(used, levels.parameter, others)
    if (cut := levels.regime == ED_QED.name).any():
        shortfall = 1 - (levels.fractional - levels.parameter * np.sqrt(queues.load)) / queues.load
        if queues.deadline is not None:  # a target in text may have a deadline of its own
            at_deadline = 1 - rough_law(law).survival(queues.deadline)
            shortfall = np.where(np.isin(levels.target, keywords), at_deadline, shortfall)
        found[ED.grade.name] = np.where(cut, shortfall, found.get(ED.grade.name, np.nan))
    return found
