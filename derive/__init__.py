"""Symbolic derivation for the M/M/n+G queue: laws, expansions, staffing rules and plans."""

from derive import functions, laws, symbols
from derive._errors import AssumptionError, Error, InputError, PrecisionError
from derive._export import export
from derive._plans.convexity import Convexity, convexity
from derive._plans.plan import Plan, plan
from derive._regimes.entry import ed, ed_qed, qd, qed
from derive._regimes.expansion import Expansion
from derive._series import Series
from derive._staffing.approximate import approximate
from derive._staffing.results import Approximation, Staffing
from derive._staffing.staff import staff
from derive._staffing.targets import Cost
from derive.laws._patience import Patience
from derive.laws._spec import patience

__all__ = [
    "Approximation",
    "AssumptionError",
    "Convexity",
    "Cost",
    "Error",
    "Expansion",
    "InputError",
    "Patience",
    "Plan",
    "PrecisionError",
    "Series",
    "Staffing",
    "approximate",
    "convexity",
    "ed",
    "ed_qed",
    "export",
    "functions",
    "laws",
    "patience",
    "plan",
    "qd",
    "qed",
    "staff",
    "symbols",
]
