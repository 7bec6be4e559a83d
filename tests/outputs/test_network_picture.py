"""Branches and loops in the report and the feed."""

import re
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

import jaxrail
from jaxrail.outputs.front import Front, FrontPlan
from jaxrail.outputs.layout import geographic_km, schematic
from jaxrail.outputs.paths import corridors, end_to_end_paths, joined
from jaxrail.outputs.report.network_picture import Routing, routings
from jaxrail.outputs.report.page import report_html
from tests.support.folders import STORED
from tests.support.networks import network_case, service
from tests.support.reports import SCRIPT, data_of, drawn_page, feed_table, numbers

# A letter is a station, and a word is a run of sections.
LOOP = "abcdef bghijke elm"
SHAPES = {
    "line": "abcd",
    "y": "abc bd",
    "merge": "acde bc",
    "tree": "abcdefgh bijklm cnopq dr est ouv fw",
    "loop": LOOP,
    "bypass": "abcd bec",
    "ring": "abcdefa",
    "balloon": "abcdefc",
    "two loops": "abcdefg bhid ejklf",
}


def page(case, timetable, plans=(), model="routing"):
    result = jaxrail.load_run(STORED / "run")
    result = replace(
        result, metrics=result.metrics | ({"routings": 1} if model == "routing" else {})
    )
    loaded = (timetable, np.zeros(len(timetable.runs().trip)))
    plans = [FrontPlan((number, -number), {}, plan) for number, plan in enumerate(plans)]
    front = Front(("x", "y"), ("X", "Y"), (), plans, (9, 9), 1, (0, 0), (1, 1)) if plans else None
    return report_html(result, case, loaded, loaded, front)


@pytest.fixture(params=[(s, w) for s in SHAPES for w in (True, False)], ids=str)
def network(request, tmp_path):
    shape, two_way = request.param
    return network_case(tmp_path, SHAPES[shape], two_way, "c,d,08:00,09:00,0\n").network


def test_paths_and_corridors_hold_all_the_track(network):
    track = sorted(map(tuple, np.argwhere(np.triu(joined(network))).tolist()))
    paths = end_to_end_paths(network)
    assert {tuple(sorted(section)) for path in paths for section in pairwise(path)} == set(track)
    assert sorted(tuple(sorted(s)) for path in corridors(network) for s in pairwise(path)) == track
    for path in paths:
        assert len(set(path)) == len(path)
        assert np.isfinite(network.run_s[path[:-1], path[1:]]).all()
        assert set(np.flatnonzero(np.isfinite(network.run_s[path[-1]]))) <= set(path)


def test_a_schematic_keeps_stations_apart_and_track_uncrossed(network):
    points = schematic(network, end_to_end_paths(network))
    assert min(np.linalg.norm(a - b) for a, b in combinations(points, 2)) > 0.999
    sections = np.argwhere(np.triu(joined(network)))
    for (a, b), (c, d) in combinations(points[sections], 2):
        ways = np.column_stack([b - a, c - d])
        if abs(np.linalg.det(ways)) > 1e-9:
            assert not (np.abs(np.linalg.solve(ways, c - a) - 0.5) < 0.499).all()


@pytest.mark.parametrize("shape", ["y", "merge", "tree", "loop", "two loops"])
def test_one_way_track_runs_left_to_right(tmp_path, shape):
    network = network_case(tmp_path, SHAPES[shape], False, "c,d,08:00,09:00,0\n").network
    steps = schematic(network, end_to_end_paths(network))[:, 0]
    here, there = np.nonzero(np.isfinite(network.run_s))
    assert (steps[there] > steps[here]).all()


def test_a_map_needs_a_place_for_every_station(tmp_path):
    network = network_case(tmp_path, "abc").network
    lat_lon = np.array([[60, 179.99], [60, -179.99], [60.01, -179.99]])
    points_km = geographic_km(replace(network, lat_lon=lat_lon))
    assert points_km == pytest.approx(np.array([[0, 0], [1.112, 0], [1.112, -1.112]]), abs=0.002)
    for unusable in (np.zeros((3, 2)), lat_lon * [[1], [np.nan], [1]]):
        assert geographic_km(replace(network, lat_lon=unusable)) is None


def test_a_routing_is_a_path_and_its_reverse(tmp_path):
    case = network_case(tmp_path, SHAPES["y"])
    timetable = service(case, ("cba", "Red", 3, 13), ("abc", "Red", 0, 4, 10), ("dba", "", 5))
    assert routings(timetable) == [
        Routing(numbers("abc"), ("Red",), (3, 2), (240, 360, 600)),
        Routing(numbers("dba"), (), (1, 0), ()),
    ]


