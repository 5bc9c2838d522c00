"""The rules of the layout hold, and would be seen to break."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from derive._model import measures, regimes
from derive._model.trends import trend

ROOT = Path(__file__).parent.parent


@pytest.fixture
def checkout(tmp_path):
    for package in ("derive", "verify", "paper_checks", "mmng"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    return tmp_path


def python(checkout, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout), "COLUMNS": "200"}
    return subprocess.run(
        [sys.executable, *arguments], cwd=checkout, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("file", "module", "broken"),
    [
        ("derive/_core/limits.py", "derive._model.day", "The rooms of derive are layers"),
        ("derive/_core/errors.py", "derive._core.kernel", "The rooms of derive._core are layers"),
        ("verify/_exact/floats/law.py", "verify._optima", "The rooms of verify are layers"),
        ("derive/laws/_piece.py", "derive.laws._spec", "No circles"),
        ("verify/_optima/roots.py", "derive", "never import the asymptotics"),
        ("verify/_checks/plots.py", "derive._core.errors", "enter derive only through"),
        ("verify/_checks/plots.py", "derive._core.precise.roots", "enter derive only through"),
        ("mmng/_units.py", "verify._optima.roots", "enter verify only through"),
        ("mmng/_units.py", "paper_checks._findings", "enter paper_checks only through"),
    ],
)
def test_the_linter_sees_a_wrong_import(checkout, file, module, broken):
    with (checkout / file).open("a") as source:
        source.write(f"import {module}\n")
    script = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"
    done = python(checkout, "-c", script)
    assert done.returncode == 1
    assert any(broken in line and "BROKEN" in line for line in done.stdout.splitlines())


NEW_MEASURES = """    SERVICE_LEVEL,
    Measure("late_offer", "P{V > deadline}", "the share offered a late answer", Sense.AT_MOST),
    Measure("offer", "E[V]", "the mean offer", Sense.AT_MOST),
    Measure("answered", "P{served}", "the share served"),
    Measure("early_offer", "P{V <= deadline}", "the share offered one in time", Sense.AT_LEAST),
    Measure("square", "E[V^2]", "the second moment", exact_only=True),
"""

USES = """
import json, derive, verify
law, queue = "uniform(0, 6)", dict(arrival_rate=20, service_rate=1/3)
day = dict(arrival_rates=[10, 20], service_rate=1/3, deadline=1)
old, new = dict(tail=0.1), dict(late_offer=0.12)
exact = verify.exact(law, **queue, servers=55, deadline=1)
floats = verify.exact_array(law, **queue, servers=55, deadline=1)
near = derive.approximate(law, **queue, servers=55, regime="ed")
flow = verify.exact("deterministic(0)", **queue, servers=1)
print(json.dumps({
    "exact": [float(exact.late_offer), float(exact.tail * 6 / 5)],
    "square": [float(flow.square), 2 * float(flow.offered_wait) * 3],
    "floats": [floats.offer, float(exact.offered_wait)],
    "floats, served": [floats.answered, float(1 - exact.abandon)],
    "approximate": [near.answered, 1 - near.abandon],
    "optimal": [verify.optimal(law, **queue, **t, deadline=1).fractional for t in (old, new)],
    "lower bound": [
        verify.optimal(law, **queue, **t, deadline=1).fractional
        for t in (old, {"early_offer": 0.88})
    ],
    "optimal plan": [verify.optimal_plan(law, **day, **t).cost for t in (old, new)],
    "rule": [
        derive.staff(law, arrival_rate=20, service_rate=1/3, **t, regime="qed").fractional
        for t in ({"offer": 0.05}, {"wait": 0.05})
    ],
    "plan": [derive.plan(law, **day, **t).cost for t in ({"offer": 0.05}, {"wait": 0.05})],
    "verdicts": [verify.rate(law, r, "offer", 2).verdict for r in ("qed", "ed", "ed_qed")],
    "help": "late_offer : number" in derive.staff.__doc__,
    "export": "def qed_offer" in derive.export(law, "python"),
}))
"""


def test_a_measure_is_added_in_one_file(checkout):
    table = checkout / "derive/_model/measures.py"
    before, _, after = table.read_text().partition("    SERVICE_LEVEL,\n")
    table.write_text(before + NEW_MEASURES + after)
    done = python(checkout, "-c", USES)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.pop("verdicts") == ["confirmed"] * 3
    assert (found.pop("help"), found.pop("export")) == (True, True)
    for name, (first, second) in found.items():
        assert first == pytest.approx(second, rel=1e-9), name
    queue = ["uniform(0, 6)", "--arrival-rate", "20", "--service-time", "3min", "--json"]
    done = python(checkout, "-m", "mmng", "staff", *queue, "--offer", "3s")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["offer"] == pytest.approx(0.045, abs=0.005)


def test_a_target_with_a_keyword_is_proved_to_improve_with_every_server():
    assert all(trend(m.quantity) == -m.sense for m in measures.TARGETS)
    for text in ("Var[W]", "E[W*(V - W)] - wait", "P[T/2 < W <= T]"):
        assert trend(measures.measure_named(text).quantity) is None


def test_the_names_that_editors_read_are_those_of_the_tables():
    classes = {
        node.name: [line.target.id for line in node.body if isinstance(line, ast.AnnAssign)]
        for node in ast.walk(ast.parse(Path(measures.__file__).read_text()))
        if isinstance(node, ast.ClassDef)
    }

    def names(table):
        return [entry.name for entry in table]

    def literals(alias):
        return list(alias.__args__[0].__args__)

    assert classes["Bounds"] == names(measures.TARGETS)
    assert classes["MeasureFields"] == names(measures.MEASURES) == literals(measures.MeasureName)
    assert classes["MeasureFields"] + classes["AllMeasureFields"] == names(measures.ALL_MEASURES)
    assert literals(regimes.RegimeName) == [*regimes.REGIMES, "universal"]
