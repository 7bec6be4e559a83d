"""The trains to schedule: from services.csv, the timetable in service, or the demand."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.errors import InputError
from jaxrail.case.folder import find_file
from jaxrail.case.limits import MAX_TRIPS
from jaxrail.case.network import repeats, station_numbers
from jaxrail.case.table import read_table
from jaxrail.case.timetable import Stations

SERVICES_FILE = "services.csv"
COLUMNS = ("from", "to", "trains", "fare_per_km")
_USUAL_LOAD = 0.75  # of capacity on the busiest section, where nothing says how many trains run


class Services(NamedTuple):
    """A service is the trains between two stations, one way."""

    path: tuple[Stations, ...]
    trains: Int[np.ndarray, " services"]
    fare_per_km: Float[np.ndarray, " services"]
    is_listed: bool
    notes: tuple[str, ...]


def services_of(case: Case, fare_per_km: float) -> Services:
    if find_file(case.folder, SERVICES_FILE).exists():
        return _listed(case, fare_per_km)
    if case.timetable is not None:
        trips = case.timetable.trips_by_path()
        paths, wanted = tuple(trips), np.array([len(one) for one in trips.values()], float)
        source = "those of the timetable in service"
    else:
        (paths, wanted), source = _for_demand(case), "shared out by demand"
    if case.max_trips is not None:
        wanted *= case.max_sections / (wanted @ _lengths(paths))
    trains = _within_budget(case, paths, wanted)
    note = f"Without {SERVICES_FILE}, the {trains.sum()} trains' ends are {source}."
    return Services(paths, trains, np.full(len(paths), float(fare_per_km)), False, (note,))


def _listed(case: Case, fare_per_km: float) -> Services:
    path, network = find_file(case.folder, SERVICES_FILE), case.network
    table = read_table(path, COLUMNS[:3], case.spelling)
    first, last = (station_numbers(network.stations, table, end) for end in ("from", "to"))
    table.refuse(first == last, "to", "the service starts and ends at {}")
    table.refuse(network.next_station[first, last] < 0, "to", "no sections lead from `from` to {}")
    table.refuse(
        repeats(first * len(network.stations) + last), "to", "this service is listed twice"
    )
    listed, fares = table.numbers("trains"), table.numbers("fare_per_km", fare_per_km)
    table.refuse(listed % 1 > 0, "trains", "{} is no whole number")
    table.refuse(listed.cumsum() > MAX_TRIPS, "trains", f"a case has at most {MAX_TRIPS:,} trains")
    if not listed.any():
        raise InputError(f"{path}: no trains; list some, or remove the file")
    paths = tuple(tuple(network.path(*map(int, ends))) for ends in zip(first, last, strict=True))
    day = case.whole_day or case
    share = (min(case.end_s, day.end_s) - max(case.start_s, day.start_s)) / (
        day.end_s - day.start_s
    )
    trains, notes = _within_budget(case, paths, listed * share), table.notes_on_unread(COLUMNS)
    if (trains != listed).any():
        counts = f"{trains.sum()} of the {listed.sum():.0f} trains of {SERVICES_FILE}"
        notes.append(f"The window and max_trips leave {counts}.")
    elif case.settings.origins.get("max_trips", "").startswith("set."):
        notes.append(f"max_trips adds no trains to those of {SERVICES_FILE}.")
    return Services(paths, trains, fares, True, tuple(notes))


def _for_demand(case: Case) -> tuple[tuple[Stations, ...], Float[np.ndarray, " services"]]:
    """End-to-end routes, the most wanted first, until every section has one."""
    network, demand = case.network, case.demand
    pairs, riders, routes_on = np.zeros((3, *network.run_s.shape))
    np.add.at(pairs, (demand.origin, demand.destination), demand.passengers)
    for origin, destination in np.argwhere(pairs):
        path = network.path(origin, destination)
        riders[path[:-1], path[1:]] += pairs[origin, destination]
    chosen = []
    for route in sorted(network.routes, key=lambda one: -pairs[np.ix_(one, one)].sum()):
        if not routes_on[route[:-1], route[1:]].all():
            chosen.append(route)
            routes_on[route[:-1], route[1:]] += 1
    busiest = [max(riders[at] / routes_on[at] for at in pairwise(route)) for route in chosen]
    fewest = (case.end_s - case.start_s) / case.max_headway_s
    wanted = np.maximum(np.array(busiest) / (_USUAL_LOAD * case.capacity), max(fewest, 1))
    return tuple(chosen), np.minimum(np.ceil(wanted), MAX_TRIPS)


def _lengths(paths: tuple[Stations, ...]) -> Int[np.ndarray, " services"]:
    return np.array([len(path) - 1 for path in paths])


def _within_budget(
    case: Case, paths: tuple[Stations, ...], wanted: Float[np.ndarray, " services"]
) -> Int[np.ndarray, " services"]:
    """Whole trains, one at least. A service loses its last only when all are down to one."""
    trains = np.maximum(np.round(wanted), wanted > 0).astype(int)
    trains[wanted.argmax()] = max(trains[wanted.argmax()], 1)
    while trains @ _lengths(paths) > case.max_sections and trains.sum() > 1:
        spare = trains > (trains.max() > 1)
        trains[np.where(spare, trains - wanted, -np.inf).argmax()] -= 1
    return trains
