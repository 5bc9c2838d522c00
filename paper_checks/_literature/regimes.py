"""Limits and refinements of the usual measures, and staffing rules."""

from functools import partial

import sympy
from sympy import Rational, exp, pi, sqrt

import derive
import verify
from derive.symbols import R, beta, delta, gamma, mu, t
from paper_checks._literature.evidence import (
    DERIVED,
    Limit,
    Steps,
    confirmed,
    exactly,
    figure,
    planted,
    result,
    value_of,
)
from paper_checks._literature.notation import (
    ERLANG_A,
    ERLANG_B,
    ERLANG_C,
    LOMAX,
    C,
    F,
    Phibar,
    h,
    qed_parts,
    theta,
)

_ZM = "Zeltyn & Mandelbaum 2005"


@result("Halfin & Whitt 1981", "Erlang C in QED")
def halfin_whitt() -> Steps:
    """delay -> C, and tail -> C*exp(-beta*t)."""
    queue = Limit(ERLANG_C, "qed", {"beta": "1/2", "t": "3/4"})
    yield from queue.expands("delay", C, "-1/2", wrong=1 / (1 + F))
    yield from queue.expands("tail", C * exp(-beta * t), "-1/2", wrong=C * exp(-t))


@result("Jagerman 1974", "Erlang B, refined")
def jagerman() -> Steps:
    """With c = (R - n)/sqrt(n) and a = 1/h(c),
    1/B = a*sqrt(n) + 2/3 + c^2/3 - c^3*a/3 + O(n^(-1/2))."""
    n = R + beta * sqrt(R)
    c = (R - n) / sqrt(n)
    inverse = sqrt(n) / h(c) + Rational(2, 3) + c**2 / 3 - c**3 / h(c) / 3
    queue = Limit(ERLANG_B, "qed", {"beta": "1/2"})
    yield from queue.expands("1/abandon", inverse, "-1/2", wrong=inverse - c**2 / 3, order=2)
    in_n = "sqrt(n)/h(c) + 2/3 + c^2/3 - c^3/(3*h(c))".replace("c", "((R - n)/sqrt(n))")
    yield confirmed(queue.rate("1/abandon", in_n, "-1/2"))


@result("Janssen, van Leeuwaarden & Zwart 2011", "Erlang C, refined")
def refined_erlang_c() -> Steps:
    """delay = C + beta*C^2*(1/3 + beta^2/6 + F*(beta/2 + beta^3/6))/sqrt(R) + O(1/R)."""
    second = beta * C**2 * (Rational(1, 3) + beta**2 / 6 + F * (beta / 2 + beta**3 / 6)) / sqrt(R)
    queue = Limit(ERLANG_C, "qed", {"beta": "1/2"})
    yield from queue.expands("delay", C + second, "-1", wrong=C + second / beta, order=2)


@result("Garnett, Mandelbaum & Reiman 2002", "Erlang-A in QED")
def garnett() -> Steps:
    """delay -> P, tail -> P*Phibar(b + t*sqrt(theta))/Phibar(b), and abandon = theta*wait."""
    b, _, P = qed_parts(theta)
    queue = Limit(ERLANG_A, "qed", {"beta": "1/2", "t": "3/4", "theta": "2"})
    yield from queue.expands("delay", P, "-1/2", wrong=P.subs(theta, 1))
    late = P * Phibar(b + t * sqrt(theta)) / Phibar(b)
    yield from queue.expands("tail", late, "-1/2", wrong=late * Phibar(b))
    box = {"R": (1, 1000), "n": (1, 1000), "theta": {"1/10", 1, 10}}
    yield confirmed(verify.holds(ERLANG_A, "abandon == theta*wait", box, effort=1 / 4))


def _grade(delay: sympy.Expr) -> sympy.Float:
    return sympy.nsolve(delay.rewrite(sympy.erfc) - Rational(1, 10), beta, 1)


