"""The notation of the statements. The service rate is 1 throughout."""

import sympy
from sympy import Expr, sqrt

from derive.functions import NormalDensity, NormalHazard, NormalSurvival
from derive.symbols import beta

h, Phibar = NormalHazard, NormalSurvival
theta = sympy.Symbol("theta", positive=True)

ERLANG_A, ERLANG_B, ERLANG_C = "exponential(rate=theta)", "deterministic(0)", "survival(1)"
LOMAX = "lomax(shape=2, scale=1)"

F = Phibar(-beta) / NormalDensity(beta)
C = 1 / (1 + beta * F)


def qed_parts(g0: Expr) -> tuple[Expr, Expr, Expr]:
    """b, m and P, for a law with the density g0 at 0."""
    b = beta / sqrt(g0)
    return b, h(b) - b, 1 / (1 + sqrt(g0) * h(b) / h(-beta))
