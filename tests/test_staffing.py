import numpy as np
import pytest

import derive
import verify
from tests.gallery import BANK, GALLERY, HYPEREXPONENTIAL, REGULAR

LARGE = {"arrival_rate": 400, "service_rate": 1 / 3}


def test_the_second_order_mends_section_6_3():
    for law, first, second in ((REGULAR[0], 1099, 1100), (HYPEREXPONENTIAL, 1020, 1021)):
        found = [
            derive.staff(law, **LARGE, tail=0.2, deadline=1 / 3, regime="ed_qed", order=k).servers
            for k in (1, 2)
        ]
        assert found == [first, second]


@pytest.mark.parametrize(
    ("arrival_rate", "target", "regime"),
    [
        (20, {"abandon": 0.2}, "qed"),
        (400, {"abandon": 0.02}, "qed"),
        (400, {"abandon": 0.1}, "ed"),
        (400, {"wait": 0.05}, "qed"),
        (400, {"wait": 1 / 3}, "ed"),
        (400, {"delay": 0.5}, "qed"),
        (400, {"tail": 0.2, "deadline": 0.1}, "qed"),
        (400, {"tail": 0.2, "deadline": 1 / 3}, "ed_qed"),
        (400, {"tail": 0.5, "deadline": 3}, "none"),
    ],
)
def test_order_one_follows_table_1(arrival_rate, target, regime):
    assert (
        derive.staff(
            "uniform(0, 6)", arrival_rate=arrival_rate, service_rate=1 / 3, **target
        ).regime
        == regime
    )


@pytest.mark.parametrize(
    "targets",
    [
        {"abandon": 0.03, "delay": 0.4, "wait": 0.2},
        {"service_level": 0.8, "deadline": 1 / 3},
        {"service_level": 0.95, "deadline": 0.05},
        {"cost": derive.Cost(abandon=5, wait=1, limit=1.5)},
        {"cost": derive.Cost(abandon=5, wait=2, tail=1, limit=0.4), "deadline": 0.1},
    ],
)
def test_several_targets_and_costs(targets):
    rule, best = (
        derive.staff(HYPEREXPONENTIAL, **LARGE, **targets, order=3),
        verify.optimal(HYPEREXPONENTIAL, **LARGE, **targets),
    )
    assert rule.target == best.target
    assert rule.fractional == pytest.approx(best.fractional, abs=0.1)


@pytest.mark.parametrize("level", [0.75, 0.8, 0.82, 0.83, 0.85, 0.9])
def test_a_service_level_near_the_share_that_would_wait_until_the_deadline(level):
    # survival(1/3) = 0.826, where the reverted series diverges.
    problem = dict(arrival_rate=4000, service_rate=1 / 3, service_level=level, deadline=1 / 3)
    rule = derive.staff(HYPEREXPONENTIAL, **problem, order=3)
    best = verify.optimal(HYPEREXPONENTIAL, **problem)
    assert rule.servers == best.servers
    assert rule.fractional == pytest.approx(best.fractional, abs=0.01)


def test_rounding_does_not_add_a_server():
    assert (
        derive.staff(REGULAR[0], arrival_rate=10, service_rate=1, abandon=0.7, regime="ed").servers
        == 3
    )


@pytest.mark.parametrize(
    ("law", "target"),
    [
        ("uniform(0, 6)", {"tail": 0.2, "deadline": 1, "regime": "ed"}),
        (BANK, {"tail": 0.2, "deadline": 0.5, "regime": "ed_qed"}),
        ("uniform(1, 4)", {"wait": 0.25, "regime": "ed"}),
    ],
)
def test_a_failed_assumption_points_to_the_exact_optimum(law, target):
    with pytest.raises(derive.AssumptionError, match=r"verify\.optimal"):
        derive.staff(law, **LARGE, **target)


@pytest.mark.filterwarnings("ignore::derive.AccuracyWarning")
@pytest.mark.parametrize("regime", ["qed", "ed", "ed_qed", "auto"])
def test_approximations_approach_the_exact_measures(regime):
    queue = {
        "arrival_rate": 4e4,
        "service_rate": 1,
        "servers": 39_900 if regime == "qed" else 30_000,
        "deadline": 0.01 if regime == "qed" else 0.52,
    }
    exact = verify.exact_array(HYPEREXPONENTIAL, **queue).wait
    errors = [
        abs(derive.approximate(HYPEREXPONENTIAL, **queue, regime=regime, order=k).wait / exact - 1)
        for k in (1, 3)
    ]
    assert errors[1] < min(errors[0] / 50, 1e-5)


