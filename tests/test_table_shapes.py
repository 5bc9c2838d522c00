"""Tables in the shapes that planners have: each gives its intervals, or names its fault."""

import json
import re
import shlex
import zipfile
from fractions import Fraction
from itertools import count
from pathlib import Path

import openpyxl
import pytest

from derive import InputError
from mmng._tables import intervals
from tests.files import read, read_table

FILES = Path(__file__).with_name("data") / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text(encoding="utf-8"))
TARGET = ["--patience", "exponential(mean=6)", "--abandon", "5%", "--json"]
REFUSED = {
    "no_header.csv": "no header row",
    "none_answered.csv": "row 2.*no handling time.*--default-handling",
    "index_column_log.csv": "one row a call.*date_received, time_received",
    "queues_in_blocks.csv": "'Queue' holds 2 queues.*--where.*--pool",
    "queues_interleaved.csv": "'Queue' holds 2 queues.*--where.*--pool",
    "ranges_of_unequal_length.csv": "row 2 lasts 480 min, row 7 lasts 120 min; the others last 30",
}


def planned(mmng, name, *flags):
    status, out, err = mmng("plan", FILES / name, *TARGET, *flags)
    assert status == 0, err
    data = json.loads(out)
    return data["interval"], [
        (r["calls"], round(60 * r["service_time"], 6)) for r in data["intervals"]
    ]


def held(day):
    times = (
        60 / rate if calls else None
        for calls, rate in zip(day.calls, day.service_rates, strict=True)
    )
    return day.length, list(zip(day.calls, times, strict=True))


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_gives_its_intervals_or_its_refusal(mmng, name):
    entry = EXPECTED[name]
    if name in REFUSED:
        status, _, err = mmng("plan", FILES / name, *TARGET, *entry["flags"])
        assert status == 2
        assert re.search(REFUSED[name], err)
    else:
        rows = [(row["calls"], row["handling_s"]) for row in entry["intervals"]]
        assert planned(mmng, name, *entry["flags"]) == (entry["interval_min"], rows)


