"""The advice of Mandelbaum & Zeltyn on a target: which regime, and whether it needs servers.

This is policy that is typed in, not derived. `paper_checks` holds it against the paper.
"""

import numpy as np

from derive._asymptotics.staffing.cases import Cases, weight_name
from derive._core.reading.numbers import as_float
from derive._core.types import Flags, FloatOrArray, Floats, Words
from derive._model.measures import Measure
from derive._model.regimes import ED, ED_QED, QED
from derive._model.targets import Target, without_servers
from derive.laws._patience import Patience
from derive.laws._rough import rough_law

# Table 1: loads in the hundreds are large, and a tenth is a loose bound.
LARGE_LOAD, LOOSE = 100, 0.1
_SLACK = 1 - 1e-12


def table_1(law: Patience, target: Target, cases: Cases) -> Words:
    """The regime that Table 1 recommends. Where it allows two, the one that it names first."""
    loose = np.zeros(cases["R"].shape, bool)
    regimes = np.full(loose.shape, ED.name, dtype=object)
    if target.on_flow:
        loose = cases["alpha"] >= LOOSE * _SLACK * _cost_without_servers(law, target, cases)
    elif target.at_deadline:
        loose = cases["T"] >= LOOSE * _SLACK * as_float(law.mean)
        # Past the share of callers who would wait until the deadline, abandonment decides.
        cut = (not target.rises) | (cases["alpha"] < rough_law(law).survival(cases["T"]))
        regimes[cut] = ED_QED.name
    regimes[~(loose & (cases["R"] >= LARGE_LOAD * _SLACK))] = QED.name
    return regimes


def always_met(law: Patience, target: Target, cases: Cases) -> Flags:
    """Where a target needs no rule: Remark 4.7, and its like for the other measures."""
    if target.rises:
        return cases["alpha"] == 0
    if law.never_leave != 0:
        return np.zeros(cases["R"].shape, bool)
    return _cost_without_servers(law, target, cases) * (1 - 1e-15) <= cases["alpha"]


def _cost_without_servers(law: Patience, target: Target, cases: Cases) -> FloatOrArray:
    return sum(
        cases.get(weight_name(m), 1.0) * unstaffed(law, m, cases.get("T", np.zeros(1)))
        for m in target.weights
    )


def unstaffed(law: Patience, measure: Measure, deadline: Floats) -> FloatOrArray:
    """The measure when everybody waits out their patience."""
    rough = rough_law(law)

    def patient(at_deadline: bool) -> FloatOrArray:
        stay = 1 - rough.balking
        return np.where(deadline > 0, rough.survival(deadline), stay) if at_deadline else stay

    return without_servers(measure, lambda: as_float(law.mean), patient, 1.0)
