"""Staffing several intervals under constraints on the whole day (Section 5 of the paper)."""
