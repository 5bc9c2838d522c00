"""`verify.rate` under any scaling, for any measure, with a user's formula."""

import json
import pickle

import mpmath
import pytest
import sympy

import derive
import verify

ONE = {"mu": 1}
LOMAX, ERLANG_C, POISSON = "survival(1/(1 + x)^2)", "survival(1)", "exponential(mean=1)"


def verdicts(law, regime, measure, formulas, remainder, **options):
    return [
        verify.rate(law, regime, measure, formula=formula, remainder=remainder, **options).verdict
        for formula in formulas
    ]


def test_a_law_that_changes_with_the_load_at_both_signs_of_a_parameter():
    claim = dict(remainder=-1 / 2, at=ONE)
    check = verify.rate("exponential(mean=R)", "R + c", "wait", formula="h(c) - c", **claim)
    assert (check.verdict, round(check.observed, 3)) == ("confirmed", -0.5)
    assert {bool(point["c"] > 0) for point in check.tried} == {True, False}
    assert pickle.loads(pickle.dumps(check)) == check
    wrong = verify.rate("exponential(mean=R)", "R + c", "wait", formula="h(c) - abs(c)", **claim)
    assert wrong.verdict == "refuted"
    assert wrong.at["c"] < 0


def test_a_law_that_changes_with_the_load_under_a_named_regime():
    found = verdicts(
        "hazard(1 + sqrt(R)*x)", "qed", "delay", ["0.28491757", "0.28491767"], -1 / 2,
        at={"beta": "1/2", **ONE},
    )  # fmt: skip
    assert found == ["confirmed", "refuted"]


def test_a_point_without_a_stable_queue_is_passed_over():
    claim = dict(formula="1/(mu*c)", remainder=-1 / 2)
    check = verify.rate(ERLANG_C, "R + c", "wait", **claim)
    assert check.verdict == "confirmed"
    assert all(point["c"] > 0 for point in check.tried)
    unstable = verify.rate(ERLANG_C, "R + c", "wait", at={"c": -1}, **claim)
    assert (unstable.verdict, "unstable" in unstable.reason) == ("not applicable", True)


def test_a_scaling_with_a_logarithm():
    b = "sqrt(log(R))"
    claim = dict(formula=f"1/(1 + {b}*Phi({b})/phi({b}))", remainder=-1, at=ONE)
    found = [
        verify.rate(ERLANG_C, "R + sqrt(R*log(R))", "delay", log_power=k, **claim) for k in (1, 0)
    ]
    assert [check.verdict for check in found] == ["confirmed", "refuted"]


@pytest.mark.sweep
def test_a_symbolic_power():
    formulas = ["R^(p - 1)", "R^(p - 1)*(1 + 1/R^2)"]
    found = verdicts("uniform(0, 6)", "R - R^p", "abandon", formulas, "-oo", at={"p": "4/5", **ONE})
    assert found == ["confirmed", "refuted"]


def test_a_deadline_and_a_service_rate_that_change_with_the_load():
    # In Erlang C the wait of those who wait is exponential, of rate (n - R) times the service rate.
    options = dict(deadline="t/R^(5/6)", service_rate="sqrt(R)")
    formulas = ["exp(-t)", "exp(-(n*mu - lambda)*T)", "exp(-t) + 1/R^2"]
    found = verdicts(ERLANG_C, "R + R^(1/3)", "P[W > T | W > 0]", formulas, "-oo", **options)
    assert found == ["confirmed", "confirmed", "refuted"]


def test_a_named_regime_takes_another_deadline():
    formulas = ["exp(-beta*mu)", "exp(-beta)"]
    found = verdicts(ERLANG_C, "qed", "tail/delay", formulas, -2, deadline="1/sqrt(R)")
    assert found == ["confirmed", "refuted"]


def test_a_formula_may_use_the_servers_and_the_arrival_rate():
    n, arrival = sympy.Symbol("n"), sympy.Symbol("lambda")
    right = [
        "1/(n*mu - lambda)",
        1 / (n * derive.symbols.mu - arrival),
        lambda n, mu, lambda_: 1 / (n * mu - lambda_),
        lambda n, R, arrival_rate: R / (n - R) / arrival_rate,
    ]
    found = verdicts(
        ERLANG_C, "qed", "E[W | W > 0]", [*right, "1/(n - lambda)"], -2, at={"beta": 1, "mu": 3}
    )
    assert found == [*["confirmed"] * 4, "refuted"]


