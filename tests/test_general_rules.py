"""Rules, plans and exports for any measure, against the exact values."""

import json
import pickle

import numpy as np
import pytest

import derive
import verify
from derive._asymptotics import Series, derived
from derive._asymptotics.regimes.general_rule import staffing_series
from derive._model import ED, ED_QED, QED, TAIL, WAIT, alone
from derive.symbols import alpha

LAW = "uniform(0, 6)"
SMOOTH = "hyperexponential(weights=[1/2, 1/2], means=[1, 5])"
QUEUE = dict(arrival_rate=400, service_rate=1 / 3)


@pytest.mark.parametrize(
    ("target", "regime"),
    [
        ("E[W | served] <= 1/50", "qed"),
        ("E[V^2] <= 2", "ed"),
        ("P[W <= 1 | served] >= 80%", "ed_qed"),
        ("Quantile[V, 9/10] <= 1", "ed_qed"),
        ("occupancy <= 0.85", "qd"),
    ],
)
def test_the_rule_for_any_measure_is_near_the_optimum(target, regime):
    best = verify.optimal(SMOOTH, **QUEUE, targets=target)
    for asked, used in ((regime, regime), ("auto", "universal")):
        rule = derive.staff(SMOOTH, **QUEUE, targets=target, regime=asked, order=2)
        assert (rule.regime, rule.target) == (used, target)
        assert rule.fractional == pytest.approx(best.fractional, abs=0.1)


def test_a_rule_meets_all_its_targets_together_for_an_array():
    asked = dict(arrival_rate=[20, 400], service_rate=1 / 3, delay=0.1, targets="occupancy <= 0.9")
    rule, best = derive.staff(LAW, **asked, order=2), verify.optimal(LAW, **asked)
    assert rule.target.tolist() == best.target.tolist() == ["delay", "occupancy <= 0.9"]
    assert rule.servers.tolist() == best.servers.tolist()


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        ({"targets": "P[N == 1200] >= 0.01"}, None),
        ({"targets": "E[W | served] <= 1/1000", "regime": "ed"}, "the ed formula does not come"),
        ({"targets": "occupancy >= 0.99", "abandon": 0.001}, "no number of servers"),
    ],
)
def test_a_rule_that_cannot_be_trusted_is_refused(asked, reason):
    with pytest.raises(derive.AssumptionError, match=reason) as refusal:
        derive.staff(LAW, **QUEUE, **asked)
    assert refusal.value.remedy.endswith("verify.optimal")


def test_a_plan_for_any_measure_is_near_the_optimum():
    day = dict(
        arrival_rates=[4, 9], service_rate=1 / 3, abandon=0.05, targets="E[W | served] <= 0.1"
    )
    assert abs(derive.plan(LAW, **day).cost - verify.optimal_plan(LAW, **day).cost) <= 1


def test_an_approximation_gives_any_measure():
    queues = dict(**QUEUE, servers=[1000, 1133, 1200])
    near = pickle.loads(pickle.dumps(derive.approximate(LAW, **queues, order=3)))
    for text in ("E[W | abandon]", "Var[W]"):
        assert near[text] == pytest.approx(verify.exact_array(LAW, **queues)[text], rel=5e-3)
    timed = derive.approximate(LAW, **queues, deadline=1 / 3, order=3)
    assert near["P[W > 1/3]"] == pytest.approx(timed.tail, rel=1e-9)
    with pytest.raises(derive.InputError, match="needs a deadline"):
        near["E[W | W > T]"]


@pytest.mark.parametrize(
    ("regime", "measure", "at"),
    [
        (QED, WAIT, {"alpha": 0.02}),
        (ED, WAIT, {"alpha": 0.4}),
        (ED_QED, TAIL, {"alpha": 0.2, "T": 1}),
    ],
    ids=["qed", "ed", "ed_qed"],
)
def test_reversion_agrees_with_the_engines_own_rule(regime, measure, at):
    found = derived(regime, derive.patience(SMOOTH), 3)
    ours = Series(staffing_series(found.series(measure), regime.grade, found.servers, alpha, -1))
    theirs = Series(found.staffing(alone(measure)))
    assert (ours.powers, ours.remainder) == (theirs.powers, theirs.remainder)
    values = [float(rule.evaluate(R=400, mu=1, **at)) for rule in (ours, theirs)]
    assert values[0] == pytest.approx(values[1], rel=1e-14)


