"""Staffing rules for laws without 0 < g(0) < oo, against the exact optimum."""

import pickle
from functools import partial

import numpy as np
import pytest
import sympy

import derive
import verify
from derive._asymptotics.staffing.cases import UNKNOWN_ERROR
from derive._asymptotics.staffing.rules import rule_for
from derive._model import QED, WAIT
from derive.symbols import R, alpha

pytestmark = pytest.mark.filterwarnings("ignore::derive.AccuracyWarning")

ERLANG_B, ERLANG_C = "deterministic(0)", "survival(1)"
LATE, EARLY = "weibull(shape=2, scale=1)", "gamma(shape=1/2, scale=1)"
FIXED, SHIFTED = "deterministic(2)", "shifted(2, exponential(mean=1))"
BALKING = "balking(1/2, exponential(mean=1))"
LOGNORMAL = "lognormal(log_mean=1, log_sd=1)"
MU = 0.7

# The law, the target, its bound, its deadline, the power of R in the second term, and a load.
RULES = [
    (ERLANG_C, "delay", "1/10", None, "1/2", 1e3),
    (ERLANG_C, "wait", "1/(5*sqrt(R))", None, "1/2", 1e3),
    (ERLANG_C, "service_level", "4/5", "1/sqrt(R)", "1/2", 1e3),
    (ERLANG_B, "abandon", "1/(2*sqrt(R))", None, "1/2", 1e3),
    (ERLANG_B, "service_level", "1 - 2/sqrt(R)", "1/R", "1/2", 1e3),
    (LATE, "delay", "1/10", None, "1/2", 1e6),
    (LATE, "delay", "1 - R^(-1/6)", None, "1/3", 1e7),
    (LATE, "abandon", "1/(5*R)", None, "1/2", 1e5),
    (LATE, "abandon", "R^(-2/3)", None, "1/3", 1e7),
    (LATE, "wait", "R^(-1/3)", None, "1/3", 1e7),
    (LATE, "wait", "R^(-1/4)", None, "1/2", 1e7),
    (EARLY, "abandon", "1/sqrt(R)", None, "1/2", 1e8),
    (EARLY, "tail", "R^(-1/6)/5", "R^(-2/3)", "1/2", 1e8),
    (EARLY, "wait", "R^(-2/3)", None, "2/3", 1e6),
    (BALKING, "delay", "1/sqrt(R)", None, "1/2", 1e4),
    (BALKING, "tail", "1/(2*sqrt(R))", "2/R", "1/2", 1e4),
    (BALKING, "wait", "1/R", None, "0", 1e3),
    (BALKING, "wait", "1/sqrt(R)", None, "1/2", 1e3),
    (FIXED, "abandon", "1/R", None, "0", 1e3),
    (SHIFTED, "abandon", "1/R", None, "0", 1e3),
    (SHIFTED, "wait", "2 + 1/sqrt(R)", None, "1/2", 1e3),
]


def formula(text):
    return sympy.sympify(text, {"R": R})


def at_load(text, load):
    return float(formula(text).subs(R, load))


def assert_rates(rules, errors):
    """The errors are at two loads, a hundred times apart."""
    for rule, (low, high) in zip(rules, errors, strict=True):
        assert np.log(abs(high / low)) / np.log(100) == pytest.approx(
            float(rule.remainder), abs=0.07
        )
    assert np.all(np.diff([float(rule.remainder) for rule in rules]) < 0)
    assert np.all(np.diff(np.abs(errors)[:, 1]) < 0)


@pytest.mark.parametrize(("law", "target", "bound", "deadline", "power", "load"), RULES)
def test_each_order_has_the_remainder_that_it_states(law, target, bound, deadline, power, load):
    rules = [derive.qed(law, order).staffing(target, formula(bound)) for order in (1, 2, 3)]
    assert rules[1].powers[1] == formula(power)
    errors = np.zeros((3, 2))
    for column, each in enumerate((load, 100 * load)):
        time = deadline and at_load(deadline, each)
        asked = {target: at_load(bound, each), "deadline": time}
        queue = dict(arrival_rate=each * MU, service_rate=MU, **asked)
        best = verify.optimal(law, **queue).fractional
        times = {"T": time, "t": time * np.sqrt(each * MU)} if time else {}
        values = [float(rule.kernel()(R=each, mu=MU, **times)) for rule in rules]
        errors[:, column] = np.array(values) - best
    assert_rates(rules, errors)
    # At a high load the numeric rule picks the same scaling from the numbers alone.
    assert derive.staff(law, **queue, regime="qed", order=2).fractional == pytest.approx(
        values[1], rel=1e-11
    )


