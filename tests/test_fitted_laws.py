"""Arrays of a law's parameters, the staffing that a fit allows, and other libraries' estimates."""

import pickle

import lifelines
import numpy as np
import pytest
from scipy import stats

import derive
import verify
from derive._model import rough_law
from tests.simulated_logs import censored
from verify._exact.floats import members

QUEUE = {"arrival_rate": 20, "service_rate": 1 / 3}
WEIBULL = "weibull(shape=k, scale=s)"
FAMILIES = {
    WEIBULL: {"k": (0.5, 3), "s": (1, 8)},
    "lognormal(m, s)": {"m": (-1, 2), "s": (0.3, 2)},
    "hyperexponential([w, 1 - w], means=[a, b])": {"w": (0, 1), "a": (0.1, 1), "b": (2, 30)},
    "balking(p, gamma(k, scale=2))": {"p": (0, 0.3), "k": (0.7, 3)},
    "uniform(a, b)": {"a": (0, 1), "b": (2, 6)},
    "piecewise_hazard([0.2, u], [a, 0.3, b])": {"u": (0.3, 1), "a": (0.1, 1), "b": (0.1, 1)},
    "survival(c + (1 - c)*exp(-x/m))": {"c": (0, 0.3), "m": (1, 3)},
    "mixture([1/2, 1/2], [deterministic(d), uniform(0, b)])": {"d": (0.1, 2), "b": (0.1, 2)},
}


@pytest.mark.parametrize("law", FAMILIES)
def test_each_member_is_its_own_law(law):
    random = np.random.default_rng(0)
    values = {name: random.uniform(*ends, 6) for name, ends in FAMILIES[law].items()}
    rates, deadlines = np.exp(random.uniform(0, 6, 6)), random.uniform(0, 1.5, 6)
    servers = np.ceil(3 * rates * np.array([0.4, 0.6, 0.9, 1, 1.1, 1.3]))
    queues = {"arrival_rate": rates, "service_rate": 1 / 3, "deadline": deadlines}
    targets = {"abandon": 0.05, "wait": 0.2, "service_level": 0.7}
    found = verify.exact_array(law, **queues, servers=servers, parameters=values)
    best = verify.optimal(law, **queues, **targets, parameters=values)
    for k in range(6):
        own = derive.patience(law).subs({name: row[k] for name, row in values.items()})
        queue = {"arrival_rate": rates[k], "service_rate": 1 / 3, "deadline": deadlines[k]}
        exact = verify.exact(own, **queue, servers=servers[k], digits=15)
        for name, row in vars(found).items():
            assert row[k] == pytest.approx(float(getattr(exact, name)), rel=1e-10, abs=1e-300)
        alone = verify.optimal(own, **queue, **targets)
        assert (best.servers[k], best.target[k]) == (alone.servers, alone.target)
        assert best.fractional[k] == pytest.approx(alone.fractional, abs=1e-7)


def test_a_family_is_compiled_once(monkeypatch):
    monkeypatch.setattr(members, "float_law", None)
    grid = {"k": np.linspace(0.6, 2.5, 90)[:, None], "s": np.linspace(1, 9, 60)}
    found = verify.exact_array(WEIBULL, **QUEUE, servers=62, parameters=grid).abandon
    assert found.shape == (90, 60)
    assert np.all(np.diff(found, axis=1) < 0)
    few = {"k": np.linspace(0.6, 2.5, 50), "s": 3}
    assert np.ptp(verify.optimal(WEIBULL, **QUEUE, abandon=0.02, parameters=few).servers) > 2


