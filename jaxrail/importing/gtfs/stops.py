"""stops.txt: the stops' names, positions and parents."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with

_EARTH_RADIUS_KM = 6371


class Stop(NamedTuple):
    """A row of stops.txt."""

    id: str
    name: str
    code: str
    parent: str
    description: str
    lat: float
    lon: float

    @property
    def has_position(self) -> bool:
        return not math.isnan(self.lat + self.lon)

    def heading_to(self, other: "Stop") -> complex:
        """East and north, of length 1; 0 at the same place, and NaN without a position."""
        east = ((other.lon - self.lon + 180) % 360 - 180) * math.cos(math.radians(self.lat))
        step = complex(east, other.lat - self.lat)
        return step / (abs(step) or 1)

    def km_to(self, other: "Stop") -> float:
        """In a straight line; NaN if either has no position."""
        lat, other_lat = math.radians(self.lat), math.radians(other.lat)
        across = math.sin(math.radians(other.lon - self.lon) / 2) ** 2
        along = math.sin((other_lat - lat) / 2) ** 2
        half_chord = math.sqrt(along + math.cos(lat) * math.cos(other_lat) * across)
        return 2 * _EARTH_RADIUS_KM * math.asin(min(half_chord, 1))


def pairs_within(stops: Iterable[Stop], km: float) -> list[tuple[str, str]]:
    """The ids of each two stops that are at most this far apart."""
    places = [stop for stop in stops if stop.has_position]
    lat, lon = np.radians([(place.lat, place.lon) for place in places]).reshape(-1, 2).T
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    pairs = sorted(KDTree(_EARTH_RADIUS_KM * points).query_pairs(km))
    return [(places[first].id, places[last].id) for first, last in pairs]


def topmost(stop: Stop, stops: Mapping[str, Stop]) -> Stop:
    """From a boarding area to its platform, and from there to its station."""
    above = [stop]
    while parent := stops.get(above[-1].parent):
        if parent.id in (one.id for one in above):
            return stop  # parents in a circle say nothing
        above.append(parent)
    return above[-1]


def read_stops(feed: FeedFiles, wanted: set[str]) -> dict[str, Stop]:
    """Read the wanted stops and their parents, in the order of the file."""
    whole = feed.table("stops", ("stop_id",))
    for _ in range(2):
        wanted = wanted | set(rows_with(whole, "stop_id", wanted).cells("parent_station"))
    table = rows_with(whole, "stop_id", wanted - {""})
    lat, lon = (table.numbers(column, np.nan, signed=True) for column in ("stop_lat", "stop_lon"))
    table.refuse(np.abs(lat) > 90, "stop_lat", "{} is not a latitude")
    table.refuse(np.abs(lon) > 180, "stop_lon", "{} is not a longitude")
    # Some feeds write 0, 0 for a position that they do not know.
    position = np.where((lat == 0) & (lon == 0), np.nan, [lat, lon]).tolist()
    ids = table.cells("stop_id")
    names = [name or id_ for name, id_ in zip(table.cells("stop_name"), ids, strict=True)]
    texts = map(table.cells, ("stop_code", "parent_station", "stop_desc"))
    stops: dict[str, Stop] = {}
    for row, stop in enumerate(map(Stop, ids, names, *texts, *position)):
        if stops.setdefault(stop.id, stop)[:4] != stop[:4]:
            table.fail(row, "stop_id", f"{stop.id} is listed twice")
    return stops
