"""GTFS in: what a feed becomes, what is refused, and the safety of the folder written."""

import datetime
import os
import shlex
import subprocess
import sys
import zipfile
from itertools import pairwise

import pytest
import yaml

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.importing.gtfs import stop_times
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.feeds import (
    FEED,
    FREQUENCIES,
    STOPS,
    TIMES,
    TRIPS,
    case_calls,
    feed_calls,
    feed_rows,
    lettered,
    rows_of,
    seconds,
    write_feed,
)

EIGHT = 8 * 3600
ROW = {letter: (km, 0) for km, letter in enumerate("abcdef")}


@pytest.fixture
def imported(tmp_path):
    def run(keys=None, name="feed.zip", **tables):
        feed = write_feed(tmp_path / name, **tables)
        return jaxrail.import_case(gtfs=feed, out=tmp_path / "case", **keys or {})

    return run


def trip(start_s, offsets_s=(0, 120, 480)):
    calls = zip(("01", "02", "03"), offsets_s, strict=True)
    return [(station, start_s + by_s, start_s + by_s) for station, by_s in calls]


def timed(*clocks, id_="t"):
    return "".join(f"{id_},{clock},{clock},0{n},{n}\n" for n, clock in enumerate(clocks, 1))


def settings(found):
    return yaml.safe_load((found.folder / "case.yaml").read_text("utf-8"))


def sections(found):
    rows = rows_of(found.folder / "sections.csv")
    return {row["from"] + row["to"]: int(row["run_s"]) for row in rows}


SAME_FEED = {
    "clean": {},
    "byte-order marks": {"encoding": "utf-8-sig"},
    "latin-1": {"encoding": "latin-1"},
    "utf-16": {"encoding": "utf-16"},
    "subfolder": {"inside": "GTFS/2026/"},
    "folder": {"name": "feed"},
    "folder in a folder": {"name": "feed", "inside": "gtfs/"},
    "no direction": {"trips": "route_id,service_id,trip_id\nr,s,t\n"},
    "no agency, empty extras": {"agency": None, "frequencies": "", "calendar_dates": ""},
    "dates only": {
        "calendar": None,
        "calendar_dates": "service_id,date,exception_type\ns,20260105,1\n",
    },
    "endless": {"calendar": FEED["calendar"].replace("20260131", "99991231")},
    "unsorted": {"stop_times": TIMES + "".join(FEED["stop_times"].splitlines(True)[:0:-1])},
    "blank time": {"stop_times": TIMES + timed("8:00:00", "", "8:08:00")},
    "one time of two": {"stop_times": TIMES + "t,,8:00:00,01,1\nt,8:02:00,,02,2\nt,8:08:00,,03,3"},
    "semicolons": {name: text.replace(",", ";").replace(".0", ",0") for name, text in FEED.items()},
    "parents": {
        "stops": STOPS[:-1] + ",location_type,parent_station\n"
        "01,Zürich,47.0,8.0,1\n02,Genève,47.01,8.0,1\n03,C,47.04,8.0\n"
        "1a,Gleis 1,47.0,8.0,0,01\n2a,Voie 1,47.01,8.0,0,02\n2b,Voie 2,47.01,8.0,0,02\n",
        "stop_times": TIMES + "t,7:55:00,8:00:00,1a,1\nt,8:02:00,8:02:00,2a,2\n"
        "t,8:02:00,8:02:00,2b,3\nt,8:08:00,8:09:00,03,4\n",
    },
}


@pytest.mark.parametrize("form", SAME_FEED)
def test_every_form_of_a_feed_gives_the_same_case(imported, form):
    found = imported({"date": "2026-01-05"}, **SAME_FEED[form])
    assert case_calls(found.folder / "timetable.csv") == {"t": trip(EIGHT)}
    assert [row["name"] for row in rows_of(found.folder / "stations.csv")] == [
        "Zürich",
        "Genève",
        "C",
    ]
    assert sections(found) == {"0102": 120, "0203": 360}
    assert not (found.folder / "demand.csv").exists()


