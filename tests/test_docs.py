"""The examples in the README and the docs, and the notebooks."""

import ast
import doctest
import re
import shlex
from pathlib import Path

import nbformat
import pytest
from matplotlib import pyplot
from nbconvert.preprocessors import ExecutePreprocessor

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pages_with("pycon")
def test_the_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "\n".join(blocks(page, "pycon"))
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner(optionflags=FLAGS).run(examples)
    pyplot.close("all")
    assert attempted
    assert not failed


@pages_with("console")
def test_the_commands(page, mmng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands = "".join(blocks(page, "console")).replace("\\\n", "")
    for example in re.split(r"^\$ mmng ", commands, flags=re.M)[1:]:
        command, _, shown = example.partition("\n")
        arguments = shlex.split(command.partition(" > ")[0])
        status, out, err = mmng(*arguments)
        assert status == (2 if shown.startswith("mmng:") else int(": refuted" in shown)), err
        assert not shown or doctest.OutputChecker().check_output(shown, out + err, FLAGS), out + err
        for flag in {"--plot", "--out"} & {*arguments}:
            assert Path(arguments[arguments.index(flag) + 1]).stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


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
