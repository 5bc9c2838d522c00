"""The convergence rate of an expansion, or of a user's own formula, against the exact measure."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import sympy

from derive._asymptotics import Expansion, Series
from derive._core import Default, InputError, Number, checked_order, keeps_precision
from derive._model import LawLike, MeasureName, Peak, RegimeName, ScalingName, patience
from verify._checks.rates.formulas import FormulaLike
from verify._checks.rates.growth import read_growth
from verify._checks.rates.points import given_values, named_values
from verify._checks.rates.question import Question
from verify._checks.rates.statement import read_statement
from verify._checks.rates.survey import at_several_points, on_other_branches, with_strangers_named
from verify._checks.rates.wording import MeasureText
from verify._checks.rates.worst.question import WorstQuestion
from verify._checks.results import Check

_FIRST = Default(1)


@keeps_precision
def rate(
    law: LawLike,
    regime: RegimeName | sympy.Expr | Expansion,
    measure: MeasureName,
    order: int = _FIRST,
    *,
    at: Mapping[str, Number] | Mapping[sympy.Symbol, Number] | None = None,
    formula: FormulaLike | Series | None = None,
    remainder: Number | None = None,
    log_power: Number = 0,
    scaling: ScalingName = "standard",
    deadline: Number | None = None,
    service_rate: Number | None = None,
) -> Check:
    """Measure the power of R in ``|exact - formula|``, at real-valued n, and judge the claim.

    The claim is that the error is ``O(R**remainder * log(R)**log_power)``. Where the series has an
    exponential prefactor, as in the QD regime, the error is taken relative to it. For
    "universal" it is the worst relative error over n, and the table says which n that was.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it. It may hold symbols, and the load R.
    regime : str, sympy.Expr or Expansion
        How the queue grows with the load R: "qed", "ed", "ed_qed" or "qd"; "universal", for
        every n at once; a formula for n, such as ``"R + c"``; or a `derive.Expansion`, for its
        scaling.
    measure : str
        A measure's name, or text such as ``"E[W | abandon]"``. It may use the parameters.
    order : int, default 1
        The order of the engine's expansion, from 1 to 10. An Expansion brings its own default.
    at : mapping, optional
        Values for mu, the regime's parameters and any other symbol. What it leaves open is tried at
        two unremarkable points, and the worse verdict stands.
    formula : str, sympy.Expr, Series or callable, optional
        Your own formula, in place of the engine's. It may use ``n`` and ``lambda``. A function
        takes ``R`` and the parameters by name, and may take ``n``, and ``lambda_`` or
        ``arrival_rate``. The formula is also tried in the law's other pieces, and on each side of
        the regime's branches. A rounded constant in it is judged to the digits given.
    remainder : number, optional
        The power of R that is claimed; ``-inf`` for an error below every power. By default, that of
        the engine's expansion. With a ``formula``, the claim is judged even where the engine
        derives nothing.
    log_power : number, default 0
        The power of log(R) that goes with ``remainder``.
    scaling : {"standard", "critical"}, default "standard"
        As for `derive.qed`.
    deadline, service_rate : str, sympy.Expr or number, optional
        Formulas in R and in parameters. By default they are the regime's, or ``T`` and ``mu``.

    Returns
    -------
    Check
        The verdict, which is numerical evidence and not a proof.

    Examples
    --------
    >>> check = rate("uniform(0, 6)", "ed", "wait", at={"mu": "1/3", "gamma": "1/10"})
    >>> check.verdict, round(check.observed, 2), round(check.constant, 4)
    ('confirmed', -1.0, -1.5)
    >>> rate("uniform(0, 6)", "ed", "wait", formula="6*gamma", remainder=-1).verdict
    'refuted'
    >>> claim = dict(formula="h(c) - c", remainder=-1/2, at={"c": 1, "mu": 1})
    >>> rate("exponential(mean=R)", "R + c", "wait", **claim).verdict
    'confirmed'
    >>> check = rate("exponential(mean=3)", "universal", "abandon", order=2, at={"mu": "1/3"})
    >>> check.verdict, round(check.observed, 2)
    ('confirmed', -1.0)
    """
    law, values = patience(law), named_values(at)
    growth = read_growth(regime, scaling, deadline, service_rate, law)
    if growth.is_universal and "n" in values:
        raise InputError("the check chooses the servers itself", "leave n out of at")
    parameters = {s.name: s for s in law.parameters if s.name != "R"} | growth.symbols
    text = MeasureText.read(measure, {*parameters, *values})
    statement = read_statement(
        formula, remainder, log_power, parameters, values, {"alpha", *text.parameters}
    )
    known = {*parameters, *text.parameters}
    if growth.regime and growth.regime.peak is Peak.DEADLINE:
        known.add("alpha")
    own = statement.own.names - {"R"} if statement.own else set()
    given = given_values(values, known | own, growth.symbols)
    if order is _FIRST and isinstance(regime, Expansion):
        order = regime.order
    kind = WorstQuestion if growth.is_universal else Question
    question = kind(law, growth, text, checked_order(order), statement)
    if not question.parameters - given.keys():
        return question.check(given, 0)
    check = at_several_points(
        partial(question.check, given), partial(on_other_branches, question, given)
    )
    return with_strangers_named(check, statement.needed - known - given.keys())
