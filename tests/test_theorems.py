import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import pytest
from distributed import Client
from sympy import Rational, S

import derive
import verify
from tests.gallery import BY_FORMULA, GALLERY, HYPEREXPONENTIAL
from verify._theorems import days, propositions, staffing

UNIFORM, DECREASING = derive.patience("uniform(0, 6)"), derive.patience("lomax(shape=3, scale=2)")


def test_the_gallery_is_large_enough():
    assert len(GALLERY) >= 25
    assert len(BY_FORMULA) >= 10


@pytest.mark.parametrize("law", GALLERY)
def test_the_gallery_passes_at_order_two(law):
    report = verify.theorems(law, order=2)
    assert report.ok, report
    assert all("needs" in check.reason for check in report if check.verdict == "not applicable")
    assert sum(check.verdict == "confirmed" for check in report) >= 16


def test_every_theorem_is_covered_with_its_constant():
    report = {check.name: check for check in verify.theorems(HYPEREXPONENTIAL, service_rate="1/3")}
    for theorem in ("4.1a", "4.2a", "4.4a", "5.1a", "5.2a"):
        (check,) = (
            check for name, check in report.items() if name.startswith(f"Theorem {theorem}")
        )
        assert check.observed == pytest.approx(0, abs=0.02)
        assert check.constant == pytest.approx(check.predicted_constant, rel=5e-3)
    assert sum(name.startswith("Theorem 4.3") for name in report) == 6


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


@pytest.mark.parametrize("theorem", [days.theorem_5_1, days.theorem_5_2])
def test_a_wrong_plan_is_refuted(theorem, monkeypatch):
    def too_loose(law, **day):
        return derive.plan(
            law,
            **{
                key: 1.2 * value if key in ("abandon", "wait") else value
                for key, value in day.items()
            },
        )

    monkeypatch.setattr(days, "plan", too_loose)
    assert [check.verdict for check in theorem(DECREASING, S.One, 1)] == ["refuted", "refuted"]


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
