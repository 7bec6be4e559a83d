"""Ridership layouts: each gives the right riders, or a message that says how to read it."""

import datetime as dt
import re
import shlex
from collections import Counter

import pytest

from jaxrail import InputError
from jaxrail.case.folder import load_case
from jaxrail.cli.main import main
from jaxrail.importing.job import import_case
from jaxrail.importing.ridership.system import System
from tests.support.cases import write_case
from tests.support.demand_files import CHOSEN, STATIONS, imported, rows_of, write_workbook

LINE = System(STATIONS[:3], CHOSEN)
PERIODS = "period,start,end\nAM peak,07:00,09:00\nOff-peak,09:00,10:00\nOff-peak,19:00,22:00\n"


def entries(folder, content, **keys):
    """As `station start end`: those who enter."""
    found = Counter()
    for row, count in rows_of(imported(folder, content, LINE, **keys)).items():
        found[row[:3] + row[6:]] += count
    return pytest.approx(dict(found), abs=1e-4)


def periods(folder, content=PERIODS):
    (folder / "periods.csv").write_text(content)
    return folder / "periods.csv"


def refusal(folder, content, **keys):
    with pytest.raises(InputError) as raised:
        imported(folder, content, **keys)
    return str(raised.value)


@pytest.mark.parametrize(
    "headers",
    [
        "07:00-08:00,08:00-09:00,09:00-10:00",
        "07:00,08:00,09:00",
        "7,8,9",
        "7-8,8-9,9-10",
        "0700-0759,0800-0859,0900-0959",
        "0700,0800,0900",
        "7am-8am,8-9 AM,9:00 a.m. to 10:00 a.m.",
        "07:00 Hrs To 08:00 Hrs,08:00 Hrs To 09:00 Hrs,09:00 Hrs To 10:00 Hrs",
        "H07,H08,H09",
        "HR_7_GET_ON_NOPE,HR_8_GET_ON_NOPE,HR_9_GET_ON_NOPE",
        "Entries 0700_0800,Entries 0800_0900,Entries 0900_1000",
        "Entries (07:00-08:00),Entries (08:00-09:00),Entries (09:00-10:00)",
        "7時台,8時台,9時台",
        "\uff17时\uff5e\uff18时,8时~9时,9时~10时",
        "de 7 a 8,de 8 a 9,de 9 a 10",
        "7h00 à 8h00,8h00 à 9h00,9h00 à 10h00",
        "07.00-08.00,08.00-09.00,09.00-10.00",
        "до 8,8-9,после 9",
        "Before 8am,8am-9am,After 9am",
    ],
)
@pytest.mark.parametrize("corner", ["station", "asema", ""])
def test_times_across_the_top_in_any_language(tmp_path, corner, headers):
    content = f"{corner},{headers},Total\nAlpha,1,2,3,6\nCharlie,4,,6,10\nTotal,5,2,9,16\n"
    assert entries(tmp_path, content) == {
        "01 07:00 08:00": 1,
        "01 08:00 09:00": 2,
        "01 09:00 10:00": 3,
        "03 07:00 08:00": 4,
        "03 09:00 10:00": 6,
    }


TWO_HOURS = {"01 07:00 08:00": 10, "01 08:00 09:00": 20, "03 07:00 08:00": 30}


