"""Check the restated results."""

from collections.abc import Callable, Iterator

import derive
from paper_checks._literature import costs, inequalities, measures, regimes
from paper_checks._literature.evidence import Result, Step
from paper_checks._restatements import Restatement, Restatements, restatement

RESULTS = (*regimes.RESULTS, *measures.RESULTS, *inequalities.RESULTS, *costs.RESULTS)


def literature(
    progress: Callable[[int, int], object] | None = None, *, only: str = ""
) -> Restatements:
    """Check results of other papers about this queue, and refute an error planted in each.

    The statements are our restatements, not checked against those papers' text.

    Parameters
    ----------
    progress : callable, optional
        It is called with the number of results done, and of all results.
    only : str, optional
        Check only the results whose origin or name holds this text, in any letter case.

    Returns
    -------
    Restatements

    Examples
    --------
    >>> [(row.origin, row.verdict) for row in literature(only="percentile")]
    [('Garnett, Mandelbaum & Reiman 2002', 'agrees')]
    """
    chosen = [r for r in RESULTS if str(only).lower() in f"{r.origin}: {r.name}".lower()]
    if not chosen:
        raise derive.InputError(
            f"no result has {only!r} in its origin or its name", "try an author, such as Whitt"
        )
    rows: list[Restatement] = []
    for done, found in enumerate(chosen):
        if progress:
            progress(done, len(chosen))
        rows.append(restatement(found.origin, found.name, found.statement, list(_steps(found))))
    return Restatements(tuple(rows))


def _steps(found: Result) -> Iterator[Step]:
    try:
        yield from found.steps()
    except derive.Error as failure:
        yield Step("refusal", False, str(failure))
