"""A timetable as a GTFS feed."""

import csv
import io
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.clock import format_clock
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.layout import (
    KM_PER_DEGREE,
    Points,
    geographic_km,
    positions_km,
    schematic,
    section_lengths_km,
)
from jaxrail.outputs.paths import end_to_end_paths, is_single_line

SCHEMATIC_NOTICE = "Schematic position: the case gives no coordinates"
_METRO, _RAIL = 1, 2
# GTFS validators take a faster metro for a mistake.
_FASTEST_METRO_KM_PER_S = 150 / 3600
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def gtfs_zip(timetable: Timetable, case: Case) -> bytes:
    """Daily service for a year from today. Agency address and time zone are placeholders."""
    network, today = case.network, date.today()
    points_km = _schematic_km(network, timetable)
    lat_lon, notice = network.lat_lon, ""
    if np.isnan(lat_lon).any():
        # In the open Atlantic, where nobody can take it for the real line.
        lat_lon = points_km[:, ::-1] * [-1, 1] / KM_PER_DEGREE + [5, -30]
        notice = SCHEMATIC_NOTICE
    routes = [name or "line" for name in timetable.route]
    inbound = _inbound(network, timetable, routes, points_km)
    carries = timetable.stops.sum(axis=1) > 1
    route_type, is_listed = _route_type(network, timetable), ~_only_passed(network, timetable)
    tables: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = {
        "agency": (
            ("agency_id", "agency_name", "agency_url", "agency_timezone"),
            [("agency", case.name, "https://example.com", "Etc/UTC")],
        ),
        "stops": (
            ("stop_id", "stop_name", "stop_lat", "stop_lon", "stop_desc"),
            [
                (station, name, f"{lat:.6f}", f"{lon:.6f}", notice)
                for station, name, (lat, lon), listed in zip(
                    network.stations, network.names, lat_lon, is_listed, strict=True
                )
                if listed
            ],
        ),
        "routes": (
            ("route_id", "agency_id", "route_long_name", "route_type"),
            [
                (r, "agency", case.name if r == "line" else r, route_type)
                for r in dict.fromkeys(routes)
            ],
        ),
        "calendar": (
            ("service_id", *_WEEKDAYS, "start_date", "end_date"),
            [("daily", *[1] * 7, f"{today:%Y%m%d}", f"{today + timedelta(days=365):%Y%m%d}")],
        ),
        "trips": (
            ("route_id", "service_id", "trip_id", "direction_id", "block_id"),
            [
                (
                    routes[row],
                    "daily",
                    timetable.train[row],
                    int(inbound[row]),
                    timetable.block[row],
                )
                for row in np.flatnonzero(carries)
            ],
        ),
        "stop_times": (
            ("trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"),
            [
                (
                    timetable.train[row],
                    format_clock(int(timetable.arrival_s[row, call])),
                    format_clock(int(timetable.departure_s[row, call])),
                    network.stations[timetable.station[row, call]],
                    call + 1,
                )
                for row, call in np.argwhere(timetable.stops & carries[:, None]).tolist()
            ],
        ),
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, (header, rows) in tables.items():
            archive.writestr(f"{name}.txt", _text(header, rows))
    return buffer.getvalue()


def _route_type(network: Network, timetable: Timetable) -> int:
    """A railway if a section is run too fast for a metro, over the track or as the crow flies."""
    runs, lengths_km = timetable.runs(), section_lengths_km(network)
    if (map_km := geographic_km(network)) is not None:
        lengths_km = np.fmax(lengths_km, np.linalg.norm(map_km[:, None] - map_km, axis=2))
    reach_km = _FASTEST_METRO_KM_PER_S * network.run_s
    return _RAIL if (lengths_km > reach_km)[runs.station, runs.next_station].any() else _METRO


def _only_passed(network: Network, timetable: Timetable) -> Bool[np.ndarray, " stations"]:
    """Where trains run through and none stops."""
    stations = np.arange(len(network.stations))
    stopped_at = timetable.station[timetable.stops]
    return np.isin(stations, timetable.station) & ~np.isin(stations, stopped_at)


def _schematic_km(network: Network, timetable: Timetable) -> Points:
    """East and south. No section is drawn longer than it is, or trains would seem too fast."""
    paths = end_to_end_paths(network, timetable.trips_by_path())
    if is_single_line(network):
        points_km = np.zeros((len(network.stations), 2))
        points_km[paths[0], 0] = positions_km(network, paths[0])
        return points_km
    points = schematic(network, paths)
    here, there = np.nonzero(np.isfinite(network.run_s))
    drawn = np.linalg.norm(points[here] - points[there], axis=1)
    return points * (section_lengths_km(network)[here, there] / drawn).min()


def _inbound(
    network: Network, timetable: Timetable, routes: Sequence[str], points_km: Points
) -> Bool[np.ndarray, " trips"]:
    """A trip goes the way of its route's longer trips where they share track, else by compass."""
    inbound = np.zeros(len(timetable), bool)
    outward: dict[str, dict[tuple[int, int], int]] = defaultdict(dict)
    settled: dict[tuple[str, tuple[int, ...]], bool] = {}
    for path, rows in sorted(timetable.trips_by_path().items(), key=lambda item: -len(item[0])):
        is_reversible = np.isfinite(network.run_s[path[1:], path[:-1]]).any()
        is_westward = points_km[path[-1]].tolist() < points_km[path[0]].tolist()
        for route in {routes[row] for row in rows if (routes[row], path) not in settled}:
            votes = sum(outward[route].get(section, 0) for section in pairwise(path))
            is_inbound = votes < 0 if votes else bool(is_reversible and is_westward)
            settled[route, path], settled[route, path[::-1]] = is_inbound, not is_inbound
            for here, there in pairwise(path[::-1] if is_inbound else path):
                outward[route].setdefault((here, there), 1)
                outward[route].setdefault((there, here), -1)
        inbound[rows] = [settled[routes[row], path] for row in rows]
    return inbound


def _text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Unlike our own CSV files, nothing is escaped: only programs read a feed."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([header, *rows])
    return buffer.getvalue()
