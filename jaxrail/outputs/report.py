"""report.html: the data of its charts, and the page around them."""

from collections.abc import Iterable
from importlib.resources import files
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrail.case.case import Case
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.figures import comparison, figure, remarks
from jaxrail.outputs.front import Front, Point, plan_files
from jaxrail.outputs.layout import station_positions_km
from jaxrail.outputs.result import Result

Loaded = tuple[Timetable, Float[np.ndarray, " runs"]]
_DEMAND_BIN_S = 900


def report_html(
    result: Result, case: Case, found: Loaded, baseline: Loaded, front: Front | None = None
) -> str:
    """One file that needs no network. Each timetable comes with its load on every run."""
    from jinja2 import Environment
    from plotly.offline import get_plotlyjs

    network, history = case.network, result.history.replace([np.inf, -np.inf], np.nan).dropna()
    main_route = network.routes[0]
    directions = [route for route in network.routes if route in (main_route, main_route[::-1])]
    data = {
        "stations": network.names,
        "positionsKm": station_positions_km(network).round(3).tolist(),
        "timetables": {"result": _runs(case, *found), "baseline": _runs(case, *baseline)},
        "sections": [_busiest_section(case, route) for route in directions],
        "history": history.to_dict("list"),
        "bound": result.bound,
        "unit": result.objective_unit,
        "front": None if front is None else _front(front),
    }
    template = (files("jaxrail.outputs") / "report.html").read_text(encoding="utf-8")
    page = Environment(autoescape=True).from_string(template)
    return page.render(
        result=result,
        rows=comparison(result),
        remarks=remarks(result),
        data=data,
        plotly=get_plotlyjs(),
    )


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


def _busiest_section(case: Case, route: tuple[int, ...]) -> dict[str, Any]:
    """A route's most wanted section, and how many an hour would enter it if nobody waited."""
    network, demand = case.network, case.demand
    pairs = np.zeros(network.run_s.shape)
    np.add.at(pairs, (demand.origin, demand.destination), demand.passengers)

    def crossing(here: int, there: int) -> np.ndarray:
        behind = (network.next_station[:, there] >= 0) & (network.next_station[here] != there)
        return np.outer(behind, network.next_station[here] == there)

    here, there = max(pairwise(route), key=lambda section: pairs[crossing(*section)].sum())
    riders = demand.take(crossing(here, there)[demand.origin, demand.destination])
    ride_s = np.zeros(len(pairs))
    for origin in np.unique(riders.origin):
        ride_s[origin] = network.all_stop_times_s(tuple(network.path(origin, there)))[1, -2]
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
