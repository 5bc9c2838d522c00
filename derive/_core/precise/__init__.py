"""Evaluation of expressions to any precision, with cancellation tracked and made up for."""

from derive._core.precise.contexts import NotReal, Raw, bits_for, context, public, rounded_up
from derive._core.precise.program import Program, number
from derive._core.precise.roots import increasing_root
from derive._core.precise.signs import compare, sign

__all__ = [
    "NotReal",
    "Program",
    "Raw",
    "bits_for",
    "compare",
    "context",
    "increasing_root",
    "number",
    "public",
    "rounded_up",
    "sign",
]
