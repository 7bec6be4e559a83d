"""A feed's trips laid on their track: the case's network and its timetable in service."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable, Trip
from jaxrail.importing.gtfs.measures import Leg, dwells_s, lengths_km, platforms, running_times_s
from jaxrail.importing.gtfs.track import Track
from jaxrail.importing.gtfs.trips import FeedDay, FeedTrip


class Service(NamedTuple):
    network: Network
    timetable: Timetable
    notes: list[str]


def lay_service(day: FeedDay, track: Track) -> Service:
    number, way = {id_: n for n, id_ in enumerate(track.stations)}, cache(track.way)
    pieces = [(trip, legs) for trip in day.trips for legs in _one_way_pieces(trip, number, way)]
    legs = [leg for _, own in pieces for leg in own]
    places = [day.stops.stations[id_] for id_ in track.stations]
    run_s = running_times_s(legs, track)
    km, km_note = lengths_km(legs, track)
    lat_lon = np.array([(place.lat, place.lon) for place in places])
    if day.stops.is_schematic(track.stations):
        lat_lon[:], km[:] = np.nan, np.nan
        km_note = "The feed's positions are schematic, so the case has no positions and no km."
    names = _unique_names([trip.id for trip, _ in pieces])
    trips = [_trip(name, *piece, run_s) for name, piece in zip(names, pieces, strict=True)]
    timetable = Timetable.from_trips(trips, len(places))
    ends, stations = timetable.ends(), np.arange(len(places))
    network = Network(
        stations=track.stations,
        names=tuple(place.name for place in places),
        dwell_s=dwells_s(timetable),
        turnback=(np.isin(stations, ends.origin) & np.isin(stations, ends.terminus))
        | ((track.length > 0).sum(axis=1) == 1),
        lat_lon=lat_lon,
        run_s=run_s,
        km=km,
        platforms=platforms(legs, track),
    )
    notes = ["Running and dwell times are the feed's medians.", km_note]
    if day.stops.joined_by_name:
        joined = day.stops.joined_by_name
        notes.append(f"Stops taken as platforms of a nearby one of the same name: {joined:,}.")
    if passing := sum(any(len(leg.way) > 2 for leg in own) for _, own in pieces):
        notes.append(f"Passing times at skipped stations are interpolated; trips: {passing:,}.")
    if cuts := len(pieces) - len(day.trips):
        notes.append(f"Trips were cut where they head back to a station; cuts: {cuts:,}.")
    if one_way := _served_one_way(network, timetable):
        notes.append(
            f"The feed serves {', '.join(one_way)} in one direction only, but all-stop plans "
            "will stop there both ways."
        )
    return Service(network, timetable, notes)


def _one_way_pieces(
    trip: FeedTrip, number: dict[str, int], way: Callable[[int, int], list[int]]
) -> Iterator[list[Leg]]:
    """A train of a case is at no station twice, so a ring or a trip out and back is cut."""
    legs: list[Leg] = []
    visited: set[int] = set()
    for here, there in pairwise(trip.visits):
        leg = Leg(way(number[here.station], number[there.station]), here, there)
        if visited.intersection(leg.way[1:]):
            yield legs
            legs, visited = [], set()
        legs.append(leg)
        visited.update(leg.way)
    yield legs


def _unique_names(ids: Sequence[str]) -> list[str]:
    taken, names = set(ids), dict[str, None]()
    for id_ in ids:
        if id_ in names:
            id_ = next(name for part in count(2) if (name := f"{id_}_{part}") not in taken)
            taken.add(id_)
        names[id_] = None
    return list(names)


def _trip(name: str, trip: FeedTrip, legs: list[Leg], run_s: np.ndarray) -> Trip:
    first = legs[0].start
    calls = [(legs[0].way[0], first.departure_s, first.departure_s, first.stops)]
    for leg in legs:
        way, start, end = leg
        if len(way) > 2:
            elapsed_s = np.cumsum(run_s[way[:-1], way[1:]]).astype(int)
            passing_s = start.departure_s + elapsed_s * leg.run_s // elapsed_s[-1]
            calls += [(s, t, t, False) for s, t in zip(way[1:-1], passing_s, strict=False)]
        departure_s = end.arrival_s if leg is legs[-1] else end.departure_s
        calls.append((way[-1], end.arrival_s, departure_s, end.stops))
    stations, arrivals_s, departures_s, stops = zip(*calls, strict=True)
    listed = trip.listed
    return Trip(name, stations, arrivals_s, departures_s, stops, np.nan, listed.route, listed.block)


def _served_one_way(network: Network, timetable: Timetable) -> list[str]:
    """Stations at which trains stop on their way to one neighbour, and never to another."""
    runs, stops_towards = timetable.runs(), defaultdict(set)
    for here, there, stops in zip(
        runs.station.tolist(),
        runs.next_station.tolist(),
        timetable.stops[runs.trip, runs.call].tolist(),
        strict=True,
    ):
        stops_towards[here, there].add(stops)
    served = {here for (here, _), stops in stops_towards.items() if True in stops}
    passed = {here for (here, _), stops in stops_towards.items() if True not in stops}
    return [network.names[station] for station in sorted(served & passed)]
