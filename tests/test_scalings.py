"""The engine under scalings and for measures that have no name, against the exact measures."""

import pickle

import mpmath
import pytest
import sympy
from sympy import Rational, S, oo, sqrt

import derive
import verify
from derive.symbols import R, beta, gamma, mu, x

LOMAX = "lomax(shape=2, scale=1)"
KINKED = "survival(Piecewise((1 - x/4, x < 1), (7/4 - x, x < 7/4), (0, True)))"
GAPPED = "mixture(weights=[1/2, 1/2], laws=[uniform(0, 1), uniform(2, 3)])"
WEIBULL = "weibull(shape=2, scale=1)"
SERVICE = Rational(7, 10)


def scaled_error(law, servers, deadline, series, load, service):
    """The error at one load, over the size that the series claims for it."""
    law = derive.patience(law)
    law = law.subs(R=load) if law.parameters else law
    n, time, rate = (sympy.sympify(f).subs("R", load) for f in (servers, deadline, service))
    queue = dict(arrival_rate=load * rate, service_rate=rate, servers=n, deadline=time)
    exact = verify.exact(law, **queue, digits=40)[series.name]
    with mpmath.workdps(50):
        size = sympy.lambdify(R, series.prefactor * R**series.remainder, "mpmath")(mpmath.mpf(load))
        return (exact - series.evaluate(40, R=load)) / mpmath.mpf(size)


SCALINGS = [
    (LOMAX, "R - R**(3/4)", "R**(-1/4)/2", "tail", SERVICE),
    (LOMAX, "R + R**(3/4)", "R**(-3/4)", "E[W | abandon]", SERVICE),
    (LOMAX, "R + 1", "1/R", "P[W <= T and abandon]", SERVICE),
    (LOMAX, "R/4 + R**(2/3)", "1 - R**(-1/3)", "Var[V]", SERVICE),
    (LOMAX, "R - sqrt(R)", "1/sqrt(R) + 1/R", "service_level", "2 + 1/sqrt(R)"),
    (LOMAX, "R + R**(1/4)", "R**(-3/4)", "Var[N]", "sqrt(R)"),
    (LOMAX, "R + sqrt(R)", "1", "P[abandon | W > T]", SERVICE),
    (LOMAX, "R/4", "1/2", "E[N | V == 0]", SERVICE),
    (LOMAX, "R/4", "1/2", "E[V | V <= T]", SERVICE),
    (LOMAX, "2*R", "1/2", "Var[Q] + tail", SERVICE),
    (LOMAX, "R/2", "1/R", "E[W | V <= T]", SERVICE),
    (LOMAX, "2*R", "1/R", "abandon + tail/R", SERVICE),
    (KINKED, "2*R", "1 - 1/R", "P[abandon | W > T]", SERVICE),
    (WEIBULL, "R - sqrt(R)", "1", "SD[W]", SERVICE),
    ("deterministic(2)", "R - sqrt(R)", "1", "wait", SERVICE),
    ("deterministic(2)", "R + 1", "1", "Cov[V, Q]", SERVICE),
    (f"shifted(1/2, {LOMAX})", "R + sqrt(R)", "1", "E[W | abandon]", SERVICE),
    (KINKED, "3*R/4 + sqrt(R)/2", "1", "Var[Q]", SERVICE),
    (GAPPED, "R/2 - 1", "3/2", "tail", SERVICE),
    (GAPPED, "R/2 - sqrt(R)", "2", "wait", SERVICE),
    ("density(3*Max(0, 2 - x)*(x - 1)^2/2)", "R/8 + R**(1/4)", "1", "tail", SERVICE),
    ("balking(1/5, exponential(mean=1))", "4*R/5 + sqrt(R)", "1", "delay", SERVICE),
    ("survival(Max(0, 1 - x^2))", "sqrt(R)", "1", "Var[V]", SERVICE),
    ("hazard(1 + sqrt(R)*x)", "R + sqrt(R)/2", "1/sqrt(R)", "P[abandon | W > T]", SERVICE),
    ("hazard(Piecewise((1, sqrt(R)*x < 1), (3, True)))", "R", "1", "abandon", SERVICE),
    ("exponential(mean=R)", "R + 1", "1", "tail", SERVICE),
    ("exponential(rate=1 + 1/sqrt(R))", "R/2", "1/2", "Var[W]", SERVICE),
    ("deterministic(2/sqrt(R))", "R - sqrt(R)", "1", "abandon", SERVICE),
    ("balking(1/sqrt(R), exponential(mean=1))", "R - 2*sqrt(R)", "1", "delay", SERVICE),
]


@pytest.mark.parametrize(("law", "servers", "deadline", "measure", "service"), SCALINGS)
def test_the_error_has_just_the_claimed_size(law, servers, deadline, measure, service):
    series = derive.expand(law, servers, deadline, 2, service_rate=service)[measure]
    assert len(series.powers) == 2
    low, high = (
        scaled_error(law, servers, deadline, series, S(10) ** k, service) for k in (12, 16)
    )
    assert abs(high) > 1e-6
    assert abs(low / high - 1) < 0.05