def test_the_advice_in_a_refusal_leads_to_the_right_plan(mmng):
    def advice(name, flag):
        return shlex.split(
            re.search(rf"{flag} ('.*?'|\w+)", mmng("plan", FILES / name, *TARGET)[2])[0]
        )

    sales = [(200, 300), (320, 280), (410, 310), (370, 290)]
    for name in ("queues_in_blocks.csv", "queues_interleaved.csv"):
        assert planned(mmng, name, *advice(name, "--where")) == (30, sales)
        assert planned(mmng, name, "--pool") == (
            30,
            [(calls * 11 // 10, time) for calls, time in sales],
        )
        assert mmng("plan", FILES / name, *TARGET, "--interval", "30min")[0] == 2
    name = "ranges_of_unequal_length.csv"
    calls = [6] * 16 + [40, 55, 70, 72] + [65] * 4
    assert planned(mmng, name, *advice(name, "--interval")) == (30, [(n, 300) for n in calls])
    assert planned(mmng, "none_answered.csv", "--default-handling", "4min")[1][:2] == [
        (2, 240),
        (20, 300),
    ]
    assert len(planned(mmng, "pivot_subtotals.csv", "--interval", "30min")[1]) == 8


def test_a_column_that_leaves_calls_out_is_warned_of(mmng):
    flags = ["--calls-column", "ACD Calls", "--handling-column", "Avg ACD Time"]
    err = mmng("plan", FILES / "acd_and_aban_calls.csv", *TARGET, *flags)[2]
    assert "'ACD Calls + Aban Calls'" in err
    assert "'Avg ACD Time + Avg ACW Time'" in err


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("Time,Calls,AHT\n,per hour,s\n8:00,40,300\n8:30,80,240\n9:00,20,330\n", {}),
        ("Hour,Minute,Calls,AHT (mm.ss)\n8,0,20,5.00\n8,30,40,4.00\n9,0,10,5.3\n", {}),
        (
            "Time,Period,Service,Avg Queue,Calls,AHT sec (30 min "
            "avg),Load\n8:00,3,A,1.2,20,300,low\n8:30,3,A,2,40,240,average\n9:00,3,A,4,10,330,low\n",
            {"handling_column": "#6"},
        ),
        ("Start,Calls,AHT (s)\n800.0,20,300\n830.0,40,240\n900.0,10,330\n", {}),
        (
            "Date,Time,Calls,AHT "
            "(s)\n3/3/25,0:00,70,270\n3/3/25,8:00,20,300\n3/3/25,8:30,40,240\n3/3/25,9:00,10,330\n",
            {},
        ),
        (
            ",aht_s,aht_s,calls,calls\ndate,2025-03-03,2025-03-04,2025-03-03,2025-03-04\ntime,,,,\n8:00,300,330,20,10\n8:30,240,,40,\n",
            {},
        ),
        (
            "Queue,Time,Calls,AHT "
            "(s)\nA,8:00,15,300\nB,8:00,5,300\nBoth,8:00,20,300\nA,8:30,9,240\nB,8:30,31,240\nBoth,8:30,40,240\nA,9:00,3,330\nB,9:00,7,330\nBoth,9:00,10,330\n",
            {"pool": True},
        ),
        (
            "Time,Calls,AHT "
            "(s)\n0800-0830,20,300\n0830-0900,40,240\n0900-0930,10,330\n0800-0930,70,270\n",
            {},
        ),
        ("Von;Bis;Anrufe;AHT (s)\n8h;8h30;20;300\n9h;9h30;40;240\n10h;10h30;10;330\n", {}),
        (
            "8:00,20,300s\n8:30,40,240s\n9:00,10,330s\n",
            {"time_column": "#1", "calls_column": "#2", "handling_column": "#3"},
        ),
        ("Time,Weekday,Sunday,AHT (s)\n8:00,20,,300\n8:30,40,,240\n9:00,,10,330\n", {}),
        ("Time,Calls,AHT\nhh:mm,count,s\n8:00,20,300\n8:30,40,240\n9:00,10,330\n", {}),
        (
            "Time,Offered,Abandoned,Total Talk Time,Total ACW\n8:00,20,0,1:30:00,0:10:00\n"
            "8:30,40,10,1:50:00,0:10:00\n9:00,10,0,0:50:00,0:05:00\n",
            {},
        ),
        (
            "Time,Calls,Work (min)\n8:00,20,100\n8:30,40,160\n9:00,10,55\n",
            {"handling_column": "#3", "handling_is": "total"},
        ),
        (
            "Time,A,B,X,Y\n8:00,15,5,4:00,1:00\n8:30,40,0,3:30,0:30\n9:00,1,9,5:30,\n",
            {"calls_column": "A + B", "handling_column": "X+Y"},
        ),
        (
            "Start,End,Calls,AHT "
            "(s)\n8:00,8:29:59,20,300\n9:00,9:29:59,40,240\n10:00,10:29:59,10,330\n",
            {},
        ),
        ("Start,Interval,Calls,AHT (s)\n8:00,30,20,300\n9:00,30,40,240\n10:00,30,10,330\n", {}),
        (
            "time,calls,aht_s\n2025-03-03T08:00:00-05:00,20,300\n2025-03-03T08:30:00-05:00,40,240\n"
            "2025-03-03T09:00:00-05:00,10,330\n",
            {},
        ),
        (
            "Row Labels,Calls,AHT "
            "(s)\nMon,60,260\n8:00,20,300\n8:30,40,240\nTue,10,330\n8:00,10,330\nGrand "
            "Total,70,270\n",
            {},
        ),
        (
            "Day,Time,Calls,AHT (s)\nMon,8:00,20,300\n,8:30,40,240\nMon "
            "Σ,,60,260\nTue,8:00,10,330\n",
            {},
        ),
        (
            "Team,Time,Calls,AHT "
            "(s)\nA,8:00,20,300\nA,8:30,40,240\nA,9:00,10,330\nTotal,8:00,20,300\nTotal,8:30,40,240\nTotal,9:00,10,330\n",
            {},
        ),
        (
            "Time,Mon Calls,Mon AHT (s),Tue Calls,Tue AHT (s)\n8:00,20,300,10,330\n8:30,40,240,,\n",
            {},
        ),
        (
            "Day,Measure,8:00,8:30,Total\nMon,Calls,20,40,60\n,AHT "
            "(s),300,240,260\nTue,Calls,10,,10\n,AHT (s),330,,330\n",
            {},
        ),
        (
            "Sales\nTime,Calls,AHT "
            "(s)\n8:00,20,300\n8:30,40,240\n9:00,10,330\nClaims\nTime,Calls,AHT "
            "(s)\n8:00,1,1\n8:30,1,1\n",
            {"where": ["section=Sales"]},
        ),
        (
            "Site,Time,Calls,AHT "
            "(s)\nA,8:00,10,200\nB,8:00,10,400\nA,8:30,40,240\nB,8:30,0,\nA,9:00,10,330\n",
            {"pool": True},
        ),
    ],
    ids=count(),
)
def test_other_files_of_each_kind(tmp_path, content, flags):
    assert held(read(tmp_path, content, **flags)) == (30, [(20, 300), (40, 240), (10, 330)])


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (
            "Time,Calls,Handle Time (s)\n8:00,20,6000\n8:30,40,11800\n9:00,10,3100\n",
            {},
            "grows with",
        ),
        (
            "Time,Calls,Total Handle Time (s)\n8:00,20,300\n8:30,40,290\n9:00,10,310\n",
            {},
            "does not grow",
        ),
        (
            "Time,Calls,Total Handle Time (s)\n8:00,20,6000\n8:30,40,11800\n",
            {},
            "--answered-column",
        ),
        ("Time,W1,W2,Total Calls,AHT (s)\n8:00,1,2,3,300\n8:30,5,6,11,300\n", {}, "is the sum of"),
        (
            "Site,Time,Calls,AHT (s)\nA,8:00,1,9\nA,8:30,2,9\nB,8:00,3,9\nB,8:30,4,9\n",
            {},
            "'Site' holds 2",
        ),
        (
            "Sales\nTime,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\nClaims\n8:00,3,9\n8:30,4,9\n",
            {},
            "section=Sales",
        ),
        ("Time,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\n9:00,2,9\n", {"interval": "1h"}, "30 min apart"),
        ("Time,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\nlater,7,9\n", {"interval": "30min"}, "row 4"),
        (
            "Time,Call No,AHT (s)\n8:00,701,9\n9:00,702,9\n10:00,704,9\n",
            {"interval": "1h"},
            "numbers the rows",
        ),
        ("Time,Calls,AHT (s)\n8:00-9:00,1,9\n8:30-9:30,2,9\n9:00-10:00,2,9\n", {}, "overlaps"),
        ("Time,Mon,Tue,Wensday\n8:00,1,9,4\n8:30,2,9,7\n", {}, "'Wensday' holds numbers"),
        ("Day,10:00,11:00,Noon,13:00,14:00\nMon,1,9,4,3,3\n", {}, "'Noon' holds numbers"),
        ("Time,Mon,Tue\n8:00,NaN,9\n8:30,2,9\n", {}, "row 2, column 'Mon'"),
        ("Time,Mon,Tue\n8:00,1,9\n8:30,2,9\nAHT\nTime,Mon,Tue\n8:00,300,290\n", {}, "second grid"),
        (
            "Time,Calls,Talk Time (s)\n8:00,100,24000\n8:30,101,23000\n9:00,99,25000\n",
            {},
            "long for a mean",
        ),
        (
            "Time,Calls,Answered,Total Handle Time (s)\n8:00,100,99,300\n8:30,101,99,300\n",
            {},
            "does not grow",
        ),
        ("Time,Calls,Total AHT (s)\n8:00,20,6000\n8:30,40,11800\n9:00,10,3100\n", {}, "grows with"),
        ("start_s,calls,aht_s\n0,1,9\n300,2,9\n600,3,9\n", {}, "not a time"),
        ("Time,Cumulative Calls,AHT (s)\n8:00,1,9\n8:30,3,9\n", {}, "no column of calls"),
        (
            'Time,Calls,AHT (s),Note\n8:00,1,9,\n8:30,2,9,"open\n9:00,30,300,\n',
            {},
            "quotation mark",
        ),
        ("Time,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\n", {"where": ["Time=7"]}, "no row with '7'"),
        ("Time,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\n", {"encoding": "rot13"}, "not known"),
        ("Time,Calls,AHT (s)\n8:00,1,9\n8:30,2,9\n", {"interval": "0:30"}, "hours or with minutes"),
    ],
    ids=count(),
)
def test_what_would_be_misread_is_refused(tmp_path, content, flags, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content, **flags)


