"""`derive.fit` against closed forms, lifelines and plain scipy."""

import math
import pickle
import warnings

import lifelines
import numpy as np
import pytest
from scipy import optimize, stats

import derive
from derive._fitting.rounding import grid_step
from tests.simulated_logs import censored

pytestmark = pytest.mark.filterwarnings("error::derive.AccuracyWarning")


def exponential(random, count):
    return random.exponential(3, count)


def weibull(shape, scale=3):
    return lambda random, count: scale * random.weibull(shape, count)


def balking(random, count):
    return random.exponential(3, count) * (random.random(count) > 0.1)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", derive.AccuracyWarning)
        return derive.fit(*arguments, **options)


def test_the_exponential_fit_is_the_waiting_over_the_hang_ups():
    waits, left = censored(0, exponential)
    found, mean = derive.fit(waits, left, "exponential"), waits.sum() / left.sum()
    assert found.parameters == {"mean": pytest.approx(mean, rel=1e-7)}
    assert found.standard_errors["mean"] == pytest.approx(mean / math.sqrt(left.sum()), rel=1e-5)
    assert found.log_likelihood == pytest.approx(-left.sum() * (1 + math.log(mean)), abs=1e-6)
    assert found.bic - found.aic == pytest.approx(math.log(2000) - 2)
    assert (found.reach, found.waits, found.hang_ups) == (waits.max(), 2000, left.sum())
    assert "extrapolation" in str(found)
    assert derive.patience(str(found.law)) == found.law == derive.patience(found)


@pytest.mark.parametrize("unit", [1, 1e-3, 3600])
@pytest.mark.parametrize(
    ("family", "judge", "names", "draw"),
    [
        ("weibull", "WeibullFitter", ("scale", "shape"), weibull(0.7)),
        ("lognormal", "LogNormalFitter", ("log_mean", "log_sd"), lambda r, n: r.lognormal(1, 1, n)),
        (
            "loglogistic",
            "LogLogisticFitter",
            ("scale", "shape"),
            lambda r, n: stats.fisk(2).rvs(n, r),
        ),
    ],
)
def test_lifelines_agrees_in_any_unit(family, judge, names, draw, unit):
    waits, left = censored(1, draw)
    found, model = (
        derive.fit(waits * unit, left, family),
        getattr(lifelines, judge)().fit(waits, left),
    )
    values, errors = model.params_.to_numpy(copy=True), np.sqrt(np.diag(model.variance_matrix_))
    if family == "lognormal":
        values[0] += math.log(unit)
    else:
        values[0], errors[0] = values[0] * unit, errors[0] * unit
    assert [found.parameters[name] for name in names] == pytest.approx(values, rel=1e-4, abs=1e-8)
    assert [found.standard_errors[name] for name in names] == pytest.approx(errors, rel=1e-3)
    expected = model.log_likelihood_ - left.sum() * math.log(unit)
    assert found.log_likelihood == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("law", "draw", "start", "logs"),
    [
        (
            "gamma(shape=a, scale=b)",
            lambda r, n: r.gamma(2.5, 1, n),
            [2.5, 1],
            lambda t, a, b: (stats.gamma.logpdf(t, a, 0, b), stats.gamma.logsf(t, a, 0, b)),
        ),
        (
            "hazard(a*exp(b*x))",
            lambda r, n: stats.gompertz(0.4, scale=2).rvs(n, r),
            [0.2, 0.5],
            lambda t, a, b: (np.log(a) + b * t - a / b * np.expm1(b * t), -a / b * np.expm1(b * t)),
        ),
        (
            "survival(a + (1 - a)*exp(-b*x))",
            lambda r, n: np.where(r.random(n) < 0.3, np.inf, r.exponential(1, n)),
            [0.3, 1],
            lambda t, a, b: (np.log((1 - a) * b) - b * t, np.log(a + (1 - a) * np.exp(-b * t))),
        ),
    ],
)
def test_any_law_against_a_plain_likelihood(law, draw, start, logs):
    waits, left = censored(2, draw)
    best = optimize.minimize(
        lambda values: -np.where(left, *logs(waits, *values)).sum(),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-9},
    )
    found = derive.fit(waits, left, law)
    assert list(found.parameters.values()) == pytest.approx(best.x, rel=1e-5)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_ends_at_its_highest_maximum(seed):
    def draw(random, count):
        short = random.random(count) < 0.3
        return np.where(short, weibull(4, 0.5)(random, count), weibull(2, 5)(random, count))

    waits, left = censored(seed, draw)
    law = "mixture([p, 1 - p], [weibull(k1, s1), weibull(k2, s2)])"
    truth = derive.patience(law).subs(p=0.3, k1=4, s1=0.5, k2=2, s2=5)
    gain = (
        derive.fit(waits, left, law).log_likelihood - derive.fit(waits, left, truth).log_likelihood
    )
    assert 0 <= gain < 10