def test_a_regime_is_an_instance():
    for regime, servers, deadline in (
        (derive.qed, "R + beta*sqrt(R)", "t/sqrt(lambda)"),
        (derive.ed, "(1 - gamma)*R", None),
        (derive.qd, "(1 + gamma)*R", None),
    ):
        general = derive.expand(LOMAX, servers, deadline, order=2)
        assert [general[m].expr for m in general] == [s.expr for s in regime(LOMAX, 2).values()]
    assert general.regime == "custom"


def test_closed_forms_for_a_generic_law():
    law = derive.laws.generic()
    w = law.quantile
    assert derive.ed()["Var[V]"].expr == 1 / (R * mu * law.density.subs(x, w))
    assert derive.qd()["Var[N]"].expr == R
    assert str(derive.qed()["abandon/wait"].expr) == "g0"
    moving = derive.expand(servers="R - R^(3/4)", order=2)
    assert (moving["abandon"].expr, moving["abandon"].remainder) == (R ** Rational(-1, 4), -oo)


def test_an_exponentially_small_error_is_called_so():
    fluid = derive.ed(LOMAX)
    for measure in ("delay", "abandon", "tail", "service_level", "occupancy"):
        assert fluid[measure].remainder == -oo
    assert "exponentially small" in str(fluid["delay"])
    assert fluid["wait"].remainder == -1
    assert fluid.staffing("abandon").remainder == -oo
    assert derive.ed("exponential(mean=3)")["wait"].remainder == -oo


def test_a_failed_assumption_leads_to_the_case_that_holds():
    wait = derive.qed(WEIBULL, 2)["wait"]
    overloaded = wait.case(beta=-1)
    assert overloaded.expr.subs({beta: -1, mu: 1}) == R ** Rational(-1, 4) - 1 / (4 * sqrt(R))
    assert "beta < 0" in overloaded.assumptions
    assert wait.case(beta=0).powers == (Rational(-1, 3), Rational(-1, 2))
    assert wait.case(beta=1).expr == wait.expr
    grades = [-2, 1, -1, 0]
    values = pickle.loads(pickle.dumps(wait)).kernel()(R=1e4, mu=1, beta=grades)
    assert values == pytest.approx([float(wait.evaluate(R=1e4, mu=1, beta=b)) for b in grades])
    assert values[2] == pytest.approx(0.0975)
    tail = derive.ed_qed(KINKED)["tail"]
    assert tail.kernel()(mu=1, delta=0.5, T=[0.5, 1])[1] == pytest.approx(0.08393793776)


def test_a_part_that_is_tiny_is_not_taken_for_zero():
    series = derive.expand("exponential(mean=1)", "R - 60*sqrt(R)", service_rate=1)["1 - delay"]
    assert series.powers == (0,)
    assert series.evaluate(R=100) == pytest.approx(mpmath.ncdf(-60), rel=1e-12, abs=0)
    nothing = derive.qed("exponential(mean=3)")["abandon - wait/3"]
    assert nothing.expr == 0


@pytest.mark.parametrize(
    ("law", "servers", "measure", "cause"),
    [
        (LOMAX, "R + log(R)", "wait", "not a sum of powers"),
        (LOMAX, "R^2", "wait", "faster than the load"),
        (LOMAX, "sqrt(R)", "wait", "no limit"),
        ("survival(1)", "R - 1", "wait", "unstable"),
        ("lognormal(log_mean=0, log_sd=1)", "R - sqrt(R)", "wait", "flatter than any power"),
        ("hazard(1 + exp(-R*x))", "R", "wait", "finer scale"),
        (LOMAX, "R", "P[Q == 3]", "exact values only"),
        (LOMAX, "R", "Quantile[W, 1/2]", "exact values only"),
        ("survival(1)", "2*R", "E[W | abandon]", "impossible"),
        ("uniform(0, 1)", "R/2", "P[served | W > 2]", "impossible"),
        ("exponential(mean=1)", "R", "1/(abandon - wait)", "all vanish"),
    ],
)
def test_what_cannot_be_derived_says_why(law, servers, measure, cause):
    with pytest.raises(derive.AssumptionError, match=cause):
        derive.expand(law, servers)[measure]


@pytest.mark.parametrize("servers", ["5", "R + n", "R + x", "__import__(R)", "R +"])
def test_bad_scalings(servers):
    with pytest.raises(derive.InputError):
        derive.expand(LOMAX, servers)


