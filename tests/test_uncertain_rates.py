"""Exact measures, optima and plans under an uncertain arrival rate, against plain scipy."""

import itertools
import json
import pickle

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import derive
import verify
from derive._core.floats import averages

LAW, MU, THETA = "exponential(rate=1/2)", 1 / 3, 1 / 2
DAYS = derive.Scenarios(rates=[0, 15, 20, 30], weights=[0.1, 0.1, 0.5, 0.3])
GAMMA = stats.gamma(100, scale=0.2)
STATES = np.arange(1500)


def chain(rate, servers):
    """The law of N in Erlang-A."""
    deaths = MU * np.minimum(STATES[1:], servers) + THETA * np.maximum(STATES[1:] - servers, 0)
    return special.softmax(np.append(0, np.cumsum(np.log(max(rate, 1e-300) / deaths))))


def mean(law, function):
    if isinstance(law, derive.Scenarios):
        return sum(w * function(rate) for rate, w in zip(law.rates, law.weights, strict=True))
    if hasattr(law, "pmf"):
        return sum(law.pmf(rate) * function(rate) for rate in range(150))

    def in_scores(z):
        rate = law.ppf(special.ndtr(z)) if z < 0 else law.isf(special.ndtr(-z))
        return function(rate) * stats.norm.pdf(z)

    return integrate.quad(in_scores, -8, 20, epsabs=0, epsrel=1e-11, limit=300, points=[0, 3])[0]


def queue_length(servers):
    return lambda rate: chain(rate, servers) @ np.maximum(STATES - servers, 0)


@pytest.mark.parametrize(
    "law",
    [
        DAYS,
        GAMMA,
        stats.norm(20, 2),
        stats.uniform(10, 20),
        stats.beta(0.5, 0.5, 10, 20),
        stats.triang(0.3, 10, 20),
        stats.lognorm(0.15, scale=20),
        stats.gamma(1e8, scale=2e-7),
        stats.norm(20, 1e-9),
        stats.poisson(20),
        stats.rv_discrete(values=([12, 25], [0.4, 0.6]))(),
    ],
    ids=lambda law: getattr(getattr(law, "dist", None), "name", "scenarios"),
)
@pytest.mark.parametrize("servers", [30, 66, 140])
def test_against_the_chain(law, servers):
    found = verify.exact_array(LAW, arrival_rate=law, service_rate=MU, servers=servers)
    calls, waiting = mean(law, lambda rate: rate), mean(law, queue_length(servers))
    delay = mean(law, lambda rate: rate * chain(rate, servers)[servers:].sum()) / calls
    ours = found.delay, found.abandon, found.wait, found["E[Q]"]
    assert ours == pytest.approx(
        (delay, THETA * waiting / calls, waiting / calls, waiting), rel=2e-9, abs=0
    )


@pytest.mark.parametrize("law", [DAYS, GAMMA], ids=["scenarios", "gamma"])
@pytest.mark.parametrize("find", [verify.exact, verify.exact_array])
def test_means_are_pooled_over_callers_or_over_time(law, find):
    queue = dict(service_rate=MU, servers=66)
    found = find(LAW, arrival_rate=law, **queue)

    def over_time(values):
        return mean(law, lambda rate: chain(rate, 66) @ values)

    def over_calls(text):
        def own(rate):
            return rate and rate * verify.exact_array(LAW, arrival_rate=rate, **queue)[text]

        return mean(law, own) / mean(law, lambda rate: rate)

    expected = {
        "P[N >= n]": over_time(STATES >= 66),
        "P[N <= 40]": over_time(STATES <= 40),
        "Var[N]": over_time(STATES**2) - over_time(STATES) ** 2,
        "occupancy": over_time(np.minimum(STATES, 66)) / 66,
        "E[W | abandon]": over_calls("E[W | abandon]*abandon") / over_calls("abandon"),
        "E[min(N, n)]/n": over_time(np.minimum(STATES, 66)) / 66,
        "E[N | V > 0]": over_calls("E[N | V > 0]*delay") / over_calls("delay"),
        "lambda*wait": over_time(np.maximum(STATES - 66, 0)),
    }
    assert {m: float(found[m]) for m in expected} == pytest.approx(expected, rel=1e-8)
    time, count = float(found["Quantile[W, 9/10]"]), int(found["Quantile[N, 3/4]"])
    assert over_calls(f"P[W <= {time:.12g}]") == pytest.approx(0.9, rel=1e-8)
    assert over_time(count > STATES) < 0.75 <= over_time(count >= STATES)
    assert pickle.loads(pickle.dumps(found))["E[W^2]"] == found["E[W^2]"]
    mixed = dict.fromkeys(("E[Q]/E[W]", "P[W > 0] - P[N >= n]", "E[Q]/P[V > 0]"), "mixes")
    for text, cause in (mixed | {"P[Q > R/10]": "the rate or its mean"}).items():
        with pytest.raises(derive.InputError, match=cause):
            found[text]


