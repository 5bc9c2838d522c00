"""The universal formula: its special functions, its errors, and the ways to use it."""

import json
import pickle
import shutil
import subprocess
import sys

import mpmath
import numpy as np
import pytest
import scipy.special
import scipy.stats
import sympy

import derive
import verify
from derive._asymptotics.series import named_form
from derive._core.floats.masses import erlang_b, gauss_moments
from derive._core.formula import Formula
from derive.functions import BellArea, Clipped, ErlangB, GaussMoment
from tests.gallery import BANK, HYPEREXPONENTIAL, REPRESENTATIVE

FIVE = ["delay", "abandon", "wait", "tail", "service_level"]
POINT = {"R": 100, "n": 95, "mu": 1, "T": sympy.Rational(1, 5)}
ERLANG = "erlang(shape=2, mean=3)"


def servers_for(load):
    """With the windows about R in which an irregular law has its worst error."""
    steps = np.outer([load ** (1 / 2), load ** (1 / 3)], np.linspace(-3, 3, 13)).ravel()
    return np.r_[load * np.linspace(0.3, 1.5, 13), load + steps]


def worst_error(law, order, load, measures=("delay", "abandon", "wait", "tail")):
    n, formulas = servers_for(load), derive.universal(law, order)
    exact = verify.exact_array(law, arrival_rate=load, service_rate=1, servers=n, deadline=0.2)
    errors = []
    for measure in measures:
        value, kept = formulas[measure].kernel()(R=load, n=n, mu=1, T=0.2), exact[measure] > 1e-250
        errors.append(np.abs(value[kept] / exact[measure][kept] - 1).max(initial=0))
    return max(errors)


@pytest.mark.parametrize("load", [0.01, 1, 19, 21, 300, 9_000, 40_000])
def test_erlangs_loss_formula(load):
    for n in (-0.75, 0.5, 3, load / 3, load - load**0.5 / 2, load, load + 3 * load**0.5):
        with mpmath.workdps(40):
            count = mpmath.mpf(n) + 1
            wanted = load ** (count - 1) * mpmath.exp(-load) / mpmath.gammainc(count, load)
            found = ErlangB(sympy.Rational(n), sympy.Rational(load)).evalf(30)
            assert abs(found / wanted - 1) < 1e-28
        assert erlang_b(n, load) == pytest.approx(float(wanted), rel=2e-13, abs=0)


@pytest.mark.parametrize(
    ("p", "q", "end"),
    [
        (2, 3, mpmath.inf),
        (2, 0, mpmath.inf),
        (-4, 2, 5),
        (3, 1, -2),
        (2**-20, 0, 0.5),
        (-3, 0, -7),
        (0, 0, 2),
        (5, 2**-30, 2**-10),
    ],
)
def test_the_truncated_gaussian_moments(p, q, end):
    with np.errstate(all="ignore"):
        table = gauss_moments(p, q, float(end), 9)
    limit = sympy.oo if end == mpmath.inf else sympy.Rational(end)
    for k in (0, 1, 4, 9):
        with mpmath.workdps(40):
            unit = 1 if end == mpmath.inf else mpmath.mpf(end)
            wanted = unit ** (k + 1) * mpmath.quad(
                lambda u, k=k, unit=unit: (
                    u**k * mpmath.exp(-p * u * unit - q * (u * unit) ** 2 / 2)
                ),
                [0, end / unit],
            )
            found = GaussMoment(k, sympy.Rational(p), sympy.Rational(q), limit).evalf(30)
            assert abs(found / wanted - 1) < 1e-28
        assert table[k] == pytest.approx(float(wanted), rel=2e-13, abs=0)


def test_the_area_under_a_bell():
    u, a = sympy.Symbol("u", real=True), sympy.Symbol("a", positive=True)
    area = BellArea(sympy.Lambda(u, sympy.exp(a * u - sympy.exp(u))), -sympy.oo, sympy.oo)
    shape = sympy.Rational(7, 3)
    assert abs(area.subs(a, shape).evalf(30) / sympy.gamma(shape).evalf(40) - 1) < 1e-29
    shapes = np.array([0.2, 1, 7 / 3, 30])
    with np.errstate(all="ignore"):
        values, roundings = Formula(area, {}).floats_at({"a": shapes})
    errors = np.abs(values - scipy.special.gamma(shapes))
    assert np.all(errors <= 1e-12 * values)
    assert np.all(roundings <= 1e5 * values)


