import json
import re
import subprocess
import sys
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import pytest

import derive
import paper_checks
import verify
from derive.symbols import R
from paper_checks import _findings, _remark_5_2, _section_6


def test_every_claim_gets_its_verdict(mmng):
    status, out, _ = mmng("paper", "--json")
    claims = json.loads(out)["claims"]
    assert [claim for claim in claims if claim["verdict"] == "FAILS"] == []
    assert status == 0
    misprints = [claim["claim"] for claim in claims if claim["verdict"] == "misprint"]
    assert [name.split(",")[0].split(" the")[0] for name in misprints] == [
        "Remark 4.5 its wording",
        "Remark 5.3",
        "6.1 uniform",
        "6.1 uniform",
        "Ex. 6.2",
        "Remark 6.1",
    ]
    named = " ".join(claim["claim"] for claim in claims)
    for section, count in ((2, 6), (4, 29), (5, 12)):
        assert all(f"({section}.{k})" in named for k in range(1, count + 1))


@pytest.mark.parametrize(("module", "name"), [(verify, "optimal"), (derive, "staff")])
def test_an_altered_value_fails_the_command(module, name, mmng, monkeypatch):
    true = getattr(module, name)
    monkeypatch.setattr(
        module,
        name,
        lambda *law, **queue: replace(found := true(*law, **queue), servers=found.servers + 1),
    )
    monkeypatch.setattr(paper_checks, "_GROUPS", (_section_6.section_6_1,))
    status, out, _ = mmng("paper")
    assert status == 1
    assert "FAILS" in [
        line.split()[-1] for line in out.splitlines() if line.startswith("6.1 uniform, 90/20")
    ]


# The rows that no coefficient of the engine enters, by what they check instead.
FREE_OF_COEFFICIENTS = {
    "a regime's scaling": r"\(2\.[135]\)|\(4\.(8|24)\)|\(5\.3\) its obj|\(5\.4\)|\(5\.11\), ",
    "a power of R": r"\(4\.13\)|\(4\.14\) its error|Remark 2\.2",
    "exact values or the law": (
        r".*, exact$|6\.. offered load|6\.1 \w+ (g\(0\)|mean)|Remark (2\.3|4\.7|6\.1 exact)"
        r"|Remark 5\.3 the scaled|Theorem 4\.2 for"
    ),
    "a bound on the paper's own formula": r"(\(4\.(9|1[0128])\)|Theorem 4\.3( \(\d\))?) error, ",
    "the proof's own algebra": r"Remark 5\.2 (proof: (the masses|step)|\(P_a P_w\)'')",
}


def test_doubled_coefficients_fail_every_row_that_rests_on_the_engine():
    run = subprocess.run(
        [sys.executable, "-m", "tests.doubled_engine"],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parent.parent,
    )
    assert run.returncode == 1, run.stderr
    standing = [
        row["claim"]
        for row in json.loads(run.stdout)["claims"]
        if row["verdict"] not in ("FAILS", "definition", "not reproducible")
    ]
    exempt = re.compile("|".join(FREE_OF_COEFFICIENTS.values()))
    assert [claim for claim in standing if not exempt.match(claim)] == []


def test_an_altered_formula_fails():
    delay = derive.qed()["abandon"].expr
    assert _findings.formula("", delay * (1 + 1 / R), delay).verdict == "FAILS"


def proof_steps():
    steps = takewhile(lambda row: "proof" in row.claim, _remark_5_2.proof())
    return {row.claim.partition(": ")[2]: row.verdict for row in steps}


def test_a_false_identity_fails_the_proof(monkeypatch):
    monkeypatch.setattr(_remark_5_2, "least_curvature", lambda ratios, grades: 1)
    assert list(proof_steps().values()) == ["agrees"] * 6
    monkeypatch.setitem(_remark_5_2.SLOPES, _remark_5_2.B, _remark_5_2.SLOPES[_remark_5_2.B] + 1)
    altered = proof_steps()
    assert altered["the masses"] == altered["step 1, the third cumulant"] == "FAILS"
