"""The trains that the priority heuristic places: their stops and times, as if each left at 0."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Int

from jaxrail.case.timetable import Timetable, Trip
from jaxrail.models.booking.railway import Railway
from jaxrail.passengers.equilibrium.simulation import Bookings


def initial(railway: Railway, start: Timetable | None) -> tuple[Timetable, dict[int, int]]:
    """The services' trains, and the departures of those taken from `start`. Others stop everywhere.

    Where `start` has too many on a path, they are thinned evenly.
    """
    services = railway.services
    paths = [p for p, n in zip(services.path, services.trains, strict=True) for _ in range(n)]
    untimed = Timetable.from_trips(
        [Trip("", path, [0], [0]) for path in paths], len(railway.case.network.stations)
    )
    trains = _timed(railway, untimed, untimed.stops, railway.dwell_s(untimed.station, 0))
    kept_s: dict[int, int] = {}
    if start is None:
        return trains, kept_s
    given = start.trips_by_path()
    for path, rows in trains.trips_by_path().items():
        trips = np.array(given.get(path, []), int)
        trips = trips[np.argsort(start.departure_s[trips, 0], kind="stable")]
        picks = np.linspace(0, len(trips) - 1, min(len(trips), len(rows))).round().astype(int)
        for row, trip in zip(rows, trips[picks], strict=False):
            here, there = np.s_[row, : len(path)], np.s_[trip, : len(path)]
            kept_s[row] = int(start.departure_s[trip, 0])
            trains.stops[here] = start.stops[there]
            trains.arrival_s[here] = start.arrival_s[there] - kept_s[row]
            trains.departure_s[here] = start.departure_s[there] - kept_s[row]
    return trains, kept_s


def as_booked(railway: Railway, timetable: Timetable, bookings: Bookings) -> Timetable:
    """Each train stops where passengers got on or off it, for as long as they need."""
    on_and_off = bookings.on_and_off(timetable.station.shape)
    stops = (timetable.station >= 0) & ((on_and_off > 0) | ~timetable.is_inner)
    return _timed(railway, timetable, stops, railway.dwell_s(timetable.station, on_and_off))


def by_speed(railway: Railway, trains: Timetable, random: np.random.Generator) -> list[int]:
    """The fastest first, then the longest. In whole km/h, lest rounded running times decide."""
    runs, network = trains.runs(), railway.case.network
    km, running_s = (
        np.bincount(runs.trip, table[runs.station, runs.next_station])
        for table in (network.priced_km, network.run_s)
    )
    km_per_h = np.round(3600 * km / running_s)
    return np.lexsort((random.random(len(km)), -km.round(6), -km_per_h)).tolist()


def _timed(
    railway: Railway,
    trains: Timetable,
    stops: Bool[np.ndarray, "trips calls"],
    dwell_s: Int[np.ndarray, "trips calls"],
) -> Timetable:
    runs, dwell_s = trains.runs(), dwell_s * (stops & trains.is_inner)
    here, there = (runs.trip, runs.call), (runs.trip, runs.call + 1)
    running_s = np.zeros_like(dwell_s)
    running_s[there] = railway.running_s(runs.station, runs.next_station, stops[here], stops[there])
    departure_s = (running_s + dwell_s).cumsum(axis=1)
    return replace(trains, arrival_s=departure_s - dwell_s, departure_s=departure_s, stops=stops)
