"""GTFS out and the printable timetable: valid, and the same timetable in every file."""

import json
import re
from dataclasses import replace
from html import unescape
from itertools import pairwise

import gtfs_guru
import numpy as np
import pytest

import jaxrail
from jaxrail.case.fleet import with_blocks
from jaxrail.case.folder import BUNDLED, load_case
from jaxrail.case.timetable import Timetable, Trip, all_stop_timetable
from jaxrail.case.timetable_csv import timetable_csv
from jaxrail.outputs.run_files import published_files
from tests.support.cases import DEMAND_HEADER, SECTIONS, write_case
from tests.support.feeds import (
    STOPS,
    TIMES,
    case_calls,
    drawn,
    feed_calls,
    feed_rows,
    formulas,
    import_feed,
    in_a_row,
    lettered,
    rows_of,
    seconds,
    write_feed,
)
from tests.support.folders import STORED

REAL_CASES = ("bengaluru-purple", "hangzhou-line1", "santiago-line1")


def publish(case, timetable, folder):
    """The files of a run with this timetable, made without a search."""
    result = jaxrail.load_run(STORED / "run")
    timetable = with_blocks(timetable, case.turnaround_s)
    loaded = (timetable, np.zeros(len(timetable.runs().trip)))
    folder.mkdir()
    for name, content in published_files(result, case, timetable, [loaded] * 2, None).items():
        (folder / name).write_bytes(content)
    (folder / "timetable.csv").write_text(timetable_csv(timetable, case.network), "utf-8")
    return folder


def mixed_service(case):
    """On every route, two all-stop trains and one that passes every second station."""
    leaving_s = case.start_s + np.array([0, 900, 1800])
    timetable = all_stop_timetable(case.network, [leaving_s] * len(case.network.routes))
    timetable.stops[1::3, 1::2] &= ~timetable.is_inner[1::3, 1::2]
    return timetable


def errors(feed):
    return [error.code for error in gtfs_guru.validate(str(feed)).errors()]


def diagram_runs(run, stations):
    html = (run / "report.html").read_text("utf-8")
    data = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', html)[1])
    runs = data["timetables"]["result"]
    columns = (runs[key] for key in ("trip", "from", "departureS", "to", "arrivalS"))
    return [
        (runs["trains"][trip], stations[here], left_s, stations[there], came_s)
        for trip, here, left_s, there, came_s in zip(*columns, strict=True)
    ]


def printed_minutes(run):
    """(station name, hour, minute) of every departure."""
    html, found = (run / "timetable.html").read_text("utf-8"), []
    for name, sheet in re.findall(r"<h2>(.*?)</h2>(.*?)</section>", html, re.DOTALL):
        for hour, cell in re.findall(r'"row">(\d+)</th>(.*)', sheet):
            found += [(unescape(name), int(hour), int(m)) for m in re.findall(r"<span>(\d+)", cell)]
    return sorted(found)


