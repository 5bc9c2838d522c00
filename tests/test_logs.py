"""Logs with one row a call, through `mmng fit` and `mmng plan`."""

import csv
import datetime
import json
from collections import Counter

import openpyxl
import pytest

import paper_checks
from derive import InputError
from mmng._file_flags import reading_from
from mmng._logs.arrivals import count_arrivals
from mmng._logs.calls import Calls
from mmng._logs.telling import is_log
from mmng._tables.header import find_header
from tests import simulated_logs
from tests.files import saved

# Arrival, wait, and handling time or None; the day turns during the third call's wait.
START = datetime.datetime(2025, 3, 3, 23, 20, 7)
CALLS = [(0, 0, 200), (611, 35, 310), (2380, 80, None), (2503, 12, 240), (2617, 55, None)]
WAITS, LEFT = [0, 35, 80, 12, 55], [False, False, True, False, True]


def written(header, row):
    lines = []
    for index, (after, wait, handling) in enumerate(CALLS):
        at = [
            START + datetime.timedelta(seconds=after + s) for s in (0, wait, wait + (handling or 0))
        ]
        lines.append(row(index, *at, wait, handling))
    return "\n".join([header, *lines]) + "\n"


def opened(tmp_path, content, **flags):
    header = find_header(saved(tmp_path, content), reading_from(**flags))
    assert is_log(header)
    return Calls(header)


def clock(seconds):
    return f"{seconds // 60}:{seconds % 60:02}"


SHAPES = {
    "id,arrival,wait_s,outcome,handling_s": lambda i, a, b, c, w, h: (
        f"{i},{a},{w},{'Answered' if h else 'Abandoned'},{h or ''}"
    ),
    "Call No;Date;Time;Wait (min);Abandoned;Talk (min)": lambda i, a, b, c, w, h: (
        f"{700 + i};{a:%d.%m.%Y;%H:%M:%S};"
        + f"{w / 60:.9f};{int(not h)};{(h or 0) / 60:.9f}".replace(".", ",")
    ),
    "StartTime,AnswerTime,EndTime": lambda i, a, b, c, w, h: (
        f"{a.isoformat()}Z,{b.isoformat() + 'Z' if h else ''},{c.isoformat()}Z"
    ),
    "Date,Start,Queue Time,Answered,Duration": lambda i, a, b, c, w, h: (
        f"{a:%m/%d/%Y,%I:%M:%S %p},{clock(w)},{'Yes' if h else 'No'},{clock(w + (h or 0))}"
    ),
    "start,answer,end": lambda i, a, b, c, w, h: f"{a},{b if h else '1970-01-01 00:00:00'},{c}",
    "interval,year,month,day,time,Call Time,wait_s,talk_s": lambda i, a, b, c, w, h: (
        f"{a:%H}:00,{a:%Y,%m,%d,%X},0:0{clock(w + (h or 0))},{w},{h or ''}"
    ),
    "calldate,duration (s),billsec (s),disposition": lambda i, a, b, c, w, h: (
        f"{a},{w + (h or 0)},{h or 0},{'ANSWERED' if h else 'NO ANSWER'}"
    ),
    "Start,IVR (s),Talk (s),Hold (s),Duration (s),Outcome": lambda i, a, b, c, w, h: (
        f"{a},9,{h - 20},20,{9 + w + h},Answered" if h else f"{a},9,0,0,{9 + w},Abandoned"
    ),
    "date,q_start,q_exit,outcome,ser_start,Wrap End": lambda i, a, b, c, w, h: (
        f"{a:%Y-%m-%d},"
        + (f"{a:%X},{b:%X}" if w else "0:00:00,0:00:00")
        + (f",AGENT,{b:%X},{c:%X}" if h else ",HANG,0:00:00,0:00:00")
    ),
    "timestamp,Time to Answer,Time to Abandon,Handle Time": lambda i, a, b, c, w, h: (
        f"{a.replace(tzinfo=datetime.UTC).timestamp():.0f},"
        + (f"0:0{clock(w)},,0:0{clock(h)}" if h else f",0:0{clock(w)},")
    ),
    "date\tvru_entry\tq_start\tq_exit\tq_time\toutcome\tser_start\tser_exit\tser_time": (
        lambda i, a, b, c, w, h: (
            f"{a:%y%m%d}\t{a:%X}\t"
            + (f"{a:%X}\t{b:%X}" if w else "0:00:00\t0:00:00")
            + (f"\t{w}\tAGENT\t{b:%X}\t{c:%X}\t{h}" if h else f"\t{w}\tHANG\t0:00:00\t0:00:00\t0")
        )
    ),
}


