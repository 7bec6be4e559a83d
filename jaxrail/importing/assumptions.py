"""The keys of case.yaml that a feed does not hold, chosen so that its own service fits them."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool

from jaxrail.case.fleet import fleet_size, parked_needed, trip_equivalents
from jaxrail.case.network import Network
from jaxrail.case.rules import headways_s
from jaxrail.case.timetable import Timetable

_CAPACITY = {"metro": 1500, "train": 800, "tram": 250, "bus": 80}
_MIN_HEADWAY_S, _FEWEST_GAPS = 180, 3
# A stray trip is this long from the rest, and this many times a long gap between departures.
_STRAY_GAP_S, _STRAY_GAP_RATIO, _MOST_STRAYS, _FEWEST_WITH_STRAYS = 5400, 3, 2, 8
# Real timetables have a few trains seconds apart, and a few long gaps at their ends.
_SHORT_PERCENTILE, _LONG_PERCENTILE = 5, 99


def stray_trips(timetable: Timetable) -> Bool[np.ndarray, " trips"]:
    """Find the one or two trips, at either end of the day, that leave long before or after all."""
    leaving_s = timetable.ends().departure_s
    order, is_stray = np.argsort(leaving_s, kind="stable"), np.zeros(len(timetable), bool)
    gaps_s = np.diff(leaving_s[order])
    if len(timetable) >= _FEWEST_WITH_STRAYS:
        inner_s = gaps_s[_MOST_STRAYS:-_MOST_STRAYS]
        least_s = max(_STRAY_GAP_S, _STRAY_GAP_RATIO * np.percentile(inner_s, 90))
        for trips, apart_s in ((order, gaps_s), (order[::-1], gaps_s[::-1])):
            for gap in np.flatnonzero(apart_s[:_MOST_STRAYS] >= least_s):
                is_stray[trips[: gap + 1]] = True
    return is_stray


def window_s(timetable: Timetable) -> tuple[int, int]:
    """The whole minutes within which the trips leave, strays aside."""
    leaving_s = timetable.ends().departure_s[~stray_trips(timetable)]
    start_s = int(leaving_s.min()) // 60 * 60
    return start_s, max(_minutes_up_s(leaving_s.max()), start_s + 60)


def assumed_keys(
    network: Network, timetable: Timetable, mode: str, turnaround_s: int, given: Mapping[str, Any]
) -> dict[str, int]:
    """Choose capacity, headway limits and turnaround, except those that the user has `given`.

    Any that were given must be numbers by now.
    """
    short_s, long_s = _usual_headways_s(timetable.take(~stray_trips(timetable)))
    min_headway_s = int(np.clip(short_s // 30 * 30, 60, _MIN_HEADWAY_S))
    keys = {
        "capacity": _CAPACITY[mode],
        "min_headway_s": min(min_headway_s, int(given.get("max_headway_s", min_headway_s)) or 1),
        "max_headway_s": 0,
        "turnaround_s": turnaround_s,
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


def fleet_notes(network: Network, timetable: Timetable, turnaround_s: float) -> list[str]:
    """Say so if the trips that have blocks need another number of trainsets than those show."""
    blocked = timetable.take(np.array([bool(block) for block in timetable.block]))
    ends, (names, block) = blocked.ends(), np.unique(blocked.block, return_inverse=True)
    if len(names) == len(blocked):  # no block has two trips
        return []
    order = np.lexsort((ends.departure_s, block))
    is_same = np.diff(block[order]) == 0
    out_s = ends.departure_s[order[np.append(True, ~is_same)]]
    in_s = ends.arrival_s[order[np.append(~is_same, True)]]
    at_once, fleet = parked_needed(np.sort(in_s), np.sort(out_s)), fleet_size(blocked, turnaround_s)
    if fleet in (at_once, len(names)):
        return []
    note = (
        f"The feed has {len(names):,} blocks, at most {at_once:,} of them out at once, but their "
        f"trips need {fleet:,} trainsets with turnaround_s {turnaround_s:g} and no empty moves."
    )
    moves = zip(ends.terminus[order[:-1]][is_same], ends.origin[order[1:]][is_same], strict=True)
    empty = Counter((last, first) for last, first in moves if last != first)
    for move, count in empty.most_common(1):
        last, first = (network.stations[station] for station in move)
        note += (
            f" Blocks go on from {first} after ending at {last}; times: {count:,}. If those are "
            f"one station, import with join_stops={last}+{first}."
        )
    return [note]


def _usual_headways_s(timetable: Timetable) -> tuple[float, float]:
    """A short and a long headway, both of which at least two trips reach."""
    runs = timetable.runs()
    following, gaps_s = headways_s(runs)
    # A section that has two or three trains all day has no headway to speak of.
    section = runs.station[following] * timetable.station.shape[1] + runs.next_station[following]
    is_regular = np.bincount(section)[section] >= _FEWEST_GAPS
    if is_regular.any():
        following, gaps_s = following[is_regular], gaps_s[is_regular]
    if not len(gaps_s):
        return _MIN_HEADWAY_S, 0
    short_s, long_s = np.percentile(gaps_s, [_SHORT_PERCENTILE, _LONG_PERCENTILE])
    if is_regular.any():
        trips = runs.trip[following]
        short_s = max(short_s, gaps_s[trips != trips[gaps_s.argmin()]].min())
        long_s = min(long_s, gaps_s[trips != trips[gaps_s.argmax()]].max())
    return short_s, long_s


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
