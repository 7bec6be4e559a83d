"""All of a feed's stations, lines and interchanges, by which demand finds the chosen routes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from jaxrail.case.stop_rules import BARRED
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.routes import read_routes
from jaxrail.importing.gtfs.stops import pairs_within
from jaxrail.importing.gtfs.trains import Train
from jaxrail.importing.gtfs.transfers import walks_s
from jaxrail.importing.gtfs.trips import FeedTrip, ServiceDay
from jaxrail.importing.ridership.system import Interchange, Line, Station, System

_WALKING_KM, _WALK_S = 0.25, 240


def whole_network(
    feed: FeedFiles, day: ServiceDay, trains: Sequence[Train], time_zone: str | None
) -> tuple[System, list[str]]:
    """Describe every route's stations and interchanges, with notes on what was assumed."""
    station_of, (interchanges, notes) = day.stops.station_of, _interchanges(day)
    leaving_s = [visit.departure_s for trip in day.trips for visit in trip.visits[:-1]]
    system = System(
        stations=tuple(_stations(feed, day, station_of)),
        lines=tuple(_lines([*_through_trips(day, trains), *day.others])),
        interchanges=tuple(interchanges),
        hours_s=(min(leaving_s), max(leaving_s)),
        time_zone=time_zone,
    )
    return system, notes


def _stations(feed: FeedFiles, day: ServiceDay, station_of: dict[str, str]) -> Iterator[Station]:
    stops, routes, calling = day.stops, read_routes(feed), _routes_calling(day)
    also: dict[str, list[str]] = defaultdict(list)
    for id_, station in station_of.items():
        stop = stops.stops[id_]
        also[station] += [stop.id, stop.code, stop.name]
    by_name = {stops.stops[id_].name: station for id_, station in station_of.items()}
    columns = ("table_name", "field_name", "record_id", "field_value", "trans_id")
    for table in (
        feed.chunks("translations", ("translation",), columns) if "translations" in feed else ()
    ):
        table = rows_with(
            rows_with(table, columns[0], ("stops", "")), columns[1], ("stop_name", "")
        )
        rows = zip(*map(table.cells, ("translation", *columns[2:])), strict=True)
        for translation, id_, name, old_style_name in rows:
            also[station_of.get(id_) or by_name.get(name or old_style_name, "")].append(translation)
    for id_, place in stops.stations.items():
        names = (name for name in dict.fromkeys(also[id_]) if name not in ("", id_, place.name))
        own = [routes[route] for route in sorted(calling[id_]) if route in routes]
        lines = (name for one in own for name in (one.short_name or one.id, one.long_name) if name)
        yield Station(id_, place.name, tuple(names), tuple(lines))


def _routes_calling(day: ServiceDay) -> dict[str, set[str]]:
    routes = defaultdict(set)
    for trip in (*day.trips, *day.others):
        for visit in trip.visits:
            routes[visit.station].add(trip.listed.route)
    return routes


def _through_trips(day: ServiceDay, trains: Sequence[Train]) -> list[FeedTrip]:
    """The chosen trips, as their trains if some run on as others: nobody changes between those."""
    if {train.trip_id for train in trains} >= {trip.id for trip in day.trips}:
        return day.trips
    return [
        FeedTrip(id_, listed, [legs[0].start, *(leg.end for leg in legs)])
        for id_, listed, legs in trains
    ]


def _lines(feed_trips: Sequence[FeedTrip]) -> Iterator[Line]:
    patterns = defaultdict(list)
    for trip in feed_trips:
        stopping = [visit for visit in trip.visits if visit.stops]
        times_s = [visit.departure_s for visit in stopping[:-1]] + [stopping[-1].arrival_s]
        stations = tuple(visit.station for visit in stopping)
        no_pickup = tuple(n for n, visit in enumerate(stopping[:-1]) if visit.pickup == BARRED)
        no_drop_off = tuple(n for n, visit in enumerate(stopping) if n and visit.drop_off == BARRED)
        patterns[stations, trip.listed.is_chosen, no_pickup, no_drop_off].append(
            (trip.listed.weight, times_s)
        )
    for (stations, is_chosen, *barred), trips in patterns.items():
        weights, each_s = zip(*trips, strict=True)
        usual_s = np.append(0, np.median(np.diff(each_s), axis=0).cumsum())
        yield Line(stations, tuple(usual_s.tolist()), sum(weights), is_chosen, *barred)


def _interchanges(day: ServiceDay) -> tuple[list[Interchange], list[str]]:
    """The walks that transfers.txt gives, and those assumed between near stations, with notes."""
    routes_at = _routes_calling(day)
    pairs = pairs_within((day.stops.stations[id_] for id_ in sorted(routes_at)), _WALKING_KM)
    near = [way for a, b in pairs if not routes_at[a] & routes_at[b] for way in ((a, b), (b, a))]
    given = dict(walks_s(day.transfers, day.stops.station_of, routes_at, set(near), _WALK_S))
    notes = []
    if assumed := {frozenset(way) for way in near if way not in given}:
        notes.append(
            f"Riders may walk in {_WALK_S} s between stations of different routes within "
            f"{1000 * _WALKING_KM:.0f} m, where transfers.txt is silent; pairs: {len(assumed):,}."
        )
    if closed := [a for (a, b), walk_s in given.items() if a == b and walk_s is None]:
        names = ", ".join(day.stops.stations[id_].name for id_ in closed)
        notes.append(f"Riders may change trains within {names}, though transfers.txt forbids it.")
    every = (dict.fromkeys(near, _WALK_S) | given).items()
    return [Interchange(a, b, s) for (a, b), s in every if a != b and s is not None], notes
