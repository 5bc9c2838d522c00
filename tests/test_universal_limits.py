"""QED, ED, ED+QED and QD are limits of the universal formula."""

import math
from dataclasses import dataclass, field

import mpmath
import pytest
import sympy
from sympy import Rational, S, erf, exp, log, oo, pi, sqrt

import derive
from derive.functions import Clipped, ErlangB, GaussMoment, Gbar, Ginv, H, g
from derive.symbols import R, T, beta, delta, gamma, mu, t

MEASURES = ("delay", "abandon", "wait", "tail")
n = derive.universal().servers
# The load is 1/e**2. The generic law's values at the point that the peak tends to:
e, place, level, area, density = sympy.symbols("e w S H g0", positive=True)
slope = sympy.Symbol("g1", real=True)


@dataclass
class Limit:
    """The leading term of a generic formula under one scaling, as e tends to 0.

    Each special function gives way to its leading term, and the rest is algebra. The ``signs`` are
    values that only choose among branches, and tell a vanishing exponential from a growing one.
    """

    servers: sympy.Expr
    deadline: sympy.Expr
    peak: tuple
    """The point, and the survival and the truncated mean there."""
    loss: sympy.Expr
    """The leading term of Erlang's loss formula."""
    width: sympy.Expr = e
    signs: dict = field(default_factory=dict)

    def of(self, formula):
        queue = {R: e**-2, n: self.servers, T: self.deadline}
        known = {}

        def walk(node):
            if node not in known:
                known[node] = queue.get(node, node) if node.is_Atom else self._step(node, walk)
            return known[node]

        return walk(formula)

    def _step(self, node, walk):
        if isinstance(node, sympy.Piecewise):
            return walk(next(v for v, test in node.args if self._holds(test, walk)))
        parts = [walk(part) for part in node.args]
        if isinstance(node, Clipped):
            return sorted(parts, key=self._size)[1]
        if isinstance(node, Gbar | H | Ginv | type(g(T))):
            return self._law(node.func, sympy.expand(parts[0]))
        if isinstance(node, ErlangB):
            return self.loss
        if isinstance(node, GaussMoment):
            k, p, q, end = parts
            w = self.width
            return w ** (k + 1) * moment(k, *map(self._end, (p * w, q * w**2, end / w)))
        if isinstance(node, exp):
            terms = sympy.Add.make_args(sympy.expand(parts[0]))
            return exp(sympy.Add(*(v for v in terms if v.as_coeff_exponent(e)[1] <= 0)))
        return node.func(*parts)

    def _holds(self, test, walk):
        if test is sympy.true:
            return True
        return bool(test.func(self._size(walk(test.lhs) - walk(test.rhs)), 0))

    def _size(self, value):
        # The exponential law with mean 1 stands in for what is left of the generic one.
        value = value.replace(Gbar, lambda v: exp(-v)).replace(H, lambda v: 1 - exp(-v))
        values = {e: Rational(1, 10**4), mu: 1, t: 1, density: 1, slope: -1, **self.signs}
        return value.subs(values).evalf(30)

    def _law(self, function, point):
        """Its Taylor polynomial near the peak. Anywhere else it keeps its name."""
        at, survival, mean = self.peak
        if function is Ginv:
            y = point - (1 - survival)
            return at + y / density - slope * y**2 / (2 * density**3)
        y = sympy.expand(point - at)
        if y.subs(e, 0) != 0:
            return function(point)
        if function is H:
            return mean + survival * y - density * y**2 / 2 - slope * y**3 / 6
        return (
            survival - density * y - slope * y**2 / 2 if function is Gbar else density + slope * y
        )

    def _end(self, value):
        if value.has(oo):
            return oo
        coefficient, power = sympy.expand(value).leadterm(e)
        return (
            coefficient
            if power == 0
            else S.Zero
            if power > 0
            else oo * sympy.sign(self._size(coefficient))
        )

    def without_small_exponentials(self, value):
        """Of a ratio of sums, the terms with the largest exponential."""

        def largest(side):
            terms = [sympy.powsimp(term) for term in sympy.Add.make_args(sympy.expand(side))]
            rates = [sympy.Add(*(v.args[0] for v in term.atoms(exp))) for term in terms]
            rates = [self._size(sympy.expand(rate).coeff(e, -2)) for rate in rates]
            return sympy.Add(
                *(v for v, r in zip(terms, rates, strict=True) if r > max(rates) - 1e-9)
            )

        top, bottom = sympy.fraction(sympy.together(value))
        return largest(top) / largest(bottom)