@pytest.mark.parametrize("after_midnight", ["24", "00"])
def test_times_run_past_midnight(imported, after_midnight):
    h = after_midnight
    times = timed("23:58:00", f"{h}:00:00", f"{h}:06:00")
    times += timed(f"{h}:20:00", f"{h}:22:00", f"{h}:28:00", id_="last")
    times += timed("03:50:00", "03:52:00", "03:58:00", id_="first")
    found = imported(trips=TRIPS + "r,s,t\nr,s,last\nr,s,first\n", stop_times=TIMES + times)
    leaving = {"t": "23:58:00", "last": "24:20:00", "first": "03:50:00"}
    expected = {name: trip(seconds(clock)) for name, clock in leaving.items()}
    assert case_calls(found.folder / "timetable.csv") == expected
    assert (settings(found)["start"], settings(found)["end"]) == ("03:50", "24:20")


def test_frequencies_are_written_out_up_to_but_not_at_their_end(imported):
    found = imported(frequencies=FREQUENCIES + "t,6:00:00,6:30:00,900\nt,6:30:00,6:41:00,600\n")
    expected = {f"t_06{m:02d}00": trip(6 * 3600 + 60 * m) for m in (0, 15, 30, 40)}
    assert case_calls(found.folder / "timetable.csv") == expected


def test_the_feeds_own_distances_place_a_blank_time_and_give_lengths(imported):
    times = "t,8:00:00,8:00:00,01,1,0\nt,,,02,2,1500\nt,8:08:00,8:08:00,03,3,5000\n"
    found = imported(stop_times=TIMES[:-1] + ",shape_dist_traveled\n" + times)
    assert case_calls(found.folder / "timetable.csv") == {"t": trip(EIGHT, (0, 144, 480))}
    assert [row["km"] for row in rows_of(found.folder / "sections.csv")] == ["1.5", "3.5"]


def test_a_date_takes_its_services_and_their_exceptions(imported):
    tables = {
        "calendar": FEED["calendar"] + "w,0,0,0,0,0,1,1,20260101,20260131\n",
        "calendar_dates": "service_id,date,exception_type\ns,20260101,2\nw,20260101,1\n",
        "trips": TRIPS + "r,s,t\nr,w,rest\n",
        "stop_times": FEED["stop_times"] + timed("9:00:00", "9:02:00", "9:08:00", id_="rest"),
    }
    days = {"20260101": "rest", "3 Jan 2026": "rest", datetime.date(2026, 1, 30): "t"}
    for day, train in days.items():
        assert list(case_calls(imported({"date": day}, **tables).folder / "timetable.csv")) == [
            train
        ]


