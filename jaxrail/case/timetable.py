"""The timetable as fixed-shape arrays: the common currency of models, rules and outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrail.case.network import Network
from jaxrail.case.stop_rules import BARRED, DROP_OFF, PICKUP

Stations = tuple[int, ...]


class Trip(NamedTuple):
    """One row of a `Timetable`, unpadded."""

    train: str
    station: Sequence[int] | np.ndarray
    arrival_s: Sequence[int] | np.ndarray
    departure_s: Sequence[int] | np.ndarray
    stops: Sequence[bool] | np.ndarray | bool = True
    capacity: float = np.nan
    route: str = ""
    block: str = ""
    stop_rules: Int[np.ndarray, "calls 2"] | None = None


class Runs(NamedTuple):
    """Every run of a trip over one section, trip by trip in running order."""

    trip: Int[np.ndarray, " runs"]
    call: Int[np.ndarray, " runs"]
    station: Int[np.ndarray, " runs"]
    next_station: Int[np.ndarray, " runs"]
    departure_s: Int[np.ndarray, " runs"]
    arrival_s: Int[np.ndarray, " runs"]


class Ends(NamedTuple):
    """Where and when each trip starts and finishes."""

    origin: Int[np.ndarray, " trips"]
    departure_s: Int[np.ndarray, " trips"]
    terminus: Int[np.ndarray, " trips"]
    arrival_s: Int[np.ndarray, " trips"]


@dataclass(frozen=True, eq=False)
class Timetable:
    """One row a trip, its calls in running order, passed stations included.

    `station` indexes the network's stations and is -1 beyond the trip's end. A NaN `capacity`
    means the case's. A trip is at no station twice, but that a lap of a ring ends where it began;
    so the arrays are as wide as the network has stations, or one wider for a lap of them all.
    """

    station: Int[np.ndarray, "trips stations"]
    arrival_s: Int[np.ndarray, "trips stations"]
    departure_s: Int[np.ndarray, "trips stations"]
    stops: Bool[np.ndarray, "trips stations"]
    capacity: Float[np.ndarray, " trips"]
    train: tuple[str, ...]
    route: tuple[str, ...]
    block: tuple[str, ...]
    stop_rules: Int[np.ndarray, "trips stations 2"] | None = None  # besides those of the sections

    @classmethod
    def from_trips(cls, trips: Sequence[Trip], station_count: int) -> "Timetable":
        shape = (len(trips), max([station_count, *(len(trip.station) for trip in trips)]))
        rules = np.zeros((*shape, 2), int)
        station, stops = np.full(shape, -1), np.zeros(shape, bool)
        arrival_s, departure_s = np.zeros(shape, int), np.zeros(shape, int)
        for row, trip in enumerate(trips):
            calls = np.s_[row, : len(trip.station)]
            station[calls], stops[calls] = trip.station, trip.stops
            arrival_s[calls], departure_s[calls] = trip.arrival_s, trip.departure_s
            if trip.stop_rules is not None:
                rules[calls] = trip.stop_rules
        return cls(
            station,
            arrival_s,
            departure_s,
            stops,
            capacity=np.array([trip.capacity for trip in trips], float),
            train=tuple(trip.train for trip in trips),
            route=tuple(trip.route for trip in trips),
            block=tuple(trip.block for trip in trips),
            stop_rules=rules if rules.any() else None,
        )

    def __len__(self) -> int:
        return len(self.train)

    @property
    def section_counts(self) -> Int[np.ndarray, " trips"]:
        return (self.station >= 0).sum(axis=1) - 1

    @property
    def is_inner(self) -> Bool[np.ndarray, "trips stations"]:
        """The calls between a trip's ends."""
        call = np.arange(self.station.shape[1])
        return (call > 0) & (call < self.section_counts[:, None])

    def runs(self) -> Runs:
        trip, call = np.nonzero(self.station[:, 1:] >= 0)
        here, there = (trip, call), (trip, call + 1)
        return Runs(
            trip,
            call,
            self.station[here],
            self.station[there],
            self.departure_s[here],
            self.arrival_s[there],
        )

    def ends(self) -> Ends:
        last = (np.arange(len(self)), self.section_counts)
        return Ends(
            self.station[:, 0], self.departure_s[:, 0], self.station[last], self.arrival_s[last]
        )

    def trips_by_path(self) -> dict[Stations, list[int]]:
        rows: dict[Stations, list[int]] = {}
        calls = (self.section_counts + 1).tolist()
        for row, stations in enumerate(self.station.tolist()):
            rows.setdefault(tuple(stations[: calls[row]]), []).append(row)
        return rows

    def stop_calls(self) -> Int[np.ndarray, "trips stations"]:
        """By trip and station number: the call at which it stops there, or -1."""
        calls = np.full(self.station.shape, -1)
        trip, call = np.nonzero(self.stops)
        calls[trip, self.station[trip, call]] = call
        return calls

    def rules_on(self, network: Network) -> Int[np.ndarray, "trips stations 2"]:
        """Each call's rules for boarding and alighting: its own, or else its sections'."""
        rules = np.zeros((*self.station.shape, 2), int)
        if network.stop_rules:
            by_section, runs = np.zeros((*network.run_s.shape, 2), int), self.runs()
            for section, both in network.stop_rules.items():
                by_section[section] = both
            pickup, drop_off = by_section[runs.station, runs.next_station].T
            rules[runs.trip, runs.call, PICKUP] = pickup
            rules[runs.trip, runs.call + 1, DROP_OFF] = drop_off
        if self.stop_rules is not None:
            rules = np.where((self.stop_rules > 0) & (rules != BARRED), self.stop_rules, rules)
        return rules * self.stops[..., None]

    def boards_and_alights(self, network: Network) -> Bool[np.ndarray, "2 trips stations"]:
        """The calls at which passengers may board, and those at which they may alight."""
        return self.stops & np.moveaxis(self.rules_on(network) != BARRED, -1, 0)

    def take(self, kept: Bool[np.ndarray, " trips"]) -> "Timetable":
        rows = np.flatnonzero(kept)
        arrays = (self.station, self.arrival_s, self.departure_s, self.stops, self.capacity)
        labels = (self.train, self.route, self.block)
        columns: list = [array[rows] for array in arrays]
        columns += (tuple(texts[row] for row in rows) for texts in labels)
        columns.append(None if self.stop_rules is None else self.stop_rules[rows])
        return Timetable(*columns)


def is_lap(path: Sequence[int]) -> bool:
    """Whether a path goes round three stations or more, once each, and back to the first."""
    return len(path) > 3 and path[0] == path[-1] and len(set(path)) == len(path) - 1


def all_stop_timetable(
    network: Network, departures_s: Sequence[Int[np.ndarray, " trips"]]
) -> Timetable:
    """Trains at the minimum running and dwell times, given their departures on each route."""
    trips: list[Trip] = []
    for route, leaving_s in zip(network.routes, departures_s, strict=True):
        arrival_s, departure_s = network.all_stop_times_s(route)
        for time_s in leaving_s:
            name = f"T{len(trips) + 1:03d}"
            trips.append(Trip(name, route, arrival_s + time_s, departure_s + time_s))
    return Timetable.from_trips(trips, len(network.stations))
