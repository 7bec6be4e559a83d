"""All of a feed's stations, lines and interchanges, by which demand finds the chosen routes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.routes import read_routes
from jaxrail.importing.gtfs.stops import EARTH_RADIUS_KM
from jaxrail.importing.gtfs.trips import ServiceDay
from jaxrail.importing.ridership.system import Interchange, Line, Station, System

_WALKING_KM, _WALK_S = 0.25, 240
_NOT_POSSIBLE = 3


def whole_network(
    feed: FeedFiles, day: ServiceDay, time_zone: str | None
) -> tuple[System, list[str]]:
    """Describe every route's stations and interchanges, with notes on what was assumed."""
    station_of = day.stops.station_of | {id_: id_ for id_ in day.stops.stations}
    walks_s = _transfers_s(feed, station_of)
    assumed = [pair for pair in _neighbours(day) if pair not in walks_s]
    walks_s |= dict.fromkeys(assumed, _WALK_S)
    interchanges = (Interchange(*pair, walk_s) for pair, walk_s in walks_s.items() if walk_s >= 0)
    leaving_s = [visit.departure_s for trip in day.trips for visit in trip.visits[:-1]]
    system = System(
        stations=tuple(_stations(feed, day, station_of)),
        lines=tuple(_lines(day)),
        interchanges=tuple(interchanges),
        hours_s=(min(leaving_s), max(leaving_s)),
        time_zone=time_zone,
    )
    note = (
        f"Riders may walk in {_WALK_S} s between stations of different routes within "
        f"{1000 * _WALKING_KM:.0f} m, where transfers.txt is silent; pairs: {len(assumed):,}."
    )
    return system, [note] if assumed else []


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


def _lines(day: ServiceDay) -> Iterator[Line]:
    patterns = defaultdict(list)
    for trip in (*day.trips, *day.others):
        stopping = [visit for visit in trip.visits if visit.stops]
        times_s = [visit.departure_s for visit in stopping[:-1]] + [stopping[-1].arrival_s]
        pattern = tuple(visit.station for visit in stopping), trip.listed.is_chosen
        patterns[pattern].append((trip.listed.weight, times_s))
    for (stations, is_chosen), trips in patterns.items():
        weights, each_s = zip(*trips, strict=True)
        usual_s = np.append(0, np.median(np.diff(each_s), axis=0).cumsum())
        yield Line(stations, tuple(usual_s.tolist()), sum(weights), is_chosen)


def _transfers_s(feed: FeedFiles, station_of: dict[str, str]) -> dict[tuple[str, str], float]:
    """The quickest walk by pair of stations; negative where the feed rules out every one."""
    walks_s: dict[tuple[str, str], list[float]] = defaultdict(list)
    ends, optional = ("from_stop_id", "to_stop_id"), ("min_transfer_time",)
    for table in (
        feed.chunks("transfers", ("transfer_type",), ends + optional) if "transfers" in feed else ()
    ):
        table = rows_with(rows_with(table, ends[0], station_of), ends[1], station_of)
        kinds, times_s = table.numbers("transfer_type", 0), table.numbers(optional[0], _WALK_S)
        for here, there, kind, time_s in zip(*map(table.cells, ends), kinds, times_s, strict=True):
            first, last = sorted((station_of[here], station_of[there]))
            if first != last:
                walks_s[first, last] += [] if kind == _NOT_POSSIBLE else [float(time_s)]
    return {pair: min(times_s, default=-1) for pair, times_s in walks_s.items()}


def _neighbours(day: ServiceDay) -> Iterator[tuple[str, str]]:
    """Stations within a walk of each other that share no route."""
    routes = _routes_calling(day)
    places = [day.stops.stations[id_] for id_ in sorted(routes)]
    places = [place for place in places if np.isfinite(place.lat + place.lon)]
    lat, lon = np.radians([(place.lat, place.lon) for place in places]).reshape(-1, 2).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    for first, last in sorted(KDTree(EARTH_RADIUS_KM * points).query_pairs(_WALKING_KM)):
        if not routes[places[first].id] & routes[places[last].id]:
            yield places[first].id, places[last].id
