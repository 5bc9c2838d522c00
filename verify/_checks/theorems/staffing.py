"""Theorems 4.1, 4.2 and 4.4, and the converses in Theorem 4.3, against exact optima.

The paper claims errors of o(sqrt(R)) or o(R). The claims here are the engine's, which imply them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, Rational, S

from derive._asymptotics import NamedSeries, derived
from derive._core import AssumptionError, Formula, Real, as_float, substitute
from derive._core.precise import bits_for, number
from derive._model import (
    ABANDON,
    ED,
    ED_QED,
    QED,
    TAIL,
    WAIT,
    Measure,
    Patience,
    Regime,
    pieces_of,
)
from derive.symbols import R, T, delta, mu, x
from verify._checks.rates.claims import Claim, claim_of
from verify._checks.rates.ladder import SHORT_RUNGS, Sampler, climb
from verify._checks.rates.points import delta_for, smooth_place, two_digits
from verify._checks.rates.scales import head_start
from verify._checks.rates.verdict import judged
from verify._checks.results import Check, not_applicable
from verify._checks.rules.crossing import Constraint, OutOfReach, crossing
from verify._optima.roots import as_fraction, precise_cost


@dataclass(frozen=True)
class Problem:
    """The constraint (4.2) along a sequence of queues. Its parts are expressions in R."""

    law: Patience
    scaling: Regime
    weights: Mapping[Measure, Expr]
    bound: Expr
    deadline: Expr | None
    at: Mapping[str, Expr]

    def judged(self, claim: Claim, sample: Sampler, note: str = "") -> Check:
        claim = replace(claim, head_start=head_start(self.law, self.at["mu"], self.scaling))
        return judged(claim, climb(sample, claim, SHORT_RUNGS), note)

    def rule(self, order: int) -> NamedSeries:
        derivation = derived(self.scaling, self.law, order)
        derivation.require_regular()  # The engine has rules for laws that the theorems leave out.
        return derivation.staffing(tuple(self.weights.items()), self.bound)

    def values(self, load: Expr) -> dict[str, Expr]:
        return {
            "R": load,
            **{name: value for name, value in self.at.items() if name in ("mu", "t", "T")},
        }

    def cost(self, load: Expr, servers: Expr, digits: int) -> Real:
        weights = {m: substitute(weight, {R: load}) for m, weight in self.weights.items()}
        deadline = None if self.deadline is None else substitute(self.deadline, {R: load})
        return precise_cost(
            self.law, (load * self.at["mu"], self.at["mu"], deadline), weights, servers, digits
        )

    def optimum(self, load: Expr, near: Real, digits: int) -> Real | None:
        """The real n at which the exact cost meets the bound; None if it lies far off."""
        if near < 2 + load * as_float(self.law.never_leave) * 1.01:
            return None
        bound, floor = substitute(self.bound, {R: load}), load * self.law.never_leave
        cost = Constraint(lambda n, digits, _: self.cost(load, n, digits), bound, 1, load, floor)
        try:
            return crossing(cost, near, digits)
        except OutOfReach:
            return None


def optimality(name: str, problem: Problem, order: int) -> list[Check]:
    """The rule of each order against the exact optimum. All orders share one root at each load."""
    roots: dict[Expr, tuple[int, Real]] = {}

    def check(k: int) -> Check:
        label = f"{name}, order {k}"
        try:
            series = problem.rule(k)
            series.kernel.checked_point(problem.values(S.One), remainder=True)
        except AssumptionError as refusal:
            return not_applicable(label, refusal)

        def sample(load: Expr, digits: int) -> tuple[Real, Real] | None:
            value = series.formula.resolved(problem.values(load), bits_for(digits) + 32)
            if roots.get(load, (0,))[0] < digits:
                known = roots.get(load, (0, None))[1]
                roots[load] = (
                    digits,
                    problem.optimum(
                        load, value if known is None else value.context.convert(known), digits
                    ),
                )
            return None if roots[load][1] is None else (roots[load][1], value)

        claim = claim_of(
            label,
            series,
            lambda: problem.rule(k + 1),
            problem.values(S.One),
            problem.at,
            problem.scaling.step,
        )
        return problem.judged(replace(claim, curve=(name, f"order {k}")), sample)

    return [check(k) for k in range(order, 0, -1)][::-1]


def feasibility(name: str, problem: Problem) -> Check:
    """The cost of the rounded first-order rule, at the loads where rounding up adds nothing."""
    try:
        series = problem.rule(1)
        series.kernel.checked_point(problem.values(S.One), remainder=True)
    except AssumptionError as refusal:
        return not_applicable(name, refusal)
    coefficients = [Formula(c, series.definitions) for c in (*series.coefficients, S.Zero)[:2]]

    def sample(near: Expr, digits: int) -> tuple[Real, Real]:
        bits = bits_for(digits) + 32
        a, b = (c.resolved(problem.values(S.One), bits) for c in coefficients)
        mp = a.context
        whole = mp.ceil(a * int(near) + b * mp.sqrt(int(near)))
        load = as_fraction(
            ((mp.sqrt(b * b + 4 * a * whole) - b) / (2 * a)) ** 2
            * (1 - mp.mpf(10) ** (-digits - 3))
        )
        servers = int(mp.ceil(series.formula.resolved(problem.values(load), bits)))
        return problem.cost(load, S(servers), digits), number(problem.bound, bits)

    claim = Claim(name, -problem.scaling.step, problem.scaling.step, problem.at)
    return problem.judged(
        claim, sample, "; here the error is the rounded rule's cost less the limit"
    )


def _both_parts(theorem: str, problem: Problem, order: int) -> list[Check]:
    title = problem.scaling.title
    return [
        *optimality(f"Theorem {theorem}a {title} optimal staffing", problem, order),
        feasibility(f"Theorem {theorem}b {title} rounded rule is feasible", problem),
    ]


def theorem_4_1(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    """The cost (4.13), with weights that make its three parts of like size."""
    time, root = smooth_place(law)[1], sympy.sqrt(R * service_rate)
    at = {"mu": service_rate, "t": two_digits(as_float(time) ** 0.5), "M": Rational(1, 2)}
    at |= {
        "C_ab": two_digits(as_float(service_rate) ** -0.5),
        "C_w": two_digits(as_float(service_rate * time**2) ** -0.5 / 4),
        "C_b": S.One,
    }
    weights = {ABANDON: at["C_ab"] * root, WAIT: at["C_w"] * root, TAIL: at["C_b"]}
    return _both_parts("4.1", Problem(law, QED, weights, at["M"], at["t"] / root, at), order)


def theorem_4_2(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    time = smooth_place(law)[1]
    weights = {ABANDON: S.One, WAIT: 1 / time}
    fluid = 1 - pieces_of(law).survival_at(time) + substitute(law.truncated_mean, {x: time}) / time
    at = {
        "mu": service_rate,
        "C_ab": S.One,
        "C_w": 1 / time,
        "M": Rational(f"{as_float(fluid):.6g}"),
    }
    return _both_parts("4.2", Problem(law, ED, weights, at["M"], None, at), order)


def theorem_4_4(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    time = smooth_place(law)[1]
    at = {
        "mu": service_rate,
        "T": time,
        "alpha": two_digits(as_float(pieces_of(law).survival_at(time)) / 4),
    }
    return _both_parts("4.4", Problem(law, ED_QED, {TAIL: S.One}, at["alpha"], time, at), order)


def theorem_4_3_converses(law: Patience, service_rate: Expr, order: int) -> list[Check]:
    """Where a measure equals what statement 2, 3 or 4 says, the staffing is that of statement 1."""
    time = smooth_place(law)[1]
    at = {"mu": service_rate, "delta": delta_for(law, service_rate, time, 0), "T": time}
    point, checks = {mu: service_rate, T: at["T"], delta: at["delta"]}, []
    for statement, measure in enumerate((TAIL, ABANDON, WAIT), start=2):
        name = f"Theorem 4.3 ({statement}=>1) ED+QED staffing from {measure.name}"
        try:
            series = derived(ED_QED, law, 1).series(measure)
            series.kernel.checked_point({"R": 1, **at}, remainder=True)
        except AssumptionError as refusal:
            checks.append(not_applicable(name, refusal))
            continue
        problem = Problem(
            law, ED_QED, {measure: S.One}, substitute(series.expr, point), at["T"], at
        )
        level = pieces_of(law).survival_at(at["T"])

        def sample(
            load: Expr, digits: int, problem: Problem = problem, level: Expr = level
        ) -> tuple[Real, Real] | None:
            stated = number(level * load + at["delta"] * sympy.sqrt(load), bits_for(digits) + 32)
            root = problem.optimum(load, stated, digits)
            return None if root is None else (root, stated)

        checks.append(problem.judged(Claim(name, 0, 0.5, at, leading=1), sample))
    return checks
