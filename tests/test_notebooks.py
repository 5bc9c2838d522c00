"""The notebooks run, and show what their prose says."""

import ast
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest
from matplotlib import pyplot
from nbconvert.preprocessors import ExecutePreprocessor

import verify

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_cleanly_on_the_public_interface(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    ExecutePreprocessor(timeout=600).preprocess(notebook, {"metadata": {"path": tmp_path}})
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    warned = [o.text for o in outputs if o.get("name") == "stderr" and "Warning" in o.text]
    assert warned == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
    nodes = [node for cell in cells for node in ast.walk(ast.parse(cell.source))]
    names = [getattr(node, "attr", None) or getattr(node, "module", None) or "" for node in nodes]
    assert [name for name in names if re.search(r"(^|\.)_", name)] == []


def test_the_curves_of_the_three_regimes_imply_the_exact_delays():
    _, figure, prose, *_ = nbformat.read(NOTEBOOKS[1], as_version=4).cells
    names = {}
    with pyplot.rc_context():
        exec(figure.source, names)
    curves = [line.get_data() for line in names["ax"].lines]
    pyplot.close("all")
    delays = [np.trapezoid(p[x > -1e-9], x[x > -1e-9]) / np.trapezoid(p, x) for x, p in curves]
    exact = verify.exact_array(
        "exponential(mean=2)", arrival_rate=400, service_rate=1, servers=[405, 320, 250]
    )
    assert delays == pytest.approx(exact.delay, abs=1e-4)
    assert f"{delays[0]:.3f}" == "0.475"
    assert "0.475" in prose.source
