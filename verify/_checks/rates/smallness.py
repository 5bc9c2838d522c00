"""An exponentially small measure is within every power of any formula that is small too."""

import math
from dataclasses import replace

from derive._core.display import figure
from verify._checks.rates.verdict import plain_number
from verify._checks.results import CONFIRMED, INCONCLUSIVE, Check

# A value that falls faster than this power of R is taken to be below every power.
_STEEP = -12


def with_smallness_told(check: Check) -> Check:
    """Say so where a claim holds only since the exact value is itself below every power."""
    rows = check.table.rows[-2:]
    if check.verdict != CONFIRMED or check.observed != -math.inf or len(rows) < 2:
        return check
    (before, earlier, *_), (load, exact, formula, *_) = rows
    mp = exact.context
    if not (earlier and exact) or mp.log(abs(exact / earlier)) > _STEEP * mp.log(load / before):
        return check
    told = f"{check.reason}; the exact value is itself below every power of R"
    if not formula:
        return replace(check, reason=told)
    ratio = plain_number(formula / exact)
    told += (
        ", so any formula that is as small meets this bound; the formula is "
        f"{figure(ratio)} times the exact value at R = {figure(load, 1)}"
    )
    return replace(check, verdict=CONFIRMED if abs(ratio - 1) < 0.1 else INCONCLUSIVE, reason=told)
