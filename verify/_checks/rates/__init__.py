"""Measure how fast a formula's error falls with the load, and judge a claim about it."""
