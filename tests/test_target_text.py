"""Targets written as text: how they are read, and what is proved of them."""

import pickle

import pytest
from sympy import Rational

import derive
from derive._model import SERVICE_LEVEL, Sense, improves, measure_named, read_inequalities


def test_a_target_is_read_from_either_side():
    for text in ("P[W <= T, served] >= 80%", "0.8 ≤ service_level"):
        (target,) = read_inequalities(text)
        assert target.measure.listed is SERVICE_LEVEL
        assert (target.sense, target.bound) == (Sense.AT_LEAST, Rational(4, 5))
        assert pickle.loads(pickle.dumps(target)).slack == target.slack


def test_a_chain_is_several_targets():
    found = read_inequalities("0.8 < occupancy <= 0.9 and E[W] <= E[V]/2")
    assert [t.name for t in found] == ["0.8 < occupancy", "occupancy <= 0.9", "E[W] <= E[V]/2"]
    assert [t.strict for t in found] == [True, False, False]
    assert found[2].bound is None


def test_a_bound_on_a_quantile_is_one_on_a_probability():
    found = read_inequalities("Quantile[W | served, 9/10] <= 1/3")[0].without_quantile()
    assert found.measure.quantity == measure_named("P[W <= 1/3 | served]").quantity
    assert (found.sense, found.bound, found.strict) == (Sense.AT_LEAST, Rational(9, 10), False)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("E[W]", "has no <= or >="),
        ("E[W] == 1", "outside its brackets"),
        ("E[W] <= 1 or E[V] <= 1", "outside its brackets"),
        ("E[W] <=", "lacks a side"),
        ("n <= 100", "holds no measure"),
        ("E[W] <= wait", "holds no measure"),
        ("E[W <= 1", "brackets do not match"),
        ("P[W > 1] <= 20", "probability from 0 to 1"),
        ("P[served] >= 1", "is sure to give"),
        ("wiat <= 1", "did you mean wait"),
        ("E[W] <= __import__('os')", "no quotes"),
        ("E[W] <= " + "1+" * 2000, "the limit is"),
        (0.5, "a target is text"),
    ],
)
def test_a_bad_target_is_refused(text, reason):
    with pytest.raises(derive.InputError, match=reason):
        read_inequalities(text)


IMPROVING = [
    "E[W | served] <= 1",
    "E[W^2 | abandon] <= 1",
    "E[V | W > T] <= 1",
    "P[W <= T | served] >= 0.8",
    "P[W <= T] >= 0.8",
    "P[served] >= 0.8",
    "occupancy <= 0.8",
    "E[Q] <= n/10",
    "3*abandon + E[V] <= 1",
    "P[W <= T and abandon] <= 0.1",
]
NOT_PROVED = [
    "occupancy >= 0.8",
    "Var[W] <= 1",
    "P[Q == 3] <= 0.1",
    "abandon/wait <= 1",
    "P[W > T and served] <= 0.1",
    "E[W | W <= T] <= 0.1",
    "P[abandon | W <= T] <= 0.1",
    "P[W > 1/n] <= 0.1",
    "wait + n/100 <= 1",
]


def test_monotony_is_claimed_only_where_it_is_proved():
    claimed = [text for text in IMPROVING + NOT_PROVED if improves(read_inequalities(text)[0])]
    assert claimed == IMPROVING