@pytest.mark.parametrize("header", SHAPES, ids=range(len(SHAPES)))
def test_one_log_in_many_shapes(tmp_path, header):
    calls = opened(tmp_path, written(header, SHAPES[header]), interval="30min")
    waits, left = calls.waits()
    day = count_arrivals(calls, None)
    assert (60 * waits == pytest.approx(WAITS), left.tolist()) == (True, LEFT)
    assert (day.calls, [label[-5:] for label in day.labels]) == (
        [1, 2, 2],
        ["23:00", "23:30", "00:00"],
    )
    assert [float(60 / rate) for rate in day.service_rates] == pytest.approx([200, 310, 240])
    assert not calls.doubts


def test_a_log_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Start", "Wait", "Abandoned"])
    for after, wait, handling in CALLS:
        book.active.append(
            [
                START + datetime.timedelta(seconds=after),
                datetime.timedelta(seconds=wait),
                not handling,
            ]
        )
    book.save(tmp_path / "log.xlsx")
    waits, left = Calls(find_header(tmp_path / "log.xlsx", reading_from())).waits()
    assert (60 * waits == pytest.approx(WAITS), left.tolist()) == (True, LEFT)


def test_an_unknown_outcome_is_refused_until_it_is_named(tmp_path):
    content = "wait_s,result\n5,ANSWER\n9,voicemail\n7,GONE\n3,PHANTOM\n4,robot\n"
    with pytest.raises(InputError, match=r"row 3.*'voicemail' \(1\).*--abandoned"):
        opened(tmp_path, content)
    calls = opened(tmp_path, content, abandoned=["gone"], answered=["Voicemail"], ignore=["robot"])
    assert calls.waits()[1].tolist() == [False, False, True]
    assert sum(calls.left_out.values()) == 2
    with pytest.raises(InputError, match="not known what became"):
        opened(tmp_path, "wait_s,outcome\n5,1\n9,0\n")


def test_hang_ups_with_no_wait(tmp_path):
    rows = "8:00:01,8:00:01,30,HANG\n8:01:02,8:01:02,0,HANG\n" + "8:02:03,,0,HANG\n" * 9
    shown, bare = (f"time,{name},wait_s,outcome\n{rows}" for name in ("q_start", "other"))
    assert opened(tmp_path, shown).waits()[0].tolist() == [0.5]
    assert opened(tmp_path, shown, zero_waits="keep").waits()[0].size == 11
    assert opened(tmp_path, bare, zero_waits="drop").waits()[0].size == 1
    calls = opened(tmp_path, bare)
    assert calls.waits()[0].size == 11
    assert "--zero-waits drop" in calls.doubts[0]


def test_a_few_bad_rows_are_listed_and_many_refused(tmp_path):
    good = "wait_s,outcome\n" + "30,hang\n10,agent\n" * 50
    calls = opened(tmp_path, good + "-4,hang\nTotal,\n")
    assert calls.waits()[0].size == 100
    assert "row 102. In the first, column 'wait_s': '-4' is negative" in calls.understood[-1]
    with pytest.raises(InputError, match=r"row 102.*4 more rows"):
        opened(tmp_path, good + "soon,hang\n" * 5).waits()


def test_a_unit_is_guessed_aloud_or_asked_for(tmp_path):
    calls = opened(tmp_path, "wait,outcome\n30,hang\n90,agent\n")
    assert calls.waits()[0].tolist() == [0.5, 1.5]
    assert "taken as seconds" in calls.doubts[0]
    for cells in ("0.5,hang\n1.5,agent", "30000,hang\n90000,agent", "1,hang\n2,agent"):
        with pytest.raises(InputError, match="--wait-unit"):
            opened(tmp_path, f"wait,outcome\n{cells}\n").waits()


