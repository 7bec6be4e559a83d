"""The stopping patterns that trips may run, and the least times that they must take."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy.typing import ArrayLike

from jaxrail.case.case import Case
from jaxrail.case.frozen import trips_of
from jaxrail.case.routings import ROUTINGS_FILE, candidates_of
from jaxrail.case.timetable import Timetable, Trip

# Each station of a trip, and whether it stops there.
Stops = tuple[tuple[int, bool], ...]
# Fewer trips than this, inside another pattern and not between turnbacks, give no pattern.
_FEW_TRIPS = 3


class Service(NamedTuple):
    """A trip that the search may run: a pattern, from one of its calls to a later one."""

    pattern: int
    first: int
    last: int


@dataclass(frozen=True, eq=False)
class KnownTrips:
    """The trips in service, or else an all-stop trip on each routing, all leaving at time 0."""

    case: Case
    trips: Timetable
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, case: Case) -> "KnownTrips":
        if case.timetable:
            return cls(case, _with_least_times(case.timetable, case))
        routings, notes = candidates_of(case)
        if any(np.isfinite(one.capacity) for one in routings):
            notes.append(f"Every train has the case's capacity, whatever {ROUTINGS_FILE} gives.")
        trips = [
            Trip("", leg, *case.network.all_stop_times_s(leg))._replace(route=one.name)
            for one in routings
            for leg in one.legs
        ]
        return cls(case, Timetable.from_trips(trips, len(case.network.stations)), tuple(notes))

    @cached_property
    def by_stops(self) -> dict[Stops, list[int]]:
        return _by_stops(self.trips)

    @cached_property
    def _can_turn(self) -> Bool[np.ndarray, " stations"]:
        network = self.case.network
        return network.turnback & ~np.isin(range(len(network.stations)), network.closed_ends)

    def patterns(self, held_routes: Sequence[str]) -> tuple[list[Trip], list[Service]]:
        """The patterns of the routes that are not held, and their parts between turnbacks.

        A pattern has the times of its median trip. A part that several patterns share has the
        times of the commonest, so the search cannot gain by picking the quickest.
        """
        known = trips_of(self.trips)
        groups = {
            stops: free
            for stops, rows in self.by_stops.items()
            if (free := [known[row] for row in rows if known[row].route not in held_routes])
        }
        patterns, services = list[Trip](), dict[Stops, Service]()
        for stops in sorted(groups, key=lambda stops: (-len(groups[stops]), -len(stops))):
            is_part = any(other != stops and _places(stops, other) for other in groups)
            if is_part and len(groups[stops]) < _FEW_TRIPS and not self._is_turned(stops):
                continue
            parts = {stops[first : last + 1]: (first, last) for first, last in self._parts(stops)}
            if not (new := {part: ends for part, ends in parts.items() if part not in services}):
                continue
            typical = _median_trip(groups[stops])
            number, offset = _extended(patterns, typical)
            patterns[number : number + 1] = [typical]
            services = {
                part: Service(number, one.first + offset, one.last + offset)
                if one.pattern == number
                else one
                for part, one in services.items()
            } | {part: Service(number, *ends) for part, ends in new.items()}
        return patterns, sorted(services.values())

    def excesses(self, timetable: Timetable) -> dict[str, ArrayLike]:
        """The trips of no known pattern, and how far others beat every trip with their stops."""
        network, unknown = self.case.network, 0
        running_s, dwell_s = [np.zeros(0)], [np.zeros(0)]
        for stops, rows in _by_stops(timetable).items():
            like = [
                _durations_s(self.trips, known, calls)
                for other, known in self.by_stops.items()
                for calls in _places(stops, other)
            ]
            unknown += len(rows) * (
                not like or not (stops in self.by_stops or self._is_turned(stops))
            )
            way, is_stop = np.array(stops).T
            least_s = np.array(
                [network.run_s[way[:-1], way[1:]], (network.dwell_s[way] * is_stop)[:-1]]
            )
            least_s = np.concatenate(like, axis=1).min(axis=1) if like else least_s
            short_s = least_s[:, None] - _durations_s(timetable, rows, slice(len(stops)))
            running_s.append(short_s[0].ravel())
            dwell_s.append(short_s[1, :, 1:].ravel())
        return {
            "pattern": [unknown],
            "running_time": np.concatenate(running_s),
            "dwell": np.concatenate(dwell_s),
        }

    def _is_turned(self, stops: Stops) -> bool:
        return all(self._can_turn[station] and stop for station, stop in (stops[0], stops[-1]))

    def _parts(self, stops: Stops) -> list[tuple[int, int]]:
        turns = [call for call, one in enumerate(stops) if self._is_turned((one,))]
        return [(0, len(stops) - 1), *combinations(turns, 2)]


def stops_of(trip: Trip) -> Stops:
    is_stop = np.broadcast_to(trip.stops, len(trip.station))
    return tuple(zip(map(int, trip.station), map(bool, is_stop), strict=True))


def _by_stops(timetable: Timetable) -> dict[Stops, list[int]]:
    rows = defaultdict(list)
    for row, trip in enumerate(trips_of(timetable)):
        rows[stops_of(trip)].append(row)
    return dict(rows)


def _places(part: Stops, whole: Stops) -> list[slice]:
    """The calls of `whole` that are `part`, if any are."""
    starts = (call for call, one in enumerate(whole) if one == part[0])
    return [calls for call in starts if whole[calls := slice(call, call + len(part))] == part]


def _durations_s(
    timetable: Timetable, rows: list[int], calls: slice
) -> Int[np.ndarray, "2 trips sections"]:
    """Those trips' running times between the calls, and their dwells before each run."""
    arrival_s, departure_s = timetable.arrival_s[rows, calls], timetable.departure_s[rows, calls]
    return np.array([arrival_s[:, 1:] - departure_s[:, :-1], (departure_s - arrival_s)[:, :-1]])


