"""Constants and closed forms of awkward laws, against values from scipy and mpmath."""

import dataclasses
import math
from functools import cached_property

import mpmath
import pytest
import sympy
from scipy import integrate, optimize, special, stats

import derive
import verify
from derive import laws
from derive._core.precise.contexts import context
from derive._core.precise.functions import SPECIAL
from derive.laws._piece import Piece
from derive.symbols import x
from tests.test_grammar import value
from verify._exact.floats.law import float_law
from verify._exact.precise.law import precise_law

QUEUE = {"arrival_rate": 50 / 3, "service_rate": 1 / 3}


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


def by_hazard(spent, end):
    return integrate.quad(lambda at: math.exp(-spent(at)), 0, end, epsabs=0, epsrel=1e-12)[0]


def test_a_gompertz_hazard_with_symbols():
    law = derive.patience("hazard(b*exp(c*x))")
    assert law.never_leave == 0
    assert value(law.mean, b=1, c=1) == close(math.e * special.exp1(1))
    assert value(law.quantile, b=1, c=1, gamma=0.3) == close(math.log(1 - math.log(0.7)))


@pytest.mark.parametrize("growth", [0.01, 1, 1.5, 2, 3, 40])
def test_a_gompertz_hazard_at_any_growth(growth):
    law, level = derive.patience(f"hazard(0.005*exp({growth}x))"), 0.005 / growth
    assert law.never_leave == 0
    assert value(law.mean) == close(math.exp(level) * special.exp1(level) / growth)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("density(0.7*exp(-x/100)/100 + 0.3*phi((x-60)/5)/5)", 88),
        ("density(phi((x-116)/3.81)/3.81)", 116),
        ("density(exp(-x)/2 + phi((x-5000)/0.01)/0.02)", 2500.5),
        ("density(sqrt(3/(2*pi*x^3))*exp(-3*(x-2)^2/(8*x)))", 2),
        ("density((sqrt(x/2)+sqrt(2/x))/x*phi(2*(sqrt(x/2)-sqrt(2/x))))", 2.25),
        ("cdf(Phi(2*(sqrt(x/2)-sqrt(2/x))))", 2.25),
        ("density(6x(1-x))", 0.5),
        ("density(sin(x)/2)", math.pi / 2),
        ("density(2*sqrt(2)/(pi*(1 + x^4)))", math.sqrt(0.5)),
        ("hazard(tanh(x))", math.pi / 2),
        ("hazard(exp(x^2))", by_hazard(lambda at: special.erfi(at) * math.sqrt(math.pi) / 2, 3)),
        ("hazard(x - floor(x))", by_hazard(lambda at: at**2 / 2, 1) / (1 - math.exp(-0.5))),
        ("hazard(1 + tanh(5x))", by_hazard(lambda at: at + math.log(math.cosh(5 * at)) / 5, 30)),
        ("survival(1/gamma(floor(x) + 2))", math.e - 1),
        ("gamma(shape=3200, mean=2)", 2),
        ("survival(0.7^floor(x))", 1 / 0.3),
        ("survival(0.99^floor(60x))", 100 / 60),
        ("survival(1/(1 + floor(x))^3)", special.zeta(3)),
        ("survival(1/(1 + floor(x)^2))", (1 + math.pi / math.tanh(math.pi)) / 2),
        ("survival(1/(1 + floor(x)))", math.inf),
        ("hazard(Heaviside(2 - x)/(2 - x)^2)", 2 * math.exp(0.5) * special.expn(2, 0.5)),
    ],
)
def test_means(text, mean):
    law = derive.patience(text)
    assert law.never_leave == 0
    assert value(law.mean) == close(mean)


def test_a_sum_of_slowly_falling_steps_has_every_digit():
    mean = derive.patience("survival(1/(1 + floor(3x + 1/2)^2))").mean
    assert abs((mean - sympy.pi * sympy.coth(sympy.pi) / 6).evalf(45, maxn=50, chop=1e-40)) == 0


