"""verify.holds finds what is planted, and is not fooled by ties or by rounding."""

import math
import pickle
import random

import mpmath
import pytest
import scipy.stats

import derive
import verify
from derive.symbols import R, beta

ERLANG_A, UNIFORM = "exponential(mean=2)", "uniform(0, 3)"
BOX = {"R": (1, 1000), "n": (2, 1000)}
SMALL = {"R": (1, 30), "n": (2, 30)}
CONVEX = "{0}(n - 1) + {0}(n + 1) >= 2*{0}(n)".format


def holds(law, claim, over=BOX, **options):
    return verify.holds(law, claim, over, **{"effort": 1 / 4} | options)


def exact(law, load, servers, **queue):
    return verify.exact(law, arrival_rate=load, service_rate=1, servers=servers, **queue)


def in_floats(law, load, servers):
    return verify.exact_array(law, arrival_rate=load, service_rate=1, servers=servers)


def test_an_exponentially_small_margin_is_no_violation():
    check = holds(ERLANG_A, CONVEX("abandon"), at={"mu": 1})
    assert (check.verdict, check.counterexample) == ("confirmed", None)
    assert check.counts["near tie"] > 100


def test_a_counterexample_is_one():
    law = "erlang(shape=2, mean=1)"
    check = holds(law, CONVEX("wait"), {"n": (2, 40)}, at={"lambda": 20}, whole=["n"])
    n = check.counterexample["n"]
    assert (check.verdict, type(n), check.counterexample["lambda"]) == ("refuted", int, 20)
    low, middle, high = (exact(law, 20, n + k).wait for k in (-1, 0, 1))
    assert check.table[0][-1] == pytest.approx(low + high - 2 * middle)
    assert low + high < 2 * middle


@pytest.mark.parametrize(
    ("claim", "place"),
    [
        ("abandon <= delay*(1 - exp(-1e6*((R - 537.3)^2 + (n - 520.1)^2)))", (537.3, 520.1)),
        ("abandon <= Piecewise((0, 90 < R < 90.0001 and 70 < n < 70.001), (1, True))", (90, 70)),
        (
            "abandon <= delay*Piecewise((0, 2 < R < 2.0001 and 700 < n < 700.01), (1, True))",
            (2, 700),
        ),
        ("abandon <= delay*min(1, 1e4*abs(n - R - 3) + 1e4*abs(log(R/611)))", (611, 614)),
        ("abandon >= wait/2*(1 + 1e-30*exp(-1e4*((R - 137)^2 + (n - 120)^2)))", (137, 120)),
    ],
    ids=["bump", "window", "window below float64's range", "cusp", "bump below float64's noise"],
)
def test_a_thin_violation_is_found(claim, place):
    point = holds(ERLANG_A, claim).counterexample
    assert (point["R"], point["n"]) == pytest.approx(place, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "deadline", "spread", "level"),
    [(UNIFORM, 0, "delay*(1 - delay)", 1), (UNIFORM, 1, "tail*(2/3 - tail)*9/4", 2 / 3)],
)
def test_a_violation_on_a_ridge_is_found(law, deadline, spread, level):
    """It needs a share within 1e-5 of one half, and no formula in the claim says where that is."""
    box = {"R": (1e5, 1e6), "n": (1, 1e7)}
    point = holds(law, f"{spread} <= 1/4 - 1e-10", box, at={"T": deadline}).counterexample
    assert abs(point["n"] - level * point["R"]) < math.sqrt(point["R"])


def test_sides_that_cross_by_a_hair_are_found_beside_a_plain_of_ties():
    """The delay is 1/2 at some n, and in overload both sides are exponentially small."""
    claim = "(delay - 1/2)^2*(1 - delay) >= 1e-24*(1 - delay)^2"
    point = holds("exponential(mean=1)", claim, {"n": (1, 2000)}, at={"R": 500}).counterexample
    assert exact("exponential(mean=1)", 500, point["n"]).delay == pytest.approx(0.5, abs=1e-12)


def test_a_violation_at_one_value_of_the_laws_parameter_is_found():
    claim = "theta*wait*(1 + 100*(theta - 2.345)^2) >= abandon*(1 + 1e-6)"
    check = holds("exponential(rate=theta)", claim, SMALL | {"theta": (0.1, 10)})
    assert check.counterexample["theta"] == pytest.approx(2.345, abs=1e-3)