def test_a_law_keeps_its_own_n():
    found = verdicts("exponential(mean=n)", "ed", "wait", ["gamma*n", "gamma*n*R"], -3)
    assert found == ["confirmed", "refuted"]


def test_a_value_that_grows_with_the_load():
    # With patience as long as service N is Poisson, so in overload Q has the mean R - n.
    formulas = ["R^3/8", "R^3/8 + 1/R", "R^3/8 + sqrt(R)"]
    found = verdicts(POISSON, "R/2 + log(R)", "(E[Q] + log(R))^3", formulas, -2, at=ONE)
    assert found == ["confirmed", "refuted", "refuted"]


def test_an_expansion_brings_its_scaling_and_its_order():
    expansion = derive.expand(LOMAX, servers="R + c", order=2)
    check = verify.rate(LOMAX, expansion, "E[W | abandon]", at={"c": 2, **ONE})
    assert (check.verdict, check.name.endswith("order 2")) == ("confirmed", True)
    assert check.constant == pytest.approx(check.predicted_constant, rel=1e-3)
    assert verify.rate(LOMAX, expansion, "wait", 1, at={"c": 2, **ONE}).name.endswith("order 1")


def test_a_series_is_judged_by_the_case_of_each_point():
    law = "weibull(shape=2, scale=1)"
    series = derive.qed(law)["wait"]
    below = verify.rate(law, "qed", "wait", formula=series, at={"beta": -1, **ONE})
    assert (below.verdict, below.predicted) == ("confirmed", series.case(beta=-1).remainder.n())
    assert below.predicted != float(series.remainder)
    assert verdicts(law, "qed", "abandon", [series], None, at={"beta": -1, **ONE}) == ["refuted"]


def test_a_series_made_by_arithmetic_keeps_its_prefactor():
    expansion, at = derive.qd("uniform(0, 6)"), {"gamma": "1/4", **ONE}
    square = expansion["delay"] * expansion["wait"]
    checks = [
        verify.rate("uniform(0, 6)", "qd", "delay*wait", formula=formula, at=at)
        for formula in (square, 2 * square)
    ]
    assert [check.verdict for check in checks] == ["confirmed", "refuted"]
    assert "prefactor" in checks[0].reason


def test_a_prefactor_is_the_series_own_under_any_scaling():
    check = verify.rate(POISSON, "R + R^(2/3)", "delay", at=ONE)
    assert (check.verdict, "prefactor" in check.reason) == ("confirmed", True)
    assert check.observed == pytest.approx(check.predicted, abs=0.02)


def test_a_quantile():
    formulas = ["log(1/(1 - gamma))", "log(1/(1 - gamma)) + 1/sqrt(R)"]
    found = verdicts(POISSON, "ed", "Median[V]", formulas, -1, at={"gamma": "1/4", **ONE})
    assert found == ["confirmed", "refuted"]


def test_the_law_of_the_number_in_the_system():
    formulas = ["phi(beta)/sqrt(R)", "phi(beta)/sqrt(R) + 1/R^(3/4)"]
    found = verdicts(POISSON, "qed", "P[N == n]", formulas, -1, at={"beta": "1/3", **ONE})
    assert found == ["confirmed", "refuted"]
    with pytest.raises(derive.InputError, match=r"whole number of servers.*ceiling"):
        verify.rate(POISSON, "R + 1/2", "P[N <= R]", formula="1/2", remainder=-1 / 2)


def test_rounding_is_not_hidden_by_round_loads():
    """At R = 100^k this n is R + sqrt(R)/2 exactly, so the second order would seem to hold."""
    series = derive.qed(POISSON, order=2)["delay"].expr
    formula = series.subs({derive.symbols.beta: sympy.S.Half, derive.symbols.mu: 1})
    checks = [
        verify.rate(
            POISSON, "ceiling(R + sqrt(R)/2)", "delay", formula=formula, remainder=p, at=ONE
        )
        for p in (-1 / 2, -1)
    ]
    assert [check.verdict for check in checks] == ["confirmed", "refuted"]
    assert "jumps" in checks[0].reason


@pytest.mark.sweep
def test_a_measure_that_cancels():
    law, measure = "exponential(rate=theta)", "abandon - theta*wait"
    at = {"theta": 2, "beta": 1, **ONE}
    assert verdicts(law, "qed", measure, ["0", "1/R^3"], "-oo", at=at) == ["confirmed", "refuted"]
    assert verdicts(LOMAX, "qed", "abandon - 2*wait", ["0"], -2, at=ONE) == ["refuted"]


