"""`verify.rate` finds a formula's worst relative error over n, and judges its rate."""

import json
import math

import numpy as np
import pytest
import sympy
from matplotlib import pyplot

import derive
import verify
from derive.symbols import R

LAW, AT = "exponential(mean=3)", {"mu": "1/3"}
TIMED = {**AT, "T": "7/10"}
n = sympy.Symbol("n", positive=True)


def worst(law=LAW, measure="abandon", order=1, at=AT, **claim):
    return verify.rate(law, "universal", measure, order, at=at, **claim)


def second_order():
    return derive.universal(LAW, 2)["abandon"]


def test_the_table_holds_the_worst_error_of_a_dense_scan():
    check = worst()
    assert (check.verdict, check.predicted) == ("confirmed", -0.5)
    assert check.observed == pytest.approx(-0.5, abs=1e-3)
    rows = (dict(zip(check.table.columns, row, strict=True)) for row in check.table.rows)
    row = next(row for row in rows if row["R"] == 1000)
    servers = np.linspace(50, 2000, 3901)
    exact = verify.exact_array(LAW, arrival_rate=1000 / 3, service_rate=1 / 3, servers=servers)
    formula = derive.universal(LAW)["abandon"].kernel()(R=1000, n=servers, mu=1 / 3)
    errors = np.abs(1 - formula / exact.abandon)
    assert abs(row["error"]) == pytest.approx(errors.max(), rel=2e-3)
    assert abs(row["n"] - servers[errors.argmax()]) < 3
    assert (row["least n/R"], row["most n/R"]) == pytest.approx((0.05, 2))
    assert "worst at n = R + " in check.reason
    assert "from 0.05*R to 10*R" in check.reason
    assert check.plot().get_ylabel() == "worst relative error over n"
    pyplot.close("all")


def test_the_tail_is_worst_where_the_peak_meets_the_deadline():
    check = worst(measure="tail", at=TIMED)
    assert check.verdict == "confirmed"
    load, *_, servers, _, _, _ = check.table.rows[-1]
    assert float(servers / load) == pytest.approx(math.exp(-0.7 / 3), rel=1e-6)


def test_terms_that_may_cancel_are_followed_where_they_are_exponentially_small():
    check = worst(measure="E[W | W > T]", order=2, at=TIMED)
    assert check.verdict == "confirmed"
    assert check.table.rows[-1][0] > 1e15


@pytest.mark.parametrize(
    ("law", "measure", "order", "power"),
    [
        ("lomax(shape=1.05, scale=2)", "wait", 3, -1.5),
        ("survival(0.7*exp(-x))", "E[W | abandon]", 2, -1),
        ("weibull(shape=1.5, scale=3)", "abandon", 2, -0.6),
        (LAW, "Var[V]", 1, -0.5),
    ],
)
def test_the_remainder_is_the_rate(law, measure, order, power):
    check = worst(law, measure, order)
    assert (check.verdict, check.predicted) == ("confirmed", power)
    assert check.observed == pytest.approx(power, abs=0.02)
    assert ("terms may cancel" in check.reason) == measure.startswith("Var")


@pytest.mark.parametrize(
    ("law", "measure"),
    [
        ("uniform(0, 6)", "wait"),
        ("deterministic(2)", "tail"),
        ("survival(0)", "abandon"),
        ("survival(1)", "delay"),
    ],
)
def test_an_exact_formula_is_not_fitted(law, measure):
    check = worst(law, measure, at=TIMED)
    assert (check.verdict, check.observed, check.constant) == ("confirmed", -math.inf, None)
    assert "is exact" in check.reason
    assert "30 digits" in check.reason


def test_an_error_far_below_float64_spoils_exactness():
    wrong = derive.universal("uniform(0, 6)")["wait"] * "1 + 10^(-20)"
    check = worst("uniform(0, 6)", "wait", formula=wrong)
    assert (check.verdict, check.constant) == ("refuted", pytest.approx(1e-20, rel=1e-3))


def test_an_unknown_remainder_is_not_confirmed():
    law = "lognormal(log_mean=1, log_sd=1)"
    series = derive.universal(law)["abandon"]
    for check in (worst(law), worst(law, formula=series, remainder=series.remainder)):
        assert check.verdict == "inconclusive"
        assert "no power of R" in check.reason
        assert -0.1 < check.observed < 0