@pytest.mark.parametrize(
    ("law", "claim", "over", "verdict"),
    [
        (ERLANG_A, "abandon == wait/2", SMALL, "confirmed"),
        (UNIFORM, "occupancy == (1 - abandon)*R/n", BOX, "confirmed"),
        (ERLANG_A, "abandon < wait/2", SMALL, "inconclusive"),
        (ERLANG_A, "abandon >= wait/2*(1 + 1e-60)", SMALL, "refuted"),
        (ERLANG_A, "abandon >= wait/2*(1 + 1e-350)", SMALL, "inconclusive"),
        (UNIFORM, "abandon > 1 - n/R", BOX, "confirmed"),
        (ERLANG_A, "abandon <= 1 - n/R", {"R": (100, 200), "n": (1, 5)}, "refuted"),
        (ERLANG_A, "abandon <= 1 - n/R", {"R": (5000, 9000), "n": (1, 5)}, "inconclusive"),
        (ERLANG_A, "abandon >= delay", {"R": (1, 2), "n": (900, 1000)}, "refuted"),
        (UNIFORM, "tail > 0", SMALL | {"T": (0, 3)}, "refuted"),
        (UNIFORM, "tail >= 0", SMALL | {"T": (0, 4)}, "confirmed"),
        (None, "exp(a) - 2*a >= 2 - 2*log(2)", {"a": (0, 10)}, "confirmed"),
        (None, "exp(a) - 2*a >= 2 - 2*log(2) + 1e-20", {"a": (0, 10)}, "refuted"),
        (UNIFORM, "delay*(1 - delay) <= 1/4", SMALL, "confirmed"),
        (UNIFORM, "delay*(1 - delay) < 1/4", SMALL, "inconclusive"),
        (ERLANG_A, "abandon(n + 1) < abandon", BOX, "confirmed"),
        (None, "1/a <= 1e20", {"a": (0, 1)}, "refuted"),
        (UNIFORM, "E[V] <= 1000", {"R": (1, 9), "n": range(9)}, "refuted"),
        ("survival(1)", "abandon == 0", SMALL, "confirmed"),
        (None, "abs(a - 3) > 0", {"a": (0, 10)}, "refuted"),
        (None, "sign(a)*a == abs(a)", {"a": (-3, 10)}, "confirmed"),
    ],
)
def test_near_ties(law, claim, over, verdict):
    assert holds(law, claim, over).verdict == verdict


def test_each_comparison_of_a_chain_is_judged():
    check = holds(UNIFORM, "0 <= abandon <= delay and wait <= 3*abandon <= 2*wait", SMALL)
    assert (check.verdict, len(check.table)) == ("confirmed", 4)
    check = holds(UNIFORM, "0 <= abandon <= delay and wait <= 3*abandon <= 1.5*wait", SMALL)
    assert (check.verdict, check.table[0][0]) == ("refuted", "3*abandon <= 1.5*wait")


def test_unstable_and_undefined_points_are_no_support():
    check = holds("survival(1)", "delay <= R/n + sqrt(n - 10)", SMALL)
    assert check.verdict == "confirmed"
    assert f"{check.counts['unstable']:,} unstable queues" in check.reason
    assert f"{check.counts['undefined']:,} points where the claim has no value" in check.reason
    overloaded = holds("survival(1)", "delay <= 1", {"R": (50, 60), "n": (1, 50)})
    assert (overloaded.verdict, [*overloaded.counts]) == ("inconclusive", ["unstable"])
    assert holds(UNIFORM, "log(-1 - wait) <= 0", SMALL).verdict == "inconclusive"
    assert holds("survival(1)", "E[W | abandon] <= 1", SMALL).verdict == "inconclusive"


