"""The universal plan, a plan's estimated error, and what "auto" does about it."""

import numpy as np
import pytest

import derive
import verify
from derive._asymptotics.plans import chosen, means
from derive._asymptotics.plans.draft import Draft
from derive._asymptotics.staffing.placed import Queues
from derive._model.measures import measure_named

pytestmark = pytest.mark.filterwarnings("error::derive.AccuracyWarning")

LAW = "exponential(mean=3)"
HEAVY = "lomax(shape=1.05, scale=2)"
TWO_SCALES = "hyperexponential(weights=[0.05, 0.95], means=[3, 400])"
DAY = {"arrival_rates": [4, 0, 25, 60], "service_rate": 1 / 3}
MIXED = {"service_rate": [0.3, 1, 0.35, 0.4], "costs": [1.5, 1, 1, 1.2], "min_servers": 2}


def warned(law, **problem):
    with pytest.warns(derive.AccuracyWarning, match=r"verify\.optimal_plan") as caught:
        found = derive.plan(law, **problem)
    assert [each.filename for each in caught] == [__file__]
    return found, str(caught[0].message)


@pytest.mark.parametrize(
    ("law", "problem"),
    [
        (HEAVY, {"wait": 1.5}),
        (
            TWO_SCALES,
            {"arrival_rates": [1, 2.5], "service_rate": 1 / 200, "tail": 0.2, "deadline": 20},
        ),
        ("weibull(shape=0.6, scale=3)", {"abandon": 0.05, **MIXED}),
        ("weibull(shape=1.5, scale=3)", {"delay": 0.3}),
        ("gamma(shape=0.5, mean=3)", {"cost": derive.Cost(abandon=5, wait=1, limit=0.5)}),
        ("gamma(shape=2.5, mean=3)", {"service_level": 0.8, "deadline": 0.2, **MIXED}),
        ("lognormal(log_mean=1, log_sd=1)", {"abandon": 0.03, "tail": 0.1, "deadline": 0.3}),
        ("balking(1/10, exponential(mean=3))", {"abandon": 0.02}),
        ("uniform(1, 4)", {"wait": 0.6}),
        ("survival(1)", {"wait": 0.5}),
        ("deterministic(0)", {"abandon": 0.01}),
        (LAW, {"targets": "E[W | served] <= 0.1", "abandon": 0.05}),
        (LAW, {"targets": "occupancy <= 0.6"}),
        (LAW, {"targets": "E[W^2] <= 2"}),
        (LAW, {"targets": ["occupancy >= 0.9", "abandon <= 0.02"]}),
    ],
)
def test_auto_is_near_the_optimum_and_knows_how_near(law, problem):
    problem = DAY | problem
    found, best = derive.plan(law, **problem), verify.optimal_plan(law, **problem)
    load = np.divide(problem["arrival_rates"], problem["service_rate"])
    unit = np.average(problem.get("costs", 1 + 0 * load), weights=load)
    assert abs(found.cost - best.cost) / unit <= found.error + 1e-5
    assert found.error <= max(2, 0.03 * best.cost / unit)
    assert np.all(found.servers >= problem.get("min_servers", 0))


@pytest.mark.parametrize("target", [{"abandon": 0.02}, {"wait": 2}, {"delay": 0.3}])
def test_the_universal_plan_of_order_3_is_the_optimum(target):
    found = derive.plan("uniform(0, 6)", **DAY, **target, regime="universal", order=3)
    assert found.cost == verify.optimal_plan("uniform(0, 6)", **DAY, **target).cost
    assert (found.regime, found.order, found.error) == ("universal", 3, 0)
    assert (found.parameters, found.multipliers, found.conditions) == ({}, {}, ())
    assert found.fractional.tolist() == found.servers.tolist()


def test_one_interval_is_judged_as_a_rule_is():
    problem = {"arrival_rates": [500 / 3], "service_rate": 1 / 3, "wait": 1.5}
    found, message = warned(HEAVY, **problem, regime="paper")
    assert (found.servers.tolist(), found.regime, found.error) == ([107], "qed", 225 - 107)
    assert "off by 118 servers (52%)" in message
    assert derive.plan(HEAVY, **problem).servers.tolist() == [225]


def test_a_plan_at_the_right_cost_that_misses_its_target_is_off(monkeypatch):
    problem = {"arrival_rates": [30, 30], "service_rate": 1 / 3, "abandon": 0.02}
    skewed = verify.optimal_plan(LAW, **problem).servers + np.array([-20.0, 20])
    monkeypatch.setattr(chosen, "first_order_plan", lambda *_: Draft(skewed, skewed, "qed", 1))
    mended = verify.optimal_plan(LAW, **problem, min_servers=skewed)
    assert warned(LAW, **problem, regime="qed")[0].error == mended.cost - skewed.sum() > 10
    assert derive.plan(LAW, **problem).regime == "universal"