@pytest.mark.parametrize("remainder", [-0.52, "-oo"])
def test_an_overclaimed_remainder_is_refuted(remainder):
    check = worst(remainder=remainder)
    assert (check.verdict, round(check.observed, 3)) == ("refuted", -0.5)


@pytest.mark.parametrize(
    ("slip", "term"),
    [
        ("1/(10^6*sqrt(R))", "1e-06*R^(-1/2)"),
        ("log(R)/R", "R^(-1)*log(R)"),
        ("exp(-10^4*(n/R - 43/100)^2)/10^4", "n = 0.43"),
        ("exp(-400*(n/R - 3)^2)/50", "n = 3*R"),
    ],
)
def test_a_planted_error_is_refuted_wherever_it_lies(slip, term):
    check = worst(formula=second_order() * f"1 + {slip}")
    assert check.verdict == "refuted"
    assert term in check.reason


def test_a_formula_of_one_regime_is_refuted_unless_it_claims_no_more():
    assert worst(formula="max(1 - n/R, 0)").verdict == "refuted"
    overloaded = sympy.Piecewise((1 - n / R, n < R / 2), (sympy.nan, True))
    check = worst(formula=overloaded, remainder="-oo")
    assert (check.verdict, check.observed) == ("confirmed", -math.inf)
    assert max(row[-2] for row in check.table.rows) < 0.5


def test_a_function_in_floats_is_judged_as_far_as_they_go():
    kernel = second_order().kernel()

    def formula(R, n, mu):
        return kernel(R=R, n=n, mu=mu)

    check = worst(formula=formula, remainder=-3 / 2)
    assert (check.verdict, round(check.observed, 2)) == ("refuted", -1)
    assert "floating point" in check.reason


def test_an_expansion_brings_its_order_and_open_values_are_tried_twice():
    law = "exponential(mean=m)"
    check = verify.rate(law, derive.universal(law, 2), "wait")
    assert (check.verdict, check.predicted) == ("confirmed", -1)
    assert len({(point["m"], point["mu"]) for point in check.tried}) == 2


def test_a_universal_series_is_judged_in_a_regime_by_its_relative_error():
    claim = dict(formula=second_order(), at={"mu": 1, "beta": 1})
    check = verify.rate(LAW, "qed", "abandon", **claim)
    assert (check.verdict, round(check.observed, 3)) == ("confirmed", -1)


def test_what_the_engine_does_not_claim_is_not_applicable():
    assert worst(measure="Median[W]").verdict == "not applicable"
    assert worst("survival(0)", "E[W | W > 0]").verdict == "not applicable"
    assert worst("exponential(mean=R)").verdict == "not applicable"
    assert worst(at=None, service_rate="1/R").verdict == "not applicable"


def test_the_command_line_reaches_it(mmng):
    words = ("verify", LAW, "--regime", "universal", "--measure", "wait", "--at", "mu=1/3")
    status, output, _ = mmng(*words, "--remainder", "-1", "--json")
    (check,) = json.loads(output)["checks"]
    assert (status, check["verdict"], round(check["observed"], 3)) == (1, "refuted", -0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: worst(at={"n": 3}), "leave n out"),
        (lambda: worst(at={"beta": 1}), "no parameter beta"),
        (lambda: worst(scaling="critical"), "no scaling"),
        (lambda: worst("exponential(mean=n)"), "n is the servers"),
        (lambda: worst(formula=derive.qed(LAW)["abandon"]), "one scaling"),
        (lambda: worst(formula="sqrt(1 - n/R)"), "no finite real value"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(derive.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("law", "zero"),
    [("hazard(1 + cos(4*x))", "0.785398"), ("density(12*exp(-x)*(exp(-x) - 1/2)^2)", "0.693147")],
)
def test_no_rate_is_claimed_or_confirmed_across_a_zero_of_the_density(law, zero):
    series = derive.universal(law)["wait"]
    assert series.remainder == 0
    assert any(zero in str(assumption) for assumption in series.assumptions)
    assert worst(law, "wait", remainder=-1 / 2).verdict != "confirmed"


def test_a_dip_of_the_density_is_not_taken_for_a_zero():
    assert derive.universal("hazard(11/10 + cos(4*x))")["wait"].remainder == sympy.Rational(-1, 2)