def _median_trip(trips: list[Trip]) -> Trip:
    """Of the trips that take the median time, one with the commonest times and route."""
    median_s = sorted(trip.arrival_s[-1] for trip in trips)[len(trips) // 2]
    alike = [trip for trip in trips if trip.arrival_s[-1] == median_s]
    counts = Counter(tuple(trip.departure_s) for trip in alike)
    typical = max(alike, key=lambda trip: counts[tuple(trip.departure_s)])
    route = Counter(trip.route for trip in trips).most_common(1)[0][0]
    return Trip("", *typical[1:5], route=route)


def _extended(patterns: list[Trip], longer: Trip) -> tuple[int, int]:
    """The pattern that is a part of `longer`, times and all, and its first call there.

    If there is none, the next free number.
    """
    for number, pattern in enumerate(patterns):
        for calls in _places(stops_of(pattern), stops_of(longer)):
            part = part_of(longer, calls.start, calls.stop - 1, 0)
            if pattern.route == part.route and np.array_equal(
                np.array(pattern[2:4]), np.array(part[2:4])
            ):
                return number, calls.start
    return len(patterns), 0


def part_of(pattern: Trip, first: int, last: int, leaves_s: int) -> Trip:
    """The trip over those calls of a pattern that leaves at that time."""
    station, arrival_s, departure_s, stops = (
        np.array(one)[first : last + 1] for one in pattern[1:5]
    )
    arrival_s[0], departure_s[-1] = departure_s[0], arrival_s[-1]
    later_s = leaves_s - departure_s[0]
    return pattern._replace(
        station=station,
        arrival_s=arrival_s + later_s,
        departure_s=departure_s + later_s,
        stops=stops,
    )


def _with_least_times(in_service: Timetable, case: Case) -> Timetable:
    """The trips from time 0, with the running supplement.

    A `run_s` or `dwell_s` above the median in service, such as a speed restriction, holds for all.
    """
    runs, network = in_service.runs(), case.network
    here, there = (runs.trip, runs.call), (runs.trip, runs.call + 1)
    run_s = (runs.arrival_s - runs.departure_s).astype(float)
    dwell_s = (runs.departure_s - in_service.arrival_s[here]).astype(float)
    section = runs.station * len(network.stations) + runs.next_station
    stops = in_service.stops[here]
    for times_s, place, is_typical, least_s, governed in (
        (run_s, section, stops & in_service.stops[there], case.margins.bare_run_s.ravel(), True),
        (dwell_s, runs.station, stops & (runs.call > 0), network.dwell_s, stops & (runs.call > 0)),
    ):
        for one in np.unique(place[is_typical]):
            if least_s[one] > np.median(times_s[is_typical & (place == one)]) + 1:
                np.maximum(times_s, least_s[one], out=times_s, where=governed & (place == one))
    running_s, standing_s = np.zeros((2, *in_service.station.shape), int)
    running_s[there], standing_s[here] = np.ceil([case.margins.with_supplement(run_s), dwell_s])
    departure_s = (running_s + standing_s).cumsum(axis=1)
    return replace(in_service, arrival_s=departure_s - standing_s, departure_s=departure_s)
