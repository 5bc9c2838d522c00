"""Section 4: each numbered formula against what the engine derives for a generic law."""

from collections.abc import Iterator

import sympy
from sympy import oo, sqrt

import derive
import verify
from derive.functions import NormalHazard
from derive.symbols import R, T, alpha, beta, delta, gamma, mu, t, x
from paper_checks._findings import (
    MISPRINT,
    NEEDS_HYPOTHESIS,
    Finding,
    definition,
    equal,
    formula,
    holds,
    number,
    root_of,
)
from paper_checks._typed import (
    GENERIC,
    UNIFORM,
    C_ab,
    C_b,
    C_w,
    G,
    Gbar,
    H,
    M,
    P_a,
    P_w,
    Phibar,
    W,
    beta_hat,
    delta_star,
    g,
    g0,
    lam,
    positive,
)


def qed_formulas() -> Iterator[Finding]:
    qed = derive.qed()
    delay, abandon, wait, tail = (qed[name].expr for name in ("delay", "abandon", "wait", "tail"))
    yield definition("(4.1), (4.2) cost and optimum", "derive.Cost, verify.optimal")
    yield definition("(4.3), (4.4) feasible, optimal", "verify.theorems")
    yield formula("(4.5) P_w", P_w, delay, "P_w(beta)")
    yield formula("(4.6) P_a", P_a, abandon * sqrt(lam) / P_w, "P_a(beta)")
    yield formula("(4.7) W", W, tail / P_w, "W(beta, t)")
    (argument,) = {node.args[0] for node in delay.atoms(NormalHazard)} - {-beta}
    yield formula("(4.8) beta-hat", beta_hat, argument)
    yield formula("(4.9) P{W > 0}", P_w, delay, "P_w")
    yield formula("(4.10) P{Ab}", P_a * P_w / sqrt(lam), abandon, "P_a P_w/sqrt(lambda)")
    yield formula("(4.11) E[W]", P_a * P_w / (g0 * sqrt(lam)), wait, "P_a P_w/(g0 sqrt(lambda))")
    yield formula(
        "(4.12) P{W > t/sqrt(lambda)}",
        sympy.Add(W * P_w, t / sqrt(lam)),
        tail + qed.deadline,
        "W P_w",
    )
    cost = derive.Cost(abandon=C_ab * sqrt(lam), wait=C_w * sqrt(lam), tail=C_b, limit=M)
    equation = qed.beta_equation(cost)
    yield formula("(4.13) the scaled cost is free of R", 0, equation.lhs.diff(R), "dU/dR = 0")
    rule = qed.staffing(cost)
    typed = ((C_ab + C_w / g0) * P_a + C_b * W) * P_w - M
    yield root_of(
        "(4.14), (4.16) optimal staffing",
        typed,
        beta,
        (rule.expr - R) / sqrt(R),
        "R + beta* sqrt(R), by (4.15)",
    )
    yield holds(
        "(4.14) its error", "o(sqrt(R))", f"O(R^{rule.remainder})", rule.remainder < sympy.S.Half
    )
    yield formula(
        "(4.15) equation for beta*", typed, equation.lhs - equation.rhs, "(..P_a + C_b W) P_w = M"
    )
    unscaled = qed.beta_equation("abandon")
    yield formula(
        "Remark 4.3 unscaled target",
        P_a * P_w - alpha * sqrt(lam),
        (unscaled.lhs - unscaled.rhs) * sqrt(lam),
        "P_a P_w = eps sqrt(lambda)",
    )


