"""From expressions to vectorised float64 code."""
