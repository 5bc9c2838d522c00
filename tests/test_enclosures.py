import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import flint
import mpmath
import pytest
import scipy.stats
from flint import arb

import derive
import verify
from tests.balls import meets
from tests.gallery import GALLERY, HYPEREXPONENTIAL
from verify._exact.balls.real.arithmetic import precision

pytestmark = pytest.mark.filterwarnings("error::derive.AccuracyWarning")

MEASURES = ("delay", "abandon", "wait", "tail", "service_level")
REFERENCE = json.loads((Path(__file__).parent / "data" / "exact.json").read_text())
QUEUE = dict(arrival_rate=20, service_rate="1/3", servers=62, deadline="1/3")

AWKWARD = [
    "survival(2^(-floor(x)))",
    "survival(exp(-x - floor(x)))",
    "cdf(1 - 1/ceiling(2*x))",
    "density(6*x*(1 - x))",
    "density(exp(-x)/sqrt(pi*x))",
    "density(Max(0, 1 - Abs(x - 1)))",
    "density(0.3333333333333*Heaviside(3 - x))",
    "density(exp(-x^4)/gamma(5/4))",
    "hazard(Piecewise((1/(2 - x), x < 2), (0, True)))",
    "hazard(exp(sin(x)))",
    "survival(Min(exp(-x/2), 1/(1 + x^2)))",
    "survival((1 - exp(-x))/x)",
    "survival(erfc(sqrt(x)))",
    "survival(1/(1 + LambertW(x)))",
    "survival(1/cosh(x))",
    "survival(Phibar(x - 1))",
    "survival(2*acos(x/(1 + x))/pi)",
    "survival(1/(1 + asinh(x)))",
    "cdf(exp(-1/x))",
    "gamma(shape=9, mean=2)",
    "exponential(mean=1e-6)",
    "shifted(sqrt(2), balking(0.3, weibull(shape=0.7, scale=1)))",
]


def assert_agrees(law, digits=30, texts=(), **queue):
    balls, exact = (call(law, **queue, digits=digits) for call in (verify.enclose, verify.exact))
    for name in (*(row[0] for row in exact.table.rows), *texts):
        ball = balls[name]
        assert meets(ball, exact[name], digits), name
        assert ball.is_exact() or ball.rad() <= abs(ball) * arb(10) ** -digits, name


@pytest.mark.parametrize("case", REFERENCE, ids=lambda c: f"{c['law'][:12]}-{c['servers']}")
def test_reference_values_lie_within_their_balls(case):
    found = verify.enclose(**{key: value for key, value in case.items() if key not in MEASURES})
    with precision(200):
        for name in case.keys() & set(MEASURES):
            quoted, ball = Decimal(case[name]), getattr(found, name)
            half_a_unit = arb(10) ** (quoted.adjusted() - 23) / 2 if quoted else 0
            assert arb(arb(case[name]), half_a_unit).contains(ball), name


@pytest.mark.parametrize("law", GALLERY + AWKWARD)
def test_balls_and_exact_values_check_each_other(law):
    assert_agrees(law, **QUEUE, digits=20)
    assert_agrees(law, **QUEUE | {"arrival_rate": 10**6, "servers": 2 * 10**6 + 0.5}, digits=20)


@pytest.mark.parametrize("load", [Fraction(1, 100), 1, 10**3, 10**6, 10**12])
@pytest.mark.parametrize("share", ["1/2", "1 + 1/sqrt(R)", "2"])
def test_every_load(load, share):
    servers = f"({share})*R".replace("R", f"({load})")
    assert_agrees(HYPEREXPONENTIAL, **QUEUE | {"arrival_rate": f"{load}/3", "servers": servers})


TEXTS = [
    "Var[W]",
    "E[W^3 | abandon]",
    "E[V*W | W > T]",
    "P[abandon | W >= 1 and V < 3]",
    "P[W == 1]",
    "E[max(W - T, 0)]",
    "P[W < 1 | abandon]",
    "Cov[W, Q]",
    "P[Q == 3]",
    "P[Q > 40]",
    "E[Q^2 | Q <= 30 and served]",
    "E[N]",
    "Var[N]",
    "P[N == 0]",
    "P[N <= 40]",
    "E[N | N > 40]",
    "SD[V | V > 0]",
    "Quantile[W, 0.9]",
    "Quantile[W, 0.99]",
    "Quantile[W, 0.01]",
    "Median[V | abandon]",
    "Quantile[Q, 0.95]",
    "Median[N]",
]


@pytest.mark.parametrize("text", TEXTS)
def test_text_measures(text):
    law = "balking(0.1, mixture([1/4, 3/4], [deterministic(1), lomax(shape=3, scale=8)]))"
    assert_agrees(law, 15, [text], **QUEUE | {"servers": 45})


