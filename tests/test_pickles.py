"""Every result pickles, also once it has been used."""

import base64
import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import derive
import verify
from tests.gallery import BANK

QUEUE = {"arrival_rate": 20, "service_rate": 1 / 3}
DAY = {"arrival_rates": [100, 200, 0], "service_rate": 1 / 3}
LAWS = ["exponential(mean=3)", BANK, "cdf(1 - exp(-x - sin(x)/2))"]
POINT = {"R": 100, "mu": 1 / 3, "beta": -4, "gamma": 0.1, "delta": 0.5, "T": 0.3, "alpha": 0.2}


def copied(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "make",
    [
        derive.patience,
        derive.convexity,
        lambda law: derive.ed_qed(law, 2),
        lambda law: derive.ed_qed(law).steps,
        lambda law: derive.qed(law).steps[2],
        lambda law: derive.qed(law).staffing("delay"),
        lambda law: derive.approximate(law, **QUEUE, servers=62),
        lambda law: derive.staff(law, **QUEUE, wait=0.1),
        lambda law: derive.plan(law, **DAY, abandon=0.02),
        lambda law: derive.plan(law, **DAY, wait=0.5, regime="ed"),
        lambda law: derive.plan(law, **DAY, tail=0.2, deadline=0.3, regime="ed_qed"),
        lambda law: verify.exact(law, **QUEUE, servers=62),
        lambda law: verify.exact_array(law, **QUEUE, servers=[61, 62]),
        lambda law: verify.optimal(law, **QUEUE, wait=0.1),
    ],
)
def test_a_result_reads_the_same_after_pickling(make, law):
    result = make(law)
    shown, conditions = repr(result), getattr(result, "conditions", None)
    loaded = copied(result)
    assert (repr(loaded), getattr(loaded, "conditions", None)) == (shown, conditions)


@pytest.mark.parametrize("clone", [copied, copy.copy, copy.deepcopy])
@pytest.mark.parametrize("law", [*LAWS, "survival(Max(0, 1 - x/b))"])
def test_a_copy_has_the_same_expressions(law, clone):
    series, convexity = derive.ed(law).staffing("wait"), derive.convexity(law)
    assert clone(series).expr == series.expr
    assert clone(convexity) == convexity


def test_checks_and_generic_results_pickle():
    check = verify.rate("uniform(0, 6)", "ed", "wait")
    for result in (check, verify.Report("", (check,)), derive.ed(order=2), derive.convexity()):
        shown = repr(result)
        assert repr(copied(result)) == shown


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("regime", [derive.qed, derive.ed, derive.ed_qed, derive.qd])
def test_a_used_kernel_pickles_and_gives_the_same_bits(regime, law):
    expansion = regime(law, 2)
    series = expansion["wait"]
    value, precise = series.kernel()(**POINT), series.evaluate(**POINT)
    for kernel in (
        copied(series.kernel()),
        copied(series).kernel(),
        copied(expansion)["wait"].kernel(),
    ):
        assert kernel(**POINT) == value
    assert copied(series).evaluate(**POINT) == precise


def test_a_plan_and_a_kernel_work_in_another_process():
    plan = verify.optimal_plan(BANK, **DAY, abandon=0.02)
    kernel = derive.qed(BANK, 2)["wait"].kernel()
    sent = pickle.dumps((plan, kernel))
    expected = f"{plan.saving} {plan.by_interval.overall} {kernel(**POINT)}"
    assert repr(copied(plan)) == repr(plan)
    script = (
        "import pickle, sys; plan, kernel = pickle.load(sys.stdin.buffer);"
        f"print(plan.saving, plan.by_interval.overall, kernel(**{POINT}))"
    )
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert done.stdout.decode().strip() == expected, done.stderr


RELEASED = json.loads((Path(__file__).parent / "laws_pickled_by_640ccce.json").read_text())


@pytest.mark.parametrize("text", RELEASED)
def test_a_law_pickled_by_a_release_opens(text):
    stored = RELEASED[text]
    law = pickle.loads(base64.b64decode(stored["pickle"]))
    assert law == derive.patience(text)
    found = verify.exact_array(law, **QUEUE, servers=55)
    assert found.abandon == pytest.approx(stored["abandon"], rel=1e-10)
