"""Building, rewriting and surveying sympy's trees, without evaluating them."""
