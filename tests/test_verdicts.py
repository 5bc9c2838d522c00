"""A verdict must not turn on a special value, a unit of time, or an absolute size."""

import json
import pickle

import mpmath
import pytest
import sympy
from sympy import Rational, oo

import derive
import verify
from derive._asymptotics.named_series import NamedSeries
from derive._asymptotics.regimes.qed import QEDDerivation
from derive._model import CRITICAL_QED
from verify._checks.rates.growth import Growth
from verify._checks.rates.scales import first_power
from verify._checks.rates.settings import Setting

FLUID = "6*gamma - 3*gamma^2"
OVERLOADED = {"beta": -1, "mu": 1}


def uniform_wait(formula, remainder=-2, **options):
    return verify.rate(
        "uniform(0, 6)", "ed", "wait", formula=formula, remainder=remainder, **options
    )


@pytest.mark.parametrize("term", ["1/(2*R)", "mu/(2*R)", "1/(2*mu^2*R)", "k/(2*mu*R)"])
def test_a_misplaced_parameter_is_refuted(term):
    assert uniform_wait(f"{FLUID} - {term}").verdict == "refuted"


def test_a_symbol_that_only_the_formula_has_is_named():
    assert "symbol k" in uniform_wait(f"{FLUID} - k/R").reason
    assert uniform_wait(f"{FLUID} - k/R", -1).verdict == "confirmed"


def test_open_parameters_take_two_values_and_given_ones_stay():
    check = verify.rate("lomax(shape=k, scale=s)", "ed", "tail", at={"k": 3})
    first, second = check.tried
    assert (check.verdict, check.at) == ("confirmed", first)
    assert first["k"] == second["k"] == 3
    values = [point[name] for point in check.tried for name in ("mu", "gamma", "T", "s")]
    assert len({1, *values}) == 9
    assert "Also tried at" in str(check)
    assert pickle.loads(pickle.dumps(check)) == check
    assert len(uniform_wait(FLUID, -1, at={"mu": 1, "gamma": "1/10"}).tried) == 1


def test_a_formula_that_is_right_at_the_first_point_alone_is_refuted():
    first = uniform_wait(FLUID, -1).at
    check = uniform_wait(f"{FLUID} - 1/(2*({first['mu']})*R)")
    assert (check.verdict, check.tried[1]) == ("refuted", first)


@pytest.mark.parametrize(
    ("law", "formula", "verdict"),
    [
        ("exponential(rate=theta)", "gamma/theta", "confirmed"),
        ("exponential(rate=theta)", "gamma*theta", "refuted"),
        ("exponential(rate=theta)", "gamma", "refuted"),
        ("uniform(a, b)", "a + (b - a)*(gamma - gamma^2/2)", "confirmed"),
        ("uniform(a, b)", "a + b*(gamma - gamma^2/2)", "refuted"),
    ],
)
def test_the_symbols_of_a_law_are_tried(law, formula, verdict):
    assert verify.rate(law, "ed", "wait", formula=formula, remainder=-1).verdict == verdict


def test_the_command_tries_service_rates_unless_it_is_given_one(mmng):
    claim = ["--regime", "ed", "--measure", "wait", "--remainder", -2, "--json", "--formula"]
    command = ["verify", "uniform(0, 6)", *claim, f"{FLUID} - 1/(2*R)"]
    assert mmng(*command)[0] == 1
    status, out, _ = mmng(*command, "--service-rate", 1)
    assert status == 0
    assert [point["mu"] for point in json.loads(out)["checks"][0]["tried"]] == [1, 1]


@pytest.mark.parametrize(
    ("mean", "error"), [(400, "-1.81e-89"), (4_000, "-1.066e-871"), (40_000, "-1.686e-8689")]
)
def test_a_delay_that_is_all_but_one_is_not_one(mean, error):
    law = f"exponential(mean={mean})"
    check = verify.rate(law, "qed", "delay", formula="1", remainder=-2, at=OVERLOADED)
    assert (check.verdict, round(check.observed, 3)) == ("refuted", 0)
    assert float(check.constant / mpmath.mpf(error)) == pytest.approx(1, rel=1e-3)
    assert pickle.loads(pickle.dumps(check)).constant == check.constant


def test_nor_is_it_one_at_an_open_service_rate():
    law, at = "exponential(mean=400)", {"beta": -1}
    assert verify.rate(law, "qed", "delay", formula="1", remainder=-2, at=at).verdict == "refuted"


@pytest.mark.parametrize(
    ("formula", "verdict"),
    [
        ("400/sqrt(R)", "refuted"),
        (lambda R: 400 / R**0.5, "inconclusive"),
        (derive.qed("uniform(0, 400)")["wait"], "confirmed"),
    ],
)
def test_a_tiny_slow_term_under_a_plain_fast_one(formula, verdict):
    check = verify.rate(
        "uniform(0, 400)", "qed", "wait", formula=formula, remainder=-1, at=OVERLOADED
    )
    assert check.verdict == verdict


