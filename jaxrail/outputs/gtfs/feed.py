"""A timetable as a GTFS feed."""

import csv
import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.feed_ids import SCHEMATIC_NOTICE, FeedRoute
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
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

Row = dict[str, Any]


def gtfs_zip(timetable: Timetable, case: Case) -> bytes:
    """Write a timetable as a zipped feed: a daily service for a year from today.

    It uses the ids of the case's own feed, if it has any.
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
    tables = {
        "agency": _text(_agencies(listed, case)),
        "stops": _text(list(_stops(network, timetable, points_km))),
        "routes": _text([_route(route, case, usual_type) for route in listed]),
        "calendar": _text([{"service_id": _SERVICE} | dict.fromkeys(_WEEKDAYS, 1) | dates]),
        "trips": _columns_text(
            {
                "route_id": [routes[row] for row in carrying],
                "service_id": [_SERVICE] * len(carrying),
                "trip_id": [timetable.train[row] for row in carrying],
                "direction_id": inbound[carrying].astype(int).tolist(),
                "block_id": [timetable.block[row] for row in carrying],
                "trip_headsign": [network.names[station] for station in last_stop],
            }
        ),
        "stop_times": _columns_text(_stop_times(timetable, network, carrying)),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in tables.items():
            archive.writestr(f"{name}.txt", text)
    return buffer.getvalue()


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


def _stops(network: Network, timetable: Timetable, points_km: Points) -> Iterator[Row]:
    """Each station; and below it its platforms, where sections.csv names them."""
    lat_lon, notice = network.lat_lon, ""
    if np.isnan(lat_lon).any():
        # In the open Atlantic, where nobody can take it for the real line.
        lat_lon = points_km[:, ::-1] * [-1, 1] / KM_PER_DEGREE + [5, -30]
        notice = SCHEMATIC_NOTICE
    platforms = platforms_by_station(network)
    for number in np.flatnonzero(~_only_passed(network, timetable)).tolist():
        station, (lat, lon) = network.stations[number], lat_lon[number]
        place = {
            "stop_name": network.names[number],
            "stop_lat": f"{lat:.6f}",
            "stop_lon": f"{lon:.6f}",
            "stop_desc": notice,
        }
        # An id at which trains stop cannot also be a parent.
        if station not in platforms[number]:
            yield {"stop_id": station} | place | {"location_type": 1}
            place |= {"location_type": "0", "parent_station": station}
        yield from ({"stop_id": stop} | place for stop in platforms[number])


def _stop_times(timetable: Timetable, network: Network, rows: list[int]) -> dict[str, list]:
    trip, call = np.nonzero(timetable.stops & np.isin(np.arange(len(timetable)), rows)[:, None])
    return {
        "trip_id": [timetable.train[row] for row in trip],
        "arrival_time": list(map(format_clock, timetable.arrival_s[trip, call].tolist())),
        "departure_time": list(map(format_clock, timetable.departure_s[trip, call].tolist())),
        "stop_id": stop_ids(timetable, network)[trip, call].tolist(),
        "stop_sequence": (call + 1).tolist(),
    }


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
