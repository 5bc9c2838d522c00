"""Expressions as float64 code that bounds its own rounding, and their integrals by quadrature."""
