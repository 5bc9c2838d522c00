"""A day's staffing by an asymptotic formula, with an estimate of its error."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Unpack

import numpy as np
import sympy

from derive._asymptotics.plans.chosen import chosen_plan
from derive._asymptotics.plans.curves import CURVES, Curve
from derive._asymptotics.plans.draft import Draft
from derive._asymptotics.plans.first_order import first_order_plan
from derive._core import limits
from derive._core.display import Document, Table, Tabular, Text, figure
from derive._core.errors import USE_OPTIMAL, AssumptionError, PrecisionError
from derive._core.expressions.trees import substitute
from derive._core.pickling import PicklesWithoutCaches
from derive._core.reading.numbers import exact, whole_servers
from derive._core.threads import keeps_precision
from derive._core.types import Floats, Integers, Number, Numbers
from derive._model.day import Day, read_day, unstaffed_note
from derive._model.listing import takes_targets
from derive._model.measures import Bounds
from derive._model.rate_reading import require_known
from derive._model.regimes import AUTO, PAPER, RegimeName
from derive._model.results import columns_table
from derive._model.scalings import UNIVERSAL
from derive._model.targets import Cost, Texts, read_targets
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, concrete_law
from derive.symbols import R, T, mu, t


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Tabular, PicklesWithoutCaches):
    """A day's staffing by an asymptotic formula, from `derive.plan`.

    Attributes
    ----------
    servers : ndarray of int
        The rule in each interval, rounded up.
    cost : float
        The sum of each interval's cost times its servers.
    fractional : ndarray
        The rule before rounding. A plan that is found among whole numbers, as a universal one is,
        has its `servers` here.
    regime : str
        The regime used; several are joined by "+" where the targets call for different ones.
    parameters : dict of ndarray
        Each interval's ``beta``, ``gamma`` or ``delta``; nan where it has no calls or, apart from
        gamma, no servers. Empty for a universal plan.
    delta_star : float or None
        The coefficient of ``sqrt(R)`` in the staffed intervals' cost, as in (5.5); None in ED,
        and for a plan that is found among whole numbers.
    multipliers : dict of float
        For each target, the cost saved for a unit that it is relaxed: the ``nu`` of `conditions`.
    conditions : tuple of sympy.Eq
        The equations that the optimum solves. These and the multipliers are empty for a plan that
        is found among whole numbers.
    order : int
        The order of the formula used.
    error : float
        The estimated error of the whole plan, in servers: the distance of its cost from the least,
        over a server's mean cost, or, if that is more, the fewest servers to add or take away for
        the targets to hold. It is inf if no plan is found to meet them, and nan if it is not known.
    table : Table
        One row for each interval. `to_pandas` gives it as a frame.

    Examples
    --------
    >>> day = plan("exponential(mean=6)", arrival_rates=[10, 40], service_rate=1/3, abandon=0.01)
    >>> day.regime, day.servers.tolist(), day.cost
    ('qed', [35, 129], 164.0)
    """

    servers: Integers
    cost: float
    fractional: Floats
    regime: str
    parameters: dict[str, Floats]
    delta_star: float | None
    multipliers: dict[str, float]
    order: int = 1
    error: float = np.nan
    _day: Day = field(kw_only=True)
    _curves: list[Curve] = field(kw_only=True)

    @property
    def table(self) -> Table:
        """One row for each interval."""
        columns = {
            "interval": np.arange(self.servers.size),
            "load": self._day.load,
            "servers": self.servers,
        }
        return columns_table(columns | {"fractional": self.fractional} | self.parameters)

    @cached_property
    def conditions(self) -> tuple[sympy.Eq, ...]:
        """The Lagrange condition of an interval that is not at a bound, and then each constraint.

        The first is in that interval's cost ``c``, share of the calls ``r``, R, mu and parameter,
        with a multiplier ``nu_<target>``. A constraint binds if its multiplier is not 0.
        """
        if not self._curves:
            return ()
        cost, share = sympy.symbols("c r", positive=True)
        index = sympy.Symbol("i", integer=True)
        slopes, constraints = [], []
        for curve in self._curves:
            measure = substitute(curve.expression, {t: T * sympy.sqrt(R * mu)})
            grade = curve.scaling.grade
            price = sympy.Symbol(f"nu_{curve.target.name}", nonnegative=True) * int(
                curve.target.sense
            )
            slopes.append(
                price * share * measure.diff(grade) / curve.derivation.servers.diff(grade)
            )
            each = {
                s: sympy.IndexedBase(s.name, **s.assumptions0)[index] for s in (share, R, mu, grade)
            }
            total = sympy.Sum(substitute(share * measure, each), (index, 0, self.servers.size - 1))
            constraints.append(
                sympy.Eq(total, exact(curve.target.bound, curve.target.name), evaluate=False)
            )
        return (sympy.Eq(cost + sympy.Add(*slopes), 0, evaluate=False), *constraints)

    def _document(self) -> Document:
        star = "" if self.delta_star is None else f", delta* = {figure(self.delta_star)}"
        size = figure(self.error, 3) if np.isfinite(self.error) else "unknown"
        summary = f"Order {self.order}. Estimated error, in servers over the day: {size}."
        notes = map(Text, [summary, *unstaffed_note(self._day, self.servers)])
        return Document(
            f"Plan in the {self.regime} regime: cost {figure(self.cost, 12)}{star}",
            (self.table, *notes),
        )


@takes_targets
@keeps_precision
def plan(
    law: LawLike,
    *,
    arrival_rates: Numbers,
    service_rate: Numbers,
    costs: Numbers | None = None,
    deadline: Number | None = None,
    cost: Cost | None = None,
    targets: Texts = None,
    regime: RegimeName = "auto",
    order: int = 1,
    min_servers: Numbers = 0,
    **bounds: Unpack[Bounds],
) -> Plan:
    """Staff intervals of equal length so that the targets hold over all their calls together.

    The plan meets its targets only in the limit of high loads, so it has an estimate of its error;
    `verify.optimal_plan` gives the exact optimum.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    arrival_rates : array
        Each interval's calls in one unit of time. The law, the rates and all times share that unit.
    service_rate : number or array
        One over the mean service time: one value, or one for each interval.
    costs : number or array, optional
        The cost of a server: one value, or one for each interval. It is 1 by default.
    **bounds : number, optional
        One keyword for each measure that can be a target; ``help`` lists them.
    deadline : number, optional
        The time that a target on the wait's distribution refers to.
    cost : Cost, optional
        Target: a weighted sum of measures is at most the cost's limit.
    targets : str or list of str, optional
        Targets on any measures, pooled over the day as in `verify.optimal_plan`. With one that no
        keyword states, the plan is the cheapest whole-number one under the universal formula or,
        in a named regime, under series of order 2.
    regime : {"auto", "universal", "paper", "qed", "ed", "ed_qed"}, default "auto"
        "paper" follows Table 1 of Mandelbaum & Zeltyn for each target, at the load that the average
        call meets. So does "auto" at order 1, unless that has no plan, or one whose error is above
        both 2 servers and 3% of the optimum. Then, and for a target in text, it is "universal".
    order : int, default 1
        The order of the universal formula, from 1 to 10; "auto" takes another if that one is too
        far off. The plans of Mandelbaum & Zeltyn are of order 1 only.
    min_servers : int or array of int, default 0
        A floor: one value, or one for each interval.

    Returns
    -------
    Plan

    Raises
    ------
    AssumptionError
        If the regime has no rule for this law and these targets, or no plan is found to meet them.

    Warns
    -----
    AccuracyWarning
        If the error may be above both 2 servers and 3% of the optimum, or the formula's terms grow.

    Examples
    --------
    >>> law = "exponential(mean=6)"
    >>> day = plan(law, arrival_rates=[10, 40, 20], service_rate=1/3, abandon=0.01)
    >>> day.servers, day.parameters["beta"].round(4)
    (array([ 35, 129,  67]), array([0.7914, 0.7914, 0.7914]))
    """
    law, order = concrete_law(law), limits.checked_order(order)
    regime = limits.one_of(regime, "regime", (AUTO, UNIVERSAL.name, PAPER, *CURVES))
    wanted = read_targets(deadline, cost, bounds, targets, ties_matter=False)
    require_known(arrival_rates, "derive.plan", "use verify.optimal_plan")
    whole = read_day(arrival_rates, service_rate, costs, min_servers, deadline, wanted.listed)
    try:
        return _spread(whole, *chosen_plan(law, whole.with_calls(), wanted, regime, order))
    except (AssumptionError, PrecisionError) as refusal:
        if not refusal.remedy.startswith((USE_OPTIMAL, "use verify.exact")):
            raise
        raise type(refusal)(refusal.reason, "use verify.optimal_plan") from None


@keeps_precision
def unjudged_plan(
    law: Patience,
    *,
    arrival_rates: Numbers,
    service_rate: Numbers,
    regime: str,
    costs: Numbers | None = None,
    **bounds: Unpack[Bounds],
) -> Plan:
    """The paper's plan as `plan` gives it, for the checks that find its error for themselves."""
    listed = read_targets(None, None, bounds, None, ties_matter=False).listed
    whole = read_day(arrival_rates, service_rate, costs, 0, None, listed)
    return _spread(whole, first_order_plan(law, whole.with_calls(), listed, regime), np.nan)


def _spread(whole: Day, draft: Draft, error: float) -> Plan:
    servers = whole_servers(whole.spread(draft.servers, whole.floors))
    return Plan(
        servers,
        float(whole.costs @ servers),
        whole.spread(draft.fractional, whole.floors),
        draft.regime,
        {name: whole.spread(values, np.nan) for name, values in draft.parameters.items()},
        draft.delta_star,
        draft.multipliers,
        draft.order,
        error,
        _day=whole,
        _curves=draft.curves,
    )