def test_a_quantile_on_an_atom():
    found = verify.exact("deterministic(1/3)", arrival_rate=DAYS, service_rate=MU, servers=50)
    assert float(found["Quantile[W, 9/10]"]) == 1 / 3
    assert found["Quantile[W, 1/50]"] == 0


def test_digits():
    """With patience as long as service N is Poisson, and under a gamma rate negative binomial."""
    queue = dict(service_rate=1, servers=2)
    with mpmath.workdps(50):
        days = derive.Scenarios(["1/3", 2], ["1/4", "3/4"])
        found = verify.exact("exponential(mean=1)", arrival_rate=days, **queue, digits=40)
        empty = mpmath.exp(-mpmath.mpf(1) / 3) / 4 + 3 * mpmath.exp(-2) / 4
        assert abs(found["P[N == 0]"] / empty - 1) < 1e-40
        law = stats.gamma(4, scale=1 / 2)
        found = verify.exact("exponential(mean=1)", arrival_rate=law, **queue, digits=14)
        assert abs(found.delay / (1 - (mpmath.mpf(2) / 3) ** 5 * 8 / 3) - 1) < 1e-14
    assert verify.exact(LAW, arrival_rate=law, **queue).digits == 8
    with pytest.raises(derive.InputError, match="at most 8 digits"):
        verify.exact(LAW, arrival_rate=stats.poisson(3), **queue, digits=20)
    with pytest.raises(derive.PrecisionError, match="below 1e-290"):
        verify.exact(LAW, arrival_rate=GAMMA, service_rate=1, servers=3000)


def test_narrow_peaks_and_a_histogram():
    queue, centres, weights = (
        dict(service_rate=MU, servers=70),
        [10, 20, 23, 30],
        [0.4, 0.3, 0.01, 0.29],
    )
    peaks = stats.Mixture([stats.Normal(mu=m, sigma=1e-3) for m in centres], weights=weights)
    found = [
        verify.exact_array(LAW, arrival_rate=r, **queue).wait
        for r in (peaks, derive.Scenarios(centres, weights))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-7)
    bars = stats.rv_histogram(([1, 5, 2], [10, 17, 24, 31]), density=False)
    parts = [mean(stats.uniform(start, 7), queue_length(70)) for start in (10, 17, 24)]
    found = verify.exact_array(LAW, arrival_rate=bars, **queue)["E[Q]"]
    assert found == pytest.approx(np.average(parts, weights=[1, 5, 2]), rel=1e-9)


def test_mass_that_is_easy_to_lose():
    def abandon(rate, servers):
        return verify.exact_array(LAW, arrival_rate=rate, service_rate=MU, servers=servers).abandon

    counts = np.arange(120)
    shifted = derive.Scenarios(counts + 2.7, stats.poisson.pmf(counts, 20))
    assert abandon(stats.poisson(20, loc=2.7), 70) == pytest.approx(abandon(shifted, 70), rel=1e-12)
    past_a_gap = stats.rv_histogram(([1, 0, 1e-11], [10, 12, 300, 301]), density=False)
    assert abandon(past_a_gap, 300) == pytest.approx(1e-11 * (300.5 - 100) / 11, rel=1e-6, abs=0)
    skewed = stats.gamma(0.05, scale=10)
    lost = integrate.quad(lambda rate: skewed.pdf(rate) * queue_length(9)(rate), 0, 400, limit=200)
    assert abandon(skewed, 9) == pytest.approx(THETA * lost[0] / skewed.mean(), rel=1e-7)


def test_the_near_kink_at_a_large_load():
    """Abandonment is the fluid one, but for the sqrt(R) servers about the kink."""
    load = 1e7
    rate = stats.uniform(load / 2, load)
    found = verify.exact_array(
        "exponential(mean=1)", arrival_rate=rate, service_rate=1, servers=1.2 * load
    )
    assert (found.abandon - 0.3**2 / 2) * load == pytest.approx(1.2 / 2, rel=1e-3)