def moment(k, p, q, end):
    """The integral of ``y**k * exp(-p*y - q*y**2/2)`` from 0 to an end."""
    if end == 0:
        return S.Zero
    if q == 0:
        assert end is oo
        return sympy.factorial(k) / p ** (k + 1)
    if k == 0:
        far = sympy.sign(end) if end.is_infinite else erf(sympy.expand((q * end + p) / sqrt(2 * q)))
        return sqrt(pi / (2 * q)) * exp(p**2 / (2 * q)) * (far - erf(p / sqrt(2 * q)))
    edge = 0 if end.is_infinite else end ** (k - 1) * exp(-p * end - q * end**2 / 2)
    lower = 1 if k == 1 else (k - 1) * moment(k - 2, p, q, end)
    return (lower - edge - p * moment(k - 1, p, q, end)) / q


def hazard(z):
    return sqrt(2 / pi) * exp(-(z**2) / 2) / (1 - erf(z / sqrt(2)))


ORIGIN = S.Zero, S.One, S.Zero
QED_LOSS = e * hazard(-beta)
QD_LOSS = e * sqrt((1 + gamma) / (2 * pi)) * exp(-((1 + gamma) * log(1 + gamma) - gamma) / e**2)
HALF, LN2 = Rational(1, 2), log(2)


def qed(sign):
    return Limit(e**-2 + beta / e, t * e / sqrt(mu), ORIGIN, QED_LOSS, signs={beta: sign})


def ed(deadline):
    signs = {gamma: HALF, place: LN2, area: HALF, T: deadline}
    return Limit((1 - gamma) / e**2, T, (place, 1 - gamma, area), gamma, signs=signs)


def ed_qed(sign):
    signs = {delta: sign, T: LN2, level: HALF, area: HALF}
    return Limit(level / e**2 + delta / e, T, (T, level, area), 1 - level, signs=signs)


QD = Limit((1 + gamma) / e**2, T, ORIGIN, QD_LOSS, e**2, {gamma: 1, T: 1})
CASES = {
    "qed, beta > 0": (derive.qed, qed(1)),
    "qed, -sqrt(g0)*t < beta < 0": (derive.qed, qed(-HALF)),
    "qed, beta < -sqrt(g0)*t": (derive.qed, qed(-2)),
    "ed, T before the peak": (derive.ed, ed(HALF)),
    "ed_qed, delta > 0": (derive.ed_qed, ed_qed(1)),
    "ed_qed, delta < 0": (derive.ed_qed, ed_qed(-1)),
    "qd": (derive.qd, QD),
}


def ratio_in_the_limit(formula, term, limit):
    """Of the universal formula to a regime's leading term."""
    names = {s: density for s in term.free_symbols if s.name == "g0"}
    term = term.xreplace({**names, Ginv(gamma): place}).rewrite(sympy.erfc).rewrite(erf)
    term = term.replace(sympy.erfc, lambda z: 1 - erf(z))
    ratio = limit.without_small_exponentials(limit.of(formula) / limit.of(term))
    top, bottom = (sympy.expand(side) for side in sympy.fraction(sympy.together(ratio)))
    lowest = min(v.as_coeff_exponent(e)[1] for v in sympy.Add.make_args(bottom))
    return sympy.cancel(sympy.expand(top / e**lowest).subs(e, 0) / bottom.coeff(e, lowest))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("case", CASES)
