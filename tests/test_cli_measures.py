"""Any measure, target and scaling on the command line."""

import csv
import json

import pytest

import derive
import verify
from mmng import _units

LAW = "exponential(mean=3)"
QUEUE = [LAW, "--arrival-rate", "240/h", "--service-time", "3min"]
RATES = dict(arrival_rate=4, service_rate=1 / 3)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("E[W | W > 20s] <= 1.5 min", "E[W | W > 1/3] <= 3/2"),
        ("Var[W] <= 900s^2", "Var[W] <= 1/4"),
        ("E[W]/20s <= 0:00:30/T", "E[W]/(1/3) <= (1/2)/T"),
        ("abandon/wait <= 20/h", "abandon/wait <= 1/3"),
        ("wait <= 1/3min", "wait <= 1/3"),
        ("E[min(W, 2)] <= 2*min(T, 1)", "E[min(W, 2)] <= 2*min(T, 1)"),
    ],
)
def test_units_inside_a_text(typed, meant):
    assert _units.target_in_minutes(typed) == meant


@pytest.mark.parametrize(
    ("typed", "reason"),
    [
        ("Var[W] <= 20s", r"is in min\^2"),
        ("occupancy <= 20s", "has no unit"),
        ("wait <= 1/2h", "two ways"),
    ],
)
def test_a_wrong_unit_is_refused(typed, reason):
    with pytest.raises(derive.InputError, match=reason):
        _units.target_in_minutes(typed)


def test_measure_states_each_unit(mmng):
    texts = ["Var[W]", "P[W > 20s]", "abandon/wait"]
    flags = ["--servers", 12, *(word for text in texts for word in ("--measure", text))]
    data = json.loads(mmng("measure", *QUEUE, *flags, "--json")[1])
    exact = verify.exact(LAW, **RATES, servers=12, deadline=1 / 3)
    assert [data[text] for text in texts] == pytest.approx([exact["Var[W]"], exact.tail, 1 / 3])
    assert data["units"] == dict(zip(texts, ["min^2", "", "1/min"], strict=True))
    assert "min^2" in mmng("measure", *QUEUE, *flags)[1]
    status, _, err = mmng("measure", *QUEUE, "--servers", 0, "--measure", "E[W | served]")
    assert (status, "impossible" in err) == (2, True)


def test_staff_says_when_more_servers_break_a_target(mmng):
    flags = ["--target", "E[W | served] <= 6s", "--target", "occupancy >= 70%"]
    best = verify.optimal(LAW, **RATES, targets=["E[W | served] <= 1/10", "occupancy >= 0.7"])
    data = json.loads(mmng("staff", *QUEUE, *flags, "--json")[1])
    assert (data["servers"], data["holds_up_to"]) == (best.servers, best.holds_up_to)
    assert data["E[W | served]"] <= 0.1
    assert f"fails again at {best.holds_up_to + 1:.0f}" in mmng("staff", *QUEUE, *flags)[1]
    assert "give --deadline" in mmng("staff", *QUEUE, "--target", "P[W > T | served] <= 1%")[2]


def test_plan_keeps_a_measures_text_as_text(mmng, tmp_path):
    (tmp_path / "day.csv").write_text("time,calls\n8:00,30\n8:30,90\n")
    flags = ["--patience", LAW, "--service-time", "3min", "--out", tmp_path / "plan.csv"]
    targets = ["--target", "-E[Q] >= -1/2", "--abandon", "10%"]
    status, out, err = mmng("plan", tmp_path / "day.csv", *flags, *targets, "--json")
    assert status == 0, err
    assert json.loads(out)["overall"]["-E[Q]"] >= -0.5
    assert "'-E[Q]" in next(csv.reader((tmp_path / "plan.csv").read_text().splitlines()))


def test_derive_takes_measures_and_a_scaling(mmng):
    flags = ["--servers", "R + c", "--deadline", "t/sqrt(R)", "--measure", "E[W | abandon]"]
    found = json.loads(mmng("derive", LAW, *flags, "--json")[1])["regimes"]["custom"]
    assert (found["servers"], found["deadline"]) == ("R + c", "t/sqrt(R)")
    assert found["measures"]["E[W | abandon]"]["powers"] == ["-1/2"]
