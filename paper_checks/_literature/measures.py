"""Results about other measures than the usual five."""

import math
from functools import cache

import sympy
from scipy.stats import norm
from sympy import Expr, Rational, sqrt

import verify
from derive.symbols import R, gamma, t
from paper_checks._literature.evidence import (
    Limit,
    Result,
    Steps,
    exactly,
    figure,
    misses,
    planted,
    result,
    value_of,
)
from paper_checks._literature.notation import LOMAX, h, qed_parts

_g0, _slope = sympy.S(2), sympy.S(-6)
_b, _m, _P = qed_parts(_g0)
_z = _b + t * sqrt(_g0)
_QUEUE = _P * _m / sqrt(_g0), "P*m/sqrt(g0)"
_LOST_WAIT = (1 / _m - _b) / (2 * sqrt(_g0)), "(1/m - b)/(2*sqrt(g0))"
_SPREAD = (_P * (1 - _b * _m) - _P**2 * _m**2) / _g0, "(P*(1 - b*m) - P^2*m^2)/g0"
_QED, _POINT = "Garnett et al. 2002; Zeltyn & Mandelbaum 2005", {"beta": "1/2", "t": "1/2"}


def _in_qed(measure: str, power: str, limit: tuple[Expr, str], at_100: str, far: str) -> Result:
    """For the Lomax law at beta = t = 1/2. The planted error is one part in a thousand."""
    scale, formula = R ** Rational(power), limit[0]

    def steps() -> Steps:
        leading, remainder = formula * scale, str(Rational(power) - Rational(1, 2))
        wrong = leading * Rational(1001, 1000)
        yield from Limit(LOMAX, "qed", _POINT).expands(measure, leading, remainder, wrong=wrong)
        exact = exactly(LOMAX, 100, 105, deadline="1/20")[measure]
        yield figure(at_100, exact / float(scale.subs(R, 100)))
        yield figure(far, value_of(formula, **_POINT))

    return Result(_QED, f"{measure} in QED", f"{measure} ~ R^({power})*{limit[1]}.", steps)


_LIMITS = (
    _in_qed(
        "P[abandon | W > 0]", "-1/2", (sqrt(_g0) * _m, "sqrt(g0)*m"), "0.90969667", "0.96476825"
    ),
    _in_qed("E[Q]", "1/2", _QUEUE, "0.12953745", "0.12442745"),
    _in_qed("E[V]", "-1/2", _QUEUE, "0.14025735", "0.12442745"),
    _in_qed("E[W | served]", "-1/2", _QUEUE, "0.12292084", "0.12442745"),
    _in_qed("E[W | abandon]", "-1/2", _LOST_WAIT, "0.38822930", "0.39325918"),
    _in_qed(
        "P[abandon | W > T]",
        "-1/2",
        (sqrt(_g0) * (h(_z) - _z), "sqrt(g0)*(h(z) - z)"),
        "0.69373927",
        "0.72587367",
    ),
    _in_qed("Var[W]", "-1", _SPREAD, "0.08674747", "0.08238228"),
    _in_qed("Var[Q]", "1", _SPREAD, "0.09299536", "0.08238228"),
)


@result(_QED, "abandon/wait in QED")
def linear_relation() -> Steps:
    """abandon/wait = g0 + (g'(0) + g0^2)*(1/m - b)/(2*sqrt(g0*R)) + O(1/R)."""
    ratio, wrong = (_g0 + c * _LOST_WAIT[0] / sqrt(R) for c in (_slope + _g0**2, _slope))
    queue = Limit(LOMAX, "qed", {"beta": "1/2"})
    yield from queue.expands("abandon/wait", ratio, "-1", wrong=wrong, order=2)
    yield figure("1.9252559", exactly(LOMAX, 100, 105)["abandon/wait"])


