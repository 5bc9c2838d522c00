"""The convexity of ``P_a*P_w`` that Remark 5.2 leaves open. docs/convexity.md has the proof.

With mu = 1 and theta = g(0), X has density proportional to ``exp(-beta*x - x**2/2)`` for x < 0 and
to ``exp(-beta*x - theta*x**2/2)`` for x > 0. A and B are its masses right and left of 0. Their
derivatives in beta are polynomials in A and B, so every identity becomes one of rational functions.
"""

from collections.abc import Iterator

import numpy as np
import sympy
from sympy import Expr, Rational, exp, pi, sqrt

import derive
from derive._core import Real
from derive._core.precise import Program
from derive.functions import NormalSurvival
from derive.symbols import R, beta, mu
from paper_checks._findings import Finding, equal, holds
from paper_checks._programmes import common_grade
from paper_checks._typed import HYPEREXPONENTIAL, g0

theta, A, B = sympy.symbols("theta A B", positive=True)
y = sympy.Symbol("y", real=True)

RIGHT, LEFT = exp(-beta * y - theta * y**2 / 2), exp(-beta * y - y**2 / 2)
MASS_ABOVE = (
    sqrt(2 * pi / theta)
    * exp(beta**2 / (2 * theta))
    * NormalSurvival((beta + theta * y) / sqrt(theta))
)
MASS_BELOW = sqrt(2 * pi) * exp(beta**2 / 2) * NormalSurvival(-beta - y)
MASSES = {A: MASS_ABOVE.subs(y, 0), B: MASS_BELOW.subs(y, 0)}
SLOPES = {A: (beta * A - 1) / theta, B: beta * B + 1}


def derivative(expression: Expr, times: int = 1) -> Expr:
    """In beta, on which A and B depend."""
    for _ in range(times):
        expression = sympy.factor(
            expression.diff(beta)
            + sum(expression.diff(mass) * slope for mass, slope in SLOPES.items())
        )
    return expression


def moment(mass: Expr, k: int) -> Expr:
    """``E[X**k]`` over one half-line, or over both for ``A + B``."""
    return (-1) ** k * derivative(mass, k) / (A + B)


def identities() -> dict[str, list[Expr]]:
    """For each step of the proof, the expressions that it says are zero."""
    plus, minus, mean = moment(A, 1), -moment(B, 1), moment(A + B, 1)
    third = moment(A + B, 3) - 3 * mean * moment(A + B, 2) + 2 * mean**3
    # The Stein kernel is a constant plus a multiple of a Mills ratio on each half-line.
    right, left = -(1 - theta) * minus / theta, (1 - theta) * plus
    above, below = RIGHT / theta + right * MASS_ABOVE, LEFT + left * MASS_BELOW
    # By Fubini, the mass above x integrates against x - m to E[X**2/2 - m*X] over the half-line.
    covariance = (plus - mean * moment(A, 0)) / theta + right * (moment(A, 2) / 2 - mean * plus)
    covariance += -minus - mean * moment(B, 0) - left * (moment(B, 2) / 2 + mean * minus)
    engine = derive.qed()["abandon"].expr.subs({R: 1, mu: 1, g0: theta})
    return {
        "the masses": [
            MASS_ABOVE.diff(y) + RIGHT,
            MASS_BELOW.diff(y) - LEFT,
            *(value.diff(beta) - SLOPES[mass].subs(MASSES) for mass, value in MASSES.items()),
        ],
        "P_a P_w = theta E[X+]": [engine - (theta * plus).subs(MASSES)],
        "step 1, the third cumulant": [
            theta * plus - minus + beta,
            (1 - theta) * derivative(plus, 2) - third,
        ],
        "step 2, the covariance": [third - 2 * covariance],
        "step 3, the Stein kernel": [
            above.diff(y) + (y - mean) * RIGHT,
            below.diff(y) + (y - mean) * LEFT,
            1 / theta + right * A - 1 - left * B,
        ],
        "step 4, theta = 1": [(derivative(plus, 2) - 1 / (A + B)).subs(theta, 1)],
    }


def least_curvature(ratios: list[Expr], grades: list[Expr]) -> Real:
    """The least second derivative of ``P_a*P_w`` on a grid, each to 50 correct digits."""
    general = derivative(theta * moment(A, 1), 2)
    # At theta = 1 the largest terms cancel exactly, which no precision would resolve.
    forms = {
        ratio: sympy.factor(general.subs(theta, 1)) if ratio == 1 else general for ratio in ratios
    }
    programs = {form: Program([form], [beta, theta], MASSES) for form in set(forms.values())}
    return min(
        programs[forms[ratio]]([grade, ratio], 170)[0] for ratio in ratios for grade in grades
    )


def proof() -> Iterator[Finding]:
    for step, zeros in identities().items():
        proved = all(sympy.cancel(zero) == 0 or equal(zero, 0) for zero in zeros)
        yield holds(
            f"Remark 5.2 proof: {step}",
            "open",
            "identity holds" if proved else "identity fails",
            proved,
        )
    ratios = [sympy.Integer(10) ** Rational(k, 2) for k in range(-8, 9)]
    grades = sorted(
        {Rational(k, 2) for k in range(-60, 61)}
        | {Rational(k, 100) for k in range(-10, 11)}
        | {sympy.S(k) for k in range(-400, 0, 40)}
    )
    least = least_curvature(ratios, grades)
    yield holds(
        "Remark 5.2 (P_a P_w)'' on a grid",
        "convex, conjectured",
        f"> 0 at {len(ratios) * len(grades):,} points" if least > 0 else f"{least}",
        least > 0,
    )
    arrival = np.array([5, 60, 400])
    found = derive.plan(
        HYPEREXPONENTIAL, arrival_rates=arrival, service_rate="1/3", abandon=0.02, regime="qed"
    ).parameters["beta"]
    common = common_grade(3 * arrival, 0.02)
    yield holds(
        "Remark 5.2 beta at equal costs",
        f"equal, so {common:.5f}",
        ", ".join(f"{grade:.5f}" for grade in found),
        np.abs(found - common).max() < 1e-9,
    )