@pytest.mark.parametrize("law", [law for law in GALLERY if not derive.patience(law).never_leave])
def test_the_optimum_is_the_least_number_that_meets_the_target(law):
    rng = np.random.default_rng(GALLERY.index(law))
    queue = {
        "arrival_rate": 10 ** rng.uniform(-1, 4, 30),
        "service_rate": 0.5,
        "deadline": 10 ** rng.uniform(-2, 0, 30),
    }
    for name in ("abandon", "wait", "delay", "tail", "service_level"):
        bound, side = 10 ** rng.uniform(-3, -0.05, 30), -1 if name == "service_level" else 1
        best = verify.optimal(law, **queue, **{name: bound})
        servers = [best.servers, np.maximum(best.servers - 1, 0), best.fractional]
        enough, fewer, root = getattr(verify.exact_array(law, **queue, servers=servers), name)
        staffed = best.servers > 0
        assert np.all(side * enough <= side * bound)
        assert np.all((side * fewer > side * bound)[staffed])
        assert root[staffed] == pytest.approx(bound[staffed], rel=1e-8)


@pytest.mark.parametrize(
    ("law", "queue", "servers"),
    [
        (HYPEREXPONENTIAL, {**LARGE, "abandon": 0.1}, 1081),
        (REGULAR[0], {"arrival_rate": 1e5 / 3, "service_rate": 1 / 3, "abandon": 0.02}, 98_001),
        (REGULAR[0], {"arrival_rate": 1e7, "service_rate": 1, "abandon": 0.3}, 7_000_001),
        (REGULAR[0], {"arrival_rate": 1e6, "service_rate": 1, "wait": 0.6}, 800_001),
        ("uniform(0, 6)", {**LARGE, "service_level": 0.5, "deadline": 6}, 601),
        ("uniform(0, 6)", {**LARGE, "wait": 3}, 0),
        ("uniform(0, 6)", {**LARGE, "tail": 0.5, "deadline": 3}, 0),
        (
            "survival(1/4 + 3*exp(-x)/4)",
            {"arrival_rate": 100, "service_rate": 1, "abandon": 0.9},
            26,
        ),
    ],
)
def test_near_ties(law, queue, servers):
    assert verify.optimal(law, **queue).servers == servers


def test_a_tie_in_the_twentieth_digit():
    abandon = verify.exact("uniform(0, 6)", **LARGE, servers=1190).abandon
    digits = int(abandon.context.ldexp(abandon, 70))
    assert [
        verify.optimal("uniform(0, 6)", **LARGE, abandon=f"{digits + k}/2**70").servers
        for k in (0, 1)
    ] == [1191, 1190]


@pytest.mark.parametrize("function", [derive.staff, verify.optimal])
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({}, "no target"),
        ({"tail": 0.1}, "deadline"),
        ({"abandon": 2}, "probability"),
        ({"wait": 0}, "positive"),
    ],
)
def test_bad_targets(function, target, cause):
    with pytest.raises(derive.InputError, match=cause):
        function("uniform(0, 6)", **LARGE, **target)


STAYING = "survival(1/4 + 3*exp(-x)/4)"


@pytest.mark.parametrize("call", [verify.optimal, derive.staff])
@pytest.mark.parametrize(("law", "least"), [("uniform(0, 6)", 0), (STAYING, 16)])
def test_a_service_level_of_zero_asks_only_for_a_stable_queue(call, law, least):
    assert (
        call(law, arrival_rate=20, service_rate=1 / 3, service_level=0, deadline=1).servers == least
    )


@pytest.mark.parametrize(
    ("law", "target", "least"),
    [
        (STAYING, {"delay": 1}, 2501),
        (STAYING, {"abandon": 0.75}, 2501),
        ("survival(1)", {"abandon": 0.2}, 10_001),
    ],
)
def test_a_target_that_always_holds_needs_the_least_stable_number(law, target, least):
    assert verify.optimal(law, arrival_rate=10_000, service_rate=1, **target).servers == least


def test_a_rule_never_leaves_the_queue_unstable():
    found = derive.staff(STAYING, arrival_rate=10, service_rate=1, abandon=0.9)
    assert (found.servers, found.fractional < 2.5) == (3, True)