@pytest.mark.parametrize(
    ("law", "scaling", "prices", "deadline", "load"),
    [
        (LATE, "standard", ("R", "sqrt(R)", "1"), "1/sqrt(R)", 1e6),
        (LATE, "critical", ("R^(2/3)/9", "R^(1/3)/9", "1/2"), "R^(-1/3)", 1e7),
        (BALKING, "standard", ("sqrt(R)", "R^(3/2)/9", "sqrt(R)"), "1/R", 1e4),
        (ERLANG_B, "standard", ("sqrt(R)", "1", "1"), "1/R", 1e3),
        (ERLANG_C, "standard", ("1", "sqrt(R)", "1"), "1/sqrt(R)", 1e3),
    ],
)
def test_a_cost_has_the_remainder_that_it_states(law, scaling, prices, deadline, load):
    def cost(read):
        weights = dict(zip(("abandon", "wait", "tail"), map(read, prices), strict=True))
        return derive.Cost(**weights, limit=0.5)

    rules = [derive.qed(law, k, scaling=scaling).staffing(cost(formula)) for k in (1, 2)]
    errors = []
    for each in (load, 100 * load):
        time, priced = at_load(deadline, each), cost(lambda text, R=each: at_load(text, R))
        queue = dict(arrival_rate=each * MU, service_rate=MU, deadline=time, cost=priced)
        point = dict(R=each, mu=MU, T=time, t=time * np.sqrt(each * MU))
        values = np.array([rule.kernel()(**point) for rule in rules])
        errors.append(values - verify.optimal(law, **queue).fractional)
    assert_rates(rules, np.transpose(errors))
    numeric = derive.staff(law, **queue, regime="qed", order=2)
    assert numeric.fractional == pytest.approx(values[1], rel=1e-11)


def test_a_rule_says_how_its_bound_and_its_deadline_scale():
    def assumed(law, target, **scaling):
        return set(derive.qed(law, **scaling).staffing(target).assumptions)

    assert {"a bound of order R^(-1)", "beta_star > 0"} <= assumed(LATE, "abandon")
    assert {"a bound of order R^(-1/6)", "a deadline T of order R^(-2/3)"} <= assumed(EARLY, "tail")
    assert "a bound that does not change with R" in assumed(EARLY, "delay", scaling="critical")
    near_one = "a bound that differs from 1 by the order R^(-1/6)"
    assert near_one in assumed(LATE, "delay", scaling="critical")


def test_a_rule_keeps_the_symbols_of_its_law():
    rule = pickle.loads(
        pickle.dumps(derive.qed("balking(p, exponential(mean=m))", 2).staffing("tail"))
    )
    point = dict(R=1e4, mu=MU, T=2e-4, alpha=0.005)
    concrete = derive.qed(BALKING, 2).staffing("tail").kernel()(**point)
    assert rule.kernel()(**point, p=0.5, m=1) == pytest.approx(concrete, rel=1e-12)


def test_erlang_c_has_the_refinement_of_janssen_van_leeuwaarden_and_zwart():
    """It is the second term of their delay, over the slope of the first."""
    b = sympy.Symbol("b")
    odds = (1 + sympy.erf(b / sympy.sqrt(2))) * sympy.sqrt(sympy.pi / 2) * sympy.exp(b**2 / 2)
    limit = 1 / (1 + b * odds)
    second = b * limit**2 * (sympy.S(1) / 3 + b**2 / 6 + odds * (b / 2 + b**3 / 6))
    rule = derive.qed(ERLANG_C, 2).staffing("delay").kernel()
    for grade in (0.2, 1, 2.5):
        published = 100 + 10 * grade - (second / limit.diff(b)).subs(b, grade)
        found = rule(R=100, mu=MU, alpha=float(limit.subs(b, grade)))
        assert found == pytest.approx(float(published), rel=1e-12)


