"""The values of measures in given queues, by one regime and order."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from sympy import oo

from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.derived import derived
from derive._asymptotics.regimes.general_rule import first_changing
from derive._asymptotics.staffing.placed import Queues, retimed, series_values
from derive._asymptotics.universal.formula import universal_series
from derive._core.types import Floats
from derive._model.inequalities import plain_formula
from derive._model.measures import Measure
from derive._model.regimes import Regime
from derive.laws._patience import Patience
from derive.laws._rough import rough_law


def universal_point(queues: Queues) -> dict[str, Floats]:
    load, service, servers, deadline = queues
    return {"R": load, "mu": service, "n": servers} | ({} if deadline is None else {"T": deadline})


def universal_values(
    law: Patience, order: int, measures: Sequence[Measure], queues: Queues
) -> Floats:
    """A row for each measure, with no guard against rounding; nan in a queue that is not stable."""
    out = np.full((len(measures), queues.load.size), np.nan)
    stable = queues.servers > queues.load * rough_law(law).never_leave
    some = queues.among(stable)
    with np.errstate(all="ignore"):
        for row, measure in zip(out, measures if stable.any() else (), strict=False):
            if measure.quantity.parts:
                formula = universal_series(law, measure, order).formula
                row[stable] = formula.floats_at(universal_point(some))[0]
            else:
                row[stable] = plain_formula(measure)(*some)[0]
    return out


def regime_values(
    law: Patience, regime: Regime, order: int, measures: Sequence[Measure], queues: Queues
) -> Floats:
    """As a rule needs them: the order counts from the first term that changes with n."""
    out = np.empty((len(measures), queues.load.size))
    for row, written in zip(out, measures, strict=True):
        if not written.quantity.parts:
            row[:] = plain_formula(written)(*queues)[0]
            continue
        measure, own = retimed(written, queues)
        if not measure.needs_deadline:
            own = with_own_deadline(measures, queues)
        row[:] = series_values(law, regime, _telling_series(law, regime, measure, order), own)
    return out


def with_own_deadline(measures: Sequence[Measure], queues: Queues) -> Queues:
    """The queues, with the first time in the measures' events for a deadline."""
    for measure in measures:
        if measure.quantity.parts and (found := retimed(measure, queues))[0].needs_deadline:
            return found[1]
    return queues


@lru_cache(maxsize=1024)
def _telling_series(law: Patience, regime: Regime, measure: Measure, order: int) -> NamedSeries:
    for skipped in range(3):
        first = derived(regime, law, 1 + skipped).series(measure)
        if (
            first.remainder == -oo
            or first.prefactor != 1
            or first_changing(first, regime.grade) is not None
        ):
            return derived(regime, law, order + skipped).series(measure)
    return derived(regime, law, order).series(measure)
