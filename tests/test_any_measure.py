"""The exact values of measures given as text, against sources that share no code with them."""

import heapq
import json
import pickle
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import stats

import derive
import verify
from derive._model import measure_named
from verify._exact.precise.measures import value_within

REFERENCE = json.loads((Path(__file__).parent / "data" / "measures.json").read_text())
ERLANG_A, LOMAX = "exponential(mean=2)", "lomax(shape=2, scale=1)"
STEPS = "survival(2^(-floor(x)))"


@pytest.fixture(autouse=True)
def _enough_digits():
    with mpmath.workdps(60):
        yield


def exact(law, arrival, servers, deadline=None, digits=20, function=verify.exact):
    more = {"digits": digits} if function is verify.exact else {}
    return function(
        law, arrival_rate=arrival, service_rate=1, servers=servers, deadline=deadline, **more
    )


def both_ways(*queue):
    return exact(*queue), exact(*queue, function=verify.exact_array)


def agrees(ours, theirs, digits):
    return abs(ours - theirs) <= mpmath.mpf(10) ** -digits * abs(theirs)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda c: f"{c['law'][:12]}-{c['servers']}")
def test_reference_values(case):
    numbers = {k: Fraction(v) for k, v in case.items() if k not in ("law", "measures")}
    precise = verify.exact(case["law"], **numbers, digits=16)
    quick = verify.exact_array(case["law"], **{k: float(v) for k, v in numbers.items()})
    for text, value in case["measures"].items():
        assert agrees(precise[text], mpmath.mpf(value), 14), text
        assert agrees(quick[text], mpmath.mpf(value), 10), text


@pytest.mark.parametrize(("arrival", "servers"), [(20, 22), (300, 200), (3, 40)])
def test_the_erlang_a_chain(arrival, servers):
    chances = [mpmath.mpf(1)]
    for state in range(1, servers + 900):
        leaving = min(state, servers) + mpmath.mpf(max(state - servers, 0)) / 2
        chances.append(chances[-1] * arrival / leaving)
    total = mpmath.fsum(chances)

    def mean(value):
        return mpmath.fsum(p * value(k, max(k - servers, 0)) for k, p in enumerate(chances)) / total

    expected = {
        "Var[Q]": mean(lambda k, q: q * q) - mean(lambda k, q: q) ** 2,
        "Var[N]": mean(lambda k, q: k * k) - mean(lambda k, q: k) ** 2,
        "P[N == 7]": chances[7] / total,
        "P[N == n]": chances[servers] / total,
        "P[Q == 3]": chances[servers + 3] / total,
        "P[Q == 0]": mean(lambda k, q: q == 0),
        "P[Q > 250]": mean(lambda k, q: q > 250),
        "E[N^3 | 10 < N <= 350]": mean(lambda k, q: k**3 * (10 < k <= 350))
        / mean(lambda k, q: 10 < k <= 350),
    }
    precise, quick = (
        exact(ERLANG_A, arrival, servers, digits=30),
        both_ways(ERLANG_A, arrival, servers)[1],
    )
    for text, value in expected.items():
        assert agrees(precise[text], value, 30), text
        assert quick[text] == pytest.approx(float(value), rel=1e-10, abs=1e-320), text
    count = int(np.searchsorted(np.cumsum([float(p / total) for p in chances]), 0.9))
    for found in (exact(ERLANG_A, arrival, servers, digits=8), quick):
        assert found["Quantile[N, 0.9]"] == count
        assert found["Quantile[Q, 90%]"] == max(count - servers, 0)


def test_counts_too_large_to_sum():
    """With patience as long as service, N is Poisson."""
    load = 10**6
    precise, quick = both_ways("exponential(mean=1)", load, load - 500)
    for count in (load - 900, load + 2000):
        below = mpmath.gammainc(count + 1, load, regularized=True)
        assert agrees(precise[f"P[N <= {count}]"], below, 20)
        assert agrees(quick[f"P[N <= {count}]"], below, 10)
    assert agrees(exact("exponential(mean=1)", 10**40, 10**39 + 0.5)["Var[N]"], 10**40, 20)


