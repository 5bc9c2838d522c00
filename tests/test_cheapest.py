"""The cheapest staffing: the exact optimum against scans, and the rule against the optimum."""

import json
import pickle
import warnings

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

import derive
import mmng as package
import verify
from benchmarks.costs import excesses
from benchmarks.hit_rates import GRID
from tests.gallery import HYPEREXPONENTIAL, REPRESENTATIVE
from verify._optima import cost_search

LOMAX, UNIFORM = "lomax(shape=2, scale=1)", "uniform(0, 2)"
LAWS = [
    *REPRESENTATIVE,
    HYPEREXPONENTIAL,
    "exponential(mean=3)",
    "lognormal(log_mean=0, log_sd=1)",
    "mixture(weights=[1/2, 1/2], laws=[uniform(1/2, 1), uniform(4, 5)])",
]


def scan(law, rate, service, prices, servers):
    found = verify.exact_array(law, arrival_rate=rate, service_rate=service, servers=servers)
    mean = (
        rate.mean if isinstance(rate, derive.Scenarios) else getattr(rate, "mean", lambda: rate)()
    )
    waiting = prices["wait_cost"] * found.wait if prices["wait_cost"] else 0
    call = prices["abandon_cost"] * found.abandon + waiting
    return found, prices["server_cost"] * servers + mean * call


def seeded_case(seed):
    rng = np.random.default_rng(seed)
    law, service = LAWS[seed % len(LAWS)], 10 ** rng.uniform(-1, 0.5)
    mean, staying = service * 10 ** rng.uniform(-0.3, 2.3), float(derive.patience(law).never_leave)
    kind = seed % 5
    rate = mean
    if kind == 3:
        rate = derive.Scenarios(mean * np.sort(rng.uniform(0.2, 2, 3)), rng.dirichlet([2, 2, 2]))
    elif kind == 4:
        mean = min(mean, 25 * service)
        rate = stats.uniform(mean / 2, mean) if staying else stats.gamma(40, scale=mean / 40)
    highest = {3: max(getattr(rate, "rates", [0])), 4: 1.5 * mean}.get(kind, mean) / service
    prices = dict(
        server_cost=1,
        abandon_cost=rng.choice([0, rng.uniform(0, 1), rng.uniform(1, 6)]) / service,
        wait_cost=10 ** rng.uniform(-1.2, 0.3) / service,
    )
    first = int(highest * staying) + 1 if staying else 0
    return law, rate, service, prices, np.arange(first, int(1.5 * highest + 30))


def test_both_optima_equal_a_scan_of_every_n():
    non_convex = several_dips = unstaffed = 0
    for seed in range(200):
        law, rate, service, prices, servers = seeded_case(seed)
        queue = dict(arrival_rate=rate, service_rate=service)
        found, costs = scan(law, rate, service, prices, servers)
        best = verify.cheapest(law, **queue, **prices)
        assert (best.servers, best.proven) == (servers[costs.argmin()], True), seed
        assert best.cost == pytest.approx(costs.min(), rel=1e-9)
        meets = found.abandon <= (bound := (0.013, 0.21, 0.57)[seed % 3])
        assert verify.optimal(law, **queue, abandon=bound).servers == servers[meets][0], seed
        held = verify.cheapest(law, **queue, **prices, abandon=bound)
        assert held.servers == servers[meets][costs[meets].argmin()], seed
        steps = np.diff(costs[np.isfinite(costs)])
        non_convex += np.diff(steps).min() < -1e-6
        several_dips += np.any((steps[:-1] > 0) & (steps[1:] < 0))
        unstaffed += best.servers == 0
    assert non_convex > 50
    assert min(several_dips, unstaffed) > 8


