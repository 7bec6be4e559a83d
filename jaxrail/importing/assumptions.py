"""The keys of case.yaml that a feed does not hold, chosen so that its own service fits them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrail.case.fleet import fleet_size, trip_equivalents
from jaxrail.case.network import Network
from jaxrail.case.rules import headways_s
from jaxrail.case.timetable import Timetable

_CAPACITY = {"metro": 1500, "train": 800, "tram": 250, "bus": 80}
_MIN_HEADWAY_S, _TURNAROUND_S, _LONGEST_TURNAROUND_S = 180, 300, 600
# Real timetables have a few trains seconds apart, and a few long gaps at their ends.
_SHORT_PERCENTILE, _LONG_PERCENTILE = 5, 99


def window_s(timetable: Timetable) -> tuple[int, int]:
    """The whole minutes within which the trips leave."""
    leaving_s = timetable.ends().departure_s
    start_s = int(leaving_s.min()) // 60 * 60
    return start_s, max(_minutes_up_s(leaving_s.max()), start_s + 60)


def assumed_keys(
    network: Network, timetable: Timetable, mode: str, given: Mapping[str, Any]
) -> dict[str, int]:
    """Choose capacity, headway limits and turnaround, except those that the user has `given`.

    Any that were given must be numbers by now.
    """
    gaps_s = headways_s(timetable.runs())[1]
    short_s, long_s = _MIN_HEADWAY_S, 0
    if len(gaps_s):
        short_s, long_s = np.percentile(gaps_s, [_SHORT_PERCENTILE, _LONG_PERCENTILE])
    min_headway_s = int(np.clip(short_s // 30 * 30, 60, _MIN_HEADWAY_S))
    keys = {
        "capacity": _CAPACITY[mode],
        "min_headway_s": min(min_headway_s, int(given.get("max_headway_s", min_headway_s)) or 1),
        "max_headway_s": 0,
        "turnaround_s": _turnaround_s(timetable),
    }
    known = keys | dict(given)
    trips, fleet = (
        int(trip_equivalents(timetable, network)),
        fleet_size(timetable, known["turnaround_s"]),
    )
    # Every direction's last trip leaves at `end`, so each needs a trip and a trainset.
    directions = min(len(network.routes), 2)
    keys |= {
        key: directions
        for key, has in (("max_trips", trips), ("max_fleet", fleet))
        if has < directions
    }
    even_s = _even_headway_s(network, timetable, trips, fleet, known["turnaround_s"])
    keys["max_headway_s"] = _minutes_up_s(max(long_s, even_s, known["min_headway_s"]))
    return {key: value for key, value in keys.items() if key not in given}


def _turnaround_s(timetable: Timetable) -> int:
    """The shortest in the feed's blocks, if it has any."""
    ends, block = timetable.ends(), np.array(timetable.block)
    order = np.lexsort((ends.departure_s, block))
    first, then = order[:-1], order[1:]
    layover_s = ends.departure_s[then] - ends.arrival_s[first]
    follows = (block[first] == block[then]) & (ends.terminus[first] == ends.origin[then])
    layover_s = layover_s[follows & (block[first] != "") & (layover_s >= 0)]
    return int(layover_s.min(initial=_LONGEST_TURNAROUND_S)) if len(layover_s) else _TURNAROUND_S


def _even_headway_s(
    network: Network, timetable: Timetable, trips: int, fleet: int, turnaround_s: float
) -> float:
    """What these trips and trainsets can keep up all day as all-stop trains from end to end."""
    start_s, end_s = window_s(timetable)
    routes = network.routes[:2]
    trips_each, fleet_each = (max(count // len(routes), 1) for count in (trips, fleet))
    span_s = end_s - start_s
    if len(routes) == 1:
        return span_s / min(trips_each, fleet_each)  # no trainset ever comes back
    turned_s = max(network.all_stop_times_s(route)[0, -1] for route in routes) + turnaround_s
    return min(max(span_s / trips_each, _minutes_up_s(turned_s) / fleet_each), span_s)


def _minutes_up_s(time_s: float) -> int:
    return math.ceil(time_s / 60) * 60