@pytest.mark.parametrize(
    "content",
    [
        "stop,7-8 on,7-8 off,8-9 on,8-9 off\nAlpha,10,1,20,2\nCharlie,30,3,0,4\n",
        "駅,7時 降車,7時 乗車,8時 降車,8時 乗車\nAlpha,1,10,2,20\nCharlie,3,30,4,0\n",
        "stop,7h in,7h out,7h total,8h in,8h out,8h total\n"
        "Alpha,10,1,11,20,2,22\nCharlie,30,3,33,0,4,4\n",
        ",Boardings,,Alightings,\n"
        "stop,07:00,08:00,07:00,08:00\nAlpha,10,20,1,2\nCharlie,30,0,3,4\n",
        ",07:00,,08:00,\nstop,in,out,in,out\nAlpha,10,1,20,2\nCharlie,30,3,0,4\n",
        "stop,x,7-8,8-9\nAlpha,Entradas,10,20\nAlpha,Salidas,1,2\nCharlie,Entradas,30,0\n",
        "stop,07:00-09:00,07:00-08:00,08:00-09:00,24 hours\n"
        "Alpha,30,10,20,99\nCharlie,30,30,0,99\n",
        "stop,07:00-08:00,08:00-09:00\nAlpha,10,20\nZulu,1,3\n1,0,0\n3,30,0\n",
        "stop,line,7-8,8-9\nAlpha,Red,4,20\nAlpha,Blue,6,0\nCharlie,Red,30,0\nCharlie,Blue,0,0\n",
        "stop,time_period,gated_entries\n1,(07:00:00),10\n1,(08:00:00),20\n3,(07:00:00),30\n",
        "stop_id,07:00-08:00,08:00-09:00\n1,10,20\n3,30,0\n",
        "hour,Alpha,Charlie,Total,Notes\n7,10,30,40,checked\n8,20,0,20,\n",
        "车站,时间,进站,出站\nAlpha,7,10,1\nAlpha,8,20,2\nCharlie,7,30,3\n",
        "역명,시간대,승차,하차\nAlpha,07시-08시,10,1\nAlpha,08시-09시,20,2\nCharlie,07시-08시,30,3\n",
        "stop,period,ons\n"
        "Alpha,Early (7-8am),10\nAlpha,Peak 08:00-09:00,20\nCharlie,Early (7-8am),30\n",
        "stop;desde;hasta;pax_pagos;pax_TOTAL\n"
        "Alpha;7:00;8:00;9;10\nAlpha;8:00;9:00;9;20\n3;7:00;8:00;9;30\n",
    ],
)
def test_only_the_entries_are_passengers(tmp_path, content):
    assert entries(tmp_path, content) == TWO_HOURS


def test_series_in_unknown_words_are_chosen_and_never_added_up(tmp_path):
    content = "asema,7-8 nousut,7-8 poistumat,8-9 nousut,8-9 poistumat\n"
    content += "Alpha,10,1,20,2\nCharlie,30,3,0,4\n"
    assert "count the same time; give columns.times=TEXT" in refusal(tmp_path, content)
    assert entries(tmp_path, content, columns={"times": "NOUSUT"}) == TWO_HOURS
    assert "no header with a time contains 'x'" in refusal(
        tmp_path, content, columns={"times": "x"}
    )
    by_row = "asema,laji,7-8,8-9\nAlpha,N,10,20\nAlpha,P,1,2\nCharlie,N,30,0\nCharlie,P,3,4\n"
    assert "column laji (N, P); keep the entries with where=laji=" in refusal(tmp_path, by_row)
    assert entries(tmp_path, by_row, where="laji=n") == TWO_HOURS
    assert imported(tmp_path, by_row, LINE, columns={"tap": "none"}).passengers == pytest.approx(70)


def test_columns_past_midnight_stay_on_their_rows_day(tmp_path):
    content = "pvm,stop,22-23,23-00,00-01\n2025-08-06,Alpha,1,2,3\n2025-08-07,Alpha,10,20,30\n"
    assert "choose one" in refusal(tmp_path, content)
    assert entries(tmp_path, content, demand_date="2025-08-06") == {
        "01 22:00 23:00": 1,
        "01 23:00 24:00": 2,
        "01 24:00 25:00": 3,
    }


def test_periods_that_add_up_the_hours_beside_them_are_not_read(tmp_path):
    table = periods(tmp_path, "Early,05:00,07:00\nLate,22:00,05:00\n")
    found = entries(tmp_path, "stop,Early,Late,5h-6h,6h-7h\nAlpha,3,4,1,2\n", periods=table)
    assert found == {"01 05:00 06:00": 1, "01 06:00 07:00": 2, "01 22:00 29:00": 4}


def test_a_list_of_trips_with_no_header_and_no_times_keeps_its_first_row(tmp_path):
    keys = {"columns": {"origin": 1, "destination": 2}, "interval": "7-8"}
    assert imported(tmp_path, "Alpha,Bravo\nBravo,Alpha\n", **keys).passengers == 2


