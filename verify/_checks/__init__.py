"""Verdicts on claims: the rate of one formula, and the theorems for one law."""

from verify._checks.results import CAUTION

__all__ = ["CAUTION"]