@pytest.mark.parametrize(
    ("law", "target"),
    [(ERLANG_C, "abandon"), (ERLANG_B, "wait"), (ERLANG_B, "delay"), (LOGNORMAL, "abandon")],
)
def test_where_there_is_no_rule_the_refusal_names_the_universal_one(law, target):
    with pytest.raises(derive.AssumptionError, match=f'{target} is 0 or below.*regime="universal"'):
        derive.qed(law).staffing(target)


def test_a_bound_of_an_order_that_no_scaling_has_is_refused():
    with pytest.raises(derive.AssumptionError, match=r"R\^\(-1\), R\^\(-2/3\) or R\^\(-1/2\)"):
        derive.qed(LATE).staffing("abandon", alpha / R**2)
    with pytest.raises(derive.AssumptionError, match="fits none"):
        derive.qed(ERLANG_C).staffing("delay", 1 - 1 / R)


def test_the_queues_of_an_array_each_get_their_scaling():
    queue = dict(arrival_rate=1e6, service_rate=1, wait=[1e-4, 0.01, 0.05])
    rule = derive.staff(LATE, **queue, regime="qed", order=2)
    assert rule.fractional == pytest.approx(verify.optimal(LATE, **queue).fractional, abs=3)
    first = derive.staff(LATE, **queue, regime="qed")
    assert first.fractional == pytest.approx(1e6 + 1e3 * rule.parameters["beta"], rel=1e-12)


def test_a_root_is_found_though_the_integrals_overflow_past_it():
    queue = dict(arrival_rate=1000 / 3, service_rate=1 / 3, wait=0.3)
    rule = derive.staff("gamma(shape=1/2, scale=3)", **queue, regime="qed", order=2)
    best = verify.optimal("gamma(shape=1/2, scale=3)", **queue)
    assert rule.fractional == pytest.approx(best.fractional, abs=1)


@pytest.mark.parametrize(("law", "deadline"), [(EARLY, 2), (FIXED, 3)])
def test_abandonment_decides_a_service_level_with_a_long_deadline(law, deadline):
    queue = dict(arrival_rate=300, service_rate=1, deadline=deadline)
    for call in (partial(derive.staff, regime="qed", order=2), verify.optimal):
        timely, kept = call(law, **queue, service_level=0.9), call(law, **queue, abandon=0.1)
        assert timely.fractional == pytest.approx(kept.fractional, rel=1e-9)


@pytest.mark.parametrize("law", [ERLANG_C, LATE, EARLY, BALKING, FIXED, f"shifted(1, {LOGNORMAL})"])
def test_a_deadline_of_0_is_a_delay_target(law):
    queue = dict(arrival_rate=1e4, service_rate=1, regime="qed", order=2)
    tail, delay = (
        derive.staff(law, **queue, tail=0.2, deadline=0),
        derive.staff(law, **queue, delay=0.2),
    )
    assert tail.fractional == pytest.approx(delay.fractional, rel=1e-9)


def test_a_deadline_past_the_gap_is_refused():
    with pytest.raises(derive.AssumptionError, match="no series near n = R"):
        derive.staff(SHIFTED, arrival_rate=1e3, service_rate=1, tail=0.1, deadline=3, regime="qed")


def test_the_rule_makes_no_estimate_of_its_own():
    rule = rule_for(derive.patience(LATE), QED, 1, (WAIT,), False)
    cases = {"R": np.array([100.0]), "mu": np.ones(1), "alpha": np.array([0.01])}
    assert rule(cases, estimate=True).error.tolist() == [UNKNOWN_ERROR]


def test_the_checker_lets_alpha_follow_the_bound():
    claim = dict(formula=derive.qed(ERLANG_B, 2).staffing("abandon"), at={"mu": MU})
    target = "abandon <= 1/(2*sqrt(R))"
    assert verify.rule(ERLANG_B, target, **claim).verdict == "confirmed"
    assert verify.rule(ERLANG_B, target, **claim, remainder=-1).verdict == "refuted"


def test_a_share_of_the_load_that_is_a_symbol_finds_the_atom_behind_a_gap():
    wait = derive.expand(FIXED, "R + beta*R", order=2)["wait"]
    exact = verify.exact(FIXED, arrival_rate=1000, service_rate=1, servers=600).wait
    assert wait.kernel()(R=1000, mu=1, beta=-0.4) == pytest.approx(float(exact), rel=1e-9)
