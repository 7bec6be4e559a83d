"""Ridership files: each form and spelling gives the right rows, and bad ones name the cause."""

import datetime as dt
import gzip
import io
import re
import sys
import traceback
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxrail import InputError
from jaxrail.tables import delimited, sheet, text, workbook
from jaxrail.tables.dates import parse_date
from tests.support.demand_files import imported, rows_of
from tests.support.folders import WORKBOOKS

HEADER = "origin,destination,start,end,passengers\n"
COUNTS = HEADER + "01,03,08:00,09:00,120\n02,01,09:00,10:00,30.5\n"
RIGHT = {"01 03 08:00 09:00": 120, "02 01 09:00 10:00": 30.5}
CARD = "6011000990139424"
TRIPS = "card_id,origin,destination,entry_time,exit_time\n"

SAME_COUNTS = {
    "as a case has them": COUNTS,
    "by hour and name": "Date,Hour,Origin Station,Destination Station,Ridership\n"
    "2025-08-06,8,ALPHA,Charlie Station,100\n2025-08-06,8,01-north,3,20\n"
    "2025-08-06,9,bravo,1,30.5\n",
    "ends inferred": "from,to,time,pax\n01,03,8:00 AM,120\n02,01,9:00 AM,30.5\n",
    "from and to are times": "O,D,From,To,Count\n"
    "01,03,08:00,08:59,120\n02,01,09:00,09:59:59,30.5\n",
    "intervals, semicolons": "Zählung\n\nVon;Nach;Zeit;Anzahl\n"
    "01;03;08:00 - 09:00;120\n;;;\n02;01;9-10;30,5\n",
    "Chinese": "进站,出站,时段,客流量\n01,03,08\uff1a00~09\uff1a00,120\n02,01,09:00~10:00,30.5\n",
    "dated, with a total": HEADER + "01,03,13/08/2025 08:00,13/08/2025 09:00,120\n"
    "02,01,13/08/2025 09:00,13/08/2025 10:00,30.5\nTotal,,,,150.5\n",
    "by ticket type": "ticket,from,to,hour,riders\n"
    "Token,1,3,8,20\nCard,1,3,8,100\nCard,2,1,9,30.5\n",
    "two files joined": HEADER + "01,03,08:00,09:00,120\n" + HEADER + "02,01,09:00,10:00,30.5\n",
    "matrices": "08:00-09:00,01,02,03,Total\n01,-,,120,120\n"
    "02,0,x,0,0\n03,0,0,0,0\nTotal,0,0,120,120\n"
    "09:00-10:00,01,02,03\n01,0,0,0\n02,30.5,0,0\n03,0,0,0\n",
    "matrices under titles": "Riders from 08:00 to 09:00\n"
    ";Alpha;Charlie\nAlpha;0;120\nCharlie;0;0\n\n"
    "Riders from 09:00 to 10:00\nO/D;01;02\nAlpha;;\nBravo;30,5;\n",
    "matrices with remarks": "8-9,1,3,Notes\n1,0,120,checked\n3,0,0,\n9-10,1,2\n1,0,0\n2,30.5,0\n",
    "matrices side by side": "8:00,1,3,,9:00,1,2\n1,0,120,,1,0,0\n3,0,0,,2,30.5,0\n",
    "matrices under one header": "hour,origin,Alpha,Bravo,Charlie\n"
    "8,Alpha,,0,120\n9,Bravo,30.5,,0\n",
}


@pytest.mark.parametrize("form", SAME_COUNTS)
def test_every_form_of_the_same_counts_gives_the_same_rows(tmp_path, form):
    assert rows_of(imported(tmp_path, SAME_COUNTS[form])) == RIGHT


@pytest.mark.parametrize(("role", "header"), [("origin", "A,to"), ("destination", "from,A")])
def test_one_end_may_be_mapped_and_the_other_recognised(tmp_path, role, header):
    content = COUNTS.replace("origin,destination", header)
    assert rows_of(imported(tmp_path, content, columns={role: "A"})) == RIGHT


def test_other_headers_are_mapped(tmp_path):
    content = COUNTS.replace(HEADER, "Gate A,Gate B,t0,t1,Qty (adults)\n")
    with pytest.raises(InputError, match=r"row 1: .*columns\.origin=. The row has Gate A, Gate B"):
        imported(tmp_path, content)
    columns = {"origin": "gate a", "destination": "Gate B", "start": "t0", "end": "t1"}
    with pytest.raises(InputError, match=r"no column of passengers.*qty"):
        imported(tmp_path, content, columns=columns)
    assert (
        rows_of(imported(tmp_path, content, columns=columns | {"passengers": "Qty (adults)"}))
        == RIGHT
    )


