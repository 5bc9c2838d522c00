import json
from dataclasses import replace

import pytest
import sympy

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


def test_an_altered_formula_fails():
    delay = derive.qed()["abandon"].expr
    assert _findings.formula("", delay * (1 + 1 / R), delay).verdict == "FAILS"


def test_a_false_identity_fails_the_proof(monkeypatch):
    monkeypatch.setitem(_remark_5_2.SLOPES, _remark_5_2.B, _remark_5_2.SLOPES[_remark_5_2.B] + 1)
    assert sympy.cancel(_remark_5_2.identities()["step 1, the third cumulant"][0]) != 0
