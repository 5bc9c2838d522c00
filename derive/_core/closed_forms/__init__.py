"""Bounded searches for integrals, inverses and expansions at 0. What is found is checked."""