@pytest.mark.parametrize("name", ["ridership.xlsx", "ridership.xls"])
def test_workbooks(name):
    def read(sheet):
        return rows_of(imported(None, WORKBOOKS / name, sheet=sheet))

    assert read("counts") == {
        "01 03 08:00 08:15": 120,
        "02 03 08:15 08:30": 1.234,
        "03 01 23:45 24:00": 9,
        "03 02 24:00 24:15": 4,
    }
    assert read("Trips") == {"01 03 08:05 08:10": 1, "03 01 24:00 24:05": 1}
    # This sheet's codes are known only from the key beside its matrix.
    assert read("Weekday") == {"01 03 08:00 08:15": 5, "03 01 08:00 08:15": 7.5}
    assert read(["Weekday", "Sunday"]) == {"01 03 08:00 08:15": 6, "03 01 08:00 08:15": 9.5}
    with pytest.raises(InputError, match=r"several sheets hold demand \(Counts, Trips, Week"):
        read(None)
    with pytest.raises(InputError, match="sheet Counts, row 9, column start: the cell is empty"):
        imported(None, WORKBOOKS / name, sheet="Counts", columns={"passengers": "Date"})
    with pytest.raises(InputError, match="no sheet 'Monday'; it has Read me, Counts"):
        read("Monday")


def test_matrices_of_different_days_are_not_added_up(tmp_path):
    with pytest.raises(InputError, match=r"sheet Sunday, row 1: 08:00-08:15 already.*sheet="):
        imported(None, WORKBOOKS / "two_days.xlsx")
    day = "2025-08-0{}\n08:00-09:00,01,03\n01,0,{}\n03,0,0\n"
    found = imported(tmp_path, day.format(6, 10) + day.format(7, 20), demand_date="2025-08-07")
    assert rows_of(found) == {"01 03 08:00 09:00": 20}
    with pytest.raises(InputError, match="no demand for demand_date=2025-08-07"):
        imported(tmp_path, day.format(6, 10), demand_date="2025-08-07")


@pytest.mark.parametrize(
    "moment",
    [
        "2025-08-06 08:07:30",
        "2025-08-06T08:07:30.250",
        "2025-08-06T08:07:30+05:30",
        "2025-08-06T02:37:30Z",
        "1754447850",
        "1754447850000",
        "45875.33854",
        "20250806080730",
        "06.08.2025 08:07",
        "6 Aug 2025 8:07:30.5 AM",
        '"Wednesday, August 6, 2025 08:07"',
        "2025年8月6日 08:07",
        "06/08/2025 08:07",
        "8/6/25 8:07",
    ],
)
def test_moments_however_spelled(tmp_path, moment):
    found = imported(tmp_path, f"{TRIPS}{CARD},01,03,{moment},\n", demand_date="2025-08-06")
    assert rows_of(found) == {"01 03 08:05 08:10": 1}


@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Kolkata"])
def test_parquet_keeps_its_types(tmp_path, zone):
    moments = pd.to_datetime(pd.Series(["2025-08-06 08:07:30", "2025-08-06 08:09:00", None]))
    moments = moments.dt.tz_localize("Asia/Kolkata").dt.tz_convert(zone) if zone else moments
    table = {"card": [1, 2, 3], "origin": pd.Categorical(["Alpha"] * 3), "dest": [3, None, 3]}
    pd.DataFrame(table | {"time": moments, "legs": [[1]] * 3}).to_parquet(tmp_path / "trips.data")
    found = imported(None, tmp_path / "trips.data")
    assert rows_of(found) == {"01 03 08:05 08:10": 1}
    assert {cause: n for cause, n in found.ledger.left_out.items() if n} == {
        "with no time": 1,
        "with no destination or tap out": 1,
    }


DAYS = "date,hour,origin,destination,riders\n" + "".join(
    f"{day},{hour},01,03,{riders}\n"
    for day, hour, riders in (
        ("D6", 0, 1),
        ("D6", 8, 10),
        ("D7", 0, 2),
        ("D7", 8, 20),
        ("D8", 8, 40),
    )
)


