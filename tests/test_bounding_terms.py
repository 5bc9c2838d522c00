"""Each term that bounds an error has a check that passes with it, and fails without it."""

import re
import sys
from contextlib import contextmanager
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, arb_poly
from mpmath import exp, inf, mpf, quad
from sympy import Rational, S, oo

import derive
from derive._model import Weight, measure_named, regime_named
from derive.symbols import R, beta, mu, t, x
from tests.balls import exactly, meets
from verify._checks.proofs import far, interpolation
from verify._checks.proofs.boxes import Box
from verify._checks.proofs.claim import Claim
from verify._checks.proofs.interpolation import Axis
from verify._checks.proofs.near import Near
from verify._checks.proofs.readers import AtBalls
from verify._checks.proofs.setting import Setting
from verify._exact.balls.law import stretches
from verify._exact.balls.queue.erlang import poisson_tail
from verify._exact.balls.queue.means import BallQueue, means
from verify._exact.balls.queue.quadrature import Integrals
from verify._exact.balls.real.arithmetic import precision
from verify._exact.balls.real.curves import Curve
from verify._exact.balls.real.models import Model

ROOT = Path(__file__).parent.parent
LAW = derive.patience("exponential(mean=1)")
CHECKS = {}


@contextmanager
def without(*names):
    """What was computed without a term must not stay in a cache."""
    modules = [
        m for k, m in sys.modules.items() if k.startswith("verify.") and "allowance" in vars(m)
    ]
    with pytest.MonkeyPatch.context() as patch:
        for module in modules:
            before = module.allowance
            patch.setattr(
                module,
                "allowance",
                lambda n, b, before=before: arb(0) if n in names else before(n, b),
            )
        stretches._ball_law.cache_clear()
        try:
            yield
        finally:
            stretches._ball_law.cache_clear()


def checks(*names):
    def register(check):
        CHECKS.update(dict.fromkeys(names, check))
        return check

    return register


def density(arrival, drain):
    return lambda v: exp(arrival * (1 - exp(-v)) - drain * v)


@checks("free servers")
def the_number_in_the_system_is_poisson():
    waiting = measure_named("delay").quantity.weights[0]
    found = means(BallQueue(LAW, S.One, S.One, S.One, None), [waiting, Weight()], 40)
    return meets(found[waiting], 1 - exp(-1), 25)


@checks("rise on a panel", "rough panel")
def a_rough_integral_holds_a_narrow_peak():
    law = stretches.ball_law(LAW)
    (found,) = Integrals(law, arb(3000), arb(2000)).over([()], law.origin, None, -2)
    return meets(found, quad(density(3000, 2000), [0, 0.3, 0.4, 0.5, 1]), 10)


@checks("tail")
def a_slow_decay_keeps_its_tail():
    law = stretches.ball_law(derive.patience("deterministic(0)"))
    (found,) = Integrals(law, arb(1), arb(1) / 64).over([()], law.origin, None, 20)
    return found.contains(64)


@checks("rest of a Poisson tail")
def a_far_tail_keeps_its_last_terms():
    count, mean = 10**9, 10**9 - 2 * 10**6
    first = exp(count * mpmath.log(mean) - mean - mpmath.loggamma(count + 1))
    ratios = np.cumprod(mean / np.arange(count + 1, count + 30_000))
    return meets(poisson_tail(count, arb(mean), above=True), first * (1 + ratios.sum()), 9)


@checks("Lagrange remainder")
def a_model_holds_a_function_near_its_pole():
    return Model.of(lambda z: 1 / z, arb(1), arb(0.375))(arb(-1)).overlaps(arb(8) / 5)


@checks("Cauchy remainder")
def a_model_holds_a_steep_exponential():
    return Model(arb_poly([0, 20])).exp()(arb(1)).overlaps(arb(20).exp())


@checks("error of an exponent")
def an_exponent_passes_on_its_error():
    return Model(arb_poly([1, 1]), arb(0.5)).exp()(arb(1)).contains(arb(2.499).exp())


@checks("error of a product")
def a_product_passes_on_both_errors():
    product = Model(arb_poly([1, 1]), arb(0.5)) * Model(arb_poly([2, 1]), arb(0.25))
    return product(arb(1)).contains(2.5 * 3.25)


@checks("end of an integral")
def a_slow_integral_keeps_its_end():
    with precision(64):
        return Curve((1 + x) ** Rational(-17, 16), S.Zero, oo).primitive().whole().contains(16)


@checks("rough cell")
def a_singular_integral_keeps_its_start():
    return (
        Curve(1 / sympy.sqrt(x), S.Zero, S.One)
        .primitive()
        .at(arb(2) ** -400)
        .contains(arb(2) ** -199)
    )


def claim(measure, formula=S.Zero, box=None, **values):
    box = Box(box or {})
    values = {s: S(values.get(s.name, 1)) for s in (mu, beta, t) if s not in box.sides}
    setting = Setting(LAW, regime_named("qed"), measure_named(measure), values, box)
    return Claim(setting, S(formula), S.Zero, S(10))


FAR_TERMS = ("Taylor remainder", "kept terms far out", "density far out")
SMALL, REACH = mpf(0.25), mpf(0.5)


