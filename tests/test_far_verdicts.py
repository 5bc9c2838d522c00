"""A verdict must hold beyond the loads and the branch at which it was first seen."""

import pytest
import sympy
from sympy import oo

import derive
import verify
from derive.symbols import R

EXPONENTIAL = "exponential(mean=1)"
RARELY_EXPONENTIAL = (
    "mixture(weights=[1-10^(-30), 10^(-30)], laws=[erlang(shape=2, mean=1), exponential(mean=1)])"
)


@pytest.mark.parametrize(
    ("law", "measure"),
    [
        ("balking(10^(-20), exponential(rate=1))", "delay"),
        ("shifted(10^(-20), exponential(rate=1))", "delay"),
        (RARELY_EXPONENTIAL, "abandon"),
    ],
)
def test_a_theorem_that_sets_in_late_is_confirmed(law, measure):
    assert verify.rate(law, "qed", measure).verdict == "confirmed"


def test_a_tiny_overload_is_confirmed():
    check = verify.rate("uniform(0, 1)", "ed", "wait", order=2, at={"gamma": 1e-11, "mu": 1})
    assert check.verdict == "confirmed"


def test_a_theorem_that_sets_in_beyond_reach_is_inconclusive():
    check = verify.rate("lognormal(log_mean=0, log_sd=15)", "qed", "abandon")
    assert check.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("law", "measure", "formula", "remainder", "branch"),
    [
        (EXPONENTIAL, "service_level", "0", -1, {"gamma": "1/2", "T": "1/10"}),
        (EXPONENTIAL, "tail", "exp(-T)", -1, {"gamma": "1/2", "T": "1/10"}),
        ("piecewise_hazard(times=[1], rates=[1, 2])", "wait", "gamma", -1, {"gamma": "1/2"}),
    ],
)
def test_a_formula_for_one_branch_is_refuted(law, measure, formula, remainder, branch):
    claim = {"formula": formula, "remainder": remainder}
    assert verify.rate(law, "ed", measure, **claim, at=branch).verdict == "confirmed"
    assert verify.rate(law, "ed", measure, **claim).verdict == "refuted"


@pytest.mark.parametrize(("remainder", "verdict"), [(-0.5, "confirmed"), (-0.51, "refuted")])
def test_a_power_barely_too_small_is_refuted(remainder, verdict):
    assert verify.rate(EXPONENTIAL, "qed", "delay", remainder=remainder).verdict == verdict


@pytest.mark.parametrize(("log_power", "verdict"), [(1, "confirmed"), (0, "refuted")])
def test_a_faint_logarithm_is_found(log_power, verdict):
    formula = derive.qed(EXPONENTIAL)["delay"].expr + sympy.log(R) / sympy.sqrt(R) / 10**8
    claim = {"formula": formula, "remainder": -0.5, "log_power": log_power}
    assert verify.rate(EXPONENTIAL, "qed", "delay", **claim).verdict == verdict


@pytest.mark.parametrize(
    ("formula", "verdict"), [("gamma", "confirmed"), ("gamma + R^(-40)", "refuted")]
)
def test_a_steep_power_is_not_exponentially_small(formula, verdict):
    check = verify.rate(EXPONENTIAL, "ed", "abandon", formula=formula, remainder=-oo)
    assert check.verdict == verdict


@pytest.mark.parametrize(
    "law", ["weibull(shape=6, scale=1)", "weibull(shape=15, scale=1)", "survival(1/(1+x^8))"]
)
def test_a_law_that_is_very_flat_at_the_origin_gets_a_verdict(law):
    assert verify.rate(law, "qed", "delay").verdict == "confirmed"
