import math

import mpmath
import pytest
import sympy
from scipy import special
from sympy import Rational, log, sqrt

import derive
import verify
from derive.symbols import R, gamma, mu
from tests.gallery import HYPEREXPONENTIAL, REGULAR
from tests.sweep import SWEPT

UNIFORM_WAIT = 6 * gamma - 3 * gamma**2 - 1 / (2 * R * mu)


def uniform_wait(formula, remainder, **options):
    return verify.rate(
        "uniform(0, 6)", "ed", "wait", formula=formula, remainder=remainder, **options
    )


@pytest.mark.parametrize("law", REGULAR)
@pytest.mark.parametrize("regime", ["qed", "ed", "ed_qed"])
def test_observed_powers_at_orders_one_to_four(law, regime):
    for order in (4, 3, 2, 1):
        for measure in ("delay", "abandon", "wait", "tail", "service_level"):
            check = verify.rate(law, regime, measure, order, at={"mu": "1/3"})
            assert check.verdict == "confirmed"
            if check.observed == -math.inf:
                assert regime != "qed"
                assert "exponentially small" in check.reason
            else:
                assert check.observed == pytest.approx(check.predicted, abs=0.02)
                assert check.constant == pytest.approx(check.predicted_constant, rel=1e-3)


@pytest.mark.parametrize("law", SWEPT)
def test_mutants_are_refuted_and_true_expansions_are_not(law):
    tried = 0
    for regime, measure in (
        ("qed", "delay"),
        ("qed", "abandon"),
        ("qed", "wait"),
        ("ed", "wait"),
        ("ed_qed", "tail"),
        ("ed_qed", "wait"),
    ):
        true = verify.rate(law, regime, measure, 2)
        assert true.verdict in ("confirmed", "not applicable")
        if true.verdict == "confirmed":
            series = getattr(derive, regime)(law, 2)[measure]
            claims = [
                (series.expr + term / 10**4, series.remainder) for term in series.terms if term != 0
            ]
            # A remainder is too good only against the power that the error really has.
            claims += (
                [(series.expr, Rational(true.observed - 0.5).limit_denominator(1000))]
                if true.observed > -math.inf
                else []
            )
            for formula, remainder in claims:
                check = verify.rate(law, regime, measure, 2, formula=formula, remainder=remainder)
                assert check.verdict == "refuted" or vanishes(
                    formula - series.expr, check.at, remainder != series.remainder
                ), check
                tried += 1
    assert tried >= 4


def test_a_branch_that_is_nan_claims_nothing():
    law = "shifted(1/2, exponential(mean=2))"
    series = derive.ed_qed(law)["wait"]
    claim = {"formula": series.expr, "remainder": series.remainder}
    check = verify.rate(law, "ed_qed", "wait", **claim)
    assert check.verdict == "confirmed"
    assert all(point["T"] > 0.5 for point in check.tried)
    early = verify.rate(law, "ed_qed", "wait", **claim, at={"T": "1/4"})
    assert early.verdict == "not applicable"


def vanishes(change, at, other_claim):
    """A term that is 0 at these parameters is not changed by a factor."""
    return (
        not other_claim
        and abs(change.subs({s: at.get(s.name, 100) for s in change.free_symbols}).evalf(30))
        < 1e-25
    )


def test_a_refutation_names_the_missing_term():
    check = uniform_wait("6*gamma - 3*gamma^2", -2, at={"mu": 2})
    assert (check.verdict, round(check.observed, 3), round(check.constant, 6)) == (
        "refuted",
        -1,
        -0.25,
    )
    assert "-0.25*R^(-1)" in check.reason


def test_a_vanishing_coefficient():
    check = verify.rate("lognormal(log_mean=1, log_sd=1)", "ed_qed", "tail", at={"T": 1})
    assert (check.verdict, check.predicted, round(check.observed, 3)) == ("confirmed", -0.5, -1)
    assert "vanishes" in check.reason


def test_a_slow_rate():
    check = verify.rate("weibull(shape=1/2, scale=2)", "qed", "delay")
    assert (check.verdict, check.observed) == ("confirmed", pytest.approx(-1 / 3, abs=1e-3))


def test_a_change_of_sign():
    check = uniform_wait(UNIFORM_WAIT + (R - 10**4) / R**3, -2)
    assert check.verdict == "confirmed"
    assert "changes sign" in check.reason


def test_a_logarithmic_factor():
    formula = UNIFORM_WAIT + (3 + log(R)) / R**2
    assert "logarithm" in uniform_wait(formula, -2).reason
    assert [
        uniform_wait(formula, *claim[:1], log_power=claim[1]).verdict
        for claim in ((-2, 0), (-2, 1), (-1.5, 0))
    ] == ["refuted", "confirmed", "confirmed"]


def test_an_error_that_never_settles():
    formula = UNIFORM_WAIT + sympy.sin(log(R)) / R**2
    assert uniform_wait(formula, -2).verdict == "inconclusive"
    assert uniform_wait(formula, -3).verdict == "refuted"


def test_a_power_is_not_exponentially_small():
    assert uniform_wait(UNIFORM_WAIT, "-oo").verdict == "confirmed"
    assert uniform_wait(UNIFORM_WAIT + R**-6, "-oo").verdict == "refuted"


