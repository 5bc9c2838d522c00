"""The exact optimal staffing of one interval and of a day, with near ties settled exactly."""

from verify._optima.day_results import day_of, further_measures, measure_columns
from verify._optima.interval import all_met

__all__ = ["all_met", "day_of", "further_measures", "measure_columns"]
