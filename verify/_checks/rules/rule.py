"""A claim about the optimal real number of servers, against the exact optimum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import sympy
from sympy import Expr

from derive._asymptotics import Series, named_form
from derive._core import AssumptionError, InputError, Number, PrecisionError, keeps_precision
from derive._model import QED, LawLike, Patience, patience, read_scaling
from derive.symbols import R, alpha
from verify._checks.rates.claims import Claim
from verify._checks.rates.formulas import FormulaLike
from verify._checks.rates.growth import Growth
from verify._checks.rates.hearing import Hearing
from verify._checks.rates.points import bound_for, given_values, named_values, setting_of
from verify._checks.rates.powers import gap_among, powers_in
from verify._checks.rates.settings import QUEUE_NAMES, Setting
from verify._checks.rates.statement import Statement, read_statement
from verify._checks.rates.steps import is_rounded, uneven_loads
from verify._checks.rates.survey import at_several_points, with_strangers_named
from verify._checks.results import INCONCLUSIVE, Check, not_applicable
from verify._checks.rules.optima import Optima
from verify._checks.rules.target import Goal, read_goal


@keeps_precision
def rule(
    law: LawLike,
    target: str,
    *,
    formula: FormulaLike | Series,
    remainder: Number | None = None,
    log_power: Number = 0,
    at: Mapping[str, Number] | Mapping[sympy.Symbol, Number] | None = None,
    deadline: Number | None = None,
    service_rate: Number | None = None,
) -> Check:
    """Judge a formula for the least real n that meets a target, as the load R grows.

    The claim is that ``|n* - formula|`` is ``O(R**remainder * log(R)**log_power)``.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it. It may hold symbols, and the load R.
    target : str
        Any measure, ``<=`` or ``>=``, and a bound in R and in parameters, such as
        ``"abandon <= a/sqrt(R)"``. It need not be monotone in n.
    formula : str, sympy.Expr, Series or callable
        The claimed optimum, as in `rate`. A rounded constant in it is judged to the digits given.
        In a `derive.Series`, ``alpha`` is the target's bound.
    remainder : number, optional
        The power of R that is claimed for the error. A `derive.Series` brings its own.
    log_power : number, default 0
        The power of log(R) that goes with ``remainder``.
    at : mapping, optional
        Values for mu and any other symbol. What it leaves open is tried at two unremarkable points,
        and the worse verdict stands.
    deadline, service_rate : str, sympy.Expr or number, optional
        Formulas in R and in parameters. By default they are ``T`` and ``mu``; the deadline is
        ``t/sqrt(R*mu)`` if the formula holds ``t``.

    Returns
    -------
    Check
        The verdict, which is numerical evidence and not a proof.

    Examples
    --------
    >>> claim = dict(formula="R*(1 - a)", remainder=-1, at={"mu": 1, "a": "1/10"})
    >>> rule("exponential(mean=3)", "abandon <= a", **claim).verdict
    'confirmed'
    """
    law, values = patience(law), named_values(at)
    if formula is None or (remainder is None and not isinstance(formula, Series)):
        raise InputError(
            "a claim about the staffing needs a formula and a remainder",
            "give the power of R in its error, such as remainder=-1/2",
        )
    of_law = [symbol for symbol in law.parameters if symbol != R]
    scaling = read_scaling(R, deadline, service_rate, of_law)
    parameters = {symbol.name: symbol for symbol in (*of_law, *scaling.symbols)}
    goal = read_goal(target, {*parameters, *values}, values.keys() - parameters.keys())
    if isinstance(formula, Series) and "alpha" not in {*parameters, *values, *goal.names}:
        formula = _for_bound(formula, goal.bound)
    statement = read_statement(formula, remainder, log_power, parameters, values, goal.names)
    assert statement.own is not None
    if "n" in statement.own.names - parameters.keys() - values.keys():
        raise InputError("the formula is for n, so it cannot use n")
    if deadline is None and "t" in statement.needed - parameters.keys() - goal.names:
        rate = scaling.service_rate
        scaling = replace(scaling, deadline=QED.time / (R * rate) ** QED.time_power)
    question = _Question(law, Growth(scaling), goal, statement)
    known = {s.name for s in (*of_law, *scaling.symbols)} | question.of_target
    given = given_values(values, known | statement.own.names - {"R"}, question.growth.symbols)
    if not question.parameters - given.keys():
        return question.check(given, 0)
    check = at_several_points(partial(question.check, given))
    return with_strangers_named(check, statement.needed - known - given.keys() - {"alpha"})


def _for_bound(formula: Series, bound: Expr) -> Series:
    """A staffing series is in terms of alpha, which follows a bound that changes with the load."""
    if not bound.free_symbols:
        return formula
    series = named_form(formula)
    return Series(replace(series, definitions={alpha: bound, **series.definitions}))


@dataclass(frozen=True)
class _Question:
    law: Patience
    growth: Growth
    """Its servers are a stand-in."""
    goal: Goal
    statement: Statement

    @property
    def name(self) -> str:
        return f"Optimal staffing for {self.goal.text}, your formula"

    @property
    def of_target(self) -> set[str]:
        return self.goal.names - (QUEUE_NAMES - self.growth.symbols.keys())

    @property
    def _alpha_is_bound(self) -> bool:
        """A staffing series is in terms of alpha, which a target with a plain bound fixes."""
        taken = self.goal.names | {symbol.name for symbol in self.law.parameters}
        return "alpha" in self.statement.needed - taken and not self.goal.bound.free_symbols

    @property
    def parameters(self) -> set[str]:
        """The names that the verdict may turn on."""
        scaling = self.growth.scaling
        used = {*scaling.service_rate.free_symbols, *self.law.parameters}
        used |= scaling.deadline.free_symbols if self.goal.measure.needs_deadline else set()
        names = {symbol.name for symbol in used} | self.of_target | self.statement.needed
        return names - {"R"} - ({"alpha"} if self._alpha_is_bound else set())

    def check(self, given: Mapping[str, Expr], index: int) -> Check:
        try:
            setting = self._setting(given, index)
            return self._judged(setting, self.statement.at(setting.at))
        except AssumptionError as refusal:
            return not_applicable(self.name, refusal)

    def _setting(self, given: Mapping[str, Expr], index: int) -> Setting:
        if self._alpha_is_bound:
            given = {"alpha": self.goal.bound, **given}
        names = self.of_target | self.statement.needed
        # Twice the load is stable under any law, so that only the law and the times can fail.
        scaling = replace(self.growth.scaling, servers=2 * R)
        if not self.goal.measure.needs_deadline and not names & {"T", "t", *given}.intersection(
            symbol.name for symbol in scaling.deadline.free_symbols
        ):
            scaling = replace(scaling, deadline=sympy.S.Zero)
        setting = setting_of(self.law, Growth(scaling), given, index, names)
        setting.require_queues()
        bound, at = self.goal.bound, dict(setting.at)
        law_names = {symbol.name for symbol in self.law.parameters}
        open_bound = bound.is_Symbol and bound.name not in {"R", *given, *law_names, *QUEUE_NAMES}
        if open_bound and (measure := self.goal.measure.at(at)).is_probability:
            time = setting.formulas.deadline
            fixed = measure.needs_deadline and not time.free_symbols
            at[bound.name] = bound_for(setting.typical_law, time if fixed else None, index)
        return replace(setting, at=at)

    def _judged(self, setting: Setting, statement: Statement) -> Check:
        own, stated = statement.own, statement.stated
        assert own is not None
        assert stated is not None
        gap = gap_among(
            (*setting.powers, *powers_in(self.goal.bound), *own.powers(setting), stated[0])
        )
        start = setting.head_start(gap)
        claim = Claim(self.name, stated[0], gap, setting.at, stated[1], head_start=start, leading=1)
        if is_rounded(
            setting, own, self.goal.bound, self.goal.measure.at(setting.at).quantity.expression
        ):
            load, least = uneven_loads(setting, whole=False)
            claim = replace(claim, uneven_load=load, head_start=max(start, least))
        optima = Optima(setting, self.goal)
        check = Hearing(claim, own, setting, optima.sampler).verdict()
        if optima.needs_no_servers:
            return replace(
                check, reason=f"{check.reason}; the target is met with next to no servers"
            )
        if optima.is_monotone:
            return check
        try:
            if not optima.met_earlier():
                note = "; a search of fewer servers found none that meet the target"
                return replace(check, reason=check.reason + note)
        except PrecisionError as failure:
            reason = f"{check.reason}, but fewer servers may meet the target: {failure.reason}"
            return replace(check, verdict=INCONCLUSIVE, reason=reason)
        check = Hearing(claim, own, setting, Optima(setting, self.goal, True).sampler).verdict()
        note = "; the target is not monotone in n, and the optimum is the least n that meets it"
        return replace(check, reason=check.reason + note)