@result("Whitt 2004", "fluctuations in ED")
def fluctuations() -> Steps:
    """With G(w) = gamma, Var[Q]/R -> H(w) + (1 - gamma)^2/g(w), and R*Var[V] -> 1/g(w)."""
    w, queue = 1 / sqrt(1 - gamma) - 1, Limit(LOMAX, "ed", {"gamma": "1/4"})
    H, g = w / (1 + w), 2 / (1 + w) ** 3
    yield from queue.expands("Var[Q]", R * (H + (1 - gamma) ** 2 / g), "0", wrong=R * H)
    yield from queue.expands("Var[V]", 1 / (g * R), "-2", wrong=(1 - gamma) / (g * R))
    yield figure("0.5669873", value_of(H + (1 - gamma) ** 2 / g, gamma="1/4"))
    yield figure("0.76980036", value_of(1 / g, gamma="1/4"))


@result("Jouini, Koole & Roubos 2013", "eight service levels")
def service_levels() -> Steps:
    """With S = P[W <= T, served] and A(u) = P[W <= u, abandon], they are S, S/(1 - A(a)),
    S/(1 - A(T)), S/(1 - abandon), P[V <= T], P[W <= T], abandon and abandon - A(T)."""
    law, S = "balking(0.1866, exponential(rate=0.0656))", "P[W <= T, served]"
    queue = verify.exact(law, arrival_rate=10, service_rate="1/5", servers=50, deadline="1/3")
    levels = {
        S: "0.79022674",
        f"{S}/(1 - P[W <= 1/12, abandon])": "0.84822689",
        f"{S}/(1 - P[W <= T, abandon])": "0.85101864",
        f"{S}/(1 - abandon)": "0.85436841",
        "P[V <= T]": "0.82616510",
        "P[W <= T]": "0.86166102",
        "abandon": "0.07507496",
        "abandon - P[W <= T, abandon]": "0.00364068",
    }
    yield from (figure(quoted, queue[measure]) for measure, quoted in levels.items())
    at = {"lambda": 10, "mu": "1/5", "T": "1/3"}
    same = verify.holds(law, f"{S} == P[V <= T]*(1 - abandon)", {"n": {50}}, at=at)
    yield planted("waiting and leaving are independent", same)


@result("Garnett, Mandelbaum & Reiman 2002", "a percentile")
def percentile() -> Steps:
    """For lambda = 48, n = 50 and exponential patience of mean 2, the 90th percentile of W is
    12.445/60."""
    queue = exactly("exponential(mean=2)", 48, 50)
    yield figure("12.445", 60 * queue["Quantile[W, 9/10]"])
    yield misses("the percentile of V", "12.445", 60 * queue["Quantile[V, 9/10]"])


def _distance(load: int, theta: float) -> float:
    """Of N - n at n = R from the law with the curvature theta above 0, times sqrt(R)."""
    queue, root = exactly("exponential(rate=1/2)", load, load), math.sqrt(load)
    below = cache(lambda z: float(queue[f"P[N <= {load + z}]"]))

    def gap(z: int) -> float:
        above = norm.cdf(max(z, 0) * math.sqrt(theta) / root) - 1 / 2
        smooth = (norm.cdf(min(z, 0) / root) + above / theta**0.5) / (1 / 2 + 1 / 2 / theta**0.5)
        return max(below(z) - smooth, smooth - below(z - 1))

    step = round(root)
    worst = max(range(-2 * step, 3 * step + 1, step), key=gap)
    while step > 1:
        step = math.ceil(step / 2)
        worst = max(worst - step, worst, worst + step, key=gap)
    return root * gap(worst)


@result("Braverman, Dai & Feng 2016", "the law of N")
def law_of_the_count() -> Steps:
    """Let z = N - n have a density in proportion to exp(((R - n)*z - k*z^2/2)/R), with k = theta
    for z > 0 and 1 below. Its Kolmogorov distance from the true law is O(R^(-1/2))."""
    yield figure("0.2211", _distance(100, 1 / 2))
    yield figure("0.2204", _distance(10_000, 1 / 2))
    yield misses("k = 1 above 0 too", "0.2211", _distance(100, 1))


RESULTS = (*_LIMITS, linear_relation, fluctuations, service_levels, percentile, law_of_the_count)
