"""The exact measures in float64, for arrays of queues."""