@pytest.mark.parametrize("slip", ["1e-30", "1/R^2 + 1e-60/R", "exp(-R) + 1e-90/R"])
def test_a_tiny_slip_is_refuted(slip):
    assert uniform_wait(f"{FLUID} - 1/(2*mu*R) + {slip}").verdict == "refuted"


def test_a_tiny_slip_where_the_engine_has_no_series():
    def delay(formula):
        law, servers = "erlang(shape=2, mean=3)", "R - sqrt(R) - log(R)"
        return verify.rate(law, servers, "delay", formula=formula, remainder=-1, at={"mu": 1})

    assert (delay("1").verdict, delay("1 - 1e-40/sqrt(R)").verdict) == ("confirmed", "refuted")


def test_a_wrong_series_does_not_outvote_the_exact_values(monkeypatch):
    true = NamedSeries.formula.func
    monkeypatch.setattr(
        NamedSeries,
        "formula",
        property(lambda s: type(f := true(s))(2 * f.expression, f.all_definitions)),
    )
    assert uniform_wait(f"{FLUID} + 1/R", -1).verdict == "confirmed"


@pytest.mark.parametrize(("mean", "constant"), [("0.002", "1.329e-60"), ("2e-5", "8.861e-6105")])
def test_a_tiny_coefficient_is_not_zero(mean, constant):
    at = {"mu": 1, "beta": "1/2", "t": "3/4"}
    check = verify.rate(f"exponential(mean={mean})", "qed", "tail", at=at)
    assert check.verdict == "confirmed"
    for found in (check.constant, check.predicted_constant):
        assert float(found / mpmath.mpf(constant)) == pytest.approx(1, rel=1e-3)
    assert verify.rate(f"exponential(mean={mean})", "qed", "tail").verdict == "confirmed"


def test_an_error_is_found_below_the_value_or_the_check_says_that_it_is_not():
    near, far = (
        verify.rate(f"exponential(mean={mean})", "qed", "delay", at=OVERLOADED)
        for mean in (400, 40_000)
    )
    assert (near.verdict, round(near.observed, 3)) == ("confirmed", -0.5)
    assert far.verdict == "inconclusive"
    assert "digits below" in far.reason


@pytest.mark.parametrize("regime", ["qed", "ed", "ed_qed", "qd"])
def test_a_change_of_unit_changes_only_the_unit(regime):
    def check(unit):
        return verify.rate(f"lomax(shape=3, scale={2 * unit})", regime, "wait")

    usual = check(1)
    for unit in (Rational(1, 10**12), 10**12):
        scaled = check(unit)
        assert scaled.verdict == usual.verdict == "confirmed"
        assert scaled.constant / float(unit) == pytest.approx(usual.constant, rel=1e-4)


@pytest.mark.parametrize(
    "law", ["lomax(shape=3, scale=1e-15)", "weibull(shape=2, scale=1e-9)", "uniform(0, 1e15)"]
)
def test_patience_far_from_the_service_time(law):
    assert verify.rate(law, "qed", "wait", at={"mu": 1}).verdict == "confirmed"


@pytest.mark.parametrize("formula", [None, "1"])
@pytest.mark.parametrize(
    ("law", "regime", "at"),
    [
        ("survival(1)", "qed", {"beta": -1}),
        ("survival(1)", "qed", {"beta": 0}),
        ("survival(1)", "ed", {}),
        ("survival(1/4 + 3*exp(-x)/4)", "ed", {"gamma": "3/4"}),
        ("survival(Max(1/4, 1 - x))", "ed_qed", {"T": 2, "delta": -1}),
    ],
)
def test_an_unstable_queue_is_named(law, regime, at, formula):
    check = verify.rate(law, regime, "delay", at=at, formula=formula, remainder=-1)
    assert check.verdict == "not applicable"
    assert "unstable" in check.reason


@pytest.mark.parametrize(
    ("law", "power"),
    [
        ("exponential(mean=1e-9)", 1),
        ("erlang(shape=3, mean=1e9)", 3),
        ("weibull(shape=1.37, scale=2)", Rational(137, 100)),
        ("weibull(shape=sqrt(2), scale=1)", sympy.sqrt(2)),
        ("gamma(shape=1/3, scale=5)", Rational(1, 3)),
        ("hazard(x^2/(1 + exp(x)))", 3),
        ("balking(1/10, uniform(0, 1))", 0),
        ("lognormal(log_mean=1, log_sd=1)", oo),
        ("uniform(1, 4)", oo),
        ("cdf(Min(1, x*(1 - log(Min(x, 1)))))", None),
    ],
)
def test_the_power_at_the_origin_is_measured_from_the_law(law, power):
    assert first_power(derive.patience(law)) == power


def test_a_slip_in_the_critical_power_does_not_reach_the_exact_side(monkeypatch):
    monkeypatch.setattr(QEDDerivation, "first_power", Rational(3, 2))
    law = derive.patience("weibull(shape=2, scale=3.0417)")
    scaling = Growth.of(CRITICAL_QED).scaling_for(law)
    assert Setting(law, scaling, {"beta": 1}).servers(sympy.S(1000)) == 1010
    assert verify.rate(law, "qed", "abandon", scaling="critical").verdict == "refuted"
