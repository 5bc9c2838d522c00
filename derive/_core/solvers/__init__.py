"""The cheapest choice of one option from each of many lists, and bisection."""

from derive._core.solvers.choices import Options
from derive._core.solvers.highs import Highs
from derive._core.solvers.several import solve

__all__ = ["Highs", "Options", "solve"]
