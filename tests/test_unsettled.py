"""Answers that look settled and are not: round loads, and series far from their regime."""

import pytest

import derive
import verify

TWO_SCALES = "hyperexponential(weights=[1/2, 1/2], means=[1/10, 5])"


@pytest.mark.parametrize(
    ("target", "formula", "remainder", "verdict"),
    [
        ("abandon <= 1/10", "ceiling(9*R/10)", -1, "refuted"),
        ("abandon <= 1/10", "ceiling(9*R/10)", 0, "confirmed"),
        ("abandon <= 1 - floor(R/2)/R", "R/2", -1, "refuted"),
    ],
)
def test_a_rounded_rule_is_judged_off_round_loads(target, formula, remainder, verdict):
    claim = dict(formula=formula, remainder=remainder, at={"mu": 1})
    assert verify.rule("exponential(mean=2)", target, **claim).verdict == verdict


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [(lambda R, n: 1 - int(n) / R, "inconclusive"), ("1/2 + sin(pi*R)/R", "refuted")],
)
def test_a_hidden_rounding_or_a_period_is_seen(formula, verdict):
    claim = dict(formula=formula, remainder=-2, at={"mu": 1})
    assert verify.rate("exponential(mean=2)", "R/2", "abandon", **claim).verdict == verdict


@pytest.mark.parametrize(
    ("law", "targets"),
    [
        ("uniform(1, 3)", "Var[V] <= 0.04654"),
        ("uniform(0, 4)", "E[V] <= 4.1"),
        (TWO_SCALES, ["Var[Q] <= 16.83", "abandon <= 0.43"]),
    ],
)
def test_a_target_is_not_taken_to_hold_where_its_series_fails(law, targets):
    asked = dict(arrival_rate=43, service_rate=0.5, targets=targets)
    rule, best = derive.staff(law, **asked), verify.optimal(law, **asked)
    assert abs(rule.servers - best.servers) <= 2
    assert rule.error == pytest.approx(abs(rule.fractional - best.fractional), abs=0.01)


def test_a_plan_warns_where_no_formula_has_settled():
    day = dict(arrival_rates=[9, 4, 26], service_rate=[1, 0.5, 2], abandon=0.2, min_servers=1)
    day["targets"] = "E[Q^2] <= 1.523"
    with pytest.warns(derive.AccuracyWarning, match="off by 3 servers"):
        found = derive.plan(TWO_SCALES, **day)
    mended = verify.optimal_plan(TWO_SCALES, **day | {"min_servers": found.servers})
    assert found.error == mended.cost - found.cost
