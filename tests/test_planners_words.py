import json
from fractions import Fraction

import pytest

import verify
from derive import InputError
from mmng import _units

ERLANG_C = ["erlang_c", "--arrival-rate", "100 per 30min", "--service-time", "3:00"]
DAY = ["plan", "--example", "--patience", "exponential(mean=6)", "--json"]


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [
        ("3:00", 180),
        ("0:20", 20),
        (":45", 45),
        ("90:00", 5400),
        ("1:03:30", 3810),
        ("3m30s", 210),
        ("1h 30min", 5400),
        ("3 min 30 s", 210),
        ("1/3", 20),
        ("20s", 20),
    ],
)
def test_a_time(typed, seconds):
    assert 60 * _units.duration(typed, "--time") == seconds


@pytest.mark.parametrize("typed", ["3m30", "30s3m", "3:75", "1:2:3", "3:00min"])
def test_what_is_no_time(typed):
    with pytest.raises(InputError, match="cannot read"):
        _units.duration(typed, "--time")


@pytest.mark.parametrize(
    "typed",
    [
        "100 per 30min",
        "100 calls per 30 min",
        "200 per hour",
        "100/30min",
        "10/3",
        "100 per half hour",
        "100 per 1/2 hour",
        "200 calls/h",
    ],
)
def test_a_rate(typed):
    assert _units.rate(typed, "--rate") == Fraction(10, 3)


@pytest.mark.parametrize("mean", ["3.5 min", "210 s", "210s", "3:30", "3m30s", "3.5 minutes"])
def test_a_time_inside_a_law_or_a_target(mean):
    assert _units.law_in_minutes(f"exponential(mean={mean})") == "exponential(mean=7/2)"
    assert _units.target_in_minutes(f"E[W] <= {mean}") == "E[W] <= 7/2"


@pytest.mark.parametrize(
    "level",
    [
        ["80/20"],
        ["80% in 20s"],
        ["0.8 in 20s"],
        ["80/20", "--deadline", "20s"],
        ["4/5", "--deadline", "20s"],
        ["80/100", "--deadline", "0:20"],
    ],
)
def test_erlang_c_as_planners_know_it(mmng, level):
    status, out, err = mmng(
        "staff", *ERLANG_C, "--shrinkage", "30%", "--json", "--service-level", *level
    )
    data = json.loads(out)
    assert (status, err, data["servers"], data["scheduled"]) == (0, "", 14, 20)
    assert data["targets"] == {"service_level": 0.8, "deadline": pytest.approx(1 / 3)}


def test_two_deadlines_are_refused(mmng):
    status, _, err = mmng("staff", *ERLANG_C, "--service-level", "80/20", "--deadline", "30s")
    assert (status, "has the deadline 20s" in err) == (2, True)


@pytest.mark.parametrize(
    ("flags", "likely", "servers"),
    [
        (["--service-level", "80%", "--deadline", "20"], "20s", 9),
        (["--wait", "20"], "20s", 0),
        (["--abandon", "1"], "1%", 0),
        (["--target", "E[W] <= 20"], "20s", 0),
        (["--abandon", "20%", "--service-time", "180"], "180s", 482),
    ],
)
def test_an_implausible_bare_number_keeps_its_meaning_and_warns(mmng, flags, likely, servers):
    status, out, err = mmng("staff", "erlang_a(mean=6)", *ERLANG_C[1:], *flags, "--json")
    assert (status, json.loads(out)["servers"]) == (0, servers)
    assert err.count("\n") == 1
    assert f"did you mean {likely}?" in err


def test_a_unit_silences_the_warning(mmng):
    assert mmng("staff", *ERLANG_C, "--wait", "20min", "--asa", "6min")[2] == ""
    assert (
        "did you mean 180s?"
        in mmng("measure", "erlang_a(mean=180)", *ERLANG_C[1:], "--servers", 9)[2]
    )
    assert "did you mean 5%?" in mmng("staff", *ERLANG_C, "--abandon", "5")[2]


def test_the_speed_of_answer_and_occupancy(mmng):
    # By Erlang's formula, 14 agents answer in 7.8 s on average and 13 in 17.1 s.
    assert json.loads(mmng("staff", *ERLANG_C, "--asa", "10s", "--json")[1])["servers"] == 14
    capped = mmng("staff", *ERLANG_C, "--asa", "10s", "--max-occupancy", "65%", "--json")
    assert json.loads(capped[1])["servers"] == 16


def test_a_plan_caps_occupancy_in_every_interval_and_schedules(mmng):
    data = json.loads(
        mmng(*DAY, "--abandon", "5%", "--max-occupancy", "85%", "--shrinkage", "30%")[1]
    )
    for row in data["intervals"]:
        queue = {
            "arrival_rate": row["calls"] / data["interval"],
            "service_rate": 1 / row["service_time"],
        }
        found = verify.exact_array("exponential(mean=6)", **queue, servers=row["servers"])
        assert row["occupancy"] == pytest.approx(found["occupancy"])
        assert row["occupancy"] <= 0.85
        assert 7 * (row["scheduled"] - 1) < 10 * row["servers"] <= 7 * row["scheduled"]
    assert data["total_scheduled"] == sum(data["scheduled"])


def test_a_plan_for_the_speed_of_answer_alone_warns_of_the_calls_it_loses(mmng):
    _, out, err = mmng(*DAY, "--asa", "20s")
    assert json.loads(out)["overall"]["E[W | served]"] <= 1 / 3
    assert "counts the answered calls alone" in err


def test_unstaffed_intervals_are_named_above_the_table(mmng):
    out = mmng(*DAY[:-1], "--delay", "30%")[1]
    assert out.index("get no servers") < out.index("servers if planned alone")
    assert "servers*" not in out


def test_m_is_the_minute_where_it_cannot_be_a_symbol():
    assert _units.law_in_minutes("exponential(mean=10m)") == "exponential(mean=10)"
    assert _units.law_in_minutes("uniform(m, 2m)") == "uniform(m, 2m)"
    assert _units.law_in_minutes("exponential(mean=2m)", symbolic=True) == "exponential(mean=2m)"
    assert _units.level_and_deadline("90/120", Fraction(2)) == ("90%", "120s")
