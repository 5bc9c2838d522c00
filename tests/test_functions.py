"""Our functions under sympy's limits, series, plots and ``srepr``."""

import pickle

import numpy as np
import pytest
import sympy
from matplotlib import pyplot
from scipy import stats
from sympy import Rational, S, exp, limit, log, oo, pi, series, sqrt

import derive
from derive.functions import InverseNormalSurvival as inverse
from derive.functions import NormalDensity as phi
from derive.functions import NormalExcess as m
from derive.functions import NormalHazard as h
from derive.functions import NormalSurvival as tail
from derive.laws._patience import closed_forms
from derive.symbols import R, T, alpha, beta, delta, gamma, mu, t, x
from tests.gallery import BANK

theta, p = sympy.symbols("theta p", positive=True)
z = sympy.Symbol("z", real=True)
ERLANG_A, WAVY = "exponential(rate=theta)", "cdf(1 - exp(-x - sin(x)/2))"
TINY = Rational(1, 10**12)


def near(expr, symbol, place, distance=TINY):
    point = sympy.sign(place) / distance if place in (oo, -oo) else place + distance
    return expr.subs(symbol, point).evalf(30, maxn=600)


def assert_limit_agrees_with_values(expr, symbol, place):
    found, value = limit(expr, symbol, place), near(expr, symbol, place)
    if found.is_infinite:
        assert value * sympy.sign(found) > 1e4
    else:
        assert float(found) == pytest.approx(float(value), abs=1e-5)


def test_erlang_a_tends_to_erlang_c():
    expansion = derive.qed(ERLANG_A)
    for measure in ("delay", "wait"):
        found = limit(expansion[measure].expr.subs({mu: 1, beta: 1, R: 1}), theta, 0)
        assert float(found) == pytest.approx(0.223361, abs=1e-6)
    assert limit(expansion["delay"].expr.subs(beta, p), theta, 0) == 1 / (1 + p / h(-p))


@pytest.mark.parametrize("measure", ["delay", "abandon", "wait", "tail", "service_level"])
@pytest.mark.parametrize(
    ("symbol", "place", "grade"),
    [(theta, 0, 1), (theta, 0, -1), (theta, oo, 1), (beta, oo, 0), (beta, -oo, 0), (t, oo, 1)],
)
def test_the_limits_of_the_qed_formulas(measure, symbol, place, grade):
    point = {mu: 1, R: 4, t: S.Half, theta: 2, beta: grade}
    del point[symbol]
    assert_limit_agrees_with_values(derive.qed(ERLANG_A)[measure].expr.subs(point), symbol, place)


@pytest.mark.parametrize("measure", ["delay", "abandon", "wait"])
def test_the_limits_at_order_2(measure):
    expr = derive.qed(ERLANG_A, 2)[measure].expr.subs({mu: 1, R: 4})
    assert_limit_agrees_with_values(expr.subs(beta, 1), theta, 0)
    assert_limit_agrees_with_values(expr.subs(theta, 2), beta, 0)


@pytest.mark.parametrize(
    ("expr", "symbol", "place", "expected"),
    [
        (z**3 * (h(z) - z - 1 / z), z, oo, -2),
        (h(z) / phi(z), z, -oo, 1),
        (z * tail(z) / phi(z), z, oo, 1),
        (tail(z + 1 / z) / tail(z), z, oo, exp(-1)),
        (z**2 * m(2, z), z, oo, 2),
        (m(3, z) / z**3, z, -oo, -1),
        ((h(z) - sqrt(2 / pi)) / z, z, 0, 2 / pi),
        (p * inverse(p), p, 0, 0),
        (inverse(p) / sqrt(-log(p)), p, 0, sqrt(2)),
        (inverse(1 - p), p, 0, -oo),
        (phi(inverse(p)) / (p * inverse(p)), p, 0, 1),
    ],
)
def test_known_limits(expr, symbol, place, expected):
    assert limit(expr, symbol, place) == expected


def test_the_limits_of_ed_qed():
    expansion = derive.ed_qed("lomax(shape=3, scale=2)")
    assert limit(expansion.delta_star.subs({mu: 1, T: 1}), alpha, 0) == oo
    assert_limit_agrees_with_values(expansion.delta_star.subs({mu: 1, alpha: S(1) / 5}), T, 0)
    for place in (oo, -oo):
        assert_limit_agrees_with_values(expansion["tail"].expr.subs({mu: 1, T: 1}), delta, place)


