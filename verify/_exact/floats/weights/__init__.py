"""Any measure in float64, with an estimate of its error."""
