import pickle
import threading

import mpmath
import numpy as np
import pytest
import sympy
import sympy.stats
from scipy import stats

import derive
import verify
from derive import laws
from derive.symbols import gamma, x
from tests.gallery import GALLERY

SYMBOLIC = [
    "exponential(rate=a)",
    "uniform(0, a)",
    "deterministic(a)",
    "erlang(shape=3, mean=a)",
    "gamma(shape=a, scale=b)",
    "weibull(shape=a, scale=b)",
    "lognormal(log_mean=a, log_sd=b)",
    "lomax(shape=a, scale=b)",
    "loglogistic(shape=a, scale=b)",
    "shifted(a, exponential(mean=b))",
    "hyperexponential(weights=[1/3, 2/3], means=[a, b])",
    "piecewise_hazard(times=[a], rates=[b, 1])",
]


def at(expression, **values):
    return float(
        expression.subs(
            {s: sympy.Rational(str(values[s.name])) for s in expression.free_symbols}
        ).evalf(30)
    )


@pytest.mark.parametrize("text", GALLERY)
def test_closed_forms_fit_together(text):
    law = derive.patience(text)
    survival = sympy.lambdify(x, law.survival, "mpmath")
    edges = [0, *(float(b) for b in law.breakpoints if b < 2.5), 2.5]
    assert at(law.truncated_mean, x=2.5) == pytest.approx(
        float(mpmath.quad(survival, edges)), rel=1e-9
    )
    assert at(law.truncated_mean.diff(x), x=1.7) == pytest.approx(
        at(law.survival, x=1.7), rel=1e-12
    )
    with mpmath.workdps(30):
        time = mpmath.mpf("1.7")
        falls, left = -mpmath.diff(survival, time), survival(time)
    assert at(law.density, x=1.7) == pytest.approx(float(falls), rel=1e-12)
    assert at(law.hazard, x=1.7) == pytest.approx(float(falls / left), rel=1e-12)
    point = at(law.quantile, gamma=0.6)
    assert at(law.cdf, x=point * (1 + 1e-9)) >= 0.6 >= at(law.cdf, x=point * (1 - 1e-9))
    assert pickle.loads(pickle.dumps(law)) == law == derive.patience(str(law))
    assert hash(derive.patience(str(law))) == hash(law)


@pytest.mark.parametrize("text", SYMBOLIC)
def test_symbolic_forms_specialise_to_the_numeric_ones(text):
    law, values = derive.patience(text), {"a": 2.5, "b": 1.5}
    concrete = law.subs({p: values[p.name] for p in law.parameters})
    for name in ("survival", "truncated_mean", "quantile", "mean"):
        form = getattr(law, name)
        assert at(form, x=3, gamma=0.4, **values) == pytest.approx(
            at(getattr(concrete, name), x=3, gamma=0.4), rel=1e-12
        )
    assert "Area" not in str(law.truncated_mean) + str(law.mean)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.expon(loc=0.5, scale=2),
        stats.uniform(1, 3),
        stats.gamma(2.5, scale=2),
        stats.erlang(3, 0.25, 2),
        stats.weibull_min(1.5, scale=2),
        stats.lognorm(0.8, scale=2),
        stats.lomax(3, scale=2),
        stats.pareto(2.5, scale=1.5),
        stats.pareto(2.5, loc=-1),
        stats.fisk(3, scale=2),
        stats.rayleigh(scale=2),
        stats.halfnorm(scale=3),
        stats.gompertz(0.5, scale=2),
        stats.triang(0.3, loc=0.5, scale=4),
        stats.beta(2, 3, scale=5),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipy_distributions(frozen):
    law = derive.patience(frozen)
    for point in (0.3, 1.2, 2.6):
        assert at(law.survival, x=point) == pytest.approx(frozen.sf(point), rel=1e-12)
    assert at(law.quantile, gamma=0.7) == pytest.approx(frozen.ppf(0.7), rel=1e-9)
    assert at(law.mean) == pytest.approx(frozen.mean(), rel=1e-7)


def test_sympy_variables():
    rate = sympy.Symbol("theta", positive=True)
    assert derive.patience(sympy.stats.Exponential("X", rate)).mean == 1 / rate
    assert derive.patience(sympy.stats.Uniform("X", 1, 3)).mean == 2
    assert derive.patience(sympy.stats.Weibull("X", 3, 2)).survival == sympy.exp(-(x**2) / 9)


