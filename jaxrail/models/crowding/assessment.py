"""Any timetable's indicators and broken rules in float64, and the bounds that cannot all hold."""

import math

import numpy as np

from jaxrail.case import rules
from jaxrail.case.timetable import Timetable
from jaxrail.models.assessment import Metrics
from jaxrail.models.crowding.line import FULL, SHORT
from jaxrail.models.crowding.rolling_stock import (
    cycle_trainsets,
    cycles,
    fleet_excess,
    trainsets_needed,
)
from jaxrail.models.crowding.service import Service
from jaxrail.models.crowding.starts import trip_equivalents
from jaxrail.passengers.journeys import Journeys

_MEAN_TOLERANCE_S = 0.5

LOAD_SCALE = 5  # Eq. 1


def weighted_sum(peak_load: float, deviation_s: float, load_weight: float) -> float:
    """The paper's objective: peak load and headway deviation, weighted (Eq. 1)."""
    return LOAD_SCALE * load_weight * peak_load + (1 - load_weight) * deviation_s


def load_metrics(timetable: Timetable, journeys: Journeys, service: Service) -> Metrics:
    """Peak and mean load factors (Eqs. 2, 39 and 40). Means are over the runs that trains make."""
    line, runs = service.line, journeys.runs
    rated = line.rated_capacities(timetable)[runs.trip]
    load = journeys.load / rated
    is_shared = line.is_shared[line.place(runs.station, runs.next_station)]
    metrics: Metrics = {}
    for prefix, part in (("", load), ("shared_", load[is_shared]), ("unshared_", load[~is_shared])):
        if not prefix or line.ratio[SHORT]:
            metrics[f"{prefix}peak_load"] = float(part.max()) if len(part) else None
            metrics[f"{prefix}mean_load"] = float(part.mean()) if len(part) else None
    # With those whom a full train leaves behind, the peak goes on rising past full.
    return metrics | {"peak_demand": float((load + journeys.left_behind / rated).max())}


def time_metrics(timetable: Timetable, journeys: Journeys, served: float) -> Metrics:
    """Waiting and travel times (Eqs. 34-38). A ride on a section includes the dwell at its end."""
    runs = journeys.runs
    onward_s = timetable.departure_s[runs.trip, runs.call + 1] - runs.departure_s
    wait_s, ride_s = 60 * float(journeys.wait_min.sum()), float(journeys.load @ onward_s)
    return {
        "mean_wait_s": wait_s / served if served else None,
        "mean_travel_s": (wait_s + ride_s) / served if served else None,
        "ride_min": ride_s / 60,
    }


def stock_metrics(timetable: Timetable, service: Service) -> Metrics:
    """Cycle times and the trainsets that they need (Eqs. 12, 14 and 16-19)."""
    needed = cycle_trainsets(timetable, service)
    metrics: Metrics = {"cycle_fleet": None if needed is None else sum(needed)}
    for routing, cycle in enumerate(cycles(timetable, service.line)):
        name = "full" if routing == FULL else "short"
        metrics[f"{name}_cycle_s"] = None if cycle is None else cycle.mean_s
        if service.line.ratio[SHORT]:
            metrics[f"{name}_fleet"] = None if needed is None else needed[routing]
    return metrics


def violations(
    timetable: Timetable,
    journeys: Journeys,
    service: Service,
    mean_headway_s: float,
    deviation_over_s: float,
) -> dict[str, float]:
    """How far each rule is broken (Eqs. 5, 9, 10, 13, 15, 16 and 28, and the common)."""
    line, case, runs = service.line, service.case, journeys.runs
    section = line.place(runs.station, runs.next_station)
    following, gap_s = rules.headways_s(runs)
    running_s = runs.arrival_s - runs.departure_s
    dwelling, dwell_s = rules.dwells_s(timetable)
    need_s = line.dwell_needed_s(runs.station, journeys.boardings + journeys.alightings)[dwelling]
    load = journeys.load / line.rated_capacities(timetable)[runs.trip]
    stated = case.settings.section("crowding").values
    common = rules.excesses(timetable, case)
    # A trip that starts along the line may leave as late as the window's last train passes there.
    first = runs.call == 0
    latest_s = service.time_s[(*section, -1)][first]
    outside_s = np.maximum(
        case.start_s - runs.departure_s[first], runs.departure_s[first] - latest_s
    )
    own = {
        "min_headway": line.headway_s.least[section][following] - gap_s,
        "max_headway": gap_s - line.headway_s.most[section][following],
        "running_time": [
            line.run_s.least[section] - running_s,
            running_s - line.run_s.most[section],
        ],
        "dwell": [
            need_s - dwell_s,
            dwell_s - np.maximum(need_s, service.hold_s[section][dwelling]),
        ],
        "window": np.minimum(common["window"], outside_s),
        "fleet": fleet_excess(timetable, service),
        "cycle_time": [
            [least_s - cycle.shortest_s, cycle.longest_s - most_s]
            for cycle, (least_s, most_s) in zip(
                cycles(timetable, line), line.cycle_bounds_s, strict=False
            )
            if cycle
        ],
        "headway_deviation": deviation_over_s,
        "load": rules.over(load.max(), line.settings.load_limit),
    }
    if {"short_turn", "ratio"} & {key for key, value in stated.items() if value is not None}:
        own["routings"] = service.mismatched_trips(timetable)
    if line.settings.headway_s and abs(mean_headway_s - service.headway_s) > _MEAN_TOLERANCE_S:
        own["mean_headway"] = abs(mean_headway_s - service.headway_s)
    return rules.broken(common | own)


