"""Case folders: ordinary files read alike however saved, and bad ones name file, row and cause."""

import numpy as np
import pytest

from jaxrail import InputError
from jaxrail.case.folder import load_case
from jaxrail.case.timetable_csv import read_timetable, timetable_csv
from jaxrail.tables import text
from jaxrail.tables.clock import parse_clock
from tests.support.cases import (
    DEMAND,
    DEMAND_HEADER,
    SECTIONS,
    STATIONS,
    TIMETABLE_HEADER,
    trip_rows,
    write_case,
)

TRIP = TIMETABLE_HEADER + trip_rows("t", "ABC", 0)


def demand_of(folder, **overrides):
    return np.array(list(vars(load_case(folder, overrides).demand).values())).tolist()


SAVED_AS = {
    "byte-order mark": DEMAND.encode("utf-8-sig"),
    "UTF-16": DEMAND.encode("utf-16"),
    "UTF-16 unmarked": DEMAND.encode("utf-16-be"),
    "CRLF": DEMAND.replace("\n", "\r\n").encode(),
    "CR": DEMAND.replace("\n", "\r").encode(),
    "tabs": DEMAND.replace(",", "\t").encode(),
    "decimal commas": DEMAND.replace(",", ";").replace(".", ",").encode(),
    "separator line": ("sep=;\n" + DEMAND.replace(",", ";")).encode(),
    "upper case": DEMAND.upper().encode(),
    "lower-case ids": DEMAND.lower().encode(),
    "spaces": DEMAND.replace(",", " , ").encode(),
    "title and empty rows": ("Riders, August\n\n" + DEMAND.replace("\n", "\n,,,,\n\n")).encode(),
    "spare columns": DEMAND.replace("\n", ",,\n").encode(),
    "full-width": DEMAND.replace("300.5", "300\uff0e\uff15").replace(":", "\uff1a").encode(),
    "12-hour times": DEMAND.replace("09:00", "9:00:00 AM").encode(),
    "day fractions": DEMAND.replace("09:00", "0.375").replace("08:00", "0.333333333").encode(),
    "dated times": DEMAND.replace(",0", ",06/08/2025 0").encode(),
    "spreadsheet epoch": DEMAND.replace(",0", ",1899-12-30 0").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved_a_file_reads_the_same(tmp_path, form):
    clean = demand_of(write_case(tmp_path))
    (tmp_path / "demand.csv").write_bytes(SAVED_AS[form])
    assert demand_of(tmp_path) == clean
    assert clean[-1] == [120, 300.5, 90]


@pytest.mark.parametrize(
    ("name", "encoding", "said"),
    [("Zürich", "cp1252", None), ("宋家庄", "gbk", None), ("Сокол", "cp1251", "cp1251")],
)
def test_code_pages(tmp_path, name, encoding, said):
    write_case(tmp_path)
    stations = f"station,name,dwell_s\nA,{name},30\nB,,30\nC,,30\n"
    (tmp_path / "stations.csv").write_bytes(stations.encode(encoding))
    assert load_case(tmp_path, {"encoding": said}).network.names == (name, "B", "C")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("Лубянка,Парк".encode("cp1251"), r"stations\.csv: its encoding.*set\.encoding"),
        ("Zürich-Höngg Süd,".encode() + b"Gen\xe8ve", r"stations\.csv, row 3: not valid utf-8"),
    ],
)
def test_text_that_would_be_garbled_is_refused(tmp_path, names, message):
    stations = b"station,name,dwell_s\nA,%s,30\nB,%s,30\nC,,30\n" % tuple(names.split(b","))
    (write_case(tmp_path) / "stations.csv").write_bytes(stations)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path)


def test_an_ambiguous_number_is_refused_until_a_setting_settles_it(tmp_path):
    write_case(tmp_path, demand=DEMAND_HEADER.replace(",", ";") + "A;C;08:00;09:00;1,234\n")
    with pytest.raises(InputError, match=r"row 2, column passengers.*set\.decimal"):
        load_case(tmp_path)
    assert demand_of(tmp_path, decimal="comma")[-1] == [1.234]
    assert demand_of(tmp_path, decimal="point")[-1] == [1234]