@pytest.mark.parametrize(
    ("codec", "day"),
    [
        ("cp1255", "יום ראשון"),
        ("cp1255", "מכירות ושירות"),
        ("cp1250", "Pondělí"),
        ("cp1250", "Święto Pracy, Łódź"),
        ("cp932", "月曜日"),
        ("cp932", "お客様センター"),
        ("gbk", "星期一"),
        ("cp949", "월요일"),
        ("cp1251", "Отдел продаж"),
        ("cp1252", "Fête à Orléans"),
        ("gbk", "客户服务中心"),
        ("big5", "客戶服務中心"),
        ("cp949", "고객센터"),
        ("cp949", "고객상담"),
        ("cp1254", "Satış"),
        ("cp1250", "Zákaznické oddělení, účetní, přání"),
        ("cp1253", "Πωλήσεις"),
        ("cp1252", "Größe"),
    ],
)
def test_a_code_page_is_told_or_given(tmp_path, codec, day):
    content = f'Day,Time,Calls,AHT (s)\n"{day}",8:00,1,9\n"{day}",8:30,2,9\n'.encode(codec)
    guessed, given = read(tmp_path, content), read(tmp_path, content, encoding=codec)
    assert guessed.labels[0] == given.labels[0] == f"{day} 8:00"
    assert ["--encoding" in " ".join(each.understood) for each in (guessed, given)] == [True, False]


