"""A law's formulas as text, a LaTeX sheet, JSON or a Python module."""