def test_texts_uncertain_rates_and_proofs_take_parameters_too():
    shapes, laws = {"k": [0.5, 2], "s": 3}, ["weibull(0.5, 3)", "weibull(2, 3)"]
    unsure = QUEUE | {"arrival_rate": derive.Scenarios([18, 22], [0.5, 0.5])}
    for queue in (QUEUE, unsure):
        found = pickle.loads(
            pickle.dumps(verify.exact_array(WEIBULL, **queue, servers=62, parameters=shapes))
        )
        each = [verify.exact_array(law, **queue, servers=62)["E[W | abandon]"] for law in laws]
        assert found["E[W | abandon]"] == pytest.approx(each, rel=1e-12)
        asked = {"targets": "E[W | served] <= 0.1"}
        best = verify.optimal(WEIBULL, **queue, **asked, abandon=[0.02, 0.5], parameters=shapes)
        pairs = zip(laws, (0.02, 0.5), strict=True)
        assert best.servers.tolist() == [
            verify.optimal(law, **queue, **asked, abandon=a).servers for law, a in pairs
        ]
    proved = verify.optimal(
        "uniform(0, b)", **QUEUE, abandon=0.02, parameters={"b": [2, 6]}, prove=True
    )
    assert proved.verdict.tolist() == ["proved"] * 2


def test_edges_of_a_family():
    found = verify.exact_array(
        "balking(p, deterministic(d))",
        **QUEUE,
        servers=58,
        deadline=0.3,
        parameters={"p": [0, 0.1, 1], "d": 0.3},
    )
    for k, share in enumerate((0, 0.1, 1)):
        alone = verify.exact_array(
            f"balking({share}, deterministic(0.3))", **QUEUE, servers=58, deadline=0.3
        )
        assert [row[k] for row in vars(found).values()] == pytest.approx([*vars(alone).values()])


@pytest.mark.parametrize(
    ("law", "values", "words"),
    [
        (WEIBULL, {"k": [1, -1], "s": 1}, "at k = -1, s = 1, shape must be positive"),
        (WEIBULL, {"k": 1}, "no value for s"),
        (WEIBULL, {"k": 1, "s": 1, "z": 1}, "no parameter z"),
        (WEIBULL, {"k": [1, 2], "s": [1, 2, 3]}, "do not broadcast"),
        ("uniform(a, b)", {"a": [0, 3, 4, 1], "b": [1, 2, 9, 9]}, "at a = 3, b = 2"),
        ("erlang(k, mean=3)", {"k": [1, 1.5, 2]}, "whole"),
        ("survival((1 + a*x)*exp(-b*x))", {"a": [0.1, 2, 5], "b": [0.5, 1, 9]}, "at a = 2, b = 1"),
    ],
)
def test_values_that_give_no_law_are_refused(law, values, words):
    with pytest.raises(derive.InputError, match=words):
        verify.exact_array(law, **QUEUE, servers=62, parameters=values)


def test_the_range_of_one_parameter_is_that_of_its_interval():
    found = derive.fit(*censored(0, lambda random, n: random.exponential(3, n), 300), "exponential")
    asked = {"arrival_rate": [20, 400], "service_rate": 1 / 3, "wait": 0.4}
    best = verify.optimal(found, **asked)
    ends = [
        verify.optimal(f"exponential(mean={m})", **asked).servers for m in found.intervals["mean"]
    ]
    assert np.array_equal(best.servers_range, ends)
    assert best.table.columns[-2:] == ("servers_low", "servers_high")
    assert verify.optimal(found.law, **asked).servers_range is None


def test_the_range_is_that_of_draws_from_the_fit():
    found = derive.fit(*censored(0, lambda random, n: 4 * random.weibull(0.8, n), 600), WEIBULL)
    asked = {"arrival_rate": 400, "service_rate": 1 / 3, "wait": 0.4}
    values = np.array(list(found.parameters.values()))
    spread = found.covariance / np.outer(values, values)
    k, s = np.exp(np.random.default_rng(0).multivariate_normal(np.log(values), spread, 3000)).T
    drawn = verify.optimal(WEIBULL, **asked, parameters={"k": k, "s": s}).servers
    best = verify.optimal(found, **asked)
    assert best.servers_range == pytest.approx(np.quantile(drawn, [0.025, 0.975]), abs=3)
    assert "{} to {} servers".format(*best.servers_range) in str(best)


