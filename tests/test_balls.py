"""The facts about real formulas that proofs rest on."""

import random

import mpmath
import pytest
import sympy
from flint import arb
from sympy import Lambda, Rational, S, exp, log, oo, pi, sin, sqrt

from derive._core import read_formula
from derive.functions import Area, InverseNormalSurvival, NormalHazard, NormalSurvival, Root
from derive.symbols import x
from tests.balls import exactly, meets
from verify._exact.balls.real.arithmetic import Unproved, coefficients, precision, variable
from verify._exact.balls.real.constants import limit_of, sign_of, vanishes
from verify._exact.balls.real.evaluate import value
from verify._exact.balls.real.signs import require_smooth, sign_on
from verify._exact.balls.real.spans import Span, range_on

u = sympy.Symbol("u", positive=True)


def read(text):
    return read_formula(text, {"x": x})


def plain(formula):
    return sympy.lambdify(x, formula.rewrite(sympy.erfc), "mpmath")


FORMULAS = [
    *(
        f"{f}(x/2 - 1/7)"
        for f in ["exp", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]
    ),
    *(
        f"{f}(x/2 - 1/7)"
        for f in ["asinh", "atanh", "erf", "erfc", "Ei", "LambertW", "Phibar", "phi", "h"]
    ),
    "log(x)*x^(1.37) + 2^x",
    "gamma(x) + uppergamma(1/3, x^2) - lowergamma(17/2, 3*x)",
    "Phibar_inv(x/2)",
    "m(3, x)/(1 + x)^7",
    "Abs(x - 2) + Max(x, x^2)",
]


@pytest.mark.parametrize("text", FORMULAS)
def test_taylor_coefficients_against_mpmath(text):
    formula, point = read(text), mpmath.mpf(0.75)
    with mpmath.workdps(60):
        expected = mpmath.taylor(plain(formula), point, 4)
    with precision(128):
        tight, wide = (
            coefficients(value(formula, {x: variable(at, 5)}), 5)
            for at in (arb(0.75), arb(0.74, 0.02))
        )
        for sharp, loose, true in zip(tight, wide, expected, strict=True):
            assert abs(sharp - exactly(true)) < 1e-25 and loose.overlaps(sharp)


@pytest.mark.parametrize(
    "text",
    ["1/x", "sqrt(x)", "log(x)", "Abs(x - 1/1000)", "floor(x)", "asin(1 - x)", "Ei(x)", "gamma(x)"],
)
def test_there_is_no_series_at_a_singular_point(text):
    with precision(64), pytest.raises(Unproved):
        value(read(text), {x: variable(arb(0, 0.01), 3)})