def conflicts(service: Service, regular_journeys: Journeys) -> list[str]:
    """Bounds that plainly cannot all hold, whatever the search does."""
    line, case, headway_s = service.line, service.case, service.headway_s
    trains = len(service.through) - 1
    source = "crowding.headway_s" if line.settings.headway_s else "the nearest the limits allow"
    mean = f"a mean headway of {headway_s} s ({source})"
    found = []
    if headway_s < line.headway_s.least.max():
        found.append(f"{mean} is below min_headway_s, {line.headway_s.least.max():g}")
    # Where short-turn trains do not run, the window is shared among fewer gaps.
    gaps = service.departs[:, :-1, 1:].sum(axis=2)
    if (gaps * np.floor(line.headway_s.most) < trains * headway_s).any():
        where = ", where short-turn trains do not run," if gaps.min() < trains else ""
        found.append(
            f"{mean}{where} leaves gaps above max_headway_s, {line.headway_s.most.min():g}"
        )
    trips = trip_equivalents(line, trains)
    if case.max_trips is not None and trips > case.max_trips + 1e-6:
        found.append(f"{mean} needs {trips:g} trips, and max_trips is {case.max_trips:g}")
    return (
        found + _cycle_conflicts(service, mean) + _load_conflicts(service, regular_journeys, mean)
    )


def _cycle_conflicts(service: Service, mean: str) -> list[str]:
    line, case, found, fewest = service.line, service.case, [], 0
    for routing, (least_s, most_s) in enumerate(line.cycle_bounds_s):
        if routing != FULL and service.through.all():
            continue
        quickest_s = line.turning_s(routing)
        for route, run_s, (first, last) in zip(
            line.routes, line.run_s.least, line.spans[routing], strict=True
        ):
            dwell_s = np.ceil(case.network.dwell_s[route[first + 1 : last]])
            quickest_s += run_s[first:last].sum() + dwell_s.sum()
        if quickest_s > most_s:
            key = "full_cycle_s" if routing == FULL else "short_cycle_s"
            found.append(
                f"the least running, dwell and turnback times add up to {quickest_s:g} s, and "
                f"crowding.{key} allows {most_s:g}"
            )
        fewest += trainsets_needed(max(quickest_s, least_s), service.headway_s, line.ratio, routing)
    stated = case.max_fleet if case.states_fleet else None
    if stated is not None and fewest > stated:
        found.append(f"{mean} needs {fewest} trainsets at the quickest, and max_fleet is {stated}")
    return found


def _load_conflicts(service: Service, journeys: Journeys, mean: str) -> list[str]:
    """Below a full train nobody is left behind, so a section's riders are the same in any plan."""
    line, limit = service.line, service.line.settings.load_limit
    if limit is None or limit * line.rated_capacity >= line.case.capacity:
        return []
    section = line.place(journeys.runs.station, journeys.runs.next_station)
    riders = np.zeros(line.routes.shape)
    np.add.at(riders, section, journeys.load)
    trains = np.maximum(service.departs[..., 1:].sum(axis=2), 1)
    level = float((riders / trains).max()) / line.rated_capacity
    if level <= limit + 1e-6:
        return []
    return [
        f"{mean} gives a load of {math.floor(1000 * level) / 1000:g} or more even if every train "
        f"carries the same, and crowding.load_limit is {limit:g}"
    ]