def test_the_law_of_a_long_queue():
    queue = dict(arrival_rate=10**6, service_rate=1, servers=9 * 10**5)
    assert_agrees("exponential(mean=1)", 12, ["P[Q == 100100]", "P[Q > 99000]", "Var[N]"], **queue)


def test_the_number_in_the_system_is_poisson_to_300_digits():
    found = verify.enclose(
        "exponential(mean=1)", arrival_rate=2, service_rate=1, servers=2, digits=300
    )
    with precision(1200):
        assert found.delay.contains(1 - 3 * arb(-2).exp())
        assert found.delay.rad() < arb(10) ** -300


@pytest.mark.parametrize(
    ("family", "shapes"), [("beta", (2.3, 3.7)), ("invgauss", (0.8,)), ("exponweib", (2.3, 3.7))]
)
def test_scipy_laws(family, shapes):
    assert_agrees(getattr(scipy.stats, family)(*shapes), 12, **QUEUE)


def test_no_servers():
    found = verify.enclose("lomax(shape=3, scale=2)", **QUEUE | {"servers": 0})
    assert found.abandon == 1 and found.wait.contains(1) and found.queue_length.contains(20)
    assert found.offered_wait == arb.pos_inf() and found.served_wait is None
    with pytest.warns(derive.AccuracyWarning, match="wait"):
        endless = verify.enclose("lomax(shape=1, scale=2)", **QUEUE | {"servers": 0})
    assert not endless.wait.is_finite() and not endless.wait > 0


def test_what_is_exactly_0_is_exact_or_warns():
    assert verify.enclose("uniform(0, 6)", **QUEUE | {"deadline": 6}).tail.is_zero()
    found = verify.enclose("exponential(mean=3)", **QUEUE, digits=5)
    with pytest.warns(derive.AccuracyWarning, match="not to 5 digits"):
        assert found["wait - 3*abandon"].contains(0)


@pytest.mark.parametrize(
    "law",
    [
        "hazard((x - sqrt(2))^2 - 1e-40)",
        "density(exp(-x)*(1 - 2*exp(-1e40*(x - 1.2345)^2)))",
        "survival(exp(-(x - 1)^3 - 1 + 1e-30*x))",
    ],
)
def test_a_formula_that_passes_for_a_law_in_floats_is_refused(law):
    with pytest.raises(derive.PrecisionError, match="not proved to be a law"):
        verify.enclose(law, **QUEUE)


def test_refusals_name_their_cause():
    with pytest.raises(derive.PrecisionError, match="stable"):
        verify.enclose("survival(1)", **QUEUE | {"servers": 60})
    with pytest.raises(derive.InputError, match="symbols"):
        verify.enclose("exponential(mean=m)", **QUEUE)
    found = verify.enclose("uniform(0, 6)", arrival_rate=20, service_rate=1, servers=20.5)
    for text, cause in [
        ("E[W | W > 7]", "impossible"),
        ("P[N == 3]", "whole"),
        ("tail", "deadline"),
    ]:
        with pytest.raises(derive.InputError, match=cause):
            found[text]


def test_a_result_pickles_and_prints():
    found = verify.enclose("uniform(0, 6)", **QUEUE)
    again = pickle.loads(pickle.dumps(found))
    assert again.abandon.contains(found.abandon) and again.abandon.rad() < 1e-30
    assert again["Var[W]"].overlaps(found["Var[W]"])
    assert "0.0294830822365713178890760429933" in repr(found)


def test_threads_leave_flint_as_it_was():
    before = flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec
    with ThreadPoolExecutor(3) as pool:
        found = list(
            pool.map(lambda d: verify.enclose("uniform(0, 6)", **QUEUE, digits=d), (5, 60, 25))
        )
    assert (flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec) == before
    assert found[1].wait.rad() < 1e-60 and all(f.wait.overlaps(found[1].wait) for f in found)


@pytest.mark.parametrize("call", [verify.enclose, verify.exact, verify.exact_array])
def test_an_event_keeps_its_meaning_where_the_deadline_or_the_servers_are_0(call):
    found = call("exponential(mean=1)", arrival_rate=5, service_rate=1, servers=0, deadline=0)
    assert float(found["P[Q > -n]"]) == pytest.approx(1 - mpmath.exp(-5), rel=1e-10)
    for text in ("P[T*W >= T]", "P[T*W > 0]", "P[sqrt(n)*(V - W) > 0]"):
        with pytest.raises(derive.InputError, match="may be 0"):
            found[text]