def alone(name, piece, start, end):
    """With two terms kept, one of the three bounds against the integral that it is for."""
    with without(*{*FAR_TERMS} - {name}):
        bound = far._remainder(claim("delay").bells[0], {}, exactly(SMALL), exactly(REACH), 2)[1]
    return bound >= exactly(abs(quad(piece, [start, start + 2, end])) / SMALL**2) > 0


def true(u):
    return density(SMALL**-2, SMALL**-2 + 1 / SMALL)(SMALL * u)


def kept(u):
    return exp(-u - u**2 / 2) * (1 + SMALL * u**3 / 6)


@checks("Taylor remainder")
def the_remainder_near_the_peak():
    return alone("Taylor remainder", lambda u: true(u) - kept(u), 0, REACH / SMALL)


@checks("kept terms far out")
def the_kept_terms_far_out():
    return alone("kept terms far out", kept, REACH / SMALL, inf)


@checks("density far out")
def the_density_far_out():
    return alone("density far out", true, REACH / SMALL, inf)


@checks("formula times remainder")
def a_large_formula_magnifies_the_remainder_of_the_denominator():
    load, own = 10**4, claim("delay", 10**6)
    part = far.Far(own, Box({}), S(load), 2)
    series = part._polynomials(AtBalls({}))[0](arb(1) / 100)
    error = Near(own, Box({R: (S(load), S(load))}), 80).middle[0] * 100
    return part.remainders[0] >= abs(error - series)


@checks("remainder of the formula")
def a_formula_has_more_than_its_terms():
    series = claim("delay", 1 / (1 + 1 / R**2)).series
    assert series.terms == (1, 0, 0)
    return series.rest(Box({}), S(10), S.Zero) >= 1 - 1 / (1 + arb(1) / 100)


def greatest(function, count, error):
    values = np.array([function(node) for node in interpolation.nodes(count)], dtype=object)
    errors = interpolation.errors_of([Axis(count, arb(error), arb(0))])
    return interpolation.greatest_ratio(values, np.full(count, arb(1)), errors)[1]


@checks("interpolation")
def a_function_that_vanishes_at_the_nodes():
    norm = iter([(arb(2), arb(4 * 2**3), arb(0))])  # of its third Taylor coefficient, which is 4
    axis = interpolation.axis_for(norm, (arb(1), arb(1)))
    return axis.nodes == 3 and greatest(lambda s: 4 * s**3 - 3 * s, 3, axis.top) >= 1


@checks("Lebesgue constant")
def an_error_is_magnified_by_interpolation():
    nodes = np.cos(np.pi * (np.arange(8) + 0.5) / 8)
    others = (np.delete(nodes, k) for k in range(8))
    worst = sum(abs(np.prod((1 - o) / (n - o))) for n, o in zip(nodes, others, strict=True))
    return interpolation.errors_of([Axis(8, arb(0), arb(0)), Axis(1, arb(1), arb(0))])[0] >= worst


@checks("bend between grid points")
def a_peak_between_grid_points():
    return greatest(lambda s: 4 - (s - 0.017) ** 2, 3, 0) >= 4


def norms(measure, symbol, middle, reach, **values):
    """At R = 16, on a side so short that the norm is that of its middle."""
    radius = Rational(1, 2**20)
    side = {symbol: (middle - radius, middle + radius)}
    own = claim(measure, box=side, **values)
    box = Box({**side, R: (S(16), S(16))})
    return Near(own, box, 20)._norms(box.along(symbol, 31), arb(reach) * 2**20)


def whole_line(grade, weight=lambda v: 1):
    return quad(lambda v: weight(v) * density(16, 16 + 4 * grade)(v), [-3, -1, 0, 1, 9])


@checks("change of the rates")
def the_norm_holds_the_second_derivative():
    second = whole_line(0, lambda v: (4 * v) ** 2 / 2)
    return norms("delay", beta, S.Zero, 2)[1] >= exactly(second * 2**2)


@checks("norm of the free side")
def the_norm_holds_the_free_servers():
    return norms("delay", beta, S(2), 2**-10)[1] >= exactly(whole_line(2))


@checks("moving deadline")
def the_norm_holds_the_slope_in_the_deadline():
    slope = mpmath.diff(lambda s: exp(-s / 4) * quad(density(16, 32), [s / 4, 1, 9]), mpf(1) / 64)
    return norms("tail", t, Rational(1, 64), 1, beta=4)[0] >= exactly(abs(slope))


@pytest.mark.parametrize("name", CHECKS)
def test_dropping_a_term_is_caught(name):
    with precision(128), mpmath.workdps(30):
        assert CHECKS[name]()
        with without(name):
            assert not CHECKS[name]()


def test_the_source_the_checks_and_the_argument_name_the_same_terms():
    source = "".join(path.read_text() for path in (ROOT / "verify").rglob("*.py"))
    argument = (ROOT / "docs" / "proofs.md").read_text().partition("## The argument")[2]
    in_bold = {" ".join(name.split()) for name in re.findall(r"\*\*([^*]+)\*\*", argument)}
    assert set(re.findall(r'allowance\(\s*"([^"]+)"', source)) == CHECKS.keys() == in_bold