def test_series_carry_their_remainders():
    first, third, point = derive.qed(LOMAX), derive.qed(LOMAX, 3), dict(R=100, mu=1, beta=0.5)
    ratio = third["abandon"] / third["wait"]
    assert (ratio.powers, ratio.remainder) == ((0, -S.Half, -1), Rational(-3, 2))
    assert ratio.evaluate(**point) == pytest.approx(third["abandon/wait"].evaluate(**point))
    assert (third["abandon"] / first["wait"]).remainder == -S.Half
    assert (1 - 2 * first["delay"] * first["wait"]).remainder == -1
    fluid = derive.ed("uniform(0, 6)", 2)
    variance = fluid["E[V^2]"] - fluid["E[V]"] ** 2
    assert (variance.expr, variance.remainder) == (6 / (R * mu), -2)
    both = derive.qed(WEIBULL)
    assert (both["wait"] / both["abandon"]).evaluate(R=10**4, mu=1, beta=-1) == pytest.approx(10)
    with pytest.raises(derive.InputError, match="different scalings"):
        first["wait"] + fluid["wait"]
    with pytest.raises(derive.AssumptionError, match="leading term"):
        fluid["wait"] / (fluid["delay"] - 1)
    with pytest.raises(derive.InputError, match="not finite"):
        fluid["wait"] / 0


def test_a_series_times_an_expression_still_serves_as_an_expression():
    wait = derive.ed("exponential(mean=3)")["wait"]
    queue = R * mu * wait
    assert queue.powers == (1,)
    assert queue == 3 * gamma * R * mu
    assert queue.subs({R: 2, mu: 1}) == 6 * gamma
    assert sympy.simplify(wait - 3 * gamma) == 0
    assert wait * sympy.log(R) == 3 * gamma * sympy.log(R)


def test_a_law_at_a_high_load_keeps_its_mean():
    law = derive.patience("hazard(1 + R*x^2)").subs(R=10**15)
    assert float(law.mean) == pytest.approx(3 ** (1 / 3) * 1e-5 * mpmath.gamma(4 / 3), rel=1e-4)


def test_a_rule_for_a_law_with_no_density_at_zero():
    rule = derive.qed("survival(1)", order=2).staffing("delay", "1/10")
    best = verify.optimal("survival(1)", arrival_rate=10**4, service_rate=1, delay=0.1).fractional
    assert float(rule.evaluate(R=10**4, mu=1)) == pytest.approx(best, abs=2e-3)


def test_each_order_adds_a_term():
    served = derive.expand(LOMAX, "R + R^(1/3)", "1/sqrt(R)", order=2)["P[served | V > T]"]
    assert served.powers == (0, -S.Half)
    skew = derive.ed(LOMAX, order=2)["E[V^3] - 3*E[V]*E[V^2] + 2*E[V]^3"]
    assert skew.powers == (-2, -3)


def test_one_less_a_near_certainty_keeps_its_digits():
    law, point = "exponential(mean=2)", dict(R=1000, mu=1, gamma=0.5, T=1)
    light = derive.qd(law, order=2)
    assert light["(1 - P[served])/abandon"].expr == 1
    assert derive.ed(law)["(1 - delay)/P[W == 0]"].expr == 1
    exact = verify.exact(law, arrival_rate=1000, service_rate=1, servers=1500, deadline=1)
    for text in ("(1 - service_level)/delay", "1 - service_level", "(R - n*occupancy)/E[Q]"):
        assert light[text].evaluate(**point) == pytest.approx(exact[text], rel=1e-3, abs=0)
    with pytest.raises(derive.AssumptionError, match="leading term"):
        (1 - light["P[served]"]) / light["delay"]
    with pytest.raises(derive.AssumptionError, match="leading term"):
        light["(E[N] - R)/delay"]


def test_rounding_does_not_choose_a_case():
    law, levels = "uniform(0, 6)", [k / 20 for k in range(1, 20)]
    tail = derive.ed(law)["tail"].kernel()
    halves = tail(mu=1, gamma=levels, T=[3 * k / 10 for k in range(1, 20)])
    assert halves == pytest.approx([(1 - level) / 2 for level in levels])
    with pytest.raises(derive.AssumptionError, match="within rounding"):
        tail(mu=1, gamma=0.2, T=1.2 + 4e-15)
    module = {}
    exec(derive.export(law, "python", regime="ed"), module)
    with pytest.raises(ValueError, match="needs"):
        module["ed_tail"](gamma=0.2, T=1.2)


def test_natural_requests():
    assert derive.qed()["E[max(N - n, 0)]"].expr == derive.qed()["E[Q]"].expr
    cut = derive.expand(LOMAX, "Gbar(T)*R + delta*sqrt(R)", deadline=1)["tail"]
    assert cut.expr == derive.ed_qed(LOMAX)["tail"].expr.subs(derive.symbols.T, 1)
    wait = derive.qed("cdf(1 - exp(-x)*(1 + a*x))")["abandon"]
    assert wait.case(a=1).powers == (-1,)
    with pytest.raises(derive.AssumptionError, match="negative"):
        derive.ed(LOMAX)["sqrt(-wait)"]
    half = dict(arrival_rate=5, service_rate=1, servers=0.5)
    for exact in (verify.exact, verify.exact_array):
        with pytest.raises(derive.InputError, match="less than one server"):
            exact(LOMAX, **half)["Var[N | W == 0]"]