def test_unquoted_clock_times_in_yaml_are_clock_times(tmp_path):
    path = write_case(tmp_path) / "case.yaml"
    path.write_text(path.read_text().replace("09:00", "17:30").replace("'", ""))
    assert "end: 17:30\n" in path.read_text()
    assert load_case(tmp_path).end_s == parse_clock("17:30:00") == 63_000


def test_station_ids_are_text(tmp_path):
    tables = (
        t.replace("A", "01").replace("B", "1").replace("C", "NA")
        for t in (STATIONS, SECTIONS, DEMAND)
    )
    assert load_case(write_case(tmp_path, *tables)).network.stations == ("01", "1", "NA")


@pytest.mark.parametrize(
    ("table", "content", "message"),
    [
        (
            "demand",
            DEMAND + "A,X,08:00,09:00,1\n",
            "row 5, column destination: unknown station 'X'",
        ),
        (
            "demand",
            "Title\n\n" + DEMAND_HEADER + "A,B,08:00,09:00,-3\n",
            "row 4, column passengers: -3 is neg",
        ),
        ("demand", DEMAND_HEADER + "A,B,09:00,08:00,3\n", "row 2, column end: 08:00 is not after"),
        ("demand", DEMAND_HEADER + "A,B,08:00,08:00,3\n", "row 2, column end"),
        ("demand", DEMAND_HEADER + "A,B,08:00,08:61,3\n", "row 2, column end"),
        ("demand", DEMAND_HEADER + "A,B,8.30,09:00,3\n", "row 2, column start"),
        ("demand", DEMAND_HEADER + "A,B,08:00,49:00,3\n", "row 2, column end: .*limit"),
        ("demand", DEMAND_HEADER + "A,B,08:00,09:00,nan\n", "row 2, column passengers"),
        ("demand", DEMAND_HEADER + "A,B,08:00,09:00,1e400\n", "row 2, column passengers"),
        (
            "demand",
            DEMAND_HEADER + "A,B,08:00,09:00,\n",
            "row 2, column passengers: the cell is empty",
        ),
        ("demand", DEMAND_HEADER + "A,B,08:00,09:00,1,5\n", "row 2: more cells"),
        ("demand", DEMAND_HEADER + "A,A,08:00,09:00,3\n", "row 2, column destination"),
        (
            "demand",
            DEMAND_HEADER + "A,B,2025-08-06 08:00,2025-08-07 09:00,3\n",
            "row 2, .*one service day",
        ),
        ("demand", DEMAND.replace("B,C", '"B,C'), "row 3: a quote"),
        ("demand", DEMAND.replace("passengers", "pax"), "row 1: no column passengers"),
        ("demand", "", "row 1: no column"),
        ("stations", STATIONS + "A,30\n", "row 5, column station: A is listed twice"),
        ("stations", STATIONS + "D,30\n", "row 5, column station: no section"),
        ("sections", SECTIONS + "A,B,99,1\n", "row 6, column to: .*twice"),
        ("sections", SECTIONS.replace("120", "0"), "row 2, column run_s"),
        ("timetable", TRIP.replace("t,B", "t,Q"), "row 3, column station: unknown"),
        ("timetable", TRIP.replace("08:02:30", "08:01:00"), "row 3, column departure"),
        ("timetable", TRIP.replace("08:05:00", "00:05:00"), "row 4, column arrival"),
        ("timetable", TRIP + "t,A,08:20,08:20\n", "row 5, column station: .*twice"),
        ("timetable", TRIP + "u,A,08:20,08:20\n", "row 5, column train"),
    ],
)
def test_a_bad_table_names_file_row_and_cause(tmp_path, table, content, message):
    with pytest.raises(InputError, match=rf"{table}\.csv, {message}"):
        load_case(write_case(tmp_path, **{table: content}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": 2, "novel": 1}, "row 1, format: 2 is unknown"),
        ({"end": "07:00"}, "row 4, end: 07:00:00 is not after start"),
        ({"capacity": 0}, "row 5, capacity: .*greater than 0"),
        ({"capacity": float("nan")}, "row 5, capacity"),
        ({"capacity": None}, "row 5, capacity: this setting is required"),
        ({"max_headway_s": 60}, "row 8, max_headway_s: 60 is below"),
        ({"max_flet": 3}, "row 10, max_flet: no such setting. Did you mean 'max_fleet'"),
    ],
)
def test_a_bad_setting_names_file_row_and_cause(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"case\.yaml, {message}"):
        load_case(write_case(tmp_path, **keys))


