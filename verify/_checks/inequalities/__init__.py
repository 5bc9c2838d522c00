"""Inequalities over a box of parameters: a search for a counterexample, and the verdict."""
