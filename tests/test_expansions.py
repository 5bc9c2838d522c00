import pickle

import mpmath
import pytest
import sympy
from sympy import Rational, S, sqrt

import derive
import verify
from derive.symbols import R, T, alpha, beta, delta, gamma, mu, x
from tests.gallery import BANK, HYPEREXPONENTIAL

GENERIC = derive.laws.generic()


def g(point, k=0):
    return GENERIC.density.diff(x, k).subs(x, point)


def normal_hazard(z):
    return mpmath.npdf(z) / mpmath.ncdf(-z)


def test_each_qed_term_gains_digits():
    law = "hyperexponential(weights=[1/2, 1/2], means=[1/3, 5/3])"
    exact = verify.exact(law, arrival_rate=10**4, service_rate=1, servers=10_050).abandon
    errors = [
        abs(derive.qed(law, k)["abandon"].evaluate(R=10**4, mu=1, beta=0.5) / exact - 1)
        for k in range(1, 7)
    ]
    assert [f"{float(error):.0e}" for error in errors] == [
        "5e-04",
        "2e-05",
        "7e-08",
        "7e-10",
        "3e-12",
        "5e-14",
    ]


def test_second_term_of_the_ed_qed_rule():
    rule = derive.ed_qed(order=2).staffing("tail")
    z = derive.ed_qed().delta_star / sqrt(g(T) / mu)
    known = -g(T, 1) * (z**2 + 2) / (6 * mu * g(T))
    positive = {g(T, 1): sympy.Symbol("slope"), g(T): sympy.Symbol("height", positive=True)}
    assert sympy.simplify((rule.terms[2] - known).xreplace(positive)) == 0
    assert rule.remainder == -S.Half


def test_second_term_of_the_ed_wait():
    w = GENERIC.quantile
    known = -(1 + (1 - gamma) * g(w, 1) / g(w) ** 2) / (2 * R * mu)
    assert sympy.simplify(derive.ed(order=2)["wait"].terms[1] - known) == 0
    assert derive.ed("exponential(rate=theta)", 3)["wait"].terms[1:] == (0, 0)


@pytest.mark.parametrize("regime", [derive.qed, derive.ed, derive.ed_qed, derive.qd])
def test_generic_expansions_reach_order_six(regime):
    expansion = regime(order=6)
    assert all(len(expansion[name].powers) >= 6 for name in expansion)


@pytest.mark.parametrize(
    "law",
    [HYPEREXPONENTIAL, BANK, "cdf(1 - exp(-x - sin(x)/2))", "lognormal(log_mean=1, log_sd=1)"],
)
@pytest.mark.parametrize("regime", [derive.qed, derive.ed, derive.ed_qed])
def test_expressions_are_plain_sympy(law, regime):
    series = regime(law, 2)["wait"]
    point = {R: 400, mu: Rational(1, 3), beta: S.Half, gamma: Rational(3, 10), delta: S.Half, T: 2}
    value = series.expr.subs(point).evalf(50)
    named = {symbol.name: number for symbol, number in point.items()}
    assert abs(value / sympy.Float(series.evaluate(50, **named), 50) - 1) < 1e-45
    assert series.expr.diff(mu).subs(point).evalf().is_real
    assert sympy.latex(series.expr)
    assert pickle.loads(pickle.dumps(series)).expr == series.expr
    symbols = sorted(series.expr.free_symbols, key=str)
    assert sympy.lambdify(symbols, series.expr)(
        *(float(point[s]) for s in symbols)
    ) == pytest.approx(float(value), rel=1e-9)