@pytest.mark.parametrize(
    ("name", "draw", "options"),
    [
        ("exponential", exponential, {}),
        ("weibull", weibull(0.6), {"step": 1 / 60, "count": 8000}),
        ("balking exponential", balking, {}),
        ("balking exponential", balking, {"step": 1 / 60}),
        ("hyperexponential", lambda r, n: r.exponential(r.choice([0.1, 5], n)), {}),
    ],
)
def test_the_comparison_finds_the_family(name, draw, options):
    found = derive.fit(*censored(1, draw, **options))
    firm = [each.bic for each in found.candidates if not each.unidentified]
    assert (found.name, firm) == (name, sorted(firm))
    assert any("piecewise" in each.name for each in found.candidates)
    assert found.candidates.to_pandas()["BIC"][0] == found.bic


def test_aic_ranks_by_aic():
    found = derive.fit(*censored(4, weibull(0.9), 300), criterion="AIC")
    firm = [each.aic for each in found.candidates if not each.unidentified]
    assert firm == sorted(firm)


def test_those_served_at_once_do_not_count_against_balking():
    waits, left = censored(3, balking)
    more = np.append(waits, np.zeros(5000)), np.append(left, np.zeros(5000, bool))
    found = derive.fit(*more, "balking(p, exponential(mean=m))")
    assert found.parameters["p"] == pytest.approx(np.mean(waits == 0), rel=1e-6)
    with pytest.raises(derive.InputError, match=r"exactly 0.*balking\(p, weibull"):
        derive.fit(*more, "weibull")


def test_the_intervals_cover_on_200_rounded_logs():
    truth, covered = {"shape": 0.7, "scale": 3}, []
    for seed in range(200):
        found = quietly(*censored(seed, weibull(0.7), 1000, 1, step=1 / 60), "weibull")
        covered += [low < truth[name] < high for name, (low, high) in found.intervals.items()]
    assert 0.925 <= np.mean(covered) <= 0.975


@pytest.mark.parametrize(("rounding", "rounded"), [("nearest", np.round), ("down", np.floor)])
def test_coarse_rounding_is_taken_as_intervals(rounding, rounded):
    waits, left = censored(5, weibull(0.6, 20), 40_000, 30)
    found = derive.fit(rounded(waits), left, "weibull", rounding=rounding)
    assert (found.resolution, "stands for its interval" in found.notes[-1]) == (1, True)
    assert found.parameters["shape"] == pytest.approx(0.6, abs=3 * found.standard_errors["shape"])


def test_fine_rounding_changes_nothing_unless_asked():
    waits, left = censored(5, exponential, step=1 / 60)
    waits, left = waits[waits > 0], left[waits > 0]
    plain, asked = (derive.fit(waits, left, "weibull", resolution=r) for r in (None, 1 / 60))
    assert plain.log_likelihood == derive.fit(waits, left, "weibull", resolution=0).log_likelihood
    assert 0 < abs(plain.log_likelihood - asked.log_likelihood) < 0.1


def test_the_step_is_read_off_the_waits():
    seconds = np.arange(1.0, 500)
    for waits in (seconds / 60, np.round(seconds / 60, 4), np.round(seconds / 60, 2)):
        assert grid_step(waits) == pytest.approx(1 / 60, rel=1e-3)
    assert grid_step(np.array([12, 20, 35, 55, 80.0])) == 1
    assert grid_step(np.sort(np.random.default_rng(0).exponential(1, 50))) == 0


@pytest.mark.parametrize(
    ("law", "loose"),
    [
        ("exponential(mean=a*b)", {"a", "b"}),
        ("balking", {"probability"}),
        ("lomax", {"scale", "shape"}),
        ("hyperexponential", {"weight", "mean1"}),
        ("piecewise_hazard([100], [a, b])", {"b"}),
    ],
)
def test_what_the_data_do_not_determine_is_said(law, loose):
    with pytest.warns(derive.AccuracyWarning, match="Not identified") as caught:
        found = derive.fit(*censored(1, exponential), law)
    assert caught[0].filename == __file__
    assert set(found.unidentified) == loose
    assert {name for name, error in found.standard_errors.items() if math.isnan(error)} == loose


def test_a_likelihood_without_bound_has_not_converged():
    with pytest.warns(derive.AccuracyWarning) as caught:
        found = derive.fit([2.0] * 40 + [1.0], [True] * 40 + [False], "lognormal", resolution=0)
    assert not found.converged
    assert "not converged" in str(caught[0].message)
    assert np.isnan(found.covariance).all()


