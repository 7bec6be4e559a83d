"""stops.txt: the station that each stop belongs to."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxrail.case.feed_ids import SCHEMATIC_NOTICE
from jaxrail.importing.gtfs.feed_files import FeedFiles, rows_with

EARTH_RADIUS_KM = 6371
_SAME_STATION_KM = 0.25
_PLATFORM_SUFFIX = re.compile(
    r"[\s,(-]+((north|south|east|west|in|out)bound( platform)?"
    r"|(platform|track|gleis|quai|voie|binario|and[eé]n|spoor) \w{1,3})\)?$",
    re.IGNORECASE,
)


class Stop(NamedTuple):
    """A row of stops.txt."""

    id: str
    name: str
    code: str
    parent: str
    description: str
    lat: float
    lon: float

    def km_to(self, other: "Stop") -> float:
        """In a straight line; NaN if either has no position."""
        lat, other_lat = math.radians(self.lat), math.radians(other.lat)
        across = math.sin(math.radians(other.lon - self.lon) / 2) ** 2
        along = math.sin((other_lat - lat) / 2) ** 2
        half_chord = math.sqrt(along + math.cos(lat) * math.cos(other_lat) * across)
        return 2 * EARTH_RADIUS_KM * math.asin(min(half_chord, 1))


@dataclass(frozen=True)
class Stops:
    """The stops that trips call at, and their stations."""

    stops: dict[str, Stop]
    station_of: dict[str, str]  # by stop
    stations: dict[str, Stop]
    joined_by_name: int  # among the stops of the chosen routes

    def is_schematic(self, stations: Iterable[str]) -> bool:
        return any(self.stations[id_].description == SCHEMATIC_NOTICE for id_ in stations)


def read_stops(
    feed: FeedFiles, chosen: Iterable[Sequence[str]], others: Iterable[Sequence[str]]
) -> Stops:
    """Group the stops of these stopping patterns into stations.

    The stations of `chosen` do not depend on `others`.
    """
    patterns = dict.fromkeys(chosen, True)
    patterns |= {one: False for one in others if one not in patterns}
    on_patterns: dict[str, set[int]] = defaultdict(set)
    for number, pattern in enumerate(patterns):
        for id_ in pattern:
            on_patterns[id_].add(number)
    chosen_count = sum(patterns.values())
    on_chosen = {id_: {n for n in on if n < chosen_count} for id_, on in on_patterns.items()}
    stops = _with_parents(feed, set(on_patterns))
    station_of, stations, joined = {}, dict[str, Stop](), 0
    namesakes: dict[str, list[tuple[Stop, set[int]]]] = defaultdict(list)
    used = (stop for stop in stops.values() if stop.id in on_patterns)
    for stop in sorted(used, key=lambda one: not on_chosen[one.id]):
        station = _topmost(stop, stops)
        if station is stop:
            name, on = (
                _PLATFORM_SUFFIX.sub("", stop.name),
                on_chosen[stop.id] or on_patterns[stop.id],
            )
            # Two stops that one trip calls at are two stations, whatever their names.
            for first, its_patterns in namesakes[name.casefold()]:
                if not its_patterns & on and first.km_to(stop) <= _SAME_STATION_KM:
                    its_patterns |= on
                    joined += bool(on_chosen[stop.id])
                    station = (
                        first._replace(name=name) if on_chosen[stop.id] else stations[first.id]
                    )
                    break
            else:
                namesakes[name.casefold()].append((stop, set(on)))
        elif math.isnan(station.lat + station.lon):
            station = stations.get(station.id) or station._replace(lat=stop.lat, lon=stop.lon)
        station_of[stop.id], stations[station.id] = station.id, station
    return Stops(stops, station_of, stations, joined)


def _topmost(stop: Stop, stops: Mapping[str, Stop]) -> Stop:
    """From a boarding area to its platform, and from there to its station."""
    for _ in range(2):
        stop = stops.get(stop.parent, stop)
    return stop


def _with_parents(feed: FeedFiles, wanted: set[str]) -> dict[str, Stop]:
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
