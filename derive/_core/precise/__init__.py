"""Evaluation of expressions to any precision, with cancellation tracked and made up for."""