@pytest.mark.parametrize(
    ("text", "values", "rate", "growth"),
    [
        ("hazard(a*b^x)", {"a": 3, "b": 2}, 3, math.log(2)),
        ("hazard(a*b^x)", {"a": 3, "b": 0.5}, 3, -math.log(2)),
        ("hazard(exp((a - b)*x))", {"a": 1, "b": 3}, 1, -2),
        ("hazard(exp((a - b)*x))", {"a": 3, "b": 1}, 1, 2),
        ("hazard(exp((b - 200)*x))", {"b": 201}, 1, 1),
        ("hazard(exp((b - 200)*x))", {"b": 199.99}, 1, -0.01),
    ],
)
def test_a_hazard_that_grows_or_dies_out_by_its_symbols(text, values, rate, growth):
    law, level = derive.patience(text), rate / growth
    mean = math.exp(level) * special.exp1(level) / growth if growth > 0 else math.inf
    assert value(law.never_leave, **values) == close(0 if growth > 0 else math.exp(level))
    assert value(law.mean, **values) == close(mean)
    quantile = math.log1p(-math.log(0.9) / level) / growth
    assert value(law.quantile, gamma=0.1, **values) == close(quantile)


def test_an_implicit_integral_that_only_some_values_make_infinite():
    law = derive.patience("hazard(x^(b - 1)/(1 + x^2))")
    assert value(law.never_leave, b=1) == close(math.exp(-math.pi / 2))
    assert (value(law.mean, b=1), value(law.never_leave, b=3)) == (math.inf, 0)
    mean = integrate.quad(lambda at: math.exp(math.atan(at) - at), 0, 60, epsrel=1e-12)[0]
    assert value(law.mean, b=3) == close(mean)


@pytest.mark.parametrize(
    ("text", "p", "mean"),
    [
        ("survival(p^floor(x))", 0.7, 1 / 0.3),
        ("survival((1 - p)^floor(x))", 0.3, 1 / 0.3),
        ("survival(p^x)", 0.7, -1 / math.log(0.7)),
    ],
)
def test_a_power_that_is_a_law_for_some_bases(text, p, mean):
    assert value(derive.patience(text).mean, p=p) == close(mean)


def test_conditions_on_a_hypergeometric_function_are_decided():
    found = derive.ed_qed("hazard(x^2/(1 + x^4))").delta_star
    left = math.exp(-integrate.quad(lambda at: at**2 / (1 + at**4), 0, 1)[0])
    expected = stats.norm.isf(0.05 / left) * math.sqrt(left / 2)
    assert value(found, T=1, alpha=0.05, mu=1) == close(expected)


def test_the_fewest_who_never_leave_make_the_mean_infinite():
    law = derive.patience("hazard(1000*exp(-x))")
    assert (law.never_leave, law.mean) == (sympy.exp(-1000), sympy.oo)
    assert verify.exact_array(law, **QUEUE, servers=0).wait == math.inf


def test_a_geometric_law_with_a_symbol():
    law = derive.patience("survival(exp(-c*floor(x)))")
    assert value(law.mean, c=0.4) == close(1 / (1 - math.exp(-0.4)))
    assert value(law.truncated_mean, c=0.4, x=1.5) == close(1 + math.exp(-0.4) / 2)
    assert value(law.quantile, c=0.4, gamma=0.6) == 3


def wait_by_scipy(truncated_mean, edges, servers):
    """The mean wait, from the formulas of Baccelli & Hebuterne."""
    arrival, service = QUEUE.values()

    def integral(weight):
        def integrand(at):
            mean = truncated_mean(at)
            return weight(mean) * math.exp(arrival * mean - servers * service * at)

        return integrate.quad(integrand, 0, 40, points=edges, epsabs=0, limit=200)[0]

    calls = stats.poisson(arrival / service)
    idle = calls.cdf(servers - 1) / calls.pmf(servers - 1)
    return arrival * integral(lambda mean: mean) / (idle + arrival * integral(lambda mean: 1))


