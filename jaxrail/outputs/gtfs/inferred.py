"""What a feed needs and a timetable may not say: routes, platforms, positions and directions."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from jaxtyping import Bool

from jaxrail.case.case import Case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable
from jaxrail.outputs.layout import (
    Points,
    geographic_km,
    positions_km,
    schematic,
    section_lengths_km,
)
from jaxrail.outputs.paths import end_to_end_paths, is_single_line

UNNAMED_ROUTE = "line"

_METRO, _RAIL = 1, 2
# GTFS validators take a faster metro for a mistake.
_FASTEST_METRO_KM_PER_S = 150 / 3600


def route_type(network: Network, timetable: Timetable) -> int:
    """Choose rail if a section is run too fast for a metro, by track or in a straight line."""
    runs, lengths_km = timetable.runs(), section_lengths_km(network)
    if (map_km := geographic_km(network)) is not None:
        lengths_km = np.fmax(lengths_km, np.linalg.norm(map_km[:, None] - map_km, axis=2))
    reach_km = _FASTEST_METRO_KM_PER_S * network.run_s
    return _RAIL if (lengths_km > reach_km)[runs.station, runs.next_station].any() else _METRO


def schematic_km(network: Network, timetable: Timetable) -> Points:
    """Place the stations east and south of an origin, for a case with no coordinates.

    No section is drawn longer than it is, or trains would seem too fast.
    """
    paths = end_to_end_paths(network, timetable.trips_by_path())
    if is_single_line(network):
        points_km = np.zeros((len(network.stations), 2))
        points_km[paths[0], 0] = positions_km(network, paths[0])
        return points_km
    points = schematic(network, paths)
    here, there = np.nonzero(np.isfinite(network.run_s))
    drawn = np.linalg.norm(points[here] - points[there], axis=1)
    return points * (section_lengths_km(network)[here, there] / drawn).min()


def inbound_trips(
    network: Network, timetable: Timetable, routes: Sequence[str], points_km: Points
) -> Bool[np.ndarray, " trips"]:
    """Give each trip a direction: that of its route's longer trips, or else by compass."""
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


def route_ids(timetable: Timetable, case: Case) -> list[str]:
    """Give each trip a route: its own, or that of the trip in service most like it."""
    known = [route.route_id for route in case.feed_ids.routes]
    if not known:
        return [label or UNNAMED_ROUTE for label in timetable.route]
    in_service = (case.whole_day or case).timetable
    labelled = zip(in_service.route, _stop_sets(in_service), strict=True) if in_service else ()
    patterns = [one for one, _ in Counter(labelled).most_common() if one[0] in known]

    @cache
    def nearest(stops: frozenset[int]) -> str:
        def likeness(pattern: tuple[str, frozenset[int]]) -> float:
            return len(pattern[1] & stops) / max(len(pattern[1] | stops), 1)

        return max(patterns, key=likeness)[0] if patterns else known[0]

    trips = zip(timetable.route, _stop_sets(timetable), strict=True)
    return [label if label in known else nearest(stops) for label, stops in trips]


def _stop_sets(timetable: Timetable) -> list[frozenset[int]]:
    rows = zip(timetable.station, timetable.stops, strict=True)
    return [frozenset(stations[stops].tolist()) for stations, stops in rows]


def platforms_by_station(network: Network) -> dict[int, list[str]]:
    """Each station's stop ids: its own, unless sections.csv names others."""
    named: dict[int, dict[str, None]] = defaultdict(dict)
    for section, stops in network.platforms.items():
        for station, stop in zip(section, stops, strict=True):
            if stop:
                named[station][stop] = None
    return {number: list(named[number] or [id_]) for number, id_ in enumerate(network.stations)}


def stop_ids(timetable: Timetable, network: Network) -> np.ndarray:
    """By trip and call: the platform that it leaves from or, at its end, arrives at."""
    usual = np.array([stops[0] for stops in platforms_by_station(network).values()], object)
    leaving, arriving = np.empty((2, len(usual), len(usual)), object)
    leaving[:], arriving[:] = usual[:, None], usual
    for (here, there), (first, last) in network.platforms.items():
        leaving[here, there], arriving[here, there] = first or usual[here], last or usual[there]
    runs, ids = timetable.runs(), np.empty(timetable.station.shape, object)
    ids[runs.trip, runs.call + 1] = arriving[runs.station, runs.next_station]
    ids[runs.trip, runs.call] = leaving[runs.station, runs.next_station]
    return ids
