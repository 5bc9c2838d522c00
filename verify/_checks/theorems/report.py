"""Run every check for one law."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from functools import partial

from sympy import Expr

from derive._core import (
    POSITIVE,
    AssumptionError,
    InputError,
    Number,
    PrecisionError,
    brief,
    checked_order,
    constant,
    keeps_precision,
)
from derive._model import CRITICAL_QED, ED, ED_QED, QD, QED, LawLike, Patience, concrete_law
from verify._checks.rates.points import service_rates
from verify._checks.results import INCONCLUSIVE, Check, Report, combined, not_applicable
from verify._checks.theorems import days, propositions, staffing
from verify._checks.theorems.expansions import expansion_checks


@dataclass(frozen=True)
class _Task:
    """Checks that share exact values stay together, as one task for an executor."""

    name: str
    checks: Callable[[Patience, Expr, int], list[Check]]
    has_rule: bool = False
    """Whether it holds a rule to its bound, which is all that it does at order 0."""

    @keeps_precision
    def __call__(self, law: Patience, service_rate: Expr, order: int) -> list[Check]:
        try:
            checks = self.checks(law, service_rate, order)
            others = service_rates(law, service_rate)[1:] if self.has_rule else ()
            again = [check for rate in others for check in self.checks(law, rate, 0)]
        except AssumptionError as refusal:
            return [not_applicable(self.name, refusal)]
        except PrecisionError as failure:
            return [Check(self.name, INCONCLUSIVE, str(failure))]
        return [combined([check, *(c for c in again if c.name == check.name)]) for check in checks]


_TASKS = (
    _Task("QED expansions", partial(expansion_checks, scaling=QED)),
    _Task("QED critical expansions", partial(expansion_checks, scaling=CRITICAL_QED)),
    _Task("Theorem 4.1", staffing.theorem_4_1, has_rule=True),
    _Task("ED expansions", partial(expansion_checks, scaling=ED)),
    _Task("Theorem 4.2", staffing.theorem_4_2, has_rule=True),
    _Task("ED+QED expansions", partial(expansion_checks, scaling=ED_QED)),
    _Task("Theorem 4.3, the converses", staffing.theorem_4_3_converses),
    _Task("Theorem 4.4", staffing.theorem_4_4, has_rule=True),
    _Task("QD expansions", partial(expansion_checks, scaling=QD)),
    _Task("Theorem 5.1", days.theorem_5_1, has_rule=True),
    _Task("Theorem 5.2", days.theorem_5_2, has_rule=True),
    _Task("Propositions 5.1 and 5.2", propositions.propositions),
)


@keeps_precision
def theorems(
    law: LawLike,
    *,
    service_rate: Number = 1,
    order: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Report:
    """Check Theorems 4.1 to 5.2, Propositions 5.1 and 5.2, and the expansions up to ``order``.

    Parameters
    ----------
    law : str, Patience or distribution
        The patience law, as `derive.patience` takes it, with no symbols.
    service_rate : number, default 1
        One over the mean service time. A rate of 1 would hide a misplaced mu, so each expansion,
        and each rule's feasibility, is then tried at another too.
    order : int, default 1
        The highest order that is checked, from 1 to 10.
    executor : concurrent.futures.Executor, optional
        Runs the checks side by side. Dask's ``client.get_executor()`` is one.
    progress : callable, optional
        It is called with the number of tasks done, and of all tasks.

    Returns
    -------
    Report
        A `Check` for each claim. One whose hypotheses the law fails is "not applicable".

    Examples
    --------
    >>> report = theorems("deterministic(2)")
    >>> report.ok, report[0].name, report[0].verdict
    (True, 'QED delay, order 1', 'confirmed')
    """
    law = concrete_law(law)
    arguments = (
        law,
        constant(service_rate, "service_rate", POSITIVE),
        checked_order(order),
    )
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {brief(executor)}")
    tell = progress or (lambda done, total: None)
    tell(0, len(_TASKS))
    if executor is None:
        results = []
        for task in _TASKS:
            results.append(task(*arguments))
            tell(len(results), len(_TASKS))
    else:
        if hasattr(executor, "get_executor"):  # a Dask client's own futures are of another kind
            executor = executor.get_executor()
        futures = [executor.submit(task, *arguments) for task in _TASKS]
        for done, _ in enumerate(as_completed(futures), start=1):
            tell(done, len(_TASKS))
        results = [future.result() for future in futures]
    return Report(f"Checks for {law}", tuple(check for checks in results for check in checks))
