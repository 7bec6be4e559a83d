"""The report's charts for booked journeys."""

import re
from dataclasses import replace

import numpy as np
import pytest

import jaxrail
from jaxrail.case.folder import load_case
from jaxrail.outputs.report.booking_charts import booking_charts
from jaxrail.outputs.report.page import report_html
from tests.support.cases import DEMAND_HEADER, write_case
from tests.support.folders import STORED
from tests.support.reports import SCRIPT, data_of, drawn_page, plan

BANDS = [f"deviation_share_to_{end}" for end in range(5, 31, 5)] + ["deviation_share_beyond"]
FOUND_SHARES, BASELINE_SHARES = [0.4, 0.3, 0.15, 0.1, 0.05, 0, 0], [0.2, 0, 0, 0, 0, 0.1, 0.7]
DEMAND = "a,c,08:00,09:00,300\na,c,08:30,10:30,200\nb,d,09:00,10:00,60\nc,a,08:00,08:30,40\n"
FOUND = [(SCRIPT, "AbC", 0, 500), ("branch", "AbD", 59, 100), ("back", "CBA", 60, 500)]
BASELINE = [("one", "ABC", -1, 500), ("two", "ABC", 30, 500), ("three", "ABD", 60, 500)]


def fork(folder, demand=DEMAND):
    """A two-way Y: from a to b, then to c or to d."""
    stations = "station,dwell_s\n" + "".join(f"{station},120\n" for station in "abcd")
    sections = "".join(f"{a},{b},600\n{b},{a},600\n" for a, b in ("ab", "bc", "bd"))
    write_case(folder, stations, "from,to,run_s\n" + sections, DEMAND_HEADER + demand)
    return load_case(folder, None)


@pytest.fixture
def case(tmp_path):
    return fork(tmp_path / "case")


@pytest.fixture(scope="module")
def result():
    stored = jaxrail.load_run(STORED / "run")
    return replace(
        stored,
        model="booking",
        metrics=stored.metrics | dict(zip(BANDS, FOUND_SHARES, strict=True)),
        baseline=stored.baseline | dict(zip(BANDS, BASELINE_SHARES, strict=True)),
    )


def charts(result, case, found=FOUND, baseline=BASELINE):
    return booking_charts(result, case, plan(case, *found)[0], plan(case, *baseline)[0])


def test_deviation_shares_are_in_the_order_of_their_bands(result, case):
    deviation = charts(result, case)["deviation"]
    assert (deviation["result"], deviation["baseline"]) == (FOUND_SHARES, BASELINE_SHARES)


def test_a_direct_train_stops_at_both_stations_in_that_order(result, case):
    assert charts(result, case)["pairs"] == {
        "origin": [0, 1, 2],
        "destination": [2, 3, 0],
        "passengers": [500, 60, 40],
        "result": [1, 0, 1],
        "baseline": [2, 1, 0],
    }


def test_demand_is_spread_over_its_hours_and_a_train_counts_where_it_sets_out(result, case):
    assert charts(result, case)["hours"] == {
        "hour": [7, 8, 9, 10],
        "passengers": [0, 300 + 50 + 40, 100 + 60, 50],
        "result": [0, 2, 1, 0],
        "baseline": [1, 1, 1, 0],
    }


def test_hours_run_past_midnight_even_without_trains(result, tmp_path):
    case = fork(tmp_path, "a,c,23:30,25:00,90\n")
    drawn = charts(result, case, [("night", "ABC", 16 * 60 + 10, 500)], [])
    hours = {"hour": [23, 24], "passengers": [30, 60], "result": [0, 1], "baseline": [0, 0]}
    assert drawn["hours"] == hours
    assert (drawn["pairs"]["result"], drawn["pairs"]["baseline"]) == ([1], [0])


def test_only_a_booking_run_has_the_charts(result, case):
    found = plan(case, *FOUND)
    other = report_html(jaxrail.load_run(STORED / "run"), case, found, found)
    assert "booking" not in data_of(other)
    assert not re.search("Service per station pair|function drawBooking", other)


def test_the_charts_draw_in_a_browser_and_text_stays_text(result, case, tmp_path):
    case = replace(case, network=replace(case.network, names=("<b>北京", SCRIPT, "c", "c")))
    found = plan(case, *FOUND)[0], np.array([50, 525, 150, 150, 0, 0.0])
    path = tmp_path / "report.html"
    path.write_text(report_html(result, case, found, plan(case, *BASELINE)), "utf-8")
    drawn = drawn_page(path, tmp_path / "browser")
    assert "of 3 with demand: 1 (passengers: 40) in the baseline, 1 (passengers: 60) in" in drawn
    assert drawn.count('<td class="none">0</td>') == 2
    assert all(f">{text}</text>" in drawn for text in ("70.0%", "11:00", "100-110%", "over 110%"))
    pairs = drawn[drawn.index('id="pairs"') : drawn.index('id="indirect-count"')]
    # Stations that share a name keep a column each, in all three panels.
    assert pairs.count(">c</text>") == 1 + 2 * 3
    assert pairs.count(">&lt;b&gt;北京</text>") == 1 + 3
    # On the path from a to c: both ends, the branch train's start, and three stops coming back.
    diagram = drawn[drawn.index('id="diagram"') : drawn.index('id="headways"')]
    assert diagram.count('class="point"') == 2 + 1 + 3
    assert not re.search("<b>|<title>hacked|NaN", drawn)
