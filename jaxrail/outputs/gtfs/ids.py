"""The routes and platforms of a case's own feed, given to the trips of a new timetable."""

from collections import Counter, defaultdict
from functools import cache

import numpy as np

from jaxrail.case.case import Case
from jaxrail.case.network import Network
from jaxrail.case.timetable import Timetable

UNNAMED_ROUTE = "line"


def route_ids(timetable: Timetable, case: Case) -> list[str]:
    """A trip that has none of the feed's routes takes that of the trip in service most like it."""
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
