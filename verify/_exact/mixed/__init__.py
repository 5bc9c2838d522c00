"""Measures under an uncertain arrival rate: each mean is pooled, and then the formula applies."""
