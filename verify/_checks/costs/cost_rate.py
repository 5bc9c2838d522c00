"""How fast a rule for the cheapest staffing nears the exact optimum."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import sympy
from sympy import Expr

from derive._asymptotics import Series, cost_rule
from derive._core import (
    POSITIVE,
    AssumptionError,
    InputError,
    Number,
    Real,
    checked_order,
    constant,
    keeps_precision,
    one_of,
)
from derive._core.precise import bits_for, context, number
from derive._model import LawLike, Patience, Prices, Scaling, concrete_law
from derive.symbols import R
from verify._checks.costs.optimum import RealOptimum
from verify._checks.rates.claims import Claim, as_power
from verify._checks.rates.formulas import FormulaLike
from verify._checks.rates.growth import Growth
from verify._checks.rates.hearing import Evaluator, Hearing
from verify._checks.rates.ladder import Sampler, climb
from verify._checks.rates.points import setting_of
from verify._checks.rates.powers import gap_among
from verify._checks.rates.settings import Setting
from verify._checks.rates.statement import Statement, read_statement
from verify._checks.rates.verdict import judged
from verify._checks.results import Check, not_applicable
from verify._optima.cheapest import cheapest
from verify._optima.cost_ties import ExactCost

_TITLES = {"servers": "Cheapest staffing", "cost": "Least cost", "excess": "Excess cost"}
# The load at which a global search in float64 finds the regime, apart from any rule.
_SEARCHED = 10**5


@keeps_precision
def cost_rate(
    law: LawLike,
    quantity: str = "servers",
    order: int = 1,
    *,
    server_cost: Number,
    abandon_cost: Number = 0,
    wait_cost: Number = 0,
    service_rate: Number,
    formula: FormulaLike | Series | None = None,
    remainder: Number | None = None,
) -> Check:
    """Measure the power of R in the error of a rule for the cheapest staffing, and judge it.

    The optimum is over real n, and each load's is compared with the other places where it may lie.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    quantity : {"servers", "excess", "cost"}, default "servers"
        The error of the rule's n; what that n costs more than the optimum; or the error of the
        formula for the least cost.
    order : int, default 1
        The order of `derive.cost_rule`, from 1 to 10.
    server_cost, abandon_cost, wait_cost : number
        As for `verify.cheapest`. The last two are 0 by default.
    service_rate : number
        One over the mean service time.
    formula : str, sympy.Expr, Series or callable, optional
        Your own formula in R, in place of the rule's: for the least cost if that is the quantity,
        and else for n.
    remainder : number, optional
        The power of R that is claimed for the quantity. A ``formula`` needs it.

    Returns
    -------
    Check
        The verdict, which is numerical evidence and not a proof. For "excess", the table's
        ``formula`` is the exact cost of the rule's n, so the error is minus the excess.

    Examples
    --------
    >>> prices = dict(server_cost=1, wait_cost="3/2", service_rate=1)
    >>> claim = dict(formula="15*R/16 + 3/8", remainder=-1)
    >>> cost_rate("lomax(shape=2, scale=1)", "cost", **prices, **claim).verdict
    'confirmed'
    """
    law, quantity = concrete_law(law), one_of(quantity, "quantity", _TITLES)
    order, service = checked_order(order), constant(service_rate, "service_rate", POSITIVE)
    prices = known_prices(Prices(server_cost, abandon_cost, wait_cost))
    name = f"{_TITLES[quantity]}, {f'order {order}' if formula is None else 'your formula'}"
    has_own = formula is None or (isinstance(formula, Series) and quantity != "excess")
    if remainder is None and not has_own:
        raise InputError("a formula needs a remainder", "give one such as remainder=-1/2")
    try:
        if formula is None:
            rule = cost_rule(law, order=order, **prices._asdict(), service_rate=service)
            formula = rule.cost if quantity == "cost" else rule.servers
            if remainder is None and quantity == "excess":
                remainder = rule.excess
        setting = known_setting(law, service)
        given = dict(zip(("C_s", "C_ab", "C_w"), prices, strict=True)) | dict(setting.at)
        statement = statement_at(formula, remainder, given)
        return _judged(
            name, quantity, _Optima(law, service, prices), replace(setting, at=given), statement
        )
    except AssumptionError as refusal:
        return not_applicable(name, refusal)


def known_prices(given: Prices) -> Prices:
    prices = Prices(*map(constant, given, Prices._fields)).exactly()
    if not prices.weights:
        raise InputError("neither abandonment nor waiting has a price")
    return prices


def known_setting(law: Patience, service: Expr) -> Setting:
    """Twice the load is stable under any law. Those servers are a stand-in."""
    return setting_of(law, Growth(Scaling(2 * R, sympy.S.Zero)), {"mu": service}, 0)


def statement_at(
    formula: FormulaLike | Series, remainder: Number | None, values: dict[str, Expr]
) -> Statement:
    statement = read_statement(formula, remainder, 0, {}, values, values)
    if unknown := statement.needed - {"R", "lambda", "lambda_", "λ", "arrival_rate", *values}:
        raise InputError(
            f"the formula holds {min(unknown)}, which has no value here",
            f"write it in R, {', '.join(values)} and numbers",
        )
    return statement.at(values)


def claim_for(name: str, statement: Statement, setting: Setting, *more: float) -> Claim:
    assert statement.own is not None
    assert statement.stated is not None
    power, own = statement.stated[0], statement.own.powers(setting)
    gap = gap_among((1, *own, power, *more))
    if series := statement.series:
        known = [as_power(p) for p in (*series.powers, series.remainder)]
        gap = min([gap, *(a - b for a, b in pairwise(known) if a > b)])
    return Claim(name, power, gap, setting.at, head_start=setting.head_start(gap), leading=1)


@dataclass
class _Optima:
    law: Patience
    service: Expr
    prices: Prices
    roots: dict[Expr, tuple[int, Real]] = field(default_factory=dict)

    def at(self, load: Expr) -> RealOptimum:
        return RealOptimum(ExactCost(self.law, load * self.service, self.service, self.prices))

    @cached_property
    def _share(self) -> float:
        queue = {"arrival_rate": _SEARCHED * self.service, "service_rate": self.service}
        return float(cheapest(self.law, **queue, **self.prices._asdict()).fractional) / _SEARCHED

    def servers(self, load: Expr, digits: int, start: Real | None) -> Real:
        known, root = self.roots.get(load, (0, None))
        if known < digits:
            size = context(bits_for(digits) + 32).convert(number(load, bits_for(digits) + 32))
            rivals = [self._share * size, size + size**0.5, 0 * size]
            own = self.at(load)
            root = own.near(root, digits) if root else own.best(start or rivals[0], rivals, digits)
            self.roots[load] = digits, root
        return root


def _judged(
    name: str, quantity: str, optima: _Optima, setting: Setting, statement: Statement
) -> Check:
    own, claim = statement.own, claim_for(name, statement, setting)
    assert own is not None

    def sampler(formula: Evaluator) -> Sampler:
        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            value, exact = (
                formula({**setting.at, "R": load}, bits_for(digits) + 32),
                optima.at(load),
            )
            if quantity == "servers":
                return optima.servers(load, digits, value), value
            # The cost is flat at its minimum, so that needs about half the digits.
            fewer = (digits + len(str(int(load)))) // 2 + 4
            least = exact.total(
                optima.servers(load, fewer, None if quantity == "cost" else value), digits
            )
            paid = value if quantity == "cost" else exact.total(value, digits)
            return (least, paid) if paid < paid.context.inf else None

        return sample

    if quantity != "excess":
        return Hearing(claim, own, setting, sampler).verdict()
    sample = sampler(lambda point, bits: own(setting.point(point["R"], own.names), bits))
    note = "; the error is the least cost minus that of the formula's n"
    return judged(claim, climb(sample, claim), note)
