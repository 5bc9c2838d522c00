"""Symbolic derivation for the M/M/n+G queue: laws, expansions, staffing rules and plans."""

from derive import functions, laws, symbols, typing
from derive._asymptotics.costs.cheapest import CostStaffing, cheapest
from derive._asymptotics.costs.rule import CostRule, cost_rule
from derive._asymptotics.costs.uncertain import Uncertain, uncertain
from derive._asymptotics.export.sheet import export
from derive._asymptotics.plans.convexity import Convexity, convexity
from derive._asymptotics.plans.plan import Plan, plan
from derive._asymptotics.regimes.entry import ed, ed_qed, expand, qd, qed
from derive._asymptotics.regimes.expansion import ED, EDQED, QD, QED, Expansion
from derive._asymptotics.regimes.steps import Step, Steps
from derive._asymptotics.regimes.universal import Universal, universal
from derive._asymptotics.series import Series
from derive._asymptotics.staffing.approximate import approximate
from derive._asymptotics.staffing.staff import staff
from derive._core.display import Table
from derive._core.errors import AccuracyWarning, AssumptionError, Error, InputError, PrecisionError
from derive._core.kernel import Kernel
from derive._fitting.entry import fit
from derive._fitting.results import Candidates, Fit
from derive._model.arrivals import Scenarios
from derive._model.results import Approximation, Staffing
from derive._model.targets import Cost
from derive.laws._patience import Patience
from derive.laws._spec import patience

__all__ = [
    "ED",
    "EDQED",
    "QD",
    "QED",
    "AccuracyWarning",
    "Approximation",
    "AssumptionError",
    "Candidates",
    "Convexity",
    "Cost",
    "CostRule",
    "CostStaffing",
    "Error",
    "Expansion",
    "Fit",
    "InputError",
    "Kernel",
    "Patience",
    "Plan",
    "PrecisionError",
    "Scenarios",
    "Series",
    "Staffing",
    "Step",
    "Steps",
    "Table",
    "Uncertain",
    "Universal",
    "approximate",
    "cheapest",
    "convexity",
    "cost_rule",
    "ed",
    "ed_qed",
    "expand",
    "export",
    "fit",
    "functions",
    "laws",
    "patience",
    "plan",
    "qd",
    "qed",
    "staff",
    "symbols",
    "typing",
    "uncertain",
    "universal",
]
