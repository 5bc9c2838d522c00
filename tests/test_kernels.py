"""Rounding error alone: a kernel against the same expression in mpmath."""

import importlib.util
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import sympy

import derive
from derive._core.precise.program import number
from derive._core.special.functions import NormalSurvival
from tests.gallery import BANK, GALLERY, HYPEREXPONENTIAL

POINT = {"R": 400.0, "mu": 1 / 3, "beta": 0.7, "t": 0.4, "gamma": 0.55, "delta": -0.6, "T": 1.7}


@pytest.mark.parametrize("measure", ["delay", "abandon", "wait", "tail", "service_level"])
@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-12), (3, 1e-9)])
def test_qed_kernels_over_their_whole_range(measure, order, tolerance):
    series = derive.qed("lomax(shape=3, scale=3/g)", order)[measure]
    grades, ratios = np.meshgrid(
        [-30, -11, -3.2, -0.4, 0, 0.01, 2.9, 12, 30], [1e-3, 0.04, 1, 37, 1e3]
    )
    values = series.kernel()(R=2500, mu=0.5, beta=grades, g=ratios / 2, t=0.3)
    for value, grade, ratio in zip(values.flat, grades.flat, ratios.flat, strict=True):
        precise = float(series.evaluate(25, R=2500, mu=0.5, beta=grade, g=ratio / 2, t=0.3))
        assert value == pytest.approx(precise, rel=tolerance, abs=1e-305)


def applicable(law, order):
    for regime in (derive.qed, derive.ed, derive.ed_qed):
        try:
            yield regime(law, order)
        except derive.AssumptionError:
            continue


@pytest.mark.parametrize("law", GALLERY)
def test_kernels_and_exported_modules_for_any_law(law, tmp_path):
    path = tmp_path / "formulas.py"
    path.write_text(derive.export(law, "python", order=2), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("formulas", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    for expansion in applicable(law, 2):
        for name, series in expansion.items():
            point = {key: POINT[key] for key in series.kernel().arguments}
            precise = float(series.evaluate(**point))
            assert series.kernel()(**point) == pytest.approx(precise, rel=1e-10, abs=0)
            assert getattr(module, f"{expansion.regime}_{name}")(**point) == pytest.approx(
                precise, rel=1e-9, abs=0
            )


def test_an_exported_module_stands_alone(tmp_path):
    (tmp_path / "formulas.py").write_text(
        derive.export(HYPEREXPONENTIAL, "python", order=2), encoding="utf-8"
    )
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['sympy', 'mpmath', 'derive'])); "
        "import formulas as f;"
        "print(f.ed_qed_servers_for_tail(R=1200, mu=1/3, T=1/3, alpha=[0.2])[0]); "
        "f.delta_star(mu=1, T=1, alpha=0.9)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert np.ceil(float(done.stdout)) == 1021
    assert "ValueError: this formula needs alpha < Gbar(T)" in done.stderr


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    "law",
    [
        None,
        BANK,
        HYPEREXPONENTIAL,
        "cdf(1 - exp(-x - sin(x)/2))",
        "lomax(shape=θ, scale=my_scale)",
        "gamma(shape=1/3, scale=5)",
    ],
)
def test_the_formula_sheet_compiles(law, tmp_path):
    (tmp_path / "sheet.tex").write_text(derive.export(law, "latex", order=2), encoding="ascii")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "sheet.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-1500:]


def test_json_names_what_does_not_apply():
    data = json.loads(derive.export("deterministic(2)", "json"))
    assert list(data["regimes"]) == ["qed", "ed"]
    assert "positive density" in data["not_applicable"]["ed_qed"]


def test_kernels_check_their_arguments():
    kernel = derive.qed("uniform(0, 6)")["abandon"].kernel()
    assert kernel(R=[[100], [400]], mu=1, beta=[0, 1, 2]).shape == (2, 3)
    for arguments, cause in (
        ({"R": 100, "mu": 1}, "beta"),
        ({"R": -1, "mu": 1, "beta": 0}, "positive"),
        ({"R": 1, "mu": 1, "beta": np.nan}, "finite"),
    ):
        with pytest.raises(derive.InputError, match=cause):
            kernel(**arguments)


def test_a_tiny_product_keeps_its_error_bound():
    tiny = sympy.exp(-(sympy.Integer(10) ** 30) / 7)
    for bits in range(60, 200, 7):
        assert float(
            number(tiny * sympy.gamma(sympy.Rational(1, 3)), bits) / number(tiny, bits)
        ) == pytest.approx(2.678938534707748)


def test_cancellation_of_huge_terms_is_not_taken_for_zero():
    z = sympy.Integer(400)
    with pytest.raises(derive.PrecisionError):
        number(sympy.exp(z**2 / 2) * (1 - NormalSurvival(-z)))