def test_clipping():
    assert [Clipped(v, 1, 3) for v in (0, sympy.sqrt(2), 5)] == [1, sympy.sqrt(2), 3]
    assert Clipped(2, 1, sympy.oo) == 2
    assert Clipped(sympy.nan, 1, 3) is sympy.nan


@pytest.mark.parametrize("law", [HYPEREXPONENTIAL, "lomax(shape=1.05, scale=2)", BANK])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_worst_error_over_n_falls_as_claimed(law, order):
    assert derive.universal(law, order)["wait"].remainder == -sympy.Rational(order, 2)
    slope = np.log10(worst_error(law, order, 10**5) / worst_error(law, order, 10**4))
    assert slope == pytest.approx(-order / 2, abs=0.1)


@pytest.mark.parametrize(
    ("law", "remainder"),
    [(ERLANG, "-1/3"), ("weibull(shape=1/2, scale=2)", "-1/3"), ("weibull(3/2, 3)", "-3/5")],
)
def test_an_irregular_end_limits_the_power(law, remainder):
    assert str(derive.universal(law, 2)["wait"].remainder) == remainder
    slope = np.log10(worst_error(law, 2, 10**5) / worst_error(law, 2, 10**3)) / 2
    assert slope == pytest.approx(float(sympy.S(remainder)), abs=0.08)


@pytest.mark.parametrize("law", ["exponential(mean=3)", ERLANG, "gamma(shape=1/3, scale=5)"])
def test_each_order_is_closer(law):
    errors = [worst_error(law, order, 1000, ["abandon"]) for order in (1, 2, 3, 4)]
    assert errors == sorted(errors, reverse=True)
    assert errors[0] < 0.02


def test_a_law_flatter_than_any_power_claims_none():
    law = "lognormal(log_mean=1, log_sd=1)"
    series = derive.universal(law, 2)["abandon"]
    assert series.remainder == 0
    assert "No power of R is known" in str(series)
    assert worst_error(law, 2, 100) < 0.05


def test_a_power_with_a_flat_part_is_not_called_exact():
    law = "mixture(weights=[1/2, 1/2], laws=[cdf(Min(1, x^2/4)), lognormal(0, 1)])"
    assert derive.universal(law, 2)["abandon"].remainder == -1


@pytest.mark.parametrize(
    "law",
    [
        "uniform(1, 4)",
        "deterministic(2)",
        "balking(1/5, uniform(0, 2))",
        "mixture(weights=[1/2, 1/2], laws=[uniform(0, 1), deterministic(2)])",
        "cdf(Min(1, x^2/4))",
    ],
)
def test_lines_and_pure_powers_are_exact(law):
    n, deadlines = np.array([[0.5], [12], [27.5], [30], [45]]), np.array([0, 0.3, 1, 2, 7])
    exact = verify.exact_array(law, arrival_rate=30, service_rate=1, servers=n, deadline=deadlines)
    for measure in [*FIVE, "P[W >= T]", "P[abandon and W <= T]", "E[N]"]:
        series = derive.universal(law)[measure]
        assert series.remainder == -sympy.oo
        found = series.kernel()(R=30, n=n, mu=1, T=deadlines)
        np.testing.assert_allclose(found, exact[measure], rtol=1e-10)


@pytest.mark.parametrize(
    "measure",
    ["E[W | abandon]", "Var[W]", "E[Q]", "P[abandon | W > T]", "P[W > T and W <= 2*T]", "E[V^2]"],
)
def test_it_takes_any_measure(measure):
    assert worst_error("balking(1/10, exponential(mean=3))", 3, 1000, [measure]) < 2e-5


