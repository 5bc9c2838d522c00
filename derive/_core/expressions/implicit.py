"""The kinds of node that hold a function, as their evaluators see them."""

import sympy
from sympy import Expr, S


class AreaNode(sympy.Function):
    """``(f, a, b)`` or ``(f, a, b, start, end)``: the integral of the ``Lambda`` f from a to b."""

    @property
    def domain(self) -> tuple[Expr, Expr]:
        """The range on which the function is taken to be regular."""
        return self.args[3:] or (self.args[1], S.Infinity)


class RootNode(sympy.Function):
    """``(f, y, a, b)``: the point between a and b at which the increasing f takes the value y."""


class BellNode(sympy.Function):
    """``(f, a, b)``: the integral over a <= 0 <= b of an analytic f that falls away from near 0."""
