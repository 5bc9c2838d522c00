"""Proved facts about real formulas: values, Taylor coefficients, signs, identities and integrals.

Integrals and roots are nodes of formulas, and evaluating them takes all the rest. So `implicit`
registers them with the evaluator, and is imported here.
"""

from verify._exact.balls.real import implicit

__all__ = ["implicit"]
