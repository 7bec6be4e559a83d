"""A timetable as a GTFS feed."""

import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.clock import format_clock
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.layout import station_positions_km

SCHEMATIC_NOTICE = "Schematic position: the case gives no coordinates"
_METRO = 1
_KM_PER_DEGREE = 111.2
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def gtfs_zip(timetable: Timetable, case: Case) -> bytes:
    """Daily service for a year from today. Agency address and time zone are placeholders."""
    network, today = case.network, date.today()
    positions_km = station_positions_km(network)
    lat_lon, notice = network.lat_lon, ""
    if np.isnan(lat_lon).any():
        # In the open Atlantic, where nobody can take it for the real line.
        lat_lon = np.column_stack(
            [np.full_like(positions_km, 5), positions_km / _KM_PER_DEGREE - 30]
        )
        notice = SCHEMATIC_NOTICE
    ends = timetable.ends()
    inbound = positions_km[ends.terminus] < positions_km[ends.origin]
    routes = [name or "line" for name in timetable.route]
    carries = timetable.stops.sum(axis=1) > 1
    tables: dict[str, tuple[Sequence[str], Sequence[Sequence[object]]]] = {
        "agency": (
            ("agency_id", "agency_name", "agency_url", "agency_timezone"),
            [("agency", case.name, "https://example.com", "Etc/UTC")],
        ),
        "stops": (
            ("stop_id", "stop_name", "stop_lat", "stop_lon", "stop_desc"),
            [
                (station, name, f"{lat:.6f}", f"{lon:.6f}", notice)
                for station, name, (lat, lon) in zip(
                    network.stations, network.names, lat_lon, strict=True
                )
            ],
        ),
        "routes": (
            ("route_id", "agency_id", "route_long_name", "route_type"),
            [(r, "agency", case.name if r == "line" else r, _METRO) for r in dict.fromkeys(routes)],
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


def _text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Unlike our own CSV files, nothing is escaped: only programs read a feed."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([header, *rows])
    return buffer.getvalue()
