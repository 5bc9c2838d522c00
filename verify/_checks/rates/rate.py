"""The convergence rate of an expansion, or of a user's own formula, against the exact measure."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from derive._asymptotics import Series, named_form
from derive._core import InputError, Number, as_float, checked_order, constant, keeps_precision
from derive._model import (
    LawLike,
    MeasureName,
    Peak,
    RegimeName,
    ScalingName,
    measure_named,
    patience,
    regime_named,
)
from verify._checks.rates.branches import other_branches, spread
from verify._checks.rates.formulas import FormulaLike, UserFormula
from verify._checks.rates.points import MOST_POINTS, given_values
from verify._checks.rates.question import Question
from verify._checks.results import CONFIRMED, INCONCLUSIVE, NOT_APPLICABLE, REFUTED, Check, combined

_POINTS, _MOST_BRANCHES = 2, 12


@keeps_precision
def rate(
    law: LawLike,
    regime: RegimeName,
    measure: MeasureName,
    order: int = 1,
    *,
    at: Mapping[str, Number] | Mapping[sympy.Symbol, Number] | None = None,
    formula: FormulaLike | Series | None = None,
    remainder: Number | None = None,
    log_power: Number = 0,
    scaling: ScalingName = "standard",
) -> Check:
    """Measure the power of R in ``|exact - formula|``, at real-valued n, and judge the claim.

    The claim is that the error is ``O(R**remainder * log(R)**log_power)``. In the QD regime the
    error is taken relative to the series' exponentially small prefactor.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it. It may hold symbols.
    regime : {"qed", "ed", "ed_qed", "qd"}
        How the servers and the deadline grow with the load R.
    measure : str
        The name of a measure, as in a `derive.Expansion`.
    order : int, default 1
        The order of the engine's expansion, from 1 to 10.
    at : mapping, optional
        Values for mu, the regime's parameters and any other symbol. What it leaves open is tried at
        two unremarkable points, and the worse verdict stands.
    formula : str, sympy.Expr, Series or callable, optional
        Your own formula, in place of the engine's. A function takes ``R`` and the parameters by
        name. It is also tried in the law's other pieces, and on each side of the regime's branches.
    remainder : number, optional
        The power of R that is claimed; ``-inf`` for an error below every power. By default, that of
        the engine's expansion.
    log_power : number, default 0
        The power of log(R) that goes with ``remainder``.
    scaling : {"standard", "critical"}, default "standard"
        As for `derive.qed`.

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
    """
    sequence, wanted = regime_named(regime, scaling), measure_named(measure)
    order = checked_order(order)
    if isinstance(formula, Series):
        if remainder is None:
            remainder, log_power = formula.remainder, int(named_form(formula).logarithmic)
        formula = formula.expr
    own = None if formula is None else UserFormula(formula)
    law = patience(law)
    queue = {"mu", *sequence.parameters, *(symbol.name for symbol in law.parameters)}
    known = queue | ({"alpha"} if sequence.peak is Peak.DEADLINE else set())
    given = given_values(at, known | (own.names if own else set()))
    stated = None
    if remainder is not None:
        nothing = remainder in (-math.inf, -sympy.oo, "-oo", "-inf")
        power = -math.inf if nothing else as_float(constant(remainder, "remainder"))
        stated = power, as_float(constant(log_power, "log_power"))
    question = Question(law, sequence, wanted, order, own, stated)
    if not question.parameters - given.keys():
        return question.check(given, 0)
    check = _at_several_points(question, given)
    strangers = sorted(own.needed - known - given.keys()) if own else []
    if strangers and check.verdict == REFUTED:
        note = (
            f"; the symbol {strangers[0]} is not the queue's or the law's, and has no value in at"
        )
        return replace(check, reason=check.reason + note)
    return check


def _at_several_points(question: Question, given: Mapping[str, Expr]) -> Check:
    """A point at which the claim does not apply is passed over for the next."""
    checks: list[Check] = []
    for index in range(MOST_POINTS):
        checks.append(question.check(given, index))
        judged = [check for check in checks if check.verdict != NOT_APPLICABLE]
        if checks[-1].verdict == REFUTED:
            return combined(checks)
        if len(judged) == _POINTS:
            return _on_other_branches(question, given, checks)
    check = _on_other_branches(question, given, checks)
    if check.verdict != CONFIRMED or len(check.tried) > 1:
        return check
    refusal = next(other.reason for other in checks if other.verdict == NOT_APPLICABLE)
    return replace(
        check,
        verdict=INCONCLUSIVE,
        reason=f"{check.reason}, but at no other point tried does it apply, since {refusal}; "
        "give the open parameters values in at",
    )


def _on_other_branches(question: Question, given: Mapping[str, Expr], checks: list[Check]) -> Check:
    """A user's claim may hold on the branch of the points so far, and on no other."""
    judged = [index for index, check in enumerate(checks) if check.verdict != NOT_APPLICABLE]
    if not judged or not (question.own or question.stated):
        return combined(checks)
    index, names = judged[0], question.parameters - given.keys()
    if "alpha" in checks[index].at and "alpha" not in {s.name for s in question.law.parameters}:
        names -= {"delta"}  # The bound decides it.
    settings = [question.setting(given, k) for k in judged]
    branches = other_branches(settings, names, "T" in question.parameters)
    if question.in_regime(given, index):
        branches = [values for values in branches if question.in_regime({**given, **values}, index)]
    for values in spread(branches, _MOST_BRANCHES):
        checks = [*checks, _on_branch(question, {**given, **values}, index)]
        if checks[-1].verdict == REFUTED:
            break
    check = combined(checks)
    if check.verdict != CONFIRMED or len(branches) <= _MOST_BRANCHES:
        return check
    note = f"; of {len(branches)} further branches, {_MOST_BRANCHES} were tried"
    return replace(check, reason=check.reason + note)


def _on_branch(question: Question, given: Mapping[str, Expr], index: int) -> Check:
    try:
        return question.check(given, index)
    except (ValueError, ArithmeticError, InputError) as failure:
        reason = f"the check fails on another branch of the result: {failure}"
        return Check(
            question.name, INCONCLUSIVE, reason, at=dict(question.setting(given, index).at)
        )
