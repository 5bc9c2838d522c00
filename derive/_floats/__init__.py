"""Formulas and their integrals in float64: a route to a law's values that uses no closed form."""
