"""The numbers that generated code holds."""

import math

import sympy
from sympy import Expr

from derive._core.expressions.implicit import AreaNode
from derive._core.expressions.landmarks import landmarks
from derive._core.precise.contexts import BELOW_FLOATS, NotReal
from derive._core.precise.program import number
from derive._core.precise.signs import sign


def cuts_in(node: AreaNode) -> str:
    """Where the integral must be cut, so that the quadrature sees each narrow feature."""
    function = node.args[0]
    points = landmarks(function.expr, function.variables[0]).cuts(0, math.inf).tolist()
    return repr(points) if points else ""


def literal(constant: Expr) -> str:
    """A constant that float64 cannot hold becomes nan, which sends its points to mpmath."""
    if constant in (sympy.oo, -sympy.oo):
        return "np.inf" if constant > 0 else "(-np.inf)"
    try:
        precise = number(constant, 64, BELOW_FLOATS)
    except NotReal:
        return "np.nan"
    value = float(precise)
    if not math.isfinite(value) or (abs(value) < 1e-300 and sign(constant) != 0):
        return "np.nan"
    return f"({value!r})" if value < 0 else repr(value)
