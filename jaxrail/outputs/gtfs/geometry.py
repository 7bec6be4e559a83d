"""What a feed needs and a case may not say: positions, directions and the kind of railway."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Bool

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

_METRO, _RAIL = 1, 2
# GTFS validators take a faster metro for a mistake.
_FASTEST_METRO_KM_PER_S = 150 / 3600


def route_type(network: Network, timetable: Timetable) -> int:
    """A railway if a section is run too fast for a metro, over the track or as the crow flies."""
    runs, lengths_km = timetable.runs(), section_lengths_km(network)
    if (map_km := geographic_km(network)) is not None:
        lengths_km = np.fmax(lengths_km, np.linalg.norm(map_km[:, None] - map_km, axis=2))
    reach_km = _FASTEST_METRO_KM_PER_S * network.run_s
    return _RAIL if (lengths_km > reach_km)[runs.station, runs.next_station].any() else _METRO


def schematic_km(network: Network, timetable: Timetable) -> Points:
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


def inbound_trips(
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