@pytest.mark.parametrize(
    ("spec", "survival", "edges"),
    [
        ("hazard(0.005*exp(2x))", stats.gompertz(0.0025, scale=0.5).sf, [1, 3]),
        ("gamma(shape=3200, mean=2)", stats.gamma(3200, scale=2 / 3200).sf, [1.8, 2, 2.2]),
        ("density(6x(1-x))", stats.beta(2, 2).sf, [1]),
        ("survival(0.7^floor(x))", lambda at: 0.7 ** math.floor(at), [1, 2, 3, 4, 5, 6]),
        (stats.invgauss(2 / 3, scale=3), stats.invgauss(2 / 3, scale=3).sf, [1, 3]),
    ],
    ids=["gompertz", "gamma", "beta", "geometric", "invgauss"],
)
def test_optima(spec, survival, edges):
    def slope(at, _):
        return [survival(at)]

    area = integrate.solve_ivp(
        slope, (0, 40), [0], rtol=1e-10, atol=1e-12, dense_output=True, max_step=0.1
    ).sol
    servers = int(verify.optimal(spec, **QUEUE, wait=0.3).servers)
    fewer, enough = (
        wait_by_scipy(lambda at: area(at)[0], edges, n) for n in (servers - 1, servers)
    )
    assert fewer > 0.3 >= enough
    assert verify.exact_array(spec, **QUEUE, servers=servers).wait == pytest.approx(
        enough, rel=1e-6
    )


