"""A timetable as a GTFS feed."""

import csv
import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.feed_fields import KEY_COLUMNS
from jaxrail.case.feed_ids import SCHEMATIC_NOTICE, FeedRoute
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable, is_lap
from jaxrail.outputs.gtfs.inferred import (
    UNNAMED_ROUTE,
    inbound_trips,
    platforms_by_station,
    route_ids,
    route_type,
    schematic_km,
    stop_ids,
)
from jaxrail.outputs.layout import KM_PER_DEGREE, Points
from jaxrail.tables.clock import format_clock

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SERVICE = "daily"
_LINK_COLUMNS, _MUST_ALIGHT = ("from_trip_id", "to_trip_id", "transfer_type"), 5

Row = dict[str, Any]


def gtfs_zip(timetable: Timetable, case: Case) -> bytes:
    """Write a timetable as a zipped feed: a daily service for a year from today.

    It uses the ids and other fields of the case's own feed, if it has any.
    """
    network, today = case.network, date.today()
    points_km = schematic_km(network, timetable)
    routes = route_ids(timetable, case)
    inbound = inbound_trips(network, timetable, routes, points_km)
    carrying = np.flatnonzero(timetable.stops.sum(axis=1) > 1).tolist()
    last_stop = [timetable.station[row, timetable.stops[row]][-1] for row in carrying]
    described = {route.route_id: route for route in case.feed_ids.routes}
    listed = [described.get(id_) or FeedRoute(id_) for id_ in dict.fromkeys(routes)]
    usual_type = route_type(network, timetable)
    dates = {"start_date": f"{today:%Y%m%d}", "end_date": f"{today + timedelta(days=365):%Y%m%d}"}
    agencies, stops = _agencies(listed, case), list(_stops(case, timetable, points_km))
    trips = [
        {
            "route_id": routes[row],
            "service_id": _SERVICE,
            "trip_id": timetable.train[row],
            "direction_id": int(inbound[row]),
            "block_id": timetable.block[row],
            "trip_headsign": network.names[station],
        }
        for row, station in zip(carrying, last_stop, strict=True)
    ]
    stop_times = _stop_times(timetable, network, carrying)
    transfers = list(_kept_transfers(case, stops, trips, stop_times))
    feed_dates = {f"feed_{column}": day for column, day in dates.items()}
    rows = {
        "agency": _with_fields(agencies, case, "agency"),
        "stops": stops,
        "routes": _with_fields([_route(one, case, usual_type) for one in listed], case, "routes"),
        "calendar": [{"service_id": _SERVICE} | dict.fromkeys(_WEEKDAYS, 1) | dates],
        "trips": _with_fields(trips, case, "trips"),
        "transfers": transfers + _trips_that_end(timetable, carrying, transfers),
        "feed_info": [row | feed_dates for row in case.feed_fields.get("feed_info", [])[:1]],
    }
    tables = {name: _text(own) for name, own in rows.items() if own}
    tables["stop_times"] = _columns_text(stop_times)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in tables.items():
            archive.writestr(f"{name}.txt", text)
    return buffer.getvalue()


def _with_fields(rows: list[Row], case: Case, table: str) -> list[Row]:
    """Add the further fields that the case keeps for these rows."""
    (key,) = KEY_COLUMNS[table]
    kept = {row[key]: row for row in case.feed_fields.get(table, [])}
    return [row | kept.get(row[key], {}) | row for row in rows]


def _agencies(routes: Sequence[FeedRoute], case: Case) -> list[Row]:
    ids, agencies = case.feed_ids, dict[str, Row]()
    for route in routes:
        row = {
            "agency_id": route.agency_id or ids.agency_id,
            "agency_name": route.agency_name or ids.agency_name or case.name,
            "agency_url": route.agency_url or ids.agency_url,
            "agency_timezone": ids.agency_timezone,
        }
        agencies.setdefault(row["agency_id"], row)
    return list(agencies.values())


def _route(route: FeedRoute, case: Case, usual_type: int) -> Row:
    label = case.name if route.route_id == UNNAMED_ROUTE else route.route_id
    return {
        "route_id": route.route_id,
        "agency_id": route.agency_id or case.feed_ids.agency_id,
        "route_long_name": route.route_long_name or (None if route.route_short_name else label),
        "route_type": usual_type if route.route_type is None else route.route_type,
        "route_short_name": route.route_short_name,
        "route_color": route.route_color,
        "route_text_color": route.route_text_color,
    }


