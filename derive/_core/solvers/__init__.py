"""The cheapest choice of one option from each of many lists, bisection, and minima."""

from derive._core.solvers.choices import Options, Solution
from derive._core.solvers.highs import Highs
from derive._core.solvers.minima import local_minima
from derive._core.solvers.several import solve
from derive._core.solvers.signed import solve_signed

__all__ = ["Highs", "Options", "Solution", "local_minima", "solve", "solve_signed"]