def workbook(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "day.xlsx")
    return tmp_path / "day.xlsx"


@pytest.mark.parametrize(
    "last", [["=A3+1/48", "=B3", "=C3"], ["9:00", "=B3*2", 300], ["9:00", 5, "=C3"]]
)
def test_a_formula_with_no_value_is_refused(tmp_path, last):
    rows = [["time", "calls", "aht_s"], ["8:00", 1, 300], ["8:30", 2, 300], last]
    with pytest.raises(InputError, match=r"row 4.*saved without its value"):
        read_table(workbook(tmp_path, rows))


@pytest.mark.parametrize(
    ("row", "times", "words"),
    [
        (b"<row><c><v>1</v></c></row>", 300_000, "rows in a sheet"),
        (b" " * 1000, 125_000, "unzips to"),
    ],
)
def test_a_workbook_is_measured_before_it_is_read(tmp_path, monkeypatch, row, times, words):
    monkeypatch.setattr(openpyxl, "load_workbook", None)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", row * times)
    with pytest.raises(InputError, match=words):
        read_table(tmp_path / "big.xlsx")


def test_the_limits_on_a_table(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="more than 200,000 rows"):
        read(tmp_path, "time,calls\n" + "8:00,1\n" * 200_001 + '"never read')
    with pytest.raises(InputError, match="200,000 characters"):
        read(tmp_path, "time,calls\n" + "," * 10**6)
    monkeypatch.setattr(intervals, "MOST_INTERVALS", 1)
    with pytest.raises(InputError, match="2 intervals, and a plan takes up to 1"):
        read(tmp_path, "time,calls\n8:00,1\n8:30,1\n", Fraction(1))