def test_a_bad_override_is_named_as_typed(tmp_path):
    with pytest.raises(InputError, match=r"^set\.max_fleet: .*integer"):
        load_case(write_case(tmp_path), {"max_fleet": "many"})


def test_scenarios_are_never_added_up(tmp_path):
    rows = "A,B,08:00,09:00,3,mon\nA,B,08:00,09:00,5,tue\n"
    write_case(tmp_path, demand=DEMAND_HEADER.replace("\n", ",scenario\n") + rows)
    assert demand_of(tmp_path)[-1] == [4]
    assert demand_of(tmp_path, scenario="tue")[-1] == [5]


def test_input_past_a_limit_is_refused(tmp_path, monkeypatch):
    many = "station,dwell_s\n" + "".join(f"s{n},30\n" for n in range(201))
    with pytest.raises(InputError, match="201 stations"):
        load_case(write_case(tmp_path / "a", stations=many))
    trips = TIMETABLE_HEADER + "".join(trip_rows(n, "AB", 0) for n in range(4001))
    with pytest.raises(InputError, match="4,001 trains"):
        load_case(write_case(tmp_path / "b", timetable=trips))
    (write_case(tmp_path / "c") / "case.yaml").write_text("a: &a [*a, *a]\n")
    with pytest.raises(InputError, match="nested too deeply"):
        load_case(tmp_path / "c")
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match=r"timetable\.csv: larger than the limit"):
        load_case(tmp_path / "b")


@pytest.mark.parametrize("block_bytes", [120_000, 20_000])
def test_a_demand_file_of_many_chunks_keeps_every_passenger(tmp_path, monkeypatch, block_bytes):
    counts = np.random.default_rng(0).integers(1, 9000, 12_000) / 1000
    rows = [f"A;{'BC'[n % 2]};08:00;09:00;{count:.3f}\n" for n, count in enumerate(counts)]
    # Only the first row shows that the commas are decimal marks.
    content = DEMAND_HEADER.replace(",", ";") + "B;C;08:00;09:00;0,5\n" + "".join(rows)
    write_case(tmp_path, demand=content.replace(".", ","))
    monkeypatch.setattr(text, "_BLOCK_BYTES", block_bytes)
    origin, destination, _, _, passengers = np.array(demand_of(tmp_path))
    sums = np.bincount((origin + destination).astype(int), passengers)
    assert sums[1:] == pytest.approx([counts[::2].sum(), counts[1::2].sum(), 0.5])


def test_a_written_timetable_reads_back_unchanged(tmp_path):
    header = "train,station,arrival,departure,stop,route,capacity,block\n"
    rows = "'=x,A,23:58:00,23:58:00,1,'@r,80.5,'-b\n'=x,B,24:00:00,24:00:00,0,'@r,80.5,'-b\n"
    content = header + rows + "'=x,C,24:02:30,24:02:30,1,'@r,80.5,'-b\n"
    case = load_case(write_case(tmp_path, timetable=content))
    again = read_timetable(tmp_path / "timetable.csv", case.network, case.spelling)
    assert (again.train, again.route, again.block) == (("=x",), ("@r",), ("-b",))
    assert timetable_csv(again, case.network) == content


def test_demand_that_looks_wrapped_at_midnight_is_pointed_out(tmp_path):
    assert load_case(write_case(tmp_path)).notes == ()
    (note,) = load_case(write_case(tmp_path, demand=DEMAND + "A,B,00:00,00:30,500\n")).notes
    assert note.startswith("500 passengers")