def _staffing(law: str, grade: str, constant: str, load: int, optimum: str) -> Steps:
    """For delay <= 1/10."""
    rule = f"R + {grade}*sqrt(R) + {constant}"
    judge = partial(verify.rule, law, "delay <= 1/10", remainder="-1/2", at={"mu": 1})
    yield confirmed(judge(formula=rule))
    yield planted("1/10 of a server more", judge(formula=f"{rule} + 1/10"))
    yield figure(
        optimum, verify.optimal(law, arrival_rate=load, service_rate=1, delay=0.1).fractional
    )
    _, *terms = derive.qed(law, order=2).staffing("delay", "1/10").terms
    for quoted, term in zip((grade, constant), terms, strict=True):
        yield figure(quoted, term.subs({R: 1, mu: 1}).evalf(), DERIVED)


@result("Zhang, van Leeuwaarden & Zwart 2012", "Erlang-A staffing")
def refined_erlang_a_staffing() -> Steps:
    """For theta = 10 and delay <= 1/10, n* = R + beta*sqrt(R) + 0.926716 + O(R^(-1/2)), where
    P = 1/10 at beta. It is 1028.0267 at R = 1000."""
    grade = _grade(qed_parts(sympy.S(10))[2])
    yield from _staffing("exponential(rate=10)", f"{grade:.10f}", "0.926716", 1000, "1028.0267")


@result("Janssen, van Leeuwaarden & Zwart 2011", "Erlang C staffing")
def refined_erlang_c_staffing() -> Steps:
    """For delay <= 1/10, n* = R + 1.4201869*sqrt(R) + 0.56664064 + O(R^(-1/2)). It is 114.76126 at
    R = 100."""
    yield from _staffing(ERLANG_C, "1.4201869", "0.56664064", 100, "114.76126")


@result(_ZM, "QD")
def quality_driven() -> Steps:
    """For n = (1 + gamma)*R, delay ~ exp(gamma*R)*(1 + gamma)^(1 - n)/(gamma*sqrt(2*pi*n)), and
    abandon/delay ~ g0/(gamma*R)."""
    n, queue = (1 + gamma) * R, Limit(LOMAX, "qd", {"gamma": "1/4"})
    rare = exp(gamma * R - n * sympy.log(1 + gamma))
    delay = (1 + gamma) / (gamma * sqrt(2 * pi * n))
    yield from queue.expands("delay", delay, "-3/2", wrong=delay / (1 + gamma), factor=rare)
    yield from queue.expands("abandon/delay", 2 / (gamma * R), "-2", wrong=2 / n)


@result(_ZM, "balking in QED")
def balking() -> Steps:
    """If a share p of those who must wait balk, abandon ~ h(-beta)/sqrt(R), and
    delay ~ (1 - p)*h(-beta)/(p*sqrt(R))."""
    p, lost = sympy.Symbol("p", positive=True), h(-beta) / sqrt(R)
    queue = Limit("balking(p, exponential(mean=1))", "qed", {"beta": "1/2", "p": "1/5"})
    yield from queue.expands("abandon", lost, "-1", wrong=p * lost)
    yield from queue.expands("delay", (1 - p) * lost / p, "-1", wrong=lost / p)


@result(_ZM, "g(0) = 0, beta > 0")
def flat_start() -> Steps:
    """For G(x) ~ x^2 the delay is Erlang C's, and abandon ~ 2*C/(beta^2*R)."""
    queue = Limit("weibull(shape=2, scale=1)", "qed", {"beta": "1/2"})
    yield from queue.expands("delay", C, "-1/2", wrong=Phibar(beta))
    yield from queue.expands("abandon", 2 * C / (beta**2 * R), "-3/2", wrong=C / (beta**2 * R))


@result(_ZM, "g(0) = 0, beta < 0")
def flat_start_overloaded() -> Steps:
    """At beta = -1, wait = R^(-1/4) - 1/(4*sqrt(R)) + ... for weibull(shape=2, scale=1), and
    2 - 1/sqrt(R) + 1/R + ... for deterministic(2)."""
    first, second = R ** Rational(-1, 4), 1 / (4 * sqrt(R))
    queue = Limit("weibull(shape=2, scale=1)", "R - sqrt(R)", {})
    yield from queue.expands("wait", first - second, "-3/4", wrong=first + second, order=2)
    queue, wait = Limit("deterministic(2)", "R - sqrt(R)", {}), 2 - 1 / sqrt(R)
    yield from queue.expands("wait", wait + 1 / R, "-3/2", wrong=wait - 1 / R, order=3)


