"""Random measures: any text is read or refused, identities hold, and float64 agrees with mpmath."""

import contextlib
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
import verify
from derive._model import measure_named
from tests.gallery import GALLERY, REPRESENTATIVE
from verify._exact.floats import rows
from verify._exact.floats.law import float_law

STEPPED = ["survival(2^(-floor(x)))", "survival(exp(-x/4)*2^(-floor(2*x)))"]
QUICK = [*REPRESENTATIVE[:-1], STEPPED[0]]
TOKENS = [
    *"()[]{},|=+-*/^.<>!&%'\"_:;@\\ \n", "==", "<=", "**", "P[", "E[", "Var[", "Cov[", "Median(",
    "Quantile[", "V", "W", "Q", "N", "T", "n", "R", "lambda", "abandon", "served", "wait", " and ",
    " or ", " not ", " given ", " if ", " in ", "0", "1", "40", "1e999", "1e300", "oo",
    "nan", "True",
    "max(", "abs(", "exp(", "log(", "sqrt(", "floor(", "Heaviside(", "Piecewise(",
]  # fmt: skip


def event(rng, depth=0):
    if depth < 1 and rng.random() < 0.4:
        return f"({event(rng, 1)} {rng.choice(['and', 'or', 'and not'])} {event(rng, 1)})"
    sign = rng.choice(["<", "<=", ">", ">=", "==", "!="])
    return rng.choice(
        [
            rng.choice(["abandon", "served"]),
            f"W {sign} T",
            f"{rng.choice('VW')} {sign} {rng.choice(['0', '1/2', '1', '2', '2*T'])}",
            f"Q {sign} {rng.choice(['0', '1', '3', 'sqrt(R)'])}",
            f"N {sign} {rng.choice(['n', 'R', 'n - 2'])}",
        ]
    )


def variable(rng):
    return rng.choice(["W", "V", "W^2", "V*W", "Q", "N", "Q*W", "min(W, T)", "V - W", "W^7"])


def measure(rng):
    condition = f" | {event(rng)}" if rng.random() < 0.5 else ""
    level = rng.choice(["1/2", "0.9", "1e-6"])
    kinds = [f"P[{event(rng)}", f"E[{variable(rng)}", f"Var[{variable(rng)}"]
    return rng.choice([*kinds, *kinds, f"Quantile[{rng.choice('VW')}, {level}"]) + condition + "]"


def is_read_or_refused(text):
    with contextlib.suppress(derive.InputError):
        quantity = measure_named(text).quantity
        assert len(quantity.parts) <= 100
        assert all(w.time_degree + w.count_power <= 40 for w in quantity.weights)
        return True
    return False


@given(st.text(max_size=40) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join))
@settings(max_examples=500)
def test_any_text(text):
    is_read_or_refused(text)


def test_mangled_measures():
    rng, read = random.Random(1), 0
    for _ in range(1500):
        text = measure(rng) + rng.choice(["", f"/{measure(rng)}", " - wait"])
        for _ in range(rng.randrange(3)):
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(TOKENS) + text[place + rng.randrange(3) :]
        read += is_read_or_refused(text)
    assert 300 < read < 1200


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("E[W^41]", "beyond the limit of 40"),
        ("Var[W^21]", "beyond the limit of 40"),
        ("E[(V + W + N + T + R)^40]", "too many terms"),
        ("E[((W + 1)^1000 + 1)^1000]", "limit"),
        ("E[W]" + " + 1" * 600, "the limit is 2000"),
        ("P[" + "not " * 60 + "served]", "nested"),
        (
            "P[" + " or ".join(f"V == {k} and W < {k}/2 and Q == {k}" for k in range(1, 30)) + "]",
            "too many cases",
        ),
        (" + ".join(f"P[W > {k}]" for k in range(101)), "more than 100"),
        ("E[" + " + ".join(f"abs(W - {k})" for k in range(9)) + "]", "at most 4"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, reason):
    with pytest.raises(derive.InputError, match=reason):
        measure_named(text)