def test_rounding_up_in_many_small_intervals_counts():
    problem = {"arrival_rates": np.linspace(0.5, 1.5, 24), "service_rate": 1 / 3, "abandon": 0.05}
    least, paper = verify.optimal_plan(LAW, **problem).cost, warned(LAW, **problem, regime="qed")[0]
    assert paper.error == paper.cost - least
    assert abs(derive.plan(LAW, **problem).cost - least) <= 0.03 * least


def test_an_unstaffed_share_that_ties_with_the_bound_does_not_meet_it():
    problem = {"arrival_rates": [2000] * 5, "service_rate": 1, "delay": 0.2}
    found = derive.plan(LAW, **problem, regime="universal")
    delays = verify.exact_array(LAW, arrival_rate=2000, service_rate=1, servers=found.servers).delay
    assert found.servers.all() and 0.198 < delays.mean() <= 0.2


def test_a_tie_with_no_servers_at_all_does_meet_it():
    found = derive.plan(LAW, **DAY, wait=3, regime="universal")
    assert (found.cost, found.error) == (0, 0)


@pytest.mark.parametrize("regime", ["qed", "universal"])
def test_a_long_day_is_judged_in_groups(regime):
    random = np.random.default_rng(0)
    problem = {"arrival_rates": random.uniform(10, 60, 400), "service_rate": 1 / 3, "abandon": 0.01}
    problem["costs"] = random.choice([1, 1.5], 400)
    found, least = derive.plan(LAW, **problem, regime=regime), verify.optimal_plan(LAW, **problem)
    unit = np.average(problem["costs"], weights=problem["arrival_rates"])
    assert found.error == pytest.approx(abs(found.cost - least.cost) / unit, abs=5e-4 * least.cost)


@pytest.mark.parametrize("law", ["balking(1/10, uniform(0, 6))", HEAVY, "deterministic(2)"])
def test_means_with_no_servers_are_exact(law):
    queue = Queues(*np.array([[6.0], [0.5], [0], [2]]))
    for text in ("delay", "abandon", "wait", "tail", "E[W^2]", "E[W | W <= T]", "E[Q^2]", "E[V]"):
        exact = verify.exact_array(law, arrival_rate=3, service_rate=0.5, servers=0, deadline=2)
        quantity = measure_named(text).quantity
        found = means.by_gauge(derive.patience(law), quantity.weights, queue).ravel()
        value = quantity.expression.subs(dict(zip(quantity.parts, found, strict=True)))
        assert float(value) == pytest.approx(exact[text], rel=1e-9), text


def test_an_error_that_cannot_be_estimated_is_warned_of(monkeypatch):
    monkeypatch.setattr(means, "gauged_means", lambda *_: np.full((2, 1, 1), np.nan))
    found, message = warned(LAW, **DAY, abandon=0.02)
    assert (found.regime, np.isnan(found.error)) == ("qed", True)
    assert "could not be estimated" in message


def test_terms_that_grow_are_warned_of(monkeypatch):
    problem = {"arrival_rates": [1000], "service_rate": 1, "abandon": 0.01}
    best = verify.optimal_plan(LAW, **problem).servers.astype(float)

    def swinging(_, order):
        return Draft(best + [0, 1, 15][order - 1], best, "universal", order)

    monkeypatch.setattr(chosen, "universal_plan", swinging)
    assert "begun to grow" in warned(LAW, **problem, regime="universal", order=3)[1]


def test_a_named_regime_plans_a_text_by_its_series():
    problem = DAY | {"targets": "E[W | served] <= 0.1"}
    found = derive.plan(LAW, **problem, regime="qed")
    assert (found.regime, found.order, list(found.parameters)) == ("qed", 2, ["beta"])
    assert abs(found.cost - verify.optimal_plan(LAW, **problem).cost) <= found.error <= 2


@pytest.mark.parametrize(
    ("asked", "error", "words"),
    [
        ({"abandon": 0.02, "regime": "qed", "order": 2}, derive.InputError, "regime universal"),
        ({"abandon": 0.02, "regime": "paper", "order": 2}, derive.InputError, "regime universal"),
        ({"abandon": 0.02, "order": 0}, derive.InputError, "order"),
        ({"targets": "E[Q] <= 3", "regime": "paper"}, derive.InputError, "Table 1"),
        ({"targets": "P[Q > 3] <= 0.1"}, derive.AssumptionError, r"verify\.optimal_plan"),
        ({"targets": "occupancy >= 0.99", "abandon": 1e-4}, derive.AssumptionError, "no plan"),
    ],
)
def test_what_has_no_plan_is_refused(asked, error, words):
    with pytest.raises(error, match=words):
        derive.plan(LAW, **DAY, **asked)