def test_mixed_moments_against_plain_quadrature():
    """A quarter of the callers leave at 1, and the others at a uniform time up to 2."""
    law = "mixture(weights=[1/4, 3/4], laws=[deterministic(1), uniform(0, 2)])"

    def queue(v):
        return 3 * (min(v, 1) / 4 + (min(v, 2) - min(v, 2) ** 2 / 4) * 3 / 4)

    def mass(value):
        def given(v):
            ends = sorted({0, 0.5, min(v, 2), 2})
            spread = mpmath.fp.quad(lambda u: value(v, min(u, v), u < v), ends)
            return (value(v, min(1, v), v > 1) / 4 + spread * 3 / 8) * np.exp(queue(v) - 2 * v)

        nodes, weights = np.polynomial.legendre.leggauss(16)
        edges = [0, 0.5, 1, 1.5, 2, 5, 10, 16, 24]
        return sum(
            (b - a) / 2 * weight * given((a + b) / 2 + (b - a) / 2 * node)
            for a, b in pairwise(edges)
            for node, weight in zip(nodes, weights, strict=True)
        )

    whole = mass(lambda v, w, gone: 1) + (1 + 3) / 3**2
    queued, waited = mass(lambda v, w, gone: queue(v)), mass(lambda v, w, gone: w)
    expected = {
        "E[V*W]": mass(lambda v, w, gone: v * w) / whole,
        "Cov[Q, W]": mass(lambda v, w, gone: queue(v) * w) / whole - queued * waited / whole**2,
        "P[W == 1]": mass(lambda v, w, gone: w == 1) / whole,
        "E[max(W - T, 0)^2]": mass(lambda v, w, gone: max(w - 0.5, 0) ** 2) / whole,
        "E[V*W^3 | abandon, W > T, V < 3/2]": mass(
            lambda v, w, gone: v * w**3 * (gone and w > 0.5 and v < 1.5)
        )
        / mass(lambda v, w, gone: gone and w > 0.5 and v < 1.5),
    }
    for found in both_ways(law, 3, 2, 0.5):
        for text, value in expected.items():
            assert agrees(found[text], value, 11), text


def test_a_simulation():
    rng, count = np.random.default_rng(3), 120_000
    times = np.cumsum(rng.exponential(1 / 5, count))
    patience = np.where(rng.random(count) < 0.1, 0, rng.geometric(0.5, count))
    free, present, rows = [0.0] * 4, [], []
    for time, limit, work in zip(times, patience, rng.exponential(1, count), strict=True):
        while present and present[0] <= time:
            heapq.heappop(present)
        offer = max(free[0] - time, 0)
        rows.append((offer, min(offer, limit), len(present)))
        if offer <= limit:
            heapq.heapreplace(free, time + offer + work)
        heapq.heappush(present, time + (offer + work if offer <= limit else limit))
    v, w, n = np.array(rows[1000:]).T
    q = np.maximum(n - 4, 0)
    samples = {
        "E[V*W]": v * w,
        "E[Q*W^2]": q * w**2,
        "E[N^2]": n**2,
        "P[W >= 1]": w >= 1,
        "P[W > 1]": w > 1,
        "P[Q > 2 and abandon or N == 2]": (q > 2) & (w < v) | (n == 2),
        "P[W < T and not (V <= 1/4 or Q == 1)]": (w < 1) & (v > 0.25) & (q != 1),
    }
    for found in both_ways(f"balking(1/10, {STEPS})", 5, 4, 1):
        for text, values in samples.items():
            batches = [batch.mean() for batch in np.array_split(values, 40)]
            error = np.std(batches, ddof=1) / 40**0.5
            assert abs(np.mean(batches) - found[text]) < 3.5 * error < 0.1 * found[text], text


