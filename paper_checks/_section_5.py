"""Section 5: its programmes from the engine's measures, and every theorem's rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy
from sympy import Expr, sqrt

import derive
import verify
from derive.symbols import R, beta, gamma, x
from paper_checks._findings import MISPRINT, Finding, definition, formula, holds
from paper_checks._programmes import ed_shortfalls, qed_grades
from paper_checks._typed import GENERIC, HYPEREXPONENTIAL, UNIFORM, H, P_a, P_w, g, g0, lam

_r, _c = sympy.symbols("r_i c_i", positive=True)


def _interval(expression: Expr) -> Expr:
    """An interval's own load is its share of the day's."""
    return expression.subs(R, _r * R)


def formulas() -> Iterator[Finding]:
    """The sums of Section 5 are compared term by term, for an interval i."""
    qed, ed = derive.qed(), derive.ed()
    yield definition("(5.1), (5.2) the scaled target", "abandon= in derive.plan")
    yield formula(
        "(5.3) its constraint, Remark 5.1",
        sqrt(_r) * P_w * P_a,
        _r * _interval(qed["abandon"].expr) * sqrt(lam),
        "sqrt(r_i) P_w P_a",
    )
    yield formula(
        "(5.3) its objective, (5.5)",
        _c * beta * sqrt(_r),
        _c * _interval(qed.servers - R) / sqrt(R),
    )
    yield formula(
        "(5.4), (5.6) an interval's staffing", _r * R + beta * sqrt(_r * R), _interval(qed.servers)
    )
    day: dict[str, Any] = {"arrival_rates": [100, 250, 400], "service_rate": 1 / 3}
    loads, costs = 3 * np.array(day["arrival_rates"]), np.array([1.3, 1, 1.1])
    plan = derive.plan(HYPEREXPONENTIAL, **day, costs=costs, abandon=0.02, regime="qed")
    typed = np.ceil(loads + qed_grades(loads, costs, 0.02) * np.sqrt(loads))
    yield holds(
        "(5.7) the rounded plan",
        _listed(typed),
        _listed(plan.servers),
        np.array_equal(typed, plan.servers),
    )
    yield formula(
        "Remark 5.3 mean wait",
        sqrt(_r) * P_w * P_a / g0,
        _r * _interval(qed["wait"].expr) * sqrt(lam),
        "sqrt(r_i) P_w P_a = g0 T",
    )
    yield definition("(5.8), (5.9) the wait target", "wait= in derive.plan")
    ceiling = derive.patience("uniform(0, b)")
    yield formula(
        "(5.10) the wait's ceiling is the mean",
        ceiling.mean,
        sympy.limit(derive.ed(ceiling)["wait"].expr, gamma, 1, "-"),
        "mean patience",
    )
    yield formula(
        "(5.11) its constraint", _r * H(GENERIC.quantile), _r * _interval(ed["wait"].expr)
    )
    yield formula(
        "(5.11), (5.15) their objective", _c * gamma * _r, _c * _interval(R - ed.servers) / R
    )
    plan = derive.plan(HYPEREXPONENTIAL, **day, costs=costs, wait=0.5, regime="ed")
    typed = np.ceil((1 - ed_shortfalls(loads, costs, 0.5)) * loads)
    yield holds(
        "(5.12) the rounded plan",
        _listed(typed),
        _listed(plan.servers),
        np.array_equal(typed, plan.servers),
    )
    hazard = sympy.Function("h_G", positive=True)(x)
    yield formula(
        "Remark 5.4 convex if the hazard falls",
        -hazard.diff(x) / (hazard**2 * g(x)),
        derive.convexity().second_derivative,
        "sign of -h_G'",
    )
    yield formula("(5.15) its constraint", gamma * _r, _r * _interval(ed["abandon"].expr))
    left, recursion = 0.3, np.zeros(3)
    for i in np.argsort(-costs):
        share = loads[i] / loads.sum()
        recursion[i] = min(1, left / share)
        left -= recursion[i] * share
    found = derive.plan(UNIFORM, **day, costs=costs, abandon=0.3, regime="ed").parameters["gamma"]
    abandon = sympy.lambdify(gamma, ed["abandon"].expr)(found) @ loads / loads.sum()
    yield holds(
        "Remark 5.5 the recursion",
        f"{_listed(recursion)}; P{{Ab}} 0.3",
        f"{_listed(found)}; P{{Ab}} {abandon:.4g}",
        np.allclose([*recursion, 0.3], [*found, abandon], rtol=0, atol=1e-9),
    )


def _listed(values: Any) -> str:
    return ", ".join(f"{abs(value):.4g}" for value in np.round(values, 9))


def remark_5_3_scaling() -> Iterator[Finding]:
    loads = np.array([1e2, 1e4, 1e6])

    def grades(**target: Any) -> Any:
        best = verify.optimal(UNIFORM, arrival_rate=loads, service_rate=1, **target).fractional
        return (best - loads) / np.sqrt(loads)

    printed, meant = (
        grades(tail=0.2 / np.sqrt(loads), deadline=1),
        grades(tail=0.2, deadline=1 / np.sqrt(loads)),
    )
    evidence = printed[2] < 5 * printed[1] < 0 and abs(meant[2] - meant[1]) < 0.01
    note = (
        "the scaled tail target of Theorem 4.1 is P{W > T/sqrt(lambda)} <= alpha. At R = 1e2, "
        f"1e4 and 1e6 its optimal beta is {', '.join(f'{b:.2f}' for b in meant)}; as printed it is "
        f"{', '.join(f'{b:.1f}' for b in printed)}, which is not the QED regime."
    )
    yield holds(
        "Remark 5.3 the scaled tail target",
        "alpha/sqrt(lambda)",
        "T/sqrt(lambda)",
        evidence,
        MISPRINT,
        note,
    )


def theorems() -> Iterator[Finding]:
    """The paper's two non-exponential laws: one hazard rate falls, and the other rises."""
    checks = [
        check
        for law in (HYPEREXPONENTIAL, UNIFORM)
        for check in verify.theorems(law, service_rate="1/3")
    ]
    # A theorem whose checks could not be run at all has a single one, at no point.
    broken = [check for check in checks if check.verdict == "inconclusive" and not check.at]
    claims = {
        "Theorem 4.1a": "o(sqrt(R))",
        "Theorem 4.1b": "o(1)",
        "Theorem 4.2a": "o(R)",
        "Theorem 4.2b": "o(1)",
        "Theorem 4.3": "four equivalent statements",
        "Theorem 4.4a": "o(sqrt(R))",
        "Theorem 4.4b": "o(1)",
        "Theorem 5.1a": "o(sqrt(R))",
        "Theorem 5.1b": "o(1)",
        "Theorem 5.2a": "o(R)",
        "Theorem 5.2b": "o(1)",
        "Proposition 5.1": "equal gammas",
        "Proposition 5.2": "(5.13), (5.14) and the rest",
    }
    for name, stated in claims.items():
        own = broken + [
            check
            for check in checks
            if check.name.startswith(name) and check.verdict != "not applicable"
        ]
        powers = dict.fromkeys(
            f"R^{round(c.observed, 1) + 0.0:g}" for c in own if c.observed is not None
        )
        ours = (
            " and ".join(powers)
            if stated.startswith("o(")
            else f"{sum(c.verdict == 'confirmed' for c in own)} of {len(own)} confirmed"
        )
        yield holds(name, stated, ours, own and all(check.verdict == "confirmed" for check in own))