@pytest.mark.parametrize(
    "frozen",
    [
        stats.invgauss(2 / 3, scale=3),
        stats.beta(1.5, 2.5),
        stats.norm(116, 3.81),
        stats.norm(180, 1),
        stats.geom(0.2, loc=-1),
        stats.truncnorm(-1, 2, loc=2, scale=1.5),
        stats.fatiguelife(0.5, scale=2),
        stats.betaprime(2, 3),
        stats.f(3, 7),
        stats.pareto(2.5, loc=-1, scale=2),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_frozen_distributions(frozen):
    law = derive.patience(frozen)
    assert value(law.mean) == close(frozen.mean())
    assert value(law.quantile, gamma=0.3) == close(frozen.ppf(0.3))
    assert derive.patience(str(law)) == law


GAMMA = stats.make_distribution(stats.gamma)(a=2.5)
PARTS = [stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=4)]


@pytest.mark.parametrize(
    ("variable", "mean"),
    [
        (stats.Normal(mu=10, sigma=1), 10),
        (stats.truncate(stats.Normal(mu=1, sigma=2), lb=0), stats.truncnorm.mean(-0.5, 99, 1, 2)),
        (stats.Mixture(PARTS, weights=[0.3, 0.7]), 1.9),
        (stats.exp(stats.Normal()), math.exp(0.5)),
        (2 * GAMMA + 1, 6),
        (GAMMA**2, 8.75),
        (1 / GAMMA, 2 / 3),
        (1 / stats.Uniform(a=1, b=2), math.log(2)),
        (stats.abs(stats.Uniform(a=-1, b=3)), 1.25),
    ],
    ids=[
        "normal",
        "truncated",
        "mixture",
        "exp",
        "moved",
        "power",
        "reciprocal",
        "bounded",
        "folded",
    ],
)
def test_random_variables(variable, mean):
    assert value(derive.patience(variable).mean) == close(mean)


def test_mass_below_zero_is_cut_off_aloud_or_refused():
    with pytest.warns(UserWarning, match=r"2\.87e-07 below 0"):
        derive.patience(stats.norm(5, 1))
    with pytest.raises(derive.InputError, match=r"0\.0228 below 0"):
        derive.patience(stats.norm(2, 1))


@pytest.mark.parametrize(
    ("text", "frozen"),
    [
        ("uniform(2, 7)", stats.uniform(2, 5)),
        ("shifted(2, exponential(mean=3))", stats.expon(2, 3)),
        ("shifted(2, weibull(shape=2, scale=3))", stats.weibull_min(2, 2, 3)),
    ],
    ids=["uniform", "exponential", "weibull"],
)
def test_the_ed_wait_rule_of_a_shifted_law(text, frozen):
    rule = derive.ed(text).gamma_star("wait")
    (bound,) = rule.free_symbols
    point = optimize.brentq(
        lambda at: 2 + integrate.quad(frozen.sf, 2, at)[0] - 3, 2, 7, xtol=1e-14
    )
    assert value(rule, **{bound.name: 3}) == close(frozen.cdf(point))


def test_a_hazard_that_waves_for_ever():
    law = derive.patience("hazard(1 + sin(x)^2/(1 + x))")

    def slopes(at, state):
        return [1 + math.sin(at) ** 2 / (1 + at), math.exp(-state[0])]

    mean = integrate.solve_ivp(slopes, (0, 50), [0, 0], "DOP853", rtol=1e-13, atol=1e-14).y[1, -1]
    assert value(law.mean) == close(mean)


def test_a_constant_hazard_may_have_symbols_but_not_another_time():
    assert str(derive.patience("hazard(a/s)").mean) == "s/a"
    with pytest.raises(derive.InputError, match="no x"):
        derive.patience("hazard(2*y)")


def test_a_guessed_order_of_breakpoints_is_told():
    text = "density(Heaviside(a - x)/(2*a) + Heaviside(b - x)/(2*b))"
    with pytest.warns(UserWarning, match="hold only if [ab] < [ab]"):
        law = derive.patience(text)
    assert law.subs(a=1, b=3).mean == law.subs(a=3, b=1).mean == 1


@pytest.fixture
def uncached():
    yield
    for cache in (float_law, precise_law):
        cache.cache_clear()


@pytest.mark.parametrize("name", ["first", "last", "density", "area", "whole_area"])
def test_the_exact_side_refuses_a_piece_that_is_slightly_off(name, monkeypatch, uncached):
    true = getattr(Piece, name).func
    slipped = cached_property(lambda piece: true(piece) * sympy.Rational(9999, 10000))
    slipped.__set_name__(Piece, name)
    law = laws.hazard(sympy.Piecewise((x + len(name), x < 1), (sympy.Rational(5, 7), True)))
    fresh = tuple(dataclasses.replace(piece) for piece in law._shape.pieces)
    monkeypatch.setattr(Piece, name, slipped)
    law = dataclasses.replace(law, _shape=dataclasses.replace(law._shape, pieces=fresh))
    with pytest.raises(derive.PrecisionError, match="fails its check against the law as stated"):
        verify.exact(law, **QUEUE, servers=48)


def test_a_check_of_a_law_with_a_slip_does_not_agree(monkeypatch, uncached):
    true = Piece.first.func
    monkeypatch.setattr(Piece, "first", property(lambda piece: true(piece) * 99 / 100))
    with pytest.raises(derive.PrecisionError, match="fails its check"):
        verify.rate("exponential(mean=3.217)", "qed", "delay")


def test_the_exact_side_beside_an_essential_zero():
    found = verify.exact("hazard(Heaviside(2 - x)/(2 - x)^2)", **QUEUE, servers=48, digits=15)
    edge = mpmath.expint(2, 0.5) * 2

    def truncated_mean(at):
        rest = (2 - at) * special.expn(2, 1 / (2 - at)) if at < 2 else 0
        return math.exp(0.5) * (float(edge) - rest)

    assert float(found.wait) == pytest.approx(wait_by_scipy(truncated_mean, [1, 2], 48), rel=1e-8)


def test_a_frechet_law_with_a_symbol():
    law = derive.patience("cdf(exp(-x^(-a)))")
    assert value(law.mean, a=3) == close(special.gamma(2 / 3))
    assert value(law.mean, a=0.5) == math.inf


@pytest.mark.parametrize("a", [1e-30, -1e-30, -0.5, -3 + 1e-15, -20.3, -255.5, -1000.3])
@pytest.mark.parametrize("z", [1e-30, 0.99, 127])
def test_the_incomplete_gamma_function_of_any_order(a, z):
    mp = context(256)
    found = SPECIAL["uppergamma"](mp, mp.mpf(a), mp.mpf(z))
    with mpmath.workprec(1024):
        assert abs(found / mpmath.gammainc(a, z) - 1) < 2**-250
