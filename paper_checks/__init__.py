"""Mandelbaum & Zeltyn's formulas and printed numbers, held against `derive` and `verify`.

*Staffing many-server queues with impatient customers: constraint satisfaction in call centers*,
preprint of 15 August 2008. Its formulas and numbers are typed in here, and nowhere else. Its
advice is policy that `derive` follows: Table 1, Remarks 4.7 and 5.2, Propositions 5.1 and 5.2.

`literature` does the same for results of other papers about this queue, as we restate them.
"""

from collections.abc import Callable

from derive import AccuracyWarning
from derive._core import without_warnings
from paper_checks import (
    _constants,
    _remark_5_2,
    _section_2,
    _section_4,
    _section_5,
    _section_6,
    _table_1,
)
from paper_checks._example_day import EXAMPLE_DAY, EXAMPLE_LOG, example_day
from paper_checks._findings import Finding, Findings
from paper_checks._literature.run import literature
from paper_checks._restatements import Restatement, Restatements

__all__ = [
    "EXAMPLE_DAY",
    "EXAMPLE_LOG",
    "Finding",
    "Findings",
    "Restatement",
    "Restatements",
    "example_day",
    "literature",
    "run",
]

_GROUPS = (
    _section_2.regimes,
    _table_1.advice,
    _section_2.example_2_1,
    _section_4.qed_formulas,
    _section_4.ed_formulas,
    _section_4.ed_qed_formulas,
    _section_4.theorem_4_2_hypothesis,
    _constants.qed,
    _constants.ed,
    _constants.ed_qed,
    _section_5.formulas,
    _section_5.remark_5_3_scaling,
    _section_5.theorems,
    _remark_5_2.proof,
    _section_6.section_6_1,
    _section_6.section_6_2,
    _section_6.section_6_3,
    _section_6.section_6_4,
)


def run(progress: Callable[[int, int], object] | None = None) -> Findings:
    """Check every claim.

    Parameters
    ----------
    progress : callable, optional
        It is called with the number of groups of claims done, and of all groups.

    Returns
    -------
    Findings

    Examples
    --------
    >>> run().ok  # doctest: +SKIP
    True
    """
    findings: list[Finding] = []
    for done, group in enumerate(_GROUPS):
        if progress:
            progress(done, len(_GROUPS))
        with without_warnings(AccuracyWarning):  # the rules are held against exact values here
            findings += group()
    return Findings(tuple(findings))