def test_variables_are_tied_whole_chosen_or_restricted():
    box = {"R": (10, 1e6), "beta": (-2, 2)}
    for tie in ("R + beta*sqrt(R)", R + beta * R**0.5):
        point = holds(UNIFORM, "sqrt(R)*abandon <= 2", box, at={"n": tie}).counterexample
        assert point["n"] == pytest.approx(point["R"] + point["beta"] * math.sqrt(point["R"]))
    claim = "sin(pi*n)^2 <= 1/1000"
    assert holds(None, claim, {"n": (1, 9)}).verdict == "refuted"
    assert holds(None, claim, {"n": (1, 9)}, whole="n").counts == {"holds": 9}
    assert holds(None, claim, {"n": {1, 2, "7/2"}}).counterexample == {"n": 3.5}
    assert holds(UNIFORM, "abandon <= 1/2", SMALL, where="n > R").verdict == "proved"
    point = holds(UNIFORM, "abandon <= 1/100", SMALL, where="n > R + 1").counterexample
    assert point["n"] > point["R"] + 1


@pytest.mark.parametrize(
    ("measure", "law", "queue", "text"),
    [
        ("E[W | served](n + 1)", UNIFORM, (6, 2, 5), "served_wait"),
        ("wait(R=2*R, n=2*n)", UNIFORM, (12, 2, 8), "wait"),
        ("wait(mu=1, lambda=lambda)", UNIFORM, (6, 1, 4), "wait"),
        ("wait(mu=1, R=R)", UNIFORM, (3, 1, 4), "wait"),
        ("wait(b=2*b)", "uniform(0, 6)", (6, 2, 4), "wait"),
        ("wait(law=erlang(shape=2, mean=b))", "erlang(shape=2, mean=3)", (6, 2, 4), "wait"),
        ("wait(law=fitted)", "exponential(mean=2)", (6, 2, 4), "wait"),
        ("tail(T=T/2)", UNIFORM, (6, 2, 4), "P[W > 1/2]"),
        ("P{W > a/2 given W > 0}", UNIFORM, (6, 2, 4), "P[W > 1/4 | W > 0]"),
        ("P[a < W <= T]", UNIFORM, (6, 2, 4), "P[1/2 < W <= 1]"),
        ("P[Q == 4*a]", UNIFORM, (6, 2, 4), "P[Q == 2]"),
        ("Quantile[W, a](3)", UNIFORM, (6, 2, 3), "Median[W]"),
    ],
)
def test_a_measure_is_taken_where_its_arguments_say(measure, law, queue, text):
    at, laws = {"R": 3, "mu": 2, "T": 1, "b": 3}, {"fitted": scipy.stats.expon(scale=2)}
    check = holds("uniform(0, b)", f"{measure} < -a", {"n": {4}, "a": {0.5}}, at=at, laws=laws)
    named = dict(zip(("arrival_rate", "service_rate", "servers"), queue, strict=True))
    assert check.table[0][2] == pytest.approx(verify.exact(law, **named)[text], rel=1e-14)


@pytest.mark.parametrize(
    "margin",
    [
        lambda R: R * (1 / 3) - R / 3,
        lambda R: math.sin(R) ** 2 + math.cos(R) ** 2 - 1,
        lambda R: 0.3 - (0.1 + 0.2),
        lambda R, n: math.pi * ((R + n) ** 2 - R * R - n * n - 2 * R * n) / n,
        lambda R, n: in_floats(UNIFORM, R, n).abandon - (1 - n / R),
    ],
)
def test_a_functions_rounding_does_not_refute(margin):
    assert holds(None, margin, effort=1 / 8).verdict == "confirmed"


@pytest.mark.parametrize(
    "margin",
    [
        lambda R, n: (R - 37.3) ** 2 + (n - 41.7) ** 2 - 1e-8,
        lambda R, n: -1 if abs(n - R) < 0.01 and R > 900 else 1,
        lambda R: 1e-20 * (R - 1.001),
        lambda R: (1 - 1e-30 * R) - 1,
        lambda R: mpmath.exp(-1000 * R) * (999 - R),
        lambda **point: 1999.99 - point["R"] - point["n"],
        lambda law, lambda_, n: 0.99 - in_floats(law, lambda_, n).abandon,
    ],
)
def test_a_functions_violation_refutes_however_thin_or_tiny(margin):
    assert holds(UNIFORM, margin).verdict == "refuted"


def test_a_function_that_cannot_be_told_from_rounding_is_not_confirmed():
    assert holds(None, lambda R: -1.2345678e-13).verdict == "inconclusive"
    assert holds(None, lambda R: math.sqrt(-R)).verdict == "inconclusive"


