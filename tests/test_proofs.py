import json
import pickle
import random
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import sympy
from sympy import Rational

import derive
import verify
from derive.symbols import R
from tests.gallery import BANK, HYPEREXPONENTIAL
from tests.scans import AT, HALF, MEASURES, scaled_error
from verify._checks.proofs import question

ERLANG_A, UNIFORM = "exponential(mean=3)", "uniform(0, 6)"


def prove(law, regime, measure, order=1, **options):
    return verify.prove(
        law, regime, measure, order, **options | {"at": AT[regime] | options.get("at", {})}
    )


def drawn_law(rng):
    a, b = (Rational(rng.randint(5, 40), 10) for _ in range(2))
    return rng.choice(
        [
            f"hyperexponential(weights=[0.3, 0.7], means=[{a}, {3 * b}])",
            f"lomax(shape={a}, scale={b})",
            f"uniform(0, {2 + a})",
            f"hazard({1 / a} + x*{1 / (4 * b)})",
            f"piecewise_hazard(times=[{a / 7}], rates=[{1 / a}, {b / 3}])",
            f"mixture([0.9, 0.1], [exponential(mean={a}), deterministic({b + 3})])",
            f"cdf(tanh(x/({a})))",
            f"survival(exp(-x*{1 / a} - sin(x*{1 / a})/2))",
            f"density(2*{a}/(pi*({a * a} + x^2)))",
        ]
    )


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(s, marks=pytest.mark.sweep) for s in range(12, 45))]
)
def test_no_load_breaks_a_proved_bound(seed):
    rng = random.Random(seed)
    law, regime, measure = drawn_law(rng), list(AT)[seed % 3], MEASURES[seed % 5]
    at = {name: value * Rational(rng.randint(6, 15), 11) for name, value in AT[regime].items()}
    if regime == "qed":
        at["beta"] *= rng.choice([-2, 1, 3])
    least = rng.choice([5, 10, 50])
    proof = verify.prove(law, regime, measure, rng.randint(1, 4), at=at, min_load=least)
    assert proof.verdict == "proved", proof.reason
    assert 0 < proof.attained <= proof.constant <= 1.01 * proof.attained
    powers = [0, *(rng.uniform(0, 3) for _ in range(7)), rng.uniform(3, 9)]
    for load in (Rational(f"{least * 10**power:.4g}") for power in powers):
        assert scaled_error(law, regime, proof, at, load) <= proof.constant, load


def test_the_constant_of_the_papers_abandonment_formula():
    law = "hyperexponential(weights=[1/2, 1/2], means=[1/3, 5/3])"
    proof = verify.prove(law, "qed", "abandon", at={"mu": 1, "beta": 0.5}, min_load=1000)
    assert (proof.constant, proof.power, proof.min_load) == (0.01345, -1, 1000)


@pytest.mark.parametrize(
    ("law", "regime", "measure", "order", "changes"),
    [
        (UNIFORM, "ed", "abandon", 2, {}),
        (HYPEREXPONENTIAL, "ed", "wait", 2, {}),
        ("erlang(shape=2, mean=3)", "qed", "wait", 1, {}),
        ("lognormal(1, 1)", "ed_qed", "tail", 2, {}),
        (BANK, "ed_qed", "tail", 2, {"T": HALF}),
        (BANK, "qed", "service_level", 2, {"t": 2}),
        ("deterministic(1/2)", "qed", "tail", 1, {"t": 2}),
        (UNIFORM, "ed", "tail", 1, {"T": Rational(6, 5)}),
    ],
)
def test_a_constant_is_near_the_largest_error_of_a_scan(law, regime, measure, order, changes):
    proof, at = prove(law, regime, measure, order, at=changes), AT[regime] | changes
    loads = [Rational(f"{load:.3g}") for load in (*np.geomspace(10, 2000, 24), 1e5, 1e9)]
    largest = max(scaled_error(law, regime, proof, at, load) for load in loads)
    assert largest <= proof.constant <= 1.5 * largest


