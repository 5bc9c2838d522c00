"""The programmes (5.3) and (5.11) as the paper states them, solved by scipy.

They are for the hyperexponential law of Section 6, and its mean service time of 3 minutes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from scipy import optimize

from derive._core import Floats
from derive.symbols import beta, mu
from paper_checks._typed import P_a, P_w, g0

_SERVICE_RATE, _MEANS = 1 / 3, np.array([[1.0], [5.0]])


def _abandonment(loads: Floats) -> Callable[[Any], float]:
    """The constraint of (5.3) over sqrt(lambda), as a function of the intervals' betas."""
    typed = (P_a * P_w).subs({mu: _SERVICE_RATE, g0: np.mean(1 / _MEANS)})
    each, shares = sympy.lambdify(beta, typed, "scipy"), loads / loads.sum()
    return lambda grades: (
        np.sum(np.sqrt(shares) * each(grades)) / np.sqrt(loads.sum() * _SERVICE_RATE)
    )


def _least(cost: Callable[[Floats], Any], used: Callable[[Floats], Any], size: int) -> Floats:
    found = optimize.minimize(
        cost,
        np.full(size, 0.5),
        method="SLSQP",
        constraints={"type": "eq", "fun": lambda point: used(point) - 1},
        options={"ftol": 1e-12},
    )
    return found.x if found.success else np.full(size, np.nan)


def qed_grades(loads: Floats, costs: Floats, abandon: float) -> Floats:
    """The betas that solve (5.3)."""
    weights, constraint = costs * np.sqrt(loads / loads.sum()), _abandonment(loads)
    return _least(lambda b: weights @ b, lambda b: constraint(b) / abandon, loads.size)


def common_grade(loads: Floats, abandon: float) -> float:
    """The one beta for all intervals at which the constraint of (5.3) binds."""
    constraint = _abandonment(loads)
    return optimize.brentq(lambda grade: constraint(grade) - abandon, -5, 5, xtol=1e-13)


def ed_shortfalls(loads: Floats, costs: Floats, wait: float) -> Floats:
    """The gammas that solve (5.11). Its unknowns are taken to be their quantiles."""
    shares = loads / loads.sum()

    def cdf(times: Floats) -> Floats:
        return np.mean(1 - np.exp(-times / _MEANS), axis=0)

    def truncated_mean(times: Floats) -> Floats:
        return np.mean(_MEANS * (1 - np.exp(-times / _MEANS)), axis=0)

    times = _least(
        lambda w: -(costs * shares) @ cdf(w),
        lambda w: shares @ truncated_mean(w) / wait,
        loads.size,
    )
    return cdf(times)
