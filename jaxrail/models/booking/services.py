"""The trains to schedule: from services.csv, the timetable in service, or the demand."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.case import Case
from jaxrail.case.folder import find_file
from jaxrail.case.network import repeats, station_numbers
from jaxrail.case.timetable import Stations
from jaxrail.errors import InputError
from jaxrail.limits import MAX_TRIPS
from jaxrail.tables.table import read_table

SERVICES_FILE = "services.csv"
COLUMNS = ("from", "to", "trains", "fare_per_km")
_USUAL_LOAD = 0.75  # of capacity on the busiest section, where nothing says how many trains run


class Services(NamedTuple):
    """A service is the trains between two stations, one way."""

    path: tuple[Stations, ...]
    trains: Int[np.ndarray, " services"]
    fare_per_km: Float[np.ndarray, " services"]
    listed: dict[Stations, int]  # the window's share of services.csv, whatever the budget
    notes: tuple[str, ...]

    def shared_out(self, count: int) -> Int[np.ndarray, " services"]:
        """That many trains in all, in proportion, and one of each service if there are enough."""
        least = (self.trains > 0) * (count >= np.count_nonzero(self.trains))
        due = self.trains.cumsum() / self.trains.sum() * (count - least.sum())
        return least + np.diff(due.round().astype(int), prepend=0)

    def within(self, room: Sequence[int]) -> "Services":
        """Fewer, where more would enter a section than each service has `room` for on its own."""
        sections = [set(pairwise(path)) for path in self.path]
        trains = self.trains.copy()
        for section in set.union(*sections):
            sharing = [service for service, own in enumerate(sections) if section in own]
            # Trains that come from different stations seldom merge without losing a slot.
            most = min(room[service] for service in sharing) - (len(sharing) - 1)
            fitting = self.trains[sharing] * most // self.trains[sharing].sum()
            trains[sharing] = np.minimum(trains[sharing], np.maximum(fitting, 1))
        note = f"The headways leave room for {trains.sum()} of them."
        notes = (note,) if (trains != self.trains).any() else ()
        return self._replace(trains=trains, notes=(*self.notes, *notes))


def services_of(case: Case, fare_per_km: float) -> Services:
    """Choose the services and their train counts, within the case's budget."""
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
    return Services(paths, trains, np.full(len(paths), float(fare_per_km)), {}, (note,))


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
    wanted = listed * _shares_of_day(case, paths)
    trains, notes = _within_budget(case, paths, wanted), table.notes_on_unread(COLUMNS)
    if (trains != listed).any():
        counts = f"{trains.sum()} of the {listed.sum():.0f} trains of {SERVICES_FILE}"
        notes.append(f"The window and max_trips leave {counts}.")
    elif case.settings.origins.get("max_trips", "").startswith("set."):
        notes.append(f"max_trips adds no trains to those of {SERVICES_FILE}.")
    most = np.maximum(trains, np.ceil(wanted.round(6))).astype(int).tolist()
    return Services(paths, trains, fares, dict(zip(paths, most, strict=True)), tuple(notes))


def _shares_of_day(case: Case, paths: tuple[Stations, ...]) -> Float[np.ndarray, " services"]:
    """The window's share of each service's trips in service, or else of the hours."""
    day = case.whole_day or case
    within_s = min(case.end_s, day.end_s) - max(case.start_s, day.start_s)
    kept, whole = (one.timetable.trips_by_path() if one.timetable else {} for one in (case, day))
    shares = {path: len(kept.get(path, ())) / len(trips) for path, trips in whole.items()}
    return np.array([shares.get(path, within_s / (day.end_s - day.start_s)) for path in paths])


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
