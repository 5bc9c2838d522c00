"""Optima and inequalities, proved in balls."""

import random
from dataclasses import replace

import pytest
import sympy
from sympy import Rational

import derive
import verify
from derive._model import measure_named
from tests.balls import meets
from verify._checks.inequalities.box import Box
from verify._checks.inequalities.subdivision import Subdivision
from verify._checks.inequalities.text_margins import TextMargins
from verify._exact.balls.queue.ranges import Queues, over
from verify._exact.balls.real.arithmetic import precision
from verify._optima import interval

UNIFORM = "uniform(0, 6)"
QUEUE = dict(arrival_rate=20, service_rate=1 / 3)


@pytest.mark.parametrize(
    ("law", "problem", "servers"),
    [
        (UNIFORM, dict(abandon=0.02, wait=1), 64),
        (UNIFORM, dict(arrival_rate=4e6, abandon=0.1), 10_800_001),
        ("exponential(mean=3)", dict(arrival_rate=4e6, wait=0.3), 10_800_001),
        (UNIFORM, dict(service_level=0.8, deadline=1 / 3), 63),
        (UNIFORM, dict(tail=0.5, deadline=3), 0),
        (UNIFORM, dict(cost=derive.Cost(abandon=5, wait=1, limit=0.3)), 63),
        (UNIFORM, dict(targets=["E[W | served] <= 1/10", "occupancy >= 80%"]), 65),
        (UNIFORM, dict(targets="Quantile[W, 0.9] <= 1/2"), 63),
        ("survival(1)", dict(wait=100), 61),
        ("lomax(shape=1, scale=2)", dict(arrival_rate=0.1, wait=5), 1),
    ],
)
def test_an_optimum_is_proved_and_its_neighbours_are_refuted(law, problem, servers, monkeypatch):
    best = verify.optimal(law, **QUEUE | problem, prove=True)
    assert (best.servers, best.verdict) == (servers, "proved")
    for wrong in {max(servers - 1, 0), servers + 1} - {servers}:
        monkeypatch.setattr(interval, "optimum", lambda *_, n=wrong: replace(best, servers=n))
        with pytest.warns(derive.AccuracyWarning, match="the optimum is"):
            assert verify.optimal(law, **QUEUE | problem, prove=True).verdict != "proved"


def test_arrays_have_a_verdict_each():
    problem = dict(arrival_rate=[[20], [40]], service_rate=1 / 3, abandon=[0.02, 0.1])
    best = verify.optimal(UNIFORM, **problem, prove=True)
    assert best.verdict.tolist() == [["proved"] * 2] * 2 and best.table.columns[-1] == "verdict"
    assert f"n = {best.servers[1, 0]}," in best.reason[1, 0]
    assert verify.optimal(UNIFORM, **problem).verdict is None


def test_a_tie_that_no_ball_settles_is_not_proved():
    with pytest.warns(derive.AccuracyWarning, match="not proved"):
        best = verify.optimal(UNIFORM, **QUEUE, wait=3, prove=True)
    assert best.servers == 0 and best.notes[-1].startswith("Not proved")


TEXTS = ["service_level", "tail", "E[W | served]", "P[T < V <= 2*T]", "E[Q]", "P[Q == 2]", "Var[W]"]


@pytest.mark.parametrize("text", TEXTS)
def test_a_box_of_queues_holds_each_of_them(text):
    law, rng = derive.patience("balking(0.1, uniform(0, 2))"), random.Random(text)
    names = sympy.symbols("a b c d", positive=True)
    ends = {
        s: (low, low * Rational(21, 20))
        for s, low in zip(names, sympy.S("9, 1, 8, 1/5"), strict=True)
    }
    with precision(96):
        ball = over(Queues(law, *names, ends), measure_named(text).quantity, 36)
    assert ball.is_finite()
    for _ in range(10):
        point = (
            low + (high - low) * rng.choice([0, Rational(1, 3), 1]) for low, high in ends.values()
        )
        queue = dict(
            zip(("arrival_rate", "service_rate", "servers", "deadline"), point, strict=True)
        )
        assert meets(ball, verify.exact(law, **queue, digits=10)[text], 10)


SMALL = {"R": (10, 20), "n": (10, 20)}


@pytest.mark.parametrize(
    ("law", "claim", "box", "options"),
    [
        (UNIFORM, "abandon < delay", SMALL, {}),
        (UNIFORM, "abandon <= 1/5", SMALL, {"where": "n > R"}),
        (UNIFORM, "E[Q] < 8 and tail < 0.9", {"R": (5, 6), "n": range(7, 10**4), "T": (0, 1)}, {}),
        (
            "exponential(rate=a)",
            "abandon < 0.1",
            {"a": {1, 2}, "R": (10, 20)},
            {"at": {"n": "R + 7"}},
        ),
        (UNIFORM, "Median[N] >= 3", {"n": {3, 4}}, {"at": {"R": 5}}),
        (None, "h(b) > b", {"b": (-2, 2)}, {}),
        (None, "n^2 >= n", {"n": range(9)}, {}),
    ],
)
def test_a_claim_with_a_margin_is_proved(law, claim, box, options):
    check = verify.holds(law, claim, box, effort=1 / 2, **options)
    assert check.verdict == "proved" and "evidence" not in repr(check)


@pytest.mark.parametrize(
    ("law", "claim", "over"),
    [
        (None, "(a - 0.1234567)^2 > 1e-30", {"a": (0, 1)}),
        (None, "a/a > 0", {"a": (-1, 2)}),
        (None, "sqrt(a)^2 > -2", {"a": (-1, 2)}),
        (None, "(y - 10^17 - 18)^2 > 0", {"y": range(10**17, 10**17 + 21)}),
        ("survival(1/2 + exp(-x)/2)", "delay - delay + 1 > 0", {"R": (1, 10), "n": {1}}),
        (None, "a^2 > 0", {"a": (-1, 1)}),
        (None, "n^2 > n", {"n": range(1, 9)}),
        (None, "sqrt(a) >= 0", {"a": (-1e-30, 1)}),
        (UNIFORM, "abandon < delay - 1/(1 + 1e20*(R - 13.7)^2)", SMALL),
        ("survival(1)", "delay <= 2", {"R": (10, 20), "n": (20, 30)}),
    ],
)
def test_no_subdivision_proves_a_claim_that_fails_at_a_point(law, claim, over):
    box = Box(over, None, (), None)
    margins = TextMargins(box, claim, law and derive.patience(law), {})
    assert Subdivision(box, margins.links, margins.symbols, 1 / 4).cells() is None


def test_a_proof_is_of_the_box_as_it_is_printed():
    assert "from 0 to 0.9999997," in repr(
        verify.holds(None, "y < 0.9999998", {"y": (0, "0.9999997")})
    )