@pytest.mark.parametrize(
    "text",
    [
        "Exp(mean=2)",
        "EXPONENTIAL(rate=0.5)",
        "survival(exp(-t/2))",
        "cdf(1 - E^(-x/2))",
        "hazard(1/2)",
        "density(exp(-x/2)/2)",
    ],
)
def test_ways_to_state_one_law(text):
    assert sympy.simplify(derive.patience(text).survival - sympy.exp(-x / 2)) == 0


def test_formulas_as_sympy_expressions():
    law = laws.hazard(sympy.Piecewise((1, x < 1), (2, True)))
    assert law.survival.subs(x, 2) == sympy.exp(-3)
    assert laws.survival(1 / (1 + x)).mean == sympy.oo
    assert derive.patience("density(2/(pi*(1 + x^2)))").mean.evalf() == sympy.oo


def test_an_implicit_quantile_differentiates_typesets_and_lambdifies():
    law = derive.patience("cdf(1 - exp(-x - sin(x)/2))")
    point = law.quantile.subs(gamma, sympy.Rational(1, 2)).evalf(60)
    assert abs(point + sympy.sin(point) / 2 - sympy.log(2)).evalf(60) < 1e-55
    assert at(law.quantile.diff(gamma), gamma=0.5) == pytest.approx(1 / at(law.density, x=point))
    assert r"\sin" in sympy.latex(law.quantile)
    assert sympy.lambdify(gamma, law.quantile)(np.array([0.5]))[0] == pytest.approx(
        float(point), rel=1e-12
    )
    assert sympy.lambdify(x, law.truncated_mean)(1.0) == pytest.approx(
        at(law.truncated_mean, x=1), rel=1e-10
    )


def test_the_symbolic_search_is_bounded_in_a_thread():
    found = []
    thread = threading.Thread(
        target=lambda: found.append(derive.patience("survival(exp(-x - atan(x)^3))").truncated_mean)
    )
    thread.start()
    thread.join()
    assert at(found[0], x=1) == pytest.approx(
        float(mpmath.quad(lambda u: mpmath.exp(-u - mpmath.atan(u) ** 3), [0, 1]))
    )


def test_two_hundred_pieces():
    law = laws.piecewise_hazard(
        times=[k / 20 for k in range(1, 200)], rates=[0.2 + k % 7 / 10 for k in range(200)]
    )
    queue = {"arrival_rate": 50, "service_rate": 1, "servers": 30, "deadline": 1}
    assert verify.exact_array(law, **queue).wait == pytest.approx(
        float(verify.exact(law, **queue).wait), rel=1e-10
    )
    large = {"arrival_rate": 10**6, "service_rate": 1, "wait": 0.51}
    assert derive.staff(law, **large).fractional == pytest.approx(
        verify.optimal(law, **large).fractional, abs=1
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("survival(exp(x))", r"leaves \[0, 1\]"),
        ("survival(2*exp(-x))", r"\[0, 1\]"),
        ("survival((1 + cos(x))/2)", "rises"),
        ("density(exp(-2*x))", "integrates to 0.5"),
        ("hazard(1 - x)", "negative"),
        ("hyperexponential(weights=[1/2, 1/3], means=[1, 2])", "sum"),
        ("exponential(mean=-1)", "positive"),
        ("exponential(mean=nan)", "nan is not a valid number"),
        ("exponentail(mean=1)", "did you mean exponential"),
        ("uniform(3, 1)", "must increase, but 1 follows 3"),
        ("exponential(mean=9**9**9**9)", "large"),
        ('__import__("os")', "has no quotes"),
        ("balking(2, exponential(mean=1))", "probability must be from 0 to 1, not 2"),
        ("exponential(3)", "mean="),
        ("", "the text is empty"),
        ("shifted(1, " * 60 + "exponential(mean=1)" + ")" * 60, "nested"),
        ("uniform(0, " + "1+" * 60_000 + "1)", "long|character"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_laws_name_their_cause(text, cause):
    with pytest.raises(derive.InputError, match=cause):
        derive.patience(text)


def test_numeric_work_names_an_unbound_symbol():
    with pytest.raises(derive.InputError, match="theta"):
        verify.exact("exponential(rate=theta)", arrival_rate=1, service_rate=1, servers=1)


def test_a_large_whole_shape_is_read_without_a_search(monkeypatch):
    """sympy asks its questions in a random order, and one of them spent the budget of a limit."""
    shape = derive.patience("erlang(shape=11, mean=3)").survival.atoms(sympy.gamma).pop().args[0]
    monkeypatch.setattr(sympy.Expr, "equals", lambda *_: pytest.fail("a search began"))
    assert int(shape) == 11