def delay_in_floats(R, mu, beta, factor=1.0):
    def hazard(z):
        return math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))

    return factor / (1 + math.sqrt(0.6 / mu) * hazard(beta * math.sqrt(mu / 0.6)) / hazard(-beta))


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "confirmed"), (1.01, "refuted"), (1.0001, "refuted")]
)
def test_functions_in_floats_and_in_mpmath(factor, verdict):
    check = verify.rate(
        HYPEREXPONENTIAL,
        "qed",
        "delay",
        formula=lambda R, mu, beta: delay_in_floats(R, mu, beta, factor),
    )
    assert check.verdict == verdict
    kernel = derive.qed(HYPEREXPONENTIAL, 2)["abandon"].kernel()
    assert (
        verify.rate(
            HYPEREXPONENTIAL, "qed", "abandon", 2, formula=lambda **at: factor * kernel(**at)
        ).verdict
        == verdict
    )
    before = mpmath.mp.prec
    assert (
        uniform_wait(
            lambda R, mu, gamma: 6 * gamma - 3 * gamma**2 - factor / (2 * R * mu), -3
        ).verdict
        == verdict
    )
    assert mpmath.mp.prec == before


def test_a_rounded_constant_is_not_held_against_a_formula():
    series = derive.qed("uniform(0, 6)", 2)["abandon"]
    at = {"mu": 1, "beta": Rational(1, 2)}
    rounded = series.expr.subs({mu: 1, derive.symbols.beta: at["beta"]}).evalf(16)
    assert (
        verify.rate("uniform(0, 6)", "qed", "abandon", 2, at=at, formula=rounded).verdict
        == "confirmed"
    )


def test_parameters_of_the_law_and_of_the_formula():
    check = verify.rate(
        "exponential(rate=theta)",
        "ed",
        "wait",
        at={"theta": 2, gamma: 0.1, "k": 1},
        formula="k*gamma/theta",
        remainder=-5,
    )
    assert check.verdict == "confirmed"
    assert (
        verify.rate(
            "uniform(0, 6)",
            "ed_qed",
            "tail",
            at={"alpha": 0.2, "T": 1},
            formula="alpha",
            remainder=-0.5,
        ).verdict
        == "confirmed"
    )


@pytest.mark.parametrize(
    ("law", "regime", "at", "assumption"),
    [
        ("uniform(0, 6)", "R + sqrt(R*log(R))", {}, "power"),
        ("uniform(1, 4)", "ed_qed", {"T": 5, "delta": -1}, "no servers"),
        ("uniform(0, 6)", "ed", {"gamma": 1.5}, "gamma < 1"),
    ],
)
def test_not_applicable_names_the_assumption(law, regime, at, assumption):
    check = verify.rate(law, regime, "wait", at=at)
    assert check.verdict == "not applicable"
    assert assumption in check.reason


@pytest.mark.parametrize(
    ("law", "regime", "at"),
    [("erlang(shape=2, mean=3)", "qed", {"beta": -1}), ("uniform(1, 4)", "ed_qed", {"T": 0.5})],
)
def test_a_point_outside_the_usual_case_has_its_own_series(law, regime, at):
    check = verify.rate(law, regime, "wait", at=at)
    assert check.verdict == "confirmed"
    assert check.observed == pytest.approx(check.predicted, abs=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": {"betta": 1}}, "did you mean beta"),
        ({"at": {"R": 5}}, "leave R out"),
        ({"formula": sqrt(-R)}, "real"),
        ({"formula": lambda R: "no"}, "number"),
    ],
)
def test_bad_claims(options, cause):
    with pytest.raises(derive.InputError, match=cause):
        verify.rate("uniform(0, 6)", "qed", "delay", **options)


def test_a_qd_check_says_that_its_values_are_divided_by_the_prefactor():
    at = {"mu": 1, "gamma": "1/5", "T": 1}
    check = verify.rate("uniform(0, 6)", "qd", "delay", at=at)
    assert "prefactor" in check.reason
    assert "prefactor" in check.plot().get_ylabel()
    assert check.table.columns[1] == "exact/prefactor"
    load, scaled = check.table[0][:2]
    exact = verify.exact("uniform(0, 6)", arrival_rate=load, service_rate=1, servers=load * 6 / 5)
    factor = derive.qd("uniform(0, 6)")["delay"].prefactor.subs({R: load, gamma: "1/5", mu: 1})
    assert float(scaled * factor) == pytest.approx(float(exact.delay), rel=1e-9)
    assert verify.rate("uniform(0, 6)", "qd", "service_level", at=at).table.columns[1] == "exact"


def test_checks_drawn_on_the_same_axes_differ_in_colour():
    ax = verify.rate(HYPEREXPONENTIAL, "ed", "wait", order=1).plot()
    verify.rate(HYPEREXPONENTIAL, "ed", "wait", order=2).plot(ax)
    assert len({line.get_color() for line in ax.lines}) == 2
    assert ax.get_title() == "ED wait"


def test_a_printed_formula_can_be_pasted_back():
    series = derive.qed(HYPEREXPONENTIAL, order=2)["tail"]
    check = verify.rate(HYPEREXPONENTIAL, "qed", "tail", formula=str(series.expr), remainder=-1)
    assert check.verdict == "confirmed"