def test_an_unknown_range_and_an_extrapolation_are_said():
    data = censored(1, lambda random, n: random.exponential(3, n), offered=0.3)
    with pytest.warns(derive.AccuracyWarning):
        loose = derive.fit(*data, "exponential(mean=a*b)")
    best = verify.optimal(loose, **QUEUE, abandon=0.02)
    assert np.isnan(best.servers_range).all()
    assert "unknown" in best.notes[0]
    with pytest.warns(derive.AccuracyWarning, match="extrapolation") as caught:
        verify.optimal(derive.fit(*data, "exponential"), **QUEUE, abandon=0.8)
    assert caught[0].filename == __file__


DATA = censored(2, lambda random, n: random.lognormal(0, 0.6, n) * random.gamma(4, 0.25, n), 400)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        lifelines.ExponentialFitter(),
        lifelines.WeibullFitter(),
        lifelines.LogNormalFitter(),
        lifelines.LogLogisticFitter(),
        lifelines.GeneralizedGammaFitter(),
        lifelines.PiecewiseExponentialFitter([0.5, 1]),
        lifelines.SplineFitter([0.2, 0.8, 2]),
        lifelines.MixtureCureFitter(base_fitter=lifelines.WeibullFitter()),
        lifelines.KaplanMeierFitter(),
        lifelines.BreslowFlemingHarringtonFitter(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_lifelines_model_is_its_own_law(model):
    with pytest.raises(derive.InputError, match="not been fitted"):
        derive.patience(model)
    times = np.array([0.1, 0.33, 0.9, 1.7, 4])
    law = derive.patience(model.fit(*DATA))
    assert rough_law(law).survival(times) == pytest.approx(
        np.ravel(model.survival_function_at_times(times))
    )
    assert verify.optimal(model, **QUEUE, abandon=0.05).servers in range(55, 66)


def test_a_regression_is_no_law():
    with pytest.raises(derive.InputError, match="univariate"):
        derive.patience(lifelines.CoxPHFitter())


def test_scipy_s_ecdf_is_a_law():
    curve = stats.ecdf([0, 1, 1, 3])
    assert {*map(derive.patience, (curve, curve.sf, curve.cdf))} == {
        derive.laws.empirical([0, 1, 3], [0.75, 0.25, 0])
    }
    atoms = "mixture([1/4, 1/2, 1/4], [deterministic(0), deterministic(1), deterministic(3)])"
    waits = [verify.exact(law, **QUEUE, servers=55, digits=20).wait for law in (curve, atoms)]
    assert abs(waits[0] - waits[1]) < 1e-18
    with pytest.warns(derive.AccuracyWarning, match="50.0% of callers still waiting"):
        assert 2 * derive.patience(stats.ecdf(stats.CensoredData([1], right=[2]))).never_leave == 1
    with pytest.raises(derive.InputError, match="must fall"):
        derive.laws.empirical([1, 2], [0.4, 0.5])


def test_too_many_steps_are_merged_aloud():
    curve = stats.ecdf(np.random.default_rng(0).exponential(3, 4000))
    with pytest.warns(derive.AccuracyWarning, match="4,000 steps are merged"):
        law = derive.patience(curve)
    times = np.linspace(0, 12, 200)
    assert rough_law(law).survival(times) == pytest.approx(curve.sf.evaluate(times), abs=1e-3)


def test_the_erlang_models_have_names():
    for name, same in (
        ("erlang_c", "survival(1)"),
        ("Erlang C", "survival(1)"),
        ("erlang_b()", "deterministic(0)"),
        ("erlang_a(mean=3)", "exponential(mean=3)"),
    ):
        assert derive.patience(name) == derive.patience(same)


@pytest.mark.filterwarnings("ignore")
def test_a_generalised_gamma_with_a_negative_power():
    model = lifelines.GeneralizedGammaFitter().fit(stats.invgamma(3, scale=5).rvs(600, 2))
    found = rough_law(derive.patience(model)).survival(np.array([2.0]))
    assert (model.lambda_ < 0, found) == (True, pytest.approx(model.predict(2.0)))