def test_erlang_c_against_its_own_formula():
    def cost(n, load=400):
        loss = np.exp(n * np.log(load) - load - special.gammaln(n + 1))
        loss /= special.gammaincc(n + 1, load)
        return n + 5 * load * loss / (1 - load / n * (1 - loss)) / (n - load)

    real = optimize.minimize_scalar(cost, (410, 430, 460), tol=1e-10).x
    best = verify.cheapest(
        "survival(1)", arrival_rate=400, service_rate=1, server_cost=1, wait_cost=5
    )
    assert best.fractional == pytest.approx(real, abs=1e-4)
    assert best.servers == min(range(401, 500), key=cost)
    assert best.cost == pytest.approx(cost(best.servers), rel=1e-10)


@pytest.mark.parametrize("find", [verify.cheapest, derive.cheapest])
def test_no_servers_is_said(find):
    best = find(UNIFORM, arrival_rate=100, service_rate=1, server_cost=1, wait_cost=0.9)
    assert (best.servers, best.fractional, best.cost) == (0, 0, pytest.approx(90))
    assert "no servers at all" in repr(best)
    assert repr(pickle.loads(pickle.dumps(best))) == repr(best)
    assert find(UNIFORM, arrival_rate=100, service_rate=1, server_cost=1, wait_cost=3).notes == ()


def test_servers_that_only_break_even_lose_to_none():
    queue = dict(arrival_rate=10**6, service_rate=1 / 3, server_cost=1, abandon_cost=1.5)
    best = verify.cheapest("exponential(mean=3)", **queue, wait_cost=[0.5, 0.5001])
    assert best.servers[0] == 0
    assert best.servers[1] > 2.9e6


def test_a_flat_stretch_of_the_cost_is_settled_in_mpmath():
    law, queue = "piecewise_hazard(times=[1/4, 1], rates=[2, 1, 1/2])", dict(service_rate=1)
    best = verify.cheapest(law, arrival_rate=900, **queue, server_cost=1, wait_cost=1)
    found = (
        verify.exact(law, arrival_rate=900, **queue, servers=best.servers + k) for k in (-1, 0, 1)
    )
    with mpmath.workdps(30):
        costs = [k + 900 * each.wait for k, each in enumerate(found)]
    assert max(costs) - min(costs) < 1e-10 * best.cost
    assert np.argmin(costs) == 1


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(cost_search, "_MOST_TRIED", 30)
    best = verify.cheapest(LOMAX, arrival_rate=10**4, service_rate=1, server_cost=1, wait_cost=1.5)
    assert (best.servers, best.proven) == (5625, False)
    assert "Not every other number" in best.notes[0]


@pytest.mark.parametrize("abandon_cost", [0.5, 2, 40])
def test_targets_that_hold_on_several_ranges(abandon_cost):
    law, target = "exponential(mean=2)", "(occupancy - 0.8)^2 >= 0.01"
    prices, servers = (
        dict(server_cost=1, abandon_cost=abandon_cost, wait_cost=0.3),
        np.arange(1, 99),
    )
    found, costs = scan(law, 30, 1, prices, servers)
    meets = (found["occupancy"] - 0.8) ** 2 >= 0.01
    best = verify.cheapest(law, arrival_rate=30, service_rate=1, **prices, targets=target)
    assert best.servers == servers[meets][costs[meets].argmin()]
    with pytest.raises(derive.AssumptionError, match="may break the target"):
        derive.cheapest(law, arrival_rate=30, service_rate=1, **prices, targets=target)


@pytest.mark.parametrize("find", [verify.cheapest, derive.cheapest])
def test_every_number_broadcasts(find):
    queue = dict(arrival_rate=[[20], [300]], service_rate=1, server_cost=1)
    waits, bounds = [0.5, 1.5, 9], [0.9, 0.1, 0.5]
    together = find(LOMAX, **queue, wait_cost=waits, abandon=bounds)
    for (i, j), servers in np.ndenumerate(together.servers):
        own = queue | {"arrival_rate": queue["arrival_rate"][i][0]}
        assert find(LOMAX, **own, wait_cost=waits[j], abandon=bounds[j]).servers == servers
    assert find(LOMAX, **queue | {"arrival_rate": []}, wait_cost=1).servers.shape == (0,)