def ed_formulas() -> Iterator[Finding]:
    ed, peak = derive.ed(), GENERIC.quantile
    yield definition("(4.17) H", "Patience.truncated_mean")
    yield formula("Section 4.3 P{Ab}", gamma, ed["abandon"].expr)
    yield formula("(4.18) E[W]", H(peak), ed["wait"].expr)
    yield definition("(4.19) the ED cost", "derive.Cost")
    # With no closed form gamma* is G at a root, and that root's equation must be (4.20).
    star = ed.gamma_star(derive.Cost(abandon=C_ab, wait=C_w, limit=M))
    (root,) = (node.args[0] for node in star.atoms(type(Gbar(x))) if node.has(M))
    function, level = root.args[:2]
    solved = function(peak) - level if equal(star, G(root)) else sympy.nan
    yield formula(
        "(4.20) equation for gamma*",
        C_ab * gamma + C_w * H(peak) - M,
        solved,
        "C_ab gamma + C_w H(Ginv) = M",
    )
    yield formula(
        "Remark 4.4 gamma* for P{Ab} alone",
        M / C_ab,
        ed.gamma_star(derive.Cost(abandon=C_ab, limit=M)),
    )
    yield definition("(4.21) the tail target", "tail=, deadline=")
    (early, is_early), (late, is_late) = ed["tail"].expr.args[:2]
    in_order = equal(is_early.gts - is_early.lts, peak - T) and equal(
        is_late.gts - is_late.lts, T - peak
    )
    yield holds(
        "(4.22), (4.23) the ED tail",
        "Gbar(T) before the peak, or 0",
        f"{early} and {late}",
        equal(early, Gbar(T)) and late == 0 and in_order,
    )


def ed_qed_formulas() -> Iterator[Finding]:
    mixed = derive.ed_qed()
    tail = mixed["tail"].expr
    yield formula("(4.24) ED+QED staffing", (1 - G(T)) * R + delta * sqrt(R), mixed.servers)
    yield formula("Theorem 4.3 statement 2", alpha, positive(tail.subs(delta, delta_star)))
    yield formula("Theorem 4.3 statement 3", G(T) - delta / sqrt(R), mixed["abandon"].expr)
    yield formula(
        "Theorem 4.3 statement 4",
        H(T) - delta / sqrt(R) / (g(T) / Gbar(T)),
        mixed["wait"].expr,
        "H(T) - delta/(sqrt(R) h_G(T))",
    )
    yield formula(
        "(4.25), (4.29) delta*",
        positive(delta_star),
        positive(mixed.delta_star),
        "Phibar^-1(..) sqrt(g(T)/mu)",
    )
    yield formula(
        "Remark 4.5 P{W > T}",
        positive(Gbar(T) * Phibar(delta * sqrt(mu / g(T)))),
        positive(tail),
        "Gbar(T) Phibar(..)",
    )
    note = (
        "it calls P{W > T} the delay probability. It is the tail probability; P{W > 0} tends to 1."
    )
    delay = mixed["delay"].expr
    yield holds(
        "Remark 4.5 its wording",
        "delay probability",
        f"delay probability is {delay}",
        delay == 1,
        MISPRINT,
        note,
    )
    yield formula("(4.26) the tail's ceiling", Gbar(T), positive(tail).subs(delta, -oo))
    yield definition("(4.27) the ED+QED cost", "derive.Cost")
    rule = mixed.staffing(derive.Cost(tail=C_b, limit=M)).expr
    yield formula(
        "(4.28) optimal staffing",
        positive(Gbar(T) * R + delta_star.subs(alpha, M / C_b) * sqrt(R)),
        positive(rule),
        "Gbar(T) R + delta* sqrt(R)",
    )
    unstaffed = verify.optimal(
        UNIFORM, arrival_rate=400, service_rate="1/3", tail="1/2", deadline=3
    )
    yield number("Remark 4.7 n* at alpha = Gbar(T)", "0", unstaffed.servers)


def theorem_4_2_hypothesis() -> Iterator[Finding]:
    load = 10**6
    wait = verify.exact("uniform(1, 4)", arrival_rate=load, service_rate=1, servers=load).wait
    note = (
        "uniform(1, 4) meets the stated assumptions, but H(Ginv(gamma)) > 1 for all gamma > 0, so "
        "(4.20) has no solution for a mean wait of 1/4; and n = R, the limit of the rule, is not "
        "feasible. The support of G must start at 0. Theorem 5.2 needs the same."
    )
    yield holds(
        "Theorem 4.2 for uniform(1, 4)",
        "E[W] <= 0.25",
        f"E[W] = {float(wait):.2f} at n = R",
        abs(wait - 0.5) < 0.01,
        NEEDS_HYPOTHESIS,
        note,
    )
