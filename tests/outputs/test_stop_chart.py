"""Trains that skip stops, in the report and the feed."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.outputs.report.page import report_html
from jaxrail.outputs.report.stop_chart import stop_chart
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.folders import STORED
from tests.support.reports import SCRIPT, data_of, drawn_page, feed_table, numbers, plan


def line_case(folder, stations="abcde", two_way=True, km=50):
    sections = [*pairwise(stations), *list(pairwise(stations[::-1])) * two_way]
    case = write_case(
        folder,
        "station,dwell_s\n" + "".join(f"{station},120\n" for station in stations),
        "from,to,run_s,km\n" + "".join(f"{a},{b},600,{km}\n" for a, b in sections),
        DEMAND_HEADER + f"{stations[0]},{stations[-1]},08:00,09:00,600\n",
    )
    return replace(load_case(case, None), capacity=500)


def page(case, found, baseline, run="lineplan-run"):
    return report_html(jaxrail.load_run(STORED / run), case, found, baseline)


TRAINS = [("late", "BcD", 30, 500), ("back", "EDcB", 5, np.nan), ("early", "ABcdE", 0, 1000)]


@pytest.fixture
def case(tmp_path):
    return line_case(tmp_path / "case")


def test_trains_are_by_direction_and_departure_with_their_own_loads(case):
    out, back = stop_chart(case, *plan(case, *TRAINS))
    assert (out["stations"], back["stations"]) == (numbers("abcde"), numbers("edcba"))
    keys = ("name", "cars", "seats", "first", "stops", "load")
    assert [[train[key] for key in keys] for train in out["trains"] + back["trains"]] == [
        ["early", 16, 1000, 0, [True, True, False, False, True], [500, 600, 700, 800]],
        ["late", 8, 500, 1, [True, False, True], [0, 100]],
        ["back", 8, 500, 0, [True, True, False, True], [200, 300, 400]],
    ]


def test_a_one_way_line_has_one_block_even_without_trains(tmp_path):
    case = line_case(tmp_path, two_way=False)
    assert stop_chart(case, *plan(case)) == [{"stations": numbers("abcde"), "trains": []}]


def test_only_a_line_plan_has_a_stop_chart(case):
    found, baseline = plan(case, *TRAINS), plan(case, ("all", "ABCDE", 0, 500))
    charts = data_of(page(case, found, baseline))["stops"]
    assert [len(block["trains"]) for block in charts["result"] + charts["baseline"]] == [2, 1, 1, 0]
    other = page(case, found, baseline, "run")
    assert "stops" not in data_of(other)
    assert not re.search("Stops and occupancy|function stopMarks", other)


def test_a_feed_offers_no_passed_station(case):
    timetable, _ = plan(case, *TRAINS)
    calls = {}
    for row in feed_table(case, timetable, "stop_times"):
        calls[row["trip_id"]] = calls.get(row["trip_id"], "") + row["stop_id"]
    assert calls == {"late": "bd", "back": "edb", "early": "abe"}
    assert [stop["stop_id"] for stop in feed_table(case, timetable, "stops")] == list("abde")


@pytest.mark.parametrize(("km", "route_type"), [(50, "2"), (10, "1")])
def test_a_fast_line_is_a_railway_and_not_a_metro(tmp_path, km, route_type):
    case = line_case(tmp_path, km=km)
    assert feed_table(case, plan(case, *TRAINS)[0], "routes")[0]["route_type"] == route_type


def test_the_chart_draws_in_a_browser_and_text_stays_text(case, tmp_path):
    case = replace(case, network=replace(case.network, names=("<b>北京", *case.network.names[1:])))
    found = plan(case, (SCRIPT, *TRAINS[0][1:]), *TRAINS[1:])
    path = tmp_path / "report.html"
    path.write_text(page(case, found, found), "utf-8")
    drawn = drawn_page(path, tmp_path / "browser")
    assert re.findall(r'class="train cars-(\d+)"', drawn) == ["16", "8", "8"]
    assert [drawn.count(f'class="{kind}"') for kind in ("stop", "pass", "cell")] == [8, 4, 9]
    shares = re.findall(r'class="cell".*?<text[^>]*>(\d+)<', drawn)
    assert list(map(int, shares)) == [50, 60, 70, 80, 0, 20, 40, 60, 80]
    assert "&lt;b&gt;北京 → e" in drawn
    assert not re.search("<b>|<title>hacked|NaN", drawn)