@pytest.mark.parametrize("law", [*REPRESENTATIVE, "gamma(shape=5, scale=0.3)"])
def test_float64_has_a_value_at_any_size(law):
    load = np.array([1, 100, 1e4, 1e8])[:, None, None]
    point = {"R": load, "n": load * np.array([[0.3], [0.9], [1], [1.01], [10]]), "mu": 1.0}
    point["T"] = np.array([0, 0.5, 1, 2, 7])
    for measure in ("abandon", "service_level"):
        formula = named_form(derive.universal(law, 2)[measure]).formula
        with np.errstate(all="ignore"):
            assert np.isfinite(formula.floats_at(point)).all()


@pytest.mark.parametrize("law", [BANK, "gamma(shape=5, scale=0.3)"])
@pytest.mark.parametrize(("load", "n"), [(3, 2.5), (10**4, 10_200), (10**8, 10**8 - 5000)])
def test_the_kernel_agrees_with_mpmath(law, load, n):
    series = derive.universal(law, 2)["E[W | abandon]"]
    wanted = float(series.evaluate(digits=15, R=load, n=n, mu=1))
    with np.errstate(all="ignore"):
        point = {"R": np.float64(load), "n": np.float64(n), "mu": 1.0}
        value, roundings = named_form(series).formula.floats_at(point)
    assert abs(value - wanted) <= 1.1e-16 * roundings + 1e-13 * wanted
    assert series.kernel()(**point) == pytest.approx(wanted, rel=1e-10, abs=0)


@pytest.mark.parametrize("law", ["lognormal(3, 0.1)", "shifted(1, lognormal(3, 0.1))"])
def test_a_law_that_underflows_is_no_obstacle(law):
    n = 10**4 + np.geomspace(30, 10**5, 30)
    exact = verify.exact_array(law, arrival_rate=10**4, service_rate=1, servers=n, deadline=0.01)
    for measure in FIVE:
        formula = named_form(derive.universal(law, 2)[measure]).formula
        with np.errstate(all="ignore"):
            found = formula.floats_at({"R": 1e4, "n": n, "mu": 1.0, "T": 0.01})[0]
        tolerance = 0.3 if measure == "abandon" else 1e-9
        np.testing.assert_allclose(found, exact[measure], rtol=tolerance, atol=1e-280)


def test_a_tail_that_no_float_holds():
    series = derive.universal("exponential(mean=3)", 2)["E[W | W > T]"]
    assert float(series.evaluate(R=10**18, n=10**19, mu="1/3", T="7/10")) == pytest.approx(0.7)


def test_a_chance_that_is_zero_comes_at_once():
    formulas = derive.universal("survival(Max(0, 1 - x/2)^2)", 2)
    assert formulas["P[W >= T]"].evaluate(R=1000, n=900, mu=1, T=2) == 0
    late = derive.universal("shifted(1, weibull(2, 1))")["P[abandon and W <= T]"]
    assert late.kernel()(R=100, n=90, mu=1, T=0.5) == 0


def test_a_density_that_is_infinite_at_both_ends():
    law = scipy.stats.beta(0.5, 0.5)
    n = np.array([10, 50, 100])
    exact = verify.exact_array(law, arrival_rate=100, service_rate=1, servers=n)["delay"]
    found = derive.universal(law, 2)["delay"].kernel()(R=100, n=n, mu=1)
    np.testing.assert_allclose(found, exact, rtol=5e-3)


@pytest.mark.parametrize(
    ("law", "measure"),
    [
        ("exponential(mean=m)", "service_level"),
        ("uniform(1, 4)", "tail"),
        ("cdf(Min(1, x^2/4))", "delay"),
    ],
)
def test_the_expression_has_the_kernels_value(law, measure):
    series = derive.universal(law)[measure]
    values = {s: (POINT | {"m": 3})[s.name] for s in series.expr.free_symbols}
    wanted = series.kernel()(**{s.name: value for s, value in values.items()})
    assert float(series.expr.subs(values).evalf(15)) == pytest.approx(wanted, rel=1e-11)
    function = sympy.lambdify(list(values), series.expr)
    assert function(*map(float, values.values())) == pytest.approx(wanted, rel=1e-11)


