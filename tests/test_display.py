import pytest
from matplotlib import pyplot

import derive
import verify
from tests.gallery import BANK

LAW = "uniform(0, 6)"
QUEUE = {"arrival_rate": 20, "service_rate": 1 / 3}
DAY = {"arrival_rates": [10, 20, 0], "service_rate": 1 / 3, "abandon": 0.02}


@pytest.mark.parametrize(
    ("make", "mark"),
    [
        (lambda: derive.patience(BANK), r"\bar{G}"),
        (lambda: derive.qed(LAW, 2)["abandon"], r"O\left(R^{-3/2}\right)"),
        (lambda: derive.ed_qed(), r"\delta^{*}"),
        (lambda: derive.ed().steps, r"f_{0}"),
        (lambda: derive.convexity(), "h_{G}"),
    ],
)
def test_formulas_typeset_and_fit_a_terminal(make, mark):
    result = make()
    assert mark in result._repr_latex_()
    assert mark in result._repr_markdown_()
    assert max(map(len, repr(result).splitlines())) <= 110


def test_a_long_result_shows_in_named_pieces():
    lines = repr(derive.qed(order=4)["abandon"]).splitlines()
    assert any(line.startswith("  A1 = ") for line in lines)
    assert max(map(len, lines)) <= 110


@pytest.mark.parametrize(
    ("make", "column"),
    [
        (lambda: verify.exact(LAW, **QUEUE, servers=62), "value"),
        (lambda: verify.exact_array(LAW, **QUEUE, servers=[61, 62]), "abandon"),
        (lambda: derive.approximate(LAW, **QUEUE, servers=62), "regime"),
        (lambda: derive.staff(LAW, **QUEUE, wait=0.1), "beta"),
        (lambda: verify.optimal(LAW, **QUEUE, wait=0.1), "fractional"),
        (lambda: derive.plan(LAW, **DAY), "servers"),
        (lambda: verify.optimal_plan(LAW, **DAY), "abandon"),
        (lambda: verify.rate(LAW, "ed", "wait"), "slope"),
    ],
)
def test_numbers_show_as_tables(make, column):
    result = make()
    assert f">{column}</th>" in result._repr_html_()
    assert column in repr(result)
    assert column in result.to_pandas().columns


def test_plots_take_and_return_axes():
    figure, axes = pyplot.subplots(4)
    assert verify.rate(LAW, "ed", "wait").plot(ax=axes[0]) is axes[0]
    assert "predicted -1" in [line.get_label() for line in axes[0].lines]
    assert list(verify.optimal_plan(LAW, **DAY).plot(ax=axes[1:])) == list(axes[1:])
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    pyplot.close(figure)
