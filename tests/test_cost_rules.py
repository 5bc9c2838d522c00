"""The rules for costs and for an uncertain rate, in symbols, and the checks of their rates."""

import pickle

import numpy as np
import pytest
import sympy
from scipy import stats
from sympy import Rational, oo

import derive
import verify
from derive.symbols import R

LOMAX, UNIFORM = "lomax(shape=2, scale=1)", "uniform(0, 2)"
KINKED = "piecewise_hazard(times=[1/4], rates=[2, 1/2])"
COIN = {-1: "2/3", 2: "1/3"}
SWEEP = pytest.mark.sweep


def prices(abandon, wait, service="2/3"):
    return dict(server_cost=1, abandon_cost=abandon, wait_cost=wait, service_rate=service)


@pytest.mark.parametrize(
    ("law", "abandon", "wait", "regime"),
    [
        (LOMAX, 0.3, 2, "ed"),
        (LOMAX, 0.3, 3, "qed"),
        (LOMAX, 2, 0, "qed"),
        (LOMAX, 1, 0, "none"),
        (UNIFORM, 0.3, 1.1, "none"),
        (UNIFORM, 0.3, 1.3, "qed"),
        ("exponential(mean=1)", 0.5, 0.9, "none"),
        ("survival(1)", 0, 1, "qed"),
        ("deterministic(2)", 0, 0.7, "none"),
        ("deterministic(2)", 0, 0.8, "qed"),
        ("weibull(shape=1/2, scale=1)", 0, 3, "ed"),
        # The hazard rate rises and then falls, so there are two local minima.
        ("lognormal(log_mean=0, log_sd=1)", 0, 0.6, "ed"),
        ("lognormal(log_mean=0, log_sd=1)", 0, 1.1, "qed"),
        (KINKED, 0.3, 1, "ed_qed"),
        ("balking(1/5, exponential(mean=1))", 0, 3, "ed_qed"),
        ("survival(1/4 + 3*exp(-x)/4)", 0, 0.2, "ed"),
    ],
)
def test_the_regime_and_the_series_are_those_of_the_exact_optimum(law, abandon, wait, regime):
    given, load = prices(abandon, wait), 10**7 if regime == "qed" else 10**5
    rule = derive.cost_rule(law, order=2, **given)
    best = verify.cheapest(law, arrival_rate=Rational(2 * load, 3), **given)
    assert rule.regime == regime
    assert float(rule.servers.evaluate(12, R=load)) == pytest.approx(best.fractional, abs=0.15)
    assert float(rule.cost.evaluate(12, R=load)) == pytest.approx(best.cost, abs=0.15)


@pytest.mark.parametrize(
    ("law", "wait", "order", "quantity", "power"),
    [
        (LOMAX, 2, 1, "servers", -1),  # for this law the first correction vanishes
        (LOMAX, 2, 2, "excess", -3),
        (UNIFORM, 3, 1, "excess", -0.5),
        (UNIFORM, 3, 2, "servers", -0.5),
        pytest.param(UNIFORM, 3, 3, "cost", -1, marks=SWEEP),
        pytest.param(UNIFORM, 3, 4, "servers", -1.5, marks=SWEEP),
        pytest.param("weibull(shape=1/2, scale=1)", 2, 3, "servers", -2, marks=SWEEP),
        pytest.param("weibull(shape=1/2, scale=1)", 2, 3, "cost", -2, marks=SWEEP),
        pytest.param(KINKED, 1, 2, "excess", -1.5, marks=SWEEP),
        (UNIFORM, 0.5, 1, "servers", -np.inf),
    ],
)
def test_the_rates(law, wait, order, quantity, power):
    check = verify.cost_rate(law, quantity, order, **prices(0.3, wait))
    assert (check.verdict, check.observed) == ("confirmed", pytest.approx(power, abs=1e-3))


def test_a_false_rule_is_refuted():
    given = prices(0, 3, 1)
    first = derive.cost_rule(UNIFORM, **given).servers
    assert verify.cost_rate(UNIFORM, **given, formula=first, remainder=-0.5).verdict == "refuted"
    wrong = verify.cost_rate(UNIFORM, "excess", **given, formula="R + sqrt(R)", remainder=0)
    assert (wrong.verdict, wrong.observed) == ("refuted", pytest.approx(0.5, abs=1e-3))


