"""A parameter may have any name: it is never taken for a piece of ours, nor for markup."""

import json
import re
import shutil
import subprocess

import pytest
import sympy

import derive
from derive._core.display.names import latex_name
from derive._core.display.render import html_page, text_page

PIECES = (
    "z P_w Q_w w g0 g_0 S a b c c1 k n M beta_hat E_0 u v h m A1 N D f g H Z rho C_w H_w Gbar_T "
    "n1 wait mean delta_star self"
)
POINT = {"R": 90, "mu": 0.5, "beta": 0.7, "gamma": 0.2, "delta": 0.3, "T": 0.1, "t": 1}
LAWS = ["lomax(shape=3, scale={})", "cdf(1 - exp(-{0}*x^2 - x^3))"]


def pages(law):
    """The regimes at order 2 if that is quick, with their steps and staffing series."""
    order = 2 if law.family == "lomax" else 1
    expansions = [
        regime(law, order) for regime in (derive.qed, derive.ed, derive.ed_qed, derive.qd)
    ]
    rules = [expansions[1].staffing("wait"), expansions[2].staffing("tail")]
    return [law, *expansions, *(e.steps for e in expansions), *rules]


def uses(name, text):
    """How often a name stands free in some text, as a symbol or as a function."""
    return len(re.findall(rf"(?<![\w.]){re.escape(name)}(?![\w=])", text))


def formulas(document):
    return "\n".join(line for line in text_page(document).splitlines() if line.startswith("  "))


@pytest.mark.parametrize("form", LAWS)
def test_on_a_page_only_the_parameter_has_its_name(form):
    """A law of one unremarkable parameter shows how often that must appear."""
    law = derive.patience(form.format("y7"))
    for page in pages(law):
        document = page._document()
        expected = uses("y7", formulas(document))
        beside = type(document)(
            document.title, document.blocks, (*document.parameters, *sympy.symbols(PIECES))
        )
        shown = formulas(beside)
        assert uses("y7", shown) == expected
        assert [name for name in PIECES.split() if uses(name, shown)] == []


@pytest.mark.parametrize("name", ["z", "P_w", "w", "g0", "u", "h", "n", "self"])
def test_every_export_gives_the_value_of_the_kernel(name):
    law = derive.patience(f"lomax(shape=3, scale={name})")
    data, module = json.loads(derive.export(law, "json")), {}
    exec(derive.export(law, "python"), module)
    point = POINT | {name: 1.7}
    for regime in ("qed", "ed", "ed_qed"):
        expected = getattr(derive, regime)(law.subs({name: 1.7}))["tail"].kernel()(**POINT)
        assert expected > 0.01
        series = getattr(derive, regime)(law)["tail"]
        assert series.kernel()(**point) == pytest.approx(expected, rel=1e-12)
        needed = {key: point[key] for key in series.kernel().arguments}
        assert module[f"{regime}_tail"](**needed) == pytest.approx(expected, rel=1e-12)
        found = data["regimes"][regime]["measures"]["tail"]
        assert name not in found["where"]
        known = vars(derive.functions) | {key: sympy.Float(v) for key, v in point.items()}
        for piece, value in found["where"].items():
            known[piece] = sympy.sympify(value, known)
        assert float(sympy.sympify(found["expr"], known)) == pytest.approx(expected, rel=1e-10)


def test_a_piece_makes_way_in_formulas_and_in_prose():
    series = derive.ed_qed("exponential(mean=z)")["tail"]
    assert "z_q = delta*sqrt(mu)*sqrt(z)*exp(T/(2*z))" in repr(series)
    assert "z_{q} &=" in series._repr_latex_()
    assert "z = " in repr(derive.ed_qed("exponential(mean=s)")["tail"])
    assert "z_q = " in repr(derive.ed_qed().staffing("tail", sympy.Symbol("z", positive=True)))
    assert "z_q_q = " in repr(derive.ed_qed("exponential(mean=z*z_q)")["tail"])
    assert "g(w_q) > 0" in derive.ed("exponential(mean=w)", 2)["wait"].assumptions[-1]
    assert "c_q*x^k" in derive.qed("hazard(c*x)").assumptions[0]
    hazard = derive.qed("exponential(mean=h)")["delay"]
    assert "NormalHazard is the hazard rate" in repr(hazard)
    assert r"\operatorname{NormalHazard}" in hazard._repr_latex_()
    scaling = derive.ed("exponential(mean=u)").steps[1].equations[1][1]
    assert {"u", "u_q"} <= {symbol.name for symbol in scaling.free_symbols}
    assert "n_q the number of servers" in derive.export("exponential(mean=n)", "text")


def test_names_that_typeset_alike_are_kept_apart():
    assert r"\tilde{\mu}" in derive.qed("exponential(rate=μ)")["delay"]._repr_latex_()
    assert "g_{0 q} &=" in derive.ed_qed("hazard(g_0 + x)")["tail"]._repr_latex_()


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("wait_%", r"\text{wait\_\%}"),
        ("term", r"\mathit{term}"),
        ("theta_2", r"\theta_{2}"),
        ("λ1", r"\lambda_{1}"),
        ("a__b", r"\text{a\_\_b}"),
    ],
)
def test_a_name_in_latex(name, latex):
    assert latex_name(name) == latex


ODD = ["wait_%", r"\bad{x}", "a$b$", "<b>x</b>", "a&b#c", "x^{", "a\n\nb", "`~|", "mho", "名", "Ωé"]


def odd_law():
    return derive.laws.exponential(rate=sum(sympy.Symbol(name, positive=True) for name in ODD))


def test_a_name_stays_text_in_a_notebook():
    page = derive.ed_qed(odd_law())
    for shown in (page._repr_markdown_(), page._repr_latex_(), html_page(page._document())):
        assert "<b>x" not in shown
    title = page._repr_markdown_().splitlines()[0]
    assert ("$" in title, title.endswith("**")) == (False, True)
    assert not re.search(r"(?<!\\)[%#]|\\bad", page._repr_latex_())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_a_sheet_compiles_whatever_the_names(tmp_path):
    for law in (odd_law(), "exponential(mean=z*h*n*g*beta_hat*delta_star*wait*Gbar)"):
        (tmp_path / "sheet.tex").write_text(derive.export(law, regime="ed_qed"), "ascii")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "sheet.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-600:]
