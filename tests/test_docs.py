"""The examples in the README and the docs."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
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