def _stops(case: Case, timetable: Timetable, points_km: Points) -> Iterator[Row]:
    """Each station; and below it its platforms, where sections.csv names them."""
    network = case.network
    lat_lon, is_schematic = network.lat_lon, np.isnan(network.lat_lon).any()
    if is_schematic:
        # In the open Atlantic, where nobody can take it for the real line.
        lat_lon = points_km[:, ::-1] * [-1, 1] / KM_PER_DEGREE + [5, -30]
    platforms = platforms_by_station(network)
    kept = {row["stop_id"]: row for row in case.feed_fields.get("stops", [])}
    for number in np.flatnonzero(~_only_passed(network, timetable)).tolist():
        station, (lat, lon) = network.stations[number], lat_lon[number]
        position = {"stop_lat": f"{lat:.6f}", "stop_lon": f"{lon:.6f}"}
        usual = {"stop_name": network.names[number]} | position | {"stop_desc": ""}
        fixed = position | {"stop_desc": SCHEMATIC_NOTICE} if is_schematic else {}
        # An id at which trains stop cannot also be a parent.
        if station not in platforms[number]:
            yield (
                {"stop_id": station} | usual | kept.get(station, {}) | fixed | {"location_type": 1}
            )
            fixed |= {"location_type": "0", "parent_station": station}
        # An import gives joined stops the id of the first.
        for stop in sorted(platforms[number], key=station.__ne__):
            yield {"stop_id": stop} | usual | kept.get(stop, {}) | fixed


def _stop_times(timetable: Timetable, network: Network, rows: list[int]) -> dict[str, list]:
    trip, call = np.nonzero(timetable.stops & np.isin(np.arange(len(timetable)), rows)[:, None])
    columns = {
        "trip_id": [timetable.train[row] for row in trip],
        "arrival_time": list(map(format_clock, timetable.arrival_s[trip, call].tolist())),
        "departure_time": list(map(format_clock, timetable.departure_s[trip, call].tolist())),
        "stop_id": stop_ids(timetable, network)[trip, call].tolist(),
        "stop_sequence": (call + 1).tolist(),
    }
    if (rules := timetable.rules_on(network)[trip, call]).any():
        columns["pickup_type"], columns["drop_off_type"] = rules.T.tolist()
    return columns


def _kept_transfers(
    case: Case, stops: list[Row], trips: list[Row], stop_times: Mapping[str, list]
) -> Iterator[Row]:
    """Those whose stops, routes and trips are in this feed, and whose trips call at the stops."""
    parent = {stop["stop_id"]: stop.get("parent_station") for stop in stops}
    route = {trip["trip_id"]: trip["route_id"] for trip in trips}
    routes = {None, *route.values()}
    calls = set(zip(stop_times["trip_id"], stop_times["stop_id"], strict=True))

    def holds(row: Row, end: str) -> bool:
        stop, on, trip = (row.get(f"{end}_{kind}_id") for kind in ("stop", "route", "trip"))
        if trip is None:
            return stop in parent and on in routes
        places = [id_ for id_, above in parent.items() if stop in (None, id_, above)]
        return on in (None, route.get(trip)) and any((trip, id_) in calls for id_ in places)

    rows = case.feed_fields.get("transfers", [])
    return (row for row in rows if holds(row, "from") and holds(row, "to"))


def _trips_that_end(timetable: Timetable, rows: list[int], given: list[Row]) -> list[Row]:
    """Say that all alight where a trainset goes on the same way: a block alone lets them stay."""
    linked = {(row.get("from_trip_id"), row.get("to_trip_id")) for row in given}
    paths = {row: path for path, own in timetable.trips_by_path().items() for row in own}
    in_turn = sorted(rows, key=lambda row: (timetable.block[row], timetable.departure_s[row, 0]))
    transfers = []
    for first, then in pairwise(in_turn):
        trips, way = (timetable.train[first], timetable.train[then]), paths[first] + paths[then][1:]
        if (
            timetable.block[first] == timetable.block[then] != ""
            and paths[first][-1] == paths[then][0]
            and (len(set(way)) == len(way) or is_lap(way))
            and trips not in linked
        ):
            transfers.append(dict(zip(_LINK_COLUMNS, (*trips, _MUST_ALIGHT), strict=True)))
    return transfers


def _only_passed(network: Network, timetable: Timetable) -> Bool[np.ndarray, " stations"]:
    """Where trains run through and none stops."""
    stations = np.arange(len(network.stations))
    stopped_at = timetable.station[timetable.stops]
    return np.isin(stations, timetable.station) & ~np.isin(stations, stopped_at)


def _text(rows: Sequence[Row]) -> str:
    """A column in which every row has None is left out."""
    names = dict.fromkeys(name for row in rows for name, cell in row.items() if cell is not None)
    return _columns_text({name: [row.get(name) for row in rows] for name in names})


def _columns_text(columns: Mapping[str, list]) -> str:
    """Unlike our own CSV files, nothing is escaped: only programs read a feed."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([columns, *zip(*columns.values(), strict=True)])
    return buffer.getvalue()
