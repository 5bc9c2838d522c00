"""The exact optimum for targets on any measures, against brute force on the Erlang-A chain."""

import itertools
import math
import pickle

import numpy as np
import pytest

import derive
import verify
from derive._core.solvers import Options
from derive._core.solvers.greedy import mended
from verify._optima import grids

LAW, THETA = "exponential(mean=2)", 0.5
QUEUE = dict(arrival_rate=6, service_rate=1)


def chain(arrival, servers, service=1.0):
    """Means from the birth-death chain, which shares nothing with the integral."""
    count = np.arange(200)
    queue = np.maximum(count - servers, 0)
    deaths = np.minimum(count, servers) * service + queue * THETA
    p = np.cumprod(np.append(1, arrival / deaths[1:]))
    p /= p.sum()
    # A caller who finds k waiting is served unless patience ends in one of k + 1 stages.
    stages = servers * service + THETA * (1 + np.arange(200))
    served = np.where(count < servers, 1, servers * service / stages[queue])
    waited = np.where(count < servers, 0, served * np.cumsum(1 / stages)[queue])
    return {
        "served": p @ served,
        "served_wait": p @ waited,
        "Q": p @ queue,
        "Q2": p @ queue**2,
        "Q=2": p[servers + 2],
        "busy": p @ np.minimum(count, servers),
        "n": servers,
    }


INTERVAL_CASES = [
    (["E[W | served] <= 1/10"], lambda m: m["served"] and m["served_wait"] <= m["served"] / 10),
    (["P[Q == 2] >= 0.1"], lambda m: m["Q=2"] >= 0.1),
    (["P[Q == 2] <= 0.05"], lambda m: m["Q=2"] <= 0.05),
    (["P[Q == 2] <= 0.05", "abandon <= 0.4"], lambda m: m["Q=2"] <= 0.05 and m["served"] >= 0.6),
    (["0.7 <= occupancy <= 0.9"], lambda m: m["n"] and 0.7 <= m["busy"] / m["n"] <= 0.9),
    (["Var[Q] <= 2*E[Q]", "E[Q] <= n/2"], lambda m: m["Q2"] - m["Q"] ** 2 <= 2 * m["Q"] <= m["n"]),
]


@pytest.mark.parametrize(
    ("targets", "holds"), INTERVAL_CASES, ids=[str(c[0]) for c in INTERVAL_CASES]
)
def test_the_least_number_at_which_all_targets_hold_together(targets, holds):
    met = [bool(holds(chain(6, n))) for n in range(40)]
    least = met.index(True)
    broken = met.index(False, least) if False in met[least:] else math.inf
    best = verify.optimal(LAW, **QUEUE, targets=targets)
    assert (best.servers, best.holds_up_to, best.proven) == (least, broken - 1, True)
    assert ("fails again" in repr(best)) == (broken < math.inf)


def test_arrays_broadcast_and_the_real_root_meets_the_bound():
    rates, text = np.array([[3], [40]]), "P[W <= T | served]"
    queue = dict(arrival_rate=rates, service_rate=1, deadline=[0.05, 0.2])
    best = verify.optimal("uniform(0, 3)", **queue, targets=f"{text} >= 80%")
    assert np.array_equal(best.servers, np.ceil(best.fractional))
    at_root = verify.exact_array("uniform(0, 3)", **queue, servers=best.fractional)[text]
    assert at_root == pytest.approx(np.full((2, 2), 0.8), rel=1e-8)


@pytest.mark.parametrize("call", [verify.optimal, derive.staff, verify.optimal_plan, derive.plan])
def test_a_text_gives_just_what_its_keyword_gives(call):
    daily = call in (verify.optimal_plan, derive.plan)
    queue = {
        "arrival_rates" if daily else "arrival_rate": [9, 30],
        "service_rate": 1,
        "deadline": 0.1,
    }
    by_text = call(LAW, **queue, targets=["P[W <= T, served] >= 80%", "2% >= P[abandon]"])
    assert repr(by_text) == repr(call(LAW, **queue, service_level=0.8, abandon=0.02))


def test_a_bound_on_a_quantile():
    best = verify.optimal(LAW, **QUEUE, targets="Quantile[W | served, 9/10] <= 1/4")
    at = [verify.exact(LAW, **QUEUE, servers=best.servers - k, digits=8) for k in (0, 1)]
    assert [found["Quantile[W | served, 9/10]"] <= 0.25 for found in at] == [True, False]


def test_near_ties_are_settled():
    overloaded = dict(arrival_rate=10**6, service_rate=1)
    assert verify.optimal(LAW, **overloaded, targets="E[Q] <= 200000").servers == 900001
    value = verify.exact(LAW, **QUEUE, servers=7, digits=40)["E[W | served]"]
    for shift, servers in (("+", 7), ("-", 8)):
        target = f"E[W | served] <= {value.context.nstr(value, 38)} {shift} 1e-30"
        assert verify.optimal(LAW, **QUEUE, targets=target).servers == servers
    # With no servers the mean wait is the mean patience, exactly.
    found = [verify.optimal(LAW, **QUEUE, targets=f"wait {sign} 2") for sign in ("<=", "<")]
    assert [best.servers for best in found] == [0, 1]


