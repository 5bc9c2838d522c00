"""The exact measures, in mpmath and in float64. They take a law, and no expansion."""
