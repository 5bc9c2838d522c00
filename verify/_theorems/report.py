"""Run every check for one law."""

from collections.abc import Callable
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any

from derive import _limits
from derive._errors import InputError
from derive._limits import brief
from derive._numbers import POSITIVE, constant
from derive.laws._spec import patience
from verify._checks import Check, Report
from verify._theorems import days, propositions, staffing
from verify._theorems.expansions import expansion_checks

# Checks that share exact values stay together, as one task for an executor.
_TASKS: tuple[Callable[..., list[Check]], ...] = (
    partial(expansion_checks, family="qed"),
    partial(expansion_checks, family="critical"),
    staffing.theorem_4_1,
    partial(expansion_checks, family="ed"),
    staffing.theorem_4_2,
    partial(expansion_checks, family="ed_qed"),
    staffing.theorem_4_3_converses,
    staffing.theorem_4_4,
    partial(expansion_checks, family="qd"),
    days.theorem_5_1,
    days.theorem_5_2,
    propositions.propositions,
)


def theorems(
    law: Any,
    *,
    service_rate: Any = 1,
    order: int = 1,
    executor: Executor | None = None,
    progress: Callable[[int, int], Any] | None = None,
) -> Report:
    """Check Theorems 4.1 to 5.2, Propositions 5.1 and 5.2, and the expansions up to ``order``.

    ``executor`` is any ``concurrent.futures`` executor, such as Dask's ``client.get_executor()``.
    ``progress`` is called with the number of tasks done, and of all tasks.
    """
    law = patience(law)
    law._require_numbers()
    arguments = (
        law,
        constant(service_rate, "service_rate", POSITIVE),
        _limits.whole_number(order, "order", _limits.ORDER),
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