def test_a_time_with_seconds_is_no_date(tmp_path):
    content = "month,time,from,to,pax\n2024-04,07:15:00,1,3,60\n2024-04,07:30:00,1,3,30\n"
    assert imported(tmp_path, content).passengers == 3


def test_one_column_shows_the_thousands_separator_of_all(tmp_path):
    content = "stop;7-8;8-9\nAlpha;1.200;10,5\n"
    assert entries(tmp_path, content) == {"01 07:00 08:00": 1200, "01 08:00 09:00": 10.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stop,Zone 1,Zone 2,Zone 3\nAlpha,1,2,3\n", "no column of times"),
        ("stop,2019,2020,2021\nAlpha,1,2,3\n", "no column of times"),
        ("stop,Entries 2023,Entries 2024\nAlpha,1,2\n", "no column of times"),
        ("stop,2024-01,2024-02\nAlpha,1,2\n", "no column of times"),
        ("Fiscal 2023-2024\n,Alpha,Bravo\nAlpha,0,1\nBravo,2,0\n", "has no interval"),
        ("2024-01,Alpha,Bravo\nAlpha,0,1\nBravo,2,0\n", "has no interval"),
        ("Monthly ridership\nstop,7-8,8-9\nAlpha,1,2\n", "totals of many days; .* days="),
        ("stop,1,2,3,4\nHotel,1,2,3,4\n", "interval="),
        ("stop,10-11,11-12,12-1,1-2\nAlpha,1,2,3,4\n", "hours of column '12-1' are not known"),
        ("stop,7h-8h,rush,9h-10h\nAlpha,1,2,3\n", "hours of column 'rush' are not known"),
        (
            "stop,7-8,8-9\nAlpha,1,2\nBravo,3,many\nCharlie,1,1\n",
            "row 3, column 8_9: 'many' is not",
        ),
        ("stop,7-8 exits,8-9 exits\nAlpha,1,2\n", "counts only exits"),
        ("stop,AM Peak,Midday\nAlpha,1,2\n", "For named or numbered periods, give periods="),
        ("from,to,period,pax\n1,3,AM Peak,5\n", "row 2, column period: 'AM Peak' .* give periods="),
        ("stop,stop,hour,pax\nAlpha,Bravo,7,5\n", "column stop appears twice"),
        ("stop,hour,exits\nAlpha,7,5\n", "no column of passengers"),
        ("x,stop,7-8,8-9\n202601,Alpha,1,2\n202601,Bravo,1,2\n", "columns.month=x .*month=none"),
        ("month,day type,hour,from,to,pax\n2026-01,School,7,1,3,5\n", "2026-01 School .*days="),
        ("year,hour,from,to,pax\n2024,7,1,3,5\n2025,7,1,3,5\n", "row 3, .*where=year=VALUE"),
        ("x,hour,from,to,pax\nSunday,7,1,3,5\nMonday,7,1,3,5\n", "row 3, .*never added up"),
        (
            "station,time,entries\n"
            + "".join(f"Alpha,{h}:00,{700_000 + 90 * h}\n" for h in range(9)),
            "running counters",
        ),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    assert re.search(message, refusal(tmp_path, content, system=LINE), re.DOTALL)


@pytest.mark.parametrize(
    "content",
    [
        "7,Alpha,Bravo,10\n7,Bravo,Charlie,20\n8,Charlie,Alpha,30\n",
        "7,1,2,10\n7,2,3,20\n8,3,1,30\n",
        "Export of 3 March\n"
        "\n07:00;Alpha;Bravo;10\n07:00;Bravo;Charlie;20\n08:00;Charlie;Alpha;30\n",
        "7,01-north,2,10\n7,2,3,20\n8,3,1,30\n",
        "a,b,c,d\n7,1,2,10\n7,2,3,20\n8,3,1,30\n",
        "t,,,riders\n7,1,2,10\n7,2,3,20\n8,3,1,30\n",
        "t,stop,stop,n\n7,1,2,10\n7,2,3,20\n8,3,1,30\n",
    ],
)
def test_columns_by_number_lose_no_row_and_take_no_header_for_one(tmp_path, content):
    columns = {"start": 1, "origin": 2, "destination": 3, "passengers": 4}
    found = imported(tmp_path, content, columns=columns)
    assert found.ledger.read == 60
    assert rows_of(found) == {
        "01 02 07:00 08:00": 10,
        "02 03 07:00 08:00": 20,
        "03 01 08:00 09:00": 30,
    }
    assert "no column '9'" in refusal(tmp_path, content, columns=columns | {"passengers": 9})


def test_headers_that_are_numbers_outweigh_the_columns_numbers(tmp_path):
    columns = {"start": 0, "origin": 1, "destination": 2, "passengers": 3}
    found = imported(tmp_path, "0,1,2,3\n7,Alpha,Bravo,10\n", columns=columns)
    assert rows_of(found) == {"01 02 07:00 08:00": 10}


@pytest.mark.parametrize(
    "content",
    [
        "hh,gate_a,gate_b,qty\n7,Alpha,Bravo,10\n7,Bravo,Charlie,20\n8,Charlie,Alpha,30\n",
        "hh,gate_a,gate_b,qty\n"
        "07:00,Alpha,Bravo,10\n07:00,Bravo,Charlie,20\n08:00,Charlie,Alpha,30\n",
        "hh,gate_a,gate_b,qty\n7,1,2,10\n7,2,3,20\n8,3,1,30\n",
        "Откуда;Куда;Час;Число\nAlpha;Bravo;7-8;10\nBravo;Charlie;7-8;20\nCharlie;Alpha;8-9;30\n",
        "2026-03-03,7,Alpha,Bravo,10\n"
        "2026-03-03,7,Bravo,Charlie,20\n2026-03-03,8,Charlie,Alpha,30\n",
    ],
)
def test_an_unfamiliar_table_is_shown_with_keys_that_read_it(tmp_path, content):
    message = refusal(tmp_path, content)
    assert "matrix" not in message
    assert ("no header row" in message) == content.startswith("2026")
    shown = [line.split()[2:] for line in message.splitlines() if line.startswith("  row")]
    assert shown == [re.split("[,;]", line) for line in content.splitlines()]
    typed = shlex.split(re.search("These keys may read it: (.*)", message)[1])
    columns = dict(key.removeprefix("columns.").split("=") for key in typed)
    assert rows_of(imported(tmp_path, content, columns=columns)) == {
        "01 02 07:00 08:00": 10,
        "02 03 07:00 08:00": 20,
        "03 01 08:00 09:00": 30,
    }


@pytest.mark.parametrize(
    "card", ["6011000990139424", "FFHEDIBCC", "A1B2C3D4", "a3f9c2e17b", "1234 5678 9012"]
)
def test_the_first_rows_are_shown_without_card_numbers(tmp_path, card):
    message = refusal(tmp_path, f"{card},Alpha,Bravo,08:00:05\n{card},Bravo,Alpha,17:00:09\n")
    assert "Alpha" in message and card[:8] not in message


def test_named_periods_take_their_hours_from_a_table(tmp_path):
    right = {"01 03 07:00 09:00": 10, "01 03 09:00 10:00": 10, "01 03 19:00 22:00": 30}
    for content in (
        "from,to,band,riders\n1,3,AM Peak,10\n1,3,off peak,40\n",
        "from,to,AM peak entries,Off-peak entries,Off-peak exits\n1,3,10,40,7\n",
        "AM peak,1,3\n1,0,10\n3,0,0\nRiders in the off-peak\n,1,3\n1,0,40\n3,0,0\n",
    ):
        assert rows_of(imported(tmp_path, content, periods=periods(tmp_path))) == right
    numbered = periods(tmp_path, "1;07:00-09:00\n2;22:00-01:00\n")
    for content in ("from,to,tb,vol\n1,3,1,10\n1,3,2,40\n", "from,to,1,2\nAlpha,Charlie,10,40\n"):
        found = imported(tmp_path, content, periods=numbered)
        assert rows_of(found) == {"01 03 07:00 09:00": 10, "01 03 22:00 25:00": 40}
    content = "from,to,period,riders\n1,3,AM Peak,10\n1,3,Late,4\n"
    assert "row 3, column period: 'Late' is not in the table" in refusal(
        tmp_path, content, periods=periods(tmp_path)
    )
    sheets = {"AM peak": [["", 1, 3], [1, 0, 5], [3, 2, 0]], "Off-peak": [["lost", "cells"]]}
    book = write_workbook(tmp_path / "od.xlsx", sheets)
    assert "sheet Off-peak, row 1" in refusal(None, book, periods=periods(tmp_path))
    faulty = periods(tmp_path, PERIODS + "Late,22:00,soon\n")
    assert "periods.csv, row 5" in refusal(tmp_path, content, periods=faulty)


MATRIX = "{},Alpha,Bravo,Charlie{}\nAlpha,0,1,2{}\nBravo,100,0,3{}\nCharlie,900,50,0{}\n"


def matrix(corner="", last_column="", last_row=""):
    sums = [f",{cell}" * bool(last_column) for cell in (last_column, 3, 103, 950)]
    return MATRIX.format(corner, *sums) + f"{last_row},1000,51,5,1056\n" * bool(last_row)


@pytest.mark.parametrize(
    ("content", "from_alpha"),
    [
        (matrix(), 2),
        (matrix("From \\ To", "Total", "Total"), 2),
        (matrix("O/D", "Entries", "Exits"), 2),
        (matrix("", "Kaikki", "Yht."), 2),
        (",Destination\n" + matrix("Origin"), 2),
        ("Origin-destination matrix\n" + matrix(), 2),
        ("Trips by exit time\n" + matrix(), 2),
        ("Exit stations,Entry stations->\n" + matrix(), 900),
        (",Origin\n" + matrix(), 900),
        (matrix("", "Exits", "Entries"), 900),
        (matrix("Exit Station Two-Letter Code", "Grand Total", "Grand Total"), 900),
        (matrix("To/From"), 900),
        (matrix("From → / To ↓"), 900),
        (matrix("Destino"), 900),
        ('"Rows: destinations, columns: origins"\n' + matrix(), 900),
    ],
)
def test_a_matrix_runs_as_its_labels_say_and_its_margins_are_no_riders(
    tmp_path, content, from_alpha
):
    found = imported(tmp_path, content, interval="07:00-08:00")
    assert rows_of(found)["01 03 07:00 08:00"] == from_alpha
    assert found.ledger.read == found.passengers == 1056
    assert ("Origins run down" in "".join(found.report)) == (from_alpha == 2)


@pytest.mark.parametrize("content", [matrix("Origin", "Exits"), "Exits\n" + matrix()])
def test_a_matrix_whose_labels_disagree_needs_a_key(tmp_path, content):
    assert "matrix_rows=" in refusal(tmp_path, content, interval="7-8")
    found = imported(tmp_path, content, interval="7-8", matrix_rows="destinations")
    assert rows_of(found)["01 03 07:00 08:00"] == 900


def test_a_workbook_of_day_types_and_a_months_total(tmp_path):
    rows = [line.split(",") for line in matrix().splitlines()]
    book = write_workbook(tmp_path / "od.xlsx", {"Average Weekday": rows, "Total Trips": rows})
    assert "interval=" in refusal(None, book)
    assert "choose with sheet=" in refusal(None, book, interval="5-24")
    assert "days=" in refusal(None, book, interval="5-24", sheet="Total Trips")
    assert imported(None, book, interval="5-24", sheet="Total Trips", days=32).passengers == 33


@pytest.mark.parametrize(
    "content",
    [
        "fecha,anio,mes,linea,estacion,afluencia\n2025-08-06,2025,Agosto,Linea 1,Alpha,9\n"
        "2025-08-07,2025,Agosto,Linea 1,Alpha,5\n",
        "station,timestamp,rides\n1,2025-08-06T00:00:00.000,9\n1,2025-08-07T00:00:00.000,5\n",
        "stop,2025-08-06,2025-08-07\nAlpha,9,5\n",
        "date,Alpha,Bravo\n2025-08-06,9,0\n2025-08-07,5,1\n",
    ],
)
def test_a_file_with_no_times_is_given_its_hours(tmp_path, content):
    assert "interval=" in refusal(tmp_path, content, demand_date="2025-08-06")
    keys = {"demand_date": "2025-08-06", "interval": "05:00-00:30"}
    assert entries(tmp_path, content, **keys) == {"01 05:00 24:30": 9}


def test_an_interval_is_checked_and_never_overrules_a_files_times(tmp_path):
    content = "hour,from,to,riders\n7,1,3,5\n"
    assert "times of its own" in refusal(tmp_path, content, interval="07:00-08:00")
    for interval in ("07:00", "09:00-08:00", "morning", "07:75-08:00"):
        assert refusal(tmp_path, content, interval=interval).startswith("interval: ")


MONTHS = "year_month,day_type,hour,from,to,total_trips\n" + "".join(
    f"{month},{day_type},8,1,3,{riders}\n"
    for month, day_type, riders in (
        ("2024-02", "WEEKDAY", 21 * 10),
        ("2024-02", "WEEKENDS/HOLIDAY", 8 * 4),
        ("2024-03", "WEEKDAY", 21 * 20),
        ("2024-03", "WEEKENDS/HOLIDAY", 10 * 7),
    )
)


@pytest.mark.parametrize(
    ("content", "keys", "riders"),
    [
        (MONTHS, {"demand_date": "2024-02 weekday"}, 10),
        (MONTHS, {"demand_date": "2024-03 weekend"}, 7),
        (MONTHS, {"demand_date": "2024-03-05"}, 20),
        (MONTHS, {"service_date": dt.date(2024, 2, 3)}, 4),
        (MONTHS, {"demand_date": "weekday", "where": "year_month=2024-03"}, 20),
        (MONTHS, {"demand_date": "2024-02-06", "days": 20}, 10.5),
        (MONTHS.replace("total", "average"), {"demand_date": "2024-02-06"}, 210),
        ("month,hour,from,to,pax\nFeb 2024,8,1,3,58\n", {}, 2),
        ("year,month,hour,from,to,pax\n2023,2,8,1,3,56\n", {"demand_date": "202302"}, 2),
        ("month,time,from,to,pax\n2024-04,08:00-09:00,1,3,60\n", {}, 2),
        ("date,hour,from,to,pax\n2024-04,8,1,3,60\n", {}, 2),
        ("month,hour,from,to,pax\n2024-04-01,8,1,3,60\n", {}, 2),
        ("month,hour,from,to,pax\n2024-04,8,1,3,60\n", {"columns": {"month": "none"}}, 60),
        ("month,date,hour,from,to,pax\n2024-04,2024-04-09,8,1,3,60\n", {}, 60),
        ("year,month,day,hour,from,to,pax\n2024,4,9,8,1,3,60\n", {}, 60),
    ],
)
def test_a_months_totals_are_divided_to_a_day(tmp_path, content, keys, riders):
    assert rows_of(imported(tmp_path, content, **keys)) == {"01 03 08:00 09:00": riders}


def test_no_month_or_type_of_day_is_picked_unasked(tmp_path):
    assert "2024-02 WEEKDAY, 2024-03 WEEKDAY; choose" in refusal(
        tmp_path, MONTHS, demand_date="weekday"
    )
    assert "no demand for demand_date=2024-05" in refusal(tmp_path, MONTHS, demand_date="2024-05")


def test_the_keys_work_from_the_command_line_and_their_notes_go_with_the_demand(tmp_path, capsys):
    line, file = write_case(tmp_path / "line", demand=None), tmp_path / "od.csv"
    file.write_text("A,C,Fall 2019,60\nA,C,Fall 2018,7\n")
    keys = (
        "columns.origin=1 columns.destination=2 columns.passengers=4 interval=07:00-08:00 days=20"
    )
    typed = [f"case={line}", f"demand={file}", "where=3=Fall 2019", f"out={tmp_path / 'first'}"]
    assert main(["import", *keys.split(), *typed]) == 0, capsys.readouterr().err
    case = load_case(tmp_path / "first")
    assert case.demand.passengers.tolist() == [3]
    assert "divided by 20 days" in case.notes[0] and "evenly over 07:00-08:00" in case.notes[0]
    file.write_text("from,to,band,riders\nA,C,AM peak,5\n")
    again = import_case(
        case=tmp_path / "first", demand=file, periods=periods(tmp_path), out=tmp_path / "second"
    )
    assert not load_case(again.folder).notes
