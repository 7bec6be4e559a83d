"""The data of the report's picture of the network and its routings."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxrail.case.network import Network
from jaxrail.case.timetable import Stations, Timetable
from jaxrail.outputs.layout import Points, geographic_km, schematic
from jaxrail.outputs.paths import corridors, joined


class Routing(NamedTuple):
    """The trips on one path and on its reverse. If it is one-way, `path` is the way it is run."""

    path: Stations
    labels: tuple[str, ...]
    trips: tuple[int, int]  # along the path, and back
    headways_s: tuple[float, ...]  # least, median and greatest; none without two trips one way


def routings(timetable: Timetable) -> list[Routing]:
    """A timetable's trips grouped by path, most trips first.

    Headways are between departures from the same end.
    """
    rows = timetable.trips_by_path()
    found = []
    for path, along in rows.items():
        back = rows.get(path[::-1], [])
        if back and path[::-1] < path:
            continue
        gaps_s = np.concatenate(
            [np.diff(np.sort(timetable.departure_s[way, 0])) for way in (along, back)]
        ).tolist()
        headways_s = (min(gaps_s), float(np.median(gaps_s)), max(gaps_s)) if gaps_s else ()
        labels = dict.fromkeys(timetable.route[row] for row in along + back)
        found.append(
            Routing(path, tuple(filter(None, labels)), (len(along), len(back)), headways_s)
        )
    return sorted(found, key=lambda routing: (-sum(routing.trips), routing.path))


def network_picture(
    network: Network, paths: Sequence[Stations], timetables: Sequence[Timetable]
) -> dict[str, Any]:
    """The stations' places, and the routings of each timetable.

    A front may have a thousand plans, so each only refers to a path in a shared list.
    """
    points, map_km = schematic(network, paths), geographic_km(network)
    numbers: dict[Stations, int] = {}
    plans = [
        [
            (numbers.setdefault(path, len(numbers)), _name(labels), trips, headways_s)
            for path, labels, trips, headways_s in routings(timetable)
        ]
        for timetable in timetables
    ]
    return {
        "schematic": points.round(3).tolist(),
        "mapKm": None if map_km is None else map_km.tolist(),
        "isMapMirrored": map_km is not None and _is_mirrored(network, points, map_km),
        "turnback": network.turnback.tolist(),
        "corridors": [
            path if points[path[0], 0] <= points[path[-1], 0] else path[::-1]
            for path in corridors(network)
        ],
        "paths": [{"stations": path, "via": via(network, path)} for path in numbers],
        "plans": plans,
    }


def via(network: Network, path: Stations) -> list[int]:
    """A station on each stretch that a loop lets a train avoid, to tell like paths apart."""
    if not network.has_loop:
        return []
    track = joined(network)
    # Cutting off dead ends, again and again, leaves the loops and what lies between them.
    core = track.copy()
    while (is_end := core.sum(axis=1) == 1).any():
        core[is_end] = core[:, is_end] = False
    is_fork = (core.sum(axis=1) > 2) | (core.any(axis=1) & (core != track).any(axis=1))
    cuts = [0, *(call for call in range(1, len(path) - 1) if is_fork[path[call]]), len(path) - 1]
    return [
        path[(first + last) // 2]
        for first, last in pairwise(cuts)
        if last - first > 1 and core[path[first], path[first + 1]]
    ]


def _name(labels: Sequence[str]) -> str:
    """Some operators label every train differently."""
    return ", ".join([*labels[:3], *["…"] * (len(labels) > 3)])


def _is_mirrored(network: Network, points: Points, map_km: Points) -> bool:
    """Whether most branches leave on the other side on the map: lines then swap sides too."""
    track, agreement = joined(network), 0.0
    for junction in np.flatnonzero(track.sum(axis=1) > 2):
        neighbours, turns = np.flatnonzero(track[junction])[:3], []
        for layout in (points, map_km):
            arms = layout[neighbours] - layout[junction]
            arms /= np.linalg.norm(arms, axis=1, keepdims=True)
            turns.append(np.linalg.det(arms[1:] - arms[0]))
        agreement += np.sign(np.prod(turns))
    return bool(agreement < 0)