@result("Whitt 2006; Bassamboo & Randhawa 2010", "the fluid queue, refined")
def fluid() -> Steps:
    """In ED, with G(w) = gamma, E[Q] = R*H(w) - (1 + (1 - gamma)*g'(w)/g(w)^2)/2 + O(1/R)."""
    w = 1 / sqrt(1 - gamma) - 1
    H, g, slope = w / (1 + w), 2 / (1 + w) ** 3, -6 / (1 + w) ** 4
    length, wrong = (R * H - (1 + share * slope / g**2) / 2 for share in (1 - gamma, 1))
    yield from Limit(LOMAX, "ed", {"gamma": "1/4"}).expands(
        "E[Q]", length, "-1", wrong=wrong, order=2
    )


@result("Huang, Mandelbaum, Zhang & Zhang 2017", "a kink at the peak")
def kink() -> Steps:
    """With densities a and b below and above T, and n = Gbar(T)*R + delta*sqrt(R),
    tail -> Gbar(T)/(1 + sqrt(b/a)*h(delta/sqrt(b))/h(-delta/sqrt(a))). At delta = 0,
    wait = H(T) + Gbar(T)*sqrt(2/(pi*R))*(1/sqrt(b) - 1/sqrt(a)) + O(1/R)."""
    law = "survival(Piecewise((1 - x/4, x < 1), (7/4 - x, x < 7/4), (0, True)))"
    a, b, patient, H = Rational(1, 4), 1, Rational(3, 4), Rational(7, 8)
    tail = patient / (1 + sqrt(b / a) * h(delta / sqrt(b)) / h(-delta / sqrt(a)))
    queue = Limit(law, "ed_qed", {"T": "1", "delta": "1/2"}, fixed=("T",))
    yield from queue.expands("tail", tail, "-1/2", wrong=patient * Phibar(delta / sqrt(b)))
    yield figure("0.08393793776", value_of(tail, delta="1/2"))
    shift = patient * sqrt(2 / (pi * R)) * (1 / sqrt(b) - 1 / sqrt(a))
    queue = Limit(law, "3*R/4", {})
    yield from queue.expands("wait", H + shift, "-1", wrong=H - shift, order=2)


@result("Reed & Tezcan 2012", "hazard-rate scaling")
def hazard_rate_scaling() -> Steps:
    """With the hazard rate 1 + sqrt(R)*x, the scaled wait has a density in proportion to
    exp(-beta*y - y^2/2 - y^3/6), against a mass 1/h(-beta) below 0."""
    y, law = sympy.Symbol("y", positive=True), "hazard(1 + sqrt(R)*x)"
    mass = derive.functions.Area(sympy.Lambda(y, exp(-beta * y - y**2 / 2 - y**3 / 6)), 0, sympy.oo)
    delay, lost = (part / (mass + 1 / h(-beta)) for part in (mass, 1 - beta * mass))
    queue = Limit(law, "R + beta*sqrt(R)", {"beta": "1/2"})
    yield from queue.expands("delay", delay, "-1/2", wrong=Phibar(beta))
    yield from queue.expands("abandon", lost / sqrt(R), "-1", wrong=delay / sqrt(R))
    yield figure("0.29822156", exactly("hazard(1 + 10*x)", 100, 105).delay)
    yield figure("0.28491757", value_of(delay, beta="1/2"))
    yield figure("0.22163290", value_of(lost, beta="1/2"))


@result("Atar 2012", "non-degenerate slowdown")
def slowdown() -> Steps:
    """For n = R + c and exponential patience of mean R, wait -> h(c) - c."""
    c = sympy.Symbol("c", real=True)
    queue = Limit("exponential(mean=R)", "R + c", {"c": "1"})
    yield from queue.expands("wait", h(c) - c, "-1/2", wrong=1 / c)
    yield figure("0.43593083", exactly("exponential(mean=100)", 100, 101).wait)
    yield figure("0.52513528", value_of(h(c) - c, c=1))


RESULTS = (
    halfin_whitt, jagerman, refined_erlang_c, garnett, refined_erlang_a_staffing,
    refined_erlang_c_staffing, quality_driven, balking, flat_start, flat_start_overloaded, fluid,
    kink, hazard_rate_scaling, slowdown,
)  # fmt: skip