def test_closed_forms_of_the_optimal_parameters():
    theta = sympy.Symbol("theta", positive=True)
    assert derive.ed("exponential(rate=theta)").gamma_star("wait").subs(
        {alpha: 1, theta: Rational(1, 5)}
    ) == Rational(1, 5)
    assert derive.ed("uniform(0, 6)").gamma_star("wait", "1/3").equals(1 - 2 * sqrt(2) / 3)
    star = derive.ed_qed("exponential(mean=3)").delta_star.subs(
        {alpha: 0.2, T: Rational(1, 3), mu: Rational(1, 3)}
    )
    assert float(star) == pytest.approx(
        float(-mpmath.sqrt(2) * mpmath.erfinv(0.4 * mpmath.exp(1 / 9) - 1) * mpmath.exp(-1 / 18))
    )
    root = derive.qed(HYPEREXPONENTIAL).beta_star("abandon", 0.02).subs({R: 60, mu: Rational(1, 3)})
    assert round(float(root), 2) == 0.79


def test_steps_come_from_the_engine():
    steps = derive.qed(order=2).steps
    assert [step.title for step in steps] == [
        "Integral",
        "Scaling",
        "Peak",
        "Expanded exponent",
        "Moments",
        "Ratio",
    ]
    assert "g1" in str(steps[3].equations)
    assert "g1" not in str(derive.qed("uniform(0, 6)", 2).steps[3].equations)


def leading(law, measure, **options):
    series = derive.qed(law, **options)[measure]
    return series.powers[0], float(
        series.evaluate(R=1, mu=1, beta=(options.get("scaling") is None and 0.5) or 0)
    )


def test_the_scaling_follows_the_law_at_the_origin():
    halfin_whitt, h = float(1 / (1 + 0.5 / normal_hazard(-0.5))), float(normal_hazard(-0.5))
    assert leading("weibull(shape=2, scale=1)", "delay") == (0, pytest.approx(halfin_whitt))
    assert leading("weibull(shape=2, scale=1)", "abandon") == (
        -1,
        pytest.approx(halfin_whitt * 2 / 0.25),
    )
    critical = float(1 / (mpmath.cbrt(3) * mpmath.gamma(4 / 3)))
    assert leading("weibull(shape=2, scale=1)", "abandon", scaling="critical") == (
        -Rational(2, 3),
        pytest.approx(critical),
    )
    assert leading("weibull(shape=2, scale=1)", "delay", scaling="critical") == (0, 1)
    assert leading("gamma(shape=1/3, scale=5)", "abandon") == (-S.Half, pytest.approx(h))
    assert leading("gamma(shape=1/3, scale=5)", "delay")[0] == S.Half - Rational(3, 4)
    assert leading("balking(1/10, exponential(mean=3))", "delay") == (-S.Half, pytest.approx(9 * h))
    assert leading("lognormal(log_mean=1, log_sd=1)", "delay") == (0, pytest.approx(halfin_whitt))
    flat = derive.qed("deterministic(2)")["abandon"]
    assert (flat.expr, flat.remainder) == (0, -sympy.oo)


def test_failed_assumptions_are_named():
    with pytest.raises(derive.AssumptionError, match="k < 1"):
        derive.qed("weibull(shape=k, scale=s)")
    with pytest.raises(derive.AssumptionError, match="beta > 0"):
        derive.qed("lognormal(log_mean=1, log_sd=1)")["delay"].kernel()(R=100, mu=1, beta=-1)
    with pytest.raises(derive.AssumptionError, match="positive density"):
        derive.ed_qed("deterministic(2)")
    for law, deadline in (
        (BANK, 0.5),
        ("uniform(1, 4)", 0.5),
        ("uniform(0, 6)", 7),
        ("density(3*Max(0, 2 - x)*(x - 1)^2/2)", 1),
    ):
        tail = derive.ed_qed(law)["tail"]
        with pytest.raises(derive.AssumptionError, match=r"g\(T\) > 0"):
            tail.kernel().checked_point(dict(R=100, mu=1, delta=0.5, T=deadline))
        assert tail.expr.subs({T: Rational(deadline), delta: 1, mu: 1}) is sympy.nan


@pytest.mark.parametrize("order", [0, 1.5, 11, True])
def test_bad_orders(order):
    with pytest.raises(derive.InputError, match="order"):
        derive.qed(order=order)
