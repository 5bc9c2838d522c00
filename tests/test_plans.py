import itertools

import numpy as np
import pytest
import sympy

import derive
import paper_checks
import verify
from tests.gallery import BANK, GALLERY, HYPEREXPONENTIAL

DAY = {"arrival_rates": [30, 110, 240, 400], "service_rate": 1 / 3}
COSTS = np.array([1.6, 1, 1.2, 1.05])


def summed(rows):
    return sum(np.ix_(*rows))


@pytest.mark.parametrize("seed", range(60))
def test_the_exact_plan_equals_brute_force(seed):
    rng, law = np.random.default_rng(seed), GALLERY[seed % 19]
    arrival, service = rng.uniform(0.2, 12, 3).round(2), rng.uniform(0.7, 1.5, 3).round(2)
    costs, floor = rng.uniform(1, 3, 3).round(seed % 7), seed % 3 * (seed % 2)
    names = rng.choice(
        ["abandon", "wait", "delay", "tail", "service_level"], 1 + seed % 3, replace=False
    )
    targets, counts = {str(name): rng.uniform(0.02, 0.7) for name in names}, np.arange(floor, 45)
    table = verify.exact_array(
        law,
        arrival_rate=arrival[:, None],
        service_rate=service[:, None],
        servers=counts,
        deadline=0.2,
    )
    feasible = True
    for name, bound in targets.items():
        overall = summed(getattr(table, name) * (arrival / arrival.sum())[:, None])
        feasible &= overall >= bound if name == "service_level" else overall <= bound
    plan = verify.optimal_plan(
        law,
        arrival_rates=arrival,
        service_rate=service,
        costs=costs,
        deadline=0.2,
        min_servers=floor,
        **targets,
    )
    assert feasible[tuple(plan.servers - floor)]
    assert (
        plan.lower_bound
        == plan.cost
        == pytest.approx(summed(costs[:, None] * counts)[feasible].min())
    )


def test_a_tie_on_the_flow_line_is_settled():
    plan = verify.optimal_plan(
        "uniform(0, 6)", arrival_rates=[1000, 2000, 3000, 4000], service_rate=1 / 3, abandon=0.2
    )
    assert plan.cost == plan.lower_bound == 24_001


def test_unstaffed_intervals_cannot_use_up_the_whole_delay_target():
    plan = verify.optimal_plan(
        "uniform(0, 6)", arrival_rates=[1000, 2000, 3000, 4000, 0], service_rate=1 / 3, delay=0.3
    )
    assert (plan.servers == 0).tolist() == [False, True, False, False, True]
    assert plan.gap == 0
    assert "1 of the 5 intervals, with 20.0% of the calls, get no servers" in repr(plan)


def test_a_tiny_target_needs_a_longer_table():
    plan = verify.optimal_plan(
        "uniform(0, 6)", arrival_rates=[20], service_rate=1 / 3, abandon=1e-30
    )
    assert (
        plan.servers[0]
        == verify.optimal(
            "uniform(0, 6)", arrival_rate=20, service_rate=1 / 3, abandon=1e-30
        ).servers
    )


@pytest.mark.parametrize("targets", [{"delay": 0.3}, {"wait": 1}, {"abandon": 0.03, "delay": 0.3}])
def test_a_long_week_is_close_to_its_bound(targets, capfd):
    rng = np.random.default_rng(1)
    rates = np.resize(list(paper_checks.example_day().values()), 400) * rng.uniform(0.8, 1.2, 400)
    plan = verify.optimal_plan(
        "uniform(0, 6)",
        arrival_rates=rates,
        service_rate=1 / 4,
        costs=rng.uniform(1, 2, 400),
        **targets,
    )
    assert plan.gap < 1e-4
    assert all(plan.overall[name] <= bound for name, bound in targets.items())
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("regime", "targets", "unstaffed"),
    [
        ("qed", {"abandon": 0.02}, []),
        ("qed", {"wait": 0.03}, []),
        ("ed", {"wait": 0.7}, []),
        ("qed", {"delay": 0.1}, [0]),
        ("qed", {"tail": 0.1, "deadline": 0.05}, [0]),
        ("ed_qed", {"tail": 0.1, "deadline": 0.5}, [0]),
        ("qed", {"abandon": 0.012, "tail": 0.04, "deadline": 0.08}, []),
    ],
)
def test_plans_satisfy_their_own_conditions(regime, targets, unstaffed):
    service = np.array([0.3, 0.35, 0.32, 0.4])
    plan = derive.plan(
        HYPEREXPONENTIAL,
        arrival_rates=DAY["arrival_rates"],
        service_rate=service,
        costs=COSTS,
        regime=regime,
        **targets,
    )
    (name, grades), rates = next(iter(plan.parameters.items())), np.array(DAY["arrival_rates"])
    columns = {
        "c": COSTS,
        "r": rates / rates.sum(),
        "R": rates / service,
        "mu": service,
        name: grades,
    }
    deadline = targets.get("deadline", 0)
    shared = {"T": deadline, **{f"nu_{k}": v for k, v in plan.multipliers.items()}}
    assert np.flatnonzero(plan.servers == 0).tolist() == unstaffed
    staffed, stationary = np.flatnonzero(plan.servers), plan.conditions[0].lhs
    for i in staffed:
        values = shared | {key: column[i] for key, column in columns.items()}
        slope = stationary.subs({s: values[s.name] for s in stationary.free_symbols})
        assert abs(slope.evalf()) < 1e-5
    # With no servers, a caller is late if willing to wait past the deadline.
    late = columns["r"][unstaffed].sum() * (np.exp(-deadline) + np.exp(-deadline / 5)) / 2
    slacks = []
    for constraint in plan.conditions[1:]:
        term = constraint.lhs.function.subs(derive.symbols.T, deadline)
        entries = term.atoms(sympy.Indexed)
        used = sum(
            float(term.xreplace({e: sympy.Float(columns[e.base.name][i]) for e in entries}))
            for i in staffed
        )
        slacks.append(float(constraint.rhs) - used - late)
    *idle, binding = plan.multipliers.values()
    assert (idle, binding > 0) == ([0] * (len(slacks) - 1), True)
    assert slacks[-1] == pytest.approx(0, abs=1e-8)
    assert min(slacks[:-1], default=1) > 1e-4