def test_the_leading_term_for_a_generic_law(case, measure):
    regime, limit = CASES[case]
    formula, term = derive.universal()[measure].expr, regime()[measure].terms[0]
    assert ratio_in_the_limit(formula, term, limit) == 1


def test_the_symbolic_limit_sees_a_slip():
    formula, term = derive.universal()["abandon"].expr, derive.qed()["abandon"].terms[0]
    slipped = formula.replace(GaussMoment, lambda k, p, q, end: GaussMoment(k, p, 2 * q, end))
    ratio = ratio_in_the_limit(slipped, term, qed(1))
    assert abs(ratio.subs({beta: 1, mu: 1, density: 1}).evalf() - 1) > 0.01


@pytest.mark.parametrize("case", CASES)
def test_the_leading_terms_of_erlangs_loss_formula(case):
    limit = CASES[case][1]
    values = {**limit.signs, e: Rational(1, 300)}
    with mpmath.workdps(30):
        servers, load = (mpmath.mpf(v.subs(values).evalf(30)) for v in (limit.servers, e**-2))
        # B(n - 1, R) is a Poisson probability over the sum of those up to it.
        total, term = 0, mpmath.mpf(1)
        for count in range(int(servers) - 1, -1, -1):
            total, term = total + term, term * count / load
        assert abs(total * mpmath.mpf(limit.loss.subs(values).evalf(30)) - 1) < 0.01


LAWS = ("hyperexponential(weights=[1/2, 1/2], means=[1, 5])", "lomax(shape=2, scale=3)")
LOADS = (10**8, 10**12)
TIME, RATE = Rational(7, 10), Rational(2, 5)
POINTS = {
    "qed": {"beta": -Rational(3, 5), "t": TIME},
    "ed": {"gamma": Rational(2, 5), "T": TIME / 2},
    "ed_qed": {"delta": Rational(3, 10), "T": TIME},
    "qd": {"gamma": Rational(1, 5), "T": TIME},
}


def rate_of_gap(law, regime, measure, order, universal_order):
    """The power of R in the universal formula less a regime's series, over its prefactor."""
    expansion = getattr(derive, regime)(law, order)
    series, formula = expansion[measure], derive.universal(law, universal_order)[measure]
    gaps = []
    for load in LOADS:
        point = {"R": load, "mu": RATE, **POINTS[regime]}

        def at(expr, point=point):
            return expr.subs({s: point[s.name] for s in expr.free_symbols})

        queue = {"R": load, "mu": RATE, "n": at(expansion.servers), "T": at(expansion.deadline)}
        value, whole = series.evaluate(60, **point), formula.evaluate(60, **queue)
        with mpmath.workdps(60):
            lead = mpmath.mpf(load) ** float(series.powers[0])
            gaps.append(abs(whole / value - 1) * lead)
    return float(mpmath.log(gaps[1] / gaps[0])) / math.log(LOADS[1] / LOADS[0]), series


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("law", "regime", "measure"),
    [
        (LAWS[0], "qed", "abandon"),
        (LAWS[1], "qed", "tail"),
        (LAWS[1], "ed", "wait"),
        (LAWS[0], "ed_qed", "tail"),
        (LAWS[1], "qd", "abandon"),
    ],
)
def test_each_order_reproduces_the_regimes_series(law, regime, measure, order):
    # ED's terms are a whole power of R apart, so it takes more of the universal formula's.
    needed = max(order, 2 * order - 2) if regime == "ed" else order
    power, series = rate_of_gap(law, regime, measure, order, needed)
    assert power < float(series.remainder) + 0.01


@pytest.mark.parametrize(
    ("regime", "measure", "order"),
    [("qed", "abandon", 2), ("ed", "wait", 3), ("ed_qed", "tail", 2), ("qd", "abandon", 2)],
)
def test_a_lower_order_does_not(regime, measure, order):
    power, series = rate_of_gap(LAWS[1], regime, measure, order, order - 1)
    assert power > float(series.remainder) + 0.4