def test_open_and_closed_cuts_at_an_atom():
    for found in both_ways("deterministic(2)", 20, 19, 2):
        for text in ("P[W >= 2]", "P[W == T]", "P[V > 2]"):
            assert agrees(found[text], found.abandon, 11)
        assert found["P[W > 2]"] == found["P[W < T, abandon]"] == 0
        assert found["Quantile[W, 0.99]"] == found["Median[W | abandon]"] == 2


def test_the_eight_service_levels_and_the_percentile_of_the_literature():
    levels = {
        "service_level": 0.79022674,
        "service_level/(1 - P[W <= 1/12, abandon])": 0.84822689,
        "service_level/(1 - P[W <= T, abandon])": 0.85101864,
        "service_level/(1 - abandon)": 0.85436841,
        "P[V <= T]": 0.82616510,
        "P[W <= T]": 0.86166102,
        "abandon": 0.07507496,
        "abandon - P[W <= T, abandon]": 0.00364068,
    }
    queue = {"arrival_rate": 10, "service_rate": 1 / 5, "servers": 50, "deadline": 1 / 3}
    for function in (verify.exact, verify.exact_array):
        found = function("balking(0.1866, exponential(rate=0.0656))", **queue)
        assert {text: round(float(found[text]), 8) for text in levels} == levels
    for found in both_ways(ERLANG_A, 48, 50):
        assert round(60 * float(found["Quantile[W, 9/10]"]), 3) == 12.445


@pytest.mark.parametrize("level", ["1/2", "1e-40", "1 - 1e-40"])
def test_quantiles_where_nobody_leaves(level):
    """A wait that is not 0 is then exponential."""
    rate, share = 2, mpmath.mpf(1) - mpmath.mpf("1e-40") if " " in level else mpmath.mpf(level)
    text, expected = f"Quantile[W, {level} | W > 0]", -mpmath.log1p(-share) / rate
    precise, quick = both_ways("survival(1)", 20, 22)
    assert agrees(precise[text], expected, 20)
    assert agrees(quick[text], expected, 10)
    assert precise["Quantile[V, 1/10]"] == quick["Quantile[V, 1/10]"] == 0


def test_quantiles_at_gaps_and_ties():
    two = "mixture(weights=[1/2, 1/2], laws=[deterministic(1), deterministic(2)])"
    for found in both_ways(two, 5, 3):
        assert (found["Median[W | V > 3]"], found["Quantile[W, 0.5001 | V > 3]"]) == (1, 2)
    for found in both_ways(STEPS, 5, 2):
        assert found["Quantile[W, 0.8 | V > 30]"] == 3
    for found in both_ways("uniform(1, 4)", 5, 2):
        assert agrees(found["Quantile[W, 1/4 | V > 4]"], 1.75, 11)


