import csv
import datetime
import json
from fractions import Fraction

import openpyxl
import pytest

import verify
from derive import InputError
from tests.files import read, read_table

PLAIN = "time,calls,aht_s\n8:00,332,302\n8:30,1152,293.5\n9:00,0,\n9:30,653,308\n"
TARGET = ["--patience", "exponential(mean=6)", "--abandon", "1%"]


def assert_is_the_plain_day(day):
    assert day.arrival_rates == [Fraction(calls, 30) for calls in (332, 1152, 0, 653)]
    assert [60 / day.service_rates[i] for i in (0, 1, 3)] == [302, 293.5, 308]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.upper(),
        "sep=,\n" + PLAIN,
        ("Données d’été\n\n" + PLAIN.replace("1152", "1\xa0152")).encode("cp1252"),
        ("Звонки за день\n" + PLAIN).encode("cp1251"),
        "Zeit;Anrufe;AHT "
        "(s)\n8:00;332;302\n8:30;1.152;293,5\n9:00;0;0\n9:30;653;308\nGesamt;2.137;300\n",
        PLAIN.replace("1152", '"1,152"') + ",,\nTotal,2137,301\nPrinted by the switch\n",
        PLAIN + ",2137,\n",
        "Calls,Interval Start,Avg Handle Time\n332,8:00 AM,0:05:02\n1152,8:30 "
        "AM,0:04:53.5\n0,9:00 AM,-\n653,9:30 am,0:05:08\n",
        "Date,Time,Calls "
        "Offered,AHT\n3/3/2003,20:30:00,332,5:02\n3/3/2003,21:00:00,1152,4:53.5\n3/4/2003,07:00:00,0,\n3/4/2003,07:30:00,653,5:08\n",
        "DateTime,volume,service time\n2003-03-03T23:30,332,302s\n2003-03-04T00:00,1152,293.5 "
        "s\n2003-03-04T00:30,0,\n2003-03-04T01:00,653,308s\n",
        "interval,calls,aht_sec\n8:00-8:30,332,302\n8:30-9:00,1152,293.5\n9:00-9:30,0,0\n9:30-10:00,653,308\n",
    ],
    ids=range(17),
)
def test_files_as_people_save_them(tmp_path, content):
    assert_is_the_plain_day(read(tmp_path, content))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Monday")
    for row in (["Report"], [], ["Time", "Calls", "AHT"]):
        sheet.append(row)
    for minutes, calls, seconds in ((0, 332, 302), (30, 1152, 293.5), (60, 0, 0), (90, 653, 308)):
        sheet.append(
            [
                datetime.time(8 + minutes // 60, minutes % 60),
                calls,
                datetime.timedelta(seconds=seconds),
            ]
        )
    sheet.append(["Total", "=SUM(B4:B7)"])
    book.save(tmp_path / "day.xlsx")
    assert_is_the_plain_day(read_table(tmp_path / "day.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "day.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "day.xlsx")


def test_flags_override_the_guesses(tmp_path):
    content = "slot;n;talk\nA;332;302\nB;1.152;293,5\nC;0;\nD;653;308\n"
    assert_is_the_plain_day(
        read(
            tmp_path,
            content,
            calls_column="N",
            handling_column="talk",
            handling_unit="s",
            interval="30min",
        )
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1152", "many"), "row 3, column 'calls'"),
        (PLAIN.replace("1152", "-4"), "row 3, column 'calls'.*negative"),
        (PLAIN.replace("1152", ""), "row 3, column 'calls'.*empty"),
        (PLAIN.replace("1152", "1,152"), "row 3.*4 cells"),
        (PLAIN.replace("aht_s", "aht"), "row 2, column 'aht'.*--handling-unit"),
        (PLAIN.replace("308", "0"), "row 5, column 'aht_s'.*zero"),
        ("time,calls,aht\n8:00,1,5:02:00\n8:30,1,4:50:00\n", "row 2, column 'aht'.*hours"),
        ("time,calls,aht\n8:00,1,0:05\n8:30,1,0:04\n", "row 2.*hours"),
        (PLAIN.replace("8:30", "8:61"), "row 3, column 'time'"),
        (PLAIN.replace("8:30", "8:00"), "row 3.*repeats row 2"),
        (PLAIN + "10:00,5,300\n10:20,5,300\n", "row 7, column 'time'.*one length"),
        ("time;calls;aht_s\n8:00;1.152;300\n8:30;2.300;300\n", "row 2.*--decimal"),
        ("time,calls,volume,aht_s\n8:00,1,2,3\n", "--calls-column"),
        ("time,calls per hour,aht_s\n8:00,1,3\n", "--calls-column"),
        ("time,calls\n8:00,1\n8:30,1\n", "--service-time"),
        ("time,calls,aht_s\n8:00,1,300\n", "--interval"),
        ("time,calls,aht_s\n", "no intervals"),
        ("", "empty"),
        (b"PK\x03\x04broken", "workbook"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a text file"),
    ],
    ids=range(20),
)
def test_a_bad_file_names_the_row_and_the_column(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_workbook_and_a_csv_file_give_one_plan(mmng, tmp_path):
    rows = [("time", "calls", "aht_s"), ("8:00", 310, 298), ("8:30", 640, 305)]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "day.xlsx")
    (tmp_path / "day.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    expected = verify.optimal_plan(
        "exponential(mean=6)",
        arrival_rates=[310 / 30, 640 / 30],
        service_rate=[60 / 298, 60 / 305],
        abandon=0.01,
    )
    for name in ("day.xlsx", "day.csv"):
        status, out, _ = mmng("plan", tmp_path / name, *TARGET, "--json")
        assert (status, json.loads(out)["servers"]) == (0, expected.servers.tolist())


def test_the_example_day(mmng, tmp_path):
    status, out, _ = mmng(
        "plan", "--example", *TARGET, "--plot", tmp_path / "day.svg", "--out", tmp_path / "plan.csv"
    )
    data = json.loads(mmng("plan", "--example", *TARGET, "--json")[1])
    assert status == 0
    assert "made-up" in out
    assert f"{data['total']:,} agent-intervals against {data['by_interval']['total']:,}" in out
    assert data["overall"]["abandon"] <= 0.01
    with (tmp_path / "plan.csv").open(newline="") as file:
        assert [int(row["servers"]) for row in csv.DictReader(file)] == data["servers"]
    assert "<svg" in (tmp_path / "day.svg").read_text()


def test_unstaffed_intervals_are_announced(mmng):
    arguments = [
        "plan",
        "--example",
        "--patience",
        "exponential(mean=6)",
        "--delay",
        "30%",
        "--json",
    ]
    assert "--min-servers" in json.loads(mmng(*arguments)[1])["warnings"][0]
    assert min(json.loads(mmng(*arguments, "--min-servers", 3)[1])["servers"]) == 3


def test_formulas_stay_text_in_the_output(mmng, tmp_path):
    (tmp_path / "day.csv").write_text("time,calls,aht_s\n=1+1,10,300\n@cmd,20,300\n")
    mmng(
        "plan", tmp_path / "day.csv", *TARGET, "--interval", "30min", "--out", tmp_path / "plan.csv"
    )
    assert [
        line.split(",")[0] for line in (tmp_path / "plan.csv").read_text().splitlines()[1:]
    ] == ["'=1+1", "'@cmd"]


def test_the_input_is_never_overwritten(mmng, tmp_path):
    (tmp_path / "day.csv").write_text(PLAIN)
    (tmp_path / "link.csv").symlink_to(tmp_path / "day.csv")
    assert mmng("plan", tmp_path / "day.csv", *TARGET, "--out", tmp_path / "link.csv")[0] == 2
    assert (tmp_path / "day.csv").read_text() == PLAIN


def test_a_failed_write_leaves_nothing_behind(mmng, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    (tmp_path / "plan.csv").write_text("the old plan")
    monkeypatch.setattr("pathlib.Path.chmod", full_disk)
    status, _, err = mmng("plan", "--example", *TARGET, "--out", tmp_path / "plan.csv")
    assert (status, "No space" in err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the old plan"]
