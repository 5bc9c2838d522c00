import json
import subprocess
import sys
from fractions import Fraction

import pytest

from mmng import _units
from tests.gallery import BANK

QUEUE = ["exponential(mean=3)", "--arrival-rate", "1200/h", "--service-time", "3min"]


@pytest.mark.parametrize("command", ["", "derive", "verify", "measure", "staff", "plan", "paper"])
def test_help(mmng, command):
    status, out, _ = mmng(*command.split(), "--help")
    assert (status, "Usage" in out) == (0, True)


def test_measure(mmng):
    status, out, _ = mmng("measure", *QUEUE, "--servers", 62, "--deadline", "20s", "--digits", 24)
    assert status == 0
    assert "0.128617562911857917643489" in out
    assert json.loads(mmng("measure", *QUEUE, "--servers", 62, "--json")[1])[
        "abandon"
    ] == pytest.approx(0.0367503040962086)


def test_json_keeps_a_value_that_a_float_would_lose(mmng):
    assert "e-" in json.loads(mmng("measure", *QUEUE, "--servers", 2000, "--json")[1])["delay"]


def test_staff(mmng):
    status, out, _ = mmng("staff", *QUEUE, "--tail", "10%", "--deadline", "20s", "--json")
    data = json.loads(out)
    assert (status, data["servers"], list(data["not_applicable"])) == (0, 64, ["ed"])
    assert [(rule["servers"], rule["meets"]) for rule in data["rules"] if rule["order"] == 1] == [
        (64, True),
        (63, False),
        (64, True),
    ]
    assert "exact optimum" in mmng("staff", *QUEUE, "--abandon", "2%")[1]


@pytest.mark.parametrize(
    ("format", "mark"),
    [
        ("text", "delta_star"),
        ("latex", r"\delta^{*}"),
        ("python", "def delta_star"),
        ("json", '"delta_star"'),
    ],
)
def test_derive(mmng, format, mark):
    status, out, _ = mmng("derive", BANK, "--format", format)
    assert status == 0
    assert mark in out


def test_verify_draws_its_plot(mmng, tmp_path):
    status, out, _ = mmng(
        "verify", "deterministic(2)", "--order", 2, "--plot", tmp_path / "rates.png"
    )
    assert status == 0
    assert "not a proof" in " ".join(out.split())
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("formula", "status"), [("3*gamma", 0), ("3.03*gamma", 1)])
def test_verify_a_formula(mmng, formula, status):
    found = mmng(
        "verify",
        QUEUE[0],
        "--regime",
        "ed",
        "--measure",
        "wait",
        "--at",
        "gamma=10%",
        "--formula",
        formula,
        "--remainder",
        -1,
        "--json",
    )
    assert (found[0], json.loads(found[1])["ok"]) == (status, not status)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["derive", "exponentail(mean=3)"], "did you mean"),
        (["derive", "deterministic(2)", "--regime", "ed_qed"], "density"),
        (["derive", QUEUE[0], "--order", "x"], "--order"),
        (["measure", *QUEUE], "--servers"),
        (["nothing"], "nothing"),
        (["measure", *QUEUE, "--servers", 5, "--service-rate", 1], "not both"),
        (["staff", *QUEUE, "--abandon", 2], "2%"),
        (["staff", *QUEUE, "--tail", "10%"], "--deadline"),
        (["staff", *QUEUE, "--wait", "5 parsecs"], "--wait"),
        (["verify", QUEUE[0], "--formula", "1"], "--regime"),
        (["verify", QUEUE[0], "--plot", "nowhere/a.png"], "folder"),
        (["plan", "missing.csv", "--patience", QUEUE[0], "--abandon", "1%"], "missing.csv"),
    ],
)
def test_bad_input_gets_one_line(mmng, arguments, cause):
    status, out, err = mmng(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_units():
    assert [
        _units.rate(text, "") for text in ("1200/h", "1/3", "600 / 30min", "1/180s", "1/3/min")
    ] == [20, Fraction(1, 3), 20, Fraction(1, 3), Fraction(1, 3)]
    assert [_units.duration(text, "") for text in ("20s", "1/3", "0:00:20", "1/3 min")] == [
        Fraction(1, 3)
    ] * 4
    assert (
        _units.law_in_minutes("balking(10%, uniform(30s, 2*s))")
        == "balking(1/10, uniform(1/2, 2*s))"
    )


@pytest.mark.parametrize(
    ("statement", "absent"), [("import mmng.cli", "sympy"), ("import derive, verify", "matplotlib")]
)
def test_imports_stay_light(statement, absent):
    script = f"import sys; {statement}; print({absent!r} in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "False\n"
    )