def test_variances_keep_their_digits_at_any_load():
    """The limits are Whitt's: 1/g(w), and H(w) + (1 - gamma)**2/g(w)."""
    load = 10**60
    found, density = exact(LOMAX, load, load * 3 // 4, digits=25), 2 * mpmath.mpf(0.75) ** 1.5
    assert agrees(found["R*Var[V]"], 1 / density, 25)
    assert agrees(found["Var[Q]/R"], 1 - mpmath.sqrt(0.75) + 0.75**2 / density, 25)


def test_what_one_leaves_of_a_probability():
    for found in both_ways(ERLANG_A, 4000, 3000):
        assert found["1 - delay"] < 1e-100
        assert agrees(found["1 - delay"], found["P[W == 0]"], 10)
    assert 0 < exact(ERLANG_A, 10**9, 10**8)["1 - delay"] < mpmath.mpf(10) ** -(10**8)


def test_a_formula_that_is_zero_is_never_noise():
    for found in both_ways("deterministic(2)", 20, 19):
        assert found["Var[W | abandon]"] == found["SD[W | abandon]"] == 0
    found = exact(ERLANG_A, 20, 22, digits=8)
    assert found["abandon - wait/2"] == found["E[Q] - lambda*wait"] == 0
    assert agrees(found["abandon - wait/2 + 1e-70*wait"], found.wait / 10**70, 8)
    with pytest.raises(derive.InputError, match="undefined"):
        found["1/(abandon - wait/2)"]
    # Little's law for the servers is true, but not term by term.
    little = "E[N] - E[Q] - R*P[served]"
    with pytest.raises(derive.PrecisionError, match="it is 0 to within"):
        found[little]
    value, error = value_within(found, measure_named(little), 1e-40)
    assert abs(value) <= error <= 1e-40


def test_a_count_that_is_given_does_not_vary():
    for found in both_ways(LOMAX, 3, 2):
        assert found["E[N | N < 1]"] == found["Var[Q | Q == 3]"] == found["Var[N | N == 1]"] == 0


def test_a_density_that_is_infinite_at_the_end():
    for found in both_ways("survival(sqrt(Max(0, 1 - x/2)))", 3, 2):
        assert agrees(found["E[W | V > 2]"], mpmath.mpf(4) / 3, 12)
        assert agrees(found["P[W > 1, abandon | V > 2]"], mpmath.sqrt(0.5), 12)


def test_a_step_is_not_taken_on_noise():
    with pytest.raises(derive.PrecisionError):
        exact(ERLANG_A, 10**5, 10**4, digits=5)["floor(delay)"]


def test_without_servers():
    for found in both_ways(LOMAX, 20, 0):
        assert found["E[V]"] == found["Var[W]"] == found["Median[V]"] == np.inf
        assert agrees(found["Median[W]"], mpmath.sqrt(2) - 1, 14)
        assert agrees(found["P[Q == 20]"], stats.poisson.pmf(20, 20), 12)
        assert agrees(found["E[W | W < 1]"], mpmath.mpf(1) / 3, 14)


@pytest.mark.parametrize(
    ("law", "servers", "text", "reason"),
    [
        ("survival(1)", 22, "E[W | abandon]", "conditioned on abandon, which is impossible"),
        ("uniform(0, 2)", 22, "P[served | W > 3]", "conditioned on W > 3, which is impossible"),
        ("survival(1)", 22, "wait/abandon", r"undefined .* P\[abandon\] is 0"),
        (LOMAX, 0, "served_wait", "conditioned on served"),
        (LOMAX, 0, "Var[V]", r"undefined .* E\[V\] is infinite"),
        (LOMAX, 22, "sqrt(abandon - delay)", "not a real number"),
        (LOMAX, 22, "P[W > T]", "needs a deadline"),
        (LOMAX, 20.5, "P[N < 3]", "whole number of servers"),
        (LOMAX, 20.5, "Median[N]", "whole number of servers"),
    ],
)
def test_what_has_no_value_says_why(law, servers, text, reason):
    for found in both_ways(law, 20, servers):
        with pytest.raises(derive.InputError, match=reason):
            found[text]


def test_an_array_names_the_queue_that_has_no_value():
    with pytest.raises(derive.InputError, match="servers = 0"):
        exact(LOMAX, 20, [3, 0], function=verify.exact_array)["E[W | served]"]


def test_a_result_keeps_its_queue_to_itself():
    servers = np.array([[21.0], [22.0]])
    quick = exact(stats.gamma(2), [20, 19], servers, function=verify.exact_array)
    precise = exact(stats.gamma(2), 20, 22)
    servers[:] = 1
    assert quick["Var[W]"].shape == (2, 2)
    assert agrees(pickle.loads(pickle.dumps(quick))["Var[W]"][1, 0], precise["Var[W]"], 10)
    loaded = pickle.loads(pickle.dumps(precise))
    assert (loaded, loaded["Var[W]"]) == (precise, precise["Var[W]"])
    assert list(vars(quick)) == ["delay", "abandon", "wait", "tail", "service_level"]
    with pytest.raises(TypeError):
        list(precise)