def test_a_single_line_has_a_picture_only_for_routings(tmp_path):
    case = network_case(tmp_path, "abc")
    timetable = service(case, ("abc", "", 0))
    assert "Network and routings" in page(case, timetable)
    assert "Network and routings" not in page(case, timetable, model="energy")


def test_each_plan_is_a_small_summary_and_each_routing_has_a_diagram(tmp_path):
    case = network_case(tmp_path, LOOP, two_way=False)
    timetable = service(case, ("abcdef", "R1", 0, 5), ("bcdelm", "R2", 2), ("ghijkef", "R3", 1))
    plan = service(case, ("abcdef", "R1", *range(0, 60, 2)))
    data = data_of(page(case, timetable, [plan] * 3))
    assert data["network"]["plans"][2:] == [[[0, "R1", [30, 0], [120, 120, 120]]]] * 3
    paths = {tuple(path["stations"]): tuple(path["via"]) for path in data["paths"]}
    expected = {"abcdef": "c", "abcdelm": "c", "abghijkef": "i"}
    assert paths == {numbers(path): numbers(via) for path, via in expected.items()}


@pytest.mark.parametrize("two_way", [True, False])
def test_demand_on_a_loop_takes_the_quickest_path(tmp_path, two_way):
    demand = "a,m,08:00,09:00,600\nc,d,08:00,09:00,60\ng,k,08:00,09:00,700\nh,i,08:00,09:00,20\n"
    case = network_case(tmp_path, LOOP, two_way, demand)
    timetable = service(case, ("abcdelm", "", 0), ("abghijkef", "", 3))
    sections = data_of(page(case, timetable))["sections"]
    riders = {(one["from"], one["to"]): sum(one["perHour"]) / 4 for one in sections}
    assert riders == pytest.approx({numbers("hi"): 720, numbers("cd"): 660}, abs=1)


def test_a_routes_trips_agree_on_direction_where_they_share_track(tmp_path):
    case = network_case(tmp_path, LOOP)
    words = {"dcbghij": "Round", "cb": "Round", "hij": "Round", "abcdef": "Main", "fel": "Hop"}
    both = [(way, label, 0) for word, label in words.items() for way in (word, word[::-1])]
    trips = feed_table(case, service(case, *both), "trips")
    direction = {trip["trip_id"][:-1]: trip["direction_id"] for trip in trips}
    assert all(direction[word] != direction[word[::-1]] for word in words)
    assert direction["dcbghij"] == direction["cb"] == direction["hij"]
    assert direction["abcdef"] == "0"


def test_a_feeds_schematic_stops_are_apart_but_no_farther_than_the_track_is_long(tmp_path):
    case = network_case(tmp_path, LOOP, two_way=False)
    stops = feed_table(case, service(case, ("abcdef", "", 0)), "stops")
    points_km = 111.2 * np.array([(stop["stop_lat"], stop["stop_lon"]) for stop in stops], float)
    apart_km = np.linalg.norm(points_km[:, None] - points_km, axis=2)
    assert apart_km[joined(case.network)].max() < 1.501
    assert apart_km[~np.eye(len(stops), dtype=bool)].min() > 0.3


def test_the_picture_draws_in_a_browser_and_text_stays_text(tmp_path):
    case = network_case(tmp_path / "case", LOOP)
    case = replace(case, network=replace(case.network, names=("<b>北京", *case.network.names[1:])))
    timetable = service(case, ("abcdef", SCRIPT, 0, 5), ("fedcba", "", 1), ("ghijkelm", "", 2))
    path = tmp_path / "report.html"
    path.write_text(page(case, timetable, [timetable] * 2), "utf-8")
    drawn = drawn_page(path, tmp_path / "browser")
    assert (drawn.count('class="routing"'), drawn.count('class="station')) == (2, 13)
    assert re.findall(r"<td>(Both ways|One way)</td><td>(.*?)</td><td>(.*?)</td>", drawn) == [
        ("Both ways", "2 + 1", "5:00"),
        ("One way", "1", "\N{EN DASH}"),
    ]
    assert "Plan 2: 2 routings" in drawn
    assert "&lt;b&gt;北京 ↔ f via c" in drawn
    assert not re.search("<b>|<title>hacked|NaN", drawn)
