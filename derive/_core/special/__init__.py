"""Our own sympy functions. The evaluators below know them by their names alone."""