def test_a_local_optimum_is_not_confirmed():
    local = derive.cost_rule(UNIFORM, **prices(0, 3, 1)).parameters["beta"]
    # The same leading term has its minimum there, but now no servers cost less.
    given = prices("3/10", "3/5", 1)
    assert derive.cost_rule(UNIFORM, **given).regime == "none"
    check = verify.cost_rate(UNIFORM, **given, formula=R + local * sympy.sqrt(R), remainder=0.5)
    assert (check.verdict, check.observed) == ("refuted", pytest.approx(1, abs=1e-3))


def test_the_generic_rule_of_qed_takes_any_law():
    generic, own = (derive.cost_rule(law, "qed", 2).servers for law in (None, LOMAX))
    point = dict(R=500, mu=0.7, C_s=1, C_ab=2, C_w=0.4)
    assert generic.kernel()(**point, g0=2, g1=-6) == pytest.approx(own.kernel()(**point), rel=1e-12)


def test_the_rule_of_ed_in_symbols():
    rule = derive.cost_rule("lomax(shape=k, scale=s)", "ed", 2)
    point = dict(mu=0.5, C_s=1, C_ab=0.4, C_w=1.5, k=3, s=2)
    level = 0.5 * 1.5 / (1 - 0.5 * 0.4)
    shortfall = rule.parameters["gamma"]
    value = shortfall.subs({s: point[s.name] for s in shortfall.free_symbols})
    assert float(value) == pytest.approx(1 - (2 * level / 3) ** 3)
    assert derive.cost_rule(regime="ed", order=3).servers.powers == (1, 0, -1)
    with pytest.raises(derive.AssumptionError, match="passes through"):
        rule.servers.kernel()(R=100, **point | {"C_w": 3})
    assert repr(pickle.loads(pickle.dumps(rule))) == repr(rule)


def test_a_rule_refuses_prices_that_put_the_optimum_elsewhere():
    kernel = derive.cost_rule(UNIFORM, "qed").servers.kernel()
    with pytest.raises(derive.AssumptionError, match="lower cost than with no servers"):
        kernel(R=100, mu=1, C_s=1, C_ab=0.01, C_w=0.7)
    with pytest.raises(derive.AssumptionError, match="lies in ED, not in QED"):
        derive.cost_rule(LOMAX, "qed", **prices(0, 1))
    with pytest.raises(derive.AssumptionError, match="falls on none"):
        derive.cost_rule(UNIFORM, "ed")
    with pytest.raises(derive.InputError, match="turns on the symbols"):
        derive.cost_rule(LOMAX)
    assert derive.cost_rule(UNIFORM, **prices(0, 1)).servers.remainder == -oo


@pytest.mark.parametrize(
    ("c", "noise", "aim", "power"),
    [
        ("1/4", COIN, "delay <= 1/5", 0),
        ("2/5", COIN, "abandon <= 1/(5*sqrt(R))", 0.3),
        ("1/2", COIN, "wait <= 1/(5*sqrt(R))", 0),
        ("3/4", COIN, "delay <= 1/5", 0.5),
        ("1/4", stats.uniform(-1, 2), None, 0),
        ("1/2", stats.uniform(-1, 2), "tail <= 1/5", 0),
        ("1", stats.uniform(-1, 2), "abandon <= 1/50", 0),
        ("1", stats.uniform(-1, 2), None, 0),
        pytest.param("1/2", None, None, 0, marks=SWEEP),
        pytest.param("1/2", COIN, None, 0, marks=SWEEP),
        pytest.param("3/4", COIN, None, 0.5, marks=SWEEP),
        pytest.param("4/5", COIN, "wait <= R^(-1/5)/50", 0.6, marks=SWEEP),
        pytest.param("3/4", None, "abandon <= R^(-1/4)/20", 0.25, marks=SWEEP),
        pytest.param("1", COIN, "delay <= 1/5", 0.5, marks=SWEEP),
    ],
)
def test_each_of_the_three_rules_is_confirmed_by_its_rate(c, noise, aim, power):
    asked = dict(server_cost=1, abandon_cost=5, wait_cost=1) if aim is None else {}
    asked |= {"t": "1/2"} if aim and "tail" in aim else {}
    rate = dict(exponent=c, sigma="2/5", noise=noise, service_rate="2/3")
    check = verify.uncertain_rate(LOMAX, aim, **rate, **asked)
    assert check.verdict == "confirmed", check.reason
    assert (check.predicted, check.observed) == pytest.approx((power, power), abs=0.01)