def test_a_generic_law_has_a_formula():
    formulas = derive.universal(order=2)
    text = str(formulas["abandon"])
    assert "Ginv(1 - n/R)" in text
    assert "O(R^(-1)), for every n at once" in text
    assert "G^{-1}" in formulas._repr_latex_()
    assert "Erlang's loss formula" in " ".join(str(formulas.steps).split())


def test_the_spare_forms_for_float64_are_never_shown():
    formulas = derive.universal(ERLANG)
    pages = [derive.export(ERLANG, kind, regime="universal") for kind in ("text", "json")]
    assert not any("Steadied" in str(page) for page in (*pages, formulas.steps))


def test_series_combine_and_pickle():
    formulas = derive.universal(ERLANG)
    wait, abandon = (formulas[m].kernel()(**POINT) for m in ("wait", "abandon"))
    ratio = formulas["wait"] / formulas["abandon"]
    assert pickle.loads(pickle.dumps(ratio)).kernel()(**POINT) == pytest.approx(wait / abandon)
    assert pickle.loads(pickle.dumps(formulas))["wait"].kernel()(**POINT) == wait


@pytest.mark.parametrize("law", ["shifted(1/2, exponential(mean=2))", ERLANG])
def test_the_exported_module_runs_alone(law, tmp_path):
    (tmp_path / "formulas.py").write_text(derive.export(law, "python", regime="universal", order=2))
    point = {"R": 100, "n": [[40], [95], [130]], "mu": 1, "T": [0, 0.7]}
    script = (
        "import formulas, json, sys\n"
        f"found = [formulas.FUNCTIONS['universal', m](**{point}).tolist() for m in {FIVE}]\n"
        "assert not {'derive', 'sympy', 'mpmath'} & set(sys.modules)\n"
        "print(json.dumps(found))"
    )
    command = [sys.executable, "-W", "error", "-c", script]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    wanted = [derive.universal(law, 2)[m].kernel()(**point) for m in FIVE]
    np.testing.assert_allclose(json.loads(found), wanted, rtol=1e-12)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("law", [None, "uniform(1, 4)", ERLANG])
def test_the_sheet_compiles(law, tmp_path):
    (tmp_path / "sheet.tex").write_text(derive.export(law, regime="universal", order=2))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "sheet.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0
    assert b"Overfull" not in run.stdout


def test_a_weight_outside_its_range_is_refused_and_one_on_its_end_is_not():
    law = "hyperexponential(weights=[p, 1 - p], means=[1, 5])"
    point = {"R": 1000, "n": 700, "mu": 0.7}
    wait = derive.universal(law, 2)["wait"].kernel()
    with pytest.raises(derive.AssumptionError, match="1 - p"):
        wait(**point, p=1.5)
    with pytest.raises(derive.AssumptionError, match="1 - p"):
        derive.qed(law)["wait"].evaluate(R=1000, beta=1, mu=1, p=1.5)
    plain = derive.universal("exponential(mean=1)", 2)["wait"].kernel()
    assert wait(**point, p=1) == pytest.approx(plain(**point))


def test_the_command_line(mmng):
    status, out, _ = mmng("derive", "uniform(0, 6)", "--regime", "universal")
    assert status == 0
    assert "every n has its exact value" in out
    status, out, _ = mmng("derive", "exponential(mean=3)", "--regime", "universal", "--json")
    assert status == 0
    assert "B(n - 1, R)" in json.dumps(json.loads(out))


def test_what_it_cannot_do_is_refused():
    formulas = derive.universal("survival(1/4 + 3*exp(-x)/4)")
    with pytest.raises(derive.AssumptionError, match="n > R/4"):
        formulas["wait"].kernel()(R=100, n=20, mu=1)
    with pytest.raises(derive.AssumptionError, match="exact values only"):
        formulas["P[Q > 3]"]
    with pytest.raises(derive.AssumptionError, match="does not change with R"):
        derive.universal("exponential(mean=1/R)")
    with pytest.raises(derive.InputError, match="T must be"):
        formulas["tail"].kernel()(R=100, n=90, mu=1, T=-1)
