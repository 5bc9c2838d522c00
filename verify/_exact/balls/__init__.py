"""The exact measures in Arb's balls, with every error bounded. docs/proofs.md has the argument.

From the bottom: ``real`` proves facts about formulas, ``law`` reads a law with them, and ``queue``
integrates. No evaluator of `derive` has a part in any of them.
"""
