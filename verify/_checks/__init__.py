"""Verdicts on claims: the rate of one formula, and the theorems for one law."""
