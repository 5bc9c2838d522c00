"""What is not a number, or is too large to count, is refused."""

import datetime

import numpy as np
import pandas as pd
import pytest

import derive
import verify

LAW = "exponential(mean=3)"
QUEUE = {"arrival_rate": 20, "service_rate": 1 / 3, "deadline": 1 / 3}
DAY = {"arrival_rates": [20, 10], "service_rate": 1 / 3, "deadline": 1 / 3, "tail": 0.2}
TICKS = np.array([20, 30], "timedelta64[ns]")


class Quantity(np.ndarray):
    unit = "s"


NOT_NUMBERS = [
    TICKS,
    TICKS[0],
    TICKS[:0],
    np.array(TICKS[0]),
    TICKS.astype("timedelta64[s]"),
    TICKS.astype("datetime64[ns]"),
    list(TICKS),
    [1.5, TICKS[0]],
    [TICKS, np.ones(2)],
    np.array([TICKS[0], 1.5], dtype=object),
    pd.Series(TICKS),
    pd.DataFrame({"time": TICKS}),
    pd.to_timedelta(TICKS),
    pd.Series(TICKS, dtype="category"),
    pd.Timedelta(seconds=20),
    pd.Series(pd.date_range("2020", periods=2, tz="UTC")),
    datetime.timedelta(seconds=20),
    np.ones(2).view(Quantity),
    [True, 2.0],
    np.array([1 + 1j, 2]),
    b"12",
]
CALLS = [
    (verify.optimal, QUEUE | {"tail": 0.2, "wait": 1}),
    (derive.staff, QUEUE | {"tail": 0.2, "wait": 1}),
    (verify.exact, QUEUE | {"servers": 60}),
    (verify.exact_array, QUEUE | {"servers": 60}),
    (derive.approximate, QUEUE | {"servers": 60}),
    (derive.plan, DAY | {"costs": 1, "min_servers": 0}),
    (verify.optimal_plan, DAY | {"costs": 1, "min_servers": 0}),
    (lambda law, **point: derive.ed(law)["wait"].kernel()(**point), {"gamma": 0.1, "T": 1}),
    (lambda law, **point: derive.ed(law)["wait"].evaluate(**point), {"gamma": 0.1, "T": 1}),
    (lambda law, mean: derive.laws.exponential(mean=mean), {"mean": 1}),
]


@pytest.mark.parametrize(("function", "arguments"), CALLS)
def test_what_is_not_a_number_is_refused(function, arguments):
    for name in arguments:
        for value in NOT_NUMBERS:
            with pytest.raises(derive.InputError, match=f"{name} must be a"):
                function(LAW, **arguments | {name: value})


def test_a_duration_is_told_how_to_become_a_number():
    with pytest.raises(derive.InputError, match="divide by the unit"):
        verify.optimal(LAW, **QUEUE | {"deadline": TICKS}, tail=0.2)
    minutes = pd.Series(pd.to_timedelta(["20s"])) / np.timedelta64(1, "m")
    found = verify.optimal(LAW, **QUEUE | {"deadline": minutes}, tail=0.2).servers
    assert found.tolist() == [verify.optimal(LAW, **QUEUE, tail=0.2).servers]


@pytest.mark.parametrize(
    ("arrival", "service"), [(1e300, 1), (1e17, 1), (1, 1e-19), (1e300, 1e-300)]
)
def test_a_load_too_large_to_count_is_refused(arrival, service, mmng):
    for function in (verify.optimal, derive.staff):
        with pytest.raises(derive.InputError, match="offered load"):
            function(LAW, arrival_rate=[1, arrival], service_rate=service, abandon=0.1)
    for function in (verify.optimal_plan, derive.plan):
        with pytest.raises(derive.InputError, match="offered load"):
            function(LAW, arrival_rates=[1, arrival], service_rate=service, abandon=0.1)
    rates = ("--arrival-rate", arrival, "--service-rate", service)
    status, _, err = mmng("staff", LAW, *rates, "--abandon", 0.1)
    assert (status, "offered load" in err) == (2, True)


@pytest.mark.parametrize("function", [verify.optimal_plan, derive.plan])
def test_a_floor_too_large_to_count_is_refused(function):
    with pytest.raises(derive.InputError, match="min_servers"):
        function(LAW, **DAY, min_servers=1e19)


@pytest.mark.parametrize("load", [1e11, 1e12, 1e13])
def test_a_rule_is_rounded_up_at_any_load(load):
    rule = derive.staff(LAW, arrival_rate=load + np.arange(5) / 5, service_rate=1, delay=0.3)
    plan = derive.plan(LAW, arrival_rates=[load, load], service_rate=1, abandon=0.2)
    for found in (rule, plan):
        assert np.all(np.abs(found.servers - found.fractional - 0.5) <= 0.502)
