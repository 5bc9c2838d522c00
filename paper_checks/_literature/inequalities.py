"""Results that are inequalities."""

from functools import partial

from sympy import sqrt

import verify
from derive.symbols import R
from paper_checks._literature.evidence import (
    Steps,
    confirmed,
    exactly,
    figure,
    planted,
    result,
    value_of,
)
from paper_checks._literature.notation import ERLANG_A, ERLANG_B, qed_parts, theta

_BOX = {"R": (1, 1000), "n": (1, 1000)}
_holds = partial(verify.holds, effort=1 / 4)


@result("Janssen, van Leeuwaarden & Zwart 2008", "bounds on Erlang B")
def bounds() -> Steps:
    """With rho = R/n, a = sign(1 - rho)*sqrt(-2*n*(1 - rho + log(rho))) and
    L = sqrt(n)*Phi(a)/phi(a) + 2/3, L <= 1/B <= L + sqrt(n)/(phi(a)*(12*n - 1))."""
    a = "sign(1 - rho)*sqrt(-2*n*(1 - rho + log(rho)))"
    at = {"rho": "R/n", "a": a, "L": "sqrt(n)*Phi(a)/phi(a) + 2/3"}
    claim = "L <= 1/abandon <= L + sqrt(n)/(phi(a)*(12*n - 1))"
    yield confirmed(_holds(ERLANG_B, claim, _BOX, at=at))
    yield planted("12*n for 12*n - 1", _holds(ERLANG_B, claim.replace("n - 1", "n"), _BOX, at=at))


@result("Armony, Plambeck & Seshadri 2009", "convexity")
def convexity() -> Steps:
    """Erlang-A's abandon is convex in n. For other laws, wait need not be."""
    convex = "{0}(n - 1) + {0}(n + 1) >= 2*{0}(n)".format
    yield confirmed(_holds(ERLANG_A, convex("abandon"), _BOX | {"theta": {"1/10", "1/2", 1, 10}}))
    for law in ("erlang(shape=2, mean=1)", "deterministic(1)"):
        check = _holds(law, convex("wait"), {"n": range(2, 41)}, at={"R": 20})
        yield planted(f"wait is convex for {law}", check)


@result("Mandelbaum & Zeltyn 2004", "the extreme law")
def extreme_law() -> Steps:
    """At a given mean patience, the deterministic law has the least abandon, and the greatest
    delay and wait."""
    claim = "abandon(law=D) <= abandon and delay <= delay(law=D) and wait <= wait(law=D)"
    laws, box = {"D": "deterministic(1)"}, {"R": (1, 200), "n": (1, 200), "mu": {"1/10", 1, 10}}
    for law in ("lomax(shape=2, scale=1)", "uniform(1/2, 3/2)"):
        yield confirmed(_holds(law, claim, box, laws=laws, effort=1 / 8))
    wrong = _holds("uniform(1/2, 3/2)", "tail <= tail(law=D)", _BOX | {"T": (0, 2)}, laws=laws)
    yield planted("it has the greatest tail too", wrong)


@result("Gurvich, Huang & Mandelbaum 2014", "a universal diffusion")
def universal_diffusion() -> Steps:
    """For Erlang-A, with beta = (n - R)/sqrt(R), the diffusion of 'the law of N' gives
    E[Q] = sqrt(R/theta)*P*m. That is right within O(1), uniformly in n."""
    at = {"theta": "1/2", "beta": "(n - R)/sqrt(R)", "b": "beta/sqrt(theta)"}
    at["D"] = "sqrt(R/theta)*(h(b) - b)/(1 + sqrt(theta)*h(b)/h(-beta))"
    box = {"R": (1, 10**6), "n": (1, 2 * 10**6)}
    yield confirmed(_holds(ERLANG_A, "abs(E[Q] - D) <= 1/4", box, at=at))
    yield planted("the error falls", _holds(ERLANG_A, "abs(E[Q] - D) <= R^(-1/4)", box, at=at))
    _, m, P = qed_parts(theta)
    yield figure("1.143481", value_of(sqrt(R / theta) * P * m, R=100, theta="1/2", beta=1))
    yield figure("1.198918", exactly("exponential(rate=1/2)", 100, 110).queue_length)


RESULTS = (bounds, convexity, extreme_law, universal_diffusion)
