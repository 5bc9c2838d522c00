"""Verdicts on claims about the optimal number of servers."""