@pytest.mark.parametrize(
    ("regime", "measure", "name", "low", "high"),
    [
        ("qed", "abandon", "beta", -Rational(1, 8), Rational(1, 4)),
        ("qed", "tail", "t", 0, 1),
        ("qed", "delay", "mu", HALF, 1),
        ("ed", "wait", "gamma", Rational(2, 5), Rational(9, 20)),
        ("ed_qed", "service_level", "T", 2, Rational(9, 4)),
    ],
)
def test_a_bound_is_uniform_on_an_interval(regime, measure, name, low, high):
    proof = prove(UNIFORM, regime, measure, at={name: (low, high)}, min_load=30)
    errors = [
        scaled_error(UNIFORM, regime, proof, AT[regime] | {name: low + (high - low) * share}, load)
        for share in (0, Rational(3, 7), 1)
        for load in (30, 75, 200, 3000, 10**7)
    ]
    assert max(errors) <= proof.constant <= 1.5 * max(errors)


@pytest.mark.parametrize(
    "formula",
    [
        "Phibar(beta)",
        "erfc(beta/sqrt(2))/2 + 5/R",
        "Phibar((n - R)/sqrt(n))",
        "Phibar(2*(sqrt(n) - sqrt(lambda/mu)))",
        "Phibar(beta) - R^(-3/4)",
    ],
)
def test_a_formula_of_ones_own(formula):
    """With patience as long as service, the number in the system is Poisson."""
    proof = prove(ERLANG_A, "qed", "delay", formula=formula)
    errors = [
        scaled_error(ERLANG_A, "qed", proof, AT["qed"], load) for load in (10, 40, 10**3, 10**12)
    ]
    assert max(errors) <= proof.constant <= 1.5 * max(errors)


def test_a_series_is_a_formula():
    series = derive.qed(UNIFORM, order=2)["wait"]
    assert prove(UNIFORM, "qed", "wait", formula=series) == prove(UNIFORM, "qed", "wait", 2)


@pytest.mark.parametrize(
    ("formula", "remainder", "term"),
    [
        ("6*gamma", -1, -Rational(3, 25)),
        ("6*gamma - 3*gamma^2", -2, -Rational(3, 2) / R),
        ("6*gamma - 3*gamma^2 - 3/(2*R) + 1e-40/R", -2, -Rational(1, 10**40) / R),
        ("6*gamma - 3*gamma^2 + R^(-2/3)", -1, -(R ** -Rational(2, 3))),
        ("6*gamma - 3*gamma^2 + log(R)/R", -1, -sympy.log(R) / R),
        ("sqrt(R)", -1, -sympy.sqrt(R)),
    ],
)
def test_a_refutation_names_the_term(formula, remainder, term):
    proof = prove(UNIFORM, "ed", "wait", formula=formula, remainder=remainder)
    assert (proof.verdict, proof.constant, bool(proof)) == ("refuted", None, False)
    assert abs(proof.term / term - 1) < 1e-12


def test_a_formula_that_is_right_at_one_point_of_an_interval_is_refuted():
    claim = dict(at={"gamma": (0.1, 0.3)}, formula="6*gamma - 3*gamma/5")
    assert prove(UNIFORM, "ed", "wait", **claim).verdict == "refuted"


def test_a_slip_that_no_ball_can_see_is_not_proved():
    proof = prove(UNIFORM, "ed", "wait", formula="6*gamma - 3*gamma^2 + exp(-5000)")
    assert proof.verdict == "not proved" and "exactly" in proof.reason


@pytest.mark.parametrize("regime", AT)
def test_a_slip_in_the_engine_is_refuted(regime, monkeypatch):
    engine = question.Question._engine.func

    def slipped(self):
        series = engine(self)
        *kept, last = series.coefficients
        return replace(series, coefficients=(*kept, last * (1 + Rational(1, 10**30))))

    monkeypatch.setattr(question.Question, "_engine", property(slipped))
    assert prove(HYPEREXPONENTIAL, regime, "wait", 4).verdict == "refuted"


