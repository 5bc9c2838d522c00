"""Try a claim at several points, where its parameters are left open."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sympy import Expr

from derive._core import InputError
from verify._checks.rates.branches import other_branches, spread
from verify._checks.rates.points import MOST_POINTS
from verify._checks.rates.question import Question
from verify._checks.results import CONFIRMED, INCONCLUSIVE, NOT_APPLICABLE, REFUTED, Check, combined

_POINTS, _MOST_BRANCHES = 2, 12


def at_several_points(
    check_at: Callable[[int], Check], further: Callable[[list[Check]], Check] = combined
) -> Check:
    """A point at which the claim does not apply is passed over for the next."""
    checks: list[Check] = []
    for index in range(MOST_POINTS):
        checks.append(check_at(index))
        judged = [check for check in checks if check.verdict != NOT_APPLICABLE]
        if checks[-1].verdict == REFUTED:
            return combined(checks)
        if len(judged) == _POINTS:
            return further(checks)
    check = further(checks)
    if check.verdict != CONFIRMED or len(check.tried) > 1:
        return check
    refusal = next(other.reason for other in checks if other.verdict == NOT_APPLICABLE)
    return replace(
        check,
        verdict=INCONCLUSIVE,
        reason=f"{check.reason}, but at no other point tried does it apply, since {refusal}; "
        "give the open parameters values in at",
    )


def with_strangers_named(check: Check, strangers: set[str]) -> Check:
    """A misspelt name in a formula is given values like any parameter, and is then refuted."""
    if not strangers or check.verdict != REFUTED:
        return check
    note = f"; the symbol {min(strangers)} is not the queue's or the law's, and has no value in at"
    return replace(check, reason=check.reason + note)


def on_other_branches(question: Question, given: Mapping[str, Expr], checks: list[Check]) -> Check:
    """A user's claim may hold on the branch of the points so far, and on no other."""
    judged = [index for index, check in enumerate(checks) if check.verdict != NOT_APPLICABLE]
    if not judged or question.statement.is_empty:
        return combined(checks)
    index, names = judged[0], question.parameters - given.keys()
    if "alpha" in checks[index].at and "alpha" not in {s.name for s in question.law.parameters}:
        names -= {"delta"}  # The bound decides it.
    settings = [question.setting(given, k) for k in judged]
    branches = other_branches(settings, names, "T" in question.parameters)
    # A regime's name stands for its assumptions too, and a formula for n for none.
    if question.growth.regime and question.in_regime(given, index):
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
