"""The restated results of other papers hold, and their checks can fail."""

import ast
import json
from pathlib import Path

import pytest
from sympy import Rational

import paper_checks
import verify
from paper_checks._literature import evidence, notation, run

QUICK = ("Erlang B, refined", "a kink at the peak", "E[W | abandon] in QED", "eight service levels")
NO_EXPANSIONS = {
    "eight service levels", "a percentile", "the law of N", "bounds on Erlang B", "convexity",
    "the extreme law", "a universal diffusion",
}  # fmt: skip


@pytest.mark.parametrize(
    "found",
    [pytest.param(r, marks=[] if r.name in QUICK else pytest.mark.sweep) for r in run.RESULTS],
    ids=lambda found: found.name,
)
def test_a_result_is_confirmed_and_derived_and_its_planted_error_refuted(found, monkeypatch):
    monkeypatch.setattr(run, "RESULTS", [found])
    (row,) = paper_checks.literature()
    assert [line for line in row.evidence if line.startswith("FAILS")] == []
    assert (row.verdict, row.confirmed, row.refutes_planted_error) == ("agrees", True, True)
    assert row.derived is (None if found.name in NO_EXPANSIONS else True)


def test_the_command_says_whose_statements_they_are(mmng):
    caveat = "our restatements, not checked against those papers' text"
    status, out, _ = mmng("paper", "--literature", "--only", "halfin")
    assert status == 0
    assert caveat in " ".join(out.split())
    status, out, _ = mmng("paper", "--literature", "--only", "halfin", "--json")
    printed = json.loads(out)
    assert caveat in printed["caveat"]
    assert (printed["ok"], printed["claims"][0]["origin"]) == (True, "Halfin & Whitt 1981")
    assert mmng("paper", "--literature", "--only", "nobody")[0] == 2
    assert mmng("paper", "--only", "halfin")[0] == 2


@pytest.mark.parametrize("verdict", ["confirmed", "refuted", "inconclusive"])
def test_a_checker_with_one_answer_fails_the_command(verdict, mmng, monkeypatch):
    monkeypatch.setattr(verify, "rate", lambda *_, **__: verify.Check("", verdict, "as always"))
    status, out, _ = mmng("paper", "--literature", "--only", "halfin")
    assert status == 1
    assert "FAILS" in out


def test_a_slip_in_the_last_term_is_not_taken_for_the_derived_formula():
    queue = evidence.Limit(notation.ERLANG_C, "qed", {"beta": "1/2"})
    for slip, same in ((0, True), (Rational(1, 10**15), False)):
        step = queue.derived("delay", notation.C + slip, Rational(-1, 2), 1, Rational(1))
        assert step.passed is same


def test_the_results_use_public_names_only():
    for path in Path(run.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        names = [
            getattr(node, "attr", None) or getattr(node, "module", None) or "" for node in nodes
        ]
        private = [n for n in names if "._" in f".{n}" and not n.startswith(("paper_checks", "__"))]
        assert private == []


def test_the_manual_lists_every_origin():
    page = (Path(__file__).parent.parent / "docs/literature.md").read_text("utf-8")
    assert [found.origin for found in run.RESULTS if found.origin not in page] == []
