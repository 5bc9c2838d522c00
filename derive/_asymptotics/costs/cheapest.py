"""The cheapest staffing of one interval, by an asymptotic rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from derive._asymptotics.costs.curves import Curves
from derive._asymptotics.costs.levels import USE_EXACT_COST, CostJudge
from derive._asymptotics.staffing import accuracy
from derive._asymptotics.staffing.cases import least_stable
from derive._asymptotics.staffing.staff import staff
from derive._core.display import Document, Table, Tabular, Text
from derive._core.errors import AccuracyWarning, AssumptionError
from derive._core.limits import checked_order, one_of
from derive._core.reading.numbers import (
    whole_servers,
)
from derive._core.threads import keeps_precision, without_warnings
from derive._core.types import FloatResult, Floats, IntResult, Numbers, WordResult
from derive._model.arrivals import mean_rates, unstable_loads
from derive._model.listing import takes_targets
from derive._model.measures import Bounds
from derive._model.prices import Prices, Tariff, no_servers_note
from derive._model.rate_reading import RateLike, read_queue, read_rates
from derive._model.regimes import AUTO, ED, ED_QED, QED, RegimeName
from derive._model.results import columns_table, order_used, plain
from derive._model.scalings import UNIVERSAL
from derive._model.targets import Cost, Texts, read_targets
from derive._model.trends import improves
from derive.laws._rough import rough_law
from derive.laws._spec import LawLike, concrete_law


@dataclass(frozen=True, repr=False, eq=False)
class CostStaffing(Tabular):
    """The cheapest staffing by an asymptotic rule, from `derive.cheapest`.

    Attributes
    ----------
    servers : int or ndarray of int
        The rule, rounded, and no fewer than keep the queue stable or meet the targets.
    fractional : float or ndarray
        The rule before rounding.
    cost : float or ndarray
        The least cost in one unit of time, by the same formula.
    regime : str or ndarray of str
        The formula used: "qed", "ed", "ed_qed" or "universal"; "none" for no servers at all.
    limit : str or ndarray of str
        The regime in which the optimum lies as the load grows, with a known rate and no targets;
        "border" for prices between two regimes.
    parameters : dict
        That regime's optimal ``beta``, ``gamma`` or ``delta``, where its rule was derived. In an
        array, a value is nan where it does not apply.
    order : int or ndarray of int
        The order of the rule. It is an array only where "auto" took another order in some cases.
    error : float or ndarray
        The estimated distance, in servers, from ``fractional`` to the exact real optimum; nan where
        it could not be estimated.
    notes : tuple of str
        Says so if the answer is no servers at all.
    table : Table
        One row for each queue. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> queue = dict(arrival_rate=1000, service_rate=1, server_cost=1)
    >>> cheapest("lomax(shape=2, scale=1)", **queue, wait_cost=[0.9, 1.5, 3]).regime.tolist()
    ['ed', 'ed', 'qed']
    """

    servers: IntResult
    fractional: FloatResult
    cost: FloatResult
    regime: WordResult
    limit: WordResult
    parameters: dict[str, FloatResult]
    order: IntResult
    error: FloatResult

    @property
    def table(self) -> Table:
        """One row for each queue."""
        columns = {name: value for name, value in vars(self).items() if name != "parameters"}
        return columns_table(columns | self.parameters)

    @property
    def notes(self) -> tuple[str, ...]:
        """Whether the answer is no servers at all."""
        return tuple(no_servers_note(self.servers))

    def _document(self) -> Document:
        return Document("", (self.table, *map(Text, self.notes)))


@takes_targets
@keeps_precision
def cheapest(
    law: LawLike,
    *,
    arrival_rate: RateLike,
    service_rate: Numbers,
    server_cost: Numbers,
    abandon_cost: Numbers = 0,
    wait_cost: Numbers = 0,
    deadline: Numbers | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    regime: RegimeName = "auto",
    order: int = 1,
    **bounds: Unpack[Bounds],
) -> CostStaffing:
    """The n that an asymptotic rule finds cheapest, where servers, abandonment and waiting cost.

    It evaluates `cost_rule`, and estimates its error; `verify.cheapest` gives the exact optimum.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rate : number, Scenarios, distribution or array
        Calls in one unit of time. The law, the rates and all times share that unit. Every number
        broadcasts. Under an uncertain rate, the universal formula is averaged over it.
    service_rate : number or array
        One over the mean service time.
    server_cost : number or array
        The cost of one server for one unit of time.
    abandon_cost : number or array, default 0
        The cost of a caller who hangs up.
    wait_cost : number or array, default 0
        The cost of a caller's waiting for one unit of time.
    **bounds : number or array, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number or array, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets that improve with every server. `staff` makes a floor of all the targets.
    regime : {"auto", "universal", "qed", "ed", "ed_qed"}, default "auto"
        "auto" takes the rule of the regime in which the optimum lies. Where that is too far off at
        this load, it takes the n at which the universal formula's cost is least.
    order : int, default 1
        From 1 to 10. "auto" may take another order of the universal formula.

    Returns
    -------
    CostStaffing

    Raises
    ------
    AssumptionError
        If the optimum lies in another regime than the one named, or more servers may break a
        target.

    Warns
    -----
    AccuracyWarning
        If the level may miss by more than both 2 servers and 3%, or the cost by more than 5%.

    Examples
    --------
    >>> queue = dict(arrival_rate=100, service_rate=1, server_cost=1, wait_cost=3)
    >>> rule = cheapest("uniform(0, 2)", **queue, order=2)
    >>> rule.servers, rule.regime, round(rule.parameters["beta"], 6)
    (108, 'qed', 0.797531)
    """
    law, order = concrete_law(law), checked_order(order)
    regime = one_of(regime, "regime", (AUTO, UNIVERSAL.name, QED.name, ED.name, ED_QED.name))
    wanted = read_targets(deadline, cost, bounds, targets, ties_matter=False, needed=False)
    for target in (target for target in wanted.general if not improves(target)):
        raise AssumptionError(f"more servers may break the target {target.name}", USE_EXACT_COST)
    rates, prices = read_rates(arrival_rate), Prices(server_cost, abandon_cost, wait_cost).arrays()
    given = {"arrival_rate": rates, "service_rate": service_rate, "deadline": deadline}
    queue, shape = read_queue(given, wanted, **prices)

    def flat(values: Any) -> Any:
        return np.broadcast_to(values, shape).flatten()

    arrival, service, *_ = map(flat, queue.values())
    floor = unstable_loads(arrival, service, rough_law(law).never_leave)
    lowest, doubt = least_stable(floor), 0 * floor
    if wanted.every:
        asked = {"deadline": deadline, "cost": cost, "targets": targets, "order": order, **bounds}
        with without_warnings(AccuracyWarning):  # its error counts below, where it binds
            least = staff(law, arrival_rate=rates, service_rate=service_rate, **asked)  # type: ignore[arg-type]
        floor, lowest, doubt = map(flat, (least.fractional, least.servers + 0.0, least.error))
    tariff = Tariff.of(prices, mean_rates(arrival), shape)
    with np.errstate(all="ignore"):
        judge = CostJudge(Curves(law, arrival, service, tariff, floor, lowest), order)
        judge.solve(regime)
    levels = judge.levels
    doubt = np.where(levels.fractional > floor + doubt + 1, 0, doubt)
    error = np.maximum(np.abs(levels.fractional - judge.true.fractional), doubt)
    _warn(judge, error, doubt)
    limit = np.array(["border" if site.on_border else site.regime for site in judge.sites], object)
    return CostStaffing(
        servers=plain(whole_servers(levels.servers).reshape(shape)),
        fractional=plain(levels.fractional.reshape(shape)),
        cost=plain(levels.cost.reshape(shape)),
        regime=plain(levels.regime.reshape(shape)),
        limit=plain(limit.reshape(shape)),
        parameters={name: plain(v.reshape(shape)) for name, v in judge.parameters.items()},
        order=order_used(levels.order.reshape(shape), order),
        error=plain(error.reshape(shape)),
    )


def _warn(judge: CostJudge, error: Floats, doubt: Floats) -> None:
    levels, true = judge.levels, judge.true
    astray, costly = judge.doubts()
    astray |= ~(doubt <= accuracy.tolerated(levels.servers))
    if not (astray | costly).any():
        return
    case = int(np.argmax(np.where(astray, np.nan_to_num(error, nan=np.inf) + 1, costly)))
    rule = f"the {levels.regime[case]} rule of order {levels.order[case]}"
    finding = (
        f"{rule} for the cheapest staffing, {levels.servers[case]:.0f} servers, "
        + accuracy.size_in_words(error[case], true.fractional[case], " servers")
        if astray[case]
        else f"the cost by {rule}, {levels.cost[case]:.6g}, "
        + accuracy.size_in_words(abs(levels.cost - true.cost)[case], true.cost[case])
    )
    accuracy.warn(finding, "verify.cheapest", astray | costly)