def test_queues_and_days_are_not_merged(tmp_path):
    content = "queue,wait_s,outcome\nA,30,hang\nB,90,agent\n"
    with pytest.raises(InputError, match="holds 2 queues"):
        opened(tmp_path, content)
    assert opened(tmp_path, content, where=["queue=a"]).waits()[0].tolist() == [0.5]
    assert opened(tmp_path, content, pool=True).waits()[0].size == 2
    two_days = (
        "time,wait_s,outcome\n" + "".join(f"{h}:01:0{h % 7},5,hang\n" for h in range(8, 18)) * 2
    )
    with pytest.raises(InputError, match=r"row 12.*--date-column"):
        count_arrivals(opened(tmp_path, two_days, interval="1h"), 1)


def test_the_shipped_log_is_the_simulation_s_and_gives_its_law_back(mmng, tmp_path):
    assert paper_checks.EXAMPLE_LOG.read_text() == simulated_logs.example_text()
    status, out, err = mmng("fit", "--example", "--json", "--plot", tmp_path / "fit.svg")
    data = json.loads(out)
    assert (status, err, data["name"]) == (0, "", "weibull")
    for name, truth in (("shape", simulated_logs.SHAPE), ("scale", simulated_logs.SCALE)):
        assert data["intervals"][name][0] < truth < data["intervals"][name][1]
    assert "<svg" in (tmp_path / "fit.svg").read_text()
    assert (
        mmng("staff", data["law"], "--arrival-rate", 4, "--service-time", 3, "--abandon", "5%")[0]
        == 0
    )


def test_a_plan_from_a_log_counts_it_and_fits_it(mmng):
    rows = list(csv.DictReader(paper_checks.EXAMPLE_LOG.read_text().splitlines()[1:]))
    counts = Counter(f"{row['date']} {int(row['time'][:-6]):02}:00" for row in rows)
    waited = sum(int(row["wait_s"]) for row in rows) / 60
    flags = ["plan", paper_checks.EXAMPLE_LOG, "--interval", "1h", "--abandon", "5%", "--json"]
    data = json.loads(mmng(*flags, "--patience", "exponential")[1])
    assert {row["time"]: row["calls"] for row in data["intervals"]} == counts
    hang_ups = sum(row["outcome"] == "abandoned" for row in rows)
    assert data["fit"]["parameters"]["mean"] == pytest.approx(waited / hang_ups, rel=1e-3)
    again = json.loads(mmng(*flags, "--patience", data["law"])[1])
    assert (again["servers"], "fit" in again) == (data["servers"], False)


def test_a_table_has_no_law_to_fit(mmng):
    for arguments in (["fit", paper_checks.EXAMPLE_DAY], ["plan", "--example", "--abandon", "1%"]):
        status, _, err = mmng(*arguments)
        assert (status, "a call" in err or "--patience" in err) == (2, True)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("wait_s,abandoned", "30,x\n10,\n"),
        ("line,wait_s,abandoned", "All products,30,1\n#00A,10,0\n"),
        ("time,wait_s,talk_s", "8:00:01,30,\n8:01:07,10,200\n"),
    ],
)
def test_no_call_is_taken_for_a_remark_and_no_sum_for_a_call(tmp_path, header, rows):
    total = {"w": "4000,100", "l": ",4000,100", "t": ",4000,20000"}[header[0]]
    waits, left = opened(tmp_path, f"{header}\n{rows * 100}{total}\n").waits()
    assert (waits.size, left.sum(), 60 * waits.sum()) == (200, 100, pytest.approx(4000))


def test_what_is_not_one_queue_s_calls_is_said(tmp_path):
    with pytest.raises(InputError, match="direction=Inbound"):
        opened(tmp_path, "direction,wait_s,outcome\nOutbound,0,agent\nInbound,9,hang\n")
    legs = opened(
        tmp_path, "call_id,time,wait_s,outcome\n1,8:00:01,5,no answer\n1,8:00:01,9,agent\n"
    )
    assert "1 rows repeat" in legs.doubts[0]
    talked = opened(tmp_path, "wait_s,status,talk_s\n5,Hangup,200\n9,Hangup,0\n7,Completed,90\n")
    assert (talked.waits()[1].tolist(), "count as answered" in talked.doubts[0]) == (
        [0, 1, 0],
        True,
    )
    with pytest.raises(InputError, match="--cost-column does not apply"):
        opened(tmp_path, "wait_s,outcome,c\n5,hang,1\n", cost_column="c")