@pytest.mark.parametrize(
    ("law", "regime", "options", "step"),
    [
        ("balking(0.1, exponential(mean=3))", "qed", {}, "atom at x = 0"),
        ("deterministic(2)", "ed", {}, "atom at x = 2"),
        ("lognormal(1, 1)", "qed", {}, "analytic at x = 0"),
        (
            "erlang(shape=2, mean=3)",
            "qed",
            {"at": {"beta": -1}, "formula": 0, "remainder": 0},
            "density",
        ),
        (BANK, "ed", {"at": {"gamma": (0.05, 0.3)}}, "one smooth piece"),
        (ERLANG_A, "qed", {"at": {"beta": -4}}, "min_load"),
        (ERLANG_A, "qed", {"formula": "exp(-R)"}, "no power series"),
        ("exponential(mean=a)", "qed", {"at": {"a": (1, 2)}}, "one value"),
        ("hazard((x - sqrt(2))^2 - 1e-40)", "qed", {}, "not proved to be a law"),
    ],
)
def test_a_step_that_fails_is_named(law, regime, options, step):
    proof = prove(law, regime, "wait", **options)
    assert (proof.verdict, proof.constant) == ("not proved", None)
    assert step in proof.reason and repr(proof).startswith("Not proved")
    with pytest.raises(derive.InputError, match="no theorem"):
        proof.latex()


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("qd", "wait"), {}, "qed, ed or ed_qed"),
        (("qed", "Var[W]"), {}, "not for Var"),
        (("qed", "tail"), {"at": {"mu": 1, "beta": 1}}, "interval for t"),
        (("qed", "wait"), {"at": {"mu": 1, "bta": 1}}, "no parameter bta"),
        (("qed", "wait"), {"at": {"mu": 1, "beta": (2, 1)}}, "backwards"),
        (("qed", "wait"), {"at": {"mu": (0, 1), "beta": 1}}, "positive"),
        (("ed", "wait"), {"at": {"mu": 1, "gamma": 1}}, "below 1"),
        (("qed", "wait"), {"formula": lambda R: R}, "as text"),
        (("qed", "wait"), {"formula": "c/R"}, "interval for c"),
        (("qed", "wait"), {"remainder": -np.inf}, "finite"),
        (("qed", "wait"), {"min_load": 0}, "min_load"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(derive.InputError, match=cause):
        verify.prove(UNIFORM, *arguments, **{"at": AT["qed"]} | options)


def test_it_reads_as_a_theorem(tmp_path):
    proof = prove("exponential(mean=m_1)", "qed", "tail", at={"m_1": 3, "t": (0, 1)}, min_load=12.5)
    text = " ".join(repr(pickle.loads(pickle.dumps(proof))).split())
    for words in (
        ERLANG_A,
        "mu = 1/3",
        "0 <= t <= 1",
        "R >= 25/2",
        f"<= {proof.constant}*R^(-1/2)",
    ):
        assert words in text
    assert rf"\le {proof.constant} \, R^{{-1/2}}" in proof.latex()
    if shutil.which("pdflatex"):
        opening = r"\documentclass{article}\usepackage{amsmath}\newtheorem{theorem}{Theorem}"
        (tmp_path / "a.tex").write_text(
            rf"{opening}\begin{{document}}{proof.latex()}\end{{document}}"
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True
        )


def test_the_command(mmng):
    asked = ("prove", UNIFORM, "--regime", "ed", "--measure", "wait", "--service-time", "180s")
    status, out, _ = mmng(*asked, "--at", "gamma=40%..41%", "--min-load", "100", "--json")
    found = json.loads(out)
    assert (status, found["verdict"], found["power"], found["min_load"]) == (0, "proved", -1, 100)
    assert 1.5 <= found["constant"] < 1.7 and r"\frac{2}{5} \le \gamma" in found["latex"]
    status, out, _ = mmng(*asked, "--at", "gamma=0.2", "--formula", "6*gamma", "--latex")
    assert status == 1 and out.startswith("Refuted: exact - formula has the term -0.12")
    assert mmng(*asked)[0] == 2


@pytest.mark.parametrize(
    ("measure", "least", "load"), [("abandon", 1000, 10**4), ("wait", 100, 10**3)]
)
def test_the_origin_counts_where_the_peak_is_an_implicit_root_near_it(measure, least, load):
    at = AT["ed"] | {"mu": 1, "gamma": Rational(1, 100)}
    proof = prove(HYPEREXPONENTIAL, "ed", measure, at=at, min_load=least)
    assert scaled_error(HYPEREXPONENTIAL, "ed", proof, at, load) <= proof.constant
    assert proof.attained <= proof.constant <= 1.01 * proof.attained


def test_a_narrow_bump_in_a_formula_is_found():
    bump = "27/25 + 1000*exp(-10^12*(1 - 123456/R)^2)/R"
    proof = prove(UNIFORM, "ed", "wait", formula=bump, min_load=10**5)
    assert 1001.5 <= proof.constant <= 1010


@pytest.mark.parametrize(
    ("formula", "low", "verdict"),
    [
        ("gamma + (Abs(c^2 - 1/100) - c^2 + 1/100)*R", -1, "not proved"),
        ("gamma + sin(Abs(c) - c + 1/R)", -1, "refuted"),
        ("gamma + Abs(c - sqrt(2)) - (c - sqrt(2))", "sqrt(2)", "not proved"),
    ],
)
def test_an_identity_on_a_part_of_an_interval_settles_nothing(formula, low, verdict):
    claim = dict(formula=formula, at={"c": (low, 2)}, min_load=10**5)
    assert prove(UNIFORM, "ed", "abandon", **claim).verdict == verdict


@pytest.mark.parametrize("extra", ["log(n) - log(R)", "log(2*R)/R", "R^(-2/3)", "-R^(-0.51)/100"])
def test_terms_that_no_true_expansion_has(extra):
    proof = prove(ERLANG_A, "qed", "delay", formula=f"Phibar(beta) + {extra}", min_load=20)
    loads = (20, 100, 10**4, 10**14)
    largest = max(scaled_error(ERLANG_A, "qed", proof, AT["qed"], load) for load in loads)
    assert largest <= proof.constant <= 1.5 * largest


def test_a_theorem_says_what_was_proved():
    def text(*arguments, **options):
        return " ".join(repr(prove(*arguments, **options)).split())

    named = text(ERLANG_A, "qed", "delay", at={"f": 1}, formula="Phibar(beta) + f/R")
    assert "- f_q| <=" in named and "f_q = Phibar(beta) + f/R" in named
    assert "divided by its mass" in text("density(1.0000000000001*exp(-x))", "qed", "delay")
    cubic = text("density(6*x*(1 - x))", "ed", "wait")
    assert "the one between 0 and 1" in cubic and "divided" not in cubic
    assert "the deadline T = t/" in text(ERLANG_A, "qed", "delay", formula="Phibar(beta) + T")
    assert text(UNIFORM, "ed", "tail", at={"T": 2}).endswith("f = 0")
    with pytest.raises(derive.InputError, match="sets n"):
        prove(ERLANG_A, "qed", "delay", at={"n": 3}, formula="1/n")


def test_a_constant_stays_sharp_where_the_error_is_tiny():
    proof = prove(UNIFORM, "qed", "wait", 4, min_load=10**12)
    error = scaled_error(UNIFORM, "qed", proof, AT["qed"], 10**12)
    assert error <= proof.constant <= 1.01 * error
