"""`verify.rule`: claims about the optimal real number of servers."""

import json

import mpmath
import pytest

import derive
import verify

ONE = {"mu": 1}
ERLANG_C, ERLANG_A, POISSON = "survival(1)", "exponential(rate=10)", "exponential(mean=1)"


def rule(law, target, formula, remainder=None, **at):
    return verify.rule(law, target, formula=formula, remainder=remainder, at=ONE | at)


def test_a_staffing_series_brings_its_remainder_and_takes_the_bound():
    series = derive.qed(ERLANG_A, order=2).staffing("delay")
    check = rule(ERLANG_A, "delay <= 10%", series)
    assert (check.verdict, check.predicted, round(check.observed, 3)) == ("confirmed", -0.5, -0.5)
    load, optimum = check.table[1][:2]
    found = verify.optimal(ERLANG_A, arrival_rate=int(load), service_rate=1, delay=0.1)
    assert float(optimum) == pytest.approx(found.fractional, rel=1e-9)
    assert rule(ERLANG_A, "delay <= 1/10", series, -1).verdict == "refuted"


def test_rounded_constants_are_judged_to_their_digits():
    right = rule(ERLANG_C, "delay <= 1/10", "R + 1.4201869*sqrt(R) + 0.56664064", -1 / 2)
    assert (right.verdict, "to the digits given" in right.reason) == ("confirmed", True)
    wrong = rule(ERLANG_C, "delay <= 1/10", "R + b*sqrt(R) + c", -1 / 2, b=1.4201869, c=0.56664164)
    assert (wrong.verdict, wrong.constant) == ("refuted", pytest.approx(-1e-6, rel=0.01))


def test_an_implicit_constant():
    root = derive.qed(ERLANG_A).beta_star("delay", "1/10").subs(derive.symbols.mu, 1)
    found = [rule(ERLANG_A, "delay <= 1/10", "R + b*sqrt(R)", p, b=root) for p in (0, -1 / 2)]
    assert [check.verdict for check in found] == ["confirmed", "refuted"]
    assert found[1].constant == pytest.approx(0.926716, rel=1e-5)


@pytest.mark.parametrize("precision", [float, mpmath.mpf])
def test_a_computed_constant_that_is_negative(precision):
    with mpmath.workdps(40):
        b = precision(-mpmath.sqrt(2) * mpmath.erfinv(mpmath.mpf(4) / 5))
    assert rule(POISSON, "delay <= 9/10", "R + b*sqrt(R)", 0, b=b).verdict == "confirmed"


def test_a_bound_that_changes_with_the_load_at_open_parameters():
    target, claim = "abandon <= a/R^(1/4)", dict(remainder=0)
    check = verify.rule("uniform(0, 6)", target, formula="R - a*R^(3/4)", **claim)
    assert (check.verdict, len(check.tried)) == ("confirmed", 2)
    assert verify.rule("uniform(0, 6)", target, formula="R - R^(3/4)", **claim).verdict == "refuted"


def test_any_measure_and_a_function():
    # In Erlang C those who wait do so for 1/(n*mu - lambda).
    target = "1/2 >= E[W | W > 0]"
    assert rule(ERLANG_C, target, lambda R, mu: R + 2 / mu, -1).verdict == "confirmed"
    assert rule(ERLANG_C, target, "R + 2 + 1/sqrt(R)", -1).verdict == "refuted"


def test_a_quantile_and_a_deadline():
    formula = "R + sqrt(R)*log(10)"
    assert (
        rule(ERLANG_C, "Quantile[W | W > 0, 9/10] <= 1/sqrt(R)", formula, -1).verdict == "confirmed"
    )
    claim = dict(formula=formula, remainder=-1, at=ONE)
    found = [
        verify.rule(ERLANG_C, "P[W <= T | W > 0] >= 9/10", deadline=deadline, **claim).verdict
        for deadline in ("1/sqrt(R)", "2/sqrt(R)")
    ]
    assert found == ["confirmed", "refuted"]


@pytest.mark.sweep
def test_a_formula_far_from_the_optimum_is_refuted():
    check = rule(ERLANG_A, "delay <= 1/10", "9*R/10", 1 / 2)
    assert (check.verdict, check.constant) == ("refuted", pytest.approx(0.1, rel=1e-4))


@pytest.mark.sweep
def test_the_optimum_is_the_least_n_that_meets_the_target():
    """It is met where abandon lies in [0.6, 0.8], and again from 0.2 down."""
    target = "(abandon - 1/5)*(abandon - 3/5)*(abandon - 4/5) <= 0"
    late = rule(POISSON, target, "4*R/5", 0)
    assert (late.verdict, late.constant) == ("refuted", pytest.approx(-0.6, rel=1e-4))
    assert "not monotone" in late.reason
    assert rule(POISSON, target, "R/5", 0).verdict == "confirmed"


def test_a_target_that_nothing_meets():
    check = rule(POISSON, "abandon <= -1", "R", 0)
    assert (check.verdict, "no number of servers" in check.reason) == ("not applicable", True)


@pytest.mark.parametrize(
    ("target", "formula", "remainder", "cause"),
    [
        ("delay", "R", 0, "needs one <= or >="),
        ("dealy <= 1/10", "R", 0, "did you mean delay"),
        ("delay <= 1/10", "R", None, "remainder"),
        ("delay <= 1/10", "n + 1", 0, "cannot use n"),
        ("P[N > 2*R] <= 1/10", "R", 0, "whole"),
    ],
)
def test_bad_claims(target, formula, remainder, cause):
    with pytest.raises(derive.InputError, match=cause):
        rule(POISSON, target, formula, remainder)


@pytest.mark.parametrize(("formula", "status"), [("9*R/10", 0), ("9*R/10 + 1", 1)])
def test_the_command(mmng, formula, status):
    claim = ["--target", "abandon <= 10%", "--formula", formula, "--remainder", -1]
    found, out, _ = mmng("verify", POISSON, *claim, "--service-rate", 1, "--json")
    assert (found, json.loads(out)["ok"]) == (status, not status)
