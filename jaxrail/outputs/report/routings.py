"""A timetable's trips, grouped by the path that they take."""

from typing import NamedTuple

import numpy as np

from jaxrail.case.timetable import Stations, Timetable


class Routing(NamedTuple):
    """The trips on one path and on its reverse. If it is one-way, `path` is the way it is run."""

    path: Stations
    labels: tuple[str, ...]
    trips: tuple[int, int]  # along the path, and back
    headways_s: tuple[float, ...]  # least, median and greatest; none without two trips one way


def routings(timetable: Timetable) -> list[Routing]:
    """Most trips first. Headways are between departures from the same end."""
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