@pytest.mark.parametrize("noise", [COIN, stats.uniform(-1, 2)])
def test_the_rule_for_a_known_rate_is_refuted_from_one_half_on(noise):
    known = derive.qed(LOMAX).staffing("delay", "1/5")
    rate = dict(exponent="1/2", sigma=1, noise=noise, service_rate=1)
    check = verify.uncertain_rate(LOMAX, "delay <= 1/5", **rate, formula=known)
    assert (check.verdict, check.observed) == ("refuted", pytest.approx(0.5, abs=0.01))


def test_a_bound_between_two_scenarios_has_no_rule():
    coin, law = {-1: "1/2", 1: "1/2"}, "exponential(mean=2)"
    rules = derive.uncertain(law, "3/4", coin)
    with pytest.raises(derive.AssumptionError, match="not the chance that Z exceeds"):
        rules.staffing("delay", "1/2")
    with pytest.raises(derive.AssumptionError, match="not the chance that Z exceeds"):
        rules.cheapest().evaluate(R=100, mu=1, sigma=1, C_s=1, C_ab=2, C_w=0)
    rate = dict(exponent=1, sigma=0.3, noise=coin, service_rate=1, server_cost=1, abandon_cost=2)
    check = verify.uncertain_rate(law, **rate, formula="7*R/10", remainder=3 / 4)
    assert check.verdict != "confirmed"


def test_a_noise_too_small_to_show_gives_no_verdict():
    rate = dict(exponent="3/5", sigma="1/50", service_rate=1, formula="R", remainder="1/2")
    assert verify.uncertain_rate(LOMAX, "delay <= 1/5", **rate).verdict == "inconclusive"
    assert verify.uncertain_rate(LOMAX, "delay <= 1/5", **rate, noise=COIN).verdict == "refuted"


def test_a_law_that_is_not_smooth_at_0_has_larger_errors():
    law = "survival(exp(-x - x^(3/2)))"
    assert derive.uncertain(law, "1/2", COIN).cheapest().remainder == Rational(1, 4)
    assert derive.uncertain(law, "9/10")["wait"].remainder == Rational(-3, 20)


def test_a_cheaper_place_is_seen_under_an_uncertain_rate_too():
    law = "survival(Piecewise((exp(-x/10), x < 1), (exp(-(x - 1)/100)/10, True)))"
    for rule in (
        derive.uncertain(law, "1/2", COIN).cheapest(),
        derive.cost_rule(law, "qed").servers,
    ):
        with pytest.raises(derive.AssumptionError, match="no other regime is cheaper"):
            rule.case(mu=1, C_s=1, C_ab=0, C_w=0.5)


@pytest.mark.parametrize(
    ("law", "abandon", "wait"),
    [(LOMAX, 0, 2), ("balking(1/5, exponential(mean=2))", 1, 0.1), (KINKED, 0, "1/2")],
)
def test_the_border_between_two_regimes_has_no_series(law, abandon, wait):
    given = prices(abandon, wait, 1)
    if law == KINKED:  # the last piece is as dear as no servers, which then wins
        assert derive.cost_rule(law, **given).regime == "none"
    else:
        with pytest.raises(derive.AssumptionError, match="border"):
            derive.cost_rule(law, **given)
        assert derive.cheapest(law, arrival_rate=400, **given).limit == "border"
    rule, best = (
        find(law, arrival_rate=400, **given) for find in (derive.cheapest, verify.cheapest)
    )
    assert (rule.parameters, rule.servers) == ({}, pytest.approx(best.servers, rel=0.03))


def test_the_averaged_delay_of_a_poisson_queue():
    """With patience as long as service the delay tends to P[Z > beta], and normal laws add."""
    delay = derive.uncertain("exponential(rate=4)", "1/2")["delay"].kernel()
    assert delay(beta=0.7, sigma=3, mu=4) == pytest.approx(stats.norm.sf(0.7 / np.hypot(1, 1.5)))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((LOMAX, 2), derive.InputError, "from 0 to 1"),
        ((LOMAX, 1, stats.uniform(0, 1)), derive.InputError, "mean 0"),
        ((LOMAX, 1, {0: 0.5, 1: 0.5}), derive.InputError, "mean 0"),
        ((LOMAX, 1, {-1: 0.4, 1: 0.4}), derive.InputError, "sum to 1"),
        (("exponential(mean=sigma)", 1), derive.InputError, "holds sigma"),
        (("survival(1/2 + exp(-x)/2)", "1/4"), derive.AssumptionError, "upper end"),
        (("weibull(shape=2, scale=1)", 1), derive.AssumptionError, r"g\(0\)"),
    ],
)
def test_what_has_no_rule_is_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        derive.uncertain(*arguments)