@pytest.mark.parametrize("more", ["fare", "card,passengers"])
def test_the_end_of_a_trip_is_not_the_end_of_an_interval(tmp_path, more):
    content = (
        f"origin,destination,start,end,{more}\n01,03,08:07:30,08:31:02,1{',1' * (',' in more)}\n"
    )
    assert rows_of(imported(tmp_path, content)) == {"01 03 08:05 08:10": 1}


def test_days(tmp_path):
    content = DAYS.replace("D", "2025-08-0")
    sixth = {"01 03 08:00 09:00": 10, "01 03 24:00 25:00": 2}
    assert rows_of(imported(tmp_path, content, demand_date=dt.date(2025, 8, 6))) == sixth
    assert rows_of(imported(tmp_path, content, service_date=dt.date(2025, 8, 6))) == sixth
    found = imported(tmp_path, content, demand_date=["8 Aug 2025", 20250806])
    assert list(found.by_scenario) == ["2025-08-08", "2025-08-06"]
    assert rows_of(found, "2025-08-06") == sixth
    assert found.ledger.left_out["on other days"] == 21
    with pytest.raises(InputError, match="has 2025-08-06, 2025-08-07, 2025-08-08; choose"):
        imported(tmp_path, content)
    with pytest.raises(InputError, match="no demand for demand_date=2025-08-09"):
        imported(tmp_path, content, demand_date="2025-08-09")
    strays = (
        "date,hour,from,to,riders\n2025-07-01,1,1,3,1\n2025-07-09,1,1,3,2\n2025-08-06,8,1,3,10\n"
    )
    assert imported(tmp_path, strays).passengers == 10
    labelled = DAYS.replace("date", "day type").replace("D6", "Weekday")
    assert imported(tmp_path, labelled, demand_date="weekday").passengers == 11