def test_a_check_shows_pickles_and_repeats():
    digits = mpmath.mp.dps
    check = holds(UNIFORM, "wait < 1", SMALL)
    assert repr(check).startswith("wait < 1: refuted")
    assert "wait &lt; 1" in check._repr_html_()
    assert pickle.loads(pickle.dumps(check)) == check == holds(UNIFORM, "wait < 1", SMALL)
    assert mpmath.mp.dps == digits


@pytest.mark.parametrize(
    ("claim", "options", "cause"),
    [
        ("wait", {}, "compares nothing"),
        ("wait != 1", {}, "compares with"),
        ("wait < 1 or wait > 2", {}, "cannot use or"),
        ("abandn <= 1", {}, "did you mean abandon"),
        ("W <= 1", {}, "W is random"),
        ("E[W | abandonned] <= 1", {}, "unknown name"),
        ("tail <= 1", {}, "T has no value"),
        ("delay(1 - abandon) <= 1", {}, "write \\* for a product"),
        ("wait(k=1) <= 1", {}, "no argument 'k'"),
        ("wait(1, 2) <= 1", {}, "gives n twice"),
        ("wait(mu=2) <= 1", {}, "say which stays"),
        ("wait(law=exponential(mean=m)) <= 1", {}, "m has no value"),
        ("__import__(os) <= 1", {}, "unknown function"),
        ("wait <= 1", {"at": {"Mu": 2}}, "uses Mu"),
        ("wait <= 1", {"at": {"R": 2}}, "given twice"),
        ("wait <= 1", {"at": {"lambda": 2, "mu": 1}}, "cannot all be given"),
        ("wait <= a", {"at": {"a": "b", "b": "2*a"}}, "in a circle"),
        ("wait <= 1", {"over": {"R": (2, 1), "n": (1, 2)}}, "no number lies"),
        ("wait <= 1", {"over": {"R": (1, math.inf), "n": (1, 2)}}, "finite"),
        ("wait <= 1", {"over": {"R": (1, 2), "n": (-1, 2)}}, "n cannot be negative"),
        ("wait <= 1", {"over": {"R": 5, "n": (1, 2)}}, "single value in at"),
        ("wait <= 1", {"over": {"n": (1, 2)}}, "R or lambda has no value"),
        ("wait <= 1", {"whole": ["k"]}, "not in over"),
        ("wait <= 1", {"where": "n - R"}, "where is a condition"),
        ("wait <= 1", {"effort": 0}, "effort must be positive"),
        (lambda R: R > 0, {}, "one real number"),
        (lambda R, k: R, {}, "k has no value"),
        (3, {}, "text or a function"),
    ],
)
def test_bad_input_is_refused_by_its_cause(claim, options, cause):
    with pytest.raises(derive.InputError, match=cause):
        holds(UNIFORM, claim, **options)


def test_no_text_raises_another_error_than_ours():
    words = [
        "wait", "delay(n + 1)", "E[W | served]", "P[W > a]", "R", "n", "a", "0", "1", "1e300",
        "(R - n)", "sqrt(a)", "log(a)", "sign(a)", "tail(T=a)", "wait(law=a)", "wait()", "[1]",
        "oo", "max(a, wait)",
    ]  # fmt: skip
    joints, draw = (
        ["+", "-", "*", "/", "^", "<=", "<", "==", " and ", "", "|", ","],
        random.Random(7),
    )
    verdicts = set()
    for _ in range(60):
        sides = (
            draw.choice(words) + draw.choice(joints[: draw.choice([5, 12])]) + draw.choice(words)
            for _ in "ab"
        )
        try:
            claim = " <= ".join(sides) + " + a"
            verdicts.add(holds(UNIFORM, claim, {"a": {-1, 0, 2}}, at={"R": 2, "n": 2}).verdict)
        except derive.Error:
            verdicts.add("refused")
    assert verdicts >= {"confirmed", "refuted", "refused"}


@pytest.mark.parametrize("claim", ["(a^2 - 2)^2 > 0", "sin(2*a)^2 > 0", "abs(a^2 - 2) > 0"])
def test_a_strict_claim_that_touches_at_a_landmark_is_not_confirmed(claim):
    assert holds(None, claim, {"a": (1, 2)}).verdict == "inconclusive"