def test_an_end_of_the_support_has_no_standard_error():
    waits, left = censored(1, lambda random, count: 1 + random.exponential(2, count))
    with pytest.warns(derive.AccuracyWarning, match="no standard error for delay"):
        found = derive.fit(waits, left, "shifted")
    assert found.parameters["delay"] == pytest.approx(waits[left].min(), rel=1e-7)
    assert math.isnan(found.standard_errors["delay"])


def test_an_erlang_shape_is_whole():
    found = derive.fit(*censored(1, lambda random, count: random.gamma(3, 1, count)), "erlang")
    assert found.parameters["shape"] == 3


def test_a_time_out_is_an_atom():
    waits, left = censored(1, lambda random, count: np.minimum(random.exponential(3, count), 2))
    found = derive.fit(waits, left, "survival(Piecewise((exp(-x/m), x < 2), (0, True)))")
    assert found.parameters["m"] == pytest.approx(waits.sum() / np.sum(left & (waits < 2)), 1e-5)


def test_a_wrong_family_is_warned_of():
    with pytest.warns(derive.AccuracyWarning, match="departs from the data"):
        derive.fit(*censored(1, weibull(2.5)), "exponential")


def test_the_plot_has_kaplan_and_meier_s_curve():
    waits, left = censored(1, exponential, 300)
    survival, _ = pickle.loads(pickle.dumps(derive.fit(waits, left, "exponential"))).plot()
    times, values = survival.lines[0].get_data()
    expected = lifelines.KaplanMeierFitter().fit(waits, left).survival_function_at_times(times)
    assert values == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (([1, 2], [False, False]), {}, "none of the 2 callers hung up"),
        (([0, 0], [True, False]), {}, "erlang_b"),
        (([1, -2], [True, False]), {}, "zero or positive"),
        (([1, np.nan], [True, False]), {}, "finite"),
        (([1, 2], [True]), {}, "one entry for each call"),
        (([1, 2], ["HANG", "AGENT"]), {}, "True and False"),
        (([1, 2], [1, 2]), {}, "not 2"),
        ((np.array([1, 2], "m8[s]"), [1, 0]), {}, "duration"),
        (([1, 2], [1, 0], "mixture"), {}, "which parameters"),
        (([1, 2], [1, 1], "uniform(3, b)"), {}, "could give these waits"),
        (([1, 2.5], [1, 0]), {"resolution": 1}, "no multiple"),
        (([1, 2], [1, 0]), {"criterion": "dic"}, "criterion"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, words):
    with pytest.raises(derive.InputError, match=words):
        derive.fit(*arguments, **options)


@pytest.mark.parametrize("seed", [7, 8, 9])
def test_a_narrow_phase_is_found(seed):
    def draw(random, count):
        burst = 0.1 * random.lognormal(0, 0.05, count)
        return np.where(random.random(count) < 0.02, burst, 4 * random.weibull(1.15, count))

    law = "mixture([p, 1 - p], [lognormal(m, s), exponential(mean=u)])"
    found = quietly(*censored(seed, draw, 5000), law)
    assert found.parameters["m"] == pytest.approx(math.log(0.1), abs=0.03)
    assert any("departs" in note for note in quietly(*censored(seed, draw, 5000), "weibull").notes)


@pytest.mark.parametrize(("rounding", "rounded"), [("down", np.floor), ("up", np.ceil)])
def test_answers_compete_within_a_step(rounding, rounded):
    waits, left = censored(0, weibull(1, 4), 20_000)
    with pytest.warns(derive.AccuracyWarning, match="coarse"):
        found = derive.fit(rounded(waits), left, "weibull", rounding=rounding)
    assert found.parameters == pytest.approx({"shape": 1, "scale": 4}, rel=0.03)


def test_one_stray_wait_does_not_hide_the_step():
    waits, left = censored(0, weibull(0.7, 1), 20_000, 0.3, step=1 / 60)
    waits[-1] = 0.12345
    assert derive.fit(waits, left, "weibull").resolution == pytest.approx(1 / 60)


def test_a_hard_time_out_is_far_from_an_exponential():
    with pytest.warns(derive.AccuracyWarning, match="departs"):
        derive.fit(*censored(0, lambda random, count: np.full(count, 2.0)), "exponential")


def test_a_gamma_shape_may_pass_the_overflow_of_the_gamma_function():
    found = derive.fit(*censored(0, lambda r, n: r.gamma(250, 3 / 250, n), 1500, 4), "gamma")
    assert found.intervals["shape"][0] < 250 < found.intervals["shape"][1]


def test_a_shift_is_smooth_or_unbounded_by_the_shape():
    def fitted(shape):
        data = censored(0, lambda random, count: 1 + weibull(shape)(random, count), 1500, 4)
        return quietly(*data, "shifted(d, weibull(k, s))")

    assert not fitted(0.5).converged
    assert 0.02 < fitted(3).standard_errors["d"] < 0.5
