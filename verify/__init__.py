"""Exact measures and optima of the M/M/n+G queue, and numerical checks of asymptotic claims."""

from derive._staffing.results import MeasureArrays
from verify._arrays import exact_array
from verify._checks import Check, Report
from verify._exact import Measures, exact
from verify._optimal import Optimum, optimal
from verify._plan_results import OptimalPlan, StaffedDay
from verify._plans import optimal_plan
from verify._rates.rate import rate
from verify._theorems.report import theorems

__all__ = [
    "Check",
    "MeasureArrays",
    "Measures",
    "OptimalPlan",
    "Optimum",
    "Report",
    "StaffedDay",
    "exact",
    "exact_array",
    "optimal",
    "optimal_plan",
    "rate",
    "theorems",
]