@pytest.mark.parametrize("find", [verify.cheapest, derive.cheapest])
@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (dict(server_cost=0), "server_cost must be positive"),
        (dict(server_cost=1, wait_cost=-1), "wait_cost must be zero or positive"),
        (dict(server_cost=[1, 2], abandon_cost=[1, 2, 3]), "do not broadcast"),
    ],
)
def test_bad_prices(find, prices, message):
    with pytest.raises(derive.InputError, match=message):
        find(LOMAX, arrival_rate=10, service_rate=1, **prices)


def test_the_one_name_is_the_exact_call():
    assert (package.cheapest, package.derive.cheapest) == (verify.cheapest, derive.cheapest)


@pytest.mark.parametrize("law", [law for law, _ in GRID.laws])
def test_the_rule_of_order_2_costs_at_most_a_thousandth_more(law):
    excess, _, regimes = excesses(law, [100, 470, 2110], 2)
    assert -1e-9 < excess.min() <= excess.max() <= 1e-3
    assert np.mean(regimes == "universal") < 0.25


@pytest.mark.parametrize("law", LAWS)
def test_the_rule_is_near_or_warns_and_knows_its_error(law):
    queue = dict(arrival_rate=np.array([4, 90, 2500])[:, None, None], service_rate=1 / 2)
    prices = dict(server_cost=1, abandon_cost=[[0], [1.3], [7]], wait_cost=[0.11, 0.47, 3])
    best = verify.cheapest(law, **queue, **prices)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rule = derive.cheapest(law, **queue, **prices, order=2)
    assert {warning.category for warning in caught} <= {derive.AccuracyWarning}
    assert caught or np.all(
        np.abs(rule.servers - best.servers) <= np.maximum(2, 0.03 * best.servers)
    )
    staffed = best.servers > 1
    miss = np.abs(rule.fractional - best.fractional)
    assert rule.error[staffed] == pytest.approx(miss[staffed], abs=0.1, rel=0.1)


def test_a_price_that_dwarfs_the_others():
    queue = dict(arrival_rate=100, service_rate=1, server_cost=1, abandon_cost=1e200)
    assert derive.cheapest(LOMAX, **queue).servers == verify.cheapest(LOMAX, **queue).servers


def test_a_named_regime_keeps_its_value_and_warns():
    queue = dict(arrival_rate=100, service_rate=1, server_cost=1, wait_cost=1.05)
    with pytest.warns(derive.AccuracyWarning, match="qed rule .* verify.cheapest"):
        rule = derive.cheapest(UNIFORM, **queue, regime="qed")
    assert (rule.servers, round(rule.error)) == (100, 100)
    with pytest.raises(derive.AssumptionError, match="lies in QED, not in ED"):
        derive.cheapest(UNIFORM, **queue, regime="ed")


def test_the_command(mmng):
    queue = ("staff", UNIFORM, "--arrival-rate", "6000/h", "--service-time", "1min")
    status, out, _ = mmng(*queue, "--server-cost", "60/h", "--wait-cost", "3", "--json")
    printed = json.loads(out)
    assert (status, printed["servers"], printed["rules"][0]["regime"]) == (0, 108, "qed")
    assert printed["cost"] == pytest.approx(113.2053976)
    assert "no servers at all" in mmng(*queue, "--server-cost", "1", "--abandon-cost", "1/2")[1]
    assert (
        "114 servers" in mmng(*queue, "--server-cost", "1", "--wait-cost", "3", "--delay", "10%")[1]
    )
    assert "give --server-cost" in mmng(*queue, "--wait-cost", "3")[2]
    assert "only the servers have a cost" in mmng(*queue, "--server-cost", "3")[2]
