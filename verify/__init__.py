"""Exact measures and optima of the M/M/n+G queue, and numerical checks of asymptotic claims."""

from derive._model import MeasureArrays
from verify._checks.costs.cost_rate import cost_rate
from verify._checks.costs.uncertain_rate import uncertain_rate
from verify._checks.inequalities.holds import holds
from verify._checks.inequalities.result import BoxCheck
from verify._checks.proofs.prove import prove
from verify._checks.proofs.result import Proof
from verify._checks.rates.rate import rate
from verify._checks.results import Check, Report
from verify._checks.rules.rule import rule
from verify._checks.theorems.report import theorems
from verify._exact.balls.queue.measures import Enclosure, enclose
from verify._exact.entry import exact, exact_array
from verify._exact.precise.measures import Measures
from verify._optima.cheapest import Cheapest, cheapest
from verify._optima.day import optimal_plan
from verify._optima.day_results import OptimalPlan, StaffedDay
from verify._optima.interval import Optimum, optimal

__all__ = [
    "BoxCheck",
    "Cheapest",
    "Check",
    "Enclosure",
    "MeasureArrays",
    "Measures",
    "OptimalPlan",
    "Optimum",
    "Proof",
    "Report",
    "StaffedDay",
    "cheapest",
    "cost_rate",
    "enclose",
    "exact",
    "exact_array",
    "holds",
    "optimal",
    "optimal_plan",
    "prove",
    "rate",
    "rule",
    "theorems",
    "uncertain_rate",
]
