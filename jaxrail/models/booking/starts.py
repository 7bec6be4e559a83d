"""Plans made without a search: evenly spaced, spaced by demand, or read from a timetable."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxrail.case.timetable import Timetable
from jaxrail.models.booking.railway import Railway
from jaxrail.models.booking.trains import Trains
from jaxrail.passengers.equilibrium.travellers import section_numbers

_DENSITY_CELL_S = 900


def departures_wanted_s(railway: Railway) -> Float[np.ndarray, " groups"]:
    """When a train would leave its origin to suit each group, if it stops everywhere."""
    numbers, travellers = section_numbers(railway.case.network), railway.market.travellers
    reached_s = np.zeros(numbers.max() + 1)
    for service in np.argsort(railway.services.trains, kind="stable"):
        path = np.array(railway.services.path[service])
        took_s = railway.running_s(path[:-1], path[1:], True, True) + railway.dwell_s(path[1:], 0)
        reached_s[numbers[path[:-1], path[1:]]] = took_s.cumsum() - took_s
    return travellers.wanted_s - reached_s[travellers.path[travellers.way, 0]]


def spaced(railway: Railway, running: Int[np.ndarray, " services"], power: float = 0) -> Trains:
    """All-stop trains, as dense as demand to that power. Those from one station take turns."""
    case, services = railway.case, railway.services
    service = np.repeat(np.arange(len(running)), services.trains)
    number = np.arange(len(service)) - np.repeat(
        services.trains.cumsum() - services.trains, services.trains
    )
    runs = number < running[service]
    turn = np.where(
        runs,
        (number + 0.5) / np.maximum(running[service], 1),
        (number + 0.5) / services.trains[service],
    )
    leave_s, wanted_s = turn * (case.end_s - case.start_s), departures_wanted_s(railway)
    origins = np.array([path[0] for path in services.path])
    for origin in np.unique(origins[service[runs]]):
        here = np.flatnonzero(runs & (origins[service] == origin))
        here = here[np.argsort(turn[here], kind="stable")]
        slowest_s = railway.slowest_s(services.path[service[here[-1]]])
        last_s = max(min(case.end_s, railway.horizon_s - slowest_s) - case.start_s, 0)
        edges_s = np.linspace(0, last_s, last_s // _DENSITY_CELL_S + 2)
        riders = np.histogram(wanted_s, edges_s, weights=railway.market.travellers.passengers)[0]
        due = np.append(0, ((riders + 0.02 * riders.mean() + 1e-9) ** power).cumsum())
        shares = np.linspace(0, 1, len(here)) if len(here) > 1 else 0.5
        leave_s[here] = np.interp(shares, due / due[-1], edges_s)
    return _all_stop(railway, service, runs, leave_s.round())


def trains_like(timetable: Timetable, railway: Railway) -> Trains:
    """The plan nearest to any timetable. Trains that it lacks do not run."""
    services, case = railway.services, railway.case
    trains = Trains._make(map(np.array, spaced(railway, 0 * services.trains)))
    trips = timetable.trips_by_path()
    for service, path in enumerate(services.path):
        train, trip = np.flatnonzero(trains.service == service), np.array(trips.get(path, []), int)
        trip = trip[np.argsort(timetable.departure_s[trip, 0], kind="stable")]
        trip = trip[np.linspace(0, len(trip) - 1, min(len(trip), len(train))).round().astype(int)]
        at, calls = np.ix_(train[: len(trip)], np.array(path)), np.s_[trip, : len(path)]
        dwell_s = (timetable.departure_s - timetable.arrival_s)[calls]
        trains.runs[train[: len(trip)]] = True
        trains.leave_s[train[: len(trip)]] = timetable.departure_s[trip, 0] - case.start_s
        trains.stops[at] = timetable.stops[calls]
        trains.dwell_s[at] = np.maximum(dwell_s, trains.dwell_s[at])
        longest_s = railway.dwell_s(np.array(path), np.inf)
        trains.hold_s[at] = np.where(dwell_s > longest_s, dwell_s, 0)
    if not trains.runs.any():
        return spaced(railway, services.trains)
    return _in_order(trains)


def _all_stop(railway: Railway, service: Any, runs: Any, leave_s: Any) -> Trains:
    stations = np.arange(len(railway.case.network.stations))
    dwell_s = np.tile(railway.dwell_s(stations, 0).astype(float), (len(service), 1))
    return _in_order(Trains._make((service, runs, leave_s, dwell_s >= 0, dwell_s, 0 * dwell_s)))


def _in_order(trains: Trains) -> Trains:
    order = np.argsort(trains.leave_s, kind="stable")
    return Trains._make(np.asarray(part)[order] for part in trains)
