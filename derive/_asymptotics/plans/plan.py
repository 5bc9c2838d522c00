"""A day's staffing by Theorems 5.1 and 5.2, and Remarks 5.3 and 5.5."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from derive._asymptotics.plans.curves import CURVES, Curve, EDCurve
from derive._asymptotics.plans.optimise import optimum
from derive._asymptotics.staffing.staff import cases_of, table_1
from derive._core import limits
from derive._core.display import Document, Table, Tabular, Text, figure
from derive._core.errors import AssumptionError
from derive._core.expressions.trees import substitute
from derive._core.pickling import PicklesWithoutCaches
from derive._core.reading.numbers import as_float, exact, whole_servers
from derive._core.threads import keeps_precision
from derive._core.types import Floats
from derive._model.day import Day, read_day, unstaffed_note
from derive._model.results import columns_table
from derive._model.targets import Cost, Target, read_targets
from derive.laws._patience import Patience
from derive.laws._spec import concrete_law
from derive.symbols import R, T, mu, t


@dataclass(frozen=True, repr=False, eq=False)
class Plan(Tabular, PicklesWithoutCaches):
    """Staffing levels by a first-order rule, which meets its targets only in the limit."""

    servers: Any
    """The rule, rounded up."""
    cost: float
    fractional: Any
    """The rule before rounding."""
    regime: str
    """The regime used; several are joined by "+" where the targets call for different ones."""
    parameters: dict[str, Any]
    """Each interval's ``beta``, ``gamma`` or ``delta``; nan where it has no calls or, apart from
    gamma, no servers."""
    delta_star: float | None
    """The coefficient of ``sqrt(R)`` in the staffed intervals' cost, as in (5.5); None in ED."""
    multipliers: dict[str, float]
    """For each target, the cost saved for a unit that it is relaxed: the ``nu`` of `conditions`."""
    _day: Day = field(kw_only=True)
    _curves: list[Curve] = field(kw_only=True)

    @property
    def table(self) -> Table:  # type: ignore[override]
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
        cost, share = sympy.symbols("c r", positive=True)
        index = sympy.Symbol("i", integer=True)
        slopes, constraints = [], []
        for curve in self._curves:
            measure = substitute(curve.expression, {t: T * sympy.sqrt(R * mu)})
            price = (
                sympy.Symbol(f"nu_{curve.target.name}", nonnegative=True) * curve.target.direction
            )
            slopes.append(
                price
                * share
                * measure.diff(curve.symbol)
                / curve.expansion.servers.diff(curve.symbol)
            )
            each = {
                s: sympy.IndexedBase(s.name, **s.assumptions0)[index]
                for s in (share, R, mu, curve.symbol)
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


@keeps_precision
def plan(
    law: Any,
    *,
    arrival_rates: Any,
    service_rate: Any,
    costs: Any = None,
    abandon: Any = None,
    wait: Any = None,
    delay: Any = None,
    tail: Any = None,
    service_level: Any = None,
    deadline: Any = None,
    cost: Cost | None = None,
    regime: str = "auto",
    min_servers: Any = 0,
) -> Plan:
    """Staff intervals of equal length so that the targets hold over all their calls together.

    ``service_rate``, ``costs`` and ``min_servers`` are one value, or one for each interval.
    ``regime="auto"`` follows Table 1 for each target, at the load that the average call meets.

    >>> law = "exponential(mean=6)"
    >>> day = plan(law, arrival_rates=[10, 40, 20], service_rate=1/3, abandon=0.01)
    >>> day.servers, day.parameters["beta"].round(4)
    (array([ 35, 129,  67]), array([0.7914, 0.7914, 0.7914]))
    """
    law = concrete_law(law)
    regime = limits.one_of(regime, "regime", ("auto", *CURVES))
    targets = read_targets(
        deadline,
        cost,
        abandon=abandon,
        wait=wait,
        delay=delay,
        tail=tail,
        service_level=service_level,
    )
    whole = read_day(arrival_rates, service_rate, costs, min_servers, deadline, targets)
    day = whole.with_calls()
    try:
        curves = [
            CURVES[_regime_for(law, day, target, targets, regime)](law, day, target)
            for target in targets
        ]
        unstable = day.load * as_float(law.never_leave)
        found = optimum(curves, np.maximum(day.floors, unstable))
    except AssumptionError as refusal:
        raise AssumptionError(
            str(refusal).removesuffix("_plan").replace("verify.optimal", "verify.optimal_plan")
        ) from None
    fractional = found.servers + _clearance(curves, found.servers)
    rounding = np.minimum(1e-10 * day.load, 1e-3)
    servers = np.maximum(
        np.ceil(fractional - rounding), np.floor(unstable * (1 + 1e-14)) + (unstable > 0)
    )
    servers = whole_servers(whole.spread(np.maximum(servers, day.floors), whole.floors))
    parameters = {
        c.symbol.name: np.where(
            (found.servers > 0) | (c.regime == "ed"), c.parameter(found.servers), np.nan
        )
        for c in curves
    }
    grades = parameters.get("beta", parameters.get("delta"))
    return Plan(
        servers,
        float(whole.costs @ servers),
        whole.spread(fractional, whole.floors),
        "+".join(dict.fromkeys(curve.regime for curve in curves)),
        {name: whole.spread(values, np.nan) for name, values in parameters.items()},
        None
        if grades is None
        else float(np.nansum(day.costs * grades * np.sqrt(day.load / day.load.sum()))),
        {
            curve.target.name: float(price / curve.limit)
            for curve, price in zip(curves, found.prices, strict=True)
        },
        _day=whole,
        _curves=curves,
    )


def _regime_for(law: Patience, day: Day, target: Target, targets: list[Target], asked: str) -> str:
    if asked != "auto":
        # Beside a tail target, abandonment and wait enter the ED+QED problem at their fluid values.
        return (
            "ed"
            if asked == "ed_qed"
            and target.on_flow
            and any(other.needs_deadline for other in targets)
            else asked
        )
    queue: dict[str, Any] = {
        "arrival_rate": day.shares @ day.load,
        "service_rate": np.float64(1),
        "deadline": np.float64(day.deadline or 0),
    }
    advised = str(table_1(law, target, cases_of(target, queue, ()))[0])
    return advised if target.on_flow or advised != "ed" else "qed"


def _clearance(curves: list[Curve], servers: Floats) -> Any:
    """At a gap in the support, it takes o(R) more servers to keep the wait on the near side."""
    for curve in curves:
        if isinstance(curve, EDCurve) and curve.gaps.size:
            at_gap = np.any(np.abs(1 - servers / curve.centre - curve.gaps[:, None]) < 1e-9, axis=0)
            return at_gap * np.sqrt(curve.centre)
    return 0
