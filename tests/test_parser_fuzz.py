"""Any text gives a law or an InputError, and is never run as code."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive

TOKENS = [
    *"()[],=+-*/^. <>'\"_:;@{}\\\n", "**", "x", "t", "a", "0", "1", "2", "9", "1e999", "0.5",
    "oo", "nan", "lambda", "if", "exp", "log", "sqrt", "Min", "Piecewise", "uniform",
    "exponential", "mean", "survival", "mixture", "weights", "True",
]  # fmt: skip
ATOMS = st.sampled_from(["x", "0", "1", "2", "1/2", "-1", "a", "1e300", "pi", "oo"])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds(
            "{}({})".format, st.sampled_from(["exp", "log", "sqrt", "erf", "atan", "gamma"]), inner
        )
        | st.builds("{}({}, {})".format, st.sampled_from(["Min", "Max"]), inner, inner)
    ),
    max_leaves=5,
)
CALLS = [
    "survival({})",
    "cdf({})",
    "hazard({})",
    "density({})",
    "exponential(mean={})",
    "weibull(shape={}, scale=1)",
    "uniform(0, {})",
]


def is_read_or_refused(text):
    with contextlib.suppress(derive.InputError):
        assert isinstance(derive.patience(text), derive.Patience)


@given(st.text(max_size=60) | st.lists(st.sampled_from(TOKENS), max_size=14).map("".join))
@settings(max_examples=1500)
def test_any_text(text):
    is_read_or_refused(text)


@given(st.sampled_from(CALLS), FORMULAS)
@settings(max_examples=400)
def test_any_formula(call, formula):
    is_read_or_refused(call.format(formula))


@pytest.mark.parametrize("call", ["{}", "survival({})", "exponential(mean={})"])
@pytest.mark.parametrize(
    "code",
    ["open({!r}, 'w')", "__import__('pathlib').Path({!r}).touch()", "(lambda: open({!r}, 'w'))()"],
)
def test_text_is_not_executed(call, code, tmp_path):
    with pytest.raises(derive.InputError):
        derive.patience(call.format(code.format(str(tmp_path / "made"))))
    assert not list(tmp_path.iterdir())
