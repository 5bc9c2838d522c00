import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest
from distributed import Client
from sympy import Rational, S

import derive
import verify
from derive._asymptotics import unjudged_plan
from tests.gallery import BY_FORMULA, GALLERY, HYPEREXPONENTIAL
from tests.sweep import SWEPT
from verify._checks.theorems import days, propositions, report, staffing

UNIFORM, DECREASING = derive.patience("uniform(0, 6)"), derive.patience("lomax(shape=3, scale=2)")


def test_the_gallery_is_large_enough():
    assert len(GALLERY) >= 25
    assert len(BY_FORMULA) >= 10


@pytest.mark.parametrize("law", SWEPT)
def test_the_gallery_passes_at_order_two(law):
    found = verify.theorems(law, order=2)
    assert found.ok, found
    assert all("needs" in check.reason for check in found if check.verdict == "not applicable")
    assert sum(check.verdict == "confirmed" for check in found) >= 16


def test_every_theorem_is_covered_with_its_constant():
    found = {check.name: check for check in verify.theorems(HYPEREXPONENTIAL, service_rate="1/3")}
    for theorem in ("4.1a", "4.2a", "4.4a", "5.1a", "5.2a"):
        (check,) = (check for name, check in found.items() if name.startswith(f"Theorem {theorem}"))
        assert check.observed == pytest.approx(0, abs=0.02)
        assert check.constant == pytest.approx(check.predicted_constant, rel=5e-3)
    assert sum(name.startswith("Theorem 4.3") for name in found) == 6


@pytest.mark.parametrize(
    "theorem", [staffing.theorem_4_1, staffing.theorem_4_2, staffing.theorem_4_4]
)
def test_a_wrong_rule_is_refuted(theorem, monkeypatch):
    true_rule = staffing.Problem.rule
    monkeypatch.setattr(
        staffing.Problem,
        "rule",
        lambda problem, order: true_rule(
            replace(problem, bound=problem.bound * Rational(1001, 1000)), order
        ),
    )
    assert [check.verdict for check in theorem(DECREASING, S.One, 1)] == ["refuted", "refuted"]


@pytest.mark.parametrize("factor", [1 - 1e-4, 1 + 1e-4])
@pytest.mark.parametrize(
    ("theorem", "law"),
    [
        (days.theorem_5_1, DECREASING),
        (days.theorem_5_2, DECREASING),
        (days.theorem_5_2, UNIFORM),
        (days.theorem_5_2, derive.patience("exponential(mean=3)")),
    ],
)
def test_a_plan_for_a_slightly_wrong_bound_is_refuted(theorem, law, factor, monkeypatch):
    def mistaken(law, **day):
        bounds = {key: factor * day[key] for key in day.keys() & {"abandon", "wait"}}
        return unjudged_plan(law, **day | bounds)

    monkeypatch.setattr(days, "unjudged_plan", mistaken)
    assert [check.verdict for check in theorem(law, S.One, 1)] == ["refuted", "refuted"]


@pytest.mark.parametrize("theorem", [days.theorem_5_1, days.theorem_5_2])
def test_a_feasible_plan_for_the_wrong_costs_is_not_optimal(theorem, monkeypatch):
    def mistaken(law, **day):
        return unjudged_plan(law, **day | {"costs": [1.05 * day["costs"][0], day["costs"][1]]})

    monkeypatch.setattr(days, "unjudged_plan", mistaken)
    assert [check.verdict for check in theorem(DECREASING, S.One, 1)] == ["refuted", "confirmed"]


def test_a_plan_at_the_wrong_corner_is_not_optimal(monkeypatch):
    days.theorem_5_2(UNIFORM, S.One, 0)
    monkeypatch.setattr(
        days,
        "unjudged_plan",
        lambda law, **day: unjudged_plan(law, **day | {"costs": day["costs"][::-1]}),
    )
    assert [c.verdict for c in days.theorem_5_2(UNIFORM, S.One, 1)] == ["refuted", "confirmed"]


def test_an_unsettled_day_is_inconclusive(monkeypatch):
    true = days._Rule.feasibility

    def wavering(rule, load):
        point = true(rule, load)
        return replace(point, error=point.error and point.error * (2 + math.sin(point.log_load)))

    monkeypatch.setattr(days._Rule, "feasibility", wavering)
    assert days.theorem_5_1(DECREASING, S.One, 0)[0].verdict == "inconclusive"


def only(name, monkeypatch):
    monkeypatch.setattr(report, "_TASKS", [task for task in report._TASKS if task.name == name])


def test_the_default_service_rate_does_not_hide_a_rule_that_ignores_it(monkeypatch):
    only("Theorem 5.1", monkeypatch)
    monkeypatch.setattr(
        days,
        "unjudged_plan",
        lambda law, arrival_rates, service_rate, **day: unjudged_plan(
            law, arrival_rates=arrival_rates / service_rate, service_rate=1, **day
        ),
    )
    feasible = verify.theorems(DECREASING)[1]
    assert feasible.verdict == "refuted"
    assert [point["mu"] == 1 for point in feasible.tried] == [False, True]


@pytest.mark.parametrize(("rate", "count"), [(1, 2), ("1/3", 1)])
def test_the_expansions_are_tried_at_a_second_service_rate_beside_one(rate, count, monkeypatch):
    only("QD expansions", monkeypatch)
    for check in verify.theorems(UNIFORM, service_rate=rate):
        assert check.at["mu"] == S(rate)
        assert len({point["mu"] for point in check.tried}) == count
        assert len({point["gamma"] for point in check.tried}) == 2


@pytest.mark.parametrize(
    ("failure", "verdict"),
    [(derive.AssumptionError, "not applicable"), (derive.PrecisionError, "inconclusive")],
)
def test_a_task_that_cannot_run_is_reported(failure, verdict, monkeypatch):
    def refuse(law):
        raise failure("this needs a list of atoms")

    only("Theorem 5.2", monkeypatch)
    monkeypatch.setattr(days, "continuity_flaw", refuse)
    (check,) = verify.theorems(UNIFORM)
    assert (check.verdict, check.reason) == (verdict, "this needs a list of atoms")


@pytest.mark.parametrize("unit", ["1e-9", "1e9"])
def test_the_theorems_hold_in_any_unit_of_time(unit):
    found = verify.theorems(f"uniform(0, 6*{unit})", service_rate=f"1/(3*{unit})")
    assert found.ok, found
    assert sum(check.verdict == "confirmed" for check in found) == 29
    assert pickle.loads(pickle.dumps(found)) == found


def test_each_proposition_fails_for_the_other_kind_of_law():
    assert (
        propositions.structure_check(
            "", UNIFORM, S.One, [1.0], propositions.equal_gammas_fault
        ).verdict
        == "refuted"
    )
    assert (
        propositions.structure_check(
            "", DECREASING, S.One, [0.3], propositions.extreme_gammas_fault
        ).verdict
        == "refuted"
    )


def test_processes_and_a_dask_cluster_give_the_same_report():
    law = "deterministic(2)"
    alone = verify.theorems(law)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert verify.theorems(law, executor=pool).table.rows == alone.table.rows
    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as client:
        assert verify.theorems(law, executor=client.get_executor()).table.rows == alone.table.rows