def test_a_quadrature_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(averages, "_MOST_PANELS", 0)
    queue = dict(arrival_rate=stats.uniform(1e5, 1e6), service_rate=1, servers=5e5)
    with pytest.raises(derive.PrecisionError, match="did not settle"):
        verify.exact_array("uniform(0, 1)", **queue)


@pytest.mark.parametrize(
    ("law", "rate", "cause"),
    [
        (LAW, stats.norm(20, 10), "mass of 0.0228 below 0"),
        (LAW, stats.randint(-1, 9), "mass of 0.1 below 0"),
        (LAW, stats.pareto(1.5), "tail so heavy"),
        (LAW, stats.gamma(-1), "invalid"),
        (LAW, stats.gamma, "its parameters"),
        (LAW, derive.Scenarios([0, 0]), "must be positive"),
        ("survival(1)", GAMMA, "no upper end"),
        ("survival(1)", stats.poisson(5), "no upper end"),
        ("survival(1)", DAYS, "the arrival rate reaches 30"),
        ("survival(1)", stats.uniform(10, 20), "the arrival rate reaches 30"),
    ],
)
@pytest.mark.parametrize("find", [verify.exact, verify.exact_array])
def test_a_law_is_refused_with_its_cause(law, rate, cause, find):
    with pytest.raises(derive.InputError, match=cause):
        find(law, arrival_rate=rate, service_rate=MU, servers=90)


@pytest.mark.parametrize(
    ("rates", "weights", "cause"),
    [
        ([1, 2], [0.5, 0.6], "sum to 1.1"),
        ([1, -2], None, "zero or positive"),
        ([1], [0.5, 0.5], "as many"),
        ([], None, "a list"),
    ],
)
def test_bad_scenarios(rates, weights, cause):
    with pytest.raises(derive.InputError, match=cause):
        derive.Scenarios(rates, weights)


def test_the_calls_that_take_a_known_rate():
    queue = dict(arrival_rate=GAMMA, service_rate=MU)
    for call in (
        lambda: verify.enclose(LAW, **queue, servers=70),
        lambda: verify.optimal(LAW, **queue, abandon=0.1, prove=True),
        lambda: derive.approximate(LAW, **queue, servers=70),
        lambda: derive.plan(LAW, arrival_rates=[GAMMA], service_rate=MU, abandon=0.1),
    ):
        with pytest.raises(derive.InputError, match="takes a known arrival rate"):
            call()


def test_erlang_c_is_staffed_for_the_highest_rate():
    for rate in (DAYS, stats.uniform(10, 20)):
        assert (
            verify.optimal("survival(1)", arrival_rate=rate, service_rate=MU, delay=0.9).servers
            == 91
        )


def test_a_tie_by_the_balance_of_flows():
    """The busy day loses just a fifth of all callers at 12,000 servers, and a little more."""
    days = derive.Scenarios([5000, 16_250], [1 / 2, 1 / 2])
    queue = dict(service_rate=1, abandon=0.2)
    assert verify.optimal(LAW, arrival_rate=days, **queue).servers == 12_001
    assert verify.optimal(LAW, arrival_rate=stats.uniform(9500, 1000), **queue).servers == 8001


def test_a_pooled_ratio_is_not_taken_for_monotone():
    days, servers = derive.Scenarios([3, 100], [0.9, 0.1]), np.arange(1, 140)
    queue, text = dict(arrival_rate=days, service_rate=1), "E[W | served]"
    meets = verify.exact_array(LAW, **queue, servers=servers)[text] <= 1
    best = verify.optimal(LAW, **queue, targets=f"{text} <= 1")
    assert best.servers == servers[meets][0]
    assert best.holds_up_to + 1 == servers[~meets & (servers > best.servers)][0]


def test_one_weight_over_callers_and_over_time():
    queue = dict(arrival_rate=derive.Scenarios([5, 15]), service_rate=1)
    best = verify.optimal("exponential(mean=1)", **queue, targets="P[V>0] >= 1.2*P[N>=n] + 0.1")
    assert (best.servers, best.holds_up_to) == (8, 13)
    with pytest.raises(derive.Error):
        verify.optimal("survival(1)", **queue, targets="P[abandon] > 0")


