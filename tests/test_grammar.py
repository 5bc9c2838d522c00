"""Laws from a grammar against plain scipy. ``MMNG_LAWS=500`` sets how many."""

import os
import warnings

import numpy as np
import pytest
import sympy

import derive
import verify
from derive.laws._patience import pieces_of
from tests.grammar import Case

SEEDS = range(int(os.environ.get("MMNG_LAWS", 12)))


def value(form, **values):
    exact = {s: sympy.Rational(repr(float(values[s.name]))) for s in form.free_symbols}
    return float(form.subs(exact).evalf(15))


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=0)


def hold_closed_forms(case, law, **values):
    share = case.random.uniform(0.05, 0.95)
    level = share * (1 - case.never_leave)
    point = case.quantile(level)
    assert value(law.never_leave, **values) == pytest.approx(case.never_leave, rel=1e-8, abs=1e-12)
    assert value(law.mean, **values) == close(case.mean)
    assert value(law.quantile, gamma=level, **values) == close(point)
    # sympy factorises a fraction to take its root, which one of 17 digits can overflow.
    point = float(f"{point:.5g}")
    for at in (point, 7.3 * case.unit):
        assert value(law.truncated_mean, x=at, **values) == close(case.truncated_mean(at))
    alpha, rate = 0.31 * float(case.survival(np.float64(point))), 0.7 / case.unit
    found = value(derive.ed_qed(law).delta_star, T=point, alpha=alpha, mu=rate, **values)
    assert found == close(case.delta_star(point, alpha, rate))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_law_with_its_numbers_filled_in_before(seed):
    case = Case(seed)
    law = derive.patience(case.numeric)
    hold_closed_forms(case, law)
    rate = case.random.uniform(0.2, 2) / case.unit
    load = min(case.random.uniform(8, 16), 11 / max(case.never_leave, 0.1))
    queue = {"arrival_rate": load * rate, "service_rate": rate, "servers": 12}
    assert float(verify.exact(law, **queue, digits=12).delay) == close(case.delay(**queue))
    assert verify.exact_array(law, **queue).delay == close(case.delay(**queue))


@pytest.mark.parametrize("seed", [seed for seed in SEEDS if Case(seed).values])
def test_a_law_with_its_numbers_filled_in_after(seed):
    case = Case(seed)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", UserWarning)
        law = derive.patience(case.symbolic)
    if all(value(c.rhs - c.lhs, **case.values) > 0 for c in pieces_of(law).conditions):
        hold_closed_forms(case, law, **case.values)
        assert value(law.subs(case.values).mean) == close(case.mean)
    else:
        assert any("hold only if" in str(warning.message) for warning in told)
        hold_closed_forms(case, law.subs(case.values))
