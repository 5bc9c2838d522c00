"""A day's staffing by Theorems 5.1 and 5.2, and Remarks 5.3 and 5.5."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Unpack

import numpy as np
import sympy

from derive._asymptotics.plans.curves import CURVES, Curve, EDCurve
from derive._asymptotics.plans.general import general_plan
from derive._asymptotics.plans.optimise import optimum
from derive._asymptotics.staffing.advice import table_1
from derive._asymptotics.staffing.cases import cases_of, least_stable
from derive._core import limits
from derive._core.display import Document, Table, Tabular, Text, figure
from derive._core.errors import USE_EXACT, USE_OPTIMAL, AssumptionError
from derive._core.expressions.trees import substitute
from derive._core.pickling import PicklesWithoutCaches
from derive._core.reading.numbers import as_float, exact, whole_servers
from derive._core.threads import keeps_precision
from derive._core.types import FloatOrArray, Floats, Integers, Number, Numbers
from derive._model.day import Day, read_day, unstaffed_note
from derive._model.listing import takes_targets
from derive._model.measures import Bounds
from derive._model.pooling import pooled
from derive._model.regimes import AUTO, ED, ED_QED, QED, STAFFING_REGIMES, RegimeName
from derive._model.results import columns_table
from derive._model.targets import Cost, Target, Targets, Texts, read_targets
from derive.laws._patience import Patience
from derive.laws._spec import LawLike, concrete_law
from derive.symbols import R, T, mu, t


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Tabular, PicklesWithoutCaches):
    """A day's staffing by a first-order rule, from `derive.plan`.

    Attributes
    ----------
    servers : ndarray of int
        The rule in each interval, rounded up.
    cost : float
        The sum of each interval's cost times its servers.
    fractional : ndarray
        The rule before rounding.
    regime : str
        The regime used; several are joined by "+" where the targets call for different ones.
    parameters : dict of ndarray
        Each interval's ``beta``, ``gamma`` or ``delta``; nan where it has no calls or, apart from
        gamma, no servers.
    delta_star : float or None
        The coefficient of ``sqrt(R)`` in the staffed intervals' cost, as in (5.5); None in ED.
    multipliers : dict of float
        For each target, the cost saved for a unit that it is relaxed: the ``nu`` of `conditions`.
    conditions : tuple of sympy.Eq
        The equations that the optimum solves. These and the multipliers are empty for targets
        that no keyword states, whose plan is found among whole numbers.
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
        notes = map(Text, unstaffed_note(self._day, self.servers))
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
    min_servers: Numbers = 0,
    **bounds: Unpack[Bounds],
) -> Plan:
    """Staff intervals of equal length so that the targets hold over all their calls together.

    The rule is of first order, and meets its targets only in the limit of high loads;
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
        keyword states, the plan is the cheapest whole-number one under series of order 2.
    regime : {"auto", "qed", "ed", "ed_qed"}, default "auto"
        "auto" follows Table 1 of Mandelbaum & Zeltyn for each target, at the load that the average
        call meets.
    min_servers : int or array of int, default 0
        A floor: one value, or one for each interval.

    Returns
    -------
    Plan

    Raises
    ------
    AssumptionError
        If the regime has no rule for this law and these targets.

    Examples
    --------
    >>> law = "exponential(mean=6)"
    >>> day = plan(law, arrival_rates=[10, 40, 20], service_rate=1/3, abandon=0.01)
    >>> day.servers, day.parameters["beta"].round(4)
    (array([ 35, 129,  67]), array([0.7914, 0.7914, 0.7914]))
    """
    law = concrete_law(law)
    regime = limits.one_of(regime, "regime", (AUTO, *CURVES))
    wanted = read_targets(deadline, cost, bounds, targets, ties_matter=False)
    whole = read_day(arrival_rates, service_rate, costs, min_servers, deadline, wanted.listed)
    day = whole.with_calls()
    try:
        if wanted.general:
            return _for_texts(law, whole, wanted, regime)
        curves = [
            CURVES[_regime_for(law, day, target, wanted.listed, regime)](law, day, target)
            for target in wanted.listed
        ]
        unstable = day.load * as_float(law.never_leave)
        found = optimum(curves, np.maximum(day.floors, unstable))
    except AssumptionError as refusal:
        if refusal.remedy not in (USE_EXACT, USE_OPTIMAL):
            raise
        raise AssumptionError(refusal.reason, "use verify.optimal_plan") from None
    fractional = found.servers + _clearance(curves, found.servers)
    rounding = np.minimum(1e-10 * day.load, 1e-3)
    servers = np.maximum(np.ceil(fractional - rounding), least_stable(unstable))
    servers = whole_servers(whole.spread(np.maximum(servers, day.floors), whole.floors))
    parameters = {
        c.scaling.grade.name: np.where(
            (found.servers > 0) | c.scaling.is_fluid, c.parameter(found.servers), np.nan
        )
        for c in curves
    }
    roots = (scaling.grade.name for scaling in STAFFING_REGIMES if not scaling.is_fluid)
    grades = next((parameters[name] for name in roots if name in parameters), None)
    multipliers = dict.fromkeys((curve.target.name for curve in curves), 0.0)
    for curve, price in zip(curves, found.prices, strict=True):
        multipliers[curve.target.name] += float(price / curve.limit)
    return Plan(
        servers,
        float(whole.costs @ servers),
        whole.spread(fractional, whole.floors),
        "+".join(dict.fromkeys(curve.scaling.name for curve in curves)),
        {name: whole.spread(values, np.nan) for name, values in parameters.items()},
        None
        if grades is None
        else float(np.nansum(day.costs * grades * np.sqrt(day.load / day.load.sum()))),
        multipliers,
        _day=whole,
        _curves=curves,
    )


def _for_texts(law: Patience, whole: Day, wanted: Targets, regime: str) -> Plan:
    found = general_plan(law, whole.with_calls(), [*map(pooled, wanted.every)], regime)
    servers = whole.spread(found.servers, whole.floors)
    parameters = {name: whole.spread(values, np.nan) for name, values in found.parameters.items()}
    fields = (float(whole.costs @ servers), servers.astype(float), found.regime, parameters)
    return Plan(servers, *fields, None, {}, _day=whole, _curves=[])


def _regime_for(law: Patience, day: Day, target: Target, targets: list[Target], asked: str) -> str:
    if asked != AUTO:
        # Beside a tail target, abandonment and wait enter the ED+QED problem at their fluid values.
        beside = target.on_flow and any(other.needs_deadline for other in targets)
        return ED.name if asked == ED_QED.name and beside else asked
    queue = {
        "arrival_rate": np.asarray(day.shares @ day.load),
        "service_rate": np.ones(()),
        "deadline": np.asarray(day.deadline or 0.0),
    }
    advised = str(table_1(law, target, cases_of(target, queue, ()))[0])
    return advised if target.on_flow or advised != ED.name else QED.name


def _clearance(curves: list[Curve], servers: Floats) -> FloatOrArray:
    """At a gap in the support, it takes o(R) more servers to keep the wait on the near side."""
    for curve in curves:
        if isinstance(curve, EDCurve) and curve.gaps.size:
            at_gap = np.any(np.abs(1 - servers / curve.centre - curve.gaps[:, None]) < 1e-9, axis=0)
            return np.where(at_gap, np.sqrt(curve.centre), 0.0)
    return 0