def test_equal_costs_give_equal_grades():
    for bound in (0.01, 0.3):
        plan = derive.plan("uniform(0, 6)", **DAY, abandon=bound, regime="qed")
        assert np.ptp(plan.parameters["beta"]) < 1e-9
        assert plan.delta_star == pytest.approx(
            (plan.fractional.sum() - 2340) / 2340**0.5, abs=1e-9
        )
    levels = derive.plan(HYPEREXPONENTIAL, **DAY, wait=0.5, regime="ed").parameters["gamma"]
    assert levels == pytest.approx(
        float(derive.ed(HYPEREXPONENTIAL).gamma_star("wait", 0.5)), rel=1e-9
    )


@pytest.mark.parametrize(
    "law",
    [
        "uniform(0, 6)",
        "weibull(shape=2, scale=3)",
        "lognormal(log_mean=1, log_sd=1)",
        "loglogistic(shape=2, scale=3)",
        BANK,
        "exponential(mean=3)",
    ],
)
@pytest.mark.parametrize("bound", [0.4, 1.1, 2.2])
@pytest.mark.filterwarnings("ignore::derive.AccuracyWarning")
def test_the_ed_plan_is_the_global_optimum(law, bound):
    shares, costs = np.array([0.2, 0.35, 0.45]), np.array([1.2, 1, 1.1])
    levels = np.linspace(0, 1, 1201)
    waits = np.concatenate(
        [
            [0],
            derive.ed(law)["wait"].kernel()(gamma=levels[1:-1]),
            [float(derive.patience(law).mean)],
        ]
    )
    best = 0
    for i, j, k in itertools.permutations(range(3)):
        left = (bound - summed([shares[i] * waits, shares[j] * waits])) / shares[k]
        saved = summed([costs[i] * shares[i] * levels, costs[j] * shares[j] * levels])
        best = max(
            best,
            (saved + costs[k] * shares[k] * np.interp(left, waits[:-1], levels[:-1]))[
                left >= 0
            ].max(),
        )
    found = derive.plan(
        law, arrival_rates=1000 * shares, service_rate=1, costs=costs, wait=bound, regime="ed"
    ).parameters["gamma"]
    assert costs * shares @ found == pytest.approx(best, abs=2e-3)
    assert costs * shares @ found >= best - 1e-5


def test_a_delay_target_leaves_intervals_unstaffed_unless_there_is_a_floor():
    assert derive.plan("uniform(0, 6)", **DAY, delay=0.2).servers.tolist()[:2] == [0, 0]
    assert derive.plan(
        "uniform(0, 6)", **DAY, delay=0.2, min_servers=[5, 6, 7, 8]
    ).servers.tolist()[:2] == [5, 6]


def test_a_gap_in_the_support_is_kept_clear_of():
    day = {"arrival_rates": [3e4, 7e4], "service_rate": 1}
    plan = derive.plan("uniform(1, 4)", **day, wait=0.6, regime="ed")
    waits = verify.exact_array(
        "uniform(1, 4)", arrival_rate=day["arrival_rates"], service_rate=1, servers=plan.servers
    ).wait
    assert waits @ [0.3, 0.7] < 0.61


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        (HYPEREXPONENTIAL, "decreasing"),
        (BANK, "decreasing"),
        ("erlang(shape=2, mean=a)", "increasing"),
        ("exponential(rate=a)", "constant"),
        ("lognormal(log_mean=1, log_sd=1)", "non-monotone"),
        ("balking(1/10, uniform(0, 1))", "non-monotone"),
        ("weibull(shape=k, scale=1)", None),
    ],
)
def test_the_trend_of_the_hazard_rate(law, hazard):
    assert derive.convexity(law).hazard == hazard


@pytest.mark.parametrize("function", [derive.plan, verify.optimal_plan])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"arrival_rates": []}, "arrival_rates"),
        ({"costs": [1, 2]}, "4 intervals"),
        ({"costs": 0}, "positive"),
        ({"abandon": [0.1, 0.2]}, "one number"),
        ({"min_servers": 1.5}, "whole"),
    ],
)
def test_bad_days(function, change, cause):
    with pytest.raises(derive.InputError, match=cause):
        function("uniform(0, 6)", **DAY | {"abandon": 0.1} | change)