LAYOUTS = {
    "skipped stops": (ROW, ["abcde", "ace", "ea", "bcd"], "ab bc cd de ed dc cb ba"),
    "alternate stops": (ROW, ["abdf", "acef"], "ab bc cd de ef"),
    "a stop for each direction": (ROW, ["abd", "dca"], "ab bc cd dc cb ba"),
    "a branch": (ROW | {"x": (3, 1)}, ["abcd", "abcx", "ax"], "ab bc cd cx"),
    "another way round": (ROW | {"x": (1, 2)}, ["abc", "axc"], "ab bc ax xc"),
    "a ring": ({"a": (0, 0), "b": (1, 0), "c": (1, 1), "d": (0, 1)}, ["abcda"], "ab bc cd da"),
    "out and back": (ROW, ["abcba"], "ab bc cb ba"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_track_is_told_from_the_calls(imported, tmp_path, layout):
    places, words, expected = LAYOUTS[layout]
    found = imported(**lettered(places, *words))
    assert set(sections(found)) == set(expected.split())

    def runs(calls):
        pairs = map(pairwise, calls.values())
        return sorted((a[0], a[2], b[0], b[1]) for own in pairs for a, b in own)

    assert runs(case_calls(found.folder / "timetable.csv")) == runs(
        feed_calls(tmp_path / "feed.zip")
    )
    assert ("model=network" in found.lines[-1]) == (
        layout in ("a branch", "another way round", "a ring", "skipped stops", "alternate stops")
    )


def test_a_network_lists_the_routings_that_its_feed_runs(imported):
    arms = {"w": (2, 1), "x": (2, -1), "y": (3, 1), "z": (3, -1), "v": (4, 1)}
    found = imported(**lettered(ROW | arms, "abcdef", "fedcba", "wcx", "xcw", "zdy", "ev"))
    rows = rows_of(found.folder / "routings.csv")
    assert sorted(row["from"] + row["to"] for row in rows) == ["af", "ev", "wx", "zy"]
    assert settings(found)["routing"] == {"max_routings": 4}
    found = imported(**lettered(*LAYOUTS["another way round"][:1], "abc", "axc"))
    rows = [(row["routing"], row["via"]) for row in rows_of(found.folder / "routings.csv")]
    assert rows == [("a to c", "b"), ("a to c (2)", "x")]
    assert not (imported().folder / "routings.csv").exists()


def test_stations_come_in_line_order_with_turnbacks_where_trips_end_and_start(imported):
    found = imported(**lettered(ROW, "bcdef", "fedc", "cdef", "edc", "ab", "ba", "fedcb"))
    stations = rows_of(found.folder / "stations.csv")
    assert "".join(row["station"] for row in stations) == "abcdef"
    assert "".join(row["turnback"] for row in stations) == "111001"
    assert {row["dwell_s"] for row in stations} == {"20"} and set(sections(found).values()) == {60}


def test_platforms_without_a_parent_are_joined_by_name_and_place(imported):
    stops = "a1,Alpha Northbound,47,8\na2,Alpha Southbound,47,8.001\nb1,Beta,47.01,8\n"
    stops += "b2,Beta,47.01,8.001\nfar,Beta,47.02,8\n"
    times = "n,8:00:00,,a1,1\nn,8:02:00,,b1,2\nn,8:04:00,,far,3\ns,9:00:00,,b2,1\ns,9:02:00,,a2,2\n"
    found = imported(stops=STOPS + stops, trips=TRIPS + "r,s,n\nr,s,s\n", stop_times=TIMES + times)
    stations = [(row["station"], row["name"]) for row in rows_of(found.folder / "stations.csv")]
    assert stations == [("a1", "Alpha"), ("b1", "Beta"), ("far", "Beta")]


TWO_ROUTES = {
    "routes": FEED["routes"] + "x,SB,S2,Hill,1\nbus,SB,9,,3\n",
    "stops": FEED["stops"] + "8,H,48,8\n9,I,48.01,8\n",
    "trips": FEED["trips"] + "x,s,u\n",
    "stop_times": FEED["stop_times"] + "u,8:00:00,,8,1\nu,8:05:00,,9,2\n",
}
REFUSALS = [
    ({"routes": "S3"}, TWO_ROUTES, r"no route 'S3'.* r \(S1\), x \(S2\), bus \(9\)"),
    ({}, TWO_ROUTES, r"2 networks .* r \(S1\); x \(S2\)"),
    ({"date": "2026-01-10"}, {}, "Saturday 2026-01-10.*from 2026-01-01 to 2026-01-31.*2026-01-09"),
    ({"date": "2030-01-10"}, {}, "nearest dates are .*2026-01-30"),
    ({"date": "01/02/2026"}, {}, "date: .*day or the month"),
    ({"set": {"capacity": -1}}, {}, "set.capacity: "),
    ({"set": {"capasity": 1}}, {}, "set.capasity: no such setting"),
    ({"set": {"turnaround_s": "long"}}, {}, "set.turnaround_s: "),
    ({"set": {"gtfs.agency_timezone": "Mars"}}, {}, "set.gtfs.agency_timezone: 'Mars'"),
    ({"demand_date": "2026-01-05"}, {}, "give demand="),
    ({}, {"stop_times": None}, "no stop_times.txt"),
    ({}, {"stops": None}, "no stops.txt"),
    ({}, {"calendar": None}, "neither calendar"),
    ({}, {"stop_times": TIMES + timed("8:00:00", "7:00:00")}, "row 3, column arrival_time: 07:00"),
    ({}, {"stop_times": TIMES + timed("8:00:00", "soon")}, "row 3, column arrival_time: 'soon'"),
    ({}, {"stop_times": TIMES + timed("8:00:00", "")}, "row 3, .*last stops need times"),
    ({}, {"stop_times": TIMES + timed(*["8:00:00"] * 4)}, "row 5, column stop_id: .*'04'"),
    ({}, {"stop_times": TIMES}, "no chosen trip"),
    ({}, {"trips": TRIPS + "r,s,t\nr,s,t\n"}, "row 3, column trip_id: t is listed twice"),
    ({}, {"frequencies": FREQUENCIES + "t,6:00:00,9:00:00,0\n"}, "row 2, column headway_secs"),
    ({}, {"frequencies": FREQUENCIES + "t,6:00:00,9:00:00,1\n"}, "10,800 trips .* at most 4,000"),
    ({}, {"shapes": "0" * 21_000_000}, "unpacks to 21 MB"),
    (
        {},
        lettered(
            {chr(0x4E00 + n): (n, 0) for n in range(201)},
            "".join(chr(0x4E00 + n) for n in range(201)),
        ),
        "201 stations",
    ),
]


@pytest.mark.parametrize(("keys", "tables", "message"), REFUSALS, ids=[one[2] for one in REFUSALS])
def test_bad_input_names_its_cause_and_writes_nothing(imported, tmp_path, keys, tables, message):
    with pytest.raises(jaxrail.InputError, match=message):
        imported(keys, **tables)
    assert [path.name for path in tmp_path.iterdir()] == ["feed.zip"]


def test_a_route_is_chosen_by_id_or_name(imported):
    for name in ("x", ["X"], "s2", ["Hill"]):
        assert sections(imported({"routes": name}, **TWO_ROUTES)) == {"89": 300}


def test_a_damaged_or_oversized_feed_is_refused(tmp_path, monkeypatch):
    feed = write_feed(tmp_path / "feed.zip")
    whole = feed.read_bytes()
    with zipfile.ZipFile(feed) as archive:
        at = archive.getinfo("stop_times.txt").header_offset + 60
    for content, message in [
        (whole[:-40], "not a zip"),
        (whole[:at] + b"\xff" * 8 + whole[at + 8 :], "damaged"),
        (whole, "more rows than the limit of 2"),
    ]:
        feed.write_bytes(content)
        monkeypatch.setattr(stop_times, "MAX_CALLS", 2)
        with pytest.raises(jaxrail.InputError, match=message):
            jaxrail.import_case(gtfs=feed, out=tmp_path / "case")


def test_set_replaces_an_assumption_and_the_rest_are_noted(imported):
    keys = settings(imported({"set": {"capacity": 321, "name": "07", "notes": "Mine."}}))
    assert (keys["capacity"], keys["name"]) == (321, "07")
    assert keys["notes"].startswith("Mine. ") and "capacity" not in keys["notes"]
    assert f"turnaround_s {keys['turnaround_s']}" in keys["notes"]


def test_only_an_untouched_import_is_replaced(imported, tmp_path, monkeypatch):
    folder = imported().folder
    assert settings(imported({"set": {"capacity": 7}}))["capacity"] == 7
    before = {path.name: path.read_bytes() for path in folder.iterdir()}

    def disk_fills(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", disk_fills)
        for out in (folder, tmp_path / "new"):
            with pytest.raises(jaxrail.InputError, match="No space"):
                jaxrail.import_case(gtfs=tmp_path / "feed.zip", out=out)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert {path.name for path in tmp_path.iterdir()} == {"case", "feed.zip"}
    for name, message in (("stations.csv", "was changed"), ("mine.txt", "not from an import")):
        (folder / name).write_text("mine")
        with pytest.raises(jaxrail.InputError, match=message):
            imported()
        assert (folder / name).read_text() == "mine"
    with pytest.raises(jaxrail.InputError, match="holds the input"):
        jaxrail.import_case(gtfs=tmp_path / "feed.zip", out=tmp_path)


def test_importing_does_not_load_jax(tmp_path):
    feed, demand = write_feed(tmp_path / "feed.zip"), tmp_path / "od.csv"
    demand.write_text(DEMAND_HEADER + "01,03,07:50,08:00,5\n")
    code = (
        "import sys, jaxrail; g, d, o = sys.argv[1:]; jaxrail.import_case(gtfs=g, demand=d, out=o)"
    )
    code += "; sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, feed, demand, tmp_path / "case"], check=True)
    assert load_case(tmp_path / "case").demand.passengers.sum() == 5


def test_other_routes_bring_their_riders_by_an_interchange(imported, tmp_path):
    (demand := tmp_path / "od.csv").write_text(
        DEMAND_HEADER + "H,C,07:00,08:00,40\nH,I,07:00,08:00,9\n"
    )
    transfers = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n9,02,2,120\n"
    near = TWO_ROUTES["stops"].replace("48.01,8", "47.011,8")
    for tables in ({"transfers": transfers}, {"stops": near}):
        found = imported({"routes": "r", "demand": demand}, **TWO_ROUTES | tables)
        rows = rows_of(found.folder / "demand.csv")
        assert {(row["origin"], row["destination"]) for row in rows} == {("02", "03")}
        assert sum(float(row["passengers"]) for row in rows) == pytest.approx(40)


def test_a_window_keeps_its_trips_and_their_riders(imported, tmp_path):
    (demand := tmp_path / "od.csv").write_text(DEMAND_HEADER + "01,03,06:00,09:00,180\n")
    keys = {"demand": demand, "set": {"start": "07:00", "end": "08:00"}}
    found = imported(keys, frequencies=FREQUENCIES + "t,6:00:00,9:01:00,1800\n")
    case = load_case(found.folder)
    assert (len(case.timetable), case.demand.passengers.sum()) == (3, pytest.approx(90))
    assert "90.0 are left out" in "".join(found.lines)
    assert "\n60 of them come after the last train" in "\n".join(imported({"demand": demand}).lines)


def test_a_case_folder_takes_new_demand_a_scenario_a_day(tmp_path):
    source = write_case(
        tmp_path / "old",
        demand=None,
        decimal="comma",
        sections="from;to;run_s;km\nA;B;120;1,500\nB;C;150;2\n",
    )
    rows = "2026-01-05,A,C,08:00,09:00,1.125\n2026-01-06,A,C,08:00,09:00,20.5\n"
    (demand := tmp_path / "od.csv").write_text("date," + DEMAND_HEADER + rows)
    days = ["2026-01-05", "2026-01-06"]
    out = tmp_path / "new case"
    found = jaxrail.import_case(
        case=source, demand=demand, demand_date=days, set={"seats": 9}, out=out
    )
    case = load_case(out)
    assert (case.demand.passengers.sum(), case.network.km[0, 1], case.seats) == (10.8125, 1.5, 9)
    assert load_case(out, {"scenario": days[1]}).demand.passengers.sum() == 20.5
    assert shlex.split(found.lines[-1]) == ["jaxrail", "solve", f"case={out}"]


@pytest.fixture
def data(shared_case):
    return shared_case("../data")


def test_the_real_quirks(data, tmp_path):
    feeds = sorted((data / "gtfs-quirks").glob("*.zip"))
    starts_s = {
        "past24": [86160],
        "wrap00": [86160],
        "frequencies": range(EIGHT, EIGHT + 3600, 600),
    }
    assert len(feeds) == 10
    for feed in feeds:
        folder = jaxrail.import_case(gtfs=feed, date="2026-01-05", out=tmp_path / feed.stem).folder
        expected = [trip(start_s, (0, 300, 600)) for start_s in starts_s.get(feed.stem, [EIGHT])]
        assert list(case_calls(folder / "timetable.csv").values()) == expected
        assert [row["name"] for row in rows_of(folder / "stations.csv")] == [
            "Zürich",
            "Genève",
            "C",
        ]


@pytest.mark.parametrize(
    ("name", "day", "service", "routes", "is_plain"),
    [
        ("caltrain-2015", "2015-06-03", "CT-14OCT-Combo-Weekday-01", "Bu-121 Li-121 Lo-121", False),
        ("caltrain-2015", "2015-06-03", "CT-14OCT-Combo-Weekday-01", "Bu-121", False),
        ("buenos-aires-subte", "2015-06-03", "5", "LineaA", True),
        ("buenos-aires-subte", "2015-06-03", "5", "PM-Civico PM-Savio", False),
        ("spec-sample-feed-1", "2008-06-04", "FULLW", "AB BFC STBA CITY", False),
    ],
)
def test_real_feeds_keep_their_times_and_names(
    data, tmp_path, name, day, service, routes, is_plain
):
    feed, routes = data / "gtfs" / f"{name}.zip", routes.split()
    found = jaxrail.import_case(gtfs=feed, date=day, routes=routes, out=tmp_path)
    calls, periods, expected = feed_calls(feed), feed_rows(feed, "frequencies"), []
    for row in feed_rows(feed, "trips"):
        if row["service_id"] == service and row["route_id"] in routes:
            own = calls[row["trip_id"]]
            shifts_s = [
                start_s - own[0][2]
                for one in periods
                if one["trip_id"] == row["trip_id"]
                for start_s in range(
                    seconds(one["start_time"]), seconds(one["end_time"]), int(one["headway_secs"])
                )
            ]
            expected += [[(s, a + by, d + by) for s, a, d in own] for by in shifts_s or [0]]
    assert sorted(case_calls(tmp_path / "timetable.csv").values()) == sorted(expected)
    names = {row["stop_id"]: row["stop_name"].strip() for row in feed_rows(feed, "stops")}
    assert all(names[row["station"]] == row["name"] for row in rows_of(tmp_path / "stations.csv"))
    assert ("model=network" not in found.lines[-1]) == is_plain


def test_the_purple_line_matches_the_ready_made_case(data, shared_case, tmp_path):
    source = data / "bengaluru"
    jaxrail.import_case(
        gtfs=source / "gtfs-2024.zip",
        date="2024-08-07",
        routes=["PURPLE"],
        demand=source / "stationpair-hourly.parquet",
        demand_date="2025-08-06",
        time_is="exit",
        aliases=source / "station-codes.csv",
        out=tmp_path,
    )
    ours, theirs = load_case(tmp_path), load_case(shared_case("bengaluru-purple"))
    assert case_calls(tmp_path / "timetable.csv") == case_calls(theirs.folder / "timetable.csv")
    assert (len(ours.timetable), ours.max_trips, ours.max_fleet) == (343, 300, 36)
    assert (ours.network.names, ours.network.stations) == (
        theirs.network.names,
        theirs.network.stations,
    )
    assert ours.network.turnback.tolist() == theirs.network.turnback.tolist()
    assert ours.network.run_s == pytest.approx(theirs.network.run_s, abs=1, nan_ok=True)
    assert ours.demand.passengers.sum() == pytest.approx(theirs.demand.passengers.sum(), rel=0.05)


def test_the_santiago_workbook_joins_its_case(data, shared_case, tmp_path):
    workbook = data / "santiago" / "OD_matrices.xlsx"
    jaxrail.import_case(
        case=shared_case("santiago-line1"), demand=workbook, sheet="Morning", out=tmp_path
    )
    assert load_case(tmp_path).demand.passengers.sum() == pytest.approx(4029.7, abs=0.05)
