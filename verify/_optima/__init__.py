"""The exact optimal staffing of one interval and of a day, with near ties settled exactly."""

from verify._optima.day_results import day_of

__all__ = ["day_of"]
