"""The fields of a feed that a case keeps only so that an exported feed has them again."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator

import numpy as np

from jaxrail.case.feed_fields import FIELD_FILES, KEY_COLUMNS, FeedRow, field_check
from jaxrail.case.feed_ids import SCHEMATIC_NOTICE, FeedIds
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.errors import InputError
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with
from jaxrail.importing.gtfs.routes import if_valid
from jaxrail.importing.gtfs.selection import Selection
from jaxrail.importing.gtfs.trips import ServiceDay
from jaxrail.tables.table import Table, csv_text

# Those that the case has elsewhere, and those that need a file which is not exported.
_NOT_KEPT = {
    *("agency_name", "agency_url", "agency_timezone", "route_short_name", "route_long_name"),
    *("route_type", "route_color", "route_text_color", "continuous_pickup", "continuous_drop_off"),
    *("stop_name", "stop_lat", "stop_lon", "location_type", "parent_station"),
    *("level_id", "stop_access"),
}
_OF_TRIPS = ("wheelchair_accessible", "bikes_allowed", "cars_allowed")


def field_tables(
    feed: FeedFiles, selection: Selection, day: ServiceDay, network: Network, timetable: Timetable
) -> tuple[dict[str, bytes], list[str]]:
    """Write each `gtfs_*.csv` that has anything to say, less invalid values; with remarks."""
    feed_info, remarks = _feed_info(feed)
    routes = {route.id for route in selection.routes}
    stops = {*network.stations, *(stop for ends in network.platforms.values() for stop in ends)}
    tables = {
        "agency": _agencies(feed, {route.agency for route in selection.routes}),
        "routes": _rows(
            rows_with(feed.table("routes", ("route_id",)), "route_id", routes), "agency_id"
        ),
        "stops": list(_stops(feed, day, network, stops - {""})),
        "trips": list(_trip_fields(feed, selection)),
        "transfers": list(_transfers(day, stops, routes, set(timetable.train))),
        "feed_info": feed_info,
    }
    files: dict[str, bytes] = {}
    for name, rows in tables.items():
        keys = set(KEY_COLUMNS[name])
        rows = [row for row in rows if keys <= row.keys() and len(row) > 1]
        columns = list(dict.fromkeys(column for row in rows for column in row))
        cells = ([row.get(column, "") for column in columns] for row in rows)
        files |= {FIELD_FILES[name]: csv_text(columns, cells).encode()} if rows else {}
    return files, remarks


def _rows(table: Table, *not_kept: str) -> list[FeedRow]:
    rows: list[FeedRow] = [{} for _ in range(len(table))]
    for column in table.columns:
        if column not in (*_NOT_KEPT, *not_kept) and re.fullmatch(r"[a-z]\w*", column):
            for row, cell in zip(rows, table.cells(column), strict=True):
                if cell and column.endswith("_url") and "://" not in cell:
                    cell = f"https://{cell}"
                if cell and (cell := if_valid(field_check(column), cell)):
                    row[column] = cell
    return rows


def _agencies(feed: FeedFiles, wanted: Container[str]) -> list[FeedRow]:
    """A route that names no agency has the first."""
    rows = _rows(feed.table("agency", ("agency_name",))) if "agency" in feed else []
    own = [row for row in rows if row.get("agency_id") in wanted] or rows[:1]
    return [{"agency_id": FeedIds.agency_id} | row for row in own]


def _feed_info(feed: FeedFiles) -> tuple[list[FeedRow], list[str]]:
    """A fault in it is only remarked on, since no figure depends on it."""
    keys = KEY_COLUMNS["feed_info"]
    try:
        rows = _rows(feed.table("feed_info", keys))[:1] if "feed_info" in feed else []
    except InputError as error:
        return [], [f"feed_info.txt is not kept. {error}."]
    if lacking := [key for row in rows for key in keys if key not in row]:
        return [], [f"feed_info.txt is not kept, as it has no valid {lacking[0]}."]
    return rows, []


def _stops(
    feed: FeedFiles, day: ServiceDay, network: Network, wanted: Container[str]
) -> Iterator[FeedRow]:
    """With a stop's name and position only where they are not those of its station."""
    for row in _rows(rows_with(feed.table("stops", ("stop_id",)), "stop_id", wanted)):
        stop = day.stops.stops[row["stop_id"]]
        station = day.stops.stations[day.stops.station_of[stop.id]]
        if stop.description == SCHEMATIC_NOTICE:
            del row["stop_desc"]
        if stop.name not in (station.name, stop.id):
            row["stop_name"] = stop.name
        if np.isfinite(network.lat_lon).all() and stop.km_to(station) > 0:
            row |= {"stop_lat": f"{stop.lat:.6f}", "stop_lon": f"{stop.lon:.6f}"}
        yield row


def _trip_fields(feed: FeedFiles, selection: Selection) -> Iterator[FeedRow]:
    """By route, the values that all its trips have, and so that a new trip can be given."""
    chosen = {id_ for id_, listed in selection.trips.items() if listed.is_chosen}
    shared: dict[str, list[set[tuple[str, str]]]] = defaultdict(list)
    for table in feed.chunks("trips", ("route_id", "trip_id"), _OF_TRIPS):
        for row in _rows(rows_with(table, "trip_id", chosen), "trip_id"):
            shared[row["route_id"]].append(set(row.items()))
    for route, rows in shared.items():
        yield {"route_id": route} | dict(sorted(set.intersection(*rows)))


def _transfers(
    day: ServiceDay, stops: set[str], routes: set[str], trips: set[str]
) -> Iterator[FeedRow]:
    known = {"stop_id": stops, "route_id": routes, "trip_id": trips}
    for transfer in {one[:6]: one for one in day.transfers}.values():  # one row a key
        row = {key: str(cell) for key, cell in transfer._asdict().items() if cell not in ("", None)}
        ids = ((cell, key.partition("_")[2]) for key, cell in row.items() if key.endswith("_id"))
        if all(cell in known[kind] for cell, kind in ids):
            yield row
