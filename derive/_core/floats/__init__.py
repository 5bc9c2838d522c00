"""Expressions as float64 code that bounds its own rounding, and their integrals by quadrature."""

from derive._core.floats.compiler import compiled, rough_function
from derive._core.floats.fractions import fraction_of
from derive._core.floats.functions import (
    FloatFormula,
    FloatIntegral,
    constant,
    float_integral,
    lines,
)
from derive._core.floats.lobatto import lobatto_nodes
from derive._core.floats.quadrature import Function, jumps
from derive._core.floats.runtime import gauss_rule

__all__ = [
    "FloatFormula",
    "FloatIntegral",
    "Function",
    "compiled",
    "constant",
    "float_integral",
    "fraction_of",
    "gauss_rule",
    "jumps",
    "lines",
    "lobatto_nodes",
    "rough_function",
]