def random_formula(rng, depth):
    if not depth:
        return rng.choice(
            [x, x, Rational(rng.randint(-9, 9), 4), x - Rational(rng.randint(1, 9), 3)]
        )
    a, b = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    forms = [a + b, a - b, a * b, a / (1 + b**2), exp(-(a**2)), sin(a), sympy.tanh(a), a**2]
    return rng.choice(
        [*forms, log(1 + a**2), sqrt(1 + a**2), NormalSurvival(a), 1 / (x + 1) ** 3 - a]
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_sample_contradicts_a_range_or_a_sign(seed):
    rng, shown = random.Random(seed), 0
    for _ in range(12):
        formula, start = random_formula(rng, 2) + Rational(rng.randint(-2, 2), 2), rng.randint(0, 2)
        end = rng.choice([start + 1, start + 5, oo])
        points = [start + (min(end, 40) - start) * Rational(k, 41) for k in range(1, 41)]
        with mpmath.workdps(40):
            values = [plain(formula)(mpmath.mpf(point.p) / point.q) for point in points]
        with precision(96):
            span = range_on(
                formula, Span(arb(start), arb.pos_inf() if end is oo else arb(int(end)))
            )
            assert all(span.low - 1e-25 <= exactly(v) <= span.high + 1e-25 for v in values), formula
        if (side := sign_on(formula, S(start), S(end))) is not None:
            shown += 1
            assert all(side * v >= -1e-30 and (side or abs(v) < 1e-30) for v in values), formula
    assert shown >= 4


@pytest.mark.parametrize(
    ("text", "end", "weak", "strict"),
    [
        ("exp(-x) - 1 + x", oo, 1, 1),
        ("sin(x) - x", oo, -1, -1),
        ("1/(1 + x^2) - exp(-x)", oo, 1, 1),
        ("1 + cos(x)", oo, 1, None),
        ("x^2 - 2*x + 1", oo, 1, None),
        ("1/3 - x", Rational(1, 3), 1, 1),
        ("(x - 1)^2 - 1e-60", oo, None, None),
        ("1 - x/1e30", oo, None, None),
        ("x - 1e-300", 1, None, None),
        ("tanh(x) - (exp(2*x) - 1)/(exp(2*x) + 1)", oo, 0, None),
    ],
)
def test_signs(text, end, weak, strict):
    assert [sign_on(read(text), S.Zero, S(end), s) for s in (False, True)] == [weak, strict]


@pytest.mark.parametrize(
    "text", ["1/(x - 1)", "tan(x)", "sqrt((x - 1)^2*exp(x))", "log(1 + cos(x))"]
)
def test_a_singular_point_inside_is_not_smooth(text):
    with pytest.raises(Unproved):
        require_smooth(read(text), S.Zero, oo)


ROOT = Root(Lambda(u, 1 - exp(-u) / 2 - exp(-u / 5) / 2), Rational(1, 5), 0, oo)
LAMBERT = sympy.LambertW(-exp(-2), -1)
ZEROS = [
    sqrt(3 * x + 6) - sqrt(3) * sqrt(x + 2),
    1 / (1 + 1 / (x + exp(x))) - (x + exp(x)) / (1 + x + exp(x)),
    exp(log(x) * (1 + sqrt(2))) - x * x ** sqrt(2),
    log(12 * exp(x) / (x + 1)) - 2 * log(2) - log(3) - x + log(x + 1),
    NormalHazard(-x) * (1 - NormalSurvival(x)) - exp(-(x**2) / 2) / sqrt(2 * pi),
    sympy.erfc(InverseNormalSurvival(x / 3) / sqrt(2)) - 2 * x / 3,
    sin(x) ** 4 - (1 - sympy.cos(x) ** 2) ** 2,
    (exp(-ROOT) + exp(-ROOT / 5)) ** 2 - Rational(64, 25),
    LAMBERT**2 * exp(2 * LAMBERT) - exp(-4),
    Area(Lambda(u, 2 * exp(sin(u))), 0, x) - 2 * Area(Lambda(u, exp(sin(u))), 0, x),
]


@pytest.mark.parametrize("zero", ZEROS, ids=range(len(ZEROS)))
def test_an_identity_is_shown_and_a_near_one_is_not(zero):
    near = {x: Rational(4, 7)}
    assert vanishes(zero, near)
    for slip in (Rational(1, 10**200), exp(-1000 * x), (x - Rational(4, 7)) ** 9):
        assert not vanishes(zero + slip, near)


def test_a_constant_that_is_too_small_to_see_has_no_sign_or_the_right_one():
    assert sign_of(sympy.cosh(1) ** 2 - sympy.sinh(1) ** 2 - 1) == 0
    assert sign_of(exp(Rational(1, 10**300)) - 1) in (1, None)


def test_limits_at_ends():
    assert limit_of(NormalSurvival(log(x)), S.Zero, 1) == 1
    assert limit_of(exp(-1 / x), S.Zero, 1) == 0
    assert limit_of(sympy.atan(1 / (x - 1)), S.One, -1) == -pi / 2
    assert limit_of((1 - exp(-x)) / x, S.Zero, 1) == 1
    with pytest.raises(Unproved):
        limit_of(sin(x), oo, -1)


def test_integrals_with_singular_and_infinite_ends():
    with precision(96), mpmath.workdps(40):
        found = value(Area(Lambda(u, exp(-u) / u ** Rational(2, 3)), 0, oo))
        assert meets(found, mpmath.gamma(mpmath.mpf(1) / 3), 35) and found.rad() < 1e-18
        with pytest.raises(Unproved, match="converge"):
            value(Area(Lambda(u, 1 / (1 + u)), 0, oo))