def test_a_staffing_series_for_any_measure_has_its_remainder():
    text, errors = "E[W | served]", []
    for expansion in (
        derive.qed(SMOOTH, 2),
        derive.expand(SMOOTH, servers="R + b*sqrt(R) + 1", order=2),
    ):
        rule = expansion.staffing(text)
        for load in (10**4, 10**6):
            queue, bound = dict(arrival_rate=load, service_rate=1), 0.4 / load**0.5
            best = verify.optimal(SMOOTH, **queue, targets=f"{text} <= {bound}")
            errors.append(rule.kernel()(R=load, mu=1, alpha=bound) - best.fractional)
        assert rule.remainder * 2 == -1
        assert errors[-2] / errors[-1] == pytest.approx(10, rel=0.2)


def test_a_series_that_may_have_several_roots_gives_no_rule():
    with pytest.raises(derive.AssumptionError, match="not known to be monotone"):
        derive.qed(SMOOTH).staffing("P[W > T and served] * P[V == 0]")
    with pytest.raises(derive.AssumptionError, match="gives no staffing rule"):
        derive.ed(SMOOTH).staffing("P[V > T]")


TEXTS = ["E[W | abandon]", "E(W | abandon)", "P[W <= T | served]", "P[abandon]/E[W]", "P[N == 3]"]


def test_an_exported_module_has_a_function_for_each_measure():
    module = {}
    exec(derive.export(LAW, "python", order=2, measures=TEXTS), module)
    assert len(set(module["__all__"])) == len(module["__all__"])
    at = dict(R=100, mu=1 / 3, beta=np.array([-1, 0.5]), t=1)
    for text in TEXTS[:4]:
        wanted = derive.qed(LAW, 2)[text].kernel()(**at)
        assert module["FUNCTIONS"]["qed", text](**at) == pytest.approx(wanted, rel=1e-9)
    assert "no qed function for P[N == 3]" in " ".join(module["__doc__"].split())
    with pytest.raises(ValueError, match="gamma"):
        module["ed_E_W_given_abandon"](R=100, mu=1, gamma=1.5)


def test_any_scaling_is_exported():
    scaling = dict(servers="R - c*R^(3/4)", deadline="t/R^(1/4)", order=2)
    module = {}
    exec(derive.export(LAW, "python", **scaling), module)
    at = dict(R=1e4, mu=1, c=1)
    wanted = derive.expand(LAW, **scaling)["wait"].kernel()(**at)
    assert module["custom_wait"](**at) == pytest.approx(wanted, rel=1e-9)
    data = json.loads(derive.export(LAW, "json", **scaling, measures="Var[W]"))["regimes"]["custom"]
    assert (data["deadline"], list(data["measures"])) == ("t/R**(1/4)", ["Var[W]"])
    for wrong in ({"regime": "qed", "servers": "R + c"}, {"deadline": "t/R"}, {"measures": []}):
        with pytest.raises(derive.InputError):
            derive.export(LAW, **wrong)


def test_a_measures_text_stays_text_in_latex():
    sheet = derive.export(LAW, regime="qed", measures="P{W > T & served} + 5%*E[W^2]")
    assert r"\text{P\{W \textgreater{} T \& served\} + 5\%*E[W\textasciicircum{}2]}" in sheet


def test_series_that_agree_with_each_other_but_not_with_the_queue_are_not_taken():
    asked = dict(arrival_rate=1000, service_rate=1 / 3, targets="occupancy <= 0.98")
    law = "balking(1/10, exponential(mean=3))"
    assert derive.staff(law, **asked).servers == verify.optimal(law, **asked).servers
    asked = dict(arrival_rate=25 / 3, service_rate=1 / 3, targets="E[W | served] <= 0.9*E[V]")
    with pytest.raises(derive.AssumptionError, match="no number of servers"):
        derive.staff("exponential(mean=30)", **asked)


def test_where_the_density_starts_at_0_the_qed_series_is_not_taken():
    # Its orders 1 and 2 agree on 3,013 servers.
    asked = dict(arrival_rate=1000, service_rate=1 / 3, targets="Quantile[W, 0.99] <= 1")
    rule, best = (
        call("weibull(shape=2, scale=3)", **asked) for call in (derive.staff, verify.optimal)
    )
    assert rule.servers == best.servers == 2779
