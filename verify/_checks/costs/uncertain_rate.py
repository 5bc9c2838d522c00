"""How fast a staffing rule nears the exact optimum under an uncertain arrival rate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from derive._asymptotics import Series, uncertain
from derive._core import (
    NONNEGATIVE,
    POSITIVE,
    AssumptionError,
    InputError,
    Number,
    PrecisionError,
    Real,
    as_float,
    constant,
    keeps_precision,
    power,
)
from derive._core.precise import bits_for, context, number, sign
from derive._model import (
    TARGETS,
    FiniteRate,
    LawLike,
    Measure,
    Patience,
    Prices,
    RateLaw,
    Tariff,
    concrete_law,
    moved_rate,
)
from verify._checks.costs.cost_rate import claim_for, known_prices, known_setting, statement_at
from verify._checks.costs.optimum import RealOptimum, sharp_crossing
from verify._checks.rates.claims import Claim
from verify._checks.rates.formulas import FormulaLike
from verify._checks.rates.hearing import Evaluator, Hearing
from verify._checks.rates.ladder import HIGHEST_EXPONENT, Climb, Sampler
from verify._checks.rates.settings import Setting
from verify._checks.rates.slopes import Point, read
from verify._checks.rates.statement import Statement
from verify._checks.rates.verdict import judged
from verify._checks.results import INCONCLUSIVE, Check, not_applicable
from verify._checks.rules.crossing import Constraint, OutOfReach
from verify._checks.rules.target import Goal, read_goal
from verify._exact.floats.law import float_law
from verify._exact.mixed.values import any_value
from verify._optima.cheapest import cheapest
from verify._optima.cost_search import Costs
from verify._optima.cost_ties import ExactCost
from verify._optima.interval import optimal

# Under a continuous noise the optima are in float64. They are right to this share of the load.
_FLOAT_LOADS, _FLOAT_ERROR, _SETTLED = [10**k for k in range(2, 8)], 1e-9, 0.01
_FLOAT_NOTE = (
    "; a continuous noise is checked in float64 to R = 1e7, and one of a few values far past it"
)
_LATEST_FLOAT_ONSET, _SEARCHED = 6, 10**4


@keeps_precision
def uncertain_rate(
    law: LawLike,
    target: str | None = None,
    *,
    exponent: Number,
    sigma: Number,
    noise: Any = None,
    service_rate: Number,
    server_cost: Number | None = None,
    abandon_cost: Number = 0,
    wait_cost: Number = 0,
    t: Number | None = None,
    formula: FormulaLike | Series | None = None,
    remainder: Number | None = None,
) -> Check:
    """Judge a rule for the optimal real n under the rate ``lambda + sigma*lambda**exponent*Z``.

    The optimum is the least n that meets a target over all callers, or else the cheapest one.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    target : str, optional
        A measure's name, ``<=`` or ``>=``, and a bound in R, such as ``"abandon <= 1/sqrt(R)"``.
        Give it or the prices.
    exponent, noise
        As for `derive.uncertain`. With a noise of a few values the check runs in mpmath, to far
        higher loads.
    sigma : number
        The size of the noise.
    service_rate : number
        One over the mean service time.
    server_cost, abandon_cost, wait_cost : number, optional
        As for `verify.cheapest`.
    t : number, optional
        For a target that has a deadline, which is ``t/sqrt(lambda)``.
    formula : str, sympy.Expr, Series or callable, optional
        Your own formula for n, in place of the rule of `derive.uncertain`.
    remainder : number, optional
        The power of R that is claimed for its error. A ``formula`` needs it.

    Returns
    -------
    Check
        The verdict, which is numerical evidence and not a proof.

    Examples
    --------
    >>> rate = dict(exponent=1, sigma="1/10", service_rate=1)
    >>> check = uncertain_rate("exponential(mean=1)", "abandon <= 1/50", **rate)
    >>> check.verdict, check.predicted
    ('confirmed', 0.0)
    """
    if (target is None) == (server_cost is None) or (target and (abandon_cost or wait_cost)):
        raise InputError("give either a target or the prices")
    if formula is not None and remainder is None and not isinstance(formula, Series):
        raise InputError("a formula needs a remainder", "give one such as remainder=0")
    law, service = concrete_law(law), constant(service_rate, "service_rate", POSITIVE)
    values = {"mu": service, "sigma": constant(sigma, "sigma", POSITIVE)}
    values |= {} if t is None else {"t": constant(t, "t", NONNEGATIVE)}
    aim = (
        _goal(target, values)
        if target
        else known_prices(Prices(server_cost, abandon_cost, wait_cost))
    )
    c = constant(exponent, "the exponent", NONNEGATIVE)
    what = f"Optimal staffing for {aim.text}" if isinstance(aim, Goal) else "Cheapest staffing"
    name = f"{what} with c = {c}" + ", your formula" * (formula is not None)
    uncertain("exponential(mean=1)", c, noise)  # the noise and the exponent are checked
    question = _Question(law, aim, c, noise, values)
    try:
        if formula is None:
            rules = uncertain(law, c, noise)
            formula = (
                rules.staffing(question.measure.name, aim.bound)
                if isinstance(aim, Goal)
                else rules.cheapest(**aim._asdict())
            )
        setting = replace(known_setting(law, service), at=values)
        statement = statement_at(formula, remainder, values)
        claim = claim_for(name, statement, setting, 0.5, float(c), float(2 * c))
        return question.judged(claim, statement, setting)
    except AssumptionError as refusal:
        return not_applicable(name, refusal)


def _goal(target: str, values: Mapping[str, Expr]) -> Goal:
    goal = read_goal(target, values, ())
    if unknown := goal.names - values.keys():
        raise InputError(f"the target holds {min(unknown)}, which has no value here")
    measure = goal.measure.at(values).listed
    if measure not in TARGETS or measure is None or measure.sense is not goal.sense:
        raise InputError(
            f"this check takes the targets of the keywords, not {goal.text}",
            'write one such as "delay <= 1/5" or "abandon <= 1/sqrt(R)"',
        )
    if measure.needs_deadline and "t" not in values:
        raise InputError(f"{measure.name} needs a deadline", "give t=")
    return goal


@dataclass(frozen=True)
class _Question:
    law: Patience
    aim: Goal | Prices
    exponent: Expr
    noise: Any
    values: Mapping[str, Expr]

    @property
    def measure(self) -> Measure:
        assert isinstance(self.aim, Goal)
        measure = self.aim.measure.at(self.values)
        return measure.listed or measure

    def rate(self, load: Expr) -> RateLaw | None:
        """None where it may be negative, or is too narrow for float64."""
        mean = load * self.values["mu"]
        scale = self.values["sigma"] * power(mean, self.exponent)
        if isinstance(self.noise, Mapping):
            rates = [mean + scale * constant(z, "a value of the noise") for z in self.noise]
            return None if -1 in map(sign, rates) else FiniteRate(rates, list(self.noise.values()))
        try:
            return moved_rate(self.noise, as_float(mean), as_float(scale))
        except InputError:
            return None

    def _target(self, load: Expr) -> tuple[Expr, Expr | None]:
        assert isinstance(self.aim, Goal)
        bound = self.aim.at({**self.values, "R": load}).limit.quantity.expression
        timed = self.measure.needs_deadline
        return bound, self.values["t"] / sympy.sqrt(load * self.values["mu"]) if timed else None

    @property
    def _onset(self) -> int:
        """The power of ten from which the noise is on its final side of sqrt(R), and shows."""
        if isinstance(self.noise, Mapping):
            terms = (constant(z, "z") ** 2 * constant(p, "p") for z, p in self.noise.items())
            variance = as_float(sympy.Add(*terms))
        else:
            variance = getattr(self.noise, "var", getattr(self.noise, "variance", lambda: 1))()
        c, service, sigma = map(as_float, (self.exponent, self.values["mu"], self.values["sigma"]))
        # The logarithm of the noise over sqrt(R) is size + (c - 1/2)*log(R).
        size = math.log10(sigma * math.sqrt(variance)) + (c - 1) * math.log10(service)
        parted = 0 if c == 0.5 else ((c > 0.5) - size) / (c - 0.5)
        shows = (1 - 2 * size) / (2 * c - 0.5) if c > 0.25 else 0
        return math.ceil(max(parted, shows))

    def judged(self, claim: Claim, statement: Statement, setting: Setting) -> Check:
        own = statement.own
        assert own is not None
        start = max(claim.head_start + 4, self._onset)
        if start > (
            HIGHEST_EXPONENT / 2 if isinstance(self.noise, Mapping) else _LATEST_FLOAT_ONSET
        ):
            reason = f"at these parameters the error takes its final course only past R = 1e{start}"
            note = _FLOAT_NOTE * (not isinstance(self.noise, Mapping))
            return Check(claim.name, INCONCLUSIVE, reason + note, claim.power, at=dict(claim.at))
        if isinstance(self.noise, Mapping):
            return Hearing(
                replace(claim, head_start=start - 4), own, setting, self._sampler
            ).verdict()
        mp, points, obstacle = context(64), [], ""
        for load in map(sympy.Integer, _FLOAT_LOADS):
            if (rate := self.rate(load)) is None:
                continue
            try:
                value = self._in_floats(statement, setting, load)
                exact = mp.mpf(self._float_optimum(load, rate, value))
            except PrecisionError as failure:
                obstacle = failure.reason
                break
            except (AssumptionError, InputError):  # as a bound may be out of range at a low load
                if load == _FLOAT_LOADS[-1]:
                    raise
                continue
            error = exact - value if abs(exact - value) > _FLOAT_ERROR * load else None
            points.append(Point(mp.mpf(int(load)), exact, mp.mpf(value), error, 9))
        if not points and not obstacle:
            raise AssumptionError("the arrival rate has more than a negligible mass below 0")
        return judged(claim, Climb(tuple(points), read(points, _SETTLED), obstacle), _FLOAT_NOTE)

    def _in_floats(self, statement: Statement, setting: Setting, load: Expr) -> float:
        assert statement.own is not None
        point = setting.point(load, statement.own.names)
        if statement.series is None:
            return float(statement.own(point, 53))
        kernel = statement.series.kernel
        return float(kernel(**{name: as_float(point[name]) for name in kernel.arguments}))

    @cached_property
    def _share(self) -> float:
        """Where a global search finds the cheapest staffing, apart from any rule."""
        assert isinstance(self.aim, Prices)
        loads = (sympy.Integer(_SEARCHED * 10**k) for k in range(3))
        for load, rate in ((load, self.rate(load)) for load in loads):
            if rate is not None:
                queue: dict[str, Any] = {"arrival_rate": rate, "service_rate": self.values["mu"]}
                found = cheapest(self.law, **queue, **self.aim._asdict())
                return float(found.fractional) / float(load)
        return 1.0

    def _float_optimum(self, load: Expr, rate: RateLaw, start: float) -> float:
        service = self.values["mu"]
        if isinstance(self.aim, Goal):
            bound, deadline = self._target(load)
            asked: dict[str, Any] = {"arrival_rate": rate, self.measure.name: bound}
            return optimal(self.law, service_rate=service, deadline=deadline, **asked).fractional
        tariff = Tariff.of(self.aim.arrays(), np.array([rate.mean]), (1,))
        costs = Costs(
            float_law(self.law), np.array([rate], object), np.array([as_float(service)]), tariff
        )
        # The cheapest of a grid, which holds the rule and the place of the global optimum.
        around = np.array([start, self._share * float(load), float(load)])[:, None]
        grid = np.unique(
            np.maximum(around + costs.spread * np.arange(-8, 9) / 2, costs.unstable * 1.001)
        )
        place = int(np.argmin(costs.total(np.zeros(grid.size, np.intp), grid)))
        low, centre, high = (grid[[min(max(place + k, 0), grid.size - 1)]] for k in (-1, 0, 1))
        return float(costs.real_minima(np.zeros(1, np.intp), centre, low, high)[0])

    def _sampler(self, formula: Evaluator) -> Sampler:
        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            if (rate := self.rate(load)) is None:
                return None
            value = formula({**self.values, "R": load}, bits_for(digits) + 32)
            try:
                return self._precise_optimum(load, rate, value, digits), value
            except OutOfReach:
                raise AssumptionError("no number of servers that was tried is optimal") from None

        return sample

    def _precise_optimum(self, load: Expr, rate: RateLaw, start: Real, digits: int) -> Real:
        service = self.values["mu"]
        if isinstance(self.aim, Prices):
            size = start.context.convert(number(load, start.context.prec))
            rivals = [self._share * size, size + size**0.5, 0 * size]
            return RealOptimum(ExactCost(self.law, rate, service, self.aim)).best(
                start, rivals, digits
            )
        bound, deadline = self._target(load)

        def measure(servers: Expr, working: int, error: Real) -> Real:
            return any_value(
                self.law, (rate, service, servers, deadline), self.measure, working, error
            ).value

        assert isinstance(rate, FiniteRate)
        floor, marks = (
            self.law.never_leave * rate.exact_highest / service,
            [r / service for r, _ in rate.exact],
        )
        return sharp_crossing(
            Constraint(measure, bound, int(self.aim.sense), load, floor, marks), start, digits
        )