@pytest.mark.parametrize("name", [*sorted(path.name for path in BUNDLED.iterdir()), *REAL_CASES])
def test_a_feed_is_valid_agrees_with_its_run_and_imports_back(name, shared_case, tmp_path):
    case = load_case(shared_case(name) if name in REAL_CASES else name, with_demand=False)
    run = publish(case, case.timetable or mixed_service(case), tmp_path / "run")
    assert errors(run / "gtfs.zip") == []
    calls, rows = case_calls(run / "timetable.csv"), rows_of(run / "timetable.csv")
    assert feed_calls(run / "gtfs.zip") == calls
    assert diagram_runs(run, case.network.stations) == [
        (a["train"], a["station"], seconds(a["departure"]), b["station"], seconds(b["arrival"]))
        for a, b in pairwise(rows)
        if a["train"] == b["train"]
    ]
    names = dict(zip(case.network.stations, case.network.names, strict=True))
    leaving = [call for own in calls.values() for call in own[:-1]]
    assert printed_minutes(run) == sorted(
        (names[s], t // 3600 % 24, t // 60 % 60) for s, _, t in leaving
    )

    back = jaxrail.import_case(gtfs=run / "gtfs.zip", out=tmp_path / "back").folder
    assert case_calls(back / "timetable.csv") == calls
    again = rows_of(back / "timetable.csv")
    for column in ("station", "block"):
        assert [row[column] for row in again] == [row[column] for row in rows]
    assert {row["station"]: row["name"] for row in rows_of(back / "stations.csv")} == names
    has_positions = np.isfinite(case.network.lat_lon).all()
    assert all(bool(row["lat"]) == has_positions for row in rows_of(back / "stations.csv"))


def test_an_imported_feeds_ids_are_given_to_new_trips(tmp_path):
    places = {"a": (0, 0), "b": (1, 0), "c": (2, 0), "x": (2, 1)}
    tables = lettered(places | {"A": places["a"], "B": places["b"]}, "abc", "cBA", "abx", "xBA")
    stops = "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    stops += "P,Port,1,9,1,\na,Port 1,1,9,0,P\nA,Port 2,1,9,0,P\n"
    stops += "b,Bay,1,9.009,,\nB,Bay,1,9.009,,\nc,C,1,9.018,,\nx,X,1.009,9.018,,\n"
    feed = write_feed(
        tmp_path / "feed.zip",
        agency="agency_id,agency_name,agency_url,agency_timezone\n"
        "007,Sea,https://example.org,Asia/Shanghai\nH,Hill,example.net,Asia/Shanghai\n",
        routes="route_id,agency_id,route_short_name,route_type,route_color\n"
        "01,007,1,0,001100\nnull,H,2,0,red\n",
        stops=stops,
        trips="route_id,service_id,trip_id,direction_id\n"
        "01,s,abc0,0\n01,s,cBA1,1\nnull,s,abx2,0\nnull,s,xBA3,1\n",
        stop_times=tables["stop_times"],
    )
    case = load_case(
        jaxrail.import_case(gtfs=feed, out=tmp_path / "case").folder, with_demand=False
    )
    unlabelled = replace(case.timetable, route=("", "P to c", "", ""))
    exported = publish(case, unlabelled, tmp_path / "run") / "gtfs.zip"
    assert errors(exported) == []

    def cells(path, name, *columns):
        return [tuple(row[column] for column in columns) for row in feed_rows(path, name)]

    for name, *columns in [
        ("agency", "agency_id", "agency_name", "agency_timezone"),
        ("routes", "route_id", "agency_id", "route_short_name", "route_type"),
        ("trips", "trip_id", "route_id", "direction_id"),
        ("stop_times", "trip_id", "stop_id", "departure_time"),
    ]:
        assert cells(exported, name, *columns) == cells(feed, name, *columns)
    assert cells(exported, "routes", "route_color") == [("001100",), ("",)]
    back = jaxrail.import_case(gtfs=exported, out=tmp_path / "back").folder
    assert rows_of(back / "sections.csv") == rows_of(case.folder / "sections.csv")


def test_an_imported_feeds_other_fields_are_exported_again(tmp_path):
    tables = drawn(in_a_row("abcd"), ("a b/33 c/10 d", "8:00"), ("d C b/01 a", "8:20"))
    tables |= {
        "agency": "agency_name,agency_url,agency_timezone,agency_lang,agency_phone,agency_email\n"
        "Sea,https://example.org,Europe/Zurich,de,+41 1,not an address\n",
        "routes": "route_id,route_short_name,route_type,route_desc,route_url\n"
        "r,1,1,=Lake,https://example.org/1\n",
        "stops": STOPS[:-1] + ",stop_code,zone_id,wheelchair_boarding,platform_code,level_id\n"
        "a,Alder,1.000000,9.000000,007,z,1,,L\nb,Birch,1.000000,9.010000,NA,z,2,,\n"
        "c,Cedar (0),1.000000,9.020000,,z,,A,\nC,Cedar (1),1.000200,9.020000,,z,,B,\n"
        "d,Dam,1.000000,9.030000,,,,,\nx,Elsewhere,2,9,,,,,\n",
        "trips": "route_id,service_id,trip_id,wheelchair_accessible,bikes_allowed\n"
        "r,s,t0,1,1\nr,s,t1,1,2\n",
        "transfers": "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_trip_id,"
        "to_trip_id\nc,C,2,90,,\nC,c,3,,,\nd,d,1,,t0,t1\nc,x,2,60,,\n",
        "feed_info": "feed_publisher_name,feed_publisher_url,feed_lang,feed_version\n"
        "Sea,https://example.org,de,07\n",
    }
    case = import_feed(tmp_path, tables)[0]
    exported = publish(case, case.timetable, tmp_path / "run") / "gtfs.zip"
    assert errors(exported) == []
    dropped = {"agency_email", "level_id", "bikes_allowed", "service_id", "stop_sequence"}
    for name in tables:
        given = [row for row in feed_rows(tmp_path / "feed.zip", name) if "x" not in row.values()]
        for row, written in zip(given, feed_rows(exported, name), strict=True):
            assert {key: written[key] for key in row.keys() - dropped} == {
                key: row[key] for key in row.keys() - dropped
            }
            assert not written.keys() & {"agency_email", "level_id", "bikes_allowed"}
    assert formulas(tmp_path) == []
    renamed = publish(case, replace(case.timetable, train=("A", "B")), tmp_path / "new")
    assert len(feed_rows(renamed / "gtfs.zip", "transfers")) == 2


def test_trips_that_a_trainset_runs_on_from_each_other_import_back_apart(tmp_path):
    trips = [Trip("1", (0, 1), (0, 120), (0, 120)), Trip("2", (1, 2), (150, 300), (150, 300))]
    case = load_case(write_case(tmp_path / "case", turnaround_s=0))
    run = publish(case, Timetable.from_trips(trips, 3), tmp_path / "run")
    assert errors(run / "gtfs.zip") == []
    back = jaxrail.import_case(gtfs=run / "gtfs.zip", out=tmp_path / "back").folder
    assert rows_of(back / "timetable.csv")[-1]["block"] == "B01"
    assert case_calls(back / "timetable.csv") == case_calls(run / "timetable.csv")


def test_users_text_stays_text_from_feed_to_feed(tmp_path):
    script = "<script>alert(1)</script>"
    feed = write_feed(
        tmp_path / "feed.zip",
        routes="route_id,route_long_name,route_type\n@r,=1+1,1\n",
        stops=f"{STOPS}=1+1,{script},1,9\n+b,'@北京,1,9.01\nNA,-2+3,1,9.02\n",
        trips="route_id,service_id,trip_id,block_id\n@r,s,=t,-b\n",
        stop_times=f"{TIMES}=t,8:00:00,,=1+1,1\n=t,8:02:00,,+b,2\n=t,8:04:00,,NA,3\n",
    )
    demand = tmp_path / "od.txt"
    demand.write_text(f"{DEMAND_HEADER}{script},+b,07:50,08:00,5\n")
    case = load_case(jaxrail.import_case(gtfs=feed, demand=demand, out=tmp_path / "case").folder)
    assert (case.network.stations, case.network.names) == (
        ("=1+1", "+b", "NA"),
        (script, "'@北京", "-2+3"),
    )
    assert (case.demand.origin.tolist(), case.demand.destination.tolist()) == ([0], [1])
    run = publish(case, case.timetable, tmp_path / "run")
    assert formulas(tmp_path) == []
    assert all(script not in page.read_text("utf-8") for page in run.glob("*.html"))
    for name in ("routes", "stops", "trips"):
        for given, written in zip(
            feed_rows(feed, name), feed_rows(run / "gtfs.zip", name), strict=True
        ):
            kept = set(given) - {"stop_lat", "stop_lon", "service_id"}
            assert {key: written[key] for key in kept} == {key: given[key] for key in kept}


def test_a_platform_belongs_to_one_station(tmp_path):
    sections = SECTIONS.replace("km\nA,B,120,1.5", "km,from_stop_id\nA,B,120,1.5,C")
    with pytest.raises(jaxrail.InputError, match="row 2, column from_stop_id: C is a stop of C"):
        load_case(write_case(tmp_path, sections=sections))


def test_a_sheet_marks_trains_that_end_short_or_pass_stations(tmp_path):
    def train(name, stations, leaves_s, stops=True):
        times_s = leaves_s + 200 * np.arange(len(stations))
        return Trip(name, stations, times_s, times_s, stops)

    trips = [train("1", (0, 1, 2), 86_399), train("2", (0, 1), 86_400 + 300)]
    trips += [train("3", (0, 1, 2), 86_400 + 7200, (True, False, True))]
    run = publish(
        load_case(write_case(tmp_path / "case")), Timetable.from_trips(trips, 3), tmp_path / "run"
    )
    first = (run / "timetable.html").read_text("utf-8").split("<section>")[1].split("</section>")[0]
    text = " ".join(re.sub(r"<.*?>", " ", first).split())
    assert (
        text == "Test line A Towards C 23 59 00 05 a 01 02 00 b a To B b To C; does not stop at B"
    )
    assert 'href="timetable.html"' in (run / "report.html").read_text("utf-8")
