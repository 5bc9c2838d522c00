"""The estimated errors of rules and approximations, the fallback of auto, and the warnings."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import derive
import verify
from benchmarks.hit_rates import AWKWARD_GRID, GRID, OFF_GRID, score
from derive._asymptotics.staffing.gauge import gauged
from derive._asymptotics.staffing.placed import Queues
from derive._core.solvers.secant import rising_roots
from derive._model import measure_named

pytestmark = pytest.mark.filterwarnings("error::derive.AccuracyWarning")

TWO_SCALES = "hyperexponential(weights=[0.05, 0.95], means=[3, 400])"
HEAVY = "lomax(shape=1.05, scale=2)"
WEIBULL = "weibull(shape=1.5, scale=3)"
PATIENT = "survival(1/4 + 3*exp(-x)/4)"
HUNDRED = dict(arrival_rate=100 / 3, service_rate=1 / 3)


def only_warning(call, *arguments, **keywords):
    with pytest.warns(derive.AccuracyWarning) as caught:
        result = call(*arguments, **keywords)
    (warning,) = caught
    assert warning.filename == __file__
    return result, str(warning.message)


@pytest.mark.parametrize("grid", [GRID, OFF_GRID], ids=lambda grid: grid.name)
@pytest.mark.parametrize(("order", "share"), [(1, 0.9), (3, 0.995)])
def test_the_universal_rule_hits_the_optimum(grid, order, share):
    found = score(grid, "universal", order)
    assert found.exact >= share
    assert np.abs(found.misses).max() <= 1


@pytest.mark.parametrize("grid", [GRID, OFF_GRID], ids=lambda grid: grid.name)
def test_the_third_order_of_the_regimes_hits_the_optimum(grid):
    paper_targets = replace(grid, targets=[t for t in grid.targets if "service_level" not in t])
    found = score(paper_targets, "auto", 3)
    assert found.exact >= 0.99
    assert np.abs(found.misses).max() <= 1


@pytest.mark.parametrize("law", AWKWARD_GRID.laws, ids=lambda law: law[0].replace(" ", ""))
@pytest.mark.sweep
def test_auto_neither_refuses_nor_misses_in_silence(law):
    found = score(replace(AWKWARD_GRID, laws=[law]), "auto", 1)
    assert (found.refusals, found.silent_misses) == (0, 0)
    assert found.warned.mean() < 0.1


@pytest.mark.parametrize(
    ("law", "arrival_rate", "service_rate", "target", "order", "servers"),
    [
        (HEAVY, 500 / 3, 1 / 3, {"wait": 1.5}, 1, 225),
        (TWO_SCALES, 2.5, 1 / 200, {"tail": 0.2, "deadline": 20}, 1, 467),
        (TWO_SCALES, 0.25, 1 / 200, {"wait": 20}, 3, 48),
        (PATIENT, 1000, 1 / 3, {"service_level": 0.83, "deadline": 9}, 1, 2491),
        (PATIENT, 2e6, 2, {"tail": 0.83, "deadline": 9}, 2, 250_001),
        ("lognormal(log_mean=1, log_sd=1)", 200, 1 / 3, {"targets": "P[V > 2] <= 1e-5"}, 1, 455),
        ("survival(1)", 20, 1 / 3, {"abandon": 0.1}, 1, 61),
    ],
)
def test_auto_leaves_a_rule_that_is_far_off(
    law, arrival_rate, service_rate, target, order, servers
):
    problem = dict(arrival_rate=arrival_rate, service_rate=service_rate, **target)
    rule, best = derive.staff(law, **problem, order=order), verify.optimal(law, **problem)
    assert rule.servers == best.servers == servers
    assert rule.error == pytest.approx(abs(rule.fractional - best.fractional), abs=0.01)
    assert rule.regime == "universal"
    again = derive.staff(law, **problem, regime=rule.regime, order=rule.order)
    assert again.fractional == pytest.approx(rule.fractional, abs=1e-6)


def test_auto_keeps_the_papers_rule_where_it_is_near():
    problem = dict(arrival_rate=np.array([20, 500]) / 3, service_rate=1 / 3, wait=[[0.01], [1.5]])
    paper, message = only_warning(derive.staff, HEAVY, **problem, regime="paper")
    best, auto = verify.optimal(HEAVY, **problem), derive.staff(HEAVY, **problem)
    near = np.abs(paper.servers - best.servers) <= np.maximum(2, 0.03 * best.servers)
    assert near.tolist() == [[True, True], [False, False]]
    assert (auto.regime == np.where(near, paper.regime, "universal")).all()
    assert (auto.fractional[near] == paper.fractional[near]).all()
    assert paper.error == pytest.approx(np.abs(paper.fractional - best.fractional), abs=0.01)
    assert "in 2 of 4 cases" in message
    assert "107 servers at the load 500, may be off by 118 servers" in message
    assert "verify.optimal" in message


def test_a_target_that_does_not_decide_is_not_warned_of():
    problem = dict(arrival_rate=500 / 3, service_rate=1 / 3, wait=1.5, delay=0.2, regime="qed")
    assert derive.staff(HEAVY, **problem).target == "delay"


def test_a_target_in_text_that_holds_at_once_owns_up_to_the_last_server():
    problem = dict(arrival_rate=1, service_rate=1, targets="E[Q] <= 15")
    rule = derive.staff("uniform(1, 4)", **problem)
    assert rule.servers - rule.error == verify.optimal("uniform(1, 4)", **problem).servers == 0


def test_growing_terms_are_warned_of():
    law = "hyperexponential(weights=[0.05, 0.95], means=[0.015, 2])"
    queue = dict(arrival_rate=50, service_rate=1, regime="universal", order=3)
    assert "begun to grow" in only_warning(derive.staff, law, **queue, abandon=0.02)[1]
    assert "begun to grow" in only_warning(derive.approximate, law, **queue, servers=56)[1]


def test_an_error_that_cannot_be_estimated_is_unknown():
    law = "survival(exp(-x)*2^(-floor(x)))"
    rule, message = only_warning(derive.staff, law, arrival_rate=1000, service_rate=1, abandon=0.02)
    assert np.isnan(rule.error)
    assert "could not be estimated" in message


@pytest.mark.parametrize("target", [{"abandon": 0.1}, {"wait": 0.3}])
def test_the_universal_rule_never_serves_more_than_its_servers_can(target):
    problem = dict(arrival_rate=4000, service_rate=1 / 3, **target, regime="universal")
    for order in (1, 2, 3):
        assert derive.staff("exponential(mean=3)", **problem, order=order).servers == 10_801


@pytest.mark.parametrize(
    ("law", "servers", "order"),
    [(WEIBULL, 101, 1), (WEIBULL, 101, 2), ("lognormal(log_mean=1, log_sd=1)", 102, 1)],
)
def test_auto_leaves_an_approximation_that_is_far_off(law, servers, order):
    found = derive.approximate(law, **HUNDRED, servers=servers, order=order)
    exact = verify.exact_array(law, **HUNDRED, servers=servers)
    assert found.regime == "universal"
    assert list(found.error) == ["delay", "abandon", "wait"]
    for name in (*found.error, "Var[W]"):
        assert found[name] == pytest.approx(exact[name], rel=0.05)
        assert found.error[name] == pytest.approx(abs(found[name] - exact[name]), abs=1e-5)


def test_a_named_regime_keeps_its_value():
    found, message = only_warning(derive.approximate, WEIBULL, **HUNDRED, servers=101, regime="qed")
    assert found.abandon == pytest.approx(1.17, abs=0.005)
    assert "abandon by the qed formula of order 1" in message
    assert "off by 1.1;" in message
    assert "verify.exact" in message
    assert "Var[W]" in only_warning(found.__getitem__, "Var[W]")[1]


def test_a_tiny_probability_is_mended_without_a_change_of_regime():
    queue = dict(**HUNDRED, servers=40, deadline=0.3)
    found = pickle.loads(pickle.dumps(derive.approximate("uniform(0, 6)", **queue)))
    exact = verify.exact_array("uniform(0, 6)", **queue).service_level
    assert (found.regime, found.abandon) == ("ed", 0.6)
    assert found.service_level == pytest.approx(exact, rel=1e-6, abs=0)
    assert found.method["service_level"] == "universal, order 1"
    assert derive.approximate("uniform(0, 6)", **queue, regime="ed").service_level == 0


def random_queues(law, count):
    rng = np.random.default_rng(13)
    load = 10 ** rng.uniform(0.5, 5, count)
    near = load + np.sqrt(load) * rng.normal(0, 2, count)
    servers = np.where(rng.random(count) < 0.5, load * rng.uniform(0.05, 1.2, count), near)
    servers = np.maximum(servers, 1 + load * float(derive.patience(law).never_leave))
    return Queues(load, 10 ** rng.uniform(-2, 1, count), servers, rng.choice([0, 0.1, 1, 2], count))


def as_keywords(queues):
    load, service, servers, deadline = queues
    return dict(
        arrival_rate=load * service, service_rate=service, servers=servers, deadline=deadline
    )


@pytest.mark.parametrize("law", [TWO_SCALES, "balking(1/5, uniform(1, 2))", WEIBULL, PATIENT])
def test_auto_is_in_range_and_near_or_warns(law):
    queues = random_queues(law, 40)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = derive.approximate(law, **as_keywords(queues))
    exact, off = verify.exact_array(law, **as_keywords(queues)), np.zeros(40, bool)
    for name in found.error:
        assert ((found[name] >= 0) & (found[name] <= (np.inf if name == "wait" else 1))).all()
        off |= np.abs(found[name] - exact[name]) > 0.25 * exact[name] + 1e-280
    assert len(caught) == (off.any() or any("grow" in str(each.message) for each in caught))
    assert off.sum() <= 4


@pytest.mark.parametrize(
    "law",
    [
        "hyperexponential(weights=[0.05, 0.95], means=[0.001, 400])",
        "erlang(shape=2, mean=3)",
        "weibull(shape=0.4, scale=1)",
        "balking(1/5, mixture(weights=[1/4, 3/4], laws=[deterministic(1), uniform(0, 2)]))",
        PATIENT,
    ],
)
def test_the_gauge_has_four_digits_or_doubts_them(law):
    queues = random_queues(law, 60)
    texts = ["delay", "abandon", "wait", "tail", "service_level", "E[W^2]", "Var[N]"]
    texts += ["P[T/2 <= W < T, abandon]", "E[V] - E[W]/2"]
    found = gauged(derive.patience(law), [*map(measure_named, texts)], queues)
    exact = verify.exact_array(law, **as_keywords(queues))
    for text, (fine, rough) in zip(texts, found, strict=True):
        assert fine == pytest.approx(rough, rel=1e-2, abs=1e-200), text
        allowed = 1e-4 * np.abs(exact[text]) + np.abs(fine - rough) + 1e-200
        assert (np.abs(fine - exact[text]) <= allowed).all(), text


def test_a_root_is_not_taken_for_found_on_a_plateau():
    def function(_, n):
        return np.minimum(n - 10, -1e-9) + np.maximum(n - 500, 0)

    start, least, tolerance = np.array([5.0, 9.5, 2e4]), np.zeros(3), np.full(3, 1e-3)
    assert rising_roots(function, start, least, tolerance)[0] == pytest.approx(500, abs=2e-3)


@pytest.mark.parametrize(
    ("law", "least"), [("uniform(1, 5)", 1), ("shifted(1/2, weibull(shape=1/2, scale=1))", 0.5)]
)
def test_a_wait_target_equal_to_the_least_patience(law, least):
    problem = {"arrival_rate": 100, "service_rate": 1 / 3, "wait": least}
    best = verify.optimal(law, **problem).servers
    assert abs(derive.staff(law, **problem).servers - best) <= 0.03 * best
    with pytest.raises(derive.AssumptionError, match="strictly increasing"):
        derive.staff(law, **problem, regime="ed")


def test_a_rule_far_below_zero_is_replaced_although_one_server_is_near():
    problem = {"arrival_rate": 4.98, "service_rate": 5, "wait": 0.1}
    rule = derive.staff("cdf(erfc(1/sqrt(2*x)))", **problem, order=3)
    assert (rule.servers, rule.regime) == (2, "universal")


def test_a_universal_formula_without_n_still_takes_it():
    queue = {"arrival_rate": 377, "service_rate": 1, "servers": 378, "deadline": 0.25}
    found = derive.approximate("deterministic(0)", **queue, regime="universal")
    assert found.wait == 0
    assert found.abandon == pytest.approx(verify.exact_array("deterministic(0)", **queue).abandon)


def test_occupancy_is_never_above_one():
    law = "hyperexponential(weights=[1/5, 4/5], means=[1/100, 10])"
    queue = {"arrival_rate": 193.5, "service_rate": 5, "servers": 8, "deadline": 0}
    with warnings.catch_warnings(action="ignore"):
        assert 0.999 < derive.approximate(law, **queue, order=2)["occupancy"] <= 1


def test_a_law_that_starts_with_a_high_power_takes_the_universal_formula():
    law = "erlang(shape=7, mean=5)"
    queue = {"arrival_rate": 100, "service_rate": 1, "servers": 95, "deadline": 0.25}
    found = derive.approximate(law, **queue, order=2)
    assert found.regime == "universal"
    assert found.wait == pytest.approx(verify.exact_array(law, **queue).wait, rel=0.02)