def test_the_order_of_day_and_month_is_never_guessed(tmp_path, monkeypatch):
    content = DAYS.replace("D6", "06/08/2025").replace("D7", "08/06/2025")
    with pytest.raises(InputError, match=r"row 2, column date: .*date_order=dmy"):
        imported(tmp_path, content.replace("D8", "09/06/2025"), demand_date="2025-08-06")
    keys = {"demand_date": "2025-08-06", "date_order": "dmy"}
    assert imported(tmp_path, content.replace("D8", "09/06/2025"), **keys).passengers == 10
    monkeypatch.setattr(text, "_BLOCK_BYTES", 20)  # only the last chunk settles it
    found = imported(tmp_path, content.replace("D8", "08/13/2025"), demand_date="2025-08-06")
    assert found.passengers == 20
    with pytest.raises(ValueError, match="not a date"):
        parse_date("2025-02-30")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (COUNTS.replace("120", "-4"), "row 2, column passengers: -4 is negative"),
        (COUNTS.replace("30.5", "many"), "row 3, column passengers: 'many' is not a number"),
        (COUNTS.replace("10:00", "08:00"), "row 3, column end: 08:00 does not end after"),
        (COUNTS.replace("08:00", "8.30"), "row 2, column start: '8.30' is not a time"),
        (COUNTS.replace("08:00", ""), "row 2, column start: the cell is empty"),
        (COUNTS.replace(",", ";").replace("30.5", "1,234"), r"row 3, .*set\.decimal"),
        (COUNTS.replace("destination", "whither"), r"row 1: .*whither.*columns\.destination="),
        ("from,to,time,pax\n01,03,08:00,5\n", "interval_s="),
        ("from,to,slot,pax\n01,03,33,5\n", "row 2, column slot: '33' is not a time"),
        ("from,to,date,pax\n01,03,2025-08-06,5\n", r"no time of day.*columns\.start="),
        ("O/D,01,03\n01,0,5\n03,2,0\n", "row 1: this matrix has no interval"),
        ("8-9,Alpha,Bravo\nAlpha,0,5\nBravo,2,0\n9-10\nAlpha,0,5\n", "row 5: .*in no matrix"),
        ("8-9,1,3\n1,0,5\n3,2,0\n07:00-10:00,1,3\n1,0,9\n3,4,0\n", "row 1: 8-9 already has"),
        (HEADER, "no passengers"),
        ("", "row 1: no column of origins"),
        (HEADER + "X,Y,08:00,09:00,7\n", r"nobody rides.*aliases=, such as X \(7\)"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"(?s)riders\.csv.*{message}"):
        imported(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (f"{TRIPS}1,01,03,08:00,08:10\n{CARD},01,03,08:00,08:10,spare\n", {}),
        (f"{TRIPS}1,01,03,08:00,08:10\n,01,03,{CARD},08:10\n", {}),
        (f"{TRIPS}1,01,03,08:00,08:10\n,01,03,{CARD} 08:00,08:10\n", {}),
        (f"{TRIPS}1,01,03,08:00,08:10\n,{CARD},03,08:00,08:10\n", {}),
        (f"{TRIPS}{CARD},01,03,08:00,08:10\n", {"origin": "card_id"}),
        (f"{TRIPS}{CARD},01,03,08:00,08:10\n".replace("card_id", "x"), {"passengers": "x"}),
        (f"{TRIPS}{CARD},01,03,08:00,08:10\n".replace("card_id", "x"), {"origin": "x"}),
        (f"card,from,to,time,day\n1,01,03,08:00,Monday\n2,01,03,08:00,{CARD}\n", {}),
        (f"{CARD},01,03,08:00,08:10\n" * 2, {}),
        (f"card,station,time,tap\n{CARD},01,08:00,in\n{CARD},03,08:10,out\n,01,08:00,{CARD}\n", {}),
    ],
)
def test_a_card_number_is_never_shown_wherever_it_has_slipped(tmp_path, content, columns):
    try:
        found = imported(tmp_path, content, columns=columns)
        shown = repr((found.report, found.notes, found.stations, list(found.by_scenario)))
    except InputError as error:
        shown = "".join(traceback.format_exception(error))
    assert CARD[4:12] not in shown
    assert [path.name for path in tmp_path.iterdir()] == ["riders.csv"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_chunks_change_neither_the_rows_nor_the_row_numbers(tmp_path, monkeypatch, encoding):
    random = np.random.default_rng(0)
    rows = [f"01,03,08:00,09:00,{n / 8},plain" for n in random.integers(1, 99, 60)]
    rows[20:23] = ['01, "03",08:00,09:00,1,"two\r\nlines"', "", "Genève,03,08:00,09:00,2"]
    content = "\r\n".join(["Title", HEADER.strip() + ",remark", *rows, ""])
    path = tmp_path / "riders.csv.gz"
    path.write_bytes(gzip.compress(content.encode(encoding)))
    whole = rows_of(imported(None, path))
    plain = sum(float(row.split(",")[4]) for row in rows if "plain" in row)
    assert whole == {"01 03 08:00 09:00": plain + 1, "02 03 08:25 09:25": 2}
    for size in (37, 150):
        monkeypatch.setattr(text, "_BLOCK_BYTES", size)
        path.write_bytes(content.encode(encoding))
        assert rows_of(imported(None, path)) == whole
        path.write_bytes((content + "01,03,08:00,09:00,-1").encode(encoding))
        with pytest.raises(InputError, match="row 64, column passengers"):
            imported(None, path)


@pytest.mark.parametrize("shown", [True, False])
def test_a_file_of_many_chunks_draws_a_bar_on_a_terminal(tmp_path, monkeypatch, shown):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(text, "_BLOCK_BYTES", 100)
    imported(tmp_path, COUNTS + "01,03,08:00,09:00,1\n" * 30, progress=shown)
    assert ("Reading riders.csv" in screen.getvalue()) == shown


def test_input_past_a_limit_or_damaged_is_refused(tmp_path, monkeypatch):
    book = WORKBOOKS / "two_days.xlsx"
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'r="F3"', b'r="XFD1048576"', old.read(name)))
    with pytest.raises(InputError, match="stray cells"):
        imported(None, tmp_path / "far.xlsx")
    pd.read_csv(io.StringIO(COUNTS)).to_parquet(tmp_path / "counts.parquet")
    for path in (book, WORKBOOKS / "ridership.xls", tmp_path / "counts.parquet"):
        (tmp_path / "half").write_bytes(path.read_bytes()[:1500])
        with pytest.raises(InputError, match="damaged"):
            imported(None, tmp_path / "half")
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        imported(None, book)
    for module in (sheet, delimited):
        monkeypatch.setattr(module, "MAX_ROWS", 1)
    for content in (tmp_path / "counts.parquet", COUNTS, "no header\n" * 40):
        with pytest.raises(InputError, match="more rows than the limit"):
            imported(tmp_path, content)