@pytest.mark.sweep
def test_a_cancellation_that_is_no_identity_is_told():
    check = verify.rate(POISSON, "R + 1", "Var[N] - R", formula="0", remainder=-2, at=ONE)
    assert (check.verdict, "taken for 0" in check.reason) == ("confirmed", True)
    assert verdicts(POISSON, "R + 1", "Var[N] - R", ["1/R"], -2, at=ONE) == ["refuted"]


def test_an_impossible_condition_is_named():
    claim = dict(formula="1", remainder=0, at=ONE)
    check = verify.rate(ERLANG_C, "R + 1", "E[W | abandon]", **claim)
    assert (check.verdict, "impossible" in check.reason) == ("not applicable", True)


def test_an_exponentially_small_measure_confirms_no_formula_in_silence():
    def check(formula):
        return verify.rate(POISSON, "2*R + log(R)", "delay", formula=formula, remainder=-1, at=ONE)

    nothing, wrong = check("0"), check("exp(-R)")
    assert (nothing.verdict, wrong.verdict) == ("confirmed", "inconclusive")
    assert "itself below every power" in nothing.reason


@pytest.mark.parametrize(
    ("constant", "verdict"),
    [
        ("0.52513528", "confirmed"),
        ("0.5251", "confirmed"),
        ("0.52513538", "refuted"),
        ("0.52510", "refuted"),
        ("52513528/10^8", "refuted"),
        ("0.52513528 + 1/R^(1/4)", "refuted"),
    ],
)
def test_a_decimal_is_judged_to_its_digits(constant, verdict):
    claim = dict(formula=constant, remainder=-1 / 2, at=ONE)
    check = verify.rate("exponential(mean=R)", "R + 1", "wait", **claim)
    assert check.verdict == verdict
    assert ("to the digits given" in check.reason) == (verdict == "confirmed")


def test_a_constant_in_high_precision():
    with mpmath.workdps(50):
        limit = mpmath.npdf(1) / mpmath.ncdf(-1) - 1
        constants = [limit, limit + mpmath.mpf(10) ** -10]
    found = [
        verify.rate(
            "exponential(mean=R)",
            "R + 1",
            "wait",
            formula="w",
            remainder=-1 / 2,
            at={"w": w, **ONE},
        )
        for w in constants
    ]
    assert [check.verdict for check in found] == ["confirmed", "refuted"]


@pytest.mark.parametrize(
    ("regime", "options", "cause"),
    [
        ("qedd", {}, "did you mean qed"),
        ("r + c", {}, "formula in R"),
        ("R + n", {}, "without n"),
        ("R + c", {"at": {"cc": 1}}, "did you mean c"),
        ("R + c", {"scaling": "critical"}, "name of a regime"),
        ("R + c", {"deadline": "s/R", "at": {"s": -1}}, "s must be positive"),
    ],
)
def test_bad_scalings(regime, options, cause):
    with pytest.raises(derive.InputError, match=cause):
        verify.rate(LOMAX, regime, "wait", formula="0", remainder=0, **options)


@pytest.mark.parametrize(("formula", "status"), [("exp(-t)", 0), ("exp(-2*t)", 1)])
def test_the_command_takes_a_scaling(mmng, formula, status):
    scaling = ["--servers", "R + R^(1/3)", "--deadline", "t/R^(5/6)", "--service-rate", "sqrt(R)"]
    claim = ["--measure", "P[W > T | W > 0]", "--formula", formula, "--remainder", -1]
    found, out, _ = mmng("verify", ERLANG_C, *scaling, *claim, "--at", "t=1/2", "--json")
    assert (found, json.loads(out)["checks"][0]["at"]) == (status, {"t": 0.5})


def test_the_command_takes_several_measures(mmng, tmp_path):
    asked = ["--regime", "ed", "--measure", "wait", "--measure", "E[W]", "--at", "gamma=1/4,mu=1"]
    status, out, _ = mmng("verify", LOMAX, *asked, "--plot", tmp_path / "both.png")
    assert (status, out.count(": confirmed")) == (0, 2)
    assert (tmp_path / "both.png").exists()
    assert mmng("verify", LOMAX, *asked, "--formula", "1")[0] == 2
    assert mmng("verify", LOMAX, *asked, "--servers", "R + 1")[0] == 2