@pytest.mark.parametrize("call", ["{}", "E[{}]", "P[W > {}]", "E[W | {}]", "Quantile[W, {}]"])
@pytest.mark.parametrize("code", ["open({!r}, 'w')", "__import__('pathlib').Path({!r}).touch()"])
def test_text_is_not_executed(call, code, tmp_path):
    with pytest.raises(derive.InputError):
        measure_named(call.format(code.format(str(tmp_path / "made"))))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("law", ["deterministic(2)", "balking(1/10, uniform(1, 4))", STEPPED[0]])
def test_identities_on_random_events(law):
    rng = random.Random(law)
    found = verify.exact_array(
        law, arrival_rate=6, service_rate=1, servers=[3, 6, 9, 5], deadline=[2, 0, 1, 0.3]
    )
    for _ in range(6):
        a, b = event(rng), event(rng, 1)
        chance = found[f"P[{a}]"]
        assert chance + found[f"P[not {a}]"] == pytest.approx(1, rel=1e-11)
        assert found[f"P[{a} or {b}]"] + found[f"P[{a}, {b}]"] == pytest.approx(
            chance + found[f"P[{b}]"], rel=1e-11, abs=0
        )
        if np.all((chance > 0) & (found[f"P[not {a}]"] > 0)):
            y = variable(rng)
            parts = f"E[{y} | {a}]*P[{a}] + E[{y} | not {a}]*P[not {a}]"
            assert found[parts] == pytest.approx(found[f"E[{y}]"], rel=1e-10)


def compare_float64_with_mpmath(law, count, monkeypatch):
    """Returns how many of the measures float64 settled by itself."""
    rng, precise, unsettled = random.Random(law), rows._precise, -1e300
    monkeypatch.setattr(rows, "_precise", lambda *_: unsettled)
    numeric, settled = float_law(derive.patience(law)), 0
    for _ in range(count):
        load = float(f"{10 ** rng.uniform(0, rng.choice([2, 5])):.3g}")
        servers = np.ceil(rng.choice([load + rng.uniform(-1, 4) * load**0.5, 0.6 * load]) + 0.1)
        queue, text = (load, 1.0, servers, rng.choice([0, 0.01, 0.5, 2])), measure(rng)
        if not is_read_or_refused(text):
            continue
        row = rows.Row(measure_named(text), missed=text[0] == "P" and rng.random() < 0.3)
        ((value,),) = rows.evaluate(numeric, [row], *(np.array([v], float) for v in queue))
        if value != unsettled:
            expected = precise(row, rows.exact_queue(numeric.law, *queue))
            assert value == pytest.approx(expected, rel=1e-9, abs=1e-310, nan_ok=True), (row, queue)
            settled += 1
    return settled


@pytest.mark.parametrize("law", QUICK)
def test_float64_against_mpmath(law, monkeypatch):
    assert compare_float64_with_mpmath(law, 5, monkeypatch) >= 3


@pytest.mark.sweep
@pytest.mark.parametrize("law", [law for law in GALLERY + STEPPED if law not in QUICK])
def test_float64_against_mpmath_on_the_rest_of_the_gallery(law, monkeypatch):
    assert compare_float64_with_mpmath(law, 6, monkeypatch) >= 4


def test_a_variance_in_overload_needs_no_mpmath(monkeypatch):
    queue = {"arrival_rate": 1e5, "service_rate": 1, "servers": 75_000}
    law, texts = "lomax(shape=2, scale=1)", ["Var[V]", "Var[Q]", "Var[W | served]", "1 - delay"]
    precise, quick = verify.exact(law, **queue, digits=14), verify.exact_array(law, **queue)
    monkeypatch.delattr(rows, "_precise")
    for text in texts:
        assert quick[text] == pytest.approx(float(precise[text]), rel=1e-10, abs=0)
