"""One-sided limits, and the sample points at which a symbolic result is checked."""
