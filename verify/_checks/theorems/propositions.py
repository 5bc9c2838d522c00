"""Propositions 5.1 and 5.2, against a search of the whole of (5.11) for three intervals."""

from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np
from sympy import Expr

from derive._asymptotics import convexity, unjudged_plan
from derive._core import Floats, as_float
from derive._core.floats import rough_function
from derive._model import Patience, pieces_of, rough_law
from verify._checks.results import CONFIRMED, REFUTED, Check, not_applicable
from verify._checks.theorems.days import continuity_flaw, fluid_target

_SHARES = ((0.2, 0.3, 0.5), (0.1, 0.27, 0.63), (0.3, 0.33, 0.37))
_NAMES = {
    "decreasing": "Proposition 5.1 decreasing hazard, equal gammas",
    "increasing": "Proposition 5.2 increasing hazard, extreme gammas",
}
_STEPS, _CLOSE = 240, 1e-6


def searched(law: Patience, shares: Floats, target: float) -> tuple[Floats, float]:
    """The best gammas on a grid of the intervals' waits, and their objective."""
    top = as_float(1 - law.never_leave)
    levels = top / (1 + np.exp(-np.linspace(-13, 14, 6001)))
    waits = rough_function(law.truncated_mean)(rough_law(law).quantile(levels))
    best, most = (np.zeros(3), -1.0), as_float(law.mean)
    for first, second, last in permutations(range(3)):
        u, v = np.meshgrid(
            *(
                np.append(np.linspace(0, min(most, target / shares[i]), _STEPS), target)
                for i in (first, second)
            )
        )
        w = (target - shares[first] * u - shares[second] * v) / shares[last]
        possible = (w > -1e-12 * target) & (w <= most * (1 + 1e-12))
        gammas = np.empty((3, int(possible.sum())))
        gammas[[first, second, last]] = np.interp(
            [u[possible], v[possible], w[possible]], waits, levels, left=0, right=top
        )
        objective = shares @ gammas
        if objective.size and objective.max() > best[1]:
            best = gammas[:, objective.argmax()], float(objective.max())
    return best


def equal_gammas_fault(gammas: Floats, shares: Floats, target: float, mean: float) -> str:
    # The search interpolates a table whose levels are half a percent apart.
    return "" if np.ptp(gammas) < 1e-2 * gammas.max() else "the gammas differ"


def extreme_gammas_fault(gammas: Floats, shares: Floats, target: float, mean: float) -> str:
    """The first of the proposition's five statements that fails."""
    full, empty = gammas < _CLOSE, gammas > 1 - _CLOSE
    between, used, goal = shares[~full & ~empty], shares[empty].sum(), target / mean
    exact = any(
        abs(sum(subset) - goal) < 1e-12 for size in (1, 2) for subset in combinations(shares, size)
    )
    own = between.sum()
    statements = (
        between.size <= 1,
        not between.size or used < goal < used + own,
        not exact or (not between.size and abs(used - goal) < 1e-9),
        not between.size
        or all(own <= other for other in shares[empty] if used - other + own < goal),
        not between.size or all(own <= other for other in shares[full] if used + other > goal),
    )
    return next(
        (f"statement {k} fails" for k, holds in enumerate(statements, start=1) if not holds), ""
    )


def structure_check(
    name: str, law: Patience, service_rate: Expr, targets: list[float], fault_of: Callable[..., str]
) -> Check:
    mean, at = as_float(law.mean), {"T": tuple(targets)}
    for target in targets:
        for shares in map(np.array, _SHARES):
            gammas, objective = searched(law, shares, target)
            derived = unjudged_plan(
                law, arrival_rates=shares, service_rate=service_rate, wait=target, regime="ed"
            ).parameters["gamma"]
            fault = fault_of(gammas, shares, target, mean) or fault_of(
                derived, shares, target, mean
            )
            if not fault and abs(shares @ derived - objective) > 1e-4 * objective:
                fault = "derive.plan does not reach the objective of the search"
            if fault:
                found = ", ".join(f"{value:.4f}" for value in gammas)
                return Check(
                    name,
                    REFUTED,
                    f"{fault} at r = {tuple(shares.tolist())}, T = {target:.4g}, "
                    f"where the best gammas are {found}",
                    at=at,
                )
    count = len(targets) * len(_SHARES)
    return Check(
        name,
        CONFIRMED,
        "a search of all of (5.11) finds this structure, and derive.plan's optimum, "
        f"on {count} days of three intervals",
        at=at,
    )


def propositions(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    flaw, checks = continuity_flaw(law), []
    for needed, name in _NAMES.items():
        found = convexity(law)
        level = found.hazard == needed and any(
            not p.is_flat and not p.hazard.free_symbols for p in pieces_of(law)
        )
        if flaw or found.hazard != needed or level:
            trend = "constant on an interval" if level else found.hazard
            checks.append(
                not_applicable(
                    name,
                    flaw or f"this needs a strictly {needed} hazard rate, and the law's is {trend}",
                )
            )
        elif needed == "decreasing":
            checks.append(
                structure_check(
                    name,
                    law,
                    service_rate,
                    [float(fluid_target(law)) * k for k in (0.5, 1)],
                    equal_gammas_fault,
                )
            )
        else:
            checks.append(
                structure_check(
                    name,
                    law,
                    service_rate,
                    [as_float(law.mean) * k for k in (0.15, 0.5, 0.74)],
                    extreme_gammas_fault,
                )
            )
    return checks