@pytest.mark.parametrize(
    ("make", "symbol", "place"),
    [
        (lambda: h(z), z, oo),
        (lambda: m(3, z), z, oo),
        (lambda: h(sqrt(z**2 + 1)), z, -oo),
        (lambda: m(2, z) / tail(z), z, 1),
        (lambda: h(sqrt(p)), p, 0),
        (lambda: inverse(p), p, S.Half),
        (lambda: derive.qed(ERLANG_A)["wait"].expr.subs({mu: 1, beta: 1, R: 1}), theta, 0),
        (lambda: derive.patience(WAVY).truncated_mean, x, 0),
        (lambda: derive.patience(WAVY).quantile, gamma, 0),
        (lambda: derive.patience(WAVY).quantile, gamma, S.Half),
        (lambda: derive.ed(WAVY)["wait"].expr, gamma, 0),
        (lambda: derive.patience("weibull(shape=1.37, scale=2)").cdf, x, 0),
    ],
)
def test_a_series_misses_by_no_more_than_its_order(make, symbol, place):
    expr, distance = make(), Rational(1, 10**6)
    error = near(expr - series(expr, symbol, place, 3).removeO(), symbol, place, distance)
    assert abs(error) < 1000 * distance**3


def test_the_generic_law_expands_at_the_origin():
    law, g = derive.laws.generic(), derive.functions.g
    slope = g(x).diff(x).subs(x, 0)
    assert series(law.cdf, x, 0, 3).removeO() == g(0) * x + slope * x**2 / 2
    assert limit(law.quantile / gamma, gamma, 0) == 1 / g(0)
    assert g == sympy.Function("g", real=True)
    assert isinstance(pickle.loads(pickle.dumps(g(x))), type(g(x)))


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: limit(derive.qed(ERLANG_A)["delay"].expr, theta, 0),  # turns on the sign of beta
        lambda: limit(h(sympy.sin(z)), z, oo),
        lambda: series(tail(z), z, oo),
        lambda: series(inverse(p), p, 0),
        lambda: series(derive.patience(WAVY).quantile, gamma, 1, dir="-"),
        lambda: limit(derive.patience(WAVY).truncated_mean / x, x, oo),
        lambda: limit(x * derive.laws.generic().density, x, oo),
        lambda: limit(derive.ed(order=2)["wait"].expr, gamma, 0),
    ],
)
def test_what_is_not_known_is_refused(attempt):
    with pytest.raises(NotImplementedError):
        attempt()


@pytest.mark.parametrize(
    ("make", "span"),
    [
        (lambda: derive.qed(ERLANG_A, 2)["wait"].expr.subs({mu: 1, R: 9, theta: 2}), (beta, -3, 3)),
        (lambda: derive.ed_qed(WAVY).delta_star.subs({mu: 1, T: 1}), (alpha, 0.01, 0.2)),
        (lambda: derive.qed("uniform(0, 6)").beta_star("delay").subs(mu, 1), (alpha, 0.1, 0.9)),
        (lambda: derive.qed("uniform(0, 6)").beta_star("delay", 0.2), (mu, 0.1, 0.9)),
        (lambda: derive.patience(WAVY).truncated_mean, (x, 0, 3)),
        (lambda: derive.ed(WAVY)["wait"].expr, (gamma, 0.1, 0.9)),
        (lambda: derive.patience("weibull(shape=1.37, scale=2)").cdf, (x, 0, 3)),
        (lambda: derive.patience("weibull(shape=1.37, scale=2)").truncated_mean, (x, 0, 3)),
        (lambda: derive.patience("lognormal(log_mean=1, log_sd=1)").hazard, (x, 0.1, 3)),
        (lambda: derive.patience("gamma(shape=1.37, scale=2)").quantile, (gamma, 0.1, 0.9)),
    ],
)
def test_a_plot_draws_the_values(make, span):
    expr = make()
    drawn = sympy.plot(expr, span, n=4, show=False)
    points, values = drawn[0].get_points()
    expected = [float(expr.subs(span[0], Rational(point))) for point in points]
    assert np.allclose(values, expected, rtol=1e-9, atol=1e-12)
    pyplot.close("all")


@pytest.mark.parametrize("modules", [None, "mpmath"])
def test_the_symbol_gamma_does_not_hide_the_gamma_function_in_a_root(modules):
    quantile = sympy.lambdify(gamma, derive.laws.gamma(shape=1.37, scale=2).quantile, modules)
    assert float(quantile(0.3)) == pytest.approx(stats.gamma(1.37, scale=2).ppf(0.3), rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [
        "generic()",
        "uniform(a, b)",
        "lomax(shape=a, scale=s)",
        "weibull(shape=1.37, scale=2)",
        BANK,
        WAVY,
    ],
)
def test_srepr_round_trips(law):
    law, names = derive.patience(law), vars(sympy) | vars(derive.functions)
    expressions = [
        *closed_forms(law).values(),
        *(found.expr for found in derive.ed(law).values()),
        derive.ed_qed(law, 2).staffing("tail").expr,
        derive.qd(law)["tail"].expr,
        *(right for step in derive.ed(law).steps for _, right in step.equations),
    ]
    for expr in expressions:
        assert eval(sympy.srepr(expr), names) == expr