def test_laws_broadcast():
    rates = stats.gamma(100, scale=np.array([[0.1], [0.2]]))
    best = verify.optimal(LAW, arrival_rate=rates, service_rate=MU, abandon=[0.02, 0.1])
    each = verify.optimal(LAW, arrival_rate=[GAMMA, 20, DAYS], service_rate=MU, abandon=0.1)
    assert best.servers[1, 1] == each.servers[0]
    assert (
        each.servers[1]
        == verify.optimal(LAW, arrival_rate=20, service_rate=MU, abandon=0.1).servers
    )


@pytest.mark.parametrize(
    "targets", [dict(abandon=0.07), dict(targets=["E[Q] <= 0.2", "delay <= 0.3"])]
)
def test_a_plan_against_brute_force(targets):
    rates = [stats.gamma(9, scale=0.2), derive.Scenarios([1, 4], [0.7, 0.3]), 0.9]
    means, costs, servers = np.array([1.8, 1.9, 0.9]), [1, 1.3, 0.8], np.arange(26)
    found = [
        verify.exact_array(LAW, arrival_rate=r, service_rate=MU, servers=servers) for r in rates
    ]
    plans = np.array(list(itertools.product(servers, repeat=3))).T

    def pooled(text, shares):
        return shares @ [each[text][n] for each, n in zip(found, plans, strict=True)] / shares.sum()

    meets = (
        pooled("abandon", means) <= 0.07
        if "abandon" in targets
        else (pooled("E[Q]", np.ones(3)) <= 0.2) & (pooled("delay", means) <= 0.3)
    )
    plan = verify.optimal_plan(
        LAW, arrival_rates=[*rates, 0], service_rate=MU, costs=[*costs, 1], **targets
    )
    assert (plan.cost, plan.gap) == (pytest.approx((costs @ plans)[meets].min()), 0)
    assert plan.measures.abandon[1] == pytest.approx(found[1].abandon[plan.servers[1]])
    assert plan.by_interval.cost >= plan.cost


@pytest.mark.parametrize("rate", [DAYS, GAMMA], ids=["scenarios", "gamma"])
def test_the_averaged_rules(rate):
    law, queue = "lomax(shape=3, scale=2)", dict(arrival_rate=rate, service_rate=MU)
    for finds, asked in (
        (
            (derive.staff, verify.optimal),
            dict(service_level=[0.7, 0.95], deadline=1 / 3, abandon=0.1),
        ),
        ((derive.cheapest, verify.cheapest), dict(server_cost=1, abandon_cost=[2, 9], wait_cost=2)),
    ):
        rule, best = finds[0](law, **queue, **asked, order=2), finds[1](law, **queue, **asked)
        assert rule.error == pytest.approx(np.abs(rule.fractional - best.fractional), abs=0.01)
        assert np.all(np.abs(rule.servers - best.servers) <= 1)
    with pytest.raises(derive.AssumptionError, match="not the qed rule"):
        derive.staff(law, **queue, abandon=0.1, regime="qed")


def test_the_commands(mmng, tmp_path):
    asked = ("--service-time", "3min", "--abandon", "2%", "--forecast-error", "10%", "--json")
    printed = json.loads(mmng("staff", LAW, "--arrival-rate", "20", *asked)[1])
    best, naive = (
        verify.optimal(LAW, arrival_rate=r, service_rate=MU, abandon=0.02) for r in (GAMMA, 20)
    )
    assert (printed["servers"], printed["ignoring_the_error"]["servers"]) == (
        best.servers,
        naive.servers,
    )
    assert (printed["forecast_error"], printed["ignoring_the_error"]["meets"]) == (0.1, False)
    (tmp_path / "day.csv").write_text("time,calls\n9:00,600\n9:30,0\n10:00,300\n")
    printed = json.loads(mmng("plan", tmp_path / "day.csv", "--patience", LAW, *asked)[1])
    rates = [GAMMA, 0, stats.gamma(100, scale=0.1)]
    plan = verify.optimal_plan(LAW, arrival_rates=rates, service_rate=MU, abandon=0.02)
    assert printed["total"] == plan.cost
    for error in ("10", "-5%"):
        assert (
            mmng("staff", LAW, "--arrival-rate", "20", *asked[:4], f"--forecast-error={error}")[0]
            == 2
        )