def test_a_measure_that_is_undefined_or_unstable_meets_nothing():
    assert verify.optimal(LAW, **QUEUE, targets="E[W | served] <= 1000").servers == 1
    patient = "survival(1/2 + exp(-x)/2)"
    assert verify.optimal(patient, **QUEUE, targets="occupancy <= 1").servers == 4


def test_targets_that_never_hold_together_are_refused():
    with pytest.raises(derive.InputError, match="no number of servers from 10 to"):
        verify.optimal(LAW, **QUEUE, abandon=0.01, targets="occupancy >= 0.9")
    with pytest.raises(derive.InputError, match="needs a deadline"):
        verify.optimal(LAW, **QUEUE, targets="E[W | W > T] <= 1")


def test_a_narrow_peak_between_the_points_of_the_grid_is_found():
    queue = dict(arrival_rate=10**4, service_rate=1)
    # The cost is least near n = 10,120, and the target holds within a few servers of that.
    cost, servers = "wait + n/20000", np.arange(10000, 10300)
    values = verify.exact_array(LAW, **queue, servers=servers).wait + servers / 20000
    bound = float(np.sort(values)[2:4].mean())
    window = servers[values <= bound]
    assert not np.isin(window, grids.fine(1e4, np.empty(0))).any()
    best = verify.optimal(LAW, **queue, targets=f"{cost} <= {bound!r}")
    assert (best.servers, best.holds_up_to, best.proven) == (window[0], window[-1], False)


RATES, SERVICE, COSTS = np.array([1, 4, 2.5]), np.array([1, 1, 0.8]), np.array([1, 1.5, 1.25])
DAY = dict(arrival_rates=RATES, service_rate=SERVICE, costs=COSTS)


def calls(means, name):
    return means[name] @ RATES / RATES.sum()


DAY_CASES = [
    (
        ["E[W | served] <= 1/10"],
        lambda m: (calls(m, "served") > 0) & (calls(m, "served_wait") <= calls(m, "served") / 10),
    ),
    (
        ["E[W | served] <= 1/10", "P[served] >= 0.8"],
        lambda m: (
            (calls(m, "served") >= 0.8) & (calls(m, "served_wait") <= calls(m, "served") / 10)
        ),
    ),
    (
        ["occupancy <= 0.55", "abandon <= 0.1"],
        lambda m: (calls(m, "served") >= 0.9) & (m["busy"].sum(1) <= 0.55 * m["n"].sum(1)),
    ),
    (
        ["P[Q == 2] >= 0.09", "E[Q] <= 1"],
        lambda m: (m["Q=2"].mean(1) >= 0.09) & (m["Q"].mean(1) <= 1),
    ),
]


@pytest.mark.parametrize(("targets", "holds"), DAY_CASES, ids=[str(c[0]) for c in DAY_CASES])
def test_a_day_is_the_cheapest_of_all_plans(targets, holds):
    plans = np.array(list(itertools.product(range(20), repeat=3)))
    tables = [[chain(a, n, s) for n in range(20)] for a, s in zip(RATES, SERVICE, strict=True)]
    means = {
        name: np.array([[m[name] for m in table] for table in tables])[np.arange(3), plans]
        for name in tables[0][0]
    }
    feasible = plans[holds(means)]
    best = verify.optimal_plan(LAW, **DAY, targets=targets)
    assert best.cost == best.lower_bound == (feasible @ COSTS).min()
    assert best.servers.tolist() in feasible.tolist()


def test_a_plan_shows_its_targets_measures():
    best = pickle.loads(
        pickle.dumps(verify.optimal_plan(LAW, **DAY, abandon=0.1, targets="occupancy <= 0.7"))
    )
    means = [chain(*queue) for queue in zip(RATES, best.servers, SERVICE, strict=True)]
    busy = np.array([m["busy"] for m in means])
    assert best.overall["occupancy"] == pytest.approx(busy.sum() / best.servers.sum())
    assert best.measures["occupancy"] == pytest.approx(busy / best.servers)
    assert np.all(best.by_interval.measures["occupancy"] <= 0.7)
    assert best.table.columns[-1] == "occupancy"


@pytest.mark.parametrize(
    ("targets", "reason"),
    [
        ("Var[W] <= 1", "not linear"),
        ("E[W | served] <= E[W | abandon]", "not linear"),
        ("P[N <= 5] >= 0.5", "free servers"),
        ("E[Q] + E[W] <= 1", "mixes a mean over time"),
        ("Median[W] <= E[W]", "stands alone"),
        (["occupancy >= 0.95", "abandon <= 0.001"], "no plan meets"),
    ],
)
def test_a_day_that_cannot_be_solved_soundly_is_refused(targets, reason):
    with pytest.raises(derive.InputError, match=reason):
        verify.optimal_plan(LAW, **DAY, targets=targets)


def test_a_feasible_plan_is_found_near_one_that_is_not():
    # The second row wants four servers in all, and the first that the dear interval have one.
    servers = np.tile(np.arange(5.0), 2)
    loads = np.array([[0] * 5 + [2, 0.9, 0.9, 0.9, 0.9], (2.5 - servers)])
    options = Options(np.repeat([0, 1], 5), servers * np.repeat([1, 2], 5), loads)
    assert servers[mended(options, np.array([0, 5]), 1)].tolist() == [3, 1]
