"""report.html: the data of its charts, and the page around them."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.outputs.comparison import SCENARIO_HEADINGS, by_scenario, comparison, remarks
from jaxrail.outputs.figures import figure
from jaxrail.outputs.front import Front, Point, plan_files
from jaxrail.outputs.layout import positions_km
from jaxrail.outputs.pages import render_page
from jaxrail.outputs.paths import directions, end_to_end_paths, is_single_line
from jaxrail.outputs.report.booking_charts import booking_charts
from jaxrail.outputs.report.journey_charts import JourneyTotals, journey_charts
from jaxrail.outputs.report.network_picture import network_picture, routings, via
from jaxrail.outputs.report.stop_chart import stop_chart
from jaxrail.outputs.report.trainset_chart import trainset_chart
from jaxrail.outputs.result import Result

Loaded = tuple[Timetable, Float[np.ndarray, " runs"]]
_DEMAND_BIN_S = 900
_MOST_SECTIONS = 4
# report.js draws as it loads: it calls booking.js, and those after it add charts.
_SCRIPT_ORDER = ("booking", "report", "network", "journeys", "stops", "trainsets", "delays")


def report_html(
    result: Result,
    case: Case,
    found: Loaded,
    baseline: Loaded,
    front: Front | None = None,
    totals: Sequence[JourneyTotals] = (),
) -> str:
    """Write the report of a result against its baseline, as one page that needs no network.

    Each timetable comes with its load on every run. The result's metrics decide the extra charts:
    a count of routings brings the network, one of long trains the stop chart, and shares by
    deviation the charts of booked journeys. The `totals` of the result and the baseline bring
    the charts of whole journeys.
    """
    network = case.network
    timetables, is_line = [found[0], baseline[0]], is_single_line(network)
    paths = end_to_end_paths(network, [r.path for one in timetables for r in routings(one)])
    picture = None
    if not is_line or totals or "routings" in result.metrics:
        plans = [plan.timetable for plan in front.plans] if front else []
        picture = network_picture(network, paths, timetables + plans)
    data = {
        "stations": network.names,
        "paths": [
            {
                "stations": path,
                "via": via(network, path),
                "positionsKm": positions_km(network, path).round(3).tolist(),
            }
            for path in paths
        ],
        "network": picture,
        "timetables": {"result": _runs(case, *found), "baseline": _runs(case, *baseline)},
        "sections": [_section_demand(case, *one) for one in _busiest_sections(case, paths)],
        "trainsets": {
            "result": trainset_chart(case, found[0]),
            "baseline": trainset_chart(case, baseline[0]),
        },
        "delays": result.delays,
        "history": _history(result),
        "bound": result.bound,
        "unit": result.objective_unit,
        "front": None if front is None else _front(front),
    }
    if totals:
        data["journeys"] = journey_charts(result, case, paths, timetables, totals)
    if "long_trains" in result.metrics:
        data["stops"] = {
            "result": stop_chart(case, *found),
            "baseline": stop_chart(case, *baseline),
        }
    if "deviation_share_beyond" in result.metrics:
        data["booking"] = booking_charts(result, case, *timetables)
    return render_page(
        "jaxrail.outputs.report",
        "report.html",
        [f"{part}.js" for part in _SCRIPT_ORDER if part == "report" or data.get(part)],
        is_line=is_line,
        has_loop=network.has_loop,
        result=result,
        rows=comparison(result),
        scenario_headings=SCENARIO_HEADINGS,
        scenarios=by_scenario(result),
        remarks=remarks(result),
        data=data,
    )


def _history(result: Result) -> dict[str, list[float]]:
    """The finite rows by column. Not through `result.history`, as pandas is slow to load."""
    header, *rows = csv.reader(result.csv_files()["history.csv"].splitlines())
    values = np.array([[cell or "nan" for cell in row] for row in rows], float)
    values = values.reshape(-1, len(header))
    return dict(zip(header, values[np.isfinite(values).all(axis=1)].T.tolist(), strict=True))


def _front(front: Front) -> dict[str, Any]:
    def lines(values: Iterable[tuple[str, float | str | None]]) -> list[str]:
        return [f"{k}: {v if isinstance(v, str) else figure(v, 4)}" for k, v in values]

    def point(values: Point, name: str, *more: tuple[str, float | str | None]) -> dict[str, Any]:
        return {
            "at": values,
            "text": [name, *lines([*zip(front.labels, values, strict=True), *more])],
        }

    names = plan_files(len(front.plans))
    return {
        "labels": front.labels,
        "plans": [
            point(plan.values, name, *plan.settings.items())
            for plan, name in zip(front.plans, names, strict=True)
        ],
        "chosen": point(front.chosen, "timetable.csv"),
        "baseline": point(front.baseline, "Baseline"),
        "reference": front.reference,
    }


def _runs(case: Case, timetable: Timetable, load: Float[np.ndarray, " runs"]) -> dict[str, Any]:
    runs = timetable.runs()
    return {
        "trains": timetable.train,
        "capacity": np.nan_to_num(timetable.capacity, nan=case.capacity).tolist(),
        "trip": runs.trip.tolist(),
        "from": runs.station.tolist(),
        "to": runs.next_station.tolist(),
        "departureS": runs.departure_s.tolist(),
        "arrivalS": runs.arrival_s.tolist(),
        "load": load.round(1).tolist(),
    }


def _steps(network: Network) -> Iterator[Int[np.ndarray, "4 pairs"]]:
    """Section by section along every quickest path: origin, destination, from and to."""
    origin, destination = np.nonzero(network.next_station >= 0)
    here = origin
    while len(here):
        there = network.next_station[here, destination]
        yield np.array([origin, destination, here, there])
        goes_on = there != destination
        origin, destination, here = origin[goes_on], destination[goes_on], there[goes_on]


def _busiest_sections(case: Case, paths: Sequence[Stations]) -> list[tuple[int, int]]:
    """The most wanted section of each path and direction, if all take the quickest way."""
    network, demand = case.network, case.demand
    pairs, wanting = np.zeros((2, *network.run_s.shape))
    np.add.at(pairs, (demand.origin, demand.destination), demand.passengers)
    for origin, destination, here, there in _steps(network):
        np.add.at(wanting, (here, there), pairs[origin, destination])
    # So that the order of summing does not settle a tie.
    wanting = wanting.round(6)
    ways = (way for path in paths for way in directions(network, path))
    busiest = list(dict.fromkeys(max(way, key=lambda one: wanting[one]) for way in ways))
    if is_single_line(network):
        return busiest
    busiest.sort(key=lambda section: -wanting[section])
    return [section for section in busiest[:_MOST_SECTIONS] if wanting[section]] or busiest[:1]


def _section_demand(case: Case, here: int, there: int) -> dict[str, Any]:
    """How many an hour would enter a section if nobody waited."""
    network, demand = case.network, case.demand
    crosses = np.zeros(network.run_s.shape, bool)
    for origin, destination, start, end in _steps(network):
        crosses[origin, destination] |= (start == here) & (end == there)
    riders = demand.take(crosses[demand.origin, demand.destination])
    ride_s = np.zeros(len(crosses))
    for origin in np.unique(riders.origin):
        ride_s[origin] = network.all_stop_times_s((*network.path(origin, here), there))[1, -2]
    start_s, end_s = riders.start_s + ride_s[riders.origin], riders.end_s + ride_s[riders.origin]
    edges_s = np.arange(
        start_s.min(initial=case.start_s),
        end_s.max(initial=case.end_s) + _DEMAND_BIN_S,
        _DEMAND_BIN_S,
    )
    passed = [((t - start_s) / (end_s - start_s)).clip(0, 1) @ riders.passengers for t in edges_s]
    per_hour = np.diff(passed, append=passed[-1]) * 3600 / _DEMAND_BIN_S
    return {
        "from": here,
        "to": there,
        "timeS": edges_s.tolist(),
        "perHour": per_hour.round().tolist(),
    }
