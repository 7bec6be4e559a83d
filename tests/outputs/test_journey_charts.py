"""Whole journeys in the report and on the screen."""

import re
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pytest

import jaxrail
from jaxrail.models.assessment import common_metrics
from jaxrail.outputs.comparison import comparison
from jaxrail.outputs.report.journey_charts import JourneyTotals
from jaxrail.outputs.report.page import report_html
from jaxrail.passengers.itineraries.simulation import simulate_itineraries
from jaxrail.passengers.itineraries.weights import JourneyWeights
from tests.support.folders import STORED
from tests.support.networks import LAYOUTS, network_case, random_network, service
from tests.support.reports import SCRIPT, data_of, drawn_page

DEMAND = "a,e,08:00,08:10,60\nd,e,08:00,08:10,10\nb,c,08:00,08:10,20\n"
# Trains from a reach b at 08:12. Those from d leave it 2.5 minutes after they start.
BEFORE = ("abc", "Red", 10), ("cba", "Red", 30), ("dbe", "Blue", 20)
AFTER = ("abc", "Red", 10, 70), ("dbe", "Blue", 12)


def outcome(case, *timetables):
    """The `Result` and the report of a timetable against a baseline."""
    metrics, loaded, totals = [], [], []
    for timetable in timetables:
        journeys = simulate_itineraries(timetable, case, JourneyWeights(), case.end_s)
        figures = journeys.itineraries
        own = {name: getattr(figures, name) for name in ("served", "ride_min", "changes")}
        own |= {"journey_cost_min": figures.cost_min, "objective": 1}
        metrics.append(common_metrics(timetable, journeys, case) | own)
        loaded.append((timetable, journeys.load))
        totals.append(JourneyTotals(*(getattr(figures, name) for name in JourneyTotals._fields)))
    result = replace(jaxrail.load_run(STORED / "run"), metrics=metrics[0], baseline=metrics[1])
    return result, report_html(result, case, *loaded, totals=totals)


@pytest.fixture
def crossing(tmp_path):
    return network_case(tmp_path / "case", "abc dbe", demand=DEMAND)


def test_a_better_connection_shows_in_every_part(crossing):
    result, page = outcome(crossing, service(crossing, *AFTER), service(crossing, *BEFORE))
    rows = [row[:3] for row in comparison(result)]
    waiting = rows.index(("Waiting, min", "1,230", "670"))
    assert rows[waiting + 1] == ("  a passenger", "13.67", "7.44")
    assert rows[-2:] == [("Changes of train", "60", "60"), ("  a passenger", "0.667", "0.667")]
    charts = data_of(page)["journeys"]
    assert charts["minutes"]["result"] == pytest.approx(np.array([325, 670, 1965]) / 90)
    assert charts["interchanges"] == [["b", "60", "60", "10.5", "2.5"]]
    assert charts["frequencies"]["hours"] == [8, 9]
    cells = itemgetter("route", "towards", "at", "trains")
    assert list(map(cells, charts["frequencies"]["rows"])) == [
        ("Blue", "e", "b", [[1, 1], [0, 0], [1, 1]]),
        ("Red", "c", "b", [[1, 1], [1, 0], [2, 1]]),
        ("Red", "a", "c", [[0, 1], [0, 0], [0, 1]]),
    ]
    assert charts["pathRoutes"] == [["Red"], ["Blue"]]
    pairs = charts["pairs"]
    assert (pairs["gaining"], pairs["losing"], pairs["losses"]) == ("77.8%", "0.0%", [])
    assert pairs["gains"] == [["a → e", "60", "-16.00", "-960"], ["d → e", "10", "-16.00", "-160"]]


def test_a_pair_that_loses_its_service_is_no_gain(crossing):
    _, page = outcome(crossing, service(crossing, BEFORE[0]), service(crossing, *BEFORE))
    pairs = data_of(page)["journeys"]["pairs"]
    assert (pairs["gains"], pairs["newlyServed"], pairs["newlyUnserved"]) == ([], "0", "70")
    assert pairs["costMin"]["result"][0] == [None] * 5


def test_a_timetable_that_serves_nobody_has_no_means(crossing):
    result, page = outcome(crossing, *[service(crossing, BEFORE[1])] * 2)
    assert ("  a passenger", "unknown", "unknown", "") in comparison(result)
    assert "Nobody changes trains." in page


@pytest.mark.parametrize("layout", LAYOUTS)
def test_trips_without_a_route_go_by_their_line(tmp_path, layout):
    case = random_network(tmp_path, layout, 0, trips=2)
    timetable = replace(case.timetable, route=("",) * len(case.timetable))
    data = data_of(outcome(case, timetable, timetable)[1])
    ends = [[data["stations"][path["stations"][end]] for end in (0, -1)] for path in data["paths"]]
    routes = {row["route"] for row in data["journeys"]["frequencies"]["rows"]}
    assert len(routes) > (layout != "expresses") and routes <= set(map(" \N{EN DASH} ".join, ends))
    assert sorted(data["journeys"]["pairs"]["stations"]) == list(range(len(data["stations"])))


def test_the_network_model_writes_its_own_figures_into_the_report(tmp_path):
    folder = random_network(tmp_path / "case", "crossing lines", 0, capacity=60).folder
    result = jaxrail.evaluate(case=folder, model="network", out=tmp_path / "run")
    charts = data_of((tmp_path / "run" / "report.html").read_text("utf-8"))["journeys"]
    served = result.metrics["served"]
    assert charts["minutes"]["result"][2] * served == pytest.approx(
        result.metrics["journey_cost_min"]
    )
    assert np.sum(charts["pairs"]["served"]["result"]) == pytest.approx(served, abs=0.4)
    assert charts["interchanges"][0][2] == f"{result.metrics['changes']:,.0f}"


def test_the_charts_draw_in_a_browser_and_text_stays_text(crossing, tmp_path):
    km = crossing.network.km.copy()
    km[0, 1] = km[1, 0] = 0.001
    network = replace(crossing.network, names=("a", SCRIPT, "c", "d", "<b>北京"), km=km)
    case = replace(crossing, network=network)
    after = service(case, ("abc", SCRIPT, 10), AFTER[1])
    path = tmp_path / "report.html"
    path.write_text(outcome(case, after, service(case, *BEFORE))[1], "utf-8")
    drawn = drawn_page(path, tmp_path / "browser")
    assert drawn.count('class="band"') == 4
    assert "Result: 70 passengers on 1 train, the fullest at 70%" in drawn
    assert "a → &lt;b&gt;北京" in drawn and "heatmaplayer" in drawn
    assert not re.search(
        "<b>北京|<title>hacked|NaN", re.sub(r'data-unformatted=".*?"|base64,.*?"', "", drawn)
    )
    diagram = drawn[drawn.index('id="diagram"') : drawn.index('id="headways"')]
    names_px = re.findall(r'class="ytick"><text[^>]*translate\(0,([\d.]+)\)', diagram)
    assert len(names_px) == 3 and np.diff(sorted(map(float, names_px))).min() > 11
